"""How a staged run becomes a published one, which then never changes.

`Output` says what every output folder does. `Folder` does that on a file system, and `Bucket` on an
object store.
"""

import errno
import json
import logging
import os
import re
import shutil
import sys
import time
import uuid
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from enum import Enum, auto
from pathlib import Path

from mmup_core.errors import InputError
from mmup_pipeline.files import storage
from mmup_pipeline.files.stores.base import StoreUnavailableError
from mmup_pipeline.runs.reader import PublishedRun, check_quickly
from mmup_pipeline.runs.summary import recorded_files

RUN_ID = re.compile(r"\d{8}T\d{12}Z-[0-9a-f]{6}", re.ASCII)
RUNS, STAGING, SUMMARY, POINTER = "runs", ".staging", "summary.json", "latest.json"
UNATTENDED = ".unattended"
"""Ends the name of a staging folder for which no launcher holds a lock."""
Manifest = Mapping[str, str]
"""The files of a run: for each path within it, the staged file that goes there."""
ABANDONED_AFTER_SECONDS = 7 * 24 * 3600
_FAILURES = OSError, StoreUnavailableError
_LOG = logging.getLogger(__name__)


class Output(ABC):
    """An output folder. A run has a folder in `.staging`, whose `name` begins with the run's id."""

    def __init__(self, root: str) -> None:
        self.root = root

    @abstractmethod
    def check(self) -> None:
        """Raise why no run could be published here, as far as that shows. Leaves no trace."""

    @abstractmethod
    def whole_runs(self) -> list[str]:
        """The ids of the whole runs that the job wrote, oldest first."""

    @abstractmethod
    def claim(self, name: str) -> AbstractContextManager[None]:
        """Make a staging folder that others leave alone while the block lasts."""

    @abstractmethod
    def sweep(self) -> None:
        """Clear what dead runs have left, as far as that is allowed."""

    @abstractmethod
    def publish(self, name: str, files: Manifest, keep_runs: int | None) -> None:
        """Put a run in `runs/` unless it is there, point at the newest, and prune.

        It may be repeated, even at once and with other files: the run then has those of one call.
        """

    @abstractmethod
    def clear(self, name: str) -> None:
        """Remove a staging folder, though its workers may still be busy."""

    def _prune(self, runs: list[str], keep: int | None, delete: Callable[[str], object]) -> None:
        """Delete the runs that are older than the newest so many undamaged ones.

        A damaged run among those is left alone, since the fault may only be in reading it just now.
        """
        older, wanted = list(runs), keep or len(runs)
        while 0 < wanted < len(older):
            try:
                check_quickly(storage.join(self.root, RUNS, older.pop()))
                wanted -= 1
            except InputError as error:
                _LOG.warning("a damaged run does not count towards --keep-runs: %s", error)
        for old in () if wanted else older:
            try:
                delete(old)
            except _FAILURES as error:
                _LOG.warning("cannot delete %s: %s", old, getattr(error, "strerror", None) or error)


def _id_of(name: str) -> str | None:
    """The run that a name in `.staging` belongs to, if any."""
    run_id = name.partition(".")[0]
    return run_id if RUN_ID.fullmatch(run_id) else None


def _pointer_text(run_id: str) -> bytes:
    """The text of `latest.json`."""
    return (json.dumps({"run_id": run_id, "path": f"{RUNS}/{run_id}"}) + "\n").encode()


def _check_pointer(path: str) -> None:
    """Refuse to replace someone else's `latest.json`. One that is merely damaged may go."""
    try:
        content = json.loads(storage.read_bytes(path))
    except (FileNotFoundError, ValueError):
        return
    if not (isinstance(content, dict) and "run_id" in content):
        raise InputError(f"{path} does not name a run: move it, or use another folder")


def _is_abandoned(times: Iterable[float]) -> bool:
    """Whether nothing was written for so long that a run is dead, where no lock can tell."""
    return max(times) < time.time() - ABANDONED_AFTER_SECONDS


# An output folder on a file system: each change that a reader can see is one rename.
#
# Jobs keep out of each other's way with locks on files, which the system frees when their process
# ends, however it ends.


_DEAD = ".dead"
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)


class Folder(Output):
    """A launcher locks `.staging/<id>.lock` while it lives, and publishers take turns."""

    def __init__(self, root: str) -> None:
        super().__init__(root)
        self._runs, self._staging = Path(root, RUNS), Path(root, STAGING)
        self._link, self._pointer = Path(root, "latest"), Path(root, POINTER)
        self._turn = self._staging / "publish.lock"

    def check(self) -> None:
        link = self._link
        if os.path.lexists(link) and not (link.is_symlink() and _id_of(link.readlink().name)):
            raise InputError(f"{link} is not a link to a run: move it, or use another folder")
        if os.path.exists(self._pointer):
            _check_pointer(str(self._pointer))

    def whole_runs(self) -> list[str]:
        return sorted(
            name
            for name in _names(self._runs)
            if RUN_ID.fullmatch(name)
            and os.path.isfile(self._runs / name / SUMMARY)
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
            if _id_of(name):
                with suppress(OSError):  # Another user's, or another run is sweeping too.
                    self._clear_if_dead(name)

    def _clear_if_dead(self, name: str) -> None:
        if name.endswith(_DEAD):
            shutil.rmtree(self._staging / name)
            return
        with locked(self._staging / f"{name}.lock", wait=False) as lock:
            if lock is Lock.BUSY:
                return
            if lock is Lock.UNSUPPORTED or name.endswith(UNATTENDED):
                folder = self._staging / name
                times = [folder.stat().st_mtime, *storage.files_below(str(folder)).values()]
                if not _is_abandoned(times):
                    return
            self.clear(name)
            with locked(self._turn):  # It may have died between one rename and the next.
                if runs := self.whole_runs():
                    (self._staging / name).mkdir(exist_ok=True)
                    _rename_all(self._draft_pointers(self._staging / name, runs[-1]))
            self.clear(name)

    def publish(self, name: str, files: Manifest, keep_runs: int | None) -> None:
        self.check()
        staging, run = self._staging / name, self._runs / name.removesuffix(UNATTENDED)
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
            # An old run goes with the staging folder.
            self._prune(runs, keep_runs, lambda old: (self._runs / old).rename(staging / old))

    def _draft_pointers(self, drafts: Path, run_id: str) -> dict[Path, Path]:
        """A new `latest` and `latest.json`, and the places to which they are to be renamed."""
        link, pointer = drafts / self._link.name, drafts / self._pointer.name
        pointer.write_bytes(_pointer_text(run_id))
        _sync(pointer)
        link.unlink(missing_ok=True)
        try:
            link.symlink_to(os.path.join(RUNS, run_id), target_is_directory=True)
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


def _assemble(draft: Path, files: Manifest) -> None:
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


# An output folder on an object store. With no rename and no lock, all rests on the order of
# steps.
#
# Files enter `runs/` in the order: the other tables, `plan`, `summary.json`, and leave in the
# reverse order. So a run with a `plan` has all its tables, and a run with a summary is whole.
#
# Two attempts at one run may have cut its tables into other files. So the first to come writes its
# manifest, and every attempt copies the files of that one.


class Bucket(Output):
    """A run counts as dead only when it has long written nothing."""

    def check(self) -> None:
        probe = self._path(STAGING, f"probe-{uuid.uuid4().hex}")
        storage.write_bytes(probe, b"\n")
        storage.delete_objects([probe])
        _check_pointer(self._path(POINTER))

    def whole_runs(self) -> list[str]:
        return sorted(
            name
            for name, files in self._folders(RUNS).items()
            if RUN_ID.fullmatch(name) and SUMMARY in files
        )

    @contextmanager
    def claim(self, name: str) -> Iterator[None]:
        storage.write_bytes(self._path(STAGING, name, "claim"), b"\n")
        yield

    def sweep(self) -> None:
        with suppress(*_FAILURES):
            for name, files in self._folders(STAGING).items():
                if _id_of(name) and _is_abandoned(files.values()):
                    self.clear(name)
            for name, files in self._folders(RUNS).items():
                is_torn = RUN_ID.fullmatch(name) and SUMMARY not in files
                if is_torn and _is_abandoned(files.values()):
                    self._delete_run(name)

    def publish(self, name: str, files: Manifest, keep_runs: int | None) -> None:
        run = self._path(RUNS, name.removesuffix(UNATTENDED))
        summary = storage.join(run, SUMMARY)
        manifest = self._path(STAGING, name, "manifest")
        if not storage.exists(summary):
            agreed = json.loads(storage.write_first(manifest, json.dumps(files).encode()))
            # The run may have been finished meanwhile, and its own manifest cleared.
            for step in () if storage.exists(summary) else _in_steps(agreed):
                storage.map_requests(
                    lambda file: storage.duplicate(agreed[file], storage.join(run, file)), step
                )
        # A rival may point at an older run after us, but then looks again, as we do.
        pointed, runs = None, self.whole_runs()
        while runs and pointed != runs[-1]:
            pointed = runs[-1]
            storage.write_bytes(self._path(POINTER), _pointer_text(pointed))
            runs = self.whole_runs()
        self._prune(runs, keep_runs, self._delete_run)

    def clear(self, name: str) -> None:
        folder, run_id = self._path(STAGING, name), name.removesuffix(UNATTENDED)
        with suppress(*_FAILURES):
            # First what a worker could still publish, and only then what it has half published.
            storage.delete_objects(_below(folder, storage.files_below(folder)))
            if not storage.exists(self._path(RUNS, run_id, SUMMARY)):
                self._delete_run(run_id)

    def _delete_run(self, run_id: str) -> None:
        run = self._path(RUNS, run_id)
        for files in reversed(_in_steps(storage.files_below(run))):
            storage.delete_objects(_below(run, files))

    def _folders(self, parent: str) -> dict[str, dict[str, float]]:
        """The files of each folder in `parent`, with their times."""
        folders: dict[str, dict[str, float]] = defaultdict(dict)
        for path, modified in storage.files_below(self._path(parent)).items():
            name, _, file = path.partition("/")
            folders[name][file] = modified
        return folders

    def _path(self, *names: str) -> str:
        return storage.join(self.root, *names)


def _in_steps(files: Iterable[str]) -> list[list[str]]:
    steps: list[list[str]] = [[], [], []]
    for file in files:
        steps[2 if file == SUMMARY else 1 if file.startswith("plan/") else 0].append(file)
    return steps


def _below(folder: str, files: Iterable[str]) -> list[str]:
    return [storage.join(folder, file) for file in files]


# Keeping a command from writing into a published run, which must never change.


def enclosing_run(path: str) -> str | None:
    """The run that an absolute path is or lies in, by way of any symlinks.

    On an object store only the names can tell, since a job may not be allowed to look above them.
    """
    if storage.is_local(path):
        real = Path(storage.real_path(path))
        for folder in real, *real.parents:
            if all(os.path.exists(folder / name) for name in (SUMMARY, "plan", "agents", "basis")):
                return folder.as_posix()
        return None
    names = path.split("/")
    for place, name in enumerate(names):
        if RUN_ID.fullmatch(name) and names[place - 1] == RUNS:
            return "/".join(names[: place + 1])
    return None


def check_outside_runs(path: str) -> None:
    """Raise an `InputError` if writing at an absolute path would change a run."""
    if run := enclosing_run(path):
        raise InputError(f"cannot write to {path}: that would change the run {run}")


def check_destination(path: str, run: PublishedRun) -> None:
    """Raise an `InputError` if a file made from a run would harm a run, or its inputs."""
    target = storage.absolute(path)
    check_outside_runs(target)
    files = {storage.real_path(f["path"]) for f in recorded_files(run.claimed)}
    if storage.real_path(target) in files:
        raise InputError(f"{target} is an input of the run; give --output another name")
    folders = tuple(f"{given}/" for given in run.claimed["settings"].get("inputs", ()))
    if target.startswith(folders) and not target.lower().endswith((".html", ".htm")):
        raise InputError(f"{target} would be read as an input; write it outside that folder")
