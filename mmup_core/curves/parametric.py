"""The frontier of a graph, by a compiled parametric search.

Each link has two parallel *copies*: its default cost at no price, and its upgraded cost at its
price. Under the weight `cost + rate × price`, the minimum forest is a corner of the frontier.
Between two known corners, the rate of their chord finds another, or shows that there is none
(Eisner and Severance, 1976). On an interval of rates each weight has a range, so a copy that loses
even at its best is deleted, and one that wins even at its worst is contracted. The work on an
interval is then about in proportion to the corners in it.
"""

import numpy as np

from mmup_core.columnar.jit import inline, kernel
from mmup_core.columnar.ragged import Floats, Ints, Records, ranges, sums_within
from mmup_core.columnar.short_sorts import sort_in_place
from mmup_core.columnar.sorting import descending_keys, sort_within
from mmup_core.curves.copies import (
    COPY,
    INTERVAL,
    LEFT,
    MIDDLE,
    RIGHT,
    change_between,
    list_copies,
    mark_forest,
    narrow,
    set_aside_pairs,
    weight_at,
)
from mmup_core.curves.frontier import Chain
from mmup_core.curves.priced_links import PricedLinks
from mmup_core.matroids.forests import (
    TREE,
)

_STEP = np.dtype(
    [("rate", "f8"), ("spend", "i8"), ("saving", "f8"), ("upgrades", "i8"), ("start", "i8")]
)
"""A change from one plan to the next, the rate at which it is made, and its first toggle."""


def graph_chains(links: PricedLinks, ends: Ints) -> Chain:
    """The plans along each graph's frontier."""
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
    return Chain(starts, spend, steps["saving"][order], upgrades, toggled, toggles, last_cost)


@inline
def _record(
    copies: Records, size: int, before: int, step: Records, toggles: Ints, toggled: int
) -> int:
    """Write the step from one forest to the next. Returns how many toggles there now are."""
    after = RIGHT if before else LEFT
    step["spend"], step["saving"] = change_between(copies, size, before, after)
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
    agents, room = len(offsets) - 1, 2
    for agent in range(agents):
        room = max(room, 2 * (link_offsets[agent + 1] - link_offsets[agent]) + 2)
    keys, rows = np.empty(2 * room, np.float64), np.empty(3 * room, np.int32)
    parent, top = np.empty(room, np.int64), np.empty(room, np.int64)
    scratch = keys, rows, np.empty(room, np.int64), parent, top, np.empty(room, TREE)
    at_low, at_rate, stack = np.empty(room, COPY), np.empty(room, COPY), np.empty(room, COPY)
    pending, steps, toggles = np.empty(8, INTERVAL), np.empty(8, _STEP), np.empty(8, np.int32)
    starts, last_cost = np.zeros(agents + 1, np.int64), np.empty(agents, np.float64)
    count = toggled = 0
    for agent in range(agents):
        links, costs = order[offsets[agent] : offsets[agent + 1]], (default, upgraded, price)
        size, nodes = list_copies(ends, links, link_offsets[agent], costs, at_rate, parent)
        # The sort is stable, so of two copies with one cost the cheaper to buy comes first.
        for i in range(size):
            keys[i], rows[i] = at_rate[i]["price"], i
        sort_in_place(keys, rows, size)
        for i in range(size):
            keys[i] = at_rate[rows[i]]["cost"]
        sort_in_place(keys, rows, size)
        mark_forest(at_rate, rows, size, nodes, RIGHT, parent)
        for i in range(size):
            at_low[i] = at_rate[rows[i]]
            keys[i], rows[i] = at_low[i]["price"], i
        sort_in_place(keys, rows, size)
        mark_forest(at_low, rows, size, nodes, LEFT, parent)
        last_cost[agent] = change_between(at_low, size, RIGHT, 0)[1]

        steps, toggles = _with_room(steps, count + 1), _with_room(toggles, toggled + size)
        toggled = _record(at_low, size, 0, steps[count], toggles, toggled)
        steps[count]["rate"], count = np.inf, count + 1
        _open(pending[0], 0, nodes, 0.0, np.inf)
        narrow(at_low, size, LEFT, RIGHT, pending[0], stack, scratch)
        depth = 1
        while depth:  # Intervals are taken from left to right, which orders steps of equal rate.
            depth -= 1
            own = pending[depth]
            start, low, high = own["start"], own["low"], own["high"]
            if count + own["size"] >= len(steps) or toggled + own["size"] > len(toggles):
                steps = _with_room(steps, count + own["size"] + 1)
                toggles = _with_room(toggles, toggled + own["size"])
            for pair in range(set_aside_pairs(stack[start:], own, at_low, at_rate, parent, top)):
                step, count = steps[count], count + 1
                toggled = _record(at_rate[2 * pair :], 2, LEFT, step, toggles, toggled)
                step["rate"] = _rate_within(step["spend"], step["saving"], low, high)
            size, nodes = own["size"], own["nodes"]
            spend, saving = change_between(at_low, size, LEFT, RIGHT)
            rate = _rate_within(spend, saving, low, high)
            if size > 2 and spend > 0 and saving > 0:
                for i in range(size):
                    keys[i], rows[i] = weight_at(at_low[i], rate), i
                sort_in_place(keys, rows, size)
                mark_forest(at_low, rows, size, nodes, MIDDLE, parent)
                if _is_below_chord(
                    change_between(at_low, size, LEFT, MIDDLE),
                    change_between(at_low, size, MIDDLE, RIGHT),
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
                    narrow(at_low, size, MIDDLE, RIGHT, right, stack, scratch)
                    _open(left, start + right["size"], nodes, rate, high)
                    narrow(at_rate, size, LEFT, MIDDLE, left, stack, scratch)
                    depth += 2
                    continue
            toggled = _record(at_low, size, LEFT, steps[count], toggles, toggled)
            steps[count]["rate"] = rate
            count += spend != 0 or saving != 0 or toggled > steps[count]["start"]
        starts[agent + 1] = count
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
    return is_between and first[1] * second[0] > second[1] * first[0] * (1 + 2.0**-44)
