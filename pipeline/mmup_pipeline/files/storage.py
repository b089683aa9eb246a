"""Files on any file system that Beam knows. Local ones go through Arrow, without the GIL."""

import os
import re
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import pyarrow as pa
from apache_beam.io.filesystem import CompressionTypes
from apache_beam.io.filesystems import FileSystems

from mmup_core.errors import InputError

Location = str | os.PathLike[str]

_EXTRAS = {"s3": ".[s3]", "gs": "apache-beam[gcp]", "azfs": "apache-beam[azure]"}
_sealed: list[str] = []
_sealing = threading.Lock()


def is_local(path: str) -> bool:
    """Whether a path has no scheme such as `s3://`. If it has, Beam is made ready for it."""
    scheme = FileSystems.get_scheme(path)
    if scheme == "s3":  # The `mmup` process puts this import off, since boto3 is slow to load.
        import_module("apache_beam.io.aws.s3filesystem")
    return scheme is None


def absolute(location: Location) -> str:
    """A path that means the same on a worker, whatever its working folder.

    Raises:
        InputError: No file system that is installed has such paths.
    """
    path = os.fspath(location).removeprefix("file://")
    if not path:
        raise InputError("a path is empty")
    if is_local(path):
        return os.path.abspath(path)
    scheme = FileSystems.get_scheme(path)
    try:
        FileSystems.get_filesystem(path)
        is_known = scheme != "s3" or find_spec("boto3") is not None
    except ValueError:
        is_known = False
    if not is_known and scheme in _EXTRAS:
        command = f"pip install '{_EXTRAS[scheme]}'"
        raise InputError(f"{path}: {scheme}:// needs an extra; in mmup's checkout, run {command}")
    if not is_known:
        raise InputError(f"{path}: Beam knows no file system {scheme}://")
    return path.rstrip("/")


def join(folder: str, *names: str) -> str:
    """A path below a folder."""
    return os.path.join(folder, *names) if is_local(folder) else "/".join([folder, *names])


def exists(path: str) -> bool:
    """Whether a file is there."""
    return os.path.exists(path) if is_local(path) else bool(FileSystems.exists(path))


def files_below(folder: str) -> dict[str, float]:
    """When each file at any depth was last written, by its path from the folder, with slashes."""
    if not is_local(folder):
        # Beam has no way to quote a glob's signs, so match them loosely, and then exactly.
        (found,) = FileSystems.match([re.sub(r"[*\[\]]", "?", folder) + "/**"])
        return {
            file.path[len(folder) + 1 :]: file.last_updated_in_seconds
            for file in found.metadata_list
            if file.path.startswith(f"{folder}/")
        }
    times = {}
    for parent, _, names in os.walk(folder):
        for path in (Path(parent, name) for name in names):
            with suppress(FileNotFoundError):
                times[path.relative_to(folder).as_posix()] = path.lstat().st_mtime
    return times


def open_file(path: str, *, mapped: bool = False) -> pa.NativeFile:
    """A file, for reading at any position. Map only files that nobody else can truncate."""
    if is_local(path):
        return pa.memory_map(path) if mapped else pa.OSFile(os.fsencode(path))
    return pa.PythonFile(
        FileSystems.open(path, compression_type=CompressionTypes.UNCOMPRESSED), "r"
    )


def read_bytes(path: str) -> bytes:
    """All of a small file."""
    with open_file(path) as file:
        return bytes(file.read())


@contextmanager
def create(path: str, drafts: str | None = None) -> Iterator[pa.NativeFile]:
    """Write a file that appears whole or not at all, so that a retried bundle can write it again.

    A local file is drafted in the folder `drafts`, by default its own, and then renamed. An object
    is drafted in memory, since Beam can end an upload only by committing it.
    """
    if not is_local(path):
        buffer = pa.BufferOutputStream()
        yield buffer
        _check_not_sealed(path)
        with FileSystems.create(path, compression_type=CompressionTypes.UNCOMPRESSED) as upload:
            upload.write(memoryview(buffer.getvalue()))
        return
    draft = Path(drafts or Path(path).parent, f".{uuid.uuid4().hex}.draft")
    with _sealing:
        _check_not_sealed(path)
        make_folder(draft.parent)
        make_folder(Path(path).parent)
    try:
        with pa.BufferedOutputStream(pa.OSFile(bytes(draft), "w"), 1 << 18) as file:
            yield file
        draft.replace(path)
    except BaseException as error:
        draft.unlink(missing_ok=True)
        if isinstance(error, OSError) and error.errno and not error.filename:
            raise OSError(error.errno, os.strerror(error.errno), path) from error
        raise


def write_bytes(path: str, data: bytes, drafts: str | None = None) -> None:
    """Write a small file, whole."""
    with create(path, drafts) as file:
        file.write(data)


def make_folder(folder: Path) -> None:
    """Make a local folder and its parents, though a run that ends may remove one that is empty."""
    for _ in range(3):
        with suppress(FileNotFoundError, FileExistsError):
            return folder.mkdir(parents=True, exist_ok=True)
    return folder.mkdir(parents=True, exist_ok=True)


def seal(folder: str) -> None:
    """Make this process's later writes in a folder fail, to stop the threads of an ended run."""
    with _sealing:
        _sealed.append(join(folder, ""))


def _check_not_sealed(path: str) -> None:
    if path.startswith(tuple(_sealed)):
        raise OSError(f"{path} belongs to a run that has ended")
