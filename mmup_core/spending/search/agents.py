"""The shortlisted agents, and the questions that the search asks of each."""

import math
from functools import cached_property

import numpy as np

from mmup_core.columnar.arrow import floats
from mmup_core.columnar.jit import kernel
from mmup_core.columnar.ragged import Bools, Floats, Ints, count_within, owners
from mmup_core.spending.bounds import ROUNDING
from mmup_core.spending.margins import Margins
from mmup_core.spending.search.branching import Branching, Subproblem
from mmup_core.spending.search.knapsack import Goal, add_up
from mmup_core.spending.search.options import NO_LINKS, Choices, Options
from mmup_core.spending.search.work import Work, rising_slacks

_MOST_CHORDS = 64
_LARGEST = 1e300


def tolerance(step: float, size: float) -> float:
    """The gap that counts as closed, among values of some size that differ by whole steps."""
    return max(step * (1 - 2.0**-20) - ROUNDING * size, ROUNDING * size / 16)


class Contenders:
    """The agents of the search. Every plan is told as a change from its agent's base."""

    def __init__(self, margins: Margins, cost_rate: Floats, work: Work) -> None:
        self.margins, self.cost_rate, self.work = margins, cost_rate, work
        reach, points = margins.reach, margins.points
        self.links = reach.curves.priced_links()
        self.base = margins.base_links(self.links.offsets)
        self.room: Ints = reach.cap - points.spend[margins.base]
        """How much more each agent may spend."""
        self.cost_step = floats(reach.curves.agents["cost_step"])
        self._searches: dict[int, AgentSearch] = {}

    def search(self, agent: int) -> "AgentSearch":
        """The search of one agent."""
        if agent not in self._searches:
            self._searches[agent] = AgentSearch(self, agent)
        return self._searches[agent]

    @cached_property
    def corners(self) -> Choices:
        """The plans at each agent's corners."""
        margins, points, frontier = self.margins, self.margins.points, self.margins.reach.frontier
        rows = np.flatnonzero(points.is_plan)
        agent = owners(np.diff(points.offsets))[rows]
        spend = points.spend[rows] - points.spend[margins.base[agent]]
        cost = _from_base(points.offsets, margins.base, points.saving)[rows]

        def toggles(i: int) -> Ints:
            own = agent[i]
            corners = frontier.offsets[own] + np.array(
                [rows[i] - margins.first[own], margins.steps[own]]
            )
            start, end = sorted(frontier.toggled[corners])
            return frontier.toggles_of(own)[start:end] + self.links.offsets[own]  # type: ignore[no-any-return]

        return Choices(
            count_within(points.is_plan, points.offsets),
            Options(spend, np.zeros_like(spend), cost, toggles),
        )

    def upgraded_after(self, toggles: Ints) -> tuple[Ints, Bools]:
        """The agents that some toggles move from their bases, and all upgraded links after them."""
        is_toggled = np.bincount(toggles, minlength=len(self.base)) % 2 == 1
        return np.flatnonzero(count_within(is_toggled, self.links.offsets)), self.base ^ is_toggled

    def cost_changes(self, agents: Ints, upgraded: Bools) -> Floats:
        """How far each of some agents' costs is from that at its base, found afresh."""
        links, rows = self.links.take(agents), self.links.rows_of(agents)
        terms, owner = [], []
        for sign, chosen in ((1, upgraded[rows]), (-1, self.base[rows])):
            costs = links.costs(chosen)
            basis = links.matroid.greedy(links.by_weight(costs))
            terms.append(sign * costs[basis])
            owner.append(np.searchsorted(basis, links.offsets))
        pieces = zip(
            *(np.split(own, ends[1:-1]) for own, ends in zip(terms, owner, strict=True)),
            strict=True,
        )
        return np.array([math.fsum(np.concatenate(own).tolist()) for own in pieces])

    def fill_caps(self, share: float) -> tuple[dict[int, Options], Floats]:
        """The cheapest plan found within each cap that cuts a step, and costs that none is below."""
        margins = self.margins
        lowest = np.where(
            margins.is_capped, margins.beside_base(margins.base + margins.is_capped)[1], -np.inf
        )
        capped = np.flatnonzero(margins.is_capped)
        capped = capped[
            margins.change(capped, np.zeros(len(capped)), lowest[capped]).argsort(kind="stable")
        ]
        best = {agent: Options.one() for agent in capped.tolist()}
        with self.work.share(share):
            for is_thorough in (False, True):
                doubtful = [agent for agent in best if lowest[agent] < best[agent].cost[0]]
                for done, agent in enumerate(doubtful):
                    # Most agents need little, so each may take several times an equal share.
                    with self.work.share(
                        min(
                            16 / (len(doubtful) - done),
                            1 if is_thorough and done + 1 == len(doubtful) else 1 / 2,
                        )
                    ):
                        self._fill_cap(agent, best, lowest, is_thorough)
        return best, lowest

    def _fill_cap(
        self, agent: int, best: dict[int, Options], lowest: Floats, is_thorough: bool
    ) -> None:
        margins = self.margins
        line = -float(margins.points.saving[margins.base[agent] + 1])
        close = tolerance(self.cost_step[agent], -line)

        def gap() -> float:
            cost = float(best[agent].cost[0])
            if cost - close <= lowest[agent]:
                lowest[agent] = cost
                return 0
            return cost - close - line

        for slack in rising_slacks(gap, is_thorough):
            if line + slack > lowest[agent]:
                found, is_all = self.search(agent).plans(line + slack, 0, is_thorough, close)
                if len(found.cost) and found.cost[0] < best[agent].cost[0]:
                    best[agent] = found
                if is_all:
                    is_last = len(found.cost) or slack >= gap()
                    lowest[agent] = best[agent].cost[0] if is_last else line + slack


class AgentSearch:
    """One agent's plans near a line below its frontier, whose slope is its `cost_rate`."""

    def __init__(self, contenders: Contenders, agent: int) -> None:
        links, reach, self._work = contenders.links, contenders.margins.reach, contenders.work
        order, offsets = links.existing
        rows = order[offsets[agent] : offsets[agent + 1]]
        self._work.charge(200 + len(rows) / 10)
        if links.matroid.has_own_exchanges:
            matroid = links.matroid.minor(NO_LINKS, rows)
        else:
            self._work.charge(2000 + len(rows))
            matroid = links.matroid_of(np.array([agent])).minor(
                NO_LINKS, rows - links.offsets[agent]
            )
        default, upgraded, price, base = (
            own[rows] for own in (links.default, links.upgraded, links.price, contenders.base)
        )

        fewest, most = int(reach.candidates.required[agent]), int(reach.agent_terms.maximum[agent])
        has_fillers = fewest > int(reach.curves.count("builds")[agent])
        if not has_fillers:
            upgraded = np.where(upgraded < default, upgraded, np.nan)
        is_counted = has_fillers or most < min(
            reach.curves.count("swaps")[agent], np.count_nonzero(~np.isnan(upgraded))
        )
        self.is_counted, self.rate = bool(is_counted), float(contenders.cost_rate[agent])
        self._branching = branching = Branching(
            self._work, len(rows), self.rate, self.is_counted, has_fillers
        )
        whole = Subproblem(matroid, rows, default, upgraded, price, np.zeros(len(rows), np.bool_))
        at_base = branching.lightest(
            Subproblem(
                matroid,
                rows,
                np.where(base, links.upgraded[rows], default),
                np.full(len(rows), np.nan),
                price,
                whole.is_made,
            ),
            np.zeros(len(rows)),
        )
        # Unless upgrades are counted, a free one is always made. Those of no use are dropped later.
        is_free = (price == 0) & ~np.isnan(upgraded) & (not is_counted)
        self._problem = whole.deciding(is_free, True)._replace(is_made=whole.is_made)
        if is_counted:
            self._choose_count_rate(fewest, most)
        self._weighed = branching.weighed(self._problem)
        plan = self._weighed.plan
        self.lightest = branching.change(
            whole,
            at_base._replace(is_chosen=base),
            plan._replace(is_chosen=plan.is_chosen | is_free),
        )
        """The change to the plan of least weight, which may break the agent's bounds."""
        upgrades = int(plan.is_chosen.sum())
        self._counts = (
            (fewest * has_fillers - upgrades, min(most, len(rows)) - upgrades)
            if is_counted
            else (0, 0)
        )
        self._room = int(contenders.room[agent] - self.lightest.spend[0])

    def _choose_count_rate(self, fewest: int, most: int) -> None:
        """Find the rate at which the lightest plan just keeps the bounds, by chords."""
        branching, problem = self._branching, self._problem
        charge = branching.charges(problem)
        near = branching.lightest(problem, charge)
        count = int(near.is_chosen.sum())
        if (wanted := min(max(count, fewest), most)) == count:
            return
        costs = np.append(problem.default, problem.upgraded)
        extreme = 2 * (costs[costs < np.inf].max(initial=0) + charge.max()) + 1
        far = branching.lightest(problem, charge + math.copysign(extreme, count - wanted))
        for _ in range(_MOST_CHORDS):
            chord = branching.change(problem, near, far)
            if not chord.upgrades[0]:
                return
            branching.count_rate = -float(
                (chord.cost[0] + self.rate * chord.spend[0]) / chord.upgrades[0]
            )
            if (branching.count_rate > 0) != (count > wanted):  # Only rounding can do that.
                branching.count_rate = 0.0
            middle = branching.lightest(problem, charge + branching.count_rate)
            low, own, high = (int(plan.is_chosen.sum()) for plan in (near, middle, far))
            if own == wanted or not min(low, high) < own < max(low, high):
                return
            near, far = (middle, far) if (own > wanted) == (count > wanted) else (near, middle)

    def choices(self, slack: float, is_thorough: bool) -> tuple[Choices, bool]:
        """Changes from `lightest` whose sums are the plans within a slack, and whether all are."""
        branching = self._branching
        branching.is_thorough, branching.is_complete = is_thorough, True
        choices = branching.choices(self._problem, self._weighed, min(max(slack, 0), _LARGEST))
        return choices, branching.is_complete

    def plans(
        self, ceiling: float, rate: float, is_thorough: bool, close: float = -1
    ) -> tuple[Options, bool]:
        """The undominated plans with `cost + rate × spend` up to a ceiling, and whether all are.

        They keep the bounds. `rate` is at most the agent's own. With a tolerance, `close`, only
        the best of them is wanted.
        """
        first, count_rate = self.lightest, self._branching.count_rate
        short_rate = max(self.rate - rate, 0)
        excess = min(
            ceiling - float(first.cost[0] + rate * first.spend[0]) + short_rate * self._room,
            _LARGEST,
        )
        binding = count_rate * self._counts[count_rate > 0]
        choices, is_complete = self.choices(excess + binding, is_thorough)
        goal = Goal(
            excess + binding, self.rate, count_rate, self._room, short_rate, *self._counts, close
        )
        sums, is_all = add_up(choices, goal, self._work, is_thorough)
        plans = sums.after(first)
        return plans._replace(
            upgrades=np.zeros_like(plans.spend)
        ).undominated(), is_complete and is_all


@kernel
def _from_base(offsets: Ints, base: Ints, saving: Floats) -> Floats:
    """Each point's change in cost, added up outwards from its agent's base."""
    change = np.zeros(len(saving), np.float64)
    for agent in range(len(base)):
        for point in range(base[agent] + 1, offsets[agent + 1]):
            change[point] = change[point - 1] - saving[point]
        for point in range(base[agent], offsets[agent], -1):
            change[point - 1] = change[point] + saving[point]
    return change
