"""How many of the planner's optima with money `mmup verify` confirms, at the default effort."""

import contextlib
import io
import sys
import time
from collections.abc import Iterable, Iterator
from itertools import product
from os import environ
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.jobs import summary
from benchmarks.measure import Row
from benchmarks.suites.money import SHARES
from mmup_pipeline.cli import main

_ROOT = Path(__file__).parents[2]
sys.path.append(str(_ROOT / "tests"))  # Its modules make the planar sites and the published cases.
import external  # noqa: E402
from oracles import link  # noqa: E402
from planar import planar_site  # noqa: E402

_OBJECTIVES = [], ["--penalty", "power:2"], ["--objective", "max"]

Call = list[object]


def run(folder: Path) -> Iterator[Row]:
    """Each plan and its proof run in this process. The published cases need MMUP_EXTERNAL_DATA."""
    yield from _confirmed("the sample", _sample(folder), folder)
    for sites in 8, 30, 120:
        yield from _confirmed(f"{sites} planar sites", _planar(folder, sites), folder)
    if environ.get("MMUP_EXTERNAL_DATA"):
        yield from _confirmed("published knapsacks and graphs", _published(folder), folder)


def _confirmed(name: str, calls: Iterable[Call], folder: Path) -> Iterator[Row]:
    output, verdicts, seconds = folder / "out", [], []
    for call in calls:
        _said("plan", *call, "--output", output, "--keep-runs", 1)
        if summary(output)["optimal"]:
            start = time.perf_counter()
            verdicts.append(_said("verify", output).startswith("Proved optimal"))
            seconds.append(time.perf_counter() - start)
    share = 100 * sum(verdicts) / len(verdicts)
    yield Row(f"{name}: {sum(verdicts)} of {len(verdicts)} confirmed", share, "%", at_least=90)
    yield Row("  the median proof", float(np.median(seconds)), "s")
    yield Row("  the slowest", max(seconds), "s")


def _said(*words: object) -> str:
    said, notes = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(said), contextlib.redirect_stderr(notes):
        status = main(list(map(str, words)))
    if status:
        raise AssertionError(f"mmup {words} failed: {said.getvalue()}{notes.getvalue()}")
    return said.getvalue()


def _sample(folder: Path) -> Iterator[Call]:
    """Four spends and three objectives: plain, and with the agents file, a cap and locks."""
    edges = _ROOT / "data" / "sample" / "edges.parquet"
    rows = pq.read_table(edges, columns=["agent", "edge_id", "price"]).drop_null()
    whole, locks = sum(rows["price"].to_pylist()), _locks(folder, rows.sort_by("price")[:4000])
    for share, objective in product(SHARES, _OBJECTIVES):
        spend = round(share * whole)
        yield (call := [edges, "--spend", spend, *objective])
        limits = ["--max-spend", spend // 10, "--agents", edges.with_name("agents.csv")]
        yield [*call, *limits, "--locks", locks]


def _planar(folder: Path, sites: int) -> Iterator[Call]:
    """Sites of 30 to 150 nodes, with about six upgrades' worth of money for each."""
    rng = np.random.default_rng(sites)
    rows = [row for i in range(sites) for row in planar_site(rng, f"s{i}", rng.integers(30, 151))]
    edges, locks = _written(folder, rows), _locks(folder, pa.Table.from_pylist(rows))
    limits = [
        [],
        ["--min-upgrades", 4],
        ["--max-upgrades", 6],
        ["--min-upgrades", 3, "--max-upgrades", 8],
        ["--max-spend", 500_000],
        ["--locks", locks, "--max-upgrades", 8],
    ]
    for objective, limit in product(_OBJECTIVES, limits):
        yield [edges, "--spend", 400_000 * sites, *objective, *limit]


def _published(folder: Path) -> Iterator[Call]:
    for (items, capacity, _), sites in product(external.knapsacks().values(), (1, 7)):
        rows = [
            link(f"s{i % sites}", i, "hub", i, profit, 0) | {"price": weight}
            for i, (profit, weight) in enumerate(items)
        ]
        yield [_written(folder, rows), "--spend", capacity]
    for rows, front in external.pareto_graphs().values():
        spends = [spend for _, spend in front]
        for spend in np.linspace(min(spends), max(spends), 5).astype(int)[1:-1]:
            yield [_written(folder, rows), "--spend", spend]


def _written(folder: Path, rows: list[dict[str, object]]) -> Path:
    pq.write_table(pa.Table.from_pylist(rows), folder / "edges.parquet")
    return folder / "edges.parquet"


def _locks(folder: Path, links: pa.Table) -> Path:
    """A lock on every 400th of some links, of each kind in turn."""
    chosen = links.select(["agent", "edge_id"]).take(np.arange(0, len(links), 400))
    kinds = np.resize(["in", "out", "done"], len(chosen))
    pq.write_table(chosen.append_column("lock", [kinds]), folder / "locks.parquet")
    return folder / "locks.parquet"
