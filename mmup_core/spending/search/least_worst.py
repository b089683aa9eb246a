"""The search for the least worst F, and then for the least next worst.

Among the plans that are known, it is best to help the worst site, again and again. That stops at a
*level*, a key of F, where the money runs out. The level is proved if the sites could not all get
below it even for the least that their unknown plans might spend. Otherwise more plans are listed.

A target gives the level. The least budget is then what the sites need to get below it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mmup_core.columnar.ragged import Bools, Floats, Ints, offsets_of, owners, reduce_within
from mmup_core.curves.tolerances import LOG2_PRECISION, ROUNDING, STEP_MARGIN, TIE
from mmup_core.penalties.weighted import from_keys, log2_of_keys
from mmup_core.spending.decision import NO_PLANS, Decision, plans_of
from mmup_core.spending.dual_bound import LevelSteps, bound_of_max
from mmup_core.spending.funds import UNAFFORDABLE, Funds, exceeds
from mmup_core.spending.limits import Work
from mmup_core.spending.listing import Listing, Moves, toggled
from mmup_core.spending.relaxation import Relaxation
from mmup_core.spending.relaxed_sites import RelaxedSites
from mmup_core.spending.search.cost_limits import with_least_spends
from mmup_core.spending.search.one_site import search_caps, site_searches
from mmup_core.spending.target_relaxation import TargetRelaxation

_NEXT_WORST_SHARE = 1 / 8
_HALVINGS = 24


def greedy_worst(relaxation: Relaxation) -> Decision:
    """The greedy plan: the worst site takes its next step, if that fits."""
    taken = relaxation.is_bought | relaxation.further_steps(relaxation.left)
    level = float(-relaxation.key[~taken].min(initial=-relaxation.offer.unavoidable_level))
    needs, regions = LevelSteps(relaxation).site_spends_below, relaxation.place_regions
    bound = bound_of_max(relaxation, _dual_bound(relaxation, regions, needs, level), level)
    decision = Decision.of(relaxation, taken, NO_PLANS, bound)
    if isinstance(relaxation, TargetRelaxation):
        least = _budget_bound(relaxation, regions, needs(relaxation.target.level))
        return relaxation.answer(decision, _value_of(level), least)
    return decision


def least_worst(sites: RelaxedSites, work: Work) -> Decision:
    """The best plan that the work can find."""
    search, least = _WorstSearch(sites, work), 0
    if isinstance(sites.relaxation, TargetRelaxation):
        least = search.lower_budget(sites.relaxation)
    relaxation = search.relaxation
    with work.share(1):
        search.settle_next()
    bound = _dual_bound(
        relaxation, search.regions, lambda level: search.needs(level).least, search.plan.level
    )
    if bound >= search.plan.level:
        with work.share(_NEXT_WORST_SHARE):
            while search.settle_next():
                pass
    upgraded = with_least_spends(sites, work, search.upgraded())
    plans = plans_of(sites, sites.all, upgraded)
    proved = bound_of_max(relaxation, _less_rounding(sites, bound), search.plan.level)
    decision = Decision.of(relaxation, search.plan.taken, plans, proved)
    if isinstance(relaxation, TargetRelaxation):
        return relaxation.answer(decision, _value_of(search.plan.level), least)
    return decision


def _value_of(level: float) -> float:
    return float(from_keys(np.array([level]))[0])


def _budget_bound(relaxation: Relaxation, regions: Ints, least: Floats) -> int:
    """A budget that some least spends need. It is above the relaxation's if they break a limit."""
    funds, step = relaxation.funds, relaxation.spend_step
    if funds.are_exceeded(regions, least):
        return funds.common + step
    needed = funds.least_budget(regions, least)
    whole = math.ceil(needed if needed < 2**52 else needed * (1 - ROUNDING))
    return max(-((int(funds.reserved.sum()) - whole) // step) * step, 0)


def _dual_bound(
    relaxation: Relaxation, regions: Ints, needs: Callable[[float], Floats], level: float
) -> float:
    """About the highest level that no plan is below, by bisection.

    Args:
        relaxation: The steps.
        regions: The region of the site at each place.
        needs: Gives the least that each of those must spend on steps to get below a level.
        level: The level of a real plan.
    """

    def is_out_of_reach(tried: float) -> bool:
        return relaxation.funds.are_exceeded(regions, needs(tried))

    unavoidable = relaxation.offer.unavoidable_level
    if level <= unavoidable or is_out_of_reach(level):
        return max(level, unavoidable)
    after_steps = relaxation.tie_key[: int(relaxation.in_prefix.sum()) + 1]
    low, high = max(unavoidable, after_steps.min(initial=level)), level
    low = low if low == unavoidable or is_out_of_reach(low) else unavoidable
    for _ in range(_HALVINGS):
        middle = low / 2 + high / 2
        low, high = (middle, high) if is_out_of_reach(middle) else (low, middle)
    return low


def _less_rounding(sites: RelaxedSites, bound: float) -> float:
    """A bound, or a lower one if the rounding of large costs may hide a billionth of it."""
    penalties, unavoidable = sites.penalties, sites.relaxation.offer.unavoidable_level
    first_cost = sites.points.cost[sites.points.first]
    highest = penalties.cost_below(sites.all, bound, first_cost)
    error = 2 * sites.cost_error(sites.break_cost)
    blurred = np.flatnonzero((highest >= 0) & (highest < first_cost) & (error > 0))
    lower = np.maximum(highest - error, 0)[blurred]
    hidden = log2_of_keys(penalties.gain_key(blurred, highest[blurred], lower, error[blurred]))
    matters = hidden > log2_of_keys(np.array([bound, unavoidable])).max() + LOG2_PRECISION
    return max(float(penalties.value_key(blurred, lower)[matters].min(initial=bound)), unavoidable)


class _GreedyLevels(NamedTuple):
    """The greedy plan among what is known.

    Attributes:
        taken: Which of the relaxation's steps it takes, of sites that are not shortlisted.
        choices: Which of its known plans each shortlisted site has.
        spends: What the site at each place spends on steps.
        stopped: The places of the sites that could not go on, worst first.
        levels: The levels at which they stopped.
        level: The worst level of all.
    """

    taken: Bools
    choices: Ints
    spends: Floats
    stopped: Ints
    levels: Floats
    level: float


class _Needs(NamedTuple):
    """What it takes to get below a level. Spends are beyond each site's cheapest plan.

    Attributes:
        least: The least that the site at each place must spend.
        known: What each shortlisted site spends in its cheapest known plan that gets there.
        cost: The change in cost that it needs.
    """

    least: Floats
    known: Floats
    cost: Floats


class _WorstSearch:
    """The known plans of each shortlisted site, and the greedy `plan` among them.

    Every site has a *place*. Those that are not shortlisted keep theirs in the relaxation, and the
    shortlisted ones come after those.

    Attributes:
        relaxation: The steps and the budget.
        regions: The region of the site at each place.
    """

    def __init__(self, sites: RelaxedSites, work: Work) -> None:
        self._sites, self._work, self.relaxation = sites, work, sites.relaxation
        relaxation, points = sites.relaxation, sites.points
        self._places = len(relaxation.names) + 1 + sites.all
        self._other_steps = np.flatnonzero(~np.isin(relaxation.site, sites.places))
        self._level_steps = LevelSteps(relaxation)
        # Each site is searched along the step in which it is likely to cross the level.
        self.regions = np.append(relaxation.place_regions, sites.region)
        if isinstance(relaxation, TargetRelaxation):
            is_stopped = (
                sites.penalties.value_key(sites.all, sites.break_cost) >= relaxation.target.level
            )
            is_stopped &= sites.break_point < points.last
        else:
            break_steps = relaxation.break_steps[relaxation.competes]
            is_stopped = np.isin(sites.places, relaxation.site[break_steps])
        goes_on = sites.is_capped | is_stopped | (sites.steps == 0)
        self._multipliers = points.rate_into(sites.break_point + goes_on)
        self._searches = site_searches(sites, self._multipliers, work)

        self._known = [Listing(sites.corners_of(site), 0) for site in sites.all.tolist()]
        """Measured by `cost + multiplier × spend`, which is below 0 for no plan."""
        self._first_spend = sites.point_spends[points.first]
        self._lowest_cost = points.cost[points.last] - sites.break_cost
        """A change in cost that none of a site's plans is below."""
        for cap in search_caps(sites, self._searches, work, 1 / 2 if len(sites.all) > 1 else 1):
            self._learn(cap.site, Listing(cap.best))
            self._lowest_cost[cap.site] = cap.dual_bound
        self._is_abandoned = np.zeros(len(sites.all), np.bool_)
        """Which sites had too many plans to list."""
        self._is_settled = np.zeros(self._places[-1] + 1, np.bool_)
        """At which places the search for a lower F has ended."""
        self._replan()

    def upgraded(self) -> Bools:
        """Which of the shortlist's links the plan upgrades."""
        chosen = zip(self._known, self.plan.choices.tolist(), strict=True)
        toggles = [known.plans.toggles(choice) for known, choice in chosen]
        return toggled(self._sites.break_links, np.concatenate(toggles))

    def _learn(self, site: int, found: Listing[Moves]) -> None:
        """Add to a site's known plans. They begin with its cheapest, whatever rounding says."""
        known, dearer = self._known[site], found.plans.spend > self._first_spend[site]
        plans = Moves.join([known.plans, found.plans.where(dearer)]).undominated()
        self._known[site] = Listing(plans, max(known.complete_below, found.complete_below))

    def _replan(self) -> None:
        """Make the greedy plan, in which a step leads from each known plan to the next."""
        sites, relaxation, others = self._sites, self.relaxation, self._other_steps
        known = Moves.join([listing.plans for listing in self._known])
        sizes = np.array([len(listing.plans.spend) for listing in self._known])
        site, offsets = owners(sizes), offsets_of(sizes)
        keys = sites.penalties.value_key(site, np.maximum(sites.break_cost[site] + known.cost, 0))
        self._known_levels = offsets, known.spend - self._first_spend[site], keys, known.cost
        helps = keys > keys[offsets[1:] - 1][site]

        places = np.concatenate([relaxation.site[others], self._places[site]]).astype(np.int64)
        prices = np.concatenate([relaxation.price[others], np.diff(known.spend), [0]])
        prices[~np.append(relaxation.is_plan[others], helps)] = UNAFFORDABLE
        levels = np.concatenate([-relaxation.key[others], keys])
        order, taken = np.argsort(-levels, kind="stable"), np.zeros(len(levels), np.bool_)
        is_stopped = np.zeros_like(self._is_settled)
        turns = places[order], self.regions[places[order]], prices[order]
        taken[order] = relaxation.funds.take_in_turn(*turns, is_stopped)
        untaken = order[~taken[order]]
        stops = untaken[np.sort(np.unique(places[untaken], return_index=True)[1])]
        of_relaxation = np.zeros(len(relaxation.price), np.bool_)
        of_relaxation[others] = taken[: len(others)]
        self.plan = _GreedyLevels(
            of_relaxation,
            np.bincount(site, taken[len(others) :]).astype(np.int64),
            np.bincount(places[taken], prices[taken], len(is_stopped)).astype(np.float64),
            places[stops],
            levels[stops],
            max(float(levels[stops[0]]), relaxation.offer.unavoidable_level),
        )

    def needs(self, level: float, is_target: bool = False) -> _Needs:
        """What it takes to get every site below a level.

        A plan that ties with the level, but for rounding, is not below it. With a target it may be,
        so it counts for the least that is needed.
        """
        sites, size, step = self._sites, self._sites.break_cost, self._sites.cost_step
        first_cost = np.maximum(sites.points.cost[sites.points.first], size)
        cost = sites.penalties.cost_below(sites.all, level, first_cost) - size
        cost += TIE * size * (2 if is_target else -1)
        on_steps = np.floor(cost / step) * step + TIE / 2 * size
        cost = np.where(step * STEP_MARGIN > ROUNDING * size, on_steps, cost)
        offsets, spends, keys, costs = self._known_levels
        known = reduce_within(np.minimum, np.where(keys < level, spends, np.inf), offsets, np.inf)

        # A plan that is not known lies above the frontier, and above the line of its listing.
        by_steps = self._level_steps.site_spends_below(level)
        complete_below = np.array([listing.complete_below for listing in self._known])
        by_listing = (complete_below - cost) / self._multipliers - self._first_spend
        unknown = np.maximum(by_listing, by_steps[sites.places]) * (1 - ROUNDING)
        price_step = np.maximum(sites.price_step, 1)
        unknown = np.ceil(unknown / price_step) * price_step
        is_over_cap = exceeds(unknown, sites.room - self._first_spend)
        unknown[is_over_cap | (cost < self._lowest_cost)] = np.inf
        if is_target:
            tied = np.where(costs <= cost[owners(np.diff(offsets))], spends, np.inf)
            unknown = np.minimum(unknown, reduce_within(np.minimum, tied, offsets, np.inf))
        by_steps[sites.places] = 0
        return _Needs(np.append(by_steps, np.minimum(known, unknown)), known, cost)

    def lower_budget(self, relaxation: TargetRelaxation) -> int:
        """Go on with the least budget that is found to reach the target. Returns a bound on it."""
        level, funds = relaxation.target.level, relaxation.funds
        with self._work.share(7 / 8):
            while self._list_in_doubt(self.needs(level, is_target=True), funds):
                self._charge_for_plan()
        least = self.needs(level, is_target=True).least
        if self.plan.level < level:
            steps = self._other_steps[-relaxation.key[self._other_steps] >= level]
            left = funds.after(relaxation.region[steps], relaxation.price[steps])
            offsets, spends, keys, _ = self._known_levels
            known = reduce_within(
                np.minimum, np.where(keys < level, spends, UNAFFORDABLE), offsets, 0
            )
            left = left.after(self._sites.region, known)
            self.relaxation = relaxation.with_budget(funds.common - left.common)
            self._replan()
        return _budget_bound(relaxation, self.regions, least)

    def settle_next(self) -> bool:
        """Search until the worst site that is not settled can get no better. False if none is."""
        relaxation, is_settled = self.relaxation, self._is_settled
        while len(unsettled := np.flatnonzero(~is_settled[self.plan.stopped])):
            self._charge_for_plan()
            place, level = self.plan.stopped[unsettled[0]], float(self.plan.levels[unsettled[0]])
            if level < self.plan.level and not is_settled.any():
                # The worst site has no step left. It has the place of those that have none.
                is_settled[len(relaxation.names)] = True
                return True
            needs = self.needs(level)
            needs = needs._replace(least=np.where(is_settled, self.plan.spends, needs.least))
            if not self._list_in_doubt(needs, relaxation.funds):
                is_settled[place] = True
                return True
        return False

    def _charge_for_plan(self) -> None:
        self._work.charge(4000 + 3 * len(self._known) + len(self.relaxation.price) / 8)

    def _list_in_doubt(self, needs: _Needs, funds: Funds) -> bool:
        """List more plans of each site that may need less than is known. False if no use."""
        (least, known, cost), sites = needs, self._sites
        is_in_doubt = (least[self._places] < known) & ~self._is_settled[self._places]
        in_doubt = np.flatnonzero(is_in_doubt & ~self._is_abandoned).tolist()
        if funds.are_exceeded(self.regions, least) or not in_doubt:
            return False
        # A plan matters only if it is cheaper than the known one, and fits beside the others.
        spare = funds.spare(self.regions, least)[sites.region]
        most = np.minimum(known, least[self._places] + spare + 1)
        enough = cost + self._multipliers * np.minimum(most + self._first_spend, sites.room + 1)
        try:
            for site in in_doubt:
                self._list_more(site, float(enough[site]), min(16 / len(in_doubt), 1 / 2))
        finally:
            self._replan()
        return True

    def _list_more(self, site: int, enough: float, share: float) -> None:
        """Extend a site's listing towards a level that would settle it, with some of the work."""
        reached = self._known[site].complete_below
        level = max(min(2 * reached, 1.125 * enough), enough / 4)

        def search() -> bool:
            self._learn(site, self._searches(site).plans(level, float(self._multipliers[site])))
            return self._known[site].covers(level)

        self._work.charge(200)
        self._is_abandoned[site] = True
        if enough > reached:  # Otherwise only rounding keeps it in doubt.
            with self._work.share(share):
                self._is_abandoned[site] = not self._work.quickly_then_thoroughly(search)
