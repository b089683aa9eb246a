"""Assignments: a set is independent when each of its elements can have a slot of its own."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import ClassVar, NamedTuple, Self

import numpy as np
import pyarrow as pa

from mmup_core.columnar.arrow import TEXT, codes_of, encode_text
from mmup_core.columnar.jit import inline, kernel
from mmup_core.columnar.ragged import Bools, Ints, offsets_of
from mmup_core.errors import InputError
from mmup_core.matroids.base import Matroid, Minors
from mmup_core.matroids.encoding import agent_of_rows, factorize, factorize_per_agent, flattened
from mmup_core.problem.agent_rows import AgentRows
from mmup_core.problem.coerce import as_list


class _Matching(NamedTuple):
    """Who sits where, and the marks of a search for a free slot. -1 stands for none."""

    offsets: Ints
    slots: Ints
    """Element `i` can fill `slots[offsets[i]:offsets[i + 1]]`."""
    seat: Ints
    """Each element's slot."""
    holder: Ints
    """Each slot's element."""
    via: Ints
    """The element from which a search reached each slot."""
    trail: Ints
    """The slots that have been reached, in order."""


class Transversal(Matroid):
    """Element `i` can fill any one of `slots[i]`, and a slot takes one element.

    Slots are any hashable values. A basis fills as many as can be filled.

    >>> from mmup_core import upgrade_curve
    >>> staff = Transversal([["day"], ["day", "night"], ["night"]])
    >>> upgrade_curve(staff, [4, 6, 9], [3, None, 1]).costs.tolist()
    [10.0, 5.0, 4.0]

    Args:
        slots: For each element, the slots that it can fill.
    """

    columns: ClassVar[Mapping[str, pa.DataType]] = {"slots": pa.large_list(TEXT)}

    def __init__(self, slots: Iterable[Iterable[Hashable]]) -> None:
        lists = []
        for element, own in enumerate(as_list("slots", slots)):
            if isinstance(own, str | bytes) or not isinstance(own, Iterable):
                raise InputError(f"element {element}: expected a list of slots, found {own!r}")
            lists.append(list(own))
        self._offsets = offsets_of(np.array([len(own) for own in lists], np.int64))
        self._slots = factorize(
            list(chain.from_iterable(lists)),
            lambda i: f"element {np.searchsorted(self._offsets, i, 'right') - 1}: a slot",
        )[0]

    @classmethod
    def from_batch(cls, batch: AgentRows) -> Self:
        matroid = cls.__new__(cls)
        matroid._offsets, names = flattened(batch.rows["slots"])
        agent = np.repeat(agent_of_rows(batch), np.diff(matroid._offsets))
        matroid._slots = factorize_per_agent(agent, codes_of(encode_text(names)))
        return matroid

    def __len__(self) -> int:
        return len(self._offsets) - 1

    def greedy(self, order: Ints) -> Ints:
        return order[self._match(order).seat[order] >= 0]

    def minors(self, red: Ints, green: Ints, offsets: Ints) -> Minors:
        return _Sweep(self._match(red))

    def _match(self, order: Ints) -> _Matching:
        holder, via, trail = np.full((3, self._slots.max(initial=0) + 1), -1)
        matching = _Matching(self._offsets, self._slots, np.full(len(self), -1), holder, via, trail)
        _seat_all(matching, order)
        return matching


@dataclass(frozen=True)
class _Sweep:
    """A minor is a matching of what it has contracted, whose elements may move but never leave.

    Neighbouring subproblems contract nearly the same elements. So one matching serves a whole
    round: it starts as the red basis, and trades red for green as it goes from left to right.
    """

    of_red: _Matching

    def split(self, red: Ints, green: Ints, starts: Ints, middles: Ints, ends: Ints) -> Bools:
        first = self.of_red
        matching = first._replace(seat=first.seat.copy(), holder=first.holder.copy())
        return _split(matching, red, green, starts, middles, ends)


@inline
def _seat(matching: _Matching, element: int, closed: int) -> int:
    """Give an element a slot if others can move to make room, by a breadth-first search.

    The slots of a failed search lead to no free one until an element leaves. They stay marked, as
    the first `closed` of the trail, so that all failures together cost one search. Returns how
    many are closed now.
    """
    offsets, slots, seat, holder, via, trail = matching
    head = tail = closed
    while True:
        for i in range(offsets[element], offsets[element + 1]):
            slot = slots[i]
            if via[slot] >= 0:
                continue
            via[slot], trail[tail] = element, slot
            tail += 1
            if holder[slot] < 0:
                while slot >= 0:
                    mover = via[slot]
                    holder[slot] = mover
                    seat[mover], slot = slot, seat[mover]
                for j in range(closed, tail):
                    via[trail[j]] = -1
                return closed
        if head == tail:
            return tail
        element = holder[trail[head]]
        head += 1


@inline
def _unseat(matching: _Matching, element: int) -> None:
    matching.holder[matching.seat[element]] = -1
    matching.seat[element] = -1


@kernel
def _seat_all(matching: _Matching, order: Ints) -> None:
    """Seat as many as possible, in this order, and leave no marks."""
    closed = 0
    for element in order:
        if matching.seat[element] < 0:
            closed = _seat(matching, element, closed)
    for i in range(closed):
        matching.via[matching.trail[i]] = -1


@kernel
def _split(
    matching: _Matching, red: Ints, green: Ints, starts: Ints, middles: Ints, ends: Ints
) -> Bools:
    fits = np.empty(len(red), np.bool_)
    greens_in = reds_out = 0
    for piece in range(len(starts)):
        start, middle, end = starts[piece], middles[piece], ends[piece]
        for i in range(reds_out, end):
            _unseat(matching, red[i])
        _seat_all(matching, green[greens_in:middle])
        greens_in, reds_out = middle, end
        for i in range(start, end):
            fits[i] = matching.seat[red[i]] < 0  # It may have a seat already, as a green element.
        _seat_all(matching, red[start:end])
        for i in range(start, end):
            fits[i] = fits[i] and matching.seat[red[i]] >= 0
            if fits[i]:
                _unseat(matching, red[i])
    return fits
