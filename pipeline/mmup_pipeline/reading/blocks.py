"""What every format hands on: rows in the file's own types, with the columns under our names."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, combine_chunks
from mmup_core.wording import how_to_install, quoted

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


# The formats whose libraries are installed only on request.


MISSING_EXTRAS = {
    "python_calamine": f"reading a workbook needs calamine: {how_to_install('excel')}",
    "pyogrio": f"reading GeoPackage or GeoJSON needs pyogrio: {how_to_install('geo')}",
}
"""What to say for each module that is missing. `Faults` says it once, and names no file."""


def require(module: str) -> None:
    """Raise an `UnreadableError` with the command that installs a module, if it is missing."""
    if not find_spec(module):
        raise UnreadableError(MISSING_EXTRAS[module])


# Where in a workbook, a GeoPackage or a GeoJSON file a fault lies.
#
# The table `rejected` has no column for a sheet or a cell, so they go at the start of the reason.


_PLACE = re.compile(
    r"((?:sheet|layer) '.*?'(?:, (?:cell [A-Z]+|row |feature -?)\d+)?|feature \d+): (.*)", re.DOTALL
)


class Section(NamedTuple):
    """The sheet or the layer that is read. That of a GeoJSON file has no name."""

    kind: str
    name: str | None = None
    letters: Mapping[str, str] = {}
    """For a sheet, the letters of each of our columns."""

    def place(self, row: int | None = None, column: str | None = None) -> str:
        """The words for a cell, a row, or all of the section.

        >>> Section("sheet", "Links", {"agent": "B"}).place(5, "agent")
        "sheet 'Links', cell B5"
        >>> Section("layer", "pipes").place(5, "agent")
        "layer 'pipes', feature 5"
        """
        return self._title() if row is None else f"{self._before_row(column)}{row}"

    def located(self, reason: str, row: int | None = None, column: str | None = None) -> str:
        """A reason that begins with its place."""
        return f"{place}: {reason}" if (place := self.place(row, column)) else reason

    def encoded(self) -> str:
        """The section as text, which travels with its rows."""
        return json.dumps(self)

    @classmethod
    def decoded(cls, text: str) -> "Section":
        """The section that was `encoded`."""
        return cls(*json.loads(text))

    def _title(self) -> str:
        return "" if self.name is None else f"{self.kind} {quoted(self.name)}"

    def _before_row(self, column: str | None) -> str:
        if column is not None and column in self.letters:
            return f"{self._title()}, cell {self.letters[column]}"
        noun = "row " if self.kind == "sheet" else "feature "
        return f"{self._title()}, {noun}".removeprefix(", ")


def located_reasons(
    reasons: pa.Array, sections: pa.Array, rows: pa.Array, columns: pa.Array
) -> pa.Array:
    """`Section.located` for columns of text. A row with no encoded section keeps its reason."""

    def joined(*parts: pa.Array | str) -> pa.Array:
        texts = [pa.scalar(part, TEXT) if isinstance(part, str) else part for part in parts]
        return pc.binary_join_element_wise(*texts, pa.scalar("", TEXT))

    pairs = combine_chunks(joined(sections, "\n", columns)).dictionary_encode()
    starts = [
        Section.decoded(section)._before_row(column)
        for section, column in (pair.split("\n", 1) for pair in pairs.dictionary.to_pylist())
    ]
    start = pa.array(starts, TEXT).take(pairs.indices)
    return pc.coalesce(joined(start, rows.cast(TEXT), ": ", reasons), reasons)


def split_place(reason: str) -> tuple[str | None, str]:
    """The place that a reason begins with, if any, and the rest of it."""
    return (match[1], match[2]) if (match := _PLACE.fullmatch(reason)) else (None, reason)


def column_letters(place: int) -> str:
    """What a spreadsheet calls a column.

    >>> column_letters(0), column_letters(26), column_letters(16_383)
    ('A', 'AA', 'XFD')
    """
    return (column_letters(place // 26 - 1) if place >= 26 else "") + chr(ord("A") + place % 26)
