"""The sheets of a workbook that have the wanted columns."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.wording import quoted
from mmup_pipeline.reading import limits
from mmup_pipeline.reading.blocks import (
    PASSED_OVER,
    Block,
    EmptyFileError,
    Finding,
    Section,
    UnreadableError,
    column_letters,
    row_numbers,
)
from mmup_pipeline.reading.formats import sheet_checks
from mmup_pipeline.reading.formats.mixed import CellFault, MixedColumn, MixedSource, Values
from mmup_pipeline.reading.formats.sheet_checks import (
    SheetHeader,
    SheetTable,
    find_header,
    is_number,
)
from mmup_pipeline.reading.formats.source import Choice, Headers, OpenFile, choose
from mmup_pipeline.reading.formats.workbook_xml import MARK, Package, SheetGrid
from mmup_pipeline.reading.headers import excerpt

MAGIC = b"PK\x03\x04"
"""How any zip archive begins."""
_EMPTY_TOP = f"first {limits.HEADER_ROWS} rows are empty"


def sheet_headers(file: OpenFile) -> Headers:
    """The columns of each sheet."""
    tops = Package(file.content).tops(limits.HEADER_ROWS)
    return {name: find_header(rows, file.wanted).names for name, rows in tops.items()}


def sheet_sources(file: OpenFile) -> list["WorkbookSource"]:
    """The sheets that are to be read.

    Raises:
        UnreadableError: It is unclear which those are.
    """
    package, options = Package(file.content), file.options
    tops = package.tops(limits.HEADER_ROWS)
    headers = {name: find_header(rows, file.wanted) for name, rows in tops.items()}
    names = {name: header.names for name, header in headers.items()}
    hidden = set() if options.is_old_run else package.hidden
    first, *others = choose(names, file, "sheet", hidden)
    if not (options.is_old_run or options.sheets):
        for name in (name for name in tops if name != first.name and name not in hidden):
            if sheet_checks.continues(tops[name], headers[first.name], file.wanted):
                raise UnreadableError(
                    f"the sheet {quoted(name)} seems to continue {quoted(first.name)}, but has no "
                    "header; give it one and name both with --sheet, or name only one to read"
                )
    late = [
        Finding(PASSED_OVER, f"sheet {quoted(name)}, whose {_EMPTY_TOP}")
        for name in tops
        if not names[name] and package.has_values(name)
    ]
    choices = Choice(first.name, [*first.findings, *late]), *others
    return [WorkbookSource(file, package, choice, headers[choice.name]) for choice in choices]


class WorkbookSource(MixedSource):
    """The wanted columns of one sheet, whose rows keep their numbers. Hidden rows are read too."""

    usual_decimal = None

    def __init__(self, file: OpenFile, package: Package, choice: Choice, header: SheetHeader):
        self._package, self._choice, self._header = package, choice, header
        section = Section("sheet", choice.name)
        if not header.names:
            raise EmptyFileError(section.located(f"its {_EMPTY_TOP}; expected a header"))
        try:
            super().__init__(file, header.names)
        except UnreadableError as error:
            raise section.error(error.reason) from None
        letters = {name: column_letters(place) for name, place in self.places.items()}
        self.section = section._replace(letters=letters)

    def blocks(self) -> Iterator[Block]:
        grid = self._package.grid(self._choice.name)
        sheet = self._table(grid)
        if not self.file.options.is_old_run:
            sheet_checks.check_appearance(sheet, grid.xml, self._package.styles())
        sheet.cells[: sheet.start] = ""
        columns = {}
        for name in self.places:
            values, marked = _unmarked(sheet.column(name))
            for place, text in marked.items():
                # An error where a number belongs is left to the checks, like any text there.
                if text.startswith("="):
                    sheet.faults.append((place, name, sheet_checks.unsaved(text)))
                elif name in sheet.names and text not in self.file.options.empty:
                    reason = f"expected a value for {name}; found the error {excerpt(text)}"
                    sheet.faults.append((place, name, reason))
            columns[name] = MixedColumn(values)
        block = self.as_block(columns, np.arange(len(sheet.cells)) + 1, sheet.faults)
        yield block.with_findings([*self._choice.findings, *sheet.findings])

    def whole_blocks(self) -> Iterator[Block]:
        """A column is text unless all its cells have one type. An error is text, as it is shown."""
        sheet = self._table(self._package.grid_with_early_dates(self._choice.name))
        cells = sheet.cells[sheet.start :]
        columns = [MixedColumn(_unmarked(column)[0]).typed() for column in cells.T]
        names = [*self.found, *[""] * len(columns)]
        places = [
            p for p, column in enumerate(columns) if names[p] or column.null_count < len(cells)
        ]
        table = pa.Table.from_arrays([columns[p] for p in places], [names[p] for p in places])
        yield Block(table, row_numbers(sheet.start + 1, len(cells)))

    def _table(self, grid: SheetGrid) -> SheetTable:
        """The cells, less repeats of the header, headings, and totals that were not calculated."""
        numeric = [name for name in self.file.wanted.numeric() if name in self.places]
        cells = np.array(grid.rows, np.object_)
        sheet = SheetTable(cells, self._header.row, self.places, numeric, self.section)
        _refuse_data_above(sheet)
        sheet.faults += _unmerge(sheet, grid)
        if not self.file.options.is_old_run:
            sheet_checks.check_layout(sheet, self._header, self.file.wanted)
            sheet_checks.check_formulas(sheet, grid.xml, self._package.saved_by)
        body, ours = cells[sheet.start :], list(self.places.values())
        body[(body[:, ours] == cells[sheet.start - 1, ours]).all(axis=1)] = ""
        return sheet


def _refuse_data_above(sheet: SheetTable) -> None:
    """Sorting a sheet together with its header leaves some links above it."""
    numeric, names = (
        [sheet.places[name] for name in group] for group in (sheet.numeric, sheet.names)
    )
    for row, cells in enumerate(sheet.cells[: sheet.start - 1], 1):
        if all(cells[names] != "") and any(map(is_number, cells[numeric])):
            raise sheet.section.error("it looks like data, but is above the header", row)


def _unmerge(sheet: SheetTable, grid: SheetGrid) -> Iterator[CellFault]:
    """A name that is merged down a column is on each of its rows. A number may be their sum."""
    numeric = {sheet.places[name]: name for name in sheet.numeric}
    room = sheet.cells.size
    for (top, left), (bottom, right) in grid.merged:
        area = sheet.cells[top : bottom + 1, left : right + 1]
        if top < sheet.start or area.size < 2:
            continue
        if (room := room - area.size) < 0:
            raise sheet.section.error("its merged cells overlap")
        value, covered = area[0, 0], [numeric[p] for p in numeric if left <= p <= right]
        has_digit = left in numeric and any(map(str.isdigit, str(value)))
        if covered and (is_number(value) or has_digit):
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
