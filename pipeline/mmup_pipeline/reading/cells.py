"""Columns of any type that a file may hold, converted to the types that the planner takes.

A cell that will not convert becomes null and is flagged, so that its row can be reported with all
the others. The few operations on columns that the readers share are here too.
"""

import json
import re
import uuid
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import CODED_TEXT, TEXT, combine_chunks, floats
from mmup_core.columnar.ragged import Bools, count_within, offsets_of
from mmup_core.problem.agent_rows import text_column
from mmup_pipeline.reading import limits
from mmup_pipeline.reading.numbers import PLAIN, Style

TEXTS = (pa.string(), pa.large_string(), pa.string_view())
_BYTES = (pa.binary(), pa.large_binary(), pa.binary_view())
_TRIAL_CELLS = 100
_LISTS = pa.ListType | pa.LargeListType | pa.FixedSizeListType
_LISTS |= pa.ListViewType | pa.LargeListViewType


class Converted(NamedTuple):
    """A column in its new type, and the cells that would not go, which are null in it."""

    values: pa.Array
    bad: Bools
    expected: str


def convert(
    column: pa.Array | pa.ChunkedArray, kind: pa.DataType, style: Style = PLAIN
) -> Converted:
    """A column as names, floats, whole numbers, or lists of names or of whole numbers.

    A column that is already so is not copied.
    """
    if kind in (TEXT, CODED_TEXT):
        cells = _coded(column) if kind == CODED_TEXT else _flat(column)
        cells, values = _coded_names(cells) if kind == CODED_TEXT else _names(cells)
        expected = "a name"
        if values.null_count > cells.null_count:
            expected += f": text of at most {limits.NAME_BYTES:,} bytes, or a whole number"
            expected += " (one that is stored as a float, and is large, may have been rounded)"
    elif isinstance(kind, _LISTS):
        cells = _flat(column)
        values = _lists(cells, kind)
        are_names = kind.value_type == TEXT
        items = 'names, as in ["a", "b"]' if are_names else "64-bit integers, as in [1, 0]"
        expected = f"a list of at most {limits.LIST_ITEMS:,} {items}"
    else:
        cells = _flat(column)
        if cells.type == TEXT:
            bare = _bare_floats(cells, style) if kind == pa.float64() else None
            cells = style.without_empty(cells) if bare is None else bare
        values = _floats(cells, style) if kind == pa.float64() else _integers(cells, style)
        if style.empty:  # A number such as -9999 stands for nothing in any type or spelling.
            marks = _floats(pa.array(style.empty, TEXT), PLAIN).drop_null()
            is_given = ~np.isin(floats(values), floats(marks))
            cells, values = null_unless(cells, is_given), null_unless(values, is_given)
        whole = "a whole number that fits 64 bits"
        expected = ("a number" if kind == pa.float64() else whole) + style.hint()
    if values.null_count == cells.null_count:
        return Converted(values, _none(len(cells)), expected)
    return Converted(values, is_null(values) & ~is_null(cells), expected)


def as_text(column: pa.Array | pa.ChunkedArray) -> pa.DictionaryArray:
    """A column of words, whole numbers, or true and false, as text. Any other cell is null."""
    if column.type == pa.bool_():
        codes = combine_chunks(column).cast(pa.int32())
        return pa.DictionaryArray.from_arrays(codes, pa.array(["false", "true"], TEXT), safe=False)
    return convert(column, CODED_TEXT).values


def plain_text(rows: pa.Table, name: str) -> pa.Array:
    """A column of names as one array of `TEXT`. It is all null where `rows` lacks it."""
    return combine_chunks(text_column(rows, name).cast(TEXT))


def with_column(rows: pa.Table, name: str, values: pa.Array | pa.ChunkedArray) -> pa.Table:
    """A table with these values in a column, which is added if it has none of that name."""
    place = rows.schema.get_field_index(name)
    return rows.append_column(name, values) if place < 0 else rows.set_column(place, name, values)


def joined_text(*parts: pa.Array | pa.ChunkedArray | str) -> pa.Array:
    """Columns of `TEXT` and fixed texts, joined within each row. A null makes its row null."""
    texts = [pa.scalar(part, TEXT) if isinstance(part, str) else part for part in parts]
    return pc.binary_join_element_wise(*texts, pa.scalar("", TEXT))


def matches(texts: pa.Array | pa.ChunkedArray, pattern: str) -> Bools:
    """Which texts have a match of a regular expression in them. A null has none."""
    return np.asarray(pc.match_substring_regex(texts, pattern).fill_null(False))


def is_among(names: pa.Array, texts: Sequence[str]) -> Bools:
    """Which cells of a text column, plain or a dictionary, are one of a few texts."""
    is_coded = pa.types.is_dictionary(names.type)
    found = pc.is_in(names.dictionary if is_coded else names, pa.array(texts, TEXT))
    if not found.true_count:
        return _none(len(names))
    return np.asarray(found.take(names.indices).fill_null(False) if is_coded else found)


def is_null(column: pa.Array | pa.ChunkedArray) -> Bools:
    """Which cells are empty."""
    if not column.null_count:
        return _none(len(column))
    return np.asarray(combine_chunks(column.is_null()).to_numpy(zero_copy_only=False))


def is_text(kind: pa.DataType) -> bool:
    """Whether a type is text, or a dictionary of it."""
    return (kind.value_type if pa.types.is_dictionary(kind) else kind) in TEXTS


def null_unless(values: pa.Array, keep: Bools) -> pa.Array:
    """A column that is null where `keep` is not set."""
    return values if keep.all() else values.take(pa.array(np.arange(len(values)), mask=~keep))


def _none(length: int) -> Bools:
    """A mask with nothing set, which takes no memory."""
    return np.broadcast_to(False, length)


def _flat(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """One array that is no dictionary. Text is widened first, since it may pass 2 GB."""
    if pa.types.is_dictionary(column.type):
        chunks = column.chunks if isinstance(column, pa.ChunkedArray) else [column]
        decoded = [_flat(chunk.dictionary).take(chunk.indices) for chunk in chunks]
        return combine_chunks(pa.chunked_array(decoded)) if decoded else pa.nulls(0)
    if column.type in _BYTES:
        with suppress(pa.ArrowInvalid):
            return combine_chunks(column.cast(TEXT))
        return combine_chunks(column.cast(pa.large_binary()))
    if isinstance(column.type, pa.BaseExtensionType) and column.type != pa.uuid():
        return _flat(combine_chunks(column).storage)
    needs_cast = column.type in TEXTS and column.type != TEXT
    return combine_chunks(column.cast(TEXT) if needs_cast else column)


def _coded(column: pa.Array | pa.ChunkedArray) -> pa.DictionaryArray:
    """One dictionary array, so that each distinct name is converted once."""
    if pa.types.is_dictionary(column.type) and is_text(column.type):
        with suppress(pa.ArrowException):  # Arrow joins no dictionaries that hold a null.
            joined = combine_chunks(column)
            return joined if joined.type == CODED_TEXT else joined.cast(CODED_TEXT)
    cells = _flat(column)
    if cells.type == TEXT or pa.types.is_integer(cells.type) or cells.type == pa.float64():
        return cells.dictionary_encode()
    codes = pa.array(np.arange(len(cells), dtype=np.int32), mask=is_null(cells))
    return pa.DictionaryArray.from_arrays(codes, cells)


def _coded_names(cells: pa.DictionaryArray) -> tuple[pa.Array, pa.DictionaryArray]:
    """As `_names`, for a dictionary. The new one has distinct values, and no null among them."""
    given, names = _names(cells.dictionary)
    distinct = names.dictionary_encode()
    codes = cells.indices
    if len(distinct.dictionary) < len(names):
        codes = distinct.indices.take(codes)
    values = pa.DictionaryArray.from_arrays(codes, distinct.dictionary, safe=False)
    if given.null_count == names.null_count:
        return values, values
    return null_unless(pa.arange(0, len(given)), ~is_null(given)).take(cells.indices), values


def _names(cells: pa.Array) -> tuple[pa.Array, pa.Array]:
    """The cells, with null for those that are empty, and the name that each one spells."""
    kind = cells.type
    if kind == TEXT:
        lengths = pc.binary_length(cells)
        least, most = pc.min_max(lengths).as_py().values()
        if least is None or 0 < least <= most <= limits.NAME_BYTES:
            return cells, cells
        cells = pc.if_else(pc.equal(lengths, 0), None, cells)
        return cells, pc.if_else(pc.greater(lengths, limits.NAME_BYTES), None, cells)
    if pa.types.is_integer(kind):
        return cells, cells.cast(TEXT)
    if pa.types.is_floating(kind):  # In pandas a gap turns integers to floats, and is NaN.
        cells = null_unless(cells, ~np.isnan(floats(cells)))
        return cells, _integers(cells, PLAIN).cast(TEXT)
    if pa.types.is_decimal(kind):
        return cells, _whole_digits(_decimal_text(cells))
    if kind in (pa.large_binary(), pa.uuid()):
        return cells, _names(pa.array(map(_decoded, cells.to_pylist()), TEXT))[1]
    return cells, pa.nulls(len(cells), TEXT)


def _decoded(cell: bytes | uuid.UUID | None) -> str | None:
    if isinstance(cell, bytes):
        with suppress(UnicodeDecodeError):
            return cell.decode()
    return str(cell) if isinstance(cell, uuid.UUID) else None


def _bare_floats(text: pa.Array, style: Style) -> pa.Array | None:
    """Text as floats, if each cell is blank or a number that needs no tidying."""
    if not style.is_bare:
        return None
    if (is_blank := pc.equal(pc.binary_length(text), 0)).true_count:
        text = pc.if_else(is_blank, None, text)
    try:
        text[:_TRIAL_CELLS].cast(pa.float64())  # A cast that fails is slow, and goes to the end.
        values = text.cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    return values if _unless_too_large(values, text).null_count == values.null_count else None


def _floats(cells: pa.Array, style: Style) -> pa.Array:
    kind = cells.type
    if kind == pa.float32():
        return _as_printed(cells)
    if pa.types.is_floating(kind) or pa.types.is_integer(kind):
        return cells.cast(pa.float64(), safe=False)
    if pa.types.is_decimal(kind):  # A direct cast turns 0.35 into 0.35000000000000003.
        return cells.cast(TEXT).cast(pa.float64())
    if kind != TEXT:
        return pa.nulls(len(cells), pa.float64())
    if style.decimal == ".":
        with suppress(pa.ArrowInvalid):
            return _unless_too_large(cells.cast(pa.float64()), cells)
    return _unless_too_large(style.plain(cells).cast(pa.float64()), cells)


def _unless_too_large(values: pa.Array, text: pa.Array) -> pa.Array:
    """1e999 is too large for a float, and is not a way to write the `inf` of a new build."""
    if not (is_infinite := pc.is_inf(values).fill_null(False)).true_count:
        return values
    has_digit = pc.match_substring_regex(text.filter(is_infinite), r"\d")
    return pc.if_else(pc.replace_with_mask(is_infinite, is_infinite, has_digit), None, values)


def _as_printed(cells: pa.Array) -> pa.Array:
    """32-bit floats as the decimals of up to 7 digits that they stand for: 0.1, not 0.100000001."""
    exact = floats(cells)
    with np.errstate(all="ignore"):
        scale = 10.0 ** np.clip(6 - np.floor(np.log10(np.abs(exact))), 0, 22)
        short = np.rint(exact * scale) / scale
    return pa.array(np.where(short.astype(np.float32) == exact, short, exact), mask=is_null(cells))


def _integers(cells: pa.Array, style: Style) -> pa.Array:
    kind = cells.type
    if pa.types.is_integer(kind):
        values = cells.cast(pa.int64(), safe=False)
        return pc.if_else(pc.less(values, 0), None, values) if kind == pa.uint64() else values
    if pa.types.is_floating(kind):
        # From here up, a float may be the rounding of another whole number.
        exact_below = 2.0 ** (np.finfo(f"float{kind.bit_width}").nmant + 1)
        numbers = floats(cells)
        is_whole = (numbers == np.floor(numbers)) & (np.abs(numbers) < exact_below)
        return pa.array(np.where(is_whole, numbers, 0).astype(np.int64), mask=~is_whole)
    if kind != TEXT and not pa.types.is_decimal(kind):
        return pa.nulls(len(cells), pa.int64())
    digits = _whole_digits(_decimal_text(style.plain(cells) if kind == TEXT else cells))
    is_short = pc.less_equal(pc.binary_length(digits), 20)
    wide = pc.if_else(is_short, digits, None).cast(pa.decimal128(20))
    fits = pc.less_equal(pc.abs(wide), pa.scalar(2**63 - 1).cast(wide.type))
    return pc.if_else(fits, wide, None).cast(pa.int64())


def _decimal_text(cells: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(cells.cast(TEXT), r"^-?0(\.0*)?[eE].*", "0")  # As in 0E-10.


def _whole_digits(text: pa.Array) -> pa.Array:
    return pc.struct_field(pc.extract_regex(text, r"^(?P<digits>[+-]?\d+)(?:\.0*)?$"), 0)


def _lists(cells: pa.Array, kind: pa.DataType) -> pa.Array:
    if cells.type == TEXT:
        texts = cells.dictionary_encode()
        parse = split_list if kind.value_type == TEXT else split_vector
        split = [parse(text) for text in texts.dictionary.to_pylist()]
        return _lists(pa.array(split, pa.large_list(TEXT)), kind).take(texts.indices)
    if not isinstance(cells.type, _LISTS):
        return pa.nulls(len(cells), kind)
    lengths = pc.list_value_length(cells).fill_null(0).to_numpy()
    offsets, items = offsets_of(lengths), cells.flatten()
    if items.type == pa.bool_() and kind.value_type != TEXT:
        items = items.cast(pa.int64())
    items = convert(items, kind.value_type).values
    is_good = ~is_null(cells) & (lengths <= limits.LIST_ITEMS)
    if items.null_count:
        is_good &= count_within(is_null(items), offsets) == 0
    return null_unless(pa.LargeListArray.from_arrays(offsets, items, kind), is_good)


# Lists that are written as text.


_BRACKETS = ("[]", "()", "{}")
_ITEM = re.compile(
    r"""\s*(?:(?P<quoted>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')\s*[,;|]?"""
    r"""|(?P<bare>[^\s,;|"'\[\]{}][^,;|\[\]{}]*)(?:[,;|]|\Z))""",
    re.DOTALL,
)
_SPACED_NUMBERS = re.compile(r"[-+.\d\s]*", re.ASCII)


def split_list(text: str) -> list[str] | None:
    """The items of a list as JSON, Python, NumPy, SQL or a person writes it; None if it is unclear.

    >>> split_list('["a, b", "c"]'), split_list("a; b c"), split_list("[1 0 -2]"), split_list("{}")
    (['a, b', 'c'], ['a', 'b c'], ['1', '0', '-2'], [])
    >>> split_list("one name or four"), split_list("1,,2")
    (None, None)
    """
    text = text.strip()
    if is_enclosed := text[:1] + text[-1:] in _BRACKETS:
        text = text[1:-1].strip()
    if _SPACED_NUMBERS.fullmatch(text) and "..." not in text:
        return text.split(maxsplit=limits.LIST_ITEMS)
    items: list[str] = []
    position = 0
    while position < len(text):
        if len(items) > limits.LIST_ITEMS or not (match := _ITEM.match(text, position)):
            return None
        if is_enclosed and match["bare"] and match["bare"].strip() in ("null", "NULL", "None"):
            return None
        if is_enclosed and match["bare"] and "..." in match["bare"].split():  # NumPy cut it short.
            return None
        if match["bare"] == text and not is_enclosed and len(text.split()) > 1:
            return None
        try:
            items.append(_unquoted(match["quoted"]) if match["quoted"] else match["bare"].strip())
        except ValueError:
            return None
        position = match.end()
    return items


def split_vector(text: str) -> list[str] | None:
    """The same, but an empty cell is no vector, and `101` may be one number or three bits."""
    return None if re.fullmatch(r"\s*([01]{2,}\s*)?", text) else split_list(text)


def _unquoted(item: str) -> str:
    if item[0] == "'":
        return re.sub(r"\\(['\\])", r"\1", item[1:-1])
    return str(json.loads(item, strict=False)).encode().decode()  # Half a surrogate pair raises.
