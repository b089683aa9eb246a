"""The links that `plan` and `basis` name for one agent: they exist, and attain its true costs.

This follows `certificate.links`, and picks the same one of several links that share a name.
"""

import math

import numpy as np

from mmup_core.columnar.jit import inline, kernel
from mmup_core.fast_proof.forests import join, put, put_contracted, separate, split
from mmup_core.fast_proof.records import EDGE, NULL, Indices, Mask, Numbers, Rows
from mmup_core.fast_proof.sums import NOTHING, is_surely_close, is_zero, plus

_NO_LINK = -1
_MIXER = 0x2545F4914F6CDD1D  # Any large odd number spreads names over the hash table.

NameIndex = tuple[Indices, Indices]
"""A hash table of the first link of each name, and for each link the next of its name."""


@kernel
def links_pass(
    links: Rows,
    by_default: Indices,
    plan: Rows,
    basis: Rows,
    builds: int,
    costs: Numbers,
    savings: Numbers,
    parents: Indices,
) -> bool:
    """Whether undoing `plan`, which is in order of step, from `basis` follows the true curve."""
    index = _index_names(links, by_default)
    upgrades, steps = _find_upgrades(links, index, plan)
    if len(upgrades) < len(plan):
        return False

    in_basis = np.zeros(len(links), np.bool_)
    separate(parents, links, 0, len(links))
    for i in range(len(basis)):
        e = _basis_link(links, index, steps, basis[i])
        if e == _NO_LINK or not join(parents, links[e]):
            return False
        in_basis[e] = True
    if len(basis) != len(savings) - 1:
        return False

    # Steps up to `builds`, and those after `last`, which save nothing, replace nothing.
    last = min(len(plan), len(basis))
    while last > builds and savings[last] == 0:
        last -= 1
    swaps, is_fixed = np.empty((2, last - builds), EDGE), in_basis.copy()
    for step in range(len(plan), 0, -1):
        row, enters = plan[step - 1], upgrades[step - 1]
        name = row["replaces_edge_id"], row["replaces_source"], row["replaces_target"]
        replaces = name[0] != NULL or name[1] != NULL or name[2] != NULL
        if not builds < step <= last:
            if replaces:
                return False
            continue
        leaves = enters
        if replaces:
            leaves = index[0][_slot(links, index[0], name[0], name[1], name[2])]
            if leaves == enters:
                leaves = index[1][leaves]
            if leaves == _NO_LINK or 0 < steps[leaves] < step or in_basis[leaves]:
                return False
        saved = links[leaves]["default_cost"] - links[enters]["upgraded_cost"]
        if not in_basis[enters] or not is_surely_close(saved, savings[step]):
            return False
        in_basis[enters] = is_fixed[enters] = False
        in_basis[leaves] = True
        put(swaps[0, step - builds - 1], links[leaves], 0.0)
        put(swaps[1, step - builds - 1], links[enters], 0.0)

    excess = NOTHING
    for e in range(len(links)):
        if in_basis[e]:
            link = links[e]
            is_built = 0 < steps[e] <= builds
            excess = plus(excess, link["upgraded_cost"] if is_built else link["default_cost"])
    for part in range(3):
        excess = plus(excess, -costs[builds, part])
    return is_zero(excess) and _every_stage_is_a_forest(links, is_fixed, swaps, parents)


@kernel
def upgraded_links(links: Rows, by_default: Indices, plan: Rows) -> Indices:
    """The link that each row of `plan` upgrades, up to the first row that has none."""
    return _find_upgrades(links, _index_names(links, by_default), plan)[0]


@kernel
def _find_upgrades(links: Rows, index: NameIndex, plan: Rows) -> tuple[Indices, Indices]:
    """As `upgraded_links`, and the step that upgrades each link, or 0."""
    upgrades, steps = np.empty(len(plan), np.int64), np.zeros(len(links), np.int64)
    for i in range(len(plan)):
        upgrades[i] = _upgraded_link(links, index, steps, plan[i])
        if upgrades[i] == _NO_LINK:
            return upgrades[:i], steps
        steps[upgrades[i]] = i + 1
    return upgrades, steps


@kernel
def _index_names(links: Rows, by_default: Indices) -> NameIndex:
    """Links of one name are chained by rising default cost."""
    size = 4
    while size < 2 * len(links):
        size *= 2
    table, following = np.full(size, _NO_LINK, np.int32), np.empty(len(links), np.int32)
    for i in range(len(links) - 1, -1, -1):
        e = by_default[i]
        slot = _slot(links, table, links[e]["edge_id"], links[e]["source"], links[e]["target"])
        following[e], table[slot] = table[slot], e
    return table, following


@inline
def _slot(links: Rows, table: Indices, edge_id: int, source: int, target: int) -> int:
    """Where a name is in the table, or the empty slot for it. Its ends may be in either order."""
    low, high = min(source, target), max(source, target)
    slot = (((low * _MIXER + high) * _MIXER + edge_id) * _MIXER >> 32) & (len(table) - 1)
    while table[slot] != _NO_LINK:
        link = links[table[slot]]
        ends = link["source"], link["target"]
        if link["edge_id"] == edge_id and min(ends) == low and max(ends) == high:
            break
        slot = (slot + 1) & (len(table) - 1)
    return slot


@inline
def _upgraded_link(links: Rows, index: NameIndex, steps: Indices, row: Rows) -> int:
    """The first link with the name and the costs of a row of `plan` that no step has upgraded."""
    default = math.inf if math.isnan(row["default_cost"]) else row["default_cost"]
    e: int = index[0][_slot(links, index[0], row["edge_id"], row["source"], row["target"])]
    while e != _NO_LINK and (
        steps[e]
        or links[e]["default_cost"] != default
        or links[e]["upgraded_cost"] != row["upgraded_cost"]
    ):
        e = index[1][e]
    return e


@inline
def _basis_link(links: Rows, index: NameIndex, steps: Indices, row: Rows) -> int:
    """Of the links with the name, state and cost of a row of `basis`, the first at that cost."""
    found, earliest = _NO_LINK, 0
    e = index[0][_slot(links, index[0], row["edge_id"], row["source"], row["target"])]
    while e != _NO_LINK:
        default = links[e]["default_cost"]
        cost = links[e]["upgraded_cost"] if steps[e] else default
        if row["upgraded"] == min(steps[e], 1) and row["cost"] == cost:
            since = steps[e] if cost < default else 0
            if found == _NO_LINK or since < earliest:
                found, earliest = e, since
        e = index[1][e]
    return found


@kernel
def _every_stage_is_a_forest(links: Rows, is_fixed: Mask, swaps: Rows, parents: Indices) -> bool:
    """Whether no cycle arises as each of `swaps[0]` in turn gives way to that of `swaps[1]`.

    The fixed links and `swaps[1]` are known to be a basis. The middle stage is tested, and then
    each half of the swaps with all else contracted.
    """
    size = swaps.shape[1]
    separate(parents, links, 0, len(links))
    for e in range(len(links)):
        if is_fixed[e]:
            join(parents, links[e])
    for side in range(2):
        for i in range(size):
            put_contracted(parents, swaps[side, i], swaps[side, i])
    for i in range(size):
        if not join(parents, swaps[0, i]):
            return False

    chosen, spare = np.empty((2, size), np.bool_), np.empty((2, size), EDGE)
    half = 1
    while 2 * half < size:
        half *= 2
    while half:
        for start in range(0, size - half, 2 * half):
            middle, end = start + half, min(start + 2 * half, size)
            separate(parents, swaps[0], start, end)
            for i in range(start, end):
                chosen[0, i], chosen[1, i] = i >= middle, i < middle
                if not join(parents, swaps[1 if i < middle else 0, i]):
                    return False
            split(parents, swaps, chosen, spare, start, middle, end)
        half //= 2
    return True
