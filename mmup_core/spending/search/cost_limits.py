"""Two searches that finish a plan, each with an upper limit on the cost of every agent.

`cheapest_equal` lowers what an agent spends while its F stays the same. `best_at_own_scale` lowers
a sum whose remaining gains were too small for the main search to tell from rounding.
"""

import math
from collections.abc import Callable

import numpy as np

from mmup_core.columnar.ragged import Bools, Floats, Ints, count_within, owners
from mmup_core.penalties.weighted import largest_float, log2_of_keys
from mmup_core.spending.bounds import ROUNDING
from mmup_core.spending.relaxation import scale_for
from mmup_core.spending.search.contenders import Contenders
from mmup_core.spending.search.knapsack import add_up
from mmup_core.spending.search.options import Choices, Options
from mmup_core.spending.search.states import Goal
from mmup_core.spending.search.work import TIES_SHARE, rising_slacks


class _CostLimits:
    """The plans in which each agent's F is at most an `allowance` above that at a `start`.

    Costs and spends are changes from the agents' bases, and the allowance is to a `scale`.

    Attributes:
        highest: The highest cost that this leaves each agent.
        least_spend: What its frontier says that it must spend to get there.
        cost_range: How large the changes in cost are that its search works with.
    """

    def __init__(self, among: Contenders, start: Floats, allowance: float, scale: float) -> None:
        margins, points, costs = among.margins, among.margins.points, among.point_costs
        most_rise = np.maximum(costs[margins.first] - start, 0)
        rise = largest_float(
            lambda rise: margins.change(margins.agents, start, start + rise, scale) <= allowance,
            most_rise,
        )
        self.highest = start + rise
        is_above = costs > self.highest[owners(np.diff(points.offsets))]
        above = np.maximum(count_within(is_above, points.offsets), 1)
        end = np.minimum(margins.first + above, margins.last)  # The step that crosses the limit.
        rate = points.rate_into(end)
        self.cost_range = points.saving[end] + np.abs(self.highest)
        self.highest += ROUNDING / 16 * self.cost_range
        spend = points.spend[end] - (self.highest - costs[end]) / rate
        self.least_spend = np.fmax(spend, points.spend[end - 1]) - points.spend[margins.base]
        self._contenders = Contenders(margins, rate, among.work)

    def plans(self, agent: int, most_spend: float, is_thorough: bool) -> tuple[Options, bool]:
        """An agent's undominated plans within its limit and a spend, and whether all are there."""
        contenders, highest = self._contenders, self.highest[agent]
        if contenders.margins.reach.is_listed[agent]:
            found, is_all = contenders.corners_of(agent), True
        else:
            rate = float(contenders.cost_rate[agent])
            ceiling = highest + rate * (min(most_spend, contenders.room[agent]) + 0.5)
            found, is_all = contenders.search(agent).plans(ceiling, rate, is_thorough)
        is_within = (found.cost <= highest) & (found.spend <= most_spend)
        return found.take(np.flatnonzero(is_within)), is_all


def cheapest_equal(contenders: Contenders, upgraded: Bools) -> Bools:
    """A plan with the same F for each agent, on which each spends as little as the work can find.

    Only an agent whose F is flat, as `over:T` is below T, or that its cap stops, can overspend.
    """
    margins, reach, work = contenders.margins, contenders.margins.reach, contenders.work
    cost = contenders.cost_changes(upgraded)
    absolute = np.maximum(margins.points.cost[margins.base] + cost, 0)
    is_flat = reach.penalties.slope_key(margins.agents, absolute) == 0
    if not (is_flat | margins.is_capped).any():
        return upgraded
    limits, spend = _CostLimits(contenders, cost, 0, 0), contenders.spend_changes(upgraded)
    upgraded, most = upgraded.copy(), spend - reach.price_step
    room = np.where(reach.is_listed, -1, most - limits.least_spend)
    for is_wanted, share in (is_flat, 1), (margins.is_capped & ~is_flat, TIES_SHARE):
        agents = np.flatnonzero(is_wanted & (room >= 0))
        agents = agents[np.argsort(-room[agents], kind="stable")]
        with work.share(share):
            for left, agent in zip(range(len(agents), 0, -1), agents.tolist(), strict=True):
                with work.fair_share(left):
                    for is_thorough in False, True:
                        if _lower_spend(contenders, limits, agent, upgraded, is_thorough):
                            break
    return upgraded


def _lower_spend(
    contenders: Contenders, limits: _CostLimits, agent: int, upgraded: Bools, is_thorough: bool
) -> bool:
    """Put the cheapest plan that is found in `upgraded`. Returns whether none can be cheaper."""
    reach, own = contenders.margins.reach, np.array([agent])
    links, rows = contenders.links.take(own), contenders.links.rows_of(own)

    def value(chosen: Bools) -> float:
        """F from the plan's own links, since a sum of changes may be off in its last digit."""
        return float(reach.penalties.value_key(own, links.least_costs(chosen))[0])

    least, now = float(limits.least_spend[agent]), value(upgraded[rows])
    most = links.price @ (upgraded[rows] * 1 - contenders.base[rows]) - reach.price_step[agent]
    is_all = True
    for slack in rising_slacks(lambda: most + 0.5 - least, is_thorough):
        plans, is_all = limits.plans(agent, least + slack, is_thorough)
        for i in range(len(plans.spend)):  # They come by rising spend.
            is_toggled = np.bincount(plans.toggles(i) - rows[0], minlength=len(rows)) % 2 == 1
            if value(chosen := contenders.base[rows] ^ is_toggled) <= now:
                upgraded[rows] = chosen
                return is_all
    return is_all


def best_at_own_scale(
    contenders: Contenders,
    upgraded: Bools,
    spare: int,
    is_negligible: Callable[[float, Floats], bool],
) -> tuple[Bools, bool]:
    """The best plan for these agents that the work can find, and whether it is proved to be so.

    With a steep penalty, the step at the margin may gain so much that the objective which is left
    is lost in its rounding. So start from the plan in hand. What its agents could still gain, all
    together, is a limit on how far any one of them may be above its own least F in a better plan.
    Those limits take nearly all the money, which leaves few plans to list and to add up.

    Args:
        contenders: The agents.
        upgraded: The links of the plan in hand.
        spare: The money that it leaves.
        is_negligible: Whether an error, as its log2, may be ignored beside a plan of these costs.
    """
    margins = contenders.margins
    agents, lowest = margins.agents, contenders.point_costs[margins.last]
    room = spare + int(contenders.spend_changes(upgraded).sum())
    for is_thorough in False, True:
        with contenders.work.share(1 if is_thorough else 1 / 3):
            while True:
                cost = contenders.cost_changes(upgraded)
                scale = scale_for(
                    float(log2_of_keys(margins.gain_keys(agents, lowest, cost)).max())
                )
                at_stake = float(margins.change(agents, lowest, cost, scale).sum())
                limits = _CostLimits(contenders, lowest, at_stake * (1 + ROUNDING), scale)
                toggles, is_all = _best_sum(contenders, limits, upgraded, room, scale, is_thorough)
                upgraded = upgraded ^ contenders.toggled(toggles)
                blur = limits.highest + contenders.cost_error(limits.cost_range)
                error = margins.change(agents, limits.highest, blur, scale).max()
                log2_error = float(np.log2(error + ROUNDING * at_stake)) + scale
                if is_all and is_negligible(log2_error, contenders.cost_changes(upgraded)):
                    return upgraded, True
                if not len(toggles):
                    break
    return upgraded, False


def _best_sum(
    contenders: Contenders,
    limits: _CostLimits,
    upgraded: Bools,
    room: int,
    scale: float,
    is_thorough: bool,
) -> tuple[Ints, bool]:
    """The toggles from a plan to the best one within the limits, and whether that is sure."""
    margins, offsets = contenders.margins, contenders.links.offsets
    cost = contenders.cost_changes(upgraded)
    spend, moved = contenders.spend_changes(upgraded), upgraded != contenders.base
    free = (room - math.fsum(limits.least_spend.tolist())) * (1 + ROUNDING) + 1
    groups, is_complete = [], True
    for agent in margins.agents.tolist():
        contenders.work.charge(200)
        plans, is_all = limits.plans(agent, limits.least_spend[agent] + free, is_thorough)
        own = np.full(len(plans.cost), agent)
        back = offsets[agent] + np.flatnonzero(moved[offsets[agent] : offsets[agent + 1]])
        changes = plans._replace(cost=margins.change(own, cost[own], plans.cost, scale))
        groups.append(Choices.of(changes.after(Options.one(-spend[agent], links=back))))
        is_complete &= is_all
    choices = Choices.join(groups)
    close = ROUNDING / 16 * float(np.abs(choices.options.cost).max(initial=0)) + math.ulp(0)
    goal = Goal(-close, 0, has_limits=True, limit=room - int(spend.sum()), tolerance=close)
    found, is_all = add_up(choices, goal, contenders.work, is_thorough)
    return (found if len(found.cost) else Options.one()).toggles(0), is_complete and is_all
