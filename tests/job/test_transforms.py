"""The transforms inside a user's own pipeline."""

from functools import partial

import apache_beam as beam
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.portability.fn_api_runner import FnApiRunner

from drivers import OF_ONE_RUN, read_run
from mmup_pipeline import AllocateUpgrades, ComputeCurves, ReadEdges, WritePlan
from oracles import Problem, check_plan, edge_table, graph_sites, link
from strategies import random_rows

ROWS = random_rows(7, agents=3, nodes=5, edges=7)


def new_pipeline():
    return beam.Pipeline(FnApiRunner(), PipelineOptions([]))


def test_a_users_step_fits_between_reading_and_solving(tmp_path):
    pq.write_table(edge_table(ROWS), tmp_path / "links.parquet")
    with new_pipeline() as pipeline:
        (
            pipeline
            | ReadEdges([tmp_path / "links.parquet"])
            | beam.Map(lambda table: table.filter(pc.field("agent") != "site1"))
            | ComputeCurves()
            | AllocateUpgrades(4, penalty="power:2")
            | WritePlan(tmp_path / "out")
        )
    sites = graph_sites([row for row in ROWS if row["agent"] != "site1"])
    check_plan(Problem(sites, 4, penalty="power:2"), read_run(tmp_path / "out"))


def test_a_users_own_tables_serve_two_plans(tmp_path):
    with new_pipeline() as pipeline:
        tables = pipeline | beam.Create([ROWS[i::4] for i in range(4)]) | beam.Map(edge_table)
        curves = tables | ComputeCurves()
        for objective in "sum", "max":
            parts = curves | f"Allocate {objective}" >> AllocateUpgrades(5, objective=objective)
            parts | f"Write {objective}" >> WritePlan(tmp_path / objective)
    for objective in "sum", "max":
        check_plan(Problem(graph_sites(ROWS), 5, objective), read_run(tmp_path / objective))


def test_a_bad_row_in_a_users_table_fails_the_pipeline_and_publishes_nothing(tmp_path):
    pipeline = new_pipeline()
    tables = (
        pipeline | beam.Create([ROWS, [link("bern", 0, "a", "b", 3, 4)]]) | beam.Map(edge_table)
    )
    tables | ComputeCurves() | AllocateUpgrades(5) | WritePlan(tmp_path)
    with pytest.raises(ValueError, match=r"bern.*upgraded_cost"):
        pipeline.run()
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(("own", "upgraded"), [(None, "y"), ({"agent": ["x"], "weight": [1]}, "x")])
def test_the_agents_file_of_the_reader_counts_unless_the_allocation_has_its_own(
    mmup, tmp_path, own, upgraded
):
    pq.write_table(
        edge_table([link("x", 0, "a", "b", 5, 1), link("y", 0, "a", "b", 5, 2)]),
        tmp_path / "links.parquet",
    )
    (tmp_path / "agents.csv").write_text("agent,weight\ny,9\n")
    read = ReadEdges(tmp_path / "links.parquet", agents=tmp_path / "agents.csv")
    with new_pipeline() as pipeline:
        (
            pipeline
            | read
            | beam.Reshuffle()
            | ComputeCurves()
            | AllocateUpgrades(1, agents=own and pa.table(own))
            | WritePlan(tmp_path / "out", source=read)
        )
    assert read_run(tmp_path / "out").plan["agent"].to_pylist() == [upgraded]
    assert mmup("verify", tmp_path / "out").returncode == (1 if own else 0)


HEADER = "agent,source,target,default_cost,upgraded_cost"
SIBLINGS = {
    "a missing price": f"{HEADER},price\nlyon,a,b,100,1,\nnice,a,b,7,6,5\n",
    "a note on a price": f"{HEADER},price\nlyon,a,b,100,1,0.00014\nnice,a,b,7,6,5\n",
    "a price that settles the decimal mark": (
        f'{HEADER},price\nlyon,a,b,100.000,1,"1.002,5"\nnice,a,b,7,6,5\n'
    ),
    "no prices": f"{HEADER}\nlyon,a,b,100,1\nnice,a,b,7,6\n",
}


@pytest.mark.parametrize("case", SIBLINGS)
def test_a_branch_does_not_change_its_sibling(tmp_path, case):
    (tmp_path / "links.csv").write_text(SIBLINGS[case])
    (tmp_path / "agents.csv").write_text("agent,max_spend\nnice,8\n")
    budgets = {"count": {"budget": 1}, "money": {"spend": 10}}

    def plan(*names):
        """The tables and the summary of each branch, or why it was refused."""
        folder = tmp_path / " and ".join(names)
        read = ReadEdges(tmp_path / "links.csv", agents=tmp_path / "agents.csv")
        with new_pipeline() as pipeline:
            rows = pipeline | read | beam.Map(lambda table: table)
            curves = rows | ComputeCurves(skip_bad_agents=True)
            for name in names:
                parts = curves | name >> AllocateUpgrades(**budgets[name], on_refusal=str)
                parts | f"Write {name}" >> WritePlan(folder / name, source=read)
        return {name: outcome_of(folder / name) for name in names}

    together = plan("count", "money")
    assert together == plan("count") | plan("money")
    assert (together["money"] is None) == (case == "no prices")
    assert [(row["agent"], row["saving"]) for row in together["count"]["plan"]] == [("lyon", 99)]


@pytest.mark.parametrize("source", ["one reader", "tables"])
def test_siblings_with_locks_keep_their_own_sites(tmp_path, source):
    rows = "lyon,a,b,100,1,\nnice,a,b,7,6,5\nnice,b,c,9,2,4\n"
    (tmp_path / "links.csv").write_text(f"{HEADER},price\n{rows}")
    locks = pa.table({"agent": ["nice"], "source": ["a"], "target": ["b"], "lock": ["in"]})
    compute = partial(ComputeCurves, skip_bad_agents=True, locks=locks)
    with new_pipeline() as pipeline:
        if source == "tables":
            tables = pipeline | beam.Create([pyarrow.csv.read_csv(tmp_path / "links.csv")])
            for_count = for_money = tables | compute()
        else:
            tables = pipeline | ReadEdges(tmp_path / "links.csv")
            for_count, for_money = (tables | name >> compute() for name in ("First", "Second"))
        for_money | "Money" >> AllocateUpgrades(spend=9) | "Spent" >> WritePlan(tmp_path / "money")
        for_count | AllocateUpgrades(2) | WritePlan(tmp_path / "count")
    count, money = read_run(tmp_path / "count"), read_run(tmp_path / "money")
    assert (count.plan["saving"].to_pylist(), len(count.rejected)) == ([1, 99], 0)
    assert money.plan["saving"].to_pylist() == [1, 7]
    assert money.rejected["agent"].to_pylist() == ["lyon"]


def outcome_of(output):
    if not output.exists():
        return None
    run = vars(read_run(output))
    summary = run.pop("summary") | dict.fromkeys(OF_ONE_RUN)
    tables = {name: [row | {"run_id": 0} for row in rows.to_pylist()] for name, rows in run.items()}
    return tables | {"summary": summary}


def test_a_side_input_brings_no_terms_of_its_own(tmp_path):
    pq.write_table(
        edge_table([link("x", 0, "a", "b", 5, 1), link("y", 0, "a", "b", 5, 2)]),
        tmp_path / "links.parquet",
    )
    (tmp_path / "agents.csv").write_text("agent,weight\ny,9\n")

    def after(other):
        return beam.Map(lambda element, _: element, beam.pvalue.AsList(other))

    with new_pipeline() as pipeline:
        weighted = ReadEdges(tmp_path / "links.parquet", agents=tmp_path / "agents.csv")
        rows = pipeline | "Other" >> weighted
        curves = pipeline | ReadEdges(tmp_path / "links.parquet") | after(rows) | ComputeCurves()
        first = curves | "Both" >> AllocateUpgrades(2) | "First" >> WritePlan(tmp_path / "first")
        curves | AllocateUpgrades(1) | "Wait" >> after(first) | WritePlan(tmp_path / "out")
    assert read_run(tmp_path / "out").plan["agent"].to_pylist() == ["x"]


def test_the_parts_of_two_plans_are_not_written_as_one(tmp_path):
    curves = new_pipeline() | beam.Create([ROWS]) | beam.Map(edge_table) | ComputeCurves()
    parts = [curves | f"Budget {k}" >> AllocateUpgrades(k) for k in (1, 2)] | beam.Flatten()
    with pytest.raises(ValueError, match="one AllocateUpgrades, not of 2"):
        parts | WritePlan(tmp_path)


def test_a_users_own_tables_keep_beams_coder():
    assert type(beam.coders.registry.get_coder(pa.Table)) is beam.coders.FastPrimitivesCoder
