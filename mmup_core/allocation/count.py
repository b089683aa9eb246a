"""A budget that counts upgrades: the greedy merge of all agents' steps.

A heap over the agents would pop their steps in one total order, since each agent's own steps are
already in that order. So the first `k` pops are just the `k` least steps, and the `k` least of a
union are among the `k` least of its parts. That makes the merge associative and commutative, with
a state of `k` steps however large the inventory is. Each agent then makes the first swaps of its
curve, as many as it has among those steps.

Regions and a target each take a round before that, which leaves an ordinary problem: `regional`
gives tighter bounds, and `least_count` gives the budget.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.allocation.allocator import Allocator, Round
from mmup_core.allocation.candidates import (
    ORDER,
    Candidates,
    RegionalBounds,
    conflict_error,
    step_table,
)
from mmup_core.allocation.chosen import ChosenLinks
from mmup_core.allocation.least_count import Gains, LeastCount
from mmup_core.allocation.regional import RegionLimits, RegionSteps
from mmup_core.allocation.survey import Survey, survey_rounds
from mmup_core.columnar.arrow import TEXT, dense_ranks, empty_table, floats, rows_for
from mmup_core.columnar.ragged import Floats, Ints, offsets_of, owners, ranges
from mmup_core.columnar.sorting import ascending_keys, sort_within
from mmup_core.curves.gabow_tarjan import replaces_any
from mmup_core.curves.operated import LEAD
from mmup_core.curves.table import Curves, name_tie_breaks
from mmup_core.errors import SHOWN, InputError

_STRIDE = 32
_CAUSES = ("locks", "new builds", "min_upgrades")
_NO_STEPS = empty_table(
    dict(zip(ORDER, (pa.float64(), pa.float64(), TEXT, pa.int64()), strict=True))
)


class _Settled(NamedTuple):
    """What the rounds so far have concluded."""

    survey: Survey | None = None
    regional: RegionalBounds | None = None
    least: LeastCount | None = None

    @classmethod
    def of(cls, concluded: "_Settled | Survey | None") -> "_Settled":
        return concluded if isinstance(concluded, _Settled) else cls(concluded)


@dataclass(frozen=True)
class Allocation:
    """How a count is shared out.

    Attributes:
        optional: `agent` and its `count` of upgrades beyond the required ones, where it has any,
            in order of name.
        regional: What any regions require of the agents.
        proof: The budget, if it is the least for a target.
    """

    optional: pa.Table
    regional: RegionalBounds | None = None
    proof: LeastCount | None = None

    def restricted_to(self, agents: pa.Array) -> "Allocation":
        regional = self.regional
        if regional is not None:
            regional = regional._replace(shares=rows_for(regional.shares, agents).drop_null())
        return Allocation(rows_for(self.optional, agents).drop_null(), regional, self.proof)

    def has_same_plans(self, other: "Allocation") -> bool:
        ours, theirs = (each.regional and each.regional.shares for each in (self, other))
        return bool(self.optional.equals(other.optional) and ours == theirs)


@dataclass(frozen=True)
class TopSteps:
    """The best optional steps of some agents, and what those agents require.

    Attributes:
        budget: The whole budget.
        steps: The columns of `ORDER`, for at most as many steps as that, in no order.
        required: How many upgrades are needed whatever the objective, for each of `_CAUSES`.
        conflicts: The first few agents whose bounds no budget can meet, each with the reason.
        conflict_count: How many such agents there are.
    """

    budget: int
    steps: pa.Table
    required: Ints
    conflicts: list[tuple[str, str]]
    conflict_count: int


class CountAllocator(Allocator):
    """Shares a number of upgrades optimally."""

    def rounds(self) -> Sequence[Round]:
        rounds = survey_rounds(self.problem)
        if self.problem.regions is not None:
            limits = RegionLimits(self.problem, self.problem.regions)
            bound = partial(_with_bounds, limits)
            rounds.append(Round("Regions", limits.offer, limits.merge, limits.accumulate, bound))
        if self.problem.target is not None:
            rounds.append(Round("Target", self._gains, Gains.merge, Gains.accumulate, self._least))
        return [*rounds, Round("Steps", self.offer, self.merge, self.accumulate, self.decide)]

    def open_links(self, curves: Curves, decided: Allocation) -> ChosenLinks:
        counts = rows_for(decided.optional, curves.names)["count"].fill_null(0).to_numpy()
        return choose_prefixes(Candidates(curves, self.problem, decided.regional), counts)

    def _gains(self, concluded: _Settled | Survey, curves: Curves) -> Gains:
        survey, regional, _ = _Settled.of(concluded)
        assert survey
        return Gains.of(Candidates(curves, self.problem, regional), survey)

    def _least(self, concluded: _Settled | Survey, gains: Gains) -> _Settled:
        return _Settled.of(concluded)._replace(least=gains.least_count(self.problem.objective))

    def offer(self, concluded: _Settled | None, curves: Curves) -> TopSteps:
        """The best steps of one batch."""
        _, regional, least = _Settled.of(concluded)
        candidates = Candidates(curves, self.problem, regional)
        steps = candidates.steps(budget := least.budget if least else self.problem.limit)
        best = _may_be_least(steps.key, budget) if len(steps.key) > budget else slice(None)
        table = step_table(steps, best, curves.names)
        builds = curves.count("builds").sum()
        unlocked = np.minimum(candidates.own_minimum, curves.count("edges")).sum()
        required = np.array([len(curves.promises.link), builds, unlocked - builds], np.int64)
        return TopSteps(budget, _least(table, budget), required, *candidates.conflicts())

    def merge(self, offers: Sequence[TopSteps]) -> TopSteps:
        """The best steps of all the agents of some offers."""
        budget = max((offer.budget for offer in offers), default=0)
        tables = _trimmed([_NO_STEPS, *(offer.steps for offer in offers)], budget)
        return TopSteps(
            budget,
            _least(pa.concat_tables(tables), budget),
            sum((offer.required for offer in offers), np.zeros(len(_CAUSES), np.int64)),
            sorted(conflict for offer in offers for conflict in offer.conflicts)[:SHOWN],
            sum(offer.conflict_count for offer in offers),
        )

    def accumulate(self, offers: list[TopSteps], offer: TopSteps) -> list[TopSteps]:
        """Merge only at twice the budget, so that a step is merged a constant number of times."""
        budget = offer.budget
        if offers and 0 < budget <= len(offers[0].steps):  # A step worse than all of these is out.
            may_win = floats(offer.steps["key"]) <= floats(offers[0].steps["key"]).max()
            offer = replace(offer, steps=offer.steps.take(np.flatnonzero(may_win)))
        offers.append(offer)
        is_full = sum(len(part.steps) + 1 for part in offers) > 2 * budget
        return [self.merge(offers)] if is_full else offers

    def decide(self, concluded: _Settled | None, offer: TopSteps) -> Allocation:
        """Give every agent what it requires, and the rest of the budget to the best steps."""
        _, regional, least = _Settled.of(concluded)
        causes = dict(zip(_CAUSES, offer.required.tolist(), strict=True))
        causes["the regions' min_upgrades"] = regional.forced if regional else 0
        budget, required = offer.budget, sum(causes.values())
        if offer.conflicts:
            raise conflict_error(offer.conflicts, offer.conflict_count)
        if required > budget:
            parts = ", ".join(f"{count} for {cause}" for cause, count in causes.items() if count)
            needed = "1 upgrade is" if required == 1 else f"{required} upgrades are"
            raise InputError(f"the budget is {budget}, but at least {needed} needed: {parts}")
        codes, agents = dense_ranks(_least(offer.steps, budget - required)["agent"])
        return Allocation(pa.table({"agent": agents, "count": np.bincount(codes)}), regional, least)


def _with_bounds(limits: RegionLimits, survey: Survey, offer: RegionSteps) -> _Settled:
    return _Settled(survey, limits.bounds(offer))


def _trimmed(tables: list[pa.Table], count: int) -> list[pa.Table]:
    """Tables of steps, less nearly all that are not among the `count` least.

    A stream merges the offers of all its parts for each plan. A sample of their keys gives a limit
    that a few more than `count` are within, so that the others are never copied.
    """
    keys = [floats(steps["key"]) for steps in tables]
    sample, place = np.concatenate([key[::_STRIDE] for key in keys]), int(1.1 * count / _STRIDE) + 9
    if 2 * place > len(sample):
        return tables
    limit = np.partition(sample, place)[place]
    within = [np.flatnonzero(key <= limit) for key in keys]
    return list(map(pa.Table.take, tables, within)) if sum(map(len, within)) >= count else tables


def _may_be_least(key: Floats, count: int) -> Ints:
    """The steps that may be among the `count` least, going by `key` alone."""
    if not 0 < count < len(key):
        return np.arange(min(count, len(key)))
    return np.flatnonzero(key <= np.partition(key, count - 1)[count - 1])


def _least(steps: pa.Table, count: int) -> pa.Table:
    """The `count` least steps, in no order. Only those tied at the cut need sorting."""
    if len(steps) <= count:
        return steps
    steps = steps.take(_may_be_least(floats(steps["key"]), count))
    if len(steps) == count:
        return steps
    is_tied = pc.equal(steps["key"], pc.max(steps["key"]))
    sure, tied = steps.filter(pc.invert(is_tied)), steps.filter(is_tied)
    order = pc.sort_indices(tied, [(name, "ascending") for name in ORDER[1:]])
    return pa.concat_tables([sure, tied.take(order[: count - len(sure)])])


def choose_prefixes(candidates: Candidates, optional: Ints) -> ChosenLinks:
    """The links of agents that get so many `optional` upgrades beyond their required ones."""
    curves, counts = candidates.curves, candidates.required + optional
    swap_counts = np.minimum(counts, curves.count("useful"))
    made, first_edge = ranges(curves.swap_starts, swap_counts), curves.edge_starts
    basis = curves.swaps["leaves"].to_numpy() + np.repeat(first_edge, curves.count("swaps"))
    enters = curves.swaps["enters"].to_numpy()[made] + np.repeat(first_edge, swap_counts)
    leaves, basis[made] = basis[made], enters
    if (short := counts - swap_counts).any():
        fillers = _fillers(curves, enters, short)
        places = np.repeat(offsets_of(swap_counts)[1:], short)
        enters, leaves = np.insert(enters, places, fillers), np.insert(leaves, places, fillers)

    agent, step = owners(counts), ranges(np.ones_like(counts), counts)
    saving, required = curves.saving(agent, step), step <= candidates.required[agent]
    key, tie_key = np.full((2, len(step)), -np.inf)
    key[~required], tie_key[~required], _, _ = candidates.steps(optional)
    return ChosenLinks(
        curves,
        candidates.agent_terms,
        offsets=offsets_of(counts),
        upgraded=enters,
        replaced=np.where(replaces_any(enters, leaves, saving), leaves, -1),
        saving=saving,
        cost_after=curves.cost(agent, step),
        required=required,
        key=key,
        tie_key=tie_key,
        basis=basis,
        next_saving=curves.saving(np.arange(len(counts)), counts + 1),
    )


def _fillers(curves: Curves, taken: Ints, short: Ints) -> Ints:
    """Upgrades that save nothing, for agents so far `short` of their minimum: the cheapest left."""
    sizes = np.where(short > 0, curves.count("edges"), 0)
    rows, offsets = ranges(curves.edge_starts, sizes), offsets_of(sizes)
    cost = np.nan_to_num(floats(curves.edges["upgraded_cost"]), nan=np.inf)
    cost[taken] = np.inf
    edges = curves.edges.take(rows)
    default = floats(edges["default_cost"])
    tie_breaks = [lambda tied: ascending_keys(default[tied]), *name_tie_breaks(edges)]
    rows = rows[sort_within(offsets, ascending_keys(cost[rows]), tie_breaks)]
    if LEAD in edges.schema.names:  # An asset has one upgrade at most.
        first = np.unique(curves.leads[np.append(taken, rows)], return_index=True)[1] - len(taken)
        kept = np.sort(first[first >= 0])
        rows, offsets = rows[kept], np.searchsorted(kept, offsets)
    return rows[ranges(offsets[:-1], short)]
