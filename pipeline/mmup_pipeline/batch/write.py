"""`WritePlan`: the output tables, published as one whole run."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import partial

import apache_beam as beam
import pyarrow as pa

from mmup_core.doubts.table import NO_DOUBTS
from mmup_core.errors import InputError
from mmup_core.output.schemas import SCHEMAS
from mmup_pipeline.batch.allocate import AllocateUpgrades, PlanPart, open_part, terms_of
from mmup_pipeline.batch.compute import ComputeCurves, CurveBatch, skips_bad_agents
from mmup_pipeline.batch.upstream import upstream
from mmup_pipeline.files import storage
from mmup_pipeline.planning.review import Review, Strictness, review
from mmup_pipeline.reading.bad_rows import split_notes
from mmup_pipeline.reading.description import InputRecord
from mmup_pipeline.reading.transform import ReadEdges, input_of
from mmup_pipeline.runs.staging import Run, checked_keep_runs
from mmup_pipeline.runs.summary import PlanRequest
from mmup_pipeline.runs.writer import WrittenPart, finish, write_part
from mmup_pipeline.runtime import counters
from mmup_pipeline.runtime.coders import Pickled
from mmup_pipeline.runtime.job_errors import JobError
from mmup_pipeline.runtime.progress import CountProgressFn


class WritePlan(beam.PTransform):
    """Writes a plan as a new run in an output folder. Its one output is the run's path.

    The parts are written in parallel, outside `runs/`, and then appear there together.

    Args:
        output: The output folder.
        source: The `ReadEdges` that the plan came from, for the summary to name its files.
            `mmup verify` needs that, and needs the rows to be as those files have them.
        keep_runs: Delete all but the newest so many runs. By default none is deleted.
        strict: Publish nothing if there is any warning about the input: it is bad input.
        accept: The kinds of warning, such as `islands`, that `strict` lets pass.
    """

    def __init__(
        self,
        output: storage.Location | Run,
        *,
        source: ReadEdges | None = None,
        keep_runs: int | None = None,
        strict: bool = False,
        accept: Collection[str] = (),
    ) -> None:
        super().__init__()
        self._output, self._source = output, source
        self._keep_runs = checked_keep_runs(keep_runs)
        self._strictness = Strictness(strict, accept)

    def expand(self, parts: beam.PCollection) -> beam.PCollection:
        """`PlanPart`s to the path of the published run."""
        run = self._output if isinstance(self._output, Run) else Run.new(self._output)
        written = parts | "Write" >> beam.Map(_write, run)
        if run.attended:
            written | "Count" >> beam.ParDo(CountProgressFn(run.progress, 3, "written", _agents_in))
        source = Pickled(None if self._source is None else input_of(self._source))
        publish = beam.FlatMap(
            _publish,
            run,
            beam.pvalue.AsIter(written),
            _request(parts, self._strictness),
            source,
            self._keep_runs,
        )
        return parts.pipeline | "Once" >> beam.Impulse() | "Publish" >> publish


def _request(parts: beam.PCollection, strictness: Strictness) -> PlanRequest:
    """What the earlier transforms were asked for."""
    found = upstream(parts, AllocateUpgrades)
    if len(found) != 1:
        raise InputError(f"WritePlan takes the parts of one AllocateUpgrades, not of {len(found)}")
    ((allocate, batches),) = found
    skips = any(skips_bad_agents(compute) for compute, _ in upstream(batches, ComputeCurves))
    return PlanRequest(terms_of(allocate, batches), skips, strictness)


def _write(part: PlanPart, run: Run) -> tuple[WrittenPart, CurveBatch]:
    batch, chosen = open_part(part)
    rejected, _ = split_notes(batch.findings()[0])
    written = write_part(run, batch.number, chosen, rejected)
    counters.add("agents_written", written.totals.agents)
    return written, batch


def _agents_in(result: tuple[WrittenPart, CurveBatch]) -> int:
    return result[1].agents


def _publish(
    _: bytes,
    run: Run,
    results: Iterable[tuple[WrittenPart, CurveBatch]],
    request: PlanRequest,
    source: Pickled,
    keep_runs: int | None,
) -> Iterator[str]:
    if not (pairs := list(results)):  # The input was refused.
        return
    parts, batches = zip(*pairs, strict=True)
    description, files = source.open() or (None, ())
    record = description and description.record(files)
    try:
        outcome = finish(run, parts, request, record, _review(batches, request, record))
        _check_nothing_is_lost(run, len(parts))
        if description and not run.is_published():  # This may be a retry.
            description.check_unchanged(files)
    except InputError as error:
        if not run.attended:
            raise
        run.refuse(error)
        return
    counters.add("upgrades_planned", outcome["summary"]["upgrades"])
    run.publish(outcome, keep_runs)
    yield run.path


def _review(
    batches: Sequence[CurveBatch], request: PlanRequest, source: InputRecord | None
) -> Review:
    doubts, notes, skipped = [NO_DOUBTS], [SCHEMAS["rejected"].empty_table()], []
    for marked, own in (batch.findings() for batch in batches if batch.has_findings):
        rejected, noted = split_notes(marked)
        doubts.append(own)
        notes.append(noted)
        skipped.append(rejected["agent"].unique())
    return review(
        pa.concat_tables(doubts),
        pa.concat_tables(notes),
        pa.chunked_array(skipped, pa.string()),
        partial(map, CurveBatch.names, batches),
        request.terms.agents,
        source,
        request.strictness,
    )


def _check_nothing_is_lost(run: Run, parts: int) -> None:
    """Workers can outlive their launcher, and then go on in a staging folder that was cleared."""
    # An earlier attempt at publishing may have moved some of the files, or all.
    folders = (storage.join(folder, "agents") for folder in (run.staged, run.path))
    if len({name for folder in folders for name in storage.files_below(folder)}) < parts:
        raise JobError(f"files of run {run.id} were removed before it could be published")
