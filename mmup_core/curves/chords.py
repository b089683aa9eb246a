"""The frontier of any matroid, and under bounds on the number of upgrades.

Between two known corners, the best plan at the rate of their chord is a new corner, or shows that
there is none. Each corner so costs about two passes over its agent's links. All agents ask their
next question together, so that one pass serves them all.
"""

import math
from collections.abc import Generator, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mmup_core.columnar.ragged import (
    Bools,
    Floats,
    Ints,
    argmax_within,
    count_within,
    offsets_of,
    ranges,
    reduce_within,
)
from mmup_core.curves.frontier import Chain, Frontier
from mmup_core.curves.priced_links import PricedLinks, weigh

_ROUNDING = 2.0**-44
_FEW = 12  # So many upgrades are as quickly added one at a time.
_HALVINGS = 24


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
    """Known corners in a row: their spends, savings, upgrades, numbers of toggles, and toggles."""

    spend: Ints
    saving: Floats
    upgrades: Ints
    lengths: Ints
    toggles: Ints


_Search = Generator[float | Ints, _Answer, Chain]
"""Yields a rate, to be sent the best plan at that, or some upgrades, to be sent their plan."""


def frontier_by_chords(
    links: PricedLinks,
    fewest: Ints,
    most: Ints,
    caps: Ints | None = None,
    known: Frontier | None = None,
) -> Frontier:
    """The frontiers of the plans that have from `fewest` to `most` upgrades, which some plan has.

    After the first corner above an agent's cap on its spend, others may be missing. Corners of the
    frontiers without bounds that keep the bounds are taken from `known`.
    """
    count = len(fewest)
    searches = [
        _search(
            _runs_within(known, i, fewest[i], most[i]) if known else [],
            math.inf if caps is None else int(caps[i]),
        )
        for i in range(count)
    ]
    questions = [next(search) for search in searches]
    found: dict[int, Chain] = {}
    agents = np.arange(count)
    while len(agents):
        asked = [questions[agent] for agent in agents.tolist()]
        answers = _answers(links, asked, fewest[agents], most[agents])
        for agent, answer in zip(agents.tolist(), answers, strict=True):
            if agent not in found:
                try:
                    questions[agent] = searches[agent].send(answer)
                except StopIteration as end:
                    found[agent] = end.value
        asking = np.flatnonzero([agent not in found for agent in agents.tolist()])
        if 4 * len(asking) <= 3 * len(agents):
            agents, links = agents[asking], links.take(asking) if len(asking) else links
    chains = [found[agent] for agent in range(count)]
    columns = (np.concatenate(column) for column in list(zip(*chains, strict=True))[1:])
    return Frontier.of(Chain(offsets_of(np.array([len(own.spend) for own in chains])), *columns))


def _answers(
    links: PricedLinks, questions: list[float | Ints], fewest: Ints, most: Ints
) -> Iterator[_Answer]:
    rates = np.array([own if isinstance(own, float) else 0 for own in questions], np.float64)
    chosen, spans = (
        best_at_rates(links, rates, fewest, most),
        list(pairwise(links.offsets.tolist())),
    )
    for (start, end), given in zip(spans, questions, strict=True):
        if not isinstance(given, float):
            chosen[start:end] = False
            chosen[start + given] = True
    basis = links.basis(chosen)
    costs = np.split(links.costs(chosen)[basis], np.searchsorted(basis, links.offsets[1:-1]))
    for (start, end), spend, own in zip(spans, links.spends(chosen).tolist(), costs, strict=True):
        yield _Answer(spend, np.flatnonzero(chosen[start:end]), own.copy())


def best_at_rates(links: PricedLinks, rates: Floats, fewest: Ints, most: Ints) -> Bools:
    """The upgrades that give each agent its least `cost + rate × spend`, within its bounds.

    An infinite rate asks for the least spend. For each number of upgrades the best set holds that
    of one fewer, as it does without prices, so a minimum is met by adding the best one at a time.
    """
    rate, is_thrifty = np.nan_to_num(rates, posinf=1)[links.agent], np.isinf(rates)[links.agent]
    charge = rate * links.price
    default = np.where(is_thrifty & (links.default < np.inf), 0, links.default)
    uncharged = np.where(is_thrifty & links.is_upgradable, 0, links.upgraded)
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
        chosen[rows] = _nearly_enough(
            links.take(far), default[rows], uncharged[rows], charge[rows], chosen[rows], fewest[far]
        )
    while (is_short := count_within(chosen, links.offsets) < fewest).any():
        saving = np.where(is_thrifty, 0, links.savings(links.thresholds(links.costs(chosen))[1]))
        worth = np.where(chosen | ~links.is_upgradable, -np.inf, saving - charge)
        chosen[links.order[argmax_within(worth[links.order], links.offsets)[is_short]]] = True
    return chosen


def _nearly_enough(
    links: PricedLinks,
    default: Floats,
    upgraded: Floats,
    charge: Floats,
    chosen: Bools,
    fewest: Ints,
) -> Bools:
    """Best sets with at most `fewest` upgrades, and mostly few less, by a rebate on each charge."""
    low, high = np.zeros(len(fewest)), 2 * reduce_within(np.maximum, charge, links.offsets, 0)
    for _ in range(_HALVINGS):
        is_far = fewest - count_within(chosen, links.offsets) > _FEW // 4
        if not is_far.any():
            break
        rebate = (low + high) / 2
        net = charge - rebate[links.agent]
        weight, pays = weigh(default, upgraded, net)
        basis = links.matroid.greedy(links.by_weight(weight, pays))
        trial = (net < 0) & links.is_upgradable
        trial[basis] |= pays[basis]
        is_within = count_within(trial, links.offsets) <= fewest
        chosen = np.where((is_far & is_within)[links.agent], trial, chosen)
        low, high = np.where(is_within, rebate, low), np.where(is_within, high, rebate)
    return chosen


def _runs_within(
    known: Frontier, agent: int, fewest: int, most: int
) -> list[tuple[Ints, _Stretch, Ints]]:
    """Each run of an agent's known corners that keep the bounds.

    It is told as the upgrades at its first corner, the later corners, and the upgrades at its last.
    """
    first, toggles = known.offsets[agent], known.toggles_of(agent)
    counts = known.upgrades[first : known.offsets[agent + 1]]
    edges = np.flatnonzero(
        np.diff((counts >= fewest) & (counts <= most), prepend=False, append=False)
    )
    runs: list[tuple[Ints, _Stretch, Ints]] = []
    for start, end in (first + edges.reshape(-1, 2)).tolist():
        toggled, later = known.toggled[start:end], slice(start + 1, end)
        before, after = (np.flatnonzero(np.bincount(toggles[: toggled[i]]) % 2) for i in (0, -1))
        moves = np.diff(toggled), toggles[toggled[0] : toggled[-1]]
        runs.append(
            (
                before,
                _Stretch(known.spend[later], known.saving[later], known.upgrades[later], *moves),
                after,
            )
        )
    return runs


def _search(runs: list[tuple[Ints, _Stretch, Ints]], cap: float) -> _Search:
    left = yield math.inf
    found = [_step(left._replace(links=left.links[:0]), left)]
    goals: list[tuple[float | Ints, _Stretch | None, Ints | None]] = [*runs, (0.0, None, None)]
    for first, run, last in goals:
        ahead = [(yield first)]
        while ahead:
            right = ahead[-1]
            saving, width = left.saving_to(right), right.spend - left.spend
            if width > 0 and saving > 0 and left.spend <= cap:
                middle = yield saving / width
                chord = saving * ((middle.spend - left.spend) / width)
                is_between = left.spend <= middle.spend < right.spend
                if is_between and left.saving_to(middle) > chord + _ROUNDING * saving:
                    ahead.append(middle)
                    continue
            ahead.pop()
            if run or ahead or (width >= 0 and saving > 0):  # At rate 0 money may be wasted.
                found.append(_step(left, right))
                left = right
        if run and last is not None and len(run.spend):
            found.append(run)
            left = yield last
    spend, saving_of, upgrades, lengths, toggles = map(np.concatenate, zip(*found, strict=True))
    offsets, cost = np.array([0, len(spend)]), np.array([math.fsum(left.costs.tolist())])
    return Chain(offsets, spend, saving_of, upgrades, np.cumsum(lengths), toggles, cost)


def _step(before: _Answer, after: _Answer) -> _Stretch:
    toggles = np.setxor1d(before.links, after.links, assume_unique=True)
    figures = after.spend, before.saving_to(after), len(after.links), len(toggles)
    spend, saving, upgrades, lengths = (np.array([own]) for own in figures)
    return _Stretch(spend, saving, upgrades, lengths, toggles)
