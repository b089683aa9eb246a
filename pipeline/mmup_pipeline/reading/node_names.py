"""Nodes that have a name beside their id, as in GraphML, where igraph calls them n0, n1 and so on.

The ids are the links' ends. The names travel with the rows, so that a lock may use them, and so
that two files of one site cannot mean different nodes by one id.
"""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT
from mmup_core.columnar.ragged import Bools
from mmup_core.errors import Fault
from mmup_core.problem.agent_rows import FILE
from mmup_pipeline.reading.bad_rows import mark, noted
from mmup_pipeline.reading.cells import is_null, joined_text, matches, plain_text

NODE_NAMES = {"source": "_source_name", "target": "_target_name"}
"""The optional column that has the name of each end."""
NUMBERED_NODE = r"^(.*::)?n\d+$"
_ADVICE = (
    "to join nodes by their names, add --column source=source_name --column target=target_name"
)
_REFUSAL = f"expected one node for this id, but the site's files name it differently ({_ADVICE})"
_RENAMED = f"nodes of one id are joined, though the site's files name them differently ({_ADVICE})"
_UNNAMED = (
    "nodes of one id are joined across a site's files, though each file may have numbered its own "
    "(to tell them apart, give them an attribute name)"
)


def has_node_names(rows: pa.Table) -> bool:
    """Whether some of the rows may have names for their ends."""
    return NODE_NAMES["source"] in rows.schema.names


def with_names_as_ends(links: pa.Table) -> pa.Table:
    """Links whose ends are their nodes' names, where those have any."""
    for end, column in NODE_NAMES.items():
        names = pc.coalesce(links[column].cast(TEXT), links[end].cast(TEXT))
        links = links.drop_columns([end, column]).append_column(end, names)
    return links


def check_node_names(rows: pa.Table) -> tuple[pa.Table, list[pa.Table]]:
    """The rows, marked where an id surely stands for two nodes, and notes where it only may.

    An id with two names may be one node that was renamed. It is not if a program numbered it as
    n0 or n1, or if one of the names belongs to another id too.
    """
    if not has_node_names(rows):
        return rows, []
    agents, files = _of_both_ends(rows, ["agent"] * 2), _of_both_ends(rows, [FILE] * 2)
    ids, names = _of_both_ends(rows, NODE_NAMES), _of_both_ends(rows, NODE_NAMES.values())
    has_two_names = _varies(agents, ids, names)
    is_numbered = matches(ids, NUMBERED_NODE)
    is_sure = has_two_names & (is_numbered | _varies(agents, names, ids))
    is_unnamed = is_numbered & is_null(names) & _varies(agents, ids, files)
    notes = []
    for reason, doubted in (_RENAMED, has_two_names & ~is_sure), (_UNNAMED, is_unnamed):
        if len(ends := np.flatnonzero(doubted)):
            notes.append(noted(rows.take(ends % len(rows)), reason, ids.take(ends).to_pylist()))
    faults = map(Fault, np.split(is_sure, 2), NODE_NAMES, [_REFUSAL] * 2)
    return mark(rows, faults), notes


def _of_both_ends(rows: pa.Table, columns: Iterable[str]) -> pa.Array:
    """A column for the sources and one for the targets, end to end."""
    return pa.concat_arrays([plain_text(rows, name) for name in columns])


def _varies(agents: pa.Array, keys: pa.Array, values: pa.Array) -> Bools:
    """Which rows have a value, and a key that has another value elsewhere in their site."""
    joined = joined_text(agents, "\0", keys)
    counts = pa.table({"key": joined, "value": values}).group_by("key", use_threads=False)
    varied = counts.aggregate([("value", "count_distinct")])
    varied = varied.filter(pc.field("value_count_distinct") > 1)["key"].drop_null()
    return np.asarray(pc.and_(pc.is_in(joined, varied), values.is_valid()))
