"""What every output folder has, wherever it is."""

import json
import logging
import re
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager

from mmup_core.errors import InputError
from mmup_pipeline.files import storage
from mmup_pipeline.runs.reader import check_quickly

RUN_ID = re.compile(r"\d{8}T\d{12}Z-[0-9a-f]{6}", re.ASCII)
RUNS, STAGING, SUMMARY, POINTER = "runs", ".staging", "summary.json", "latest.json"
UNATTENDED = ".unattended"
"""Ends the name of a staging folder for which no launcher holds a lock."""
Manifest = Mapping[str, str]
"""The files of a run: for each path within it, the staged file that goes there."""
ABANDONED_AFTER_SECONDS = 7 * 24 * 3600


class Output(ABC):
    """An output folder. A run has a folder in `.staging`, whose `name` begins with the run's id."""

    def __init__(self, root: str) -> None:
        self.root = root

    @abstractmethod
    def check(self) -> None:
        """Raise why no run could be published here, as far as that shows. Leaves no trace."""

    @abstractmethod
    def whole_runs(self) -> list[str]:
        """The ids of the whole runs that the job wrote, oldest first."""

    @abstractmethod
    def claim(self, name: str) -> AbstractContextManager[None]:
        """Make a staging folder that others leave alone while the block lasts."""

    @abstractmethod
    def sweep(self) -> None:
        """Clear what dead runs have left, as far as that is allowed."""

    @abstractmethod
    def publish(self, name: str, files: Manifest, keep_runs: int | None) -> None:
        """Put a run in `runs/` unless it is there, point at the newest, and prune.

        It may be repeated, even at once and with other files: the run then has those of one call.
        """

    @abstractmethod
    def clear(self, name: str) -> None:
        """Remove a staging folder, though its workers may still be busy."""


def id_of(name: str) -> str | None:
    """The run that a name in `.staging` belongs to, if any."""
    run_id = name.partition(".")[0]
    return run_id if RUN_ID.fullmatch(run_id) else None


def pointer(run_id: str) -> bytes:
    """The text of `latest.json`."""
    return (json.dumps({"run_id": run_id, "path": f"{RUNS}/{run_id}"}) + "\n").encode()


def check_pointer(path: str) -> None:
    """Refuse to replace someone else's `latest.json`. One that is merely damaged may go."""
    try:
        content = json.loads(storage.read_bytes(path))
    except (FileNotFoundError, ValueError):
        return
    if not (isinstance(content, dict) and "run_id" in content):
        raise InputError(f"{path} does not name a run: move it, or use another folder")


def surplus(root: str, runs: list[str], keep_runs: int | None) -> list[str]:
    """Those of an output folder's runs that are older than its newest so many undamaged ones.

    A damaged run among those is left alone, since the fault may only be in reading it just now.
    """
    older, wanted = list(runs), keep_runs or len(runs)
    while 0 < wanted < len(older):
        try:
            check_quickly(storage.join(root, RUNS, older.pop()))
            wanted -= 1
        except InputError as error:
            logging.getLogger(__name__).warning("a run does not count among those kept: %s", error)
    return [] if wanted else older


def is_abandoned(times: Iterable[float]) -> bool:
    """Whether nothing was written for so long that a run is dead, where no lock can tell."""
    return max(times) < time.time() - ABANDONED_AFTER_SECONDS
