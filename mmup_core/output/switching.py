"""How a plan's final networks differ from today's: its switching steps, or its unused links."""

import numpy as np

from mmup_core.allocation.chosen import ChosenLinks
from mmup_core.columnar.exact_sums import accurate_sums
from mmup_core.columnar.ragged import Bools, Floats, Ints
from mmup_core.columnar.sorting import sort_within
from mmup_core.curves.operated import LEAD, ROLE, SWITCHED_OFF, SWITCHED_ON
from mmup_core.curves.table import name_tie_breaks


def _is_used(chosen: ChosenLinks) -> Bools:
    """Which links are in the final basis, or have another row of their asset there."""
    curves = chosen.curves
    is_used = np.zeros(len(curves.edges), np.bool_)
    if LEAD not in curves.edges.schema.names:
        is_used[chosen.basis] = True
        return is_used
    is_used[curves.leads[chosen.basis]] = True
    return is_used[curves.leads]


def switched_links(chosen: ChosenLinks) -> Ints:
    """The links that are connected or disconnected, site after site, with one row of each asset.

    A site connects before it disconnects, so that it stays supplied.
    """
    curves, edges = chosen.curves, chosen.curves.edges
    role = edges[ROLE].to_numpy() if len(edges) else np.zeros(0)
    is_switched = (role == SWITCHED_ON) & ~_is_used(chosen)
    is_switched[chosen.basis] = role[chosen.basis] == SWITCHED_OFF
    made_free = chosen.upgraded[chosen.final_link_costs(chosen.upgraded) == 0]
    links = np.flatnonzero(is_switched)
    is_gain = (role[links] == SWITCHED_OFF) | ~np.isin(curves.leads[links], curves.leads[made_free])
    links = links[is_gain]
    offsets = np.searchsorted(links, curves.edge_offsets)
    order = sort_within(offsets, role[links] == SWITCHED_ON, name_tie_breaks(edges.take(links)))
    if LEAD in edges.schema.names:
        order = order[np.sort(np.unique(curves.leads[links[order]], return_index=True)[1])]
    return np.asarray(links[order])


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
