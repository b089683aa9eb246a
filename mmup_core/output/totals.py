"""The figures of a whole plan, and how good it is. They are the same however it is batched."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa

from mmup_core.allocation.allocator import PlanBounds
from mmup_core.allocation.chosen import ChosenLinks
from mmup_core.allocation.survey import Objective
from mmup_core.columnar.arrow import dense_ranks, floats
from mmup_core.columnar.exact_sums import Exact, add_exact, exact_sum, rounded
from mmup_core.columnar.ragged import Floats
from mmup_core.output.schemas import ALL_SCHEMAS
from mmup_core.penalties.weighted import WeightedPenalties
from mmup_core.problem.money import UNITS
from mmup_core.problem.statement import Problem
from mmup_core.wording import gap, number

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
        measure: What is minimised, which `before`, `after` and `bound` are values of. With a
            payback it is the objective plus spend / N. With money and a target it is the budget.
    """

    is_optimal: bool
    before: float | None
    after: float | None
    bound: float | None
    measure: str = "objective"

    @classmethod
    def of(cls, figures: Figures) -> "Quality":
        """What some figures, or a summary, say of their plan."""
        before, after = before_and_after(figures, "objective")
        is_optimal = figures.get("optimal", True)
        if "spend_bound" in figures:
            return cls(is_optimal, None, figures["spend_limit"], figures["spend_bound"], "budget")
        if "net_bound" in figures:
            net = None if after is None else after + figures["spend"] / figures["payback"]
            return cls(is_optimal, before, net, figures["net_bound"], "net cost")
        return cls(is_optimal, before, after, figures.get("objective_bound", after))

    @property
    def gap(self) -> str:
        """How far from the best the plan may be, as in "within 1% of the best objective"."""
        return gap(self.before, self.after, self.bound, self.measure)


@dataclass(frozen=True)
class WorstSite:
    """The site with the highest `F`, which is the one that the objective `max` is about.

    With weights, or with penalties for single sites, it need not be the site that costs most.

    Attributes:
        name: The site, or None if there is none. Of equals, it is the costliest and then the first.
        cost: Its plain cost.
        key: A number that ranks as its `F` does, even where that is too large for a float.
    """

    name: str | None = None
    cost: float = math.inf
    key: float = -math.inf

    @classmethod
    def of(cls, names: pa.Array, cost: Floats, penalties: WeightedPenalties) -> "WorstSite":
        """The worst of some sites, which are in order of name."""
        if not len(names):
            return cls()
        keys = np.where(np.isinf(cost), np.inf, penalties.value_key(np.arange(len(cost)), cost))
        worst = int(np.where(keys == keys.max(), cost, -np.inf).argmax())
        return cls(names[worst].as_py(), float(cost[worst]), float(keys[worst]))

    def __add__(self, other: "WorstSite") -> "WorstSite":
        return min(self, other, key=lambda site: (-site.key, -site.cost, site.name or ""))

    def __str__(self) -> str:
        return f"{self.name} at {number(_finite(self.cost))}"


@dataclass(frozen=True)
class Standing:
    """The costs and the `F` of some agents, before the plan or after it."""

    total_cost: Exact = Fraction(0)
    value: Objective = field(default_factory=Objective)
    worst_cost: float = -math.inf
    worst_agent: str | None = None

    @classmethod
    def of(cls, agents: pa.Array, cost: Floats, value: Floats) -> "Standing":
        """The standing of a batch."""
        if not len(agents):
            return cls()
        worst = int(cost.argmax())
        return cls(exact_sum(cost), Objective.of(value), float(cost[worst]), agents[worst].as_py())

    def __add__(self, other: "Standing") -> "Standing":
        worst = min(self, other, key=lambda side: (-side.worst_cost, side.worst_agent or ""))
        return Standing(
            add_exact(self.total_cost, other.total_cost),
            self.value + other.value,
            worst.worst_cost,
            worst.worst_agent,
        )

    def objective(self, kind: str) -> float:
        """The sum or the max of `F`. Infinite where a float cannot hold it."""
        return self.value.value(kind)


class RegionTotals(dict[str, tuple[Any, ...]]):
    """By region: the upgrades, the spend in units or None, and the costs before and after."""

    @classmethod
    def of(cls, chosen: ChosenLinks) -> "RegionTotals":
        """Those of one batch."""
        region, names = dense_ranks(chosen.agent_terms.table["region"])
        order = np.argsort(region, kind="stable")
        _, *members = np.split(order, np.searchsorted(region[order], np.arange(len(names))))
        spends, before, after = chosen.spends(), chosen.curves.first_costs(), chosen.final_costs()
        totals = cls()
        for name, sites in zip(names.to_pylist(), members, strict=True):
            spend = None if chosen.price is None else int(spends[sites].sum())
            counts = int(chosen.counts[sites].sum()), spend
            totals[name] = *counts, exact_sum(before[sites]), exact_sum(after[sites])
        return totals

    def __add__(self, other: "RegionTotals") -> "RegionTotals":
        both = {n: tuple(map(add_exact, self[n], other[n])) for n in self.keys() & other.keys()}
        return RegionTotals(self | other | both)

    def table(self, problem: Problem) -> pa.Table:
        """The table `regions`."""
        given = problem.regions.to_pylist() if problem.regions else []
        limits = {row["region"]: row for row in given}
        rows = [
            limits.get(name, {"region": name})
            | {"upgrades": upgrades, "spend": None if spend is None else spend / UNITS}
            | {"cost_before": _finite(rounded(before)), "cost_after": _finite(rounded(after))}
            for name, (upgrades, spend, before, after) in sorted(self.items())
        ]
        return pa.Table.from_pylist(rows, ALL_SCHEMAS["regions"])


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
    today: Standing = field(default_factory=Standing)
    unused_links: int = 0
    unused_cost: Fraction = Fraction(0)
    regions: RegionTotals = field(default_factory=RegionTotals)
    worst_before: WorstSite = field(default_factory=WorstSite)
    worst_after: WorstSite = field(default_factory=WorstSite)

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(**{name: total + vars(other)[name] for name, total in vars(self).items()})

    def figures(self, problem: Problem, bounds: PlanBounds | None) -> Figures:
        """The totals as `summary.json` has them. A figure that is not finite is None.

        Money and a target come with `bounds`, which have keys of their own.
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
        if problem.operation.in_service:
            figures["objective_today"] = _finite(self.today.objective(objective))
            figures["total_cost_today"] = _finite(rounded(self.today.total_cost))
        else:
            figures["unused_links"] = self.unused_links
            figures["unused_cost"] = _finite(rounded(self.unused_cost))
        if problem.payback is not None:
            figures["payback"] = problem.payback
        if bounds:
            figures |= bounds.figures(after.objective(objective), self.spend)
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
    plan = FrontierRow(figures["spend"], figures["objective_after"], frontier["bound"][-1].as_py())
    cheaper = frontier.filter(floats(frontier["spend"]) < plan.spend)
    return pa.concat_tables([cheaper, pa.Table.from_pylist([plan._asdict()], frontier.schema)])


def smaller_plans(rows: pa.Table) -> list[FrontierRow]:
    """Of the rows `up_to_plan`, the last within half, and within nine tenths, of the way there."""
    spend = floats(rows["spend"])
    limits = [spend[0] + share * (spend[-1] - spend[0]) for share in _SMALLER_SHARES]
    places = np.searchsorted(spend, limits, side="right") - 1
    return [FrontierRow(**row) for row in rows.take(places).to_pylist()]
