"""The figures of a whole plan, and how good it is. They are the same however it is batched."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa

from mmup_core.allocation.allocator import PlanBounds
from mmup_core.columnar.arrow import floats
from mmup_core.columnar.exact_sums import Exact, add_exact, exact_sum, rounded
from mmup_core.columnar.ragged import Floats
from mmup_core.problem.statement import Problem
from mmup_core.wording import gap

Figures = Mapping[str, Any]
"""What `Totals.figures` says of a whole plan, or a summary that has those keys among its own."""

Measure = Literal["objective", "total_cost", "worst_cost"]


def before_and_after(figures: Figures, measure: Measure) -> tuple[float | None, float | None]:
    """One measure of a plan, without its upgrades and with them."""
    return figures[f"{measure}_before"], figures[f"{measure}_after"]


class Quality(NamedTuple):
    """How good a plan is, by the planner's own account.

    Attributes:
        is_optimal: Whether no plan is better. Only the search for money can stop short of that.
        before: The objective without any upgrade. A figure that is not finite is None.
        after: The plan's objective.
        bound: An objective that no plan is below.
    """

    is_optimal: bool
    before: float | None
    after: float | None
    bound: float | None

    @classmethod
    def of(cls, figures: Figures) -> "Quality":
        """What some figures, or a summary, say of their plan."""
        before, after = before_and_after(figures, "objective")
        bound = figures.get("objective_bound", after)
        return cls(figures.get("optimal", True), before, after, bound)

    @property
    def gap(self) -> str:
        """How far from the best the plan may be, as in "within 1% of the best objective"."""
        return gap(self.before, self.after, self.bound)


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
        return Totals(**{name: total + vars(other)[name] for name, total in vars(self).items()})

    def figures(self, problem: Problem, proof: PlanBounds | None) -> Figures:
        """The totals as `summary.json` has them. A figure that is not finite is None.

        A budget in money comes with a proof. Then `budget` is None, and there are four more keys.
        """
        before, after, objective = self.before, self.after, problem.objective
        figures: dict[str, Any] = {
            "budget": problem.budget,
            "upgrades": self.upgrades,
            "agents": self.agents,
            "edges": self.edges,
            "disconnected_agents": self.disconnected,
            "objective_before": _finite(before.objective(objective)),
            "objective_after": _finite(after.objective(objective)),
            "total_cost_before": _finite(rounded(before.total_cost)),
            "total_cost_after": _finite(rounded(after.total_cost)),
            "worst_cost_before": _finite(before.worst_cost),
            "worst_cost_after": _finite(after.worst_cost),
            "worst_agent_before": before.worst_agent,
            "worst_agent_after": after.worst_agent,
        }
        if problem.payback is not None:
            figures["payback"] = problem.payback
        if proof:
            figures |= proof.figures(after.objective(objective), self.spend)
        return figures


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


_SMALLER_SHARES = 0.5, 0.9
"""The last upgrade alone is often a small one that fills the budget, so the margin is a tenth."""


class FrontierRow(NamedTuple):
    """For this `spend` a real plan reaches `objective`, and no plan is below `bound`."""

    spend: float
    objective: float | None
    bound: float | None


def up_to_plan(frontier: pa.Table, figures: Figures) -> pa.Table:
    """The rows for less than a plan spends, and then its own.

    They do not go on to the limit, which may be far more than there is to buy.
    """
    plan = FrontierRow(figures["spend"], figures["objective_after"], figures["objective_bound"])
    cheaper = frontier.filter(floats(frontier["spend"]) < plan.spend)
    return pa.concat_tables([cheaper, pa.Table.from_pylist([plan._asdict()], frontier.schema)])


def smaller_plans(rows: pa.Table) -> list[FrontierRow]:
    """Of the rows `up_to_plan`, the last within half, and within nine tenths, of the way there."""
    spend = floats(rows["spend"])
    limits = [spend[0] + share * (spend[-1] - spend[0]) for share in _SMALLER_SHARES]
    places = np.searchsorted(spend, limits, side="right") - 1
    return [FrontierRow(**row) for row in rows.take(places).to_pylist()]
