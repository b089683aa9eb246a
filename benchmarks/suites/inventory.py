"""The standard inventory, 10M edges, against its peers. Times are of whole processes."""

import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pyarrow.compute as pc
import pyarrow.parquet as pq

from benchmarks.inputs import Inventory
from benchmarks.jobs import BUDGET, same_plan, summary
from benchmarks.measure import Row, agree, best_call, plan, side_by_side
from mmup_core.anomalies.sites import find_anomalies
from mmup_core.problem.agent_rows import AgentRows

_READ = "import sys, pyarrow.parquet as pq; pq.read_table(sys.argv[1])"


def run(folder: Path) -> Iterator[Row]:
    """Start-up is the time that the same command takes on one site."""
    grouped, shuffled, one_site = (folder / name for name in ("grouped", "shuffled", "one"))
    Inventory().write(grouped)
    Inventory().write(shuffled, shuffled=True)
    Inventory(sites=1).write(one_site)
    out = [folder / f"out{i}" for i in range(4)]
    ours, loop, read, mixed, alone, start = side_by_side(
        plan(grouped, out[0], BUDGET, "--workers", 2),
        [sys.executable, "-m", "benchmarks.peers.scipy_loop", grouped],
        [sys.executable, "-c", _READ, grouped],
        plan(shuffled, out[1], BUDGET, "--workers", 2),
        plan(grouped, out[2], BUDGET, "--workers", 1),
        plan(one_site, out[3], BUDGET),
        repeats=5,
    )
    before, floor = map(float, loop.output.split())
    agree("the cost before", summary(out[0])["total_cost_before"], before)
    floors = pq.read_table(out[0] / "latest/agents")["cost_floor"]
    agree("the cost with all upgraded", pc.sum(floors).as_py(), floor)
    if warnings := summary(out[0])["warnings"] + summary(out[1])["warnings"]:
        raise AssertionError(f"a false alarm: {warnings}")
    same_plan(out[0], out[1])
    same_plan(out[0], out[2])

    yield Row("mmup plan", ours.seconds, "s", at_most=30)
    yield Row("  peak memory", ours.gigabytes, "GB", at_most=2)
    yield Row("  start-up", start.seconds, "s")
    yield Row("pandas and SciPy, only each site's two trees", loop.seconds, "s")
    yield Row("  peak memory", loop.gigabytes, "GB")
    yield Row("  ours against it", ours.seconds / loop.seconds, "x", at_most=0.5)
    yield Row("pyarrow.parquet.read_table", read.seconds, "s")
    yield Row("  peak memory", read.gigabytes, "GB")
    yield Row("  ours against it", ours.seconds / read.seconds, "x")
    yield Row("rows shuffled across the files", mixed.seconds / ours.seconds, "x", at_most=2)
    checking = _seconds_to_find_doubts(grouped) / alone.seconds
    yield Row(
        "the check of each site's links, against one worker's job", checking, "x", at_most=0.1
    )


def _seconds_to_find_doubts(inventory: Path) -> float:
    seconds = 0.0
    for path in inventory.iterdir():
        rows = pq.read_table(path, read_dictionary=["agent", "source", "target"])
        batch = AgentRows.group(rows).with_coded_ends()
        seconds += best_call(partial(find_anomalies, batch))[0]
    return seconds
