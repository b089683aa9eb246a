"""`mmup watch` of a topic on a real broker: one change, a burst, and 1,000 updates. Linux only."""

import statistics
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from benchmarks.inputs import Inventory
from benchmarks.jobs import BUDGET, same_plan, summary
from benchmarks.measure import Row, best_process, plan
from benchmarks.suites.watch import disk_bytes, watching

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from brokers import as_parquet, running_broker

_POLL = 0.01


def run(folder: Path, standard: Inventory | None = None, updates: int = 1000) -> Iterator[Row]:
    """The standard inventory for speed, and a small one for the long run."""
    with running_broker() as broker:
        yield from changes(folder / "standard", broker.new_topic(), standard or Inventory())
        yield from many_changes(folder / "small", broker.new_topic(), updates)


def changes(folder: Path, topic: Any, inventory: Inventory) -> Iterator[Row]:
    """A Parquet message for each site. The time runs from sending one to the new run."""
    files = inventory.write(folder / "in", sites_per_file=100)
    for file in files:
        topic.send(_sites(pq.read_table(file), inventory.edges))
    of_files = best_process(plan(folder / "in", folder / "files", BUDGET), repeats=1).seconds
    other = replace(inventory, sites=inventory.sites // 10, seed=1).table()
    burst = _sites(other, inventory.edges)
    with watching(topic.address, folder, BUDGET, _POLL) as watcher:
        same_plan(folder / "out", folder / "files")
        times = []
        for site, rows in _sites(other[: 11 * inventory.edges], inventory.edges, 0.5):
            start = time.perf_counter()
            topic.send({site: rows})
            watcher.wait_for_run()
            times.append(time.perf_counter() - start)
        start = time.perf_counter()
        topic.send(burst)
        runs = _runs_until(watcher, folder, inventory.sites + 11 + len(burst))
        settled, peak = time.perf_counter() - start, watcher.megabytes("VmHWM") / 1000
    whole = best_process(plan(topic.address, folder / "batch", BUDGET), repeats=1).seconds
    same_plan(folder / "out", folder / "batch")
    yield Row("mmup plan of the topic", whole, "s")
    yield Row("  of the same rows in Parquet files", of_files, "s")
    yield Row("one changed site, median of 11", seconds := statistics.median(times), "s")
    yield Row("  as a share of mmup plan of the topic", seconds / whole, "", at_most=0.1)
    yield Row("  as a share of mmup plan of the files", seconds / of_files, "")
    yield Row(f"a burst of {len(burst):,} changed sites", settled, "s")
    yield Row("  runs that it gave", runs, "", at_most=10)
    yield Row("peak memory", peak, "GB")


def many_changes(folder: Path, topic: Any, updates: int) -> Iterator[Row]:
    """20 sites of 100 edges, updated two at a time, after 100 updates and after the rest."""
    rows, marks = Inventory(sites=20, nodes=30, edges=100).table(), []
    topic.send(_sites(rows, 100))
    with watching(topic.address, folder, 100, _POLL) as watcher:
        for i in range(2, 101 + updates, 2):
            topic.send(_sites(rows.slice(100 * (i % 20), 200), 100, 1 - i / 10_000))
            _runs_until(watcher, folder, 20 + i)
            if i in (100, 100 + updates):
                marks.append((watcher.megabytes("VmRSS"), disk_bytes(folder / "out")))
    best_process(plan(topic.address, folder / "batch", 100), repeats=1)
    same_plan(folder / "out", folder / "batch")
    (memory, disk), (memory_after, disk_after) = marks
    yield Row(f"memory before {updates:,} updates", memory, "MB")
    yield Row("  after them", memory_after / memory, "x", at_most=1.1)
    yield Row(f"disk before {updates:,} updates", disk / 1e6, "MB")
    yield Row("  after them", disk_after / disk, "x", at_most=1.1)


def _runs_until(watcher: Any, folder: Path, messages: int) -> int:
    """Wait for the run that has read so many messages. Returns how many runs that took."""
    runs = 0
    while not runs or sum(summary(folder / "out")["topic_offsets"]) < messages:
        watcher.wait_for_run()
        runs += 1
    return runs


def _sites(rows: pa.Table, edges: int, factor: float = 1) -> list[tuple[str, bytes]]:
    """The message of each site, with its upgraded costs multiplied by a factor."""
    costs = pc.multiply(rows["upgraded_cost"], factor)
    rows = rows.drop_columns("upgraded_cost").append_column("upgraded_cost", costs)
    starts = range(0, len(rows), edges)
    return [(rows["agent"][i].as_py(), as_parquet(rows.slice(i, edges))) for i in starts]
