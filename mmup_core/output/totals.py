"""The figures of a whole plan, which come out the same however its agents are batched."""

import math
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import pyarrow as pa

from mmup_core.columnar.exact_sums import Exact, add_exact, exact_sum, rounded
from mmup_core.columnar.ragged import Floats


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

    def figures(self, objective: str) -> dict[str, Any]:
        """The figures that a summary shows. One that is not finite is None."""
        numbers = {
            "objective": rounded(self.total_value) if objective == "sum" else self.worst_value,
            "total_cost": rounded(self.total_cost),
            "worst_cost": self.worst_cost,
        }
        shown = {name: value if math.isfinite(value) else None for name, value in numbers.items()}
        return {**shown, "worst_agent": self.worst_agent}


@dataclass(frozen=True)
class Totals:
    """What a summary says of some agents. Totals add up."""

    upgrades: int = 0
    agents: int = 0
    edges: int = 0
    disconnected: int = 0
    before: Standing = field(default_factory=Standing)
    after: Standing = field(default_factory=Standing)

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(**{name: own + vars(other)[name] for name, own in vars(self).items()})

    def summary(self, budget: int, objective: str) -> dict[str, Any]:
        """The figures of `summary.json`."""
        before, after = self.before.figures(objective), self.after.figures(objective)
        summary = {
            "budget": budget,
            "upgrades": self.upgrades,
            "agents": self.agents,
            "edges": self.edges,
            "disconnected_agents": self.disconnected,
        }
        for name in before:
            summary |= {f"{name}_before": before[name], f"{name}_after": after[name]}
        return summary
