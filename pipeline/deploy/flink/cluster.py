"""An Apache Flink cluster on this machine's loopback interface: `make flink`.

One JobManager and two TaskManagers, each a JVM of its own, which starts its own Python workers.
"""

import argparse
import json
import os
import shlex
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self

HERE = Path(__file__).resolve().parent
JARS = HERE.parents[2] / "build" / "flink"
_JOB_MANAGER_CLASS = "org.apache.flink.runtime.entrypoint.StandaloneSessionClusterEntrypoint"
_TASK_MANAGER_CLASS = "org.apache.flink.runtime.taskexecutor.TaskManagerRunner"
_OPENED = ("lang", "net", "io", "nio", "time", "util", "util.concurrent", "util.concurrent.atomic")


class ClusterError(Exception):
    """The cluster cannot do what was asked."""


class Cluster:
    """Runs from `with` to the end of its block. Logs and checkpoints go to `folder`."""

    task_managers = 2

    def __init__(self, folder: Path, port: int = 0) -> None:
        self.folder = folder.resolve()
        self._port, self._rpc_port = _free_ports(port, 0)
        self.temporary = self.folder / "tmp"
        self.address = f"127.0.0.1:{self._port}"
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self._started = 0

    def __enter__(self) -> Self:
        if not (JARS / "job-server.jar").exists() or not (JARS / "lib").exists():
            raise ClusterError(f"{JARS} lacks Flink or the job server: run `make flink-jars`")
        self.temporary.mkdir(parents=True, exist_ok=True)
        with ExitStack() as on_failure:
            on_failure.push(self)
            self._start("jobmanager", _JOB_MANAGER_CLASS)
            self.add_task_managers(self.task_managers)
            on_failure.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        for name in list(self.processes):
            self.kill(name)

    @property
    def flags(self) -> list[str]:
        """The Beam options that send a job here."""
        return [
            "--runner=FlinkRunner",
            f"--flink_master={self.address}",
            f"--flink_job_server_jar={JARS / 'job-server.jar'}",
            f"--parallelism={self.task_managers}",
            "--environment_cache_millis=30000",
            "--environment_type=PROCESS",
            f"--environment_options=process_command={HERE / 'worker.py'}",
        ]

    def get(self, path: str) -> Any:
        """An answer of Flink's REST API."""
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://{self.address}/{path}", timeout=60) as answer:
            return json.load(answer)

    def add_task_managers(self, count: int) -> None:
        """Start some TaskManagers, and wait until they have joined."""
        names = {f"taskmanager-{self._started + number}" for number in range(count)}
        for name in sorted(names):
            self._start(name, _TASK_MANAGER_CLASS, f"-Dtaskmanager.resource-id={name}")
        self.wait_for(lambda: names <= self.joined(), "the TaskManagers to join")

    def kill(self, name: str) -> None:
        """End a JVM and its Python workers at once, as if their machine were lost."""
        process = self.processes.pop(name)
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()

    def check(self) -> None:
        """Raise if a JVM has ended by itself."""
        for name, process in self.processes.items():
            if process.poll() is not None:
                raise ClusterError(f"{name} has ended: see {self.folder / name}.log")

    def wait_for(self, condition: Callable[[], Any], what: str, seconds: float = 300) -> Any:
        """The first true value of a condition."""
        deadline = time.monotonic() + seconds
        while not (value := condition()):
            self.check()
            if time.monotonic() > deadline:
                raise ClusterError(f"gave up waiting for {what}: see the logs in {self.folder}")
            time.sleep(0.25)
        return value

    def placed(self, name: str, command: list[str]) -> list[str]:
        """A JVM's command as it is run. A cluster of several hosts sends it to one of them."""
        return command

    def joined(self) -> set[str]:
        """The TaskManagers that the JobManager is in touch with."""
        try:
            return {manager["id"] for manager in self.get("taskmanagers")["taskmanagers"]}
        except OSError:  # The JobManager is still starting.
            return set()

    def _start(self, name: str, main_class: str, *settings: str) -> None:
        command = [
            "java",
            "-Xmx768m",
            "-XX:+UseSerialGC",
            "-XX:TieredStopAtLevel=1",  # Java does little of the work: leave the cores to Python.
            f"-javaagent:{JARS / 'loopback.jar'}",
            *(f"--add-opens=java.base/java.{package}=ALL-UNNAMED" for package in _OPENED),
            "-Djava.net.preferIPv4Stack=true",
            # Ten seconds are too few on a busy machine, and no setting of Flink's reaches this one.
            "-Dpekko.remote.classic.startup-timeout=120s",
            f"-Djava.io.tmpdir={self.temporary}",
            f"-Dlog4j.configurationFile={HERE / 'log4j2.properties'}",
            f"--class-path={JARS / 'lib' / '*'}{os.pathsep}{JARS / 'job-server.jar'}",
            main_class,
            f"--configDir={HERE}",
            f"-Drest.port={self._port}",
            f"-Djobmanager.rpc.port={self._rpc_port}",
            f"-Dexecution.checkpointing.dir={(self.folder / 'checkpoints').as_uri()}",
            *settings,
        ]
        # worker.py is to find this same Python.
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        with (self.folder / f"{name}.log").open("wb") as log:
            self.processes[name] = subprocess.Popen(
                self.placed(name, command),
                env={**os.environ, "PATH": path},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                process_group=0,
            )
        self._started += 1


def _free_ports(*wanted: int) -> list[int]:
    """The ports asked for, where 0 is any."""
    with ExitStack() as held:
        try:
            servers = [held.enter_context(socket.create_server(("127.0.0.1", p))) for p in wanted]
        except OSError as error:
            raise ClusterError(f"{error.strerror}; choose another port") from None
        return [server.getsockname()[1] for server in servers]


def main() -> None:
    """Run a cluster until it is interrupted."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=8081, help="of the dashboard and REST API")
    parser.add_argument("--folder", type=Path, default=JARS / "cluster", help="for the logs")
    call = parser.parse_args()
    for stop in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop, lambda *_: sys.exit())
    try:
        with Cluster(call.folder, call.port) as cluster:
            flags = " \\\n    ".join(map(shlex.quote, cluster.flags))
            mmup = shlex.quote(str(Path(sys.executable).with_name("mmup")))
            print(
                f"Flink is at http://{cluster.address}, with its logs in {cluster.folder}.",
                "Ctrl-C stops it. In another terminal:\n",
                f"{mmup} plan data/sample/edges.parquet --budget 100 --output out/flink \\",
                f"    {flags}",
                sep="\n",
                flush=True,
            )
            while True:
                cluster.check()
                time.sleep(1)
    except ClusterError as error:
        sys.exit(f"cluster: {error}")


if __name__ == "__main__":
    main()
