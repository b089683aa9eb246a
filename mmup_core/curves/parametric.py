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
from mmup_core.columnar.ragged import Floats, Ints
from mmup_core.curves.frontier import Chain
from mmup_core.curves.priced_links import PricedLinks
from mmup_core.matroids.forests import (
    TREE,
    add_to_tree,
    clear_tree,
    cover_path,
    number_sets,
    root_tree,
    separate,
    union,
)

_COPY = np.dtype(
    [("cost", "f8"), ("price", "i8"), ("a", "i4"), ("b", "i4"), ("link", "i4"), ("forests", "i4")]
)
"""`link` is -1 for a default copy. `forests` has a bit for each of the forests below that has it."""
_LEFT, _RIGHT, _MIDDLE = 1, 2, 4
"""The corner of less spend, at an interval's high rate; that of more; and one found between."""
_INTERVAL = np.dtype(
    [("start", "i8"), ("size", "i8"), ("nodes", "i8"), ("low", "f8"), ("high", "f8")]
)
_PLAN = np.dtype([("spend", "i8"), ("saving", "f8"), ("upgrades", "i8"), ("toggled", "i8")])
_RUN = 12  # So many keys are sorted by insertion before any merging.


def graph_chains(links: PricedLinks, ends: Ints) -> Chain:
    """The plans along each graph's frontier."""
    order, offsets = links.existing
    costs = links.default, links.upgraded, links.price
    starts, plans, toggles, last_cost = _chains(ends, order, offsets, links.offsets, *costs)
    columns = (
        np.ascontiguousarray(plans[name]) for name in ("spend", "saving", "upgrades", "toggled")
    )
    return Chain(starts, *columns, toggles, last_cost)  # type: ignore[call-arg]


@inline
def _weight(copy: Floats, rate: float) -> float:
    return copy["cost"] + rate * copy["price"] if copy["price"] else copy["cost"]  # type: ignore


@inline
def _sort(keys: Floats, rows: Ints, size: int) -> None:
    """A stable merge sort of the first keys, and their rows. Both have room for twice as many."""
    for i in range(size):
        key, row, j, start = keys[i], rows[i], i, i - i % _RUN
        while j > start and keys[j - 1] > key:
            keys[j], rows[j] = keys[j - 1], rows[j - 1]
            j -= 1
        keys[j], rows[j] = key, row
    width, source, target = _RUN, 0, size
    while width < size:
        for start in range(0, size, 2 * width):
            i, out = source + start, target + start
            j = middle = source + min(start + width, size)
            end = source + min(start + 2 * width, size)
            while i < middle and j < end:
                is_second = keys[j] < keys[i]
                taken = j if is_second else i
                keys[out], rows[out] = keys[taken], rows[taken]
                i, j, out = i + 1 - is_second, j + is_second, out + 1
            for rest in range(i if i < middle else j, middle if i < middle else end):
                keys[out], rows[out] = keys[rest], rows[rest]
                out += 1
        width, source, target = 2 * width, target, source
    for i in range(size if source else 0):
        keys[i], rows[i] = keys[size + i], rows[size + i]


@inline
def _mark_forest(copies: Ints, rows: Ints, size: int, nodes: int, bit: int, parent: Ints) -> None:
    """Kruskal's algorithm, on the copies in the order of `rows`."""
    separate(parent, nodes)
    for i in range(size):
        copy = copies[rows[i]]
        copy["forests"] |= bit * union(parent, copy["a"], copy["b"])


@inline
def _step(copies: Ints, size: int, before: int, after: int) -> tuple[int, float]:
    """The extra spend, and the saving, from one forest to another."""
    spend, high, low = 0, 0.0, 0.0
    for i in range(size):
        copy = copies[i]
        sign = (copy["forests"] & after > 0) - (copy["forests"] & before > 0)
        if sign:
            spend += sign * copy["price"]
            high, low = two_sum(high, low, -sign * copy["cost"])
    return spend, high + low


@inline
def _narrow(
    copies: Ints,
    size: int,
    left: int,
    right: int,
    interval: Floats,
    into: Ints,
    scratch: tuple[Floats, Ints, Ints, Ints, Ints, Ints],
) -> None:
    """Write the copies that matter between two forests. They come sorted at the `low` rate.

    Neither forest is ever broken, so each plan is a real one whatever rounding does.
    """
    keys, rows, rival, parent, top, tree = scratch
    nodes, low, high, both = interval["nodes"], interval["low"], interval["high"], left | right
    clear_tree(tree, nodes)
    count = 0
    for i in range(size):
        copy, rival[i] = copies[i], -1
        if copy["forests"] & right:
            add_to_tree(tree, copy["a"], copy["b"], i)
        if copy["forests"] & left:
            keys[count], rows[count] = _weight(copy, high), i
            count += 1
    _sort(keys, rows, count)
    root_tree(tree, nodes)
    separate(parent, nodes)
    separate(top, nodes)
    joined = 0
    for i in range(size):
        copy = copies[i]
        if not copy["forests"] & both:
            while joined < count and keys[joined] <= _weight(copy, low):
                union(parent, copies[rows[joined]]["a"], copies[rows[joined]]["b"])
                joined += 1
            if _root(parent, copy["a"]) == _root(parent, copy["b"]):
                rival[i] = size  # Deleted.
                continue
        if not copy["forests"] & right:
            cover_path(tree, top, copy["a"], copy["b"], i, rival)
    separate(parent, nodes)
    for i in range(size):
        copy = copies[i]
        if copy["forests"] & both == both and (
            rival[i] < 0 or _weight(copies[rival[i]], low) >= _weight(copy, high)
        ):
            union(parent, copy["a"], copy["b"])
            rival[i] = size  # Contracted.
    number_sets(parent, nodes)
    kept = most = 0
    for i in range(size):
        copy = copies[i]
        a, b = parent[copy["a"]], parent[copy["b"]]
        if rival[i] < size and a != b:
            into[interval["start"] + kept] = copy
            own = into[interval["start"] + kept]
            own["a"], own["b"] = a, b
            own["forests"] = _LEFT * (copy["forests"] & left > 0) + _RIGHT * (
                copy["forests"] & right > 0
            )
            kept, most = kept + 1, max(most, a, b)
    interval["size"], interval["nodes"] = kept, most + 1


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
    into: Ints,
    parent: Ints,
) -> tuple[int, int]:
    """One agent's copies, and its number of nodes. `links` are by rising default cost.

    Default copies come first, so that they win ties, and only those of the default forest.
    """
    default, upgraded, price = costs
    least, most = np.int64(2**32), np.int64(-1)
    for link in links:
        a, b = np.int64(ends[link, 0]), np.int64(ends[link, 1])
        least, most = min(least, a, b), max(most, a, b)
    size, nodes = 0, max(most - least + 1, 0)
    separate(parent, nodes)
    for is_upgraded in (False, True):
        for link in links:
            a, b = ends[link, 0] - least, ends[link, 1] - least
            if is_upgraded:
                is_copy = upgraded[link] < default[link]
            else:
                is_copy = default[link] < np.inf and union(parent, a, b)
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
def _record(copies: Ints, size: int, before: int, after: int, plan: Floats, toggles: Ints) -> None:
    """Move a plan on from one forest to another. `toggles` are those of its agent."""
    spend, plan["saving"] = _step(copies, size, before, after)
    plan["spend"] += spend
    for i in range(size):
        copy = copies[i]
        sign = (copy["forests"] & after > 0) - (copy["forests"] & before > 0)
        if sign and copy["link"] >= 0:
            toggles[plan["toggled"]] = copy["link"]
            plan["toggled"] += 1
            plan["upgrades"] += sign


@kernel
def _with_room(array: Ints, size: int) -> Ints:
    larger = np.empty(2 * size, array.dtype)
    larger[: len(array)] = array
    return larger


@kernel
def _chains(
    ends: Ints,
    order: Ints,
    offsets: Ints,
    link_offsets: Ints,
    default: Floats,
    upgraded: Floats,
    price: Ints,
) -> tuple[Ints, Floats, Ints, Floats]:
    agents, room = len(offsets) - 1, 2
    for agent in range(agents):
        room = max(room, 2 * (link_offsets[agent + 1] - link_offsets[agent]) + 2)
    keys, rows = np.empty(2 * room, np.float64), np.empty(2 * room, np.int32)
    parent, top = np.empty(room, np.int64), np.empty(room, np.int64)
    scratch = keys, rows, np.empty(room, np.int64), parent, top, np.empty(room, TREE)
    at_low, at_rate, stack = np.empty(room, _COPY), np.empty(room, _COPY), np.empty(room, _COPY)
    pending, plans, toggles = np.empty(8, _INTERVAL), np.empty(8, _PLAN), np.empty(8, np.int32)
    starts, last_cost = np.zeros(agents + 1, np.int64), np.empty(agents, np.float64)
    count = toggled = 0
    for agent in range(agents):
        links, costs = order[offsets[agent] : offsets[agent + 1]], (default, upgraded, price)
        size, nodes = _list_copies(ends, links, link_offsets[agent], costs, at_rate, parent)
        for i in range(size):
            keys[i], rows[i] = at_rate[i]["cost"], i
        _sort(keys, rows, size)
        _mark_forest(at_rate, rows, size, nodes, _RIGHT, parent)
        for i in range(size):
            at_low[i] = at_rate[rows[i]]
            keys[i], rows[i] = at_low[i]["price"], i
        _sort(keys, rows, size)
        _mark_forest(at_low, rows, size, nodes, _LEFT, parent)
        last_cost[agent] = _step(at_low, size, _RIGHT, 0)[1]

        if count + 1 > len(plans):
            plans = _with_room(plans, count + 1)
        if toggled + size > len(toggles):
            toggles = _with_room(toggles, toggled + size)
        plans[count]["spend"] = plans[count]["upgrades"] = plans[count]["toggled"] = 0
        _record(at_low, size, 0, _LEFT, plans[count], toggles[toggled:])
        count += 1
        _open(pending[0], 0, nodes, 0.0, np.inf)
        _narrow(at_low, size, _LEFT, _RIGHT, pending[0], stack, scratch)
        depth = 1
        while depth:  # Intervals are taken from left to right.
            depth -= 1
            own = pending[depth]
            start, size, nodes = own["start"], own["size"], own["nodes"]
            low, high = own["low"], own["high"]
            for i in range(size):
                at_low[i] = stack[start + i]
            spend, saving = _step(at_low, size, _LEFT, _RIGHT)
            if size > 2 and spend > 0 and saving > 0:
                rate = min(max(saving / spend, low), high)
                for i in range(size):
                    keys[i], rows[i] = _weight(at_low[i], rate), i
                _sort(keys, rows, size)
                _mark_forest(at_low, rows, size, nodes, _MIDDLE, parent)
                if _is_below_chord(
                    _step(at_low, size, _LEFT, _MIDDLE), _step(at_low, size, _MIDDLE, _RIGHT)
                ):
                    if start + 2 * size > len(stack):
                        stack = _with_room(stack, start + 2 * size)
                    if depth + 2 > len(pending):
                        pending = _with_room(pending, depth + 2)
                    for i in range(size):
                        at_rate[i] = at_low[rows[i]]
                    right, left = pending[depth], pending[depth + 1]
                    _open(right, start, nodes, low, rate)
                    _narrow(at_low, size, _MIDDLE, _RIGHT, right, stack, scratch)
                    _open(left, start + right["size"], nodes, rate, high)
                    _narrow(at_rate, size, _LEFT, _MIDDLE, left, stack, scratch)
                    depth += 2
                    continue
            if count + 1 > len(plans):
                plans = _with_room(plans, count + 1)
            if toggled + plans[count - 1]["toggled"] + size > len(toggles):
                toggles = _with_room(toggles, toggled + plans[count - 1]["toggled"] + size)
            plans[count] = plans[count - 1]
            _record(at_low, size, _LEFT, _RIGHT, plans[count], toggles[toggled:])
            count += 1
        starts[agent + 1], toggled = count, toggled + plans[count - 1]["toggled"]
    return starts, plans[:count], toggles[:toggled], last_cost


@inline
def _open(interval: Floats, start: int, nodes: int, low: float, high: float) -> None:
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
    return is_between and first[1] * second[0] > second[1] * first[0] * (1 + 2.0**-44)
