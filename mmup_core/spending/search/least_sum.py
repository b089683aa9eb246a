"""The search for the least sum, as the package's docstring formulates it.

A solution that is within a slack of the dual bound has each site within that slack of its own least
reduced cost. Those plans are listed and added up, for ever larger slacks, until the best solution
meets the bound.
"""

import math
from functools import cached_property

import numpy as np

from mmup_core.columnar.exact_sums import rounded
from mmup_core.columnar.ragged import (
    Bools,
    Floats,
    Ints,
    count_within,
    offsets_of,
    ranges,
    reduce_within,
)
from mmup_core.curves.tolerances import LOG2_PRECISION, ROUNDING, TIE
from mmup_core.penalties.weighted import log2_of_keys
from mmup_core.spending.decision import NO_PLANS, Decision, plans_of
from mmup_core.spending.dual_bound import bound_of_sum
from mmup_core.spending.funds import Funds
from mmup_core.spending.limits import TIES_SHARE, Work
from mmup_core.spending.listing import NO_LINKS, Groups, Listing, Moves, side_by_side, toggled
from mmup_core.spending.relaxation import Relaxation
from mmup_core.spending.relaxed_sites import RelaxedSites
from mmup_core.spending.search.cost_limits import best_at_finer_scale, with_least_spends
from mmup_core.spending.search.knapsack import Goal, add_up
from mmup_core.spending.search.one_site import search_caps, site_searches
from mmup_core.spending.search.regional import Lists, RegionalSums
from mmup_core.spending.shortlist import Shortlist


def greedy_sum(relaxation: Relaxation, shortlist: Shortlist) -> Decision:
    """The greedy plan: the break plans, and then each later step that still fits.

    If a shortlist was drawn up and no site was in doubt, this plan is the best. The break step is
    still in its objective, so rounding at the scale of that step hides nothing.
    """
    further, closed = relaxation.further_steps(relaxation.left), relaxation.closed_gap
    gap = relaxation.worth(relaxation.left) - relaxation.net_gain_of(further)
    is_proved = relaxation.needs_search and gap - closed <= shortlist.left_out_least
    is_proved |= bool(relaxation.is_bought.all()) or relaxation.greedy_gap <= closed
    # Without a payback, `bound_of_sum` finds a tighter bound than the greedy gap by itself.
    gap = math.inf if relaxation.problem.payback is None else relaxation.greedy_gap
    bound = bound_of_sum(relaxation, relaxation.gain_of(further), 0 if is_proved else gap)
    return Decision.of(relaxation, relaxation.is_bought | further, NO_PLANS, bound)


class SumSearch:
    """The best solution so far, and the dual bound. Sites left out take only greedy steps.

    A *value* here is a change in the objective, to scale, from each site's *start*, and reduced
    costs are from the starts too. A site's start is its break plan or, if it is capped, the best
    plan within its cap. Such a plan may gain so much more than any other that nothing else could be
    told from rounding beside it. A site that does not compete for money stays at its start.
    """

    def __init__(self, sites: RelaxedSites, shortlist: Shortlist, work: Work) -> None:
        self._sites, self._work, self._relaxation = sites, work, sites.relaxation
        relaxation, points = sites.relaxation, sites.points
        self._is_money_short = bool(relaxation.competes.any())
        self._searches = site_searches(sites, sites.tangents.cost_multiplier, work)
        self._caps = search_caps(sites, self._searches, work, 1 / 2 if self._is_money_short else 1)

        self._start_spend, self._start_cost = np.zeros_like(sites.all), np.zeros(len(sites.all))
        self._start_links = {cap.site: cap.best.toggles(0) for cap in self._caps}
        for cap in self._caps:
            self._start_spend[cap.site] = cap.best.spend[0]
            self._start_cost[cap.site] = cap.best.cost[0]

        total = shortlist.left_out_total
        self._left_out_total = -math.inf if total is None else -rounded(-total)
        self._left_out_least = max(shortlist.left_out_least, 0)
        self._is_left_out: Bools = ~np.isin(relaxation.site, sites.places)
        """Which of the relaxation's steps are of sites that are not shortlisted."""
        self._value, self._upgraded, self._unspent = math.inf, sites.break_links, 0
        """Of the best solution: its value, its shortlisted links, and the common money left."""
        self._further = np.zeros(len(relaxation.price), np.bool_)
        """Which steps it takes after the break plans."""
        self._consider(Moves.one())

        is_listed = points.is_plan & sites.competes[points.site]
        self._corner_site = points.site[is_listed]
        self._corner_offsets = offsets_of(count_within(is_listed, points.offsets))
        self._corners = self._from_starts(
            self._corner_site, sites.corners(np.flatnonzero(is_listed))
        )
        self._corner_costs = self._reduced_costs(self._corner_site, self._corners)
        reduced = np.minimum(self._corner_costs, 0)
        self._least_known = reduce_within(np.minimum, reduced, self._corner_offsets, 0)
        """The least reduced cost of each site's known plans."""
        self._touch, self._slope, least = self._tangents()
        self._rise_to_touch = sites.rise(sites.all, self._start_cost, self._touch)
        are_known = sites.has_one_price | ~sites.competes
        self._least = np.minimum(np.where(are_known, np.inf, least), self._least_known)
        """A reduced cost that none of its plans is below."""
        unknown = np.where(sites.is_capped, -np.inf, sites.column("move_bound"))
        self._least_unknown = np.where(are_known, np.inf, unknown)
        """A reduced cost that none of its plans is below, other than its corners."""
        self._complete_below = -math.inf
        """No solution that moves only shortlisted sites is below this and better than ours."""
        self._regions = RegionalSums(
            sites, self._funds, self._lists_within, self._least_known, self._least, work
        )

    def decision(self) -> Decision:
        """The best plan that the work can find."""
        sites, work, relaxation = self._sites, self._work, self._relaxation
        problem, gap, rounding = relaxation.problem, self._narrow_gap(), self._rounding()
        rounding = 0 if 2 * rounding < relaxation.objective_step else rounding
        if self._is_negligible(float(np.log2(rounding)) + relaxation.scale, self._upgraded):
            with work.share(TIES_SHARE if relaxation.multiplier and not gap else 0):
                work.quickly_then_thoroughly(self._take_cheapest_tie)
        else:
            is_proved = problem.payback is None and problem.regions is None
            is_proved = is_proved and self._search_finer() and self._rules_out_the_rest(rounding)
            gap = 0 if is_proved else gap + relaxation.closed_gap + rounding
        self._upgraded = upgraded = with_least_spends(sites, work, self._upgraded)

        further = self._further & self._is_left_out
        rises = sites.rise_from_break(sites.cost_changes(upgraded), scale=0)
        gap = gap and max(float(gap * np.exp2(relaxation.scale)), math.ulp(0))
        bound = bound_of_sum(relaxation, relaxation.gain_of(further) - float(rises.sum()), gap)
        plans = plans_of(sites, sites.moved(upgraded), upgraded)
        return Decision.of(relaxation, relaxation.is_bought | further, plans, bound)

    @property
    def _funds(self) -> Funds:
        """What the starts leave."""
        return self._relaxation.left.after(self._sites.region, self._start_spend)

    def _tangents(self) -> tuple[Floats, Floats, Floats]:
        """Where each tangent touches, its slope, and the least reduced cost that it allows.

        These are `sites.tangents`, but that of a capped site touches at its start if it can.
        """
        sites, start, multiplier = self._sites, self._start_cost, self._sites.multiplier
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
        """Some sites' moves from their break plans, as moves from their starts, by value."""

        def toggles(i: int) -> Ints:
            return np.append(plans.toggles(i), self._start_links.get(int(site[i]), NO_LINKS))

        spend = plans.spend - self._start_spend[site]
        rise = self._sites.rise(site, self._start_cost[site], plans.cost)
        return self._with_cost_of_money(Moves(spend, plans.upgrades, rise, toggles))

    def _with_cost_of_money(self, moves: Moves) -> Moves:
        return moves._replace(cost=moves.cost + self._relaxation.cost_of_money * moves.spend)

    def _reduced_costs(self, site: Ints, moves: Moves) -> Floats:
        return moves.cost + self._relaxation.multipliers[self._sites.region[site]] * moves.spend

    def _links_after(self, move: Moves) -> Bools:
        """Which of the shortlist's links are upgraded after a move from the starts."""
        toggles = np.concatenate([*self._start_links.values(), move.toggles(0)])
        return toggled(self._sites.break_links, toggles)

    def _consider(self, move: Moves, tie: float = 0) -> None:
        """Fill a move up with further steps, and keep it if it beats our value plus `tie`."""
        sites, upgraded = self._sites, self._links_after(move)
        stopped = np.append(sites.places[sites.moved(upgraded)], sites.places[sites.is_capped])
        self._fill(upgraded, float(move.cost[0]), stopped, tie)

    def _fill(self, upgraded: Bools, value: float, stopped: Ints, tie: float = 0) -> None:
        """The same, given the links and their value, and the places of sites that take no step."""
        sites, relaxation = self._sites, self._relaxation
        left = relaxation.left.after(sites.region, sites.spend_changes(upgraded))
        further = relaxation.further_steps(left, stopped)
        value -= relaxation.net_gain_of(further)
        if left.are_kept and value < self._value + tie:
            steps = relaxation.count_by_site(relaxation.is_bought | further)[sites.places]
            upgraded = upgraded ^ sites.break_links ^ sites.upgraded_after(steps)
            if self._admits(upgraded, further):
                self._value, self._upgraded, self._further = value, upgraded, further
                left = left.after(relaxation.region[further], relaxation.real_price[further])
                self._unspent = left.common

    def _admits(self, upgraded: Bools, further: Bools) -> bool:
        """Whether a solution within the funds may replace ours. With a budget, any may."""
        return True

    # The dual bound.

    def _lagrangian(self, reduced_costs: Floats) -> float:
        """The value of a solution with these reduced costs, if it made the most of the funds."""
        return float(reduced_costs.sum()) - self._relaxation.worth(self._funds)

    def _known_floor(self) -> float:
        """The value from which slacks are measured: each site and region at its least known."""
        return self._lagrangian(self._least_known) + self._regions.known_gap()

    def _proved_floors(self) -> tuple[float, float]:
        """What no solution is below if it moves only shortlisted sites, and if it moves another.

        A site that was left out might close its region's gap, but only at its own reduced cost.
        """
        least, gaps = self._lagrangian(self._least), self._regions.proved_gaps()
        of_move = self._left_out_least
        of_others = np.minimum(gaps, of_move).sum() + max(of_move - gaps.max(initial=0), 0)
        with_move = math.inf if of_move == math.inf else least + float(of_others)
        return least + float(gaps.sum()), with_move

    def _gap_of_lone_sites(self) -> float:
        """What the capped sites that do not compete may still gain, in all."""
        caps = [cap for cap in self._caps if not self._sites.competes[cap.site]]
        capped = np.array([cap.site for cap in caps], np.int64)
        bounds = np.array([cap.dual_bound for cap in caps], np.float64)
        return float(self._sites.rise(capped, bounds, self._start_cost[capped]).sum())

    def _is_searched_out(self) -> bool:
        """Whether no better solution moves only shortlisted sites."""
        return self._value - self._relaxation.closed_gap <= self._complete_below

    def _dual_bound(self) -> float:
        """A value that no solution is below, but for the gap of the lone sites."""
        of_shortlist, of_others = self._proved_floors()
        searched = self._value if self._is_searched_out() else self._complete_below
        return min(max(of_shortlist, searched), of_others) + self._left_out_total

    def _open_slack(self) -> float:
        """The slack that holds every better solution, or 0 if no search can find one."""
        closed_gap = self._relaxation.closed_gap
        to_beat = self._value - closed_gap
        if self._is_searched_out() or to_beat <= self._dual_bound():
            return 0
        return max(to_beat - self._known_floor(), closed_gap, math.ulp(0))

    # The search.

    def _narrow_gap(self) -> float:
        """Search, and return how far the best solution may still be from the optimum, to scale."""
        lone, left_out = self._gap_of_lone_sites(), self._left_out_total
        if not self._is_money_short:
            return lone + (
                max(self._value - left_out, math.ulp(0)) if left_out else max(self._value, 0)
            )
        self._work.quickly_then_thoroughly(self._by_rising_slacks, quick_share=1 / 3)
        gap = self._value - self._dual_bound()
        return 0 if gap <= self._relaxation.closed_gap and not lone else max(gap, 0) + lone

    def _search_regions(self) -> None:
        if self._relaxation.problem.regions is not None:
            with self._work.share(2 / 3):
                self._regions.search_each()
            self._consider(self._regions.best_moves())

    def _by_rising_slacks(self) -> None:
        self._search_regions()
        closed_gap = self._relaxation.closed_gap
        for slack in self._work.rising_slacks(self._open_slack):
            if self._known_floor() + slack <= self._complete_below:
                continue
            first, groups = self._regions.lists_within(slack)  # This may lower `_least_known`.
            level = self._known_floor() + slack
            if slack >= self._open_slack():  # The groups hold every better solution.
                level = self._value - closed_gap
            goal = self._goal(first, level, self._funds.common).best(closed_gap)
            found = add_up(groups.restated(groups.plans, slack, goal.slack), goal, self._work)
            if len(found.plans.spend):
                self._consider(found.plans.after(first))
            if found.covers(goal.slack):
                self._complete_below = level

    def _take_cheapest_tie(self) -> None:
        """Of the solutions that are as good as the best, take the one that spends least."""
        relaxation = self._relaxation
        tie = TIE * relaxation.at_stake

        def less() -> int:
            return self._unspent + relaxation.spend_step

        def open_slack() -> float:
            return self._value + tie - self._known_floor() - relaxation.multiplier * less()

        for slack in self._work.rising_slacks(open_slack):
            first, groups = self._regions.lists_within(slack)
            goal = self._goal(first, self._value + tie, self._funds.common - less())
            if len((found := add_up(Listing(groups.plans), goal, self._work).plans).spend):
                self._consider(found.take(found.spend.argsort()[:1]).after(first), tie)

    def _goal(self, first: Moves, level: float, money: int) -> Goal:
        """The moves after a first one that bring the value to at most a level, for some money."""
        most_spend, multiplier = money - int(first.spend[0]), self._relaxation.multiplier
        slack = level - float(first.cost[0]) + multiplier * most_spend
        return Goal(slack, multiplier).within(most_spend, multiplier)

    def _lists_within(self, some: Ints, slack: float) -> Lists:
        """The lists of some sites, given in order.

        They are measured by the most that any site's reduced cost is above its least known one.
        """
        counts = np.diff(self._corner_offsets)[some]
        rows, share = ranges(self._corner_offsets[some], counts), len(some) / len(self._sites.all)
        self._work.charge(1000 * share + len(rows) / 20 + len(self._further) / 50 * share)
        level, owner = self._least_known + slack, self._corner_site[rows]
        is_searched = self._least_unknown <= level
        is_near = self._corner_costs[rows] <= level[owner]
        is_near &= ~is_searched[owner] & (self._corners.spend[rows] != 0)
        sizes = count_within(is_near, offsets_of(counts))
        parts = [Listing(Groups(sizes[sizes > 0], self._corners.take(rows[is_near])), slack)]

        def in_value(moves: Moves, slope: float) -> Moves:
            return self._with_cost_of_money(moves._replace(cost=slope * moves.cost))

        firsts = [Moves.one()]
        for site in some[is_searched[some]].tolist():
            search, slope = self._searches(site), self._slope[site]
            if self._are_linear[site] and not search.is_counted:  # Its blocks need not be added up.
                found = search.groups(slack / slope)
                groups = Groups(found.plans.sizes, in_value(found.plans.moves, slope))
                parts.append(found.restated(groups, slack / slope, slack))
                firsts.append(in_value(search.root.move, slope))
            else:
                parts.append(self._plans_within(site, slack))
        return Moves.join(firsts).together(), side_by_side(parts)

    @cached_property
    def _are_linear(self) -> Bools:
        """Which sites have an F that is their tangent, and no cap that matters."""
        sites, margin = self._sites, 1 + ROUNDING
        is_uncapped = (sites.max_spend >= sites.problem.limit) & ~sites.is_capped
        is_at_multiplier = sites.tangents.cost_multiplier * self._slope <= sites.multiplier * margin
        is_true_slope = self._slope <= sites.slope(sites.all, self._start_cost) * margin
        return is_uncapped & is_at_multiplier & is_true_slope & sites.penalties.are_linear()

    def _plans_within(self, site: int, slack: float) -> Listing[Groups]:
        """One site's plans whose reduced cost is within a slack of its least, as one group."""
        known, slope, multiplier = (
            self._least_known,
            self._slope[site],
            self._sites.multiplier[site],
        )
        # F is nowhere below its tangent, so all of them are below this line.
        rise = known[site] + slack + multiplier * self._start_spend[site]
        level = self._touch[site] + (rise - self._rise_to_touch[site]) / slope
        found = self._searches(site).plans(level, multiplier / slope)
        self._work.charge(150)
        index = np.full(len(found.plans.spend), site)
        reduced = self._reduced_costs(index, moves := self._from_starts(index, found.plans))
        known[site] = reduced.min(initial=known[site])
        if found.covers(level):
            self._least[site] = known[site]
        return found.restated(Groups.one(moves.where(reduced <= known[site] + slack)), level, slack)

    # Precision.

    def _rounding(self) -> float:
        """How much better, to scale, a solution may be that this search cannot tell from ours."""
        sites, relaxation = self._sites, self._relaxation
        cost = sites.cost_changes(self._upgraded)
        to_cap = np.where(sites.is_capped, sites.points.saving[sites.points.last], 0)
        blurred = cost + sites.cost_error(np.abs(cost) + to_cap)
        at_stake = relaxation.at_stake - float(self._least_known.sum())
        return float(sites.rise(sites.all, cost, blurred).sum()) + ROUNDING * at_stake

    def _is_negligible(self, log2_error: float, upgraded: Bools) -> bool:
        """Whether an error cannot hide a billionth of the objective of a plan.

        The objective is at least the F that some site cannot avoid, plus all that is not gained. If
        all is gained, no plan is better whatever the error.
        """
        sites, relaxation = self._sites, self._relaxation
        lowest, cost = sites.point_costs[sites.points.last], sites.cost_changes(upgraded)
        is_untaken = self._is_left_out & ~relaxation.in_prefix & ~self._further
        of_shortlist = sites.gain_keys(sites.all, lowest, np.maximum(cost, lowest))
        ungained = np.append(of_shortlist, relaxation.real_gain_key[is_untaken])
        terms = log2_of_keys(np.append(ungained, relaxation.offer.unavoidable_level))
        log2_size = np.logaddexp2.reduce(terms)
        return bool(log2_error <= log2_size + LOG2_PRECISION or not ungained.any())

    def _search_finer(self) -> bool:
        """Search again at a finer scale. Returns whether that proves the shortlist's best plan."""
        upgraded, is_best = best_at_finer_scale(
            self._sites, self._work, self._upgraded, self._unspent, self._is_negligible
        )
        if is_admitted := self._admits(upgraded, self._further):
            self._upgraded = upgraded
        return is_best and is_admitted

    def _rules_out_the_rest(self, rounding: float) -> bool:
        """Whether every solution that moves a site outside the shortlist is worse than ours."""
        least = self._lagrangian(self._least) if self._is_money_short else self._value
        is_worse = least + self._left_out_least > self._value + rounding
        return not self._left_out_total and (is_worse or self._left_out_least == math.inf)
