"""Short commands."""

from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path

from benchmarks.measure import Row, best_process, mmup, plan, process


def run(folder: Path) -> Iterator[Row]:
    """The first run ever is one with an empty compile cache."""
    sample = Path(str(files("mmup_pipeline.sample") / "edges.parquet")).parent
    command = plan(sample / "edges.parquet", folder / "out", 100, "--agents", sample / "agents.csv")
    first = process(command, NUMBA_CACHE_DIR=str(folder / "cache"))
    yield Row("the sample, the first run ever", first.seconds, "s", at_most=30)
    yield Row("the sample, warm", best_process(command, 5).seconds, "s", at_most=4)
    yield Row("mmup plan --help", best_process(mmup("plan", "--help")).seconds, "s", at_most=0.3)
    yield Row("mmup plna", best_process(mmup("plna"), status=2).seconds, "s", at_most=0.3)
