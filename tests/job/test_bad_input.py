"""Bad input exits with 2, says where or by how much, and publishes nothing."""

import math
import os
import re
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from drivers import read_run
from mmup_pipeline.batch import job
from mmup_pipeline.reading import limits, transform
from oracles import edge_table, link

HEADER = "agent,edge_id,source,target,default_cost,upgraded_cost\n"
GOOD = HEADER + "oslo,e0,a,b,9,4\noslo,e1,b,c,8,5\nrome,e0,a,b,7,1\n"


@pytest.fixture
def refused(mmup, tmp_path, monkeypatch):
    """Run a plan that must be refused, in a folder with good.csv. Returns the message."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "good.csv").write_text(GOOD)

    def run(*args):
        result = mmup("plan", "--budget", 3, "--output", "out", *args)
        assert (result.returncode, result.stdout) == (2, ""), result.stderr
        assert "Traceback" not in result.stderr
        assert [path for path in (tmp_path / "out").rglob("*") if not path.is_dir()] == []
        assert list(tmp_path.glob("out/runs/*")) == []
        return result.stderr

    return run


def test_each_bad_csv_cell_is_named(refused, tmp_path):
    bad = {
        "rome,e1,b,c,-2,": "default_cost",
        "rome,e2,b,c,nan,1": "default_cost",
        "rome,e3,b,c,,1": "default_cost",
        "rome,e4,b,c,fast,1": "default_cost",
        "rome,e5,b,c,5,6": "upgraded_cost",
        "rome,e6,b,c,5,-1": "upgraded_cost",
        "rome,e7,b,c,5,n/a": "upgraded_cost",
        "rome,e8,b,c,inf,inf": "upgraded_cost",
        ",e9,b,c,5,1": "agent",
        "rome,e10,b,,5,1": "target",
    }
    (tmp_path / "links.csv").write_text(GOOD + "\n".join(bad))
    places = re.findall(r"links\.csv, row (\d+),.* column (\w+):", refused("links.csv"))
    # Rows are counted as a spreadsheet does: the header is row 1.
    assert [(int(row), column) for row, column in places] == list(enumerate(bad.values(), 5))


def test_a_bad_parquet_row_is_counted_from_the_start_of_its_file(refused, tmp_path):
    rows = [link("bern", i, i, i + 1, math.nan if i == 136 else 5, 1) for i in range(200)]
    pq.write_table(edge_table(rows), tmp_path / "links.parquet", row_group_size=50)
    message = refused("good.csv", "links.parquet")
    assert "links.parquet" in message
    assert "row 137" in message
    assert "default_cost" in message


def test_a_missing_column_is_named(refused, tmp_path):
    (tmp_path / "links.csv").write_text("agent,source,target,upgraded_cost\nbern,a,b,1\n")
    assert re.search(r"links\.csv.*default_cost", refused("links.csv"))


def test_each_unusable_file_among_good_ones_is_named(refused, tmp_path):
    files = {
        "narrow.csv": "agent,source,target,upgraded_cost\nbern,a,b,1\n",
        "ragged.csv": HEADER + "bern,e0,a,b\n",
        "text.parquet": "not Parquet",
        "empty.parquet": "",
    }
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    message = refused("good.csv", *files)
    assert [name for name in files if name not in message] == []


def test_an_edge_id_repeated_in_another_file_is_named(refused, tmp_path):
    (tmp_path / "more.csv").write_text(HEADER + "oslo,e1,c,d,3,2\n")
    message = refused("good.csv", "more.csv")
    assert all(fact in message for fact in ["edge_id", "e1", ".csv"]), message


@pytest.mark.parametrize(
    ("args", "facts"),
    [
        (["missing.csv"], ["missing.csv"]),
        (["--penalty", "piecewise:0=0,1=5,2=6"], ["convex"]),
        (["--min-upgrades", 2], ["rome", "2", "1"]),
        (["--min-upgrades", 1, "--budget", 1], ["2", "1"]),
        (["--min-upgrades", 5, "--max-upgrades", 4], ["5", "4"]),
        (["--budget", -1], ["budget"]),
        (["--agents", "nobody.csv"], ["nobody.csv"]),
        (["--column", "colour=red"], ["colour"]),
        (["--no-such-option"], ["--no-such-option"]),
    ],
)
def test_a_bad_call_is_explained(refused, args, facts):
    message = refused("good.csv", *args)
    assert all(fact in message for fact in facts), message


@pytest.mark.parametrize(
    ("column", "value"), [("weight", "-1"), ("penalty", "power:0.5"), ("min_upgrades", "1.5")]
)
def test_a_bad_cell_of_the_agents_file_is_named(refused, tmp_path, column, value):
    (tmp_path / "sites.csv").write_text(f"agent,{column}\noslo,\nrome,{value}\n")
    message = refused("good.csv", "--agents", "sites.csv")
    assert all(fact in message for fact in ["sites.csv", column, value]), message


def test_a_refused_run_leaves_the_last_good_one_in_place(mmup, tmp_path):
    links, output = tmp_path / "links.csv", tmp_path / "out"
    links.write_text(GOOD)
    assert mmup("plan", links, "--budget", 2, "--output", output).returncode == 0
    before = read_run(output), (output / "latest.json").read_text()
    links.write_text(GOOD + "rome,e1,b,c,5,6\n")
    assert mmup("plan", links, "--budget", 2, "--output", output).returncode == 2
    assert (read_run(output), (output / "latest.json").read_text()) == before
    assert len(list((output / "runs").iterdir())) == 1


def test_the_first_faults_are_spelled_out_and_the_rest_counted(refused, tmp_path):
    (tmp_path / "links.csv").write_text(HEADER + "".join(f"{i},e,a,b,x{i},\n" for i in range(25)))
    lines = refused("links.csv").splitlines()[-12:]
    assert (lines[0], lines[-1]) == ("mmup: error: 25 faults in the input:", "  and 15 more")
    place = f"{tmp_path}/links.csv, row 2, agent '0', column default_cost"
    assert lines[1] == f"  {place}: expected a number; found 'x0'"


def test_bad_agents_are_left_out_whole_and_listed(mmup, tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/a.csv").write_text(GOOD + "bern,e0,a,b,5,1\n")
    (tmp_path / "in/b.csv").write_text(HEADER + "rome,e1,b,c,x,\n,e0,a,b,1,\nbern,e0,b,c,5,1\n")
    args = "--budget", 9, "--output", tmp_path / "out", "--skip-bad-agents"
    result = mmup("plan", tmp_path / "in", *args)
    assert "2 sites, for 4 bad rows" in result.stdout, result.stderr
    run = read_run(tmp_path / "out")
    assert run.agents["agent"].to_pylist() == ["oslo"]
    assert (run.summary["skipped_agents"], run.summary["rejected_rows"]) == (2, 4)
    assert [
        (row["agent"], row["file"][-5:], row["row"], row["column"], row["value"])
        for row in run.rejected.to_pylist()
    ] == [
        (None, "b.csv", 3, "agent", ""),
        ("bern", "a.csv", 5, "edge_id", "e0"),
        ("bern", "b.csv", 4, "edge_id", "e0"),
        ("rome", "b.csv", 2, "default_cost", "x"),
    ]


@pytest.mark.parametrize("content", ["", "PAR1", HEADER + "bern,e0,a,b,5,1\nbern,e1,a"])
def test_what_cannot_be_read_is_never_skipped(refused, tmp_path, content):
    (tmp_path / "more").write_text(content)
    assert "/more" in refused("good.csv", "more", "--skip-bad-agents")


def test_a_folder_may_hold_its_agents_file_and_its_output(mmup, tmp_path):
    (tmp_path / "links.csv").write_text(HEADER.replace("agent", "Site") + 'oslo,e0,a,b,"1,200",4\n')
    (tmp_path / "sites.csv").write_text("Site,weight\noslo,2\nolso,3\n")
    args = "--agents", tmp_path / "sites.csv", "--column", "agent=Site", "--decimal", "point"
    for _ in range(2):
        result = mmup("plan", tmp_path, "--budget", 1, "--output", tmp_path, *args)
        assert result.returncode == 0, result.stderr
        assert re.search(r"warning.*'olso'", result.stderr)
    summary = read_run(tmp_path).summary
    assert (summary["objective_before"], summary["settings"]["decimal"]) == (2400, "point")


def test_an_agent_past_the_limit_on_edges_is_refused(refused, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "AGENT_EDGES", 5000)
    (tmp_path / "big.csv").write_text(HEADER + "bern,,a,b,2,1\n" * 20_000)
    assert "agent 'bern': it has more edges than the limit, 5,000" in refused("good.csv", "big.csv")


CHANGES = {
    "grown": ("in/a.csv", lambda path: path.write_text(GOOD + "bern,e0,a,b,5,1\n")),
    "same size": ("in/a.csv", lambda path: path.write_text(GOOD.replace("9", "8"))),
    "removed": ("in/a.csv", Path.unlink),
    "added": ("in/b.csv", lambda path: path.write_text(HEADER)),
    "agents": ("sites.csv", lambda path: path.write_text("agent,weight\noslo,10\n")),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("moment", ["before reading", "before publishing"])
def test_an_input_that_changes_during_a_run_is_noticed(
    refused, tmp_path, monkeypatch, change, moment
):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/a.csv").write_text(GOOD)
    os.utime(tmp_path / "in/a.csv", (0, 0))
    (tmp_path / "sites.csv").write_text("agent,weight\noslo,2\n")
    name, act = CHANGES[change]
    module, function = (transform, "share_out") if moment == "before reading" else (job, "finish")
    real = getattr(module, function)
    monkeypatch.setattr(module, function, lambda *args: (act(tmp_path / name), real(*args))[1])
    message = refused("in", "--agents", "sites.csv", "--skip-bad-agents")
    assert f"{tmp_path / name}: it changed" in message
