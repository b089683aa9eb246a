"""The figures of a whole plan, which come out the same however its agents are batched."""

import math
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Literal, NotRequired, TypedDict, cast

import pyarrow as pa

from mmup_core.columnar.exact_sums import Exact, add_exact, exact_sum, rounded
from mmup_core.columnar.ragged import Floats
from mmup_core.problem.money import UNITS
from mmup_core.problem.terms import Terms
from mmup_core.spending.bounds import Proof


class Figures(TypedDict):
    """What a summary says of the whole plan. A figure that is not finite is None.

    With a budget in money, `budget` is None, and the last four are there.
    """

    budget: int | None
    upgrades: int
    agents: int
    edges: int
    disconnected_agents: int
    objective_before: float | None
    objective_after: float | None
    total_cost_before: float | None
    total_cost_after: float | None
    worst_cost_before: float | None
    worst_cost_after: float | None
    worst_agent_before: str | None
    worst_agent_after: str | None
    spend_limit: NotRequired[float]
    spend: NotRequired[float]
    objective_bound: NotRequired[float | None]
    optimal: NotRequired[bool]


Measure = Literal["objective", "total_cost", "worst_cost"]


def before_and_after(figures: Figures, measure: Measure) -> tuple[float | None, float | None]:
    """One measure of a plan, without its upgrades and with them."""
    by_name = cast(dict[str, Any], figures)
    return by_name[f"{measure}_before"], by_name[f"{measure}_after"]


@dataclass(frozen=True)
class Standing:
    """The costs and the `F` of some agents, before the plan or after it."""

    total_cost: Exact = Fraction(0)
    total_value: Exact = Fraction(0)
    worst_value: float = -math.inf
    worst_cost: float = -math.inf
    worst_agent: str | None = None

    @classmethod
    def of(cls, agents: pa.Array, cost: Floats, value: Floats) -> "Standing":
        """The standing of a batch."""
        if not len(agents):
            return cls()
        worst = int(cost.argmax())
        sums = exact_sum(cost), exact_sum(value)
        return cls(*sums, float(value.max()), float(cost[worst]), agents[worst].as_py())

    def __add__(self, other: "Standing") -> "Standing":
        worst = min(self, other, key=lambda side: (-side.worst_cost, side.worst_agent or ""))
        return Standing(
            add_exact(self.total_cost, other.total_cost),
            add_exact(self.total_value, other.total_value),
            max(self.worst_value, other.worst_value),
            worst.worst_cost,
            worst.worst_agent,
        )

    def objective(self, kind: str) -> float:
        """The sum or the max of `F`. Infinite where a float cannot hold it."""
        return rounded(self.total_value) if kind == "sum" else self.worst_value


@dataclass(frozen=True)
class Totals:
    """What a summary says of some agents. Totals add up."""

    upgrades: int = 0
    spend: int = 0
    agents: int = 0
    edges: int = 0
    disconnected: int = 0
    before: Standing = field(default_factory=Standing)
    after: Standing = field(default_factory=Standing)

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(**{name: own + vars(other)[name] for name, own in vars(self).items()})

    def figures(self, terms: Terms, proof: Proof | None) -> Figures:
        """The totals as `summary.json` has them. A budget in money comes with a proof."""
        before, after, objective = self.before, self.after, terms.objective
        figures = Figures(
            budget=terms.budget,
            upgrades=self.upgrades,
            agents=self.agents,
            edges=self.edges,
            disconnected_agents=self.disconnected,
            objective_before=_finite(before.objective(objective)),
            objective_after=_finite(after.objective(objective)),
            total_cost_before=_finite(rounded(before.total_cost)),
            total_cost_after=_finite(rounded(after.total_cost)),
            worst_cost_before=_finite(before.worst_cost),
            worst_cost_after=_finite(after.worst_cost),
            worst_agent_before=before.worst_agent,
            worst_agent_after=after.worst_agent,
        )
        if proof:
            figures["spend_limit"], figures["spend"] = terms.limit / UNITS, self.spend / UNITS
            figures["objective_bound"] = proof.frontier(after.objective(objective))["bound"][
                -1
            ].as_py()
            figures["optimal"] = proof.is_optimal
        return figures


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
