"""The copies of a graph's links, and what is left of them on an interval of rates.

These are the parts of the kernel in `parametric`, which explains the method.
"""

import numpy as np

from mmup_core.columnar.exact_sums import two_sum
from mmup_core.columnar.jit import inline
from mmup_core.columnar.ragged import Floats, Ints, Records
from mmup_core.columnar.short_sorts import sort_in_place
from mmup_core.matroids.forests import (
    add_to_tree,
    clear_tree,
    cover_path,
    ends_of,
    number_sets,
    root_tree,
    separate,
    union,
)

COPY = np.dtype(
    [("cost", "f8"), ("price", "i8"), ("a", "i4"), ("b", "i4"), ("link", "i4"), ("forests", "i4")]
)
"""`link` is -1 for a default copy. `forests` has a bit for each of these forests that has it."""
LEFT, RIGHT, MIDDLE = 1, 2, 4
"""The corner of less spend, at an interval's high rate; that of more; and one found between."""
INTERVAL = np.dtype(
    [("start", "i8"), ("size", "i8"), ("nodes", "i8"), ("low", "f8"), ("high", "f8")]
)


@inline
def weight_at(copy: Records, rate: float) -> float:
    """A copy's cost, plus its price at a rate, which may be infinite."""
    return float(copy["cost"] + rate * copy["price"] if copy["price"] else copy["cost"])


@inline
def mark_forest(copies: Records, rows: Ints, size: int, nodes: int, bit: int, parent: Ints) -> None:
    """Kruskal's algorithm, on the copies in the order of `rows`."""
    separate(parent, nodes)
    for i in range(size):
        copy = copies[rows[i]]
        copy["forests"] |= bit * union(parent, copy["a"], copy["b"])


@inline
def change_between(copies: Records, size: int, before: int, after: int) -> tuple[int, float]:
    """The extra spend, and the saving, from one forest to another."""
    spend, high, low = 0, 0.0, 0.0
    for i in range(size):
        copy = copies[i]
        sign = int(copy["forests"] & after > 0) - int(copy["forests"] & before > 0)
        spend += sign * copy["price"]
        high, low = two_sum(high, low, -sign * copy["cost"])
    return spend, high + low


@inline
def narrow(
    copies: Records,
    size: int,
    left: int,
    right: int,
    interval: Records,
    into: Records,
    scratch: tuple[Floats, Ints, Ints, Ints, Ints, Records],
) -> None:
    """Write the copies that matter between two forests. They come sorted at the `low` rate.

    Neither forest is ever broken, so each plan is a real one whatever rounding does.
    """
    keys, rows, rival, parent, top, tree = scratch
    nodes, low, high, both = interval["nodes"], interval["low"], interval["high"], left | right
    clear_tree(tree, nodes)
    count, in_right, in_tree = 0, top, 0
    for i in range(size):
        copy, rival[i] = copies[i], -1
        keys[count], rows[count] = weight_at(copy, high), i
        count += copy["forests"] & left > 0
        in_right[in_tree], in_tree = i, in_tree + (copy["forests"] & right > 0)
    for i in in_right[:in_tree]:
        add_to_tree(tree, copies[i]["a"], copies[i]["b"], i)
    sort_in_place(keys, rows, count)
    root_tree(tree, nodes)
    separate(parent, nodes)
    separate(top, nodes)
    joined = 0
    for i in range(size):
        copy = copies[i]
        if not copy["forests"] & both:
            while joined < count and keys[joined] <= weight_at(copy, low):
                union(parent, copies[rows[joined]]["a"], copies[rows[joined]]["b"])
                joined += 1
            if _root(parent, copy["a"]) == _root(parent, copy["b"]):
                rival[i] = size  # Deleted.
                continue
        if not copy["forests"] & right:
            cover_path(tree, top, copy["a"], copy["b"], i, rival)
    separate(parent, nodes)
    for i in range(size):
        copy = copies[i]
        if copy["forests"] & both == both and (
            rival[i] < 0 or weight_at(copies[rival[i]], low) >= weight_at(copy, high)
        ):
            union(parent, copy["a"], copy["b"])
            rival[i] = size  # Contracted.
    number_sets(parent, nodes)
    kept = 0
    for i in range(size):  # Writing each copy, kept or not, saves a branch that is hard to guess.
        copy, own = copies[i], into[interval["start"] + kept]
        own["cost"], own["price"], own["link"] = copy["cost"], copy["price"], copy["link"]
        own["a"], own["b"] = parent[copy["a"]], parent[copy["b"]]
        own["forests"] = LEFT * (copy["forests"] & left > 0) + RIGHT * (copy["forests"] & right > 0)
        kept += (rival[i] < size) & (own["a"] != own["b"])
    interval["size"] = kept


@inline
def _root(parent: Ints, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@inline
def list_copies(
    ends: Ints,
    links: Ints,
    first: int,
    costs: tuple[Floats, Floats, Ints],
    into: Records,
    parent: Ints,
) -> tuple[int, int]:
    """One agent's copies, and its number of nodes. `links` are by rising default cost.

    Default copies come first, so that they win ties, and only those of the default forest.
    """
    default, upgraded, price = costs
    least, most = 2**32, -1
    for link in links:
        a, b = ends_of(ends, link)
        least, most = min(least, a, b), max(most, a, b)
    size, nodes = 0, max(most - least + 1, 0)
    separate(parent, nodes)
    for is_upgraded in (False, True):
        for link in links:
            a, b = ends[link, 0] - least, ends[link, 1] - least
            if is_upgraded:
                is_copy = upgraded[link] < default[link]
            else:
                is_copy = default[link] < np.inf and union(parent, a, b)
            if is_copy:
                copy = into[size]
                copy["cost"] = upgraded[link] if is_upgraded else default[link]
                copy["price"], copy["link"] = (
                    (price[link], link - first) if is_upgraded else (0, -1)
                )
                copy["a"], copy["b"], copy["forests"] = a, b, 0
                size += 1
    return size, nodes


@inline
def set_aside_pairs(
    copies: Records, interval: Records, rest: Records, pairs: Records, degree: Ints, first: Ints
) -> int:
    """Part an interval's copies into `pairs`, and the `rest`. Returns how many pairs there are.

    A pair is the only two copies at a node, where one gives way to the other whatever the others
    do. In a narrow interval most copies are in pairs, and need no more halving.
    """
    size, count = interval["size"], 0
    for node in range(interval["nodes"]):
        degree[node] = 0
    for i in range(size - 1, -1, -1):
        for node in (copies[i]["a"], copies[i]["b"]):
            degree[node], first[node] = degree[node] + 1, i
    for i in range(size):
        copy = copies[i]
        other = copies[first[copy["a"] if degree[copy["a"]] == 2 else copy["b"]]]
        if (
            min(degree[copy["a"]], degree[copy["b"]]) == 2
            and copy["forests"] * other["forests"] == LEFT * RIGHT
            and (min(copy["a"], copy["b"]), max(copy["a"], copy["b"]))
            == (min(other["a"], other["b"]), max(other["a"], other["b"]))
        ):
            pairs[2 * count], pairs[2 * count + 1] = copy, other
            copy["forests"] = other["forests"] = MIDDLE
            count += 1
    for node in range(interval["nodes"]):
        first[node] = -1
    kept = nodes = 0
    for i in range(size):
        if copies[i]["forests"] != MIDDLE:
            rest[kept] = copies[i]
            copy, kept = rest[kept], kept + 1
            for node in (copy["a"], copy["b"]):
                if first[node] < 0:
                    first[node], nodes = nodes, nodes + 1
            copy["a"], copy["b"] = first[copy["a"]], first[copy["b"]]
    interval["size"], interval["nodes"] = kept, nodes
    return count
