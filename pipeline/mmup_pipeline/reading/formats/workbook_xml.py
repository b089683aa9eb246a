"""A workbook's zip archive, from which calamine is given only the parts that have been checked."""

import datetime
import html
import io
import posixpath
import re
import string
import zipfile
import zlib
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any, Literal, NamedTuple
from xml.etree import ElementTree

import pyarrow as pa

from mmup_pipeline.reading import blocks, limits
from mmup_pipeline.reading.blocks import Section, UnreadableError, column_letters

_BOOK, _RELATIONS, _TEXTS = "xl/workbook.xml", "xl/_rels/workbook.xml.rels", "xl/sharedStrings.xml"
_STYLES = "xl/styles.xml"
_COMMON = ("[Content_Types].xml", "_rels/.rels", _BOOK, _RELATIONS, _TEXTS, _STYLES)
_OTHER_SPREADSHEETS = {
    "xl/workbook.bin": "a binary workbook",
    "content.xml": "an OpenDocument file",
}
_TEXT_COUNT = re.compile(rb"""\suniqueCount\s*=\s*["']\d*["']""")  # calamine takes it on trust.
_MS_PER_DAY = 24 * 60 * 60 * 1000
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError)

SavedBy = Literal["excel", "program", "other"]
"""Excel calculates before it saves. A program that cannot asks for that to be done on loading."""


class SheetGrid(NamedTuple):
    """A sheet's cells from A1 on, and the first and last (row, column) of each merged range."""

    rows: list[list[Any]]
    merged: Sequence[tuple[tuple[int, int], tuple[int, int]]]
    xml: bytes


class Package:
    """An open .xlsx file.

    Attributes:
        hidden: The names of the sheets that are hidden.
        saved_by: What seems to have saved the values of its formulas.

    Raises:
        UnreadableError: It is another kind of archive, is damaged, or unpacks to too much.
    """

    def __init__(self, file: pa.NativeFile) -> None:
        with _damage():
            self._archive = zipfile.ZipFile(file)
        self._entries = {_plain(entry.filename): entry for entry in self._archive.infolist()}
        if _BOOK not in self._entries:
            for part, what in _OTHER_SPREADSHEETS.items():
                if part in self._entries:
                    raise UnreadableError(f"it is {what}; save it as .xlsx")
            raise UnreadableError(f"it is a zip archive; {blocks.EXPECTED_FORMATS}")
        blocks.require("python_calamine")
        self._check_size(_COMMON)
        book, relations = self._tree(_BOOK), self._tree(_RELATIONS)
        self._sheets = _worksheets(book, _parts(relations, "worksheet"))
        # calamine looks for these two under their usual names only.
        for usual, kind in (_TEXTS, "sharedStrings"), (_STYLES, "styles"):
            for part in _parts(relations, kind).values():
                if entry := self._entries.get(_plain(part)):
                    self._entries[_plain(usual)] = entry
        self._check_size([*_COMMON, *self._sheets.values()])
        sheets = book.iterfind("{*}sheets/{*}sheet")
        self.hidden = {s.get("name", "") for s in sheets if s.get("state", "visible") != "visible"}
        self.saved_by = _saved_by(book)
        is_1904 = _is_set(book, "workbookPr", "date1904")
        self._epoch = datetime.datetime(1904, 1, 1) if is_1904 else datetime.datetime(1899, 12, 30)
        self._common = {part: self._read(part) for part in _COMMON if _plain(part) in self._entries}
        if _TEXTS in self._common:
            self._common[_TEXTS] = _TEXT_COUNT.sub(b"", self._common[_TEXTS], count=1)
        self._shared_sizes = list(map(len, _SHARED_TEXT.split(self._common.get(_TEXTS, b""))[1:]))

    def styles(self) -> ElementTree.Element:
        """The fonts and number formats of the cells. There are none if they cannot be parsed."""
        with suppress(UnreadableError):
            return self._tree(_STYLES)
        return ElementTree.Element("styleSheet")

    def has_values(self, name: str) -> bool:
        """Whether any cell of a sheet is filled."""
        return bool(_VALUE.search(self._read(self._sheets[name])))

    def tops(self, rows: int) -> dict[str, list[list[Any]]]:
        """The first rows of each sheet, by its name."""
        return {name: grid.rows for name, grid in self._grids(list(self._sheets), rows).items()}

    def grid(self, name: str) -> SheetGrid:
        """All of a sheet."""
        return self._grids([name])[name]

    def grid_with_early_dates(self, name: str) -> SheetGrid:
        """All of a sheet. calamine takes a date before 1900, a negative number, for a time."""
        grid = self.grid(name)
        if not any(datetime.time in map(type, row) for row in grid.rows):
            return grid
        unstyled = self._grids([name], without=_STYLES)[name]
        for row, numbers in zip(grid.rows, unstyled.rows, strict=True):
            for place, (cell, days) in enumerate(zip(row, numbers, strict=True)):
                if type(cell) is datetime.time and isinstance(days, int | float) and days < 0:
                    row[place] = self._date(days)
        return grid

    def _date(self, days: float) -> datetime.date | float:
        """A number stays one if it is beyond the calendar. Midnight comes as a plain date."""
        with suppress(OverflowError):
            moment = self._epoch + datetime.timedelta(milliseconds=round(days * _MS_PER_DAY))
            return moment.date() if moment.time() == datetime.time() else moment
        return days

    def _grids(
        self, names: Sequence[str], rows: int | None = None, without: str | None = None
    ) -> dict[str, SheetGrid]:
        """Some sheets, or their first `rows`, as read without the part named `without`."""
        from python_calamine import CalamineWorkbook

        xml, grids = {}, {}
        with _damage(), io.BytesIO() as packed:
            with zipfile.ZipFile(packed, "w") as archive:
                for part, content in self._common.items():
                    if part != without:
                        archive.writestr(part, content)
                for part, name in {self._sheets[name]: name for name in names}.items():
                    xml[part] = _first_rows(self._read(part), rows) if rows else self._read(part)
                    _check_extent(xml[part], self._shared_sizes, Section("sheet", name))
                    archive.writestr(part, _with_marks(xml[part], self.saved_by == "program"))
            packed.seek(0)
            book = CalamineWorkbook.from_filelike(packed)
        with _damage(), book:
            for name in names:
                sheet = book.get_sheet_by_name(name, load_merged_cells=True)
                cells = sheet.to_python(skip_empty_area=False)
                merged = sheet.merged_cell_ranges or ()
                grids[name] = SheetGrid(cells, merged, xml[self._sheets[name]])
        return grids

    def _check_size(self, parts: Sequence[str]) -> None:
        """An archive states its sizes, and `_read` gives no more than is stated."""
        entries = [entry for part in parts if (entry := self._entries.get(_plain(part)))]
        size, packed = sum(e.file_size for e in entries), sum(e.compress_size for e in entries)
        if size > limits.WORKBOOK_BYTES:
            limit = f"{limits.WORKBOOK_BYTES:,} bytes"
        elif size > max(limits.UNPACKING * packed, limits.SMALL_WORKBOOK_BYTES):
            limit = f"{limits.UNPACKING} times its packed size"
        else:
            return
        raise UnreadableError(
            f"it unpacks to {size:,} bytes, over a workbook's limit of {limit}; save it as CSV"
        )

    def _read(self, part: str) -> bytes:
        if not (entry := self._entries.get(_plain(part))):
            raise UnreadableError(f"it is a damaged Excel workbook: it has no {part}")
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise UnreadableError(f"it is a damaged Excel workbook: {part} is not deflated")
        with _damage(), self._archive.open(entry) as content:
            return content.read(entry.file_size + 1)

    def _tree(self, part: str) -> ElementTree.Element:
        if b"<!DOCTYPE" in (xml := self._read(part)):
            raise UnreadableError(f"it is a damaged Excel workbook: {part} has a DOCTYPE")
        with _damage():
            return ElementTree.fromstring(xml)


def _parts(relations: ElementTree.Element, kind: str) -> dict[str, str]:
    """The workbook's parts of one kind, by the id of each one's relation."""
    return {
        part.get("Id", ""): ("xl/" * (not target.startswith(("/", "xl/"))) + target).lstrip("/")
        for part in relations
        if part.get("Type", "").endswith(f"/{kind}") and (target := part.get("Target"))
    }


def _worksheets(book: ElementTree.Element, parts: dict[str, str]) -> dict[str, str]:
    """The part that holds each sheet of cells, by the sheet's name."""
    return {
        sheet.get("name", ""): parts[value]
        for sheet in book.iterfind("{*}sheets/{*}sheet")
        for attribute, value in sheet.items()
        if attribute.endswith("}id") and value in parts
    }


def _saved_by(book: ElementTree.Element) -> SavedBy:
    if _is_set(book, "calcPr", "fullCalcOnLoad"):
        return "program"
    is_excel = book.find("{*}fileVersion[@appName='xl']") is not None
    return "excel" if is_excel and book.find("{*}calcPr[@calcMode='manual']") is None else "other"


def _is_set(book: ElementTree.Element, tag: str, attribute: str) -> bool:
    return any(found.get(attribute) in ("1", "true") for found in book.iterfind(f"{{*}}{tag}"))


def _plain(part: str) -> str:
    return posixpath.normpath(part.replace("\\", "/").lstrip("/")).lower()


@contextmanager
def _damage() -> Iterator[None]:
    """Turns the libraries' errors into ours. A panic in calamine's Rust is no `Exception`."""
    try:
        yield
    except BaseException as error:
        library = type(error).__module__.partition(".")[0]
        is_of_calamine = library in ("python_calamine", "pyo3_runtime")
        if not is_of_calamine and not isinstance(error, (*_ZIP_ERRORS, ElementTree.ParseError)):
            raise
        reason = f"it is a damaged or cut-off Excel workbook or zip archive: {error}"
        raise UnreadableError(reason) from None


# What must be seen in a sheet's XML before calamine reads it.
#
# calamine gives an empty cell for an error and for a formula with no value. It also makes room for
# every cell up to the farthest, and copies a shared text into each cell that uses it.


MARK = "\ufdd0"
"""Begins the text of a cell that has no value. Unicode sets it aside for a program's own use."""


def _pattern(text: str) -> re.Pattern[bytes]:
    """A tag may have a namespace's prefix, and an attribute either kind of quote."""
    text = re.sub(r"(?<!\?P)<(/?)(?=\w)", r"<\1(?:\\w+:)?", text)
    return re.compile(text.replace('="', r'\s*+=\s*+"').replace('"', "[\"']").encode())


_OPEN = r"[^<>]*(?<!/)>"  # The rest of a tag that has content.
_FORMULA = r"<f\b[^<>]*?(?:/>|>(?P<formula>[^<]*)</f>)\s*+"
_CELL = r"(?P<tag><c)(?P<attributes>(?:\s[^<>]*)?)(?<!/)>\s*+"
_ROW = _pattern(r'<(\w+:)?row\b(?:[^<>]*?\sr="(\d+))?')
_FILLED = _pattern(rf'<c\s(?>(?:[^<>]*?\s)??r=")([A-Za-z]+\d+)"{_OPEN}(?!\s*+</c>)')
_UNPLACED = _pattern(r'<c(?=[\s>/])(?![^<>]*\sr=")')
_ANY_CELL = _pattern(r"<c(?=[\s>/])")
_ANY_PLACE = _pattern(r'<c\s(?:[^<>]*?\s)??r="([A-Za-z]+\d+)')
_SHARED = _pattern(rf'\st="s"{_OPEN}\s*+(?:{_FORMULA.replace("?P<formula>", "?:")})?<v>\s*+(\d+)')
_SHARED_TEXT = _pattern(r"<si(?=[\s>/])")
_TYPE = _pattern(r'\st="(\w*)"')
_HAS_ERROR = _pattern(r'\st="e"')
_HAS_FORMULA = _pattern(r"<f\b")
_ERROR = _pattern(rf'(?=<c[^<>]*\st="e"){_CELL}(?:{_FORMULA})?(?:<v>(?P<value>[^<]*)</v>)?\s*+</c>')
_UNSAVED = _pattern(rf"{_CELL}{_FORMULA}(?P<value><v\s*+/>|<v>\s*+</v>)?\s*+</c>")
_ZERO = _pattern(rf"{_CELL}{_FORMULA}<v>0</v>\s*+</c>")
_CALCULATED = _pattern(rf"{_FORMULA}<v>(?!0?<)")
_PLACE = r'(?=[^<>]*\sr="(?P<letters>[A-Z]+)(?P<row>\d+)")'
_PLACED_FORMULA = _pattern(
    rf"<c{_PLACE}{_OPEN}\s*+(?=(?P<tag><f\b[^<>]*)){_FORMULA}(?P<value><v{_OPEN}[^<]|<is\b)?"
)
_ARRAY = _pattern(r'(?=[^<>]*\st="array")[^<>]*\sref="\w+:([A-Z]+)(\d+)"')
_DOUBTFUL = _pattern(rf'<f\b[^<>]*(?:\st="array"|>SUBTOTAL)|{_FORMULA}(?!<v>-?[0.]*+[^<Ee])')
_HIDDEN_ROW = _pattern(r'<row(?=[^<>]*\shidden="(?:1|true)")[^<>]*?\sr="(\d+)"')
_VALUE = _pattern(r"<(?:v|is|f)[\s>]")
_PIECE_BYTES = 4 << 20


class Formula(NamedTuple):
    """A formula, and the rows and columns that it fills, from 0. An array formula fills several."""

    rows: slice
    columns: range
    text: str
    has_value: bool


def doubtful_formulas(xml: bytes) -> Iterator[Formula]:
    """All of a sheet's formulas, if any may be a table's total or have 0 or no saved value."""
    for cell in _PLACED_FORMULA.finditer(xml) if _DOUBTFUL.search(xml) else ():
        first = cell["letters"], cell["row"]
        last = array.groups() if (array := _ARRAY.match(cell["tag"], 1)) else first
        yield Formula(
            slice(_number(first[1]) - 1, _number(last[1])),
            range(_column(first[0]) - 1, _column(last[0])),
            "=" + html.unescape((cell["formula"] or b"").decode(errors="replace")),
            bool(cell["value"]) or _TYPE.findall(cell[0])[:1] == [b"str"],
        )


def styled_cells(xml: bytes, styles: Collection[int]) -> dict[str, list[tuple[int, int]]]:
    """By their column's letters, the row from 0 and the style of the cells in some styles."""
    cells: dict[str, list[tuple[int, int]]] = {}
    pattern = _pattern(rf'<c(?=[^<>]*?\ss="({"|".join(map(str, styles))})"){_PLACE}')
    for piece in _pieces(xml) if styles else ():
        for style, letters, row in pattern.findall(piece):
            cells.setdefault(letters.decode(), []).append((_number(row) - 1, int(style)))
    return cells


def hidden_rows(xml: bytes) -> list[int]:
    """The rows, from 0, that are hidden by hand or by a filter."""
    return [_number(row) - 1 for row in _HIDDEN_ROW.findall(xml)]


def _first_rows(xml: bytes, count: int) -> bytes:
    """A sheet without the rows past a number."""
    for place, row in enumerate(islice(_ROW.finditer(xml), count + 1)):
        if place == count or _number(row[2] or b"0") > count:
            prefix = row[1] or b""
            return xml[: row.start()] + b"</%bsheetData></%bworksheet>" % (prefix, prefix)
    return xml


def _check_extent(xml: bytes, shared: list[int], sheet: Section) -> None:
    """Raise an `UnreadableError` if a sheet would take too much memory.

    `shared` has the size of each of the workbook's shared texts.
    """
    rows, columns = _extent(xml, _FILLED)
    if _UNPLACED.search(xml):  # Such a cell follows the one before it, even an empty one.
        rows, columns = _extent(xml, _ANY_PLACE)
        numbers = [number for _, number in _ROW.findall(xml)]
        rows = max([rows, *map(_number, filter(None, numbers))]) + numbers.count(b"")
        columns += max(len(_ANY_CELL.findall(row or b"")) for row in _ROW.split(xml))
    if rows * columns > limits.SHEET_CELLS:
        raise sheet.error(
            f"its cells reach to column {column_letters(columns - 1)} and row {rows:,}, which is "
            f"over the limit of {limits.SHEET_CELLS:,} cells; delete any that lie far from the "
            "table, or save it as CSV"
        )
    if max(shared, default=0) * rows * columns > limits.WORKBOOK_BYTES:
        uses = (_number(use) for piece in _pieces(xml) for use in _SHARED.findall(piece))
        if sum(shared[use] for use in uses if use < len(shared)) > limits.WORKBOOK_BYTES:
            raise sheet.error(f"its text is over the limit of {limits.WORKBOOK_BYTES:,} bytes")


def _with_marks(xml: bytes, is_calculated_on_load: bool) -> bytes:
    """A sheet whose errors, and formulas with no value, are text that begins with `MARK`.

    XlsxWriter saves 0 for every formula, and asks for them all to be calculated on loading.
    """
    if _HAS_ERROR.search(xml):
        xml = _ERROR.sub(lambda cell: _marked(cell, cell["value"] or b"#VALUE!"), xml)
    if not _HAS_FORMULA.search(xml):
        return xml
    if is_calculated_on_load and not _CALCULATED.search(xml):
        xml = _ZERO.sub(_marked_formula, xml)
    return _UNSAVED.sub(lambda cell: cell[0] if _is_blank(cell) else _marked_formula(cell), xml)


def _is_blank(cell: re.Match[bytes]) -> bool:
    """Whether a formula's value is a text of no characters, as that of IF(..., "") may be."""
    return bool(cell["value"]) and _TYPE.findall(cell["attributes"]) == [b"str"]


def _marked_formula(cell: re.Match[bytes]) -> bytes:
    return _marked(cell, b"=" + (cell["formula"] or b""))


def _marked(cell: re.Match[bytes], text: bytes) -> bytes:
    tag, attributes = cell["tag"][1:], _TYPE.sub(b"", cell["attributes"])
    value = b"<%bv>%b</%bv>" % (tag[:-1], MARK.encode() + text, tag[:-1])
    return b'<%b%b t="str">%b</%b>' % (tag, attributes, value, tag)


def _extent(xml: bytes, cells: re.Pattern[bytes]) -> tuple[int, int]:
    """The last row and the last column that some cells name."""
    rows = columns = 0
    for piece in _pieces(xml):
        if places := b" ".join(cells.findall(piece)).upper():
            letters = set(places.translate(None, string.digits.encode()).split())
            digits = set(places.translate(None, string.ascii_uppercase.encode()).split())
            rows, columns = max(rows, *map(_number, digits)), max(columns, *map(_column, letters))
    return rows, columns


def _pieces(xml: bytes) -> Iterator[bytes]:
    """A sheet in pieces of whole cells, so that the matches in one take little memory."""
    start = 0
    while start < len(xml):
        following = _ANY_CELL.search(xml, start + _PIECE_BYTES)
        end = following.start() if following else len(xml)
        yield xml[start:end]
        start = end


def _number(digits: bytes) -> int:
    return int(digits.lstrip(b"0")[:18] or b"0")


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(letters[:8][::-1]))
