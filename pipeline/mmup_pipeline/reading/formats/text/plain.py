"""Rows of text that need no tidying, as programs write them. One compiled pass tells them."""

import re
import unicodedata
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.csv
from numpy.typing import NDArray

from mmup_core.columnar.arrow import CODED_TEXT, TEXT
from mmup_core.columnar.jit import inline, kernel
from mmup_core.columnar.ragged import Ints
from mmup_pipeline.reading.cells.numbers import EMPTY_MARKERS, StyleSigns
from mmup_pipeline.reading.formats.text.header import Header
from mmup_pipeline.reading.headers import WantedColumns

Bytes = NDArray[np.uint8]

_UNREAD, _NAME, _NUMBER, _COST = range(4)
"""The role of a column. A number may be left empty, but not the default cost."""
_WHOLE, _POINT, _COMMA, _UNCLEAR_POINT, _UNCLEAR_COMMA, _EMPTY, _MARKER = range(7)
"""What a number shows of the file's style. Each of `EMPTY_MARKERS` counts on from `_MARKER`."""
_NOT_PLAIN = -1
_LF, _CR, _SPACE, _QUOTE, _PLUS, _COMMA_SIGN, _MINUS, _DOT, _ZERO, _NINE, _E = b'\n\r "+,-.09e'
_LOWER_CASE, _BEYOND_ASCII = 0x20, 0x80
_WORD_BYTES = 4
_MARKERS = np.array([int.from_bytes(marker.encode()) for marker in EMPTY_MARKERS])
_INF, _CAPITAL_INF = int.from_bytes(b"inf"), int.from_bytes(b"Inf")
_TRIMMED = "\x85\xa0\u1680\u180e\u2028\u2029\u202f\u205f\u3000\ufeff" + "".join(
    map(chr, range(0x2000, 0x200C))
)
_LIKE_A_NUMBER = re.compile(r"[-+.,\deE]*|[iI]nf")
_FEW_NAMES = 10_000


class PlainRows:
    """Tells and parses plain rows, which `RowParser` would leave as they are written.

    Such a row is one line that fits the header, with quotes only around whole cells. Its names are
    neither empty nor padded, and its numbers have no grouping or currency. It has a default cost,
    and so is no ruled line, footer or repeated header.
    """

    def __init__(self, header: Header, wanted: WantedColumns) -> None:
        places = wanted.places(header.names)
        self._delimiter, self._columns = header.delimiter, list(places)
        self._names = list(map(str, range(len(header.names))))
        self._types = {str(place): TEXT for place in places.values()}
        self._roles = np.full(len(header.names), _UNREAD, np.int64)
        numeric = wanted.numeric()
        for name, place in places.items():
            role = _COST if name == "default_cost" else _NUMBER if name in numeric else _NAME
            self._roles[place] = role
            if wanted.types[name] == CODED_TEXT:
                self._types[str(place)] = CODED_TEXT
        self.are_possible = (
            "default_cost" in places
            and not _LIKE_A_NUMBER.fullmatch(header.names[places["default_cost"]].strip())
            and len(self._types) == len(places)
        )

    def survey(self, data: pa.Buffer) -> tuple[int, StyleSigns] | None:
        """How many rows some whole lines are, and what their numbers show, if all are plain."""
        counts = np.zeros(_MARKER + len(EMPTY_MARKERS), np.int64)
        codes = np.frombuffer(data, np.uint8)
        codes.flags.writeable = False  # So that there is one kernel for buffers of either kind.
        rows = _count_rows(codes, ord(self._delimiter), self._roles, _MARKERS, counts)
        if rows == _NOT_PLAIN or not (codes.max() < _BEYOND_ASCII or _is_tidy(data)):
            return None
        found = counts.tolist()
        return rows, StyleSigns(
            votes=Counter({".": found[_POINT], ",": found[_COMMA]}),
            unclear=Counter({".": found[_UNCLEAR_POINT], ",": found[_UNCLEAR_COMMA]}),
            markers={text for place, text in enumerate(EMPTY_MARKERS, _MARKER) if found[place]},
        )

    def parse(self, data: pa.Buffer) -> pa.Table:
        """The wanted cells of plain rows. Numbers stay text, to be quoted in a fault as written."""
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(
                use_threads=False, block_size=len(data) + 1, column_names=self._names
            ),
            pyarrow.csv.ParseOptions(delimiter=self._delimiter),
            pyarrow.csv.ConvertOptions(
                column_types=self._types,
                include_columns=list(self._types),
                check_utf8=False,
                null_values=[],
            ),
        )
        return pa.Table.from_arrays(list(map(_coded_if_repeating, table.columns)), self._columns)


def _coded_if_repeating(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Dictionaries of names that are mostly distinct are dear to join."""
    if column.type == CODED_TEXT and len(column.chunk(0).dictionary) > _FEW_NAMES:
        return column.cast(TEXT)
    return column


def _is_tidy(data: pa.Buffer) -> bool:
    """Whether text beyond ASCII is UTF-8 with nothing to compose or to trim."""
    try:
        text = str(data, "utf-8")
    except UnicodeDecodeError:
        return False
    return unicodedata.is_normalized("NFC", text) and not any(map(text.__contains__, _TRIMMED))


@kernel
def _count_rows(data: Bytes, delimiter: int, roles: Ints, markers: Ints, counts: Ints) -> int:
    """The number of rows, if all are plain. `data` ends in a line feed, which stops every loop."""
    rows = at = 0
    while at < len(data):
        for column in range(len(roles)):
            role, is_quoted = roles[column], data[at] == _QUOTE
            start = at + is_quoted
            end = _end_of_cell(data, start, _QUOTE if is_quoted else delimiter)
            if data[start] == _SPACE:
                return _NOT_PLAIN
            if is_quoted and (data[end] != _QUOTE or _marker(data, start, end, markers) >= 0):
                return _NOT_PLAIN
            if role == _NAME:
                if not _is_name(data, start, end, rows == 0):
                    return _NOT_PLAIN
            elif role != _UNREAD:
                shown = _shown_by(data, start, end, markers)
                if shown == _NOT_PLAIN or (role == _COST and shown >= _EMPTY):
                    return _NOT_PLAIN
                counts[shown] += 1
            at = end + is_quoted
            is_last = column == len(roles) - 1
            if is_last and data[at] == _CR:
                at += 1
            if data[at] != (_LF if is_last else delimiter):
                return _NOT_PLAIN
            at += 1
        rows += 1
    return rows


@inline
def _is_name(data: Bytes, start: int, end: int, is_first_row: bool) -> bool:
    """A first name such as 7.0 may show that one end of every link was made a float."""
    if start == end or data[end - 1] == _SPACE:
        return False
    return not (is_first_row and data[end - 2] == _DOT and data[end - 1] == _ZERO)


@inline
def _end_of_cell(data: Bytes, start: int, stop: int) -> int:
    """The next place of `stop`, a quote or a control character."""
    at = np.uint64(start)  # An unsigned index needs no test for counting from the end.
    while data[at] != stop and data[at] != _QUOTE and data[at] >= _SPACE:
        at += np.uint64(1)
    return int(np.int64(at))


@inline
def _word(data: Bytes, start: int, end: int) -> int:
    """A short cell as a number, and any other as 0."""
    word = 0
    if end - start <= _WORD_BYTES:
        for at in range(start, end):
            word = word * 256 + data[at]
    return word


@inline
def _marker(data: Bytes, start: int, end: int, markers: Ints) -> int:
    """Which of the markers a cell is, or -1."""
    word = _word(data, start, end)
    if word != 0:
        for place in range(len(markers)):
            if word == markers[place]:
                return place
    return -1


@inline
def _shown_by(data: Bytes, start: int, end: int, markers: Ints) -> int:
    """What a cell shows of the style, as `StyleSigns.add` would judge it."""
    if start == end:
        return _EMPTY
    first = start + (data[start] == _MINUS)
    mark = at = _after_digits(data, first)
    if mark == first:
        place = _marker(data, start, end, markers)
        if place >= 0:
            return _MARKER + place
        word = _word(data, start, end)
        return _WHOLE if word in (_INF, _CAPITAL_INF) else _NOT_PLAIN
    shown = _WHOLE
    if at < end and (data[at] == _DOT or data[at] == _COMMA_SIGN):
        at = _after_digits(data, at + 1)
        if at - mark != 4 or mark - first > 3 or data[first] == _ZERO:
            shown = _POINT if data[mark] == _DOT else _COMMA
        elif at == end:
            shown = _UNCLEAR_POINT if data[mark] == _DOT else _UNCLEAR_COMMA
    if at < end and data[at] | _LOWER_CASE == _E:
        power = at + 1 + (data[at + 1] == _MINUS or data[at + 1] == _PLUS)
        at = _after_digits(data, power)
        if at == power:
            return _NOT_PLAIN
    return shown if at == end else _NOT_PLAIN


@inline
def _after_digits(data: Bytes, start: int) -> int:
    at = np.uint64(start)
    while _ZERO <= data[at] <= _NINE:
        at += np.uint64(1)
    return int(np.int64(at))
