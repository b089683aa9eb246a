"""Runs that were damaged after they were published: no command trusts one, and none is kept."""

import json
import shutil
from importlib.metadata import version
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from drivers import TABLES
from forgery import add_a_stray_copy, as_released, files_of, flip_a_bit, lose_a_row
from inventories import put
from mmup_core import InputError
from mmup_pipeline.cli import main
from mmup_pipeline.files import storage
from mmup_pipeline.runs.reader import PublishedRun
from processes import plan

LINKS = """agent,edge_id,source,target,default_cost,upgraded_cost,price
lyon,L1,a,b,10,4,3
lyon,L2,b,c,8,7,1
nice,N1,a,b,30,22,2
nice,N2,b,c,12,9,4
sete,S1,a,b,fast,1,1
"""
PART = "part-000000.parquet"
DAMAGE = [add_a_stray_copy, lose_a_row, flip_a_bit, Path.unlink]
EACH_TABLE = [
    pytest.param(table, marks=() if table == "basis" else pytest.mark.slow)
    for table in (*TABLES, "frontier")
]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """An output folder whose latest run has rows in every table, after one with a count."""
    folder = tmp_path_factory.mktemp("damage")
    put(folder / "links.csv", LINKS)
    put(folder / "locks.csv", "agent,edge_id,lock\nlyon,L2,in\n")
    call = ["plan", folder / "links.csv", "--skip-bad-agents", "--output", folder / "out"]
    for more in ["--budget=2"], ["--spend=6", "--verify", "--locks", folder / "locks.csv"]:
        assert main(list(map(str, [*call, *more]))) == 0
    return folder / "out"


@pytest.fixture
def out(original, tmp_path):
    return shutil.copytree(original, tmp_path / "out", symlinks=True)


@pytest.fixture
def readers(mmup, out, tmp_path):
    """Run each command that reads the latest run, but for `verify`."""
    calls = [
        ["export", out, "--output", tmp_path / "made" / "orders.csv"],
        ["report", out, "--output", tmp_path / "made" / "page.html"],
        ["explain", out, "--agent", "nice", "--edge-id", "N2"],
        ["compare", out],
    ]
    return lambda: [mmup(*call) for call in calls]


def test_the_summary_lists_the_files_and_its_table_has_one_schema(out):
    schemas = []
    for run in out.glob("runs/*"):
        summary = json.loads((run / "summary.json").read_text())
        assert summary["files"] == files_of(run)
        assert summary["mmup_version"] == version("mmup")
        assert 0 < summary["duration_seconds"] < 600
        table = pq.read_table(run / "summary")
        plain = {key: v for key, v in summary.items() if not isinstance(v, list | dict)}
        assert table.to_pylist() == [dict.fromkeys(table.schema.names) | plain]
        schemas.append(table.schema)
    assert schemas[0] == schemas[1]


@pytest.mark.parametrize("is_released", [False, True])
def test_litter_is_no_damage(mmup, out, readers, is_released):
    if is_released:
        as_released(out)
    litter = ".DS_Store", "report.html", "plan/_SUCCESS", f"plan/._{PART}", "mine/notes.parquet"
    for name in litter:
        put(out / "latest" / name, "litter")
    assert [result.returncode for result in [*readers(), mmup("verify", out)]] == [0] * 5


def assert_refused(mmup, out, readers, name):
    """The proof may refute a damaged run instead. Either way, the damage is named."""
    for result in readers():
        assert (result.returncode, result.stdout) == (2, ""), result.args
        assert name in result.stderr
    assert not (out.parent / "made").exists()
    proof = mmup("verify", out)
    assert (proof.returncode, proof.stdout[:8]) in [(2, ""), (1, "Refuted:")]
    assert name in proof.stdout + proof.stderr or "is missing" in proof.stderr


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("table", [*EACH_TABLE, pytest.param("summary", marks=pytest.mark.slow)])
def test_each_command_names_the_damaged_file(mmup, out, readers, table, damage):
    damage(out / "latest" / table / PART)
    name = "part-000000 copy.parquet" if damage is add_a_stray_copy else PART
    assert_refused(mmup, out, readers, f"{table}/{name}")


@pytest.mark.parametrize("damage", [add_a_stray_copy, lose_a_row])
@pytest.mark.parametrize("table", EACH_TABLE)
def test_a_released_run_is_held_to_its_counts_and_totals(mmup, out, readers, table, damage):
    as_released(out)
    damage(out / "latest" / table / PART)
    assert_refused(mmup, out, readers, f"{table}/{PART}")


def edit(path, column, value):
    rows = pq.read_table(path)
    cells = [value, *rows[column].to_pylist()[1:]]
    place = rows.schema.get_field_index(column)
    pq.write_table(rows.set_column(place, column, [cells]), path)


@pytest.mark.parametrize(
    ("table", "column", "value", "fault"),
    [
        ("plan", "rank", 2, "plan does not have each rank once"),
        ("plan", "agent", "nice", "plan does not agree with agents for the site 'lyon'"),
        ("agents", "agent", "nice", "agents does not have each site once"),
        ("agents", "cost_after", 1.0, "agents does not add up to total_cost_after"),
        ("basis", "cost", 1.0, "basis does not agree with agents for the site 'lyon'"),
        ("curves", "agent", "metz", "curves has rows of a site that is not in agents"),
    ],
)
def test_a_changed_cell_of_a_released_run(mmup, out, table, column, value, fault):
    as_released(out)
    edit(out / "latest" / table / PART, column, value)
    result = mmup("compare", out)
    assert (result.returncode, fault in result.stderr) == (2, True), result.stderr


def test_the_proof_refutes_a_false_figure_and_refuses_other_damage(mmup, out):
    path = out / "latest" / "agents" / PART
    edit(path, "run_id", "another")  # The proof does not read this column.
    result = mmup("verify", out)
    assert (result.returncode, result.stdout, f"agents/{PART}" in result.stderr) == (2, "", True)
    edit(path, "cost_after", 1.0)
    result = mmup("verify", out)
    assert result.returncode == 1
    assert result.stdout.startswith("Refuted:\n  agent 'lyon'")
    assert "cost_after in agents is 1, but should be 11" in result.stdout


def test_a_flipped_bit_in_the_summary_is_caught_outside_its_lists_of_inputs(out):
    path = out / "latest" / "summary.json"
    text = path.read_text()
    files = text.index('"files"') + len('"files"')
    places = [*range(0, text.index('"inputs"'), 3), *range(files, len(text), 11)]
    for place in places:
        flip_a_bit(path, place)
        with pytest.raises(InputError, match=r"summary\.json|format_version"):
            PublishedRun.open(out)
        flip_a_bit(path, place)
    assert PublishedRun.open(out).damage is None


@pytest.mark.parametrize("is_released", [False, True])
@pytest.mark.parametrize("damage", [add_a_stray_copy, lose_a_row, Path.unlink])
def test_a_damaged_run_does_not_count_among_those_kept(mmup, out, damage, is_released):
    if is_released:
        as_released(out)
    good, damaged = sorted(out.glob("runs/*"))
    damage(damaged / "plan" / PART)
    assert mmup(*plan(out, "--keep-runs=2")).returncode == 0
    assert good.exists()
    assert mmup(*plan(out, "--keep-runs=2")).returncode == 0
    assert (good.exists(), damaged.exists(), len(list(out.glob("runs/*")))) == (False, False, 2)


def test_pruning_reads_the_tables_only_of_a_run_that_was_modified(mmup, out, monkeypatch):
    opened, open_file = [], storage.open_file
    monkeypatch.setattr(storage, "open_file", lambda p, *a: opened.append(p) or open_file(p, *a))
    good, damaged = sorted(out.glob("runs/*"))
    flip_a_bit(damaged / "basis" / PART)
    assert mmup(*plan(out, "--keep-runs=2")).returncode == 0
    assert good.exists()
    read = {Path(path).parents[1] for path in opened if "/basis/" in path}
    assert read == {damaged}
