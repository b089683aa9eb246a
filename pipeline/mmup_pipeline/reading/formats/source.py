"""What the reader of every format offers."""

from collections.abc import Iterator
from typing import Protocol

from mmup_pipeline.reading.blocks import Block
from mmup_pipeline.reading.cells.numbers import Style
from mmup_pipeline.reading.sections import Section


class Source(Protocol):
    """An open file whose header has been read."""

    found: list[str]
    """All its columns, under its own names."""
    columns: list[str]
    """Those that are wanted, under our names."""
    usual_decimal: str | None
    """The decimal mark that files of its form mostly have."""
    text_numbers: list[str]
    """Those of our columns that hold numbers as text, in a style that is yet to be found."""

    @property
    def style(self) -> Style:
        """How its numbers are written, if there are no `text_numbers`."""

    @property
    def section(self) -> Section | None:
        """The sheet or the layer that is read, in a format that has those."""

    def blocks(self, part: int = 0, parts: int = 1) -> Iterator[Block]:
        """The rows of one of so many parts."""

    def whole_blocks(self) -> Iterator[Block]:
        """All the rows, with every column in the file's own name and type."""
