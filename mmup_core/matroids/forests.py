"""Compiled operations on forests: union-find, and which links can stand in for which."""

import numpy as np

from mmup_core.columnar.jit import inline, kernel
from mmup_core.columnar.ragged import Bools, Ints, Records


@inline
def union(parent: Ints, a: int, b: int) -> bool:
    """Join two nodes, and say whether they were apart.

    This is Rem's union-find with splicing. It begins with each node as its own parent, and no
    node's parent is ever above it.
    """
    while parent[a] != parent[b]:
        if parent[a] < parent[b]:
            a, b = b, a
        above, parent[a] = parent[a], parent[b]
        if above == a:
            return True
        a = above
    return False


@inline
def root(parent: Ints, node: int) -> int:
    """The node that stands for a node's set. The path to it is halved on the way."""
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@inline
def number_sets(parent: Ints, nodes: int) -> None:
    """Turn a union-find into the number, from 0, of each node's set."""
    sets = 0
    for node in range(nodes):
        is_root = parent[node] == node
        parent[node] = sets if is_root else parent[parent[node]]
        sets += is_root


TREE = np.dtype([(name, np.int32) for name in ("parent", "link", "turn", "degree")])
"""A node of a rooted forest: its parent, the link to that, and a `turn` before its parent's."""


@inline
def ends_of(ends: Ints, link: int) -> tuple[int, int]:
    """A link's ends as signed numbers, which the compiler can mix with any others."""
    return np.int64(ends[link, 0]), np.int64(ends[link, 1])  # type: ignore[return-value]


@inline
def node_range(ends: Ints, links: Ints, more_links: Ints) -> tuple[int, int]:
    """The first node of some of one agent's links, and how many nodes from there on need room."""
    least, most = 2**32, -1
    for some in (links, more_links):
        for link in some:
            a, b = ends_of(ends, link)
            least, most = min(least, a, b), max(most, a, b)
    return least, max(most - least + 1, 0)


@inline
def clear_tree(tree: Records, nodes: int) -> None:
    """Begin a forest, for `add_to_tree` and then `root_tree`."""
    for node in range(nodes):
        tree[node]["parent"] = tree[node]["link"] = tree[node]["degree"] = 0
        tree[node]["turn"] = nodes


@inline
def add_to_tree(tree: Records, a: int, b: int, link: int) -> None:
    """Add a link. A node keeps the XOR of its neighbours, which is its parent once it is a leaf."""
    for node, other in ((a, b), (b, a)):
        tree[node]["parent"] ^= other
        tree[node]["link"] ^= link
        tree[node]["degree"] += 1


@inline
def root_tree(tree: Records, nodes: int) -> None:
    """Root a forest by taking off its leaves, one in each turn."""
    turn = 0
    for first in range(nodes):
        node = first
        while tree[node]["degree"] == 1:
            parent = tree[node]["parent"]
            tree[node]["degree"], tree[node]["turn"] = 0, turn
            tree[parent]["parent"] ^= node
            tree[parent]["link"] ^= tree[node]["link"]
            tree[parent]["degree"] -= 1
            node, turn = parent, turn + 1


@inline
def cover_path(tree: Records, top: Ints, a: int, b: int, link: int, rival: Ints) -> None:
    """Make `link` the rival of each tree link between its ends that has none yet.

    `top` starts as separate nodes, and skips the tree links that have one.
    """
    while True:
        a, b = root(top, a), root(top, b)
        if a == b:
            return
        if tree[a]["turn"] > tree[b]["turn"]:
            a, b = b, a
        rival[tree[a]["link"]], top[a] = link, tree[a]["parent"]


@kernel
def exchanges(ends: Ints, order: Ints, nodes: int) -> tuple[Bools, Ints]:
    """`Matroid.exchanges`, for a graph."""
    in_basis, rival = np.zeros(len(ends), np.bool_), np.full(len(ends), -1, np.int64)
    # With no path compression, the way up from a node meets ever later links of the forest.
    above, size = np.arange(nodes), np.ones(nodes, np.int64)
    joined_at = np.full(nodes, len(order), np.int64)
    tree = np.empty(nodes, TREE)
    clear_tree(tree, nodes)
    for place in range(len(order)):
        link = order[place]
        (a, b), last = ends_of(ends, link), -1
        while a != b and min(joined_at[a], joined_at[b]) < len(order):
            if joined_at[a] > joined_at[b]:
                a, b = b, a
            a, last = above[a], joined_at[a]
        if a == b:
            rival[link] = order[last] if last >= 0 else -1
            continue
        if size[a] > size[b]:
            a, b = b, a
        above[a], joined_at[a], in_basis[link] = b, place, True
        size[b] += size[a]
        a, b = ends_of(ends, link)
        add_to_tree(tree, a, b, link)
    root_tree(tree, nodes)
    top = np.arange(nodes)
    for link in order:
        if not in_basis[link]:
            a, b = ends_of(ends, link)
            cover_path(tree, top, a, b, link, rival)
    return in_basis, rival


@kernel
def minor(ends: Ints, contracted: Ints, kept: Ints) -> tuple[Ints, int]:
    """The ends of the kept links once others are contracted, numbered afresh, and how many."""
    least, span = node_range(ends, contracted, kept)
    group, number = np.arange(span), np.full(span, -1, np.int64)
    for link in contracted:
        union(group, ends[link, 0] - least, ends[link, 1] - least)
    number_sets(group, span)
    minor, nodes = np.empty((len(kept), 2), np.uint32), 0
    for i in range(len(kept)):
        for side in range(2):
            node = group[ends[kept[i], side] - least]
            if number[node] < 0:
                number[node], nodes = nodes, nodes + 1
            minor[i, side] = number[node]
    return minor, nodes


@kernel
def blocks(ends: Ints, in_basis: Bools, nodes: int) -> Ints:
    """`Matroid.blocks`, for a graph: a link is in one block with its cycle in the forest."""
    tree, block = np.empty(nodes, TREE), np.arange(len(ends))
    clear_tree(tree, nodes)
    for link in range(len(ends)):
        if in_basis[link]:
            a, b = ends_of(ends, link)
            add_to_tree(tree, a, b, link)
    root_tree(tree, nodes)
    for link in range(len(ends)):
        a, b = ends_of(ends, link)
        while a != b and not in_basis[link]:
            if tree[a]["turn"] > tree[b]["turn"]:
                a, b = b, a
            union(block, link, tree[a]["link"])
            a = tree[a]["parent"]
    number_sets(block, len(ends))
    return block
