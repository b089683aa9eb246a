"""One agent's lower convex hull of cost against spend, as `certificate.priced.true_hull` has it.

A link is two parallel *offers*: as it is, and upgraded at a price. Offers are kept in the order
that breaks ties, by price and then with no upgrade first. So the minimum forest at any rate is a
corner. Between two corners, that at the rate of their chord confirms it, or is a new corner.
"""

import math

import numpy as np

from mmup_core.columnar.jit import inline, kernel
from mmup_core.fast_proof.agents import Grouped
from mmup_core.fast_proof.forests import (
    are_joined,
    join,
    put,
    put_contracted,
    rising_order,
    separate,
)
from mmup_core.fast_proof.priced.rates import order_at_rate
from mmup_core.fast_proof.records import CORNER, OFFER, Indices, Mask, Numbers, Rows
from mmup_core.fast_proof.sums import NOTHING, Sum, plus, two_sum

_LEEWAY = 2.0**-45
"""More than the rounding of a rate, and of a weight at that rate, as a share."""


@kernel
def find_hulls(
    wanted: Mask, links: Grouped, prices: Numbers, dearest: Numbers, node_count: int
) -> tuple[Rows, Indices]:
    """The `find_hull` of some agents, end to end, and how many corners each agent has there."""
    rows, offsets = links
    parents, sizes = np.empty(node_count, np.int32), np.zeros(len(wanted), np.int64)
    corners, size = np.empty(0, CORNER), 0
    for a in np.flatnonzero(wanted):
        start, end = offsets[a], offsets[a + 1]
        hull = find_hull(rows[start:end], prices[start:end], dearest[a], parents)
        if size + len(hull) > len(corners):
            earlier, corners = corners, np.empty(2 * (size + len(hull)), CORNER)
            for i in range(size):
                corners[i] = earlier[i]
        for i in range(len(hull)):
            corners[size + i] = hull[i]
        sizes[a], size = len(hull), size + len(hull)
    return corners[:size], sizes


@kernel
def find_hull(links: Rows, prices: Numbers, dearest: float, parents: Indices) -> Rows:
    """The `CORNER`s of the upgrades at up to a price, or none if a sum was too long."""
    offers = _offers(links, prices, dearest)
    by_cost = rising_order(offers["cost"].copy())
    cheap = _minimum_forest(offers, by_cost[rising_order(offers["price"][by_cost])], parents)
    dear = _minimum_forest(offers, by_cost, parents)
    floor, spend, upgrades = NOTHING, 0.0, 0
    for i in range(len(offers)):
        offers[i]["at_cheap_end"], offers[i]["at_dear_end"] = cheap[i], dear[i]
        if cheap[i]:
            spend, upgrades = spend + offers[i]["price"], upgrades + offers[i]["is_upgrade"]
        if dear[i]:
            floor = plus(floor, offers[i]["cost"])

    edges = [(spend, NOTHING, upgrades)]  # Each adds a spend, a saving and some upgrades.
    pending = [(offers, math.inf, 0.0)]  # With rates above and below all of those between its ends.
    while pending:
        offers, high, low = pending.pop()
        spend, saving, upgrades = _chord(offers)
        if spend == 0:
            continue
        if not abs(saving[1]) + abs(saving[2]) < saving[0] * 2.0**-50:
            return np.zeros(0, CORNER)
        if len(offers) > 2:
            offers = _narrowed(offers, high, low, parents)
        if len(offers) > 2:
            between = _minimum_forest(offers, order_at_rate(offers, saving, spend), parents)
            early = offers.copy()
            for i in range(len(offers)):
                early[i]["at_dear_end"] = offers[i]["at_cheap_end"] = between[i]
            if _chord(early)[0] > 0:
                rate = saving[0] / spend
                pending.append((offers, rate * (1 + _LEEWAY), low))
                pending.append((early, high, rate * (1 - _LEEWAY)))
                continue
        edges.append((spend, saving, upgrades))

    corners, spend, upgrades = np.zeros(len(edges), CORNER), 0.0, 0
    for i in range(len(edges)):
        spend, upgrades = spend + edges[i][0], upgrades + edges[i][2]
        corners[i]["spend"], corners[i]["upgrades"] = spend, upgrades
    for i in range(len(edges) - 1, -1, -1):  # From the floor up, so that no sum cancels.
        corner, saving = corners[i], edges[i][1]
        corner["high"], corner["middle"], corner["low"] = floor
        corner["saving"] = saving[0]
        floor = plus(plus(plus(floor, saving[0]), saving[1]), saving[2])
    return corners


@kernel
def _offers(links: Rows, prices: Numbers, dearest: float) -> Rows:
    offers, size = np.zeros(2 * len(links), OFFER), 0
    for e in range(len(links)):
        if links[e]["default_cost"] < math.inf:
            put(offers[size], links[e], links[e]["default_cost"])
            size += 1
    for e in rising_order(prices):
        if links[e]["upgraded_cost"] < links[e]["default_cost"] and prices[e] <= dearest:
            put(offers[size], links[e], links[e]["upgraded_cost"])
            offers[size]["price"], offers[size]["is_upgrade"] = prices[e], True
            size += 1
    return offers[:size]


@kernel
def _minimum_forest(offers: Rows, order: Indices, parents: Indices) -> Mask:
    separate(parents, offers, 0, len(offers))
    chosen = np.empty(len(offers), np.bool_)
    for i in order:
        chosen[i] = join(parents, offers[i])
    return chosen


@kernel
def _chord(offers: Rows) -> tuple[float, Sum, int]:
    """From the cheap end to the dear one: the spend, the saving, and the number of upgrades."""
    spend, saving, upgrades = 0.0, NOTHING, 0
    for i in range(len(offers)):
        offer = offers[i]
        if offer["at_dear_end"] != offer["at_cheap_end"]:
            sign = 1 if offer["at_dear_end"] else -1
            spend, upgrades = spend + sign * offer["price"], upgrades + sign * offer["is_upgrade"]
            saving = plus(saving, -sign * offer["cost"])
    high, middle, low = saving
    for _ in range(2):  # The same sum, with as much as possible in its first float.
        middle, low = two_sum(middle, low)
        high, middle = two_sum(high, middle)
    return spend, (high, middle, low), upgrades


@kernel
def _narrowed(offers: Rows, high: float, low: float, parents: Indices) -> Rows:
    """Contract offers that are in the minimum forest at all these rates, and drop those in none."""
    size = len(offers)
    best, worst, is_sure = np.empty(size), np.empty(size), np.empty(size, np.bool_)
    for i in range(size):
        cost, price = offers[i]["cost"], offers[i]["price"]
        best[i] = (cost + low * price) * (1 - _LEEWAY) if price else cost
        worst[i] = (cost + high * price) * (1 + _LEEWAY) if price else cost
        is_sure[i] = offers[i]["at_cheap_end"] and offers[i]["at_dear_end"]
    by_best, by_worst = rising_order(best), rising_order(worst)

    # An offer is useless if, at its best, it closes a cycle with others at their worst.
    is_kept, passed = np.empty(size, np.bool_), 0
    separate(parents, offers, 0, size)
    for i in by_best:
        while passed < size and (worst[by_worst[passed]], by_worst[passed]) < (best[i], i):
            join(parents, offers[by_worst[passed]])
            passed += 1
        is_kept[i] = not are_joined(parents, offers[i])

    # Some offers are sure if all stay in the forest at their worst, with the others at their best.
    while _strike_out_unsure(offers, is_sure, best, by_best, worst, by_worst, parents):
        pass
    separate(parents, offers, 0, size)
    for i in range(size):
        if is_sure[i]:
            join(parents, offers[i])
    rest, count = np.empty(size, OFFER), 0
    for i in range(size):
        if is_kept[i] and not are_joined(parents, offers[i]):
            rest[count] = offers[i]
            put_contracted(parents, rest[count], offers[i])
            count += 1
    return rest[:count]


@inline
def _strike_out_unsure(
    offers: Rows,
    is_sure: Mask,
    best: Numbers,
    by_best: Indices,
    worst: Numbers,
    by_worst: Indices,
    parents: Indices,
) -> bool:
    """One pass of Kruskal's algorithm. Whether any offer that was thought sure closed a cycle."""
    separate(parents, offers, 0, len(offers))
    has_failed, passed = False, 0
    for i in by_worst:
        if not is_sure[i]:
            continue
        while passed < len(offers) and (best[by_best[passed]], by_best[passed]) < (worst[i], i):
            if not is_sure[by_best[passed]]:
                join(parents, offers[by_best[passed]])
            passed += 1
        if not join(parents, offers[i]):
            is_sure[i], has_failed = False, True
    return has_failed
