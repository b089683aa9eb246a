"""The search for the least sum, as the package's docstring formulates it.

A solution that is within a slack of the dual bound has each site within that slack of its own least
reduced cost. Those plans are listed and added up, for ever larger slacks, until the best solution
meets the bound.
"""

import math

import numpy as np

from mmup_core.columnar.exact_sums import rounded
from mmup_core.columnar.ragged import Bools, Floats, Ints, count_within, offsets_of, reduce_within
from mmup_core.curves.tolerances import LOG2_PRECISION, ROUNDING, TIE
from mmup_core.penalties.weighted import log2_of_keys
from mmup_core.spending.decision import NO_PLANS, Decision, plans_of
from mmup_core.spending.dual_bound import bound_of_sum
from mmup_core.spending.limits import TIES_SHARE, Work
from mmup_core.spending.listing import NO_LINKS, Groups, Listing, Moves, side_by_side, toggled
from mmup_core.spending.relaxation import Relaxation
from mmup_core.spending.relaxed_sites import RelaxedSites
from mmup_core.spending.search.cost_limits import best_at_finer_scale, with_least_spends
from mmup_core.spending.search.knapsack import Goal, add_up
from mmup_core.spending.search.one_site import search_caps, site_searches
from mmup_core.spending.shortlist import Shortlist


def greedy_sum(relaxation: Relaxation, shortlist: Shortlist) -> Decision:
    """The greedy plan: the break plans, and then each later step that still fits.

    If a shortlist was drawn up and no site was in doubt, this plan is the best. The break step is
    still in its objective, so rounding at the scale of that step hides nothing.
    """
    further, closed = relaxation.further_steps(relaxation.unspent), relaxation.closed_gap
    gap = relaxation.multiplier * relaxation.unspent - relaxation.gain_of(further, relaxation.scale)
    is_proved = relaxation.needs_search and gap - closed <= shortlist.left_out_least
    is_proved |= bool(relaxation.is_bought.all()) or relaxation.greedy_gap <= closed
    bound = bound_of_sum(relaxation, relaxation.gain_of(further), 0 if is_proved else math.inf)
    return Decision.of(relaxation, relaxation.is_bought | further, NO_PLANS, bound)


def least_sum(sites: RelaxedSites, shortlist: Shortlist, work: Work) -> Decision:
    """The best plan that the work can find. Sites that were left out take only greedy steps."""
    relaxation, search = sites.relaxation, _SumSearch(sites, shortlist, work)
    gap, rounding = search.narrow_gap(), search.rounding()
    if search.is_negligible(float(np.log2(rounding)) + relaxation.scale, search.upgraded):
        with work.share(TIES_SHARE if relaxation.multiplier and not gap else 0):
            work.quickly_then_thoroughly(search.take_cheapest_tie)
        upgraded = search.upgraded
    else:
        upgraded, is_best = best_at_finer_scale(
            sites, work, search.upgraded, search.unspent, search.is_negligible
        )
        is_proved = is_best and search.rules_out_the_rest(rounding)
        gap = 0 if is_proved else gap + relaxation.closed_gap + rounding
    upgraded = with_least_spends(sites, work, upgraded)

    further = search.further & search.is_left_out
    rises = sites.rise_from_break(sites.cost_changes(upgraded), scale=0)
    gap = gap and max(float(gap * np.exp2(relaxation.scale)), math.ulp(0))
    bound = bound_of_sum(relaxation, relaxation.gain_of(further) - float(rises.sum()), gap)
    plans = plans_of(sites.names, sites.links, sites.moved(upgraded), upgraded)
    return Decision.of(relaxation, relaxation.is_bought | further, plans, bound)


class _SumSearch:
    """The best solution so far, and the dual bound.

    A *value* here is a change in the objective, to scale, from each site's *start*, and reduced
    costs are from the starts too. A site's start is its break plan or, if it is capped, the best
    plan within its cap. Such a plan may gain so much more than any other that nothing else could be
    told from rounding beside it.

    Attributes:
        value: The value of the best solution so far.
        upgraded: Which of the shortlist's links it upgrades.
        further: Which steps it takes after the break plans.
        unspent: The money that it leaves.
        is_left_out: Which of the relaxation's steps are of sites that are not shortlisted.
    """

    def __init__(self, sites: RelaxedSites, shortlist: Shortlist, work: Work) -> None:
        self._sites, self._work, self._relaxation = sites, work, sites.relaxation
        relaxation, points = sites.relaxation, sites.points
        self._multiplier, self._closed_gap = relaxation.multiplier, relaxation.closed_gap
        self._searches = site_searches(sites, sites.tangents.cost_multiplier, work)
        self._caps = search_caps(sites, self._searches, work, 1 / 2 if self._multiplier else 1)

        self._start_spend, self._start_cost = np.zeros_like(sites.all), np.zeros(len(sites.all))
        self._start_links = {cap.site: cap.best.toggles(0) for cap in self._caps}
        for cap in self._caps:
            self._start_spend[cap.site] = cap.best.spend[0]
            self._start_cost[cap.site] = cap.best.cost[0]
        self._money = relaxation.unspent - int(self._start_spend.sum())
        """The money that the starts leave."""

        total = shortlist.left_out_total
        self._left_out_total = -math.inf if total is None else -rounded(-total)
        self._left_out_least = max(shortlist.left_out_least, 0)
        self.is_left_out: Bools = ~np.isin(relaxation.site, sites.places)
        self.value, self.upgraded, self.unspent = math.inf, sites.break_links, self._money
        self.further = np.zeros(len(relaxation.price), np.bool_)
        self._consider(Moves.one())

        self._corner_site = points.site[points.is_plan]
        self._corner_offsets = offsets_of(count_within(points.is_plan, points.offsets))
        corners = sites.corners(np.flatnonzero(points.is_plan))
        self._corners = self._from_starts(self._corner_site, corners)
        reduced = np.minimum(self._reduced_costs(self._corners), 0)
        self._least_known = reduce_within(np.minimum, reduced, self._corner_offsets, 0)
        """The least reduced cost of each site's known plans."""
        self._touch, self._slope, least = self._tangents()
        self._rise_to_touch = sites.rise(sites.all, self._start_cost, self._touch)
        self._least = np.minimum(np.where(sites.has_one_price, np.inf, least), self._least_known)
        """A reduced cost that none of its plans is below."""
        unknown = np.where(sites.is_capped, -np.inf, sites.column("move_bound"))
        self._least_unknown = np.where(sites.has_one_price, np.inf, unknown)
        """A reduced cost that none of its plans is below, other than its corners."""
        self._complete_below = -math.inf
        """No solution that moves only shortlisted sites is below this and better than ours."""

    def _tangents(self) -> tuple[Floats, Floats, Floats]:
        """Where each tangent touches, its slope, and the least reduced cost that it allows.

        These are `sites.tangents`, but that of a capped site touches at its start if it can.
        """
        sites, start, multiplier = self._sites, self._start_cost, self._multiplier
        touch, slope, cost_multiplier, least = sites.tangents
        at_start, cap = sites.slope(sites.all, start), sites.break_point + sites.is_capped
        is_moved = sites.is_capped & (at_start * cost_multiplier >= multiplier)
        cap_cost = sites.point_costs[cap]
        to_cap = np.where(cap_cost < start, at_start * (cap_cost - start), 0)
        to_break = sites.rise(sites.all, start, np.zeros(len(start)))
        least = np.where(is_moved, to_cap + multiplier * sites.point_spends[cap], least + to_break)
        touch, slope = np.where(is_moved, start, touch), np.where(is_moved, at_start, slope)
        return touch, slope, least - multiplier * self._start_spend

    def _from_starts(self, site: Ints, plans: Moves) -> Moves:
        """Some sites' moves from their break plans, as moves from their starts that change F."""

        def toggles(i: int) -> Ints:
            return np.append(plans.toggles(i), self._start_links.get(int(site[i]), NO_LINKS))

        values = self._sites.rise(site, self._start_cost[site], plans.cost)
        return Moves(plans.spend - self._start_spend[site], plans.upgrades, values, toggles)

    def _reduced_costs(self, moves: Moves) -> Floats:
        return moves.cost + self._multiplier * moves.spend

    def _consider(self, move: Moves, tie: float = 0) -> None:
        """Fill a solution up with further steps, and keep it if it beats our value plus `tie`."""
        sites, relaxation = self._sites, self._relaxation
        toggles = np.concatenate([*self._start_links.values(), move.toggles(0)])
        moved = sites.moved(toggled(sites.break_links, toggles))
        money = self._money - int(move.spend[0])
        stopped = np.append(sites.places[moved], sites.places[sites.is_capped])
        further = relaxation.further_steps(money, stopped)
        value = float(move.cost[0]) - relaxation.gain_of(further, relaxation.scale)
        if value < self.value + tie:
            steps = relaxation.count_by_site(relaxation.is_bought | further)[sites.places]
            self.upgraded = toggled(sites.upgraded_after(steps), toggles)
            self.value, self.further = value, further
            self.unspent = money - int(relaxation.real_price[further].sum())

    # The dual bound.

    def _lagrangian(self, reduced_costs: Floats) -> float:
        """The value of a solution with these reduced costs, if it spent all the money."""
        return float(reduced_costs.sum()) - self._multiplier * self._money

    def _is_searched_out(self) -> bool:
        """Whether no better solution moves only shortlisted sites."""
        return self.value - self._closed_gap <= self._complete_below

    def _dual_bound(self) -> float:
        """A value that no solution is below, whether or not it moves a site that was left out."""
        least = self._lagrangian(self._least)
        searched = self.value if self._is_searched_out() else self._complete_below
        return max(least, min(searched, least + self._left_out_least)) + self._left_out_total

    def _open_slack(self) -> float:
        """The slack that holds every better solution, or 0 if no search can find one."""
        to_beat = self.value - self._closed_gap
        if self._is_searched_out() or to_beat <= self._dual_bound():
            return 0
        return max(to_beat - self._lagrangian(self._least_known), self._closed_gap, math.ulp(0))

    # The search.

    def narrow_gap(self) -> float:
        """Search, and return how far the best solution may still be from the optimum, to scale."""
        if self._multiplier:
            self._work.quickly_then_thoroughly(self._by_rising_slacks, quick_share=1 / 3)
            gap = self.value - self._dual_bound()
            return 0 if gap <= self._closed_gap else gap
        # Money is plentiful, so the sites do not compete, and their own gaps add up.
        capped = np.array([cap.site for cap in self._caps], np.int64)
        bounds = np.array([cap.dual_bound for cap in self._caps], np.float64)
        gap = float(self._sites.rise(capped, bounds, self._start_cost[capped]).sum())
        left_out = self._left_out_total
        return gap + (max(self.value - left_out, math.ulp(0)) if left_out else 0)

    def _by_rising_slacks(self) -> None:
        for slack in self._work.rising_slacks(self._open_slack):
            if self._lagrangian(self._least_known) + slack <= self._complete_below:
                continue
            first, groups = self._groups_within(slack)  # This may lower `_least_known`.
            level = self._lagrangian(self._least_known) + slack
            if slack >= self._open_slack():  # The groups hold every better solution.
                level = self.value - self._closed_gap
            goal = self._goal(first, level, self._money).best(self._closed_gap)
            found = add_up(groups.restated(groups.plans, slack, goal.slack), goal, self._work)
            if len(found.plans.spend):
                self._consider(found.plans.after(first))
            if found.covers(goal.slack):
                self._complete_below = level

    def take_cheapest_tie(self) -> None:
        """Of the solutions that are as good as the best, take the one that spends least."""
        tie = TIE * self._relaxation.at_stake

        def less_money() -> int:
            return self._money - self.unspent - self._relaxation.offer.price_step

        def open_slack() -> float:
            least = float(self._least_known.sum())
            return self.value + tie - least + self._multiplier * less_money()

        for slack in self._work.rising_slacks(open_slack):
            first, groups = self._groups_within(slack)
            goal = self._goal(first, self.value + tie, less_money())
            if len((found := add_up(Listing(groups.plans), goal, self._work).plans).spend):
                self._consider(found.take(found.spend.argsort()[:1]).after(first), tie)

    def _goal(self, first: Moves, level: float, money: int) -> Goal:
        """The moves after a first one that bring the value to at most a level, for some money."""
        most_spend, multiplier = money - int(first.spend[0]), self._multiplier
        slack = level - float(first.cost[0]) + multiplier * most_spend
        return Goal(slack, multiplier).within(most_spend, multiplier)

    def _groups_within(self, slack: float) -> tuple[Moves, Listing[Groups]]:
        """A first move, and groups of further ones that add up to the solutions within a slack.

        They are measured by the most that any site's reduced cost is above its least known one.
        """
        self._work.charge(1000 + len(self._corner_site) / 20 + len(self.further) / 50)
        level = self._least_known + slack
        is_searched = self._least_unknown <= level
        is_near = self._reduced_costs(self._corners) <= level[self._corner_site]
        is_near &= ~is_searched[self._corner_site] & (self._corners.spend != 0)
        sizes = count_within(is_near, self._corner_offsets)
        parts = [Listing(Groups(sizes[sizes > 0], self._corners.where(is_near)), slack)]

        firsts, is_linear = [Moves.one()], self._are_linear()
        for site in np.flatnonzero(is_searched).tolist():
            search, slope = self._searches(site), self._slope[site]
            if is_linear[site] and not search.is_counted:  # Its blocks need not be added up first.
                found, first = search.groups(slack / slope), search.root.move
                sizes, moves = found.plans
                groups = Groups(sizes, moves._replace(cost=slope * moves.cost))
                parts.append(found.restated(groups, slack / slope, slack))
                firsts.append(first._replace(cost=slope * first.cost))
            else:
                parts.append(self._plans_within(site, slack))
        return Moves.join(firsts).together(), side_by_side(parts)

    def _are_linear(self) -> Bools:
        """Which sites have an F that is their tangent, and no cap that matters."""
        sites, margin = self._sites, 1 + ROUNDING
        is_uncapped = (sites.max_spend >= self._relaxation.limit) & ~sites.is_capped
        is_at_multiplier = sites.tangents.cost_multiplier * self._slope <= self._multiplier * margin
        is_true_slope = self._slope <= sites.slope(sites.all, self._start_cost) * margin
        return is_uncapped & is_at_multiplier & is_true_slope & sites.penalties.are_linear()

    def _plans_within(self, site: int, slack: float) -> Listing[Groups]:
        """One site's plans whose reduced cost is within a slack of its least, as one group."""
        known, slope = self._least_known, self._slope[site]
        # F is nowhere below its tangent, so all of them are below this line.
        rise = known[site] + slack + self._multiplier * self._start_spend[site]
        level = self._touch[site] + (rise - self._rise_to_touch[site]) / slope
        found = self._searches(site).plans(level, self._multiplier / slope)
        self._work.charge(150)
        moves = self._from_starts(np.full(len(found.plans.spend), site), found.plans)
        reduced = self._reduced_costs(moves)
        known[site] = reduced.min(initial=known[site])
        if found.covers(level):
            self._least[site] = known[site]
        return found.restated(Groups.one(moves.where(reduced <= known[site] + slack)), level, slack)

    # Precision.

    def rounding(self) -> float:
        """How much better, to scale, a solution may be that this search cannot tell from ours."""
        sites, relaxation = self._sites, self._relaxation
        cost = sites.cost_changes(self.upgraded)
        to_cap = np.where(sites.is_capped, sites.points.saving[sites.points.last], 0)
        blurred = cost + sites.cost_error(np.abs(cost) + to_cap)
        at_stake = relaxation.at_stake - float(self._least_known.sum()) if self._multiplier else 0
        rounding = float(sites.rise(sites.all, cost, blurred).sum()) + ROUNDING * at_stake
        return 0 if 2 * rounding < relaxation.objective_step else rounding

    def is_negligible(self, log2_error: float, upgraded: Bools) -> bool:
        """Whether an error cannot hide a billionth of the objective of a plan.

        The objective is at least the F that some site cannot avoid, plus all that is not gained. If
        all is gained, no plan is better whatever the error.
        """
        sites, relaxation = self._sites, self._relaxation
        lowest, cost = sites.point_costs[sites.points.last], sites.cost_changes(upgraded)
        is_untaken = self.is_left_out & ~relaxation.in_prefix & ~self.further
        of_shortlist = sites.gain_keys(sites.all, lowest, np.maximum(cost, lowest))
        ungained = np.append(of_shortlist, relaxation.real_gain_key[is_untaken])
        terms = log2_of_keys(np.append(ungained, relaxation.offer.unavoidable_level))
        log2_size = np.logaddexp2.reduce(terms)
        return bool(log2_error <= log2_size + LOG2_PRECISION or not ungained.any())

    def rules_out_the_rest(self, rounding: float) -> bool:
        """Whether every solution that moves a site outside the shortlist is worse than ours."""
        least = self._lagrangian(self._least) if self._multiplier else self.value
        is_worse = least + self._left_out_least > self.value + rounding
        return not self._left_out_total and (is_worse or self._left_out_least == math.inf)
