"""One site's optimum for every budget, against solvers for one budget."""

from collections.abc import Iterator
from pathlib import Path

import networkx as nx
import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array
from scipy.sparse.csgraph import minimum_spanning_tree

from benchmarks.inputs import Inventory, standard_site
from benchmarks.measure import Row, agree, best_call
from benchmarks.peers import lagrangian, milp
from mmup_core import Graphic, upgrade_curve
from mmup_core.reference import reference_greedy

BUDGET = 10
MILP_SECONDS = 30


def run(folder: Path) -> Iterator[Row]:
    """The standard site, and then a large one."""
    yield from _standard()
    yield from _large()


def _standard() -> Iterator[Row]:
    site = standard_site()
    arrays = source, target, default, upgraded = _arrays(site)
    ours, curve = best_call(lambda: upgrade_curve(Graphic(source, target), default, upgraded), 200)
    least = curve.costs[BUDGET]
    yield Row("250 nodes, 1,000 edges: the whole curve", ours * 1000, "ms")

    graph = nx.Graph((row["source"], row["target"], row) for row in site.to_pylist())
    seconds, plan = best_call(lambda: reference_greedy({"site": graph}, BUDGET), 1)
    agree("the greedy", least, plan.objective)
    yield Row(f"  the paper's greedy on NetworkX, k = {BUDGET}", seconds / ours, "x", at_least=5000)

    seconds, cost = best_call(lambda: lagrangian.least_cost(*arrays, BUDGET), 20)
    agree("the bisection", least, cost)
    yield Row(f"  Lagrangian bisection on SciPy, k = {BUDGET}", seconds / ours, "x")

    seconds, found = best_call(lambda: milp.least_cost(*arrays, BUDGET, MILP_SECONDS), 1)
    if not found.bound * (1 - 1e-6) <= least <= (found.best or np.inf) * (1 + 1e-6):
        raise AssertionError(f"we found {least}, and the MILP {found}")
    state = "proved optimal" if found.is_optimal else f"stopped at {MILP_SECONDS} s"
    yield Row(f"  flow MILP on HiGHS, k = {BUDGET}, {state}", seconds / ours, "x")
    if found.best is not None:
        yield Row("    its best tree above the optimum", 100 * max(found.best / least - 1, 0), "%")


def _large() -> Iterator[Row]:
    nodes = 1_000_000
    source, target, default, upgraded = _arrays(Inventory(1, nodes, 4 * nodes).table())
    ours, curve = best_call(lambda: upgrade_curve(Graphic(source, target), default, upgraded))
    graph = csr_array((default, (source, target)), (nodes, nodes))
    theirs, tree = best_call(lambda: minimum_spanning_tree(graph))
    agree("the large tree", curve.costs[0], tree.sum())
    floor = minimum_spanning_tree(csr_array((upgraded, (source, target)), graph.shape))
    agree("the large tree, upgraded", curve.costs[-1], floor.sum())
    yield Row("1M nodes, 4M edges: the whole curve", ours, "s")
    yield Row("  in SciPy MSTs of that graph", ours / theirs, "x", at_most=3)


def _arrays(site: pa.Table) -> tuple[np.ndarray, ...]:
    """The ends as numbers, and the two costs."""
    ends = pa.concat_arrays([*site["source"].chunks, *site["target"].chunks])
    source, target = ends.dictionary_encode().indices.to_numpy().reshape(2, -1)
    return source, target, site["default_cost"].to_numpy(), site["upgraded_cost"].to_numpy()
