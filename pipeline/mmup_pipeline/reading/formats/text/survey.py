"""What must be known of all of a text file before any part of it can be read on its own.

That is where its rows begin, their numbers, and the style of its numbers. The file is cut into the
very blocks that `DelimitedSource` makes, and a block that is not plain goes to the same parser.
Where that could give anything else, there is no survey, and the file is read from its start.
"""

import codecs
import os
import threading
from collections.abc import Hashable, Iterator
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise
from typing import NamedTuple

import pyarrow as pa

from mmup_pipeline.files.listing import InputFile
from mmup_pipeline.reading import limits
from mmup_pipeline.reading.blocks import Block, UnreadableError, row_numbers, share_of
from mmup_pipeline.reading.cells.numbers import Style, StyleSigns
from mmup_pipeline.reading.formats.text import decoding
from mmup_pipeline.reading.formats.text.header import USUAL_DECIMAL, find_header
from mmup_pipeline.reading.formats.text.plain import PlainRows
from mmup_pipeline.reading.formats.text.quoting import has_sound_quotes
from mmup_pipeline.reading.formats.text.rows import MOST_UNPARSED, RowParser
from mmup_pipeline.reading.headers import WantedColumns

_LINE_BYTES = 64 << 10  # How far back to look for the start of a line.
_sharing = threading.Lock()


class _BlockFacts(NamedTuple):
    """What one block holds."""

    rows: int
    signs: StyleSigns
    is_plain: bool = True
    unparsed: int = 0


class _InDoubtError(Exception):
    """The file can only be read from its start."""


class Survey:
    """The survey of one file. Threads that share it share the work, each with the file open."""

    def __init__(self, wanted: WantedColumns, decimal: str | None) -> None:
        self._wanted, self._decimal = wanted, decimal
        self._starting = threading.Lock()
        self._spans: list[range] = []
        self._locks: list[threading.Lock] = []
        self._facts: dict[int, _BlockFacts] = {}
        self._is_in_doubt = False

    @property
    def found(self) -> list[str]:
        """All the file's columns, under its own names."""
        return self._header.names

    def style(self, file: pa.NativeFile) -> Style | None:
        """Finish the survey. Returns the file's style, or None if it must be read from its start.

        That answer depends on the file alone, so that all workers agree on who reads what.
        """
        try:
            with self._starting:
                if not self._locks and not self._is_in_doubt:
                    self._start(file)
            for waits in False, True:  # First take the blocks that no other thread has.
                for place, lock in enumerate(self._locks):
                    if lock.acquire(blocking=waits):
                        try:
                            if place not in self._facts and not self._is_in_doubt:
                                self._facts[place] = self._inspect(file, self._spans[place])
                        finally:
                            lock.release()
        except (_InDoubtError, UnreadableError, UnicodeDecodeError):
            self._is_in_doubt = True
        return None if self._is_in_doubt else self._verdict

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
                yield self._parser.tidy(self._parser.parse(text, rows[place]), text)

    def _start(self, file: pa.NativeFile) -> None:
        encoding = decoding.declared_encoding(file) or "utf-8"
        if not encoding.startswith("utf-8") or decoding.compression_of(file):
            raise _InDoubtError
        self._header = find_header(decoding.read_text(file, encoding), self._wanted)
        self._parser = RowParser(self._header, self._wanted)
        self._plain = PlainRows(self._header, self._wanted)
        start = _bytes_of(file, self._header.end, encoding)
        size, step = file.size(), decoding.PIECE_BYTES
        if not self._plain.are_possible or start == size or file.read_at(1, size - 1) == b"\r":
            raise _InDoubtError
        cuts = (_line_start(file, end) for end in range(step, size, step) if end > start)
        ends = sorted({start, size, *(cut for cut in cuts if cut > start)})
        self._spans = [range(*pair) for pair in pairwise(ends)]
        self._locks = [threading.Lock() for _ in self._spans]

    def _inspect(self, file: pa.NativeFile, span: range) -> _BlockFacts:
        if len(span) >= limits.ROW_LENGTH:
            raise _InDoubtError
        data = _lines(file, span)
        if plain := self._plain.survey(data):
            return _BlockFacts(*plain)
        if len(self._spans) == 1:  # From its start, it is parsed only once.
            raise _InDoubtError
        text = str(data, "utf-8")
        if "\0" in text or text.count("\r") != text.count("\r\n"):
            raise _InDoubtError
        if not has_sound_quotes(iter([text]), self._header.delimiter, is_backslashed=False):
            raise _InDoubtError
        block, signs = self._parser.parse(text, 0), StyleSigns()
        if len(block.unparsed) >= MOST_UNPARSED:
            raise _InDoubtError
        signs.add(self._parser.tidy(block, text), self._parser.text_numbers)
        return _BlockFacts(len(block.table), signs, False, len(block.unparsed))

    @cached_property
    def _first_rows(self) -> list[int]:
        counts = (self._facts[place].rows for place in range(len(self._spans)))
        return list(accumulate(counts, initial=len(self._header.above) + 2))

    @cached_property
    def _verdict(self) -> Style | None:
        facts = self._facts.values()
        if sum(own.unparsed for own in facts) >= MOST_UNPARSED:
            return None
        signs = StyleSigns.merge(own.signs for own in facts)
        style = signs.style(self._decimal, USUAL_DECIMAL[self._header.delimiter])
        return style if isinstance(style, Style) else None


def shared_survey(listed: InputFile, wanted: WantedColumns, decimal: str | None) -> Survey:
    """The survey of a local file for all of this process's threads, until the file is touched."""
    status = os.stat(listed.path)
    columns = tuple(wanted.types.items()), tuple(wanted.renamed.items())
    with _sharing:
        return _kept((listed, status.st_ino, status.st_ctime_ns), *columns, decimal)


@lru_cache(maxsize=64)
def _kept(
    version: Hashable,
    types: tuple[tuple[str, pa.DataType], ...],
    renamed: tuple[tuple[str, str], ...],
    decimal: str | None,
) -> Survey:
    return Survey(WantedColumns(dict(types), dict(renamed)), decimal)


def _bytes_of(file: pa.NativeFile, characters: int, encoding: str) -> int:
    """How many bytes a file's first characters take."""
    start = file.read_at(min(4 * (characters + 1), file.size()), 0)
    text = codecs.getincrementaldecoder(encoding)().decode(start)
    return len(text[:characters].encode(encoding))


def _line_start(file: pa.NativeFile, end: int) -> int:
    """The place after the last line feed before `end`."""
    start = max(end - _LINE_BYTES, 0)
    if (place := file.read_at(end - start, start).rfind(b"\n")) < 0:
        raise _InDoubtError
    return int(start + place + 1)


def _lines(file: pa.NativeFile, span: range) -> pa.Buffer:
    """Some lines, of which the last gets a line feed if it has none."""
    data = file.get_stream(span.start, len(span)).read_buffer(len(span))
    return data if data[-1:].to_pybytes() == b"\n" else pa.py_buffer(data.to_pybytes() + b"\n")
