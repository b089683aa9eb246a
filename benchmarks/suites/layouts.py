"""Other inventories and other terms, against the standard ones."""

from collections.abc import Iterator
from pathlib import Path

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
    calls = {
        "standard": (standard, BUDGET),
        "tiny": (folder / "tiny", BUDGET),
        "files": (folder / "files", BUDGET),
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
    before = {name: summary(out[name])["total_cost_before"] for name in calls}
    agree("the large site among the small", before["both"], before["standard"] + before["large"])

    base, large, both = (took[name].seconds for name in ("standard", "large", "both"))
    yield Row("the standard inventory", base, "s")
    yield Row("1M sites of 10 edges", took["tiny"].seconds / base, "x", at_most=3)
    yield Row("10,000 files of one site each", took["files"].seconds / base, "x", at_most=3)
    yield Row("a budget as large as the inventory", took["all"].seconds / base, "x")
    yield Row("  peak memory", took["all"].gigabytes, "GB")
    yield Row("--objective max", took["max"].seconds / base, "x")
    yield Row("--penalty power:2", took["power"].seconds / base, "x")
    yield Row("one site of 1M nodes and 4M edges", large, "s")
    yield Row("  peak memory", took["large"].gigabytes, "GB")
    yield Row("  among the 10,000, against the two apart", both / (base + large), "x", at_most=1)
    yield Row("  and against the larger of the two", both / max(base, large), "x")
