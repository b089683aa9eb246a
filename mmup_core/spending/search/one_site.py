"""The plans of one site that lie near a line below its frontier, and its best plan within its cap.

Every plan here is a move from the site's break plan. Its *net cost* is its cost plus, with a
payback, its spend at the site's `break_even`.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from mmup_core.columnar.ragged import Floats
from mmup_core.curves.tolerances import closed_gap
from mmup_core.spending.limits import Work
from mmup_core.spending.listing import NO_LINKS, Groups, Listing, Moves
from mmup_core.spending.relaxed_sites import RelaxedSites
from mmup_core.spending.search.branching import Branching, SearchNode, Subproblem, shared_assets
from mmup_core.spending.search.knapsack import Goal, add_up

_LARGEST_SLACK = 1e300
"""Every plan is within this, since no cost beside a price is over 1e250. Unlike infinity, it admits
no link of infinite weight."""
_FRUITLESS_TRIES = 64
_WORK_OF_TRY = 60_000


class Root(NamedTuple):
    """Where a search starts, and the move to that node's plan, which may break a bound."""

    node: SearchNode
    move: Moves


class SiteSearch:
    """Lists the plans of one site.

    Args:
        sites: The shortlist.
        site: Which of them this is.
        multiplier: What a unit of money counts for in cost: the slope of the line.
        count_multiplier: What an upgrade counts for. Any of the right sign gives true bounds, and
            the one at which the lightest plan just keeps the site's own gives the tightest.
        work: What the search may use.

    Attributes:
        is_counted: Whether a bound on the site's number of upgrades may bind.
        root: The root of the search among all of its plans.
    """

    def __init__(
        self, sites: RelaxedSites, site: int, multiplier: float, count_multiplier: float, work: Work
    ) -> None:
        self._work, self._room, self._multiplier = work, int(sites.room[site]), multiplier
        self._break_even = float(sites.break_even[site])
        self._whole = whole = _whole_problem(sites, site, work)
        size, needs_fillers = len(whole.link), bool(sites.needs_fillers[site])
        self._fewest = int(sites.fewest[site]) * needs_fillers
        self._most = min(int(sites.most[site]), size)
        is_useful = whole.upgraded < whole.default
        most_useful = min(sites.curves.count("swaps")[site], np.count_nonzero(is_useful))
        self.is_counted = bool(needs_fillers or self._most < most_useful)
        both = multiplier, count_multiplier * self.is_counted
        self._branching = Branching(work, size, *both, self.is_counted, needs_fillers)

        at_break, none = sites.break_links[whole.link], whole.is_made
        decided = whole.deciding(~none, at_break)._replace(is_made=none)
        self._break = self._branching.lightest(decided, np.zeros(size))._replace(is_chosen=at_break)
        # Unless upgrades are counted, a free one is always made. Those of no use are dropped later.
        self._is_free = is_useful & (whole.price == 0) & (not self.is_counted)
        is_clear = self._is_free | (~is_useful & (not needs_fillers))
        problem = whole.deciding(is_clear, self._is_free[is_clear])._replace(is_made=none)
        self.root = self._root_of(problem)

    def _root_of(self, problem: Subproblem) -> Root:
        node = self._branching.node(problem)
        plan = node.plan._replace(is_chosen=node.plan.is_chosen | self._is_free)
        return Root(node, self._branching.move(self._whole, self._break, plan))

    def groups(self, slack: float, root: Root | None = None) -> Listing[Groups]:
        """Groups of moves from a root, whose sums are the plans within a slack of its weight.

        The sums may break the site's cap or its bounds.
        """
        finite_slack = min(max(slack, 0), _LARGEST_SLACK)
        listing = self._branching.within((root or self.root).node, finite_slack)
        return listing.restated(listing.plans, finite_slack, slack)

    def plans(self, level: float, multiplier: float) -> Listing[Moves]:
        """The undominated plans with `cost + multiplier × spend` up to a level, by that measure.

        They keep the cap and the bounds, and come by rising spend. The multiplier is at most the
        one that the search was made with.
        """
        return self._plans(level, self._goal(level, multiplier, self.root), self.root)

    def best_plan(self, level: float, tolerance: float, root: Root | None = None) -> Listing[Moves]:
        """The plan of least net cost, to within a tolerance, if that is at most a level."""
        goal = self._goal(level, self._break_even, root := root or self.root)
        return self._plans(level, goal.best(tolerance), root)

    def _plans(self, level: float, goal: Goal, root: Root) -> Listing[Moves]:
        sums = add_up(self.groups(goal.slack, root), goal, self._work)
        plans = sums.plans.after(root.move)._replace(upgrades=np.zeros_like(sums.plans.spend))
        if root is not self.root:  # A neighbourhood holds only some plans, so it proves nothing.
            return Listing(plans.undominated())
        return sums.restated(plans.undominated(), goal.slack, level)

    def _goal(self, level: float, multiplier: float, root: Root) -> Goal:
        """The moves from a root that bring `cost + multiplier × spend` to at most a level."""
        spend, cost = int(root.move.spend[0]), float(root.move.cost[0])
        made, for_count = int(root.node.plan.is_chosen.sum()), self._branching.count_multiplier
        fewest, most = (self._fewest - made, self._most - made) if self.is_counted else (0, 0)
        room, for_cap = self._room - spend, max(self._multiplier - multiplier, 0)
        slack = min(level - cost - multiplier * spend + for_cap * room, _LARGEST_SLACK)
        slack += for_count * (most if for_count > 0 else fewest)
        return Goal(slack, self._multiplier, for_count).within(room, for_cap, fewest, most)

    def neighbourhood(self, plan: Moves, share: float, draws: np.random.Generator) -> Root:
        """The subproblem in which all is as in a plan, but for a random share of the links.

        A link is the more likely to be left open, the lower its reduced cost is.
        """
        problem, lightest, _, _, reduced = self.root.node
        self._work.charge(100 + len(problem.link) / 10)
        links, counts = np.unique(plan.toggles(0), return_counts=True)
        is_chosen = self._break.is_chosen ^ np.isin(problem.link, links[counts % 2 == 1])
        slack = self._goal(_net_cost(plan, self._break_even), self._break_even, self.root).slack
        likelihood = np.maximum(1 - reduced / slack, 0) ** 4
        # The links in which the plan differs from the lightest are what a better one must undo.
        likelihood[is_chosen != (lightest.is_chosen | self._is_free)] = 2
        is_fixed = ~(draws.random(len(reduced)) < share * likelihood) & problem.is_undecided
        return self._root_of(problem.deciding(is_fixed, is_chosen[is_fixed]))


def _net_cost(plan: Moves, break_even: float) -> float:
    return float(plan.cost[0] + break_even * plan.spend[0])


def _whole_problem(sites: RelaxedSites, site: int, work: Work) -> Subproblem:
    """A site's links that exist or can be built, with nothing decided."""
    links, (order, offsets) = sites.links, sites.links.existing
    rows = order[offsets[site] : offsets[site + 1]]
    work.charge(200 + len(rows) / 10)
    if links.matroid.has_own_exchanges:
        matroid = links.matroid.minor(NO_LINKS, rows)
    else:  # A minor of the batch's matroid would be as slow as all of it.
        work.charge(2000 + len(rows))
        matroid = links.matroid_of(np.array([site])).minor(NO_LINKS, rows - links.offsets[site])
    costs = links.default[rows], links.upgraded[rows]
    asset = shared_assets(links.asset, rows) if sites.needs_fillers[site] else None
    return Subproblem(
        matroid, rows, *costs, links.price[rows], np.zeros(len(rows), np.bool_), asset
    )


Searches = Callable[[int], SiteSearch]
"""Gives the search of a site."""


def site_searches(sites: RelaxedSites, multipliers: Floats, work: Work) -> Searches:
    """Each site's search at its own multiplier. It is made when it is first asked for."""
    for_counts = sites.count_multipliers(multipliers)
    return cache(lambda i: SiteSearch(sites, i, float(multipliers[i]), float(for_counts[i]), work))


class CapSearch:
    """The search for the least net cost of a site whose cap cuts a step.

    The cap of a lone site is the whole spend, so for one site this is the whole search.

    Attributes:
        site: Which of the shortlist it is.
        best: The best plan so far.
    """

    def __init__(self, sites: RelaxedSites, site: int, searches: Searches, work: Work) -> None:
        self.site, self._searches, self._work, self.best = site, searches, work, Moves.one()
        if sites.has_top_ups:
            price, saving = (sites.column(f"top_up_{name}")[site] for name in ("price", "saving"))
            self.best = Moves.one(price, 0, -saving, sites.top_up_links(np.array([site])))
        self._break_even, cut = float(sites.break_even[site]), sites.points.last[site]
        cost, spend = float(sites.point_costs[cut]), int(sites.point_spends[cut])
        self._on_frontier = self._complete_below = cost + self._break_even * spend
        self._tolerance = closed_gap(sites.cost_step[site], -cost)

    @property
    def dual_bound(self) -> float:
        """The best plan's change in cost, less the most by which a plan may beat its net cost."""
        bound = self._complete_below - self._break_even * int(self.best.spend[0])
        return bound if self.gap() else float(self.best.cost[0])

    @property
    def _to_beat(self) -> float:
        return _net_cost(self.best, self._break_even) - self._tolerance

    def gap(self) -> float:
        """The slack above the frontier that holds any better plan, or 0 if there is none."""
        return self._to_beat - self._on_frontier if self._to_beat > self._complete_below else 0

    def by_rising_slacks(self) -> None:
        """Look for a better plan ever further from the frontier."""
        for slack in self._work.rising_slacks(self.gap):
            level = self._on_frontier + slack if slack < self.gap() else self._to_beat
            if level > self._complete_below:
                self._keep(self._searches(self.site).best_plan(level, self._tolerance))

    def by_neighbourhoods(self) -> None:
        """Large-neighbourhood search: solve small random problems around the best plan.

        Where many plans tie, there are too many to list, but one of them is likely to use the cap
        so well that it meets the bound. The draws have a fixed seed. A neighbourhood grows after
        one that was solved, and shrinks after one that was not.
        """
        search, work = self._searches(self.site), self._work
        draws, share, fruitless = np.random.default_rng(0), 1 / 4, 0
        while self.gap() and fruitless < _FRUITLESS_TRIES and share < 4 and work.left:
            before, growth = self.best, 0.8
            with work.share(min(_WORK_OF_TRY / work.left, 1)):
                root = search.neighbourhood(self.best, share, draws)
                self._keep(search.best_plan(self._to_beat, self._tolerance, root))
                growth = 1.2
            share, fruitless = share * growth, fruitless + 1 if self.best is before else 0

    def _keep(self, found: Listing[Moves]) -> None:
        rate = self._break_even
        if len(found.plans.cost) and _net_cost(found.plans, rate) < _net_cost(self.best, rate):
            self.best = found.plans
        self._complete_below = max(self._complete_below, found.complete_below)


def search_caps(
    sites: RelaxedSites, searches: Searches, work: Work, share: float
) -> list[CapSearch]:
    """Search each capped site, those with most to gain first, with a share of the work."""
    capped = np.flatnonzero(sites.is_capped)
    rise_at_cap = sites.rise_from_break(sites.point_costs[sites.points.last])
    by_gain = capped[rise_at_cap[capped].argsort(kind="stable")].tolist()
    caps = [CapSearch(sites, site, searches, work) for site in by_gain]
    with work.share(share):
        for stage, fraction, is_quick in (
            (CapSearch.by_rising_slacks, 1 / 4, True),
            (CapSearch.by_neighbourhoods, 1 / 3, False),
            (CapSearch.by_rising_slacks, 1, False),
        ):
            with work.share(fraction, is_quick):
                work.for_each([cap for cap in caps if cap.gap()], stage)
    return caps
