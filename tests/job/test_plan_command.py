"""`mmup plan` from files to files."""

import json
import random

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

from drivers import TABLES, agent_table, plan_rows, read_run, run_command
from oracles import INF, Problem, assert_same_plan, check_plan, edge_table, graph_sites, link
from strategies import random_rows, rows_with_curve

FIGURE_1 = rows_with_curve("A", [13, 10, 9]) + rows_with_curve("B", [11, 8, 6])
BI_TYPES = {pa.string(), pa.int64(), pa.float64(), pa.bool_()}


def write(path, table):
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".parquet":
        pq.write_table(table, path, row_group_size=50)
    else:
        options = pyarrow.csv.WriteOptions(delimiter="\t" if path.suffix == ".tsv" else ",")
        pyarrow.csv.write_csv(table, path, options)
    return path


@pytest.mark.parametrize("objective", ["sum", "max"])
def test_the_published_run_is_the_enumerated_optimum(mmup, tmp_path, objective):
    rows = random_rows(5, agents=3, nodes=5, edges=7)
    rows += [link("007", 0, "01", "1", INF, 4), link("007", 1, "1", "1.0", 6, 2)]
    agents = [{"agent": "007", "weight": 3}, {"agent": "site1", "penalty": "over:5"}]
    problem = Problem(graph_sites(rows), 7, objective, "power:2", 1, 3, agents)
    result = mmup(
        *("plan", write(tmp_path / "links.csv", edge_table(rows)), "--output", tmp_path / "out"),
        *("--agents", write(tmp_path / "agents.csv", agent_table(agents))),
        *("--budget", 7, "--objective", objective, "--penalty", "power:2"),
        *("--min-upgrades", 1, "--max-upgrades", 3),
    )
    assert result.returncode == 0, result.stderr
    check_plan(problem, read_run(tmp_path / "out"))


def test_the_plan_does_not_depend_on_order_files_or_workers(mmup, tmp_path):
    rows = random_rows(6, agents=25, nodes=8, edges=20, top=4)
    for row in rows:  # Tenths round, so a sum taken in another order would show.
        row["default_cost"] += 0.1
    write(tmp_path / "one" / "all.parquet", edge_table(rows))
    shuffled = random.Random(0).sample(rows, len(rows))
    for i, name in enumerate(["a.parquet", "b.csv", "deep/c.tsv", "deep/d.parquet"]):
        write(tmp_path / "split" / name, edge_table(shuffled[i::4]))

    expected, answers = plan_rows(rows, 40, penalty="power:1.5"), set()
    for layout, workers in ("one", 1), ("split", 3):
        output = tmp_path / f"{layout}-out"
        result = mmup(
            *("plan", tmp_path / layout, "--output", output),
            *("--budget", 40, "--penalty", "power:1.5", "--workers", workers),
        )
        assert result.returncode == 0, result.stderr
        assert_same_plan(read_run(output), expected)
        answers.add(result.stdout.replace(str(output), "DIR"))
    assert len(answers) == 1


def test_a_hive_folder_names_its_agent(mmup, tmp_path):
    for agent, site in graph_sites(FIGURE_1).items():
        table = edge_table(list(site.rows.values())).drop_columns("agent")
        write(tmp_path / "hive" / f"agent={agent}" / "part.parquet", table)
    result = mmup("plan", tmp_path / "hive", "--budget", 3, "--output", tmp_path / "out")
    assert result.returncode == 0, result.stderr
    assert_same_plan(read_run(tmp_path / "out"), plan_rows(FIGURE_1, 3))


def test_latest_moves_to_each_new_run_and_empty_tables_keep_their_schema(mmup, tmp_path):
    links, output = write(tmp_path / "links.parquet", edge_table(FIGURE_1)), tmp_path / "out"
    runs = []
    for budget in 3, 0:
        assert mmup("plan", links, "--budget", budget, "--output", output).returncode == 0
        runs.append(read_run(output))
    full, empty = runs
    ids = [run.summary["run_id"] for run in runs]
    assert sorted(path.name for path in (output / "runs").iterdir()) == ids
    assert ids[1] in json.loads((output / "latest.json").read_text()).values()
    assert (full.plan.num_rows, empty.plan.num_rows, full.summary["format_version"]) == (3, 0, 1)
    assert set(full.plan["run_id"].to_pylist() + full.agents["run_id"].to_pylist()) == {ids[0]}
    for name in TABLES:
        schema = getattr(empty, name).schema
        assert schema == getattr(full, name).schema
        assert set(schema.types) <= BI_TYPES
        assert ("run_id" in schema.names) == (name in ("plan", "agents"))


def test_figure_1_from_a_fresh_process_with_other_column_names(tmp_path):
    table = edge_table(FIGURE_1).rename_columns({"agent": "site", "default_cost": "today"})
    write(tmp_path / "links.csv", table.drop_columns("edge_id"))
    result = run_command(
        *("plan", "links.csv", "--budget", 3, "--penalty", "exp:2", "--output", "out"),
        *("--column", "agent=site", "--column", "default_cost=today"),
        cwd=tmp_path,
    )
    assert result.returncode == 0, result.stderr
    summary = read_run(tmp_path / "out").summary
    assert summary["objective_after"] == 768
    assert "768" in result.stdout
    assert summary["run_id"] not in result.stdout


def test_a_fall_is_never_rounded_to_everything(mmup, tmp_path):
    links = tmp_path / "links.csv"
    links.write_text("agent,source,target,default_cost,upgraded_cost\nbern,a,b,50,10\n")
    answer = mmup("plan", links, "--budget=1", "--penalty=exp:2", "--output", tmp_path / "out")
    assert "50 -> 10  (-80.00%)" in answer.stdout
    assert "-> 1,024  (down over 99.99%)" in answer.stdout


def test_an_infinite_objective_is_told_from_a_huge_one(mmup, tmp_path):
    links = tmp_path / "links.csv"
    links.write_text("agent,source,target,default_cost,upgraded_cost\nbern,a,b,inf,2000\n")
    answer = mmup("plan", links, "--budget=1", "--penalty=exp:2", "--output", tmp_path / "out")
    assert "Objective    infinite -> too large to show" in answer.stdout
