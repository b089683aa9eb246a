"""How a plan's final networks differ from today's: its switching steps, or its unused links."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.allocation.chosen import ChosenLinks
from mmup_core.columnar.arrow import TEXT
from mmup_core.columnar.exact_sums import accurate_sums
from mmup_core.columnar.ragged import Bools, Floats
from mmup_core.curves.operated import LEAD, ROLE, SWITCHED_OFF, SWITCHED_ON
from mmup_core.curves.table import NAMES
from mmup_core.problem.agent_rows import text_column


def _is_used(chosen: ChosenLinks) -> Bools:
    """Which links are in the final basis, or have another row of their asset there."""
    curves = chosen.curves
    is_used = np.zeros(len(curves.edges), np.bool_)
    if LEAD not in curves.edges.schema.names:
        is_used[chosen.basis] = True
        return is_used
    is_used[curves.leads[chosen.basis]] = True
    return is_used[curves.leads]


def switching_rows(chosen: ChosenLinks) -> pa.Table:
    """Rows of `switching`. A site connects before it disconnects, so that it stays supplied."""
    curves, edges = chosen.curves, chosen.curves.edges
    role = edges[ROLE].to_numpy() if len(edges) else np.zeros(0)
    connected = chosen.basis[role[chosen.basis] == SWITCHED_OFF]
    left = np.flatnonzero((role == SWITCHED_ON) & ~_is_used(chosen))
    is_free = np.isin(curves.leads[left], curves.leads[left[chosen.final_link_costs(left) == 0]])
    links = np.append(connected, left[~is_free])
    rows = pa.table(
        {
            "agent": curves.names.take(np.searchsorted(curves.edge_starts, links, "right") - 1),
            "action": pa.array(["connect", "disconnect"], TEXT).take(
                np.int8(role[links] == SWITCHED_ON)
            ),
            **{name: text_column(edges, name).take(links).cast(TEXT) for name in NAMES},
        }
    )
    order = pc.sort_indices(rows, [(name, "ascending") for name in rows.schema.names]).to_numpy()
    first_of_asset = np.unique(curves.leads[links[order]], return_index=True)[1]
    return rows.take(order[np.sort(first_of_asset)])


def unused_links(chosen: ChosenLinks) -> tuple[int, Floats]:
    """How many links of networks exist but are in no final tree, and their cost in each site."""
    curves, cost = chosen.curves, chosen.curves.first_link_costs
    is_unused = ~_is_used(chosen) & (cost < np.inf)
    if LEAD in curves.edges.schema.names:
        is_unused &= curves.leads == np.arange(len(cost))
    if (nodes := curves.agents["nodes"]).null_count:
        is_unused &= np.repeat(nodes.is_valid().to_numpy(), curves.count("edges"))
    return int(np.count_nonzero(is_unused)), accurate_sums(
        np.where(is_unused, cost, 0), curves.edge_offsets
    )
