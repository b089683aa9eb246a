"""The parts of some agents' hulls that the spend could reach, and the exact evidence from them.

The exact proof ranks all agents' steps, and drops those that better ones push beyond the limit.
Here floats drop most of them first, and only where that is sure, so the evidence is the same.
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mmup_core.certificate.intervals import valuation
from mmup_core.certificate.priced.agent_problem import AgentProblem
from mmup_core.certificate.priced.evidence import Evidence
from mmup_core.certificate.priced.real_plans import corner_steps, saving_step
from mmup_core.certificate.priced.relaxation import relaxed_steps
from mmup_core.certificate.priced.true_hull import TrueCorner
from mmup_core.fast_proof.estimates import NEAR
from mmup_core.fast_proof.passed import PassedAgents
from mmup_core.fast_proof.records import Indices, Rows

_COST = ["high", "middle", "low"]
_RANKED = np.dtype([(name, np.float64) for name in ("spend", *_COST, "most", "least", "price")])
"""A corner, and the edge that leads to it: the most and the least that its steps are worth, and a
price that steps worth that least surely add up to, with those of the next edge."""


class _UnboundedAgent(NamedTuple):
    """What the evidence needs of an agent, beside its corners. A cost is the sum of its floats."""

    weight: float
    penalty: str
    cost_after: tuple[float, ...]
    extra_saving: tuple[float, ...]
    cost_divisor: float
    price_divisor: int
    cheapest: int


class _UnboundedProblem(AgentProblem):
    """The problem of an agent with no bounds, no builds, and no price above the limit."""

    def __init__(self, agent: _UnboundedAgent, objective: str, limit: int) -> None:
        self.objective, self.limit = objective, limit
        self.valuation = valuation(agent.weight, agent.penalty)
        self.least_spend, self.most_spend = 0, limit
        self.price_divisor, self.cheapest_price = agent.price_divisor, agent.cheapest
        self.cost_divisor, self.scale = agent.cost_divisor.as_integer_ratio()

    def allows(self, upgrades: int, spend: int) -> bool:
        return True

    def whole(self, parts: Sequence[float]) -> int:
        """A sum of floats as a whole number. The scale is a power of two, so nothing is lost."""
        return sum(int(part * self.scale) for part in parts)


class ReachableHulls(NamedTuple):
    """Agents that passed, each with its first `sizes` corners."""

    agents: list[_UnboundedAgent]
    sizes: Indices
    corners: Rows

    @classmethod
    def of(
        cls,
        passed: PassedAgents,
        outcomes: Rows,
        sizes: Indices,
        corners: Rows,
        objective: str,
        limit: float,
    ) -> "ReachableHulls":
        """Whole hulls, from what `screen_priced_agents` gives for these agents."""
        ranked = np.zeros(len(corners), _RANKED)
        for name in "spend", *_COST:
            ranked[name] = corners[name]
        weights = np.repeat(passed.agents["weight"], sizes)[1:]
        powers = np.repeat(np.maximum(passed.agents["power"], 1), sizes)[1:]
        costs = corners["high"] + (corners["middle"] + corners["low"])
        is_edge, prices = corners["spend"][1:] > 0, np.diff(corners["spend"])
        for name, cost in ("most", costs[:-1]), ("least", costs[1:]):
            if objective == "sum":
                slopes = corners["saving"][1:] / np.where(is_edge, prices, 1)
                ranked[name][1:] = weights * powers * cost ** (powers - 1) * slopes
            else:
                ranked[name][1:] = weights * cost**powers
        ranked["most"][corners["spend"] == 0] = math.inf
        # For `max`, part of an edge's price is paid by the first step of the next edge.
        has_next = is_edge[1:] & (corners["spend"][2:] <= limit)
        ranked["price"][1:-1] = np.where(is_edge[:-1] & has_next, prices[:-1], 0)
        columns = (
            passed.agents["weight"].tolist(),
            passed.texts["penalty"].to_pylist(),
            passed.points[_COST][passed.final_points].tolist(),
            outcomes[["extra_high", "extra_low"]].tolist(),
            *(outcomes[name].tolist() for name in ("cost_divisor", "price_divisor", "cheapest")),
        )
        return cls(list(map(_UnboundedAgent, *columns)), sizes, ranked)

    @classmethod
    def within(cls, parts: Sequence["ReachableHulls"], limit: int) -> "ReachableHulls":
        """The agents of all parts, less the edges that better ones surely push beyond a limit."""
        agents = [agent for part in parts for agent in part.agents]
        sizes = np.concatenate([part.sizes for part in parts])
        corners = np.concatenate([part.corners for part in parts])
        order = np.argsort(-corners["least"])
        beyond = np.searchsorted(np.cumsum(corners["price"][order]), limit * (1 + NEAR), "right")
        if beyond == len(order):
            return cls(agents, sizes, corners)
        matters = corners["most"] >= corners["least"][order[beyond]] * (1 - NEAR)
        starts = np.cumsum(sizes) - sizes
        places = np.arange(len(corners)) - np.repeat(starts, sizes)
        kept = np.maximum.reduceat(np.where(matters, places, 0), starts) + 1
        return cls(agents, kept, corners[places < np.repeat(kept, sizes)])

    def evidence(self, objective: str, limit: int) -> Iterator[Evidence]:
        """Each agent's."""
        ends = np.cumsum(self.sizes)
        for agent, start, end in zip(self.agents, ends - self.sizes, ends, strict=True):
            problem = _UnboundedProblem(agent, objective, limit)
            hull = [  # With no bounds, the numbers of upgrades do not matter.
                TrueCorner(int(spend), problem.whole(cost), 0, 0)
                for spend, *cost in self.corners[["spend", *_COST]][start:end].tolist()
            ]
            after, own = problem.whole(agent.cost_after), problem.valuation
            yield Evidence(
                objective,
                planned=problem.point(0, after).value,
                relaxed=relaxed_steps(problem, hull, hull[-1].cost),
                greedy=corner_steps(problem, hull),
                extra=saving_step(problem, after, problem.whole(agent.extra_saving)),
                price_divisor=problem.price_divisor,
                value_divisor=own.divisor(Fraction(agent.cost_divisor)),
                offset=own.offset(problem.point(0, hull[0].cost).cost),
            )
