"""`mmup` as a process of its own, which may take liberties that a caller of `cli.main` may not."""

import atexit
import ctypes
import gc
import os
import signal
import sys
from contextlib import suppress
from typing import NoReturn

from mmup_pipeline.cli import dispatch

# Beam, Arrow and numba each import some of these if they are installed, and do without otherwise.
_NEVER_USED = ("pandas", "scipy", "cffi", "pymongo", "bson")
# These stay importable afterwards: `storage` imports the first for the first path on S3.
_SELDOM_USED = ("apache_beam.io.aws.s3filesystem", "apache_beam.io.gcp.bigquery")


def main() -> NoReturn:
    """Run the command line, and end the process."""
    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _die)  # Until the command runs, there is nothing to clear up.
    hidden = _Hidden({*_NEVER_USED, *_SELDOM_USED})
    sys.meta_path.insert(0, hidden)
    gc.disable()  # Imports make a million objects, and next to no garbage.
    command = dispatch.load()
    gc.freeze()
    gc.enable()
    _keep_freed_memory()
    hidden.names.difference_update(_SELDOM_USED)
    _exit(command if isinstance(command, int) else command())


def _keep_freed_memory() -> None:
    """Have glibc reuse one batch's arrays for the next, and not fault their pages in again."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        trim_threshold, top_pad, mmap_threshold = -1, -2, -3  # From malloc.h.
        for parameter, megabytes in ((trim_threshold, 256), (top_pad, 64), (mmap_threshold, 32)):
            mallopt(parameter, megabytes << 20)


class _Hidden:
    """An import hook that makes some modules look as if they were not installed."""

    def __init__(self, names: set[str]) -> None:
        self.names = names

    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name in self.names:
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)


def _exit(status: int) -> NoReturn:
    """End without waiting for threads that are still in a kernel, or for Python's slow teardown."""
    atexit._run_exitfuncs()  # Beam stops its job server there.
    for stream in filter(None, (sys.stdout, sys.stderr)):
        with suppress(OSError):
            stream.flush()
    if status > dispatch.SIGNALLED:
        _die(status - dispatch.SIGNALLED)
    os._exit(status)


def _die(number: int, _: object = None) -> NoReturn:
    """End by a signal, which tells a shell to stop its own script too."""
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
    os._exit(dispatch.SIGNALLED + number)  # The first process of a container survives that.
