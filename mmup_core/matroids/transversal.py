"""Assignments: a set is independent when each of its elements can have a slot of its own.

The kernels *seat* elements in slots, by augmenting paths.
"""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np
import pyarrow as pa

from mmup_core.columnar.arrow import TEXT, codes_of, encode_text
from mmup_core.columnar.jit import inline, kernel
from mmup_core.columnar.ragged import Bools, Ints, offsets_of, owners, ranges
from mmup_core.errors import InputError
from mmup_core.matroids.base import Matroid, halved
from mmup_core.matroids.encoding import agent_of_rows, factorize, factorize_per_agent, flattened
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
        for element, fits in enumerate(as_list("slots", slots)):
            if isinstance(fits, str | bytes) or not isinstance(fits, Iterable):
                raise InputError(f"element {element}: expected a list of slots, found {fits!r}")
            names.extend(fits)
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

    def pair_bases(self, red: Ints, green: Ints, offsets: Ints, counts: Ints) -> Ints:
        sweep = self._sweep(red, green)
        red, starts, ends = halved(sweep, red, green, offsets, counts, small=FEW_SWAPS)
        paired: Ints = sweep.elements[_pair(*sweep.begin(red, green), starts, ends)]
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
        vacancies = _Vacancies(taker_offsets, takers, free, onward, trail)
        return _Sweep(elements, place, matching, vacancies)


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
    """The element from which a search reached each slot. A slot that stays marked is closed."""
    trail: Ints
    """The slots that have been reached, in order."""


class _Vacancies(NamedTuple):
    """Every free slot that is not closed, and the marks of a search that starts from those."""

    offsets: Ints
    takers: Ints
    """Slot `i` can take `takers[offsets[i]:offsets[i + 1]]`."""
    free: Ints
    """Their number, and then the slots. One that has been filled since may still be listed."""
    onward: Ints
    """Where each slot's element can go, for the slot to be free."""
    trail: Ints
    """The slots that have an `onward`, in order."""


class _TwoWaySearch(NamedTuple):
    """How far a search from both ends has come."""

    head: int
    """How many slots of the matching's `trail` it has followed."""
    tail: int
    """How many it has reached."""
    back_tail: int
    """How many slots it has reached from the free ones."""
    back_work: int
    """How many takers it has looked at for those."""


def _match(offsets: Ints, slots: Ints, order: Ints) -> _Matching:
    holder, via, trail = np.full((3, slots.max(initial=0) + 1), -1, np.int32)
    seat = np.full(len(offsets) - 1, -1, np.int32)
    _seat_all(matching := _Matching(offsets, slots, seat, holder, via, trail), order)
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
    of_red: _Matching
    vacancies: _Vacancies

    def split(self, red: Ints, green: Ints, starts: Ints, middles: Ints, ends: Ints) -> Bools:
        return _split(*self.begin(red, green), starts, middles, ends)

    def begin(self, red: Ints, green: Ints) -> tuple[_Matching, _Vacancies, Ints, Ints]:
        """A round's own matching and vacancies, and both bases as that matching numbers them."""
        first = self.of_red
        matching = first._replace(seat=first.seat.copy(), holder=first.holder.copy())
        self.vacancies.free[0] = 0
        return matching, self.vacancies, self.place[red], self.place[green]


@kernel
def _seat_all(matching: _Matching, order: Ints) -> None:
    """Seat as many as possible, in this order, and leave no marks.

    The slots of a failed search lead to no free one until an element leaves. They stay marked, as
    the first `closed` of the trail, so that all failures together cost one search.
    """
    closed = 0
    for element in order:
        if matching.seat[element] >= 0:
            continue
        head = closed
        tail, found = _reach(matching, element, closed, matching.via[:0])
        while found < 0 and head < tail:
            mover = matching.holder[matching.trail[head]]
            tail, found = _reach(matching, mover, tail, matching.via[:0])
            head += 1
        closed = _conclude(matching, found, closed, tail)
    _unmark(matching.via, matching.trail, 0, closed)


@kernel
def _split(
    matching: _Matching,
    vacancies: _Vacancies,
    red: Ints,
    green: Ints,
    starts: Ints,
    middles: Ints,
    ends: Ints,
) -> Bools:
    """`Minors.split`, on a matching of `red` that has no slot free but closed ones."""
    fits = np.empty(len(red), np.bool_)
    greens_in = reds_out = 0
    for piece in range(len(starts)):
        start, middle, end = starts[piece], middles[piece], ends[piece]
        _trade(matching, vacancies, red[reds_out:end], green[greens_in:middle])
        greens_in, reds_out = middle, end
        for i in range(start, end):
            fits[i] = matching.seat[red[i]] < 0  # It may have a seat already, as a green element.
        _fill(matching, vacancies, red[start:end])
        for i in range(start, end):
            fits[i] = fits[i] and matching.seat[red[i]] >= 0
            if fits[i]:
                _unseat(matching, vacancies, red[i])
    return fits


@kernel
def _pair(
    matching: _Matching, vacancies: _Vacancies, red: Ints, green: Ints, starts: Ints, ends: Ints
) -> Ints:
    """`red` with these subproblems solved, one swap at a time, on a matching as for `_split`."""
    paired, traded = red.copy(), 0
    for piece in range(len(starts)):
        start, end = starts[piece], ends[piece]
        _trade(matching, vacancies, red[traded:start], green[traded:start])
        traded = end
        for i in range(start, end):
            place = i + _replace(matching, vacancies, green[i], paired[i:end])
            leaving = paired[place]
            for later in range(place, i, -1):
                paired[later] = paired[later - 1]
            paired[i] = leaving
    return paired


@inline
def _replace(matching: _Matching, vacancies: _Vacancies, entering: int, seated: Ints) -> int:
    """Seat an element in place of the last of `seated` that makes room. Returns that one's index.

    No slot may be free. One search serves all that are tried: a failure moves nobody, and what it
    has marked from the other end is out of reach for the later ones too.
    """
    if matching.seat[entering] >= 0:
        for place in range(len(seated)):
            if seated[place] == entering:
                return place
    search = _TwoWaySearch(0, _reach(matching, entering, 0, vacancies.onward)[0], 0, 0)
    for place in range(len(seated) - 1, -1, -1):
        leaving = seated[place]
        found = slot = matching.seat[leaving]
        is_reached = matching.via[slot] >= 0
        if not is_reached and (search.head == search.tail or vacancies.onward[slot] >= 0):
            continue
        vacancies.free[0] = 0
        _unseat(matching, vacancies, leaving)
        if not is_reached:
            found, search = _meet(matching, vacancies, 0, search)
        if found >= 0:
            break
        matching.seat[leaving], matching.holder[slot] = slot, leaving
    _unmark(vacancies.onward, vacancies.trail, 0, search.back_tail)
    _conclude(matching, found, 0, search.tail)
    return place


@kernel
def _trade(matching: _Matching, vacancies: _Vacancies, leaving: Ints, entering: Ints) -> None:
    for element in leaving:
        _unseat(matching, vacancies, element)
    _fill(matching, vacancies, entering)


@kernel
def _fill(matching: _Matching, vacancies: _Vacancies, order: Ints) -> None:
    """As `_seat_all`, but searching from both ends."""
    closed = 0
    for element in order:
        if matching.seat[element] >= 0:
            continue
        tail, found = _reach(matching, element, closed, vacancies.onward)
        if found < 0:
            found, search = _meet(matching, vacancies, closed, _TwoWaySearch(closed, tail, 0, 0))
            _unmark(vacancies.onward, vacancies.trail, 0, search.back_tail)
            tail = search.tail
        closed = _conclude(matching, found, closed, tail)
    _unmark(matching.via, matching.trail, 0, closed)


@inline
def _meet(
    matching: _Matching, vacancies: _Vacancies, closed: int, search: _TwoWaySearch
) -> tuple[int, _TwoWaySearch]:
    """Go on with a search, in turn with one from the free slots. Returns a slot it freed, or -1.

    Where few slots are free, a search from the element alone would visit most of the others. Two
    that do equal work meet after about the square root, and one that runs out ends both.
    """
    seat, holder, via, trail = matching.seat, matching.holder, matching.via, matching.trail
    offsets, takers, free, onward, back_trail = vacancies
    head, tail, back_tail, back_work = search
    found, back_head, unseen = -1, back_tail, free[0]
    while found < 0 and head < tail and (unseen or back_head < back_tail):
        slot = free[unseen] if unseen else back_trail[back_head]
        if unseen and holder[slot] >= 0:
            free[unseen] = free[free[0]]
            free[0] -= 1
            unseen -= 1
        elif back_work + offsets[slot + 1] - offsets[slot] > 2 * (tail - closed):
            tail, found = _reach(matching, holder[trail[head]], tail, onward)
            head += 1
        else:
            back_work += offsets[slot + 1] - offsets[slot]
            back_head, unseen = (back_head, unseen - 1) if unseen else (back_head + 1, 0)
            for i in range(offsets[slot], offsets[slot + 1]):
                taken = seat[takers[i]]
                if taken >= 0 and onward[taken] < 0:
                    onward[taken], back_trail[back_tail] = slot, taken
                    back_tail += 1
                    if via[taken] >= 0:
                        found = taken
                        break
    slot, mover = found, holder[found] if found >= 0 else -1
    while mover >= 0:
        slot = onward[slot]
        seat[mover] = slot
        holder[slot], mover = mover, holder[slot]
    return found, _TwoWaySearch(head, tail, back_tail, back_work)


@inline
def _reach(matching: _Matching, element: int, tail: int, onward: Ints) -> tuple[int, int]:
    """Mark an element's slots. Returns the trail's length, and a slot that can be freed, or -1."""
    for i in range(matching.offsets[element], matching.offsets[element + 1]):
        slot = matching.slots[i]
        if matching.via[slot] < 0:
            matching.via[slot], matching.trail[tail] = element, slot
            tail += 1
            if matching.holder[slot] < 0 or (len(onward) and onward[slot] >= 0):
                return tail, slot
    return tail, -1


@inline
def _conclude(matching: _Matching, slot: int, closed: int, tail: int) -> int:
    """Move each element on the way to a slot, if one was found. Returns how many are closed."""
    if slot < 0:
        return tail
    while slot >= 0:
        mover = matching.via[slot]
        matching.holder[slot] = mover
        matching.seat[mover], slot = slot, matching.seat[mover]
    _unmark(matching.via, matching.trail, closed, tail)
    return closed


@inline
def _unmark(marks: Ints, trail: Ints, start: int, end: int) -> None:
    for i in range(start, end):
        marks[trail[i]] = -1


@inline
def _unseat(matching: _Matching, vacancies: _Vacancies, element: int) -> None:
    slot = matching.seat[element]
    matching.holder[slot] = matching.seat[element] = -1
    vacancies.free[0] += 1
    vacancies.free[vacancies.free[0]] = slot
