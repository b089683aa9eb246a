"""`WritePlan`: the output tables, published as one whole run."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import apache_beam as beam

from mmup_core.allocation.allocator import PlanBounds
from mmup_core.errors import InputError
from mmup_pipeline.batch.allocate import AllocateUpgrades, PlanPart, open_part, terms_of
from mmup_pipeline.batch.compute import ComputeCurves, CurveBatch, skips_bad_agents
from mmup_pipeline.batch.group import are_one_cut
from mmup_pipeline.batch.upstream import upstream
from mmup_pipeline.files import storage
from mmup_pipeline.reading.bad_rows import NO_REJECTED, split_notes
from mmup_pipeline.reading.description import InputRecord
from mmup_pipeline.reading.transform import ReadEdges, input_of
from mmup_pipeline.runs.publishing.base import Manifest
from mmup_pipeline.runs.staging import Run, checked_keep_runs
from mmup_pipeline.runs.summary import Outcome, PlanRequest
from mmup_pipeline.runs.writer import (
    PartTotals,
    StagedFile,
    check_row_counts,
    finish,
    write_part,
    write_summary,
)
from mmup_pipeline.runtime import progress
from mmup_pipeline.runtime.coders import Pickled
from mmup_pipeline.runtime.job_errors import JobError
from mmup_pipeline.runtime.progress import CountProgressFn
from mmup_pipeline.runtime.workers import Shared, in_workers
from mmup_pipeline.solving.review import Review, Strictness, review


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
        self._notes: tuple[str, ...] = ()

    def expand(self, parts: beam.PCollection) -> beam.PCollection:
        """`PlanPart`s to the path of the published run."""
        run = self._output if isinstance(self._output, Run) else Run.new(self._output)
        written = parts | "Write" >> in_workers(parts.pipeline, partial(_write, run))
        if run.attended:
            written | "Count" >> beam.ParDo(CountProgressFn(run.progress, 3, "written", _agents_in))
        source = Pickled(None if self._source is None else input_of(self._source))
        publish = beam.FlatMap(
            _publish,
            run,
            beam.pvalue.AsIter(written),
            Shared((_request(parts, self), source), parts.pipeline),
            self._keep_runs,
        )
        return parts.pipeline | "Once" >> beam.Impulse() | "Publish" >> publish


def add_notes(write: WritePlan, notes: Sequence[str]) -> None:
    """Have a transform record these notes about the command line in its run."""
    write._notes = tuple(notes)


def _request(parts: beam.PCollection, write: WritePlan) -> PlanRequest:
    """What this transform and the earlier ones were asked for."""
    found = upstream(parts, AllocateUpgrades)
    if len(found) != 1:
        raise InputError(f"WritePlan takes the parts of one AllocateUpgrades, not of {len(found)}")
    ((allocate, batches),) = found
    skips = any(skips_bad_agents(compute) for compute, _ in upstream(batches, ComputeCurves))
    return PlanRequest(terms_of(allocate, batches), skips, write._strictness, write._notes)


class _WrittenPart(NamedTuple):
    batch: CurveBatch
    totals: PartTotals
    files: list[StagedFile]
    proof: PlanBounds | None


def _write(run: Run, part: PlanPart) -> Iterator[_WrittenPart]:
    batch, chosen, proof = open_part(part)
    rejected = split_notes(batch.findings()[0])[0] if batch.has_findings else NO_REJECTED
    files = write_part(run, batch.number, chosen, rejected)
    progress.count("agents_written", batch.agents)
    yield _WrittenPart(batch, PartTotals.of(chosen, rejected), files, proof)


def _agents_in(part: _WrittenPart) -> int:
    return part.batch.agents


def _publish(
    _: bytes,
    run: Run,
    written: Iterable[_WrittenPart],
    asked: Any,
    keep_runs: int | None,
) -> Iterator[str]:
    """Publish the files that these parts name, and none that another attempt has left."""
    if not (parts := list(written)):  # The input was refused.
        return
    try:
        files, outcome = ({}, None) if run.is_published() else _finish(run, parts, *asked.value)
    except InputError as error:
        if not run.attended:
            raise
        run.refuse(error)
        return
    run.publish(files, outcome, keep_runs)
    yield run.path


def _finish(
    run: Run, parts: Sequence[_WrittenPart], request: PlanRequest, source: Pickled
) -> tuple[Manifest, Outcome]:
    batches, totals = [part.batch for part in parts], [part.totals for part in parts]
    if not are_one_cut([batch.range for batch in batches]):
        raise JobError("WritePlan was not given every part of the plan exactly once")
    description, listed = source.open() or (None, ())
    record = description and description.record(listed)
    reviewed = _review(batches, request, record)
    tables, outcome = finish(run, totals, request, record, reviewed, parts[0].proof)
    tables += [file for part in parts for file in part.files]
    files, outcome = write_summary(run, tables, outcome)
    check_row_counts(run, files, totals)
    if description:
        description.check_unchanged(listed)
    progress.count("upgrades_planned", outcome["summary"]["upgrades"])
    return files, outcome


def _review(
    batches: Sequence[CurveBatch], request: PlanRequest, source: InputRecord | None
) -> Review:
    return review(
        (batch.findings() for batch in batches if batch.has_findings),
        map(CurveBatch.names, batches),
        request.terms.agents,
        source,
        request.strictness,
    )
