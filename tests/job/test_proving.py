"""`mmup plan --verify`, and `mmup verify --input`."""

import json
import shutil
from dataclasses import replace

import pytest

from drivers import read_run
from mmup_core.allocation import count
from mmup_core.allocation.count import choose_prefixes

LINKS = """\
agent,source,target,default_cost,upgraded_cost,price
lyon,a,b,9,4,3
lyon,b,c,7,6,4
nice,a,b,5,2,2.5
nice,b,c,6,3,2.5
"""


@pytest.fixture
def plan(mmup, tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/links.csv").write_text(LINKS)
    return lambda *options: mmup("plan", tmp_path / "in", "--output", tmp_path / "in/out", *options)


@pytest.mark.parametrize(
    ("budget", "said", "reported"),
    [
        ("--budget=2", "proved optimal, without the solver", "proved it optimal"),
        ("--spend=5", "proved optimal, without the solver", "proved that it keeps the budget"),
    ],
)
def test_a_proved_run_says_what_was_proved(plan, mmup, tmp_path, budget, said, reported):
    out = tmp_path / "in/out"
    for options in [], ["--verify"]:
        result = plan(budget, *options)
        assert result.returncode == 0, result.stderr
        assert mmup("report", out).returncode == mmup("verify", out).returncode == 0
        page = (out / "report.html").read_text()
        marks = read_run(out).summary["verified"], f"Verified     {said}" in result.stdout
        assert {*marks, reported in page} == {bool(options)}
    assert not (out / ".staging").exists()


def test_a_refuted_run_is_kept_aside_and_the_last_one_stays(plan, mmup, tmp_path, monkeypatch):
    def overstating(*arguments):
        chosen = choose_prefixes(*arguments)
        return replace(chosen, saving=2 * chosen.saving)

    out = tmp_path / "in/out"
    assert plan("--budget=1", "--verify").returncode == 0
    with monkeypatch.context() as patch:
        patch.setattr(count, "choose_prefixes", overstating)
        result = plan("--budget=2", "--verify", "--keep-runs=1")
    assert (result.returncode, result.stdout) == (1, "")
    (kept,) = (out / ".refuted").iterdir()
    assert "refuted, and was not published" in result.stderr
    assert f"It is kept in {kept}" in result.stderr
    first = json.loads((kept / "refutations.json").read_text())[0]
    assert ("saving" in first, first in result.stderr) == (True, True)
    assert json.loads((kept / "summary.json").read_text())["verified"] is False
    assert mmup("verify", kept).returncode == 1
    assert (read_run(out).summary["budget"], len(list((out / "runs").iterdir()))) == (1, 1)
    assert plan("--budget=2", "--verify").returncode == 0


@pytest.mark.parametrize("budget", ["--budget=2", "--spend=5"])
def test_an_auditor_proves_a_copy(plan, mmup, tmp_path, budget):
    (tmp_path / "in/more.csv").write_text(LINKS.splitlines()[0] + "\nbad,a,b,1,2,3\n")
    (tmp_path / "agents.csv").write_text("agent,weight\nnice,4\n")
    assert plan(budget, "--skip-bad-agents", "--agents", tmp_path / "agents.csv").returncode == 0
    run = shutil.copytree(tmp_path / "in/out/latest", tmp_path / "run")
    shutil.rmtree(tmp_path / "in/out")
    inputs = (tmp_path / "in").rename(tmp_path / "received")
    (inputs / "more.csv").rename(inputs / "renamed.csv").touch()
    assert mmup("verify", run).returncode == 2
    assert mmup("verify", run, "--input", inputs).returncode == 0

    agents = (tmp_path / "agents.csv").rename(tmp_path / "weights.csv")
    assert "with --agents" in mmup("verify", run, "--input", inputs).stderr
    files = [f"--input={path}" for path in inputs.iterdir()]
    assert mmup("verify", run, *files, "--agents", agents).returncode == 0
    assert mmup("verify", run, files[0], "--agents", agents).returncode == 1
    (inputs / "links.csv").write_text(LINKS.replace("9,4", "9,0"))
    assert mmup("verify", run, *files, "--agents", agents).returncode == 1
