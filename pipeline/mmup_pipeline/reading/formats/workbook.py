"""Excel workbooks: the sheets that have the wanted columns, and what a sheet may hide in them."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.ragged import Bools, Ints
from mmup_core.wording import quoted
from mmup_pipeline.reading import limits
from mmup_pipeline.reading.blocks import (
    NOTED,
    PASSED_OVER,
    WARNED,
    Block,
    EmptyFileError,
    Finding,
    Section,
    UnreadableError,
    column_letters,
    row_numbers,
)
from mmup_pipeline.reading.clutter import names_nothing
from mmup_pipeline.reading.formats import workbook_xml
from mmup_pipeline.reading.formats.mixed import CellFault, MixedColumn, MixedSource, Values
from mmup_pipeline.reading.formats.source import NAMES_OF_A_LINK, Choice, Headers, OpenFile, choose
from mmup_pipeline.reading.formats.workbook_xml import MARK, Formula, Package, SavedBy, SheetGrid
from mmup_pipeline.reading.headers import OPTIONAL, WantedColumns, excerpt, key

MAGIC = b"PK\x03\x04"
"""How any zip archive begins."""
_EMPTY_TOP = f"first {limits.HEADER_ROWS} rows are empty"


@dataclass
class SheetTable:
    """All of a sheet's cells, from A1 on. Rows and columns are counted from 0."""

    cells: Values
    start: int
    """The first row below the header."""
    places: Mapping[str, int]
    """The place of each of our columns."""
    numeric: Sequence[str]
    """Those of our columns that hold numbers. The others hold names."""
    section: Section
    faults: list[CellFault] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        """Those of our columns that hold names."""
        return [name for name in self.places if name not in self.numeric]

    def column(self, name: str) -> Values:
        """The cells of one of our columns, on every row of the sheet."""
        return self.cells[:, self.places[name]]

    def is_read(self) -> Bools:
        """Which rows are below the header, and have something in our columns."""
        is_filled = (self.cells[:, list(self.places.values())] != "").any(axis=1)
        return np.asarray(is_filled & (np.arange(len(self.cells)) >= self.start))

    def pass_over(self, row: int, what: str) -> None:
        """Empty a row that is surely no data, and note that."""
        self.cells[row] = ""
        self.findings.append(Finding(PASSED_OVER, what, row + 1))

    def note(self, reason: str, rows: Ints, column: str | None = None, kind: str = NOTED) -> None:
        """One note or warning on some rows, if there are any, or on their cells in one column."""
        if len(rows):
            rest = f" and {len(rows) - 1:,} more" if len(rows) > 1 else ""
            place = self.section.place(int(rows[0]) + 1, column)
            self.findings.append(Finding(kind, reason, name=place + rest))


def _is_number(cell: object) -> bool:
    """Whether a cell is a number, and not text, a date, or true or false."""
    return type(cell) in (int, float)


class SheetHeader(NamedTuple):
    """The names of a sheet's columns."""

    names: list[str]
    row: int
    """The number, from 1, of its last row."""


def sheet_headers(file: OpenFile) -> Headers:
    """The columns of each sheet."""
    tops = Package(file.content).tops(limits.HEADER_ROWS)
    return {name: _find_header(rows, file.wanted).names for name, rows in tops.items()}


def sheet_sources(file: OpenFile) -> list["WorkbookSource"]:
    """The sheets that are to be read.

    Raises:
        UnreadableError: It is unclear which those are.
    """
    package, options = Package(file.content), file.options
    tops = package.tops(limits.HEADER_ROWS)
    headers = {name: _find_header(rows, file.wanted) for name, rows in tops.items()}
    names = {name: header.names for name, header in headers.items()}
    hidden = set() if options.is_old_run else package.hidden
    first, *others = choose(names, file, "sheet", hidden)
    if not (options.is_old_run or options.sheets):
        for name in (name for name in tops if name != first.name and name not in hidden):
            if _seems_to_continue(tops[name], headers[first.name], file.wanted):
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
            _check_appearance(sheet, grid.xml, self._package.styles())
        sheet.cells[: sheet.start] = ""
        columns = {}
        for name in self.places:
            values, marked = _unmarked(sheet.column(name))
            for place, text in marked.items():
                # An error where a number belongs is left to the checks, like any text there.
                if text.startswith("="):
                    sheet.faults.append((place, name, _unsaved_reason(text)))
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
        self.check_title(cells[: sheet.start - 1])
        sheet.faults += _unmerge(sheet, grid)
        if not self.file.options.is_old_run:
            _check_layout(sheet, self._header, self.file.wanted)
            _check_formulas(sheet, grid.xml, self._package.saved_by)
        body, ours = cells[sheet.start :], list(self.places.values())
        body[(body[:, ours] == cells[sheet.start - 1, ours]).all(axis=1)] = ""
        return sheet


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
        if covered and (_is_number(value) or has_digit):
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


# What a sheet holds besides its values: its layout, its formats and its formulas.
#
# Any of those can make the values mean something else to a person than to the planner. Each check
# passes over what is surely no data, notes what may be meant otherwise, and refuses what is wrong.


Rows = Sequence[Sequence[Any]]
_CELLS_OF_A_LINK = 3  # Two ends and a cost.


def _find_header(rows: Rows, wanted: WantedColumns) -> SheetHeader:
    """The first row that names most of our columns, or else the first with the most text.

    Links may have a header of two rows, if one alone lacks a column that is needed.
    """
    best, best_score = SheetHeader([], 0), (0, 0, False)
    for number, cells in enumerate(rows, 1):
        names = [_name(cell) for cell in cells]
        known = len(wanted.candidates(names))
        texts = sum(isinstance(cell, str) and bool(cell.strip()) for cell in cells)
        if (score := (known, 0 if known else texts, any(names))) > best_score:
            best, best_score = SheetHeader(names, number), score
    settled = {"agent", *OPTIONAL, *wanted.candidates(best.names)}
    if best_score[0] and not wanted.is_side_file and not settled.issuperset(wanted.types):
        for last in best.row, best.row + 1:
            if 1 < last <= len(rows) and not any(map(_is_number, rows[last - 1])):
                pairs = zip(map(_name, rows[last - 2]), map(_name, rows[last - 1]), strict=True)
                names = [_joined(upper, lower, wanted) for upper, lower in pairs]
                if not settled.issuperset(wanted.candidates(names)):
                    return SheetHeader(names, last)
    return best


def _name(cell: object) -> str:
    return str(cell).removesuffix(".0") if _is_number(cell) else str(cell).lstrip(MARK).strip()


def _joined(upper: str, lower: str, wanted: WantedColumns) -> str:
    names = lower, upper, f"{upper} {lower}"
    return next((name for name in names if wanted.candidates([name])), lower or upper)


def _seems_to_continue(rows: Rows, header: SheetHeader, wanted: WantedColumns) -> bool:
    """Whether a sheet begins, below any title, with a link in the columns of another's header."""
    places = {name: found[0] for name, found in wanted.candidates(header.names).items()}
    first = next((row for row in rows if len(row) - row.count("") >= _CELLS_OF_A_LINK), ())
    filled = {place for place, cell in enumerate(first) if cell != ""}
    needed = {places[name] for name in places if name not in wanted.numeric()}
    return (
        places.get("default_cost") in filled
        and _is_number(first[places["default_cost"]])
        and needed <= filled <= set(range(len(header.names)))
    )


def _check_layout(table: SheetTable, header: SheetHeader, wanted: WantedColumns) -> None:
    """Take out repeats of the header with their headings, and account for cells outside the table.

    Raises:
        UnreadableError: There is a second table of links, in other columns.
    """
    is_unnamed = np.array([not name for name in header.names], np.bool_)
    is_unnamed = np.pad(is_unnamed, (0, table.cells.shape[1] - len(is_unnamed)), constant_values=1)
    for row in _rows_that_name_the_cost(table, is_unnamed, wanted):
        found = wanted.candidates([_name(cell) for cell in table.cells[row]])
        if found == {name: [place] for name, place in table.places.items()}:
            if row >= table.start:
                _take_out_header(table, row)
        elif found.keys() >= table.places.keys() - {"edge_id"}:
            reason = (
                f"a second table of links begins here, in other columns than that of row "
                f"{header.row}; move it below that one, in the same columns, or to its own sheet"
            )
            raise table.section.error(reason, row + 1)
    is_outside = (table.cells != "") & (is_unnamed | ~table.is_read()[:, None])
    is_outside[: table.start] &= np.array(
        [[any(map(_is_number, cells))] for cells in table.cells[: table.start]]
    )
    is_outside[table.start - 1] = False
    rows = np.flatnonzero(is_outside.sum(axis=1) >= _CELLS_OF_A_LINK)
    table.note("cells outside the table are not read, though they might be links", rows)


def _rows_that_name_the_cost(
    table: SheetTable, is_unnamed: Bools, wanted: WantedColumns
) -> list[int]:
    """The rows that may be a header of links, found with no loop over the rows of links."""
    if "default_cost" not in table.places:
        return []
    cost = key(wanted.renamed.get("default_cost", "default_cost"))
    cells = table.cells[:, [*np.flatnonzero(is_unnamed), *table.places.values()]]
    is_header = np.arange(len(cells)) < table.start
    is_text = np.fromiter(map(str.__instancecheck__, table.column("default_cost")), np.bool_)
    for text in {*cells[is_text].flat, *table.cells[:, is_unnamed].flat}:
        if isinstance(text, str) and key(text) == cost:
            is_header |= (cells == text).any(axis=1)
    return [row for row in np.flatnonzero(is_header).tolist() if row != table.start - 1]


def _take_out_header(table: SheetTable, row: int) -> None:
    """Rows with one text each, just above a repeat of the header, are the next table's heading."""
    table.cells[row, list(table.places.values())] = ""
    table.cells[row, table.cells[row] == table.cells[table.start - 1]] = ""
    for above in range(row - 1, table.start - 1, -1):
        filled = [cell for cell in table.cells[above] if cell != ""]
        if len(filled) > 1 or any(map(_is_number, filled)):
            return
        if filled:
            table.pass_over(above, "a heading")


# What a sheet's formats tell a person that its values do not tell the planner.


_CURRENCY = re.compile(r'\[\$([^-\]]+)|(?<![\[_])([$€£¥₹₩₽₺₪])|"\s*([A-Z]{3}|kr|zł|Kč)\b')
_SIGNS = {"EUR": "€", "USD": "$", "US$": "$", "GBP": "£", "JPY": "¥", "￥": "¥", "INR": "₹"}
_PADDED = re.compile(r"#*(00+)(;.*)?")

Styled = dict[str, list[tuple[int, int]]]
"""For each of our columns, the row and the style of some of its cells."""


def _check_appearance(table: SheetTable, xml: bytes, styles: ElementTree.Element) -> None:
    """Note rows that look left out, and refuse values that are not what they are shown as.

    Raises:
        UnreadableError: A column is shown in two currencies.
    """
    codes = {f.get("numFmtId"): f.get("formatCode", "") for f in styles.iterfind("{*}numFmts/*")}
    fonts = {str(n) for n, font in enumerate(styles.iterfind("{*}fonts/*")) if _is_struck(font)}
    struck, currencies, widths = [], {}, {}
    for style, form in enumerate(styles.iterfind("{*}cellXfs/*")):
        code = codes.get(form.get("numFmtId"), "")
        if form.get("fontId") in fonts:
            struck.append(style)
        if currency := _CURRENCY.search(code):
            sign = "".join(currency.groups("")).strip(" .")
            currencies[style] = _SIGNS.get(sign, sign)
        if padded := _PADDED.fullmatch(code):
            widths[style] = len(padded[1])
    read = np.flatnonzero(table.is_read())
    rows = [row for cells in _filled(table, xml, struck).values() for row, _ in cells]
    advice = "are read like any others; delete those that should not count"
    table.note(f"rows that are struck through {advice}", read[np.isin(read, rows)])
    table.note(f"hidden rows {advice}", read[np.isin(read, workbook_xml.hidden_rows(xml))])
    if len(set(currencies.values())) > 1:
        _refuse_two_currencies(table, xml, currencies)
    _check_padding(table, xml, widths)


def _is_struck(font: ElementTree.Element) -> bool:
    return any(strike.get("val") not in ("0", "false") for strike in font.iterfind("{*}strike"))


def _filled(table: SheetTable, xml: bytes, styles: Collection[int]) -> Styled:
    """The filled cells below the header that have one of some styles."""
    found = workbook_xml.styled_cells(xml, styles)
    body, filled = range(table.start, len(table.cells)), {}
    for name, letters in table.section.letters.items():
        cells, styled = table.column(name), found.get(letters, ())
        filled[name] = [(row, style) for row, style in styled if row in body and cells[row] != ""]
    return filled


def _refuse_two_currencies(table: SheetTable, xml: bytes, currencies: dict[int, str]) -> None:
    """Costs may be in one currency and prices in another, since those are never added."""
    styled = _filled(table, xml, currencies)
    for name in table.numeric:
        cells, first = table.column(name), dict[str, int]()
        for row, style in styled[name]:
            if _is_number(cells[row]) and cells[row]:
                first.setdefault(currencies[style], row + 1)
        if len(first) > 1:
            (sign, row), (other, other_row), *_ = first.items()
            reason = (
                f"its format shows {name} in the currency {other}, but that of row {row} shows "
                f"{sign}; convert the column to one currency, and give its cells one format"
            )
            raise table.section.error(reason, other_row, name)


def _check_padding(table: SheetTable, xml: bytes, widths: dict[int, int]) -> None:
    """The number 7 that is shown as 007 is the name 7, so the text 007 would be a second name."""
    styled = _filled(table, xml, widths)
    for name in table.names:
        cells = table.column(name)
        shown = {
            row: text
            for row, style in styled[name]
            if _is_number(cells[row]) and (text := f"{cells[row]:0{widths[style]}.0f}")[0] == "0"
        }
        if not shown:
            continue
        is_of_a_site = name != "agent" and "agent" in table.places
        sites = table.column("agent") if is_of_a_site else [None] * len(cells)
        alike = {"source", "target"} if name in ("source", "target") else {name}
        written = {
            pair
            for other in alike.intersection(table.places)
            for pair in zip(sites, table.column(other), strict=True)
        }
        reason = "numbers that are only shown with leading zeros, as in 007, are read without them"
        table.note(reason, np.array(list(shown)), name)
        for row, text in shown.items():
            if (sites[row], text) in written:
                reason = (
                    f"the number {cells[row]:.0f} is only shown as {text}, so it is not the same "
                    f"name as the text {text!r} in another cell; enter both as text"
                )
                table.faults.append((row, name, reason))


# Formulas that were never calculated.
#
# A program that cannot calculate saves no value for a formula, or saves 0. LibreOffice keeps those
# zeros when it saves the workbook again. A true 0 looks the same, so the response depends on what
# saved the workbook, and on how many of a column's formulas are 0.


_ADVICE = (
    "recalculate every formula, with Ctrl+Alt+F9 in Excel or Data > Calculate > Recalculate Hard "
    "in LibreOffice, and save the workbook"
)
_ZEROS = f"formulas are saved as 0, and may never have been calculated; {_ADVICE}"
_RESPONSES = {
    "program": {"all": "fault", "all but one": WARNED, "most": NOTED, "some": NOTED},
    "other": {"all": WARNED, "all but one": NOTED, "most": NOTED},
    "excel": {"all": NOTED},
}
"""By what saved the workbook, and by how many of a column's formulas are 0."""
_TOTAL = re.compile(r"=\W*(_xlfn\.)?(SUM|SUBTOTAL|AGGREGATE)\(", re.IGNORECASE)


def _unsaved_reason(formula: str) -> str:
    """The reason for refusing a formula."""
    return f"the formula {excerpt(formula)!r} has no saved value; {_ADVICE}"


def _check_formulas(table: SheetTable, xml: bytes, saved_by: SavedBy) -> None:
    """Pass over totals that were not calculated, and report other such formulas in our columns."""
    if not (formulas := list(workbook_xml.doubtful_formulas(xml))):
        return
    columns = {name: _ColumnOfFormulas.of(table, name, formulas) for name in table.places}
    has_no_link = _has_no_link(table, columns)
    is_total = np.zeros(len(table.cells), np.bool_)
    for name, (texts, is_unsaved, is_sum) in columns.items():
        cells = table.column(name)
        is_doubted = is_unsaved | (cells == 0) | (cells == MARK + texts) | (name in table.names)
        is_total |= is_sum & is_doubted & has_no_link
        # A formula on a row with no link, such as a total, says nothing of those on the links.
        is_formula = (texts != "") & ~has_no_link
        is_zero = is_formula & (cells == 0)
        response = _RESPONSES[saved_by].get(_how_many(is_zero.sum(), is_formula.sum()), "")
        refused = is_formula & is_unsaved | (is_zero if response == "fault" else False)
        table.faults += [
            (int(row), name, _unsaved_reason(texts[row])) for row in np.flatnonzero(refused)
        ]
        if response in (WARNED, NOTED):
            table.note(_ZEROS, np.flatnonzero(is_zero), name, response)
    for row in np.flatnonzero(is_total).tolist():
        table.pass_over(row, "a totals row")


class _ColumnOfFormulas(NamedTuple):
    """For each row below the header: its formula or "", and what is known of that."""

    texts: Values
    is_unsaved: Bools
    is_sum: Bools

    @classmethod
    def of(cls, table: SheetTable, name: str, formulas: Sequence[Formula]) -> "_ColumnOfFormulas":
        texts = np.full(len(table.cells), "", np.object_)
        is_unsaved, is_sum = np.zeros((2, len(texts)), np.bool_)
        for rows, columns, text, has_value in formulas:
            if table.places[name] in columns and rows.stop > table.start:
                texts[rows], is_unsaved[rows] = text, not has_value
                is_sum[rows] = bool(_TOTAL.match(text))
        texts[: table.start] = ""
        return cls(texts, is_unsaved, is_sum)


def _has_no_link(table: SheetTable, columns: dict[str, _ColumnOfFormulas]) -> Bools:
    """Which rows name no link. A table's totals may add up ids too, if those are numbers."""
    names = NAMES_OF_A_LINK.intersection(table.names) if "source" in columns else table.names
    has_no_link = np.full(len(table.cells), bool(names))
    for name in names:
        has_no_link &= names_nothing(MixedColumn(table.column(name)).text()) | columns[name].is_sum
    return has_no_link


def _how_many(zeros: int, formulas: int) -> str:
    if zeros == formulas:
        return "all"
    return "some" if 2 * zeros <= formulas else "all but one" if zeros + 1 == formulas else "most"
