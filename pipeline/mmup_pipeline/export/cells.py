"""Columns of any type as text, for the formats that lack their type."""

import json
import math
from datetime import date
from importlib.util import find_spec
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, combine_chunks
from mmup_pipeline.reading.cells.convert import is_text
from mmup_pipeline.runs.geometry_columns import is_declared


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
