"""The job.

read the inputs and the tables → bucket by site → check sites (parallel) → judge the whole plan
"""

import json
import shutil
import tempfile
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

import apache_beam as beam
import pyarrow as pa

from mmup_core.columnar.arrow import concat
from mmup_core.errors import InputError
from mmup_core.proof.findings import Findings
from mmup_core.proof.money_claims import Bound
from mmup_core.proof.sites import CLAIMS, INPUT, TERMS, Sites
from mmup_core.proof.verdict import Verdict, conclude, condensed
from mmup_pipeline.files import storage
from mmup_pipeline.files.stores.base import StoreUnavailableError
from mmup_pipeline.reading.agents_file import load_agents
from mmup_pipeline.reading.side_files import Deferred
from mmup_pipeline.reading.transform import AddLocks, ReadInput
from mmup_pipeline.runs.protection import enclosing_run
from mmup_pipeline.runs.reader import read_batches
from mmup_pipeline.runtime import progress
from mmup_pipeline.runtime.beam_options import runs_locally
from mmup_pipeline.runtime.launch import run_to_end
from mmup_pipeline.runtime.workers import in_workers
from mmup_pipeline.verify.buckets import Bucket, Piece, bucket_count, deal
from mmup_pipeline.verify.stated_problem import RunSettings, StatedProblem

_REFUSAL = "refusal"
"""Bad input travels as data, under this tag: an exception would be retried."""

_FILES_TO_A_TASK, _ROWS_TO_DEAL = 8, 1 << 19
"""Every deal leaves a piece in every bucket, so small files are dealt together."""


class _Checked(NamedTuple):
    """A bucket's findings, and the list of its pieces, as scratch files that begin with `path`."""

    bucket: int
    path: str
    sites: int


def prove(
    pipeline: beam.Pipeline, problem: StatedProblem, beam_options: Mapping[str, Any], output: str
) -> Verdict:
    """Run the job on an empty pipeline. On a cluster, its scratch goes in `output` by default.

    Raises:
        InputError: A table or an input cannot be read.
    """
    with _scratch_folder(beam_options, output) as scratch:
        _build(pipeline, problem, scratch)
        run_to_end(pipeline, storage.join(scratch, "progress"))
        status, refutations, bound = json.loads(
            storage.read_bytes(storage.join(scratch, "verdict"))
        )
    if status == _REFUSAL:
        raise InputError(min(refutations))
    return Verdict(status, refutations, bound and Bound(*bound))


def _build(pipeline: beam.Pipeline, problem: StatedProblem, scratch: str) -> None:
    """Add the job to a pipeline. It leaves its verdict in `scratch`."""
    settings, counts = problem.run_settings, storage.join(scratch, "progress")
    buckets = bucket_count(settings.statement.summary.get("edges"))
    files = {table: problem.run.files(table) for table in (*CLAIMS, "rejected")}
    tasks = [
        (table, paths[start : start + _FILES_TO_A_TASK])
        for table, paths in files.items()
        for start in range(0, len(paths), _FILES_TO_A_TASK)
    ]
    if problem.agents_files:
        tasks.append((TERMS, problem.agents_files))
    deal_files = in_workers(pipeline, partial(_deal_files, settings, buckets, scratch))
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
    check = in_workers(pipeline, partial(_check, settings, scratch))
    checked = (
        pieces
        | "Pieces" >> beam.Flatten()
        | "Buckets" >> beam.GroupByKey()
        | "Check" >> check.with_outputs(_REFUSAL, main="ok")
    )
    checked.ok | "CountAgents" >> beam.ParDo(
        progress.CountProgressFn(counts, 2, "agents checked", _sites_in)
    )
    refusals = [claims[_REFUSAL], checked[_REFUSAL]] | "Refusals" >> beam.Flatten()
    judge = partial(_conclude, settings, scratch, problem.frontier(), problem.effort)
    found = beam.pvalue.AsList(checked.ok), beam.pvalue.AsList(refusals)
    pipeline | "Once" >> beam.Impulse() | "Conclude" >> beam.Map(judge, *found)


def _deal_files(
    settings: RunSettings, buckets: int, scratch: str, task: tuple[str, Sequence[str]]
) -> Iterator[Any]:
    table, paths = task
    pending: list[pa.Table] = []
    try:
        for rows in _read_files(table, paths, settings):
            pending.append(rows)
            if sum(map(len, pending)) >= _ROWS_TO_DEAL:
                yield from deal(concat(pending), table, buckets, scratch)
                pending = []
    except InputError as error:
        yield beam.pvalue.TaggedOutput(_REFUSAL, str(error))
    if pending:
        yield from deal(concat(pending), table, buckets, scratch)


def _read_files(table: str, paths: Sequence[str], settings: RunSettings) -> Iterable[pa.Table]:
    if table == TERMS:
        return [load_agents(paths, settings.options)]
    return (rows for path in paths for rows in read_batches(table, path, settings.columns[table]))


def _check(
    settings: RunSettings, scratch: str, bucket: tuple[int, Iterable[Piece]]
) -> Iterator[Any]:
    number, pieces = bucket[0], list(bucket[1])
    try:
        sites = Bucket(map(Piece.read, pieces), settings)
        findings = condensed(sites.check(), settings.statement)
    except InputError as error:
        yield beam.pvalue.TaggedOutput(_REFUSAL, str(error))
        return
    path = storage.join(scratch, uuid.uuid4().hex)
    storage.write_bytes(f"{path}.npz", findings.to_bytes())
    storage.write_bytes(f"{path}.json", json.dumps(pieces).encode())
    yield _Checked(number, path, len(sites.sites))


def _sites_in(checked: _Checked) -> int:
    return checked.sites


def _conclude(
    settings: RunSettings,
    scratch: str,
    frontier: pa.Table | None,
    effort: float,
    _: bytes,
    checked: Sequence[_Checked],
    refusals: Sequence[str],
) -> None:
    paths = [part.path for part in sorted(checked)]

    def read_again(part: int) -> Sites:
        pieces = (Piece(*piece) for piece in json.loads(storage.read_bytes(f"{paths[part]}.json")))
        needed = (piece.read() for piece in pieces if piece.table in (INPUT, TERMS, "plan"))
        return Bucket(needed, settings).sites

    parts = (Findings.from_bytes(storage.read_bytes(f"{path}.npz")) for path in paths)
    record: tuple[Any, ...] = _REFUSAL, list(refusals), None
    if not refusals:
        record = conclude(settings.statement, parts, read_again, frontier, effort)
    storage.write_bytes(storage.join(scratch, "verdict"), json.dumps(record).encode())


@contextmanager
def _scratch_folder(beam_options: Mapping[str, Any], output: str) -> Iterator[str]:
    """A new folder that the launcher and the workers can all reach. It is removed afterwards.

    It is in `temp_location` if that is given. If not, a local job uses the system's temporary
    folder, and any other the `output` folder, which its workers must reach anyway.
    """
    default = tempfile.gettempdir() if runs_locally(beam_options) else output
    parent = storage.absolute(beam_options.get("temp_location") or default)
    if enclosing_run(parent):
        raise InputError(f"scratch files cannot go in the run {parent}; set --temp_location")
    folder = storage.join(parent, f".mmup-verify-{uuid.uuid4().hex}")
    try:
        try:
            storage.write_bytes(storage.join(folder, "started"), b"\n")
        except OSError as error:
            reason = getattr(error, "strerror", None) or error
            raise InputError(
                f"cannot write scratch files in {parent}: {reason}; "
                "set --temp_location to a folder that every worker can write"
            ) from None
        yield folder
    finally:
        storage.seal(folder)
        if storage.is_local(folder):
            shutil.rmtree(folder, ignore_errors=True)
        else:
            with suppress(OSError, StoreUnavailableError):
                storage.delete_objects(file.path for file in storage.objects(f"{folder}/"))
