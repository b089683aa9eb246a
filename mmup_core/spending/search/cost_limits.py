"""Two searches that finish a plan, each with an upper limit on the cost of every site.

`with_least_spends` lowers what a site spends while its F stays the same. `best_at_finer_scale`
lowers a sum whose remaining gains were too small for the main search to tell from rounding.
"""

import math
from collections.abc import Callable

import numpy as np

from mmup_core.columnar.ragged import Bools, Floats, count_within
from mmup_core.curves.tolerances import ROUNDING, TIE
from mmup_core.penalties.weighted import largest_float, log2_of_keys, scale_for
from mmup_core.spending.limits import TIES_SHARE, Work
from mmup_core.spending.listing import Groups, Listing, Moves, side_by_side, toggled
from mmup_core.spending.relaxed_sites import RelaxedSites
from mmup_core.spending.search.knapsack import Goal, add_up
from mmup_core.spending.search.one_site import site_searches


class _CostLimits:
    """The plans in which each site's F is at most an allowance above what it is at a start.

    Args:
        sites: The shortlist. Costs and spends are changes from its break plans.
        work: What the search may use.
        start: Each site's cost at the start.
        allowance: How far its F may rise from there.
        scale: The allowance is of F divided by 2 to this power.

    Attributes:
        highest: The highest cost that this leaves each site.
        least_spend: What its frontier says that it must spend to get there.
        cost_range: How large the costs are that its search works with.
    """

    def __init__(
        self, sites: RelaxedSites, work: Work, start: Floats, allowance: float, scale: float
    ) -> None:
        self._sites, points, costs = sites, sites.points, sites.point_costs
        self.highest = start + largest_float(
            lambda more: sites.rise(sites.all, start, start + more, scale) <= allowance,
            np.maximum(costs[points.first] - start, 0),
        )
        above = count_within(costs > self.highest[points.site], points.offsets)
        end = np.minimum(points.first + np.maximum(above, 1), points.last)
        self._multipliers = points.rate_into(end)  # That of the step which crosses the limit.
        self.cost_range = points.saving[end] + np.abs(self.highest)
        self.highest += TIE * self.cost_range
        spend = points.spend[end] - (self.highest - costs[end]) / self._multipliers
        self.least_spend = np.fmax(spend, points.spend[end - 1]) - points.spend[sites.break_point]
        self._searches = site_searches(sites, self._multipliers, work)

    def plans(self, site: int, most_spend: float) -> Listing[Moves]:
        """A site's undominated plans within its limit, measured by their spend, which rises."""
        highest, multiplier = self.highest[site], float(self._multipliers[site])
        level = highest + multiplier * (min(most_spend, self._sites.room[site]) + 0.5)
        if self._sites.has_one_price[site]:
            found = Listing(self._sites.corners_of(site), math.inf)
        else:
            found = self._searches(site).plans(level, multiplier)
        is_within = (found.plans.cost <= highest) & (found.plans.spend <= most_spend)
        return found.restated(found.plans.where(is_within), level, most_spend)


def with_least_spends(sites: RelaxedSites, work: Work, upgraded: Bools) -> Bools:
    """A plan with the same F for each site, on which each spends as little as the work can find.

    Only a site whose F is flat, as `over:T` is below T, or one that its cap stops, can overspend.
    """
    cost = sites.cost_changes(upgraded)
    is_flat = sites.is_flat_at(cost)
    if not (is_flat | sites.is_capped).any():
        return upgraded
    limits, upgraded = _CostLimits(sites, work, cost, allowance=0, scale=0), upgraded.copy()
    most_spend = sites.spend_changes(upgraded) - sites.price_step
    refund = np.where(sites.has_one_price, -1, most_spend - limits.least_spend)

    def take_cheapest(site: int) -> bool:
        """Give a site the cheapest plan that is found. Returns whether none can be cheaper."""
        index, least = np.array([site]), float(limits.least_spend[site])
        links, rows = sites.links.take(index), sites.links.rows_of(index)
        at_break = sites.break_links[rows]

        def level(chosen: Bools) -> float:
            """F from the plan's own links, since a sum of changes may be off in its last digit."""
            cost = np.array([math.fsum(links.basis_costs(chosen)[0])])
            return float(sites.penalties.value_key(index, cost)[0])

        now, is_complete = level(upgraded[rows]), True
        most = links.price @ (upgraded[rows] * 1 - at_break) - sites.price_step[site]
        for slack in work.rising_slacks(lambda: most + 0.5 - least):
            found = limits.plans(site, least + slack)
            is_complete = found.covers(least + slack)
            for i in range(len(found.plans.spend)):
                if level(chosen := toggled(at_break, found.plans.toggles(i) - rows[0])) <= now:
                    upgraded[rows] = chosen
                    return is_complete
        return is_complete

    def search(site: int) -> None:
        work.quickly_then_thoroughly(lambda: take_cheapest(site))

    for is_wanted, share in (is_flat, 1), (sites.is_capped & ~is_flat, TIES_SHARE):
        wanted = np.flatnonzero(is_wanted & (refund >= 0))
        with work.share(share):
            work.for_each(wanted[np.argsort(-refund[wanted], kind="stable")].tolist(), search)
    return upgraded


def best_at_finer_scale(
    sites: RelaxedSites,
    work: Work,
    upgraded: Bools,
    unspent: int,
    is_negligible: Callable[[float, Bools], bool],
) -> tuple[Bools, bool]:
    """The best plan for these sites that the work can find, and whether it is proved to be so.

    With a steep penalty, the break step may gain so much that the objective which is left is lost
    in its rounding. So start from the plan in hand. What its sites could still gain, all together,
    is a limit on how far any one of them may be above its own least F in a better plan. Those
    limits take nearly all the money, which leaves few plans to list and to add up.

    Args:
        sites: The shortlist.
        work: What the search may use.
        upgraded: The links of the plan in hand.
        unspent: The money that it leaves.
        is_negligible: Whether an error, given as its log2, may be ignored beside some plan.
    """
    lowest = sites.point_costs[sites.points.last]
    budget = unspent + int(sites.spend_changes(upgraded).sum())

    def improve() -> bool:
        nonlocal upgraded
        while True:
            cost = sites.cost_changes(upgraded)
            scale = scale_for(float(log2_of_keys(sites.gain_keys(sites.all, lowest, cost)).max()))
            at_stake = float(sites.rise(sites.all, lowest, cost, scale).sum())
            limits = _CostLimits(sites, work, lowest, at_stake * (1 + ROUNDING), scale)
            better = _better_plan(sites, work, limits, upgraded, budget, scale)
            if is_found := len(better.plans.cost):
                upgraded = toggled(upgraded, better.plans.toggles(0))
            blurred = limits.highest + sites.cost_error(limits.cost_range)
            error = sites.rise(sites.all, limits.highest, blurred, scale).max()
            error += ROUNDING * at_stake
            if better.covers(0) and is_negligible(float(np.log2(error)) + scale, upgraded):
                return True
            if not is_found:
                return False

    is_proved = work.quickly_then_thoroughly(improve, quick_share=1 / 3)
    return upgraded, is_proved


def _better_plan(
    sites: RelaxedSites, work: Work, limits: _CostLimits, upgraded: Bools, budget: int, scale: float
) -> Listing[Moves]:
    """The move from a plan to the best one within the limits, if that is better by over a tie.

    It is measured by the change in the objective. `budget` is the most change in spend, in all.
    """
    cost, spend = sites.cost_changes(upgraded), sites.spend_changes(upgraded)
    moved = np.flatnonzero(upgraded != sites.break_links)
    back_to_break = np.split(moved, np.searchsorted(moved, sites.links.offsets[1:-1]))
    free = (budget - math.fsum(limits.least_spend.tolist())) * (1 + ROUNDING) + 1
    parts = []
    for site, back in enumerate(back_to_break):
        work.charge(200)
        found = limits.plans(site, most_spend := limits.least_spend[site] + free)
        index = np.full(len(found.plans.cost), site)
        moves = found.plans._replace(cost=sites.rise(index, cost[index], found.plans.cost, scale))
        group = Groups.one(moves.after(Moves.one(-spend[site], links=back)))
        parts.append(found.restated(group, most_spend, 0))
    groups = side_by_side(parts)
    tie = TIE * float(np.abs(groups.plans.moves.cost).max(initial=0)) + math.ulp(0)
    found = add_up(groups, Goal(-tie, 0).within(budget - int(spend.sum()), 0).best(tie), work)
    return found.restated(found.plans, -tie, 0)
