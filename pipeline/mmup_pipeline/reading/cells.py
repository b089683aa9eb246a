"""Columns of any type that a file may hold, in the types that the planner takes."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.arrays import Bools
from mmup_core.columns import CODED_TEXT, TEXT, coded, floats, whole

_NUMBER = r"(?i)^[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity|nan)$"


class Converted(NamedTuple):
    """A column in its new type, and the cells that would not go, which are null in it."""

    values: pa.Array
    bad: Bools
    expected: str


def convert(column: pa.ChunkedArray, kind: pa.DataType) -> Converted:
    """A column as text, as floats or as whole numbers."""
    cells = whole(column)
    if kind in (TEXT, CODED_TEXT):
        values, expected = coded(cells) if kind == CODED_TEXT else cells.cast(TEXT), "a name"
    elif kind == pa.float64():
        values, expected = _numbers(cells), "a number"
    else:
        numbers = floats(_numbers(cells))
        is_whole = (numbers == np.floor(numbers)) & (np.abs(numbers) <= 2**53)
        values = pa.array(np.where(is_whole, numbers, 0).astype(np.int64), mask=~is_whole)
        expected = "a whole number"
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
