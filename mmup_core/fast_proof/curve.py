"""One agent's true curve, from minimum forests alone.

The argument is that of `certificate.true_curve`: with a price λ on each upgrade, the minimum forest
takes just the upgrades that save more than λ. So each price splits the savings in two, until one
old edge and one new edge are left, whose difference is a saving. Prices are tried at the run's own
savings, which halves the work each time. Any price is valid, so that trusts nothing.
"""

import math

import numpy as np

from mmup_core.columnar.jit import inline, kernel
from mmup_core.fast_proof.forests import join, put, put_contracted, rising_order, separate, split
from mmup_core.fast_proof.records import EDGE, Indices, Mask, Numbers, Rows
from mmup_core.fast_proof.sums import NOTHING, plus, two_sum

_MOST_LEVELS = 200
"""How often each edge may be looked at, on average. Only false savings can lead to more."""


@kernel
def true_curve(
    links: Rows, by_default: Indices, stated_savings: Numbers, parents: Indices
) -> tuple[bool, int, Numbers, Numbers]:
    """Whether the curve was found, the number of builds, Δ(t), and each step's rounded saving.

    The last two are indexed by t, from 0 to the rank, and are 0 where there is no finite figure.
    Each Δ(t) is the three floats of a sum. `by_default` has the links by rising default cost.
    """
    today, at_best = extreme_forests(links, by_default, parents)
    rank, size = len(at_best), len(today)
    builds = rank - size

    # At the highest price, upgrades only join what today's forest leaves apart: they are builds.
    separate(parents, at_best, 0, rank)
    for i in range(size):
        join(parents, today[i])
    is_build = np.empty(rank, np.bool_)
    for i in range(rank):
        is_build[i] = join(parents, at_best[i])
    separate(parents, at_best, 0, rank)
    total = NOTHING
    for i in range(rank):
        total = plus(total, at_best[i]["cost"])
        if is_build[i]:
            join(parents, at_best[i])
    edges, place = np.empty((2, size), EDGE), 0
    for i in range(rank):
        if not is_build[i]:
            put_contracted(parents, edges[0, place], today[place])
            put_contracted(parents, edges[1, place], at_best[i])
            place += 1

    is_found = _pair_up(edges, stated_savings[builds + 1 :], parents)
    costs, savings = np.zeros((rank + 1, 3)), np.zeros(rank + 1)
    for t in range(rank, builds - 1, -1):  # From the floor up, so that no sum cancels.
        costs[t, 0], costs[t, 1], costs[t, 2] = total
        if t > builds:
            old, new = edges[0, t - builds - 1], edges[1, t - builds - 1]
            savings[t], lost = two_sum(old["cost"], -new["cost"])
            total = plus(plus(total, savings[t]), lost)
    return is_found, builds, costs, savings


@kernel
def extreme_forests(links: Rows, by_default: Indices, parents: Indices) -> tuple[Rows, Rows]:
    """The minimum forests with no upgrade and with all, each by rising cost."""
    default, best = np.empty(len(links)), np.empty(len(links))
    for e in range(len(links)):
        default[e], upgraded = links[e]["default_cost"], links[e]["upgraded_cost"]
        best[e] = default[e] if math.isnan(upgraded) else upgraded
    return (
        _kruskal(links, default, by_default, parents),
        _kruskal(links, best, rising_order(best), parents),
    )


@kernel
def _kruskal(links: Rows, costs: Numbers, order: Indices, parents: Indices) -> Rows:
    forest, size = np.empty(len(links), EDGE), 0
    separate(parents, links, 0, len(links))
    for e in order:
        if costs[e] < math.inf and join(parents, links[e]):
            put(forest[size], links[e], costs[e])
            size += 1
    return forest[:size]


@kernel
def _pair_up(edges: Rows, hints: Numbers, parents: Indices) -> bool:
    """Reorder two forests so that old cost less new cost is each saving, from the largest."""
    size = edges.shape[1]
    chosen, spare = np.empty((2, size), np.bool_), np.empty((2, size), EDGE)
    is_cut = np.zeros(size + 1, np.bool_)  # Where one part ends and the next begins.
    is_cut[size] = True
    start, work = 0, 0
    while start < size:
        end = start + 1
        while not is_cut[end]:
            end += 1
        work += end - start
        if work > _MOST_LEVELS * size:
            return False
        taken = _choose_between(edges, hints, parents, chosen, start, end)
        if taken:
            split(parents, edges, chosen, spare, start, start + taken, end)
            is_cut[start + taken] = True
        else:
            start = end
    return True


@inline
def _choose_between(
    edges: Rows, hints: Numbers, parents: Indices, chosen: Mask, start: int, end: int
) -> int:
    """Mark a minimum forest with some of the new edges but not all, and return how many.

    0 means that both whole forests are minimum at one price. All the savings are then that price,
    and so is each old cost less the new cost in its place, since both are in order of cost.
    """
    size, middle = end - start, (start + end) // 2
    if size == 1:
        return 0
    hint = (hints[middle - 1] + hints[middle]) / 2 if middle < len(hints) else 0.0
    # Where the hint splits nothing, this price does: it is between the least and the most saved.
    difference = two_sum(edges[0, middle]["cost"], -edges[1, middle]["cost"])
    for attempt in range(4):
        price = (hint, 0.0) if attempt < 2 and hint >= 0 else difference
        taken = _minimum_forest(edges, parents, chosen, start, end, price, attempt % 2 == 1)
        if 0 < taken < size:
            return taken
    return 0


@inline
def _minimum_forest(
    edges: Rows,
    parents: Indices,
    chosen: Mask,
    start: int,
    end: int,
    price: tuple[float, float],
    new_wins_ties: bool,
) -> int:
    """Kruskal's algorithm on the merged forests, with a price on new edges. It counts those."""
    separate(parents, edges[0], start, end)
    old, new, taken = start, start, 0
    while old < end or new < end:
        is_new = old == end
        if old < end and new < end:
            saving, lost = two_sum(edges[0, old]["cost"], -edges[1, new]["cost"])
            if saving != price[0]:
                is_new = saving > price[0]
            else:
                is_new = lost > price[1] or (lost == price[1] and new_wins_ties)
        if is_new:
            chosen[1, new] = join(parents, edges[1, new])
            taken += chosen[1, new]
            new += 1
        else:
            chosen[0, old] = join(parents, edges[0, old])
            old += 1
    return taken
