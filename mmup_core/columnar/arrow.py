"""Arrow columns as the kernels need them.

A text column is a `large_string`, or a dictionary of distinct ones. Names that repeat stay
dictionaries from the reader to the writer.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.ragged import Bools, Floats, Ints

TEXT = pa.large_string()
CODED_TEXT = pa.dictionary(pa.int32(), TEXT)


def combine_chunks(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """A column as one array. Unlike Arrow's own method, this never copies a single chunk."""
    if not isinstance(column, pa.ChunkedArray):
        return column
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def empty_table(types: Mapping[str, pa.DataType]) -> pa.Table:
    """An empty table. Arrow's own way to make one imports pandas, where that is installed."""
    return pa.Table.from_arrays([pa.nulls(0, kind) for kind in types.values()], list(types))


def floats(column: pa.Array | pa.ChunkedArray) -> Floats:
    """A numeric column as floats, with NaN for null."""
    return np.asarray(combine_chunks(column).to_numpy(zero_copy_only=False), np.float64)


def finite(values: Floats) -> pa.Array:
    """A float column in which NaN and infinity are null."""
    return pa.array(values, pa.float64(), mask=~np.isfinite(values))


def with_nulls(column: pa.Array, is_null: Bools) -> pa.Array:
    """A flat column, or a dictionary, that is also null in some rows. No value is copied."""
    if pa.types.is_dictionary(column.type):
        codes = with_nulls(column.indices, is_null)
        return pa.DictionaryArray.from_arrays(codes, column.dictionary, safe=False)
    is_valid = ~is_null & np.asarray(column.is_valid()) if column.null_count else ~is_null
    bits = pa.py_buffer(
        np.packbits(np.append(np.zeros(column.offset, np.bool_), is_valid), bitorder="little")
    )
    return pa.Array.from_buffers(
        column.type, len(column), [bits, *column.buffers()[1:]], offset=column.offset
    )


def repeated(text: str | None, length: int) -> pa.DictionaryArray:
    """A text column that holds one value throughout."""
    if text is None:
        return pa.nulls(length, CODED_TEXT)
    codes = np.zeros(length, np.int32)
    return pa.DictionaryArray.from_arrays(codes, pa.array([text], TEXT), safe=False)


def encode_text(column: pa.Array | pa.ChunkedArray) -> pa.DictionaryArray:
    """A text column as one dictionary array."""
    if not pa.types.is_dictionary(column.type):
        return combine_chunks(column.cast(TEXT)).dictionary_encode()
    return combine_chunks(column if column.type == CODED_TEXT else column.cast(CODED_TEXT))


def encode_together(*columns: pa.Array | pa.ChunkedArray) -> pa.DictionaryArray:
    """Text columns end to end, with one dictionary."""
    return encode_text(concat([pa.table({"text": column}) for column in columns])["text"])


def codes_of(column: pa.DictionaryArray) -> Ints:
    """The dictionary indices of a column, with -1 for null."""
    indices = column.indices.fill_null(-1) if column.null_count else column.indices
    return np.asarray(indices.to_numpy())


def dense_ranks(column: pa.Array | pa.ChunkedArray) -> tuple[Ints, pa.Array]:
    """Each text's rank among the distinct texts (-1 for null), and those texts, sorted."""
    column = encode_text(column)
    codes = codes_of(column)
    used = np.zeros(len(column.dictionary) + 1, np.bool_)  # The last slot stands for null.
    used[codes] = True
    kept = np.flatnonzero(used[:-1])
    texts = column.dictionary.take(kept)
    if pc.any(pc.less(texts[1:], texts[:-1])).as_py():
        order = pc.sort_indices(texts).to_numpy()
        kept, texts = kept[order], texts.take(order)
    places = np.full(len(used), -1, np.int32)
    places[kept] = np.arange(len(kept))
    return places.take(codes), texts


def run_offsets(column: pa.Array) -> Ints:
    """The offsets of the runs of equal values, in a column without nulls."""
    values = column.indices if pa.types.is_dictionary(column.type) else column
    return np.append(0, pc.run_end_encode(values, pa.int64()).run_ends)


def concat(tables: Sequence[pa.Table]) -> pa.Table:
    """Tables end to end, in one piece. A column that one of them lacks is null there."""
    if len(tables) == 1:
        return tables[0].combine_chunks()
    types: dict[str, pa.DataType] = {}
    first = tables[0].schema
    for schema in [first, *(table.schema for table in tables if table.schema != first)]:
        for field in schema:
            if types.setdefault(field.name, field.type) != field.type:
                types[field.name] = TEXT  # Only text comes in two forms.
    joined = {}
    for name, kind in types.items():
        chunks = []
        for table in tables:
            if name not in table.schema.names:
                chunks.append(pa.nulls(len(table), kind))
            else:
                column = table[name]
                column = column if column.type == kind else column.cast(kind)
                # The chunks of one table mostly share a dictionary, which is then merged only once.
                chunks += (
                    [combine_chunks(column)] if pa.types.is_dictionary(kind) else column.chunks
                )
        joined[name] = combine_chunks(pa.chunked_array(chunks, kind))
    return pa.table(joined)


def decode_dictionaries(table: pa.Table, limit: int) -> pa.Table:
    """A table with plain text in place of each dictionary of over `limit` entries."""
    for i, column in enumerate(table.columns):
        if pa.types.is_dictionary(column.type) and len(combine_chunks(column).dictionary) > limit:
            table = table.set_column(i, table.schema.names[i], column.cast(TEXT))
    return table


def rows_for(table: pa.Table, agents: pa.Array) -> pa.Table:
    """The row of `table` for each of `agents`, all null where it has none. Both are sorted."""
    if len(agents):
        listed = table["agent"]
        start = bisect_left(listed, agents[0].as_py(), key=text_of)
        table = table.slice(start, bisect_right(listed, agents[-1].as_py(), key=text_of) - start)
    return table.take(pc.index_in(agents, value_set=combine_chunks(table["agent"])))


def text_of(scalar: pa.Scalar) -> str:
    """A cell as a Python string, which orders as Arrow does: UTF-8 keeps code points in order."""
    return str(scalar.as_py())
