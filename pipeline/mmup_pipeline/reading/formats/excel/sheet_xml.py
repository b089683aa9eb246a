"""What must be seen in a sheet's XML before calamine reads it.

calamine gives an empty cell for an error and for a formula with no value. It also makes room for
every cell up to the farthest, and copies a shared text into each cell that uses it.
"""

import html
import re
import string
from collections.abc import Collection, Iterator
from itertools import islice
from typing import NamedTuple

from mmup_pipeline.reading import limits
from mmup_pipeline.reading.blocks import UnreadableError
from mmup_pipeline.reading.sections import column_letters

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


def has_values(xml: bytes) -> bool:
    """Whether any cell of a sheet is filled."""
    return bool(_VALUE.search(xml))


def first_rows(xml: bytes, count: int) -> bytes:
    """A sheet without the rows past a number."""
    for place, row in enumerate(islice(_ROW.finditer(xml), count + 1)):
        if place == count or _number(row[2] or b"0") > count:
            prefix = row[1] or b""
            return xml[: row.start()] + b"</%bsheetData></%bworksheet>" % (prefix, prefix)
    return xml


def shared_sizes(xml: bytes) -> list[int]:
    """The bytes that each of a workbook's shared texts takes."""
    return list(map(len, _SHARED_TEXT.split(xml)[1:]))


def check_size(xml: bytes, shared: list[int]) -> None:
    """Raise an `UnreadableError` if a sheet would take too much memory."""
    rows, columns = _extent(xml, _FILLED)
    if _UNPLACED.search(xml):  # Such a cell follows the one before it, even an empty one.
        rows, columns = _extent(xml, _ANY_PLACE)
        numbers = [number for _, number in _ROW.findall(xml)]
        rows = max([rows, *map(_number, filter(None, numbers))]) + numbers.count(b"")
        columns += max(len(_ANY_CELL.findall(row or b"")) for row in _ROW.split(xml))
    if rows * columns > limits.SHEET_CELLS:
        raise UnreadableError(
            f"its cells reach to column {column_letters(columns - 1)} and row {rows:,}, which is "
            f"over the limit of {limits.SHEET_CELLS:,} cells; delete any that lie far from the "
            "table, or save it as CSV"
        )
    if max(shared, default=0) * rows * columns > limits.WORKBOOK_BYTES:
        uses = (_number(use) for piece in _pieces(xml) for use in _SHARED.findall(piece))
        if sum(shared[use] for use in uses if use < len(shared)) > limits.WORKBOOK_BYTES:
            raise UnreadableError(f"its text is over the limit of {limits.WORKBOOK_BYTES:,} bytes")


def with_marks(xml: bytes, is_calculated_on_load: bool) -> bytes:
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
