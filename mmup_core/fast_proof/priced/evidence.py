"""What `certificate.priced.evidence` needs of the agents that passed, and the evidence from it."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mmup_core.certificate.intervals import valuation
from mmup_core.certificate.priced.agent_problem import AgentProblem
from mmup_core.certificate.priced.evidence import WITHIN_FLOATS, Evidence
from mmup_core.certificate.priced.real_plans import plan_steps, saving_step
from mmup_core.certificate.priced.relaxation import relaxed_steps
from mmup_core.certificate.priced.true_hull import TrueCorner
from mmup_core.fast_proof.estimates import NEAR
from mmup_core.fast_proof.passed import PassedAgents
from mmup_core.fast_proof.priced.chains import COST, Chains, rounded_costs
from mmup_core.fast_proof.priced.hulls import AgentHulls
from mmup_core.fast_proof.priced.worth import envelopes
from mmup_core.fast_proof.records import Indices, Rows


class _Facts(NamedTuple):
    """An agent, but for its chains. A cost is the sum of its floats."""

    weight: float
    penalty: str
    cost_after: tuple[float, ...]
    extra_saving: tuple[float, ...]
    floor_edge: list[list[float]]
    keeps_bounds: bool
    least_spend: float
    most_spend: float
    cost_divisor: float
    price_divisor: int
    cheapest_price: int


class _PassedProblem(AgentProblem):
    """An agent's problem, as the kernels found it."""

    def __init__(self, facts: _Facts, objective: str, limit: int) -> None:
        self.objective, self.limit = objective, limit
        self.valuation = valuation(facts.weight, facts.penalty)
        self.least_spend, self.most_spend = int(facts.least_spend), int(facts.most_spend)
        self.price_divisor, self.cheapest_price = facts.price_divisor, facts.cheapest_price
        self.cost_divisor, self.scale = facts.cost_divisor.as_integer_ratio()

    def whole(self, parts: Sequence[float]) -> int:
        """A sum of floats as a whole number. The scale is a power of two, so nothing is lost."""
        return sum(int(part * self.scale) for part in parts)


class PendingEvidence(NamedTuple):
    """Agents that passed, each with the chain of its lower bound and that of its real plans."""

    agents: list[_Facts]
    relaxed: Chains
    greedy: Chains

    @classmethod
    def of(
        cls, passed: PassedAgents, outcomes: Rows, hulls: AgentHulls, objective: str
    ) -> "PendingEvidence":
        """That of one batch."""
        penalties = passed.texts["penalty"].combine_chunks().dictionary_encode()

        def ranked(corners: Rows, sizes: Indices) -> Chains:
            owners = np.repeat(np.arange(len(sizes)), sizes)
            bounds = envelopes(rounded_costs(corners), owners, passed.agents["weight"], penalties)
            return Chains.ranked(corners, sizes, objective, *bounds)

        corners, sizes = hulls.affordable
        spends, costs = corners["spend"], rounded_costs(corners)
        least, most = (np.repeat(outcomes[n], sizes) for n in ("least_spend", "most_spend"))
        above_floor, below_floor = (
            np.repeat(hulls.floor_edges[:, end, 1:].sum(axis=1), sizes) for end in range(2)
        )
        relaxed = ranked(corners, sizes).confined(
            is_early=spends < least,
            is_inside=(least <= spends) & (spends <= most) & (costs >= above_floor * (1 + NEAR)),
            is_late=(spends >= most) | ((costs < below_floor * (1 - NEAR)) & (spends >= least)),
        )
        columns = (
            passed.agents["weight"].tolist(),
            passed.texts["penalty"].to_pylist(),
            passed.points[COST][passed.final_points].tolist(),
            outcomes[["extra_high", "extra_low"]].tolist(),
            hulls.floor_edges.tolist(),
            hulls.keeps_bounds.tolist(),
            *(outcomes[name].tolist() for name in _Facts._fields[-5:]),
        )
        return cls(list(map(_Facts, *columns)), relaxed, ranked(*hulls.allowed))

    @classmethod
    def within(cls, parts: Sequence["PendingEvidence"], limit: int) -> "PendingEvidence":
        """The agents of all parts, less the edges that better ones surely push beyond a limit."""
        return cls(
            [agent for part in parts for agent in part.agents],
            Chains.within([part.relaxed for part in parts], limit),
            Chains.within([part.greedy for part in parts], limit),
        )

    def exact(self, objective: str, limit: int) -> Iterator[Evidence]:
        """Each agent's evidence."""
        chains = self.relaxed.by_agent(), self.greedy.by_agent()
        for facts, relaxed, greedy in zip(self.agents, *chains, strict=True):
            problem = _PassedProblem(facts, objective, limit)
            # A bound does not ask for a corner's number of upgrades.
            hull = [TrueCorner(int(spend), problem.whole(cost), 0, 0) for spend, *cost in relaxed]
            plans = [(int(spend), problem.whole(cost)) for spend, *cost in greedy]
            after, own = problem.whole(facts.cost_after), problem.valuation
            first = problem.point(0, hull[0].cost)
            yield Evidence(
                objective,
                planned=problem.point(0, after).value,
                relaxed=relaxed_steps(problem, hull, _cost_floor(problem, facts)),
                greedy=plan_steps(problem, plans),
                extra=saving_step(problem, after, problem.whole(facts.extra_saving)),
                least_spend=problem.least_spend,
                price_divisor=problem.price_divisor,
                value_divisor=own.divisor(Fraction(facts.cost_divisor)),
                offset=own.offset(first.cost),
                must_match_greedy=facts.keeps_bounds and first.value < WITHIN_FLOATS,
            )


def _cost_floor(problem: _PassedProblem, facts: _Facts) -> int:
    """Δ(`max_upgrades`). Every step along an edge of Δ saves the same, so no remainder is lost."""
    (before, *above), (after, *below) = facts.floor_edge
    saving = (problem.whole(above) - problem.whole(below)) // max(int(before + after), 1)
    return problem.whole(above) - saving * int(before)
