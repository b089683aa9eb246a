"""No command writes over an input, or into a run."""

import shutil

import pytest

from processes import TINY, contents, plan, whole_runs


@pytest.fixture
def out(mmup, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(TINY, "links")
    assert mmup("plan", "links", "--budget", 1, "--output", "out").returncode == 0
    (tmp_path / "notes.html").write_text("Ring the crew")
    (tmp_path / "alias").symlink_to("out/latest/plan")
    (tmp_path / "same").symlink_to("links")
    return tmp_path / "out"


@pytest.mark.parametrize(
    ("target", "reason"),
    [
        ("links", "is an input of the run"),
        ("same", "is an input of the run"),
        ("notes.html", "is no web page"),
        ("plan.xlsx", "name it .html"),
        ("out/latest.json", "name it .html"),
        ("out/latest/summary.json", "would change the run"),
        ("out/latest/report.html", "would change the run"),
        ("alias/new/page.html", "would change the run"),
    ],
)
def test_the_report_replaces_only_a_page(mmup, out, target, reason):
    before = contents(out.parent)
    result = mmup("report", out, "--output", target)
    assert result.returncode == 2
    assert reason in result.stderr
    assert contents(out.parent) == before


def test_the_report_of_one_run_goes_beside_the_runs(mmup, out):
    (run,), before = whole_runs(out), contents(out / "runs")
    shutil.copytree(out / "runs" / run, "approved")
    for given, page in [
        ("out/latest", "out/report.html"),
        ("out", "out/report.html"),
        (f"out/runs/{run}", f"{out}/report-{run}.html"),
        ("approved", f"{out.parent}/report-approved.html"),
    ]:
        assert mmup("report", given).stdout == f"Report: {page}\n"
    assert contents(out / "runs") == before


def test_no_job_writes_into_a_run(mmup, out):
    before = contents(out)
    for call in (
        plan("out/latest"),
        plan("alias/more"),
        ["watch", ".", "--budget", 1, "--output", "out/latest"],
        ["demo", "--output", "out/latest"],
        ["verify", "out", "--temp_location", "out/latest"],
    ):
        result = mmup(*call)
        assert (result.returncode, "the run" in result.stderr) == (2, True), result.stderr
    assert contents(out) == before
