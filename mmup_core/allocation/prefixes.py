"""Under a budget that counts upgrades, each agent makes the first swaps of its curve."""

import numpy as np

from mmup_core.allocation.candidates import Candidates
from mmup_core.allocation.chosen import ChosenLinks
from mmup_core.columnar.arrow import floats
from mmup_core.columnar.ragged import Ints, offsets_of, owners, ranges
from mmup_core.columnar.sorting import ascending_keys, sort_within
from mmup_core.curves.gabow_tarjan import replaces_any
from mmup_core.curves.table import Curves, name_tie_breaks


def choose_prefixes(candidates: Candidates, optional: Ints) -> ChosenLinks:
    """The links of agents that get so many `optional` upgrades beyond their required ones."""
    curves, counts = candidates.curves, candidates.required + optional
    swap_counts = np.minimum(counts, curves.count("useful"))
    made, first_edge = ranges(curves.swap_starts, swap_counts), curves.edge_starts
    basis = curves.swaps["leaves"].to_numpy() + np.repeat(first_edge, curves.count("swaps"))
    enters = curves.swaps["enters"].to_numpy()[made] + np.repeat(first_edge, swap_counts)
    leaves, basis[made] = basis[made], enters
    if (short := counts - swap_counts).any():
        fillers = _fillers(curves, enters, short)
        places = np.repeat(offsets_of(swap_counts)[1:], short)
        enters, leaves = np.insert(enters, places, fillers), np.insert(leaves, places, fillers)

    agent, step = owners(counts), ranges(np.ones_like(counts), counts)
    saving, required = curves.saving(agent, step), step <= candidates.required[agent]
    key, tie_key = np.full((2, len(step)), -np.inf)
    key[~required], tie_key[~required], _, _ = candidates.steps(optional)
    return ChosenLinks(
        curves,
        candidates.agent_terms,
        offsets=offsets_of(counts),
        upgraded=enters,
        replaced=np.where(replaces_any(enters, leaves, saving), leaves, -1),
        saving=saving,
        cost_after=curves.cost(agent, step),
        required=required,
        key=key,
        tie_key=tie_key,
        basis=basis,
        next_saving=curves.saving(np.arange(len(counts)), counts + 1),
    )


def _fillers(curves: Curves, taken: Ints, short: Ints) -> Ints:
    """Upgrades that save nothing, for agents so far `short` of their minimum: the cheapest left."""
    sizes = np.where(short > 0, curves.count("edges"), 0)
    rows, offsets = ranges(curves.edge_starts, sizes), offsets_of(sizes)
    cost = np.nan_to_num(floats(curves.edges["upgraded_cost"]), nan=np.inf)
    cost[taken] = np.inf
    edges = curves.edges.take(rows)
    default = floats(edges["default_cost"])
    tie_breaks = [lambda tied: ascending_keys(default[tied]), *name_tie_breaks(edges)]
    return rows[
        sort_within(offsets, ascending_keys(cost[rows]), tie_breaks)[ranges(offsets[:-1], short)]
    ]
