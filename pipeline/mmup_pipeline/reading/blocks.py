"""What the reader of every format hands on, and how it says what is wrong with a file.

A reader yields `Block`s: rows in the file's own types, with the columns under our names. What it
has to say of single rows goes with them, as `Finding`s. What stops it is an `UnreadableError`.
"""

import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from typing import NamedTuple

import pyarrow as pa

from mmup_core.columnar.ragged import Bools
from mmup_core.wording import how_to_install, quoted

BATCH_ROWS = 1 << 20
EXPECTED_FORMATS = "expected Parquet, CSV, TSV, .xlsx, GraphML, GeoPackage or GeoJSON"
DAMAGE = OSError, UnicodeDecodeError, pa.ArrowException
"""What Arrow raises for a file that it cannot read."""

UNPARSED = None
"""The kind of finding for a row that cannot be read, such as one that does not fit the header."""
PASSED_OVER = "_passed_over"
"""The kind for a row, a sheet or a file that is left out because it is surely no data."""
NOTED = "_noted"
"""The kind for something that is read, but perhaps not as it was meant. It stops nothing."""
WARNED = "_warned"
"""The kind for a note that stops `--strict`, as a warning of the kind `saved-formulas`."""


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


@contextmanager
def damaged_if(what: str, *errors: type[Exception]) -> Iterator[None]:
    """Report these errors of a format's library as an `UnreadableError`."""
    try:
        yield
    except errors as error:
        raise UnreadableError(f"it is a damaged or cut-off {what}: {error}") from None


class Finding(NamedTuple):
    """Something that a reader has to say of a file, or of one of its rows."""

    kind: str | None
    """`UNPARSED`, `PASSED_OVER`, `NOTED` or `WARNED`."""
    reason: str
    """What is the matter. All notes with one reason are told together, naming the first few."""
    row: int | None = None
    name: str | None = None
    """What a note or a warning is about, such as a cell, a column or a node."""


class Block(NamedTuple):
    """Some rows of a file."""

    table: pa.Table
    rows: pa.Array
    """Their numbers in the file."""
    findings: Sequence[Finding] = ()
    quoted: frozenset[str] = frozenset()
    """Markers of an empty cell that its names have only in quotes, which makes them plain text."""

    @property
    def unparsed(self) -> int:
        """How many of its rows could not be read."""
        return sum(finding.kind is UNPARSED for finding in self.findings)

    def keeping(self, keep: Bools | pa.Array) -> "Block":
        """The block with only the rows for which `keep` is set."""
        return self._replace(table=self.table.filter(keep), rows=self.rows.filter(keep))

    def with_findings(self, findings: Iterable[Finding]) -> "Block":
        """The block with some more findings."""
        return self._replace(findings=[*self.findings, *findings])


def share_of(total: int, part: int, parts: int) -> range:
    """The numbers, out of `total`, that fall to one of several parts when they are shared evenly.

    The first part never goes without, since it is the one that reports missing columns.

    >>> [list(share_of(2, part, 3)) for part in range(3)]
    [[0], [1], []]
    """
    return range(math.ceil(part * total / parts), math.ceil((part + 1) * total / parts))


def row_numbers(first: int, count: int) -> pa.Array:
    """The numbers of so many rows that follow each other."""
    return pa.arange(first, first + count)


MISSING_EXTRAS = {
    "python_calamine": f"reading a workbook needs calamine: {how_to_install('excel')}",
    "pyogrio": f"reading GeoPackage or GeoJSON needs pyogrio: {how_to_install('geo')}",
}
"""What to say for each module that is missing. `Faults` says it once, and names no file."""


def require(module: str) -> None:
    """Raise an `UnreadableError` with the command that installs a module, if it is missing."""
    if not find_spec(module):
        raise UnreadableError(MISSING_EXTRAS[module])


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
        return self._title() if row is None else f"{self.before_row(column)}{row}"

    def located(self, reason: str, row: int | None = None, column: str | None = None) -> str:
        """A reason that begins with its place."""
        return f"{place}: {reason}" if (place := self.place(row, column)) else reason

    def error(
        self, reason: str, row: int | None = None, column: str | None = None
    ) -> UnreadableError:
        """The error that ends the reading at a cell or a row, or refuses all of the section."""
        return UnreadableError(self.located(reason, row, column), row)

    def fault(self, reason: str, row: int, column: str) -> Finding:
        """The finding for a cell that cannot be read."""
        return Finding(UNPARSED, self.located(reason, row, column), row)

    def encoded(self) -> str:
        """The section as text, which travels with its rows."""
        return json.dumps(self)

    @classmethod
    def decoded(cls, text: str) -> "Section":
        """The section that was `encoded`."""
        return cls(*json.loads(text))

    def before_row(self, column: str | None) -> str:
        """The words for a cell or a row, up to the row's number."""
        if column is not None and column in self.letters:
            return f"{self._title()}, cell {self.letters[column]}"
        noun = "row " if self.kind == "sheet" else "feature "
        return f"{self._title()}, {noun}".removeprefix(", ")

    def _title(self) -> str:
        return "" if self.name is None else f"{self.kind} {quoted(self.name)}"


def column_letters(place: int) -> str:
    """What a spreadsheet calls a column.

    >>> column_letters(0), column_letters(26), column_letters(16_383)
    ('A', 'AA', 'XFD')
    """
    return (column_letters(place // 26 - 1) if place >= 26 else "") + chr(ord("A") + place % 26)
