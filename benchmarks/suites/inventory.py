"""The standard inventory: 10,000 sites, 10M edges."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.inputs import Inventory
from benchmarks.measure import Row, best_process, plan


def run(folder: Path) -> Iterator[Row]:
    """The whole process, imports and writes included."""
    Inventory().write(folder / "standard")
    ours = best_process(plan(folder / "standard", folder / "out", 100_000))
    yield Row("mmup plan", ours.seconds, "s", at_most=30)
    yield Row("  peak memory", ours.gigabytes, "GB", at_most=3)
