"""Hosts on one switch, made of Linux's namespaces.

Each host has its own network, its own processes and its own /tmp. The switch is a bridge in a
namespace of its own, so no host has a route to the real machine or beyond it.

The namespaces have no names, and so leave nothing in /run/netns. Each lasts while its first process
waits on a pipe from the test. However the test ends, the pipe closes, and the kernel then kills all
the host's processes and removes its mounts and its links.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
TMP = Path("/tmp")
_SUBNET = "192.0.2"  # Reserved for examples.
_PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin:/sbin"])
# Without root, a user namespace gives the right to make the others.
_AS_ROOT = ["--user", "--map-root-user"] if os.name == "posix" and os.geteuid() else []
_HOST = ["--net", "--mount", "--pid", "--fork", "--mount-proc"]
# The shell is process 1 of its host. Unlike `cat`, it reaps the orphans that it inherits.
_WAIT = ["sh", "-c", "echo ready; cat; true"]


def why_unavailable():
    """The reason why this user cannot make hosts here, or None."""
    for tool in "unshare", "nsenter", "ip", "mount", "curl":
        if not shutil.which(tool, path=_PATH):
            return f"{tool} is not installed"
    links = "ip link add name switch type bridge && ip link add name one type veth peer name two"
    command = ["unshare", *_AS_ROOT, *_HOST, "sh", "-c", links]
    tried = subprocess.run(command, env={"PATH": _PATH}, capture_output=True, text=True)
    return f"this user cannot make namespaces: {tried.stderr.strip()}" if tried.returncode else None


class _Namespaces:
    """Some new namespaces, which last until `close`."""

    def __init__(self, unshare, variables):
        self._variables = {"PATH": _PATH, **variables}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "start_new_session": True}
        self._holder = subprocess.Popen([*unshare, *_WAIT], env={"PATH": _PATH}, **pipes)
        assert self._holder.stdout.readline() == b"ready\n"
        self.pid = self._holder.pid
        self._enter = [f"--target={self.pid}", "--net"]
        self._enter += ["--user", "--preserve-credentials"] if _AS_ROOT else []

    def command(self, *words):
        """A command that runs inside, with none of the test's environment."""
        variables = [f"{name}={value}" for name, value in self._variables.items()]
        return ["nsenter", *self._enter, "env", "-i", "-C", TMP, *variables, *map(str, words)]

    def run(self, *words):
        """What a command prints."""
        return subprocess.check_output(self.command(*words), text=True)

    def close(self):
        self._holder.stdin.close()
        self._holder.stdout.close()
        self._holder.wait()


class Switch(_Namespaces):
    """The bridge to which every host is linked."""

    def __init__(self):
        super().__init__(["unshare", *_AS_ROOT, "--net"], {})
        self.run("ip", "link", "add", "name", "switch", "up", "type", "bridge")
        self._ports = 0

    def connect(self, host):
        """Link a host to a new port. Returns the port's name and the host's address."""
        self._ports += 1
        port, address = f"port{self._ports}", f"{_SUBNET}.{self._ports}"
        peer = "peer", "name", "eth0", "netns", host.pid
        self.run("ip", "link", "add", "name", port, "up", "master", "switch", "type", "veth", *peer)
        host.run("ip", "address", "add", f"{address}/24", "dev", "eth0")
        for link in "lo", "eth0":
            host.run("ip", "link", "set", link, "up")
        return port, address


class Host(_Namespaces):
    """A host whose /tmp is the new folder `disk`. That is its home and its working folder too."""

    def __init__(self, switch, disk, variables):
        variables = {"HOME": TMP, "LANG": "C.UTF-8", **variables}
        super().__init__(switch.command("unshare", *_HOST), variables)
        self._enter += ["--mount", f"--pid=/proc/{self.pid}/ns/pid_for_children"]
        self._switch, self.disk = switch, disk
        self._port, self.address = switch.connect(self)
        disk.mkdir()
        # mmup is installed on every host, even if the clone or Python lies in the real /tmp.
        for installed in sorted({ROOT, Path(sys.prefix), Path(sys.base_prefix)}):
            if installed.is_relative_to(TMP):
                self.run(
                    "mount", "--mkdir", "--rbind", installed, disk / installed.relative_to(TMP)
                )
        self.run("mount", "--rbind", disk, TMP)

    def set_link(self, state):
        """Take the host's port on the switch `down`, or bring it `up`."""
        self._switch.run("ip", "link", "set", self._port, state)
