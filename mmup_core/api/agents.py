"""A Python caller's agents, converted to the rows that the job would read from files.

An agent is a NetworkX graph, or an `Agent` of any matroid. NetworkX loads on first use, so that the
job never pays for it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from mmup_core.anomalies.links import RowsWithFiles
from mmup_core.anomalies.sites import find_anomalies, find_islands, upgrade_anomalies
from mmup_core.anomalies.table import NO_ANOMALIES
from mmup_core.columnar.arrow import TEXT, combine_chunks
from mmup_core.columnar.ragged import Floats, Ints, offsets_of
from mmup_core.curves.table import Curves, curves_of
from mmup_core.errors import Fault, InputError
from mmup_core.matroids import KINDS, Graphic, Matroid
from mmup_core.matroids.base import DirectSum
from mmup_core.problem.agent_rows import AgentRows
from mmup_core.problem.checks import first_fault
from mmup_core.problem.coerce import as_list, checked_figures, is_missing
from mmup_core.problem.locks import CODES, EXPECTED_LOCK, LOCK, NEEDS_AN_UPGRADE, lacks_upgrade
from mmup_core.problem.operation import (
    ASSET,
    LOCKED_UNUSABLE,
    ONLY_NETWORKS,
    RIVAL_LOCKS,
    STATE,
    SUPPLY,
    Operation,
    are_rival_locks,
    asset_faults,
    first_of_assets,
    is_unusable,
)

if TYPE_CHECKING:
    import networkx as nx

Graph: TypeAlias = "nx.Graph[Any]"
Edge = tuple[Any, ...]
"""`(u, v)` in a graph, `(u, v, key)` in a multigraph."""
_ONLY_GRAPHS = f"{ONLY_NETWORKS} that are given as NetworkX graphs"


def is_graph(value: object) -> bool:
    """Whether this is a NetworkX graph of any class."""
    import networkx as nx

    return isinstance(value, nx.Graph)


class Links(Protocol):
    """The edges of a graph, or the rows of a table."""

    def numbers(self, name: Hashable) -> Floats:
        """A new array of each link's value under a name, with NaN where it has none."""

    def texts(self, name: Hashable) -> pa.Array:
        """Likewise as text, with null for an empty one."""

    def refuse(self, *faults: Fault) -> None:
        """Raise an `InputError` for the first link that breaks one of some rules."""


@dataclass(frozen=True)
class Network:
    """A copy of an undirected graph with its edges numbered, safe from later changes to it."""

    is_multigraph: bool
    attributes: dict[Any, Any]
    nodes: dict[Hashable, dict[Any, Any]]
    edges: list[Edge]
    data: Sequence[dict[Any, Any]]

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

    def numbers(self, name: Hashable) -> Floats:
        """Each edge's value of an attribute, NaN where it has none."""
        numbers = []
        for edge, value in enumerate(self.column(name)):
            try:
                numbers.append(np.nan if is_missing(value) else float(value))
            except (TypeError, ValueError, OverflowError):
                raise self.error(edge, name, "expected a number") from None
        return np.array(numbers, np.float64)

    def texts(self, name: Hashable) -> pa.Array:
        """Each edge's value of an attribute as text, null where it has none."""
        values = [None if is_missing(value) else value for value in self.column(name)]
        text = labels({value for value in values if isinstance(value, Hashable)} - {None, ""})
        return pa.array([text.get(v) if isinstance(v, Hashable) else None for v in values], TEXT)

    def refuse(self, *faults: Fault) -> None:
        """Raise an `InputError` for the first edge that breaks one of some rules."""
        for broken, attribute, reason in (fault for fault in faults if fault.rows.any()):
            raise self.error(int(broken.argmax()), attribute, reason)

    def error(self, edge: int, attribute: Hashable, reason: str) -> InputError:
        """The error for a bad or missing attribute of an edge."""
        if attribute in (data := self.data[edge]):
            fault = f"{attribute} is {data[attribute]!r}; {reason}"
        else:
            fault = f"no attribute {attribute!r}; it has {', '.join(map(repr, data)) or 'none'}"
        return InputError(f"edge {self.edges[edge]!r}: {fault}")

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


class Agent(NamedTuple):
    """An agent of any matroid, for `solve`: the arguments of `upgrade_curve`, and optional ids.

    >>> from mmup_core import Uniform, solve
    >>> servers = Agent(Uniform(3, 2), [4, 6, 9], [3, None, 1], edge_id=["ash", "elm", "oak"])
    >>> solve({"rack": servers}, budget=1).basis("rack")
    ['ash', 'oak']

    Args:
        matroid: Which sets of its elements are independent.
        default_cost: Each element's cost today, or `inf` for a new build, which exists only once
            it is upgraded.
        upgraded_cost: Each element's cost once upgraded, or None or NaN if it cannot be.
        edge_id: A name for each element. Without it, a plan names elements by their position.
        price: With a budget in money, what each element's upgrade costs to make.
    """

    matroid: Matroid
    default_cost: ArrayLike
    upgraded_cost: ArrayLike | Sequence[float | None]
    edge_id: Iterable[Hashable] | None = None
    price: ArrayLike | Sequence[float | None] | None = None


class Attributes(NamedTuple):
    """The edge attributes or the columns that are read, by the caller's names for them.

    Attributes:
        figures: Those for `default_cost`, `upgraded_cost` and, with a budget in money, `price`.
        edge_id: That for the ids.
        operation: Those that say how the networks are operated.
    """

    figures: Mapping[str, Hashable]
    edge_id: Hashable
    operation: Operation


@dataclass(frozen=True)
class CheckedAgent:
    """One checked agent.

    Attributes:
        elements: Its edges or elements, as the caller knows them.
        columns: Its rows as the job has them: any names, its costs as NumPy arrays, any `price`,
            any `LOCK`, and the columns of `problem.operation`.
        network: The graph, if it was given as one.
        matroid: Otherwise, its matroid.
    """

    elements: Sequence[Any]
    columns: Mapping[str, Any]
    network: Network | None = None
    matroid: Matroid | None = None

    def with_column(self, name: str, values: Ints) -> CheckedAgent:
        """The same, with one more column."""
        return replace(self, columns={**self.columns, name: values})


def read_agent(given: object, attributes: Attributes) -> CheckedAgent:
    """A caller's agent, checked."""
    if isinstance(given, tuple) and len(given) in (3, 4, 5) and isinstance(given[0], Matroid):
        if attributes.operation.given():
            raise InputError(_ONLY_GRAPHS)
        return _checked_matroid(Agent(*given), attributes.figures)
    if not is_graph(given):
        raise InputError(
            "expected a NetworkX graph or Agent(matroid, default_cost, upgraded_cost), "
            f"found a {type(given).__name__}"
        )
    return _checked_graph(Network.of(given), attributes)


def _checked_matroid(agent: Agent, columns: Collection[str]) -> CheckedAgent:
    size = len(agent.matroid)
    ids = range(size) if agent.edge_id is None else as_list("edge_id", agent.edge_id)
    if len(ids) != size:
        raise InputError(f"there are {len(ids)} ids for {size} elements")
    names = {"edge_id": _id_texts(ids, range(size), "element", "edge_id")}
    if "price" in columns and agent.price is None:
        raise InputError("a budget in money needs prices: give Agent(..., price=[...])")
    figures = checked_figures(size, **{name: getattr(agent, name) for name in columns})
    return CheckedAgent(ids, names | dict(zip(columns, figures, strict=True)), None, agent.matroid)


def _checked_graph(network: Network, attributes: Attributes) -> CheckedAgent:
    columns = figures_and_states(network, attributes)
    if fault := first_fault(*(columns[name] for name in attributes.figures)):
        edge, column, reason = fault
        raise network.error(edge, attributes.figures[column], reason)
    ids, node = network.ids(attributes.edge_id), labels(network.nodes)
    columns["edge_id"] = _id_texts(ids, network.edges, "edge", attributes.edge_id)
    for end, name in enumerate(("source", "target")):
        columns[name] = pa.array([node[edge[end]] for edge in network.edges], TEXT)
    agent = CheckedAgent(network.edges, columns, network)
    for broken in asset_faults(_batch([""], [agent])) if ASSET in columns else ():
        network.refuse(broken._replace(column=attributes.operation.asset or ""))
    return agent


def figures_and_states(links: Links, attributes: Attributes) -> dict[str, Any]:
    """The figures of some links, which are yet to be checked, and their states and assets.

    A link that cannot be used has no upgrade, and its empty cost becomes 0.
    """
    columns: dict[str, Any] = {n: links.numbers(given) for n, given in attributes.figures.items()}
    operation, default = attributes.operation, columns["default_cost"]
    if operation.given():
        cells = {name: links.texts(name) for name in operation.columns()}
        states, unclear = operation.states(pa.table(cells), default == np.inf)
        links.refuse(*unclear)
        columns |= states | ({ASSET: cells[operation.asset]} if operation.asset else {})
    if STATE in columns:
        is_idle = is_unusable(columns[STATE].to_numpy(), default == np.inf)
        default[is_idle & np.isnan(default)] = 0
        for name in attributes.figures.keys() - {"default_cost"}:
            columns[name][is_idle] = np.nan
    return columns


def with_sources(agent: CheckedAgent, sources: Any) -> CheckedAgent:
    """An agent with a caller's sources, which are some of its nodes."""
    if agent.network is None:
        raise InputError(_ONLY_GRAPHS)
    if isinstance(sources, str) or not isinstance(sources, Iterable):
        raise InputError(f"its sources must be a list of nodes, as in ['a', 'b'], not {sources!r}")
    for node in (nodes := list(sources)):
        if not isinstance(node, Hashable) or node not in agent.network.nodes:
            raise InputError(f"the source {node!r} is not one of its nodes")
    supplied = set(nodes)
    supply = [(u in supplied) + 2 * (v in supplied) for u, v, *_ in agent.network.edges]
    return agent.with_column(SUPPLY, np.array(supply, np.int8))


def with_locks(agent: CheckedAgent, locks: object) -> CheckedAgent:
    """An agent with a caller's locks, which map its edges or elements to `in`, `out` or `done`."""
    if not hasattr(locks, "items"):
        raise InputError(f"its locks must be a mapping, as in {{('a', 'b'): 'in'}}, not {locks!r}")
    named = defaultdict(set)
    for place, element in enumerate(agent.elements):
        named[element].add(place)
        if agent.network:  # Its ends in either order, and in a multigraph, with its key or without.
            u, v, *key = element
            for name in (u, v), (v, u), (v, u, *key):
                named[name].add(place)
    codes, columns = np.zeros(len(agent.elements), np.int8), agent.columns
    for name, lock in locks.items():
        code = CODES.get(lock) if isinstance(lock, str) else None
        if code is None:
            raise InputError(f"the lock on {name!r} is {lock!r}; {EXPECTED_LOCK}")
        if len(places := named[name]) != 1:
            matched = f"{len(places)} edges; add the key of one" if places else "nothing"
            raise InputError(f"the lock on {name!r} matches {matched}")
        (place,) = places
        costs = columns["default_cost"][place], columns["upgraded_cost"][place]
        if lacks_upgrade(np.array(code), *costs):
            is_idle = STATE in columns and not columns[STATE][place].as_py()
            reason = LOCKED_UNUSABLE if is_idle and code == CODES["in"] else NEEDS_AN_UPGRADE
            raise InputError(f"the lock on {name!r} is {lock!r}; {reason}")
        if codes[place] not in (0, code):
            raise InputError(f"{name!r} has two locks that differ")
        codes[place] = code
    if ASSET in columns:
        are_rivals = are_rival_locks(first_of_assets(_batch([""], [agent])), codes)
        for rival in np.flatnonzero(are_rivals).tolist():
            raise InputError(f"the lock on {agent.elements[rival]!r} has a rival; {RIVAL_LOCKS}")
    return agent.with_column(LOCK, codes)


def _id_texts(ids: Sequence[Any], places: Sequence[Any], noun: str, column: Hashable) -> pa.Array:
    seen: dict[Hashable, Any] = {}
    for place, value in zip(places, ids, strict=True):
        if is_missing(value):
            continue
        if not isinstance(value, Hashable):
            raise InputError(f"{noun} {place!r}: {column} is {value!r}; expected a name")
        if value in seen:
            raise InputError(f"{noun}s {seen[value]!r} and {place!r} both have {column} {value!r}")
        seen[value] = place
    texts = labels(seen)
    return pa.array([texts.get(value) for value in ids], TEXT)


def name_of(key: object) -> str:
    """A key as text. A gap in a column of whole numbers has pandas turn 1 into 1.0."""
    return str(int(key) if isinstance(key, float) and key.is_integer() else key)


def labels(keys: Iterable[Any]) -> dict[Any, str]:
    """A distinct text for each distinct key: its `name_of`, with its type added where two clash.

    >>> labels([1, "1", 2.0])
    {'1': '1', 1: '1 (int)', 2.0: '2'}
    """
    texts, taken = {}, set()
    for key in sorted(keys, key=lambda key: not isinstance(key, str)):
        text = name_of(key)
        count, label = 1, text
        while label in taken:
            label = f"{text} ({type(key).__name__}{f' {count}' if count > 1 else ''})"
            count += 1
        texts[key] = label
        taken.add(label)
    return texts


def curves_of_agents(agents: Mapping[str, CheckedAgent]) -> tuple[Curves, pa.Table]:
    """The curves of some agents, and their anomalies."""
    matroids = {name: agent.matroid for name, agent in agents.items() if agent.matroid is not None}
    kind_of = {cls: kind for kind, cls in KINDS.items()}
    groups: dict[type[Matroid] | None, list[str]] = defaultdict(list)
    for name in sorted(agents):
        groups[type(matroids[name]) if name in matroids else None].append(name)
    parts, anomalies = [], [NO_ANOMALIES]
    for cls, names in groups.items():
        batch = _batch(names, [agents[name] for name in names])
        if cls is None:
            curves, of_networks = curves_of_networks(batch)
            parts.append(curves)
            anomalies.append(of_networks)
        else:
            given = {name: matroids[name] for name in names}
            matroid = DirectSum(names, list(given.values()))
            parts.append(curves_of(matroid, kind_of.get(cls, cls.__name__.lower()), batch, given))
            anomalies += upgrade_anomalies(RowsWithFiles(batch))
    return Curves.merge(parts), pa.concat_tables(anomalies)


def curves_of_networks(batch: AgentRows) -> tuple[Curves, pa.Table]:
    """The same, for the checked rows of some networks."""
    batch = batch.with_coded_ends()
    curves = curves_of(Graphic.from_batch(batch), "graphic", batch)
    return curves, pa.concat_tables([find_anomalies(batch), find_islands(batch, curves)])


def _batch(names: Sequence[str], agents: Sequence[CheckedAgent]) -> AgentRows:
    """An agent that lacks a column has no locks, or no sources."""
    rows = {}
    for name in dict.fromkeys(name for agent in agents for name in agent.columns):
        parts = [a.columns.get(name, np.zeros(len(a.elements), np.int8)) for a in agents]
        rows[name] = combine_chunks(pa.chunked_array(parts))
    offsets = offsets_of(np.array([len(agent.elements) for agent in agents]))
    return AgentRows(pa.array(names, TEXT), offsets, pa.table(rows))
