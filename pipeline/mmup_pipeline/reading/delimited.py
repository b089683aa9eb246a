"""CSV and TSV files, read as text in blocks of whole rows.

Arrow parses a block whose rows all fit the header, and Python's slower `csv` takes any other.
Neither minds a quote that is never closed, which swallows the rows after it, so the quotes are
checked here, where the blocks are cut.
"""

import csv
import io
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from mmup_core.columns import TEXT, whole
from mmup_pipeline.reading import limits
from mmup_pipeline.reading.headers import Wanted, shown
from mmup_pipeline.reading.source import Block, UnreadableError
from mmup_pipeline.reading.text import find_encoding, read_text

_USUAL_DECIMAL = {",": ".", ";": ",", "\t": None, "|": "."}
_HEADER_ROWS = 100
_HEADER_LENGTH = 1 << 20
_MOST_UNPARSED = 1000
_TOO_LONG = (
    f"it is longer than the limit, {limits.ROW_LENGTH:,} characters, or a quote is left open"
)


class _Header(NamedTuple):
    names: list[str]
    delimiter: str
    above: list[list[str]]
    end: int
    """Where in the text the next row starts."""


class DelimitedSource:
    """The wanted columns of a text file. Its rows are numbered as a spreadsheet shows them."""

    def __init__(self, file: pa.NativeFile, wanted: Wanted) -> None:
        self._file, self._encoding = file, find_encoding(file)
        self._header = _find_header(read_text(file, self._encoding), wanted)
        self.found = self._header.names
        self.usual_decimal = _USUAL_DECIMAL[self._header.delimiter]
        self._places = wanted.places(self.found)
        self.text_numbers = [name for name in wanted.numeric() if name in self._places]
        numeric = [self._places[name] for name in self.text_numbers]
        for row, cells in enumerate(self._header.above, 1):
            is_data = len(cells) == len(self.found) and sum(map(bool, cells)) > len(cells) / 2
            if is_data and any(re.fullmatch(r"[\d.,]+", cells[i].strip()) for i in numeric):
                raise UnreadableError("it looks like data, but is above the header", row)

    def blocks(self, part: int = 0, parts: int = 1) -> Iterator[Block]:
        """All the rows, in the first part: only from its start can a file's quotes be followed."""
        if part:
            return
        row, unparsed = len(self._header.above) + 2, 0
        try:
            pieces = _from(read_text(self._file, self._encoding), self._header.end)
            for text in _whole_rows(pieces, self._header.delimiter):
                block = self._parse_even(text, row) or self._parse_uneven(text, row)
                yield self._tidy(block)
                row += len(block.table)
                if (unparsed := unparsed + len(block.unparsed)) >= _MOST_UNPARSED:
                    raise _BadRowError("too many rows do not fit the header to read on from here")
        except _BadRowError as error:
            raise UnreadableError(str(error), row) from None

    def _parse_even(self, text: str, row: int) -> Block | None:
        delimiter, names = self._header.delimiter, list(map(str, range(len(self.found))))
        is_sparse = (text.count("\n") + text.count("\r")) * len(names) > 2 * len(text)
        is_padded = ' "' in text and re.search(rf'(?<![^{delimiter}\r\n]) +"', text)
        if is_sparse or is_padded or not text:
            return None
        data, wanted = text.encode(), [names[place] for place in self._places.values()]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(
                    use_threads=False, block_size=len(data) + 1, column_names=names
                ),
                pyarrow.csv.ParseOptions(
                    delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False
                ),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(wanted, TEXT), include_columns=wanted
                ),
            )
        except pa.ArrowInvalid:
            return None
        return Block(table.rename_columns(list(self._places)), pa.arange(row, row + len(table)))

    def _parse_uneven(self, text: str, first: int) -> Block:
        """Empty cells beyond the header's are harmless. Any other misfit may have shifted cells."""
        width = len(self.found)
        named = max(place for place, name in enumerate(self.found) if name.strip()) + 1
        columns: dict[str, list[str]] = {name: [] for name in self._places}
        unparsed = []
        row = first
        for cells in _split(io.StringIO(text, newline=""), self._header.delimiter):
            fits = len(cells) >= named and not "".join(cells[width:]).strip()
            if not fits and "".join(cells).strip():
                line = shown(self._header.delimiter.join(cells))
                reason = f"expected {width} cells, as in the header; found {len(cells)}: {line!r}"
                unparsed.append((row, reason))
            for name, place in self._places.items():
                columns[name].append(cells[place] if fits else "")
            row += 1
            if len(unparsed) == _MOST_UNPARSED:
                break
        table = pa.table({name: pa.array(cells, TEXT) for name, cells in columns.items()})
        return Block(table, pa.arange(first, row), unparsed)

    def _tidy(self, block: Block) -> Block:
        """Trim the cells, and drop the rows that are empty or repeat the header."""
        columns = {name: _trimmed(whole(block.table[name])) for name in self._places}
        is_empty = is_header = pa.scalar(True)
        for name, cells in columns.items():
            is_empty = pc.and_(is_empty, pc.equal(cells, ""))
            is_header = pc.and_(is_header, pc.equal(cells, self.found[self._places[name]].strip()))
        table, keep = pa.table(columns), pc.invert(pc.or_(is_empty, is_header))
        if not keep.false_count:
            return block._replace(table=table)
        return block._replace(table=table.filter(keep), rows=block.rows.filter(keep))


class _BadRowError(Exception):
    """The next row, and so all that follows it, cannot be made out."""


def _trimmed(cells: pa.Array) -> pa.Array:
    # Files that were joined end to end have their byte-order marks inside.
    return pc.utf8_trim_whitespace(pc.utf8_ltrim(cells, "\ufeff"))


def _split(lines: io.StringIO, delimiter: str) -> Iterator[list[str]]:
    csv.field_size_limit(max(csv.field_size_limit(), 2 * limits.ROW_LENGTH))
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _find_header(pieces: Iterator[str], wanted: Wanted) -> _Header:
    """Of the first rows, split by each delimiter, the first that names most of our columns."""
    start = ""
    for piece in pieces:
        start += piece
        if len(start) > _HEADER_LENGTH:
            start = start[: _after_last_line(start[:_HEADER_LENGTH])]
            if not start:
                reason = f"it is longer than a header's limit, {_HEADER_LENGTH:,} characters"
                raise UnreadableError(reason, 1)
            break
    best, best_score = _Header([], ",", [], 0), (0, 0)
    lines = io.StringIO(start, newline="")
    for delimiter in _USUAL_DECIMAL:
        lines.seek(0)
        above: list[list[str]] = []
        for cells in islice(_split(lines, delimiter), _HEADER_ROWS):
            if len(cells) > limits.COLUMNS:
                raise UnreadableError(f"it has more than {limits.COLUMNS:,} cells", len(above) + 1)
            known = len(wanted.candidates(cells))
            # Where no name is ours, the fullest row is the one to show.
            score = known, 0 if known else sum(map(bool, cells))
            if score > best_score:
                best, best_score = _Header(cells, delimiter, above.copy(), lines.tell()), score
            above.append(cells)
    if not "".join(best.names).strip():
        raise UnreadableError("it is empty; expected at least a header")
    return best


def _after_last_line(text: str) -> int:
    return max(text.rfind("\n"), text.rfind("\r")) + 1


def _from(pieces: Iterator[str], start: int) -> Iterator[str]:
    for piece in pieces:
        yield piece[start:]
        start = max(start - len(piece), 0)


def _whole_rows(pieces: Iterator[str], delimiter: str) -> Iterator[str]:
    """The same text, cut only between rows. It yields at least once."""
    quoted = r' *+"[^"]*+(?:""[^"]*+)*+'
    cell = rf'(?:{quoted}" *+|(?! *")[^{delimiter}\r\n]*+)'
    cells = rf"(?:{cell}[{delimiter}])*+"
    rows = re.compile(rf"(?:{cells}{cell}(?:\r\n?|\n))*+")
    unfinished = re.compile(rf"{cells}(?:{cell}|{quoted})")
    rest, is_first = "", True
    for piece in chain(pieces, [None]):
        text = rest + (piece if piece is not None else "\n" if rest else "")
        if len(text) > limits.ROW_LENGTH and not _end(rows, text[: limits.ROW_LENGTH]):
            raise _BadRowError(_TOO_LONG)
        end = _end(rows, text) if '"' in text else _after_last_line(text)
        if end or is_first:
            yield text[:end]
        rest, is_first = text[end:], False
        if rest and (piece is None or ('"' in rest and not unfinished.fullmatch(rest))):
            raise _BadRowError(
                "a quote is never closed, or is followed by more text; within quotes, write a "
                f'quote as "": {shown(rest.splitlines()[0])!r}'
            )


def _end(pattern: re.Pattern[str], text: str) -> int:
    match = pattern.match(text)
    return match.end() if match else 0
