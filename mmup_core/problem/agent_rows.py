"""The rows of whole agents, side by side."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import (
    CODED_TEXT,
    TEXT,
    codes_of,
    combine_chunks,
    dense_ranks,
    encode_together,
    repeated,
    run_offsets,
)
from mmup_core.columnar.ragged import Bools, Ints, offsets_of, ranges
from mmup_core.columnar.short_names import encode_short_names
from mmup_core.columnar.sorting import sort_within

FILE = "_file"
"""The optional column that says which file each row came from."""
MANY_LINKS = 1 << 17
"""From this size of batch on, a kernel hashes short names of nodes faster than Arrow does."""


@dataclass(frozen=True)
class AgentRows:
    """Agents in order of name: agent `i` has `rows[offsets[i]:offsets[i + 1]]`."""

    agents: pa.Array
    offsets: Ints
    rows: pa.Table

    @classmethod
    def group(cls, rows: pa.Table) -> "AgentRows":
        """Group rows, in any order, by their `agent`, which is never null."""
        column = combine_chunks(rows["agent"])
        rows = rows.drop_columns("agent").combine_chunks()
        # Rows mostly come in stretches of one agent, and it is those that are sorted.
        starts = run_offsets(column)
        places, agents = dense_ranks(column.take(starts[:-1]))
        lengths = np.diff(starts)
        if (places[1:] < places[:-1]).any():
            order = sort_within(np.array([0, len(places)]), places)
            rows = pc.take(rows, ranges(starts[order], lengths[order]), boundscheck=False)
        sizes = np.bincount(places, lengths).astype(np.int64)
        codes = np.repeat(np.arange(len(agents), dtype=np.int32), sizes)
        column = pa.DictionaryArray.from_arrays(codes, agents, safe=False)
        return cls(agents, offsets_of(sizes), rows.append_column("agent", column))

    def select(self, keep: Bools) -> "AgentRows":
        """The agents for which `keep` is set."""
        if keep.all():
            return self
        sizes = np.diff(self.offsets)
        rows = self.rows.filter(np.repeat(keep, sizes))
        return AgentRows(self.agents.filter(keep), offsets_of(sizes[keep]), rows)

    def with_coded_ends(self) -> "AgentRows":
        """The same, with one dictionary for `source` and `target`, to hash each name once."""
        if not {"source", "target"} <= set(self.rows.schema.names):
            return self
        sides = combine_chunks(self.rows["source"]), combine_chunks(self.rows["target"])
        size, ends = len(self.rows), None
        if sides[0].type == sides[1].type == CODED_TEXT and (
            sides[0].dictionary.equals(sides[1].dictionary)
        ):
            return self
        if size >= MANY_LINKS and all(end.type == TEXT and not end.null_count for end in sides):
            ends = encode_short_names(sides)
        if ends is None:
            ends = encode_together(*sides)
        rows = self.rows.drop_columns(["source", "target"])
        rows = rows.append_column("source", ends[:size]).append_column("target", ends[size:])
        return AgentRows(self.agents, self.offsets, rows)

    def coded_ends(self) -> tuple[Ints, Ints, pa.Array]:
        """Each link's source and target as places among distinct names, and those names."""
        rows = self.with_coded_ends().rows
        source, target = combine_chunks(rows["source"]), combine_chunks(rows["target"])
        return codes_of(source), codes_of(target), source.dictionary

    def first_values(self, name: str) -> pa.Array:
        """Each agent's first value in a text column that is not null, if it has any."""
        filled = np.append(np.flatnonzero(self.rows[name].is_valid().to_numpy()), len(self.rows))
        first = filled[np.searchsorted(filled, self.offsets[:-1])]
        values = self.rows[name].take(pa.array(first, mask=first >= self.offsets[1:]))
        return combine_chunks(values).cast(TEXT)

    def by_kind(self) -> dict[str, "AgentRows"]:
        """The agents of each kind of matroid. Rows that name none are graphic."""
        if "matroid" not in self.rows.schema.names or not len(self.agents):
            return {"graphic": self}
        codes, kinds = dense_ranks(
            self.rows["matroid"].take(self.offsets[:-1]).fill_null("graphic")
        )
        return {kind: self.select(codes == i) for i, kind in enumerate(kinds.to_pylist())}


def text_column(rows: pa.Table, name: str) -> pa.Array | pa.ChunkedArray:
    """An optional text column: all null where `rows` lacks it."""
    return rows[name] if name in rows.schema.names else repeated(None, len(rows))
