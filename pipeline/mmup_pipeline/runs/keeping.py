"""The copies of its input that a run keeps in its folder `input`, so as to outlive that input.

The summary lists each file under its own path, with the place and the SHA-256 of its `copy`.
Readers go on using the path, for messages and for what it says of the rows, such as their site.

A copy is never a hard link to the user's file, which an export may overwrite in place. It is one to
the latest run's copy, where that has the same content.
"""

import os
from collections.abc import Sequence
from contextlib import closing, suppress
from functools import partial
from typing import Any, cast

from mmup_core.errors import InputError
from mmup_pipeline.files import storage
from mmup_pipeline.files.bundles import bundle_name, is_of_topic, write_bundle
from mmup_pipeline.files.listing import CHANGED, FileRecord, InputFile
from mmup_pipeline.files.paths import crs_files
from mmup_pipeline.reading.description import TableCopy
from mmup_pipeline.runs.publishing import RUNS, Manifest
from mmup_pipeline.runs.reader import PublishedRun, sha256_of
from mmup_pipeline.runs.recorded import InputsChangedError
from mmup_pipeline.runs.staging import Run, whole_runs
from mmup_pipeline.runs.summary import FILE_LISTS, Outcome, Summary, recorded_files
from mmup_pipeline.runtime import console
from mmup_pipeline.tables.base import State, TableSource, copy_rows
from mmup_pipeline.tables.detect import AnySource
from mmup_pipeline.tables.kafka import KafkaSource, Topic, TopicBusyError

KEPT = "input"
_NAME_LENGTH = 50  # So many characters fit a file's name, however they are encoded.
_MOST_CHECKSUMS = 10_000
_checksums: dict[tuple[int, ...], str] = {}


def _checksum_of_copy(path: str) -> str:
    """A watcher keeps the same copies in run after run. On a disk, each is read only once.

    Only a copy's checksum may be remembered, since a user's tools can restore a file's time.
    """
    if not storage.is_local(path):
        return sha256_of(path)
    if len(_checksums) > _MOST_CHECKSUMS:
        _checksums.clear()
    status = os.stat(path)
    key = status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns
    return _checksums.get(key) or _checksums.setdefault(key, sha256_of(path))


class _LatestCopies:
    """The copies in the latest run of an output folder, if that is on a disk and can be read."""

    def __init__(self, run: Run) -> None:
        self._run, self._folder, self.summary = run, "", cast(Summary, {})
        if storage.is_local(run.output) and (runs := whole_runs(run.output)):
            with suppress(InputError):
                latest = PublishedRun.unchecked(storage.join(run.output, RUNS, runs[-1]))
                self._folder, self.summary = latest.path, latest.summary
        kept = (record for record in recorded_files(self.summary) if "checksum" in record)
        self.by_checksum = {record["checksum"]: record for record in kept}

    def link(self, record: FileRecord) -> str | None:
        """Stage another name for one of them, unless it is damaged, or has just been pruned."""
        with suppress(OSError):
            if _checksum_of_copy(storage.join(self._folder, record["copy"])) == record["checksum"]:
                path = self._run.new_file("")
                storage.duplicate(storage.join(self._folder, record["copy"]), path)
                return path
        return None


def keep_input(run: Run, outcome: Outcome) -> tuple[Manifest, Outcome]:
    """Stage a copy of each file that a drafted summary lists, and give the summary their places.

    Raises:
        InputsChangedError: A file is no longer as it was when it was read.
    """
    summary: dict[str, Any] = dict(outcome["summary"])
    distinct = {record["path"]: record for record in recorded_files(outcome["summary"])}
    keep = partial(_keep, run, _LatestCopies(run))
    staged, kept = dict[str, str](), {}
    for record, files in storage.map_requests(lambda job: keep(*job), enumerate(distinct.values())):
        kept[record["path"]] = record
        staged |= files
    for name in filter(summary.__contains__, FILE_LISTS):
        summary[name] = [kept[record["path"]] for record in summary[name]]
    return staged, outcome | {"summary": cast(Summary, summary)}


def _keep(
    run: Run, latest: _LatestCopies, number: int, record: FileRecord
) -> tuple[FileRecord, Manifest]:
    """The record of one kept file, and what is staged for it."""
    file = InputFile.of(record)
    name = f"{KEPT}/part-{number:06d}.{'arrow' if is_of_topic(file.path) else 'parquet'}"
    if not file.copy:  # It is no part of a table.
        name = f"{KEPT}/{number:06d}-{file.path.rpartition('/')[2][-_NAME_LENGTH:]}"
    staged = {}
    with suppress(FileNotFoundError):
        checksum = _checksum_of_copy(file.copy) if file.copy else sha256_of(file.path)
        record = record | {"copy": name, "checksum": checksum}
        twin = latest.by_checksum.get(record["checksum"])
        if twin and (linked := latest.link(twin)):
            staged[name] = linked
            if file.copy:  # The time of a table's rows is when they were first read.
                record["modified"] = twin["modified"]
        else:
            is_staged = file.location.startswith(run.in_staging())
            staged[name] = file.location if is_staged else _copy(run, file.location)
    if not staged or file.has_changed():
        raise InputsChangedError(f"{file.path}: {CHANGED}")
    for beside in () if file.copy else filter(storage.exists, crs_files(file.path)):
        staged.setdefault(crs_files(name)[0], _copy(run, beside))
    return record, staged


def _copy(run: Run, path: str) -> str:
    with storage.open_file(path) as source, storage.create(copy := run.new_file("")) as target:
        storage.copy_content(source, target)
    return copy


# Staging the copy of a table, a query or a topic, which is planned as files are, and then kept.


_SILENT_SECONDS = 3.0
_PATIENT_SECONDS = 90.0
"""By default, the brokers abort a transaction that has been open for a minute."""


def copy_source(source: AnySource, run: Run) -> TableCopy:
    """Stage a source as it stands. A topic is copied once no transaction is open."""
    if not isinstance(source, KafkaSource):
        return copy_table(source, source.open(), run)
    with closing(Topic(source)) as topic:
        try:
            topic.catch_up(_SILENT_SECONDS)
        except TopicBusyError as error:
            console.note(f"Waiting for {error.awaited}")
            topic.catch_up(_PATIENT_SECONDS)
        return stage_bundles(topic, run)


def copy_table(source: TableSource, state: State, run: Run) -> TableCopy:
    """Stage the rows of a table or a query. A version that the latest run has is not read again."""
    latest, paths = _LatestCopies(run), list[Any]()
    if state.fingerprint and latest.summary.get("table_fingerprint") == state.fingerprint:
        paths = storage.map_requests(latest.link, latest.summary["inputs"])
    if not paths or None in paths:
        paths = copy_rows(state.batches, partial(run.new_file, ".parquet"))
    return TableCopy.of(source, state, paths)


def stage_bundles(topic: Topic, run: Run, last: Sequence[InputFile] = ()) -> TableCopy:
    """Stage the bundles that have changed. The others are those of the `last` copy."""
    files = {file.path: file for file in last}
    for number in topic.changed:
        files.pop(name := bundle_name(topic.name, number), None)
        if entries := topic.entries(number):
            write_bundle(entries, path := run.new_file(".arrow"))
            files[name] = InputFile.copied(name, path)
    if not files:
        raise InputError(f"{topic.name}: the topic has no sites")
    topic.changed.clear()
    return TableCopy(topic.name, tuple(sorted(files.values())), {"topic_offsets": [*topic.offsets]})
