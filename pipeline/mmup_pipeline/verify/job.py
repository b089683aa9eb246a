"""The job.

read the inputs and the tables → group by site → check sites (parallel) → judge the whole plan

The grouping is the planner's, so a fault in it could hide the same rows from both. The job does not
take it on trust: it counts each table's rows before the grouping and after it, and checks that no
two buckets overlap in their names.
"""

import json
import shutil
import tempfile
import uuid
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import apache_beam as beam
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, concat
from mmup_core.errors import InputError
from mmup_core.proof.findings import Findings
from mmup_core.proof.money_claims import Bound
from mmup_core.proof.sites import INPUT, TERMS, Sites
from mmup_core.proof.verdict import Verdict, conclude, condensed
from mmup_pipeline import grouping
from mmup_pipeline.files import storage
from mmup_pipeline.files.stores.base import StoreUnavailableError
from mmup_pipeline.reading.agents_file import load_agents
from mmup_pipeline.reading.side_files import Deferred
from mmup_pipeline.reading.transform import ReadInput, SideRows
from mmup_pipeline.runs.protection import enclosing_run
from mmup_pipeline.runs.reader import read_batches
from mmup_pipeline.runtime import progress
from mmup_pipeline.runtime.beam_options import runs_locally
from mmup_pipeline.runtime.launch import run_to_end
from mmup_pipeline.runtime.workers import in_workers
from mmup_pipeline.verify.buckets import Bucket, with_coded_sites
from mmup_pipeline.verify.stated_problem import RunSettings, StatedProblem

_REFUSAL = "refusal"
"""Bad input travels as data, under this tag: an exception would be retried."""

_FILES_TO_A_TASK = 8
"""Small files are spilled together, so that a range has few pieces to read."""


class _Checked(NamedTuple):
    """A bucket that has been checked.

    Attributes:
        range: Where its rows are.
        path: The scratch file with its findings.
        sites: How many sites it has.
        rows: How many rows it has of each table.
        span: The first and the last name in those rows. It is empty if there are none.
    """

    range: grouping.Range
    path: str
    sites: int
    rows: Counter[str]
    span: list[str]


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
    files = {table: problem.run.files(table) for table in problem.site_tables}
    tasks: list[tuple[str, Sequence[Any]]] = [
        (table, paths[start : start + _FILES_TO_A_TASK])
        for table, paths in files.items()
        for start in range(0, len(paths), _FILES_TO_A_TASK)
    ]
    if problem.side_files["agents"]:
        tasks.append((TERMS, problem.side_files["agents"]))
    spill_files = in_workers(pipeline, partial(_spill_files, settings, scratch))
    claims = (
        pipeline
        | "Tables" >> beam.Create(tasks)
        | "SpillTables" >> spill_files.with_outputs(_REFUSAL, main="ok")
    )
    spills = [claims.ok]
    if problem.inputs:  # A watcher's folder may be empty.
        described = Deferred(problem.description)
        rows = pipeline | ReadInput(described)
        rows | "CountRows" >> beam.ParDo(progress.CountProgressFn(counts, 1, "rows read", len))
        spill_input = partial(_spill, scratch, INPUT)
        spills.append(rows | "SpillInputs" >> in_workers(pipeline, spill_input))
        if side := described.value.side_rows:
            spills.append(
                pipeline | SideRows(side) | "SpillSide" >> in_workers(pipeline, spill_input)
            )
    spilled = spills | "Spilled" >> beam.Flatten()
    counted, ranges = spilled | beam.Keys(), grouping.ranges_of(spilled | beam.Values())
    check = in_workers(pipeline, partial(_check, settings, scratch))
    checked = ranges | "Check" >> check.with_outputs(_REFUSAL, main="ok")
    checked.ok | "CountAgents" >> beam.ParDo(
        progress.CountProgressFn(counts, 2, "agents checked", lambda bucket: bucket.sites)
    )
    refusals = [claims[_REFUSAL], checked[_REFUSAL]] | "Refusals" >> beam.Flatten()
    judge = partial(_conclude, settings, scratch, problem.whole_tables(), problem.effort)
    found = map(beam.pvalue.AsList, (counted, checked.ok, refusals))
    pipeline | "AtTheEnd" >> beam.Impulse() | "Conclude" >> beam.Map(judge, *found)


def _spill(scratch: str, table: str, rows: pa.Table) -> Iterator[Any]:
    """Hand some rows to the grouping. Its file is keyed by their table and their number.

    Tables are not collected as they arrive, as the planner's are. The ranges would then depend on
    timing, and so would the work that is counted against the effort.
    """
    if len(rows):
        yield (table, len(rows)), grouping.sort_and_spill([with_coded_sites(rows)], scratch, table)


def _spill_files(
    settings: RunSettings, scratch: str, task: tuple[str, Sequence[str]]
) -> Iterator[Any]:
    table, paths = task
    pending: list[pa.Table] = []
    try:
        for rows in _read_files(table, paths, settings):
            pending.append(rows)
            if sum(map(len, pending)) >= grouping.SPILL_ROWS:
                yield from _spill(scratch, table, concat(pending))
                pending = []
    except InputError as error:
        yield beam.pvalue.TaggedOutput(_REFUSAL, str(error))
    if pending:
        yield from _spill(scratch, table, concat(pending))


def _read_files(table: str, paths: Sequence[str], settings: RunSettings) -> Iterable[pa.Table]:
    if table == TERMS:
        return [load_agents(paths, settings.options)]
    return (rows for path in paths for rows in read_batches(table, path, settings.columns[table]))


def _check(settings: RunSettings, scratch: str, names: grouping.Range) -> Iterator[Any]:
    counts, ends = Counter[str](), []

    def pieces() -> Iterator[tuple[str, pa.Table]]:
        for table, rows in grouping.read_pieces(names):
            counts[table] += len(rows)
            ends.extend(pc.min_max(rows["agent"].unique().cast(TEXT)).as_py().values())
            yield table, rows

    try:
        bucket = Bucket(pieces(), settings)
        findings = condensed(bucket.check(), settings.statement)
    except InputError as error:
        yield beam.pvalue.TaggedOutput(_REFUSAL, str(error))
        return
    path = storage.join(scratch, f"{uuid.uuid4().hex}.npz")
    storage.write_bytes(path, findings.to_bytes())
    yield _Checked(names, path, len(bucket.sites), counts, ends and [min(ends), max(ends)])


def _conclude(
    settings: RunSettings,
    scratch: str,
    tables: Mapping[str, pa.Table],
    effort: float,
    _: bytes,
    counted: Sequence[tuple[str, int]],
    checked: Sequence[_Checked],
    refusals: Sequence[str],
) -> None:
    buckets = sorted(checked, key=lambda bucket: bucket.span)

    def read_again(part: int) -> Sites:
        pieces = grouping.read_pieces(buckets[part].range)
        needed = ((table, rows) for table, rows in pieces if table in (INPUT, TERMS, "plan"))
        return Bucket(needed, settings).sites

    record: tuple[Any, ...]
    if refusals:
        record = _REFUSAL, list(refusals), None
    elif faults := list(_grouping_faults(counted, buckets)):
        record = Verdict("refuted", [f"mmup's grouping by site is at fault: {faults[0]}"])
    else:
        parts = (Findings.from_bytes(storage.read_bytes(bucket.path)) for bucket in buckets)
        record = conclude(settings.statement, parts, read_again, effort=effort, **tables)
    storage.write_bytes(storage.join(scratch, "verdict"), json.dumps(record).encode())


def _grouping_faults(
    counted: Iterable[tuple[str, int]], buckets: Sequence[_Checked]
) -> Iterator[str]:
    """The signs that rows were lost or repeated, or a site split, given the buckets in order."""
    before, after = Counter[str](), sum((bucket.rows for bucket in buckets), Counter[str]())
    for table, rows in counted:
        before[table] += rows
    for table in sorted(before | after):
        if before[table] != after[table]:
            yield f"it was given {before[table]:,} rows of {table}, and gave back {after[table]:,}"
    for (_, last), (first, _) in pairwise(bucket.span for bucket in buckets if bucket.span):
        if first <= last:
            yield f"agent {first!r} lies in two ranges of names"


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
