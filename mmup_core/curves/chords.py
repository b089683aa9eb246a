"""The frontier of any matroid, and under bounds on the number of upgrades.

Between two known corners, the lightest plan at the slope of their chord is a new corner, or shows
that there is none (Eisner and Severance, 1976). All the chords of all sites are tried together, so
Python runs once for each halving, and not for each corner. In a graph, each half then keeps only
the links that matter to it, and a halving costs a few passes over the site. In any other matroid,
each corner does.
"""

from collections.abc import Iterator

import numpy as np

from mmup_core.columnar.exact_sums import accurate_sums
from mmup_core.columnar.ragged import Bools, Floats, Ints, argmax_within, count_within, ranges
from mmup_core.curves.frontier import Frontier, Steps, place_between
from mmup_core.curves.intervals import Corners, Intervals
from mmup_core.curves.lightest import lightest
from mmup_core.curves.parametric import pivot_steps
from mmup_core.curves.priced_links import PricedLinks
from mmup_core.curves.tolerances import TIE

_AMPLE = 1 << 62
_MOST_LINKS = 1 << 17
"""Intervals with more links than this in all are searched in two lots, to bound the memory."""


def whole_frontier(links: PricedLinks) -> Frontier:
    """The frontiers of some sites: by pivots where those are quick, and otherwise by chords."""
    if not len(links.ends):
        return _by_chords(links)
    first = _cheapest(links)
    steps, last, is_done = pivot_steps(links, first, np.full(len(first.spend), _AMPLE))
    frontier, rest = _joined(links, first, last, [steps]), np.flatnonzero(~is_done)
    return frontier.replacing(rest, _by_chords(links.take(rest))) if len(rest) else frontier


def _by_chords(links: PricedLinks) -> Frontier:
    first, last = _cheapest(links), _lightest_at(links, 0, None)
    caps = np.full(len(first.spend), _AMPLE)
    return _joined(links, first, last, list(_steps_between(links, None, first, last, caps)))


def bounded_frontier(links: PricedLinks, bounds: Ints, caps: Ints, known: Frontier) -> Frontier:
    """The frontiers of the plans that keep some bounds on their numbers of upgrades.

    Args:
        links: The sites' links.
        bounds: Two rows, with each site's fewest and most upgrades, which some plan must keep.
        caps: Each site's cap on its spend. Past the first corner above it, others may be missing.
        known: The frontiers without bounds. The number of upgrades rises along each, so the corners
            that keep the bounds form one run, and only the parts before and after it are searched.
    """
    first, last = (_lightest_at(links, end, bounds) for end in (np.inf, 0))
    fewest, most = bounds[:, known.site]
    keeps = (known.upgrades >= fewest) & (known.upgrades <= most)
    starts = argmax_within(keeps.astype(np.float64), known.offsets)
    breaks = np.append(np.flatnonzero(~keeps), len(keeps))
    ends = np.minimum(breaks[np.searchsorted(breaks, starts)], known.offsets[1:])
    ends = np.maximum(ends - 1, starts)
    rates = np.append(known.saving / np.diff(known.spend, prepend=0), 0)

    def corners(at: Ints, multiplier: Floats) -> Corners:
        chosen = known.upgraded_after(at - known.offsets[:-1], links.offsets)
        found = Corners.of(links, multiplier, chosen, np.zeros(len(at)))
        return found.where(links, keeps[starts], first)

    # A rate is NaN where a frontier begins. No corner lies before that, or after the one before it.
    run_start, run_end = corners(starts, rates[starts]), corners(ends, rates[ends + 1])
    steps = [
        *_steps_between(links, bounds, first, run_start, caps),
        known.steps_into(ranges(starts + 1, ends - starts), links.offsets),
        *_steps_between(links, bounds, run_end, last, caps),
    ]
    return _joined(links, first, last, steps)


def _lightest_at(links: PricedLinks, multiplier: float, bounds: Ints | None) -> Corners:
    multipliers = np.full(len(links.offsets) - 1, multiplier, np.float64)
    return Corners.of(links, multipliers, *lightest(links, multipliers, bounds))


def _cheapest(links: PricedLinks) -> Corners:
    """With no bounds, each site's first corner: its free upgrades, and its cheapest new builds."""
    is_free = (links.price == 0) & (links.upgraded < links.default)
    is_build, sites = (links.default == np.inf) & ~is_free, len(links.offsets) - 1
    builds = links.in_order(is_build & links.is_upgradable)
    builds = builds[np.lexsort((links.upgraded[builds], links.price[builds]))]
    basis = links.basis(is_free)
    in_basis = np.zeros_like(is_free)
    in_basis[links.matroid.greedy(np.append(basis[~is_build[basis]], builds))] = True
    chosen = in_basis & (is_free | is_build)
    return Corners(chosen, in_basis, links.spends(chosen), np.full(sites, np.inf), np.zeros(sites))


def _steps_between(
    links: PricedLinks, bounds: Ints | None, first: Corners, last: Corners, caps: Ints
) -> Iterator[Steps]:
    """The steps from corner to corner between two plans of each site, in no order."""
    numbers = np.arange(len(links.price)), np.arange(len(caps))
    pending = [Intervals(links, *numbers, bounds, first, last)]
    while pending:
        pairs = pending.pop()
        if len(pairs.link) > _MOST_LINKS and len(pairs.site) > 1:
            pending += map(pairs.take, np.array_split(np.arange(len(pairs.site)), 2))
            continue
        saving = pairs.left.saving_to(pairs.right, pairs.links)
        is_open = (pairs.left.spend < pairs.right.spend) & (pairs.left.spend <= caps[pairs.site])
        is_open &= (saving > 0) & (pairs.left.multiplier > pairs.right.multiplier)
        yield _steps(pairs, saving, ~is_open)
        if not is_open.any():
            continue
        pairs, saving = pairs.take(np.flatnonzero(is_open)).narrowed(), saving[is_open]
        if bounds is None and len(links.ends):
            steps, rest = _by_pivots(pairs)
            yield from steps
            if not len(rest):
                continue
            pairs, saving = pairs.take(rest), saving[rest]
        middle, is_corner = _middle(pairs, saving)
        yield _steps(pairs, saving, ~is_corner)
        if is_corner.any():
            pending.append(pairs.halves(np.flatnonzero(is_corner), middle))


def _by_pivots(pairs: Intervals) -> tuple[list[Steps], Ints]:
    """The steps between some pairs of corners, and the pairs that the pivots gave up.

    Where plans tie, the pivots may not lead to the right corner itself. So they stop short of its
    spend, and a last step goes there.
    """
    links, left, right = pairs.links, pairs.left, pairs.right
    steps, reached, is_done = pivot_steps(links, left, right.spend - left.spend)
    place, toggles = place_between(left.spend, right.spend)[steps.site], pairs.link[steps.toggles]
    steps = steps._replace(site=pairs.site[steps.site], place=place, toggles=toggles)
    last = _steps(pairs._replace(left=reached), reached.saving_to(right, links), is_done)
    return [steps, last], np.flatnonzero(~is_done)


def _middle(pairs: Intervals, saving: Floats) -> tuple[Corners, Bools]:
    """The lightest plans at the slopes of some chords, and which of them lie below their chords."""
    links, left, right = pairs.links, pairs.left, pairs.right
    width = right.spend - left.spend
    slope = np.clip(saving / width, right.multiplier, left.multiplier)
    chosen, for_count = lightest(links, slope, pairs.bounds)
    for_count = np.median([left.count_multiplier, for_count, right.count_multiplier], axis=0)
    middle = Corners.of(links, slope, chosen, for_count)
    onward = middle.spend - links.spends(left.chosen)
    is_below = left.saving_to(middle, links) > saving * (onward / width) + TIE * saving
    return middle._replace(spend=left.spend + onward), is_below & (onward >= 0) & (onward < width)


def _steps(pairs: Intervals, saving: Floats, is_wanted: Bools) -> Steps:
    """The steps from left to right of some of the pairs."""
    links, left, right = pairs.links, pairs.left, pairs.right
    before, after = (count_within(end.chosen, links.offsets) for end in (left, right))
    is_toggled = (left.chosen != right.chosen) & is_wanted[links.site]
    lengths = count_within(is_toggled, links.offsets)
    place = place_between(left.spend, right.spend)
    figures = pairs.site, place, right.spend - left.spend, saving, after - before, lengths
    return Steps._make([*(each[is_wanted] for each in figures), pairs.link[is_toggled]])


def _joined(links: PricedLinks, first: Corners, last: Corners, steps: list[Steps]) -> Frontier:
    """The frontiers that begin with some plans, and go on by some steps to others."""
    sites, counts = np.arange(len(first.spend)), count_within(first.chosen, links.offsets)
    toggles, saving = np.flatnonzero(first.chosen), np.full(len(sites), np.nan)
    opening = Steps(sites, 0 * sites, first.spend, saving, counts, counts, toggles)
    basis = np.flatnonzero(last.in_basis)
    cost = accurate_sums(links.costs(last.chosen)[basis], np.searchsorted(basis, links.offsets))
    return Frontier.of_steps([opening, *steps], links.offsets, cost)
