"""What is kept of the agents that passed: enough to find any of their exact figures later."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from math import isnan
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mmup_core.certificate.agent import ProvedAgent
from mmup_core.certificate.agent_claims import ClaimedUpgrade
from mmup_core.certificate.exchange import Step, steps_of
from mmup_core.certificate.intervals import INFINITE, Figure, Interval, Valuation, valuation
from mmup_core.fast_proof.records import Indices, Mask, Rows

Prover = Callable[[str], ProvedAgent]
"""It reads an agent's rows again, and checks them with the exact code."""

PASSED = np.dtype(
    [
        ("weight", np.float64),
        ("power", np.float64),
        ("builds", np.int32),
        ("required", np.int32),
        ("count", np.int32),
        ("prover", np.int32),
        ("has_next", np.bool_),
    ]
)
"""An agent. `power` is as `estimates.power_of` gives it, and `count` is its rows in `plan`."""


@dataclass(frozen=True)
class _LinkOfStep:
    """The label of a step's link. Only a refutation prints one, so only then is it looked up."""

    prove: Prover
    agent: str
    number: int

    def __str__(self) -> str:
        return self.prove(self.agent).link_of(self.number)


class ExactSteps(NamedTuple):
    """An agent's rows of `plan` and its next step, as `ProvedAgent` has them."""

    upgrades: list[ClaimedUpgrade]
    next_step: Step | None

    def wastes_an_upgrade(self) -> bool:
        """Whether an optional upgrade leaves `F` as it was."""
        return any(row.step and row.step.gain.high <= 0 for row in self.upgrades)


@dataclass(frozen=True)
class PassedAgents:
    """Agents whose rows are all true: `PASSED` records, and their `POINT`s end to end."""

    texts: pa.Table
    """Each one's `agent` and `penalty`."""
    agents: Rows
    points: Rows
    provers: Sequence[Prover]

    @classmethod
    def concat(cls, parts: Sequence["PassedAgents"]) -> "PassedAgents":
        """The agents of several batches."""
        agents = np.concatenate([part.agents for part in parts])
        earlier = np.cumsum([0, *(len(part.provers) for part in parts[:-1])], dtype=np.int32)
        agents["prover"] += np.repeat(earlier, [len(part.agents) for part in parts])
        return cls(
            pa.concat_tables(part.texts for part in parts),
            agents,
            np.concatenate([part.points for part in parts]),
            [prove for part in parts for prove in part.provers],
        )

    @cached_property
    def first_points(self) -> Indices:
        """Each agent's point before the plan."""
        sizes = self.agents["count"].astype(np.int64) + 2
        return np.asarray(np.cumsum(sizes) - sizes)

    @cached_property
    def final_points(self) -> Indices:
        """Each agent's point after the plan."""
        return np.asarray(self.first_points + self.agents["count"])

    @cached_property
    def owners(self) -> Indices:
        """Each point's agent."""
        return np.repeat(np.arange(len(self.agents), dtype=np.int32), self.agents["count"] + 2)

    def select(self, keep: Mask) -> "PassedAgents":
        """Some of the agents."""
        if keep.all():
            return replace(self)  # Without the cached arrays, which need not be stored.
        points = self.points[keep[self.owners]]
        return PassedAgents(self.texts.filter(keep), self.agents[keep], points, self.provers)

    def true_cost(self, point: int) -> Fraction:
        """The cost at a point after the builds."""
        return _added([float(self.points[part][point]) for part in ("high", "middle", "low")])

    def exact_value(self, point: int) -> Interval:
        """`F` at a point."""
        agent = self.owners[point]
        if point - self.first_points[agent] < self.agents["builds"][agent]:
            return INFINITE
        return self._valuation(agent).value(self._figure(point))

    def exact_values(self, agent: int, points: range) -> list[Interval]:
        """`F` at some of an agent's points, after its builds."""
        own = self._valuation(agent)
        rows = self.points[["high", "middle", "low", "cost"]][points.start : points.stop].tolist()
        return [own.value(Figure(_added(parts), cost)) for *parts, cost in rows]

    def exact_steps(self, agent: int, objective: str) -> ExactSteps:
        """An agent's steps."""
        record, first = self.agents[agent], int(self.first_points[agent])
        name, prove = self.texts["agent"][agent].as_py(), self.provers[record["prover"]]
        required, count = int(record["required"]), int(record["count"])
        last = count + bool(record["has_next"])
        costs = [self._figure(first + t) for t in range(required, last + 1)]
        savings = [
            Figure(before.true - after.true, float(self.points["saving"][point]))
            for point, (before, after) in enumerate(pairwise(costs), first + required + 1)
        ]
        steps = {
            step.number: step._replace(link=_LinkOfStep(prove, name, step.number))
            for step in steps_of(
                name, objective, self._valuation(agent), required + 1, costs, savings
            )
        }
        upgrades, before = [], self.exact_value(first)
        for t in range(1, count + 1):
            rank, stated = self.points[["rank", "objective_after"]][first + t].item()
            step = steps.get(t)
            after = step.after if step else self.exact_value(first + t)
            stated = None if isnan(stated) else stated
            upgrades.append(ClaimedUpgrade(rank, name, stated, step is None, before, after, step))
            before = after
        following = steps.get(count + 1)
        return ExactSteps(upgrades, following if following and following.gain.low > 0 else None)

    def _figure(self, point: int) -> Figure:
        return Figure(self.true_cost(point), float(self.points["cost"][point]))

    def _valuation(self, agent: int) -> Valuation:
        return valuation(float(self.agents["weight"][agent]), self.texts["penalty"][agent].as_py())


def _added(parts: Sequence[float]) -> Fraction:
    """The exact sum of some floats."""
    ratios = [part.as_integer_ratio() for part in parts]
    scale = max(below for _, below in ratios)
    return Fraction(sum(above * (scale // below) for above, below in ratios), scale)
