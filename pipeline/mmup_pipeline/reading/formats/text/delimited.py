"""CSV and TSV files, read as text from their start, in blocks of whole rows."""

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from mmup_core.columnar.arrow import combine_chunks
from mmup_pipeline.reading.blocks import Block, UnreadableError
from mmup_pipeline.reading.cells.numbers import PLAIN
from mmup_pipeline.reading.formats.text.decoding import find_encoding, read_text
from mmup_pipeline.reading.formats.text.header import USUAL_DECIMAL, find_header
from mmup_pipeline.reading.formats.text.quoting import (
    BadRowError,
    has_sound_quotes,
    whole_rows,
)
from mmup_pipeline.reading.formats.text.rows import MOST_UNPARSED, RowParser, trimmed
from mmup_pipeline.reading.headers import WantedColumns


class DelimitedSource:
    """The wanted columns of a text file. Its rows are numbered as a spreadsheet shows them."""

    section = None
    style = PLAIN

    def __init__(self, file: pa.NativeFile, wanted: WantedColumns) -> None:
        self._file, self._encoding = file, find_encoding(file)
        self._header = find_header(read_text(file, self._encoding), wanted)
        self.found = self._header.names
        self.usual_decimal = USUAL_DECIMAL[self._header.delimiter]
        self._parser = RowParser(self._header, wanted)
        self._places, self.text_numbers = self._parser.places, self._parser.text_numbers
        self.columns = list(self._places)
        self._is_backslashed = (
            any("\\" in piece for piece in self._body())
            and not has_sound_quotes(self._body(), self._header.delimiter, is_backslashed=False)
            and has_sound_quotes(self._body(), self._header.delimiter, is_backslashed=True)
        )

    def blocks(self, part: int = 0, parts: int = 1) -> Iterator[Block]:
        """All the rows, in the first part: only from its start can a file's quotes be followed."""
        for block, text in () if part else self._parsed(self._places):
            yield self._parser.tidy(block, text)

    def whole_blocks(self) -> Iterator[Block]:
        """Every column is text, trimmed."""
        places = {str(place): place for place in range(len(self.found))}
        for block, text in self._parsed(places):
            columns = [trimmed(combine_chunks(cells)) for cells in block.table.columns]
            ours = block.table.select(list(self._places.values())).rename_columns(self.columns)
            tidy = self._parser.tidy(block._replace(table=ours), text)
            kept = pc.index_in(tidy.rows, block.rows)
            columns = [cells.take(kept) for cells in columns]
            for name, place in self._places.items():
                columns[place] = tidy.table[name]
            columns = [pc.if_else(pc.equal(cells, ""), None, cells) for cells in columns]
            names = [name.strip() for name in self.found]
            yield Block(pa.Table.from_arrays(columns, names), tidy.rows)

    def _parsed(self, places: dict[str, int]) -> Iterator[tuple[Block, str]]:
        """The cells at some places as they are written, with the text that they came from."""
        row, unparsed = len(self._header.above) + 2, 0
        try:
            for text in whole_rows(self._body(), self._header.delimiter, self._is_backslashed):
                block = self._parser.parse(text, row, places)
                yield block, text
                row += len(block.table)
                if (unparsed := unparsed + len(block.unparsed)) >= MOST_UNPARSED:
                    raise BadRowError("too many rows do not fit the header to read on from here")
        except BadRowError as error:
            raise UnreadableError(str(error), row) from None

    def _body(self) -> Iterator[str]:
        start = self._header.end
        for piece in read_text(self._file, self._encoding):
            yield piece[start:]
            start = max(start - len(piece), 0)
