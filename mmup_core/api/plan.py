"""`Plan`: what `solve` returns, in the caller's own keys, nodes and edges."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from mmup_core.api.agents import CheckedAgent
from mmup_core.api.graphs import Graph
from mmup_core.columnar.arrow import floats
from mmup_core.columnar.ragged import Bools, Ints, offsets_of
from mmup_core.curves.gabow_tarjan import replaces_any
from mmup_core.curves.table import Curves
from mmup_core.errors import InputError
from mmup_core.output.ranking import allocate, rank_upgrades
from mmup_core.output.schemas import with_published_types
from mmup_core.problem.terms import Terms
from mmup_core.wording import counted, element, number

_TABLES = ("plan", "agents", "curves", "basis")
_SHOWN = 10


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
    """An optimal plan. `solve` makes one.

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
        terms: Terms,
        names: Mapping[Any, str],
        sites: Mapping[str, CheckedAgent],
    ) -> None:
        self._curves, self._terms, self._names, self._sites = curves, terms, names, sites
        self._index = {name: i for i, name in enumerate(curves.names.to_pylist())}
        (self._share,) = allocate([curves], terms)
        self._totals = self._share.totals()
        self._summary = self._totals.summary(terms.budget, terms.objective)
        self._first_upgrade = offsets_of(self._share.counts)

    @property
    def objective(self) -> float:
        """The objective after the upgrades. Infinite where a float cannot hold it."""
        return self._figure("objective_after")

    @cached_property
    def costs(self) -> dict[Any, float]:
        """Each agent's cost after the upgrades."""
        costs = self._curves.cost(np.arange(len(self._index)), self._share.counts).tolist()
        return {key: costs[self._index[name]] for key, name in self._names.items()}

    @cached_property
    def upgrades(self) -> list[Upgrade]:
        """The upgrades in rank order: the required ones, and then the best first."""
        key_of = {name: key for key, name in self._names.items()}
        names = self._ranked["agent"].to_pylist()
        agent = np.array([self._index[name] for name in names], np.int64)
        made = self._first_upgrade[agent] + self._ranked["step"].to_numpy() - 1
        first_edge = self._curves.edge_starts[agent]
        enters, leaves = (rows[made] - first_edge for rows in self._share.exchanges)
        saving = np.nan_to_num(floats(self._ranked["saving"]), nan=np.inf)
        replaces, required = replaces_any(enters, leaves, saving), self._ranked["required"]
        upgrades = []
        for i, (name, is_required) in enumerate(zip(names, required.to_pylist(), strict=True)):
            elements = self._sites[name].elements
            edge, other = elements[enters[i]], elements[leaves[i]] if replaces[i] else None
            upgrades.append(Upgrade(key_of[name], edge, other, float(saving[i]), is_required))
        return upgrades

    def for_budget(self, budget: int) -> "Plan":
        """The optimal plan for another budget, from the same curves.

        Raises:
            InputError: The budget is below the required upgrades.
        """
        return Plan(self._curves, replace(self._terms, budget=budget), self._names, self._sites)

    def to_arrow(self, table: str = "plan") -> pa.Table:
        """The job's `plan`, `agents`, `curves` or `basis` table, less `run_id`. Names are text."""
        if table not in _TABLES:
            raise InputError(f"the table must be one of {', '.join(_TABLES)}, not {table!r}")
        return with_published_types(
            table, self._ranked if table == "plan" else getattr(self._share, table)()
        )

    def basis(self, agent: Any) -> list[Any]:
        """The edges or elements of an agent's final tree or basis, in the order of its input."""
        site, basis, _ = self._final(agent)
        return [site.elements[i] for i in basis]

    def tree(self, agent: Any) -> Graph:
        """An agent's final tree or forest, as a new graph or multigraph with all its nodes.

        Attributes are copied, and each edge's `cost` and `upgraded` are set as in `basis`.
        """
        site, basis, upgraded = self._final(agent)
        if site.network is None:
            raise InputError(f"agent {agent!r} is not a NetworkX graph; use basis() instead")
        costs = np.where(upgraded, site.upgraded[basis], site.default[basis])
        rows = zip(basis.tolist(), costs.tolist(), upgraded.tolist(), strict=True)
        return site.network.subgraph((i, {"cost": c, "upgraded": up}) for i, c, up in rows)

    def __repr__(self) -> str:
        upgrades, agents = self._totals.upgrades, counted(self._totals.agents, "agent")
        budget = counted(self._terms.budget, "upgrade")
        lines = [f"Optimal plan: {upgrades:,} of {budget} for {agents}"]
        titles = {
            "objective": f"Objective ({self._terms.objective})",
            "total_cost": "Total cost",
            "worst_cost": "Worst cost",
        }
        for name, title in titles.items():
            before, after = (number(self._figure(f"{name}_{at}")) for at in ("before", "after"))
            lines.append(f"{title:<17}{before} -> {after}")
        if islands := self._totals.disconnected:
            lines.append(f"{'Disconnected':<17}{counted(islands, 'agent')}, planned as forests")
        lines += map(_line, self._ranked.slice(0, _SHOWN).to_pylist())
        if upgrades > _SHOWN:
            lines.append(f"and {upgrades - _SHOWN:,} more")
        return "\n  ".join(lines)

    @cached_property
    def _ranked(self) -> pa.Table:
        return rank_upgrades([self._share.upgrades()], self._totals.after, self._terms.objective)

    def _figure(self, name: str) -> float:
        value = self._summary[name]
        return math.inf if value is None else float(value)

    def _final(self, agent: Any) -> tuple[CheckedAgent, Ints, Bools]:
        """An agent's site, the numbers there of its final basis, and which are upgraded."""
        if agent not in self._names:
            raise InputError(f"there is no agent {agent!r}")
        name, curves = self._names[agent], self._curves
        i = self._index[name]
        own = slice(curves.swap_starts[i], curves.swap_starts[i] + curves.count("swaps")[i])
        rows, upgraded = self._share.bases
        order = np.argsort(rows[own])
        return self._sites[name], rows[own][order] - curves.edge_starts[i], upgraded[own][order]


def _line(row: Mapping[str, Any]) -> str:
    gain = "is a new build" if row["saving"] is None else f"saves {number(row['saving'])}"
    line = f"{row['rank']}. {row['agent']}: {element(row)} {gain}"
    if other := element(row, "replaces_"):
        line += f", and replaces {other}"
    return f"{line} (required)" if row["required"] else line
