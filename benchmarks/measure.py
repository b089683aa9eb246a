"""Timing calls and whole processes, and the rows that a suite reports."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeVar

T = TypeVar("T")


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


def process(command: Sequence[object], status: int = 0, **environment: str) -> Usage:
    """Run a command to its end: wall time from start to exit, and peak resident memory."""
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        start = time.perf_counter()
        child = subprocess.Popen(
            [str(word) for word in command], stdout=out, stderr=err, env=os.environ | environment
        )
        _, ended, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - start
        child.returncode = os.waitstatus_to_exitcode(ended)
        out.seek(0)
        err.seek(0)
        if child.returncode != status:
            raise RuntimeError(f"{command} ended with {child.returncode}:\n{err.read()}")
        unit = 1 if sys.platform == "darwin" else 1024
        return Usage(seconds, usage.ru_maxrss * unit / 1e9, out.read())


def best_process(command: Sequence[object], repeats: int = 3, status: int = 0) -> Usage:
    """The least time and the most memory of some runs of a command."""
    runs = [process(command, status) for _ in range(repeats)]
    return min(runs)._replace(gigabytes=max(run.gigabytes for run in runs))


def mmup(*words: object) -> list[object]:
    """The command line of `mmup`."""
    return [sys.executable, "-m", "mmup_pipeline", *words]


def plan(inputs: Path, output: Path, budget: int, *options: object) -> list[object]:
    """The command line of `mmup plan`."""
    return mmup("plan", inputs, "--budget", budget, "--output", output, "--keep-runs", 1, *options)
