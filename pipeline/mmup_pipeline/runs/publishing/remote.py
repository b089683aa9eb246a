"""An output folder on an object store. With no rename and no lock, all rests on the order of steps.

Files enter `runs/` in the order: the other tables, `plan`, `summary.json`, and leave in the reverse
order. So a run with a `plan` has all its tables, and a run with a summary is whole.

Two attempts at one run may have cut its tables into other files. So the first to come writes its
manifest, and every attempt copies the files of that one.
"""

import json
import logging
import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

from mmup_pipeline.files import storage
from mmup_pipeline.files.stores.base import StoreUnavailableError
from mmup_pipeline.runs.publishing import base

_FAILURES = OSError, StoreUnavailableError


class Bucket(base.Output):
    """A run counts as dead only when it has long written nothing."""

    def check(self) -> None:
        probe = self._path(base.STAGING, f"probe-{uuid.uuid4().hex}")
        storage.write_bytes(probe, b"\n")
        storage.delete_objects([probe])
        base.check_pointer(self._path(base.POINTER))

    def whole_runs(self) -> list[str]:
        return sorted(
            name
            for name, files in self._folders(base.RUNS).items()
            if base.RUN_ID.fullmatch(name) and base.SUMMARY in files
        )

    @contextmanager
    def claim(self, name: str) -> Iterator[None]:
        storage.write_bytes(self._path(base.STAGING, name, "claim"), b"\n")
        yield

    def sweep(self) -> None:
        with suppress(*_FAILURES):
            for name, files in self._folders(base.STAGING).items():
                if base.id_of(name) and base.is_abandoned(files.values()):
                    self.clear(name)
            for name, files in self._folders(base.RUNS).items():
                is_torn = base.RUN_ID.fullmatch(name) and base.SUMMARY not in files
                if is_torn and base.is_abandoned(files.values()):
                    self._delete_run(name)

    def publish(self, name: str, files: base.Manifest, keep_runs: int | None) -> None:
        run = self._path(base.RUNS, name.removesuffix(base.UNATTENDED))
        summary = storage.join(run, base.SUMMARY)
        manifest = self._path(base.STAGING, name, "manifest")
        if not storage.exists(summary):
            agreed = json.loads(storage.write_first(manifest, json.dumps(files).encode()))
            # The run may have been finished meanwhile, and its own manifest cleared.
            for step in () if storage.exists(summary) else _in_steps(agreed):
                storage.map_requests(
                    lambda file: storage.duplicate(agreed[file], storage.join(run, file)), step
                )
        # A rival may point at an older run after us, but then looks again, as we do.
        pointed, runs = None, self.whole_runs()
        while runs and pointed != runs[-1]:
            pointed = runs[-1]
            storage.write_bytes(self._path(base.POINTER), base.pointer(pointed))
            runs = self.whole_runs()
        for old in base.surplus(self.root, runs, keep_runs):
            try:
                self._delete_run(old)
            except _FAILURES as error:
                logging.getLogger(__name__).warning("cannot delete %s: %s", old, error)

    def clear(self, name: str) -> None:
        folder, run_id = self._path(base.STAGING, name), name.removesuffix(base.UNATTENDED)
        with suppress(*_FAILURES):
            # First what a worker could still publish, and only then what it has half published.
            storage.delete_objects(_below(folder, storage.files_below(folder)))
            if not storage.exists(self._path(base.RUNS, run_id, base.SUMMARY)):
                self._delete_run(run_id)

    def _delete_run(self, run_id: str) -> None:
        run = self._path(base.RUNS, run_id)
        for files in reversed(_in_steps(storage.files_below(run))):
            storage.delete_objects(_below(run, files))

    def _folders(self, parent: str) -> dict[str, dict[str, float]]:
        """The files of each folder in `parent`, with their times."""
        folders: dict[str, dict[str, float]] = defaultdict(dict)
        for path, time in storage.files_below(self._path(parent)).items():
            name, _, file = path.partition("/")
            folders[name][file] = time
        return folders

    def _path(self, *names: str) -> str:
        return storage.join(self.root, *names)


def _in_steps(files: Iterable[str]) -> list[list[str]]:
    steps: list[list[str]] = [[], [], []]
    for file in files:
        steps[2 if file == base.SUMMARY else 1 if file.startswith("plan/") else 0].append(file)
    return steps


def _below(folder: str, files: Iterable[str]) -> list[str]:
    return [storage.join(folder, file) for file in files]
