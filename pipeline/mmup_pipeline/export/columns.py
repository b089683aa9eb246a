"""The input's own columns in work orders: which are one across its files, their names and types.

A column keeps its type where all the files and the output's format can hold it. Otherwise it is
written as text that loses nothing.
"""

import json
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from importlib.util import find_spec
from itertools import chain, count, islice
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, combine_chunks
from mmup_pipeline.files.listing import InputFile
from mmup_pipeline.reading.blocks import UnreadableError
from mmup_pipeline.reading.cells import is_text
from mmup_pipeline.reading.edges import EdgeReader
from mmup_pipeline.reading.formats.delimited import DelimitedSource
from mmup_pipeline.reading.formats.detect import first_source, opened
from mmup_pipeline.reading.formats.geometry import is_declared
from mmup_pipeline.reading.headers import WantedColumns, key
from mmup_pipeline.reading.numbers import MARKS
from mmup_pipeline.runs.geometry import FileRows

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
        with opened(file, reader.wanted, reader.options) as content:
            if not isinstance(source := first_source(content), DelimitedSource):
                return None
            with suppress(UnreadableError):
                style = source.style_of(islice(source.blocks(), 1), source.text_numbers)
                if style.is_sure:
                    return cls(style.decimal)
            return cls(MARKS.get(reader.options.decimal or "") or source.usual_decimal or ".")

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


_RESERVED = ("lock",)
"""The column that a user adds to work orders, to make them a locks file."""


@dataclass
class InputColumn:
    """One column of the export, and for each file that has it, its place there."""

    name: str
    files: Sequence[FileRows]
    places: dict[int, int] = field(default_factory=dict)
    """By the file's place in `files`."""

    def fields(self) -> list[pa.Field]:
        """Its field in each of those files."""
        return [self.files[file].table.field(place) for file, place in self.places.items()]

    def values(self, surveys: Mapping[int, NumberSurvey | None]) -> pa.ChunkedArray:
        """Its cells, file after file, in a type that holds them all: at worst, text.

        Args:
            surveys: By a file's place, its survey if it is text whose numbers are to be numbers.
        """
        given = {file: self.files[file].table[place] for file, place in self.places.items()}
        numbers = {
            file: survey.numbers(place, given[file])
            for file, place in self.places.items()
            if (survey := surveys.get(file))
        }
        is_mixed = len(set(map(is_declared, self.fields()))) > 1
        if not is_mixed and all(column is not None for column in numbers.values()):
            with suppress(pa.ArrowException):
                typed = given | numbers
                return self._end_to_end(typed, _common_type(list(typed.values())))
        texts = map(as_text, map(plain_column, self.fields(), given.values()))
        return self._end_to_end(dict(zip(given, texts, strict=True)), TEXT).cast(pa.string())

    def _end_to_end(self, columns: dict[int, pa.Array], kind: pa.DataType) -> pa.ChunkedArray:
        """Some files' columns in one type, with nulls for the rows of the other files."""
        chunks: list[pa.Array] = []
        for number, file in enumerate(self.files):
            column = columns.get(number)
            if column is None or column.null_count == len(column):
                column = pa.nulls(len(file.table), kind)
            column = column if column.type == kind else column.cast(kind)
            chunks += getattr(column, "chunks", [column])
        return pa.chunked_array(chunks, kind)


def input_columns(
    files: Sequence[FileRows], plan_names: Sequence[str], wanted: WantedColumns, with_geometry: bool
) -> list[InputColumn]:
    """The columns that follow the plan's, in order of first appearance, with distinct names.

    Args:
        files: The plan's rows in each input file.
        plan_names: The columns that the plan has already.
        wanted: The columns that the planner read.
        with_geometry: Whether a file's geometry is among them. Some formats hold it apart.
    """
    columns: dict[tuple[str, int], InputColumn] = {}
    for number, file in enumerate(files):
        names = file.table.schema.names
        read_as = {places[0]: ours for ours, places in wanted.candidates(names).items()}
        seen: Counter[str] = Counter()
        for place, name in enumerate(names):
            ours = read_as.get(place)
            is_in_plan = ours is not None and ours in plan_names and key(ours) == key(name)
            if is_in_plan or (place == file.geometry_place and not with_geometry):
                continue
            name = name if name.strip() else f"column_{place + 1}"
            # Files may spell one header in several ways. One file may have the same header twice.
            identity = key(name) if ours else name.strip().casefold()
            seen[identity] += 1
            column = columns.setdefault((identity, seen[identity]), InputColumn(name, files))
            column.places[number] = place
    _rename_clashes(list(columns.values()), plan_names)
    return list(columns.values())


def unused_name(name: str, taken: Sequence[str]) -> str:
    """A name that is not among those `taken`, in any case: itself, or itself with a number.

    >>> unused_name("fid", ["FID", "fid_2"])
    'fid_3'
    """
    folded = {other.casefold() for other in taken}
    candidates = chain([name], (f"{name}_{number}" for number in count(2)))
    return next(candidate for candidate in candidates if candidate.casefold() not in folded)


def _rename_clashes(columns: Sequence[InputColumn], plan_names: Sequence[str]) -> None:
    """Names that clash with nothing are given out first, so that they stay as they are."""
    reserved = {key(name) for name in (*plan_names, *_RESERVED)}
    kept: dict[str, str] = {}
    clashing = []
    for column in columns:
        if key(column.name) in reserved or column.name.casefold() in kept:
            clashing.append(column)
        else:
            kept[column.name.casefold()] = column.name
    taken = [*plan_names, *kept.values()]
    for column in clashing:
        name = f"input_{column.name.strip()}" if key(column.name) in reserved else column.name
        column.name = unused_name(name, taken)
        taken.append(column.name)


def _common_type(columns: Sequence[pa.ChunkedArray]) -> pa.DataType:
    """The narrowest type for some columns. Raises an Arrow error if there is none but text."""
    filled = [column for column in columns if column.null_count < len(column)]
    types = [column.type for column in filled or columns if column.type != pa.null()]
    if all(kind == types[0] for kind in types):
        return types[0] if types else pa.string()
    types = [kind.value_type if pa.types.is_dictionary(kind) else kind for kind in types]
    if any(map(is_text, types)) and not all(map(is_text, types)):
        raise pa.ArrowTypeError("Arrow would join text and bytes as bytes")
    if pa.float32() in types or (any(map(pa.types.is_decimal, types)) and pa.float64() in types):
        raise pa.ArrowTypeError("a float would change the digits of the others")
    schemas = [pa.schema({"cells": kind}) for kind in types]
    return pa.unify_schemas(schemas, promote_options="permissive").field(0).type


# Columns of any type as text, for the formats that lack their type.


def plain_column(field: pa.Field, column: pa.ChunkedArray) -> pa.Array:
    """A column with no dictionary, its geometry as WKT, and short floats as they are printed.

    Dates are text if some are outside the years that other formats hold.
    """
    if is_declared(field):
        return _geometry_text(column)
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if column.type in (pa.float16(), pa.float32()):  # So that 0.1 does not become 0.10000000149.
        column = column.cast(pa.float32()).cast(TEXT).cast(pa.float64())
    if column.type == pa.date32() or pa.types.is_timestamp(column.type):
        return _dates(combine_chunks(column))
    return combine_chunks(column)


def plain_columns(table: pa.Table) -> list[pa.Array]:
    """`plain_column` for each column of a table."""
    return list(map(plain_column, table.schema, table.columns))


def as_text(column: pa.Array) -> pa.Array:
    """A plain column as text: numbers in full, ISO dates, bytes in hex, and lists as JSON."""
    kind = column.type
    if is_text(kind) or pa.types.is_null(kind) or pa.types.is_integer(kind) or kind == pa.bool_():
        return column.cast(TEXT)
    if pa.types.is_floating(kind):
        text = column.cast(TEXT)  # Arrow writes an exponent from 1e10, and Python from 1e16.
        is_large = pc.match_substring(text, "e+").fill_null(False)
        large = [repr(value).removesuffix(".0") for value in column.filter(is_large).to_pylist()]
        return pc.replace_with_mask(text, is_large, pa.array(large, TEXT))
    if pa.types.is_timestamp(kind) or pa.types.is_time(kind) or pa.types.is_date(kind):
        text = pc.replace_substring_regex(column.cast(TEXT), r"\.0+($|[Z+-])", r"\1")
        return pc.replace_substring_regex(text, r"(:.*[+-]\d\d)(\d\d)$", r"\1:\2")
    if pa.types.is_decimal(kind):
        return pa.array([None if v is None else f"{v:f}" for v in column.to_pylist()], TEXT)
    return pa.array(map(_text_of, column.to_pylist()), TEXT)


def json_value(value: Any) -> Any:
    """A cell as JSON can hold it. NaN is null, and what JSON has no type for is text."""
    if isinstance(value, dict):
        return {str(name): json_value(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_value(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if isinstance(value, int | float) else _text_of(value)


def _dates(column: pa.Array) -> pa.Array:
    """DuckDB and PostgreSQL store `infinity` and `-infinity` as the ends of the type's range."""
    bits = column.type.bit_width
    ticks, end = column.view(f"int{bits}"), 2 ** (bits - 1) - 1
    is_endless = pc.or_(pc.equal(ticks, end), pc.less_equal(ticks, -end))
    finite = pc.if_else(is_endless, None, column)
    days = finite.cast(pa.date32(), safe=False)
    is_far = pc.or_(pc.less(days, date.min), pc.greater(days, date.max))
    if not (is_endless.true_count or is_far.true_count):
        return column
    words = pc.if_else(pc.greater(ticks, 0), "infinity", "-infinity").cast(TEXT)
    return pc.if_else(is_endless, words, as_text(finite))


def _text_of(value: Any) -> str | None:
    if isinstance(value, dict | list | tuple):
        return json.dumps(json_value(value), ensure_ascii=False)
    if isinstance(value, bytes):
        return value.hex()
    return None if value is None else str(value)


def _geometry_text(column: pa.ChunkedArray) -> pa.Array:
    """WKB as WKT. What shapely cannot read stays WKB, in hex, as all does without shapely."""
    wkb = combine_chunks(column)
    if not find_spec("shapely"):
        return as_text(wkb)
    import shapely

    try:
        geometry = shapely.from_wkb(wkb.to_numpy(zero_copy_only=False), on_invalid="ignore")
    except NotImplementedError:  # It has curves.
        return as_text(wkb)
    wkt = pa.array(shapely.to_wkt(geometry, rounding_precision=-1), TEXT)
    return wkt if wkt.null_count == wkb.null_count else pc.coalesce(wkt, as_text(wkb))
