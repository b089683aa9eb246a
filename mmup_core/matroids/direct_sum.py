"""Several agents' own matroids, side by side as one."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import TypeVar

import numpy as np

from mmup_core.columnar.ragged import Bools, Ints, offsets_of
from mmup_core.errors import InputError
from mmup_core.matroids.base import Matroid
from mmup_core.matroids.encoding import order_by_agent

T = TypeVar("T")


class DirectSum(Matroid):
    """Passes each agent's part of a question on to its matroid, and names it in any error."""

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

    def pair(self, red: Ints, green: Ints, offsets: Ints, counts: Ints) -> Ints:
        def pair(agent: int, part: Matroid, red: Ints, green: Ints) -> Ints:
            return part.pair(red, green, _whole(red), counts[agent : agent + 1])

        return np.concatenate([paired + first for first, paired in self._ask(pair, red, green)])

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
