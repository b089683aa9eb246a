"""Graphs: a set of links is independent when it holds no cycle."""

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import ClassVar, Self

import numpy as np
import pyarrow as pa

from mmup_core.columnar.arrow import CODED_TEXT, codes_of, encode_together
from mmup_core.columnar.jit import kernel
from mmup_core.columnar.ragged import Bools, Ints
from mmup_core.errors import InputError
from mmup_core.matroids.base import Matroid, Minors, PairingMinors
from mmup_core.matroids.encoding import factorize
from mmup_core.matroids.forests import (
    TREE,
    add_to_tree,
    clear_tree,
    ends_of,
    forest_blocks,
    forest_exchanges,
    forest_minor,
    number_sets,
    root_tree,
    separate,
    union,
)
from mmup_core.problem.agent_rows import AgentRows
from mmup_core.problem.coerce import as_list

_WORD_BITS = 64
_FEW_SWAPS = _WORD_BITS - 1  # One bit is the sign.


class Graphic(Matroid):
    """The undirected graph whose link `i` joins `source[i]` and `target[i]`.

    Nodes are any hashable values. Parallel links and self-loops are fine, and a graph with
    islands has spanning forests as its bases.

    >>> len(Graphic(["a", "b", "c"], ["b", "c", "a"]))
    3

    Args:
        source: One end of each link.
        target: Its other end.
    """

    columns: ClassVar[Mapping[str, pa.DataType]] = {"source": CODED_TEXT, "target": CODED_TEXT}
    has_own_exchanges = True

    def __init__(self, source: Iterable[Hashable], target: Iterable[Hashable]) -> None:
        first, second = _node_codes(source, target)
        if len(first) != len(second):
            raise InputError(f"there are {len(first)} sources but {len(second)} targets")
        self._link(first, second, np.array([0, len(first)]))

    @classmethod
    def from_batch(cls, batch: AgentRows) -> Self:
        """The disjoint union of the agents' graphs."""
        source, target = codes_of(
            encode_together(batch.rows["source"], batch.rows["target"])
        ).reshape(2, -1)
        graph = cls.__new__(cls)
        graph._link(source, target, batch.offsets)
        return graph

    def _link(self, source: Ints, target: Ints, offsets: Ints) -> None:
        self._ends: Ints = np.empty((len(source), 2), np.uint32)
        self._ends[:, 0], self._ends[:, 1] = source, target
        codes = int(self._ends.max(initial=0)) + 1
        self._nodes = _number_apart(self._ends, offsets.astype(np.int64), codes)

    def _ends_of(self, links: Ints) -> Ints:
        # Moving both ends as one word is several times faster than taking rows.
        return self._ends.view(np.uint64).ravel()[links].view(np.uint32).reshape(-1, 2)

    def __len__(self) -> int:
        return len(self._ends)

    def greedy(self, order: Ints) -> Ints:
        """Kruskal's forest, for links in this order."""
        return _kruskal(self._ends_of(order), order, int(self._nodes.sum()))

    def minors(self, red: Ints, green: Ints, offsets: Ints) -> Minors:
        """Each agent's two forests, as trees on the nodes 0 … rank."""
        trees = _Trees(self._ends_of(red), self._ends_of(green))
        _glue(trees.red, trees.green, offsets, int(self._nodes.sum()))
        return trees

    def node_counts(self) -> Ints:
        """How many nodes each agent has."""
        return self._nodes

    def graph_ends(self) -> Ints:
        """The two ends of each link, as numbers that no two agents share."""
        return self._ends

    def exchanges(self, order: Ints, offsets: Ints) -> tuple[Bools, Ints]:
        """Kruskal's forest, and each link's nearest rival."""
        return forest_exchanges(self._ends, order, int(self._nodes.sum()))

    def minor(self, contracted: Ints, kept: Ints) -> "Graphic":
        """The graph of the kept links, with the ends of each contracted one made one node."""
        graph = Graphic.__new__(Graphic)
        graph._ends, nodes = forest_minor(self._ends, contracted, kept)
        graph._nodes = np.array([nodes])
        return graph

    def blocks(self, in_basis: Bools) -> Ints:
        """Each link's biconnected component."""
        return forest_blocks(self._ends, in_basis, int(self._nodes.sum()))


class _Trees(PairingMinors):
    """Subproblems as pairs of trees. One with `s` swaps has the nodes 0 … s and nothing else."""

    def __init__(self, red: Ints, green: Ints) -> None:
        self.red, self.green = red, green

    def split(self, red: Ints, green: Ints, starts: Ints, middles: Ints, ends: Ints) -> Bools:
        return _split(self.red, self.green, starts, middles, ends)

    def pair_small(self, red: Ints, green: Ints, starts: Ints, ends: Ints) -> Bools:
        is_small = ends - starts <= _FEW_SWAPS
        _pair(self.red, self.green, starts[is_small], ends[is_small], red)
        return is_small


def _node_codes(source: Iterable[Hashable], target: Iterable[Hashable]) -> tuple[Ints, Ints]:
    """Small integers that are equal exactly where the nodes are."""
    first, second = (np.asarray(s) if hasattr(s, "__array__") else s for s in (source, target))
    if (
        isinstance(first, np.ndarray)
        and isinstance(second, np.ndarray)
        and first.ndim == second.ndim == 1
        and np.result_type(first.dtype.char, second.dtype.char).kind in "iu"
    ):
        nodes = np.concatenate([first, second])
        if len(nodes) and not (nodes.min() >= 0 and nodes.max() < 2 * len(nodes)):
            nodes = codes_of(pa.array(nodes).dictionary_encode())
        return nodes[: len(first)], nodes[len(first) :]
    sources, targets = as_list("source", source), as_list("target", target)
    size = len(sources)
    codes, _ = factorize(
        sources + targets,
        lambda i: f"element {i}: source" if i < size else f"element {i - size}: target",
    )
    return codes[:size], codes[size:]


@kernel
def _number_apart(ends: Ints, offsets: Ints, codes: int) -> Ints:
    """Renumber nodes in place so that no two agents share one, and count each agent's."""
    number = np.empty(codes, np.int64)
    for code in range(codes):
        number[code] = -1
    counts = np.empty(len(offsets) - 1, np.int64)
    total = 0
    for agent in range(len(counts)):
        first = total
        for link in range(offsets[agent], offsets[agent + 1]):
            for side in range(2):
                code = ends[link, side]
                is_new = number[code] < first
                number[code] = total if is_new else number[code]
                total += is_new
                ends[link, side] = number[code]
        counts[agent] = total - first
    return counts


@kernel
def _kruskal(ends: Ints, links: Ints, nodes: int) -> Ints:
    parent = np.empty(nodes, np.uint32)
    separate(parent, nodes)
    forest = np.empty(nodes, np.int64)
    size = 0
    for i in range(len(links)):
        if union(parent, ends[i, 0], ends[i, 1]):
            forest[size] = links[i]
            size += 1
    return forest[:size]


@kernel
def _glue(red: Ints, green: Ints, offsets: Ints, nodes: int) -> None:
    """Renumber each agent's nodes from 0, making node 0 of one node from every island.

    That adds no cycle, so the matroid is the same, and islands cost nothing further on.
    """
    parent, number = np.empty(nodes, np.uint32), np.empty(nodes, np.uint32)
    separate(parent, nodes)
    for i in range(len(red)):
        union(parent, red[i, 0], red[i, 1])
    for node in range(nodes):
        number[node] = 0
    for agent in range(len(offsets) - 1):
        count = 0
        for i in range(offsets[agent], offsets[agent + 1]):
            for side in range(2):
                node = red[i, side]
                if number[node] == 0 and parent[node] != node:
                    count += 1
                    number[node] = count
    for i in range(len(red)):
        for side in range(2):
            red[i, side], green[i, side] = number[red[i, side]], number[green[i, side]]


@kernel
def _split(red: Ints, green: Ints, starts: Ints, middles: Ints, ends: Ints) -> Bools:
    """Halve each subproblem in place, leaving both halves contracted and renumbered."""
    fits = np.empty(len(red), np.bool_)
    left, right = np.empty(len(red) + 1, np.uint32), np.empty(len(red) + 1, np.uint32)
    joined, moved = np.empty(len(red) + 1, np.uint32), np.empty_like(red)
    for piece in range(len(starts)):
        start, middle, end = starts[piece], middles[piece], ends[piece]
        nodes = end - start + 1
        # The right half contracts the cheaper green links.
        separate(right, nodes)
        for i in range(start, middle):
            union(right, green[i, 0], green[i, 1])
        number_sets(right, nodes)
        # The left half contracts the red links that span the right half.
        separate(joined, end - middle + 1)
        separate(left, nodes)
        stays, goes = start, 0
        for i in range(start, end):
            a, b = red[i, 0], red[i, 1]
            fits[i] = union(joined, right[a], right[b])
            if fits[i]:
                union(left, a, b)
                moved[goes, 0], moved[goes, 1] = right[a], right[b]
                goes += 1
            else:
                red[stays, 0], red[stays, 1] = a, b
                stays += 1
        number_sets(left, nodes)
        for i in range(start, middle):
            for side in range(2):
                red[i, side], green[i, side] = left[red[i, side]], left[green[i, side]]
        for i in range(middle, end):
            for side in range(2):
                red[i, side], green[i, side] = moved[i - middle, side], right[green[i, side]]
    return fits


@kernel
def _pair(red: Ints, green: Ints, starts: Ints, ends: Ints, links: Ints) -> None:
    """Reorder the `links` whose ends are `red`, where any set of a subproblem's is a word of bits.

    A green link closes a cycle of red ones, and replaces the dearest, which has the lowest bit.
    Any later cycle through that link then goes around it, by way of this cycle.
    """
    tree = np.empty(_WORD_BITS, TREE)
    by_turn, to_root, cycles, dearest_first = np.zeros((4, _WORD_BITS + 1), np.int64)
    for piece in range(len(starts)):
        start, last, size = starts[piece], ends[piece] - 1, ends[piece] - starts[piece]
        clear_tree(tree, size + 1)
        for bit in range(size):
            a, b = ends_of(red, last - bit)
            add_to_tree(tree, a, b, bit)
            dearest_first[bit] = links[last - bit]
        root_tree(tree, size + 1)
        for node in range(size + 1):
            by_turn[tree[node]["turn"]], to_root[node] = node, 0
        for turn in range(size - 1, -1, -1):
            node = by_turn[turn]
            to_root[node] = to_root[tree[node]["parent"]] | 1 << tree[node]["link"]
        for i in range(size):
            cycles[i] = to_root[green[start + i, 0]] ^ to_root[green[start + i, 1]]
        for i in range(size):
            cycle = cycles[i]
            leaving = cycle & -cycle
            links[start + i] = dearest_first[math.frexp(float(leaving))[1] - 1]
            for other in range(size):
                cycles[other] ^= cycle if cycles[other] & leaving else 0
