"""What every format hands on: rows in the file's own types, with the columns under our names."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import pyarrow as pa

BATCH_ROWS = 1 << 20


class UnreadableError(Exception):
    """A file cannot be read, or not beyond some `row`."""

    def __init__(self, reason: str, row: int | None = None) -> None:
        super().__init__(reason)
        self.reason, self.row = reason, row


class Block(NamedTuple):
    """Some rows of a file."""

    table: pa.Table
    rows: pa.Array
    """Their numbers in the file."""
    unparsed: Sequence[tuple[int, str]] = ()
    """The rows among them that do not fit the header, each with the reason."""


class Source(Protocol):
    """An open file whose header has been read."""

    found: list[str]
    """All its columns, under its own names."""
    usual_decimal: str | None
    """The decimal mark that files of its form mostly have."""
    text_numbers: list[str]
    """Those of our columns that hold numbers as text."""

    def blocks(self, part: int = 0, parts: int = 1) -> Iterator[Block]:
        """The rows of one of so many parts."""
