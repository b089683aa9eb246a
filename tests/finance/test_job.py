"""A payback, a target and regions, through the command, the transforms and the stream."""

from pathlib import Path

import apache_beam as beam
import pyarrow as pa
import pyarrow.csv
import pytest

from drivers import read_run
from mmup_pipeline import (
    AllocateUpgrades,
    ComputeCurves,
    ReadEdges,
    Snapshot,
    UpdatePlan,
    WritePlan,
)

LINKS = """agent,edge_id,source,target,default_cost,upgraded_cost,price,region
ely,e1,a,b,30,10,40,east
ely,e2,b,c,20,5,30,
hay,h1,a,b,25,20,100,west
hay,h2,b,c,15,14,50,west
rye,r1,a,b,10,8,10,
"""
CAPPED = "region,max_upgrades\neast,1\n"


@pytest.fixture
def plan(mmup, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(options, links=LINKS, **side_files):
        for name, text in (side_files | {"links": links}).items():
            Path(f"{name}.csv").write_text(text)
        side = [f"--{name}={name}.csv" for name in side_files]
        return mmup("plan", "links.csv", "--output=out", *options.split(), *side)

    return run


def upgraded(folder="out"):
    return read_run(folder).plan["edge_id"].to_pylist()


def test_a_column_region_is_ignored_without_regions(plan):
    plan("--budget 2", LINKS.replace("30,\n", "30,west\n"), agents="agent,weight,region\nely,1,x\n")
    run = read_run("out")
    assert (upgraded(), run.summary["format_version"]) == (["e1", "e2"], 1)
    assert "region" not in run.agents.schema.names + run.plan.schema.names


def test_regions_are_shown_against_their_limits(plan):
    said = plan("--budget 3", regions="region,min_upgrades,max_upgrades\neast,,1\nwest,2,\n")
    run = read_run("out")
    assert run.plan.select(["edge_id", "region", "required"]).to_pydict() == {
        "edge_id": ["h1", "h2", "e1"],
        "region": ["west", "west", "east"],
        "required": [True, True, False],
    }
    assert run.agents["region"].to_pylist() == ["east", "west", None]
    assert run.regions["cost_after"].to_pylist() == [30, 34]
    assert "west: 2 upgrades (at least 2), cost 40 -> 34" in said.stdout


def test_the_agents_file_says_the_region_before_the_links(plan):
    plan("--budget 2", regions=CAPPED, agents="agent,region\nely,north\nrye,east\n")
    assert upgraded() == ["e1", "e2"]


@pytest.mark.parametrize(
    ("options", "answer", "figures"),
    [
        (
            "--budget least --target 35%",
            "A cut of 35% needs 2 upgrades, to reach an objective of 65",
            {"budget": 2, "target": 65},
        ),
        ("--budget least --target 100", "An objective of 100 needs 0 upgrades", {"budget": 0}),
        (
            "--spend least --target 15%",
            "A cut of 15% needs 30, to reach an objective of 85",
            {"spend_limit": 30, "spend_bound": 30, "optimal": True},
        ),
        (
            "--payback 6",
            "With a payback of 6, the plan spends 80 on 3 upgrades",
            {"spend_limit": None, "objective_bound": None, "net_bound": 63 + 80 / 6},
        ),
    ],
)
def test_the_terminal_leads_with_the_answer(plan, options, answer, figures):
    assert plan(options).stdout.startswith(answer)
    summary = read_run("out").summary
    assert {name: summary[name] for name in figures} == pytest.approx(figures)
    assert summary["format_version"] == 3


@pytest.mark.parametrize(
    ("options", "regions", "message"),
    [
        ("--budget least --target 50%", None, "bounds allow is 57, a cut of 43.00%"),
        ("--budget 2 --target 5%", None, "give 'least' as the budget"),
        ("--target 5%", None, "give 'least' as the budget"),
        ("--budget least", None, "needs a target"),
        ("--budget least --target 101%", None, "a percentage up to 100%"),
        ("--budget least --target 1.2.3", None, "a percentage up to 100%"),
        ("--payback 5 --penalty power:2", None, "not the penalty power:2"),
        ("--payback 5 --objective max", None, "not the objective max"),
        ("--payback 5 --budget 2", None, "a payback is about money"),
        ("--payback 0", None, "payback must be above 0"),
        ("--payback 5 --spend least --target 9", None, "exclude each other"),
        ("--budget 2 --region regions.csv", None, "Did you mean --regions?"),
        ("--budget 2", "region,max_upgrades\nEast,1", "no site is in the region 'East'"),
        ("--budget 2", "region,max_upgrade\neast,1", "there is no limit 'max_upgrade'"),
        ("--budget 2", "region,max_spend\neast,1", "with a count a region's limits are"),
        ("--spend 9", CAPPED, "with money a region's limits are"),
        ("--budget 2", "region,max_upgrades\neast,-1", "regions.csv, row 2, column max_upgrades"),
        ("--budget 2", CAPPED + "east,2", "row 3, column region: expected once"),
        ("--budget 2", "region,min_upgrades,max_upgrades\neast,2,1", "at most max_upgrades"),
        ("--budget 9", "region,min_upgrades\neast,3", "can take at most 2 upgrades"),
        ("--budget 1", "region,min_upgrades\neast,2", "2 for the regions' min_upgrades"),
        ("--budget 9 --min-upgrades 1", "region,max_upgrades\neast,0", "min_upgrades need 1"),
    ],
)
def test_what_cannot_be_answered_is_refused_with_the_numbers(plan, options, regions, message):
    said = plan(options, **({"regions": regions} if regions else {}))
    assert (said.returncode, Path("out/latest").exists()) == (2, False)
    assert message in said.stderr


@pytest.mark.parametrize(("listed", "slip"), [("east", "East"), ("east", "east."), ("1", "1.0")])
def test_a_slip_in_a_regions_name_lifts_no_limit(plan, listed, slip):
    agents, regions = f"agent,region\nely,{slip}\nrye,{listed}", f"region,max_upgrades\n{listed},0"
    said = plan("--budget 2", agents=agents, regions=regions)
    assert said.returncode == 2
    assert f"'{slip}' has no limits, but looks like '{listed}'" in said.stderr
    assert plan("--budget 2", agents=agents, regions=f"{regions}\n{slip},").returncode == 0


def test_smaller_budgets_are_not_set_beside_a_spend_that_leaves_a_reserve_idle(plan):
    assert "With less" in plan("--payback 6", regions="region,reserved_spend\neast,0").stdout
    assert "With less" not in plan("--payback 6", regions="region,reserved_spend\nwest,50").stdout


def test_links_that_name_two_regions_cost_only_the_plan_that_has_regions(plan):
    said = plan("--budget 2", LINKS.replace("30,\n", "30,west\n"), regions=CAPPED)
    assert "links.csv, row 3, agent 'ely', column region: expected the same region" in said.stderr
    regions = pa.table({"region": ["west"], "max_upgrades": [1]})
    with beam.Pipeline() as pipeline:
        curves = pipeline | ReadEdges("links.csv") | ComputeCurves(skip_bad_agents=True)
        curves | "a" >> AllocateUpgrades(2) | "b" >> WritePlan("plain")
        curves | "c" >> AllocateUpgrades(2, regions=regions) | "d" >> WritePlan("regional")
    assert (upgraded("plain"), upgraded("regional")) == (["e1", "e2"], ["h1", "r1"])


def test_the_stream_plans_as_the_batch_does(plan):
    plan("--budget least --target 25%", regions=CAPPED)
    links = pyarrow.csv.read_csv("links.csv")
    snapshots = [
        Snapshot("ely", 1, links[:2]),
        Snapshot("hay", 1, links[2:4]),
        Snapshot("rye", 1, links[4:]),
    ]
    with beam.Pipeline() as pipeline:
        update = UpdatePlan("least", target="25%", regions="regions.csv", delay=0, output="stream")
        pipeline | beam.Create(snapshots, reshuffle=False) | update
    assert upgraded("stream") == upgraded() == ["e1", "h1"]
    assert read_run("stream").regions == read_run("out").regions
