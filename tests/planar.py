"""Planar sites of realistic shape, and their best plans as HiGHS proves them."""

from collections import defaultdict
from itertools import combinations, pairwise
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, maximum_flow
from scipy.spatial import Delaunay

from oracles import link


def planar_site(rng, agent, nodes):
    """A triangulation of random towns. Costs and prices follow length, give or take."""
    towns = rng.uniform(0, 100, (nodes, 2))
    pairs = {
        pair
        for corners in Delaunay(towns).simplices.tolist()
        for pair in combinations(sorted(corners), 2)
    }
    rows = []
    for number, (a, b) in enumerate(sorted(pairs)):
        length = float(np.hypot(*(towns[a] - towns[b])))
        default = round(5 * length * rng.uniform(1, 1.4), 1)
        upgraded = round(default * rng.uniform(0.4, 0.9), 1)
        price = round(10_000 * length * rng.uniform(0.7, 1.5))
        rows.append(link(agent, number, a, b, default, upgraded) | {"price": price})
    return rows


def bounded_problem(seed):
    """One or two sites of 25 to 45 nodes, a spend, and a bound on the count that tends to bind."""
    rng = np.random.default_rng(seed)
    names = "ab" if rng.random() < 0.25 else "a"
    rows = [row for name in names for row in planar_site(rng, name, rng.integers(25, 46))]
    count = int(rng.integers(3, 10))
    bound, share = ("max_upgrades", 1.4) if rng.random() < 0.6 else ("min_upgrades", 0.75)
    spend = round(len(names) * count * 100_000 * share * rng.uniform(0.8, 1.3))
    return rows, spend, {bound: count}


def better_objective(
    rows, spend, objective, ceiling, min_upgrades=0, max_upgrades=np.inf, limits=(), payback=np.inf
):
    """The least objective up to a ceiling, or None if HiGHS proves that no plan has one.

    The variables say which links are bought, which arcs are in a site's tree, directed away from
    node 0, and last what the objective is. Cycles are cut off as they appear. `limits` are pairs
    of some sites and the most that they may spend together. Parallel rows are one asset.
    """
    arcs = _arcs(rows)
    last = len(rows) + len(arcs)
    constraints = [({i: row["price"] for i, row in enumerate(rows)}, 0, spend)]
    costs, copies = defaultdict(dict), defaultdict(dict)
    for own, arc in enumerate(arcs, len(rows)):
        costs[arc.agent if objective == "max" else "all"][own] = arc.cost
        if arc.bought is not None:
            copies[arc.bought][own] = 1
    for agents, most in limits:
        prices = {i: row["price"] for i, row in enumerate(rows) if row["agent"] in agents}
        constraints.append((prices, 0, most))
    if payback < np.inf:
        costs["all"] |= {i: row["price"] / payback for i, row in enumerate(rows)}
    constraints += [(dict.fromkeys(own, 1), 0, 1) for own in _assets(rows).values() if own[1:]]
    constraints += [(cost | {last: -1}, -np.inf, 0) for cost in costs.values()]
    constraints += [(upgraded | {i: -1}, -1, 0) for i, upgraded in copies.items()]
    for agent in {row["agent"]: None for row in rows}:
        bought = {i: 1 for i, row in enumerate(rows) if row["agent"] == agent}
        constraints.append((bought, min_upgrades, max_upgrades))

    def into(nodes):
        numbered = enumerate(arcs, len(rows))
        return {own: 1 for own, arc in numbered if arc.head in nodes and arc.tail not in nodes}

    constraints += [(into({node}), 1, 1) for node in sorted({arc.head for arc in arcs})]
    for is_whole in False, True:
        while (found := _solved(constraints, last, ceiling, is_whole)).status == 0:
            if not (cuts := _starved_sets(arcs, found.x[len(rows) : last])):
                break
            constraints += [(into(nodes), 1, np.inf) for nodes in cuts]
    assert found.status in (0, 2), found.message
    return found.fun


class Arc(NamedTuple):
    agent: str
    tail: tuple
    head: tuple
    cost: float
    bought: int | None
    """The row that must be bought for it, if any."""


def _assets(rows):
    """The rows between each two nodes."""
    assets = defaultdict(list)
    for i, row in enumerate(rows):
        assets[(row["agent"], row["source"]), (row["agent"], row["target"])].append(i)
    return assets


def _arcs(rows):
    """Each link both ways, as it is and upgraded, less those that today's tree always beats."""
    graph = nx.Graph()
    for ends, own in _assets(rows).items():
        graph.add_edge(*ends, weight=rows[own[0]]["default_cost"], rows=own)
    tree, arcs = nx.minimum_spanning_tree(graph), []
    for a, b, own in graph.edges(data="rows"):
        dearest = max(tree.edges[e]["weight"] for e in pairwise(nx.shortest_path(tree, a, b)))
        copies = [(rows[own[0]]["default_cost"], None)] * tree.has_edge(a, b)
        copies += [(rows[i]["upgraded_cost"], i) for i in own if rows[i]["upgraded_cost"] < dearest]
        ways = [(tail, head) for tail, head in ((a, b), (b, a)) if head[1] != "0"]
        arcs += [Arc(a[0], *way, *copy) for way in ways for copy in copies]
    return arcs


def _solved(constraints, last, ceiling, is_whole):
    terms, low, high = zip(*constraints, strict=True)
    cells = [(row, *term) for row, own in enumerate(terms) for term in own.items()]
    row, column, value = zip(*cells, strict=True)
    is_last = np.arange(last + 1) == last
    return milp(
        is_last,
        constraints=LinearConstraint(csr_array((value, (row, column))), low, high),
        integrality=~is_last * is_whole,
        bounds=Bounds(0, np.where(is_last, ceiling, 1)),
        options={"mip_rel_gap": 0, "time_limit": 60},
    )


def _starved_sets(arcs, used):
    """Sets of nodes into which the arcs that are used add up to less than one."""
    graph = nx.DiGraph()
    for arc, share in zip(arcs, used, strict=True):
        tail = "root" if arc.tail[1] == "0" else arc.tail
        before = graph.get_edge_data(tail, arc.head, {"capacity": 0})["capacity"]
        graph.add_edge(tail, arc.head, capacity=before + round(10_000 * share))
    names = list(graph)
    capacity = nx.to_scipy_sparse_array(graph, weight="capacity", dtype=np.int32)
    root, found = names.index("root"), []
    for node, name in enumerate(names):
        if node != root and not any(name in own for own in found):
            flow = maximum_flow(capacity, root, node)
            if flow.flow_value < 9_900:
                room = (capacity - flow.flow > 0).T
                found.append({names[i] for i in breadth_first_order(room, node)[0]})
    return found
