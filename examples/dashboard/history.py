"""The runs of an output folder, and what DuckDB finds in their tables."""

import json
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa
import pyarrow.dataset as ds

MOST_RUNS = 1000
UNREADABLE = (OSError, ValueError, KeyError, TypeError, duckdb.Error)
"""What reading raises if a run is damaged, or if `--keep-runs` deletes it meanwhile."""

_DATABASE = duckdb.connect(config={"enable_external_access": False})

# The settings that change what a plan is asked. A run lacks those that are newer than it is.
_GOAL = ("payback", "target", "objective", "penalty")
_LIMITS = ("max_upgrades", "max_spend", "has_regions", "has_locks")
_NETWORK = ("in_service", "switchable", "asset", "has_sources")

# As for `mmup compare`, totals do not compare once there are other nodes or islands to connect.
_HASH_OF_SITES = """
    SELECT sum(hash(agent, matroid, coalesce(nodes, edges), components, weight, penalty,
        *COLUMNS('^(min_|max_|region)')))
    FROM agents
"""
_HASH_OF_REGIONS = "SELECT sum(hash(*COLUMNS('^(min_|max_|reserved_|region)'))) FROM regions"


@dataclass(frozen=True)
class Run:
    """A published run.

    Attributes:
        folder: Where it is.
        summary: Its `summary.json`, which every release writes, unlike the table `summary`.
        question: Its budget and settings, written like the command's options.
        sites: A hash of its sites and regions with their limits, but not of their costs.
    """

    folder: Path
    summary: dict[str, Any]
    question: str
    sites: str


def list_runs(output: Path) -> tuple[list[Run], list[str]]:
    """The newest runs, oldest first, and the names of those that cannot be read."""
    runs, unreadable = [], []
    for summary in sorted(output.glob("runs/*/summary.json"))[-MOST_RUNS:]:
        try:
            runs.append(_open_run(summary.parent))
        except UNREADABLE:
            unreadable.append(summary.parent.name)
    return sorted(runs, key=lambda run: run.summary["run_id"]), unreadable


@lru_cache(2 * MOST_RUNS)  # A published run never changes.
def _open_run(folder: Path) -> Run:
    summary = json.loads((folder / "summary.json").read_bytes())
    if summary["format_version"] > 3:
        raise ValueError("a later format may mean something else by the same keys")
    for name, rows in ("plan", summary["upgrades"]), ("agents", summary["agents"]):
        if table(folder, name).count_rows() != rows:
            raise ValueError(f"the table {name} does not have the rows that the summary counts")
    sites = query(_HASH_OF_SITES, agents=table(folder, "agents")).to_pylist()
    if summary["settings"].get("has_regions"):
        sites += query(_HASH_OF_REGIONS, regions=table(folder, "regions")).to_pylist()
    return Run(folder, summary, _question(summary), str(sites))


def _question(summary: dict[str, Any]) -> str:
    settings = summary["settings"]
    kind, key = ("spend", "spend_limit") if summary["budget"] is None else ("budget", "budget")
    asked = {kind: summary[key] if settings.get("target") is None else "least"}
    asked |= {name: settings.get(name) for name in (*_GOAL, *_LIMITS, *_NETWORK)}
    asked["min_upgrades"] = settings["min_upgrades"] or None
    asked["column"] = " ".join(map("=".join, sorted(settings["columns"].items()))) or None
    return " ".join(_option(name, value) for name, value in asked.items() if value is not None)


def _option(name: str, value: Any) -> str:
    option = "--" + name.removeprefix("has_").replace("_", "-")
    if isinstance(value, float):
        return f"{option} {value:,}".removesuffix(".0")
    return option if value is True else f"{option} {value}"


def table(folder: Path, name: str) -> ds.Dataset:
    """A run's table. Arrow opens it, since DuckDB reads `*`, `[` and `=` in a path as syntax."""
    files = sorted(map(str, (folder / name).glob("[!._]*.parquet")))
    if not files:
        raise FileNotFoundError(folder / name)
    return ds.dataset(files)


def query(sql: str, **tables: ds.Dataset) -> pa.Table:
    """Run SQL on the tables that are given by name. It can reach no file and no network."""
    with _DATABASE.cursor() as cursor:
        for name, rows in tables.items():
            cursor.register(name, rows)
        return cursor.sql(sql).to_arrow_table()
