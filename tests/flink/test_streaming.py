"""`UpdatePlan` and `mmup watch` as streaming jobs on Flink, against the local batch job."""

import json
import signal
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from benchmarks.inputs import Inventory
from drivers import read_run

pytestmark = pytest.mark.flink
BUDGET = 200
CHECKPOINTS = "--checkpointing_interval=3000"


def survey(agent, version):
    site = Inventory(sites=1, seed=ord(agent) * 100 + version).table()
    return site.set_column(0, "agent", [[agent] * len(site)])


def put(path, table):
    """Make a file appear whole."""
    path.parent.mkdir(exist_ok=True)
    pq.write_table(table, path.parent.with_name("draft"))
    path.parent.with_name("draft").replace(path)


@pytest.fixture
def reaches(mmup, tmp_path_factory):
    """Wait for a job's output to be the batch job's plan for some versions of the sites."""

    def wait(job, output, **versions):
        batch = tmp_path_factory.mktemp("batch")
        for agent, version in versions.items():
            put(batch / "in" / f"{agent}.parquet", survey(agent, version))
        assert mmup("plan", batch / "in", "--budget", BUDGET, "--output", batch).returncode == 0
        want, summary = read_run(batch), output / "latest" / "summary.json"

        def has_the_sites():
            figures = json.loads(summary.read_text()) if summary.exists() else {}
            cost = figures.get("total_cost_before")
            return cost == pytest.approx(want.summary["total_cost_before"], rel=1e-12)

        job.wait_for(has_the_sites, f"the plan of {versions}")
        got = read_run(output)
        assert len(got.plan) == BUDGET
        for name in ("plan", "agents"):
            ours, theirs = (getattr(run, name).drop_columns("run_id") for run in (got, want))
            assert ours.sort_by("agent").equals(theirs.sort_by("agent")), name

    return wait


def holder_of_the_state(job):
    """The TaskManager to which the last step's elements go, once Flink has counted any."""
    tasks = job.get(f"vertices/{job.get()['vertices'][-1]['id']}")["subtasks"]
    return next((t["taskmanager-id"] for t in tasks if t["metrics"]["read-records"]), None)


def test_update_plan_goes_on_from_a_checkpoint(cluster, launch, reaches, tmp_path):
    folder, output = tmp_path / "in", tmp_path / "out"
    for agent in "abc":
        put(folder / f"{agent}@2.parquet", survey(agent, 2))
    script = Path(__file__).with_name("follow_folder.py")
    job = launch(script, folder, BUDGET, output, *cluster.flags, CHECKPOINTS)
    reaches(job, output, a=2, b=2, c=2)

    job.wait_for_a_checkpoint()
    for file in folder.iterdir():
        file.unlink()  # So these sites can only come from the checkpoint.
    job.lose(job.wait_for(lambda: holder_of_the_state(job), "the state's TaskManager"))

    for agent, version in {"a": 1, "b": 3, "d": 1}.items():  # Stale, newer, and new.
        put(folder / f"{agent}@{version}.parquet", survey(agent, version))
    reaches(job, output, a=2, b=3, c=2, d=1)
    job.wait_for(lambda: job.get("checkpoints")["counts"]["restored"], "Flink to count a restore")


def test_watch_follows_a_folder_through_a_loss_and_cancels_its_job(
    cluster, launch, reaches, tmp_path
):
    folder, output = tmp_path / "in", tmp_path / "out"
    for agent in "abc":
        put(folder / f"{agent}.parquet", survey(agent, 1))
    watch = ["watch", folder, "--budget", BUDGET, "--output", output]
    job = launch("-m", "mmup_pipeline", *watch, *cluster.flags, CHECKPOINTS)
    reaches(job, output, a=1, b=1, c=1)
    job.wait_for_a_checkpoint()
    put(folder / "b.parquet", survey("b", 2))
    reaches(job, output, a=1, b=2, c=1)

    job.lose(job.wait_for(lambda: holder_of_the_state(job), "the state's TaskManager"))
    (folder / "a.parquet").unlink()
    put(folder / "d.parquet", survey("d", 1))
    reaches(job, output, b=2, c=1, d=1)

    job.process.send_signal(signal.SIGTERM)
    assert job.result().returncode == 0
    cluster.wait_for(lambda: job.get()["state"] == "CANCELED", "the job to be cancelled")
