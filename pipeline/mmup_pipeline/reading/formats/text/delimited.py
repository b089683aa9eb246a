"""CSV and TSV files, read as text in blocks of whole rows.

Arrow parses a block whose rows all fit the header, and Python's slower `csv` takes any other.
"""

import io
import re
import unicodedata
from collections.abc import Iterator
from functools import cache

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from mmup_core.columnar.arrow import TEXT, combine_chunks
from mmup_pipeline.reading.blocks import Block, UnreadableError, row_numbers
from mmup_pipeline.reading.cells.numbers import EMPTY_MARKERS, PLAIN
from mmup_pipeline.reading.clutter import clutter_in
from mmup_pipeline.reading.formats.text.decoding import composed, find_encoding, read_text
from mmup_pipeline.reading.formats.text.header import USUAL_DECIMAL, find_header, split_rows
from mmup_pipeline.reading.formats.text.quoting import (
    BadRowError,
    has_sound_quotes,
    whole_rows,
)
from mmup_pipeline.reading.headers import WantedColumns, excerpt

_MOST_UNPARSED = 1000
_THOUSANDS = re.compile(r"\D*[1-9]\d{0,2},\d{3}(\.\d*)?\s*")


class DelimitedSource:
    """The wanted columns of a text file. Its rows are numbered as a spreadsheet shows them."""

    section = None
    style = PLAIN

    def __init__(self, file: pa.NativeFile, wanted: WantedColumns) -> None:
        self._file, self._encoding = file, find_encoding(file)
        self._header = find_header(read_text(file, self._encoding), wanted)
        self.found = self._header.names
        self.usual_decimal = USUAL_DECIMAL[self._header.delimiter]
        self._places = wanted.places(self.found)
        self.columns = list(self._places)
        self.text_numbers = [name for name in wanted.numeric() if name in self._places]
        numeric = [self._places[name] for name in self.text_numbers]
        for row, cells in enumerate(self._header.above, 1):
            is_data = len(cells) == len(self.found) and sum(map(bool, cells)) > len(cells) / 2
            if is_data and any(re.fullmatch(r"[\d.,]+", cells[i].strip()) for i in numeric):
                raise UnreadableError("it looks like data, but is above the header", row)
        self._is_backslashed = (
            any("\\" in piece for piece in self._body())
            and not has_sound_quotes(self._body(), self._header.delimiter, is_backslashed=False)
            and has_sound_quotes(self._body(), self._header.delimiter, is_backslashed=True)
        )

    def blocks(self, part: int = 0, parts: int = 1) -> Iterator[Block]:
        """All the rows, in the first part: only from its start can a file's quotes be followed."""
        for block, text in () if part else self._parsed(self._places):
            yield self._tidy(block, text)

    def whole_blocks(self) -> Iterator[Block]:
        """Every column is text, trimmed."""
        places = {str(place): place for place in range(len(self.found))}
        for block, text in self._parsed(places):
            columns = [_trimmed(combine_chunks(cells)) for cells in block.table.columns]
            ours = block.table.select(list(self._places.values())).rename_columns(self.columns)
            tidy = self._tidy(block._replace(table=ours), text)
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
                block = self._parse_even(text, row, places) or self._parse_uneven(text, row, places)
                yield block, text
                row += len(block.table)
                if (unparsed := unparsed + len(block.unparsed)) >= _MOST_UNPARSED:
                    raise BadRowError("too many rows do not fit the header to read on from here")
        except BadRowError as error:
            raise UnreadableError(str(error), row) from None

    def _body(self) -> Iterator[str]:
        start = self._header.end
        for piece in read_text(self._file, self._encoding):
            yield piece[start:]
            start = max(start - len(piece), 0)

    def _parse_even(self, text: str, row: int, places: dict[str, int]) -> Block | None:
        delimiter, names = self._header.delimiter, list(map(str, range(len(self.found))))
        is_sparse = (text.count("\n") + text.count("\r")) * len(names) > 2 * len(text)
        is_padded = ' "' in text and re.search(rf'(?<![^{delimiter}\r\n]) +"', text)
        if is_sparse or is_padded or not text:
            return None
        data, wanted = text.encode(), [names[place] for place in places.values()]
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
        return Block(table.rename_columns(list(places)), row_numbers(row, len(table)))

    def _parse_uneven(self, text: str, first: int, places: dict[str, int]) -> Block:
        """Empty cells beyond the header's are mostly harmless. Other misfits may shift cells."""
        width, delimiter = len(self.found), self._header.delimiter
        named = max(place for place, name in enumerate(self.found) if name.strip()) + 1
        columns: dict[str, list[str]] = {name: [] for name in places}
        unparsed, passed_over = [], []
        row = first

        @cache
        def fewest_cells() -> int:
            return min(map(len, filter(any, split_rows(io.StringIO(text, newline=""), delimiter))))

        for cells in split_rows(io.StringIO(text, newline=""), delimiter):
            fits = len(cells) >= named and not "".join(cells[width:]).strip()
            if fits and len(cells) > width and self._may_split_a_number(cells):
                fits = len(cells) == fewest_cells()  # Then all rows end in a comma.
            if not fits and (what := clutter_in(cells)):
                passed_over.append((row, what))
            elif not fits and "".join(cells).strip():
                cells, reason = self._refit(cells)
                fits = reason is None
                unparsed += [(row, reason)] if reason else []
            for name, place in places.items():
                columns[name].append(cells[place] if fits and place < len(cells) else "")
            row += 1
            if len(unparsed) == _MOST_UNPARSED:
                break
        table = pa.table({name: pa.array(cells, TEXT) for name, cells in columns.items()})
        return Block(table, row_numbers(first, len(table)), unparsed, passed_over)

    def _refit(self, cells: list[str]) -> tuple[list[str], str | None]:
        """The cells of a misfit, if single quotes in unread columns explain it. Or else why not."""
        width, line = len(self.found), self._header.delimiter.join(cells)
        reason = f"expected {width} cells, as in the header; found {len(cells)}: {excerpt(line)!r}"
        if len(cells) > width and any(cell.startswith("'") for cell in cells):
            regrouped = next(split_rows(io.StringIO(line), self._header.delimiter, quote="'"))
            if len(regrouped) == width and line.count("'") % 2 == 0:
                if not any(f"'{regrouped[place]}'" in line for place in self._places.values()):
                    return regrouped, None
                reason += "; it has cells in single quotes, where CSV needs double quotes"
        return cells, reason

    def _may_split_a_number(self, cells: list[str]) -> bool:
        """Whether a row is too long because of a number such as 12,000 that has no quotes."""
        places = map(self._places.__getitem__, self.text_numbers)
        return self._header.delimiter == "," and any(
            _THOUSANDS.fullmatch(f"{cells[place]},{cells[place + 1]}") for place in places
        )

    def _tidy(self, block: Block, text: str) -> Block:
        """Trim the cells, and drop the rows that are empty or repeat the header."""
        columns = {name: combine_chunks(block.table[name]) for name in self._places}
        if "- " in text:
            columns |= _accounting_zeros(columns, self.text_numbers)
        columns = {name: _trimmed(cells) for name, cells in columns.items()}
        if not unicodedata.is_normalized("NFC", text):
            columns = {name: composed(cells) for name, cells in columns.items()}
        is_empty = is_header = pa.scalar(True)
        for name, cells in columns.items():
            is_empty = pc.and_(is_empty, pc.equal(cells, ""))
            is_header = pc.and_(is_header, pc.equal(cells, self.found[self._places[name]].strip()))
        table, keep = pa.table(columns), pc.invert(pc.or_(is_empty, is_header))
        rows = block.rows
        if keep.false_count:
            table, rows = table.filter(keep), rows.filter(keep)
        if len(table) > 1 and {"source", "target"} <= columns.keys():
            _refuse_float_ends(table["source"], table["target"], rows[0].as_py())
        names = [cells for name, cells in columns.items() if name not in self.text_numbers]
        quoted = frozenset(
            marker
            for marker in (EMPTY_MARKERS if '"' in text else ())
            if (count := text.count(f'"{marker}"'))
            and count >= sum(pc.equal(cells, marker).true_count for cells in names)
        )
        return block._replace(table=table, rows=rows, quoted=quoted)


def _accounting_zeros(columns: dict[str, pa.Array], numeric: list[str]) -> dict[str, pa.Array]:
    """A dash means none. But an accounting format pads every number with a space, and 0 is a dash.

    Where the names are padded too, the file is only laid out in columns.
    """

    def has(names: list[str], pattern: str) -> bool:
        return any(pc.match_substring_regex(columns[name], pattern).true_count for name in names)

    if not has(numeric, r"\d $") or has([name for name in columns if name not in numeric], " $"):
        return {}
    return {name: pc.replace_substring_regex(columns[name], r"^ *- +$", "0") for name in numeric}


def _refuse_float_ends(source: pa.ChunkedArray, target: pa.ChunkedArray, row: int) -> None:
    """Where pandas has made floats of one column of numbered nodes, no two links would meet."""
    for floats, integers in (source, target), (target, source):
        if (
            floats[0].as_py().endswith(".0")
            and pc.all(pc.match_substring_regex(floats, r"^(\d+\.0)?$")).as_py()
            and pc.all(pc.match_substring_regex(integers, r"^\d*$")).as_py()
        ):
            name = floats[0].as_py()
            raise UnreadableError(
                f"one end of every link is written like {name} and the other like {name[:-2]}, "
                "which is another name; write source and target alike",
                row,
            )


def _trimmed(cells: pa.Array) -> pa.Array:
    # Files that were joined end to end have their byte-order marks inside.
    return pc.utf8_trim_whitespace(pc.utf8_ltrim(cells, "\ufeff"))
