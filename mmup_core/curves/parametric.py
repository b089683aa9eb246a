"""The frontier of a graph, by a compiled parametric search.

Each link has two parallel *copies*: its default cost at no price, and its upgraded cost at its
price. Under the weight `cost + rate × price`, the minimum forest is a corner of the frontier.
Between two known corners, the rate of their chord finds another, or shows that there is none
(Eisner and Severance, 1976). On an interval of rates each weight has a range, so a copy that loses
even at its best is deleted, and one that wins even at its worst is contracted. The work on an
interval is then about in proportion to the corners in it.
"""

import numpy as np

from mmup_core.columnar.exact_sums import two_sum
from mmup_core.columnar.jit import inline, kernel
from mmup_core.columnar.ragged import Floats, Ints, Records, ranges, sums_within
from mmup_core.columnar.short_sorts import sort_in_place
from mmup_core.columnar.sorting import descending_keys, sort_within
from mmup_core.curves.frontier import Frontier
from mmup_core.curves.priced_links import PricedLinks
from mmup_core.curves.tolerances import TIE
from mmup_core.matroids import forests

_COPY = np.dtype(
    [("cost", "f8"), ("price", "i8"), ("a", "i4"), ("b", "i4"), ("link", "i4"), ("forests", "i4")]
)
"""`link` is -1 for a default copy. `forests` has a bit for each of these forests that has it."""
_LEFT, _RIGHT, _MIDDLE = 1, 2, 4
"""The corner of less spend, at an interval's high rate; that of more; and one found between."""
_INTERVAL = np.dtype(
    [("start", "i8"), ("size", "i8"), ("nodes", "i8"), ("low", "f8"), ("high", "f8")]
)
_STEP = np.dtype(
    [("rate", "f8"), ("spend", "i8"), ("saving", "f8"), ("upgrades", "i8"), ("start", "i8")]
)
"""A change from one plan to the next, the rate at which it is made, and its first toggle."""


def graph_frontiers(links: PricedLinks, ends: Ints) -> Frontier:
    """The frontiers of some graphs, whose links have these ends."""
    order, offsets = links.existing
    costs = links.default, links.upgraded, links.price
    starts, steps, toggles, last_cost = _steps(ends, order, offsets, links.offsets, *costs)
    order = sort_within(starts, descending_keys(steps["rate"]))
    lengths = np.diff(steps["start"], append=len(toggles))[order]
    spend, upgrades, toggled = (
        sums_within(own, starts)
        for own in (steps["spend"][order], steps["upgrades"][order], lengths)
    )
    toggles = toggles[ranges(steps["start"][order], lengths)]
    saving = steps["saving"][order]
    return Frontier.hull(starts, spend, saving, upgrades, toggled, toggles, last_cost)


@inline
def _record(
    copies: Records, size: int, before: int, step: Records, toggles: Ints, toggled: int
) -> int:
    """Write the step from one forest to the next. Returns how many toggles there now are."""
    after = _RIGHT if before else _LEFT
    step["spend"], step["saving"] = _change_between(copies, size, before, after)
    step["upgrades"], step["start"] = 0, toggled
    for i in range(size):
        copy = copies[i]
        sign = int(copy["forests"] & after > 0) - int(copy["forests"] & before > 0)
        if sign and copy["link"] >= 0:
            toggles[toggled], toggled = copy["link"], toggled + 1
            step["upgrades"] += sign
    return toggled


@inline
def _rate_within(spend: int, saving: float, low: float, high: float) -> float:
    return min(max(saving / spend, low), high) if spend > 0 else low


@kernel
def _with_room(array: Records, size: int) -> Records:
    if size <= len(array):
        return array
    larger = np.empty(2 * size, array.dtype)
    for i in range(len(array)):
        larger[i] = array[i]
    return larger


@kernel
def _steps(
    ends: Ints,
    order: Ints,
    offsets: Ints,
    link_offsets: Ints,
    default: Floats,
    upgraded: Floats,
    price: Ints,
) -> tuple[Ints, Records, Ints, Floats]:
    sites, room = len(offsets) - 1, 2
    for site in range(sites):
        room = max(room, 2 * (link_offsets[site + 1] - link_offsets[site]) + 2)
    keys, rows = np.empty(2 * room, np.float64), np.empty(3 * room, np.int32)
    parent, top = np.empty(room, np.int64), np.empty(room, np.int64)
    scratch = keys, rows, np.empty(room, np.int64), parent, top, np.empty(room, forests.TREE)
    at_low, at_rate, stack = np.empty(room, _COPY), np.empty(room, _COPY), np.empty(room, _COPY)
    pending, steps, toggles = np.empty(8, _INTERVAL), np.empty(8, _STEP), np.empty(8, np.int32)
    starts, last_cost = np.zeros(sites + 1, np.int64), np.empty(sites, np.float64)
    count = toggled = 0
    for site in range(sites):
        links, costs = order[offsets[site] : offsets[site + 1]], (default, upgraded, price)
        size, nodes = _list_copies(ends, links, link_offsets[site], costs, at_rate, parent)
        # The sort is stable, so of two copies with one cost the cheaper to buy comes first.
        for i in range(size):
            keys[i], rows[i] = at_rate[i]["price"], i
        sort_in_place(keys, rows, size)
        for i in range(size):
            keys[i] = at_rate[rows[i]]["cost"]
        sort_in_place(keys, rows, size)
        _mark_forest(at_rate, rows, size, nodes, _RIGHT, parent)
        for i in range(size):
            at_low[i] = at_rate[rows[i]]
            keys[i], rows[i] = at_low[i]["price"], i
        sort_in_place(keys, rows, size)
        _mark_forest(at_low, rows, size, nodes, _LEFT, parent)
        last_cost[site] = _change_between(at_low, size, _RIGHT, 0)[1]

        steps, toggles = _with_room(steps, count + 1), _with_room(toggles, toggled + size)
        toggled = _record(at_low, size, 0, steps[count], toggles, toggled)
        steps[count]["rate"], count = np.inf, count + 1
        _open(pending[0], 0, nodes, 0.0, np.inf)
        _narrow(at_low, size, _LEFT, _RIGHT, pending[0], stack, scratch)
        depth = 1
        while depth:  # Intervals are taken from left to right, which orders steps of equal rate.
            depth -= 1
            own = pending[depth]
            start, low, high = own["start"], own["low"], own["high"]
            if count + own["size"] >= len(steps) or toggled + own["size"] > len(toggles):
                steps = _with_room(steps, count + own["size"] + 1)
                toggles = _with_room(toggles, toggled + own["size"])
            for pair in range(_set_aside_pairs(stack[start:], own, at_low, at_rate, parent, top)):
                step, count = steps[count], count + 1
                toggled = _record(at_rate[2 * pair :], 2, _LEFT, step, toggles, toggled)
                step["rate"] = _rate_within(step["spend"], step["saving"], low, high)
            size, nodes = own["size"], own["nodes"]
            spend, saving = _change_between(at_low, size, _LEFT, _RIGHT)
            rate = _rate_within(spend, saving, low, high)
            if size > 2 and spend > 0 and saving > 0:
                for i in range(size):
                    keys[i], rows[i] = _weight_at(at_low[i], rate), i
                sort_in_place(keys, rows, size)
                _mark_forest(at_low, rows, size, nodes, _MIDDLE, parent)
                if _is_below_chord(
                    _change_between(at_low, size, _LEFT, _MIDDLE),
                    _change_between(at_low, size, _MIDDLE, _RIGHT),
                ):
                    if start + 2 * size > len(stack) or depth + 2 > len(pending):
                        stack, pending = (
                            _with_room(stack, start + 2 * size),
                            _with_room(pending, depth + 2),
                        )
                    for i in range(size):
                        at_rate[i] = at_low[rows[i]]
                    right, left = pending[depth], pending[depth + 1]
                    _open(right, start, nodes, low, rate)
                    _narrow(at_low, size, _MIDDLE, _RIGHT, right, stack, scratch)
                    _open(left, start + right["size"], nodes, rate, high)
                    _narrow(at_rate, size, _LEFT, _MIDDLE, left, stack, scratch)
                    depth += 2
                    continue
            toggled = _record(at_low, size, _LEFT, steps[count], toggles, toggled)
            steps[count]["rate"] = rate
            count += spend != 0 or saving != 0 or toggled > steps[count]["start"]
        starts[site + 1] = count
    return starts, steps[:count], toggles[:toggled], last_cost


@inline
def _open(interval: Records, start: int, nodes: int, low: float, high: float) -> None:
    interval["start"], interval["nodes"], interval["low"], interval["high"] = (
        start,
        nodes,
        low,
        high,
    )


@inline
def _is_below_chord(first: tuple[int, float], second: tuple[int, float]) -> bool:
    """Whether two steps, each a spend and a saving, bend at the plan between them."""
    is_between = first[0] >= 0 and second[0] > 0 and first[1] > 0
    return is_between and first[1] * second[0] > second[1] * first[0] * (1 + TIE)


@inline
def _weight_at(copy: Records, rate: float) -> float:
    """A copy's cost, plus its price at a rate, which may be infinite."""
    return float(copy["cost"] + rate * copy["price"] if copy["price"] else copy["cost"])


@inline
def _mark_forest(
    copies: Records, rows: Ints, size: int, nodes: int, bit: int, parent: Ints
) -> None:
    """Kruskal's algorithm, on the copies in the order of `rows`."""
    forests.separate(parent, nodes)
    for i in range(size):
        copy = copies[rows[i]]
        copy["forests"] |= bit * forests.union(parent, copy["a"], copy["b"])


@inline
def _change_between(copies: Records, size: int, before: int, after: int) -> tuple[int, float]:
    """The extra spend, and the saving, from one forest to another."""
    spend, high, low = 0, 0.0, 0.0
    for i in range(size):
        copy = copies[i]
        sign = int(copy["forests"] & after > 0) - int(copy["forests"] & before > 0)
        spend += sign * copy["price"]
        high, low = two_sum(high, low, -sign * copy["cost"])
    return spend, high + low


@inline
def _narrow(
    copies: Records,
    size: int,
    left: int,
    right: int,
    interval: Records,
    into: Records,
    scratch: tuple[Floats, Ints, Ints, Ints, Ints, Records],
) -> None:
    """Write the copies that matter between two forests. They come sorted at the `low` rate.

    Neither forest is ever broken, so each plan is a real one whatever rounding does.
    """
    keys, rows, rival, parent, top, tree = scratch
    nodes, low, high, both = interval["nodes"], interval["low"], interval["high"], left | right
    forests.clear_tree(tree, nodes)
    count, in_right, in_tree = 0, top, 0
    for i in range(size):
        copy, rival[i] = copies[i], -1
        keys[count], rows[count] = _weight_at(copy, high), i
        count += copy["forests"] & left > 0
        in_right[in_tree], in_tree = i, in_tree + (copy["forests"] & right > 0)
    for i in in_right[:in_tree]:
        forests.add_to_tree(tree, copies[i]["a"], copies[i]["b"], i)
    sort_in_place(keys, rows, count)
    forests.root_tree(tree, nodes)
    forests.separate(parent, nodes)
    forests.separate(top, nodes)
    joined = 0
    for i in range(size):
        copy = copies[i]
        if not copy["forests"] & both:
            while joined < count and keys[joined] <= _weight_at(copy, low):
                forests.union(parent, copies[rows[joined]]["a"], copies[rows[joined]]["b"])
                joined += 1
            if _root(parent, copy["a"]) == _root(parent, copy["b"]):
                rival[i] = size  # Deleted.
                continue
        if not copy["forests"] & right:
            forests.cover_path(tree, top, copy["a"], copy["b"], i, rival)
    forests.separate(parent, nodes)
    for i in range(size):
        copy = copies[i]
        if copy["forests"] & both == both and (
            rival[i] < 0 or _weight_at(copies[rival[i]], low) >= _weight_at(copy, high)
        ):
            forests.union(parent, copy["a"], copy["b"])
            rival[i] = size  # Contracted.
    forests.number_sets(parent, nodes)
    kept = 0
    for i in range(size):  # Writing each copy, kept or not, saves a branch that is hard to guess.
        copy, own = copies[i], into[interval["start"] + kept]
        own["cost"], own["price"], own["link"] = copy["cost"], copy["price"], copy["link"]
        own["a"], own["b"] = parent[copy["a"]], parent[copy["b"]]
        own["forests"] = _LEFT * (copy["forests"] & left > 0) + _RIGHT * (
            copy["forests"] & right > 0
        )
        kept += (rival[i] < size) & (own["a"] != own["b"])
    interval["size"] = kept


@inline
def _root(parent: Ints, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@inline
def _list_copies(
    ends: Ints,
    links: Ints,
    first: int,
    costs: tuple[Floats, Floats, Ints],
    into: Records,
    parent: Ints,
) -> tuple[int, int]:
    """One site's copies, and its number of nodes. `links` are by rising default cost.

    Default copies come first, so that they win ties, and only those of the default forest.
    """
    default, upgraded, price = costs
    least, most = 2**32, -1
    for link in links:
        a, b = forests.ends_of(ends, link)
        least, most = min(least, a, b), max(most, a, b)
    size, nodes = 0, max(most - least + 1, 0)
    forests.separate(parent, nodes)
    for is_upgraded in (False, True):
        for link in links:
            a, b = ends[link, 0] - least, ends[link, 1] - least
            if is_upgraded:
                is_copy = upgraded[link] < default[link]
            else:
                is_copy = default[link] < np.inf and forests.union(parent, a, b)
            if is_copy:
                copy = into[size]
                copy["cost"] = upgraded[link] if is_upgraded else default[link]
                copy["price"], copy["link"] = (
                    (price[link], link - first) if is_upgraded else (0, -1)
                )
                copy["a"], copy["b"], copy["forests"] = a, b, 0
                size += 1
    return size, nodes


@inline
def _set_aside_pairs(
    copies: Records, interval: Records, rest: Records, pairs: Records, degree: Ints, first: Ints
) -> int:
    """Part an interval's copies into `pairs`, and the `rest`. Returns how many pairs there are.

    A pair is the only two copies at a node, where one gives way to the other whatever the others
    do. In a narrow interval most copies are in pairs, and need no more halving.
    """
    size, count = interval["size"], 0
    for node in range(interval["nodes"]):
        degree[node] = 0
    for i in range(size - 1, -1, -1):
        for node in (copies[i]["a"], copies[i]["b"]):
            degree[node], first[node] = degree[node] + 1, i
    for i in range(size):
        copy = copies[i]
        other = copies[first[copy["a"] if degree[copy["a"]] == 2 else copy["b"]]]
        if (
            min(degree[copy["a"]], degree[copy["b"]]) == 2
            and copy["forests"] * other["forests"] == _LEFT * _RIGHT
            and (min(copy["a"], copy["b"]), max(copy["a"], copy["b"]))
            == (min(other["a"], other["b"]), max(other["a"], other["b"]))
        ):
            pairs[2 * count], pairs[2 * count + 1] = copy, other
            copy["forests"] = other["forests"] = _MIDDLE
            count += 1
    for node in range(interval["nodes"]):
        first[node] = -1
    kept = nodes = 0
    for i in range(size):
        if copies[i]["forests"] != _MIDDLE:
            rest[kept] = copies[i]
            copy, kept = rest[kept], kept + 1
            for node in (copy["a"], copy["b"]):
                if first[node] < 0:
                    first[node], nodes = nodes, nodes + 1
            copy["a"], copy["b"] = first[copy["a"]], first[copy["b"]]
    interval["size"], interval["nodes"] = kept, nodes
    return count
