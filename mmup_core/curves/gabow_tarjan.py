"""A site's whole curve, by the divide and conquer of Gabow and Tarjan (1984).

Take the minimum basis under default costs (red) and the one under upgraded costs (green). Their
elements can be paired into swaps so that the `t` swaps that save most give the best basis with `t`
upgrades, for every `t` at once. The pairing takes at most log(rank) rounds of greedy passes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mmup_core.columnar.exact_sums import two_sum
from mmup_core.columnar.jit import kernel
from mmup_core.columnar.ragged import Bools, Floats, Ints
from mmup_core.columnar.sorting import Key, ascending_keys, descending_keys, sort_within
from mmup_core.matroids import Matroid
from mmup_core.matroids.base import PairingMinors


class Swaps(NamedTuple):
    """Each site's swaps, by falling saving. Site `i` has `offsets[i]:offsets[i + 1]`."""

    offsets: Ints
    enters: Ints
    leaves: Ints
    saving: Floats
    cost_after: Floats
    cost_before: Floats
    """Δ(0), one to a site."""


def find_swaps(
    matroid: Matroid, offsets: Ints, default: Floats, upgraded: Floats, identity: Sequence[Key] = ()
) -> Swaps:
    """The swaps of every site of a direct sum. `identity` orders elements of equal costs."""
    upgraded = np.fmin(upgraded, default)
    exists = upgraded < np.inf  # A new build that cannot be built is no element at all.

    def minimum_basis(cost: Floats, other: Floats) -> Ints:
        order = sort_within(
            offsets, ascending_keys(cost), [lambda rows: ascending_keys(other[rows]), *identity]
        )
        return matroid.greedy(order if exists.all() else order[exists[order]])

    red, green = minimum_basis(default, upgraded), minimum_basis(upgraded, default)
    offsets = np.searchsorted(red, offsets)  # Not sorted, but site after site, which is enough.
    red = pair_bases(matroid, red, green, offsets)
    leaving, entering = default[red], upgraded[green]
    saving = leaving - entering
    # Equal savings must stay in green's order, or a prefix of the swaps may not be a basis.
    order = sort_within(offsets, descending_keys(saving))
    after, before = costs_along(leaving[order], entering[order], offsets)
    swaps = Swaps(offsets, green[order], red[order], saving[order], after, before)
    matroid.confirm(swaps.enters, swaps.leaves, offsets)
    return swaps


def pair_bases(
    matroid: Matroid, red: Ints, green: Ints, offsets: Ints, counts: Ints | None = None
) -> Ints:
    """Reorder `red` so that each element stands beside the green one that replaces it.

    The green elements enter in the order given, and each takes out the dearest red one that it
    can. With `counts`, only so many of each site's first ones enter.
    """
    minors = matroid.minors(red, green, offsets)
    red, starts, ends = red.copy(), offsets[:-1], offsets[1:]
    if counts is not None:
        is_cut = (counts > 0) & (starts + counts < ends)
        spans = starts[is_cut], (starts + counts)[is_cut], ends[is_cut]
        if is_cut.any():
            _halve(red, minors.split(red, green, *spans), *spans)
        ends = starts + counts
    starts, ends = starts[ends - starts > 1], ends[ends - starts > 1]
    while len(starts):
        if isinstance(minors, PairingMinors):
            is_open = ~minors.pair_small(red, green, starts, ends)
            if not is_open.any():
                break
            starts, ends = starts[is_open], ends[is_open]
        middles = (starts + ends) >> 1
        fits = minors.split(red, green, starts, middles, ends)
        starts, ends = _halve(red, fits, starts, middles, ends)
    return red


@kernel
def _halve(red: Ints, fits: Bools, starts: Ints, middles: Ints, ends: Ints) -> tuple[Ints, Ints]:
    """Move the elements that fit to each right half. Returns the halves that are still open."""
    moved = np.empty_like(red)
    new_starts, new_ends = np.empty(2 * len(starts), np.int64), np.empty(2 * len(starts), np.int64)
    count = 0
    for piece in range(len(starts)):
        start, middle, end = starts[piece], middles[piece], ends[piece]
        stays, goes = start, 0
        for i in range(start, end):
            red[stays] = moved[goes] = red[i]  # Writing both saves a branch that is hard to guess.
            goes += fits[i]
            stays += 1 - fits[i]
        for i in range(end - middle):
            red[middle + i] = moved[i]
        for low, high in ((start, middle), (middle, end)):
            if high - low > 1:
                new_starts[count], new_ends[count] = low, high
                count += 1
    return new_starts[:count], new_ends[:count]


@kernel
def costs_along(leaving: Floats, entering: Floats, offsets: Ints) -> tuple[Floats, Floats]:
    """Δ(t) after each swap, and Δ(0), each added up from what is in that basis.

    Taking savings off Δ(0) would fail on new builds, and lose a small Δ(t) after a huge saving.
    """
    after, before = np.empty(len(leaving), np.float64), np.empty(len(offsets) - 1, np.float64)
    errors = np.empty(len(leaving), np.float64)
    for site in range(len(before)):
        high = low = 0.0
        for i in range(offsets[site], offsets[site + 1]):
            high, low = two_sum(high, low, entering[i])
            after[i], errors[i] = high, low
        high = low = 0.0
        for i in range(offsets[site + 1] - 1, offsets[site] - 1, -1):
            total, error = two_sum(high, low + errors[i], after[i])
            after[i] = total + error if total < np.inf else total
            high, low = two_sum(high, low, leaving[i])
        before[site] = high + low if high < np.inf else high
    return after, before


def replaces_any(enters: Ints, leaves: Ints, saving: Floats) -> Bools:
    """Whether a swap takes out another element that exists: a build yet to be made does not."""
    replaces: Bools = (enters != leaves) & (saving < np.inf)
    return replaces
