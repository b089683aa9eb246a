"""What the planner asks of a matroid, and the matroids that are made of others: sums and minors.

A kind must give `greedy`, and either `minors` or `pair_bases`. All else has a default that is
made of those, which a kind may replace with a quicker way.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import ClassVar, Protocol, TypeVar

import numpy as np
import pyarrow as pa

from mmup_core.columnar.ragged import Bools, Ints, offsets_of, owners, ranges
from mmup_core.columnar.sorting import sort_within
from mmup_core.errors import Fault, InputError
from mmup_core.matroids.encoding import order_by_agent
from mmup_core.problem.agent_rows import AgentRows

T = TypeVar("T")


class Minors(Protocol):
    """The open subproblems of the divide and conquer, each a contraction of the matroid.

    A subproblem is a span `start:end` of two arrays, `red` and `green`. Both spans are bases of
    its minor, in ascending order of cost.
    """

    def split(self, red: Ints, green: Ints, starts: Ints, middles: Ints, ends: Ints) -> Bools:
        """Halve each of the given subproblems, and say which places of `red` go right.

        Those are the elements that fit when `red[start:end]` is added greedily to
        `green[start:middle]`. The caller then moves them to `middle:end`, in order. From then on
        `start:middle` is the minor with them contracted, and `middle:end` is the minor with
        `green[start:middle]` contracted. A subproblem of one element is never split.

        Subproblems come from left to right, and what one has contracted is always its agent's
        `green[:start]` and `red[end:]`.
        """


class Matroid(ABC):
    """A matroid on the elements `0, 1, …, len(self) - 1`.

    A batch of agents is one matroid too, the direct sum of theirs, so one call serves them all.
    """

    columns: ClassVar[Mapping[str, pa.DataType]]
    """The input columns that this kind needs, beside the agent and the costs."""
    has_own_exchanges: ClassVar[bool] = False
    """Whether `exchanges` takes about one pass, and a `minor` holds only its own elements."""

    @classmethod
    def from_batch(cls, batch: AgentRows) -> "Matroid":
        """The direct sum of the agents' matroids. Its elements are the batch's rows."""
        raise NotImplementedError(f"{cls.__name__} cannot be read from rows")

    @classmethod
    def faults(cls, batch: AgentRows) -> Iterator[Fault]:
        """The rules between the rows of an agent, which `from_batch` may take for granted."""
        return iter(())

    @abstractmethod
    def __len__(self) -> int:
        """The number of elements."""

    @abstractmethod
    def greedy(self, order: Ints) -> Ints:
        """The elements of `order` that are independent of those before them, in that order."""

    def minors(self, red: Ints, green: Ints, offsets: Ints) -> Minors:
        """The first subproblems, one to an agent. A kind with its own `pair_bases` needs none."""
        raise NotImplementedError(f"{type(self).__name__} has no curve")

    def pair_bases(self, red: Ints, green: Ints, offsets: Ints, counts: Ints) -> Ints:
        """Reorder one basis so that each element stands beside the one of another that replaces it.

        The green elements enter in the order given, and each takes out the last red one that it
        can. An element of both bases counts as a red and a green one that are parallel.

        Args:
            red: The basis that is replaced, agent after agent, by rising cost.
            green: The basis that replaces it.
            offsets: Where each agent's elements begin, in both.
            counts: Only so many of each agent's first green elements enter. The red ones that are
                left keep their order.
        """
        return halved(self.minors(red, green, offsets), red, green, offsets, counts)[0]

    def confirm(self, enters: Ints, leaves: Ints, offsets: Ints) -> None:  # noqa: B027
        """Check the finished swaps, for a kind whose code comes from the user and may be wrong."""

    def node_counts(self) -> Ints | None:
        """How many nodes each agent has, for kinds that have nodes."""
        return None

    # A budget in money also needs the methods below. Here they are made of `greedy` alone.

    def graph_ends(self) -> Ints | None:
        """The two ends of each element, if this is a graph."""
        return None

    def exchanges(self, order: Ints, offsets: Ints) -> tuple[Bools, Ints]:
        """Which elements the greedy keeps of `order`, and each one's nearest rival, or -1.

        A kept element's rival is the first that could replace it. Another's is the last that it
        could replace. Agent `i` has `order[offsets[i]:offsets[i + 1]]`.
        """
        sizes = np.diff(offsets)
        agent, rival = owners(sizes), np.full(len(self), -1)

        def kept_of(elements: Ints) -> Bools:
            kept = np.zeros(len(self), np.bool_)
            kept[self.greedy(elements)] = True
            return kept

        in_basis = kept_of(order)
        for step in range(int(sizes.max(initial=0))):  # One element of every agent at a time.
            places = offsets[:-1] + step
            tried, others = order[places[step < sizes]], np.ones(len(order), np.bool_)
            others[places[step < sizes]] = False
            kept = kept_of(np.concatenate([tried[~in_basis[tried]], order[others]]))
            changed = np.flatnonzero((kept != in_basis)[order] & others)
            rival[order[places[agent[changed]]]] = order[changed]
        return in_basis, rival

    def minor(self, contracted: Ints, kept: Ints) -> "Matroid":
        """The matroid on one agent's `kept` elements, numbered from 0, with others contracted.

        At least one element is kept.
        """
        return _GreedyMinor(self, contracted, kept)

    def blocks(self, in_basis: Bools) -> Ints:
        """Given a basis, numbers from 0 that are the same for any two elements on one circuit."""
        return np.zeros(len(self), np.int64)


class DirectSum(Matroid):
    """Several agents' own matroids, side by side as one. An error from one of them names it."""

    def __init__(self, agents: Sequence[str], parts: Sequence[Matroid]) -> None:
        self._agents, self._parts = agents, parts
        self._offsets = offsets_of(np.array([len(part) for part in parts], np.int64))

    def __len__(self) -> int:
        return int(self._offsets[-1])

    def greedy(self, order: Ints) -> Ints:
        kept = np.zeros(len(self), np.bool_)
        for first, basis in self._ask(lambda _, part, order: part.greedy(order), order):
            kept[basis + first] = True
        return order[kept[order]]

    def pair_bases(self, red: Ints, green: Ints, offsets: Ints, counts: Ints) -> Ints:
        def pair(agent: int, part: Matroid, red: Ints, green: Ints) -> Ints:
            return part.pair_bases(red, green, _whole(red), counts[agent : agent + 1])

        parts = [paired + first for first, paired in self._ask(pair, red, green)]
        return np.concatenate([red[:0], *parts])  # A batch may have no agents.

    def confirm(self, enters: Ints, leaves: Ints, offsets: Ints) -> None:
        self._ask(lambda _, part, *swaps: part.confirm(*swaps, _whole(swaps[0])), enters, leaves)

    def node_counts(self) -> Ints | None:
        counts = [count for part in self._parts if (count := part.node_counts()) is not None]
        return np.concatenate(counts) if len(counts) == len(self._parts) else None

    def graph_ends(self) -> Ints | None:
        ends = [graph for part in self._parts if (graph := part.graph_ends()) is not None]
        if len(ends) < len(self._parts):
            return None
        firsts = offsets_of(np.array([int(graph.max(initial=0)) + 1 for graph in ends]))
        apart = [graph + first for graph, first in zip(ends, firsts[:-1], strict=True)]
        return np.concatenate(apart).astype(np.uint32)

    def exchanges(self, order: Ints, offsets: Ints) -> tuple[Bools, Ints]:
        answers = self._ask(lambda _, part, order: part.exchanges(order, _whole(order)), order)
        rivals = [np.where(rival < 0, -1, rival + first) for first, (_, rival) in answers]
        return np.concatenate([in_basis for _, (in_basis, _) in answers]), np.concatenate(rivals)

    def minor(self, contracted: Ints, kept: Ints) -> Matroid:
        agent = int(np.searchsorted(self._offsets, kept[0], side="right")) - 1
        first = self._offsets[agent]
        return self._parts[agent].minor(contracted - first, kept - first)

    def _ask(self, question: Callable[..., T], *elements: Ints) -> list[tuple[int, T]]:
        """Each agent's first element, and its answer.

        The question is given the agent's index, its matroid, and its share of each of `elements`.
        """
        answers = []
        for agent, shares in enumerate(zip(*map(self._apart, elements), strict=True)):
            with naming_agent(self._agents[agent]):
                answers.append((self._offsets[agent], question(agent, self._parts[agent], *shares)))
        return answers

    def _apart(self, elements: Ints) -> Iterator[Ints]:
        """Each agent's elements, in the order given, as its own matroid numbers them."""
        places, offsets = order_by_agent(elements, self._offsets)
        for first, (start, end) in zip(self._offsets, pairwise(offsets), strict=False):
            yield elements[places[start:end]] - first


def _whole(elements: Ints) -> Ints:
    """The offsets of some elements that are all one agent's."""
    return np.array([0, len(elements)])


@contextmanager
def naming_agent(agent: object) -> Iterator[None]:
    """Put an agent's name before any `InputError` from within."""
    try:
        yield
    except InputError as error:
        raise InputError(f"agent {agent!r}: {error}") from None


class _GreedyMinor(Matroid):
    """A minor that puts its contracted elements before each question to the whole matroid."""

    def __init__(self, whole: Matroid, contracted: Ints, kept: Ints) -> None:
        self._whole, self._contracted, self._kept = whole, contracted, kept

    def __len__(self) -> int:
        return len(self._kept)

    def greedy(self, order: Ints) -> Ints:
        taken = np.zeros(len(self._whole), np.bool_)
        taken[self._whole.greedy(np.concatenate([self._contracted, self._kept[order]]))] = True
        return order[taken[self._kept[order]]]

    def minor(self, contracted: Ints, kept: Ints) -> Matroid:
        held = np.concatenate([self._contracted, self._kept[contracted]])
        return _GreedyMinor(self._whole, held, self._kept[kept])


def halved(
    minors: Minors, red: Ints, green: Ints, offsets: Ints, counts: Ints, small: int = 1
) -> tuple[Ints, Ints, Ints]:
    """`Matroid.pair_bases` by halving, until no subproblem has more than `small` elements.

    Returns the reordered `red`, and the starts and ends of the subproblems that are still open.
    """
    red, starts = red.copy(), offsets[:-1]
    ends: Ints = starts + counts
    if (is_cut := (counts > 0) & (ends < offsets[1:])).any():
        spans = starts[is_cut], ends[is_cut], offsets[1:][is_cut]
        _halve(red, minors.split(red, green, *spans), *spans)
    starts, ends = starts[counts > 1], ends[counts > 1]
    while (ends - starts > small).any():
        middles = (starts + ends) >> 1
        fits = minors.split(red, green, starts, middles, ends)
        starts, ends = _halve(red, fits, starts, middles, ends)
    return red, starts, ends


def _halve(red: Ints, fits: Bools, starts: Ints, middles: Ints, ends: Ints) -> tuple[Ints, Ints]:
    """Move the elements that fit to each right half. Returns the halves that are still open."""
    places = ranges(starts, ends - starts)
    order = sort_within(offsets_of(ends - starts), fits[places].astype(np.int64))
    red[places] = red[places[order]]
    starts, ends = np.ravel([starts, middles], "F"), np.ravel([middles, ends], "F")
    return starts[ends - starts > 1], ends[ends - starts > 1]
