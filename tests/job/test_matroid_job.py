"""Every kind of matroid through `mmup plan`, and `solve` beside it."""

import re

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from drivers import read_run
from kinds import agents_of
from mmup_core import solve
from oracles import Problem, check_plan, element_table, sites_of
from strategies import KINDS, random_elements


def write(rows, path):
    table = element_table(rows)
    pq.write_table(table.select([name for name in table.column_names if name != "matroid"]), path)


@pytest.mark.parametrize("kind", KINDS[1:])
def test_each_kind_is_planned_optimally(mmup, tmp_path, kind):
    rows = [row for i in range(3) for row in random_elements(i, kind, 4, 7, agent=f"a{i}")]
    write(rows, tmp_path / "rows.parquet")
    options = "--budget", 6, "--penalty", "power:2", "--min-upgrades", 1, "--max-upgrades", 3
    result = mmup(
        "plan", tmp_path / "rows.parquet", "--matroid", kind, *options, "--output", tmp_path / "out"
    )
    assert result.returncode == 0, result.stderr
    problem = Problem(sites_of(rows), 6, "sum", "power:2", 1, 3)
    check_plan(problem, read_run(tmp_path / "out"))


def test_mixed_kinds_across_files_are_optimal_and_what_solve_gives(mmup, tmp_path):
    rows = [row for i, kind in enumerate(KINDS) for row in random_elements(i, kind, 3, 5)]
    for row in rows[:5]:  # As NetworkX will list them.
        u, v, _ = next(e for e in agents_of(rows)["graphic"].edges if e[2] == row["edge_id"])
        row |= {"source": u, "target": v}
    (tmp_path / "in").mkdir()
    write(rows[::2], tmp_path / "in" / "all.parquet")  # Other kinds' columns are null.
    for kind in KINDS:  # Other kinds' columns are absent.
        write([r for r in rows[1::2] if r["agent"] == kind], tmp_path / "in" / f"{kind}.parquet")
    pq.write_table(pa.table({"agent": KINDS, "matroid": KINDS}), tmp_path / "agents.parquet")
    options = "--budget", 5, "--objective", "max", "--agents", tmp_path / "agents.parquet"
    result = mmup("plan", tmp_path / "in", *options, "--output", tmp_path / "out")
    assert result.returncode == 0, result.stderr
    run = read_run(tmp_path / "out")
    check_plan(Problem(sites_of(rows), 5, "max"), run)
    assert run.agents["matroid"] == run.agents["agent"]
    plan = solve(agents_of(rows), 5, "max")
    for name in "plan", "agents", "curves", "basis":
        ours = plan.to_arrow(name)
        assert getattr(run, name).select(ours.column_names).to_pylist() == ours.to_pylist()


@pytest.fixture
def plan_csv(mmup, tmp_path):
    """Plan one agent, with these cells in the kind's own columns, after a sound agent."""

    def run(kind, header, cells, *options):
        lines = [f"agent,edge_id,default_cost,upgraded_cost,{header}", f"ash,e,5,1,{cells[0]}"]
        lines += [f"elm,e{i},5,1,{cell}" for i, cell in enumerate(cells)]
        (tmp_path / "rows.csv").write_text("\n".join(lines))
        options = *options, "--matroid", kind, "--budget", 1, "--output", tmp_path / "out"
        return mmup("plan", tmp_path / "rows.csv", *options)

    return run


@pytest.mark.parametrize(
    ("kind", "header", "cells", "rows", "reason"),
    [
        ("linear", "vector", ["1;0", "1;0;0", "0;1", "[]", "1;1"], [4, 6], "same length"),
        ("binary", "vector", ["1;0", "1"], [3, 4], "same length"),
        ("uniform", "capacity", ["2", "2", "3"], [5], "same capacity"),
        ("uniform", "capacity", ["1", "1", "-1"], [5], ">= 0"),
        ("partition", "group,capacity", ["x,1", "y,2", "x,3", "x,1"], [5], "same capacity"),
    ],
)
def test_rows_at_odds_with_their_agent_are_named(plan_csv, kind, header, cells, rows, reason):
    result = plan_csv(kind, header, cells)
    place = rf"rows\.csv, row (\d+), agent 'elm', column {header.split(',')[-1]}: .*{reason}"
    assert result.returncode == 2
    assert [int(row) for row in re.findall(place, result.stderr)] == rows
    assert "'ash'" not in result.stderr


def test_a_missing_column_is_named_with_its_file(plan_csv):
    result = plan_csv("transversal", "shifts", ["day"])
    assert result.returncode == 2
    assert re.search(r"rows\.csv.*no column slots", result.stderr)


def test_an_agent_with_ragged_vectors_can_be_skipped(plan_csv, tmp_path):
    assert plan_csv("binary", "vector", ["1;0", "1", "0;1"], "--skip-bad-agents").returncode == 0
    run = read_run(tmp_path / "out")
    assert run.agents["agent"].to_pylist() == ["ash"]
    assert run.rejected.select(["agent", "row"]).to_pylist() == [{"agent": "elm", "row": 4}]
