"""When the files of a folder are fit to be read."""

import os
import signal
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from mmup_core.errors import InputError
from mmup_pipeline.files import storage
from mmup_pipeline.files.listing import InputFile, list_files
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.reading.side_files import without_links

_PATIENT_SCANS = 5
_OPEN_SECONDS = 30.0


class Stamp(NamedTuple):
    """What tells that a file has changed. A copy can keep its size and time, but not the rest."""

    file: InputFile
    is_side_file: bool
    """Whether it is the agents file or the locks file."""
    inode: int = 0
    changed_ns: int = 0
    has_links: bool = True
    """A workbook may be a side file and an input at once."""


@dataclass(frozen=True)
class FolderScan:
    """The files at one moment, by path, or why they cannot be listed."""

    files: dict[str, Stamp] = field(default_factory=dict)
    problem: str | None = None

    @classmethod
    def at(
        cls, folder: str, side_files: Sequence[str], output: str, options: ReadOptions | None = None
    ) -> "FolderScan":
        """The files that `mmup plan` would read now."""
        options = options or ReadOptions()
        try:
            own = [file for path in side_files for file in list_files([path])]
            besides = without_links(own, options)
            edges = list_files([folder], output, agent_from=options.agent_from, besides=besides)
        except InputError as error:
            return cls(problem=str(error))
        stamps = [_stamp(file, False) for file in edges]
        stamps += [_stamp(file, True)._replace(has_links=file in edges) for file in own]
        return cls({stamp.file.path: stamp for stamp in stamps})


def _stamp(file: InputFile, is_side_file: bool) -> Stamp:
    if storage.is_local(file.path):
        with suppress(OSError):  # It is gone, as the next scan will show.
            status = os.stat(file.path)
            return Stamp(file, is_side_file, status.st_ino, status.st_ctime_ns)
    return Stamp(file, is_side_file)


class Settling:
    """Decides, from one scan after another, what to read.

    Changes are taken together once a scan finds the folder as the last one did, so that a site that
    moves between files is never seen half way. A busy folder may never be that still. So after a
    few scans only the files that are changing then are waited for, and any that begin to change
    later count as they were before.
    """

    def __init__(self) -> None:
        self.taken: FolderScan | None = None
        """What was read last. The reader sets it."""
        self.awaited: set[str] = set()
        self._last = FolderScan()
        self._restless_scans = 0
        self._changed_at = time.monotonic()

    def settled(self, scan: FolderScan) -> FolderScan | None:
        """The files to read now, if they differ from those that were taken."""
        last, self._last = self._last, scan
        if scan == self.taken:
            self.awaited, self._restless_scans = set(), 0
            return None
        if scan.problem or last.problem:
            return scan if scan == last else None
        taken = self.taken.files if self.taken else {}
        is_patient = self._restless_scans < _PATIENT_SCANS
        moving = {
            path
            for path in scan.files.keys() | last.files.keys()
            if _is_moving(last.files.get(path), scan.files.get(path), is_patient)
        }
        if scan != last:
            self._changed_at = time.monotonic()
        # A stalled copy looks finished. A program may also keep a finished file open for ever.
        if time.monotonic() - self._changed_at < _OPEN_SECONDS:
            new = (path for path, stamp in scan.files.items() if stamp != taken.get(path))
            moving |= set(filter(_is_open_for_writing, new))
        self.awaited = moving if is_patient else self.awaited & moving
        self.awaited |= {  # A plan without its agents or its locks would be for another problem.
            path
            for path in (moving & scan.files.keys()) - taken.keys()
            if scan.files[path].is_side_file
        }
        self._restless_scans += 1
        if self.awaited:
            return None
        self._restless_scans = 0
        files = {path: stamp for path, stamp in scan.files.items() if path not in moving}
        ready = replace(scan, files=files | {path: taken[path] for path in moving & taken.keys()})
        return None if ready == self.taken else ready


def _is_moving(before: Stamp | None, now: Stamp | None, is_patient: bool) -> bool:
    """Whether a file is changing. One that is renamed into place, however often, is whole."""
    if before and now and before.inode != now.inode:
        return is_patient
    return before != now


def _is_open_for_writing(path: str) -> bool:
    """Linux refuses a read lease on such a file. Elsewhere, or for another user's, none is seen."""
    if sys.platform != "linux" or not storage.is_local(path):
        return False
    import fcntl

    with suppress(OSError), open(path, "rb", buffering=0) as file:
        # Should a writer come during the lease, the signal for that must be one that is ignored.
        fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
        try:
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        except BlockingIOError:
            return True
    return False
