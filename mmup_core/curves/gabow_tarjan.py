"""A site's whole curve, by the divide and conquer of Gabow and Tarjan (1984).

Take the minimum basis under default costs (red) and the one under upgraded costs (green). Their
elements can be paired into swaps so that the `t` swaps that save most give the best basis with `t`
upgrades, for every `t` at once. Each kind of matroid does that pairing, in `pair_bases`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mmup_core.columnar.exact_sums import two_sum
from mmup_core.columnar.jit import kernel
from mmup_core.columnar.ragged import Bools, Floats, Ints
from mmup_core.columnar.sorting import Key, ascending_keys, descending_keys, sort_within
from mmup_core.columnar.threads import map_in_threads, threads_for
from mmup_core.matroids import Matroid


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
    matroid: Matroid,
    offsets: Ints,
    default: Floats,
    upgraded: Floats,
    identity: Sequence[Key] = (),
    preference: Sequence[Key] = (),
) -> Swaps:
    """The swaps of every site of a batch.

    Args:
        matroid: The direct sum of the sites' matroids.
        offsets: Where each site's elements begin.
        default: Each element's default cost.
        upgraded: Its upgraded cost, or NaN.
        identity: Tie-breaks between elements of equal costs.
        preference: Tie-breaks between elements of one equal cost, whatever their other one.
    """
    upgraded = np.fmin(upgraded, default)
    exists = upgraded < np.inf  # A new build that cannot be built is no element at all.

    def minimum_basis(costs: tuple[Floats, Floats]) -> Ints:
        cost, other = costs
        tie_breaks = [*preference, lambda rows: ascending_keys(other[rows]), *identity]
        order = sort_within(offsets, ascending_keys(cost), tie_breaks)
        return matroid.greedy(order if exists.all() else order[exists[order]])

    # Another kind of matroid may call a user's code, which need not be safe for threads.
    threads = 1 if matroid.graph_ends() is None else threads_for(len(default))
    red, green = map_in_threads(minimum_basis, [(default, upgraded), (upgraded, default)], threads)
    offsets = np.searchsorted(red, offsets)  # Not sorted, but site after site, which is enough.
    red = matroid.pair_bases(red, green, offsets, np.diff(offsets))
    leaving, entering = default[red], upgraded[green]
    saving = leaving - entering
    # Equal savings must stay in green's order, or a prefix of the swaps may not be a basis.
    order = sort_within(offsets, descending_keys(saving))
    after, before = costs_along(leaving[order], entering[order], offsets)
    swaps = Swaps(offsets, green[order], red[order], saving[order], after, before)
    matroid.confirm(swaps.enters, swaps.leaves, offsets)
    return swaps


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
