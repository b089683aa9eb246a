"""The options for operated networks, through the command, the transforms and the stream."""

import random
from pathlib import Path

import apache_beam as beam
import networkx as nx
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from drivers import read_run
from mmup_core import Agent, InputError, Uniform, solve
from mmup_pipeline import (
    AllocateUpgrades,
    ComputeCurves,
    ReadEdges,
    Snapshot,
    UpdatePlan,
    WritePlan,
)
from networks import OPTIONS, random_network

HEADER = "agent,edge_id,pipe,source,target,default_cost,upgraded_cost,price,status\n"
RING = (
    "ring,long,,plant,mill,20,6,9,Live\n"
    "ring,short,,plant,farm,5,2,4,live\n"
    "ring,tie,,mill,farm,1,,,spare\n"
)
LIVE = ["--in-service", "status=live"]


@pytest.fixture
def plan(mmup, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(rows, *options, **side_files):
        Path("links.csv").write_text(HEADER + rows)
        for name, text in side_files.items():
            Path(f"{name}.csv").write_text(text)
        side = [f"--{name}={name}.csv" for name in side_files]
        return mmup("plan", "links.csv", "--output=out", "--budget=1", *options, *side)

    return run


def totals():
    summary = read_run("out").summary
    return [summary.get(f"total_cost_{when}") for when in ("today", "before", "after")]


def test_without_the_options_a_run_is_as_released_and_says_what_it_leaves_unused(plan):
    said = plan(RING, "--strict")
    run = read_run("out")
    assert (totals(), run.summary["format_version"], run.summary["notes"]) == ([None, 6, 3], 1, [])
    assert not hasattr(run, "switching")
    assert said.stderr.count("--in-service") == 1
    assert "1 existing link unused, at a cost of 20" in said.stderr


def test_links_in_service_count_and_switching_is_told_apart(plan):
    said = plan(RING, *LIVE, "--strict")
    assert (totals(), read_run("out").summary["format_version"]) == ([25, 25, 11], 3)
    assert "--in-service does not list its value: 1 row in 1 site" in said.stderr
    assert "unused" not in said.stderr

    said = plan(RING, *LIVE, "--switchable=all")
    assert totals() == [25, 6, 3]
    assert "25; switching alone saves 19, and the upgrades save 3" in said.stdout
    steps = read_run("out").switching.select(["edge_id", "action"]).to_pydict()
    assert steps == {"edge_id": ["tie", "long"], "action": ["connect", "disconnect"]}


def test_an_unusable_link_may_have_no_costs_and_a_new_build_no_state(plan):
    rows = "a,x,,p,q,4,1,1,yes\na,y,,p,q,,,,no\na,z,,q,r,inf,2,1,\n"
    assert plan(rows, "--in-service=status").returncode == 0
    assert totals() == [4, None, 6]


@pytest.mark.parametrize("suffix", ["parquet", "xlsx", "graphml", "csv"])
@pytest.mark.parametrize(
    "words", [(True, False), (1, 0), (1.0, 0.0), (" ON", "Off"), ("Yes", "no")]
)
def test_a_state_may_be_saved_in_any_usual_way(mmup, tmp_path, monkeypatch, suffix, words):
    monkeypatch.chdir(tmp_path)
    links = {"source": list("ppq"), "target": list("qrr"), "default_cost": [20.0, 5.0, 1.0]}
    frame = pd.DataFrame(links | {"upgraded_cost": [6.0, 2.0, 1.0], "agent": "a"})
    frame["In Use"], path = [words[0], words[0], words[1]], f"links.{suffix}"
    if suffix == "graphml":
        nx.write_graphml(nx.from_pandas_edgelist(frame, edge_attr=True), path)
    else:
        getattr(frame, f"to_{suffix.replace('xlsx', 'excel')}")(path, index=False)
    said = mmup("plan", path, "--output=out", "--budget=1", "--in-service=in_use")
    assert said.returncode == 0, said.stderr
    assert totals() == [25, 25, 11]


@pytest.mark.parametrize(
    ("rows", "options", "side_files", "message"),
    [
        (RING, ["--in-service=status"], {}, "links.csv, row 2, agent 'ring', column status: exp"),
        (RING, ["--in-service=status=alive"], {}, "no link has 'alive' in the column 'status'"),
        (RING, ["--in-service=state=live"], {}, "name one of those in --in-service"),
        (RING, ["--in-service=status="], {}, "COLUMN=VALUE"),
        (RING, ["--switchable=all"], {}, "goes with in_service"),
        (RING, [*LIVE, "--matroid=uniform"], {}, "only for networks"),
        (RING, ["--matroid=uniform"], {"sources": "agent,node\nring,mill"}, "only for networks"),
        (
            RING,
            [],
            {"sources": "agent,node\nring,Plant"},
            "sources.csv, row 2, agent 'ring', column node",
        ),
        (RING, [], {"sources": "agent,node\nrung,plant"}, "expected a site of the input"),
        (RING, LIVE, {"locks": "agent,edge_id,lock\nring,tie,in"}, "out of service and not switch"),
        (
            "a,x,P,p,q,4,1,1,live\na,y,P,p,r,4,2,1,live\n",
            ["--asset=pipe"],
            {},
            "row 3, agent 'a', column target",
        ),
        (
            "a,,P,p,q,4,1,1,live\na,,P,q,p,5,2,1,live\n",
            ["--asset=pipe"],
            {},
            "row 3, agent 'a', column default_cost",
        ),
        (
            "a,x,P,p,q,4,1,1,live\na,y,P,p,q,4,2,1,off\n",
            [*LIVE, "--asset=pipe"],
            {},
            "row 3, agent 'a', column in_service",
        ),
        (
            "a,x,P,p,q,4,1,1,live\na,y,P,p,q,4,2,1,live\n",
            ["--asset=pipe"],
            {"locks": "agent,edge_id,lock\na,x,in\na,y,done"},
            "only one row of an asset",
        ),
    ],
)
def test_bad_input_is_named(plan, rows, options, side_files, message):
    said = plan(rows, *options, **side_files)
    assert (said.returncode, Path("out/latest").exists()) == (2, False)
    assert message in said.stderr


def test_rows_that_may_be_alternatives_get_a_note_that_names_the_option(plan):
    rows = "a,reline,P,p,q,9,6,1,live\na,replace,P,p,q,9,1,4,live\n"
    assert "give --asset" in plan(rows, *LIVE, "--strict").stderr
    assert totals() == [18, 18, 10]
    assert "--asset" not in plan(rows, *LIVE, "--asset=pipe").stderr
    assert totals() == [9, 9, 1]


def test_a_sources_file_may_have_no_rows(plan):
    assert plan(RING, "--verify", sources="agent,node\n").returncode == 0
    assert totals() == [None, 6, 3]


def test_only_an_island_with_no_source_is_a_warning(plan):
    rows = "a,x,,p,q,4,1,1,live\na,y,,r,s,4,2,1,live\n"
    assert plan(rows, "--strict", sources="agent,node\na,p\na,s\n").returncode == 0
    assert read_run("out").agents.select(["nodes", "components"]).to_pylist() == [
        {"nodes": 4, "components": 1}
    ]
    assert plan(rows, "--strict", "--accept=islands", sources="agent,node\na,p\n").returncode == 2
    assert (
        plan(rows, "--strict", "--accept=unsupplied", sources="agent,node\na,p\n").returncode == 0
    )
    (warning,) = read_run("out").summary["warnings"]
    assert "no source is planned as if it needed none: 1 such island in 1 site" in warning


def test_a_spur_that_is_locked_in_waits_for_its_trunk(plan):
    rows = "a,spur,,q,r,inf,1,1,\na,trunk,,grid,q,inf,9,9,\n"
    plan(
        rows, "--budget=2", sources="agent,node\na,grid\n", locks="agent,edge_id,lock\na,spur,in\n"
    )
    assert read_run("out").plan.select(["edge_id", "locked", "agent_cost_after"]).to_pydict() == {
        "edge_id": ["trunk", "spur"],
        "locked": [False, True],
        "agent_cost_after": [None, 10],
    }


@pytest.mark.parametrize("given", [{"in_service": "status"}, {"sources": {"rack": [0]}}])
def test_solve_refuses_the_options_for_other_matroids(given):
    with pytest.raises(InputError, match="only for networks"):
        solve({"rack": Agent(Uniform(2, 1), [4, 6], [3, 1])}, 1, **given)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("budget", [{"budget": 80}, {"spend": 260}])
def test_every_entry_point_makes_the_same_tables_of_rows_in_any_order(mmup, tmp_path, budget):
    rng = random.Random(1)
    sites = {f"s{i}": random_network(rng, f"s{i}", OPTIONS, i % 2, False) for i in range(40)}
    sources = {name: site.sources for name, site in sites.items() if site.sources}
    graphs = {name: site.as_graph() for name, site in sites.items()}
    expected = solve(graphs, **budget, **OPTIONS, sources=sources)

    rows = [row for site in sites.values() for row in site.rows]
    rng.shuffle(rows)
    links = pa.Table.from_pylist(rows).drop_columns("lock")
    nodes = pa.Table.from_pylist([{"agent": a, "node": n} for a in sources for n in sources[a]])
    pq.write_table(links, path := tmp_path / "links.parquet")
    pq.write_table(nodes, side := tmp_path / "sources.parquet")
    options = [f"--{n.replace('_', '-')}={v}" for n, v in (budget | OPTIONS).items()]
    mmup("plan", path, *options, "--sources", side, "--output", tmp_path / "command")
    with beam.Pipeline() as pipeline:
        read = pipeline | ReadEdges(path, **OPTIONS, sources=side) | "a" >> ComputeCurves()
        own = (
            pipeline | "b" >> beam.Create([links]) | "c" >> ComputeCurves(**OPTIONS, sources=nodes)
        )
        for name, curves in ("read", read), ("own", own):
            curves | name >> AllocateUpgrades(**budget) | f"w{name}" >> WritePlan(tmp_path / name)
        snapshots = [Snapshot(a, 1, links.filter(pa.compute.field("agent") == a)) for a in sites]
        update = UpdatePlan(**budget, **OPTIONS, sources=nodes, delay=0, output=tmp_path / "stream")
        pipeline | "d" >> beam.Create([snapshots]) | update

    def unordered(table):  # A graph's edges may have their ends either way round.
        ends = [
            name for name in table.schema.names if name.endswith(("source", "target", "run_id"))
        ]
        return sorted(table.drop_columns(ends).to_pylist(), key=str)

    assert len(expected.to_arrow("switching")) > 3
    for name in "command", "read", "own", "stream":
        run = read_run(tmp_path / name)
        for table in "plan", "agents", "basis", "switching":
            assert unordered(getattr(run, table)) == unordered(expected.to_arrow(table))
