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
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache, partial
from itertools import chain, pairwise
from typing import Any, NamedTuple

import apache_beam as beam
import pyarrow as pa
import pyarrow.compute as pc
from apache_beam.options.pipeline_options import GoogleCloudOptions

from mmup_core.columnar.arrow import TEXT, concat
from mmup_core.errors import InputError
from mmup_core.proof.findings import Findings
from mmup_core.proof.money_claims import Bound
from mmup_core.proof.sites import INPUT, TERMS, Sites
from mmup_core.proof.verdict import Verdict, conclude, condensed
from mmup_pipeline import grouping
from mmup_pipeline.files import spill, storage
from mmup_pipeline.files.listing import InputFile, share_out
from mmup_pipeline.files.stores.base import StoreUnavailableError
from mmup_pipeline.reading.agents_file import load_agents
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.reading.transform import read_task
from mmup_pipeline.runs.publishing import enclosing_run
from mmup_pipeline.runs.reader import read_batches
from mmup_pipeline.runtime import progress
from mmup_pipeline.runtime.coders import Pickled
from mmup_pipeline.runtime.launch import run_to_end
from mmup_pipeline.runtime.workers import in_workers
from mmup_pipeline.verify.buckets import Bucket, with_coded_sites
from mmup_pipeline.verify.stated_problem import RunSettings, StatedProblem

_REFUSAL = "refusal"
"""Bad input travels as data, under this tag: an exception would be retried."""

_COUNT = "count"

_SEARCHED = INPUT, TERMS, "plan"
"""The tables that the judging of the whole plan may read again."""

_Label = tuple[str, int]
"""The name of a table, and the number of the task that read some of its rows."""

_FILES_TO_A_TASK = 8
"""Small files are spilled together, so that a range has few pieces to read."""


class _Checked(NamedTuple):
    """A bucket that has been checked.

    Attributes:
        range: Its names and, on one machine, the chunks that may be read again.
        tasks: The tasks that read those chunks' rows.
        findings: Its `Findings`, as bytes.
        sites: How many sites it has.
        rows: How many rows it has of each table.
        span: The first and the last name in those rows. It is empty if there are none.
    """

    range: grouping.Range
    tasks: list[_Label]
    findings: spill.Stored
    sites: int
    rows: Counter[str]
    span: list[str]


def prove(pipeline: beam.Pipeline, problem: StatedProblem, output: str) -> Verdict:
    """Run the job on an empty pipeline. On a cluster, its verdict comes back through `output`.

    Raises:
        InputError: A table or an input cannot be read.
    """
    with _scratch_folder(pipeline, output) as scratch:
        _build(pipeline, problem, scratch)
        run_to_end(pipeline, storage.join(scratch, "progress"))
        status, refutations, bound = json.loads(
            storage.read_bytes(storage.join(scratch, "verdict"))
        )
    if status == _REFUSAL:
        raise InputError(min(refutations))
    return Verdict(status, refutations, bound and Bound(*bound))


def _build(pipeline: beam.Pipeline, problem: StatedProblem, folder: str) -> None:
    """Add the job to a pipeline. It leaves its verdict in `folder`."""
    settings, counts = problem.run_settings, storage.join(folder, "progress")
    scratch, tasks = folder if spill.is_local(pipeline) else None, dict(_tasks(problem))
    sort = in_workers(pipeline, partial(_sort, scratch))
    spilled = pipeline | beam.Create(tasks) | "Sort" >> sort.with_outputs(_COUNT, _REFUSAL)
    spilled[_COUNT] | "CountRows" >> beam.ParDo(
        progress.CountProgressFn(counts, 1, "rows read", lambda n: n[1] if n[0] == INPUT else 0)
    )
    check = in_workers(pipeline, partial(_check, settings, scratch))
    ranges = spilled[None] | "Group" >> grouping.GroupByAgent(scratch)
    checked = ranges | "Check" >> check.with_outputs(_REFUSAL, main="ok")
    checked.ok | "CountAgents" >> beam.ParDo(
        progress.CountProgressFn(counts, 2, "sites checked", lambda bucket: bucket.sites)
    )
    refusals = [spilled[_REFUSAL], checked[_REFUSAL]] | "Refusals" >> beam.Flatten()
    prove = partial(conclude, settings.statement, effort=problem.effort, **problem.whole_tables())
    judge = partial(_conclude, settings, folder, {} if scratch else tasks, prove)
    found = map(beam.pvalue.AsList, (spilled[_COUNT], checked.ok, refusals))
    pipeline | "AtTheEnd" >> beam.Impulse() | "Conclude" >> beam.Map(judge, *found)


def _tasks(problem: StatedProblem) -> Iterator[tuple[_Label, Pickled]]:
    """All that is to be read, as functions that each give some tables."""
    settings, readings = problem.run_settings, list[tuple[str, Callable[[], Any]]]()
    for table in problem.site_tables:
        paths = problem.run.files(table)
        for start in range(0, len(paths), _FILES_TO_A_TASK):
            some = paths[start : start + _FILES_TO_A_TASK]
            readings.append((table, partial(_read_files, table, some, settings.columns[table])))
    if agents := problem.side_files["agents"]:
        readings.append((TERMS, partial(_read_agents, agents, settings.options)))
    if problem.inputs:  # A watcher's folder may be empty.
        described = problem.description()
        read = partial(read_task, [described.reader()])
        readings += [
            (INPUT, partial(read, Pickled(task))) for task in share_out(described.list_files())
        ]
        readings += [(INPUT, partial(iter, [rows])) for rows in described.side_rows]
    for number, (table, reading) in enumerate(readings):
        yield (table, number), Pickled(reading)


def _read_files(table: str, paths: Sequence[str], columns: Sequence[str]) -> Iterator[pa.Table]:
    return (rows for path in paths for rows in read_batches(table, path, columns))


def _read_agents(paths: Sequence[str | InputFile], options: ReadOptions) -> list[pa.Table]:
    return [load_agents(paths, options)]


def _sort(scratch: str | None, task: tuple[_Label, Pickled]) -> Iterator[Any]:
    """Hand a task's rows to the grouping, and count them.

    Tables are not collected across tasks, as the planner's are. The ranges would then depend on
    timing, and so would the work that is counted against the effort.
    """
    label, reading = task
    try:
        for rows in _joined(reading.open()()):
            yield beam.pvalue.TaggedOutput(_COUNT, (label[0], len(rows)))
            yield grouping.sort_and_spill([with_coded_sites(rows)], scratch, label)
    except InputError as error:
        yield beam.pvalue.TaggedOutput(_REFUSAL, str(error))


def _joined(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    pending: list[pa.Table] = []
    for rows in filter(len, tables):
        pending.append(rows)
        if sum(map(len, pending)) >= grouping.SPILL_ROWS:
            yield concat(pending)
            pending = []
    if pending:
        yield concat(pending)


def _check(settings: RunSettings, scratch: str | None, names: grouping.Range) -> Iterator[Any]:
    counts, ends = Counter[str](), []

    def pieces() -> Iterator[tuple[str, pa.Table]]:
        for (table, _), rows in grouping.read_pieces(names):
            counts[table] += len(rows)
            ends.extend(pc.min_max(rows["agent"].unique().cast(TEXT)).as_py().values())
            yield table, rows

    try:
        bucket = Bucket(pieces(), settings)
        findings = condensed(bucket.check(), settings.statement)
    except InputError as error:
        yield beam.pvalue.TaggedOutput(_REFUSAL, str(error))
        return
    stored = spill.store(scratch, lambda file: file.write(findings.to_bytes()))
    chunks = [(label, part) for label, part in names.chunks if label[0] in _SEARCHED]
    tasks, span = sorted({label for label, _ in chunks}), ends and [min(ends), max(ends)]
    # On a cluster the chunks are the rows themselves, which must not all go to one worker.
    names = names._replace(chunks=chunks if scratch else ())
    yield _Checked(names, tasks, stored, len(bucket.sites), counts, span)


def _conclude(
    settings: RunSettings,
    folder: str,
    tasks: Mapping[_Label, Pickled],
    prove: Callable[..., Verdict],
    _: bytes,
    counted: Sequence[tuple[str, int]],
    checked: Sequence[_Checked],
    refusals: Sequence[str],
) -> None:
    """Judge the whole plan. On a cluster, the sites that need another look come from `tasks`."""
    buckets = sorted(checked, key=lambda bucket: bucket.span)

    @cache
    def sorted_again(label: _Label) -> list[grouping.SortedTable]:
        tables = map(with_coded_sites, _joined(tasks[label].open()()))
        return [grouping.sort_and_spill([rows], private, label) for rows in tables]

    def read_again(part: int) -> Sites:
        names = buckets[part].range
        if tasks:
            tables = chain.from_iterable(map(sorted_again, buckets[part].tasks))
            names = grouping.with_chunks(names, tables)
        pieces = ((table, rows) for (table, _), rows in grouping.read_pieces(names))
        return Bucket(pieces, settings).sites

    record: tuple[Any, ...]
    if refusals:
        record = _REFUSAL, list(refusals), None
    elif faults := list(_grouping_faults(counted, buckets)):
        record = Verdict("refuted", [f"mmup's grouping by site is at fault: {faults[0]}"])
    else:
        parts = (Findings.from_bytes(spill.open_stored(b.findings).read()) for b in buckets)
        with tempfile.TemporaryDirectory(prefix="mmup-") as private:
            record = prove(parts, read_again)
    storage.write_bytes(storage.join(folder, "verdict"), json.dumps(record).encode())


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
def _scratch_folder(pipeline: beam.Pipeline, output: str) -> Iterator[str]:
    """A new folder that the launcher and the workers can all reach. It is removed afterwards.

    It is in `temp_location` if that is given. If not, a local job uses the system's temporary
    folder, and any other the `output` folder, which its workers must reach anyway.
    """
    default = tempfile.gettempdir() if spill.is_local(pipeline) else output
    parent = storage.absolute(pipeline.options.view_as(GoogleCloudOptions).temp_location or default)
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
