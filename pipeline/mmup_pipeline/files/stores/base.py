"""What mmup asks of an object store. A method makes one attempt, and raises its client's errors."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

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
