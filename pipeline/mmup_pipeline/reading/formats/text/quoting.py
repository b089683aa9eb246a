"""Cutting delimited text between its rows, which may hold line ends within quotes.

No parser minds a quote that is never closed, though it swallows the rows after it. So the quotes
are checked here, before any parser sees them.
"""

import re
from collections.abc import Iterator
from itertools import chain

from mmup_pipeline.reading import limits
from mmup_pipeline.reading.headers import excerpt

_DOUBLED = r'[^"]*+(?:""[^"]*+)*+'
_BACKSLASHED = r'[^"\\]*+(?:\\.?[^"\\]*+)*+'


class BadRowError(Exception):
    """The next row, and so all that follows it, cannot be made out."""


def whole_rows(pieces: Iterator[str], delimiter: str, is_backslashed: bool) -> Iterator[str]:
    r"""The same text, cut only between rows, in at least one piece.

    With `is_backslashed`, a quote within quotes is `\"`, as Spark writes it, and comes out as `""`.
    """
    inside = _BACKSLASHED if is_backslashed else _DOUBLED
    cell = rf'(?: *+"{inside}" *+|(?! *")[^{delimiter}\r\n]*+)'
    cells = rf"(?:{cell}[{delimiter}])*+"
    rows = re.compile(rf"(?:{cells}{cell}(?:\r\n?|\n))*+", re.DOTALL)
    unfinished = re.compile(rf'{cells}(?:{cell}| *+"{inside})', re.DOTALL)
    quoted = re.compile(rf'(?<![^{delimiter}\r\n]) *+"{inside}"', re.DOTALL)
    rest, is_first = "", True
    for piece in chain(_with_last_line_end(pieces), [None]):
        text = rest + (piece or "")
        if len(text) > limits.ROW_LENGTH and not _end(rows, text[: limits.ROW_LENGTH]):
            limit = f"{limits.ROW_LENGTH:,} characters"
            raise BadRowError(f"it is longer than the limit, {limit}, or a quote is left open")
        end = _end(rows, text) if '"' in text else after_last_line(text)
        if end or is_first:
            yield quoted.sub(_doubled, text[:end]) if is_backslashed else text[:end]
        rest, is_first = text[end:], False
        if rest and (piece is None or ('"' in rest and not unfinished.fullmatch(rest))):
            line = excerpt(rest.splitlines()[0])
            raise BadRowError(f"a quote is never closed, or is followed by more text: {line!r}")


def _with_last_line_end(pieces: Iterator[str]) -> Iterator[str]:
    """A last row with no line end gets one, and so stays in one piece with the rows above it."""
    last = ""
    for piece in filter(None, pieces):
        if last:
            yield last
        last = piece
    yield last if last.endswith(("\n", "\r")) or not last else last + "\n"


def has_sound_quotes(pieces: Iterator[str], delimiter: str, is_backslashed: bool) -> bool:
    """Whether all of a text can be cut into rows in this way."""
    try:
        for _ in whole_rows(pieces, delimiter, is_backslashed):
            pass
    except BadRowError:
        return False
    return True


def after_last_line(text: str) -> int:
    """Where the last whole line ends."""
    return max(text.rfind("\n"), text.rfind("\r")) + 1


def _doubled(cell: re.Match[str]) -> str:
    return re.sub(r'\\(["\\])', lambda escape: escape[1].replace('"', '""'), cell[0])


def _end(pattern: re.Pattern[str], text: str) -> int:
    match = pattern.match(text)
    return match.end() if match else 0
