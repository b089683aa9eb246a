"""Reading a delimited file in parts, on several workers, and quickly where its rows are plain.

A `Survey` first learns what only the whole file can show. Most rows that programs write need no
tidying: one compiled pass tells those, and Arrow alone parses them, three to four times as fast.
"""

import codecs
import os
import re
import threading
import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterator
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv
from numpy.typing import NDArray

from mmup_core.columnar.arrow import CODED_TEXT, TEXT
from mmup_core.columnar.jit import inline, kernel
from mmup_core.columnar.ragged import Ints
from mmup_pipeline.files import storage
from mmup_pipeline.files.listing import InputFile, Portion
from mmup_pipeline.reading import limits
from mmup_pipeline.reading.blocks import Block, UnreadableError, row_numbers, share_of
from mmup_pipeline.reading.formats import decoding, delimited
from mmup_pipeline.reading.formats.delimited import MOST_UNPARSED, DelimitedSource, Header
from mmup_pipeline.reading.formats.source import Cells, OpenFile
from mmup_pipeline.reading.headers import WantedColumns
from mmup_pipeline.reading.hive import has_folder_columns
from mmup_pipeline.reading.numbers import EMPTY_MARKERS, Style, StyleSigns
from mmup_pipeline.reading.row_checks import may_lack_columns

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
    """Tells and parses plain rows, which `DelimitedSource` would leave as they are written.

    Such a row is one line that fits the header, with quotes only around whole cells. Its names are
    neither empty nor padded, and its numbers have no grouping or currency. It has a default cost,
    and so is no ruled line, footer or repeated header.
    """

    def __init__(self, header: Header, wanted: WantedColumns) -> None:
        places = wanted.places(header.names)
        self._header, self._columns = header, list(places)
        self._types = dict.fromkeys(places.values(), TEXT)
        self._roles = np.full(len(header.names), _UNREAD, np.int64)
        numeric = wanted.numeric()
        for name, place in places.items():
            role = _COST if name == "default_cost" else _NUMBER if name in numeric else _NAME
            self._roles[place] = role
            if wanted.types[name] == CODED_TEXT:
                self._types[place] = CODED_TEXT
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
        rows = _count_rows(codes, ord(self._header.delimiter), self._roles, _MARKERS, counts)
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
        table = delimited.parse_with_arrow(data, self._header, self._types, is_plain=True)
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
    """Whether a cell is a name that needs no trimming.

    A name such as 7.0 on the first row is not plain, since pandas may have turned one end of every
    link into a float. The full parser looks into that.
    """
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
    """The bytes of a short cell packed into one integer, to compare with words. Otherwise 0."""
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


# What must be known of all of a text file before any part of it can be read on its own.
#
# That is where its rows begin, their numbers, and the style of its numbers. The file is cut into
# the very blocks that `DelimitedSource` makes, and a block that is not plain goes to the same
# parser. Where that could give anything else, there is no survey, and the file is read from its
# start.


_LINE_BYTES = 64 << 10  # How far back to look for the start of a line.
_sharing = threading.Lock()


class _BlockFacts(NamedTuple):
    """What one block holds."""

    rows: int
    signs: StyleSigns
    is_plain: bool = True
    unparsed: int = 0


class _NotInPartsError(Exception):
    """The file can only be read from its start."""


def read_text_portion(file: OpenFile, portion: Portion) -> Iterator[Cells]:
    """A part of a text file, if a survey allows that. Otherwise the first part has all of it."""
    listed, part, parts, _ = portion
    # An object would be fetched whole by each worker. A folder's fault ends the file's reading.
    if not storage.is_local(listed.location) or has_folder_columns(listed.path, file.wanted):
        parts = 1
    if part >= parts:
        return
    survey = Survey() if parts == 1 else _shared_survey(listed, file)
    if not file.wanted.is_side_file and (style := survey.style(file)):
        if may_lack_columns(file.wanted, survey.source.places):
            parts = 1  # Each part would report that again.
        for block in survey.blocks(file.content, part, parts) if part < parts else ():
            yield survey.source.cells(block, style)
    elif not part:
        yield from DelimitedSource(file).read()


class Survey:
    """The survey of one file. Threads that share it share the work, each with the file open."""

    def __init__(self) -> None:
        self._starting = threading.Lock()
        self._spans: list[range] = []
        self._locks: list[threading.Lock] = []
        self._facts: dict[int, _BlockFacts] = {}
        self._has_failed = False

    def style(self, file: OpenFile) -> Style | None:
        """Finish the survey. Returns the file's style, or None if it must be read from its start.

        That answer depends on the file alone, so that all workers agree on who reads what.
        """
        try:
            with self._starting:
                if not self._locks and not self._has_failed:
                    self._start(file)
            for waits in False, True:  # First take the blocks that no other thread has.
                for place, lock in enumerate(self._locks):
                    if lock.acquire(blocking=waits):
                        try:
                            if place not in self._facts and not self._has_failed:
                                self._facts[place] = self._inspect(file.content, self._spans[place])
                        finally:
                            lock.release()
        except (_NotInPartsError, UnreadableError, UnicodeDecodeError):
            self._has_failed = True
        return None if self._has_failed else self._whole_style

    def blocks(self, file: pa.NativeFile, part: int, parts: int) -> Iterator[Block]:
        """The rows of an even share of the blocks, once there is a `style`."""
        rows = self._first_rows
        for place in share_of(len(self._spans), part, parts):
            data = _lines(file, self._spans[place])
            if self._facts[place].is_plain:
                table = self._plain.parse(data)
                yield Block(table, row_numbers(rows[place], len(table)))
            else:
                text = str(data, "utf-8")
                yield self.source.tidy(self.source.parse(text, rows[place]), text)

    def _start(self, opened: OpenFile) -> None:
        file = opened.content
        encoding = decoding.declared_encoding(file) or "utf-8"
        if not encoding.startswith("utf-8") or decoding.compression_of(file):
            raise _NotInPartsError
        self.source = DelimitedSource(opened, encoding)
        self._plain = PlainRows(self.source.header, opened.wanted)
        start = _bytes_of(file, self.source.header.end, encoding)
        size, step = file.size(), decoding.PIECE_BYTES
        if not self._plain.are_possible or start == size or file.read_at(1, size - 1) == b"\r":
            raise _NotInPartsError
        cuts = (_line_start(file, end) for end in range(step, size, step) if end > start)
        ends = sorted({start, size, *(cut for cut in cuts if cut > start)})
        self._spans = [range(*pair) for pair in pairwise(ends)]
        self._locks = [threading.Lock() for _ in self._spans]

    def _inspect(self, file: pa.NativeFile, span: range) -> _BlockFacts:
        if len(span) >= limits.ROW_LENGTH:
            raise _NotInPartsError
        data = _lines(file, span)
        if plain := self._plain.survey(data):
            return _BlockFacts(*plain)
        if len(self._spans) == 1:  # From its start, it is parsed only once.
            raise _NotInPartsError
        text = str(data, "utf-8")
        if "\0" in text or text.count("\r") != text.count("\r\n"):
            raise _NotInPartsError
        if not delimited.has_sound_quotes(iter([text]), self.source.header.delimiter, False):
            raise _NotInPartsError
        block, signs = self.source.parse(text, 0), StyleSigns()
        if block.unparsed >= MOST_UNPARSED:
            raise _NotInPartsError
        signs.add(self.source.tidy(block, text), self.source.text_numbers)
        return _BlockFacts(len(block.table), signs, False, block.unparsed)

    @cached_property
    def _first_rows(self) -> list[int]:
        counts = (self._facts[place].rows for place in range(len(self._spans)))
        return list(accumulate(counts, initial=len(self.source.header.above) + 2))

    @cached_property
    def _whole_style(self) -> Style | None:
        facts = self._facts.values()
        if sum(block.unparsed for block in facts) >= MOST_UNPARSED:
            return None
        signs = StyleSigns.merge(block.signs for block in facts)
        style = signs.style(self.source.file.options.decimal, self.source.usual_decimal)
        return style if isinstance(style, Style) else None


def _shared_survey(listed: InputFile, file: OpenFile) -> Survey:
    """The survey of a local file for all of this process's threads, until the file is touched."""
    status = os.stat(listed.location)
    with _sharing:
        return _survey_for(
            listed, status.st_ino, status.st_ctime_ns, repr((file.wanted, file.options))
        )


@lru_cache(maxsize=64)
def _survey_for(*identity: Hashable) -> Survey:
    return Survey()


def _bytes_of(file: pa.NativeFile, characters: int, encoding: str) -> int:
    """How many bytes a file's first characters take."""
    start = file.read_at(min(4 * (characters + 1), file.size()), 0)
    text = codecs.getincrementaldecoder(encoding)().decode(start)
    return len(text[:characters].encode(encoding))


def _line_start(file: pa.NativeFile, end: int) -> int:
    """The place after the last line feed before `end`."""
    start = max(end - _LINE_BYTES, 0)
    if (place := file.read_at(end - start, start).rfind(b"\n")) < 0:
        raise _NotInPartsError
    return int(start + place + 1)


def _lines(file: pa.NativeFile, span: range) -> pa.Buffer:
    """Some lines, of which the last gets a line feed if it has none."""
    data = file.get_stream(span.start, len(span)).read_buffer(len(span))
    return data if data[-1:].to_pybytes() == b"\n" else pa.py_buffer(data.to_pybytes() + b"\n")
