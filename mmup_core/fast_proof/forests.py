"""The proof's own sort, union-find and contraction.

`parents` has a slot for every node. Whoever uses it first makes roots of the nodes that it needs.
"""

import numpy as np

from mmup_core.columnar.jit import inline, kernel
from mmup_core.fast_proof.records import Indices, Mask, Numbers, Rows


@kernel
def rising_order(costs: Numbers) -> Indices:
    """The positions of some costs, none of them NaN, from the least. A stable merge sort."""
    size = len(costs)
    order, merged = np.arange(size), np.empty(size, np.int64)
    keys, merged_keys = costs.copy(), np.empty(size)
    width = 1
    while width < size:
        for start in range(0, size, 2 * width):
            middle, end = min(start + width, size), min(start + 2 * width, size)
            left, right, place = start, middle, start
            while left < middle and right < end:
                # Arithmetic in place of a branch, which the processor would guess wrong.
                from_right = int(keys[right] < keys[left])
                taken = left + from_right * (right - left)
                merged[place], merged_keys[place] = order[taken], keys[taken]
                left, right, place = left + 1 - from_right, right + from_right, place + 1
            rest = left if left < middle else right
            for i in range(end - place):
                merged[place + i], merged_keys[place + i] = order[rest + i], keys[rest + i]
        order, merged, keys, merged_keys = merged, order, merged_keys, keys
        width *= 2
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
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


@inline
def join(parents: Indices, edge: Rows) -> bool:
    """Join the trees of an edge's ends. False if they were one already."""
    source, target = root(parents, edge["source"]), root(parents, edge["target"])
    parents[source] = target
    return source != target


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
