"""A budget in money: the sample, a MILP, a large site under bounds, and the standard inventory."""

import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from benchmarks.inputs import Inventory
from benchmarks.jobs import BUDGET, PRICES, SPEND, gap, summary
from benchmarks.measure import Row, agree, best_call, best_process, mmup, plan, side_by_side
from benchmarks.peers import milp
from mmup_core import Agent, Graphic, solve

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from planar import planar_site

SHARES = (0.001, 0.01, 0.1, 0.5)
MILP_SECONDS = 60


def run(folder: Path) -> Iterator[Row]:
    """Times are of whole processes, but for those beside HiGHS."""
    yield from _sample(folder / "sample")
    yield from _beside_highs()
    yield from _bounded_site(folder / "planar")
    yield from _standard(folder)


def _spending(inputs: Path, output: Path, spend: float, *options: object) -> list[object]:
    return mmup("plan", inputs, "--spend", spend, "--output", output, "--keep-runs", 1, *options)


def _sample(output: Path) -> Iterator[Row]:
    sample = Path(__file__).parents[2] / "data" / "sample"
    edges = pd.read_parquet(sample / "edges.parquet")
    variants = {
        "power:2": ["--penalty", "power:2"],
        "max": ["--objective", "max"],
        "its agents file": ["--agents", sample / "agents.csv"],
    }
    for share in SHARES:
        spend = round(share * edges["price"].sum())
        command = _spending(sample / "edges.parquet", output, spend)
        seconds, figures = best_process(command, 2).seconds, summary(output)
        yield Row(
            f"the sample, for {share:.1%} of the price of everything", seconds, "s", at_most=10
        )
        yield Row("  proved optimal", figures["optimal"], "", at_least=1)
        for name, options in variants.items():
            seconds = best_process([*command, *options], 1).seconds
            yield Row(f"  gap with {name}, in {seconds:.1f} s", 100 * gap(output), "%", at_most=0.1)


def _beside_highs() -> Iterator[Row]:
    for nodes, spend in (50, 100_000), (250, 100_000), (250, 1_000_000):
        site = Inventory(1, nodes, 4 * nodes, prices=PRICES).table()
        names = pc.unique(site["source"])
        source, target = (pc.index_in(site[end], names).to_numpy() for end in ("source", "target"))
        default, upgraded, price = (column.to_numpy() for column in site.columns[3:])
        agents = {"site": Agent(Graphic(source, target), default, upgraded, price=price)}
        ours, found = best_call(partial(solve, agents, spend=spend))
        peer = partial(
            milp.least_cost, source, target, default, upgraded, spend, MILP_SECONDS, price
        )
        seconds, theirs = best_call(peer, 1)
        if not (found.optimal and found.objective <= (theirs.best or np.inf) * (1 + 1e-6)):
            raise AssertionError(f"we found {found.objective}, and the MILP {theirs}")
        name = f"HiGHS against solve, {nodes} nodes, a spend of {spend:,}"
        if theirs.is_optimal:
            agree("the MILP", round(found.objective, 3), round(theirs.best or 0, 3))
            yield Row(name, seconds / ours, "x", at_least=10)
        else:
            yield Row(f"{name}, stopped", seconds / ours, "x")


def _bounded_site(folder: Path) -> Iterator[Row]:
    """With no bound, this spend buys 4,911 upgrades."""
    folder.mkdir()
    rows, site = planar_site(np.random.default_rng(0), "site", 12_000), folder / "site.parquet"
    pq.write_table(pa.Table.from_pylist(rows), site)
    bounds = {"--min-upgrades": 5000, "--max-upgrades": 3000}
    free, *bounded = side_by_side(
        _spending(site, folder / "free", 3e7),
        *(_spending(site, folder / name, 3e7, name, count) for name, count in bounds.items()),
    )
    yield Row(f"one planar site of {len(rows):,} links", free.seconds, "s")
    for (name, count), usage in zip(bounds.items(), bounded, strict=True):
        agree(name, summary(folder / name)["upgrades"], count)
        ratio = usage.seconds / free.seconds
        yield Row(f"  with {name} {count}, against no bound", ratio, "x", at_most=3)
        yield Row("  proved optimal", summary(folder / name)["optimal"], "", at_least=1)


def _standard(folder: Path) -> Iterator[Row]:
    priced, equal, large = (folder / name for name in ("priced", "equal", "large"))
    Inventory(prices=PRICES).write(priced)
    Inventory(prices=(7, 7)).write(equal)
    out = [folder / f"out{i}" for i in range(3)]
    counted, spent, same = side_by_side(
        plan(priced, out[0], BUDGET),
        _spending(priced, out[1], SPEND),
        _spending(equal, out[2], 7 * BUDGET),
    )
    yield Row(
        f"the standard inventory: {summary(out[1])['upgrades']:,} upgrades", spent.seconds, "s"
    )
    yield Row("  against a count", spent.seconds / counted.seconds, "x", at_most=2.5)
    yield Row("  peak memory", spent.gigabytes, "GB", at_most=2)
    yield Row("  gap, in millionths of the saving", 1e6 * gap(out[1]), "", at_most=1)
    agree("equal prices", summary(out[2])["objective_bound"], summary(out[0])["objective_after"])
    yield Row("equal prices, against a count", same.seconds / counted.seconds, "x", at_most=2)

    Inventory(sites=100_000, prices=PRICES).write(large)
    tenfold = best_process(_spending(large, out[1], SPEND), 1)
    yield Row("ten times the sites", tenfold.seconds / spent.seconds, "x", at_most=12)
    yield Row("  peak memory", tenfold.gigabytes, "GB", at_most=2)
    yield Row("  gap, in millionths of the saving", 1e6 * gap(out[1]), "", at_most=1)
