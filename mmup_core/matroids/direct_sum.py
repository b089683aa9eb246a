"""Several agents' own matroids, side by side as one."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mmup_core.columnar.ragged import Bools, Ints, offsets_of
from mmup_core.errors import InputError
from mmup_core.matroids.base import Matroid, Minors, PairingMinors
from mmup_core.matroids.encoding import order_by_agent
from mmup_core.problem.agent_rows import AgentRows


class DirectSum(Matroid):
    """Passes each agent's part of a question on to its matroid, and names it in any error."""

    def __init__(self, agents: Sequence[str], parts: Sequence[Matroid]) -> None:
        self._agents, self._parts = agents, parts
        self._offsets = offsets_of(np.array([len(part) for part in parts], np.int64))

    @classmethod
    def from_batch(cls, batch: AgentRows) -> Matroid:
        raise TypeError("a direct sum is made of matroids, not of rows")

    def __len__(self) -> int:
        return int(self._offsets[-1])

    def greedy(self, order: Ints) -> Ints:
        kept = np.zeros(len(self), np.bool_)
        for agent, own in enumerate(self._apart(order)):
            with naming_agent(self._agents[agent]):
                kept[self._parts[agent].greedy(own) + self._offsets[agent]] = True
        return order[kept[order]]

    def minors(self, red: Ints, green: Ints, offsets: Ints) -> Minors:
        minors = []
        for agent, bases in enumerate(zip(self._apart(red), self._apart(green), strict=True)):
            with naming_agent(self._agents[agent]):
                minors.append(self._parts[agent].minors(*bases, np.array([0, len(bases[0])])))
        return _SummandMinors(self._agents, minors, self._offsets, offsets)

    def confirm(self, enters: Ints, leaves: Ints, offsets: Ints) -> None:
        for agent, swaps in enumerate(zip(self._apart(enters), self._apart(leaves), strict=True)):
            with naming_agent(self._agents[agent]):
                self._parts[agent].confirm(*swaps, np.array([0, len(swaps[0])]))

    def node_counts(self) -> Ints | None:
        counts = [own for part in self._parts if (own := part.node_counts()) is not None]
        return np.concatenate(counts) if len(counts) == len(self._parts) else None

    def graph_ends(self) -> Ints | None:
        ends = [own for part in self._parts if (own := part.graph_ends()) is not None]
        if len(ends) < len(self._parts):
            return None
        firsts = offsets_of(np.array([int(own.max(initial=0)) + 1 for own in ends]))
        apart = [own + first for own, first in zip(ends, firsts[:-1], strict=True)]
        return np.concatenate(apart).astype(np.uint32)

    def exchanges(self, order: Ints, offsets: Ints) -> tuple[Bools, Ints]:
        in_basis, rivals = [], []
        for agent, own in enumerate(self._apart(order)):
            with naming_agent(self._agents[agent]):
                kept, rival = self._parts[agent].exchanges(own, np.array([0, len(own)]))
            in_basis.append(kept)
            rivals.append(np.where(rival < 0, -1, rival + self._offsets[agent]))
        return np.concatenate(in_basis), np.concatenate(rivals)

    def minor(self, contracted: Ints, kept: Ints) -> Matroid:
        agent = int(np.searchsorted(self._offsets, kept[0], side="right")) - 1
        first = self._offsets[agent]
        return self._parts[agent].minor(contracted - first, kept - first)

    def _apart(self, elements: Ints) -> Iterator[Ints]:
        """Each agent's elements, in the order given, as its own matroid numbers them."""
        places, offsets = order_by_agent(elements, self._offsets)
        for first, (start, end) in zip(self._offsets, pairwise(offsets), strict=False):
            yield elements[places[start:end]] - first


@dataclass(frozen=True)
class _SummandMinors(PairingMinors):
    agents: Sequence[str]
    parts: Sequence[Minors]
    element_offsets: Ints
    basis_offsets: Ints

    def split(self, red: Ints, green: Ints, starts: Ints, middles: Ints, ends: Ints) -> Bools:
        fits = np.zeros(len(red), np.bool_)
        for agent, places, pieces in self._shares(starts):
            first = self.element_offsets[agent]
            spans = (at[pieces] - places.start for at in (starts, middles, ends))
            with naming_agent(self.agents[agent]):
                fits[places] = self.parts[agent].split(
                    red[places] - first, green[places] - first, *spans
                )
        return fits

    def pair_small(self, red: Ints, green: Ints, starts: Ints, ends: Ints) -> Bools:
        is_paired = np.zeros(len(starts), np.bool_)
        for agent, places, pieces in self._shares(starts):
            if isinstance(part := self.parts[agent], PairingMinors):
                first = self.element_offsets[agent]
                own = red[places] - first
                spans = (at[pieces] - places.start for at in (starts, ends))
                is_paired[pieces] = part.pair_small(own, green[places] - first, *spans)
                red[places] = own + first
        return is_paired

    def _shares(self, starts: Ints) -> Iterator[tuple[int, slice, slice]]:
        """Each agent that has a subproblem, with its places in a basis and in `starts`."""
        pieces = np.searchsorted(starts, self.basis_offsets)
        for agent in np.flatnonzero(np.diff(pieces)).tolist():
            both = slice(agent, agent + 2)
            yield agent, slice(*self.basis_offsets[both]), slice(*pieces[both])


@contextmanager
def naming_agent(agent: object) -> Iterator[None]:
    """Put an agent's name before any `InputError` from within."""
    try:
        yield
    except InputError as error:
        raise InputError(f"agent {agent!r}: {error}") from None
