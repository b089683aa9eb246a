"""Other people's data, found through MMUP_EXTERNAL_DATA. A test that needs it skips without it."""

import math
import os
from pathlib import Path

import networkx as nx
import pytest

from oracles import link

REFERENCE_BANDWIDTH = 100e9


def _folder(name):
    root = os.environ.get("MMUP_EXTERNAL_DATA")
    if not root:
        pytest.skip("MMUP_EXTERNAL_DATA is not set")
    return Path(root) / name


def picnic():
    """ICPC ECNA 2000, "Picnic Planning", as {case: (rows, budget, the judges' answer)}.

    At most `budget` roads may end at the park: those are new builds, and no other can be upgraded.
    """
    cases = {}
    for path in sorted(_folder("picnic").glob("*.in")):
        _, *words, budget = path.read_text().split()
        rows = []
        for a, b, miles in zip(words[::3], words[1::3], words[2::3], strict=True):
            costs = (math.inf, int(miles)) if "Park" in (a, b) else (int(miles), None)
            rows.append(link(path.stem, len(rows), a, b, *costs))
        answer = int(path.with_suffix(".out").read_text().split()[-1])
        cases[path.stem] = rows, int(budget), answer
    return cases


def zoo():
    """Internet Topology Zoo networks as rows. The topologies are real, the costs modelled.

    A link costs what OSPF would give it, at 1 Gbit/s where its speed is unknown. In turn, links
    become 10, 4 or 2 times as fast, or cannot be upgraded.
    """
    rows = []
    for path in sorted(_folder("zoo").glob("*.graphml")):
        graph = nx.read_graphml(path, force_multigraph=True)
        for i, (a, b, data) in enumerate(graph.edges(data=True)):
            cost = math.ceil(REFERENCE_BANDWIDTH / data.get("LinkSpeedRaw", 1e9))
            speedup = (10, 4, 2, None)[i % 4]
            rows.append(link(path.stem, i, a, b, cost, speedup and math.ceil(cost / speedup)))
    return rows


def knapsacks():
    """Pisinger's instances, as {name: (profits and weights, capacity, the best profit)}."""
    cases = {}
    for line in (_folder("knapsack") / "optima.txt").read_text().splitlines():
        name, best = line.split()
        _, *numbers, capacity = map(int, (_folder("knapsack") / name).read_text().split())
        cases[name] = list(zip(numbers[::2], numbers[1::2], strict=True)), capacity, int(best)
    return cases


def pareto_graphs():
    """Graphs with two weights, as {name: (rows, every nondominated tree's cost and spend)}.

    Every edge is a new build: its first weight is its cost, and its second its price.
    """
    cases = {}
    for path in sorted(_folder("pareto").glob("*.in")):
        lines = [list(map(int, line.split())) for line in path.read_text().splitlines()]
        edges = [line for line in lines if len(line) == 4]
        rows = [
            link("graph", i, a, b, math.inf, cost) | {"price": price}
            for i, (a, b, cost, price) in enumerate(edges)
        ]
        cases[path.stem] = rows, [line for line in lines if len(line) == 2]
    return cases
