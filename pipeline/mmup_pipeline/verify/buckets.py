"""Bringing together each agent's rows from the inputs and from every table.

Rows go to buckets by a hash of their agent's name, through scratch files. The planner groups them
another way, by sorting, so a fault in either grouping shows as a disagreement.
"""

import uuid
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, codes_of, decode_dictionaries, encode_text
from mmup_core.fast_proof.grouping import bucket_of_texts, group_by_code
from mmup_pipeline.files import storage

_BUCKETS = 32
_LEAST_ROWS, _MOST_ROWS = 1 << 12, 1 << 18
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
    return min(max(min(rows // _LEAST_ROWS, _BUCKETS), rows // _MOST_ROWS, 1), _MOST_BUCKETS)


def deal(rows: pa.Table, table: str, buckets: int, scratch: str) -> Iterator[tuple[int, Piece]]:
    """Write rows to a new file, bucket after bucket. A row of no agent is that of agent ''."""
    if not len(rows):
        return
    agents = encode_text(rows["agent"])
    if agents.null_count:
        agents = encode_text(agents.cast(TEXT).fill_null(""))
    rows = rows.set_column(rows.schema.get_field_index("agent"), "agent", agents).combine_chunks()
    bucket = bucket_of_texts(agents.dictionary, buckets).take(codes_of(agents))
    order, offsets = group_by_code(bucket, buckets)
    numbers = np.flatnonzero(np.diff(offsets)).tolist()
    # Each piece is read with all of the file's dictionaries, so none may be larger than a piece.
    rows = decode_dictionaries(rows.take(order), len(rows) // len(numbers))
    (batch,) = rows.combine_chunks().to_batches()
    path = storage.join(scratch, f"{uuid.uuid4().hex}.arrow")
    with storage.create(path) as file, pa.ipc.new_file(file, rows.schema) as writer:
        for number in numbers:
            writer.write_batch(batch[offsets[number] : offsets[number + 1]])
    for index, number in enumerate(numbers):
        yield number, Piece(table, path, index)


def split_by_agent(rows: pa.Table) -> dict[str, pa.Table]:
    """Each agent's rows."""
    agents = rows["agent"].cast(TEXT)
    order = pc.sort_indices(agents)
    rows, groups, start = decode_dictionaries(rows, 0).take(order), {}, 0
    for group in pc.value_counts(agents.take(order)).to_pylist():  # In order of first appearance.
        groups[group["values"]] = rows.slice(start, group["counts"])
        start += group["counts"]
    return groups
