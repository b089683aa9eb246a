"""Files, alike on a disk and on every object store. Local ones go through Arrow, without the GIL.

Every path that this gives out has forward slashes, on Windows too.
"""

import io
import os
import shutil
import tempfile
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import islice
from os import path as local_paths
from pathlib import Path
from typing import IO, TypeVar

import pyarrow as pa
from apache_beam.io.filesystems import FileSystems

from mmup_core.columnar.threads import map_in_threads
from mmup_core.errors import InputError
from mmup_pipeline.files.stores.base import ObjectInfo, request, store_class

Location = str | os.PathLike[str]
T = TypeVar("T")
R = TypeVar("R")

REQUESTS_AT_ONCE = 16
_COPY_BYTES = 16 << 20
_sealed: list[str] = []
_sealing = threading.Lock()


def is_local(path: str) -> bool:
    """Whether a path has no scheme such as `s3://`."""
    return FileSystems.get_scheme(path) is None


def absolute(location: Location) -> str:
    """A path that means the same on a worker, whatever its working folder.

    Raises:
        InputError: It is empty, or no file system that is installed has such paths.
    """
    path = os.fspath(location).removeprefix("file://")
    if not path:
        raise InputError("a path is empty")
    if is_local(path):
        return _with_slashes(local_paths.abspath(path))
    store_class(path)
    if not path.partition("://")[2].strip("/"):
        raise InputError(f"{path}: the path names no bucket")
    return path.rstrip("/")


def real_path(path: str) -> str:
    """An absolute path with every symlink followed."""
    return _with_slashes(local_paths.realpath(path)) if is_local(path) else path


def _with_slashes(path: str) -> str:
    return path.replace(local_paths.sep, "/")


def join(folder: str, *names: str) -> str:
    """A path below a folder."""
    return "/".join([folder.removesuffix("/"), *names])


def info(path: str) -> ObjectInfo:
    """A file's size and time."""
    if not is_local(path):
        return request(path, lambda store: store.info(path))
    status = os.stat(path)
    return ObjectInfo(path, status.st_size, status.st_mtime)


def exists(path: str) -> bool:
    """Whether a file is there."""
    if is_local(path):
        return os.path.exists(path)
    with suppress(FileNotFoundError):
        return bool(info(path))
    return False


def objects(prefix: str, most: int | None = None) -> list[ObjectInfo]:
    """The objects of a store whose paths begin so, or the first few."""
    return request(prefix, lambda store: list(islice(store.objects(prefix), most)))


def files_below(folder: str) -> dict[str, float]:
    """When each file at any depth was last written, by its path from the folder."""
    if not is_local(folder):
        return {file.path[len(folder) + 1 :]: file.modified for file in objects(f"{folder}/")}
    times = {}
    for parent, _, names in os.walk(folder):
        for path in (Path(parent, name) for name in names):
            with suppress(FileNotFoundError):
                times[path.relative_to(folder).as_posix()] = path.lstat().st_mtime
    return times


def open_file(path: str, size: int | None = None) -> pa.NativeFile:
    """A file, for reading at any position. Its `size`, if known, saves a store one request."""
    if is_local(path):
        return pa.OSFile(os.fsencode(path))
    return pa.PythonFile(ObjectReader(path, info(path).size if size is None else size), "r")


def copy_content(file: pa.NativeFile, target: IO[bytes]) -> None:
    """Write all of an open file to another."""
    shutil.copyfileobj(file.get_stream(0, file.size()), target, _COPY_BYTES)


@contextmanager
def temporary_copy(file: pa.NativeFile) -> Iterator[pa.NativeFile]:
    """A copy on this machine's disk, which not even a kill leaves behind."""
    with tempfile.TemporaryFile() as copy:
        copy_content(file, copy)
        copy.seek(0)
        yield pa.PythonFile(copy, "r")


def open_scratch(path: str, size: int = 0, spans: Sequence[range] = ()) -> pa.NativeFile:
    """A file that nobody else can truncate, and that can therefore be mapped into memory.

    Args:
        path: The file.
        size: Its size, which is needed with `spans`.
        spans: The only ranges of bytes that will be read. A store then sends no others.
    """
    if is_local(path):
        return pa.memory_map(path)
    if not spans:
        return pa.BufferReader(read_bytes(path))
    return pa.PythonFile(ObjectReader(path, size, spans), "r")


def read_bytes(path: str) -> bytes:
    """All of a file."""
    if is_local(path):
        return Path(path).read_bytes()
    return request(path, lambda store: store.read(path, None))


@contextmanager
def create(path: str) -> Iterator[pa.NativeFile]:
    """Write a file that appears whole or not at all.

    A local file is drafted beside its place and renamed. An object is sent once it is complete.
    """
    if not is_local(path):
        buffer = pa.BufferOutputStream()
        yield buffer
        _upload(path, buffer.getvalue().to_pybytes(), replace=True)
        return
    draft = Path(path).with_name(f".{uuid.uuid4().hex}.draft")
    with _sealing:
        _check_not_sealed(path)
        make_folder(draft.parent)
    try:
        with pa.BufferedOutputStream(pa.OSFile(bytes(draft), "w"), 1 << 18) as file:
            yield file
        draft.replace(path)
    except BaseException as error:
        draft.unlink(missing_ok=True)
        if isinstance(error, OSError) and error.errno and not error.filename:
            raise OSError(error.errno, os.strerror(error.errno), path) from error
        raise


@contextmanager
def by_way_of_disk(file: pa.NativeFile, name: str) -> Iterator[Path]:
    """A temporary path, for a library that can write only to one. It is then copied to `file`."""
    with tempfile.TemporaryDirectory() as folder:
        yield (draft := Path(folder, name))
        with draft.open("rb") as made:
            shutil.copyfileobj(made, file)


def write_bytes(path: str, data: bytes | pa.Buffer) -> None:
    """Write a file that is in memory, whole."""
    with create(path) as file:
        file.write(data)


def write_first(path: str, data: bytes) -> bytes:
    """Write an object unless a rival has. Returns what it holds, which is the same for all."""
    if not exists(path):
        with suppress(FileExistsError):
            _upload(path, data, replace=False)
    return read_bytes(path)


def _upload(path: str, data: bytes, replace: bool) -> None:
    _check_not_sealed(path)
    request(path, lambda store: store.write(path, data, replace))


def duplicate(source: str, target: str) -> None:
    """A second name for a file that never changes, or a copy. Either outlives the first."""
    _check_not_sealed(target)
    if not is_local(source):
        request(target, lambda store: store.copy(source, target))
        return
    make_folder(Path(target).parent)
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)


def delete_objects(paths: Iterable[str]) -> None:
    """Delete files, or objects of a store, of which some may have gone."""

    def delete(path: str) -> None:
        with suppress(FileNotFoundError):
            os.unlink(path) if is_local(path) else request(path, lambda store: store.delete(path))

    map_requests(delete, paths)


def map_requests(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """The function of each item, many at a time, since each mostly waits for a store or a disk."""
    return map_in_threads(function, list(items), REQUESTS_AT_ONCE)


def make_folder(folder: Path) -> None:
    """Make a local folder and its parents, though a run that ends may remove one that is empty."""
    for _ in range(3):
        with suppress(FileNotFoundError, FileExistsError):
            return folder.mkdir(parents=True, exist_ok=True)
    return folder.mkdir(parents=True, exist_ok=True)


def seal(folder: str) -> None:
    """Make this process's later writes in a folder fail, to stop the threads of an ended run."""
    with _sealing:
        _sealed.append(f"{folder}/")


def _check_not_sealed(path: str) -> None:
    if path.startswith(tuple(_sealed)):
        raise OSError(f"{path} belongs to a run that has ended")


# An object as a file that can be read at any position.


LEAST_REQUEST_BYTES = 1 << 16  # A smaller request takes no less time.


class ObjectReader(io.RawIOBase):
    """It fetches what is asked for and little more. The `spans` are fetched at once, and kept."""

    def __init__(self, path: str, size: int, spans: Iterable[range] = ()) -> None:
        self._path, self._size, self._position = path, size, 0
        self._kept = [self._fetch(span) for span in spans]
        self._last = 0, b""

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._size}
        self._position = origins[whence] + offset
        return self._position

    def read(self, size: int = -1) -> bytes:
        start = min(self._position, self._size)
        end = self._position = self._size if size < 0 else min(start + size, self._size)
        for first, data in (*self._kept, self._last):
            if start == end or first <= start < end <= first + len(data):
                return data[start - first : end - first]
        stop = min(max(end, start + LEAST_REQUEST_BYTES), self._size)
        self._last = self._fetch(range(start, stop))
        return self._last[1][: end - start]

    def _fetch(self, span: range) -> tuple[int, bytes]:
        if not span:
            return span.start, b""
        return span.start, request(self._path, lambda store: store.read(self._path, span))
