"""One agent's part of the problem: what it may spend, and its `F` at each cost."""

import math
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from mmup_core.certificate.agent_claims import StatedTerms
from mmup_core.certificate.intervals import WIDE, valuation
from mmup_core.certificate.priced.amounts import whole_units
from mmup_core.certificate.priced.build_order import PricedCosts
from mmup_core.certificate.priced.ranked_steps import PricedStep, RankedSteps


class ValuedPoint(NamedTuple):
    """A spend in units, a cost, and `F` there with its slope."""

    spend: int
    cost: Decimal
    value: Decimal
    slope: Decimal


class AgentProblem:
    """An agent that has a feasible plan, in a run with this `objective` and `limit` in units.

    Attributes:
        max_spend: Its own limit in units, or infinity.
        cheapest_plan: The upgrades that meet its minimum and its builds for the least money.
        least_spend: What those cost to make.
        most_spend: No feasible plan gives it more.
        cheapest_price: The least price above 0 that it could pay, or 0.
        scale: Its costs are whole numbers, which are the true ones times this.
        price_divisor: Its spend is a whole multiple of this.
        cost_divisor: Its cost, as a whole number, is a multiple of this.
    """

    def __init__(self, costs: PricedCosts, terms: StatedTerms, objective: str, limit: int) -> None:
        self.costs, self.terms, self.objective, self.limit = costs, terms, objective, limit
        self.valuation = valuation(terms.weight, terms.penalty)
        self.max_spend = math.inf if terms.max_spend is None else whole_units(terms.max_spend)
        self.cheapest_plan = costs.cheapest_upgrades(max(terms.min_upgrades, costs.builds))
        self.least_spend = costs.spend(self.cheapest_plan)
        self.most_spend = int(max(min(limit, self.max_spend), self.least_spend))
        prices = [price for price in costs.prices if 0 < price <= self.most_spend]
        self.cheapest_price, self.price_divisor = min(prices, default=0), math.gcd(*prices)
        self.scale = costs.scale
        self.cost_divisor = math.gcd(*{*costs.default, *costs.upgraded} - {costs.infinite}) or 1

    def allows(self, upgrades: int, spend: int) -> bool:
        """Whether so many upgrades, for this spend, keep the agent's own bounds."""
        least, most = self.terms.min_upgrades, self.terms.max_upgrades
        return least <= upgrades and (most is None or upgrades <= most) and spend <= self.max_spend

    def point(self, spend: int, cost: int | Fraction) -> ValuedPoint:
        """A spend and a cost, which is in the scale of `costs`, with `F` there."""
        decimal = WIDE.divide(cost.numerator, cost.denominator * self.scale)
        return ValuedPoint(spend, decimal, *self.valuation.tangent(decimal))

    def step(self, start: ValuedPoint, end: ValuedPoint) -> PricedStep:
        """The step from one point to a dearer one."""
        price, gain = Decimal(end.spend - start.spend), WIDE.subtract(start.value, end.value)
        worth = WIDE.divide(gain, price) if self.objective == "sum" else start.value
        return PricedStep(worth, price, gain)

    def ranked(self, steps: Iterable[PricedStep], end: ValuedPoint) -> RankedSteps:
        """Its steps from the least spend to `end`, ready to be merged with other agents'."""
        return RankedSteps(self.objective, self.limit, steps, end.value)
