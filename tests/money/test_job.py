"""A budget in money through the command, the transforms and the stream."""

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.portability.fn_api_runner import FnApiRunner

from drivers import read_run
from mmup_core.output.schemas import SCHEMAS
from mmup_pipeline import (
    AllocateUpgrades,
    ComputeCurves,
    ReadEdges,
    Snapshot,
    UpdatePlan,
    WritePlan,
    grouping,
)
from oracles import assert_same_plan
from priced_forgery import KNAPSACK, SpendProblem, priced
from priced_plans import check_priced_plan, plan_priced
from proofs import priced_table
from strategies import random_rows

HEADER = "agent,source,target,default_cost,upgraded_cost,price\n"
ROWS = [priced(row, 1 + i * 7 % 5) for i, row in enumerate(random_rows(5, 3, nodes=5, edges=7))]


def new_pipeline():
    return beam.Pipeline(FnApiRunner(), PipelineOptions([]))


@pytest.fixture
def plan(mmup, tmp_path):
    def run(rows, *options):
        path = tmp_path / ("links.csv" if isinstance(rows, str) else "links.parquet")
        path.write_text(rows) if isinstance(rows, str) else pq.write_table(priced_table(rows), path)
        return mmup("plan", path, "--output", tmp_path / "out", *options)

    return run


@pytest.mark.parametrize("objective", ["sum", "max"])
def test_the_published_run_is_the_enumerated_optimum(plan, tmp_path, objective):
    (tmp_path / "agents.csv").write_text("agent,weight,max_spend\nsite0,3,4\n")
    agents = [{"agent": "site0", "weight": 3, "max_spend": 4}]
    agents += [{"agent": f"site{i}", "max_spend": 6} for i in (1, 2)]
    problem = SpendProblem(ROWS, 11, objective, penalty="power:2", min_upgrades=1, agents=agents)
    result = plan(
        ROWS,
        *("--spend", 11, "--max-spend", 6, "--min-upgrades", 1, "--penalty", "power:2"),
        *("--objective", objective, "--agents", tmp_path / "agents.csv"),
    )
    assert result.returncode == 0, result.stderr
    run = read_run(tmp_path / "out")
    found, best = check_priced_plan(problem, run)
    assert (found, run.summary["optimal"]) == (best, True)
    assert (run.summary["format_version"], run.summary["budget"]) == (2, None)
    assert run.plan.schema.names == [*SCHEMAS["plan"].names, "run_id", "price", "spend_after"]


def test_many_ranges_and_workers_give_the_plan_of_one(plan, tmp_path, monkeypatch):
    monkeypatch.setattr(grouping, "CHUNK_ROWS", 16)
    monkeypatch.setattr(grouping, "RANGE_ROWS", (32, 32))
    rows = [priced(row, 3 + i * 7 % 11) for i, row in enumerate(random_rows(6, 25, 8, 20))]
    assert plan(rows[::-1], "--spend", 199.5, "--max-upgrades", 2, "--workers", 3).returncode == 0
    assert len(list((tmp_path / "out/latest/agents").iterdir())) > 5
    assert_same_plan(read_run(tmp_path / "out"), plan_priced(rows, 199.5, max_upgrades=2))


def test_the_answer_is_in_money(plan):
    assert plan(KNAPSACK, "--spend", 9).stdout.splitlines()[4:10] == [
        "  Spend        8 of 9, 1 left over",
        "  With less    a spend of 3 can bring the total cost to 22",
        "  With less    a spend of 5.50 can bring the total cost to 19",
        "  The last     2.50 of the spend lowers the total cost by 3",
        "Top upgrades:",
        "  1. lyon: a - b [e0] saves 5 for 3",
    ]


@pytest.mark.parametrize("objective", ["sum", "max"])
def test_a_plan_that_is_not_proved_states_its_gap(plan, tmp_path, objective):
    rows = [
        row | {"agent": "lyon", "edge_id": str(i), "source": str(i)}
        for i, row in enumerate(KNAPSACK)
    ]
    result = plan(rows, "--spend", 5, "--effort", 0, "--objective", objective)
    assert "optimal" not in result.stdout.lower()
    assert "  Gap          within " in result.stdout
    summary = read_run(tmp_path / "out").summary
    assert (summary["optimal"], summary["objective_bound"] < summary["objective_after"]) == (
        False,
        True,
    )


@pytest.mark.parametrize(
    ("rows", "options", "words"),
    [
        ("a,x,y,4,1,1\na,y,z,4,1,\n", ["--spend", 5], "links.csv, row 3, agent 'a', column price"),
        ("a,x,y,4,1,-1\n", ["--spend", 5], "links.csv, row 2, agent 'a', column price"),
        ("a,x,y,4,1,soon\n", ["--spend", 5], "links.csv, row 2, agent 'a', column price"),
        ("a,x,y,1e280,1,1\n", ["--spend", 5], "links.csv, row 2, agent 'a', column default_cost"),
        ("a,x,y,inf,1,7.25\n", ["--spend", 5], "the spend is 5, but at least 7.25 is needed"),
        ("a,x,y,inf,1,3\n", ["--spend", 5, "--max-spend", 2], "need 3, but max_spend is 2"),
        ("a,x,y,4,1,1\n", ["--spend", 5, "--budget", 5], "not allowed with"),
        ("a,x,y,4,1,1\n", [], "--budget --spend --payback is required"),
        ("a,x,y,4,1,1\n", ["--spend", "2,000"], "expected a number"),
        ("a,x,y,4,1,1\n", ["--budget", 5, "--max-spend", 2], "go with --spend"),
    ],
)
def test_a_bad_call_or_price_is_refused(plan, tmp_path, rows, options, words):
    result = plan(HEADER + rows, *options)
    assert (result.returncode, words in result.stderr) == (2, True), result.stderr
    assert not (tmp_path / "out" / "latest").exists()


def test_money_needs_the_column_and_a_count_ignores_it(plan, tmp_path):
    result = plan(HEADER.replace(",price", "") + "a,x,y,4,1\n", "--spend", 5)
    assert (result.returncode, "no column price" in result.stderr) == (2, True)
    assert plan(HEADER + "a,x,y,4,1,soon\n", "--budget", 5).returncode == 0
    run = read_run(tmp_path / "out")
    assert (run.summary["format_version"], "price" in run.plan.schema.names) == (1, False)


def test_a_site_with_a_bad_price_can_be_left_out(plan, tmp_path):
    rows = HEADER + "a,x,y,4,1,\nb,x,y,4,1,2\nb,y,z,4,2,3\n"
    assert plan(rows, "--spend", 4, "--skip-bad-agents").returncode == 0
    run = read_run(tmp_path / "out")
    assert (run.rejected["column"].to_pylist(), run.summary["spend"]) == (["price"], 2)


def test_one_set_of_curves_serves_money_and_a_count(tmp_path):
    pq.write_table(priced_table(KNAPSACK), tmp_path / "links.parquet")
    agents = pa.table({"agent": ["nice"], "max_spend": [2.5]})
    with new_pipeline() as pipeline:
        curves = pipeline | ReadEdges(tmp_path / "links.parquet", agents=agents) | ComputeCurves()
        for name, budget in {"count": {"budget": 3}, "money": {"spend": 9}}.items():
            curves | name >> AllocateUpgrades(**budget) | f"To {name}" >> WritePlan(tmp_path / name)
    count, money = read_run(tmp_path / "count"), read_run(tmp_path / "money")
    assert (count.summary["objective_after"], "spend" in count.curves.schema.names) == (16, False)
    assert money.agents["spend"].to_pylist() == [3, 2.5]


def test_snapshots_are_planned_with_their_prices(tmp_path):
    snapshots = [
        Snapshot(agent, 1, priced_table([row for row in KNAPSACK if row["agent"] == agent]))
        for agent in ("lyon", "nice")
    ]
    with new_pipeline() as pipeline:
        pipeline | beam.Create([snapshots]) | UpdatePlan(spend=5, delay=0, output=tmp_path)
    assert_same_plan(read_run(tmp_path), plan_priced(KNAPSACK, 5))


@pytest.mark.parametrize("objective", ["sum", "max"])
def test_one_large_site_leaves_a_range_with_no_sites(mmup, tmp_path, objective):
    links = np.arange(24_000)
    costs = {"default_cost": 9.0 + links % 7, "upgraded_cost": 1.0 + links % 5}
    columns = {"agent": ["large"] * len(links), "source": links, "target": links + 1} | costs
    pq.write_table(pa.table(columns | {"price": 1.0 + links % 3}), tmp_path / "links.parquet")
    (locks := tmp_path / "locks.csv").write_text("agent,source,target,lock\nlarge,0,1,in\n")
    call = "plan", tmp_path / "links.parquet", "--spend", 50, "--objective", objective, "--verify"
    for options in [], ["--locks", locks]:
        result = mmup(*call, *options, "--output", tmp_path / "out")
        assert "proved optimal" in result.stdout, result.stderr
