"""The proof's own sort, union-find and contraction.

`parents` has a slot for every node. Whoever uses it first makes roots of the nodes that it needs.
"""

import numpy as np

from mmup_core.columnar.jit import inline, kernel
from mmup_core.fast_proof.records import Indices, Mask, Numbers, Rows

_FEW = 64
"""Up to so many costs, insertion sorts them faster than their bytes can be counted."""
_BYTE = 0xFF


@kernel
def rising_order(costs: Numbers) -> Indices:
    """The positions of some costs, none of them negative or NaN, from the least. It is stable."""
    size = len(costs)
    order = np.arange(size)
    if size <= _FEW:
        for i in range(size):
            place = i
            while place and costs[order[place - 1]] > costs[i]:
                order[place] = order[place - 1]
                place -= 1
            order[place] = i
        return order

    # A radix sort, from the last byte. But for -0, such floats are in the order of their bits.
    keys = np.abs(costs).view(np.int64)
    dealt, dealt_keys = np.empty_like(order), np.empty_like(keys)
    for shift in range(0, 64, 8):
        places = np.zeros(_BYTE + 2, np.int64)
        for key in keys:
            places[((key >> shift) & _BYTE) + 1] += 1
        for byte in range(_BYTE):
            places[byte + 1] += places[byte]
        for i in range(size):
            byte = (keys[i] >> shift) & _BYTE
            place = places[byte]
            dealt[place], dealt_keys[place], places[byte] = order[i], keys[i], place + 1
        order, dealt, keys, dealt_keys = dealt, order, dealt_keys, keys
    return order


@inline
def separate(parents: Indices, edges: Rows, start: int, end: int) -> None:
    """Make each end of some edges a tree of its own."""
    for i in range(start, end):
        source, target = edges[i]["source"], edges[i]["target"]
        parents[source], parents[target] = source, target


@inline
def root(parents: Indices, node: int) -> int:
    """The root of a node's tree. The path to it is halved on the way."""
    # An unsigned index spares the test for one that counts from the end.
    parent: int = parents[np.uint32(node)]
    while parents[np.uint32(parent)] != parent:
        grandparent = parents[np.uint32(parent)]
        parents[np.uint32(node)], node = grandparent, grandparent
        parent = parents[np.uint32(node)]
    return parent


@inline
def join(parents: Indices, edge: Rows) -> bool:
    """Join the trees of an edge's ends. False if they were one already."""
    source, target = root(parents, edge["source"]), root(parents, edge["target"])
    parents[max(source, target)] = min(source, target)  # One rule for all keeps the trees low.
    return source != target


@inline
def are_joined(parents: Indices, edge: Rows) -> bool:
    """Whether an edge's ends are in one tree."""
    return root(parents, edge["source"]) == root(parents, edge["target"])


@inline
def put(edge: Rows, link: Rows, cost: float) -> None:
    """Make an edge of a link at some cost."""
    edge["source"], edge["target"], edge["cost"] = link["source"], link["target"], cost


@inline
def put_contracted(parents: Indices, edge: Rows, original: Rows) -> None:
    """Copy an edge, with each end replaced by its root."""
    source, target = root(parents, original["source"]), root(parents, original["target"])
    edge["source"], edge["target"], edge["cost"] = source, target, original["cost"]


@inline
def split(
    parents: Indices, edges: Rows, chosen: Mask, spare: Rows, start: int, middle: int, end: int
) -> None:
    """Cut the way from one forest to another in two, at a forest between them.

    `edges[0, start:end]` is the old forest and `edges[1, start:end]` the new one, on the same
    nodes. `chosen` marks a third, which has `middle - start` of the new edges. Afterwards
    `start:middle` leads from the old forest to it, and `middle:end` on to the new one. In each
    part, the edges that stay throughout are contracted. Edges keep their order.
    """
    for staying in range(2):  # The chosen old edges stay in the first part, the new in the second.
        separate(parents, edges[0], start, end)
        for i in range(start, end):
            if chosen[staying, i]:
                join(parents, edges[staying, i])
        for side in range(2):
            place = middle if staying else start
            for i in range(start, end):
                if chosen[side, i] == (side != staying):
                    put_contracted(parents, spare[side, place], edges[side, i])
                    place += 1
    for side in range(2):
        for i in range(start, end):
            edges[side, i] = spare[side, i]
