"""A batch of sites under the relaxation: each one's break plan, and its least reduced cost.

Costs and spends here are *changes* from the break plan, and values of F are to the relaxation's
scale.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mmup_core.columnar.jit import kernel
from mmup_core.columnar.ragged import Bools, Floats, Ints, count_within
from mmup_core.curves.table import Curves
from mmup_core.curves.tolerances import ROUNDING, TIE
from mmup_core.penalties.weighted import from_keys
from mmup_core.problem.statement import Problem
from mmup_core.spending.listing import Moves
from mmup_core.spending.relaxation import Relaxation
from mmup_core.spending.sites import Sites

_MOST_MULTIPLIER_RATIO = 2.0**10
"""A cost multiplier further above a site's best rate would only take digits from its weights."""
_HALVINGS = 52


class Tangents(NamedTuple):
    """For a sum, a tangent to each site's F, where `F + multiplier × spend` is least.

    F is nowhere below its tangent. So a plan with a low reduced cost also has a low
    `cost + cost_multiplier × spend`, which is linear in its links, and can be searched for.

    Attributes:
        touch: The change in cost at which the tangent touches F.
        slope: The tangent's slope. At a site's cheapest plan it may be more than F's own, and it
            then serves only for a bound.
        cost_multiplier: The Lagrange multiplier in terms of the site's cost. Where its cap binds,
            this includes the cap's own multiplier.
        least_reduced_cost: No plan of the site has a lower one. It is at most 0.
    """

    touch: Floats
    slope: Floats
    cost_multiplier: Floats
    least_reduced_cost: Floats


class RelaxedSites(Sites):
    """Sites that know their break plans.

    Attributes:
        places: Each site's place in the relaxation's `names`.
        steps: How many steps lead to its break plan.
        break_point: Which of the `points` that plan is.
        break_cost: Its cost in that plan.
        room: How much more it may spend.
        is_capped: Whether its cap cuts its next step, which is in the prefix.
        competes: Whether money is short in its region. If not, it can be planned by itself.
        multiplier: What a unit of money must take off F there, the cost of money included.
    """

    def __init__(self, curves: Curves, problem: Problem, relaxation: Relaxation) -> None:
        super().__init__(curves, problem)
        self.relaxation, self.places = relaxation, relaxation.places_of(self.names)
        self.steps = relaxation.count_by_site(relaxation.is_bought)[self.places]
        self.break_point = self.points.first + self.steps
        self.break_cost = self.points.cost[self.break_point]
        self.room: Ints = self.cap - self.points.spend[self.break_point]
        in_prefix = relaxation.count_by_site(relaxation.in_prefix)[self.places]
        self.is_capped: Bools = in_prefix > self.steps
        self.competes: Bools = relaxation.competes[self.region]
        self.multiplier: Floats = relaxation.multipliers[self.region] + relaxation.cost_of_money

    @cached_property
    def has_choice(self) -> Bools:
        """Which sites can reach a lower F than that of their cheapest plan."""
        points, sites = self.points, np.flatnonzero(self.points.last > self.points.first)
        cost, second = points.cost, points.first[sites] + 1
        gain = self.penalties.gain_key(sites, cost[second - 1], cost[second], points.saving[second])
        return np.isin(self.all, sites[gain > 0])

    # F, at changes in cost.

    def gain_keys(self, sites: Ints, start: Floats, end: Floats) -> Floats:
        """The keys of how far F moves, up or down, from one change in cost to another."""
        cost = self.break_cost[sites]
        high, low = (np.maximum(cost + pick(start, end), 0) for pick in (np.maximum, np.minimum))
        keys = self.penalties.gain_key(sites, high, low, np.abs(end - start))
        return np.where(start == end, 0, keys)

    def rise(self, sites: Ints, start: Floats, end: Floats, scale: float | None = None) -> Floats:
        """How far F rises from one change in cost to another, to the relaxation's scale or this."""
        scale = self.relaxation.scale if scale is None else scale
        return np.copysign(from_keys(self.gain_keys(sites, start, end), scale), end - start)

    def rise_from_break(self, change: Floats, scale: float | None = None) -> Floats:
        """How far each site's F rises with a change in cost."""
        return self.rise(self.all, np.zeros(len(change)), change, scale)

    def slope(self, sites: Ints, change: Floats) -> Floats:
        """The slope of F just above a change in cost."""
        cost = np.maximum(self.break_cost[sites] + change, 0)
        return from_keys(self.penalties.slope_key(sites, cost), self.relaxation.scale)

    def is_flat_at(self, change: Floats | float) -> Bools:
        """Which sites have an F that is flat at a change in cost, as `over:T` is below T."""
        slope = self.penalties.slope_key(self.all, np.maximum(self.break_cost + change, 0))
        return np.asarray(slope == 0)

    def cost_error(self, size: Floats) -> Floats:
        """How much a search among changes in cost of some size may miss, through rounding.

        It misses nothing where all of a site's costs are multiples of a far larger step.
        """
        return np.where(self.cost_step > ROUNDING * size, 0, TIE * size)

    # The frontiers, as changes.

    @cached_property
    def point_spends(self) -> Ints:
        """The change in spend at each of the `points`."""
        at_break: Ints = self.points.spend[self.break_point][self.points.site]
        return self.points.spend - at_break

    @cached_property
    def point_costs(self) -> Floats:
        """The change in cost at each of the `points`."""
        return _outwards(self.points.offsets, self.break_point, self.points.saving)

    def corners(self, points: Ints) -> Moves:
        """The moves from the break plans to some points, which must be plans."""
        site = np.searchsorted(self.points.offsets, points, "right") - 1
        steps = points - self.points.first[site]

        def toggles(i: int) -> Ints:
            within = self.frontier.toggles_between(site[i], steps[i], self.steps[site[i]])
            return np.asarray(within + self.links.offsets[site[i]])

        spend = self.point_spends[points]
        return Moves(spend, np.zeros_like(spend), self.point_costs[points], toggles)

    def corners_of(self, site: int) -> Moves:
        """The moves to all of one site's corners."""
        points = np.arange(*self.points.offsets[site : site + 2])
        return self.corners(points[self.points.is_plan[points]])

    def _rate_after(self, points: Ints) -> Floats:
        """What a unit saves in the step after a point of each site, or 0 if there is none."""
        rates, goes_on = np.zeros(len(points)), points < self.points.last
        rates[goes_on] = self.points.rate_into(points[goes_on] + 1)
        return rates

    @cached_property
    def tangents(self) -> Tangents:
        """For a sum. The least reduced cost along a frontier is within a step of the break plan."""
        points, multiplier = self.points, self.multiplier
        end = self.break_point + self.is_capped
        before = np.maximum(end - 1, points.first)
        gain_at_end = self.slope(self.all, self.point_costs[end]) * self._rate_after(before)
        corner = np.where(gain_at_end >= multiplier, end, before)
        spend, cost = self.point_spends[corner], self.point_costs[corner]
        onward, at_corner = self._rate_after(corner), self.slope(self.all, cost)
        slope = np.fmin(at_corner, multiplier / onward)

        # Where F is curved, the least may lie inside the next step. Bisection finds how far.
        inside = np.flatnonzero((slope < at_corner * (1 - ROUNDING)) & self.has_choice)
        saved, stride = np.zeros(len(cost)), points.saving[corner[inside] + 1]
        for _ in range(_HALVINGS if len(inside) else 0):
            stride = stride / 2
            further = cost[inside] - saved[inside] - stride
            saved[inside] += stride * (self.slope(inside, further) >= slope[inside])

        # A plan that costs more than the cheapest one is beaten by it, so there F may be steeper.
        steeper = np.fmax(slope, multiplier / (_MOST_MULTIPLIER_RATIO * onward))
        slope = np.where(corner == points.first, steeper, slope)
        least = self.rise_from_break(cost - saved) + multiplier * spend
        least += np.where(saved > 0, slope * saved, 0)
        least[(least > -ROUNDING * multiplier * np.abs(spend)) | ~self.has_choice] = 0
        least[np.isnan(least)] = -np.inf
        at_cap = np.where((corner == points.last) | self.is_capped, points.rate_beyond, 0)
        return Tangents(cost - saved, slope, np.fmax(multiplier / slope, at_cap), least)

    # Whole plans, as which links are upgraded.

    @cached_property
    def break_links(self) -> Bools:
        """Which links the break plans upgrade."""
        return self.upgraded_after(self.steps)

    def moved(self, upgraded: Bools) -> Ints:
        """The sites that a plan moves from their break plans."""
        return np.flatnonzero(count_within(upgraded != self.break_links, self.links.offsets))

    def spend_changes(self, upgraded: Bools) -> Ints:
        """Each site's change in spend in a plan."""
        return self.links.spends(upgraded) - self.links.spends(self.break_links)

    def cost_changes(self, upgraded: Bools) -> Floats:
        """Each site's change in cost in a plan, found afresh from its links, with one rounding."""
        changes = np.zeros(len(self.all))
        if len(sites := self.moved(upgraded)):
            links, rows = self.links.take(sites), self.links.rows_of(sites)
            both = (links.basis_costs(chosen[rows]) for chosen in (upgraded, self.break_links))
            changes[sites] = [math.fsum([*now, *-was]) for now, was in zip(*both, strict=True)]
        return changes


@kernel
def _outwards(offsets: Ints, break_point: Ints, saving: Floats) -> Floats:
    """Each point's change in cost, added up outwards from its site's break point."""
    change = np.zeros(len(saving), np.float64)
    for site in range(len(break_point)):
        for point in range(break_point[site] + 1, offsets[site + 1]):
            change[point] = change[point - 1] - saving[point]
        for point in range(break_point[site], offsets[site], -1):
            change[point - 1] = change[point] + saving[point]
    return change
