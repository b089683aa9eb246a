"""Locks on local files. The system frees them when their process ends, however it ends."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import Enum, auto
from pathlib import Path

from mmup_pipeline.files import storage


class Lock(Enum):
    """What came of asking for a lock."""

    HELD = auto()
    BUSY = auto()
    UNSUPPORTED = auto()


@contextmanager
def locked(path: Path, *, wait: bool = True) -> Iterator[Lock]:
    """Keep out other processes and threads. The file is there only while the lock is held."""
    while True:
        storage.make_folder(path.parent)
        try:
            file = path.open("ab")
        except FileNotFoundError:  # The folder was empty, and a run that ended has removed it.
            continue
        with file:
            lock = _take(file.fileno(), wait)
            if lock is Lock.HELD and not _is_at(path, file.fileno()):
                continue  # Its last holder removed this file, so nobody else would look at it.
            try:
                yield lock
            finally:
                if lock is not Lock.BUSY:
                    with suppress(OSError):
                        path.unlink()
            return


def _take(descriptor: int, wait: bool) -> Lock:
    if sys.platform == "win32":
        return Lock.UNSUPPORTED
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except BlockingIOError:
        return Lock.BUSY
    except OSError:
        return Lock.UNSUPPORTED
    return Lock.HELD


def _is_at(path: Path, descriptor: int) -> bool:
    try:
        return os.path.samestat(path.stat(), os.fstat(descriptor))
    except OSError:
        return False
