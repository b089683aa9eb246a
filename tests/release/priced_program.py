"""A user's program with money and locks. It prints its results as JSON, and writes runs.

Run it in an empty folder, with the folder that the fixture `priced` fills.
"""

import json
import sys
from pathlib import Path

import apache_beam as beam
import pyarrow.csv

from mmup_core import Agent, Graphic, solve
from mmup_pipeline import (
    AllocateUpgrades,
    ComputeCurves,
    ReadEdges,
    Snapshot,
    UpdatePlan,
    WritePlan,
)

MONEY = {"spend": 900, "max_spend": 600, "effort": 2}


def plan_in_memory(sites):
    agents = {}
    for name in "lyon", "nice", "pau":
        rows = sites[name].to_pydict()
        columns = {key: rows[key] for key in ("default_cost", "upgraded_cost", "price", "edge_id")}
        agents[name] = Agent(Graphic(rows["source"], rows["target"]), **columns)
    locks = {"lyon": {"L2": "in"}, "nice": {"N1": "out"}, "pau": {"P1": "done"}}
    plan = solve(agents, locks=locks, **MONEY)
    tables = "plan", "agents", "curves", "basis", "frontier"
    figures = {name: getattr(plan, name) for name in ("objective", "spend", "bound", "optimal")}
    return figures | {table: plan.to_arrow(table).to_pylist() for table in tables}


def plan_in_pipelines(inputs, sites):
    files = {"agents": inputs / "agents.csv", "locks": inputs / "locks.csv"}
    read = ReadEdges(inputs / "sites", **files)
    with beam.Pipeline("FnApiRunner") as pipeline:
        (
            pipeline
            | read
            | ComputeCurves(skip_bad_agents=True)
            | AllocateUpgrades(agents=files["agents"], **MONEY)
            | WritePlan("batch", source=read)
        )
    snapshots = [Snapshot(name, 1, rows) for name, rows in sites.items()]
    update = UpdatePlan(skip_bad_agents=True, delay=0, output="stream", **files, **MONEY)
    with beam.Pipeline("FnApiRunner") as pipeline:
        pipeline | beam.Create([snapshots]) | update


if __name__ == "__main__":
    inputs = Path(sys.argv[1])
    sites = {path.stem: pyarrow.csv.read_csv(path) for path in inputs.glob("sites/*.csv")}
    print(json.dumps(plan_in_memory(sites)))
    plan_in_pipelines(inputs, sites)
