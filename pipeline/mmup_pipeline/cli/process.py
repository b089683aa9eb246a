"""`mmup` as a process: the signals, memory, imports and exit that `cli.main` leaves alone."""

import atexit
import ctypes
import gc
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import NoReturn

from mmup_pipeline.cli import dispatch
from mmup_pipeline.runtime import BEAM_FILE_SYSTEMS

_SLOW_IMPORTS = ("pandas", *BEAM_FILE_SYSTEMS)
"""Beam and Arrow import these if they are installed."""
_MALLOC_OPTIONS = {-1: 256 << 20, -2: 64 << 20, -3: 32 << 20, -8: 1}
"""glibc's `M_TRIM_THRESHOLD`, `M_TOP_PAD`, `M_MMAP_THRESHOLD` and `M_ARENA_MAX`."""


def main() -> NoReturn:
    """Run the command line, and end the process."""
    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _die)  # Until the command runs, there is nothing to clear up.
    _keep_freed_memory()
    # numba would load SciPy, which takes a third of a second, for routines that no kernel calls.
    sys.modules["scipy.linalg.cython_blas"] = None  # type: ignore[assignment]
    with _quick_imports():
        command = dispatch.load()
        if callable(command):
            # Arrow looks for pandas when it first makes an array, and again only if it needs it.
            import_module("pyarrow").array([])
    _exit(command() if callable(command) else command)


def _keep_freed_memory() -> None:
    """Let each batch use the memory of the one before, where it would go back to the system.

    Clearing fresh pages would take a fifth of a large job. Arrow allocates with mimalloc, which
    reads its setting when it is loaded, and NumPy with the C library. The C library is given one
    arena for all threads. Otherwise each thread would keep the memory of its own largest batch.
    """
    os.environ.setdefault("MIMALLOC_PURGE_DELAY", "5000")  # Milliseconds.
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for option, value in _MALLOC_OPTIONS.items():
            mallopt(option, value)


@contextmanager
def _quick_imports() -> Iterator[None]:
    """Within the block, the slow imports fail and no garbage is collected.

    Of a run on the sample, pandas would take 20%, collecting 12% and Beam's file systems 8%.
    """
    finder = _RefusingFinder()
    sys.meta_path.insert(0, finder)
    gc.disable()  # Imports make a million objects, and next to no garbage.
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
        sys.meta_path.remove(finder)


class _RefusingFinder:
    """A `None` in `sys.modules` would not do: compiled code in Arrow takes it for the module."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name in _SLOW_IMPORTS:
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)


def _exit(status: int) -> NoReturn:
    """End without waiting for threads that are still in a kernel, which nothing can interrupt."""
    # Beam stops its job server at exit. Python has no public way to run only those functions.
    if not (run_exit_functions := getattr(atexit, "_run_exitfuncs", None)):
        sys.exit(status)
    run_exit_functions()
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
