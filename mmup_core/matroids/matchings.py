"""Kernels that seat elements in slots, by augmenting paths."""

from typing import NamedTuple

import numpy as np

from mmup_core.columnar.jit import inline, kernel
from mmup_core.columnar.ragged import Bools, Ints


class Matching(NamedTuple):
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


class Vacancies(NamedTuple):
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


@kernel
def seat_all(matching: Matching, order: Ints) -> None:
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
def split(
    matching: Matching,
    vacancies: Vacancies,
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
def pair(
    matching: Matching, vacancies: Vacancies, red: Ints, green: Ints, starts: Ints, ends: Ints
) -> Ints:
    """`red` with these subproblems solved, one swap at a time, on a matching as for `split`."""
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
def _replace(matching: Matching, vacancies: Vacancies, entering: int, seated: Ints) -> int:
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
def _trade(matching: Matching, vacancies: Vacancies, leaving: Ints, entering: Ints) -> None:
    for element in leaving:
        _unseat(matching, vacancies, element)
    _fill(matching, vacancies, entering)


@kernel
def _fill(matching: Matching, vacancies: Vacancies, order: Ints) -> None:
    """As `seat_all`, but searching from both ends."""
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
    matching: Matching, vacancies: Vacancies, closed: int, search: _TwoWaySearch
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
                own = seat[takers[i]]
                if own >= 0 and onward[own] < 0:
                    onward[own], back_trail[back_tail] = slot, own
                    back_tail += 1
                    if via[own] >= 0:
                        found = own
                        break
    slot, mover = found, holder[found] if found >= 0 else -1
    while mover >= 0:
        slot = onward[slot]
        seat[mover] = slot
        holder[slot], mover = mover, holder[slot]
    return found, _TwoWaySearch(head, tail, back_tail, back_work)


@inline
def _reach(matching: Matching, element: int, tail: int, onward: Ints) -> tuple[int, int]:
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
def _conclude(matching: Matching, slot: int, closed: int, tail: int) -> int:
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
def _unseat(matching: Matching, vacancies: Vacancies, element: int) -> None:
    slot = matching.seat[element]
    matching.holder[slot] = matching.seat[element] = -1
    vacancies.free[0] += 1
    vacancies.free[vacancies.free[0]] = slot
