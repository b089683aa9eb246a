"""The frontier of any matroid, and under bounds on the number of upgrades.

Between two known corners, the best plan at the slope of their chord is a new corner, or shows that
there is none (Eisner and Severance, 1976). Each corner so costs about two passes over its site's
links. Each site's search is a generator of questions. All sites ask their next one together, so
that one pass serves them all.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mmup_core.columnar.ragged import (
    Bools,
    Floats,
    Ints,
    count_within,
    offsets_of,
    ranges,
    reduce_within,
    sums_within,
)
from mmup_core.curves.frontier import Frontier
from mmup_core.curves.priced_links import PricedLinks, least_of_assets, weigh
from mmup_core.curves.tolerances import TIE

_FEW = 12  # So many upgrades are as quickly added one at a time.
_HALVINGS = 24

_Question = float | Ints
"""A multiplier asks for the best plan at that multiplier, and some upgrades ask for their plan."""


class _Answer(NamedTuple):
    """A plan: its spend, its upgrades, and the costs of its basis from the least."""

    spend: int
    links: Ints
    costs: Floats

    def saving_to(self, other: "_Answer") -> float:
        """How much less another plan costs. A huge cost that both have takes no digits from it."""
        moved = self.costs != other.costs
        return math.fsum([*self.costs[moved].tolist(), *(-other.costs[moved]).tolist()])


class _Stretch(NamedTuple):
    """Plans in a row, as in a `Frontier`, with the number of toggles that leads to each."""

    spend: Ints
    saving: Floats
    upgrades: Ints
    lengths: Ints
    toggles: Ints

    @classmethod
    def step(cls, before: _Answer, after: _Answer) -> "_Stretch":
        """The one plan that follows another."""
        toggles = np.setxor1d(before.links, after.links, assume_unique=True)
        figures = after.spend, before.saving_to(after), len(after.links), len(toggles)
        return cls._make([*(np.array([figure]) for figure in figures), toggles])

    @classmethod
    def join(cls, parts: list["_Stretch"]) -> "_Stretch":
        """Some stretches, end to end."""
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))


def frontier_by_chords(
    links: PricedLinks,
    fewest: Ints,
    most: Ints,
    caps: Ints | None = None,
    known: Frontier | None = None,
) -> Frontier:
    """The frontiers of the plans that keep some bounds on their numbers of upgrades.

    Args:
        links: The sites' links.
        fewest: The fewest upgrades for each site.
        most: The most. Some plan must keep both bounds.
        caps: Each site's cap on its spend. Past the first corner above it, others may be missing.
        known: The frontiers without bounds. Corners of those that keep the bounds are reused.
    """
    searches = [
        _search(
            list(_runs_within(known, site, fewest[site], most[site])) if known else [],
            math.inf if caps is None else int(caps[site]),
        )
        for site in range(len(fewest))
    ]
    questions, sites = [next(search) for search in searches], np.arange(len(searches))
    found: dict[int, tuple[_Stretch, float]] = {}
    while len(sites):
        asked = [questions[site] for site in sites.tolist()]
        answers = _answers(links, asked, fewest[sites], most[sites])
        for site, answer in zip(sites.tolist(), answers, strict=True):
            if site not in found:
                try:
                    questions[site] = searches[site].send(answer)
                except StopIteration as end:
                    found[site] = end.value
        asking = np.flatnonzero([site not in found for site in sites.tolist()])
        if 4 * len(asking) <= 3 * len(sites):  # It takes a pass to drop those that have finished.
            sites, links = sites[asking], links.take(asking) if len(asking) else links
    parts, last_costs = zip(*(found[site] for site in range(len(searches))), strict=True)
    offsets = offsets_of(np.array([len(part.spend) for part in parts]))
    spend, saving, upgrades, lengths, toggles = _Stretch.join(list(parts))
    toggled = sums_within(lengths, offsets)
    return Frontier.hull(offsets, spend, saving, upgrades, toggled, toggles, np.array(last_costs))


def _search(
    runs: list[tuple[Ints, _Stretch, Ints]], cap: float
) -> Generator[_Question, _Answer, tuple[_Stretch, float]]:
    """One site's plans from left to right, and the cost of the last. It fills in between `runs`."""
    left = yield math.inf
    found = [_Stretch.step(left._replace(links=left.links[:0]), left)]
    goals: list[tuple[_Question, _Stretch | None, Ints | None]] = [*runs, (0.0, None, None)]
    for first, run, last in goals:
        ahead = [(yield first)]
        while ahead:
            right = ahead[-1]
            saving, width = left.saving_to(right), right.spend - left.spend
            if width > 0 and saving > 0 and left.spend <= cap:
                middle = yield saving / width
                chord = saving * ((middle.spend - left.spend) / width)
                is_between = left.spend <= middle.spend < right.spend
                if is_between and left.saving_to(middle) > chord + TIE * saving:
                    ahead.append(middle)
                    continue
            ahead.pop()
            if run or ahead or (width >= 0 and saving > 0):  # At multiplier 0 money may be wasted.
                found.append(_Stretch.step(left, right))
                left = right
        if run and last is not None and len(run.spend):
            found.append(run)
            left = yield last
    return _Stretch.join(found), math.fsum(left.costs.tolist())


def _runs_within(
    known: Frontier, site: int, fewest: int, most: int
) -> Iterator[tuple[Ints, _Stretch, Ints]]:
    """Each run of a site's known corners that keep the bounds.

    It is told as the upgrades at its first corner, the later corners, and the upgrades at its last.
    """
    first, toggles = known.offsets[site], known.toggles_of(site)
    counts = known.upgrades[first : known.offsets[site + 1]]
    is_edge = np.diff((counts >= fewest) & (counts <= most), prepend=False, append=False)
    for start, end in (first + np.flatnonzero(is_edge).reshape(-1, 2)).tolist():
        toggled, later = known.toggled[start:end], slice(start + 1, end)
        before, after = (np.flatnonzero(np.bincount(toggles[: toggled[i]]) % 2) for i in (0, -1))
        figures = known.spend[later], known.saving[later], known.upgrades[later]
        yield before, _Stretch(*figures, np.diff(toggled), toggles[toggled[0] : toggled[-1]]), after


def _answers(
    links: PricedLinks, questions: list[_Question], fewest: Ints, most: Ints
) -> Iterator[_Answer]:
    multipliers = np.array([asked if isinstance(asked, float) else 0.0 for asked in questions])
    lightest = _lightest if links.asset is None else _lightest_with_assets
    chosen = lightest(links, multipliers, fewest, most)
    spans = list(pairwise(links.offsets.tolist()))
    for (start, end), asked in zip(spans, questions, strict=True):
        if not isinstance(asked, float):
            chosen[start:end] = False
            chosen[start + asked] = True
    plans = zip(spans, links.spends(chosen).tolist(), links.basis_costs(chosen), strict=True)
    for (start, end), spend, costs in plans:
        yield _Answer(spend, np.flatnonzero(chosen[start:end]), costs.copy())


def _lightest_with_assets(
    links: PricedLinks, multipliers: Floats, fewest: Ints, most: Ints
) -> Bools:
    """As `_lightest`, with at most one upgrade for each asset.

    At one multiplier, an asset is like a single link. Its upgrade has the price of its cheapest
    row, which is the one to buy outside the basis. In the basis it takes its lightest row, and the
    charge for the rest of that row's price counts as cost.
    """
    assert links.asset is not None
    cheapest = least_of_assets(
        links.asset, np.where(links.is_upgradable, links.price, np.nan), links.rank
    )
    more = links.price - links.price[cheapest]
    upgraded = links.upgraded + np.where(more > 0, multipliers[links.site], 0) * more
    upgraded[least_of_assets(links.asset, upgraded, links.rank) != np.arange(len(more))] = np.nan
    single = replace(links, upgraded=upgraded, price=links.price[cheapest], asset=None)
    chosen = _lightest(single, multipliers, fewest, most)
    is_filler = chosen.copy()
    is_filler[single.basis(chosen)] = False
    chosen[is_filler] = False
    chosen[cheapest[is_filler]] = True
    return chosen


def _lightest(links: PricedLinks, multipliers: Floats, fewest: Ints, most: Ints) -> Bools:
    """The upgrades that give each site its least `cost + multiplier × spend`, within its bounds.

    An infinite multiplier asks for the least spend. For each number of upgrades the best set holds
    that of one fewer, as it does without prices. So a maximum is kept by the first swaps of a
    curve, and a minimum is met by adding the best upgrade, one at a time.
    """
    ignores_cost = np.isinf(multipliers)[links.site]
    charge = np.nan_to_num(multipliers, posinf=1)[links.site] * links.price
    default = np.where(ignores_cost & (links.default < np.inf), 0, links.default)
    uncharged = np.where(ignores_cost & links.is_upgradable, 0, links.upgraded)
    upgraded = uncharged + charge
    chosen, pays = np.zeros(len(charge), np.bool_), upgraded < default
    if (most < count_within(pays, links.offsets)).any():
        swaps = links.swaps(default, upgraded)
        counts = np.minimum(count_within(swaps.saving > 0, swaps.offsets), most)
        chosen[swaps.enters[ranges(swaps.offsets[:-1], counts)]] = True
    else:
        chosen[links.matroid.greedy(links.by_weight(np.fmin(default, upgraded), pays))] = True
        chosen &= pays
    if len(far := np.flatnonzero(fewest - count_within(chosen, links.offsets) > _FEW)):
        rows = links.rows_of(far)
        costs = default[rows], uncharged[rows], charge[rows]
        chosen[rows] = _nearly_enough(links.take(far), costs, chosen[rows], fewest[far])
    while (is_short := count_within(chosen, links.offsets) < fewest).any():
        worth = np.where(ignores_cost, 0, links.savings(chosen)) - charge
        worth[chosen | ~links.is_upgradable] = -np.inf
        chosen[links.best_of_each(worth)[is_short]] = True
    return chosen


def _nearly_enough(
    links: PricedLinks, costs: tuple[Floats, Floats, Floats], chosen: Bools, fewest: Ints
) -> Bools:
    """Best sets with at most `fewest` upgrades, and mostly few less, by bisection on a rebate.

    Args:
        links: The sites' links.
        costs: Each link's default cost, its upgraded cost, and the charge for its upgrade.
        chosen: The best sets with no rebate on the charges.
        fewest: Each site's minimum.
    """
    default, upgraded, charge = costs
    low, high = np.zeros(len(fewest)), 2 * reduce_within(np.maximum, charge, links.offsets, 0)
    for _ in range(_HALVINGS):
        is_far = fewest - count_within(chosen, links.offsets) > _FEW // 4
        if not is_far.any():
            break
        rebate = (low + high) / 2
        net = charge - rebate[links.site]
        weight, pays = weigh(default, upgraded, net)
        basis = links.matroid.greedy(links.by_weight(weight, pays))
        trial = (net < 0) & links.is_upgradable
        trial[basis] |= pays[basis]
        is_within = count_within(trial, links.offsets) <= fewest
        chosen = np.where((is_far & is_within)[links.site], trial, chosen)
        low, high = np.where(is_within, rebate, low), np.where(is_within, high, rebate)
    return chosen
