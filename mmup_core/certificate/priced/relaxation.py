"""One agent's steps of a lower bound on the objective.

No plan gives an agent a cost below its hull, so none has an `F` below `F(hull(spend))`, which is
convex in the spend. For `sum`, the steps are straight pieces under that curve, and taking the best
of all agents' pieces is a fractional knapsack. For `max`, each step is what it must cost, at the
least, to get `F` below some level.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from decimal import Decimal, localcontext
from fractions import Fraction
from itertools import islice, pairwise

from mmup_core.certificate.intervals import CEILING, WIDE
from mmup_core.certificate.priced.agent_problem import AgentProblem, ValuedPoint
from mmup_core.certificate.priced.ranked_steps import PricedStep, RankedSteps
from mmup_core.certificate.priced.true_hull import TrueCorner, true_hull
from mmup_core.certificate.true_curve import best_savings

_PARTS = 16
"""An edge of the hull is cut into at most this many parts. More would tighten the bound."""
_NEARLY_STRAIGHT = Decimal("1.02")
"""Where the slope of `F` changes by less than this factor, two tangents are close enough."""


def bound_steps(problem: AgentProblem, hull: Sequence[TrueCorner]) -> RankedSteps:
    """Steps that no plan of the agent beats at any spend, given its hull."""
    if any(price > problem.most_spend for price in problem.costs.prices):
        hull = true_hull(problem.costs, dearest=problem.most_spend)
    return relaxed_steps(problem, hull, _cost_floor(problem))


def relaxed_steps(problem: AgentProblem, hull: Sequence[TrueCorner], floor: int) -> RankedSteps:
    """The same, given the hull of the upgrades that it can afford, and the least cost allowed."""
    with localcontext(WIDE):
        curve = _RelaxedCurve(problem, hull, floor)
        return curve.sum_steps() if problem.objective == "sum" else curve.max_steps()


class _RelaxedCurve:
    """A cost that no plan is below, at each spend: the hull, cut off by `max_upgrades`."""

    def __init__(self, problem: AgentProblem, hull: Sequence[TrueCorner], floor: int) -> None:
        self._problem, self._hull, self._floor = problem, hull, floor
        self._divisor = problem.price_divisor or 1
        first = problem.least_spend
        last = max(first, min(problem.most_spend, hull[-1].spend))
        last -= last % self._divisor
        self._ends = sorted({first, last} | {s for s in self._bends() if first < s < last})
        """The spends between which the curve is straight."""

    def sum_steps(self) -> RankedSteps:
        points = [self._point(spend) for spend in self._ends]
        steps = [step for edge in pairwise(points) for step in self._pieces(*edge, _PARTS)]
        return self._problem.ranked(steps, points[-1])

    def max_steps(self) -> RankedSteps:
        """To get below `F` at some spend takes the next possible spend, at the least."""
        problem, steps = self._problem, []
        spent, cheapest = problem.least_spend, problem.cheapest_price
        for start, end in pairwise(self._ends):
            stride = math.ceil(Fraction(end - start, self._divisor * _PARTS)) * self._divisor
            for spend in range(start, end, stride):
                if (needed := max(spend + self._divisor, cheapest)) > spent:
                    level = self._rounded_point(spend).value
                    steps.append(PricedStep(level, Decimal(needed - spent)))
                    spent = needed
        return problem.ranked(steps, self._rounded_point(self._ends[-1]))

    def _pieces(self, start: ValuedPoint, end: ValuedPoint, parts: int) -> Iterator[PricedStep]:
        """Straight pieces that are not above `F` at any possible spend along one edge."""
        count = (end.spend - start.spend) // self._divisor
        if start.value <= end.value or start.value >= CEILING:
            return  # Leaving out a step gives its gain for nothing, so the bound stays true.
        if count == 1 or start.slope == end.slope:
            yield self._problem.step(start, end)
        elif parts > 1 and (count <= parts or start.slope > end.slope * _NEARLY_STRAIGHT):
            middle = self._point(start.spend + count // 2 * self._divisor)
            yield from self._pieces(start, middle, parts // 2)
            yield from self._pieces(middle, end, parts // 2)
        else:  # Down the tangent at the start, until it meets that at the end.
            _, price, gain = self._problem.step(start, end)
            steep, gentle = (p.slope * (start.cost - end.cost) / price for p in (start, end))
            turn = (gain - gentle * price) / (steep - gentle) if steep > gentle else price
            turn = min(max(turn, Decimal(0)), price)
            yield PricedStep(steep, turn, steep * turn)
            yield PricedStep(gentle, price - turn, gentle * (price - turn))

    def _point(self, spend: int) -> ValuedPoint:
        return self._problem.point(spend, self._cost(spend))

    def _rounded_point(self, spend: int) -> ValuedPoint:
        """The point with its cost rounded up to one that a plan could have."""
        divisor = self._problem.cost_divisor
        return self._problem.point(spend, math.ceil(self._cost(spend) / divisor) * divisor)

    def _cost(self, spend: int) -> Fraction:
        place = min(bisect_left(self._hull, (spend,)), len(self._hull) - 1)
        end = self._hull[place]
        cost = Fraction(end.cost)
        if end.spend > spend:
            start = self._hull[place - 1]
            cost += Fraction((start.cost - end.cost) * (end.spend - spend), end.spend - start.spend)
        return max(cost, Fraction(self._floor))

    def _bends(self) -> Iterator[int]:
        """The corners, and the possible spends on each side of where the floor is met."""
        for start, end in pairwise(self._hull):
            if end.cost < self._floor:
                share = Fraction(start.cost - self._floor, start.cost - end.cost)
                run = share * (end.spend - start.spend)
                before = start.spend + run // self._divisor * self._divisor
                yield from (before, before + self._divisor)
                return
            yield end.spend


def _cost_floor(problem: AgentProblem) -> int:
    """The least cost that `max_upgrades` allows, whatever the prices."""
    costs, most = problem.costs, problem.terms.max_upgrades
    if most is None or most >= costs.rank:
        return costs.floor
    savings = best_savings(costs.matroid, costs.default, costs.upgraded, costs.today, costs.at_best)
    return costs.costs[0] - sum(islice(savings, most))
