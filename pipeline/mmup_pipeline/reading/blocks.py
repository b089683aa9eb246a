"""What every format hands on: rows in the file's own types, with the columns under our names."""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa

BATCH_ROWS = 1 << 20
EXPECTED_FORMATS = "expected Parquet, CSV, TSV, .xlsx, GraphML, GeoPackage or GeoJSON"
DAMAGE = OSError, UnicodeDecodeError, pa.ArrowException
"""What Arrow raises for a file that it cannot read."""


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


class Remark(NamedTuple):
    """Something that a reader has to say of a file, and that is no fault."""

    reason: str
    """What is the matter. All remarks with one reason make one note, which names the first few."""
    name: str
    """What it is about, such as a cell, a column or a node."""
    row: int | None = None
    is_warning: bool = False
    """Whether it stops `--strict`, as a warning of the kind `saved-formulas`."""


class Block(NamedTuple):
    """Some rows of a file."""

    table: pa.Table
    rows: pa.Array
    """Their numbers in the file."""
    unparsed: Sequence[tuple[int, str]] = ()
    """The rows among them that do not fit the header, each with the reason."""
    passed_over: Sequence[tuple[int | None, str]] = ()
    """The rows that were left out as surely no data, each with what it is. A sheet has no row."""
    quoted: frozenset[str] = frozenset()
    """Markers of an empty cell that its names have only in quotes, which makes them plain text."""
    remarks: Sequence[Remark] = ()


def share_of(total: int, part: int, parts: int) -> range:
    """One part's even share of so many things. The first has some, as it reports missing columns.

    >>> [list(share_of(2, part, 3)) for part in range(3)]
    [[0], [1], []]
    """
    return range(math.ceil(part * total / parts), math.ceil((part + 1) * total / parts))


def row_numbers(first: int, count: int) -> pa.Array:
    """Row numbers. Most files have fewer rows than a batch, and share one array of them."""
    if first + count <= len(shared := _first_numbers()):
        return shared.slice(first, count)
    return pa.array(np.arange(first, first + count))


@cache
def _first_numbers() -> pa.Array:
    return pa.array(np.arange(BATCH_ROWS + 1))
