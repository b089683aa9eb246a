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
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from mmup_core.columnar.jit import kernel
from mmup_core.proof.arrays import NO_BOUND, Floats, Ints, Mask, Records, paired, total
from mmup_core.proof.findings import POINT, Findings
from mmup_core.proof.listing import (
    LINK_WORK,
    PLAIN_WORK,
    PLAN,
    Knapsack,
    Listing,
    OutOfEffortError,
    Plans,
    Work,
    lightest_plans,
)
from mmup_core.proof.money_limits import Limits
from mmup_core.proof.relaxation import Steps, along, reaching, relaxed
from mmup_core.proof.sites import Batch, Inventory, site_of
from mmup_core.proof.tolerances import NOISE

_WORK, _WORK_PER_LINK = 1e9, 50
"""What an effort of 1 allows: about fifteen seconds, and a few passes over the inventory."""
_ROUNDS = 30
"""The most rounds in which multipliers are improved. They seldom take ten."""
_FIRST_SLACK = 1 / 256
"""A site's first listing goes this far, as a share of the cost of an average link."""
_ROUNDING = 2.0**-48
"""More than the error of a sum of values, each of which has had a few roundings."""


class Window(NamedTuple):
    """The plans within `cap` that have cost + rate × spend + idle × (cap − spend) ≤ `top`."""

    cap: int
    idle: float
    top: float


class Question(NamedTuple):
    """Is there a plan with objective + interest × spend ≤ `target`, that is charged ≤ `limit`?

    Money is in units, and leaves out the promises. The limit allows the cheapest plan.
    """

    limit: int
    target: float
    interest: float = 0.0


class Outcome(NamedTuple):
    """What a search has shown.

    Attributes:
        bound: No plan has a lower objective. If this is above the target, the proof is complete.
        better: If a plan at or below the target was found, each site's `PLAN` in it.
    """

    bound: float
    better: Records | None = None


class Search(ABC):
    """The search that answers a `Question`.

    Args:
        found: What was kept of all sites, none of which is refuted.
        inventory: Their links.
        limits: Those of their regions.
        question: What to look for.

    Attributes:
        rate: Each site's weight for a unit of money, in cost. Likewise `charge`, for an upgrade.
        planned: Each site's part of the run's plan.
        lightest: Its plan of least weight, whatever its bounds.
        least_weight: None of its feasible plans has a lower cost + rate × spend.
        value_bound: None has a lower value. `best` is the one of lowest value that is known.
        is_flat: The sites whose cheapest plan has the least `F` already, so none is better.
        least_charge: No plan that is charged less reaches the target, as far as is proved.
    """

    def __init__(
        self, found: Findings, inventory: Inventory, limits: Limits, question: Question
    ) -> None:
        self.terms, self.penalties, self.inventory = found["terms"], found.valuation(), inventory
        limit, self.target, self.interest = question
        self.limit, self._hulls = limit - limit % limits.charge_unit, found["hulls"]
        self.limits, self.least_charge = limits.within(self.limit), 0
        self.everyone, self._links = np.arange(len(self.terms)), found["sites"]["links"]
        self.planned = np.zeros(len(self.terms), PLAN)
        self.planned["spend"], self.planned["count"] = self.terms["spend"], self.terms["count"]
        self.planned["cost"] = found["sites"]["cost_after"]
        self.rate, self.charge, self.least_weight, self.value_bound = np.zeros((4, len(self.terms)))
        self.best, self.lightest, self.work = self.planned.copy(), self.planned.copy(), Work(0)
        self.is_flat = self.terms["cheapest_cost"] <= self.penalties.flat_until
        self.outcome = Outcome(-math.inf)

    def run(self, effort: float) -> Outcome:
        """Search until the question is settled, or the effort is used up."""
        self.work = Work(effort * (_WORK + _WORK_PER_LINK * self._links.sum()))
        with suppress(OutOfEffortError):
            self._find_multipliers()
            self._tighten_sites()
            if self.gap() >= 0 and self.outcome.better is None:
                self.close_gap()
        return self.outcome

    def purchases(self, site: int, plan: Records) -> set[int] | None:
        """The links that a site buys in a plan that was found, unless that is too much work."""
        self.work = Work(_WORK / 10)
        with suppress(OutOfEffortError):
            ((batch, _, (number,)),) = self._batches(np.array([site]))
            weight = plan["cost"] + self.rate[site] * plan["spend"]
            window = Window(plan["spend"], self.rate[site], weight)
            plans = self.listed(batch, number, site, window, is_traced=True)
            if len(plans.records):  # A rate that has overflowed lists none.
                return set(plans.leaves(int(np.argmin(plans.records["cost"]))))
        return None

    @abstractmethod
    def choose_rates(self, chains: Records) -> None:
        """Set `rate`, as if each site's plans were those of a chain."""

    @abstractmethod
    def first_bounds(self, least: Floats) -> Floats:
        """Bounds on the sites' values, given bounds on their cost + rate × spend."""

    @abstractmethod
    def values(self, site: Ints, plans: Records) -> Floats:
        """The values of some feasible plans."""

    @abstractmethod
    def window(self, site: int, value: float) -> Window:
        """The window that holds all plans of a site up to a value."""

    @abstractmethod
    def per_weight(self) -> Floats:
        """For each site, the value that a unit of weight stands for."""

    @abstractmethod
    def gap(self) -> float:
        """By how much the sum of `value_bound` must rise to end the proof. It updates `outcome`."""

    def close_gap(self) -> None:  # noqa: B027
        """With every site's least value exact, settle what is left."""

    def listed(
        self, batch: Batch, number: int, site: int, window: Window, is_traced: bool = False
    ) -> Plans:
        """The complete list of a site's plans in a window. In its batch it has this `number`."""
        terms, charge, (cap, idle, ceiling) = self.terms[site], self.charge[site], window
        knapsack = Knapsack(self.rate[site], charge, cap, idle, terms["fewest"], terms["most"])
        bound = charge * (terms["most"] if charge > 0 else terms["fewest"])
        ceiling += bound + NOISE * (abs(ceiling) + abs(bound))
        return Listing(site_of(batch, number), knapsack, self.work, is_traced).plans(ceiling)

    def _batches(self, sites: Ints) -> Iterator[tuple[Batch, Ints, Ints]]:
        """Batches that have some sites, each with those sites, and their numbers within it."""
        return self.inventory.batches(sites, lambda links: self.work.use(2 * LINK_WORK * links))

    def _find_multipliers(self) -> None:
        """Choose the rates by column generation, and bound each site's value.

        A hull has plans that break a bound on the count. So begin with the feasible plans that are
        known, choose rates for their chains, add each site's lightest feasible plan at its rate,
        and repeat until that adds nothing.
        """
        known = np.ones((2, len(self.terms)), POINT)
        known["site"], known["spend"] = (
            self.everyone,
            [self.terms["least_spend"], self.planned["spend"]],
        )
        known["cost"] = self.terms["cheapest_cost"], self.planned["cost"]
        points, reserve = [self._hulls[self._hulls["is_feasible"]], *known], self.work.left / 2
        restricted = np.flatnonzero(self.terms["is_restricted"])
        for _ in range(_ROUNDS):
            self.choose_rates(chains := _lower_hulls(np.concatenate(points)))
            points = [chains, new := self._weigh(restricted)]
            is_new = new["cost"] < along(chains, new["site"], new["spend"])[0] * (1 - 2**-30)
            if self.work.left < reserve or not is_new.any():
                break
        self._weigh(np.flatnonzero(~self.terms["is_restricted"]))
        lightest, terms = self.lightest, self.terms
        bound = np.where(self.charge > 0, terms["most"], terms["fewest"])
        size = lightest["cost"] + self.rate * lightest["spend"]
        excess = self.charge * (lightest["count"] - bound)
        error = NOISE * (size + np.abs(self.charge) * (lightest["count"] + bound))
        self.least_weight = size + excess - error
        self.value_bound = self.first_bounds(self.least_weight)
        is_feasible = self._excess(self.everyone, lightest) == 0
        is_feasible &= lightest["spend"] <= terms["cap"]
        self._offer(self.everyone[is_feasible], lightest[is_feasible])
        cheapest = self.planned.copy()
        cheapest["spend"], cheapest["cost"] = terms["least_spend"], terms["cheapest_cost"]
        self._offer(self.everyone, cheapest)
        # Floats may give the cheapest plan no lower value than a dearer one, so it is not offered.
        self.best[self.is_flat] = cheapest[self.is_flat]
        self.value_bound[self.is_flat] = self.values(self.everyone, cheapest)[self.is_flat]

    def _weigh(self, sites: Ints) -> Records:
        """Find the `charge` and the `lightest` plan of some sites. Returns feasible `POINT`s.

        Where the lightest plan breaks a bound on the count, take it and a plan that does not, and
        charge what makes them weigh the same. A lighter plan at that charge takes the place of one.
        If there is none, a mixture of the two is the lightest that keeps the bound.
        """
        points = np.ones(len(self.terms), POINT)
        for batch, site, number in self._batches(sites):
            self.charge[site], rate = 0, self.rate[site]
            self.lightest[site] = breaks = self._lightest(batch, site, number, 0 * rate)[0]
            side = np.sign(self._excess(site, breaks))
            keeps = np.where(side == 0, breaks, self.planned[site])
            bound = np.where(side > 0, self.terms["most"][site], self.terms["fewest"][site])
            todo = np.flatnonzero(side)
            while len(todo):
                weigh = Knapsack(rate[todo]).weigh
                change = (keeps["count"] - breaks["count"])[todo]
                charge = (weigh(breaks[todo]) - weigh(keeps[todo])) / change
                self.charge[site[todo]] = charge = side[todo] * np.maximum(side[todo] * charge, 0)
                new = self._lightest(batch, site[todo], number[todo], 0 * rate[todo])[0]
                self.lightest[site[todo]] = new
                tied = weigh(keeps[todo]) + charge * (keeps["count"][todo] - new["count"])
                error = NOISE * (weigh(keeps[todo]) + weigh(new))
                todo, new = todo[weigh(new) < tied - error], new[weigh(new) < tied - error]
                is_kept = side[todo] * (new["count"] - bound[todo]) <= 0
                keeps[todo[is_kept]], breaks[todo[~is_kept]] = new[is_kept], new[~is_kept]
                todo = todo[new["count"] != bound[todo]]
            share = np.where(side, (bound - keeps["count"]) / (breaks["count"] - keeps["count"]), 0)
            for name in "spend", "cost":
                points[name][site] = keeps[name] + share * (breaks[name] - keeps[name])
        points["site"] = self.everyone
        points["spend"] = np.maximum(points["spend"], self.terms["least_spend"])
        return points[sites]

    def _lightest(self, batch: Batch, site: Ints, number: Ints, slack: Floats) -> Any:
        """The lightest plans of some sites of a batch, and which may have others within a slack."""
        tests = self._links[site] * np.where(batch.plain[number], PLAIN_WORK, 1)
        self.work.use(LINK_WORK * tests.sum() * (2 if slack.any() else 1))
        multipliers = self.rate[site], self.charge[site]
        return lightest_plans(batch, number, self.terms[site], *multipliers, slack)

    def _excess(self, site: Ints, plans: Records) -> Ints:
        """By how much some plans are above their sites' `max_upgrades`, or below their minimum."""
        terms, count = self.terms[site], plans["count"]
        return np.asarray(count - np.clip(count, terms["fewest"], terms["most"]))

    def _offer(self, site: Ints, plans: Records) -> None:
        """Keep a feasible plan for each of some sites, if it is the best so far."""
        is_better = self.values(site, plans) < self.values(site, self.best[site])
        self.best[site[is_better]] = plans[is_better]

    def _tighten_sites(self) -> None:
        """Make each site's `value_bound` exact, by slacks that double, with all sites in turn."""
        average_cost = (self.terms["highest_cost"] + 1e-250) / self._links
        step = self.per_weight() * _FIRST_SLACK * average_cost
        while (gap := self.gap()) >= 0 and self.outcome.better is None:
            upper = self.values(self.everyone, self.best)
            noise = (
                8
                * NOISE
                * (np.abs(self.value_bound) + self.per_weight() * np.abs(self.least_weight))
            )
            if not len(sites := np.flatnonzero(upper - self.value_bound > noise)):
                return
            for batch, in_batch, numbers in self._batches(sites):
                for site, number in zip(in_batch.tolist(), numbers.tolist(), strict=True):
                    value = self.value_bound[site] + min(step[site], gap * 1.01) + noise[site]
                    window = self.window(site, min(value, upper[site]))
                    plans = self.listed(batch, number, site, window).records
                    if len(plans):
                        best = np.argmin(self.values(np.full(len(plans), site), plans))
                        self._offer(np.array([site]), plans[[best]])
                    value = min(value, self.values(np.array([site]), self.best[[site]])[0])
                    gap, self.value_bound[site] = gap - (value - self.value_bound[site]), value
                    if gap < 0 and (gap := self.gap()) < 0:
                        return
            step *= 2


class SumSearch(Search):
    """The search for the objective `sum`.

    Let `p` be the interest plus the price of a site's region. With a tangent of slope `a`, the site
    has F + p × spend ≥ intercept + a × cost + p × spend. Its `rate` is p / a, or more if its own
    cap binds: the difference is then charged on idle money.
    """

    def choose_rates(self, chains: Records) -> None:
        terms = self.terms.copy()
        terms["lowest_cost"] = 0
        vertices = relaxed(chains, terms, self.penalties, "sum")
        steps = Steps.of_relaxation(vertices, "sum", limits := self.limits)
        cut = int(steps.taken(self.limit * (1 + NOISE)))
        worth, stops = steps.stops(cut, self.interest)
        # Even if the limit does not bind, money must weigh something, or no listing would end.
        slight = (NOISE * abs(self.target) + 1e-280) / (self.limit + 1)
        self._price = max(float(steps.worth[cut]) - self.interest, slight)
        self._region_price = np.maximum(worth - self.interest, slight)
        binding = np.where(self._region_price > self._price, limits.cap, limits.reserved)
        self._offset, self._lift = (
            (self._price - self._region_price) * binding,
            np.zeros(len(worth)),
        )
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
        terms = np.concatenate(
            [self.value_bound, self._offset, self._lift, [-self._price * self.limit]]
        )
        bound = total(terms) - _ROUNDING * total(np.abs(terms))
        if not math.isfinite(bound):
            raise OutOfEffortError  # The multipliers are beyond floats.
        self.outcome = Outcome(bound, self.best if self._is_better(self.best) else None)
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
        bound = self.outcome.bound
        for slack in gap * (1 + 2**-20) / np.array([16, 4, 1]) + NOISE * abs(bound):
            lists = self._lists(self.everyone, (self._lift + slack)[limits.region])
            while (plan := self._best_sum(lists, is_apart, bound, slack)) is not None:
                if limits.charge(plan["spend"]) <= self.limit:
                    self.outcome = Outcome(self.outcome.bound, plan)
                    return
                spends = limits.spends(plan["spend"])
                is_apart |= (spends < limits.reserved) | (spends > limits.cap)
            self.outcome = Outcome(min(bound + slack, math.nextafter(self.target, math.inf)))

    def _tighten_regions(self, regions: Ints) -> None:
        """Find the *lift* of some regions: how far their least value is above the dual bound's.

        A region has a gap of its own, since no plan spends just its limit. Those would add up.
        """
        of_site, step = self.limits.region, self.gap() / 64 / max(len(regions), 1)
        while len(regions) and (gap := self.gap()) >= 0:
            slack = self._lift + min(step, gap * 1.01) + NOISE * abs(self.target) + 1e-280
            lists = self._lists(np.flatnonzero(np.isin(of_site, regions)), slack[of_site])
            is_open = np.ones(len(regions), np.bool_)
            for i, region in enumerate(regions.tolist()):
                plans = self._of_region(lists, region, slack[region], self.work).records
                values = Knapsack(self._price).weigh(plans) - self._offset[region]
                least, noise = self._least_value(region)
                lift = values.min(initial=math.inf) - least - noise
                self._lift[region], is_open[i] = (
                    np.clip(lift, 0, slack[region]),
                    lift > slack[region],
                )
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
        listed, fixed = sites[is_listed := np.isin(sites, list(lists))], sites[~is_listed]
        spend = min(sum(self.best["spend"][fixed].tolist()), NO_BOUND)
        settled = np.array([(spend, total(self._net(fixed, self.best[fixed])), 0)], PLAN)
        parts = [Plans(settled, [None] if is_traced else None)]
        for site in listed.tolist():
            plans = lists[site].copy()
            plans["cost"], plans["count"] = self._net(np.full(len(plans), site), plans), 0
            parts.append(Plans(plans, [[site, p] for p in lists[site]] if is_traced else None))
        return parts

    def _of_region(
        self,
        lists: dict[int, Records],
        region: int,
        slack: float,
        work: Work,
        is_traced: bool = False,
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
        for is_traced in False, True:  # What each sum is made of is seldom worth its memory.
            parts, held = (
                self._parts(lists, np.flatnonzero(~is_apart[self.limits.region]), is_traced),
                0,
            )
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

    def __init__(
        self, found: Findings, inventory: Inventory, limits: Limits, question: Question
    ) -> None:
        super().__init__(found, inventory, limits, question)
        costs, unit = self.penalties.highest_costs(self.target), self.terms["cost_unit"]
        costs = np.minimum(costs, self.terms["highest_cost"] * (1 + NOISE))
        self._highest = np.where(unit > 0, np.floor(costs / unit) * unit, costs)

    def choose_rates(self, chains: Records) -> None:
        # Where a chain never gets low enough, a slight rate shows whether any plan does.
        slight = NOISE * (self.terms["highest_cost"] + 1e-250) / (self.terms["cap"] + 1)
        self.rate = np.maximum(reaching(chains, self._highest)[1], slight)

    def first_bounds(self, least: Floats) -> Floats:
        return np.asarray(
            np.maximum((least - self._highest) / self.rate, self.terms["least_spend"])
        )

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
            self.outcome = Outcome(math.nextafter(self.target, math.inf))
            return -1.0
        is_low = (self.best["cost"] <= self._highest).all()
        if is_low and self.limits.charge(self.best["spend"]) <= self.limit:
            self.outcome = Outcome(-math.inf, self.best)
        return max(self.limit - total(needed), 0) + 0.5 + float(unit.max())


def _lower_hulls(points: Records) -> Records:
    """The chains below some points: each site's lower convex hull, as far as its cost falls."""
    points = points[np.lexsort([points["cost"], paired(points["site"], points["spend"])])]
    return points[_is_on_lower_hull(points)]


@kernel
def _is_on_lower_hull(points: Records) -> Mask:
    kept, size = np.empty(len(points), np.int64), 0
    for i, new in enumerate(points):
        if size and points[kept[size - 1]]["site"] == new["site"]:
            if new["cost"] >= points[kept[size - 1]]["cost"]:
                continue
            while size > 1 and points[kept[size - 2]]["site"] == new["site"]:
                a, b = points[kept[size - 2]], points[kept[size - 1]]
                first_rate = (a["cost"] - b["cost"]) / (b["spend"] - a["spend"])
                if first_rate > (b["cost"] - new["cost"]) / (new["spend"] - b["spend"]):
                    break
                size -= 1
        kept[size] = i
        size += 1
    is_kept = np.zeros(len(points), np.bool_)
    for i in kept[:size]:
        is_kept[i] = True
    return is_kept
