"""`WritePlan`: the output tables, published as one whole run."""

from collections.abc import Iterable, Iterator

import apache_beam as beam

from mmup_core.errors import InputError
from mmup_pipeline.batch.allocate import AllocateUpgrades, PlanPart, open_part, terms_of
from mmup_pipeline.batch.compute import ComputeCurves, skips_bad_agents
from mmup_pipeline.batch.upstream import upstream
from mmup_pipeline.files import storage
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
    """

    def __init__(
        self,
        output: storage.Location | Run,
        *,
        source: ReadEdges | None = None,
        keep_runs: int | None = None,
    ) -> None:
        super().__init__()
        self._output, self._source = output, source
        self._keep_runs = checked_keep_runs(keep_runs)

    def expand(self, parts: beam.PCollection) -> beam.PCollection:
        """`PlanPart`s to the path of the published run."""
        run = self._output if isinstance(self._output, Run) else Run.new(self._output)
        written = parts | "Write" >> beam.Map(_write, run)
        if run.attended:
            written | "Count" >> beam.ParDo(CountProgressFn(run.progress, 3, "written", _agents_in))
        source = Pickled(None if self._source is None else input_of(self._source))
        publish = beam.FlatMap(
            _publish, run, beam.pvalue.AsIter(written), _request(parts), source, self._keep_runs
        )
        return parts.pipeline | "Once" >> beam.Impulse() | "Publish" >> publish


def _request(parts: beam.PCollection) -> PlanRequest:
    """What the earlier transforms were asked for."""
    found = upstream(parts, AllocateUpgrades)
    if len(found) != 1:
        raise InputError(f"WritePlan takes the parts of one AllocateUpgrades, not of {len(found)}")
    ((allocate, batches),) = found
    skips = any(skips_bad_agents(compute) for compute, _ in upstream(batches, ComputeCurves))
    return PlanRequest(terms_of(allocate, batches), skips)


def _write(part: PlanPart, run: Run) -> WrittenPart:
    batch, chosen = open_part(part)
    written = write_part(run, batch.number, chosen, batch.rejected())
    counters.add("agents_written", written.totals.agents)
    return written


def _agents_in(written: WrittenPart) -> int:
    return written.totals.agents


def _publish(
    _: bytes,
    run: Run,
    written: Iterable[WrittenPart],
    request: PlanRequest,
    source: Pickled,
    keep_runs: int | None,
) -> Iterator[str]:
    parts = list(written)
    if not parts:  # The input was refused.
        return
    description, files = source.open() or (None, ())
    outcome = finish(run, parts, request, description and description.record(files))
    _check_nothing_is_lost(run, len(parts))
    try:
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


def _check_nothing_is_lost(run: Run, parts: int) -> None:
    """Workers can outlive their launcher, and then go on in a staging folder that was cleared."""
    # An earlier attempt at publishing may have moved some of the files, or all.
    folders = (storage.join(folder, "agents") for folder in (run.staged, run.path))
    if len({name for folder in folders for name in storage.files_below(folder)}) < parts:
        raise JobError(f"files of run {run.id} were removed before it could be published")
