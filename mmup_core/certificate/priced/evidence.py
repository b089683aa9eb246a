"""What the proof itself knows of plans other than the run's: a lower bound, and some real ones."""

import math
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction

from mmup_core.certificate.intervals import common_divisor
from mmup_core.certificate.priced.agent import ProvedPricedAgent
from mmup_core.certificate.priced.agent_problem import AgentProblem
from mmup_core.certificate.priced.ranked_steps import RankedSteps, empty_objective, joint_objective
from mmup_core.certificate.priced.real_plans import corner_steps, extra_step
from mmup_core.certificate.priced.relaxation import bound_steps

WITHIN_FLOATS = Decimal("1e290")
"""The planner ranks steps by their true worth if every `F` is below this."""


@dataclass
class Evidence:
    """What plans could do for some agents. It merges in any order.

    Attributes:
        planned: The objective of the run's own plan.
        relaxed: The steps of a lower bound.
        greedy: Steps along the corners of `curves`.
        extra: Single upgrades that the money left by the run's plan could add to it.
        least_spend: What the builds and the minimums cost, at the least.
        price_divisor: Any two spends differ by a whole multiple of this.
        value_divisor: Unless None, every sum of `F` is a whole multiple of this.
        offset: The size of the constants in all `F`, which adds to their rounding.
        must_match_greedy: Whether the planner does as well as `greedy` with no search at all. It
            does if every corner keeps its agent's bounds, and floats can hold every `F`.
    """

    objective: str
    planned: Decimal
    relaxed: RankedSteps
    greedy: RankedSteps
    extra: RankedSteps
    least_spend: int = 0
    price_divisor: int = 0
    value_divisor: Fraction | None = field(default_factory=Fraction)
    offset: Decimal = Decimal(0)
    must_match_greedy: bool = True

    @classmethod
    def empty(cls, objective: str, limit: int) -> "Evidence":
        """That of no agents."""
        relaxed, greedy, extra = (RankedSteps(objective, most) for most in (limit, limit, 1))
        return cls(objective, empty_objective(objective), relaxed, greedy, extra)

    @classmethod
    def of(cls, agent: ProvedPricedAgent, objective: str, limit: int, unspent: int) -> "Evidence":
        """That of one agent, in a run that leaves `unspent` of its `limit`."""
        costs, corners = agent.truth, agent.corners
        problem = AgentProblem(costs, agent.terms, objective, limit)
        first = problem.point(0, corners[0].cost)
        keeps_bounds = all(problem.allows(corner.upgrades, corner.spend) for corner in corners)
        return cls(
            objective,
            planned=problem.point(0, costs.costs[agent.count]).value,
            relaxed=bound_steps(problem, agent.hull),
            greedy=corner_steps(problem, corners),
            extra=extra_step(problem, agent.upgraded, unspent),
            least_spend=problem.least_spend,
            price_divisor=problem.price_divisor,
            value_divisor=problem.valuation.divisor(Fraction(problem.cost_divisor, costs.scale)),
            offset=problem.valuation.offset(first.cost),
            must_match_greedy=keeps_bounds and first.value < WITHIN_FLOATS,
        )

    def merge(self, other: "Evidence") -> None:
        """Take in the agents of another."""
        self.planned = joint_objective(self.objective, self.planned, other.planned)
        self.relaxed.merge(other.relaxed)
        self.greedy.merge(other.greedy)
        self.extra.merge(other.extra)
        self.least_spend += other.least_spend
        self.price_divisor = math.gcd(self.price_divisor, other.price_divisor)
        if self.value_divisor is None or other.value_divisor is None:
            self.value_divisor = None
        else:
            self.value_divisor = common_divisor(self.value_divisor, other.value_divisor)
        self.offset = joint_objective(self.objective, self.offset, other.offset)
        self.must_match_greedy &= other.must_match_greedy
