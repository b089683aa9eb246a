"""With money: the proof that no plan within a limit has an objective at or below a target.

Every claim comes to that. A bound on the objective is such a target, at the run's limit. With a
payback, the objective includes *interest* on the money, at 1 / N. And no budget below some amount
reaches the run's own target if no plan within a unit less does.

The search knows the answer that it is to confirm, so it needs no heuristics. It finds its own
multipliers, and any would give a valid bound.

For `sum`, charge λ for each unit of money, and call F + (interest + λ) × spend a site's *value*. No
plan has an objective below the sum of the sites' least values, less λ × the limit: that is the dual
bound. A region has a price π in place of λ, which is higher if its cap binds, and lower if its
reserved money does. The bound then gains (λ − π) × that limit.

1. Each site's least value is bounded from below by one minimum basis, with a tangent in place of
   its penalty, and multipliers for its own bounds.
2. Listing each site's plans within a slack that doubles makes its least value exact.
3. Adding up such lists does the same for each region whose limit binds.
4. If a gap is left, a better plan has each site and each region within that gap of its least value.
   So all such plans are listed, and added up as a knapsack.

For `max`, a site's value is what it must spend to get its `F` down to the target. No plan is better
if those break a region's cap, or are charged more than the limit. So the first two steps settle it.
"""

import math
from functools import cached_property

import numpy as np

from mmup_core.proof.arrays import NO_BOUND, Floats, Ints, Mask, Records, total
from mmup_core.proof.listing import PLAN, Knapsack, OutOfEffortError, Plans, Work
from mmup_core.proof.relaxation import Steps, reaching, relaxed
from mmup_core.proof.search import Search, Window
from mmup_core.proof.tolerances import NOISE

_ROUNDING = 2.0**-48
"""More than the error of a sum of values, each of which has had a few roundings."""


class SumSearch(Search):
    """The search for the objective `sum`.

    Let `p` be the interest plus the price of a site's region. With a tangent of slope `a`, the site
    has F + p × spend ≥ intercept + a × cost + p × spend. Its `rate` is p / a, or more if its own
    cap binds: the difference is then charged on idle money.

    Below, `_price` is λ. For each region, `_region_price` is π, `_offset` is (λ − π) × the limit
    that binds, and `_lift` is how far its least value is proved to be above the dual bound's share.
    """

    def choose_rates(self, chains: Records) -> None:
        terms = self.terms.copy()
        terms["lowest_cost"] = 0
        vertices = relaxed(chains, terms, self.penalties, "sum")
        limits = self.limits
        steps = Steps.of_relaxation(vertices, "sum", limits)
        cut = int(steps.taken(self.limit * (1 + NOISE)))
        worth, stops = steps.stops(cut, self.interest)
        # Even if the limit does not bind, money must weigh something, or no listing would end.
        slight = (NOISE * abs(self.target) + 1e-280) / (self.limit + 1)
        self._price = max(float(steps.worth[cut]) - self.interest, slight)
        self._region_price = np.maximum(worth - self.interest, slight)
        binding = np.where(self._region_price > self._price, limits.cap, limits.reserved)
        self._offset = (self._price - self._region_price) * binding
        self._lift = np.zeros(len(binding))
        price, stop = self.interest + self._region_price[limits.region], vertices[stops]
        slope = np.clip(price / stop["rate"], stop["low"], stop["high"])
        # So must cost, where `F` is flat. The steeper line stays below `F` up to any plan's cost.
        self._slope = np.maximum(slope, price / (terms["highest_cost"] + 1e-250))
        self._intercept = stop["value"] - slope * stop["cost"]
        self._intercept -= (self._slope - slope) * terms["highest_cost"]
        self._intercept -= NOISE * (np.abs(stop["value"]) + self._slope * stop["cost"])
        self.rate = np.maximum(price / self._slope, stop["rate"])
        self._idle = self.rate - price / self._slope

    def first_bounds(self, least: Floats) -> Floats:
        return np.asarray(self._intercept + self._slope * (least - self._idle * self.terms["cap"]))

    def values(self, site: Ints, plans: Records) -> Floats:
        price = self._region_price[self.limits.region[site]]
        return np.asarray(self._net(site, plans) + price * plans["spend"])

    def window(self, site: int, value: float) -> Window:
        cap, idle, intercept = self.terms["cap"][site], self._idle[site], self._intercept[site]
        reach = value - intercept + NOISE * (abs(value) + abs(intercept))
        return Window(cap, idle, reach / self._slope[site] + idle * cap)

    def per_weight(self) -> Floats:
        return np.asarray(self._slope)

    def gap(self) -> float:
        charged = self._price * self.limit
        terms = np.concatenate([self.value_bound, self._offset, self._lift, [-charged]])
        bound = total(terms) - _ROUNDING * total(np.abs(terms))
        if not math.isfinite(bound):
            raise OutOfEffortError  # The multipliers are beyond floats.
        self.bound, self.better = bound, self.best if self._is_better(self.best) else None
        # With a unit less of money, the same multipliers give a bound that is higher by λ.
        short = max(self.target - bound, 0) / self._price * (1 + NOISE)
        self.least_charge = self.limit - int(min(short + 1, self.limit))
        return self.target - bound

    def close_gap(self) -> None:
        """Add up the sites' lists, and first apart for each region whose limit binds.

        The limits of any other region are left out, until a plan is found that breaks them.
        """
        limits, is_apart = self.limits, self._region_price != self._price
        self._tighten_regions(np.flatnonzero(is_apart))
        if (gap := self.gap()) < 0:
            return
        bound = self.bound
        for slack in gap * (1 + 2**-20) / np.array([16, 4, 1]) + NOISE * abs(bound):
            lists = self._lists(self.everyone, (self._lift + slack)[limits.region])
            while (plan := self._best_sum(lists, is_apart, bound, slack)) is not None:
                if limits.charge(plan["spend"]) <= self.limit:
                    self.better = plan
                    return
                spends = limits.spends(plan["spend"])
                is_apart |= (spends < limits.reserved) | (spends > limits.cap)
            self.bound = min(bound + slack, math.nextafter(self.target, math.inf))

    def _tighten_regions(self, regions: Ints) -> None:
        """Make the lifts of some regions exact, by slacks that grow, with all regions in turn.

        A region has a gap of its own, since no plan spends just its limit. Those would add up.
        """
        of_site, step = self.limits.region, self.gap() / 64 / max(len(regions), 1)
        while len(regions) and (gap := self.gap()) >= 0:
            slack = self._lift + min(step, gap * 1.01) + NOISE * abs(self.target) + 1e-280
            lists = self._lists(np.flatnonzero(np.isin(of_site, regions)), slack[of_site])
            is_open = np.ones(len(regions), np.bool_)
            for i, region in enumerate(regions.tolist()):
                plans = self._of_region(lists, region, slack[region], self.work, False).records
                values = Knapsack(self._price).weigh(plans) - self._offset[region]
                least, noise = self._least_value(region)
                lift = values.min(initial=math.inf) - least - noise
                is_open[i] = lift > slack[region]
                self._lift[region] = np.clip(lift, 0, slack[region])
            regions, step = regions[is_open], step * 4

    def _net(self, site: Ints, plans: Records) -> Floats:
        """What some plans add to the objective, with the interest on their money."""
        value = self.penalties.tangents(site, plans["cost"])[0]
        return np.asarray(value + self.interest * plans["spend"])

    def _is_better(self, plan: Records) -> bool:
        is_low = total(self._net(self.everyone, plan)) <= self.target
        return is_low and self.limits.charge(plan["spend"]) <= self.limit

    def _least_value(self, region: int) -> tuple[float, float]:
        """The sum of the least values of a region's sites, and more than its rounding."""
        values = self.value_bound[self.limits.members[region]]
        return total(values), 2 * NOISE * (total(np.abs(values)) + abs(self._offset[region]))

    def _lists(self, sites: Ints, slack: Floats) -> dict[int, Records]:
        """The plans within a slack, of each of some sites that may have more than its best."""
        values, lists, held = self.value_bound + slack, {}, 0
        reach = (values - self.first_bounds(self.least_weight)) / self._slope
        reach += NOISE * (np.abs(values) / self._slope + np.abs(self.least_weight))
        for batch, site, number in self._batches(sites[~self.is_flat[sites]]):
            for i in np.flatnonzero(self._lightest(batch, site, number, reach[site])[1]):
                window = self.window(site[i], values[site[i]])
                plans = self.listed(batch, number[i], site[i], window).records
                is_near = self.values(np.full(len(plans), site[i]), plans) <= values[site[i]]
                lists[site[i]] = np.append(plans[is_near], self.best[site[i]])
                held = self.work.hold(held + len(lists[site[i]]))
        return lists

    def _parts(self, lists: dict[int, Records], sites: Ints, is_traced: bool) -> list[Plans]:
        """Some sites' lists, with `_net` as the cost. The first is for all that have no choice."""
        is_listed = np.array([site in lists for site in sites.tolist()], np.bool_)
        listed, fixed = sites[is_listed], sites[~is_listed]
        spend = min(sum(self.best["spend"][fixed].tolist()), NO_BOUND)
        settled = np.array([(spend, total(self._net(fixed, self.best[fixed])), 0)], PLAN)
        parts = [Plans(settled, [None] if is_traced else None)]
        for site in listed.tolist():
            plans = lists[site].copy()
            plans["cost"], plans["count"] = self._net(np.full(len(plans), site), plans), 0
            parts.append(Plans(plans, [[site, p] for p in lists[site]] if is_traced else None))
        return parts

    def _of_region(
        self, lists: dict[int, Records], region: int, slack: float, work: Work, is_traced: bool
    ) -> Plans:
        """A region's plans within a slack of the dual bound, with their charge as their spend."""
        price, limits = self._region_price[region], self.limits
        knapsack = Knapsack(price, cap=limits.cap[region], idle=price - self._price)
        if price <= self._price:
            over = self._price - price
            knapsack = knapsack._replace(aim=limits.reserved[region], idle=price, over=over)
        parts = self._parts(lists, limits.members[region], is_traced)
        plans = knapsack.sums(parts, sum(self._least_value(region)) + slack, work)
        plans.records["spend"] = np.maximum(plans.records["spend"], limits.reserved[region])
        return plans.take(knapsack.undominated(plans.records))

    def _best_sum(
        self, lists: dict[int, Records], is_apart: Mask, bound: float, slack: float
    ) -> Records | None:
        """Of the plans made from some lists, within a slack of a bound, one that is low enough."""
        ceiling, work = bound + slack + self._price * self.limit, self.work
        ceiling += NOISE * (total(np.abs(self.value_bound)) + abs(ceiling))
        knapsack = Knapsack(self._price, cap=self.limit, idle=self._price)
        together = np.flatnonzero(~is_apart[self.limits.region])
        for is_traced in False, True:  # What each sum is made of is seldom worth its memory.
            parts, held = self._parts(lists, together, is_traced), 0
            for region in np.flatnonzero(is_apart).tolist():
                reach = self._lift[region] + slack
                parts.append(self._of_region(lists, region, reach, work, is_traced))
                held = work.hold(held + len(parts[-1].records))
            found = knapsack.sums(parts, ceiling, work)
            if found.records["cost"].min(initial=math.inf) > self.target:
                return None
            work = Work(math.inf)
        better = self.best.copy()
        for site, plan in found.leaves(int(np.argmin(found.records["cost"]))):
            better[site] = plan
        return better


class MaxSearch(Search):
    """The search for `max`. A plan's value is its spend, if its cost is low enough."""

    @cached_property
    def _highest(self) -> Floats:
        """Each site's highest cost at which its `F` is down to the target."""
        costs, unit = self.penalties.highest_costs(self.target), self.terms["cost_unit"]
        costs = np.minimum(costs, self.terms["highest_cost"] * (1 + NOISE))
        return np.asarray(np.where(unit > 0, np.floor(costs / unit) * unit, costs))

    def choose_rates(self, chains: Records) -> None:
        # Where a chain never gets low enough, a slight rate shows whether any plan does.
        slight = NOISE * (self.terms["highest_cost"] + 1e-250) / (self.terms["cap"] + 1)
        self.rate = np.maximum(reaching(chains, self._highest)[1], slight)

    def first_bounds(self, least: Floats) -> Floats:
        needed = (least - self._highest) / self.rate
        return np.asarray(np.maximum(needed, self.terms["least_spend"]))

    def values(self, site: Ints, plans: Records) -> Floats:
        return np.where(plans["cost"] <= self._highest[site], plans["spend"], math.inf)

    def window(self, site: int, value: float) -> Window:
        cap = int(min(value * (1 + _ROUNDING), self.terms["cap"][site]))
        return Window(cap, self.rate[site], self._highest[site] + self.rate[site] * cap)

    def per_weight(self) -> Floats:
        return np.asarray(1 / self.rate)

    def gap(self) -> float:
        unit = np.maximum(self.terms["price_unit"], 1)
        needed = np.ceil(self.value_bound * (1 - _ROUNDING) / unit) * unit
        needed = np.ceil(np.clip(np.nan_to_num(needed * (1 - _ROUNDING)), 0, NO_BOUND))
        self.least_charge = self.limits.charge(needed.astype(np.int64))
        if self.least_charge > self.limit or (needed > self.terms["cap"]).any():
            self.bound, self.better = math.nextafter(self.target, math.inf), None
            return -1.0
        is_low = (self.best["cost"] <= self._highest).all()
        if is_low and self.limits.charge(self.best["spend"]) <= self.limit:
            self.better = self.best
        return max(self.limit - total(needed), 0) + 0.5 + float(unit.max())
