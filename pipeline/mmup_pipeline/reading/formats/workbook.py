"""The sheets of a workbook that have the wanted columns."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.wording import quoted
from mmup_pipeline.reading import limits
from mmup_pipeline.reading.blocks import (
    Block,
    EmptyFileError,
    Section,
    UnreadableError,
    column_letters,
    row_numbers,
)
from mmup_pipeline.reading.formats.mixed import CellFault, MixedColumn, MixedTable, Values
from mmup_pipeline.reading.formats.sheet_checks import (
    SheetHeader,
    SheetTable,
    check_appearance,
    check_formulas,
    check_layout,
    continues,
    find_header,
    is_number,
    unsaved,
)
from mmup_pipeline.reading.formats.source import Choice, Headers, choose
from mmup_pipeline.reading.formats.workbook_xml import MARK, Package, SheetGrid
from mmup_pipeline.reading.headers import WantedColumns, excerpt
from mmup_pipeline.reading.numbers import Style
from mmup_pipeline.reading.options import ReadOptions


def sheet_headers(file: pa.NativeFile, wanted: WantedColumns) -> Headers:
    """The columns of each sheet."""
    tops = Package(file).tops(limits.HEADER_ROWS)
    return {name: find_header(top.rows, wanted).names for name, top in tops}


def sheet_sources(
    file: pa.NativeFile, wanted: WantedColumns, options: ReadOptions
) -> list["WorkbookSource"]:
    """The sheets that are to be read.

    Raises:
        UnreadableError: It is unclear which those are.
    """
    package = Package(file)
    tops = {name: top.rows for name, top in package.tops(limits.HEADER_ROWS)}
    headers = {name: find_header(rows, wanted) for name, rows in tops.items()}
    names = {name: header.names for name, header in headers.items()}
    hidden = set() if options.is_old_run else package.hidden
    first, *others = choose(names, wanted, options.sheets, "sheet", hidden)
    if not (options.is_old_run or options.sheets):
        for name in (name for name in tops if name != first.name and name not in hidden):
            if continues(tops[name], headers[first.name], wanted):
                raise UnreadableError(
                    f"the sheet {quoted(name)} seems to continue {quoted(first.name)}, but has no "
                    "header; give it one and name both with --sheet, or name only one to read"
                )
    late = [
        (None, f"sheet {quoted(name)}, whose first {limits.HEADER_ROWS} rows are empty")
        for name in tops
        if not names[name] and package.has_values(name)
    ]
    choices = first._replace(passed_over=[*first.passed_over, *late]), *others
    return [WorkbookSource(package, own, headers[own.name], wanted, options) for own in choices]


class WorkbookSource:
    """The wanted columns of one sheet, whose rows keep their numbers. Hidden rows are read too."""

    usual_decimal: str | None = None

    def __init__(
        self,
        package: Package,
        choice: Choice,
        header: SheetHeader,
        wanted: WantedColumns,
        options: ReadOptions,
    ) -> None:
        self._package, self._choice, self._header = package, choice, header
        self._wanted, self._options, self.found = wanted, options, header.names
        self.section = Section("sheet", choice.name)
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
        return self._read[1]

    def blocks(self, part: int = 0, parts: int = 1) -> Iterator[Block]:
        """All the rows, in the first part."""
        if not part:
            yield self._read[0]

    def whole_blocks(self) -> Iterator[Block]:
        """A column is text unless all its cells have one type. An error is text, as it is shown."""
        sheet = self._table(self._package.grid_with_early_dates(self._choice.name))
        cells = sheet.cells[sheet.start :]
        columns = [MixedColumn(_unmarked(column)[0]).typed() for column in cells.T]
        names = [*self.found, *[""] * len(columns)]
        places = [p for p, own in enumerate(columns) if names[p] or own.null_count < len(own)]
        table = pa.Table.from_arrays([columns[p] for p in places], [names[p] for p in places])
        yield Block(table, row_numbers(sheet.start + 1, len(cells)))

    @cached_property
    def _read(self) -> tuple[Block, Style]:
        grid = self._package.grid(self._choice.name)
        sheet = self._table(grid)
        if not self._options.is_old_run:
            check_appearance(sheet, grid.xml, self._package.styles())
        sheet.cells[: sheet.start] = ""
        columns = {}
        for name in self._places:
            values, marked = _unmarked(sheet.column(name))
            sheet.faults += self._valueless(name, marked)
            columns[name] = MixedColumn(values)
        rows = np.arange(len(sheet.cells)) + 1
        table = MixedTable(columns, rows, self.section, self._wanted, self._options, sheet.faults)
        block = table.block._replace(
            passed_over=[*self._choice.passed_over, *sheet.passed_over],
            remarks=[*self._choice.remarks, *sheet.remarks],
        )
        return block, table.style

    def _table(self, grid: SheetGrid) -> SheetTable:
        """The cells, less repeats of the header, headings, and totals that were not calculated."""
        numeric = [name for name in self._wanted.numeric() if name in self._places]
        cells = np.array(grid.rows, np.object_)
        sheet = SheetTable(cells, self._header.row, self._places, numeric, self.section)
        _refuse_data_above(sheet)
        sheet.faults += _unmerge(sheet, grid)
        if not self._options.is_old_run:
            check_layout(sheet, self._header, self._wanted)
            check_formulas(sheet, grid.xml, self._package.saved_by)
        body, ours = cells[sheet.start :], list(self._places.values())
        body[(body[:, ours] == cells[sheet.start - 1, ours]).all(axis=1)] = ""
        return sheet

    def _valueless(self, name: str, marked: dict[int, str]) -> Iterator[CellFault]:
        """An error where a number belongs is left to the checks, like any text there."""
        is_numeric = name in self._wanted.numeric()
        for place, text in marked.items():
            if text.startswith("="):
                yield place, name, unsaved(text)
            elif not is_numeric and text not in self._options.empty:
                yield place, name, f"expected a value for {name}; found the error {excerpt(text)}"


def _refuse_data_above(sheet: SheetTable) -> None:
    """Sorting a sheet together with its header leaves some links above it."""
    numeric, names = ([sheet.places[name] for name in own] for own in (sheet.numeric, sheet.names))
    for row, cells in enumerate(sheet.cells[: sheet.start - 1], 1):
        if all(cells[names] != "") and any(map(is_number, cells[numeric])):
            reason = "it looks like data, but is above the header"
            raise UnreadableError(sheet.section.located(reason, row), row)


def _unmerge(sheet: SheetTable, grid: SheetGrid) -> Iterator[CellFault]:
    """A name that is merged down a column is on each of its rows. A number may be their sum."""
    numeric = {sheet.places[name]: name for name in sheet.numeric}
    room = sheet.cells.size
    for (top, left), (bottom, right) in grid.merged:
        area = sheet.cells[top : bottom + 1, left : right + 1]
        if top < sheet.start or area.size < 2:
            continue
        if (room := room - area.size) < 0:
            raise UnreadableError(sheet.section.located("its merged cells overlap"))
        value, covered = area[0, 0], [numeric[p] for p in numeric if left <= p <= right]
        if covered and (is_number(value) or (left in numeric and _has_digit(value))):
            cell_range = f"{column_letters(left)}{top + 1}:{column_letters(right)}{bottom + 1}"
            yield top, covered[0], f"the cells {cell_range} are merged; give each its own number"
        area[:] = ""
        area[:, 0] = value


def _unmarked(values: Values) -> tuple[Values, dict[int, str]]:
    """A column with errors and formulas with no value as plain text, and those by their places."""
    is_text = np.fromiter(map(str.__instancecheck__, values), np.bool_, len(values))
    is_marked = pc.starts_with(pa.array(values[is_text], pa.large_string()), MARK)
    places = np.flatnonzero(is_text)[np.asarray(is_marked, np.bool_)]
    marked = {int(place): values[place].removeprefix(MARK) for place in places}
    values[places] = list(marked.values())
    return values, marked


def _has_digit(cell: object) -> bool:
    return any(map(str.isdigit, str(cell)))
