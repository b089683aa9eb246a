"""Timing calls and whole processes, and the rows that a suite reports."""

import math
import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeVar

T = TypeVar("T")

# A process's peak memory starts from that of its parent, so the parent must be a small one.
_STOPWATCH = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ), 0)
print(f"\\n{time.perf_counter() - start} {usage.ru_maxrss}", file=sys.stderr)
sys.exit(os.waitstatus_to_exitcode(status))
"""


class Usage(NamedTuple):
    """What a process took, and what it printed."""

    seconds: float
    gigabytes: float
    output: str


@dataclass(frozen=True)
class Row:
    """One figure, with the limit that it should keep, if any."""

    name: str
    value: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None

    @property
    def missed(self) -> bool:
        """Whether the figure is past its limit."""
        return (self.at_most is not None and self.value > self.at_most) or (
            self.at_least is not None and self.value < self.at_least
        )

    def __str__(self) -> str:
        value = f"{self.value:,.0f}" if abs(self.value) >= 1000 else f"{self.value:.3g}"
        limits = {"at most": self.at_most, "at least": self.at_least}
        target = ", ".join(f"{word} {n:,g}" for word, n in limits.items() if n is not None)
        verdict = f"{'MISSED' if self.missed else 'met'}: {target}" if target else ""
        return f"{self.name:<66}{value:>10} {self.unit:<6}{verdict}".rstrip()


def best_call(call: Callable[[], T], repeats: int = 3) -> tuple[float, T]:
    """The least time of some calls, and the last one's result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = call()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def process(command: Sequence[object], status: int | None = 0, **environment: str) -> Usage:
    """Run a command to its end: wall time from start to exit, and peak resident memory."""
    done = subprocess.run(
        [sys.executable, "-S", "-c", _STOPWATCH, *map(str, command)],
        capture_output=True,
        text=True,
        env=os.environ | environment,
    )
    if status not in (None, done.returncode):
        raise RuntimeError(f"{command} ended with {done.returncode}:\n{done.stderr}")
    seconds, peak = map(float, done.stderr.splitlines()[-1].split())
    return Usage(seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e9, done.stdout)


def best_process(command: Sequence[object], repeats: int = 3, status: int = 0) -> Usage:
    """The least time and the most memory of some runs of a command."""
    return _best([process(command, status) for _ in range(repeats)])


def side_by_side(*commands: Sequence[object], repeats: int = 3) -> list[Usage]:
    """As `best_process`, but taking turns, so that a slow spell of the machine hits them all."""
    rounds = [[process(command) for command in commands] for _ in range(repeats)]
    return [_best(runs) for runs in zip(*rounds, strict=True)]


def _best(runs: Sequence[Usage]) -> Usage:
    return min(runs)._replace(gigabytes=max(run.gigabytes for run in runs))


def processor_ticks() -> tuple[int, int]:
    """The time that this machine has worked, and that a virtual one has waited for its host."""
    try:
        ticks = [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]
    except OSError:
        return 0, 0
    return sum(ticks[:3]), ticks[7]


def agree(what: str, ours: float, theirs: float) -> None:
    """Stop the benchmark if a peer's answer is not ours."""
    if not math.isclose(ours, theirs, rel_tol=1e-9):
        raise AssertionError(f"{what}: we found {ours!r}, and the peer {theirs!r}")


def mmup(*words: object) -> list[object]:
    """The command line of `mmup`."""
    return [sys.executable, "-m", "mmup_pipeline", *words]


def plan(inputs: Path, output: Path, budget: int, *options: object) -> list[object]:
    """The command line of `mmup plan`."""
    return mmup("plan", inputs, "--budget", budget, "--output", output, "--keep-runs", 1, *options)
