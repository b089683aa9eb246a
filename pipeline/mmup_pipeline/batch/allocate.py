"""`AllocateUpgrades`: one combine shares the budget among all agents."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import chain
from typing import NoReturn

import apache_beam as beam
import pyarrow as pa

from mmup_core.allocation.allocator import Allocator
from mmup_core.allocation.chosen import ChosenLinks
from mmup_core.allocation.top_k import Allocation, TopSteps
from mmup_core.errors import InputError
from mmup_core.output.rows import agent_rows, basis_rows
from mmup_core.output.schemas import with_published_types
from mmup_core.problem.terms import Terms
from mmup_pipeline.batch.compute import CurveBatch
from mmup_pipeline.batch.upstream import upstream
from mmup_pipeline.reading.agents_file import Agents, WithAgents, load_agents
from mmup_pipeline.reading.bad_rows import ALL_SKIPPED, Faults
from mmup_pipeline.reading.transform import ReadEdges, input_of
from mmup_pipeline.runtime import coders

coders.register(TopSteps, lambda offer: [offer.steps])


@dataclass(frozen=True)
class PlanPart:
    """The part of a plan that concerns some of its agents."""

    _batch: CurveBatch
    _allocator: Allocator
    _allocation: Allocation

    def agents(self) -> pa.Table:
        """These agents' rows of the `agents` table."""
        return with_published_types("agents", agent_rows(open_part(self)[1]))

    def basis(self) -> pa.Table:
        """These agents' rows of the `basis` table."""
        return with_published_types("basis", basis_rows(open_part(self)[1]))


def open_part(part: PlanPart) -> tuple[CurveBatch, ChosenLinks]:
    """A part's batch, and its chosen links, for which its rows are gathered again."""
    batch = part._batch
    return batch, part._allocator.choose(batch.curves_with_edges(), part._allocation)


def _fail(error: InputError) -> NoReturn:
    raise error


class AllocateUpgrades(beam.PTransform):
    """Shares a budget of upgrades optimally among the agents that `ComputeCurves` solved.

    Each element of the output is a part of the plan, for `WritePlan`. Its methods `agents()` and
    `basis()` give its rows of those tables.

    Args:
        budget: How many upgrades there may be in all.
        objective: `sum` or `max`, of each agent's weight times its penalty.
        penalty: `linear`, `power:Q`, `exp:B`, `over:T` or `piecewise:X=Y,...`.
        min_upgrades: The least for each agent.
        max_upgrades: The most for each agent.
        agents: The agents file, or a table like it, with values for single agents. By default it is
            the one that `ReadEdges` was given, if any.
        on_refusal: Called on a worker with the `InputError`, where the input is bad or the bounds
            cannot be met. The output is then empty. By default it raises, and the pipeline fails.
    """

    def __init__(
        self,
        budget: int,
        *,
        objective: str = "sum",
        penalty: str = "linear",
        min_upgrades: int = 0,
        max_upgrades: int | None = None,
        agents: Agents = None,
        on_refusal: Callable[[InputError], None] = _fail,
    ) -> None:
        super().__init__()
        self._terms = Terms(budget, objective, penalty, min_upgrades, max_upgrades)
        self._agents = None if agents is None else WithAgents(agents, partial(load_agents, agents))
        self._on_refusal = on_refusal

    def expand(self, batches: beam.PCollection) -> beam.PCollection:
        """`CurveBatch`es to `PlanPart`s."""
        allocator = Allocator(terms_of(self, batches))
        allocation = (
            batches
            | "Steps" >> beam.Map(_offer, allocator)
            | "Merge" >> beam.CombineGlobally(MergeOffersFn(allocator)).without_defaults()
            | "Decide"
            >> beam.FlatMap(_decide, beam.pvalue.AsList(batches), allocator, self._on_refusal)
        )
        return batches | "Share" >> beam.FlatMap(_part, beam.pvalue.AsList(allocation), allocator)


def terms_of(allocate: AllocateUpgrades, batches: beam.PCollection) -> Terms:
    """The terms on which a transform allocates these batches."""
    if allocate._agents:
        return replace(allocate._terms, agents=allocate._agents.value)
    tables: list[pa.Table] = []
    for read, _ in upstream(batches, ReadEdges):
        if (agents := input_of(read)[0].agents) not in tables:
            tables.append(agents)
    return replace(allocate._terms, agents=pa.concat_tables(tables) if tables else None)


class MergeOffersFn(beam.CombineFn):
    """Keeps the best steps. `mmup_core.allocation.top_k` says why that is associative."""

    def __init__(self, allocator: Allocator) -> None:
        self._allocator = allocator

    def create_accumulator(self) -> list[TopSteps]:
        """No offers yet."""
        return []

    def add_input(self, accumulator: list[TopSteps], element: TopSteps) -> list[TopSteps]:
        """Take in one more offer."""
        return self._allocator.accumulate(accumulator, element)

    def merge_accumulators(self, accumulators: Iterable[list[TopSteps]]) -> list[TopSteps]:
        """Take in the offers of other workers."""
        return reduce(self.add_input, chain.from_iterable(accumulators), self.create_accumulator())

    def compact(self, accumulator: list[TopSteps]) -> list[TopSteps]:
        """Reduce to one offer, which is no larger than the budget."""
        return [self.extract_output(accumulator)]

    def extract_output(self, accumulator: list[TopSteps]) -> TopSteps:
        """The offer of all agents."""
        return self._allocator.merge(accumulator)


def _offer(batch: CurveBatch, allocator: Allocator) -> TopSteps:
    return allocator.offer(batch.curves())


def _decide(
    offer: TopSteps,
    batches: list[CurveBatch],
    allocator: Allocator,
    on_refusal: Callable[[InputError], None],
) -> list[Allocation]:
    """The allocation, or an empty list. Flink fails on a `None` in a side input."""
    try:
        Faults.merge(batch.faults for batch in batches).check()
        if not any(batch.agents for batch in batches):  # An empty plan would hide the last one.
            Faults.merge(batch.skipped for batch in batches).check(ALL_SKIPPED)
            raise InputError("the input has no rows")
        return [allocator.decide(offer)]
    except InputError as error:
        on_refusal(error)
        return []


def _part(batch: CurveBatch, decided: list[Allocation], allocator: Allocator) -> Iterator[PlanPart]:
    for allocation in decided:
        yield PlanPart(batch, allocator, allocation.restricted_to(batch.names()))
