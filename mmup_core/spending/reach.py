"""The plans that each agent can reach: its frontier under its bounds, cut off at its cap."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mmup_core.allocation.candidates import Candidates
from mmup_core.columnar.arrow import floats
from mmup_core.columnar.ragged import Bools, Floats, Ints, count_within, offsets_of, ranges
from mmup_core.curves.chords import frontier_by_chords
from mmup_core.curves.frontier import FRONTIER_COLUMNS, Frontier
from mmup_core.curves.gabow_tarjan import Swaps
from mmup_core.curves.pricing import curve_frontier
from mmup_core.curves.table import Curves
from mmup_core.problem.statement import Problem

_BOUNDED = [f"bounded_{name}" for name in FRONTIER_COLUMNS]
_LEAST_SIZE, _LEAST_SIZE_IF_LISTED = 64, 8


def has_count_bounds(terms: Problem) -> bool:
    """Whether any agent has a least or a most number of upgrades."""
    return terms.has_bound("min_upgrades", "max_upgrades")


def with_bounded_frontiers(curves: Curves, terms: Problem) -> Curves:
    """The curves, with the frontiers of the plans that keep the bounds on numbers of upgrades."""
    candidates, frontier = Candidates(curves, terms), curves.frontier
    fewest = candidates.required
    most = np.minimum(candidates.agent_terms.maximum, curves.count("upgradable"))
    breaks = (frontier.upgrades < fewest[frontier.agent]) | (
        frontier.upgrades > most[frontier.agent]
    )
    is_bound = (count_within(breaks, frontier.offsets) > 0) & (fewest <= most)
    if len(agents := np.flatnonzero(is_bound & ~curves.agents["one_price"].to_numpy())):
        own, caps = curves.take(agents), Reach(curves, terms).cap[agents]
        found = frontier_by_chords(
            own.priced_links(), fewest[agents], most[agents], caps, own.frontier
        )
        frontier = frontier.replacing(agents, found)
    columns = [*curves.agents.columns, *frontier.to_table().columns]
    return replace(curves, agents=pa.table(columns, [*curves.agents.schema.names, *_BOUNDED]))


class Points(NamedTuple):
    """The corners within each agent's cap, and then any point at which the cap cuts the frontier.

    Attributes:
        offsets: Agent `i` has the points `offsets[i]:offsets[i + 1]`, and at least one.
        spend: In units.
        cost: The agent's cost there.
        saving: How far that is below the point before.
        is_plan: False where the cap cuts: no plan is known there, but none is below it.
        rate_beyond: For each agent, what a unit would save past its last point.
    """

    offsets: Ints
    spend: Ints
    cost: Floats
    saving: Floats
    is_plan: Bools
    rate_beyond: Floats

    def rate_into(self, points: Ints) -> Floats:
        """What a unit saves on the way to each of these points, none of them an agent's first."""
        return self.saving[points] / (self.spend[points] - self.spend[points - 1])


class Reach:
    """A batch of curves under the terms of a plan. With count bounds, they must be bounded."""

    def __init__(self, curves: Curves, terms: Problem) -> None:
        self.curves, self.terms = curves, terms
        self.candidates = Candidates(curves, terms)
        self.agent_terms = self.candidates.agent_terms
        self.penalties = self.agent_terms.penalties
        self.price_step: Ints = curves.agents["price_step"].to_numpy()
        self.is_listed: Bools = curves.agents["one_price"].to_numpy()
        """Which agents have one price. Their frontiers list every plan that is worth making."""

    @property
    def sizes(self) -> Ints:
        """The room that each agent takes in the search, as a number of links."""
        least = np.where(self.is_listed, _LEAST_SIZE_IF_LISTED, _LEAST_SIZE)
        return np.maximum(self.curves.count("edges"), least)

    @cached_property
    def cap(self) -> Ints:
        """The most that each agent can spend, beside its promises."""
        most = np.clip(self.agent_terms.max_spend(), 0, self.terms.limit)
        cap: Ints = most - most % np.maximum(self.price_step, 1)
        return cap

    @cached_property
    def frontier(self) -> Frontier:
        """The frontiers of the plans that keep the bounds on numbers of upgrades."""
        frontier, agents = self.curves.frontier, self.curves.agents
        if has_count_bounds(self.terms):
            frontier = Frontier.from_table(agents.select(_BOUNDED).rename_columns(FRONTIER_COLUMNS))
        listed = np.flatnonzero(self.is_listed)
        return frontier.replacing(listed, self._lists(listed)) if len(listed) else frontier

    def _lists(self, agents: Ints) -> Frontier:
        """One plan for each number of upgrades. Those that only meet a minimum have no toggle."""
        curves, price = self.curves, self.price_step[agents]
        required = np.minimum(self.candidates.required, curves.count("upgradable"))[agents]
        useful = curves.count("useful")[agents]
        affordable = np.where(price > 0, self.cap[agents] // np.maximum(price, 1), useful)
        most = np.minimum(self.agent_terms.maximum[agents], affordable)
        most = np.minimum(np.maximum(most, required), useful)
        fewest = np.where(price > 0, np.minimum(required, useful), most)
        rows = ranges(curves.swap_starts[agents], most)
        enters, leaves, saving, after = (own.to_numpy()[rows] for own in curves.swaps.columns)
        before = floats(curves.agents["cost_before"])[agents]
        swaps = Swaps(offsets_of(most), enters, leaves, saving, after, before)
        along = curve_frontier(swaps, price, fewest, most)
        fillers = np.maximum(required - useful, 0) * price
        return replace(along, spend=along.spend + fillers[along.agent])

    @cached_property
    def least(self) -> Ints:
        """The least that each agent can spend, beside its promises."""
        return self.frontier.spend[self.frontier.offsets[:-1]]

    @cached_property
    def points(self) -> Points:
        """The frontiers, up to the caps."""
        frontier, starts, cap = self.frontier, self.frontier.offsets[:-1], self.cap
        over = count_within(frontier.spend > cap[frontier.agent], frontier.offsets)
        within = np.maximum(np.diff(frontier.offsets) - over, 1)
        last = starts + within - 1
        goes_on = np.flatnonzero(last + 1 < frontier.offsets[1:])
        rate, room = np.zeros(len(cap)), cap - frontier.spend[last]
        after = last[goes_on] + 1
        rate[goes_on] = frontier.saving[after] / (frontier.spend[after] - frontier.spend[after - 1])

        is_cut = (rate > 0) & (room > 0)
        offsets, corners = offsets_of(within + is_cut), ranges(starts, within + is_cut)
        spend, cost = frontier.spend[corners], frontier.cost[corners]
        saving = frontier.saving[corners]
        cuts, is_plan = offsets[1:][is_cut] - 1, np.ones(len(corners), np.bool_)
        cost[cuts] += rate[is_cut] * (spend[cuts] - cap[is_cut])
        spend[cuts], saving[cuts], is_plan[cuts] = cap[is_cut], (rate * room)[is_cut], False
        return Points(offsets, spend, cost, saving, is_plan, rate)
