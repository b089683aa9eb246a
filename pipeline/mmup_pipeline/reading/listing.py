"""Which files the inputs name, and how they are shared among workers."""

import glob
import os
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

from apache_beam.io.filesystems import FileSystems

from mmup_core.errors import InputError
from mmup_pipeline import storage

_TASK_BYTES = 32 << 20
_TASK_FILES = 1000


class InputFile(NamedTuple):
    """A file as it was when it was listed."""

    path: str
    size: int
    modified: float

    def record(self) -> dict[str, Any]:
        """The file as a summary records it."""
        time = datetime.fromtimestamp(self.modified, UTC).isoformat(timespec="microseconds")
        return {"path": self.path, "size": self.size, "modified": time}


class Portion(NamedTuple):
    """Part `part` of a file that is read in so many `parts`."""

    file: InputFile
    part: int = 0
    parts: int = 1


def list_files(inputs: Sequence[str], output: str | None = None) -> list[InputFile]:
    """The data files that some files, folders and globs name, but none from the `output` folder."""
    found: dict[str, InputFile] = {}
    for given in inputs:
        files = list(_local(given) if storage.is_local(given) else _remote(given))
        if output:
            own = tuple(storage.join(output, name) for name in ("runs/", "latest"))
            files = [file for file in files if not file.path.startswith(own)]
        if not files:
            raise InputError(f"{given}: no such file, or no data files there")
        found |= {file.path: file for file in files}
    return sorted(found.values())


def _local(given: str) -> Iterator[InputFile]:
    for match in [given] if os.path.exists(given) else glob.glob(given, recursive=True):
        paths = [match] if os.path.isfile(match) else []
        for folder, folders, names in os.walk(match):
            folders[:] = filter(_is_data, folders)
            paths += [os.path.join(folder, name) for name in names if _is_data(name)]
        for path in paths:
            status = os.stat(path)
            yield InputFile(path, status.st_size, status.st_mtime)


def _remote(given: str) -> Iterator[InputFile]:
    for result in FileSystems.match([given, f"{given}/**"]):
        for file in result.metadata_list:
            if _is_data(file.path.rpartition("/")[2]):
                yield InputFile(file.path, file.size_in_bytes, file.last_updated_in_seconds)


def _is_data(name: str) -> bool:
    return not name.startswith((".", "_"))


def share_out(files: Sequence[InputFile]) -> list[list[Portion]]:
    """Tasks of about one size: small files go together, and large ones are cut."""
    tasks: list[list[Portion]] = []
    room = 0
    for file in files:
        if file.size > _TASK_BYTES:
            parts = -(-file.size // _TASK_BYTES)
            tasks += [[Portion(file, part, parts)] for part in range(parts)]
            room = 0
            continue
        if file.size >= room or len(tasks[-1]) == _TASK_FILES:
            tasks.append([])
            room = _TASK_BYTES
        tasks[-1].append(Portion(file))
        room -= file.size
    return tasks
