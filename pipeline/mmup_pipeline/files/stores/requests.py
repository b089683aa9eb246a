"""One behaviour on every store: which client serves a path, what is retried, and what is raised.

A missing object is `FileNotFoundError`, and a request that the store refuses is another `OSError`.
Any other failure may pass, so it is tried again with back-off, and then is `StoreUnavailableError`.
An expired token is tried again too, and then is a refusal. Unusable settings are an `InputError`.
"""

import errno
import random
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import lru_cache
from http import HTTPStatus
from importlib import import_module
from typing import Any, TypeVar

from apache_beam.io.filesystem import FileSystem
from apache_beam.io.filesystems import FileSystems
from apache_beam.options.pipeline_options import PipelineOptions

from mmup_core.errors import InputError
from mmup_core.wording import how_to_install
from mmup_pipeline.files.stores.base import Store
from mmup_pipeline.files.stores.other import BeamStore

T = TypeVar("T")

_STORES = {"s3": ("s3", "S3Store"), "gs": ("gcs", "GcsStore"), "azfs": ("azure", "AzureStore")}
"""For each scheme, the name of its module, which is also that of its extra, and its class."""
_WAITS = (0.25, 0.5, 1, 2, 4, 8)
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
    store, waits = store_of(path), iter(_WAITS if _is_patient.get() else ())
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
