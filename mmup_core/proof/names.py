"""Finding the link that a row of `plan` or `basis` names.

Parallel links with no `edge_id` are *twins*: they share a name. A row stands for the first twin
that fits its costs, in order of state, unless `rows` asks for another reading. A basis
has at most one link of a *bundle*, which is the rows of an asset, together with any twins that are
not fixed. So it is enough to follow which bundles a basis has, and at what cost. A bundle goes by
the number of one of its links.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mmup_core.columnar.jit import inline, kernel
from mmup_core.proof.arrays import ABSENT, NO_BOUND, Ints, Records
from mmup_core.proof.operation import FIXED

_MIXER = np.int64(0x2545F4914F6CDD1D)  # Any large odd number spreads names over a hash table.


class Names(NamedTuple):
    """An index of one site's links. Every array but `table` has a cell for each link.

    Attributes:
        links: The links, with their ends as they are written.
        table: A hash table, which has the first link of each name.
        next_twin: The next link of the same name, or `ABSENT`.
        bundle: The link's bundle.
        next_in_bundle: The next link of that, or `ABSENT`.
        steps: The step of the plan that upgrades the link, or `NO_BOUND`.
        upgraded_row: At the first row of an asset, its row that the plan upgrades, or `ABSENT`.
    """

    links: Records
    table: Ints
    next_twin: Ints
    bundle: Ints
    next_in_bundle: Ints
    steps: Ints
    upgraded_row: Ints


@kernel
def index_names(links: Records) -> Names:
    """The index of some links, none of which is upgraded yet."""
    count, size = len(links), 4
    while size < 2 * count:
        size *= 2
    table, cells = np.full(size, ABSENT, np.int32), np.full((4, count), ABSENT, np.int32)
    next_twin, bundle, next_in_bundle, upgraded_row = cells[0], cells[1], cells[2], cells[3]
    has_twins = False
    for i in range(count - 1, -1, -1):
        slot = _slot(links, table, links[i]["edge_id"], links[i]["source"], links[i]["target"])
        before, after = ABSENT, table[slot]
        has_twins |= after != ABSENT
        while after != ABSENT and links[after]["state"] < links[i]["state"]:
            before, after = after, next_twin[after]
        next_twin[i], bundle[i] = after, i
        if before == ABSENT:
            table[slot] = i
        else:
            next_twin[before] = i
    for slot in range(size * has_twins):
        first = twin = _not_fixed(links, next_twin, table[slot])
        while twin != ABSENT and next_twin[first] != ABSENT:
            bundle[links[twin]["asset"]], twin = first, next_twin[twin]
    for i in range(count):
        bundle[i] = first = bundle[links[i]["asset"]]
        if first != i:
            next_in_bundle[i], next_in_bundle[first] = next_in_bundle[first], i
    steps = np.full(count, NO_BOUND)
    return Names(links, table, next_twin, bundle, next_in_bundle, steps, upgraded_row)


@inline
def first_named(names: Names, row: Records) -> int:
    """The first link that has a row's name, or `ABSENT`."""
    slot = _slot(names.links, names.table, row["edge_id"], row["source"], row["target"])
    link: int = names.table[slot]
    return link


@inline
def replaced_bundle(names: Names, row: Records) -> int:
    """The bundle that a row of `plan` replaces, or `ABSENT` if no link has that name."""
    edge_id, source = row["replaces_edge_id"], row["replaces_source"]
    first = names.table[_slot(names.links, names.table, edge_id, source, row["replaces_target"])]
    free = _not_fixed(names.links, names.next_twin, first)
    return ABSENT if first == ABSENT else names.bundle[first if free == ABSENT else free]


@inline
def cost_at(names: Names, bundle: int, stage: int, but: int) -> float:
    """The least cost of a bundle's links after so many steps, leaving out the asset `but`."""
    cost, number = math.inf, bundle
    while number != ABSENT:
        link = names.links[number]
        if link["asset"] != but:
            cost = min(cost, link["upgraded"] if names.steps[number] <= stage else link["default"])
        number = names.next_in_bundle[number]
    return cost


@inline
def _not_fixed(links: Records, next_twin: Ints, twin: int) -> int:
    while twin != ABSENT and links[twin]["state"] == FIXED:
        twin = next_twin[twin]
    return twin


@inline
def _slot(links: Records, table: Ints, edge_id: int, source: int, target: int) -> Any:
    """Where a name is in the table, or the empty slot for it. Its ends may be in either order."""
    low, high = min(source, target), max(source, target)
    slot = (((low * _MIXER + high) * _MIXER + edge_id) * _MIXER >> 32) & (len(table) - 1)
    while table[slot] != ABSENT:
        link = links[table[slot]]
        ends = link["source"], link["target"]
        if link["edge_id"] == edge_id and min(ends) == low and max(ends) == high:
            break
        slot = (slot + 1) & (len(table) - 1)
    return slot
