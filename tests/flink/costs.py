"""What a job costs on the three hosts: bytes through Flink, requests to the store, and CPU time."""

import os
import re
from collections import Counter

_TICKS = os.sysconf("SC_CLK_TCK")
_OBJECTS = {
    "the input": r"^/bucket/in",
    "progress": r"/progress/",
    "the run's tables": r"\.parquet$",
    "anything else": "",
}


def cpu_seconds(cluster):
    """What the TaskManagers' JVMs, and their Python workers living and dead, have used so far."""
    seconds = Counter()
    for name in cluster.joined():
        # A host's /proc has only its own processes. proc_pid_stat(5) numbers the fields.
        for line in cluster.hosts[name].run("sh", "-c", "cat /proc/[0-9]*/stat; true").splitlines():
            program, fields = re.fullmatch(r"\d+ \((.*)\) (.*)", line).groups()
            user, system, *of_ended_children = map(int, fields.split()[11:15])
            seconds["TaskManagers" if program == "java" else "Python workers"] += user + system
            seconds["Python workers"] += sum(of_ended_children)
    return Counter({who: ticks / _TICKS for who, ticks in seconds.items()})


def show(job, cpu, requests):
    """Print the costs of a job that has ended."""
    for who, seconds in sorted(cpu.items()):
        print(f"  {seconds:.1f} CPU seconds of the {who}")
    # Flink counts what a task reads from any other, on its own host too. Its figures lag a little.
    job.cluster.wait_for(
        lambda: all(task["metrics"]["read-bytes-complete"] for task in job.get()["vertices"]),
        "Flink's figures",
    )
    tasks = [(task["metrics"]["read-bytes"], task["name"]) for task in job.get()["vertices"]]
    print(f"  {sum(size for size, _ in tasks):,} bytes passed between Flink's tasks, of which")
    for size, name in sorted(tasks, reverse=True)[:16]:
        print(f"    {size:,} into {name[:150]}")
    print(f"  {sum(request.size for request in requests):,} bytes written to the store")
    kinds = Counter(_kind_of(request, job.cluster.launcher) for request in requests)
    for kind, count in sorted(kinds.items()):
        print(f"  {count} requests {kind}")


def _kind_of(request, launcher):
    who = "launcher" if request.host == launcher.address else "workers"
    what = next(what for what, pattern in _OBJECTS.items() if re.search(pattern, request.path))
    return f"of the {who} to {request.kind} {what}"
