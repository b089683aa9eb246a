"""With money: what the searches for `sum` and for `max` share, which is each site's least value.

`optimum` says what a site's *value* is for each objective, and what follows from the least ones.
Here are its first two steps: the multipliers, and listings within a slack that doubles.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from mmup_core.columnar.jit import kernel
from mmup_core.proof.arrays import Floats, Ints, Records, paired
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
from mmup_core.proof.relaxation import along
from mmup_core.proof.sites import Batch, Inventory, site_of
from mmup_core.proof.tolerances import NOISE

_WORK, _WORK_PER_LINK = 1e9, 50
"""What an effort of 1 allows: about fifteen seconds, and a few passes over the inventory."""
_ROUNDS = 30
"""The most rounds in which multipliers are improved. They seldom take ten."""
_FIRST_SLACK = 1 / 256
"""A site's first listing goes this far, as a share of the cost of an average link."""


class Window(NamedTuple):
    """The plans within `cap` that have cost + rate × spend + idle × (cap − spend) ≤ `top`."""

    cap: int
    idle: float
    top: float


class Search(ABC):
    """Is there a plan with objective + interest × spend ≤ `target`, that is charged ≤ `limit`?

    Money is in units, and leaves out the promises.

    Args:
        found: What was kept of all sites, none of which is refuted.
        inventory: Their links.
        limits: Those of their regions.
        question: The `limit`, which allows the cheapest plan, the `target` and the `interest`.

    Attributes:
        bound: No plan has a lower objective. If this is above the target, the proof is complete.
        better: If a plan at or below the target was found, each site's `PLAN` in it.
        rate: Each site's weight for a unit of money, in cost. Likewise `charge`, for an upgrade.
        planned: Each site's part of the run's plan.
        lightest: Its plan of least weight, whatever its bounds.
        least_weight: None of its feasible plans has a lower cost + rate × spend.
        value_bound: None has a lower value. `best` is the one of lowest value that is known.
        is_flat: The sites whose cheapest plan has the least `F` already, so none is better.
        least_charge: No plan that is charged less reaches the target, as far as is proved.
    """

    def __init__(
        self,
        found: Findings,
        inventory: Inventory,
        limits: Limits,
        question: tuple[int, float, float],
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
        self.bound: float = -math.inf
        self.better: Records | None = None

    def run(self, effort: float) -> None:
        """Search until the question is settled, or the effort is used up."""
        self.work = Work(effort * (_WORK + _WORK_PER_LINK * self._links.sum()))
        with suppress(OutOfEffortError):
            self._find_multipliers()
            self._tighten_sites()
            if self.gap() >= 0 and self.better is None:
                self.close_gap()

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
        """By how much the sum of `value_bound` must rise to end the proof. It updates `bound`."""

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
        known["site"] = self.everyone
        known["spend"] = self.terms["least_spend"], self.planned["spend"]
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
        while (gap := self.gap()) >= 0 and self.better is None:
            upper = self.values(self.everyone, self.best)
            size = np.abs(self.value_bound) + self.per_weight() * np.abs(self.least_weight)
            noise = 8 * NOISE * size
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


def _lower_hulls(points: Records) -> Records:
    """The chains below some points: each site's lower convex hull, as far as its cost falls."""
    points = points[np.lexsort([points["cost"], paired(points["site"], points["spend"])])]
    return points[_hull_places(points)]


@kernel
def _hull_places(points: Records) -> Ints:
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
    return kept[:size]
