"""Which columns of a text file hold numbers. One does only if nothing is lost by reading it so."""

from contextlib import suppress
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT
from mmup_pipeline.files.listing import InputFile
from mmup_pipeline.reading.blocks import UnreadableError
from mmup_pipeline.reading.cells.convert import is_text
from mmup_pipeline.reading.cells.numbers import MARKS, find_style
from mmup_pipeline.reading.edges import EdgeReader
from mmup_pipeline.reading.formats.detect import open_source
from mmup_pipeline.reading.formats.text.delimited import DelimitedSource

EXACT_DIGITS = 15
"""A float, and so a spreadsheet or a web page, keeps any number of so many digits."""
_WHOLE = rf"(0|-?[1-9]\d{{0,{EXACT_DIGITS - 1}}})"


class NumberSurvey:
    """Learns from the blocks of a text file which of its columns have only plain numbers.

    A plain number has no leading zero, plus sign, space or grouping, any of which may be part of
    a code.
    """

    def __init__(self, mark: str) -> None:
        self._mark = mark
        fraction = rf"[{mark}]\d+"
        scientific = rf"-?[1-9]({fraction})?e[-+]\d\d|-?[1-9]{fraction}[eE][-+]\d\d?"
        self._patterns = {
            pa.int64(): f"^{_WHOLE}$",
            pa.float64(): f"^({_WHOLE}({fraction})?|-0{fraction}|{scientific})$",
        }
        self._types: dict[int, pa.DataType] = {}

    @classmethod
    def of(cls, file: InputFile, reader: EdgeReader) -> "NumberSurvey | None":
        """A survey with the decimal mark of a file's costs, or None if the file has types."""
        with open_source(file, reader.wanted, reader.options) as source:
            if not isinstance(source, DelimitedSource):
                return None
            given, usual = MARKS.get(reader.options.decimal or ""), source.usual_decimal
            with suppress(UnreadableError):
                style = find_style(islice(source.blocks(), 1), source.text_numbers, given, usual)
                if style.is_sure:
                    return cls(style.decimal)
            return cls(given or usual or ".")

    def inspect(self, block: pa.Table) -> None:
        """Widen each column's type, from whole numbers to floats to text, until its cells fit."""
        for place, column in enumerate(block.columns):
            if not is_text(column.type) or column.null_count == len(column):
                continue
            kind = self._types.get(place, pa.int64())
            while kind != TEXT and not self._fits(column.cast(TEXT), kind):
                kind = pa.float64() if kind == pa.int64() else TEXT
            self._types[place] = kind

    def _fits(self, text: pa.ChunkedArray, kind: pa.DataType) -> bool:
        return all(
            pc.all(pc.match_substring_regex(part, self._patterns[kind]), min_count=0).as_py()
            for part in (text[:100], text)  # Most columns of text show it at once.
        )

    def numbers(self, place: int, column: pa.ChunkedArray) -> pa.ChunkedArray | None:
        """Some of the inspected cells of a column as numbers, or None if it must stay text."""
        if place not in self._types:
            return pa.chunked_array([pa.nulls(len(column))]) if is_text(column.type) else None
        if (kind := self._types[place]) == TEXT:
            return None
        text = pc.replace_substring(column.cast(TEXT), self._mark, ".")
        values = text.cast(kind)
        return values if kind == pa.int64() or _is_faithful(text, values) else None


def _is_faithful(text: pa.ChunkedArray, values: pa.ChunkedArray) -> bool:
    """Whether floats keep every digit, and tell apart whatever the text does, as 1.1 and 1.10."""
    if pc.count_distinct(text).as_py() != pc.count_distinct(values).as_py():
        without_zero = pc.replace_substring_regex(text, r"\.0+$", "")
        if pc.count_distinct(without_zero).as_py() != pc.count_distinct(values).as_py():
            return False
    digits = pc.replace_substring_regex(text, r"^[-0.]+|\.0*$|[eE].*", "")
    digits = pc.utf8_rtrim(pc.replace_substring(digits, ".", ""), "0")
    long = text.filter(pc.greater(pc.binary_length(digits), EXACT_DIGITS)).to_pylist()
    return all(cell in (repr(float(cell)), f"{float(cell):.17g}") for cell in long)
