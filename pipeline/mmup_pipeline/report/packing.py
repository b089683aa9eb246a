"""Tables as the page carries them: gzipped JSON in base64, which no name can break out of."""

import base64
import gzip
import json
import zlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import finite, floats
from mmup_core.columnar.ragged import Floats

LONGEST_NAME = 120
_EXACT_ROWS = 10_000
_AMOUNT_COLUMNS = {"price", "spend", "max_spend"}


class Packed(NamedTuple):
    """One part of the page's data, and how many of its items that is."""

    text: str
    items: int


def short(name: str) -> str:
    """A name that a page has room for. A checksum keeps long ones apart."""
    if len(name) <= LONGEST_NAME:
        return name
    return f"{name[:60]}…{name[-30:]} #{zlib.crc32(name.encode()):08x}"


def has_long_name(table: pa.Table) -> bool:
    """Whether packing a table shortens any of its text."""
    texts = (column for column in table.columns if column.type == pa.string())
    return any((pc.max(pc.utf8_length(text)).as_py() or 0) > LONGEST_NAME for text in texts)


def is_rounded(rows: pa.Table | pa.ChunkedArray) -> bool:
    """Whether packing keeps only the digits of a cost that the page shows."""
    return len(rows) > _EXACT_ROWS


def fit(tables: Callable[[int], Mapping[str, pa.Table]], items: int, room: int) -> Packed:
    """The tables of the first so many items, or of fewer, in at most `room` bytes."""
    while len(text := pack(tables(items))) > room and items:
        items = int(items * 0.95 * room / len(text))
    return Packed(text, items)


def pack(tables: Mapping[str, pa.Table]) -> str:
    """Tables by column. Text is stored once, in `words`, and a text column has its places there."""
    texts = [c for table in tables.values() for c in table.columns if c.type == pa.string()]
    chunks = [chunk for column in texts for chunk in column.chunks]
    words = pc.unique(pa.chunked_array(chunks, pa.string())).drop_null()

    def packed(name: str, column: pa.ChunkedArray) -> dict[str, Any]:
        if column.type == pa.string():
            return {"words": pc.index_in(column, value_set=words).to_pylist()}
        is_figure = column.type in (pa.int64(), pa.float64())
        if not is_figure or not is_rounded(column) or _has_fine_money(name, column):
            return {"values": column.to_pylist()}
        return _compact(floats(column).copy())

    content = {
        "words": [short(word) for word in words.to_pylist()],
        "tables": {
            name: {key: packed(key, table[key]) for key in table.schema.names}
            for name, table in tables.items()
        },
    }
    text = json.dumps(content, separators=(",", ":"), allow_nan=False)
    return base64.b64encode(gzip.compress(text.encode(), compresslevel=4, mtime=0)).decode()


def _has_fine_money(name: str, column: pa.ChunkedArray) -> bool:
    """Whether a column has amounts that `_compact` would round. Money is always shown exactly."""
    if name not in _AMOUNT_COLUMNS:
        return False
    amounts = floats(column.drop_null())
    return bool((np.round(amounts, 2) != amounts).any())


def _compact(values: Floats) -> dict[str, Any]:
    """Round to the digits that the page shows. A smooth series is stored as its differences."""
    usual = (values == 0) | ((values >= 1) & (values < 1e13))
    if usual.all():
        steps = np.diff(np.round(100 * values), prepend=0)
        if np.abs(steps).mean() < values.mean():
            return {"steps": steps.astype(np.int64).tolist()}
    small = ~usual & (values < 1)
    values[usual] = np.round(values[usual], 2)
    values[small] = np.char.mod("%.4g", values[small]).astype(np.float64)
    is_whole = usual.all() and not (values % 1).any()
    return {"values": (pa.array(values.astype(np.int64)) if is_whole else finite(values)).tolist()}
