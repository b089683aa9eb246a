"""Tables in which each cell has a type of its own, as in a workbook or in JSON."""

import datetime
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from types import NoneType

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mmup_core.columnar.arrow import TEXT, floats
from mmup_core.columnar.ragged import Bools, Ints
from mmup_pipeline.reading.blocks import Block, Finding, Section, UnreadableError
from mmup_pipeline.reading.formats.decoding import composed
from mmup_pipeline.reading.formats.source import Source
from mmup_pipeline.reading.headers import excerpt

Values = NDArray[np.object_]

EMPTY, WORDS, INTEGER, FLOAT, TRUTH, DATE, NESTED = range(7)
"""The kinds of cell. A time of day and a duration count as dates."""
_KINDS = {NoneType: EMPTY, str: WORDS, int: INTEGER, float: FLOAT, bool: TRUTH}
_KINDS |= dict.fromkeys((datetime.date, datetime.datetime, datetime.time, datetime.timedelta), DATE)
_KINDS |= dict.fromkeys((list, dict), NESTED)
EXACT_BELOW = 1e15
"""A spreadsheet keeps 15 digits of a number, and puts zeros for the rest."""


class MixedColumn:
    """Python values, sorted by their kinds.

    Attributes:
        kinds: The kind of each cell.
        words: The cells that are text, trimmed, and null for the others.
        numbers: The cells that are floats, and NaN for the others.
    """

    def __init__(self, cells: Sequence[object] | Values) -> None:
        # Unlike `np.array`, this makes one dimension even of cells that are lists.
        values = cells if isinstance(cells, np.ndarray) else np.fromiter(cells, np.object_)
        self._values = values
        self.kinds = np.fromiter(map(_KINDS.__getitem__, map(type, values)), np.int8, len(values))
        words = pa.array(np.where(self.kinds == WORDS, values, np.array(None)), TEXT)
        self.words = pc.utf8_trim_whitespace(words)
        self.kinds[np.asarray(pc.equal(self.words, "").fill_null(False))] = EMPTY
        self.numbers = np.where(self.kinds == FLOAT, values, np.nan).astype(np.float64)

    def is_whole(self) -> Bools:
        """Which cells are whole numbers that have not been rounded."""
        is_exact = (self.numbers == np.floor(self.numbers)) & (np.abs(self.numbers) < EXACT_BELOW)
        return np.asarray(is_exact | (self.kinds == INTEGER))

    def text(self, decimal: str = ".") -> pa.Array:
        """The cells as a text file would have them, with every digit: 1417, and not 1417.0."""
        text = self.words
        for rows, written in self._others_as_text(decimal):
            if len(written):
                text = pc.replace_with_mask(text, rows, written)
        return text.fill_null("")

    def typed(self) -> pa.Array:
        """The cells in the one type that holds them all: at worst, text. An empty one is null."""
        is_given = self.kinds != EMPTY
        kinds, values = set(self.kinds[is_given]), np.where(is_given, self._values, np.array(None))
        with suppress(pa.ArrowException, OverflowError, TypeError):
            if kinds and kinds <= {INTEGER, FLOAT}:
                numbers = pa.array(values)
                return numbers.cast(pa.int64()) if self.is_whole()[is_given].all() else numbers
            types = set(map(type, values[is_given]))
            if types == {datetime.date, datetime.datetime}:  # Midnight comes as a plain date.
                return pa.array(values.astype("datetime64[us]"))
            if len(types) == 1 and kinds <= {TRUTH, DATE}:
                return pa.array(values)
        return pc.if_else(is_given, self.text(), None)

    def _others_as_text(self, decimal: str) -> Iterator[tuple[Bools, pa.Array]]:
        is_float = self.kinds == FLOAT
        whole = is_float & self.is_whole()
        yield whole, pa.array(self.numbers[whole].astype(np.int64)).cast(TEXT)
        rest = is_float & ~whole
        yield rest, _digits(pa.array(self.numbers[rest]), decimal)
        for kinds, write in ((INTEGER, TRUTH, DATE), str), ((NESTED,), _as_json):
            rows = np.isin(self.kinds, kinds)
            yield rows, pa.array(list(map(write, self._values[rows])), TEXT)


def _digits(numbers: pa.Array, decimal: str) -> pa.Array:
    """An infinite float was too large a number, and must not pass for the `inf` of a new build."""
    text = pc.replace_substring(numbers.cast(TEXT), ".", decimal)
    return pc.replace_substring(text, "inf", "1e999") if np.isinf(floats(numbers)).any() else text


def _as_json(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


# What sheets and GeoJSON share: a table in memory, whose cells each have their own type.
#
# The wanted columns are handed on as text, so that every rule for a text file holds for them too.


CellFault = tuple[int, str, str]
"""The place of a row, one of our columns, and why that cell cannot be read."""


class MixedSource(Source):
    """A table that is in memory whole, and whose cells each have their own type."""

    section: Section

    def as_block(
        self, columns: Mapping[str, MixedColumn], rows: Ints, faults: Iterable[CellFault] = ()
    ) -> Block:
        """The wanted columns as text, less the rows that are empty or cannot be read.

        This also sets `style`, since only the cells that are text can show a decimal mark. Cells
        that are true numbers are then written with the same one.

        Args:
            columns: The cells of the wanted columns, by our names.
            rows: The number of each row.
            faults: The cells that are already known to be unreadable.

        Raises:
            UnreadableError: The decimal mark is in doubt.
        """
        numeric = [name for name in self.file.wanted.numeric() if name in columns]
        words = Block(pa.table({name: columns[name].words for name in numeric}), pa.array(rows))
        try:
            self.style = self.style_of([words], numeric)
        except UnreadableError as error:
            raise self.section.error(error.reason, error.row) from None
        cells = {
            name: column.text(self.style.decimal) if name in numeric else composed(column.text())
            for name, column in columns.items()
        }
        found = list(faults)
        states = [name for name, option in self.file.wanted.named_by.items() if option != "asset"]
        for name in columns.keys() - {*numeric, *states}:
            found += _not_names(name, columns[name], cells[name])
        unparsed: dict[int, Finding] = {}
        for place, name, reason in sorted(found, key=lambda fault: fault[:2]):
            unparsed.setdefault(place, self.section.fault(reason, int(rows[place]), name))
        keep = np.zeros(len(rows), np.bool_)
        for text in cells.values():
            keep |= np.asarray(pc.not_equal(text, ""))
        keep[list(unparsed)] = False
        table = pa.table(cells).filter(keep) if cells else pa.table({})
        return Block(table, pa.array(rows[keep]), list(unparsed.values()))


def _not_names(name: str, column: MixedColumn, text: pa.Array) -> Iterator[CellFault]:
    """A spreadsheet turns 1-2 into a date and 1.10 into 1.1, and neither can be undone."""
    is_inexact = (column.kinds == FLOAT) & ~column.is_whole()
    is_long = np.abs(column.numbers) >= EXACT_BELOW
    for rows, what in (
        (column.kinds == DATE, "a date or a time"),
        (column.kinds == TRUTH, "true or false"),
        (is_inexact & ~is_long, "a fraction"),
        (is_long, "a number of over 15 digits, which may have been rounded"),
    ):
        for place, cell in zip(np.flatnonzero(rows), text.filter(rows).to_pylist(), strict=True):
            reason = f"expected text or a whole number for {name}, not {what}"
            yield int(place), name, f"{reason}; found {excerpt(cell)!r}; enter it as text"
