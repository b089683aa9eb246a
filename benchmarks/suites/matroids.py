"""A whole curve for each kind of matroid, from a caller's arrays."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from benchmarks.measure import Row, best_call
from mmup_core import Binary, Linear, Oracle, Partition, Transversal, Uniform, upgrade_curve
from mmup_core.curves.table import compute_curves
from mmup_core.matroids import Matroid

MILLION = 1_000_000
AGENTS, EACH = 10_000, 30


def run(folder: Path) -> Iterator[Row]:
    """Making the matroid is timed too. Compiling its kernels is not."""
    rng = np.random.default_rng(0)
    groups = rng.integers(0, 1000, MILLION)
    slots = [rng.choice(4000, 5, replace=False).tolist() for _ in range(20_000)]
    bits = rng.integers(0, 2, (5000, 500))
    small, huge = (rng.integers(-top, top, (500, 60), endpoint=True) for top in (9, 2**63 - 1))
    cases: list[tuple[str, Callable[[], Matroid], int, int]] = [
        ("uniform: 500,000 of 1M", lambda: Uniform(MILLION, MILLION // 2), 2, 3),
        ("partition: 1M in 1,000 groups of capacity 500", lambda: Partition(groups, 500), 2, 3),
        ("transversal: 20,000 that each fit 5 of 4,000 slots", lambda: Transversal(slots), 10, 2),
        ("binary: 5,000 vectors of length 500", lambda: Binary(bits), 10, 2),
        ("linear: 500 vectors of length 60, entries -9 to 9", lambda: Linear(small), 30, 2),
        ("  entries from all of int64", lambda: Linear(huge), 30, 1),
    ]
    for name, make, limit, repeats in cases:
        yield Row(name, _seconds(make, repeats), "s", at_most=limit)
    more = [rng.choice(40_000, 5, replace=False).tolist() for _ in range(200_000)]
    small_time, large_time = (_seconds(partial(Transversal, own), 3) for own in (slots, more))
    yield Row("transversal: ten times the elements and the slots", large_time, "s")
    yield Row("  against the smaller", large_time / small_time, "x", at_most=30)
    yield from _oracle_calls(5000, 500)
    yield from _small_agents()


def _costs(size: int) -> tuple[np.ndarray, np.ndarray]:
    default, share = np.random.default_rng(1).uniform([1, 0.1], [1000, 0.9], (size, 2)).T
    return default, default * share


def _seconds(make: Callable[[], Matroid], repeats: int) -> float:
    """Also checks the curve's middle against the bound that one plain greedy gives."""
    matroid = make()
    default, upgraded = _costs(len(matroid))
    seconds, curve = best_call(lambda: upgrade_curve(make(), default, upgraded), repeats)
    middle = len(curve.savings) // 2
    fee = curve.savings[middle]
    priced = np.minimum(default, upgraded + fee)
    bound = priced[matroid.greedy(np.argsort(priced))].sum() - fee * middle
    if not math.isclose(curve.costs[middle], bound):
        raise AssertionError(f"the curve has {curve.costs[middle]}, but the bound is {bound}")
    return seconds


def _oracle_calls(size: int, rank: int) -> Iterator[Row]:
    calls = 0

    def is_independent(elements: list[int]) -> bool:
        nonlocal calls
        calls += 1
        return len(elements) <= rank

    upgrade_curve(Oracle(size, is_independent), *_costs(size))
    limit = 2 * size + rank * (math.ceil(math.log2(rank)) + 2)
    yield Row(f"oracle: m = {size:,}, r = {rank}", calls, "calls", at_most=limit)


def _small_agents() -> Iterator[Row]:
    """One batch, as the job hands it over."""
    rng, size = np.random.default_rng(2), AGENTS * EACH

    def lists(length: int, top: int, items: pa.DataType) -> pa.Array:
        flat = pa.array(rng.integers(0, top, size * length)).cast(items)
        return pa.LargeListArray.from_arrays(np.arange(size + 1) * length, flat)

    default, upgraded = _costs(size)
    rows = {
        "agent": pa.array(np.arange(size) // EACH).cast(pa.large_string()),
        "default_cost": default,
        "upgraded_cost": upgraded,
        "capacity": np.full(size, 3),
        "group": pa.array(rng.integers(0, 3, size)).cast(pa.large_string()),
        "slots": lists(2, 8, pa.large_string()),
        "vector": lists(8, 10, pa.int64()),
    }
    for kind in "uniform", "partition", "transversal", "binary", "linear":
        table = pa.table(rows | {"matroid": pa.repeat(kind, size)})
        seconds, _ = best_call(lambda table=table: compute_curves(table), 1 + (kind != "linear"))
        yield Row(f"{kind}: {AGENTS:,} agents of {EACH} elements", seconds, "s")
