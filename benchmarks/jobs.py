"""Whole runs of `mmup plan`, and checks on what they wrote."""

import json
from pathlib import Path
from typing import Any

import pyarrow.parquet as pq

BUDGET = 100_000
PRICES = (1_000, 100_000)
SPEND = 320_000_000
"""At those prices, it buys about as many upgrades as the standard budget."""


def summary(output: Path) -> dict[str, Any]:
    """The summary of the latest run."""
    return json.loads((output / "latest/summary.json").read_text())


def gap(output: Path) -> float:
    """What the latest run may lack of the best plan, as a share of its own gain."""
    figures = summary(output)
    before, after = figures["objective_before"], figures["objective_after"]
    return float((after - figures["objective_bound"]) / (before - after))


def same_plan(first: Path, second: Path) -> None:
    """Stop the benchmark unless two output folders hold the same plan, row for row."""
    plans = [pq.read_table(out / "latest/plan").drop_columns("run_id") for out in (first, second)]
    if not plans[0].equals(plans[1]):
        raise AssertionError(f"the plans in {first} and {second} differ")
