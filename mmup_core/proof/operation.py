"""The proof's own reading of an operated network: its assets, its states and its sources.

They become a plain network by renaming the ends of links. A site's sources, and the two ends of
each fixed link, are joined into single nodes. Each fixed link then leads to a new node of its own,
so that every spanning tree has it. A link that cannot be used gets infinite costs.
"""

import math

import numpy as np

from mmup_core.columnar.jit import kernel
from mmup_core.proof.arrays import ABSENT, Ints, Mask, Records
from mmup_core.proof.matroids import Matroid, join, root, size_of, undo

FIXED, IN_SERVICE, NEW_BUILD, OUT_OF_SERVICE, UNUSABLE = range(-1, 4)
"""The states of a link. Of equally cheap links, a basis takes them in this order.

A link `IN_SERVICE` may be left out. That is every link's state if the input does not give them.
"""


def states(links: Records, is_in_service: Mask, is_switchable: Mask) -> Ints:
    """The state of each link. Nothing is gained by opening one that costs nothing."""
    return np.select(
        [
            links["default"] == math.inf,
            is_in_service & (~is_switchable | (links["default"] == 0)),
            is_in_service,
            is_switchable,
        ],
        [NEW_BUILD, FIXED, IN_SERVICE, OUT_OF_SERVICE],
        UNUSABLE,
    )


@kernel
def group_assets(links: Records, offsets: Ints, codes: Ints, count: int, is_locked: Mask) -> None:
    """Give the rows of each asset the `asset` of its first row.

    A row that is locked in or done stands alone for its asset, whose other rows are `UNUSABLE`.
    `codes` has a number below `count` for the name of each row's asset, or `ABSENT`.
    """
    first, locked = np.full(count, ABSENT), np.full(count, ABSENT)
    for site in range(len(offsets) - 1):
        start, end = offsets[site], offsets[site + 1]
        for row in range(end - 1, start - 1, -1):
            if codes[row] != ABSENT:
                first[codes[row]] = row
                if is_locked[row]:
                    locked[codes[row]] = row
        for row in range(start, end):
            if codes[row] != ABSENT and locked[codes[row]] < start:
                links[row]["asset"] = first[codes[row]] - start
            elif codes[row] != ABSENT and not is_locked[row]:
                links[row]["state"] = UNUSABLE


@kernel
def rename_ends(graph: Matroid, offsets: Ints, are_sources: Ints, supply: int) -> Ints:
    """Rename the ends of some sites' links. Returns how many nodes that adds to each site.

    Args:
        graph: All their links, whose ends are numbered below `supply`, with an empty set.
        offsets: Where each site's links begin.
        are_sources: For each link, 1 if its `source` is a source, plus 2 if its `target` is.
        supply: The node that all sources become. The new nodes come after it.
    """
    gained = np.zeros(len(offsets) - 1, np.int64)
    for site in range(len(gained)):
        start, end = offsets[site], offsets[site + 1]
        if graph.links[start]["source"] == ABSENT:  # It is no network.
            continue
        for row, link in enumerate(graph.links[start:end]):
            for flag, node in (1, link["source"]), (2, link["target"]):
                if are_sources[start + row] & flag:
                    join(graph, node, supply)
            if link["state"] == FIXED:
                join(graph, link["source"], link["target"])
                gained[site] += link["asset"] == row
        gained[site] += are_sources[start:end].any() - size_of(graph)
        supplied = root(graph.parents, supply)
        for link in graph.links[start:end]:
            one, other = root(graph.parents, link["source"]), root(graph.parents, link["target"])
            link["source"] = supply if one == supplied else one
            link["target"] = supply if other == supplied else other
            if link["state"] == FIXED:
                link["target"] = supply + 1 + link["asset"]
        undo(graph, 0)
    return gained
