"""From curves to a published run: `AllocateUpgrades`, `WritePlan`, and the job of `mmup plan`.

Each round of the allocation is one combine over all agents. The plan then falls into parts again,
one to a range of agents. They are written in parallel, and one last step publishes them together.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import chain
from operator import attrgetter
from typing import Any, NamedTuple, NoReturn

import apache_beam as beam
import pyarrow as pa
from apache_beam.pvalue import AsIter, AsList

from mmup_core.allocation.allocator import Allocator, PlanBounds, Round, SharedBudget
from mmup_core.allocation.chosen import ChosenLinks
from mmup_core.columnar.threads import map_in_threads, threads_for
from mmup_core.errors import InputError
from mmup_core.output.rows import agent_rows, basis_rows, batch_tables
from mmup_core.output.schemas import with_published_types
from mmup_core.problem.statement import Problem
from mmup_core.spending.allocator import allocator_for
from mmup_pipeline.batch.compute import (
    BatchReport,
    ComputeCurves,
    CurveBatch,
    operation_of,
    side_rows_of,
    upstream,
)
from mmup_pipeline.files import storage
from mmup_pipeline.grouping import are_one_cut
from mmup_pipeline.reading.agents_file import Agents, load_agents, load_regions
from mmup_pipeline.reading.bad_rows import split_notes
from mmup_pipeline.reading.description import InputDescription
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.reading.side_files import Deferred, SideFile
from mmup_pipeline.reading.transform import ReadInput, agents_of
from mmup_pipeline.runs.publishing import Manifest
from mmup_pipeline.runs.staging import Run
from mmup_pipeline.runs.summary import Outcome
from mmup_pipeline.runs.writer import (
    PartTotals,
    StagedFile,
    complete,
    finish,
    write_table,
)
from mmup_pipeline.runtime import coders, progress
from mmup_pipeline.runtime.coders import Pickled
from mmup_pipeline.runtime.job_errors import JobError
from mmup_pipeline.runtime.progress import CountProgressFn
from mmup_pipeline.runtime.workers import Shared, in_workers
from mmup_pipeline.solving import RunPolicy, refuse_bad_input, review

OnRefusal = Callable[[InputError], None]


@dataclass(frozen=True)
class PlanPart:
    """The part of a plan that concerns some of its agents."""

    _batch: CurveBatch
    _allocator: Allocator
    _share: SharedBudget

    def agents(self) -> pa.Table:
        """These agents' rows of the `agents` table."""
        return with_published_types("agents", agent_rows(self._chosen()))

    def basis(self) -> pa.Table:
        """These agents' rows of the `basis` table."""
        return with_published_types("basis", basis_rows(self._chosen()))

    def _chosen(self) -> ChosenLinks:
        return self._allocator.choose(self._batch.curves_with_edges(), self._share)


coders.register(PlanPart, lambda part: [])


def _fail(error: InputError) -> NoReturn:
    raise error


class AllocateUpgrades(beam.PTransform):
    """Shares a budget among the agents that `ComputeCurves` solved.

    Give either `budget` or `spend`. With `spend`, the `ReadEdges` and `ComputeCurves` before this
    transform also read, check and use the column `price`, for this plan alone.

    Each element of the output is a part of the plan, for `WritePlan`. Its methods `agents()` and
    `basis()` give its rows of those tables.

    Args:
        budget: How many upgrades there may be in all.
        objective: `sum` or `max`, of each agent's weight times its penalty.
        penalty: `linear`, `power:Q`, `exp:B`, `over:T` or `piecewise:X=Y,...`.
        min_upgrades: The least for each agent.
        max_upgrades: The most for each agent.
        spend: A budget in money.
        max_spend: With `spend`, the most for each agent.
        effort: With `spend`, search so many times as long for the proof. It counts work, not time.
        payback: Buy only what pays for itself within so long. `spend` is then an optional ceiling.
        target: With a budget or a spend of `"least"`, the objective to reach, or a cut as `"5%"`.
        agents: The agents file, or a table like it, with values for single agents. By default it is
            the one that `ReadEdges` was given, if any.
        regions: The regions file, or a table like it, with limits for groups of agents. By default
            it is the one that `ReadEdges` was given, which is where `mmup verify` needs it to be.
        on_refusal: Called on a worker with the `InputError`, where the input is bad or the bounds
            cannot be met. The output is then empty. By default it raises, and the pipeline fails.
    """

    def __init__(
        self,
        budget: int | str | None = None,
        *,
        objective: str = "sum",
        penalty: str = "linear",
        min_upgrades: int = 0,
        max_upgrades: int | None = None,
        spend: float | str | None = None,
        max_spend: float | None = None,
        effort: float = 1,
        payback: float | None = None,
        target: float | str | None = None,
        agents: Agents = None,
        regions: SideFile = None,
        on_refusal: OnRefusal = _fail,
    ) -> None:
        super().__init__()
        self._problem = Problem.from_keywords(locals())
        options = ReadOptions().beside(regions).under(self._problem)
        self._agents, self._agents_given = (
            Deferred(partial(load_agents, agents, options), agents),
            agents,
        )
        self._regions = Deferred(partial(load_regions, regions, options), regions)
        self._on_refusal = on_refusal

    def expand(self, batches: beam.PCollection) -> beam.PCollection:
        """`CurveBatch`es to `PlanPart`s."""
        problem = self._problem_of(batches)
        for read, _ in upstream(batches, ReadInput):
            read.requests.add(problem)
        for compute, _ in upstream(batches, ComputeCurves):
            compute.requests.add(problem)
        allocator, pipeline = allocator_for(problem), batches.pipeline
        batches |= "Select" >> beam.Filter(CurveBatch.serves, problem.budget_columns)
        if allocator.needs_bounding:
            batches |= "Bound" >> in_workers(pipeline, partial(_bound, allocator))
        reports, decided = batches | "Reports" >> beam.Map(attrgetter("report")), None
        for stage in allocator.rounds():
            before = [None] if decided is None else AsList(decided)
            offer = in_workers(pipeline, partial(_offer, stage), before).with_output_types(Offer)
            merge = beam.CombineGlobally(MergeOffersFn(Shared(stage, pipeline))).without_defaults()
            conclude = partial(_conclude, stage, self._on_refusal)
            unchecked = AsList(reports) if decided is None else []
            decided = (
                batches
                | stage.name >> offer
                | f"Merge{stage.name}" >> merge
                | f"Conclude{stage.name}" >> in_workers(pipeline, conclude, before, unchecked)
            )
        share = beam.FlatMap(_part, AsList(decided), Shared(allocator, pipeline))
        return batches | "Share" >> share

    def _problem_of(self, batches: beam.PCollection) -> Problem:
        """The problem, with the side files that the transforms before these batches were given."""
        readers = [read for read, _ in upstream(batches, ReadInput)]
        given = self._regions.value, *(read.description.value.regions for read in readers)
        problem = replace(self._problem, regions=next((t for t in given if t is not None), None))
        tables: list[pa.Table] = []
        if self._agents_given is None:
            for agents in (agents_of(read, problem) for read in readers):
                tables += [agents] * (agents not in tables)
        elif problem.regions is not None and self._regions.value is None:
            tables = [load_agents(self._agents_given, ReadOptions().under(problem))]
        else:
            tables = [self._agents.value]
        computes = upstream(batches, ComputeCurves)
        if len(operations := {operation_of(*compute) for compute in computes}) > 1:
            raise InputError(
                "the curves of one plan need the same in_service, switchable and asset"
            )
        return problem.with_side_files(
            [n for n in ("locks", "sources") if any(side_rows_of(*step, n) for step in computes)],
            agents=pa.concat_tables(tables) if tables else None,
            operation=operations.pop() if operations else problem.operation,
        )


@dataclass(frozen=True)
class Offer:
    """An offer of any round, in a type for which Beam does not pickle it to learn its size."""

    value: Any


coders.register(Offer, lambda offer: [])


class MergeOffersFn(beam.CombineFn):
    """Merges the offers of one round. Its state does not grow with the inventory."""

    def __init__(self, stage: Shared[Round]) -> None:
        self._stage = stage

    def create_accumulator(self) -> list[Any]:
        return []

    def add_input(self, accumulator: list[Any], element: Offer) -> list[Any]:
        return self._stage.value.accumulate(accumulator, element.value)

    def merge_accumulators(self, accumulators: Iterable[list[Any]]) -> list[Any]:
        return reduce(self._stage.value.accumulate, chain.from_iterable(accumulators), [])

    def compact(self, accumulator: list[Any]) -> list[Any]:
        return [self._stage.value.merge(accumulator)]

    def extract_output(self, accumulator: list[Any]) -> Offer:
        return Offer(self._stage.value.merge(accumulator))


def _bound(allocator: Allocator, batch: CurveBatch) -> Iterator[CurveBatch]:
    yield batch.with_curves(allocator.bound(batch.curves_with_edges()))


def _offer(stage: Round, batch: CurveBatch, concluded: list[Any]) -> Iterator[Offer]:
    """`concluded` has the result of the round before, or nothing if the input was refused."""
    for before in concluded:
        if stage.needs_links and stage.needs_links(before):
            # Its columns are views of the batch's, which would all stay in memory.
            yield Offer(deepcopy(stage.offer(before, batch.curves_with_edges())))
        else:
            yield Offer(stage.offer(before, batch.curves()))


def _conclude(
    stage: Round,
    on_refusal: OnRefusal,
    offer: Offer,
    concluded: list[Any],
    unchecked: list[BatchReport],
) -> list[object]:
    """The round's result, or an empty list. Flink fails on a `None` in a side input.

    The first round is given every batch's report, and refuses the input if any has a fault.
    """
    try:
        if unchecked:
            is_empty = not any(len(report.names) for report in unchecked)
            sites = partial(map, attrgetter("names"), unchecked)
            refuse_bad_input([report.bad_rows for report in unchecked], sites, is_empty)
            if is_empty:  # An empty plan would hide the last one.
                raise InputError("the input has no rows")
        return [stage.conclude(before, offer.value) for before in concluded]
    except InputError as error:
        on_refusal(error)
        return []


def _part(batch: CurveBatch, decided: list[Any], allocator: Any) -> Iterator[PlanPart]:
    for whole in decided:
        yield PlanPart(batch, allocator.value, whole.restricted_to(batch.report.names))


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
        keep_input: Keep a copy of the files of `source` in the run, with its side files.
        max_shrink: A percentage, such as `"10%"`. It is bad input if the sites, the links or their
            total cost are more than that below the latest run's.
    """

    def __init__(
        self,
        output: storage.Location | Run,
        *,
        source: ReadInput | None = None,
        keep_runs: int | None = None,
        strict: bool = False,
        accept: Collection[str] = (),
        keep_input: bool = False,
        max_shrink: str | None = None,
    ) -> None:
        super().__init__()
        if keep_input and source is None:
            raise InputError("keep_input needs source, the ReadEdges whose files are to be kept")
        self._output, self._source = output, source
        self.policy = RunPolicy.among(locals())

    def expand(self, parts: beam.PCollection) -> beam.PCollection:
        """`PlanPart`s to the path of the published run."""
        run = self._output if isinstance(self._output, Run) else Run.new(self._output)
        if len(found := upstream(parts, AllocateUpgrades)) != 1:
            raise InputError(
                f"WritePlan takes the parts of one AllocateUpgrades, not of {len(found)}"
            )
        ((allocate, batches),) = found
        skips = any(compute.skip_bad_agents for compute, _ in upstream(batches, ComputeCurves))
        source = self._source and (self._source.description.value, self._source.files)
        keeps = self.policy.keep_input or bool(source and source[0].table)
        request = _Request(
            allocate._problem_of(batches),
            replace(self.policy, skip_bad_agents=skips, keep_input=keeps),
            Pickled(source),
        )
        written = parts | "Write" >> in_workers(parts.pipeline, partial(_write, run))
        if run.attended:
            count = CountProgressFn(run.progress, 3, "written", attrgetter("totals.totals.agents"))
            written | "Count" >> beam.ParDo(count)
        publish = beam.FlatMap(_publish, run, AsIter(written), Shared(request, parts.pipeline))
        return parts.pipeline | "Once" >> beam.Impulse() | "Publish" >> publish


class _Request(NamedTuple):
    """What the transforms were asked for. `source` is the input's description and its files."""

    problem: Problem
    policy: RunPolicy
    source: Pickled


class _WrittenPart(NamedTuple):
    report: BatchReport
    totals: PartTotals
    files: list[StagedFile]
    proof: PlanBounds | None


def _write(run: Run, part: PlanPart) -> Iterator[_WrittenPart]:
    """Stage the tables of some agents, but for `plan`, whose ranks need all of them."""
    report, chosen, number = part._batch.report, part._chosen(), part._batch.range.number
    rejected, _ = split_notes(report.read_findings()[0])
    files = [write_table(run, "rejected", number, rejected)] if len(rejected) else []
    tables, threads = batch_tables(chosen.problem), threads_for(len(chosen.curves.edges))
    files += map_in_threads(
        lambda name: write_table(run, name, number, tables[name](chosen)), list(tables), threads
    )
    progress.count("agents_written", len(report.names))
    yield _WrittenPart(report, PartTotals.of(chosen, rejected), files, part._share.proof)


def _publish(_: bytes, run: Run, written: Iterable[_WrittenPart], request: Any) -> Iterator[str]:
    """Publish the files that these parts name, and none that another attempt has left."""
    if not (parts := list(written)):  # The input was refused.
        return
    try:
        files, outcome = ({}, None) if run.is_published() else _finish(run, parts, *request.value)
    except InputError as error:
        if not run.attended:
            raise
        run.refuse(error)
        return
    run.publish(files, outcome, request.value.policy.keep_runs)
    yield run.path


def _finish(
    run: Run, parts: Sequence[_WrittenPart], problem: Problem, policy: RunPolicy, source: Pickled
) -> tuple[Manifest, Outcome]:
    reports, totals = [part.report for part in parts], [part.totals for part in parts]
    if not are_one_cut([report.range for report in reports]):
        raise JobError("WritePlan was not given every part of the plan exactly once")
    description, listed = source.open() or (None, ())
    record = description and description.record(listed)
    findings = (report.read_findings() for report in reports if report.findings)
    sites, links = [report.names for report in reports], sum(part.totals.edges for part in totals)
    reviewed = review(findings, sites, links, problem, record, policy)
    tables, outcome = finish(run, totals, problem, policy, record, reviewed, parts[0].proof)
    tables += [file for part in parts for file in part.files]
    files, outcome = complete(run, tables, outcome, totals, policy)
    if description:
        description.check_unchanged(listed)
    progress.count("upgrades_planned", outcome["summary"]["upgrades"])
    return files, outcome


def build(
    pipeline: beam.Pipeline,
    described: InputDescription,
    problem: Problem,
    policy: RunPolicy,
    run: Run,
) -> None:
    """Add the whole job to a pipeline. A launcher waits for `run`, and shows its progress."""
    read = ReadInput(Deferred(lambda: described))
    write = WritePlan(run, source=read)
    write.policy = policy

    rows = pipeline | "ReadEdges" >> read  # Arrow tables of checked rows, in no order
    curves = rows | ComputeCurves(skip_bad_agents=policy.skip_bad_agents, scratch=run.scratch)
    curves | AllocateUpgrades(**problem.keywords(), on_refusal=run.refuse) | write

    rows | "CountRows" >> beam.ParDo(CountProgressFn(run.progress, 1, "rows read", len))
    solved = CountProgressFn(run.progress, 2, "sites solved", attrgetter("agents"))
    curves | "CountAgents" >> beam.ParDo(solved)
