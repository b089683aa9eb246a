"""A workbook's zip archive, from which calamine is given only the parts that have been checked."""

import datetime
import io
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, Literal, NamedTuple
from xml.etree import ElementTree

import pyarrow as pa

from mmup_pipeline.reading import limits
from mmup_pipeline.reading.blocks import EXPECTED_FORMATS, UnreadableError
from mmup_pipeline.reading.extras import require
from mmup_pipeline.reading.formats.excel import sheet_xml
from mmup_pipeline.reading.sections import Section

ZIP_MAGIC = b"PK\x03\x04"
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
            raise UnreadableError(f"it is a zip archive; {EXPECTED_FORMATS}")
        require("python_calamine")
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
        self._shared = sheet_xml.shared_sizes(self._common.get(_TEXTS, b""))

    def styles(self) -> ElementTree.Element:
        """The fonts and number formats of the cells. There are none if they cannot be parsed."""
        with suppress(UnreadableError):
            return self._tree(_STYLES)
        return ElementTree.Element("styleSheet")

    def has_values(self, name: str) -> bool:
        """Whether any cell of a sheet is filled."""
        return sheet_xml.has_values(self._read(self._sheets[name]))

    def tops(self, rows: int) -> Iterator[tuple[str, SheetGrid]]:
        """The first rows of each sheet."""
        return self._grids(list(self._sheets), rows)

    def grid(self, name: str) -> SheetGrid:
        """All of a sheet."""
        ((_, grid),) = self._grids([name], None)
        return grid

    def grid_with_early_dates(self, name: str) -> SheetGrid:
        """All of a sheet. calamine takes a date before 1900, a negative number, for a time."""
        grid = self.grid(name)
        if not any(datetime.time in map(type, row) for row in grid.rows):
            return grid
        ((_, unstyled),) = self._grids([name], None, without=_STYLES)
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
        self, names: Sequence[str], rows: int | None, without: str | None = None
    ) -> Iterator[tuple[str, SheetGrid]]:
        from python_calamine import CalamineWorkbook

        xml = {}
        with _damage(), io.BytesIO() as packed:
            with zipfile.ZipFile(packed, "w") as archive:
                for part, content in self._common.items():
                    if part != without:
                        archive.writestr(part, content)
                for part, name in {self._sheets[name]: name for name in names}.items():
                    xml[part] = self._checked(name, rows)
                    is_of_program = self.saved_by == "program"
                    archive.writestr(part, sheet_xml.with_marks(xml[part], is_of_program))
            packed.seek(0)
            book = CalamineWorkbook.from_filelike(packed)
        with _damage(), book:
            for name in names:
                sheet = book.get_sheet_by_name(name)
                cells = sheet.to_python(skip_empty_area=False)
                yield (
                    name,
                    SheetGrid(cells, sheet.merged_cell_ranges or (), xml[self._sheets[name]]),
                )

    def _checked(self, name: str, rows: int | None) -> bytes:
        xml = self._read(self._sheets[name])
        xml = xml if rows is None else sheet_xml.first_rows(xml, rows)
        try:
            sheet_xml.check_size(xml, self._shared)
        except UnreadableError as error:
            raise UnreadableError(Section("sheet", name).located(error.reason)) from None
        return xml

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
        own.get("Id", ""): target.lstrip("/") if target.startswith(("/", "xl/")) else f"xl/{target}"
        for own in relations
        if own.get("Type", "").endswith(f"/{kind}") and (target := own.get("Target"))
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
    return any(own.get(attribute) in ("1", "true") for own in book.iterfind(f"{{*}}{tag}"))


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
