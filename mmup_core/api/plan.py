"""`Plan`: what `solve` returns, in the caller's own keys, nodes and edges."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from mmup_core.api.agents import CheckedAgent, Graph
from mmup_core.columnar.ragged import Ints
from mmup_core.curves.table import Curves
from mmup_core.errors import InputError
from mmup_core.output.answer import answer_to_question, savings_by_cause, spent
from mmup_core.output.rows import batch_tables, rank_upgrades, totals_of, upgrade_rows
from mmup_core.output.schemas import with_published_types
from mmup_core.output.totals import Figures, Measure, Quality, before_and_after
from mmup_core.problem.money import UNITS
from mmup_core.problem.statement import Problem
from mmup_core.spending.allocator import allocator_for
from mmup_core.wording import counted, number, ranked_upgrade

_SHOWN_UPGRADES = 10


class Upgrade(NamedTuple):
    """One step of a plan. Edges are `(u, v)`, `(u, v, key)`, or the elements of an `Agent`."""

    agent: Any
    edge: Any
    replaces: Any
    """The edge that leaves the tree, or None where none does."""
    saving: float
    """What the agent's cost falls by. Infinite for a build that it cannot do without."""
    required: bool


class Plan:
    """The upgrades to make. `solve` makes one. With a count as its budget, it is optimal.

    >>> import networkx as nx
    >>> from mmup_core import solve
    >>> ring = nx.Graph()
    >>> ring.add_edge("a", "b", default_cost=7, upgraded_cost=4)
    >>> ring.add_edge("b", "c", default_cost=6, upgraded_cost=5)
    >>> ring.add_edge("a", "c", default_cost=9, upgraded_cost=1)
    >>> plan = solve({"paris": ring}, budget=3)
    >>> plan
    Optimal plan: 2 of 3 upgrades for 1 agent
      Objective (sum)  13 -> 5
      Total cost       13 -> 5
      Worst cost       13 -> 5
      1. paris: a - c saves 6, and replaces a - b
      2. paris: a - b saves 2, and replaces b - c
    >>> plan.for_budget(1).objective
    7.0
    >>> plan.to_arrow()["objective_after"].to_pylist()
    [7.0, 5.0]
    >>> sorted(plan.tree("paris").edges(data="cost"))
    [('a', 'b', 4.0), ('a', 'c', 1.0)]
    """

    def __init__(
        self,
        curves: Curves,
        problem: Problem,
        names: Mapping[Any, str],
        agents: Mapping[str, CheckedAgent],
    ) -> None:
        self._curves, self._problem, self._names, self._agents = curves, problem, names, agents
        self._index = {name: i for i, name in enumerate(curves.names.to_pylist())}
        (self._chosen,), self._bounds = allocator_for(problem).allocate([curves])
        self._totals = totals_of(self._chosen)

    @property
    def objective(self) -> float:
        """The objective after the upgrades. Infinite where a float cannot hold it."""
        return self._totals.after.objective(self._problem.objective)

    @property
    def optimal(self) -> bool:
        """Whether no plan is better. Only the search for a budget in money can stop short."""
        return Quality.of(self._figures).is_optimal

    @property
    def bound(self) -> float:
        """An objective that no plan is below. It is `objective` where the plan is optimal.

        With a payback of N, it is a bound on `objective + spend / N`. With a target, it is one on
        the objective for the budget that was found.
        """
        quality = Quality.of(self._figures)
        if self.optimal and quality.measure == "objective":
            return self.objective
        bound = self._figures.get("net_bound", self._figures["objective_bound"])
        return -math.inf if bound is None else bound

    @property
    def spend(self) -> float | None:
        """What the upgrades cost to make. None unless the budget is money."""
        return self._totals.spend / UNITS if self._problem.is_priced else None

    @cached_property
    def costs(self) -> dict[Any, float]:
        """Each agent's cost after the upgrades."""
        costs = self._chosen.final_costs().tolist()
        return {key: costs[self._index[name]] for key, name in self._names.items()}

    @cached_property
    def upgrades(self) -> list[Upgrade]:
        """The upgrades in rank order: the required ones, and then the best first."""
        chosen, key_of = self._chosen, {name: key for key, name in self._names.items()}
        upgrades = []
        for name, step in zip(
            *self._ranked.select(["agent", "step"]).to_pydict().values(), strict=True
        ):
            agent, elements = self._index[name], self._agents[name].elements
            i, first_edge = chosen.offsets[agent] + step - 1, self._curves.edge_starts[agent]
            edge = elements[chosen.upgraded[i] - first_edge]
            other = elements[chosen.replaced[i] - first_edge] if chosen.replaced[i] >= 0 else None
            saving, required = float(chosen.saving[i]), bool(chosen.required[i])
            upgrades.append(Upgrade(key_of[name], edge, other, saving, required))
        return upgrades

    def for_budget(self, budget: int) -> "Plan":
        """The optimal plan for another number of upgrades, from the same curves.

        Args:
            budget: How many upgrades there may be in all. It may be above this plan's.

        Raises:
            InputError: The budget is below the required upgrades.
        """
        if self._problem.is_priced:
            raise InputError("this plan has a budget in money; call solve again for another")
        problem = replace(self._problem, budget=budget, target=None)
        return Plan(self._curves, problem, self._names, self._agents)

    def to_arrow(self, table: str = "plan") -> pa.Table:
        """The job's `plan`, `agents`, `curves` or `basis` table, less `run_id`. Names are text.

        Args:
            table: The name of the table. With a budget in money there is also `frontier`, with
                `in_service` there is `switching`, and with `regions` a table of that name.
        """
        problem, bounds = self._problem, self._bounds
        tables = {name: partial(rows, self._chosen) for name, rows in batch_tables(problem).items()}
        tables = {"plan": partial(getattr, self, "_ranked")} | tables
        if bounds and problem.is_priced:
            tables["frontier"] = partial(bounds.frontier, self.objective)
        if problem.regions is not None:
            tables["regions"] = partial(self._totals.regions.table, problem)
        if table not in tables:
            raise InputError(f"the table must be one of {', '.join(tables)}, not {table!r}")
        return with_published_types(table, tables[table]())

    def basis(self, agent: Any) -> list[Any]:
        """The edges or elements of an agent's final tree or basis, in the order of its input.

        Args:
            agent: Its key in the mapping that `solve` was given.
        """
        given, first, links = self._final(agent)
        return [given.elements[i] for i in links - first]

    def tree(self, agent: Any) -> Graph:
        """An agent's final tree or forest, as a new graph or multigraph with all its nodes.

        Attributes are copied, and each edge's `cost` and `upgraded` are set as in `basis`.

        Args:
            agent: Its key in the mapping that `solve` was given.
        """
        given, first, links = self._final(agent)
        if given.network is None:
            raise InputError(f"agent {agent!r} is not a NetworkX graph; use basis() instead")
        costs, upgraded = self._chosen.final_link_costs(links), self._chosen.is_upgraded(links)
        rows = zip((links - first).tolist(), costs.tolist(), upgraded.tolist(), strict=True)
        return given.network.subgraph((i, {"cost": c, "upgraded": up}) for i, c, up in rows)

    def __repr__(self) -> str:
        upgrades, agents = self._totals.upgrades, counted(self._totals.agents, "agent")
        figures = self._figures
        if self._problem.is_priced:
            title = "Optimal plan" if self.optimal else "Plan"
            lines = [
                f"{title}: {counted(upgrades, 'upgrade')} for {agents}, spending {spent(figures)}"
            ]
        else:
            budget = counted(figures["budget"], "upgrade")
            lines = [f"Optimal plan: {upgrades:,} of {budget} for {agents}"]
        lines[0] += ", given the locks" if self._problem.has_locks else ""
        if today := savings_by_cause({**figures, "settings": self._problem.to_summary()}):
            lines.append(f"{'Today':<17}{today}")
        titles: dict[Measure, str] = {
            "objective": f"Objective ({self._problem.objective})",
            "total_cost": "Total cost",
            "worst_cost": "Worst cost",
        }
        for name, title in titles.items():
            before, after = (number(value, "inf") for value in before_and_after(figures, name))
            lines.append(f"{title:<17}{before} -> {after}")
        if not self.optimal:
            lines.append(f"{'Proved':<17}{Quality.of(figures).gap}")
        if islands := self._totals.disconnected:
            lines.append(f"{'Disconnected':<17}{counted(islands, 'agent')}, planned as forests")
        for row in self._ranked[:_SHOWN_UPGRADES].to_pylist():
            lines.append(ranked_upgrade(row, "is a new build", "and replaces"))
        if upgrades > _SHOWN_UPGRADES:
            lines.append(f"and {upgrades - _SHOWN_UPGRADES:,} more")
        question = answer_to_question(figures, self._problem.target)
        return (f"{question}\n" if question else "") + "\n  ".join(lines)

    @cached_property
    def _figures(self) -> Figures:
        return self._totals.figures(self._problem, self._bounds)

    @cached_property
    def _ranked(self) -> pa.Table:
        return rank_upgrades(
            [upgrade_rows(self._chosen)], self._totals.after, self._problem.objective
        )

    def _final(self, agent: Any) -> tuple[CheckedAgent, int, Ints]:
        """An agent, the number of its first link among all, and the links of its final basis."""
        if agent not in self._names:
            raise InputError(f"there is no agent {agent!r}")
        name, curves = self._names[agent], self._curves
        i = self._index[name]
        places = slice(curves.swap_starts[i], curves.swap_starts[i] + curves.count("swaps")[i])
        return self._agents[name], int(curves.edge_starts[i]), np.sort(self._chosen.basis[places])
