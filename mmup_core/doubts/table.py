"""Doubts as rows, at most one to a site and a kind, and their sum over an inventory."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, combine_chunks, empty_table, run_offsets
from mmup_core.columnar.ragged import Ints

_EXAMPLE = ("file", "other_file", "name", "other_name")
NO_DOUBTS = empty_table(
    {"kind": TEXT, "agent": TEXT, "count": pa.int64()} | dict.fromkeys(_EXAMPLE, TEXT)
)


class Doubt(NamedTuple):
    """The cases of one kind: how many there are, in how many sites, and the first by name."""

    kind: str
    agent: str
    cases: int
    file: str | None = None
    other_file: str | None = None
    name: str | None = None
    other_name: str | None = None
    sites: int = 1


def doubt_rows(
    kind: str, agent: pa.Array, counts: Ints | None = None, **example: pa.Array
) -> pa.Table:
    """One row for each distinct `agent`, from one for each case or group of `counts` cases.

    The example that is kept is the least, so that it does not depend on the order of the input.
    """
    if not len(agent):
        return NO_DOUBTS
    texts = {name: example.get(name, pa.nulls(len(agent))).cast(TEXT) for name in _EXAMPLE}
    cases = pa.table({"agent": agent.cast(TEXT)} | texts)
    order = pc.sort_indices(cases, [(name, "ascending") for name in cases.schema.names]).to_numpy()
    starts = run_offsets(combine_chunks(cases["agent"].take(order)))
    totals = np.diff(starts) if counts is None else np.add.reduceat(counts[order], starts[:-1])
    rows = cases.take(order[starts[:-1]]).append_column("count", pa.array(totals, pa.int64()))
    rows = rows.append_column("kind", pa.repeat(pa.scalar(kind, TEXT), len(rows)))
    return rows.select(NO_DOUBTS.schema.names)


def summarised(rows: pa.Table) -> list[Doubt]:
    """One `Doubt` for each kind in some rows."""
    doubts = []
    for kind in pc.unique(rows["kind"]).to_pylist():
        own = rows.filter(pc.equal(rows["kind"], kind))
        (first,) = own.filter(pc.equal(own["agent"], pc.min(own["agent"]))).to_pylist()
        cases = pc.sum(own["count"]).as_py()
        example = {name: first[name] for name in _EXAMPLE}
        doubts.append(Doubt(kind, first["agent"], cases, **example, sites=len(own)))
    return doubts
