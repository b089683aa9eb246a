"""Queries on databases. Each is sent as one statement, and so sees one committed state."""

import os
import re
import sqlite3
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.errors import InputError
from mmup_pipeline.files import storage
from mmup_pipeline.tables.base import Batches, State, TableSource

_ONE_SELECT = "; --query takes one SELECT, which changes nothing"


def _as_subquery(query: str) -> str:
    """A query in brackets, where nothing but one SELECT is valid. It may end with a comment."""
    return f"({query.strip().rstrip(';')}\n)"


# PostgreSQL, through ADBC.


_ADDRESS = re.compile(
    r"(?P<scheme>\w+://)(?:(?P<user>[^:@/]*)(?::(?P<password>[^@/]*))?@)?(?P<place>[^@?]*)"
    r"(?:\?(?P<parameters>(?:(?:(?:user|\w*password)=[^&=]*|\w+=[^&=@]*)(?:&|\Z))*))?"
)
"""A URI as libpq splits it, but with no stray `@`, which would make a host of half a password."""
_SHOWN_PARAMETERS = ("host", "port", "dbname", "user", "service")
_CONNECT_SECONDS = 30
_TRANSIENT_CLASSES = ("08", "40", "53", "57", "58")
"""The SQLSTATEs of a lost connection, a rollback, a lack of resources, a shutdown and a crash."""
_SYNTAX_ERRORS = ("42601", "0A000")
_REFUSAL = re.compile(
    "authentication failed|no password|does not exist|pg_hba|invalid|ERROR:  (?!canceling)"
)
"""An error has no SQLSTATE if it comes at the login, or among the rows. These are permanent."""

# ADBC gives `money` as whole cents, `char(n)` with its padding, and most other types as raw bytes.
# So the server converts each column, and a type that is not listed here becomes text.
_AS_THEY_ARE = (
    *("boolean", "smallint", "integer", "bigint", "real", "double precision", "text", "bytea"),
    *("smallint[]", "integer[]", "bigint[]", "text[]"),
)
_TIMES = ("date", "timestamp without time zone", "timestamp with time zone")
_CONVERSIONS = {
    **dict.fromkeys(_AS_THEY_ARE, "{0}"),
    **dict.fromkeys(_TIMES, "CASE WHEN isfinite({0}) THEN {0} END"),
    "money": "{0}::numeric::text",
    "inet": "abbrev({0})",
}


@dataclass(frozen=True)
class PostgresSource(TableSource):
    """A query on the database at a libpq URI. libpq also reads `PGPASSWORD` and `~/.pgpass`."""

    uri: str = field(repr=False)
    query: str = field(repr=False)
    extra = "sql"

    def __post_init__(self) -> None:
        if not (parts := _ADDRESS.fullmatch(self.uri)):
            raise InputError(
                "the address is not like postgresql://USER:PASSWORD@HOST:PORT/DATABASE?NAME=VALUE; "
                "in a password, write @ as %40, / as %2F, & as %26 and = as %3D"
            )
        shown = [f"{k}={v}" for k, v in self._parameters.items() if k in _SHOWN_PARAMETERS]
        user = f"{parts['user']}@" if parts["user"] else ""
        rest = "?" * bool(shown) + "&".join(shown).replace("/", "%2F")
        object.__setattr__(self, "name", f"{parts['scheme']}{user}{parts['place']}{rest}")

    def _part(self, name: str) -> str:
        return (parts[name] or "") if (parts := _ADDRESS.fullmatch(self.uri)) else ""

    @property
    def _parameters(self) -> dict[str, str]:
        return dict(re.findall(r"([^&=]+)=([^&]*)", self._part("parameters")))

    def _open(self) -> State:
        return State(self._fetch())

    def _fetch(self) -> Batches:
        from adbc_driver_postgresql import dbapi

        uri = self.uri.rstrip("?&")
        if "connect_timeout" not in self._parameters and "PGCONNECT_TIMEOUT" not in os.environ:
            uri += f"{'&' if self._parameters else '?'}connect_timeout={_CONNECT_SECONDS}"
        with dbapi.connect(uri) as connection, connection.cursor() as cursor:  # It never commits.
            cursor.execute("SET TRANSACTION READ ONLY")
            cursor.execute("SET LOCAL synchronize_seqscans = off")  # The same rows, the same order.
            names, types = _columns(cursor, subquery := _as_subquery(self.query))
            converted = (
                _CONVERSIONS.get(kind, "{0}::text").format(f"c{i}") for i, kind in enumerate(types)
            )
            cursor.execute(f"SELECT {', '.join(converted)} FROM {subquery} {_aliases(len(names))}")
            for batch in cursor.fetch_record_batch():
                columns = [
                    _numbers(column) if kind in ("numeric", "money") else column
                    for column, kind in zip(batch.columns, types, strict=True)
                ]
                yield pa.RecordBatch.from_arrays(columns, names)

    def _is_transient(self, error: Exception) -> bool:
        if sqlstate := getattr(error, "sqlstate", None):
            return bool(sqlstate.startswith(_TRANSIENT_CLASSES))
        return not _REFUSAL.search(str(error))

    def _reason(self, error: Exception) -> str:
        """The server's own words, without the driver's, or the statement that it was sent."""
        text = str(error)
        secrets = [value for name, value in self._parameters.items() if "password" in name]
        for secret in filter(None, [self._part("password"), *secrets]):
            spellings = f"{re.escape(secret)}|{re.escape(unquote(secret))}"
            text = re.sub(rf"(?<!\w)({spellings})(?!\w)", "***", text)
        text = re.split(r"\nLINE \d|\s*Query was:|\. SQLSTATE", text)[0]
        text = re.sub(r"(?s)^.*?(ERROR|FATAL): +|^\w+: (\[libpq\] )?", "", text, count=1)
        return text + _ONE_SELECT * (getattr(error, "sqlstate", None) in _SYNTAX_ERRORS)


def _aliases(count: int) -> str:
    """Names by place, since two of a query's own may be the same."""
    return f"AS given({', '.join(f'c{i}' for i in range(count))})"


def _columns(cursor: Any, subquery: str) -> tuple[list[str], list[str]]:
    """The names and types of a query's columns. `CASE` turns a domain into its base type."""
    no_rows = f"(SELECT * FROM {subquery} AS given LIMIT 0)"
    cursor.execute(f"SELECT * FROM {no_rows} AS given")
    names = cursor.fetch_arrow_table().schema.names
    types = ", ".join(f"pg_typeof(CASE WHEN true THEN c{i} END)::text" for i in range(len(names)))
    cursor.execute(
        f"SELECT {types} FROM (SELECT) AS one LEFT JOIN {no_rows} {_aliases(len(names))} ON true"
    )
    return names, list(cursor.fetchall()[0])


def _numbers(digits: pa.Array) -> pa.Array:
    """Decimals, which come as text, as floats. Whole numbers too long for a float stay exact.

    Left as text, 1.234 would meet the guess at whether its point groups thousands.
    """
    floats = digits.cast(pa.float64())
    if (pc.max(pc.abs(floats)).as_py() or 0) >= 2**53:
        whole = pc.struct_field(pc.extract_regex(digits, r"^(?P<whole>-?\d{1,38})(?:\.0*)?$"), 0)
        if whole.null_count == digits.null_count:
            return whole.cast(pa.decimal128(38))
    return floats


# SQLite files.
#
# A column of SQLite may hold values of any types. ADBC would choose one from the first rows, and
# round numbers that it turns into text, so this uses Python's own module.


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
            cursor = connection.execute(f"SELECT * FROM {_as_subquery(self.query)}")
            names = [name for name, *_ in cursor.description]
            while rows := cursor.fetchmany(_BATCH_ROWS):
                yield pa.RecordBatch.from_arrays(list(map(_column, zip(*rows, strict=True))), names)

    def _is_transient(self, error: Exception) -> bool:
        return getattr(error, "sqlite_errorname", "").startswith(("SQLITE_BUSY", "SQLITE_IOERR"))

    def _reason(self, error: Exception) -> str:
        return str(error) + _ONE_SELECT * ("syntax error" in str(error))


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
