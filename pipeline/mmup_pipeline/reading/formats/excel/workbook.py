"""The sheet of a workbook that has the wanted columns."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.wording import quoted
from mmup_pipeline.reading import limits
from mmup_pipeline.reading.blocks import Block, EmptyFileError, UnreadableError, row_numbers
from mmup_pipeline.reading.cells.mixed import MixedColumn, Values
from mmup_pipeline.reading.cells.numbers import Style
from mmup_pipeline.reading.formats.choice import Headers, choose
from mmup_pipeline.reading.formats.excel.package import Package, SheetGrid
from mmup_pipeline.reading.formats.excel.sheet_xml import MARK
from mmup_pipeline.reading.formats.mixed_table import CellFault, MixedTable
from mmup_pipeline.reading.headers import WantedColumns, excerpt
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.reading.sections import Section, column_letters

_UNSAVED = "has no saved value; recalculate the workbook in Excel or LibreOffice, and save it"


class _SheetHeader(NamedTuple):
    names: list[str]
    row: int
    """Its number, from 1."""


def sheet_headers(file: pa.NativeFile, wanted: WantedColumns) -> Headers:
    """The columns of each sheet."""
    return {name: header.names for name, header in _headers(Package(file), wanted).items()}


class WorkbookSource:
    """The wanted columns of one sheet, whose rows keep their numbers. Hidden rows are read too."""

    usual_decimal: str | None = None

    def __init__(self, file: pa.NativeFile, wanted: WantedColumns, options: ReadOptions) -> None:
        self._package, self._wanted, self._options = Package(file), wanted, options
        headers = _headers(self._package, wanted)
        names = {name: header.names for name, header in headers.items()}
        self._name, self._others = choose(names, wanted, options.sheet, "sheet")
        self.found, self._header_row = headers[self._name]
        self.section = Section("sheet", self._name)
        if not self.found:
            reason = f"its first {limits.HEADER_ROWS} rows are empty; expected a header"
            raise EmptyFileError(self.section.located(reason))
        try:
            self._places = wanted.places(self.found)
        except UnreadableError as error:
            raise UnreadableError(self.section.located(error.reason)) from None
        self.columns = list(self._places)
        self.text_numbers: list[str] = []
        letters = {name: column_letters(place) for name, place in self._places.items()}
        self.section = self.section._replace(letters=letters)

    @property
    def style(self) -> Style:
        return self._table.style

    def blocks(self, part: int = 0, parts: int = 1) -> Iterator[Block]:
        """All the rows, in the first part."""
        if not part:
            notes = [(None, f"sheet {quoted(name)}, which names no link") for name in self._others]
            yield self._table.block._replace(passed_over=notes)

    def whole_blocks(self) -> Iterator[Block]:
        """A column is text unless all its cells have one type. An error is text, as it is shown."""
        cells, _ = self._body(self._package.grid_with_early_dates(self._name))
        columns = [MixedColumn(_unmarked(column)[0]).typed() for column in cells.T]
        names = [*self.found, *[""] * len(columns)]
        places = [p for p, own in enumerate(columns) if names[p] or own.null_count < len(own)]
        table = pa.Table.from_arrays([columns[p] for p in places], [names[p] for p in places])
        yield Block(table, row_numbers(self._header_row + 1, len(cells)))

    @cached_property
    def _table(self) -> MixedTable:
        cells, faults = self._body(self._package.grid(self._name))
        columns = {}
        for name, place in self._places.items():
            values, marked = _unmarked(cells[:, place])
            faults += self._valueless(name, marked)
            columns[name] = MixedColumn(values)
        rows = np.arange(len(cells)) + self._header_row + 1
        return MixedTable(columns, rows, self.section, self._wanted, self._options, faults)

    def _body(self, grid: SheetGrid) -> tuple[Values, list[CellFault]]:
        """The cells below the header, less any repeats of it, and the faults of merged ones."""
        cells = np.array(grid.rows, np.object_)
        self._refuse_data_above(cells[: self._header_row - 1])
        faults = list(self._unmerge(cells, grid))
        header, body = cells[self._header_row - 1], cells[self._header_row :]
        ours = list(self._places.values())
        body[(body[:, ours] == header[ours]).all(axis=1)] = ""
        return body, faults

    def _refuse_data_above(self, title: Values) -> None:
        """Sorting a sheet together with its header leaves some links above it."""
        numeric = [self._places[name] for name in self._wanted.numeric() if name in self._places]
        names = [place for place in self._places.values() if place not in numeric]
        for row, cells in enumerate(title, 1):
            if all(cells[names] != "") and any(map(_is_number, cells[numeric])):
                reason = "it looks like data, but is above the header"
                raise UnreadableError(self.section.located(reason, row), row)

    def _unmerge(self, cells: Values, grid: SheetGrid) -> Iterator[CellFault]:
        """A name that is merged down a column is on each of its rows. A number may be their sum."""
        numeric = {self._places[n]: n for n in self._wanted.numeric() if n in self._places}
        room = cells.size
        for (top, left), (bottom, right) in grid.merged:
            area = cells[top : bottom + 1, left : right + 1]
            if top < self._header_row or area.size < 2:
                continue
            if (room := room - area.size) < 0:
                raise UnreadableError(self.section.located("its merged cells overlap"))
            value, covered = area[0, 0], [numeric[p] for p in numeric if left <= p <= right]
            if covered and (_is_number(value) or (left in numeric and _has_digit(value))):
                cell_range = f"{column_letters(left)}{top + 1}:{column_letters(right)}{bottom + 1}"
                reason = f"the cells {cell_range} are merged; give each its own number"
                yield top - self._header_row, covered[0], reason
            area[:] = ""
            area[:, 0] = value

    def _valueless(self, name: str, marked: dict[int, str]) -> Iterator[CellFault]:
        """An error where a number belongs is left to the checks, like any text there."""
        is_numeric = name in self._wanted.numeric()
        for place, text in marked.items():
            if text.startswith("="):
                yield place, name, f"the formula {excerpt(text)!r} {_UNSAVED}"
            elif not is_numeric and text not in self._options.empty:
                yield place, name, f"expected a value for {name}; found the error {excerpt(text)}"


def _headers(package: Package, wanted: WantedColumns) -> dict[str, _SheetHeader]:
    return {name: _header(top.rows, wanted) for name, top in package.tops(limits.HEADER_ROWS)}


def _header(rows: Sequence[Sequence[Any]], wanted: WantedColumns) -> _SheetHeader:
    """The first row that names most of our columns, or else the first with the most text."""
    best, best_score = _SheetHeader([], 0), (0, 0, False)
    for number, cells in enumerate(rows, 1):
        names = [_name(cell) for cell in cells]
        known = len(wanted.candidates(names))
        texts = sum(isinstance(cell, str) and bool(cell.strip()) for cell in cells)
        if (score := (known, 0 if known else texts, any(names))) > best_score:
            best, best_score = _SheetHeader(names, number), score
    return best


def _name(cell: object) -> str:
    return str(cell).removesuffix(".0") if _is_number(cell) else str(cell).lstrip(MARK).strip()


def _unmarked(values: Values) -> tuple[Values, dict[int, str]]:
    """A column with errors and formulas with no value as plain text, and those by their places."""
    is_text = np.fromiter(map(str.__instancecheck__, values), np.bool_, len(values))
    is_marked = pc.starts_with(pa.array(values[is_text], pa.large_string()), MARK)
    places = np.flatnonzero(is_text)[np.asarray(is_marked, np.bool_)]
    marked = {int(place): values[place].removeprefix(MARK) for place in places}
    values[places] = list(marked.values())
    return values, marked


def _is_number(cell: object) -> bool:
    return type(cell) in (int, float)


def _has_digit(cell: object) -> bool:
    return any(map(str.isdigit, str(cell)))
