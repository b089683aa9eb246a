"""Other inventories and other terms, against the standard ones."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import csv

from benchmarks.inputs import Inventory
from benchmarks.jobs import BUDGET, same_plan, summary
from benchmarks.measure import Row, agree, plan, side_by_side


def run(folder: Path) -> Iterator[Row]:
    """Every inventory here has 10M edges, but for the large site's 4M."""
    standard = folder / "standard"
    Inventory().write(standard)
    Inventory(sites=1_000_000, nodes=6, edges=10).write(folder / "tiny", sites_per_file=100_000)
    Inventory().write(folder / "files", sites_per_file=1)
    Inventory(1, 1_000_000, 4_000_000, prefix="large").write(folder / "large")
    csv.write_csv(Inventory().table(), folder / "standard.csv")
    calls = {
        "standard": (standard, BUDGET),
        "tiny": (folder / "tiny", BUDGET),
        "files": (folder / "files", BUDGET),
        "csv": (folder / "standard.csv", BUDGET),
        "large": (folder / "large", BUDGET),
        "both": (standard, BUDGET, folder / "large"),
        "all": (standard, 10_000_000),
        "max": (standard, BUDGET, "--objective", "max"),
        "power": (standard, BUDGET, "--penalty", "power:2"),
    }
    out = {name: folder / f"out-{name}" for name in calls}
    commands = [plan(inputs, out[name], *rest) for name, (inputs, *rest) in calls.items()]
    took = dict(zip(calls, side_by_side(*commands, repeats=2), strict=True))
    same_plan(out["standard"], out["files"])
    same_plan(out["standard"], out["csv"])
    before = {name: summary(out[name])["total_cost_before"] for name in calls}
    agree("the large site among the small", before["both"], before["standard"] + before["large"])

    base, large, both = (took[name].seconds for name in ("standard", "large", "both"))
    yield Row("the standard inventory", base, "s")
    yield Row("1M sites of 10 edges", took["tiny"].seconds / base, "x", at_most=3)
    yield Row("10,000 files of one site each", took["files"].seconds / base, "x", at_most=2)
    yield Row("one CSV file", took["csv"].seconds / base, "x", at_most=2)
    yield Row("a budget as large as the inventory", took["all"].seconds / base, "x")
    yield Row("  peak memory", took["all"].gigabytes, "GB")
    yield Row("--objective max", took["max"].seconds / base, "x")
    yield Row("--penalty power:2", took["power"].seconds / base, "x")
    yield Row("one site of 1M nodes and 4M edges", large / base, "x", at_most=1.2)
    yield Row("  peak memory", took["large"].gigabytes, "GB")
    yield Row("  among the 10,000, against the two apart", both / (base + large), "x", at_most=1)
    yield Row("  and against the larger of the two", both / max(base, large), "x")
    yield _own_thresholds(folder)


def _own_thresholds(folder: Path) -> Row:
    sites, inputs, out = 200_000, folder / "many", folder / "out-many"
    Inventory(sites=sites, nodes=6, edges=10).write(inputs, sites_per_file=100_000)
    names, thresholds = [f"site-{i}" for i in range(sites)], 500 + np.arange(sites) / 200
    agents = pa.table({"agent": names, "penalty": [f"over:{own}" for own in thresholds]})
    csv.write_csv(agents, folder / "agents.csv")
    plain, own = side_by_side(
        plan(inputs, out, BUDGET), plan(inputs, out, BUDGET, "--agents", folder / "agents.csv")
    )
    costs = pq.read_table(out / "latest/agents")["cost_after"].to_numpy()
    excess = np.maximum(costs - thresholds[np.argsort(names)], 0).sum()
    agree("the sum of what is over", summary(out)["objective_after"], excess)
    name = "200,000 sites, each with its own over:T, against none"
    return Row(name, own.seconds / plain.seconds, "x", at_most=2)
