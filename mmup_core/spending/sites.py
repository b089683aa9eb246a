"""A batch of sites under the terms of a plan: what each must and may buy, and its frontier.

A site's curves depend on no terms. Bounds on its number of upgrades change its frontier, and its
*cap*, the most that it can spend, cuts the frontier short. `prepared` does the slow part of that
once for each batch, and keeps the results as columns of the curves.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.allocation.candidates import Candidates
from mmup_core.columnar.arrow import TEXT, floats
from mmup_core.columnar.ragged import (
    Bools,
    Floats,
    Ints,
    count_within,
    offsets_of,
    owners,
    ranges,
)
from mmup_core.curves.chords import bounded_frontier
from mmup_core.curves.frontier import FRONTIER_COLUMNS, Frontier
from mmup_core.curves.gabow_tarjan import Swaps
from mmup_core.curves.lightest import lightest
from mmup_core.curves.priced_links import PricedLinks, has_upgrade
from mmup_core.curves.table import Curves
from mmup_core.curves.tolerances import TIE
from mmup_core.matroids import KINDS
from mmup_core.problem.money import UNITS
from mmup_core.problem.statement import Problem

_BOUNDED_COLUMNS = [f"bounded_{name}" for name in FRONTIER_COLUMNS]
_LEAST_SIZE, _LEAST_SIZE_WITH_ONE_PRICE = 64, 8
_MOST_IN_TOP_UP = 32
_MOST_LINKS_FOR_SLOW_TOP_UP = 256
"""Without quick exchanges, it takes a greedy pass for each link to find what each would save."""


class Points(NamedTuple):
    """Each site's corners within its cap, and then any point at which the cap cuts its frontier.

    With a payback they end sooner, before the first step that does not pay for itself.

    Attributes:
        offsets: Site `i` has the points `offsets[i]:offsets[i + 1]`, and at least one.
        spend: The spend at each point.
        cost: The site's cost there.
        saving: How far that is below the point before.
        is_plan: False where the cap cuts. No plan is known there, but none is below it.
        rate_beyond: For each site, what a unit of money would save past its last point.
    """

    offsets: Ints
    spend: Ints
    cost: Floats
    saving: Floats
    is_plan: Bools
    rate_beyond: Floats

    @property
    def first(self) -> Ints:
        """Each site's first point, which is its cheapest plan."""
        return self.offsets[:-1]

    @property
    def last(self) -> Ints:
        """Each site's last point."""
        return self.offsets[1:] - 1

    @property
    def site(self) -> Ints:
        """Each point's site."""
        return owners(np.diff(self.offsets))

    def rate_into(self, points: Ints) -> Floats:
        """What a unit saves on the way to each of these points, none of them a site's first."""
        return self.saving[points] / (self.spend[points] - self.spend[points - 1])


class Sites:
    """A batch of sites under their terms. Locked-in upgrades have been taken off every limit.

    Args:
        curves: The batch, as `prepared` returns it. Only `links` needs its `edges`.
        problem: The budget, the objective and the sites' terms.

    Attributes:
        names: The sites' names, in order.
        all: Their indices: 0, 1, 2, …
        penalties: Each site's F.
        region: Its region, as `Funds` numbers them.
        break_even: What a unit of money must take off its cost to pay back. 0 without a payback.
        fewest: The fewest upgrades that it may have, counting the new builds that it needs.
        most: The most that it may have.
        needs_fillers: Whether its minimum may call for *fillers*: upgrades that save nothing.
        max_spend: Its own limit on its spend.
        cap: The most that it can spend, within that limit and the whole budget.
        price_step: This divides all of its prices.
        cost_step: This divides all of its costs, or else is 0. It is 0 with a payback, under which
            prices count beside costs.
        has_one_price: Whether its prices are all the same. Its frontier then lists every plan that
            is worth making, so it needs no search.
    """

    def __init__(self, curves: Curves, problem: Problem) -> None:
        self.curves, self.problem, self.candidates = curves, problem, Candidates(curves, problem)
        self.names, self.all = curves.names, np.arange(len(curves.names))
        site_terms = self.candidates.agent_terms
        self.penalties, self.max_spend = site_terms.penalties, site_terms.max_spend()
        self.region: Ints = site_terms.region.astype(np.int64) % region_count(problem)
        self.break_even: Floats = np.zeros(len(self.all))
        if problem.payback is not None:
            self.break_even = cost_of_money(problem) / self.penalties.weight
        self.fewest, self.most = self.candidates.required, site_terms.maximum
        self.needs_fillers: Bools = self.fewest > curves.count("builds")
        self.price_step: Ints = self.column("price_step")
        self.cost_step: Floats = self.column("cost_step") * (problem.payback is None)
        self.has_one_price: Bools = self.column("one_price")
        cap = np.clip(self.max_spend, 0, problem.limit)
        self.cap: Ints = cap - cap % np.maximum(self.price_step, 1)

    def column(self, name: str) -> np.ndarray:
        """A column of the curves that has a row for each site."""
        return np.asarray(self.curves.agents[name].to_numpy())

    def region_spends(self, spends: Ints) -> tuple[int, ...]:
        """Each region's sum of a spend for each site, and of what is locked in. None overflows."""
        spends, totals = (
            spends + self.curves.promises.spends,
            np.zeros(region_count(self.problem), object),
        )
        np.add.at(totals, self.region[spends > 0], spends[spends > 0].astype(object))
        return tuple(totals)

    def pays_back(self, site: Ints, rate: Floats) -> Bools:
        """Which of some savings for a unit of money are worth it. To break even is not enough."""
        return np.asarray(rate > self.break_even[site] * (1 + TIE))

    @cached_property
    def links(self) -> PricedLinks:
        """The sites' links."""
        return self.curves.priced_links()

    @property
    def sizes(self) -> Ints:
        """The room that each site takes in the shortlist, as a number of links."""
        least = np.where(self.has_one_price, _LEAST_SIZE_WITH_ONE_PRICE, _LEAST_SIZE)
        return np.maximum(self.curves.count("edges"), least)

    @property
    def has_quick_exchanges(self) -> Bools:
        """Which sites are of a kind of matroid that finds all links' rivals in about one pass."""
        quick = pa.array([name for name, kind in KINDS.items() if kind.has_own_exchanges], TEXT)
        return np.asarray(pc.is_in(self.curves.agents["matroid"].cast(TEXT), quick))

    @property
    def count_bounds(self) -> Ints:
        """Two rows: each site's minimum, or 0 if its new builds meet that, and its maximum."""
        most = np.minimum(self.most, self.curves.count("upgradable"))
        return np.stack([self.fewest * self.needs_fillers, most])

    def count_multipliers(self, multipliers: Floats) -> Floats:
        """What an upgrade counts for in each site's cost, given what a unit of money does."""
        if not _has_count_bounds(self.problem):
            return np.zeros(len(multipliers))
        finite = np.where(np.isfinite(multipliers), multipliers, 0)
        return lightest(self.links, finite, self.count_bounds).count_multiplier

    @cached_property
    def frontier(self) -> Frontier:
        """The frontiers of the plans that keep the bounds on numbers of upgrades."""
        frontier = self.curves.frontier
        if _has_count_bounds(self.problem):
            bounded = self.curves.agents.select(_BOUNDED_COLUMNS)
            frontier = Frontier.from_table(bounded.rename_columns(FRONTIER_COLUMNS))
        sites = np.flatnonzero(self.has_one_price)
        return frontier.replacing(sites, self._plans_by_count(sites)) if len(sites) else frontier

    def _plans_by_count(self, sites: Ints) -> Frontier:
        """For sites with one price, a plan for each number of upgrades.

        Fillers count in the spend but have no toggle. `build_order` chooses them.
        """
        curves, price = self.curves, self.price_step[sites]
        required = np.minimum(self.fewest, curves.count("upgradable"))[sites]
        useful = curves.count("useful")[sites]
        affordable = np.where(price > 0, self.cap[sites] // np.maximum(price, 1), useful)
        most = np.minimum(np.maximum(np.minimum(self.most[sites], affordable), required), useful)
        fewest = np.where(price > 0, np.minimum(required, useful), most)
        rows = ranges(curves.swap_starts[sites], most)
        enters, leaves, saving, after = (column.to_numpy()[rows] for column in curves.swaps.columns)
        before = floats(curves.agents["cost_before"])[sites]
        swaps = Swaps(offsets_of(most), enters, leaves, saving, after, before)
        plans = Frontier.along_swaps(swaps, price, fewest, most)
        for_fillers = np.maximum(required - useful, 0) * price
        return replace(plans, spend=plans.spend + for_fillers[plans.site])

    @cached_property
    def points(self) -> Points:
        """The frontiers, up to the caps. A site that cannot keep its cap has its cheapest plan."""
        frontier, starts, cap = self.frontier, self.frontier.offsets[:-1], self.cap
        is_beyond = frontier.spend > cap[frontier.site]
        if self.problem.payback is not None:  # Rates fall along a frontier.
            rates = frontier.saving / np.diff(frontier.spend, prepend=0)
            is_beyond |= ~(self.pays_back(frontier.site, rates) | np.isnan(frontier.saving))
        within = np.maximum(
            np.diff(frontier.offsets) - count_within(is_beyond, frontier.offsets), 1
        )
        last = starts + within - 1
        goes_on = np.flatnonzero(last + 1 < frontier.offsets[1:])
        rate, room = np.zeros(len(cap)), cap - frontier.spend[last]
        after = last[goes_on] + 1
        rate[goes_on] = frontier.saving[after] / (frontier.spend[after] - frontier.spend[after - 1])

        is_cut = self.pays_back(self.all, rate) & (room > 0)
        offsets, corners = offsets_of(within + is_cut), ranges(starts, within + is_cut)
        spend, cost = frontier.spend[corners], frontier.cost[corners]
        saving = frontier.saving[corners]
        cuts, is_plan = offsets[1:][is_cut] - 1, np.ones(len(corners), np.bool_)
        cost[cuts] += rate[is_cut] * (spend[cuts] - cap[is_cut])
        spend[cuts], saving[cuts], is_plan[cuts] = cap[is_cut], (rate * room)[is_cut], False
        return Points(offsets, spend, cost, saving, is_plan, rate)

    def upgraded_after(self, steps: Ints) -> Bools:
        """Which links are upgraded once each site has taken so many steps along its frontier.

        To take a step that the cap cuts is to make the site's top-up.
        """
        is_cut = ~self.points.is_plan[self.points.first + steps]
        upgraded = self.frontier.upgraded_after(steps - is_cut, self.links.offsets)
        if is_cut.any():
            upgraded[self.top_up_links(np.flatnonzero(is_cut))] = True
        return upgraded

    @property
    def has_top_ups(self) -> bool:
        """Whether the curves have the columns that `_with_top_ups` adds."""
        return _needs_top_ups(self.problem)

    def top_up_links(self, sites: Ints) -> Ints:
        """The links that top up some sites."""
        return self.links.from_lists(sites, self.curves.agents["top_up"].take(sites))


def region_count(problem: Problem) -> int:
    """How many regions `Funds` has."""
    return 1 if problem.regions is None else len(problem.regions) + 1


def cost_of_money(problem: Problem) -> float:
    """What a unit that is spent adds to the objective. It is 0 without a payback."""
    return 0 if problem.payback is None else 1 / problem.payback / UNITS


def needs_preparing(problem: Problem) -> bool:
    """Whether `prepared` has any work to do."""
    return _has_count_bounds(problem) or _needs_top_ups(problem)


def prepared(curves: Curves, problem: Problem) -> Curves:
    """A batch of curves, with the columns that its sites' own limits call for."""
    if _has_count_bounds(problem):
        curves = _with_bounded_frontiers(Sites(curves, problem))
    return _with_top_ups(Sites(curves, problem)) if _needs_top_ups(problem) else curves


def _has_count_bounds(problem: Problem) -> bool:
    return problem.has_bound("min_upgrades", "max_upgrades")


def _needs_top_ups(problem: Problem) -> bool:
    """With `max`, only the worst few sites matter, and the search reaches those."""
    return problem.objective == "sum" and problem.has_bound("max_spend")


def _with_bounded_frontiers(sites: Sites) -> Curves:
    """Find the frontier again for each site that has a corner with too few or too many upgrades."""
    curves, frontier = sites.curves, sites.curves.frontier
    bounds, kinds = sites.count_bounds, sites.column("matroid")
    fewest, most = bounds
    counts, site = frontier.upgrades, frontier.site
    breaks = count_within((counts < fewest[site]) | (counts > most[site]), frontier.offsets) > 0
    breaks &= ~sites.candidates.is_in_conflict & ~sites.has_one_price
    for kind in np.unique(kinds[breaks]):  # Graphs have a quicker way, if they are by themselves.
        part = curves.take(bound := np.flatnonzero(breaks & (kinds == kind)))
        found = bounded_frontier(
            part.priced_links(), bounds[:, bound], sites.cap[bound], part.frontier
        )
        frontier = frontier.replacing(bound, found)
    columns = zip(_BOUNDED_COLUMNS, frontier.to_table().columns, strict=True)
    return with_columns(curves, **dict(columns))


def _with_top_ups(sites: Sites) -> Curves:
    """Give each site whose cap cuts a step a *top-up*: upgrades that fit after its last corner.

    They are added greedily, by saving for the price. The search finds better plans, but reaches
    only so many sites, whereas this is done for all of them, in parallel.
    """
    links, points, frontier = sites.links, sites.points, sites.frontier
    is_cut = ~points.is_plan[points.last]
    steps = points.last - points.first - is_cut
    at_corner, corners = sites.upgraded_after(steps), frontier.offsets[:-1] + steps
    upgraded, saving = at_corner.copy(), np.zeros(len(is_cut))
    room = sites.cap - frontier.spend[corners]
    left = np.minimum(sites.most - frontier.upgrades[corners], _MOST_IN_TOP_UP)
    is_quick = sites.has_quick_exchanges | (np.diff(links.offsets) <= _MOST_LINKS_FOR_SLOW_TOP_UP)
    active = np.flatnonzero(is_cut & is_quick)
    while len(active := active[left[active] > 0]):
        part, rows = links.take(active), links.rows_of(active)
        savings = part.savings(upgraded[rows])
        site, rate = active[part.site], savings / part.price
        fits = ~has_upgrade(part.asset, upgraded[rows]) & (part.price <= room[site])
        fits &= sites.pays_back(site, rate)
        best = part.best_of_each(np.where(fits, rate, -np.inf))
        active, best = active[best >= 0], best[best >= 0]
        upgraded[rows[best]] = True
        room[active] -= part.price[best]
        saving[active] += savings[best]
        left[active] -= 1

    added = upgraded & ~at_corner
    top_up, price = links.as_lists(added), links.spends(added)
    return with_columns(sites.curves, top_up=top_up, top_up_price=price, top_up_saving=saving)


def with_columns(curves: Curves, **columns: object) -> Curves:
    """Curves with more columns that have a row for each site."""
    names = [*curves.agents.schema.names, *columns]
    return replace(curves, agents=pa.table([*curves.agents.columns, *columns.values()], names))
