"""A table, a query or a topic as a folder of files: the copy of its newest state."""

from collections import deque
from contextlib import suppress
from typing import NamedTuple

from mmup_core.errors import InputError
from mmup_pipeline.files import storage
from mmup_pipeline.files.listing import InputFile
from mmup_pipeline.reading.description import TableCopy
from mmup_pipeline.runs.keeping import copy_table, stage_bundles
from mmup_pipeline.runs.reader import sha256_of
from mmup_pipeline.runs.staging import Run
from mmup_pipeline.runtime.job_errors import JobError
from mmup_pipeline.tables.base import TableSource
from mmup_pipeline.tables.detect import AnySource
from mmup_pipeline.tables.kafka import KafkaSource, Topic, TopicBusyError

_PATIENT_SECONDS = 5.0
_STATES_KEPT = 3
"""The worker that publishes a plan, and keeps its rows, may be a few states behind."""


class WatchedTable(NamedTuple):
    """A source, and a run that is never published, whose staging folder holds its copies."""

    source: AnySource
    holder: Run


class FollowedTable:
    """Copies each new state of a source."""

    def __init__(self, watched: WatchedTable) -> None:
        self._source, self._holder = watched
        self._newest: TableCopy | None = None
        self._sent: deque[TableCopy] = deque()
        self._checksums: dict[InputFile, str] = {}  # Of the files of the newest state.
        self._problem: str | None = None
        self._fingerprint: str | None = None  # Of a table's newest state.
        self._topic: Topic | None = None
        self._is_topic_copied = False  # Whether the newest copy came through that connection.

    def newest(self) -> TableCopy:
        """The copy of the state at the last refresh. An `InputError` says why there is none."""
        if self._problem or not self._newest:
            raise InputError(self._problem)
        return self._newest

    def hold(self, copy: TableCopy) -> None:
        """Keep the files of a state that is about to be planned."""
        self._sent.append(copy)
        if len(self._sent) > _STATES_KEPT:
            self._delete_unless_needed(self._sent.popleft())

    def refresh(self) -> None:
        """Look at the table's version, run the query again, or read the topic's new messages."""
        source = self._source
        try:
            copy = self._read(source) if isinstance(source, KafkaSource) else self._poll(source)
            if copy:
                self._take(copy)
        except (InputError, JobError) as error:
            self._problem = str(error)
        else:
            self._problem = None

    def _take(self, copy: TableCopy) -> None:
        """A part with the same rows as before stays the same file, so it is not read again."""
        known = {(file.path, checksum): file for file, checksum in self._checksums.items()}
        now = {file: self._checksums.get(file) or sha256_of(file.location) for file in copy.files}
        self._checksums = {
            known.get((f.path, checksum), f): checksum for f, checksum in now.items()
        }
        files, old = tuple(self._checksums), self._newest
        if not old or files != old.files:
            self._newest = copy._replace(files=files)
        self._delete_unless_needed(copy, old)

    def _delete_unless_needed(self, *copies: TableCopy | None) -> None:
        needed = {file for copy in (self._newest, *self._sent) if copy for file in copy.files}
        files = {file for copy in copies if copy for file in copy.files}
        with suppress(OSError):
            storage.delete_objects({file.copy for file in files - needed})

    def _poll(self, source: TableSource) -> TableCopy | None:
        """A copy of a table or of a query's rows, unless they are known to be as they were."""
        state = source.open()
        if state.fingerprint and state.fingerprint == self._fingerprint:
            return None
        copy, self._fingerprint = copy_table(source, state, self._holder), state.fingerprint
        return copy

    def _read(self, source: KafkaSource) -> TableCopy | None:
        """Likewise for a topic. After a failure it is read from its start, so nothing is missed."""
        if self._topic and self._topic.is_stale:
            self._disconnect()
        topic = self._topic = self._topic or Topic(source)
        try:
            topic.catch_up(_PATIENT_SECONDS)
        except (InputError, JobError) as error:
            if not isinstance(error, TopicBusyError):
                self._disconnect()
            raise
        if self._is_topic_copied and not topic.changed:
            return None
        last = self._newest.files if self._newest and self._is_topic_copied else ()
        copy, self._is_topic_copied = stage_bundles(topic, self._holder, last), True
        return copy

    def _disconnect(self) -> None:
        if self._topic:
            self._topic.close()
        self._topic, self._is_topic_copied = None, False
