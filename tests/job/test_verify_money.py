"""`mmup verify` on runs with a budget in money: what it says, and what it leaves unsaid."""

import shutil

import pyarrow.parquet as pq
import pytest

from forgery import load, store
from mmup_pipeline.cli import main
from priced_forgery import KNAPSACK, SpendProblem, plan_of
from proofs import priced_table

PROBLEM = SpendProblem(KNAPSACK, 5)


def plan(folder, *options):
    pq.write_table(priced_table(KNAPSACK), folder / "edges.parquet")
    call = ["plan", folder / "edges.parquet", *options, "--output", folder / "out"]
    assert main(list(map(str, call))) == 0
    return folder / "out"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return plan(tmp_path_factory.mktemp("money"), "--spend", 5)


@pytest.fixture
def out(original, tmp_path):
    """A copy of a true run, which upgrades both links of nice."""
    return shutil.copytree(original, tmp_path / "out", symlinks=True)


def replace(out, run):
    store(out, run | {"summary": load(out)["summary"] | run["summary"]})


def test_it_confirms_an_optimum_that_only_a_search_can(mmup, out):
    title, *lines = mmup("verify", out).stdout.splitlines()
    assert title == "Proved optimal: 2 upgrades for 2 sites with 4 links"
    assert "  Optimal    no plan within 5 has a lower objective  [sum, linear]" in lines
    assert lines[-1].endswith("a better plan must gain 1e-09 of the objective")


def test_without_effort_it_states_its_own_gap_and_what_is_not_proved(mmup, out):
    replace(out, PROBLEM.true_run())
    result = mmup("verify", out, "--effort", 0)
    assert result.returncode == 0
    title, *lines = result.stdout.splitlines()
    assert title.startswith("Proved within 5% of the best objective, and 15% of the best gain: 2 ")
    assert lines[:5] == [
        "  Feasible   every upgrade is in the input, every limit is kept, and it spends 5 of 5",
        "  True       every cost, price, saving, tree and curve follows from the input",
        "  No waste   dropping any optional upgrade would leave its site worse off",
        "  Bound      no plan within 5 is below 20  [sum, linear]",
        "  Not proved that no plan is better: the search ran out of --effort, or of memory",
    ]
    assert "in the frontier's 51 rows: that rests on the planner's search" in result.stdout


def test_only_a_run_that_claims_to_be_optimal_is_called_so(mmup, tmp_path, capsys):
    out = plan(tmp_path, "--spend", 5.5)
    capsys.readouterr()
    assert mmup("verify", out).stdout.startswith("Proved optimal: 2 upgrades for 2 sites")
    replace(out, {"summary": {"optimal": False}})
    result = mmup("verify", out)
    assert result.stdout.startswith("Proved within 0% of the best objective")
    assert "optimal" not in result.stdout.lower()


def test_a_worse_plan_with_true_figures_is_refuted(mmup, out):
    replace(out, PROBLEM.run_of(plan_of(PROBLEM, nice="e0")))
    result = mmup("verify", out)
    assert result.returncode == 1
    assert result.stdout.startswith("Refuted:\n  the plan's objective is 24, but")


def test_a_runs_own_bound_is_searched_too(mmup, out):
    replace(out, PROBLEM.run_of(plan_of(PROBLEM, lyon="e0")))
    assert "Bound      no plan within 5 is below 21 " in mmup("verify", out).stdout
    result = mmup("verify", out, "--effort", 0)
    assert result.returncode == 0
    assert "Not proved the run's own bound of 21: the search" in result.stdout
    assert "optimal" not in result.stdout.lower()


def test_max_spend_is_taken_from_the_settings(mmup, out):
    replace(out, {"summary": {"settings": load(out)["summary"]["settings"] | {"max_spend": 4}}})
    result = mmup("verify", out)
    assert result.returncode == 1
    assert "agent 'nice': it spends 5, above its max_spend of 4" in result.stdout


def test_max_spend_is_taken_from_the_agents_file(mmup, tmp_path):
    (agents := tmp_path / "agents.csv").write_text("agent,max_spend\nnice,2.5\n")
    out = plan(tmp_path, "--spend", 5, "--agents", agents)
    assert mmup("verify", out).returncode == 0
    replace(out, PROBLEM.true_run())
    assert "it spends 5, above its max_spend of 2.50" in mmup("verify", out).stdout


def test_a_run_with_no_limit_or_no_frontier_cannot_be_checked(mmup, out):
    shutil.rmtree(out / "latest" / "frontier")
    result = mmup("verify", out)
    assert (result.returncode, "the table frontier is missing" in result.stderr) == (2, True)
    path = out / "latest" / "summary.json"
    path.write_text(path.read_text().replace("spend_limit", "other"))
    result = mmup("verify", out)
    assert (result.returncode, "summary.json is damaged" in result.stderr) == (2, True)
