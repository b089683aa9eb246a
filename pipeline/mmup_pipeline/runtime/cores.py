"""How many cores this process can keep busy."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_OWN_GROUPS, _ALL_GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def usable_cores() -> int:
    """Those that it may run on, or fewer where a container or a service limits its time."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *map(math.ceil, _quotas())])


def _quotas() -> Iterator[float]:
    """The limit of its control group, in cores, and of each group above that one."""
    groups = []
    with suppress(OSError):
        groups = [line.split(":", 2)[1:] for line in _OWN_GROUPS.read_text().splitlines()]
    for controllers, group in groups:
        if controllers and "cpu" not in controllers.split(","):
            continue
        names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        own = Path(group.lstrip("/"))
        for folder in own, *own.parents:  # A container has its own group for the root.
            with suppress(OSError, ValueError):  # With no limit, the file is missing or says `max`.
                files = (_ALL_GROUPS / controllers / folder / name for name in names)
                time, period = map(int, " ".join(file.read_text() for file in files).split())
                if time > 0:
                    yield time / period
