"""Graphs: a set of links is independent when it holds no cycle."""

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import ClassVar, Self

import numpy as np
import pyarrow as pa

from mmup_core.columnar.arrow import CODED_TEXT, codes_of, encode_together
from mmup_core.columnar.jit import inline, kernel
from mmup_core.columnar.ragged import Bools, Ints, Records
from mmup_core.errors import InputError
from mmup_core.matroids import forests
from mmup_core.matroids.base import Matroid
from mmup_core.matroids.encoding import factorize
from mmup_core.matroids.forests import number_sets, separate, union
from mmup_core.problem.agent_rows import AgentRows
from mmup_core.problem.coerce import as_list

_WORD_BITS = 64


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
        ends = codes_of(encode_together(batch.rows["source"], batch.rows["target"]))
        return cls.of_ends(ends.reshape(2, -1).T, batch.offsets)

    @classmethod
    def of_ends(cls, ends: Ints, offsets: Ints) -> Self:
        """The same, from a row of two small numbers for each link."""
        graph = cls.__new__(cls)
        graph._link(ends[:, 0], ends[:, 1], offsets)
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

    def pair_bases(self, red: Ints, green: Ints, offsets: Ints, counts: Ints) -> Ints:
        """The pairing of two forests, by a divide and conquer that is compiled as a whole."""
        red_ends, green_ends, paired = self._ends_of(red), self._ends_of(green), red.copy()
        _glue(red_ends, green_ends, offsets, int(self._nodes.sum()))
        _pair(red_ends, green_ends, offsets, counts, paired)
        return paired

    def node_counts(self) -> Ints:
        """How many nodes each agent has."""
        return self._nodes

    def graph_ends(self) -> Ints:
        """The two ends of each link, as numbers that no two agents share."""
        return self._ends

    def exchanges(self, order: Ints, offsets: Ints) -> tuple[Bools, Ints]:
        """Kruskal's forest, and each link's nearest rival."""
        return forests.exchanges(self._ends, order, int(self._nodes.sum()))

    def minor(self, contracted: Ints, kept: Ints) -> "Graphic":
        """The graph of the kept links, with the ends of each contracted one made one node."""
        graph = Graphic.__new__(Graphic)
        graph._ends, nodes = forests.minor(self._ends, contracted, kept)
        graph._nodes = np.array([nodes])
        return graph

    def blocks(self, in_basis: Bools) -> Ints:
        """Each link's biconnected component."""
        return forests.blocks(self._ends, in_basis, int(self._nodes.sum()))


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
def _pair(red: Ints, green: Ints, offsets: Ints, counts: Ints, links: Ints) -> None:
    """Reorder the `links` whose ends are `red`, by halving as in `Minors.split`.

    A subproblem with `s` swaps is a pair of trees on the nodes 0 … s. Each split leaves both of its
    halves contracted and renumbered in that way.
    """
    left, right = np.empty(len(red) + 1, np.uint32), np.empty(len(red) + 1, np.uint32)
    joined, moved = np.empty(len(red) + 1, np.uint32), np.empty_like(red)
    moved_links, pending = np.empty_like(links), [(0, 0)]
    tree, words = np.empty(_WORD_BITS, forests.TREE), np.zeros((4, _WORD_BITS + 1), np.int64)
    for agent in range(len(counts)):
        last = offsets[agent] + counts[agent]
        pending.append((offsets[agent], offsets[agent + 1]))
        while pending:
            start, end = pending.pop()
            if start >= last:
                continue
            if end <= last and end - start < _WORD_BITS:  # One bit is the sign.
                _pair_by_words(red[start:end], green[start:end], links[start:end], tree, words)
                continue
            middle = last if last < end else (start + end) >> 1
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
                if union(joined, right[a], right[b]):
                    union(left, a, b)
                    moved[goes, 0], moved[goes, 1], moved_links[goes] = right[a], right[b], links[i]
                    goes += 1
                else:
                    red[stays, 0], red[stays, 1], links[stays] = a, b, links[i]
                    stays += 1
            number_sets(left, nodes)
            for i in range(start, middle):
                for side in range(2):
                    red[i, side], green[i, side] = left[red[i, side]], left[green[i, side]]
            for i in range(middle, end):
                links[i] = moved_links[i - middle]
                for side in range(2):
                    red[i, side], green[i, side] = moved[i - middle, side], right[green[i, side]]
            pending.append((middle, end))
            pending.append((start, middle))


@inline
def _pair_by_words(red: Ints, green: Ints, links: Ints, tree: Records, words: Ints) -> None:
    """As `_pair`, for a subproblem so small that any set of its links is one word of bits.

    A green link closes a cycle of red ones, and replaces the dearest, which has the lowest bit.
    Any later cycle through that link then goes around it, by way of this cycle. `tree` and `words`
    are scratch space. This takes over a quarter off the time for a whole curve.
    """
    by_turn, to_root, cycles, dearest_first = words[0], words[1], words[2], words[3]
    size = len(links)
    forests.clear_tree(tree, size + 1)
    for bit in range(size):
        a, b = forests.ends_of(red, size - 1 - bit)
        forests.add_to_tree(tree, a, b, bit)
        dearest_first[bit] = links[size - 1 - bit]
    forests.root_tree(tree, size + 1)
    for node in range(size + 1):
        by_turn[tree[node]["turn"]], to_root[node] = node, 0
    for turn in range(size - 1, -1, -1):
        node = by_turn[turn]
        to_root[node] = to_root[tree[node]["parent"]] | 1 << tree[node]["link"]
    for i in range(size):
        cycles[i] = to_root[green[i, 0]] ^ to_root[green[i, 1]]
    for i in range(size):
        cycle = cycles[i]
        leaving = cycle & -cycle
        links[i] = dearest_first[math.frexp(float(leaving))[1] - 1]
        for other in range(size):
            cycles[other] ^= cycle if cycles[other] & leaving else 0
