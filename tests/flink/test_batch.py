"""`mmup plan` and `mmup verify` on a real Flink cluster, against the same commands run locally.

Here the TaskManagers are on one host and share its folders. test_hosts.py has three, and a bucket.
"""

import re
import subprocess
from pathlib import Path

import pyarrow.csv
import pyarrow.parquet as pq
import pytest

from benchmarks.inputs import Inventory
from drivers import OF_ONE_RUN, TABLES, read_run

pytestmark = pytest.mark.flink
HERE = Path(__file__).parent
SAMPLE = HERE.parents[1] / "data" / "sample"
MMUP = ("-m", "mmup_pipeline")


@pytest.fixture(scope="module")
def million(tmp_path_factory):
    """1,000 sites, each with rows in all 8 files: bytes enough for several reading tasks."""
    folder = tmp_path_factory.mktemp("million")
    for path in Inventory(sites=1000).write(folder, sites_per_file=125, shuffled=True)[2:]:
        pyarrow.csv.write_csv(pq.read_table(path), path.with_suffix(".csv"))
        path.unlink()
    return folder


def assert_same_run(output, expected):
    got, want = read_run(output), read_run(expected)
    for name in TABLES:
        ours, theirs = getattr(got, name), getattr(want, name)
        columns = [column for column in theirs.column_names if column != "run_id"]
        assert ours.schema == theirs.schema
        assert ours.select(columns).equals(theirs.select(columns)), name
    when = dict.fromkeys(OF_ONE_RUN)
    assert got.summary | when == want.summary | when
    assert got.summary["budget"] in (got.summary["upgrades"], None)
    assert len(list((output / "runs").iterdir())) == 1


def listening(process_groups):
    """The address of each TCP server in some groups of processes."""
    listed = subprocess.check_output(["ps", "-e", "-o", "pid=,pgid="], text=True).splitlines()
    ours = {pid for pid, group in map(str.split, listed) if int(group) in process_groups}
    servers = subprocess.check_output(["ss", "-Hltnp"], text=True).splitlines()
    return {line.split()[3] for line in servers if ours & set(re.findall(r"pid=(\d+)", line))}


def test_the_sample_gives_the_local_tables(cluster, launch, mmup, tmp_path):
    plan = ["plan", SAMPLE / "edges.parquet", "--agents", SAMPLE / "agents.csv", "--budget", 500]
    local = mmup(*plan, "--output", tmp_path / "local")
    remote = launch(*MMUP, *plan, "--output", tmp_path / "flink", *cluster.flags).result()
    assert (remote.returncode, remote.stdout) == (0, local.stdout), remote.stderr
    assert_same_run(tmp_path / "flink", tmp_path / "local")


def test_a_task_manager_lost_in_mid_run_changes_nothing(cluster, launch, mmup, million, tmp_path):
    plan = ["plan", million, "--budget", 20_000, "--objective", "max"]
    local = mmup(*plan, "--output", tmp_path / "local")
    stalled = tmp_path / "stalled"
    flags = [flag for flag in cluster.flags if "process_command" not in flag] + [
        f"--environment_options=process_command={HERE / 'stalling_worker.py'}",
        f"--environment_options=process_variables=STALLED={stalled}",
    ]
    job = launch(*MMUP, *plan, "--output", tmp_path / "flink", *flags)
    job.wait_for(stalled.is_symlink, "a worker to stall")
    assert list((tmp_path / "flink").rglob("*.parquet"))
    assert not (tmp_path / "flink" / "latest").exists()

    # Every server is up now: Flink's own, the job server, and those that the workers call.
    names = {process.pid: name for name, process in cluster.processes.items()}
    for group in (*names, job.process.pid):
        hosts = {address.rpartition(":")[0] for address in listening({group})}
        assert hosts
        assert hosts <= {"127.0.0.1", "[::1]", "[::ffff:127.0.0.1]"}

    job.lose(names[int(stalled.readlink().name)])
    remote = job.result()
    assert (remote.returncode, remote.stdout) == (0, local.stdout), remote.stderr
    assert job.get("exceptions")["exceptionHistory"]["entries"]
    assert_same_run(tmp_path / "flink", tmp_path / "local")


def test_bad_input_gives_the_local_message_and_status(cluster, launch, mmup, tmp_path):
    edges = tmp_path / "edges.csv"
    edges.write_text("agent,source,target,default_cost,upgraded_cost\na,x,y,3,1\nb,x,y,-2,é\n")
    plan = ["plan", edges, "--budget", 1, "--output", tmp_path / "out"]
    local = mmup(*plan)
    remote = launch(*MMUP, *plan, *cluster.flags).result()
    assert (local.returncode, local.stdout) == (2, "")
    assert (remote.returncode, remote.stdout) == (2, "")
    ours, theirs = (re.sub(r"(?m)^mmup: \d+:\d\d.*\n", "", run.stderr) for run in (remote, local))
    assert ours == theirs  # But for the lines of progress.
    assert "edges.csv, row 3" in ours
    assert not list(tmp_path.glob("out/runs/*"))


def test_verify_proves_a_plan_and_refutes_a_forged_one(cluster, launch, mmup, tmp_path):
    plan = ["plan", SAMPLE / "edges.parquet", "--agents", SAMPLE / "agents.csv", "--budget", 500]
    (locks := tmp_path / "locks.csv").write_text("agent,edge_id,lock\nzoo-Abilene,L0003,in\n")
    plan += ["--locks", locks, "--verify", "--output", tmp_path]
    proved = launch(*MMUP, *plan, *cluster.flags).result()
    assert (proved.returncode, "proved optimal" in proved.stdout) == (0, True), proved.stderr
    assert sum(pq.read_table(tmp_path / "latest/plan")["locked"].to_pylist()) == 1

    def verify():
        local = mmup("verify", tmp_path)
        remote = launch(*MMUP, "verify", tmp_path, *cluster.flags).result()
        assert (remote.returncode, remote.stdout) == (local.returncode, local.stdout), remote.stderr
        return remote.returncode, remote.stdout.split()[0]

    assert verify() == (0, "Proved")
    basis = min(tmp_path.glob("latest/basis/*.parquet"))
    pq.write_table(pq.read_table(basis)[1:], basis)
    assert verify() == (1, "Refuted:")
