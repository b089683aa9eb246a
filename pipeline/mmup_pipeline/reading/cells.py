"""Columns of any type that a file may hold, in the types that the planner takes."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.arrays import Bools, count_within, offsets_of
from mmup_core.columns import CODED_TEXT, TEXT, coded, floats, whole
from mmup_pipeline.reading.lists import split_list

_NUMBER = r"(?i)^[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity|nan)$"


class Converted(NamedTuple):
    """A column in its new type, and the cells that would not go, which are null in it."""

    values: pa.Array
    bad: Bools
    expected: str


def convert(column: pa.ChunkedArray, kind: pa.DataType) -> Converted:
    """A column as text, floats, whole numbers, or lists of text or of whole numbers."""
    cells = whole(column)
    if kind in (TEXT, CODED_TEXT):
        values, expected = coded(cells) if kind == CODED_TEXT else cells.cast(TEXT), "a name"
    elif kind == pa.float64():
        values, expected = _numbers(cells), "a number"
    elif kind == pa.int64():
        values, expected = _integers(cells), "a whole number"
    else:
        values = _lists(cells, kind)
        expected = "a list of names" if kind.value_type == TEXT else "a list of whole numbers"
    if values.null_count == cells.null_count:
        return Converted(values, np.zeros(len(cells), np.bool_), expected)
    return Converted(values, is_null(values) & ~is_null(cells), expected)


def is_null(column: pa.Array | pa.ChunkedArray) -> Bools:
    """Which cells are empty."""
    if not column.null_count:
        return np.zeros(len(column), np.bool_)
    return np.asarray(whole(column).is_null().to_numpy(zero_copy_only=False))


def _numbers(cells: pa.Array) -> pa.Array:
    if pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type):
        return cells.cast(pa.float64(), safe=False)
    text = pc.utf8_trim_whitespace(cells.cast(TEXT))
    return pc.if_else(pc.match_substring_regex(text, _NUMBER), text, None).cast(pa.float64())


def _integers(cells: pa.Array) -> pa.Array:
    if cells.type == pa.int64():
        return cells
    if pa.types.is_floating(cells.type):
        numbers = floats(cells)
        is_whole = (numbers == np.floor(numbers)) & (np.abs(numbers) < 2**53)
        return pa.array(np.where(is_whole, numbers, 0).astype(np.int64), mask=~is_whole)
    text = pc.utf8_trim_whitespace(cells.cast(TEXT))
    digits = pc.extract_regex(text, r"^(?P<digits>[+-]?\d{1,19})(?:\.0*)?$")
    wide = pc.struct_field(digits, 0).cast(pa.decimal128(19))
    fits = pc.less_equal(pc.abs(wide), pa.scalar(2**63 - 1).cast(wide.type))
    return pc.if_else(fits, wide, None).cast(pa.int64())


def _lists(cells: pa.Array, kind: pa.DataType) -> pa.Array:
    if not hasattr(cells, "value_lengths") and not pa.types.is_fixed_size_list(cells.type):
        texts = coded(cells)
        split = [split_list(text) for text in texts.dictionary.to_pylist()]
        cells = pa.array(split, pa.large_list(TEXT)).take(texts.indices)
    offsets = offsets_of(pc.list_value_length(cells).fill_null(0).to_numpy())
    items = convert(pc.list_flatten(cells), kind.value_type).values
    is_bad = is_null(cells) | (count_within(is_null(items), offsets) > 0)
    lists = pa.LargeListArray.from_arrays(offsets, items, kind)
    return lists.take(pa.array(np.arange(len(lists)), mask=is_bad)) if is_bad.any() else lists
