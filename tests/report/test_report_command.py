import json
import shutil
import sys
from pathlib import Path

import pytest

from inventories import put

DATA = Path(__file__).parents[2] / "data"
MODELLED = "The topologies are real and the costs are modelled"


@pytest.fixture
def output(plan):
    return plan(DATA / "tiny.csv", 3)


@pytest.fixture
def without_plotly(monkeypatch):
    monkeypatch.setitem(sys.modules, "plotly", None)


def text_of(path):
    return path.read_text(encoding="utf-8")


def test_the_answer_reads_without_scripts(mmup, output):
    done = mmup("report", output)
    assert (done.returncode, done.stdout, done.stderr) == (0, f"Report: {output}/report.html\n", "")
    page = text_of(output / "report.html")
    assert "<h1>3 upgrades cut the total cost by 33.33%</h1>" in page
    assert "the total cost falls from 24 to 16" in page
    assert "A site’s cost is that of its cheapest connecting tree" in page.split("</header>")[0]
    assert page.split("</header>")[0].count('<span class="name">') == 3
    assert MODELLED not in page


@pytest.mark.parametrize("options", [[], ["--keep-input"]])
def test_locks_that_were_edited_since_the_run_are_not_listed(mmup, plan, tmp_path, options):
    (locks := tmp_path / "locks.csv").write_text("agent,source,target,lock\na,x,y,out\n")
    row = {"agent": "a", "source": "x", "target": "y", "default_cost": 5.0, "upgraded_cost": 1.0}
    output = plan([row], 1, "--locks", locks, *options)
    locks.write_text("agent,source,target,lock\na,x,y,done\n")
    assert mmup("report", output).returncode == 0
    page = text_of(output / "report.html")
    assert ('id="locked"' in page) == bool(options)
    assert ("locks.csv has changed or gone since the run" in page) == (not options)


def test_a_currency_without_prices_is_remarked_on(mmup, output):
    done = mmup("report", output, "--currency", "EUR")
    assert (done.returncode, "has no prices" in done.stderr) == (0, True)


def test_a_run_alone_gives_the_same_page(mmup, output, tmp_path):
    shutil.copytree(output / "latest", tmp_path / "copy")
    assert mmup("report", output).returncode == 0
    assert mmup("report", tmp_path / "copy", "--output", tmp_path / "new/a.html").returncode == 0
    assert (tmp_path / "new/a.html").read_bytes() == (output / "report.html").read_bytes()


def test_the_demo_has_a_map_without_pyproj_and_is_called_modelled(mmup, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyproj", None)
    done = mmup("demo", "--output", tmp_path)
    assert done.returncode == 0
    assert done.stdout.endswith(f"Report: {tmp_path}/report.html\n")
    for words in (MODELLED, 'id="map-canvas"', "to 29,813,291 µs."):
        assert words in text_of(tmp_path / "report.html")
    assert mmup("report", tmp_path, "--output", tmp_path / "again.html").returncode == 0
    assert MODELLED in text_of(tmp_path / "again.html")


def test_the_demo_leaves_the_sample_and_keeps_what_was_edited(mmup, tmp_path, without_plotly):
    put(tmp_path / "sample" / "agents.csv", "agent,weight\n")
    assert mmup("demo", "--output", tmp_path).returncode == 0
    assert (tmp_path / "sample" / "agents.csv").read_text() == "agent,weight\n"
    for name in "edges.parquet", "NOTICE":
        assert (tmp_path / "sample" / name).read_bytes() == (DATA / "sample" / name).read_bytes()


@pytest.mark.parametrize("size", [260_649, 376_186])
def test_the_sample_is_known_without_its_later_columns(mmup, plan, size):
    output = plan(DATA / "sample" / "edges.parquet", 1)
    summary = json.loads((path := output / "latest" / "summary.json").read_text())
    summary["inputs"][0]["size"] = size
    path.write_text(json.dumps(summary))
    assert mmup("report", output).returncode == 0
    assert MODELLED in text_of(output / "report.html")


def test_without_the_extra_it_says_what_to_install(mmup, tmp_path, without_plotly):
    demo, report = mmup("demo", "--output", tmp_path), mmup("report", tmp_path)
    assert (demo.returncode, report.returncode) == (0, 2)
    assert "pip install '.[report]'" in demo.stderr
    assert "pip install '.[report]'" in report.stderr
    assert not (tmp_path / "report.html").exists()


def test_a_bad_call_is_refused(mmup, output, tmp_path):
    for words, reason in [
        ([tmp_path / "nowhere"], "no run in"),
        ([output, "--output", tmp_path], "is a folder"),
        ([output, "--output", output / "latest.json" / "a.html"], "cannot write"),
    ]:
        done = mmup("report", *words)
        assert (done.returncode, done.stdout) == (2, "")
        assert reason in done.stderr


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        ({"budget": None}, "no valid budget"),
        ({"agents": 3}, "agents has 2 rows, not 3"),
        ({"upgrades": 2}, "plan has 3 rows, not 2"),
    ],
)
def test_a_damaged_run_is_refused(mmup, output, damage, reason):
    summary = output / "latest" / "summary.json"
    summary.write_text(json.dumps(json.loads(summary.read_text()) | damage))
    done = mmup("report", output)
    assert done.returncode == 2
    assert reason in done.stderr
    assert not (output / "report.html").exists()
