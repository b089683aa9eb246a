"""A site's true curve and true hull, from minimum bases alone.

Charge a rate λ for money, and let each link weigh min(default, upgraded + λ × price). No plan has
less cost + λ × spend than the minimum basis at those weights, and that basis is a plan. So each λ
proves one point, and a line through it that no plan is below. Between two proved points, take the
slope of their chord as λ: the minimum basis either confirms the chord, or is a new point below it
(Eisner and Severance, 1976).

A count is the case where every price is 1. As λ falls, upgrades then only enter the basis and other
links only leave it, which `best_exchanges` uses to be exact and several times as fast.
"""

import math

import numpy as np

from mmup_core.columnar.jit import inline, kernel
from mmup_core.proof.arrays import (
    ABSENT,
    Floats,
    Ints,
    Mask,
    Records,
    Sum,
    plus,
    rising_order,
    two_sum,
)
from mmup_core.proof.matroids import Matroid, add, add_member, cheapest_basis, fits, size_of, undo
from mmup_core.proof.sites import PROMISED
from mmup_core.proof.tolerances import NOISE

CORNER = np.dtype(
    [(name, "i8") for name in ("site", "spend", "upgrades", "paid")]
    + [("cost", "f8"), ("is_tied", "?")]
)
"""A plan on the hull, with the fewest upgrades that reach it, of which `paid` have a price.

`is_tied` says that the edge which leads to it may pass through other plans.
"""

_OFFER = np.dtype(
    [
        *[("link", "i4"), ("is_upgrade", "?"), ("cost", "f8"), ("price", "i8")],
        *[("at_cheap_end", "?"), ("at_dear_end", "?")],
    ]
)
"""A link as it is, or upgraded; and whether the minimum basis has it at each end of some rates."""
_FEW_OFFERS = 12
"""It is quicker to sort so many at every rate than to narrow them down."""


@kernel
def open_costs(links: Records, dearest: int) -> tuple[Floats, Floats]:
    """Each link's cost once the promises are kept, and with every upgrade up to a price as well."""
    today, at_best = np.empty(len(links)), np.empty(len(links))
    for i in range(len(links)):
        link = links[i]
        today[i] = link["upgraded"] if link[PROMISED] else link["default"]
        at_best[i] = min(today[i], link["upgraded"]) if link["price"] <= dearest else today[i]
    return today, at_best


@kernel
def best_exchanges(
    matroid: Matroid, today: Floats, at_best: Floats, wanted: int
) -> tuple[int, Ints, Ints]:
    """The best order in which to upgrade, from the costs `today` to those `at_best`.

    Returns:
        How many builds a finite cost needs, and two lists of links, `old` and `new`. The first `t`
        of `new` are a best choice of `t` upgrades, and step `t` saves today's cost of `old[t]` less
        the best cost of `new[t]`. The builds come first. Only the `wanted` first steps are put in
        order.
    """
    forest, new = cheapest_basis(matroid, today), cheapest_basis(matroid, at_best)
    rank, empty = len(new), size_of(matroid)
    builds = rank - len(forest)
    old, spare = np.zeros_like(new), np.empty_like(new)
    old_taken, new_taken = np.zeros(rank, np.bool_), np.zeros(rank, np.bool_)
    for i in range(builds):
        old[i]["link"] = ABSENT
    for i in range(len(forest)):
        old[builds + i] = forest[i]
    if builds:  # At the highest rate, upgrades only join what today's forest leaves apart.
        for member in forest:
            add_member(matroid, member)
        for i in range(rank):
            new_taken[i] = add_member(matroid, new[i])
        _move_to_front(new, new_taken, True, 0, rank, spare)

    # While steps `start:end` are put in order, `new[:start]` and `old[end:]` are contracted.
    pending = [(builds, rank, 0, rank, empty)]
    while pending:
        start, end, outer_start, outer_end, size = pending.pop()
        if end - start < 2 or start >= wanted:
            continue
        undo(matroid, size)
        for i in range(outer_start, start):
            add_member(matroid, new[i])
        for i in range(end, outer_end):
            add_member(matroid, old[i])
        size, saved = size_of(matroid), 0.0
        for i in range(start, end):
            saved += old[i]["cost"] - new[i]["cost"]
        # If rounding spoils the chord, the exact `between` is from the least saving to the most.
        # If that splits nothing however ties fall, all savings are equal to it.
        between = two_sum(old[start]["cost"], -new[start]["cost"])
        chord = (saved / (end - start), 0.0)
        for rate, ties_upgrade in (chord, False), (between, False), (between, True):
            i, j, middle = start, start, start
            while i < end or j < end:  # The greedy algorithm, on two lists in order of cost.
                has_room = size_of(matroid) < size + end - start
                if j == end or (
                    i < end and not _pays(old[i]["cost"], new[j]["cost"], rate, ties_upgrade)
                ):
                    old_taken[i] = has_room and add_member(matroid, old[i])
                    i += 1
                else:
                    new_taken[j] = has_room and add_member(matroid, new[j])
                    middle += new_taken[j]
                    j += 1
            undo(matroid, size)
            if start < middle < end:
                _move_to_front(old, old_taken, False, start, end, spare)
                _move_to_front(new, new_taken, True, start, end, spare)
                pending.append((middle, end, start, end, size))
                pending.append((start, middle, start, end, size))
                break
    undo(matroid, empty)
    return builds, old["link"].astype(np.int64), new["link"].astype(np.int64)


@inline
def _pays(old_cost: float, new_cost: float, rate: Sum, ties_upgrade: bool) -> bool:
    """Whether an upgrade with a charge on it comes before an old link, with no rounding."""
    saving, lost = two_sum(old_cost, -new_cost)
    if saving != rate[0]:
        return saving > rate[0]
    return lost > rate[1] or (lost == rate[1] and ties_upgrade)


@inline
def _move_to_front(
    links: Records, marks: Mask, mark: bool, start: int, end: int, spare: Records
) -> None:
    """Put the links that have a mark ahead of the others in a range, each in their order."""
    front, others = start, 0
    for i in range(start, end):
        spare[others] = links[i]
        links[front] = spare[others]
        front += marks[i] == mark
        others += marks[i] != mark
    for i in range(others):
        links[front + i] = spare[i]


@kernel
def best_next(matroid: Matroid, plan: Records, dearest: int) -> tuple[int, float]:
    """The link up to a price whose upgrade saves most after some rows of `plan`, and its saving."""
    costs, at_best = open_costs(matroid.links, dearest)
    is_upgraded = np.zeros(len(costs), np.bool_)
    for row in plan:
        link = matroid.links[row["link"]]
        costs[row["link"]], is_upgraded[link["asset"]] = link["upgraded"], True
    for number, link in enumerate(matroid.links):
        if is_upgraded[link["asset"]]:  # An asset is upgraded only once.
            at_best[number] = costs[number]
    _, old, new = best_exchanges(matroid, costs, at_best, min(len(costs), 1))
    return (new[0], costs[old[0]] - at_best[new[0]]) if len(new) else (ABSENT, 0.0)


@kernel
def hull(matroid: Matroid, dearest: int) -> Records:
    """The `CORNER`s of the lower convex hull of cost against spend, once the promises are kept.

    Only upgrades up to a price count. Weights are floats, so of plans that are in line to rounding
    any may be a corner. Every corner is a real plan.
    """
    offers, empty = _offers(matroid.links, dearest), size_of(matroid)
    by_price = np.empty(len(offers))
    for i in range(len(offers)):
        by_price[i] = offers[i]["price"]
    cheap, dear = (
        _greedy(matroid, offers, by_price),
        _greedy(matroid, offers, np.zeros(len(offers))),
    )
    floor = (0.0, 0.0)
    for i in range(len(offers)):
        offers[i]["at_dear_end"] = cheap[i]
        floor = plus(floor, offers[i]["cost"] * dear[i])
    edges = [(_chord(offers), _is_tied(offers[:0], by_price[:0]))]  # From nothing to the cheap end.
    for i in range(len(offers)):
        offers[i]["at_cheap_end"], offers[i]["at_dear_end"] = cheap[i], dear[i]

    pending = [(offers, math.inf, 0.0, empty)]  # With the rates at the cheap end and the dear one.
    while pending:
        offers, high, low, size = pending.pop()
        edge = spend, saving, _, _ = _chord(offers)
        if spend <= 0:
            continue
        undo(matroid, size)
        if len(offers) > _FEW_OFFERS:
            offers = _narrowed(matroid, offers, high, low)
        rate = min(max(saving / spend, low), high)
        weights = _weights(offers, rate)
        between, early = _greedy(matroid, offers, weights), offers.copy()
        for i in range(len(offers)):
            early[i]["at_dear_end"] = between[i]
        if 0 < _chord(early)[0] < spend:
            for i in range(len(offers)):
                offers[i]["at_cheap_end"] = between[i]
            pending.append((offers, rate, low, size_of(matroid)))
            pending.append((early, high, rate, size_of(matroid)))
        else:
            edges.append((edge, _is_tied(offers, weights)))
    undo(matroid, empty)

    corners, spend, upgrades, paid = np.zeros(len(edges), CORNER), 0, 0, 0
    for i, (edge, is_tied) in enumerate(edges):
        spend, upgrades, paid = spend + edge[0], upgrades + edge[2], paid + edge[3]
        corners[i]["spend"], corners[i]["is_tied"] = spend, is_tied
        corners[i]["upgrades"], corners[i]["paid"] = upgrades, paid
    for i in range(len(edges) - 1, -1, -1):  # From the floor up, so that no sum cancels.
        corners[i]["cost"], floor = floor[0], plus(floor, edges[i][0][1])
    return corners


@kernel
def _offers(links: Records, dearest: int) -> Records:
    """In the order that breaks all ties: by cost, then by price, and with no upgrade first."""
    today, at_best = open_costs(links, dearest)
    count = len(links)
    prices, costs = np.full(2 * count, -1.0), np.empty(2 * count)
    for link in range(count):
        prices[count + link] = links[link]["price"]
    by_price = rising_order(prices)
    for place, i in enumerate(by_price):
        is_gain = i >= count and at_best[i - count] < today[i - count]
        costs[place] = today[i] if i < count else at_best[i - count] if is_gain else math.inf
    offers, size = np.zeros(2 * count, _OFFER), 0
    for place in rising_order(costs):
        if costs[place] < math.inf:
            offer, i = offers[size], by_price[place]
            offer["link"], offer["is_upgrade"], offer["cost"] = i % count, i >= count, costs[place]
            offer["price"] = links[i % count]["price"] if i >= count else 0
            size += 1
    return offers[:size]


@kernel
def _weights(offers: Records, rate: float) -> Floats:
    weights = np.empty(len(offers))
    for i in range(len(offers)):
        weights[i] = offers[i]["cost"] + (rate * offers[i]["price"] if offers[i]["price"] else 0)
    return weights


@kernel
def _greedy(matroid: Matroid, offers: Records, weights: Floats) -> Mask:
    """Which offers the minimum basis has."""
    taken, size = np.empty(len(offers), np.bool_), size_of(matroid)
    for i in rising_order(weights):
        taken[i] = add(matroid, offers[i]["link"])
    undo(matroid, size)
    return taken


@inline
def _chord(offers: Records) -> tuple[int, float, int, int]:
    """From the cheap end to the dear one: the spend, the saving, the upgrades and the paid ones."""
    spend, saving, upgrades, paid = 0, (0.0, 0.0), 0, 0
    for offer in offers:
        if offer["at_dear_end"] != offer["at_cheap_end"]:
            sign = 1 if offer["at_dear_end"] else -1
            spend, saving = spend + sign * offer["price"], plus(saving, -sign * offer["cost"])
            upgrades += sign * offer["is_upgrade"]
            paid += sign * (offer["price"] > 0)
    return spend, saving[0], upgrades, paid


@inline
def _is_tied(offers: Records, weights: Floats) -> bool:
    """Whether over two offers change along an edge, or weigh as much as one that does."""
    changes, alike, weight = 0, 0, 0.0
    for i in range(len(offers)):
        if offers[i]["at_cheap_end"] != offers[i]["at_dear_end"]:
            changes, weight = changes + 1, weights[i]
    for other in weights:
        alike += abs(other - weight) <= NOISE * weight
    return max(changes, alike) > 2


@kernel
def _narrowed(matroid: Matroid, offers: Records, high: float, low: float) -> Records:
    """Contract offers that are in the minimum basis at all these rates, and drop those in none."""
    best, worst = _weights(offers, low), _weights(offers, high)
    is_useful, is_sure = np.empty(len(offers), np.bool_), np.empty(len(offers), np.bool_)
    extremes = best, rising_order(best), worst, rising_order(worst)
    _mark(matroid, offers, extremes, is_useful, is_sure)
    rest, kept = np.empty(len(offers), _OFFER), 0
    for i in range(len(offers)):
        rest[kept] = offers[i]
        kept += is_useful[i] and not is_sure[i]
    return rest[:kept]


@inline
def _mark(
    matroid: Matroid, offers: Records, extremes: tuple[Ints, ...], is_useful: Mask, is_sure: Mask
) -> None:
    """Find the useful offers and contract the sure ones, given their best and worst weights."""
    best, by_best, worst, by_worst = extremes
    count, size, passed = len(offers), size_of(matroid), 0
    # An offer is useless if, at its best, others at their worst have made it dependent.
    for i in by_best:
        is_useful[i] = offers[i]["at_cheap_end"] or offers[i]["at_dear_end"]
        is_sure[i] = offers[i]["at_cheap_end"] and offers[i]["at_dear_end"]
        if not is_useful[i]:
            while passed < count and (worst[by_worst[passed]], by_worst[passed]) < (best[i], i):
                add(matroid, offers[by_worst[passed]]["link"])
                passed += 1
            is_useful[i] = fits(matroid, offers[i]["link"])

    # Some offers are sure if all stay in the basis at their worst, with the others at their best.
    has_failed = True
    while has_failed:
        undo(matroid, size)
        has_failed, passed = False, 0
        for i in by_worst:
            if is_sure[i]:
                while passed < count and (best[by_best[passed]], by_best[passed]) < (worst[i], i):
                    if is_useful[by_best[passed]] and not is_sure[by_best[passed]]:
                        add(matroid, offers[by_best[passed]]["link"])
                    passed += 1
                is_sure[i] = add(matroid, offers[i]["link"])
                has_failed |= not is_sure[i]
    undo(matroid, size)
    for i in range(count):
        if is_sure[i]:
            add(matroid, offers[i]["link"])
