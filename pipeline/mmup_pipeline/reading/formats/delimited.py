"""CSV and TSV files, however untidy, read from their start.

`DelimitedSource` takes three steps: it finds the header, and with it the delimiter;
it cuts the text into blocks of whole rows; and it parses and tidies each block. `delimited_parts`
has a quicker way for the files that programs write.
"""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, cached_property
from itertools import chain, islice
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from mmup_core.columnar.arrow import TEXT, combine_chunks
from mmup_pipeline.reading import blocks, limits
from mmup_pipeline.reading.blocks import PASSED_OVER, UNPARSED, Block, Finding, UnreadableError
from mmup_pipeline.reading.clutter import clutter_in
from mmup_pipeline.reading.formats.decoding import composed, find_encoding, read_text
from mmup_pipeline.reading.formats.source import OpenFile, Source
from mmup_pipeline.reading.headers import WantedColumns, excerpt
from mmup_pipeline.reading.numbers import EMPTY_MARKERS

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
                reason = f"it is longer than the limit for a header, {_HEADER_LENGTH:,} characters"
                raise UnreadableError(reason, 1)
            break
    header, known = _best_row(start, wanted, limits.HEADER_ROWS)
    for what, pattern in _OTHER_TEXT.items():
        if pattern.match(start) and known < 3:
            raise blocks.NoTableError(f"it is {what}; {blocks.EXPECTED_FORMATS}")
    if not "".join(header.names).strip() and not start.strip(" \t\r\n,;|"):
        raise blocks.EmptyFileError("it is empty; expected at least a header")
    if known < 2:
        later, later_known = _best_row(start, wanted, _SEARCHED_ROWS)
        if later_known > known + 1:
            reason = f"the header is here, past the limit of {limits.HEADER_ROWS} rows from the top"
            raise UnreadableError(reason, len(later.above) + 1)
    if not known and (not header.names or any(map(_NUMBER.fullmatch, header.names))):
        row = excerpt(header.delimiter.join(header.names))
        raise blocks.MissingHeaderError(
            f"the header is missing: the file begins with data, {row!r}; "
            "add a first line that names the columns"
        )
    return header


def _best_row(start: str, wanted: WantedColumns, rows: int) -> tuple[Header, int]:
    """The likeliest header among so many rows, and how many of our columns it names."""
    best, best_score = Header([], ",", [], 0), (0, 0)
    lines = io.StringIO(start, newline="")
    shared = len(wanted.renamed)  # At most so many of our columns share a cell with another.
    for delimiter in USUAL_DECIMAL:
        if best_score[0] > shared and delimiter not in start:
            continue
        lines.seek(0)
        above: list[list[str]] = []
        for cells in islice(split_rows(lines, delimiter), rows):
            if len(cells) > limits.COLUMNS:
                raise UnreadableError(f"it has more than {limits.COLUMNS:,} cells", len(above) + 1)
            if len(cells) + shared <= best_score[0]:  # It is too narrow to name more.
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


# Cutting delimited text between its rows, which may hold line ends within quotes.
#
# No parser minds a quote that is never closed, though it swallows the rows after it. So the quotes
# are checked here, before any parser sees them.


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


# From whole rows of text, however untidy, to cells.
#
# Arrow parses a block whose rows all fit the header, and Python's slower `csv` takes any other.


MOST_UNPARSED = 1000
_THOUSANDS = re.compile(r"\D*[1-9]\d{0,2},\d{3}(\.\d*)?\s*")


def parse_with_arrow(
    data: bytes | pa.Buffer, header: Header, types: Mapping[int, pa.DataType], is_plain: bool
) -> pa.Table:
    """Some columns of whole rows of UTF-8, each named by its place in the header.

    Args:
        data: The rows, which must all fit the header.
        header: The file's header.
        types: For the place of each column that is to be read, its type of text.
        is_plain: Whether each row is known to be one line, which Arrow parses faster.
    """
    names = list(map(str, range(len(header.names))))
    columns = {names[place]: kind for place, kind in types.items()}
    return pyarrow.csv.read_csv(
        pa.BufferReader(data),
        pyarrow.csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
        pyarrow.csv.ParseOptions(
            delimiter=header.delimiter, newlines_in_values=not is_plain, ignore_empty_lines=False
        ),
        pyarrow.csv.ConvertOptions(
            check_utf8=False, column_types=columns, include_columns=list(columns), null_values=[]
        ),
    )


class DelimitedSource(Source):
    """The wanted columns of a text file. Its rows are numbered as a spreadsheet shows them."""

    def __init__(self, file: OpenFile, encoding: str | None = None) -> None:
        self._encoding = encoding or find_encoding(file.content)
        self.header = header = find_header(read_text(file.content, self._encoding), file.wanted)
        super().__init__(file, header.names)
        self.usual_decimal = USUAL_DECIMAL[header.delimiter]
        self.text_numbers = [name for name in file.wanted.numeric() if name in self.places]
        self.check_title(header.above)

    def blocks(self) -> Iterator[Block]:
        for block, text in self._parsed(self.places):
            yield self.tidy(block, text)

    @cached_property
    def _is_backslashed(self) -> bool:
        """Whether a quote within quotes is escaped as Spark does it, and not doubled."""
        return (
            any("\\" in piece for piece in self._body())
            and not has_sound_quotes(self._body(), self.header.delimiter, is_backslashed=False)
            and has_sound_quotes(self._body(), self.header.delimiter, is_backslashed=True)
        )

    def whole_blocks(self) -> Iterator[Block]:
        """Every column is text, trimmed."""
        places = {str(place): place for place in range(len(self.found))}
        for block, text in self._parsed(places):
            columns = [trimmed(combine_chunks(cells)) for cells in block.table.columns]
            ours = block.table.select(list(self.places.values())).rename_columns(list(self.places))
            tidy = self.tidy(block._replace(table=ours), text)
            kept = pc.index_in(tidy.rows, block.rows)
            columns = [cells.take(kept) for cells in columns]
            for name, place in self.places.items():
                columns[place] = tidy.table[name]
            columns = [pc.if_else(pc.equal(cells, ""), None, cells) for cells in columns]
            names = [name.strip() for name in self.found]
            yield Block(pa.Table.from_arrays(columns, names), tidy.rows)

    def _parsed(self, places: dict[str, int]) -> Iterator[tuple[Block, str]]:
        """The cells at some places as they are written, with the text that they came from."""
        row, unparsed = len(self.header.above) + 2, 0
        try:
            for text in whole_rows(self._body(), self.header.delimiter, self._is_backslashed):
                block = self.parse(text, row, places)
                yield block, text
                row += len(block.table)
                if (unparsed := unparsed + block.unparsed) >= MOST_UNPARSED:
                    raise BadRowError(
                        "reading stops here, since too many rows do not fit the header"
                    )
        except BadRowError as error:
            raise UnreadableError(str(error), row) from None

    def _body(self) -> Iterator[str]:
        start = self.header.end
        for piece in read_text(self.file.content, self._encoding):
            yield piece[start:]
            start = max(start - len(piece), 0)

    def parse(self, text: str, row: int, places: dict[str, int] | None = None) -> Block:
        """The cells as they are written, at some places or else in the wanted columns."""
        places = self.places if places is None else places
        return self._parse_even(text, row, places) or self._parse_uneven(text, row, places)

    def _parse_even(self, text: str, row: int, places: dict[str, int]) -> Block | None:
        delimiter, names = self.header.delimiter, self.header.names
        is_sparse = (text.count("\n") + text.count("\r")) * len(names) > 2 * len(text)
        is_padded = ' "' in text and re.search(rf'(?<![^{delimiter}\r\n]) +"', text)
        if is_sparse or is_padded or not text:
            return None
        types = dict.fromkeys(places.values(), TEXT)
        try:
            table = parse_with_arrow(text.encode(), self.header, types, is_plain=False)
        except pa.ArrowInvalid:
            return None
        cells = {name: table[str(place)] for name, place in places.items()}
        return Block(pa.table(cells), blocks.row_numbers(row, len(table)))

    def _parse_uneven(self, text: str, first: int, places: dict[str, int]) -> Block:
        """Empty cells beyond the header's are mostly harmless. Other misfits may shift cells."""
        width, delimiter = len(self.header.names), self.header.delimiter
        named = max(place for place, name in enumerate(self.header.names) if name.strip()) + 1
        columns: dict[str, list[str]] = {name: [] for name in places}
        findings, unparsed, is_strict = [], 0, not self.file.options.is_old_run

        @cache
        def usual_length() -> int:
            """How many cells a sound row has: as many as the shortest that fills the header.

            But if every row may be too long because of a number such as 12,000, none is trusted,
            and the answer is the header's own length.
            """
            rows = split_rows(io.StringIO(text, newline=""), delimiter)
            whole = [cells for cells in rows if len(cells) >= named and any(cells)]
            may_be_split = (
                len(cells) > width and self._may_split_a_number(cells) for cells in whole
            )
            return width if is_strict and all(may_be_split) else min(map(len, whole))

        for row, cells in enumerate(split_rows(io.StringIO(text, newline=""), delimiter), first):
            fits = len(cells) >= named and not "".join(cells[width:]).strip()
            is_long = len(cells) > width or (is_strict and any(cells[named:]))
            if fits and is_long and self._may_split_a_number(cells):
                fits = len(cells) == usual_length()  # Then all rows end in a comma.
            if not fits and (what := clutter_in(cells)):
                findings.append(Finding(PASSED_OVER, what, row))
            elif not fits and "".join(cells).strip():
                cells, reason = self._refit(cells, named if len(cells) == width else width)
                fits, unparsed = not reason, unparsed + bool(reason)
                findings += [Finding(UNPARSED, reason, row)] if reason else []
            for name, place in places.items():
                columns[name].append(cells[place] if fits and place < len(cells) else "")
            if unparsed == MOST_UNPARSED:
                break
        table = pa.table({name: pa.array(cells, TEXT) for name, cells in columns.items()})
        return Block(table, blocks.row_numbers(first, len(table)), findings)

    def _refit(self, cells: list[str], width: int) -> tuple[list[str], str | None]:
        """The cells of a misfit, if single quotes in unread columns explain it. Or else why not."""
        line = self.header.delimiter.join(cells)
        reason = f"expected {width} cells, as in the header; found {len(cells)}: {excerpt(line)!r}"
        if len(cells) > width and any(cell.startswith("'") for cell in cells):
            regrouped = next(split_rows(io.StringIO(line), self.header.delimiter, quote="'"))
            if len(regrouped) == width and line.count("'") % 2 == 0:
                if not any(f"'{regrouped[place]}'" in line for place in self.places.values()):
                    return regrouped, None
                reason += "; it has cells in single quotes, where CSV needs double quotes"
        return cells, reason

    def _may_split_a_number(self, cells: list[str]) -> bool:
        """Whether a row is too long because of a number such as 12,000 that has no quotes."""
        places = map(self.places.__getitem__, self.text_numbers)
        return self.header.delimiter == "," and any(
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
        is_empty = is_header = has_headings = pa.scalar(True)
        headings = pa.array(filter(None, map(str.strip, self.header.names)), TEXT)
        for name, cells in columns.items():
            is_empty = pc.and_(is_empty, pc.equal(cells, ""))
            heading = self.header.names[self.places[name]].strip()
            is_header = pc.and_(is_header, pc.equal(cells, heading))
            has_headings = pc.and_(has_headings, pc.is_in(cells, headings))
        is_reordered = pc.and_not(has_headings, is_header)
        if is_reordered.true_count and self.text_numbers and not self.file.options.is_old_run:
            reason = "the header is repeated here with its columns in another order"
            raise UnreadableError(reason, block.rows.filter(is_reordered)[0].as_py())
        block = block._replace(table=pa.table(columns))
        keep = pc.invert(pc.or_(is_empty, is_header))
        block = block.keeping(keep) if keep.false_count else block
        if len(block.table) > 1 and {"source", "target"} <= columns.keys():
            _refuse_float_ends(block.table["source"], block.table["target"], block.rows[0].as_py())
        names = [cells for name, cells in columns.items() if name not in self.text_numbers]
        quoted = frozenset(
            marker
            for marker in (EMPTY_MARKERS if '"' in text else ())
            if (count := text.count(f'"{marker}"'))
            and count >= sum(pc.equal(cells, marker).true_count for cells in names)
        )
        return block._replace(quoted=quoted)


def _accounting_zeros(columns: dict[str, pa.Array], numeric: Sequence[str]) -> dict[str, pa.Array]:
    """A dash means none. But an accounting format pads every number with a space, and 0 is a dash.

    Where the names are padded too, the file is only laid out in columns.
    """

    def has(names: Sequence[str], pattern: str) -> bool:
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
