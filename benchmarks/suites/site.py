"""One standard site, against the paper's greedy."""

import math
from collections.abc import Iterator
from pathlib import Path

import networkx as nx

from benchmarks.inputs import standard_site
from benchmarks.measure import Row, best_call
from mmup_core import Graphic, upgrade_curve
from mmup_core.reference import reference_greedy

BUDGET = 10


def run(folder: Path) -> Iterator[Row]:
    """Ours starts from lists of node names and finds the optimum for every budget."""
    site = standard_site()
    source, target = site["source"].to_pylist(), site["target"].to_pylist()
    default, upgraded = site["default_cost"].to_numpy(), site["upgraded_cost"].to_numpy()
    ours, curve = best_call(lambda: upgrade_curve(Graphic(source, target), default, upgraded), 100)
    graph = nx.Graph((row["source"], row["target"], row) for row in site.to_pylist())
    greedy, plan = best_call(lambda: reference_greedy({"site": graph}, BUDGET), 1)
    if not math.isclose(plan.objective, curve.costs[BUDGET]):
        raise AssertionError(f"the greedy found {plan.objective}, and we {curve.costs[BUDGET]}")
    yield Row("whole curve", ours * 1000, "ms")
    yield Row(f"the paper's greedy on NetworkX, k = {BUDGET}", greedy, "s")
    yield Row("  against ours", greedy / ours, "x", at_least=5000)
