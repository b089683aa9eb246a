"""Keeping a command from writing into a published run, which must never change."""

import os
from pathlib import Path

from mmup_core.errors import InputError
from mmup_pipeline.files import storage
from mmup_pipeline.runs.publishing.base import RUN_ID, RUNS, SUMMARY


def enclosing_run(path: str) -> str | None:
    """The run that an absolute path is or lies in, by way of any symlinks.

    On an object store only the names can tell, since a job may not be allowed to look above them.
    """
    if storage.is_local(path):
        real = Path(storage.real_path(path))
        for folder in real, *real.parents:
            if all(os.path.exists(folder / name) for name in (SUMMARY, "plan", "agents", "basis")):
                return folder.as_posix()
        return None
    names = path.split("/")
    for place, name in enumerate(names):
        if RUN_ID.fullmatch(name) and names[place - 1] == RUNS:
            return "/".join(names[: place + 1])
    return None


def check_outside_runs(path: str) -> None:
    """Raise an `InputError` if writing at an absolute path would change a run."""
    if run := enclosing_run(path):
        raise InputError(f"cannot write to {path}: that would change the run {run}")
