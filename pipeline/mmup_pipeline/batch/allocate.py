"""`AllocateUpgrades`: each round of the allocation is one combine over all agents."""

from collections.abc import Callable, Iterable, Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import chain
from typing import Any, NoReturn

import apache_beam as beam
import pyarrow as pa
from apache_beam.pvalue import AsList

from mmup_core.allocation.allocator import Allocator, PlanBounds, Round
from mmup_core.allocation.chosen import ChosenLinks
from mmup_core.curves.table import Curves
from mmup_core.errors import InputError
from mmup_core.output.rows import agent_rows, basis_rows
from mmup_core.output.schemas import with_published_types
from mmup_core.problem.statement import Problem
from mmup_core.spending.allocator import allocator_for
from mmup_pipeline.batch.compute import ComputeCurves, CurveBatch, compute_frontiers, locks_of
from mmup_pipeline.batch.upstream import upstream
from mmup_pipeline.reading.agents_file import Agents, load_agents
from mmup_pipeline.reading.bad_rows import ALL_SKIPPED, Faults
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.reading.side_files import Deferred
from mmup_pipeline.reading.transform import ReadEdges, input_of, read_prices
from mmup_pipeline.runtime import coders
from mmup_pipeline.runtime.workers import Shared, in_workers
from mmup_pipeline.solving.long_waits import warn_of_slow_bounds

OnRefusal = Callable[[InputError], None]


@dataclass(frozen=True)
class PlanPart:
    """The part of a plan that concerns some of its agents."""

    _batch: CurveBatch
    _choose: Callable[[Curves], ChosenLinks]
    _proof: PlanBounds | None

    def agents(self) -> pa.Table:
        """These agents' rows of the `agents` table."""
        return with_published_types("agents", agent_rows(open_part(self)[1]))

    def basis(self) -> pa.Table:
        """These agents' rows of the `basis` table."""
        return with_published_types("basis", basis_rows(open_part(self)[1]))


coders.register(PlanPart, lambda part: [])  # Its rows are in the scratch folder.


def open_part(part: PlanPart) -> tuple[CurveBatch, ChosenLinks, PlanBounds | None]:
    """A part's batch; its chosen links, for which its rows are gathered again; and any proof."""
    return part._batch, part._choose(part._batch.curves_with_edges()), part._proof


def _fail(error: InputError) -> NoReturn:
    raise error


class AllocateUpgrades(beam.PTransform):
    """Shares a budget among the agents that `ComputeCurves` solved.

    Give either `budget` or `spend`. With `spend`, the `ReadEdges` and `ComputeCurves` before this
    transform also read, check and use the column `price`.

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
        agents: The agents file, or a table like it, with values for single agents. By default it is
            the one that `ReadEdges` was given, if any.
        on_refusal: Called on a worker with the `InputError`, where the input is bad or the bounds
            cannot be met. The output is then empty. By default it raises, and the pipeline fails.
    """

    def __init__(
        self,
        budget: int | None = None,
        *,
        objective: str = "sum",
        penalty: str = "linear",
        min_upgrades: int = 0,
        max_upgrades: int | None = None,
        spend: float | None = None,
        max_spend: float | None = None,
        effort: float = 1,
        agents: Agents = None,
        on_refusal: OnRefusal = _fail,
    ) -> None:
        super().__init__()
        self._terms = Problem.from_keywords(locals())
        load = partial(load_agents, agents, ReadOptions(is_priced=self._terms.is_priced))
        self._agents = None if agents is None else Deferred(load, agents)
        self._on_refusal = on_refusal

    def expand(self, batches: beam.PCollection) -> beam.PCollection:
        """`CurveBatch`es to `PlanPart`s."""
        if self._terms.is_priced:
            for read, _ in upstream(batches, ReadEdges):
                read_prices(read)
            for compute, _ in upstream(batches, ComputeCurves):
                compute_frontiers(compute)
        allocator, pipeline = allocator_for(terms_of(self, batches)), batches.pipeline
        if allocator.needs_bounding:
            batches |= "Bound" >> in_workers(pipeline, partial(_bound, allocator))
        decided = None
        for stage in allocator.rounds():
            before = [None] if decided is None else AsList(decided)
            offer = in_workers(pipeline, partial(_offer, stage), before).with_output_types(Offer)
            merge = beam.CombineGlobally(MergeOffersFn(Shared(stage, pipeline))).without_defaults()
            conclude = partial(_conclude, stage, self._on_refusal)
            unchecked = AsList(batches) if decided is None else []
            decided = (
                batches
                | stage.name >> offer
                | f"Merge{stage.name}" >> merge
                | f"Conclude{stage.name}" >> in_workers(pipeline, conclude, before, unchecked)
            )
        share = beam.FlatMap(_part, AsList(decided), Shared(allocator, pipeline))
        return batches | "Share" >> share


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


def terms_of(allocate: AllocateUpgrades, batches: beam.PCollection) -> Problem:
    """The terms on which a transform allocates these batches."""
    has_locks = any(locks_of(*compute) for compute in upstream(batches, ComputeCurves))
    terms = replace(allocate._terms, has_locks=has_locks)
    if allocate._agents:
        return replace(terms, agents=allocate._agents.value)
    tables: list[pa.Table] = []
    for read, _ in upstream(batches, ReadEdges):
        if (agents := input_of(read)[0].agents) not in tables:
            tables.append(agents)
    return replace(terms, agents=pa.concat_tables(tables) if tables else None)


def _bound(allocator: Allocator, batch: CurveBatch) -> Iterator[CurveBatch]:
    warn_of_slow_bounds(curves := batch.curves_with_edges(), allocator.problem)
    yield batch.with_agents(allocator.bound(curves).agents)


def _offer(stage: Round, batch: CurveBatch, concluded: list[Any]) -> Iterator[Offer]:
    """`concluded` has the result of the round before, or nothing if the input was refused."""
    for before in concluded:
        if stage.needs_links and stage.needs_links(before):
            # Its names are views of the scratch files, which would all stay mapped in memory.
            yield Offer(deepcopy(stage.offer(before, batch.curves_with_edges())))
        else:
            yield Offer(stage.offer(before, batch.curves()))


def _conclude(
    stage: Round,
    on_refusal: OnRefusal,
    offer: Offer,
    concluded: list[Any],
    unchecked: list[CurveBatch],
) -> list[object]:
    """The round's result, or an empty list. Flink fails on a `None` in a side input."""
    try:
        if unchecked:
            faults = Faults.merge(batch.faults for batch in unchecked)
            faults.check(sites=lambda: [batch.names() for batch in unchecked])
            if not any(batch.agents for batch in unchecked):  # An empty plan would hide the last.
                Faults.merge(batch.skipped for batch in unchecked).check(ALL_SKIPPED)
                raise InputError("the input has no rows")
        return [stage.conclude(before, offer.value) for before in concluded]
    except InputError as error:
        on_refusal(error)
        return []


def _part(batch: CurveBatch, decided: list[Any], allocator: Any) -> Iterator[PlanPart]:
    for whole in decided:
        share = whole.restricted_to(batch.names())
        yield PlanPart(batch, partial(allocator.value.choose, decided=share), share.proof)
