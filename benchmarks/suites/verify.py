"""`mmup verify`: the sample, and how its time grows with the inventory."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.inputs import Inventory
from benchmarks.measure import Row, best_process, mmup, plan, process

_SAMPLE = Path(__file__).parents[2] / "data" / "sample"


def run(folder: Path) -> Iterator[Row]:
    """Whole processes, imports included."""
    output = folder / "out"
    process(plan(_SAMPLE / "edges.parquet", output, 500, "--agents", _SAMPLE / "agents.csv"))
    yield Row("mmup verify, the sample", best_process(mmup("verify", output), 2).seconds, "s", 10)

    seconds = {}
    for sites in 1, 100, 400:
        Inventory(sites).write(folder / f"sites-{sites}")
        process(plan(folder / f"sites-{sites}", output, 10 * sites))
        seconds[sites], gigabytes, _ = process(mmup("verify", output))
        yield Row(f"mmup verify, {sites * 1000:,} links in sites of 1,000", seconds[sites], "s")
    yield Row("  peak memory", gigabytes, "GB")
    growth = (seconds[400] - seconds[1]) / (seconds[100] - seconds[1])
    yield Row("  time beyond start-up, for 4 times the sites", growth, "x", at_most=5)
