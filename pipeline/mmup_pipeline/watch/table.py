"""A table or a query as a folder of files: the copy of its newest state."""

from collections import deque
from contextlib import suppress
from typing import NamedTuple

from mmup_core.errors import InputError
from mmup_pipeline.files import storage
from mmup_pipeline.files.listing import InputFile
from mmup_pipeline.reading.description import TableCopy
from mmup_pipeline.runs.keeping import copy_table
from mmup_pipeline.runs.reader import sha256_of
from mmup_pipeline.runs.staging import Run
from mmup_pipeline.runtime.job_errors import JobError
from mmup_pipeline.tables.base import TableSource

_STATES_KEPT = 3
"""The worker that publishes a plan, and keeps its rows, may be a few states behind."""


class WatchedTable(NamedTuple):
    """A source, and a run that is never published, whose staging folder holds its copies."""

    source: TableSource
    holder: Run


class FollowedTable:
    """Copies each new state of a source."""

    def __init__(self, source: TableSource, holder: Run) -> None:
        self._source, self._holder = source, holder
        self._states: deque[TableCopy] = deque()
        self._fingerprint: str | None = None
        self._files: dict[tuple[str, str], InputFile] = {}  # By their names and their checksums.
        self._problem: str | None = None

    def newest(self) -> TableCopy:
        """The copy of the state at the last refresh. An `InputError` says why there is none."""
        if self._problem:
            raise InputError(self._problem)
        return self._states[-1]

    def refresh(self) -> None:
        """Look at the table's version, or run the query again."""
        try:
            state = self._source.open()
            if not state.fingerprint or state.fingerprint != self._fingerprint:
                self._take(copy_table(self._source, state, self._holder))
        except (InputError, JobError) as error:
            self._problem = str(error)
        else:
            self._problem, self._fingerprint = None, state.fingerprint

    def _take(self, copy: TableCopy) -> None:
        """A part with the same rows as before stays the same file, so it is not read again."""
        keys = [(file.path, sha256_of(file.location)) for file in copy.files]
        self._files = {k: self._files.get(k, f) for k, f in zip(keys, copy.files, strict=True)}
        files, old = tuple(self._files.values()), [copy, *self._states]
        if not self._states or files != self._states[-1].files:
            self._states.append(copy._replace(files=files))
        if len(self._states) > _STATES_KEPT:
            self._states.popleft()
        needed = {file for state in self._states for file in state.files}
        with suppress(OSError):
            storage.delete_objects(
                {f.copy for state in old for f in state.files if f not in needed}
            )
