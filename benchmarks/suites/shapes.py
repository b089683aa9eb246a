"""No shape is quadratic: the time for 8 times the edges, where a square law would give 64."""

from collections.abc import Callable, Iterator
from math import isqrt
from pathlib import Path

import numpy as np

from benchmarks.measure import Row, best_call
from mmup_core import Graphic, upgrade_curve

EDGES = 1_000_000
Ends = tuple[np.ndarray, np.ndarray]


def _grid(edges: int) -> Ends:
    nodes = np.arange(isqrt(edges // 2) ** 2).reshape(isqrt(edges // 2), -1)
    return np.append(nodes[1:], nodes[:, 1:]), np.append(nodes[:-1], nodes[:, :-1])


SHAPES: dict[str, Callable[[int], Ends]] = {
    "path": lambda m: (np.arange(m), np.arange(m) + 1),
    "star": lambda m: (np.zeros(m, int), np.arange(m) + 1),
    "grid": _grid,
    "complete graph": lambda m: np.triu_indices(isqrt(2 * m), 1),
    "islands of one link": lambda m: (2 * np.arange(m), 2 * np.arange(m) + 1),
    "parallel links": lambda m: (np.zeros(m, int), np.ones(m, int)),
}
COSTS: dict[str, Callable[[int, np.random.Generator], np.ndarray]] = {
    "random": lambda m, rng: rng.uniform(1, 1000, m),
    "equal": lambda m, rng: np.full(m, 2.0),
    "falling": lambda m, rng: np.arange(m, 0.0, -1),
    "of every size": lambda m, rng: 10 ** rng.uniform(-250, 250, m),
}


def run(folder: Path) -> Iterator[Row]:
    """Each shape with the costs that suit it least."""
    for name, shape in SHAPES.items():
        times = {costs: [_time(shape(m), costs) for m in (EDGES // 8, EDGES)] for costs in COSTS}
        yield Row(f"{name}, 1M edges, the slowest costs", max(t for _, t in times.values()), "s")
        growth = max(large / small for small, large in times.values())
        yield Row("  the steepest growth", growth, "x", at_most=24)


def _time(ends: Ends, costs: str) -> float:
    rng = np.random.default_rng(0)
    default = COSTS[costs](len(ends[0]), rng)
    upgraded = default * (0.5 if costs == "equal" else rng.random(len(default)))
    return best_call(lambda: upgrade_curve(Graphic(*ends), default, upgraded))[0]
