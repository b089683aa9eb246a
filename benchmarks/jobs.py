"""Whole runs of `mmup plan`, and checks on what they wrote."""

import json
from pathlib import Path
from typing import Any

import pyarrow.parquet as pq

BUDGET = 100_000


def summary(output: Path) -> dict[str, Any]:
    """The summary of the latest run."""
    return json.loads((output / "latest/summary.json").read_text())


def same_plan(first: Path, second: Path) -> None:
    """Stop the benchmark unless two output folders hold the same plan, row for row."""
    plans = [pq.read_table(out / "latest/plan").drop_columns("run_id") for out in (first, second)]
    if not plans[0].equals(plans[1]):
        raise AssertionError(f"the plans in {first} and {second} differ")
