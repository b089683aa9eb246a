"""What every table and database offers, and how its rows are copied to Parquet."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from mmup_core.errors import InputError
from mmup_core.wording import how_to_install
from mmup_pipeline.files import storage
from mmup_pipeline.runtime.job_errors import JobError
from mmup_pipeline.runtime.passwords import without_passwords

Batches = Generator[pa.RecordBatch, None, None]
PART_ROWS = 1 << 20
_PART_BYTES = 128 << 20
_WRITERS = 2
_LONGEST_REASON = 500


class State(NamedTuple):
    """One committed state of a source.

    Attributes:
        batches: Its rows. None is read until they are asked for. Their types may differ.
        version: A table's version, or the id of its snapshot.
        fingerprint: Two states with the same one have the same rows and columns. A query has none.
    """

    batches: Batches
    version: int | None = None
    fingerprint: str | None = None


class TableSource(ABC):
    """A table, or a query on a database. It holds no connection, and may be opened many times.

    Attributes:
        name: Its address, with no password in it, for messages and for the summary.
        query: The query, if it is a database.
        extra: The extra that installs its library.
    """

    name: str
    query: str | None = None
    extra: str

    @abstractmethod
    def _open(self) -> State:
        """Its state now. Any error of the library may be raised, here or by the batches."""

    def _is_transient(self, error: Exception) -> bool:
        """Whether the same call may work later, as it may after a lost connection."""
        return isinstance(error, OSError) and not isinstance(
            error, FileNotFoundError | PermissionError
        )

    def _reason(self, error: Exception) -> str:
        """What a library's error says."""
        return str(error)

    def open(self) -> State:
        """Its state now. This reads only a table's metadata, so it is cheap enough to poll.

        Raises:
            InputError: The source or the query is bad, or has no rows. Reading may raise this too.
            JobError: The source cannot be reached just now. Likewise.
        """
        with self._explained():
            state = self._open()
        return state._replace(batches=self._checked(state.batches))

    def check(self) -> None:
        """Raise an `InputError` if the source or the query is bad. It may be empty, or down."""
        with suppress(JobError), self._explained(), closing(self._open().batches) as batches:
            next(batches, None)

    def record(self, state: State) -> dict[str, int | str]:
        """What a summary says of one of its states."""
        query = self.query and without_passwords(self.query)
        known = {"table_version": state.version, "table_fingerprint": state.fingerprint}
        return {k: value for k, value in (known | {"query": query}).items() if value is not None}

    def _checked(self, batches: Batches) -> Batches:
        is_empty = True
        with self._explained(), closing(batches):
            for batch in filter(len, batches):
                is_empty = False
                yield batch
        if is_empty:
            raise InputError(f"{self.name}: the {'query' if self.query else 'table'} has no rows")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """Raise a library's error as one line. It is not chained, since it may hold a password."""
        try:
            yield
        except (InputError, MemoryError):
            raise
        except ImportError as error:
            advice = how_to_install(self.extra)
            raise InputError(f"{self.name}: reading it needs {error.name}; {advice}") from None
        except Exception as error:
            reason = " ".join(without_passwords(self._reason(error)).split())[:_LONGEST_REASON]
            kind = JobError if self._is_transient(error) else InputError
            raise kind(f"{self.name}: it cannot be read: {reason or repr(error)}") from None


def copy_rows(batches: Batches, new_path: Callable[[], str]) -> list[str]:
    """Write rows to Parquet files at new paths, in order, with only a few files' rows in memory."""
    paths: list[str] = []
    writes: deque[Future[None]] = deque()
    with ExitStack() as on_failure, closing(batches), ThreadPoolExecutor(_WRITERS) as pool:
        on_failure.callback(storage.delete_objects, paths)
        for rows in _parts(batches):
            if len(writes) == _WRITERS:
                writes.popleft().result()
            paths.append(new_path())
            writes.append(pool.submit(_write, rows, paths[-1]))
        for write in writes:
            write.result()
        on_failure.pop_all()
    return paths


def _parts(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    """Tables of a bounded size. A batch with other types than the last begins a new one."""
    pending: list[pa.RecordBatch] = []
    rows = size = 0
    for batch in batches:
        is_full = rows + len(batch) > PART_ROWS or size > _PART_BYTES
        if pending and (is_full or batch.schema != pending[0].schema):
            yield pa.Table.from_batches(pending)
            pending, rows, size = [], 0, 0
        pending.append(batch)
        rows, size = rows + len(batch), size + batch.nbytes
    yield pa.Table.from_batches(pending)


def _write(rows: pa.Table, path: str) -> None:
    coded = [field.name for field in rows.schema if not pa.types.is_floating(field.type)]
    with storage.create(path) as file:
        pq.write_table(rows, file, use_dictionary=coded, write_statistics=False, store_schema=False)
