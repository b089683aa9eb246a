"""Each agent at its base, and a line that none of its plans is below.

Costs and spends here are *changes* from the base, so a huge cost that no upgrade touches takes no
digits from them.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mmup_core.columnar.ragged import Bools, Floats, Ints
from mmup_core.penalties.weighted import from_keys
from mmup_core.spending.bounds import ROUNDING
from mmup_core.spending.reach import Reach
from mmup_core.spending.relaxation import Relaxation

_STEEPEST_RATE = 2.0**10
"""A rate further above an agent's best would only take digits from its weights."""
_HALVINGS = 52


class Tangents(NamedTuple):
    """For a sum. The *excess* of an agent's plan is its change in `F + rate × spend`.

    Attributes:
        touch: The change in cost at which a tangent touches F.
        slope: The tangent's slope. At an agent's cheapest plan it may be more than F's own, and
            then it serves only for a bound.
        cost_rate: What a unit of money is worth in cost, at the margin.
        floor: No plan's excess is below this.
    """

    touch: Floats
    slope: Floats
    cost_rate: Floats
    floor: Floats


class Margins:
    """A batch of agents under a relaxation."""

    def __init__(self, reach: Reach, relaxation: Relaxation) -> None:
        self.reach, self.relaxation, self.points = reach, relaxation, reach.points
        self.places = relaxation.places_of(reach.curves.names)
        self.agents = np.arange(len(self.places))
        self.first, self.last = self.points.offsets[:-1], self.points.offsets[1:] - 1
        self.steps = relaxation.count_by_agent(relaxation.in_base)[self.places]
        """How many steps lead to each agent's base."""
        self.base = self.first + self.steps
        self.is_capped: Bools = (
            relaxation.count_by_agent(relaxation.in_prefix)[self.places] > self.steps
        )
        """Which agents have a step in the prefix that their cap cuts."""

    @cached_property
    def has_choice(self) -> Bools:
        """Which agents can do better than their cheapest plan."""
        agents = np.flatnonzero(self.last > self.first)
        cost, second = self.points.cost, self.first[agents] + 1
        gain = self.reach.penalties.gain_key(
            agents, cost[second - 1], cost[second], self.points.saving[second]
        )
        return np.isin(self.agents, agents[gain > 0])

    @cached_property
    def overshoots(self) -> Bools:
        """Which agents end where F is flat, so that a plan between corners may do for less."""
        is_flat = self.reach.penalties.slope_key(self.agents, self.points.cost[self.base]) == 0
        return np.asarray(is_flat & (self.steps > 0) & ~self.reach.is_listed)

    def base_links(self, link_offsets: Ints) -> Bools:
        """Which links are upgraded at the bases."""
        frontier = self.reach.frontier
        return frontier.upgraded_at(frontier.offsets[:-1] + self.steps, link_offsets)

    def change(
        self, agents: Ints, start: Floats, end: Floats, scale: float | None = None
    ) -> Floats:
        """How far F rises, to scale, from one change in cost to another."""
        scale = self.relaxation.scale if scale is None else scale
        return np.copysign(from_keys(self.gain_keys(agents, start, end), scale), end - start)

    def gain_keys(self, agents: Ints, start: Floats, end: Floats) -> Floats:
        """The keys of how far F moves, up or down, from one change in cost to another."""
        cost = self.points.cost[self.base[agents]]
        high, low = (np.maximum(cost + pick(start, end), 0) for pick in (np.maximum, np.minimum))
        keys = self.reach.penalties.gain_key(agents, high, low, np.abs(end - start))
        return np.where(start == end, 0, keys)

    def slope(self, agents: Ints, change: Floats) -> Floats:
        """The slope of F, to scale, just above a change in cost."""
        cost = np.maximum(self.points.cost[self.base[agents]] + change, 0)
        return from_keys(self.reach.penalties.slope_key(agents, cost), self.relaxation.scale)

    def beside_base(self, points: Ints) -> tuple[Ints, Floats]:
        """The changes in spend and in cost at a point of each agent, at most a step from base."""
        saving = self.points.saving[np.maximum(points, self.base)]
        cost = np.where(points == self.base, 0, np.copysign(saving, self.base - points))
        return self.points.spend[points] - self.points.spend[self.base], cost

    def rate_after(self, points: Ints) -> Floats:
        """What a unit saves in the step after a point of each agent, or 0 if there is none."""
        rates, goes_on = np.zeros(len(points)), points < self.last
        rates[goes_on] = self.points.rate_into(points[goes_on] + 1)
        return rates

    @cached_property
    def tangents(self) -> Tangents:
        """Where `F + rate × spend` is least along each frontier: it is within a step of base."""
        rate, end = self.relaxation.rate, self.base + self.is_capped
        before = np.maximum(end - 1, self.first)
        pays_to_end = (
            self.slope(self.agents, self.beside_base(end)[1]) * self.rate_after(before) >= rate
        )
        corner = np.where(pays_to_end, end, before)
        (spend, cost), onward = self.beside_base(corner), self.rate_after(corner)
        at_corner = self.slope(self.agents, cost)
        slope = np.fmin(at_corner, rate / onward)
        inside = np.flatnonzero((slope < at_corner * (1 - ROUNDING)) & self.has_choice)
        way = np.zeros(len(cost))
        if len(inside):
            stride = self.points.saving[corner[inside] + 1]
            for _ in range(_HALVINGS):
                stride = stride / 2
                further = cost[inside] - way[inside] - stride
                way[inside] += stride * (self.slope(inside, further) >= slope[inside])
        # A plan that costs more than the cheapest one is beaten by it, so there F may be steeper.
        slope = np.where(
            corner == self.first, np.fmax(slope, rate / (_STEEPEST_RATE * onward)), slope
        )
        floor = self.change(self.agents, np.zeros(len(cost)), cost - way) + rate * spend
        floor += np.where(way > 0, slope * way, 0)
        floor[(floor > -ROUNDING * rate * np.abs(spend)) | ~self.has_choice] = 0
        beyond = np.where((corner == self.last) | self.is_capped, self.points.rate_beyond, 0)
        return Tangents(
            cost - way,
            slope,
            np.fmax(rate / slope, beyond),
            np.nan_to_num(floor, nan=-np.inf, neginf=-np.inf),
        )

    def nearest_corners(self) -> Floats:
        """For a sum, the least excess of the plans a step before and a step after each base."""
        excess = np.full(len(self.base), np.inf)
        for points in (np.maximum(self.base - 1, self.first), np.minimum(self.base + 1, self.last)):
            spend, cost = self.beside_base(points)
            own = self.change(self.agents, np.zeros(len(cost)), cost) + self.relaxation.rate * spend
            excess = np.where(
                (points != self.base) & self.points.is_plan[points], np.fmin(excess, own), excess
            )
        return excess
