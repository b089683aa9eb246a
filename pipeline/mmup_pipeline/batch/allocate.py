"""`AllocateUpgrades`: one combine shares the budget among all agents."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NoReturn

import apache_beam as beam
import pyarrow as pa

from mmup_core.allocation.candidates import Candidates
from mmup_core.allocation.top_k import Allocation, TopSteps
from mmup_core.columnar.ragged import Ints
from mmup_core.errors import InputError
from mmup_core.output.rows import PlanRows
from mmup_core.output.schemas import with_published_types
from mmup_core.problem.terms import Terms
from mmup_pipeline.batch.compute import CurveBatch
from mmup_pipeline.reading.agents_file import Agents, load_agents
from mmup_pipeline.reading.bad_rows import Faults


@dataclass(frozen=True)
class PlanPart:
    """The part of a plan that concerns some of its agents."""

    _batch: CurveBatch
    _terms: Terms
    _optional: Ints

    def agents(self) -> pa.Table:
        """These agents' rows of the `agents` table."""
        return with_published_types("agents", self._share().agents())

    def basis(self) -> pa.Table:
        """These agents' rows of the `basis` table."""
        return with_published_types("basis", self._share().basis())

    def _share(self) -> PlanRows:
        return PlanRows(Candidates(self._batch.curves_with_edges(), self._terms), self._optional)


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
        agents: The agents file, or a table like it, with values for single agents.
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
        own = load_agents(agents)
        self._terms = Terms(budget, objective, penalty, min_upgrades, max_upgrades, own)
        self._on_refusal = on_refusal

    def expand(self, batches: beam.PCollection) -> beam.PCollection:
        """`CurveBatch`es to `PlanPart`s."""
        terms = self._terms
        allocation = (
            batches
            | "Steps" >> beam.Map(_shortlist, terms)
            | "Merge" >> beam.CombineGlobally(TopStepsFn(terms.budget)).without_defaults()
            | "Decide"
            >> beam.FlatMap(_decide, beam.pvalue.AsList(batches), terms.budget, self._on_refusal)
        )
        return batches | "Share" >> beam.FlatMap(_part, beam.pvalue.AsList(allocation), terms)


class TopStepsFn(beam.CombineFn):
    """Keeps the `budget` best steps. `mmup_core.allocation` says why that is associative.

    An accumulator is a list of shortlists, reduced to one when they hold twice the budget, so that
    each step is handled a constant number of times on average.
    """

    def __init__(self, budget: int) -> None:
        self._budget = budget

    def create_accumulator(self) -> list[TopSteps]:
        """No steps yet."""
        return []

    def add_input(self, accumulator: list[TopSteps], element: TopSteps) -> list[TopSteps]:
        """Take in one more shortlist."""
        accumulator.append(
            element.against(accumulator[0], self._budget) if accumulator else element
        )
        is_full = sum(len(part.steps) + 1 for part in accumulator) > 2 * self._budget
        return self.compact(accumulator) if is_full else accumulator

    def merge_accumulators(self, accumulators: Iterable[list[TopSteps]]) -> list[TopSteps]:
        """Take in the shortlists of other workers."""
        merged = self.create_accumulator()
        for accumulator in accumulators:
            for part in accumulator:
                merged = self.add_input(merged, part)
        return merged

    def compact(self, accumulator: list[TopSteps]) -> list[TopSteps]:
        """Reduce to at most `budget` steps."""
        return [self.extract_output(accumulator)]

    def extract_output(self, accumulator: list[TopSteps]) -> TopSteps:
        """The shortlist of all agents."""
        return TopSteps.merge(accumulator, self._budget)


def _shortlist(batch: CurveBatch, terms: Terms) -> TopSteps:
    return TopSteps.of(Candidates(batch.curves(), terms))


def _decide(
    shortlist: TopSteps,
    batches: list[CurveBatch],
    budget: int,
    on_refusal: Callable[[InputError], None],
) -> list[Allocation]:
    """The allocation, or none. Flink fails on a `None` in a side input."""
    try:
        Faults.merge(batch.faults for batch in batches).check()
        if not any(batch.agents for batch in batches):  # An empty plan would hide the last one.
            Faults.merge(batch.skipped for batch in batches).check()
            raise InputError("the input has no rows")
        return [shortlist.allocate(budget)]
    except InputError as error:
        on_refusal(error)
        return []


def _part(batch: CurveBatch, decided: list[Allocation], terms: Terms) -> Iterator[PlanPart]:
    for allocation in decided:
        yield PlanPart(batch, terms, allocation.of(batch.names()))
