"""What mmup asks of an object store, and how every request to one is made.

A method of a `Store` makes one attempt, and raises its client's errors. `request` does the rest.
"""

import errno
import random
import re
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import lru_cache
from http import HTTPStatus
from importlib import import_module
from typing import Any, NamedTuple, TypeVar

from apache_beam.io.filesystem import BeamIOError, CompressionTypes, FileSystem
from apache_beam.io.filesystems import FileSystems
from apache_beam.options.pipeline_options import PipelineOptions

from mmup_core.errors import InputError
from mmup_core.wording import how_to_install

TIMEOUT_SECONDS = 60
CONNECT_SECONDS = 10


class ObjectInfo(NamedTuple):
    """An object, by its whole path. Its time is in seconds since 1970, UTC."""

    path: str
    size: int
    modified: float


class Store(ABC):
    """One client, which all threads share. Paths are whole, such as `s3://bucket/key`."""

    @abstractmethod
    def objects(self, prefix: str) -> Iterator[ObjectInfo]:
        """Every object whose path begins so, a page at a time."""

    @abstractmethod
    def info(self, path: str) -> ObjectInfo:
        """One object."""

    @abstractmethod
    def read(self, path: str, span: range | None) -> bytes:
        """An object's content, or some bytes of it, which exist."""

    @abstractmethod
    def write(self, path: str, data: bytes, replace: bool) -> None:
        """Write an object, which appears whole. Without `replace`, one that is there stays."""

    def copy(self, source: str, target: str) -> None:
        """Copy an object, within the store where it can."""
        self.write(target, self.read(source, None), replace=True)

    @abstractmethod
    def delete(self, path: str) -> None:
        """Delete an object."""

    @abstractmethod
    def status_of(self, error: Exception) -> int | None:
        """The HTTP status that an error of the client amounts to. None if there was no answer."""

    def may_have_expired(self, error: Exception) -> bool:
        """Whether a refusal may be of a token that has expired, which the client may yet renew."""
        return False


def bucket_and_key(path: str) -> tuple[str, str]:
    """The two parts of `scheme://bucket/key`."""
    bucket, _, key = path.partition("://")[2].partition("/")
    return bucket, key


def has_key(path: str) -> bool:
    """Whether a path leads into a bucket. On Azure, the account comes before that."""
    return path.count("/") > (3 if path.startswith("azfs://") else 2)


# One behaviour on every store: which client serves a path, what is retried, and what is raised.
#
# A missing object is `FileNotFoundError`, and a request that the store refuses is another
# `OSError`. Any other failure may pass, so it is tried again with back-off, and then is
# `StoreUnavailableError`. An expired token is tried again too, and then is a refusal. Unusable
# settings are an `InputError`.


T = TypeVar("T")

_STORES = {"s3": ("s3", "S3Store"), "gs": ("gcs", "GcsStore"), "azfs": ("azure", "AzureStore")}
"""For each scheme, the name of its module, which is also that of its extra, and its class."""
RETRY_WAITS = (0.25, 0.5, 1, 2, 4, 8)
"""The seconds between attempts, each give or take a half."""
_PASSING = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)
_ERRNOS: dict[int, int] = {
    HTTPStatus.UNAUTHORIZED: errno.EACCES,
    HTTPStatus.FORBIDDEN: errno.EACCES,
    HTTPStatus.NOT_FOUND: errno.ENOENT,
    HTTPStatus.CONFLICT: errno.EEXIST,
    HTTPStatus.PRECONDITION_FAILED: errno.EEXIST,
}
_is_patient = ContextVar("is_patient", default=True)
_connecting = threading.Lock()


class StoreUnavailableError(RuntimeError):
    """A store is slow, throttled or unreachable. It is no `OSError`, which could mean bad input."""


def request(path: str, call: Callable[[Store], T]) -> T:
    """The result of a call on the store of a path. It must be safe to make more than once."""
    store, waits = store_of(path), iter(RETRY_WAITS if _is_patient.get() else ())
    while True:
        try:
            return call(store)
        except (FileNotFoundError, PermissionError, MemoryError, InputError):
            raise
        except Exception as error:
            status, cause, wait = store.status_of(error), _first_line(error), next(waits, None)
            if store.may_have_expired(error):
                if wait is None:
                    advice = f"the credentials seem to have expired; renew them. {cause}"
                    raise OSError(errno.EACCES, advice, path) from error
            elif status and status < HTTPStatus.INTERNAL_SERVER_ERROR and status not in _PASSING:
                raise OSError(_ERRNOS.get(status, errno.EINVAL), cause, path) from error
            elif wait is None:
                raise StoreUnavailableError(f"{path}: the store is unavailable: {cause}") from error
        time.sleep(wait * random.uniform(0.5, 1.5))


@contextmanager
def best_effort() -> Iterator[None]:
    """For work that the job can do without: one attempt at each request, and no error."""
    token = _is_patient.set(False)
    try:
        with suppress(OSError, StoreUnavailableError):
            yield
    finally:
        _is_patient.reset(token)


def store_class(path: str) -> Callable[[PipelineOptions], Store]:
    """The kind of store that a path is on.

    Raises:
        InputError: None that is installed has such paths.
    """
    scheme = FileSystems.get_scheme(path)
    if scheme not in _STORES:
        if not any(known.scheme() == scheme for known in FileSystem.get_all_subclasses()):
            raise InputError(f"{path}: Beam knows no file system {scheme}://")
        return _beam_store
    extra, name = _STORES[scheme]
    try:
        kind: type[Any] = getattr(import_module(f"{__package__}.{extra}"), name)
    except ImportError:
        raise InputError(f"{path}: {scheme}:// needs an extra; {how_to_install(extra)}") from None
    return kind


def is_flat(path: str) -> bool:
    """Whether a path is on a store with no true folders, where an object can have one's name."""
    return FileSystems.get_scheme(path) in _STORES


def store_of(path: str) -> Store:
    """The client for a path, with the options of this process's pipeline, if it has one."""
    kind = store_class(path)
    with _connecting, checking_settings(path):
        return _connect(kind, FileSystems.get_filesystem("mmup-options://"))


@contextmanager
def checking_settings(path: str) -> Iterator[None]:
    """For making a client. That sends the store no request, so a failure is a bad call."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        root, cause = "/".join(path.split("/")[:3]), _first_line(error)
        raise InputError(f"{root}: the settings for this store are unusable: {cause}") from error


@lru_cache(maxsize=8)
def _connect(kind: Callable[[PipelineOptions], Store], options: PipelineOptions | None) -> Store:
    return kind(options or PipelineOptions([]))


def _beam_store(_: PipelineOptions) -> Store:
    return BeamStore()


class _CurrentOptions(FileSystem):
    """Beam gives the pipeline's options only to a file system that it makes. This returns them."""

    def __new__(cls, pipeline_options: object) -> Any:
        return pipeline_options if isinstance(pipeline_options, PipelineOptions) else None

    @classmethod
    def scheme(cls) -> str:
        return "mmup-options"


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0] or type(error).__name__


# Any other file system that Beam knows, such as HDFS.


_AS_STORED = {"compression_type": CompressionTypes.UNCOMPRESSED}


class BeamStore(Store):
    """Beam's errors do not say that a file is missing, so that is asked first."""

    def objects(self, prefix: str) -> Iterator[ObjectInfo]:
        # Beam has no way to quote a glob's signs, so match them loosely, and then exactly.
        (found,) = FileSystems.match([re.sub(r"[*\[\]]", "?", prefix) + "**"])
        for file in found.metadata_list:
            if file.path.startswith(prefix):
                yield ObjectInfo(file.path, file.size_in_bytes, file.last_updated_in_seconds)

    def info(self, path: str) -> ObjectInfo:
        file = FileSystems.get_filesystem(path).metadata(_existing(path))
        return ObjectInfo(path, file.size_in_bytes, file.last_updated_in_seconds)

    def read(self, path: str, span: range | None) -> bytes:
        span = span or range(self.info(path).size)
        with FileSystems.open(path, **_AS_STORED) as file:
            file.seek(span.start)
            return bytes(file.read(len(span)))

    def write(self, path: str, data: bytes, replace: bool) -> None:
        if replace or not FileSystems.exists(path):
            with FileSystems.create(path, **_AS_STORED) as file:
                file.write(data)

    def delete(self, path: str) -> None:
        FileSystems.delete([_existing(path)])

    def status_of(self, error: Exception) -> int | None:
        causes = (error.exception_details or {}).values() if isinstance(error, BeamIOError) else ()
        is_denied = any(isinstance(cause, PermissionError) for cause in causes)
        return HTTPStatus.FORBIDDEN if is_denied else None


def _existing(path: str) -> str:
    if not FileSystems.exists(path):
        raise FileNotFoundError(path)
    return path
