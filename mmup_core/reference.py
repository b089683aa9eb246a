"""Algorithm 1 of Ma, Peng, Xu, Xu and Zhang, as written, on NetworkX.

Tests and benchmarks compare the planner with this, so it shares no code with the planner and is
not tuned: every round computes one minimum spanning tree per candidate link.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping, Set
from dataclasses import dataclass

import networkx as nx

# (source, target) in a graph, (source, target, key) in a multigraph.
Edge = tuple[Hashable, ...]


@dataclass(frozen=True)
class ReferencePlan:
    """The (agent, edge) upgrades in the order picked, and the objective after all of them."""

    upgrades: list[tuple[str, Edge]]
    objective: float


def linear(cost: float) -> float:
    """The linear penalty."""
    return cost


def reference_greedy(
    graphs: Mapping[str, nx.Graph[Hashable]],
    budget: int,
    penalty: Callable[[float], float] = linear,
) -> ReferencePlan:
    """Greedily minimise the sum of `penalty(tree cost)` with at most `budget` upgrades.

    Edges carry `default_cost` and `upgraded_cost`; where the second is missing, None or NaN, the
    edge cannot be upgraded. Islands give a forest. As in the paper, the budget is spent even on
    upgrades that save nothing, until the candidates run out. An infinite default cost raises
    ValueError, since the greedy cannot choose between two infinite objectives.

    >>> ring = nx.Graph()
    >>> ring.add_edge("a", "b", default_cost=4, upgraded_cost=3)
    >>> ring.add_edge("b", "c", default_cost=5, upgraded_cost=5)
    >>> ring.add_edge("a", "c", default_cost=9, upgraded_cost=1)
    >>> reference_greedy({"paris": ring}, budget=1)
    ReferencePlan(upgrades=[('paris', ('a', 'c'))], objective=5.0)
    """
    sites = {agent: _RepricedGraph(graph) for agent, graph in graphs.items()}
    candidates = [(agent, edge) for agent, site in sites.items() for edge in site.candidates()]
    chosen: dict[str, set[Edge]] = {agent: set() for agent in sites}
    values = {agent: penalty(site.cost(set())) for agent, site in sites.items()}

    def values_with(agent: str, edge: Edge) -> dict[str, float]:
        return values | {agent: penalty(sites[agent].cost(chosen[agent] | {edge}))}

    upgrades: list[tuple[str, Edge]] = []
    while len(upgrades) < budget and candidates:
        agent, edge = min(candidates, key=lambda pick: math.fsum(values_with(*pick).values()))
        values = values_with(agent, edge)
        chosen[agent].add(edge)
        candidates.remove((agent, edge))
        upgrades.append((agent, edge))
    return ReferencePlan(upgrades, math.fsum(values.values()))


class _RepricedGraph:
    """A private copy of one agent's graph, whose edges are repriced for each tree."""

    def __init__(self, graph: nx.Graph[Hashable]) -> None:
        self.graph = graph.copy()
        self.default: dict[Edge, float] = {}
        self.upgraded: dict[Edge, float] = {}
        self.attributes = dict(self.graph.edges.items())
        for edge, data in self.attributes.items():
            if not math.isfinite(data["default_cost"]):
                raise ValueError(f"edge {edge}: the reference needs a finite default_cost")
            self.default[edge] = data["default_cost"]
            upgraded = data.get("upgraded_cost")
            if upgraded is not None and not math.isnan(upgraded):
                self.upgraded[edge] = upgraded

    def tree(self, upgrades: Set[Edge]) -> dict[Edge, float]:
        """The edges of a minimum spanning forest with their costs, given these upgrades."""
        for edge, data in self.attributes.items():
            data["edge"] = edge
            data["cost"] = self.upgraded[edge] if edge in upgrades else self.default[edge]
        forest = nx.minimum_spanning_edges(self.graph, weight="cost", data=True)
        return {data["edge"]: data["cost"] for *_, data in forest}

    def cost(self, upgrades: Set[Edge]) -> float:
        return math.fsum(self.tree(upgrades).values())

    def candidates(self) -> list[Edge]:
        """The upgradable edges of the tree that is cheapest once everything is upgraded."""
        return [edge for edge in self.tree(self.upgraded.keys()) if edge in self.upgraded]
