"""`WritePlan`: the output tables, published as one whole run."""

from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam

from mmup_core.errors import InputError
from mmup_core.problem.terms import Terms
from mmup_pipeline.batch.allocate import PlanPart
from mmup_pipeline.files import storage
from mmup_pipeline.reading.transform import ReadEdges
from mmup_pipeline.runs.staging import Run
from mmup_pipeline.runs.writer import NO_INPUTS, Written, finish, write_share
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
        if keep_runs is not None and keep_runs < 1:
            raise InputError(f"keep_runs must be at least 1, found {keep_runs}")
        self._output, self._source, self._keep_runs = output, source, keep_runs

    def expand(self, parts: beam.PCollection) -> beam.PCollection:
        """`PlanPart`s to the path of the published run."""
        run = self._output if isinstance(self._output, Run) else Run.new(self._output)
        record = NO_INPUTS if self._source is None else self._source._record()
        listing = None if self._source is None else self._source._listing
        written = parts | "Write" >> beam.Map(_write, run)
        if run.attended:
            written | "Count" >> beam.ParDo(CountProgressFn(run.progress, 3, "written", _agents_in))
        results, source = beam.pvalue.AsIter(written), Pickled((record, listing))
        return (
            parts.pipeline
            | "Once" >> beam.Impulse()
            | "Publish" >> beam.FlatMap(_publish, run, results, source, self._keep_runs)
        )


_Settings = tuple[Terms, dict[str, Any]]


def _write(part: PlanPart, run: Run) -> tuple[Written, _Settings | None]:
    """Write one part. The first also hands on the settings, which all parts share."""
    batch = part._batch
    written = write_share(run, batch.number, part._share(), batch.rejected())
    counters.add("agents_written", written.totals.agents)
    settings = part._terms, {"skip_bad_agents": batch.skip_bad_agents}
    return written, settings if batch.number == 0 else None


def _agents_in(result: tuple[Written, _Settings | None]) -> int:
    return result[0].totals.agents


def _publish(
    _: bytes,
    run: Run,
    results: Iterable[tuple[Written, _Settings | None]],
    source: Pickled,
    keep_runs: int | None,
) -> Iterator[str]:
    parts = list(results)
    if not parts:  # The input was refused.
        return
    record, listing = source.open()
    terms, settings = next(settings for _, settings in parts if settings)
    record = {**record, "settings": record["settings"] | settings}
    outcome = finish(run, [written for written, _ in parts], terms, record)
    _check_nothing_is_lost(run, len(parts))
    try:
        if listing is not None and not run.is_published():  # This may be a retry.
            listing.check()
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
