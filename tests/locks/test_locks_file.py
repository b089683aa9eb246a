"""`--locks` in the job, in the transforms and in `verify`."""

import json
import shutil
from pathlib import Path

import apache_beam as beam
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.runners.portability.fn_api_runner import FnApiRunner

from drivers import read_run
from inventories import put
from locked_plans import LockedProblem
from mmup_pipeline import AllocateUpgrades, ComputeCurves, ReadEdges, WritePlan
from oracles import assert_number


def upgrades(output="out"):
    rows = read_run(output).plan.to_pylist()
    return [(row["edge_id"], row["locked"], row["saving"]) for row in rows]


@pytest.mark.parametrize("is_priced", [False, True])
@pytest.mark.parametrize("objective", ["sum", pytest.param("max", marks=pytest.mark.slow)])
def test_the_job_finds_and_proves_the_best_plan_of_all(mmup, tmp_path, objective, is_priced):
    planned = 0
    for seed in range(100, 106):
        problem, folder = LockedProblem(seed, objective, is_priced), tmp_path / str(seed)
        result, best = mmup(*problem.command(folder), "--verify"), problem.best(problem.limit)
        assert result.returncode == (2 if best is None else 0), result.stderr
        if best is not None:
            assert_number(read_run(folder / "out").summary["objective_after"], best[0])
            planned += 1
    assert planned > 1


def test_a_promise_is_the_first_row_and_what_is_done_is_in_before(plan):
    result = plan("--verify", locks=["north,n2,in", "south,s1,done", "north,n1,OUT"])
    run = read_run("out")
    assert upgrades() == [("n2", True, 1), ("s2", False, 3)]
    assert run.plan["required"].to_pylist() == [True, False]
    assert (run.summary["total_cost_before"], run.summary["total_cost_after"]) == (57, 53)
    assert (run.summary["format_version"], run.plan.schema.names[-1]) == (2, "locked")
    assert "Optimal plan: 2 upgrades for 2 sites with 7 links, given the locks" in result.stdout


def test_a_run_without_locks_is_as_released_and_reads_no_column_called_lock(plan):
    put(Path("links.csv"), "agent,source,target,default_cost,upgraded_cost,lock\nx,a,b,2,1,out\n")
    assert plan().returncode == 0
    run = read_run("out")
    assert (run.summary["format_version"], run.summary["upgrades"]) == (1, 1)
    assert "locked" not in run.plan.schema.names
    assert not {"locks_files", "has_locks"} & {*run.summary, *run.summary["settings"]}


def test_a_locks_file_with_no_rows_still_gives_the_column(plan):
    assert plan("--verify", locks=[]).returncode == 0
    assert upgrades() == [("s1", False, 8), ("n1", False, 6)]


def test_ends_are_in_either_order_and_columns_go_by_either_name(plan):
    text = Path("links.csv").read_text().replace("agent", "site").replace("source", "from")
    put(Path("links.csv"), text)
    renamed = "--column", "agent=site", "--column", "source=from"
    for header in "site,from,target,lock", "agent,source,target,lock":
        assert plan(*renamed, locks=["north,c,a,in"], header=header).returncode == 0
        assert upgrades() == [("n3", True, 0.5), ("s1", False, 8)]


def test_rows_with_no_lock_are_passed_over_and_said_to_be(plan):
    result = plan(locks=["north,n2,in", "south,s1,", "north,n2,in"])
    assert upgrades() == [("n2", True, 1), ("s1", False, 8)]
    assert "a row with no lock" in result.stderr


@pytest.mark.parametrize(
    ("row", "column", "reason"),
    [
        ("west,n1,,,in", "agent", "expected a site of the input"),
        ("north,n9,,,out", "edge_id", "none has this id"),
        ("north,n1,a,c,out", "edge_id", "none has this id and these ends"),
        ("north,,a,d,out", "source", "none has this source and this target"),
        ("south,,b,c,out", "source", "several have these ends: use edge_id"),
        ("north,n4,,,in", "lock", "the link has no upgraded cost"),
        ("north,,c,b,out", "lock", "the same lock as on every other row"),
        ("north,n1,,,maybe", "lock", "expected in, out or done"),
        ("north,,a,,in", "target", "the link's other end"),
        ("north,,,,in", "edge_id", "an id, or else a source and a target"),
    ],
)
def test_a_bad_lock_is_named_and_nothing_is_published(plan, row, column, reason):
    result = plan(locks=["north,n2,,,in", row], header="agent,edge_id,source,target,lock")
    assert result.returncode == 2
    (line,) = (line for line in result.stderr.splitlines() if "locks.csv, row 3" in line)
    assert column in line
    assert reason in line
    assert not Path("out/latest").exists()


def test_a_locks_file_that_lacks_a_column_says_which(plan):
    result = plan(locks=["north,in"], header="agent,lock")
    assert result.returncode == 2
    assert "locks.csv: no column edge_id, or source and target" in result.stderr


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        (("--budget", 1), "the budget is 1, but at least 2 upgrades are needed: 2 for locks"),
        (("--max-upgrades", 1), "it needs 2 locked-in upgrades, but max_upgrades is 1"),
        (("--spend", 39.9), "the spend is 39.90, but at least 40 is needed, for locks"),
        (("--spend", 99, "--max-spend", 35), "need 40, but max_spend is 35"),
    ],
)
def test_promises_that_cannot_be_kept_are_refused(plan, options, reason):
    result = plan(*options, locks=["north,n1,in", "north,n2,in"])
    assert result.returncode == 2
    assert reason in result.stderr


def test_a_site_with_a_bad_lock_or_a_bad_link_can_be_skipped_and_that_is_proved(plan):
    put(Path("links.csv"), Path("links.csv").read_text() + "west,w1,a,b,x,1,1\n")
    locks = ["north,n9,in", "south,s2,in", "west,w1,in"]
    assert plan("--skip-bad-agents", "--verify", locks=locks).returncode == 0
    rejected = read_run("out").rejected.to_pylist()
    assert [Path(row["file"]).name for row in rejected] == ["locks.csv", "links.csv"]
    assert upgrades() == [("s2", True, 3), ("s1", False, 8)]


def test_a_locks_file_among_the_inputs_is_no_inventory(plan, mmup):
    assert plan(locks=["north,n2,in"]).returncode == 0
    result = mmup("plan", ".", "--budget", 1, "--locks", "locks.csv", "--output", "out", "--verify")
    assert result.returncode == 0, result.stderr
    assert upgrades() == [("n2", True, 1)]


@pytest.mark.parametrize("budget", [("--budget", 2), ("--spend", 60)])
def test_an_auditor_proves_a_run_under_its_own_locks_and_no_others(plan, mmup, budget):
    assert plan(*budget, locks=["north,n2,in", "north,n1,out"]).returncode == 0
    shutil.move("locks.csv", "theirs.csv")
    assert "locks.csv has gone" in mmup("verify", "out").stderr
    assert "with --locks" in mmup("verify", "out", "--input", "links.csv").stderr
    result = mmup("verify", "out", "--locks", "theirs.csv")
    assert result.returncode == 0, result.stderr
    assert "only plans that keep them all are compared" in result.stdout
    for rows in "north,n2,in", "north,n1,out", "north,n2,in\nnorth,n1,out\nsouth,s1,out":
        put(Path("others.csv"), f"agent,edge_id,lock\n{rows}\n")
        assert mmup("verify", "out", "--locks", "others.csv").returncode == 1, rows


def test_a_false_claim_to_be_locked_is_refuted(plan, mmup):
    assert plan(locks=["north,n1,out"]).returncode == 0
    (path,) = Path("out/latest/plan").iterdir()
    true = pq.read_table(path)
    path.unlink()
    pq.write_table(true.drop_columns("locked").append_column("locked", [[True, False]]), path)
    result = mmup("verify", "out")
    assert result.returncode == 1
    assert "locked" in result.stdout + result.stderr


def test_a_run_cannot_disown_its_locks(plan, mmup):
    assert plan(locks=["south,s1,out"]).returncode == 0
    path = Path("out/latest/summary.json")
    summary = json.loads(path.read_text())
    del summary["settings"]["has_locks"]
    path.unlink()
    path.write_text(json.dumps(summary))
    assert "is damaged" in mmup("verify", "out").stderr


@pytest.mark.parametrize("told", ["read", "compute"])
def test_the_transforms_take_locks_as_a_table(plan, mmup, told):
    locks = {told: {"locks": pa.table({"agent": ["north"], "edge_id": ["n2"], "lock": ["in"]})}}
    read = ReadEdges("links.csv", **locks.get("read", {}))
    with beam.Pipeline(FnApiRunner()) as pipeline:
        (
            pipeline
            | read
            | ComputeCurves(**locks.get("compute", {}))
            | AllocateUpgrades(2)
            | WritePlan("out", source=read)
        )
    assert upgrades() == [("n2", True, 1), ("s1", False, 8)]
    result = mmup("verify", "out")
    assert result.returncode == 2
    assert "planned with locks from no file on record" in result.stderr


def test_a_file_that_cannot_be_read_is_named_before_the_locks_that_it_leaves_unmatched(plan, mmup):
    put(Path("network.csv"), "agent,cost\nnorth,1\n")
    put(Path("a.csv"), "agent,edge_id,lock\n" + "".join(f"north,n{i},out\n" for i in range(20)))
    result = mmup("plan", "network.csv", "--locks", "a.csv", "--budget", 1, "--output", "out")
    assert "network.csv: no column" in result.stderr.splitlines()[1]


def test_every_locks_file_that_is_given_counts(plan, mmup):
    put(Path("earlier.csv"), "agent,edge_id,lock\nsouth,s1,out\n")
    assert plan("--locks", "earlier.csv", "--verify", locks=["north,n1,out"]).returncode == 0
    assert upgrades() == [("s2", False, 3), ("n2", False, 1)]
    assert mmup("verify", "out", "--locks", "locks.csv", "--locks", "earlier.csv").returncode == 0
    assert mmup("verify", "out", "--locks", "locks.csv").returncode == 1
