"""The frontier of a graph whose cycles are short, by the parametric simplex method.

Under the weight `cost + multiplier × price`, a minimum forest is a corner of the frontier. As the
multiplier falls, it changes by one *pivot* at a time: an upgraded link enters, and a link of its
cycle leaves. The *rate* of a pivot is what it saves for a unit of money, and the highest goes next.

A link cannot enter while it is heavier than all of some path between its ends, even if that path
has since left the forest. So a rate that was found once is an upper bound for good, and only the
link at the top of a heap is ever looked at again. Each look walks a cycle, so long cycles would
make the time quadratic. The method gives up on such a graph, and `chords` splits its frontier.
"""

import numpy as np

from mmup_core.columnar.jit import inline, kernel
from mmup_core.columnar.ragged import Bools, Floats, Ints, Records
from mmup_core.curves.frontier import Steps
from mmup_core.curves.intervals import Corners
from mmup_core.curves.priced_links import PricedLinks
from mmup_core.matroids import forests

_NODE = np.dtype([("cost", "f8"), ("price", "i8"), ("place", "i8"), ("up", "u4"), ("size", "u4")])
"""A node of a rooted forest. `up` is its parent. The link to that has a `cost`, the `price` that
was paid for it, and a `place` in the order of all links. `size` counts the nodes from here down."""

_MEAN_CYCLE = 96
"""Where the cycles have more links than this on average, chords are quicker."""
_HEAD_START = 16
"""So many steps of walking are allowed for each link, so that a few long cycles stop nothing."""


def pivot_steps(links: PricedLinks, start: Corners, room: Ints) -> tuple[Steps, Corners, Bools]:
    """The steps on from a corner of each site, which together spend less than its `room`.

    Returns:
        The steps in order, the corners that they reach, and which sites are done. A site is not
        done if its cycles were too long. It then has no steps, and its corner must not be used.
    """
    figures = links.default, links.upgraded, links.price
    in_basis, chosen, left = start.in_basis.copy(), start.chosen.copy(), room.copy()
    pivots = _pivots(links.ends, *links.existing, figures, in_basis, chosen, left)
    is_done = left >= 0
    site, enters, leaves, was_chosen = pivots if is_done.all() else pivots[:, is_done[pivots[0]]]
    spend = links.price[enters] - links.price[leaves] * was_chosen
    lost = np.where(was_chosen, links.upgraded[leaves], links.default[leaves])
    saving, lengths = lost - links.upgraded[enters], 1 + was_chosen
    toggles = np.stack([enters, np.where(was_chosen, leaves, -1)], axis=1)
    steps = Steps(site, 0 * site, spend, saving, 1 - was_chosen, lengths, toggles[toggles >= 0])
    reached = start._replace(chosen=chosen, in_basis=in_basis, spend=start.spend + room - left)
    return steps, reached, is_done


@kernel
def _pivots(
    ends: Ints,
    order: Ints,
    offsets: Ints,
    figures: tuple[Floats, Floats, Ints],
    in_basis: Bools,
    chosen: Bools,
    room: Ints,
) -> Ints:
    """Four rows: each pivot's site, what enters, what leaves, and 1 if that was an upgrade.

    It changes its last three arguments as it goes. A site that it gives up has a `room` of -1.
    """
    default, upgraded, price = figures
    tree, pivots = _rooted(ends, order, figures, in_basis, chosen), [(0, 0, 0, 0)][:0]
    rates, places = np.empty(len(order) + 1), np.empty(len(order) + 1, np.int64)
    for site in range(len(room)):
        # Each walk adds `_MEAN_CYCLE` to the allowance, and takes off its own length.
        size, allowance = 0, _HEAD_START * (offsets[site + 1] - offsets[site])
        for place in range(offsets[site], offsets[site + 1]):
            link = order[place]
            if upgraded[link] < default[link] and not chosen[link] and allowance >= 0:
                rate, length = _best_pivot(tree, ends[link], upgraded[link], price[link])[:2]
                allowance += _MEAN_CYCLE - length
                rates[size], places[size], size = rate, place, size + (rate > 0)
        for top in range(size // 2, -1, -1):
            _sift(rates, places, size, top)
        while size and allowance >= 0:
            link = order[places[0]]
            rate, length, cut, below, above, top = _best_pivot(
                tree, ends[link], upgraded[link], price[link]
            )
            allowance += _MEAN_CYCLE - length
            if rate >= rates[0]:
                place, spend = tree[cut]["place"], price[link] - tree[cut]["price"]
                if spend >= room[site]:
                    break
                leaves, room[site] = order[place], room[site] - spend
                pivots.append((site, link, leaves, int(chosen[leaves])))
                _rehang(tree, cut, below, above, top, (upgraded[link], price[link], places[0]))
                # An upgrade that leaves may come back. A link at its default cost never does.
                rate, places[0] = rate if chosen[leaves] else 0.0, place
                in_basis[leaves] = chosen[leaves] = False
                in_basis[link] = chosen[link] = True
            rates[0] = rate
            if not rate:
                size -= 1
                rates[0], places[0] = rates[size], places[size]
            _sift(rates, places, size, 0)
        if allowance < 0:
            room[site] = -1
    rows = np.empty((4, len(pivots)), np.int64)
    for i, pivot in enumerate(pivots):
        rows[0, i], rows[1, i], rows[2, i], rows[3, i] = pivot
    return rows


@kernel
def _rooted(
    ends: Ints, order: Ints, figures: tuple[Floats, Floats, Ints], in_basis: Bools, chosen: Bools
) -> Records:
    """The forest of a plan."""
    default, upgraded, price = figures
    nodes = sum(forests.node_range(ends, order, order[:0])) if len(order) else 0
    forest, tree = np.empty(nodes, forests.TREE), np.empty(nodes, _NODE)
    forests.clear_tree(forest, nodes)
    by_turn, count = np.empty(nodes + 1, np.int64), 0
    for place in range(len(order)):
        if in_basis[order[place]]:
            a, b = forests.ends_of(ends, order[place])
            forests.add_to_tree(forest, a, b, place)
            count += 1
    forests.root_tree(forest, nodes)
    for node in range(nodes):
        by_turn[forest[node]["turn"]], tree[node]["size"] = node, 1
    for node in by_turn[:count]:
        new, link = tree[node], order[forest[node]["link"]]
        new["up"], new["place"] = forest[node]["parent"], forest[node]["link"]
        new["cost"] = upgraded[link] if chosen[link] else default[link]
        new["price"] = price[link] * chosen[link]
        tree[new["up"]]["size"] += new["size"]
    return tree


@inline
def _best_pivot(
    tree: Records, ends: Ints, cost: float, price: int
) -> tuple[float, int, int, int, int, int]:
    """The highest rate at which a link with these ends can enter, which is 0 if it saves nothing.

    Only rounding can leave a pivot that saves at no extra price. Its rate is infinite, so that it
    is made at once. Of equal rates, that of the last link in their order is taken.

    Returns:
        The rate, the cycle's length, the node whose link to its parent leaves, the end that is
        below that node, the other end, and the top of the cycle.
    """
    a, b = start, other = ends[0], ends[1]
    best, length, cut, below, place = 0.0, 0, a, a, -1
    while a != b:
        if tree[a]["size"] > tree[b]["size"]:  # The smaller is not above the other.
            a, b, start, other = b, a, other, start
        node = tree[a]
        rate = (node["cost"] - cost) / max(price - node["price"], 0)
        if rate > best or (rate == best and node["place"] > place):
            best, cut, below, place = rate, a, start, node["place"]
        a, length = node["up"], length + 1
    return best, length, cut, below, other if below == start else start, a


@inline
def _rehang(
    tree: Records, cut: int, below: int, above: int, top: int, link: tuple[float, int, int]
) -> None:
    """Make a pivot as `_best_pivot` tells it, given the cost, price and place of what enters."""
    moved = np.int64(tree[cut]["size"])
    for node, change in (tree[cut]["up"], -moved), (above, moved):
        while node != top:
            tree[node]["size"] += change
            node = tree[node]["up"]
    size = moved
    while above != cut:  # The path from `below` up to `cut` is turned over.
        node = tree[below]
        turned = node["cost"], node["price"], node["place"]
        (node["cost"], node["price"], node["place"]), link = link, turned
        size, node["size"] = moved - node["size"], size
        above, below, node["up"] = below, node["up"], above


@inline
def _sift(rates: Floats, places: Ints, size: int, top: int) -> None:
    """Move an entry of a heap down until none below it has a higher rate."""
    rate, place = rates[top], places[top]
    while 2 * top + 1 < size:
        child = 2 * top + 1
        child += (child + 1 < size) & (rates[child + 1] > rates[child])
        if rates[child] <= rate:
            break
        rates[top], places[top], top = rates[child], places[child], child
    rates[top], places[top] = rate, place
