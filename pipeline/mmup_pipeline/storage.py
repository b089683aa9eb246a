"""Files on any file system that Beam knows. Local ones go through Arrow, without the GIL."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pyarrow as pa
from apache_beam.io.filesystem import CompressionTypes
from apache_beam.io.filesystems import FileSystems

Location = str | os.PathLike[str]


def is_local(path: str) -> bool:
    """Whether a path has no scheme such as `s3://`."""
    return FileSystems.get_scheme(path) is None


def absolute(location: Location) -> str:
    """A path that means the same on a worker, whatever its working folder."""
    path = os.fspath(location)
    return os.path.abspath(path) if is_local(path) else path.rstrip("/")


def join(folder: str, *names: str) -> str:
    """A path below a folder."""
    return os.path.join(folder, *names) if is_local(folder) else "/".join([folder, *names])


def exists(path: str) -> bool:
    """Whether a file is there."""
    return bool(FileSystems.exists(path))


def open_file(path: str, *, mapped: bool = False) -> pa.NativeFile:
    """A file, for reading at any position. Map only files that nobody else can truncate."""
    if is_local(path):
        return pa.memory_map(path) if mapped else pa.OSFile(path)
    return pa.PythonFile(
        FileSystems.open(path, compression_type=CompressionTypes.UNCOMPRESSED), "r"
    )


def read_bytes(path: str) -> bytes:
    """All of a small file."""
    with open_file(path) as file:
        return bytes(file.read())


@contextmanager
def create(path: str, drafts: str | None = None) -> Iterator[pa.NativeFile]:
    """Write a file that appears whole, so that a retried bundle can write it again.

    A local file is drafted in the folder `drafts`, by default its own, and then renamed. An object
    store shows no object before it is complete.
    """
    if not is_local(path):
        remote = FileSystems.create(path, compression_type=CompressionTypes.UNCOMPRESSED)
        with pa.PythonFile(remote, "w") as file:
            yield file
        return
    draft = Path(drafts or Path(path).parent, f".{uuid.uuid4().hex}.draft")
    for folder in (draft.parent, Path(path).parent):
        folder.mkdir(parents=True, exist_ok=True)
    try:
        with pa.output_stream(str(draft), compression=None, buffer_size=1 << 18) as file:
            yield file
        draft.replace(path)
    finally:
        with suppress(FileNotFoundError):
            draft.unlink()


def write_bytes(path: str, data: bytes, drafts: str | None = None) -> None:
    """Write a small file, whole."""
    with create(path, drafts) as file:
        file.write(data)
