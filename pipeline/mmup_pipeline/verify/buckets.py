"""Bringing together each agent's rows from the inputs and from every table.

Rows go to buckets by a hash of their agent's name, through scratch files. The planner groups them
another way, by sorting, so a fault in either grouping shows as a disagreement.
"""

import uuid
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_pipeline.files import storage

_BUCKETS = 128
_LEAST_ROWS, _MAX_FRONTIER_ROWS = 1 << 12, 1 << 18
_MOST_BUCKETS = 1 << 20


class Piece(NamedTuple):
    """Some of a bucket's rows of one table: a record batch in a scratch file."""

    table: str
    path: str
    batch: int

    def read(self) -> pa.Table:
        """The rows."""
        with storage.open_file(self.path) as file:
            return pa.Table.from_batches([pa.ipc.open_file(file).get_batch(self.batch)])


def bucket_count(edges: object) -> int:
    """How many buckets suit the size that a summary claims. A false one costs only speed."""
    rows = edges if isinstance(edges, int) else 0
    return min(
        max(min(rows // _LEAST_ROWS, _BUCKETS), rows // _MAX_FRONTIER_ROWS, 1), _MOST_BUCKETS
    )


def deal(rows: pa.Table, table: str, buckets: int, scratch: str) -> Iterator[tuple[int, Piece]]:
    """Write rows to a new file, bucket after bucket. A row of no agent is that of agent ''."""
    if not len(rows):
        return
    # Each piece is read with all of the file's dictionaries. Those of the reader's notes are small.
    columns = {
        name: column.cast(column.type.value_type)
        if pa.types.is_dictionary(column.type) and not name.startswith("_")
        else column
        for name, column in zip(rows.schema.names, rows.columns, strict=True)
    }
    columns["agent"] = columns["agent"].fill_null("")
    names = pc.unique(columns["agent"])
    hashes = np.array([zlib.crc32(name.encode()) % buckets for name in names.to_pylist()])
    bucket = hashes[pc.index_in(columns["agent"], value_set=names).to_numpy()]
    rows = pa.table(columns).take(np.argsort(bucket)).combine_chunks()
    (batch,) = rows.to_batches()
    numbers, sizes = np.unique(bucket, return_counts=True)
    path = storage.join(scratch, f"{uuid.uuid4().hex}.arrow")
    with storage.create(path) as file, pa.ipc.new_file(file, rows.schema) as writer:
        for start, size in zip(np.cumsum(sizes) - sizes, sizes, strict=True):
            writer.write_batch(batch.slice(start, size))
    for index, number in enumerate(numbers.tolist()):
        yield number, Piece(table, path, index)


def split_by_agent(rows: pa.Table) -> dict[str, pa.Table]:
    """Each agent's rows."""
    rows = rows.take(pc.sort_indices(rows["agent"]))
    groups, start = {}, 0
    for group in pc.value_counts(rows["agent"]).to_pylist():  # In order of first appearance.
        groups[group["values"]] = rows.slice(start, group["counts"])
        start += group["counts"]
    return groups
