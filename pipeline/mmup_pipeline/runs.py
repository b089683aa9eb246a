"""An output folder: a run is staged outside `runs/`, and appears there whole."""

import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from mmup_core.errors import InputError
from mmup_pipeline import storage


@dataclass(frozen=True)
class Run:
    """One run of an output folder. Workers and the launcher talk only through its files."""

    output: str
    id: str
    created_at: str
    attended: bool = False
    """Whether a launcher waits to read the outcome, and clears the staging folder itself."""

    @classmethod
    def new(cls, output: storage.Location, *, attended: bool = False) -> "Run":
        """A run whose id sorts by the time, and is no other run's."""
        now = datetime.now(UTC)
        run_id = f"{now:%Y%m%dT%H%M%S%fZ}-{uuid.uuid4().hex[:6]}"
        return cls(storage.absolute(output), run_id, now.isoformat(timespec="seconds"), attended)

    @property
    def path(self) -> str:
        """Where the run is once it is published."""
        return storage.join(self.output, "runs", self.id)

    @property
    def staged(self) -> str:
        """Where its files are written."""
        return self._in_staging("run")

    @property
    def scratch(self) -> str:
        """Where the job's temporary files go."""
        return self._in_staging("scratch")

    def refuse(self, error: InputError) -> None:
        """Tell the launcher why there is no plan."""
        self._report({"refusal": str(error)})

    def publish(self, outcome: dict[str, Any], keep_runs: int | None) -> None:
        """Move the staged files into `runs/`, and make them the latest. Safe to repeat."""
        runs = Path(self.output, "runs")
        runs.mkdir(exist_ok=True)
        if not Path(self.path).exists():
            Path(self.staged).rename(self.path)
        link = Path(self._in_staging("latest"))
        link.symlink_to(f"runs/{self.id}", target_is_directory=True)
        link.replace(Path(self.output, "latest"))
        pointer = json.dumps({"run_id": self.id, "path": f"runs/{self.id}"}) + "\n"
        storage.write_bytes(
            storage.join(self.output, "latest.json"), pointer.encode(), self.scratch
        )
        for old in sorted(os.listdir(runs))[:-keep_runs] if keep_runs else ():
            if (runs / old / "summary.json").exists() and old != self.id:
                (runs / old).rename(self._in_staging(f"old-{old}"))
        if self.attended:
            self._report(outcome)
        else:
            self.clear()

    def outcome(self) -> dict[str, Any]:
        """What the workers reported.

        Raises:
            InputError: They refused the input.
        """
        outcome: dict[str, Any] = json.loads(storage.read_bytes(self._in_staging("outcome.json")))
        if "refusal" in outcome:
            raise InputError(outcome["refusal"])
        return outcome

    def clear(self) -> None:
        """Remove all that the run has outside `runs/`."""
        shutil.rmtree(self._in_staging(), ignore_errors=True)

    def _report(self, outcome: dict[str, Any]) -> None:
        storage.write_bytes(self._in_staging("outcome.json"), json.dumps(outcome).encode())

    def _in_staging(self, *names: str) -> str:
        return storage.join(self.output, ".staging", self.id, *names)


@contextmanager
def staged_run(output: storage.Location) -> Iterator[Run]:
    """A new run for a launcher that waits for it. Nothing of it is left outside `runs/`."""
    run = Run.new(output, attended=True)
    try:
        Path(run.scratch).mkdir(parents=True)
    except OSError as error:
        raise InputError(f"cannot write to {run.output}: {error.strerror}") from None
    try:
        yield run
    finally:
        run.clear()
