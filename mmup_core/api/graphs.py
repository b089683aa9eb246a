"""NetworkX graphs, in and out. NetworkX loads on first use, so that the job never pays for it."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

from mmup_core.errors import InputError
from mmup_core.problem.coerce import is_missing

if TYPE_CHECKING:
    import networkx as nx

Graph: TypeAlias = "nx.Graph[Any]"
Edge = tuple[Any, ...]
"""`(u, v)` in a graph, `(u, v, key)` in a multigraph."""


def is_graph(value: object) -> bool:
    """Whether this is a NetworkX graph of any class."""
    import networkx as nx

    return isinstance(value, nx.Graph)


@dataclass(frozen=True)
class Network:
    """A copy of an undirected graph with its edges numbered, safe from later changes to it."""

    is_multigraph: bool
    attributes: dict[Any, Any]
    nodes: dict[Hashable, dict[Any, Any]]
    edges: list[Edge]
    data: list[dict[Any, Any]]

    @classmethod
    def of(cls, graph: Any) -> Network:
        """The copy of a caller's graph."""
        if not is_graph(graph):
            raise InputError(f"expected a NetworkX graph, found a {type(graph).__name__}")
        if graph.is_directed():
            raise InputError(
                "the graph is directed, but spanning trees are for undirected ones; if each edge "
                "is a link of its own, pass nx.MultiGraph(list(graph.edges(data=True))), and if a "
                "link is there in both directions, first remove one of them"
            )
        is_multigraph = graph.is_multigraph()
        rows = list(graph.edges(data=True, keys=True) if is_multigraph else graph.edges(data=True))
        nodes = {node: dict(data) for node, data in graph.nodes(data=True)}
        for node in filter(is_missing, nodes):
            if graph.degree(node):
                raise InputError(f"a node is {node!r}: a missing value would join unrelated edges")
        defaults = graph.graph.get("edge_default")  # Where `read_graphml` puts a key's default.
        defaults = defaults if isinstance(defaults, Mapping) else {}
        edges, data = [row[:-1] for row in rows], [{**defaults, **row[-1]} for row in rows]
        return cls(is_multigraph, dict(graph.graph), nodes, edges, data)

    def column(self, attribute: Hashable) -> list[Any]:
        """Each edge's value of an attribute, None where it has none."""
        return [data.get(attribute) for data in self.data]

    def ids(self, attribute: Hashable) -> list[Any]:
        """Each edge's id: the attribute, or else a multigraph's keys where they are ids.

        The keys that NetworkX makes up are not: they count from 0 for each pair of nodes.
        """
        ids = self.column(attribute)
        if not self.is_multigraph or any(value is not None for value in ids):
            return ids
        keys = [edge[2] for edge in self.edges]
        is_one_pair = len({edge[:2] for edge in self.edges}) == 1
        made_up = len(set(keys)) < len(keys) or (is_one_pair and keys == list(range(len(keys))))
        return ids if made_up else keys

    def subgraph(self, edges: Iterable[tuple[int, Mapping[str, Any]]]) -> Graph:
        """A new graph of all the nodes and the edges with these numbers, with more attributes."""
        import networkx as nx

        graph: Any = nx.MultiGraph() if self.is_multigraph else nx.Graph()
        graph.graph.update(self.attributes)
        graph.add_nodes_from(self.nodes.items())
        graph.add_edges_from((*self.edges[i], {**self.data[i], **more}) for i, more in edges)
        return graph  # type: ignore[no-any-return]
