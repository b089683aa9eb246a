"""Finding the header of a text file, and with it the delimiter, or saying why there is none."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from mmup_pipeline.reading import limits
from mmup_pipeline.reading.blocks import (
    EXPECTED_FORMATS,
    EmptyFileError,
    MissingHeaderError,
    NoTableError,
    UnreadableError,
)
from mmup_pipeline.reading.formats.text.quoting import after_last_line
from mmup_pipeline.reading.headers import WantedColumns, excerpt

USUAL_DECIMAL = {",": ".", ";": ",", "\t": None, "|": "."}
"""Each delimiter, and the decimal mark that files with it mostly have."""
_HEADER_LENGTH = 1 << 20
_SEARCHED_ROWS = 10_000  # How far to look for a header that is too far down, to say so.
_NUMBER = re.compile(r"\s*[-+$€£]?\s*\d[\d.,]*\s*")
_OTHER_TEXT = {"JSON": re.compile(r'\s*(\[\s*)?\{\s*"'), "XML or HTML": re.compile(r"\s*<[?!\w]")}


class Header(NamedTuple):
    """The row that names the columns, and the rows of any title `above` it."""

    names: list[str]
    delimiter: str
    above: list[list[str]]
    end: int
    """Where in the text the next row starts."""


def split_rows(lines: io.StringIO, delimiter: str, quote: str = '"') -> Iterator[list[str]]:
    """The cells of each row."""
    csv.field_size_limit(max(csv.field_size_limit(), 2 * limits.ROW_LENGTH))
    return csv.reader(lines, delimiter=delimiter, quotechar=quote, skipinitialspace=True)


def find_header(pieces: Iterator[str], wanted: WantedColumns) -> Header:
    """Of the first rows, split by each delimiter, the first that names most of our columns."""
    start = ""
    for piece in pieces:
        start += piece
        if len(start) > _HEADER_LENGTH:
            start = start[: after_last_line(start[:_HEADER_LENGTH])]
            if not start:
                reason = f"it is longer than a header's limit, {_HEADER_LENGTH:,} characters"
                raise UnreadableError(reason, 1)
            break
    header, known = _best_row(start, wanted, limits.HEADER_ROWS)
    for what, pattern in _OTHER_TEXT.items():
        if pattern.match(start) and known < 3:
            raise NoTableError(f"it is {what}; {EXPECTED_FORMATS}")
    if not "".join(header.names).strip() and not start.strip(" \t\r\n,;|"):
        raise EmptyFileError("it is empty; expected at least a header")
    if known < 2:
        later, later_known = _best_row(start, wanted, _SEARCHED_ROWS)
        if later_known > known + 1:
            reason = f"the header is here, past the limit of {limits.HEADER_ROWS} rows"
            reason += " for it and a title"
            raise UnreadableError(reason, len(later.above) + 1)
    if not known and (not header.names or any(map(_NUMBER.fullmatch, header.names))):
        row = excerpt(header.delimiter.join(header.names))
        raise MissingHeaderError(
            f"the header is missing: the file begins with data, {row!r}; "
            "add a first line that names the columns"
        )
    return header


def _best_row(start: str, wanted: WantedColumns, rows: int) -> tuple[Header, int]:
    """The likeliest header among so many rows, and how many of our columns it names."""
    best, best_score = Header([], ",", [], 0), (0, 0)
    lines = io.StringIO(start, newline="")
    twice = len(wanted.renamed)  # At most so many of our columns share a cell with another.
    for delimiter in USUAL_DECIMAL:
        if best_score[0] > twice and delimiter not in start:
            continue
        lines.seek(0)
        above: list[list[str]] = []
        for cells in islice(split_rows(lines, delimiter), rows):
            if len(cells) > limits.COLUMNS:
                raise UnreadableError(f"it has more than {limits.COLUMNS:,} cells", len(above) + 1)
            if len(cells) + twice <= best_score[0]:  # It is too narrow to name more.
                above.append(cells)
                continue
            known, filled = len(wanted.candidates(cells)), sum(map(bool, cells))
            # Where no name is ours, it is the first wide row. A few of its cells may be empty, as
            # above an index, but not most of them, as beside a title.
            score = known, 0 if known else len(cells) if 2 * filled > len(cells) else filled
            if score > best_score:
                best, best_score = Header(cells, delimiter, above.copy(), lines.tell()), score
            above.append(cells)
    return best, best_score[0]
