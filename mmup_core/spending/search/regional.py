"""For a sum, adding up the sites' lists region by region, within each region's limits.

A region's *net value* is the change in its sites' objective, plus the common money that it draws at
the multiplier. That is at least its *floor*: its sites' least reduced costs, less what its funds
are worth. Where a limit binds, whole upgrades seldom meet it exactly, so the least net value is
above the floor. Each such region is first searched by itself, which raises the dual bound by that
much. Its plans within a slack then make one group of the knapsack for the common money.
"""

import math
from collections.abc import Callable

import numpy as np

from mmup_core.columnar.ragged import Floats, Ints, offsets_of, reduce_within
from mmup_core.curves.tolerances import closed_gap
from mmup_core.spending.funds import Funds
from mmup_core.spending.limits import Work
from mmup_core.spending.listing import Groups, Listing, Moves, side_by_side
from mmup_core.spending.relaxed_sites import RelaxedSites
from mmup_core.spending.search.knapsack import Goal, add_up

Lists = tuple[Moves, Listing[Groups]]
"""A first move, and groups of further ones that add up to the solutions within a slack."""


class RegionalSums:
    """The search of each region that has shortlisted sites, or a multiplier of its own.

    Args:
        sites: The shortlist.
        funds: What the sites' starts leave. Moves and values are from those.
        lists_of: Gives the lists of some sites, each within a slack of its `least_known`.
        least_known: The least reduced cost of each site's known plans. `lists_of` may lower it.
        least: A reduced cost that none of its plans is below. `lists_of` may raise it.
        work: What the search may use.
    """

    def __init__(
        self,
        sites: RelaxedSites,
        funds: Funds,
        lists_of: Callable[[Ints, float], Lists],
        least_known: Floats,
        least: Floats,
        work: Work,
    ) -> None:
        self._funds, self._lists_of, self._work = funds, lists_of, work
        self._least_known, self._least, relaxation = least_known, least, sites.relaxation
        self._multiplier, self._multipliers = relaxation.multiplier, relaxation.multipliers
        self._pivots = funds.pivots(self._multiplier, self._multipliers)
        self._worths = funds.worths(self._multiplier, self._multipliers)
        ends = offsets_of(np.bincount(sites.region, minlength=len(funds.room)))[1:-1]
        self._members = np.split(np.argsort(sites.region, kind="stable"), ends)
        self._listed = np.unique(sites.region[sites.competes]).tolist()

        own = np.flatnonzero((self._multipliers != self._multiplier) & relaxation.competes).tolist()
        step = 0 if self._multiplier else relaxation.objective_step
        self._tolerance = {region: closed_gap(step, relaxation.stakes[region]) for region in own}
        self._best = dict.fromkeys(own, Moves.one())
        """The best known move of each region that has a multiplier of its own."""
        self._value = dict.fromkeys(own, 0.0)
        """Its net value."""
        self._complete_below = {r: -math.inf if r in self._listed else 0.0 for r in own}
        """No move of the region's shortlisted sites is below this and better than the best."""

    def _floor(self, region: int, reduced_costs: Floats) -> float:
        return float(reduced_costs[self._members[region]].sum() - self._worths[region])

    def _open_slack(self, region: int) -> float:
        """The slack that holds every better move of a region, or 0 if there is none."""
        to_beat = self._value[region] - self._tolerance[region]
        if to_beat <= max(self._complete_below[region], self._floor(region, self._least)):
            return 0
        slack = to_beat - self._floor(region, self._least_known)
        return max(slack, self._tolerance[region], math.ulp(0))

    def known_gap(self) -> float:
        """How far the regions' best known moves are above their floors, in all."""
        return sum(value - self._floor(r, self._least_known) for r, value in self._value.items())

    def proved_gaps(self) -> Floats:
        """How far regions are surely above their floors, if only shortlisted sites move."""
        gaps = [
            (self._complete_below[r] if self._open_slack(r) else value)
            - self._floor(r, self._least)
            for r, value in self._value.items()
        ]
        return np.array([gap for gap in gaps if 0 < gap < math.inf])

    def search_each(self) -> None:
        """Look for the best move of each region by itself."""
        self._work.for_each([r for r in self._best if self._open_slack(r)], self._search)

    def _search(self, region: int) -> None:
        for slack in self._work.rising_slacks(lambda: self._open_slack(region)):
            if self._floor(region, self._least_known) + slack <= self._complete_below[region]:
                continue
            lists = self._lists_of(self._members[region], slack)
            level = self._floor(region, self._least_known) + slack
            if slack >= self._open_slack(region):  # The lists hold every better move.
                level = self._value[region] - self._tolerance[region]
            found = self._sums(region, lists, slack, level)
            values = found.plans.cost + self._multiplier * self._drawing(region, found.plans).spend
            if values.min(initial=math.inf) < self._value[region]:
                self._best[region] = found.plans.take(values.argsort(kind="stable")[:1])
                self._value[region] = float(values.min())
            if found.covers(level):
                self._complete_below[region] = level

    def best_moves(self) -> Moves:
        """All the regions' best moves as one, but for any that needs more than was held for it."""
        held = [move for r, move in self._best.items() if move.spend[0] <= self._pivots[r]]
        return Moves.join([Moves.one(), *held]).together()

    def lists_within(self, slack: float) -> Lists:
        """The lists of all sites, in which a spend is what is drawn of the common money.

        They are measured by the most that any site or region is above its least known value.
        """
        none = Moves.one(), Listing(Groups.one(Moves.one().take(np.zeros(0, np.int64))), slack)
        parts = [self._lists_of_region(region, slack) for region in self._listed] or [none]
        firsts, groups = zip(*parts, strict=True)
        return Moves.join(firsts).together(), side_by_side(groups)

    def _lists_of_region(self, region: int, slack: float) -> Lists:
        if region in self._best:
            found = self._near_best(region, slack)
        else:
            first, groups = lists = self._lists_of(self._members[region], slack)
            if self._are_within_limits(region, lists):
                return self._drawing(region, first), groups
            level = self._floor(region, self._least_known) + slack
            found = self._sums(region, lists, slack, level)
            found = found.restated(found.plans, level, slack)
        group = Groups.one(self._drawing(region, found.plans).undominated())
        return Moves.one(), Listing(group, found.complete_below)

    def _near_best(self, region: int, slack: float) -> Listing[Moves]:
        """The moves of a region that was searched by itself, by how far they are above its best."""
        if self._open_slack(region):  # Its plans were too many to list.
            return Listing(self._best[region])
        level, floor = self._value[region] + slack, self._floor(region, self._least_known)
        lists = self._lists_of(self._members[region], level - floor)
        found = self._sums(region, lists, level - floor, level)
        moves = Moves.join([self._best[region], found.plans])
        has_fallen = self._floor(region, self._least_known) < floor  # Then the lists are too short.
        return Listing(moves) if has_fallen else found.restated(moves, level, slack)

    def _are_within_limits(self, region: int, lists: Lists) -> bool:
        """Whether every sum uses up the reserve and keeps the room, so that neither matters."""
        if region == len(self._members) - 1:
            return True
        first, groups = lists[0], lists[1].plans
        least, most = (
            int(first.spend[0])
            + sum(pick(reduce_within(pick, groups.moves.spend, groups.offsets, 0), 0).tolist())
            for pick in (np.minimum, np.maximum)
        )
        return bool(self._funds.reserved[region] <= least and most <= self._funds.room[region])

    def _sums(self, region: int, lists: Lists, slack: float, level: float) -> Listing[Moves]:
        """A region's moves within its room, by net value, from its lists within a slack."""
        (first, groups), funds = lists, self._funds
        own, common = float(self._multipliers[region]), self._multiplier
        pivot, spend = int(self._pivots[region]), int(first.spend[0])
        # What it loses for each unit by which it stays below its pivot, and by which it goes above.
        below = own if pivot == funds.reserved[region] else own - common
        above = math.inf if pivot == funds.room[region] else common - own
        excess = level + self._worths[region] - float(first.cost[0]) - own * spend
        goal = Goal(excess, own).within(pivot - spend, below)._replace(overdraft_multiplier=above)
        self._work.charge(400)
        found = add_up(groups.restated(groups.plans, slack, goal.slack), goal, self._work)
        moves = found.plans.after(first)
        return found.restated(moves.where(moves.spend <= funds.room[region]), goal.slack, level)

    def _drawing(self, region: int, moves: Moves) -> Moves:
        """A region's moves, with what they draw of the common money for their spends."""
        return moves._replace(spend=self._funds.drawn(region, moves.spend))
