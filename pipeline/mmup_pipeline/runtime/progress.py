"""What a job counts: Beam's counters for a cluster's dashboard, and progress for the terminal.

Progress cannot come from the counters, since the local runner shows none before the end. So the
workers write their tallies as files, which the launcher can read on every runner.
"""

import time
import uuid
from collections import Counter
from collections.abc import Callable
from typing import Any

import apache_beam as beam
from apache_beam.metrics import Metrics

from mmup_core.columnar import jit
from mmup_pipeline.files import storage
from mmup_pipeline.files.stores.base import best_effort
from mmup_pipeline.runtime import console

_WRITE_EVERY = 1.0
_TERMINAL_AFTER, _LOG_AFTER, _LOG_AT_LEAST_EVERY = 2.0, 5.0, 300.0


def count(name: str, amount: int) -> None:
    """Add to one of the job's Beam counters."""
    Metrics.counter("mmup", name).inc(amount)


class CountProgressFn(beam.DoFn):
    """Adds up `amount` of each element, as in "12,000 rows read". It has no output.

    Tallies are shown in order of `step`. A bundle that is retried counts again.
    """

    def __init__(self, folder: str, step: int, label: str, amount: Callable[[Any], int]) -> None:
        self._folder, self._key, self._amount = folder, f"{step}-{label}", amount
        self._count, self._written_at = 0, 0.0

    def process(self, element: Any) -> None:
        self._count += self._amount(element)
        if time.monotonic() - self._written_at >= _WRITE_EVERY:
            self.finish_bundle()

    def finish_bundle(self) -> None:
        if self._count:
            name = f"{self._key}-{self._count}-{uuid.uuid4().hex}"  # One listing reads them all.
            with best_effort():
                storage.write_bytes(storage.join(self._folder, name), b"\n")
        self._count, self._written_at = 0, time.monotonic()


def progress_counts(folder: str) -> list[str]:
    """What the workers have counted so far."""
    counts: Counter[tuple[int, str]] = Counter()
    for name in storage.files_below(folder):
        if not name.startswith("."):
            step, label, amount, _ = name.split("-")
            counts[int(step), label] += int(amount)
    return [f"{total:,} {label}" for (_, label), total in sorted(counts.items())]


class Display:
    """One changing line on a terminal, ever rarer lines in a log, and nothing for a short job."""

    def __init__(self, folder: str | None) -> None:
        self._folder = folder
        self._due = _TERMINAL_AFTER if console.is_terminal() else _LOG_AFTER

    def update(self, seconds: float) -> None:
        """Show the state of a job that has run so long, if it is time to."""
        if seconds < self._due:
            return
        parts = []
        with best_effort():
            parts = progress_counts(self._folder) if self._folder else []
        parts += ["compiling code (later runs reuse it)"] if jit.is_compiling() else []
        line = f"mmup: {int(seconds) // 60}:{int(seconds) % 60:02d} {', '.join(parts) or 'working'}"
        if console.is_terminal():
            console.status(line)
            self._due = int(seconds) + 1
        else:
            console.note(line)
            self._due = seconds + min(seconds, _LOG_AT_LEAST_EVERY)
