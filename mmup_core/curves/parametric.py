"""The frontier of a graph, by a compiled parametric search.

Each link has two parallel *copies*: its default cost at no price, and its upgraded cost at its
price. Under the weight `cost + rate × price`, where the *rate* is a multiplier for money, the
minimum forest is a corner of the frontier. Between two known corners, the rate of their chord finds
another, or shows that there is none (Eisner and Severance, 1976). On an interval of rates each
weight has a range, so a copy that loses even at its best is deleted, and one that wins even at its
worst is contracted. The work on an interval is then about in proportion to the corners in it.
"""

from typing import NamedTuple

import numpy as np

from mmup_core.columnar.exact_sums import two_sum
from mmup_core.columnar.jit import inline, kernel
from mmup_core.columnar.ragged import Floats, Ints, Records, ranges, sums_within
from mmup_core.columnar.sorting import descending_keys, radix_sort, sort_scratch, sort_within
from mmup_core.curves.frontier import Frontier
from mmup_core.curves.priced_links import PricedLinks
from mmup_core.curves.tolerances import TIE
from mmup_core.matroids import forests
from mmup_core.matroids.forests import separate, union

_COPY = np.dtype(
    [("cost", "f8"), ("price", "i8"), ("a", "i4"), ("b", "i4"), ("link", "i4"), ("forests", "i4")]
)
"""`link` is -1 for a default copy. `forests` has a bit for each of these forests that has it."""
_EMPTY, _LEFT, _RIGHT, _MIDDLE = 0, 1, 2, 4
"""No forest, the corner of less spend (at the high rate), that of more, and one between them."""
_STEP = np.dtype(
    [("rate", "f8"), ("spend", "i8"), ("saving", "f8"), ("upgrades", "i8"), ("start", "i8")]
)
"""A change from one plan to the next, the rate at which it is made, and its first toggle."""


class _Scratch(NamedTuple):
    """Space for the largest site. `weights` are the floats whose bits are the sort `keys`."""

    keys: Ints
    weights: Floats
    rows: Ints
    for_sort: Ints
    rival: Ints
    parent: Ints
    top: Ints
    tree: Records


def graph_frontiers(links: PricedLinks, ends: Ints) -> Frontier:
    """The frontiers of some graphs, whose links have these ends."""
    costs = links.default, links.upgraded, links.price
    offsets, steps, toggles, last_cost = _steps(ends, links.existing, links.offsets, costs)
    order = sort_within(offsets, descending_keys(steps["rate"]))
    lengths = np.diff(steps["start"], append=len(toggles))[order]
    spend, upgrades = (sums_within(steps[name][order], offsets) for name in ("spend", "upgrades"))
    moves = sums_within(lengths, offsets), toggles[ranges(steps["start"][order], lengths)]
    return Frontier.hull(offsets, spend, steps["saving"][order], upgrades, *moves, last_cost)


@kernel
def _steps(
    ends: Ints, existing: tuple[Ints, Ints], link_offsets: Ints, costs: tuple[Floats, Floats, Ints]
) -> tuple[Ints, Records, Ints, Floats]:
    """Where each site's steps begin, the steps, their toggles, and each site's last cost.

    A site's first step leads from nothing to its cheapest plan. The others are not yet in order.
    """
    order, offsets = existing
    sites, room = len(offsets) - 1, 2
    for site in range(sites):
        room = max(room, 2 * (link_offsets[site + 1] - link_offsets[site]) + 2)
    keys, rows, rival, parent, top = np.empty((5, room), np.int64)
    weights, tree = keys.view(np.float64), np.empty(room, forests.TREE)
    scratch = _Scratch(keys, weights, rows, sort_scratch(room), rival, parent, top, tree)
    copies, spare, stack = np.empty(room, _COPY), np.empty(room, _COPY), np.empty(room, _COPY)
    steps, toggles, used = np.empty(8, _STEP), np.empty(8, np.int32), (0, 0)
    starts, last_cost = np.zeros(sites + 1, np.int64), np.empty(sites, np.float64)
    for site in range(sites):
        links = order[offsets[site] : offsets[site + 1]]
        size, nodes = _list_copies(ends, links, link_offsets[site], costs, copies, parent)
        # Of two copies with one cost the cheaper to buy must come first, and the other way round.
        _mark_forest(copies[:size], nodes, np.inf, _EMPTY, spare, scratch)
        _mark_forest(spare[:size], nodes, 0.0, _RIGHT, copies, scratch)
        _mark_forest(copies[:size], nodes, np.inf, _LEFT, spare, scratch)
        last_cost[site] = _change_between(copies[:size], _RIGHT, _EMPTY)[1]
        steps, toggles = _with_room(steps, used[0] + 1), _with_room(toggles, used[1] + size)
        used = _record(copies[:size], _EMPTY, (np.inf, np.inf), steps, toggles, used)
        size = _narrow(copies[:size], nodes, (_LEFT, _RIGHT), (0.0, np.inf), stack, scratch)
        # An interval is the start and size of its copies in `stack`, their nodes, and two rates.
        pending = [(0, size, nodes, 0.0, np.inf)]
        while pending:  # Intervals are taken from left to right, which orders steps of equal rate.
            start, whole, nodes, low, high = pending.pop()
            if used[0] + whole >= len(steps) or used[1] + whole > len(toggles):
                steps = _with_room(steps, used[0] + whole + 1)
                toggles = _with_room(toggles, used[1] + whole)
            size, nodes = _set_aside_pairs(
                stack[start : start + whole], nodes, spare, copies, scratch
            )
            for pair in range(0, whole - size, 2):
                used = _record(spare[pair : pair + 2], _LEFT, (low, high), steps, toggles, used)
            rest = copies[:size]
            spend, saving = _change_between(rest, _LEFT, _RIGHT)
            if size > 2 and spend > 0 and saving > 0:
                rate = min(max(saving / spend, low), high)
                _mark_forest(rest, nodes, rate, _MIDDLE, spare, scratch)
                if _is_middle_below_chord(rest):
                    if start + 2 * size > len(stack):
                        stack = _with_room(stack, start + 2 * size)
                    for half, bits, rates in (
                        (rest, (_MIDDLE, _RIGHT), (low, rate)),
                        (spare[:size], (_LEFT, _MIDDLE), (rate, high)),
                    ):
                        kept = _narrow(half, nodes, bits, rates, stack[start:], scratch)
                        pending.append((start, kept, nodes, rates[0], rates[1]))
                        start += kept
                    continue
            used = _record(rest, _LEFT, (low, high), steps, toggles, used)
        starts[site + 1] = used[0]
    return starts, steps[: used[0]], toggles[: used[1]], last_cost


@kernel
def _with_room(array: Records, size: int) -> Records:
    """An array, or a copy of it that has space for at least so many items."""
    if size <= len(array):
        return array
    larger = np.empty(2 * size, array.dtype)
    for i in range(len(array)):
        larger[i] = array[i]
    return larger


@inline
def _is_middle_below_chord(copies: Records) -> bool:
    spend_to, saving_to = _change_between(copies, _LEFT, _MIDDLE)
    spend_from, saving_from = _change_between(copies, _MIDDLE, _RIGHT)
    is_between = spend_to >= 0 and spend_from > 0 and saving_to > 0
    return is_between and saving_to * spend_from > saving_from * spend_to * (1 + TIE)


@inline
def _record(
    copies: Records,
    before: int,
    rates: tuple[float, float],
    steps: Records,
    toggles: Ints,
    used: tuple[int, int],
) -> tuple[int, int]:
    """Write the step from the empty forest to the left one, or from that to the right one.

    Its rate is kept between the two `rates`. `used` counts the steps and the toggles so far, and is
    returned with the new ones. A step after a site's first is left out if it changes nothing.
    """
    step, toggled, after = steps[used[0]], used[1], _RIGHT if before else _LEFT
    spend, saving = _change_between(copies, before, after)
    step["spend"], step["saving"], step["upgrades"], step["start"] = spend, saving, 0, toggled
    step["rate"] = min(max(saving / spend, rates[0]), rates[1]) if spend > 0 else rates[0]
    for copy in copies:
        sign = _sign(copy, before, after)
        if sign and copy["link"] >= 0:
            toggles[toggled], toggled = copy["link"], toggled + 1
            step["upgrades"] += sign
    return used[0] + (not before or spend != 0 or saving != 0 or toggled > used[1]), toggled


@inline
def _sign(copy: Records, before: int, after: int) -> int:
    """1 if a copy enters on the way from one forest to another, -1 if it leaves, and else 0."""
    return int(copy["forests"] & after > 0) - int(copy["forests"] & before > 0)


@inline
def _change_between(copies: Records, before: int, after: int) -> tuple[int, float]:
    """The extra spend, and the saving, from one forest to another."""
    spend, high, low = 0, 0.0, 0.0
    for copy in copies:
        sign = _sign(copy, before, after)
        spend += sign * copy["price"]
        high, low = two_sum(high, low, -sign * copy["cost"])
    return spend, high + low


@inline
def _weight_at(copy: Records, rate: float) -> float:
    """A copy's cost, plus its price at a rate, which may be infinite."""
    return float(copy["cost"] + rate * copy["price"] if copy["price"] else copy["cost"])


@inline
def _mark_forest(
    copies: Records, nodes: int, rate: float, bit: int, in_order: Records, scratch: _Scratch
) -> None:
    """Kruskal's algorithm at a rate, which also writes the copies `in_order` of their weight.

    At an infinite rate they go by price. Those that tie stay in the order that they had.
    """
    keys, rows = scratch.keys[: len(copies)], scratch.rows[: len(copies)]
    for i in range(len(copies)):
        rows[i], keys[i] = i, copies[i]["price"]
        if rate < np.inf:
            scratch.weights[i] = _weight_at(copies[i], rate)
    radix_sort(keys, rows, scratch.for_sort)
    separate(scratch.parent, nodes)
    for i in range(len(copies) if bit else 0):
        copy = copies[rows[i]]
        copy["forests"] |= bit * union(scratch.parent, copy["a"], copy["b"])
    for i in range(len(copies)):
        in_order[i] = copies[rows[i]]


@inline
def _list_copies(
    ends: Ints,
    links: Ints,
    first: int,
    costs: tuple[Floats, Floats, Ints],
    copies: Records,
    parent: Ints,
) -> tuple[int, int]:
    """Write one site's copies. Returns how many they are, and how many nodes they have.

    Default copies come first, so that they win ties, and only those of the default forest.

    Args:
        ends: The ends of all links.
        links: The site's links, by rising default cost.
        first: The link from which the site's own are counted.
        costs: Each link's default cost, upgraded cost and price.
        copies: Where to write them.
        parent: Scratch space.
    """
    default, upgraded, price = costs
    least, nodes = forests.node_range(ends, links, links[:0])
    size = 0
    separate(parent, nodes)
    for is_upgraded in (False, True):
        for link in links:
            copy, cost = copies[size], upgraded[link] if is_upgraded else default[link]
            a, b = ends[link, 0] - least, ends[link, 1] - least
            copy["cost"], copy["price"] = cost + 0.0, price[link] * is_upgraded  # No -0.0 in keys.
            copy["link"] = link - first if is_upgraded else -1
            copy["a"], copy["b"], copy["forests"] = a, b, 0
            size += cost < default[link] if is_upgraded else cost < np.inf and union(parent, a, b)
    return size, nodes


@inline
def _narrow(
    copies: Records,
    nodes: int,
    bits: tuple[int, int],
    rates: tuple[float, float],
    kept: Records,
    scratch: _Scratch,
) -> int:
    """Keep the copies that matter between two forests, which become the left and the right one.

    Neither forest is ever broken, so each plan is a real one whatever rounding does.

    Args:
        copies: The copies, by their weight at the low rate.
        nodes: How many nodes they may have.
        bits: The bit of the minimum forest at the high rate, and of the one at the low rate.
        rates: The low rate and the high one.
        kept: Where to write the copies that matter. Their number is returned.
        scratch: Scratch space.
    """
    (left, right), (low, high) = bits, rates
    keys, weights, rows, for_sort, rival, parent, top, tree = scratch
    size, both, count, in_right, in_tree = len(copies), left | right, 0, top, 0
    for i in range(size):  # Writing for each copy saves a branch that is hard to guess.
        weights[count], rows[count], in_right[in_tree] = _weight_at(copies[i], high), i, i
        count += copies[i]["forests"] & left > 0
        in_tree += copies[i]["forests"] & right > 0
        rival[i] = -1
    radix_sort(keys[:count], rows[:count], for_sort)
    forests.clear_tree(tree, nodes)
    for i in in_right[:in_tree]:
        forests.add_to_tree(tree, copies[i]["a"], copies[i]["b"], i)
    forests.root_tree(tree, nodes)

    # Delete a copy that, at its lightest, closes a cycle of left copies at their heaviest.
    separate(parent, nodes)
    separate(top, nodes)
    joined, gone = 0, size
    for i in range(size):
        copy = copies[i]
        if not copy["forests"] & both:
            while joined < count and weights[joined] <= _weight_at(copy, low):
                union(parent, copies[rows[joined]]["a"], copies[rows[joined]]["b"])
                joined += 1
            if forests.root(parent, copy["a"]) == forests.root(parent, copy["b"]):
                rival[i] = gone
                continue
        if not copy["forests"] & right:
            forests.cover_path(tree, top, copy["a"], copy["b"], i, rival)

    # Contract a copy that, at its heaviest, still beats its lightest rival.
    separate(parent, nodes)
    for i in range(size):
        copy = copies[i]
        if copy["forests"] & both == both and (
            rival[i] < 0 or _weight_at(copies[rival[i]], low) >= _weight_at(copy, high)
        ):
            union(parent, copy["a"], copy["b"])
            rival[i] = gone
    forests.number_sets(parent, nodes)
    count = 0
    for i in range(size):
        kept[count] = copy = copies[i]
        new = kept[count]
        new["a"], new["b"] = parent[copy["a"]], parent[copy["b"]]
        new["forests"] = _LEFT * (copy["forests"] & left > 0) + _RIGHT * (
            copy["forests"] & right > 0
        )
        count += (rival[i] != gone) & (new["a"] != new["b"])
    return count


@inline
def _set_aside_pairs(
    copies: Records, nodes: int, pairs: Records, rest: Records, scratch: _Scratch
) -> tuple[int, int]:
    """Part some copies into `pairs` and the `rest`. Returns the size and the nodes of the rest.

    A *pair* is the only two copies at a node, where one gives way to the other whatever the others
    do. In a narrow interval most copies are in pairs. Without this, a large site takes ten times as
    long.
    """
    degree, first, count = scratch.parent, scratch.top, 0
    for node in range(nodes):
        degree[node] = 0
    for i in range(len(copies) - 1, -1, -1):
        for node in (copies[i]["a"], copies[i]["b"]):
            degree[node], first[node] = degree[node] + 1, i
    for copy in copies:
        a, b = copy["a"], copy["b"]
        other = copies[first[a if degree[a] == 2 else b]]
        if (
            min(degree[a], degree[b]) == 2
            and copy["forests"] * other["forests"] == _LEFT * _RIGHT
            and (min(a, b), max(a, b)) == (min(other["a"], other["b"]), max(other["a"], other["b"]))
        ):
            pairs[count], pairs[count + 1], count = copy, other, count + 2
            copy["forests"] = other["forests"] = _MIDDLE  # No other copy has this bit yet.

    number, size, used = first, 0, 0
    for node in range(nodes):
        number[node] = -1
    for i in range(len(copies)):
        if copies[i]["forests"] != _MIDDLE:
            rest[size] = copies[i]
            copy, size = rest[size], size + 1
            for node in (copy["a"], copy["b"]):
                if number[node] < 0:
                    number[node], used = used, used + 1
            copy["a"], copy["b"] = number[copy["a"]], number[copy["b"]]
    return size, used
