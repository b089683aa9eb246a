"""Where in a workbook, a GeoPackage or a GeoJSON file a fault lies.

The table `rejected` has no column for a sheet or a cell, so they go at the start of the reason.
"""

import json
import re
from collections.abc import Mapping
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, combine_chunks
from mmup_core.wording import quoted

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
