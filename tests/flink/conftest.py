import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).parents[2] / "pipeline" / "deploy" / "flink"))
from cluster import Cluster


@pytest.fixture(scope="session")
def whole_cluster(tmp_path_factory):
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)  # Leave no JVM behind.
    with Cluster(tmp_path_factory.mktemp("flink")) as cluster:
        yield cluster
    signal.signal(signal.SIGTERM, before)


@pytest.fixture
def cluster(whole_cluster):
    """Two TaskManagers and no running job, whatever the last test did."""
    yield whole_cluster
    for job in whole_cluster.get("jobs")["jobs"]:
        if job["status"] not in ("FINISHED", "FAILED", "CANCELED"):
            whole_cluster.get(f"jobs/{job['id']}/yarn-cancel")
    whole_cluster.add_task_managers(3 - len(whole_cluster.processes))


class Job:
    """A launcher in a process of its own, and the job that it sends to the cluster."""

    def __init__(self, cluster, folder, arguments):
        self.cluster = cluster
        self._earlier = self._ids()
        self._stdout, self._stderr = folder / "stdout", folder / "stderr"
        with self._stdout.open("w") as stdout, self._stderr.open("w") as stderr:
            self.process = subprocess.Popen(
                [sys.executable, *map(str, arguments)],
                env=os.environ | {"TMPDIR": str(folder)},
                stdout=stdout,
                stderr=stderr,
                process_group=0,
            )

    def _ids(self):
        return {job["id"] for job in self.cluster.get("jobs")["jobs"]}

    def get(self, path=""):
        """What Flink knows of the job."""
        (job,) = self.wait_for(lambda: self._ids() - self._earlier, "the job to be submitted")
        return self.cluster.get(f"jobs/{job}/{path}".rstrip("/"))

    def wait_for(self, condition, what):
        def met():
            has_ended = self.process.poll() is not None
            value = condition()
            assert value or not has_ended, f"ended before {what}: {self._stderr.read_text()}"
            return value

        return self.cluster.wait_for(met, what, seconds=420)

    def result(self):
        self.wait_for(lambda: self.process.poll() is not None, "the launcher to end")
        texts = self._stdout.read_text(), self._stderr.read_text()
        return subprocess.CompletedProcess(self.process.args, self.process.returncode, *texts)

    def wait_for_a_checkpoint(self):
        """One that began after this call. Flink's figures may be some seconds old."""
        now = time.time() * 1000

        def is_done():
            last = self.get("checkpoints")["latest"]["completed"]
            return last and last["trigger_timestamp"] > now

        self.wait_for(is_done, "a checkpoint")

    def lose(self, task_manager):
        """Kill a TaskManager, and start another, as a cluster manager would."""
        self.cluster.kill(task_manager)
        self.cluster.add_task_managers(1)


@pytest.fixture
def launch(cluster, tmp_path_factory):
    """Start `python ARGUMENTS`."""
    jobs = []

    def start(*arguments):
        jobs.append(Job(cluster, tmp_path_factory.mktemp("launcher"), arguments))
        return jobs[-1]

    yield start
    for job in jobs:
        if job.process.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(job.process.pid, signal.SIGKILL)  # With its job server.
            job.process.wait()
