"""The frontier of any matroid, and under bounds on the number of upgrades.

Between two known corners, the best plan at the rate of their chord is a new corner, or shows that
there is none. Each corner so costs about two passes over its agent's links. All agents ask their
next question together, so that one pass serves them all.
"""

from collections.abc import Generator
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
)
from mmup_core.curves.frontier import Chain, Frontier
from mmup_core.curves.priced_links import PricedLinks

_ROUNDING = 2.0**-46


class _Corner(NamedTuple):
    spend: int
    cost: float
    links: Ints
    corners: range = range(0)
    """The corners of the frontier without bounds that lead from the plan before to this one."""


_Search = Generator[float, _Corner, list[_Corner]]
"""Yields rates, is sent the best plan at each, and returns the plans along a frontier."""


def frontier_by_chords(
    links: PricedLinks, fewest: Ints, most: Ints, known: Frontier | None = None
) -> Frontier:
    """The frontiers of the plans that have from `fewest` to `most` upgrades, which some plan has.

    Corners of the frontiers without bounds that keep the bounds are taken from `known`.
    """
    count = len(fewest)
    searches = [
        _search(_runs_within(known, i, fewest[i], most[i]) if known else []) for i in range(count)
    ]
    rates = np.array([next(search) for search in searches])
    found: dict[int, list[_Corner]] = {}
    agents = np.arange(count)
    while len(agents):
        chosen = best_at_rates(links, rates[agents], fewest[agents], most[agents])
        costs = links.costs(chosen)
        totals = links.total(costs, links.matroid.greedy(links.by_weight(costs))).tolist()
        spends, offsets = links.spends(chosen).tolist(), links.offsets
        for i, agent in enumerate(agents.tolist()):
            if agent not in found:
                plan = _Corner(
                    spends[i], totals[i], np.flatnonzero(chosen[offsets[i] : offsets[i + 1]])
                )
                try:
                    rates[agent] = searches[agent].send(plan)
                except StopIteration as end:
                    found[agent] = end.value
        asking = np.flatnonzero([agent not in found for agent in agents.tolist()])
        if 4 * len(asking) <= 3 * len(agents):
            agents, links = agents[asking], links.take(asking) if len(asking) else links
    chains = [_chain(found[agent], known, agent) for agent in range(count)]
    columns = (np.concatenate(column) for column in list(zip(*chains, strict=True))[1:])
    return Frontier.of(Chain(offsets_of(np.array([len(own.spend) for own in chains])), *columns))


def best_at_rates(links: PricedLinks, rates: Floats, fewest: Ints, most: Ints) -> Bools:
    """The upgrades that give each agent its least `cost + rate × spend`, within its bounds.

    An infinite rate asks for the least spend. For each number of upgrades the best set holds that
    of one fewer, as it does without prices, so a minimum is met by adding the best one at a time.
    """
    rate, is_thrifty = np.nan_to_num(rates, posinf=1)[links.agent], np.isinf(rates)[links.agent]
    charge = rate * links.price
    default = np.where(is_thrifty & (links.default < np.inf), 0, links.default)
    upgraded = np.where(is_thrifty & links.is_upgradable, 0, links.upgraded) + charge
    chosen, pays = np.zeros(len(charge), np.bool_), upgraded < default
    if (most < count_within(pays, links.offsets)).any():
        swaps = links.swaps(default, upgraded)
        counts = np.minimum(count_within(swaps.saving > 0, swaps.offsets), most)
        chosen[swaps.enters[ranges(swaps.offsets[:-1], counts)]] = True
    else:
        chosen[links.matroid.greedy(links.by_weight(np.fmin(default, upgraded), pays))] = True
        chosen &= pays
    while (is_short := count_within(chosen, links.offsets) < fewest).any():
        saving = np.where(is_thrifty, 0, links.savings(links.thresholds(links.costs(chosen))[1]))
        worth = np.where(chosen | ~links.is_upgradable, -np.inf, saving - charge)
        chosen[links.order[argmax_within(worth[links.order], links.offsets)[is_short]]] = True
    return chosen


def _runs_within(
    known: Frontier, agent: int, fewest: int, most: int
) -> list[tuple[_Corner, _Corner]]:
    """The first and last of each run of an agent's known corners that keep the bounds."""
    first, toggles = known.offsets[agent], known.toggles_of(agent)
    counts = known.upgrades[first : known.offsets[agent + 1]]
    edges = np.flatnonzero(
        np.diff((counts >= fewest) & (counts <= most), prepend=False, append=False)
    )

    def plan(corner: int, since: int) -> _Corner:
        links = np.flatnonzero(np.bincount(toggles[: known.toggled[corner]]) % 2)
        way = range(since + 1, corner + 1)
        return _Corner(int(known.spend[corner]), float(known.cost[corner]), links, way)

    runs = first + edges.reshape(-1, 2)
    return [(plan(start, start), plan(end - 1, start)) for start, end in runs.tolist()]


def _search(runs: list[tuple[_Corner, _Corner]]) -> _Search:
    plans = [(yield np.inf)]
    floor = yield 0.0
    for first, last in [*runs, (floor, floor)]:
        ahead = [first]
        while ahead:
            left, right = plans[-1], ahead[-1]
            if right.spend > left.spend and right.cost < left.cost:
                rate = (left.cost - right.cost) / (right.spend - left.spend)
                middle = yield rate
                chord = right.cost + rate * (right.spend - middle.spend)
                if left.spend <= middle.spend < right.spend and middle.cost < chord * (
                    1 - _ROUNDING
                ):
                    ahead.append(middle)
                    continue
            ahead.pop()
            if right is not floor or (
                right.spend >= left.spend and right.cost < left.cost * (1 - _ROUNDING)
            ):
                plans.append(right)
        if last.corners:
            plans.append(last)
    return plans


def _chain(plans: list[_Corner], known: Frontier | None, agent: int) -> Chain:
    """One agent's plans, with the known corners between them put back."""
    spend, saving, upgrades, lengths, toggles = [], [], [], [], []
    for before, plan in pairwise([_Corner(0, np.nan, np.zeros(0, np.int64)), *plans]):
        if known and plan.corners:
            start, end = plan.corners.start, plan.corners.stop
            spend.append(known.spend[start:end])
            saving.append(known.saving[start:end])
            upgrades.append(known.upgrades[start:end])
            lengths.append(np.diff(known.toggled[start - 1 : end]))
            toggles.append(
                known.toggles_of(agent)[known.toggled[start - 1] : known.toggled[end - 1]]
            )
        else:
            spend.append(np.array([plan.spend]))
            saving.append(np.array([before.cost - plan.cost]))
            upgrades.append(np.array([len(plan.links)]))
            toggles.append(np.setxor1d(before.links, plan.links, assume_unique=True))
            lengths.append(np.array([len(toggles[-1])]))
    join = np.concatenate
    toggled = np.cumsum(join(lengths))
    return Chain(
        np.array([0, len(toggled)]),
        join(spend),
        join(saving),
        join(upgrades),
        toggled,
        join(toggles),
        np.array([plans[-1].cost]),
    )
