"""`WatchFolder`: an unbounded source of the changes in a folder's sites.

Beam's `MatchContinuously` reports no removals and remembers every file that it has seen, and the
local runner ignores its interval. So this is a splittable `DoFn` of its own. Its restriction is
the versions still to come, and each call claims one and hands back the rest.

A folder is scanned at an interval, and `Settling` decides when its files are fit to be read.
"""

import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import apache_beam as beam
from apache_beam.io.restriction_trackers import OffsetRange, OffsetRestrictionTracker

from mmup_pipeline.files import storage
from mmup_pipeline.runtime import console
from mmup_pipeline.streaming.changes import Change
from mmup_pipeline.watch.inventory import FolderScan, Inventory, Stamp, Watched

STOP = threading.Event()
"""Once set, the sources in this process end, and so a local pipeline does."""

_CALL_SECONDS = 2.0  # A runner cannot checkpoint during a call.
_IDLE_SHARE = 0.025  # The share of a core that polling an unchanged folder may take.
_RETRY_SECONDS = 30.0
_SILENT_SECONDS = 10.0


class WatchFolder(beam.PTransform):
    """Gives a `Change` for all that is in a folder, and then one each time that it changes."""

    def __init__(self, watched: Watched) -> None:
        super().__init__()
        self._watched = watched

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection:
        """The pipeline to `Change`s."""
        poll = beam.ParDo(_PollFn(self._watched)).with_output_types(Change)
        return begin | beam.Impulse() | "Poll" >> poll


class Poller:
    """Scans a folder at its interval, and reads what has settled."""

    def __init__(self, watched: Watched) -> None:
        self._watched, self._settling, self._inventory = watched, Settling(), Inventory(watched)
        self._next_scan = self._last_read = self._last_still = time.monotonic()
        self.last_sent: int | None = None
        """The version of the last change that was passed on. The caller sets it."""

    def next_change(self, version: int, seconds: float) -> Change | None:
        """The next change, if one comes within so many seconds."""
        end = time.monotonic() + seconds
        while not STOP.wait(min(self._next_scan, end) - time.monotonic()):
            if time.monotonic() >= self._next_scan and (change := self._poll(version)):
                return change
            if time.monotonic() >= end:
                break
        return None

    def _poll(self, version: int) -> Change | None:
        settling, start = self._settling, time.thread_time()
        seen = self._inventory.scan()
        scan = settling.settled(seen)
        now, pause = time.monotonic(), self._watched.poll
        if seen == settling.taken:
            pause = max(pause, (time.thread_time() - start) / _IDLE_SHARE)
            # A file can become readable with no change to show for it, as when a mount comes back.
            if now > self._last_read + _RETRY_SECONDS and self._inventory.forget_unreadable():
                scan = seen
        self._next_scan = now + pause
        if not settling.awaited:
            self._last_still = now
        elif now > self._last_still + _SILENT_SECONDS:
            console.note(f"Waiting for {min(settling.awaited)} to be finished")
            self._last_still = float("inf")
        if scan is None:
            return None
        change = self._inventory.change_to(scan, version)
        if change:
            settling.taken, self._last_read = scan, time.monotonic()
        return change if change and change.origin else None


class _Tracker(OffsetRestrictionTracker):
    def try_split(self, fraction_of_remainder: float) -> Any:
        """Only checkpoints: versions are in order of time, so no two workers can share them."""
        return None if fraction_of_remainder else super().try_split(0)

    def is_bounded(self) -> bool:
        return False


class _Versions(beam.RestrictionProvider):
    def initial_restriction(self, element: bytes) -> OffsetRange:
        return OffsetRange(0, 2**62)

    def create_tracker(self, restriction: OffsetRange) -> _Tracker:
        return _Tracker(restriction)

    def restriction_size(self, element: bytes, restriction: OffsetRange) -> int:
        return 1


_VERSIONS = beam.DoFn.RestrictionParam(_Versions())


class _PollFn(beam.DoFn):
    def __init__(self, watched: Watched) -> None:
        self._watched = watched
        self._resume: tuple[int, Poller] | None = None

    @beam.DoFn.unbounded_per_element()
    def process(self, _: bytes, tracker: Any = _VERSIONS) -> Iterator[Change]:
        versions = tracker.current_restriction()
        if not tracker.try_claim(versions.stop if STOP.is_set() else versions.start):
            return
        # After a retry, or on another worker, what was sent is unknown: a new poller sends it all.
        resume, self._resume = self._resume, None
        poller = resume[1] if resume and resume[0] == versions.start else Poller(self._watched)
        change = poller.next_change(versions.start, _CALL_SECONDS)
        if change and not STOP.is_set():
            yield from change.in_pieces(poller.last_sent)
            poller.last_sent = versions.start
        self._resume = versions.start + 1, poller
        tracker.defer_remainder()


_PATIENT_SCANS = 5
OPEN_SECONDS = 30.0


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
        self._busy_scans = 0
        self._changed_at = time.monotonic()

    def settled(self, scan: FolderScan) -> FolderScan | None:
        """The files to read now, if they differ from those that were taken."""
        last, self._last = self._last, scan
        if scan == self.taken:
            self.awaited, self._busy_scans = set(), 0
            return None
        if scan.problem or last.problem:
            return scan if scan == last else None
        taken = self.taken.files if self.taken else {}
        is_patient = self._busy_scans < _PATIENT_SCANS
        moving = {
            path
            for path in scan.files.keys() | last.files.keys()
            if _is_moving(last.files.get(path), scan.files.get(path), is_patient)
        }
        if scan != last:
            self._changed_at = time.monotonic()
        # A stalled copy looks finished. A program may also keep a finished file open for ever.
        if time.monotonic() - self._changed_at < OPEN_SECONDS:
            new = (path for path, stamp in scan.files.items() if stamp != taken.get(path))
            moving |= set(filter(_is_open_for_writing, new))
        self.awaited = moving if is_patient else self.awaited & moving
        self.awaited |= {  # A plan without its agents or its locks would be for another problem.
            path
            for path in (moving & scan.files.keys()) - taken.keys()
            if scan.files[path].is_side_file
        }
        self._busy_scans += 1
        if self.awaited:
            return None
        self._busy_scans = 0
        files = {path: stamp for path, stamp in scan.files.items() if path not in moving}
        ready = replace(scan, files=files | {path: taken[path] for path in moving & taken.keys()})
        return None if ready == self.taken else ready


def _is_moving(before: Stamp | None, now: Stamp | None, is_patient: bool) -> bool:
    """Whether a file is changing. One that is renamed into place, however often, is whole."""
    if any(stamp and stamp.file.copy for stamp in (before, now)):  # So is the copy of a table.
        return False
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
