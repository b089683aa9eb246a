"""The job.

read the inputs and the tables → bucket by agent → check agents (parallel) → merge → verdict
"""

import json
import pickle
import uuid
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import apache_beam as beam
import pyarrow as pa

from mmup_core.columnar.arrow import concat
from mmup_core.errors import InputError
from mmup_core.fast_proof.columns import INPUT, TERMS
from mmup_core.output.schemas import SCHEMAS, schemas_for
from mmup_pipeline.files import storage
from mmup_pipeline.reading.agents_file import load_agents
from mmup_pipeline.reading.side_files import Deferred
from mmup_pipeline.reading.transform import AddLocks, ReadInput
from mmup_pipeline.runs.reader import read_batches
from mmup_pipeline.runtime import progress
from mmup_pipeline.runtime.workers import in_workers
from mmup_pipeline.verify.buckets import Piece, bucket_count, deal
from mmup_pipeline.verify.check import check_bucket
from mmup_pipeline.verify.stated_problem import RunSettings, StatedProblem

_REFUSAL = "refusal"
"""Bad input travels as data, under this tag: an exception would be retried."""

_FILES_TO_A_TASK, _ROWS_TO_DEAL = 8, 1 << 19
"""Every deal leaves a piece in every bucket, so small files are dealt together."""


class Verdict(NamedTuple):
    """What is false of a run, and if nothing is, how much was proved."""

    refutations: list[str]
    findings: dict[str, Any]


class _SavedTally(NamedTuple):
    """A bucket's tally, as a scratch file. Passing it through Beam would copy it several times."""

    path: str
    agents: int


def build(pipeline: beam.Pipeline, problem: StatedProblem, scratch: str) -> None:
    """Add the job to a pipeline. It leaves its verdict in `scratch`."""
    run_settings, counts = problem.run_settings, progress_folder(scratch)
    buckets = bucket_count(run_settings.figures.get("edges"))
    files = {table: problem.run.files(table) for table in SCHEMAS}
    tasks = [
        (table, paths[start : start + _FILES_TO_A_TASK])
        for table, paths in files.items()
        for start in range(0, len(paths), _FILES_TO_A_TASK)
    ]
    if problem.agents_files:
        tasks.append((TERMS, problem.agents_files))
    deal_files = in_workers(pipeline, partial(_deal_files, run_settings, buckets, scratch))
    claims = (
        pipeline
        | "Tables" >> beam.Create(tasks)
        | "DealTables" >> deal_files.with_outputs(_REFUSAL, main="ok")
    )
    pieces = [claims.ok]  # (bucket, Piece)
    if problem.inputs:  # A watcher's folder may be empty.
        described = Deferred(problem.description)
        rows = pipeline | ReadInput(described)
        if described.value.locks is not None:
            rows = rows | AddLocks([described.value.locks])
        rows | "CountRows" >> beam.ParDo(progress.CountProgressFn(counts, 1, "rows read", len))
        deal_input = partial(deal, table=INPUT, buckets=buckets, scratch=scratch)
        pieces.append(rows | "DealInputs" >> in_workers(pipeline, deal_input))
    check = in_workers(pipeline, partial(_check, run_settings, scratch))
    tallies = (
        pieces
        | "Pieces" >> beam.Flatten()
        | "Buckets" >> beam.GroupByKey()
        | "Check" >> check.with_outputs(_REFUSAL, main="ok")
    )
    tallies.ok | "CountAgents" >> beam.ParDo(
        progress.CountProgressFn(counts, 2, "agents checked", _checked)
    )
    refusals = [claims[_REFUSAL], tallies[_REFUSAL]] | "Refusals" >> beam.Flatten()
    found = beam.pvalue.AsList(tallies.ok), beam.pvalue.AsList(refusals)
    (
        pipeline
        | "Once" >> beam.Impulse()
        | "Conclude" >> beam.Map(_conclude, *found, run_settings, scratch)
    )


def progress_folder(scratch: str) -> str:
    """Where the workers say how far they are."""
    return storage.join(scratch, "progress")


def verdict(scratch: str) -> Verdict:
    """The verdict of a job that has ended.

    Raises:
        InputError: A table or an input cannot be read.
    """
    record = json.loads(storage.read_bytes(storage.join(scratch, "verdict.json")))
    if _REFUSAL in record:
        raise InputError(record[_REFUSAL])
    return Verdict(**record)


def _deal_files(
    run_settings: RunSettings, buckets: int, scratch: str, task: tuple[str, Sequence[str]]
) -> Iterator[Any]:
    table, paths = task
    pending: list[pa.Table] = []
    try:
        for rows in _read_files(table, paths, run_settings):
            pending.append(rows)
            if sum(map(len, pending)) >= _ROWS_TO_DEAL:
                yield from deal(concat(pending), table, buckets, scratch)
                pending = []
    except InputError as error:
        yield beam.pvalue.TaggedOutput(_REFUSAL, str(error))
    if pending:
        yield from deal(concat(pending), table, buckets, scratch)


def _read_files(table: str, paths: Sequence[str], run_settings: RunSettings) -> Iterable[pa.Table]:
    if table == TERMS:
        return [load_agents(paths, run_settings.options)]
    schemas = schemas_for(run_settings.options.is_priced, run_settings.has_locks)
    return (rows for path in paths for rows in read_batches(table, path, schemas[table].names))


def _check(
    run_settings: RunSettings, scratch: str, bucket: tuple[int, Iterable[Piece]]
) -> Iterator[Any]:
    try:
        tally = check_bucket(bucket[1], run_settings)
    except InputError as error:
        yield beam.pvalue.TaggedOutput(_REFUSAL, str(error))
        return
    path = storage.join(scratch, f"{uuid.uuid4().hex}.tally")
    storage.write_bytes(path, pickle.dumps(tally, pickle.HIGHEST_PROTOCOL))
    yield _SavedTally(path, tally.counts["agents"] + tally.counts["refuted"])


def _checked(saved: _SavedTally) -> int:
    return saved.agents


def _conclude(
    _: bytes,
    parts: Sequence[_SavedTally],
    refusals: Sequence[str],
    run_settings: RunSettings,
    scratch: str,
) -> None:
    if refusals:
        record = {_REFUSAL: min(refusals)}
    else:
        tally = run_settings.new_tally()
        for part in parts:
            tally.merge(pickle.loads(storage.read_bytes(part.path)))
        refutations = tally.refutations()
        record = Verdict(refutations, {} if refutations else tally.findings())._asdict()
    storage.write_bytes(storage.join(scratch, "verdict.json"), json.dumps(record).encode())
