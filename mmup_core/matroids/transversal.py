"""Assignments: a set is independent when each of its elements can have a slot of its own."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
import pyarrow as pa

from mmup_core.columnar.arrow import TEXT, codes_of, encode_text
from mmup_core.columnar.ragged import Bools, Ints, offsets_of, owners, ranges
from mmup_core.errors import InputError
from mmup_core.matroids import matchings
from mmup_core.matroids.base import Matroid, halved
from mmup_core.matroids.encoding import agent_of_rows, factorize, factorize_per_agent, flattened
from mmup_core.matroids.matchings import Matching, Vacancies
from mmup_core.problem.agent_rows import AgentRows
from mmup_core.problem.coerce import as_list

FEW_SWAPS = 1024
"""A subproblem of up to so many swaps is not halved. That saves searches, but each may have to try
all of its red elements."""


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
        names: list[Hashable] = []
        offsets = [0]
        for element, own in enumerate(as_list("slots", slots)):
            if isinstance(own, str | bytes) or not isinstance(own, Iterable):
                raise InputError(f"element {element}: expected a list of slots, found {own!r}")
            names.extend(own)
            offsets.append(len(names))
        self._offsets: Ints = np.array(offsets, np.int64)
        self._slots = factorize(
            names,
            lambda i: f"element {np.searchsorted(self._offsets, i, 'right') - 1}: a slot",
        )[0].astype(np.int32)

    @classmethod
    def from_batch(cls, batch: AgentRows) -> Self:
        matroid = cls.__new__(cls)
        matroid._offsets, names = flattened(batch.rows["slots"])
        agent = np.repeat(agent_of_rows(batch), np.diff(matroid._offsets))
        matroid._slots = factorize_per_agent(agent, codes_of(encode_text(names))).astype(np.int32)
        return matroid

    def __len__(self) -> int:
        return len(self._offsets) - 1

    def greedy(self, order: Ints) -> Ints:
        return order[_match(self._offsets, self._slots, order).seat[order] >= 0]

    def pair(self, red: Ints, green: Ints, offsets: Ints, counts: Ints) -> Ints:
        sweep = self._sweep(red, green)
        red, starts, ends = halved(sweep, red, green, offsets, counts, small=FEW_SWAPS)
        paired: Ints = sweep.elements[matchings.pair(*sweep.begin(red, green), starts, ends)]
        return paired

    def _sweep(self, red: Ints, green: Ints) -> "_Sweep":
        # The searches wait for memory, so only the two bases are kept, in narrow numbers.
        elements = np.union1d(red, green)
        place, counts = np.zeros(len(self), np.int64), np.diff(self._offsets)[elements]
        place[elements] = np.arange(len(elements))
        slots = self._slots[ranges(self._offsets[elements], counts)]
        matching = _match(offsets_of(counts), slots, place[red])
        # The slots of any one basis are enough for every other (Mendelsohn and Dulmage, 1958).
        matching.via[matching.holder < 0] = 0
        takers = owners(counts)[np.argsort(slots, kind="stable")].astype(np.int32)
        onward, trail = np.full((2, len(matching.holder)), -1, np.int32)
        taker_offsets = offsets_of(np.bincount(slots, minlength=len(onward)))
        free = np.zeros(2 * len(red) + 1, np.int64)  # In a round, each may leave twice.
        vacancies = Vacancies(taker_offsets, takers, free, onward, trail)
        return _Sweep(elements, place, matching, vacancies)


def _match(offsets: Ints, slots: Ints, order: Ints) -> Matching:
    holder, via, trail = np.full((3, slots.max(initial=0) + 1), -1, np.int32)
    seat = np.full(len(offsets) - 1, -1, np.int32)
    matchings.seat_all(matching := Matching(offsets, slots, seat, holder, via, trail), order)
    return matching


@dataclass(frozen=True)
class _Sweep:
    """A minor is a matching of what it has contracted, whose elements may move but never leave.

    Neighbouring subproblems contract nearly the same elements. So one matching serves a whole
    round: it starts as the red basis, and trades red for green as it goes from left to right.
    """

    elements: Ints
    place: Ints
    """Each element's number in the matching, which is its place in `elements`."""
    of_red: Matching
    vacancies: Vacancies

    def split(self, red: Ints, green: Ints, starts: Ints, middles: Ints, ends: Ints) -> Bools:
        return matchings.split(*self.begin(red, green), starts, middles, ends)

    def begin(self, red: Ints, green: Ints) -> tuple[Matching, Vacancies, Ints, Ints]:
        """A round's own matching and vacancies, and both bases as that matching numbers them."""
        first = self.of_red
        matching = first._replace(seat=first.seat.copy(), holder=first.holder.copy())
        self.vacancies.free[0] = 0
        return matching, self.vacancies, self.place[red], self.place[green]
