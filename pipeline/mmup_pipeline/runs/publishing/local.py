"""An output folder on a file system: each change that a reader can see is one rename.

Jobs keep out of each other's way with locks on files, which the system frees when their process
ends, however it ends.
"""

import errno
import logging
import os
import shutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import Enum, auto
from pathlib import Path

from mmup_core.errors import InputError
from mmup_pipeline.files import storage
from mmup_pipeline.runs.publishing import base

_DEAD = ".dead"
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)


class Folder(base.Output):
    """A launcher locks `.staging/<id>.lock` while it lives, and publishers take turns."""

    def __init__(self, root: str) -> None:
        super().__init__(root)
        self._runs, self._staging = Path(root, base.RUNS), Path(root, base.STAGING)
        self._link, self._pointer = Path(root, "latest"), Path(root, base.POINTER)
        self._turn = self._staging / "publish.lock"

    def check(self) -> None:
        link = self._link
        if os.path.lexists(link) and not (link.is_symlink() and base.id_of(link.readlink().name)):
            raise InputError(f"{link} is not a link to a run: move it, or use another folder")
        if os.path.exists(self._pointer):
            base.check_pointer(str(self._pointer))

    def whole_runs(self) -> list[str]:
        return sorted(
            name
            for name in _names(self._runs)
            if base.RUN_ID.fullmatch(name)
            and os.path.isfile(self._runs / name / base.SUMMARY)
            and not os.path.islink(self._runs / name)
        )

    @contextmanager
    def claim(self, name: str) -> Iterator[None]:
        new = [folder for folder in self._staging.parents if not os.path.exists(folder)]
        try:
            with locked(self._staging / f"{name}.lock"):
                self._check_runs_can_be_added()
                (self._staging / name).mkdir()
                yield
        finally:
            for folder in (self._staging, *new):
                with suppress(OSError):  # It holds a run, or another's staging.
                    folder.rmdir()

    def _check_runs_can_be_added(self) -> None:
        runs = self._runs if os.path.lexists(self._runs) else Path(self.root)
        for folder in (Path(self.root), runs):
            if not (folder.is_dir() and os.access(folder, os.R_OK | os.W_OK | os.X_OK)):
                raise InputError(f"cannot write to {folder}: it is not a writable folder")
        if runs.stat().st_dev != self._staging.stat().st_dev:
            raise InputError(f"{runs} must be on the same file system as {self._staging}")

    def sweep(self) -> None:
        for name in {name.removesuffix(".lock") for name in _names(self._staging)}:
            if base.id_of(name):
                with suppress(OSError):  # Another user's, or another run is sweeping too.
                    self._clear_if_dead(name)

    def _clear_if_dead(self, name: str) -> None:
        if name.endswith(_DEAD):
            shutil.rmtree(self._staging / name)
            return
        with locked(self._staging / f"{name}.lock", wait=False) as lock:
            if lock is Lock.BUSY:
                return
            if lock is Lock.UNSUPPORTED or name.endswith(base.UNATTENDED):
                folder = self._staging / name
                times = [folder.stat().st_mtime, *storage.files_below(str(folder)).values()]
                if not base.is_abandoned(times):
                    return
            self.clear(name)
            with locked(self._turn):  # It may have died between one rename and the next.
                if runs := self.whole_runs():
                    (self._staging / name).mkdir(exist_ok=True)
                    _rename_all(self._draft_pointers(self._staging / name, runs[-1]))
            self.clear(name)

    def publish(self, name: str, files: base.Manifest, keep_runs: int | None) -> None:
        self.check()
        staging, run = self._staging / name, self._runs / name.removesuffix(base.UNATTENDED)
        draft = staging / f"run-{uuid.uuid4().hex}"
        if not run.exists():
            _assemble(draft, files)
        with locked(self._turn):
            runs = sorted({*self.whole_runs(), run.name})
            # All that needs room comes first, so that a full disk publishes nothing.
            staging.mkdir(exist_ok=True)  # An attempt that went further may have cleared it.
            pointers = self._draft_pointers(staging, runs[-1])
            self._runs.mkdir(exist_ok=True)
            if not run.exists():
                draft.rename(run)
            _sync(self._runs)
            _rename_all(pointers)
            _sync(Path(self.root))
            for old in base.surplus(self.root, runs, keep_runs):
                try:
                    (self._runs / old).rename(staging / old)  # It goes with the staging folder.
                except OSError as error:
                    logging.getLogger(__name__).warning("cannot delete %s: %s", old, error.strerror)

    def _draft_pointers(self, drafts: Path, run_id: str) -> dict[Path, Path]:
        """A new `latest` and `latest.json`, and the places to which they are to be renamed."""
        link, pointer = drafts / self._link.name, drafts / self._pointer.name
        pointer.write_bytes(base.pointer(run_id))
        _sync(pointer)
        link.unlink(missing_ok=True)
        try:
            link.symlink_to(os.path.join(base.RUNS, run_id), target_is_directory=True)
        except OSError as error:
            if error.errno in _NO_ROOM:
                raise
            if self._link.is_symlink():  # Better none than one that names an older run.
                return {pointer: self._pointer, self._link: link}
            return {pointer: self._pointer}
        return {link: self._link, pointer: self._pointer}

    def clear(self, name: str) -> None:
        # By way of a rename, so that a worker who is about to publish finds all its files or none.
        folder, dead = self._staging / name, self._staging / f"{name}.{uuid.uuid4().hex}{_DEAD}"
        try:
            with locked(self._turn):  # Wait for a worker that has begun to publish.
                folder.rename(dead)
        except OSError as error:
            dead = folder if error.errno in _NO_ROOM else dead
        with suppress(OSError):  # Large files take a while to delete, so several go at once.
            storage.map_requests(os.unlink, dead.glob("*/*.arrow"))
        shutil.rmtree(dead, ignore_errors=True)
        with suppress(OSError):
            self._staging.rmdir()


def _names(folder: Path) -> list[str]:
    try:
        return os.listdir(folder)
    except (FileNotFoundError, NotADirectoryError, PermissionError):
        return []


def _rename_all(places: dict[Path, Path]) -> None:
    for draft, place in places.items():
        try:
            draft.replace(place)
        except PermissionError:
            if not place.is_symlink():
                raise
            place.unlink()  # Windows cannot rename over a link to a folder.
            draft.replace(place)


def _assemble(draft: Path, files: base.Manifest) -> None:
    """Make a new folder of just these files, and have all of it on the disk."""
    # A file that an earlier run shares is on the disk already.
    new = [draft / name for name, staged in files.items() if os.stat(staged).st_nlink == 1]
    for name, staged in files.items():
        storage.duplicate(staged, (draft / name).as_posix())
    copies = [draft / name for name in files if (draft / name).stat().st_nlink == 1]
    folders = [(draft / name).parent for name in files]
    # Those that wait together share a flush.
    storage.map_requests(_sync, {*new, *copies, *folders})


def _sync(path: Path) -> None:
    """Have a file or a folder outlast a power cut, where the file system offers that."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno in (errno.EIO, *_NO_ROOM):
            raise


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
