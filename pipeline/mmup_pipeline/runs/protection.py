"""Keeping a command from writing into a published run, which must never change."""

import os
from pathlib import Path

from mmup_core.errors import InputError
from mmup_pipeline.files import storage
from mmup_pipeline.runs.publishing.base import RUN_ID, RUNS, SUMMARY
from mmup_pipeline.runs.reader import PublishedRun
from mmup_pipeline.runs.summary import recorded_files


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


def check_destination(path: str, run: PublishedRun) -> None:
    """Raise an `InputError` if a file made from a run would harm a run, or its inputs."""
    target = storage.absolute(path)
    check_outside_runs(target)
    files = {storage.real_path(f["path"]) for f in recorded_files(run.claimed)}
    if storage.real_path(target) in files:
        raise InputError(f"{target} is an input of the run; give --output another name")
    folders = tuple(f"{given}/" for given in run.claimed["settings"].get("inputs", ()))
    if target.startswith(folders) and not target.lower().endswith((".html", ".htm")):
        raise InputError(f"{target} would be read as an input; write it outside that folder")
