"""The two other ways in which rows reach their range: a cluster's shuffle, and a second reading."""

import os
from pathlib import Path

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.portability.fn_api_runner import FnApiRunner

from benchmarks.inputs import Inventory
from drivers import TABLES, plan_tables, read_run
from mmup_core.columnar import threads
from mmup_core.curves.table import compute_curves
from mmup_core.problem.statement import Problem
from mmup_pipeline import AllocateUpgrades, ComputeCurves, ReadEdges, WritePlan, grouping
from mmup_pipeline.files import spill
from mmup_pipeline.reading import edges, limits, row_groups

LINKS = Inventory(sites=240, nodes=12, edges=30, prices=(10, 99)).table()
SORTED = LINKS.sort_by("agent")
ON_A_CLUSTER = "--runner", "attempts.ClusterStandIn"


@pytest.fixture(autouse=True)
def spilled(monkeypatch):
    """Shrinks the sizes of the sort, and lists how many rows each scratch file gets."""
    for name, size in {"CHUNK_ROWS": 16, "RANGE_ROWS": (300, 300), "SPILL_ROWS": 200}.items():
        monkeypatch.setattr(grouping, name, size)
    monkeypatch.setattr(edges, "BATCH_ROWS", 500)
    monkeypatch.setattr(row_groups, "FEWEST_ROWS", 100)
    counts, write = [], spill.ChunkedFile.write

    def counting(folder, table, *how):
        counts.extend([len(table)] * bool(folder))
        return write(folder, table, *how)

    monkeypatch.setattr(spill.ChunkedFile, "write", counting)
    return counts


def save(folder, rows, to_a_file=1000, to_a_group=250):
    (folder / "in").mkdir()
    for start in range(0, len(rows), to_a_file):
        path = folder / f"in/{start:05}.parquet"
        pq.write_table(rows[start : start + to_a_file], path, row_group_size=to_a_group)
    return folder / "in"


def assert_plans(output, rows, problem):
    rows = rows if problem.spend else rows.drop_columns("price")
    expected, run = plan_tables([compute_curves(rows)], problem), read_run(output)
    for name in "plan", "agents", "curves", "basis":
        table = getattr(expected, name)
        assert getattr(run, name).select(table.schema.names).equals(table), name


def by_site(order):
    return LINKS.take(np.arange(len(LINKS)).reshape(240, 30)[order].ravel())


RANDOM = np.random.default_rng(0)
LAYOUTS = {
    "sorted, with sites that span row groups": (SORTED, 1000, 0.1),
    "sorted, in one file": (SORTED, 9000, 0.1),
    "sorted, in files of one row group": (SORTED, 250, 0.1),
    "backwards": (SORTED[::-1], 1000, 0.1),
    "with one site's links far apart": (pa.concat_tables([SORTED[9:], SORTED[:9]]), 1000, 0.15),
    "in order of number, not of name": (LINKS, 1000, 0.8),
    "sites in no order": (by_site(RANDOM.permutation(240)), 1000, 1),
    "rows in no order": (LINKS.take(RANDOM.permutation(len(LINKS))), 1000, 1),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_sorted_parquet_is_not_copied_and_any_order_gives_one_plan(mmup, tmp_path, spilled, layout):
    rows, to_a_file, most_copied = LAYOUTS[layout]
    done = mmup(
        "plan", save(tmp_path, rows, to_a_file), "--budget", 300, "--output", tmp_path / "o"
    )
    assert done.returncode == 0, done.stderr
    assert_plans(tmp_path / "o", LINKS, Problem(300))
    assert 0 < sum(spilled) <= most_copied * len(rows)


def test_a_late_link_a_bad_row_and_a_lock_reach_sites_that_stay_in_place(mmup, tmp_path, spilled):
    inputs, site = save(tmp_path, SORTED), SORTED[3010:3011].to_pylist()[0]
    late = [site | {"target": "new"}, SORTED[5010:5011].to_pylist()[0] | {"default_cost": -1.0}]
    pq.write_table(pa.Table.from_pylist(late), inputs / "late.parquet")
    (tmp_path / "locks.csv").write_text(
        "agent,source,target,lock\n{agent},{source},new,in\n".format(**site)
    )
    options = "--spend", 4000, "--locks", tmp_path / "locks.csv", "--skip-bad-agents"
    assert mmup("plan", inputs, *options, "--output", tmp_path / "o").returncode == 0
    assert sum(spilled) < len(SORTED) / 10
    run = read_run(tmp_path / "o")
    assert run.rejected["agent"].to_pylist() == [late[1]["agent"]]
    assert run.plan.filter(pc.field("locked"))["target"].to_pylist() == ["new"]
    assert mmup("verify", tmp_path / "o").stdout.startswith("Proved optimal")


def test_a_file_that_changes_between_two_readings_is_named(mmup, tmp_path, monkeypatch):
    inputs, cut_ranges = save(tmp_path, SORTED), grouping.cut_ranges

    def cut_and_change(*given):
        pq.write_table(SORTED[:1000], inputs / "02000.parquet", row_group_size=250)
        os.utime(inputs / "02000.parquet", (0, 0))
        return cut_ranges(*given)

    monkeypatch.setattr(grouping, "cut_ranges", cut_and_change)
    done = mmup("plan", inputs, "--budget", 300, "--output", tmp_path / "o")
    assert done.returncode == 2
    assert "02000.parquet: it changed, came or went during the run" in done.stderr
    assert not list((tmp_path / "o").rglob("*.parquet"))


def test_rows_that_a_users_step_has_changed_are_not_read_again(tmp_path):
    def doubled(rows):
        place = rows.schema.get_field_index("default_cost")
        return rows.set_column(place, "default_cost", pc.multiply(rows[place], 2))

    with beam.Pipeline(FnApiRunner(), PipelineOptions([])) as pipeline:
        rows = pipeline | ReadEdges(save(tmp_path, SORTED)) | beam.Map(doubled)
        rows | ComputeCurves() | AllocateUpgrades(300) | WritePlan(tmp_path / "o")
    assert_plans(tmp_path / "o", doubled(LINKS), Problem(300))


@pytest.mark.parametrize(
    ("layout", "sample", "setting"),
    [("rows in no order", 40, {"budget": 300}), ("backwards", 1000, {"spend": 4000})],
)
def test_a_cluster_plans_and_proves_with_no_shared_scratch(
    mmup, tmp_path, monkeypatch, layout, sample, setting
):
    monkeypatch.setattr(grouping, "SAMPLE_NAMES", sample)
    folders, store = set(), spill.store
    monkeypatch.setattr(
        spill, "store", lambda folder, write: folders.add(folder) or store(folder, write)
    )
    ((option, value),) = setting.items()
    inputs, output = save(tmp_path, LAYOUTS[layout][0]), tmp_path / "o"
    options = f"--{option}", value, "--min-upgrades", 1, "--output", output, *ON_A_CLUSTER
    done = mmup("plan", inputs, *options)
    assert (done.returncode, folders) == (0, {None}), done.stderr
    assert len(list((output / "latest/agents").iterdir())) > 10
    assert_plans(output, LINKS, Problem(**setting, min_upgrades=1))
    assert mmup("verify", output, *ON_A_CLUSTER).stdout.startswith("Proved optimal")
    assert not any(Path(folder).is_relative_to(tmp_path) for folder in folders if folder)


def test_a_cluster_gives_the_same_tables_with_locks_and_a_skipped_site(mmup, tmp_path):
    inputs, first = save(tmp_path, LINKS[:900]), LINKS[:1].to_pylist()[0]
    (inputs / "bad.csv").write_text(
        "agent,source,target,default_cost,upgraded_cost\nsite-7,a,b,1,2\n"
    )
    (tmp_path / "locks.csv").write_text(
        "agent,source,target,lock\n{agent},{source},{target},in\n".format(**first)
    )
    options = inputs, "--budget", 40, "--locks", tmp_path / "locks.csv", "--skip-bad-agents"
    assert mmup("plan", *options, "--output", tmp_path / "one").returncode == 0
    assert (
        mmup("plan", *options, "--output", tmp_path / "many", "--verify", *ON_A_CLUSTER).returncode
        == 0
    )
    one, many = read_run(tmp_path / "one"), read_run(tmp_path / "many")
    assert len(many.rejected) == 1
    for name in TABLES:
        columns = [column for column in getattr(one, name).schema.names if column != "run_id"]
        assert getattr(one, name).select(columns).equals(getattr(many, name).select(columns)), name


@pytest.mark.parametrize(("rows", "message"), [(0, "has no rows"), (900, "than the limit, 20")])
def test_a_cluster_refuses_an_empty_input_and_too_large_a_site(
    mmup, tmp_path, monkeypatch, rows, message
):
    monkeypatch.setattr(limits, "AGENT_EDGES", 20)
    monkeypatch.setattr(grouping, "CHUNK_ROWS", 2)
    pq.write_table(LINKS[:rows], tmp_path / "links.parquet")
    options = "--budget", 1, "--output", tmp_path / "o", *ON_A_CLUSTER
    done = mmup("plan", tmp_path / "links.parquet", *options)
    assert done.returncode == 2
    assert message in done.stderr


@pytest.mark.parametrize("budget", [{"budget": 300}, {"spend": 9000}])
def test_a_huge_site_gets_the_same_run_from_its_two_threads(mmup, tmp_path, monkeypatch, budget):
    ((option, amount),) = budget.items()
    with monkeypatch.context() as patch:
        patch.setattr(threads, "HUGE_BATCH_ROWS", 1)
        said = mmup(
            "plan", save(tmp_path, SORTED), f"--{option}", amount, "--output", tmp_path / "o"
        )
    assert said.returncode == 0, said.stderr
    assert_plans(tmp_path / "o", SORTED, Problem(**budget))
