"""From whole rows of text, however untidy, to cells.

Arrow parses a block whose rows all fit the header, and Python's slower `csv` takes any other.
"""

import io
import re
import unicodedata
from functools import cache

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from mmup_core.columnar.arrow import TEXT, combine_chunks
from mmup_pipeline.reading.blocks import Block, UnreadableError, row_numbers
from mmup_pipeline.reading.cells.numbers import EMPTY_MARKERS
from mmup_pipeline.reading.clutter import clutter_in
from mmup_pipeline.reading.formats.text.decoding import composed
from mmup_pipeline.reading.formats.text.header import Header, split_rows
from mmup_pipeline.reading.headers import WantedColumns, excerpt

MOST_UNPARSED = 1000
_THOUSANDS = re.compile(r"\D*[1-9]\d{0,2},\d{3}(\.\d*)?\s*")


class RowParser:
    """Parses the rows below a header."""

    def __init__(self, header: Header, wanted: WantedColumns) -> None:
        self._header = header
        self.places = wanted.places(header.names)
        self.text_numbers = [name for name in wanted.numeric() if name in self.places]
        numeric = [self.places[name] for name in self.text_numbers]
        for row, cells in enumerate(header.above, 1):
            is_data = len(cells) == len(header.names) and sum(map(bool, cells)) > len(cells) / 2
            if is_data and any(re.fullmatch(r"[\d.,]+", cells[i].strip()) for i in numeric):
                raise UnreadableError("it looks like data, but is above the header", row)

    def parse(self, text: str, row: int, places: dict[str, int] | None = None) -> Block:
        """The cells as they are written, at some places or else in the wanted columns."""
        places = self.places if places is None else places
        return self._parse_even(text, row, places) or self._parse_uneven(text, row, places)

    def _parse_even(self, text: str, row: int, places: dict[str, int]) -> Block | None:
        delimiter, names = self._header.delimiter, list(map(str, range(len(self._header.names))))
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
        width, delimiter = len(self._header.names), self._header.delimiter
        named = max(place for place, name in enumerate(self._header.names) if name.strip()) + 1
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
            if len(unparsed) == MOST_UNPARSED:
                break
        table = pa.table({name: pa.array(cells, TEXT) for name, cells in columns.items()})
        return Block(table, row_numbers(first, len(table)), unparsed, passed_over)

    def _refit(self, cells: list[str]) -> tuple[list[str], str | None]:
        """The cells of a misfit, if single quotes in unread columns explain it. Or else why not."""
        width, line = len(self._header.names), self._header.delimiter.join(cells)
        reason = f"expected {width} cells, as in the header; found {len(cells)}: {excerpt(line)!r}"
        if len(cells) > width and any(cell.startswith("'") for cell in cells):
            regrouped = next(split_rows(io.StringIO(line), self._header.delimiter, quote="'"))
            if len(regrouped) == width and line.count("'") % 2 == 0:
                if not any(f"'{regrouped[place]}'" in line for place in self.places.values()):
                    return regrouped, None
                reason += "; it has cells in single quotes, where CSV needs double quotes"
        return cells, reason

    def _may_split_a_number(self, cells: list[str]) -> bool:
        """Whether a row is too long because of a number such as 12,000 that has no quotes."""
        places = map(self.places.__getitem__, self.text_numbers)
        return self._header.delimiter == "," and any(
            _THOUSANDS.fullmatch(f"{cells[place]},{cells[place + 1]}") for place in places
        )

    def tidy(self, block: Block, text: str) -> Block:
        """Trim the cells, and drop the rows that are empty or repeat the header."""
        columns = {name: combine_chunks(block.table[name]) for name in self.places}
        if "- " in text:
            columns |= _accounting_zeros(columns, self.text_numbers)
        columns = {name: trimmed(cells) for name, cells in columns.items()}
        if not unicodedata.is_normalized("NFC", text):
            columns = {name: composed(cells) for name, cells in columns.items()}
        is_empty = is_header = pa.scalar(True)
        for name, cells in columns.items():
            is_empty = pc.and_(is_empty, pc.equal(cells, ""))
            is_header = pc.and_(
                is_header, pc.equal(cells, self._header.names[self.places[name]].strip())
            )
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


def trimmed(cells: pa.Array) -> pa.Array:
    """Files that were joined end to end have their byte-order marks inside, which go too."""
    return pc.utf8_trim_whitespace(pc.utf8_ltrim(cells, "\ufeff"))
