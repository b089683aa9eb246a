"""A Flink cluster whose hosts share nothing but a bucket.

The launcher, the store, the JobManager and each of three TaskManagers have a host of their own. The
test is on none of them, so it reaches Flink and the store by commands on the launcher's host.
"""

import json
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from cluster import Cluster
from namespaces import ROOT, TMP, Host, Switch

import mocks

_STORE_PORT = 9000
# How long a silent host is waited for. config.yaml has two minutes, which a test cannot spare.
_HEARTBEAT_TIMEOUT = "20 s"


class Request(NamedTuple):
    """A request to the store. `kind` is its method, or LIST or COPY, and `size` is of its body."""

    host: str
    kind: str
    path: str
    size: int


class HostsCluster(Cluster):
    """A TaskManager that is killed takes its host and its disk with it."""

    task_managers = 3

    def __init__(self, folder):
        super().__init__(folder)
        self.temporary, self.hosts = TMP, {}

    def __enter__(self):
        self._switch = Switch()
        with ExitStack() as stack:
            stack.push(self)
            self.launcher, self._store, master = map(
                self._new_host, ["launcher", "store", "jobmanager"]
            )
            self.address = f"{master.address}:{self._port}"
            self.endpoint = f"http://{self._store.address}:{_STORE_PORT}"
            self._start_store()
            super().__enter__()
            self.wait_for(self._make_bucket, "the store to start")
            stack.pop_all()
        return self

    def __exit__(self, *error):
        super().__exit__()
        while self.hosts:
            self.hosts.popitem()[1].close()
        self._switch.close()

    def _new_host(self, name):
        # The endpoint is left out, so that workers can have it only from the job's options. Any
        # client that misses those goes to a port of its own host, where nothing listens.
        variables = mocks.environment("s3", 1) | {"PYTHONPATH": f"{ROOT}:{ROOT / 'pipeline'}"}
        self.hosts[name] = Host(self._switch, self.folder / name, variables)
        return self.hosts[name]

    @property
    def flags(self):
        return [*super().flags, f"--s3_endpoint_url={self.endpoint}"]

    def placed(self, name, command):
        host, master = self.hosts.get(name) or self._new_host(name), self.hosts["jobmanager"]
        settings = {
            "jobmanager.rpc.address": master.address,
            "jobmanager.bind-host": "0.0.0.0",  # It calls its own blob server as localhost.
            "rest.address": master.address,
            "rest.bind-address": master.address,
            "taskmanager.host": host.address,
            "taskmanager.bind-host": host.address,
            "heartbeat.timeout": _HEARTBEAT_TIMEOUT,
        }
        return host.command(*command, *(f"-D{key}={value}" for key, value in settings.items()))

    def kill(self, name):
        super().kill(name)
        self.hosts.pop(name).close()

    def get(self, path):
        return json.loads(self._curl(f"http://{self.address}/{path}"))

    def _curl(self, *words):
        command = self.launcher.command("curl", "-fsS", "--max-time", 60, *words)
        answer = subprocess.run(command, capture_output=True, text=True)
        if answer.returncode:
            raise OSError(answer.stderr)
        return answer.stdout

    # The store.

    def _start_store(self):
        script = Path(__file__).with_name("store.py")
        command = self._store.command(sys.executable, script, self._store.address, _STORE_PORT)
        with (self.folder / "store.log").open("wb") as log:
            quiet = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            self.processes["store"] = subprocess.Popen(command, process_group=0, **quiet)

    def _make_bucket(self):
        try:
            return self._curl("-X", "PUT", "-w", "%{http_code}", f"{self.endpoint}/bucket")
        except OSError:
            return None

    def copy(self, source, target):
        """Copy the files below a folder, between the launcher's /tmp and the bucket."""
        script = Path(__file__).with_name("copy_folder.py")
        self.launcher.run(
            "env", f"AWS_ENDPOINT_URL={self.endpoint}", sys.executable, script, source, target
        )

    def requests(self):
        """All that the store has been asked."""
        lines = (self._store.disk / "requests").read_text().splitlines()
        return [Request(*json.loads(line)) for line in lines]

    def trap(self, pattern):
        """Hold back a TaskManager's next request whose kind and path match a pattern."""
        (draft := self._store.disk / "draft").write_text(
            f"(?!{self.launcher.address} )\\S+ {pattern}"
        )
        draft.rename(self._store.disk / "trap")

    def trapped(self):
        """The TaskManager whose request is being held back, if any."""
        if (held := self._store.disk / "held").exists():
            return next(n for n, host in self.hosts.items() if host.address == held.read_text())
        return None

    def release(self):
        """Let that request go on."""
        for name in "trap", "held":
            (self._store.disk / name).unlink(missing_ok=True)
