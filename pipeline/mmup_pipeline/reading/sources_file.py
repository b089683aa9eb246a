"""Reading the sources file, which names the nodes that are supplied from outside.

Its rows travel with those of the locks, and meet their links wherever their site is solved.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.anomalies.names import nearest
from mmup_core.columnar.arrow import TEXT, combine_chunks, concat
from mmup_core.columnar.ragged import Ints
from mmup_core.errors import SHOWN, Fault, InputError
from mmup_core.problem.agent_rows import AgentRows, text_column
from mmup_core.problem.operation import ONLY_NETWORKS, SUPPLY
from mmup_pipeline.reading.bad_rows import NO_SUCH_NODE, NO_SUCH_SITE, mark, raise_faults
from mmup_pipeline.reading.cells import joined_text, plain_text
from mmup_pipeline.reading.locks_file import LOCK_ROW, NO_LOCKS
from mmup_pipeline.reading.node_names import NODE_NAMES, has_node_names
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.reading.side_files import KEY, SideFile, SideFormat

NO_LOCK = 0
"""The `LOCK_ROW` of a source. Such a row has its node in the column `source`."""

_FORMAT = SideFormat("sources", {"agent": KEY, "node": KEY})


def load_sources(sources: SideFile, options: ReadOptions) -> pa.Table | None:
    """The checked rows of the sources, if any were given.

    Raises:
        InputError: A row is bad by itself. Whether its node is in its site is not yet known.
    """
    if sources is None:
        return None
    if options.matroid != "graphic":
        raise InputError(ONLY_NETWORKS)
    tables = [NO_LOCKS]
    for rows in _FORMAT.rows_of(sources, options):
        if "node" in rows.schema.names:
            rows = rows.append_column(LOCK_ROW, [np.full(len(rows), NO_LOCK, np.int8)])
        tables.append(rows)
    raise_faults(rows := concat([_with_node_as_source(rows) for rows in tables]))
    return rows


def _with_node_as_source(rows: pa.Table) -> pa.Table:
    return rows.rename_columns(["source" if n == "node" else n for n in rows.schema.names])


def with_sources(batch: AgentRows, sources: pa.Table) -> tuple[AgentRows, pa.Table]:
    """The links with the column `SUPPLY`, and the sources, with each that is no node marked.

    A node that is no link's end by its id may be one by its name.
    """
    nodes = plain_text(sources, "source").dictionary_encode()
    site = pc.index_in(sources["agent"].cast(TEXT), batch.agents).fill_null(-1).to_numpy()
    wanted = site.astype(np.int64) * len(nodes.dictionary) + nodes.indices.to_numpy()
    supply, is_found = np.zeros(len(batch.rows), np.int8), np.zeros(len(sources), np.bool_)
    for ends in [list(NODE_NAMES), list(NODE_NAMES.values())][: 1 + has_node_names(batch.rows)]:
        sought = wanted[~is_found]
        for flag, end in enumerate(ends, 1):
            links, node = _among(text_column(batch.rows, end), nodes.dictionary)
            sites = np.searchsorted(batch.offsets, links, "right") - 1
            offered = sites * len(nodes.dictionary) + node
            supply[links[np.isin(offered, sought)]] |= flag
            is_found |= np.isin(wanted, offered)
    hints = [""] * len(sources)
    for row in np.flatnonzero(~is_found & (site >= 0))[:SHOWN].tolist():
        links = batch.rows[batch.offsets[site[row]] : batch.offsets[site[row] + 1]]
        known = pa.chunked_array([plain_text(links, end) for end in NODE_NAMES])
        hints[row] = nearest(nodes[row].as_py(), known, " (", ")")
    faults = [
        Fault(site < 0, "agent", NO_SUCH_SITE),
        Fault(~is_found, "node", joined_text(NO_SUCH_NODE, pa.array(hints, TEXT))),
    ]
    supplied = AgentRows(batch.agents, batch.offsets, batch.rows.append_column(SUPPLY, [supply]))
    return supplied, mark(sources, faults, sources.append_column("node", nodes))


def _among(ends: pa.ChunkedArray, nodes: pa.Array) -> tuple[Ints, Ints]:
    """The links that have one of some nodes for an end, and the place of that node."""
    if pa.types.is_dictionary((ends := combine_chunks(ends)).type):
        places = pc.index_in(ends.dictionary, nodes).take(ends.indices)
    else:
        places = pc.index_in(ends, nodes)
    return np.asarray(
        pc.indices_nonzero(places.is_valid()), np.int64
    ), places.drop_null().to_numpy()
