import base64
import json
import os
import signal
import subprocess
import sys
import time
from collections import Counter
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import pytest
from apache_beam.coders import VarIntCoder

HERE = Path(__file__).parent
sys.path[:0] = map(str, [HERE, HERE.parents[1] / "pipeline" / "deploy" / "flink"])
from cluster import Cluster  # noqa: E402


@pytest.fixture(scope="session")
def whole_cluster(tmp_path_factory):
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)  # Leave no JVM behind.
    with Cluster(tmp_path_factory.mktemp("flink")) as cluster:
        yield cluster
    signal.signal(signal.SIGTERM, before)


@pytest.fixture
def cluster(whole_cluster):
    """All its TaskManagers and no running job, whatever the last test did."""
    processes = len(whole_cluster.processes)
    yield whole_cluster
    for job in whole_cluster.get("jobs")["jobs"]:
        if job["status"] not in ("FINISHED", "FAILED", "CANCELED"):
            whole_cluster.get(f"jobs/{job['id']}/yarn-cancel")
    whole_cluster.add_task_managers(processes - len(whole_cluster.processes))


class Job:
    """A launcher in a process of its own, and the job that it sends to the cluster."""

    def __init__(self, cluster, folder, command):
        self.cluster = cluster
        self._earlier = self._ids()
        self._stdout, self._stderr = folder / "stdout", folder / "stderr"
        with self._stdout.open("w") as stdout, self._stderr.open("w") as stderr:
            self.process = subprocess.Popen(
                list(map(str, command)),
                env=os.environ | {"TMPDIR": str(folder)},
                stdout=stdout,
                stderr=stderr,
                process_group=0,
            )

    def _ids(self):
        return {job["id"] for job in self.cluster.get("jobs")["jobs"]}

    @cached_property
    def id(self):
        (job,) = self.wait_for(lambda: self._ids() - self._earlier, "the job to be submitted")
        return job

    def get(self, path=""):
        """What Flink knows of the job."""
        return self.cluster.get(f"jobs/{self.id}/{path}".rstrip("/"))

    def wait_for(self, condition, what):
        def met():
            has_ended = self.process.poll() is not None
            value = condition()
            assert value or not has_ended, f"ended before {what}: {self._stderr.read_text()}"
            return value

        return self.cluster.wait_for(met, what, seconds=900)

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

    def counted(self, counter):
        """One of the job's counters for each TaskManager, as Flink has it."""
        totals = Counter()
        for vertex in self.get()["vertices"]:
            path = f"vertices/{vertex['id']}"
            where = {task["subtask"]: task["taskmanager-id"] for task in self.get(path)["subtasks"]}
            for task in self.get(f"{path}/subtasks/accumulators")["subtasks"]:
                for accumulator in task["user-accumulators"]:
                    for metric in json.loads(accumulator["value"])["metrics"].get("attempted", ()):
                        if metric["labels"].get("NAME") == counter:
                            amount = VarIntCoder().decode(base64.b64decode(metric["payload"]))
                            totals[where[task["subtask"]]] += amount
        return +totals

    def lose(self, task_manager):
        """Kill a TaskManager, and start another, as a cluster manager would."""
        self.cluster.kill(task_manager)
        self.cluster.add_task_managers(1)


@pytest.fixture
def python():
    """The command that starts Python where jobs are launched."""
    return [sys.executable]


@pytest.fixture
def launch(cluster, python, tmp_path_factory):
    """Start `python ARGUMENTS`."""
    jobs = []

    def start(*arguments):
        jobs.append(Job(cluster, tmp_path_factory.mktemp("launcher"), [*python, *arguments]))
        return jobs[-1]

    yield start
    for job in jobs:
        if job.process.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(job.process.pid, signal.SIGKILL)  # With its job server.
            job.process.wait()
