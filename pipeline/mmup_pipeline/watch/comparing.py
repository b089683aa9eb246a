"""Which sites differ between two versions of a file."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, codes_of, combine_chunks, repeated
from mmup_core.columnar.ragged import Bools, count_within, offsets_of, ranges
from mmup_core.problem.agent_rows import AgentRows
from mmup_pipeline.reading.bad_rows import ORIGIN, ROW
from mmup_pipeline.reading.cells import is_null


def compare(old: AgentRows, new: AgentRows) -> tuple[set[str], set[str]]:
    """The sites whose rows differ, and those whose rows have only moved up or down the file."""
    places = pc.index_in(new.agents, value_set=old.agents).fill_null(-1).to_numpy()
    sizes = np.diff(new.offsets)
    alike = np.flatnonzero(np.append(np.diff(old.offsets), 0)[places] == sizes)
    offsets = offsets_of(sizes[alike])
    was = _rows(old.rows, ranges(old.offsets[places[alike]], sizes[alike]))
    now = _rows(new.rows, ranges(new.offsets[alike], sizes[alike]))

    def sites_that_differ_in(columns: set[str]) -> Bools:
        rows = np.zeros(len(now), np.bool_)
        for name in columns:
            sides = [combine_chunks(side[name]) for side in (was, now) if name in side.schema.names]
            if name == "matroid" and len(sides) == 1:  # A file that is all graphic has none.
                sides.append(repeated("graphic", len(now)))
            if sides:
                rows |= _differ(*sides) if len(sides) == 2 else ~is_null(sides[0])
        return count_within(rows, offsets) > 0

    same = ~sites_that_differ_in({*was.schema.names, *now.schema.names} - {"agent", *ORIGIN})
    moved = same & sites_that_differ_in({ROW})
    everyone = {*old.agents.to_pylist(), *new.agents.to_pylist()}
    return (
        everyone.difference(new.agents.take(alike[same]).to_pylist()),
        set(new.agents.take(alike[moved]).to_pylist()),
    )


def _rows(table: pa.Table, rising: np.ndarray) -> pa.Table:
    return table if len(rising) == len(table) else table.take(rising)


def _differ(one: pa.Array, other: pa.Array) -> Bools:
    """Which cells of two columns differ. NaN differs from itself, but its row is bad anyway."""
    if one.type != other.type:  # Only text comes in two forms.
        one, other = one.cast(TEXT), other.cast(TEXT)
    if pa.types.is_dictionary(one.type):
        codes = pc.index_in(one.dictionary, value_set=other.dictionary).fill_null(-2).to_numpy()
        return np.asarray(np.append(codes, -1)[codes_of(one)] != codes_of(other))
    if pa.types.is_large_list(one.type):
        cells = _differ(pc.list_value_length(one), pc.list_value_length(other))
        alike = np.flatnonzero(~cells & ~is_null(one))
        one, other = one.take(alike), other.take(alike)
        items = _differ(one.flatten(), other.flatten())
        cells[alike[pc.list_parent_indices(one).to_numpy()[items]]] = True
        return cells
    unequal = pc.not_equal(one, other).fill_null(False).to_numpy(zero_copy_only=False)
    return np.asarray(unequal | (is_null(one) != is_null(other)))
