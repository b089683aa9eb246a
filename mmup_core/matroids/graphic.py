"""Graphs: a set of links is independent when it holds no cycle."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, ClassVar, Self

import numpy as np
import pyarrow as pa

from mmup_core.columnar.arrow import CODED_TEXT, codes_of
from mmup_core.columnar.jit import inline, kernel
from mmup_core.columnar.ragged import Bools, Ints, Records
from mmup_core.errors import InputError
from mmup_core.matroids import forests
from mmup_core.matroids.base import Matroid
from mmup_core.matroids.encoding import factorize
from mmup_core.matroids.forests import number_sets, union
from mmup_core.problem.agent_rows import AgentRows
from mmup_core.problem.coerce import as_list

_WORD_BITS = 64
_PRIME = 67
"""No two bits of a word leave the same remainder when divided by it."""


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
        source, target, _ = batch.coded_ends()
        return cls.__new__(cls)._link(source, target, batch.offsets)

    @classmethod
    def of_ends(cls, ends: Ints, offsets: Ints) -> Self:
        """The same, from a row of two small numbers for each link."""
        return cls.__new__(cls)._link(ends[:, 0], ends[:, 1], offsets)

    def _link(self, source: Ints, target: Ints, offsets: Ints) -> Self:
        self._ends: Ints = np.empty((len(source), 2), np.uint32)
        self._ends[:, 0], self._ends[:, 1] = source, target
        self._nodes: Ints = np.empty(len(offsets) - 1, np.int64)
        numbers = np.zeros(int(self._ends.max(initial=0)) + 1, np.uint32)
        _number_apart(self._ends.ravel(), 2 * offsets.astype(np.int64), numbers, self._nodes)
        return self

    def _separate_nodes(self) -> Ints:
        return np.arange(self._nodes.sum(), dtype=np.uint32)

    def _ends_of(self, links: Ints) -> Ints:
        # Moving both ends as one word is several times faster than taking rows.
        return self._ends.view(np.uint64).ravel().take(links).view(np.uint32).reshape(-1, 2)

    def __len__(self) -> int:
        return len(self._ends)

    def greedy(self, order: Ints) -> Ints:
        """Kruskal's forest, for links in this order."""
        return order[_forest_of(self._ends_of(order), self._separate_nodes())]

    def pair_bases(self, red: Ints, green: Ints, offsets: Ints, counts: Ints) -> Ints:
        """The pairing of two forests, by a divide and conquer that is compiled as a whole."""
        red_ends, green_ends, paired = self._ends_of(red), self._ends_of(green), red.copy()
        _forest_of(red_ends, parent := self._separate_nodes())
        _glue(red_ends.ravel(), green_ends.ravel(), 2 * offsets, parent, np.zeros_like(parent))
        moved, sets = np.empty_like(red_ends), np.empty((3, len(red) + 1), np.uint32)
        words, tree = np.empty((5, _PRIME), np.int64), np.empty(_WORD_BITS, forests.TREE)
        scratch = (moved, np.empty_like(red), sets), (tree, words)
        _pair(red_ends, green_ends, offsets, counts, paired, scratch)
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
def _number_apart(ends: Ints, offsets: Ints, numbers: Ints, counts: Ints) -> None:
    """Renumber nodes in place so that no two agents share one, and count each agent's.

    `numbers` begins as zeros, and has the last number that each node was given, plus 1.
    """
    total = 0
    for agent in range(len(counts)):
        first = total
        for i in range(np.uint64(offsets[agent]), np.uint64(offsets[agent + 1])):
            is_new = numbers[ends[i]] <= first
            total += is_new
            numbers[ends[i]] = number = total if is_new else numbers[ends[i]]
            ends[i] = number - 1
        counts[agent] = total - first


def _forest_of(ends: Ints, parent: Ints) -> Ints:
    """Join the ends of each link in a union-find. Returns the places of those that were apart."""
    places = np.empty(len(parent), np.int64)
    return places[: _kruskal(ends, parent, places)]


@kernel
def _kruskal(ends: Ints, parent: Ints, places: Ints) -> int:
    size = 0
    for i in range(len(ends)):
        if union(parent, ends[i, 0], ends[i, 1]):
            places[size] = i
            size += 1
    return size


@kernel
def _glue(red: Ints, green: Ints, offsets: Ints, parent: Ints, numbers: Ints) -> None:
    """Renumber each agent's ends from 0, making node 0 of the root of every island.

    That adds no cycle, so the matroid is the same, and islands cost nothing further on.
    """
    for agent in range(len(offsets) - 1):
        count = 0
        for i in range(np.uint64(offsets[agent]), np.uint64(offsets[agent + 1])):
            node = red[i]
            is_new = (numbers[node] == 0) & (parent[node] != node)
            count += is_new
            red[i] = numbers[node] = count if is_new else numbers[node]
    for i in range(len(green)):
        green[i] = numbers[green[i]]


@kernel
def _pair(red: Ints, green: Ints, offsets: Ints, counts: Ints, links: Ints, scratch: Any) -> None:
    """Reorder the `links` whose ends are `red`, by halving as in `Minors.split`.

    A subproblem with `s` swaps is a pair of trees on the nodes 0 … s. Each split leaves both of its
    halves contracted and renumbered in that way.
    """
    for_split, (tree, words) = scratch
    later_ends = words[4]
    for agent in range(len(counts)):
        start, last = offsets[agent], offsets[agent] + counts[agent]
        later_ends[0], depth = offsets[agent + 1], 0  # A stack of the subproblems from `start` on.
        while start < last:
            end = later_ends[depth]
            reds, greens, some_links = red[start:end], green[start:end], links[start:end]
            if end <= last and end - start < _WORD_BITS:  # One bit is the sign.
                _pair_by_words(reds, greens, some_links, tree, words)
                start, depth = end, depth - 1
            else:
                depth += 1
                later_ends[depth] = middle = last if last < end else (start + end) >> 1
                _split(reds, greens, some_links, middle - start, for_split)


@inline
def _split(red: Ints, green: Ints, links: Ints, middle: int, scratch: tuple[Ints, ...]) -> None:
    """Halve one subproblem of `_pair`."""
    moved, moved_links, sets = scratch
    left, right, joined, size = sets[0], sets[1], sets[2], len(links)
    for node in range(size + 1):
        left[node] = right[node] = joined[node] = node
    # The right half contracts the cheaper green links.
    for i in range(middle):
        union(right, green[i, 0], green[i, 1])
    number_sets(right, size + 1)
    # The left half contracts the red links that span the right half.
    for i in range(size):  # In a loop of their own, these reads overlap.
        moved[i, 0], moved[i, 1] = right[red[i, 0]], right[red[i, 1]]
    stays = goes = 0
    for i in range(size):
        a, b = moved[i, 0], moved[i, 1]
        if union(joined, a, b):
            union(left, red[i, 0], red[i, 1])
            moved[goes, 0], moved[goes, 1], moved_links[goes] = a, b, links[i]
            goes += 1
        else:
            red[stays, 0], red[stays, 1], links[stays] = red[i, 0], red[i, 1], links[i]
            stays += 1
    number_sets(left, size + 1)
    for i in range(middle):
        for side in range(2):
            red[i, side], green[i, side] = left[red[i, side]], left[green[i, side]]
    for i in range(middle, size):
        links[i] = moved_links[i - middle]
        for side in range(2):
            red[i, side], green[i, side] = moved[i - middle, side], right[green[i, side]]


@inline
def _pair_by_words(red: Ints, green: Ints, links: Ints, tree: Records, words: Ints) -> None:
    """As `_pair`, for a subproblem so small that any set of its links is one word of bits.

    A green link closes a cycle of red ones, and replaces the dearest, which has the lowest bit.
    Any later cycle through that link then goes around it, by way of this cycle. `tree` and `words`
    are scratch space. This takes over a quarter off the time for a whole curve.
    """
    by_turn, to_root, cycles, link_of = words[0], words[1], words[2], words[3]
    size = len(links)
    forests.clear_tree(tree, size + 1)
    for bit in range(size):
        a, b = forests.ends_of(red, size - 1 - bit)
        forests.add_to_tree(tree, a, b, bit)
        link_of[(1 << bit) % _PRIME] = links[size - 1 - bit]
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
        links[i] = link_of[leaving % _PRIME]
        for other in range(size):
            cycles[other] ^= cycle if cycles[other] & leaving else 0
