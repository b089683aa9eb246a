"""`AllocateUpgrades`: one combine shares a count among all agents, and two share money."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NoReturn

import apache_beam as beam
import pyarrow as pa
from apache_beam.pvalue import AsList

from mmup_core.allocation.allocator import Allocator
from mmup_core.allocation.chosen import ChosenLinks
from mmup_core.allocation.top_k import Allocation, TopSteps
from mmup_core.curves.table import Curves
from mmup_core.errors import InputError
from mmup_core.output.rows import agent_rows, basis_rows
from mmup_core.output.schemas import with_published_types
from mmup_core.problem.terms import Terms
from mmup_core.spending.allocator import Relaxed, SpendAllocator
from mmup_core.spending.bounds import Proof
from mmup_core.spending.decision import Decision
from mmup_core.spending.shortlist import Shortlist
from mmup_core.spending.steps import PricedSteps
from mmup_pipeline.batch.combiners import MergeOffersFn, MergeShortlistsFn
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

coders.register(TopSteps, lambda offer: [offer.steps])
coders.register(PricedSteps, lambda offer: [offer.steps])
coders.register(Shortlist, lambda shortlist: [part.edges for part in shortlist.parts])

OnRefusal = Callable[[InputError], None]


@dataclass(frozen=True)
class PlanPart:
    """The part of a plan that concerns some of its agents."""

    _batch: CurveBatch
    _choose: Callable[[Curves], ChosenLinks]
    _proof: Proof | None

    def agents(self) -> pa.Table:
        """These agents' rows of the `agents` table."""
        return with_published_types("agents", agent_rows(open_part(self)[1]))

    def basis(self) -> pa.Table:
        """These agents' rows of the `basis` table."""
        return with_published_types("basis", basis_rows(open_part(self)[1]))


coders.register(PlanPart, lambda part: [])  # Its rows are in the scratch folder.


def open_part(part: PlanPart) -> tuple[CurveBatch, ChosenLinks, Proof | None]:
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
        self._terms = Terms(
            budget,
            objective,
            penalty,
            min_upgrades,
            max_upgrades,
            spend=spend,
            max_spend=max_spend,
            effort=effort,
        )
        load = partial(load_agents, agents, ReadOptions(is_priced=self._terms.is_priced))
        self._agents = None if agents is None else Deferred(load, agents)
        self._on_refusal = on_refusal

    def expand(self, batches: beam.PCollection) -> beam.PCollection:
        """`CurveBatch`es to `PlanPart`s."""
        if not self._terms.is_priced:
            counting = Allocator(terms_of(self, batches))
            allocation = _combined(batches, counting, counting.decide, self._on_refusal)
            return _parts(batches, counting, allocation)

        for read, _ in upstream(batches, ReadEdges):
            read_prices(read)
        for compute, _ in upstream(batches, ComputeCurves):
            compute_frontiers(compute)
        allocator, pipeline = SpendAllocator(terms_of(self, batches)), batches.pipeline
        if allocator.needs_bounding:
            batches |= "Bound" >> in_workers(pipeline, partial(_bound, allocator))
        relaxed = _combined(batches, allocator, allocator.relax, self._on_refusal)
        shortlist = in_workers(pipeline, partial(_shortlist, allocator), AsList(relaxed))
        decision = (
            batches
            | "Shortlist" >> shortlist.with_output_types(Shortlist)
            | "MergeShortlists" >> beam.CombineGlobally(MergeShortlistsFn()).without_defaults()
            | "Search" >> in_workers(pipeline, partial(_search, allocator), AsList(relaxed))
        )
        return _parts(batches, allocator, decision)


def _combined(
    batches: beam.PCollection,
    allocator: Allocator | SpendAllocator,
    decide: Callable[[Any], object],
    on_refusal: OnRefusal,
) -> beam.PCollection:
    """What is decided of all agents' merged offers. It is empty if the input is refused."""
    pipeline, offer = batches.pipeline, PricedSteps if allocator.terms.is_priced else TopSteps
    merge = MergeOffersFn(Shared(allocator, pipeline))
    return (
        batches
        | "Steps" >> in_workers(pipeline, partial(_offer, allocator)).with_output_types(offer)
        | "Merge" >> beam.CombineGlobally(merge).without_defaults()
        | "Decide" >> in_workers(pipeline, partial(_decide, decide, on_refusal), AsList(batches))
    )


def _parts(
    batches: beam.PCollection, allocator: Allocator | SpendAllocator, decided: beam.PCollection
) -> beam.PCollection:
    share = beam.FlatMap(_part, AsList(decided), Shared(allocator, batches.pipeline))
    return batches | "Share" >> share


def terms_of(allocate: AllocateUpgrades, batches: beam.PCollection) -> Terms:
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


def _bound(allocator: SpendAllocator, batch: CurveBatch) -> Iterator[CurveBatch]:
    warn_of_slow_bounds(curves := batch.curves_with_edges(), allocator.terms)
    yield batch.with_agents(allocator.bound(curves).agents)


def _offer(allocator: Allocator | SpendAllocator, batch: CurveBatch) -> Iterator[object]:
    yield allocator.offer(batch.curves())


def _decide(
    decide: Callable[[Any], object], on_refusal: OnRefusal, offer: object, batches: list[CurveBatch]
) -> list[object]:
    """What is decided, or an empty list. Flink fails on a `None` in a side input."""
    try:
        Faults.merge(batch.faults for batch in batches).check(
            sites=lambda: [batch.names() for batch in batches]
        )
        if not any(batch.agents for batch in batches):  # An empty plan would hide the last one.
            Faults.merge(batch.skipped for batch in batches).check(ALL_SKIPPED)
            raise InputError("the input has no rows")
        return [decide(offer)]
    except InputError as error:
        on_refusal(error)
        return []


def _shortlist(
    allocator: SpendAllocator, batch: CurveBatch, decided: list[Relaxed]
) -> Iterator[Shortlist]:
    for relaxed in decided:
        if relaxed.gap:
            # Its names are views of the scratch files, which would all stay mapped in memory.
            yield deepcopy(allocator.shortlist(batch.curves_with_edges(), relaxed))
        else:
            yield Shortlist()


def _search(
    allocator: SpendAllocator, shortlist: Shortlist, decided: list[Relaxed]
) -> Iterator[Decision]:
    for relaxed in decided:
        yield allocator.decide(relaxed, shortlist)


def _part(
    batch: CurveBatch, decided: list[Allocation | Decision], shared: Any
) -> Iterator[PlanPart]:
    for whole in decided:
        own = whole.restricted_to(batch.names())
        proof = own.proof if isinstance(own, Decision) else None
        yield PlanPart(batch, partial(shared.value.choose, decided=own), proof)
