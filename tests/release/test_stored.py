"""What a release stored opens whole: its runs, and a stream's state."""

import json
import pickle
import shutil
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from drivers import plan_rows
from forgery import changed, load, store
from mmup_core.problem.statement import Problem
from mmup_pipeline.runs.reader import PublishedRun
from mmup_pipeline.streaming.changes import ChangeCoder
from mmup_pipeline.streaming.follower import Follower, StreamSettings
from mmup_pipeline.streaming.stored import StateCoder
from oracles import link
from planar import bounded_problem
from processes import assert_settled, contents, whole_runs
from proofs import priced_table
from release.checkpoint import BUDGETS, Stream
from releases import RELEASES, ROOT, assert_same_run, released

HERE = Path(__file__).parent
SAMPLE = ROOT / "data" / "sample"
CALL = ["plan", SAMPLE / "edges.parquet", "--agents", SAMPLE / "agents.csv", "--budget", 50]


@pytest.fixture(scope="module")
def stored(release, tmp_path_factory):
    """An output folder with two runs of the release."""
    output = tmp_path_factory.mktemp("release") / "out"
    for objective in "max", "sum":
        result = release.mmup(*CALL, "--objective", objective, "--output", output)
        assert result.returncode == 0, result.stderr
    return output


@pytest.fixture
def output(stored, tmp_path):
    return shutil.copytree(stored, tmp_path / "out", symlinks=True)


def test_its_runs_are_proved_and_a_forged_one_is_not(mmup, output):
    result = mmup("verify", output / "runs" / whole_runs(output)[0])
    assert result.stdout.startswith("Proved optimal: 50 upgrades for 315 sites"), result.stderr
    store(output, changed(load(output), "agents", 0, cost_after=1.0))
    assert mmup("verify", output).stdout.startswith("Refuted:")


def test_its_runs_are_reported(mmup, output):
    assert mmup("report", output).returncode == 0
    assert "50 upgrades cut the total cost by" in (output / "report.html").read_text()


def test_its_runs_take_a_new_one_beside_them_and_are_pruned(release, mmup, output):
    first, second = whole_runs(output)
    before = contents(output / "runs")
    assert mmup(*CALL, "--output", output).returncode == 0
    assert before.items() < contents(output / "runs").items()
    assert_same_run(output / "runs" / second, output / "latest")
    # The new run is still of version 1.
    assert release.mmup("report", output, "--output", output.parent / "page.html").returncode == 0

    assert mmup(*CALL, "--output", output, "--keep-runs", 3).returncode == 0
    assert len(whole_runs(output)) == 3
    assert whole_runs(output)[0] == second != first
    assert_settled(output)


@pytest.mark.parametrize("version", [0, 99, True, "1", None, [1]])
def test_a_version_that_no_release_wrote_is_refused(mmup, output, version):
    path = output / "latest" / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": version}))
    for command in "verify", "report":
        result = mmup(command, output)
        assert result.returncode == 2
        assert f"format_version {json.dumps(version)}" in result.stderr


# The cells of Beam's state after a watcher's first change, made by the release's own modules.
WRITE_STATE = """
import pickle, sys
from mmup_pipeline.streaming import entries, inventory
reading = {"columns": {}, "matroid": "graphic", "agent_from_filename": False, "decimal": None}
watched = inventory.Watched(sys.argv[1], None, sys.argv[2], reading, 1.0, 1)
change = inventory.Inventory(watched).change_to(watched.look(), 0)
print(pickle.dumps((entries.solve(change), change.origin)).hex())
"""


def test_a_watchers_state_gives_the_plan(first_release, mmup, tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "links.csv").write_text(
        "agent,edge_id,source,target,default_cost,upgraded_cost\nn,e0,a,b,7,4\nn,e1,b,c,6,5\n"
    )
    state = first_release.output_of("-c", WRITE_STATE, tmp_path / "in", tmp_path / "out")
    log, origin = StateCoder().decode(bytes.fromhex(state))
    update = Follower(
        StreamSettings(Problem(1), output=str(tmp_path / "out")),
        log,
    ).plan(1, origin)
    rows = [link("n", 0, "a", "b", 7, 4), link("n", 1, "b", "c", 6, 5)]
    assert update.plan().equals(plan_rows(rows, 1).plan)
    assert mmup("verify", tmp_path / "out").returncode == 0


def test_rows_that_it_rejected_and_are_read_today_do_not_refute_it(first_release, mmup, tmp_path):
    (links := tmp_path / "links.csv").write_text(
        "agent,source,target,default_cost,upgraded_cost\n--,--,--,---,---\n"
        "a,NA,y,$2,NA\nb,x,y,$2,nan\nc,x,y,$2,-\nd,x,y,$2,$ -\nTotal,,,$8,$1\n"
    )
    call = "plan", links, "--budget", 1, "--skip-bad-agents", "--output", tmp_path / "out"
    assert "Left out     5 sites" in first_release.mmup(*call).stdout
    assert "Left out   5 sites" in mmup("verify", tmp_path / "out").stdout
    assert "for 3 sites" in mmup(*call).stdout


@pytest.fixture(scope="module")
def checkpoints(later_release, priced):
    return pickle.loads(bytes.fromhex(later_release.output_of(HERE / "checkpoint.py", priced)))


@pytest.mark.parametrize("budget", BUDGETS)
@pytest.mark.parametrize("source", ["watcher", "snapshots"])
def test_a_stream_goes_on_from_its_checkpoint(checkpoints, priced, mmup, tmp_path, source, budget):
    saved, in_flight = checkpoints[source, budget]
    stream = Stream(budget, priced, source, tmp_path / "stream")
    assert saved.keys() == {"head", "log", "origin", "pieces"} <= stream.cells.keys()
    for name, encoded in saved.items():
        stream.cells[name].encoded = list(encoded)
    if source == "watcher":
        assert all(saved.values())
        repeated, last = map(ChangeCoder().decode, in_flight)
        assert stream.process(repeated) == []
        (update,) = stream.process(last)
    else:
        (update,) = stream.fire_timer()
    assert update.number == 2

    files = [priced / "sites", "--agents", priced / "agents.csv", "--locks", priced / "locks.csv"]
    options = [f"--{budget}", BUDGETS[budget], "--skip-bad-agents", "--output", tmp_path / "batch"]
    assert mmup("plan", *files, *options).returncode == 0
    got, want = (load(tmp_path / output) for output in ("stream", "batch"))
    for table in "plan", "agents", "curves", "basis":
        assert [r | {"run_id": 0} for r in got[table]] == [r | {"run_id": 0} for r in want[table]]
    assert [row["agent"] for row in got["rejected"]] == ["sete"]
    if source == "watcher":
        assert mmup("verify", tmp_path / "stream").stdout.startswith("Proved ")


PLAN_EACH = """
import sys
from mmup_pipeline.cli import main
for options in sys.argv[3:]:
    assert main(["plan", sys.argv[1], "--output", sys.argv[2], *options.split()]) == 0
"""


def test_its_unusual_runs_are_not_taken_for_damaged(release, tmp_path):
    """They have skipped sites, islands, a loop, empty plans, and infinite or overflowed totals."""
    (links := tmp_path / "links.csv").write_text(
        "agent,source,target,default_cost,upgraded_cost,price\nbad,a,b,fast,1,1\n"
        "free,a,b,0,0,0\nfree,c,d,0,,\nloop,a,a,3,1,1\nvast,a,b,1e280,0.1,2\nvast,b,c,0.3,0.2,0\n"
    )
    (builds := tmp_path / "builds.csv").write_text(links.read_text() + "new,a,b,inf,2000,1\n")
    budgets = ["--budget"] if release == released(RELEASES[0]) else ["--budget", "--spend"]
    for path, sizes in (links, ["0", "2"]), (builds, ["1 --penalty exp:2", "9 --objective max"]):
        calls = [f"{budget} {size} --skip-bad-agents" for budget in budgets for size in sizes]
        release.output_of("-c", PLAN_EACH, path, tmp_path / "out", *calls)
    opened = list(map(PublishedRun.open, tmp_path.glob("out/runs/*")))
    assert [run.damage for run in opened] == [None] * 4 * len(budgets)


@pytest.mark.slow
@pytest.mark.parametrize("locks", ["Nice,N1,out", "lyon,L1,done"])
def test_sites_that_it_left_out_for_their_locks_stay_out(mmup, tmp_path, locks):
    (links := tmp_path / "links.csv").write_text(
        "agent,edge_id,source,target,default_cost,upgraded_cost\n"
        "lyon,L1,a,b,4,\nnice,N1,a,b,9,1\nnice,N2,b,c,9,6\n"
    )
    (tmp_path / "locks.csv").write_text(f"agent,edge_id,lock\n{locks}\n")
    options = "--budget=1", "--skip-bad-agents", f"--locks={tmp_path}/locks.csv"
    assert released("24ff7ea").mmup("plan", links, *options, "--output", tmp_path / "out").stdout
    assert "Left out   1 site" in mmup("verify", tmp_path / "out").stdout
    result = mmup("explain", tmp_path / "out", "--agent=nice", "--edge-id=N1", "--json")
    answer = json.loads(result.stdout)
    assert (answer["objective_otherwise"] - answer["objective"], answer["comparable"]) == (5, True)


@pytest.mark.parametrize("seed", [189, 1549])
def test_its_false_optima_are_refuted_with_a_better_plan(later_release, mmup, tmp_path, seed):
    rows, spend, bounds = bounded_problem(seed)
    pq.write_table(priced_table(rows), tmp_path / "links.parquet")
    bound = [f"--{name.replace('_', '-')}={count}" for name, count in bounds.items()]
    call = "plan", tmp_path / "links.parquet", "--spend", spend, *bound
    assert later_release.mmup(*call, "--output", tmp_path / "out").stdout.startswith("Optimal plan")
    result = mmup("verify", tmp_path / "out")
    assert (result.returncode, "but a plan that spends" in result.stdout) == (1, True)
