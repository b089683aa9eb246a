"""The report: its time and size for 10,000 sites, and for the extremes."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.inputs import Inventory
from benchmarks.measure import Row, mmup, plan, process

_CASES = {
    "10,000 sites, budget 100,000": (Inventory(), 100_000),
    "1 site of 1M nodes, budget 500,000": (Inventory(1, 1_000_000, 2_000_000), 500_000),
    "1M sites of 4 nodes, budget 2.5M": (Inventory(1_000_000, 4, 5), 2_500_000),
}


def run(folder: Path) -> Iterator[Row]:
    """The whole process, imports included. Only the first case has a target for its time."""
    for number, (name, (inventory, budget)) in enumerate(_CASES.items()):
        inputs, output = folder / f"in-{number}", folder / f"out-{number}"
        inventory.write(inputs, sites_per_file=max(1_000_000 // inventory.edges, 1))
        process(plan(inputs, output, budget))
        ours = process(mmup("report", output))
        yield Row(f"mmup report, {name}", ours.seconds, "s", at_most=None if number else 15)
        yield Row("  peak memory", ours.gigabytes, "GB")
        yield Row("  page", (output / "report.html").stat().st_size / 1e6, "MB", at_most=10)
