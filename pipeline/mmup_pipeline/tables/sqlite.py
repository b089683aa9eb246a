"""A query on a SQLite file. One statement sees one committed state.

A column of SQLite may hold values of any types. ADBC would choose one from the first rows, and
round numbers that it turns into text, so this uses Python's own module.
"""

import os
import re
import sqlite3
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa

from mmup_core.errors import InputError
from mmup_pipeline.files import storage
from mmup_pipeline.tables.base import Batches, State, TableSource, as_subquery

_PREFIX = "sqlite:///"
_BATCH_ROWS = 1 << 16
_WAIT_SECONDS = 30
_Cell = int | float | str | bytes | None


@dataclass(frozen=True)
class SqliteSource(TableSource):
    """A query on `sqlite:///FILE`. As in SQLAlchemy, an absolute path makes that four slashes."""

    name: str
    query: str
    extra = "sql"

    def __post_init__(self) -> None:
        if not self.name.startswith(_PREFIX):
            raise InputError(f"a SQLite file is named as {_PREFIX}FILE, with three slashes")
        path = self.name.removeprefix(_PREFIX)
        is_from_root = not os.path.exists(path) and os.path.isfile(f"/{path}")
        object.__setattr__(self, "name", _PREFIX + storage.absolute("/" * is_from_root + path))

    def _open(self) -> State:
        if not (path := Path(self.name.removeprefix(_PREFIX))).is_file():
            raise InputError(f"{path}: no such file")
        return State(self._fetch(f"{path.as_uri()}?mode=ro"))

    def _fetch(self, uri: str) -> Batches:
        with closing(sqlite3.connect(uri, _WAIT_SECONDS, uri=True)) as connection:
            cursor = connection.execute(f"SELECT * FROM {as_subquery(self.query)}")
            names = [name for name, *_ in cursor.description]
            while rows := cursor.fetchmany(_BATCH_ROWS):
                yield pa.RecordBatch.from_arrays(list(map(_column, zip(*rows, strict=True))), names)

    def _is_passing(self, error: Exception) -> bool:
        return getattr(error, "sqlite_errorname", "").startswith(("SQLITE_BUSY", "SQLITE_IOERR"))

    def _reason(self, error: Exception) -> str:
        is_syntax = "syntax error" in str(error)
        return str(error) + "; --query takes one SELECT, which changes nothing" * is_syntax


def _column(cells: Sequence[_Cell]) -> pa.Array:
    """Cells in the one type that holds them all exactly. An empty text among numbers is null."""
    with suppress(pa.ArrowException):
        return pa.array(cells)
    with suppress(pa.ArrowException):
        return pa.array([None if cell == "" else cell for cell in cells])
    return pa.array(map(_text, cells), pa.string())


def _text(cell: _Cell) -> str | None:
    """A cell among text. A fourth decimal shows that the point in 1.234 groups no thousands."""
    if isinstance(cell, float):
        return re.sub(r"\.\d{3}$", r"\g<0>0", repr(cell).removesuffix(".0"))
    return None if cell is None else cell.hex() if isinstance(cell, bytes) else str(cell)
