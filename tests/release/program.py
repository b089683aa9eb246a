"""A user's program that passes every released argument. It prints results, and writes runs.

Run it in an empty folder, with the folder that the fixture `inputs` fills.
"""

import sys
from pathlib import Path

import apache_beam as beam
import networkx as nx
import pyarrow as pa
import pyarrow.csv

from mmup_core import (
    Agent,
    Binary,
    Graphic,
    InputError,
    Linear,
    Oracle,
    Partition,
    Transversal,
    Uniform,
    budget_spanning_tree,
    solve,
    upgrade_curve,
)
from mmup_pipeline import (
    AllocateUpgrades,
    ComputeCurves,
    ReadEdges,
    Snapshot,
    UpdatePlan,
    WritePlan,
)

BOUNDS = {"objective": "max", "penalty": "power:2", "min_upgrades": 1, "max_upgrades": 3}


def plan_in_memory():
    matroids = [
        Graphic(source="abca", target="bcad"),
        Uniform(size=4, capacity=2),
        Partition(group="xxyy", capacity={"x": 1, "y": 1}),
        Transversal(slots=[[1], [1, 2], [2], [3]]),
        Linear(vectors=[[1, 2], [2, 4], [0, 1], [1, 1]]),
        Binary(vectors=[[1, 1], [1, 0], [0, 1], [1, 1]]),
        Oracle(size=4, is_independent=lambda elements: len(elements) < 4),
    ]
    costs = {"default_cost": [4, 6, 9, 7], "upgraded_cost": [3, None, 1, 7]}
    for matroid in matroids:
        curve = upgrade_curve(matroid=matroid, **costs)
        print(curve.costs, curve.savings, curve.upgraded, curve.replaced, curve.basis(upgrades=1))

    graph = nx.gnm_random_graph(8, 16, seed=1)
    for i, (_, _, link) in enumerate(graph.edges(data=True)):
        link.update(ms=3 + i * 7 % 5, fibre=i % 3, name=f"L{i}", toll=i % 2)
    agents = {i: Agent(matroid, **costs, edge_id="pqrs") for i, matroid in enumerate(matroids)}
    names = {"default_cost": "ms", "upgraded_cost": "fibre", "edge_id": "name"}
    plan = solve(agents=agents | {"net": graph}, budget=12, weights={"net": 2}, **BOUNDS, **names)
    for own in plan, plan.for_budget(budget=9):
        print(own, own.objective, own.costs, own.upgrades, own.basis(agent=3))
        print(own.tree(agent="net").edges(data=True))
        for table in "plan", "agents", "curves", "basis":
            print(own.to_arrow(table=table).schema, own.to_arrow(table=table).to_pylist())
    print(budget_spanning_tree(graph=graph, budget=2, cost="ms", weight="toll").edges(data=True))
    try:
        plan.for_budget(1)
    except InputError as error:
        print(isinstance(error, ValueError), error)


def show_part(part):
    print(part.agents().to_pylist(), part.basis().to_pylist())


def plan_in_a_pipeline(inputs):
    agents = inputs / "agents.csv"
    read = ReadEdges(
        inputs=[inputs / "sites"],
        columns={"default_cost": "today"},
        matroid="graphic",
        agents=agents,
        agent_from_filename=True,
        decimal="comma",
        output="batch",
    )
    with beam.Pipeline("FnApiRunner") as pipeline:
        curves = (
            pipeline
            | read
            | beam.Map(lambda table: table).with_input_types(pa.Table)
            | ComputeCurves(matroid="graphic", skip_bad_agents=True, scratch="scratch")
        )
        parts = curves | AllocateUpgrades(budget=5, agents=agents, on_refusal=print, **BOUNDS)
        parts | beam.Map(show_part)
        parts | "Own" >> beam.Map(lambda part: part) | WritePlan("batch", source=read, keep_runs=1)
        curves | "Refused" >> AllocateUpgrades(0, agents=agents, on_refusal=print, **BOUNDS)


def show_update(update):
    print(update.number, update.summary["objective_after"], update.plan().to_pylist())
    print(update.agents().to_pylist(), update.rejected().to_pylist())


def plan_in_a_stream(inputs):
    rows = pyarrow.csv.read_csv(inputs / "sites" / "oslo.csv")
    rows = rows.rename_columns({"today": "default_cost"})
    snapshots = [Snapshot(agent="oslo", version=2, rows=rows), Snapshot("rome", 1, rows[1:])]
    update = UpdatePlan(
        budget=4,
        agents=pa.table({"agent": ["rome"], "weight": [3.0]}),
        matroid="graphic",
        skip_bad_agents=True,
        delay=0,
        output="stream",
        keep_runs=1,
        on_refusal=print,
        **BOUNDS,
    )
    with beam.Pipeline("FnApiRunner") as pipeline:
        pipeline | beam.Create([snapshots]) | update | beam.Map(show_update)


if __name__ == "__main__":
    plan_in_memory()
    plan_in_a_pipeline(Path(sys.argv[1]))
    plan_in_a_stream(Path(sys.argv[1]))
