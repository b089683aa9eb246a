"""What every format hands on: rows in the file's own types, with the columns under our names."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa

BATCH_ROWS = 1 << 20
EXPECTED_FORMATS = "expected Parquet, CSV, TSV or GraphML"


class UnreadableError(Exception):
    """A file cannot be read, or not beyond some `row`."""

    def __init__(self, reason: str, row: int | None = None) -> None:
        super().__init__(reason)
        self.reason, self.row = reason, row


class NoTableError(UnreadableError):
    """A file has none of the columns of links. `found` has its own, if it is a table at all."""

    def __init__(self, reason: str, found: Sequence[str] = ()) -> None:
        super().__init__(reason)
        self.found = found


class MissingHeaderError(NoTableError):
    """A text file begins with a row that has numbers in it."""


class EmptyFileError(NoTableError):
    """A file holds nothing, not even a header."""


class Block(NamedTuple):
    """Some rows of a file."""

    table: pa.Table
    rows: pa.Array
    """Their numbers in the file."""
    unparsed: Sequence[tuple[int, str]] = ()
    """The rows among them that do not fit the header, each with the reason."""
    passed_over: Sequence[tuple[int, str]] = ()
    """The rows that were left out as surely no data, each with what it is."""
    quoted: frozenset[str] = frozenset()
    """Markers of an empty cell that its names have only in quotes, which makes them plain text."""


def row_numbers(first: int, count: int) -> pa.Array:
    """Row numbers. Most files have fewer rows than a batch, and share one array of them."""
    if first + count <= len(shared := _first_numbers()):
        return shared.slice(first, count)
    return pa.array(np.arange(first, first + count))


@cache
def _first_numbers() -> pa.Array:
    return pa.array(np.arange(BATCH_ROWS + 1))


class Source(Protocol):
    """An open file whose header has been read."""

    found: list[str]
    """All its columns, under its own names."""
    columns: list[str]
    """Those that are wanted, under our names."""
    usual_decimal: str | None
    """The decimal mark that files of its form mostly have."""
    text_numbers: list[str]
    """Those of our columns that hold numbers as text."""

    def blocks(self, part: int = 0, parts: int = 1) -> Iterator[Block]:
        """The rows of one of so many parts."""

    def whole_blocks(self) -> Iterator[Block]:
        """All the rows, with every column in the file's own name and type."""
