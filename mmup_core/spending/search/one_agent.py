"""The plans of one agent that lie near a line below its frontier."""

import math
from typing import NamedTuple

import numpy as np

from mmup_core.columnar.ragged import Bools, Ints
from mmup_core.curves.priced_links import PricedLinks
from mmup_core.matroids import Matroid
from mmup_core.spending.reach import Reach
from mmup_core.spending.search.branching import Branching, Subproblem, Weighed
from mmup_core.spending.search.knapsack import add_up
from mmup_core.spending.search.options import NO_LINKS, Choices, Options
from mmup_core.spending.search.states import Goal
from mmup_core.spending.search.work import Work

_MOST_CHORDS = 64
_LARGEST = 1e300


class Centre(NamedTuple):
    """A problem, its lightest plan, and the change from the base to that. It may break a bound."""

    problem: Subproblem
    weighed: Weighed
    change: Options


class AgentSearch:
    """Lists an agent's plans, as changes from its `base`, that spend at most `room` more.

    `rate` is the slope of the line: what a unit of money counts for in cost.
    """

    def __init__(
        self,
        reach: Reach,
        links: PricedLinks,
        agent: int,
        base: Bools,
        room: int,
        rate: float,
        work: Work,
    ) -> None:
        order, offsets = links.existing
        rows = order[offsets[agent] : offsets[agent + 1]]
        self._work, self._room, self._rate = work, room, rate
        matroid = _own_matroid(links, agent, rows, work)
        none = np.zeros(len(rows), np.bool_)
        self._whole = Subproblem(
            matroid, rows, links.default[rows], links.upgraded[rows], links.price[rows], none
        )

        fewest, most = int(reach.candidates.required[agent]), int(reach.agent_terms.maximum[agent])
        has_fillers = fewest > int(reach.curves.count("builds")[agent])
        is_useful = self._whole.upgraded < self._whole.default
        could_make = min(reach.curves.count("swaps")[agent], np.count_nonzero(is_useful))
        self.is_counted = bool(has_fillers or most < could_make)
        """Whether a bound on its number of upgrades may bind."""
        self._fewest, self._most = fewest * has_fillers, min(most, len(rows))
        self._branching = Branching(work, len(rows), rate, self.is_counted, has_fillers)

        at_base = self._whole.deciding(~none, base[rows])._replace(is_made=none)
        self._base = self._branching.lightest(at_base, np.zeros(len(rows)))._replace(
            is_chosen=base[rows]
        )
        # Unless upgrades are counted, a free one is always made. Those of no use are dropped later.
        self._is_free = is_useful & (self._whole.price == 0) & (not self.is_counted)
        is_clear = self._is_free | (~is_useful & (not has_fillers))
        problem = self._whole.deciding(is_clear, self._is_free[is_clear])._replace(is_made=none)
        if self.is_counted:
            self._choose_count_rate(problem)
        self.centre = self._centre_of(problem)

    def _centre_of(self, problem: Subproblem) -> Centre:
        weighed = self._branching.weighed(problem)
        plan = weighed.plan._replace(is_chosen=weighed.plan.is_chosen | self._is_free)
        return Centre(problem, weighed, self._branching.change(self._whole, self._base, plan))

    def _choose_count_rate(self, problem: Subproblem) -> None:
        """Find the rate at which the lightest plan just keeps the bounds, by chords."""
        branching, charge = self._branching, self._branching.charges(problem)
        near = branching.lightest(problem, charge)
        count = int(near.is_chosen.sum())
        if (wanted := min(max(count, self._fewest), self._most)) == count:
            return
        costs = np.append(problem.default, problem.upgraded)
        extreme = 2 * (costs[costs < np.inf].max(initial=0) + charge.max()) + 1
        far = branching.lightest(problem, charge + math.copysign(extreme, count - wanted))
        for _ in range(_MOST_CHORDS):
            spend, upgrades, cost, _ = branching.change(problem, near, far)
            if not upgrades[0]:
                return
            rate = -float((cost[0] + self._rate * spend[0]) / upgrades[0])
            branching.count_rate = max(rate, 0) if count > wanted else min(rate, 0)
            middle = branching.lightest(problem, charge + branching.count_rate)
            first, own, last = (int(plan.is_chosen.sum()) for plan in (near, middle, far))
            if own == wanted or not min(first, last) < own < max(first, last):
                return
            near, far = (middle, far) if (own > wanted) == (count > wanted) else (near, middle)

    def choices(
        self, slack: float, is_thorough: bool, centre: Centre | None = None
    ) -> tuple[Choices, bool]:
        """Changes from a centre whose sums are the plans within a slack, and whether all are."""
        problem, weighed, _ = centre or self.centre
        return self._branching.within(problem, weighed, min(max(slack, 0), _LARGEST), is_thorough)

    def plans(
        self,
        ceiling: float,
        rate: float,
        is_thorough: bool,
        tolerance: float = -1,
        centre: Centre | None = None,
    ) -> tuple[Options, bool]:
        """The undominated plans with `cost + rate × spend` up to a ceiling, and whether all are.

        They keep the bounds. `rate` is at most the agent's own. With a `tolerance`, only the best
        of them is wanted.
        """
        centre = centre or self.centre
        goal = self._goal(ceiling, rate, centre)._replace(tolerance=tolerance)
        choices, is_complete = self.choices(goal.ceiling, is_thorough, centre)
        sums, is_all = add_up(choices, goal, self._work, is_thorough)
        plans = sums.after(centre.change)
        return plans._replace(
            upgrades=np.zeros_like(plans.spend)
        ).undominated(), is_complete and is_all

    def _goal(self, ceiling: float, rate: float, centre: Centre) -> Goal:
        spend, cost = int(centre.change.spend[0]), float(centre.change.cost[0])
        made, count_rate = int(centre.weighed.plan.is_chosen.sum()), self._branching.count_rate
        fewest, most = (self._fewest - made, self._most - made) if self.is_counted else (0, 0)
        room, short_rate = self._room - spend, max(self._rate - rate, 0)
        overrun = min(ceiling - cost - rate * spend + short_rate * room, _LARGEST)
        overrun += count_rate * (most if count_rate > 0 else fewest)
        return Goal(overrun, self._rate, count_rate, True, room, short_rate, fewest, most)

    def around(self, plan: Options, share: float, draws: np.random.Generator) -> Centre:
        """The problem in which all is as in a plan, but for a share of the nearest links."""
        problem, weighed, _ = self.centre
        self._work.charge(100 + len(problem.link) / 10)
        links, counts = np.unique(plan.toggles(0), return_counts=True)
        is_chosen = self._base.is_chosen ^ np.isin(problem.link, links[counts % 2 == 1])
        slack = self._goal(float(plan.cost[0]), 0, self.centre).ceiling
        nearness = np.maximum(1 - weighed.deviation / slack, 0) ** 4
        # The links in which the plan differs from the centre are what a better one must undo.
        nearness[is_chosen != (weighed.plan.is_chosen | self._is_free)] = 2
        is_open = draws.random(len(nearness)) < share * nearness
        decided = ~is_open & ~np.isnan(problem.upgraded)
        return self._centre_of(problem.deciding(decided, is_chosen[decided]))


def _own_matroid(links: PricedLinks, agent: int, rows: Ints, work: Work) -> Matroid:
    work.charge(200 + len(rows) / 10)
    if links.matroid.has_own_exchanges:
        return links.matroid.minor(NO_LINKS, rows)
    work.charge(2000 + len(rows))  # A minor of the batch's matroid would be as slow as all of it.
    return links.matroid_of(np.array([agent])).minor(NO_LINKS, rows - links.offsets[agent])
