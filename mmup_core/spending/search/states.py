"""The compiled dynamic programme of `knapsack`."""

import math
from typing import NamedTuple

import numpy as np

from mmup_core.columnar.jit import inline, kernel
from mmup_core.columnar.ragged import Floats, Ints, Records

STATE = np.dtype(
    [("spend", "i8"), ("cost", "f8"), ("upgrades", "i8"), ("node", "i4"), ("option", "i4")]
)
_NODE = np.dtype([("parent", "i4"), ("option", "i4")])
"""A state's options are a path in a tree of these, from its `node` up to -1."""
_MOST_NODES = 1 << 24
_SAMPLE = 63


class Goal(NamedTuple):
    """Which sums are wanted: those within the limits whose *overrun* is at most the ceiling.

    The overrun is the reduced cost, plus what is left unused of the limits, at their rates. With no
    limits it is the reduced cost alone.

    Attributes:
        ceiling: The most overrun.
        rate: What a unit of money counts for in cost.
        count_rate: What an upgrade does. It is negative where there would be too few.
        has_limits: Whether the next four apply.
        limit: The most spend.
        short_rate: What an unused unit of it counts for, at most `rate`.
        fewest: The fewest upgrades.
        most: The most upgrades.
        tolerance: If 0 or more, only the best sum is wanted, give or take so much.
    """

    ceiling: float
    rate: float
    count_rate: float = 0.0
    has_limits: bool = False
    limit: int = 0
    short_rate: float = 0.0
    fewest: int = 0
    most: int = 0
    tolerance: float = -1.0

    def typed(self) -> "Goal":
        """The same, in the one set of types for which the kernels are compiled."""
        kinds = Goal.__annotations__.values()
        return Goal(*(kind(value) for kind, value in zip(kinds, self, strict=True)))


@inline
def _least_overrun(spend: int, upgrades: int, cost: float, prospects: Floats, goal: Goal) -> float:
    """The least in which a state can end. `prospects` are those of the groups that are to come."""
    reduced, over = cost + goal.rate * spend + goal.count_rate * upgrades, spend - goal.limit
    if not goal.has_limits:
        return reduced
    if over <= 0:
        return reduced - over * min(float(prospects[0]), goal.short_rate)
    return reduced + over * float(prospects[1]) if over <= prospects[2] else math.inf


@inline
def _overrun(state: Records, goal: Goal) -> float:
    """That of a finished sum. Infinite if it breaks a limit."""
    spend, upgrades = state["spend"], state["upgrades"]
    if not goal.has_limits:
        return float(state["cost"] + goal.rate * spend + goal.count_rate * upgrades)
    if spend > goal.limit or not goal.fewest <= upgrades <= goal.most:
        return math.inf
    binding = goal.most if goal.count_rate > 0 else goal.fewest
    unused = goal.short_rate * (goal.limit - spend) + goal.count_rate * binding
    return float(state["cost"] + goal.rate * spend + unused)


@kernel
def _merged(
    old: Records,
    run: Records,
    shift: Records,
    is_option: bool,
    prospects: Floats,
    goal: Goal,
    ceiling: float,
) -> Records:
    """The `old` states with those of a `run` plus a `shift`, by upgrades and then by spend."""
    merged, size, i, j = np.empty(len(old) + len(run), STATE), 0, 0, 0
    while i < len(old) or j < len(run):
        is_old = j == len(run)
        if not is_old:
            spend, upgrades = (
                run[j]["spend"] + shift["spend"],
                run[j]["upgrades"] + shift["upgrades"],
            )
            cost = run[j]["cost"] + shift["cost"]
            if i < len(old):
                is_old = (old[i]["upgrades"], old[i]["spend"], old[i]["cost"]) <= (
                    upgrades,
                    spend,
                    cost,
                )
        if is_old:
            spend, upgrades, cost = old[i]["spend"], old[i]["upgrades"], old[i]["cost"]
            node, option, i = old[i]["node"], old[i]["option"], i + 1
        elif is_option:
            node, option, j = run[j]["node"], shift["option"], j + 1
        else:
            node, option, j = shift["node"], run[j]["option"], j + 1
        if size and merged[size - 1]["upgrades"] == upgrades and merged[size - 1]["cost"] <= cost:
            continue
        if _least_overrun(spend, upgrades, cost, prospects, goal) <= ceiling:
            new = merged[size]
            new["spend"], new["upgrades"], new["cost"] = spend, upgrades, cost
            new["node"], new["option"], size = node, option, size + 1
    return merged[:size]


@inline
def _promise(state: Records, prospects: Floats, goal: Goal) -> float:
    nearness: float = 2.0**-30 * goal.short_rate * abs(state["spend"] - goal.limit)
    least = _least_overrun(state["spend"], state["upgrades"], state["cost"], prospects, goal)
    return least + nearness


@kernel
def _thinned(states: Records, prospects: Floats, goal: Goal) -> Records:
    """About the better half of the states, in place."""
    sample = np.empty(_SAMPLE, np.float64)
    for i in range(_SAMPLE):
        value, j = _promise(states[i * len(states) // _SAMPLE], prospects, goal), i
        while j and sample[j - 1] > value:
            sample[j], j = sample[j - 1], j - 1
        sample[j] = value
    size, median = 0, sample[_SAMPLE // 2]
    for i in range(len(states)):
        value = _promise(states[i], prospects, goal)
        if value < median or (value == median and i % 2):
            states[size], size = states[i], size + 1
    return states[:size]


@kernel
def _live_nodes(
    nodes: Records, count: int, states: Records, best: Records, room: int
) -> tuple[Records, int]:
    """The nodes that some state leads to, renumbered, and how many. There is `room` for more."""
    number = np.zeros(count + 1, np.int32)  # The last place is that of -1.
    for own in (states, best):
        for i in range(len(own)):
            number[own[i]["node"]] = 1
    for node in range(count - 1, -1, -1):
        number[nodes[node]["parent"]] |= number[node]
    size, number[count] = 0, -1
    for node in range(count):
        if number[node]:
            nodes[size]["parent"], nodes[size]["option"] = (
                number[nodes[node]["parent"]],
                nodes[node]["option"],
            )
            number[node], size = size, size + 1
    for own in (states, best):
        for i in range(len(own)):
            own[i]["node"] = number[own[i]["node"]]
    kept = np.empty(size + (size + room if room else 0), _NODE)
    for node in range(size):
        kept[node] = nodes[node]
    return kept, size


@kernel
def sum_states(
    start: Records,
    steps: Records,
    offsets: Ints,
    prospects: Floats,
    goal: Goal,
    most_states: int,
    budget: int,
) -> tuple[Records, Records, int, bool]:
    """The sums that meet the goal, their nodes, the states looked at, and whether none was missed.

    Group `i` has the options `steps[offsets[i]:offsets[i + 1]]`, by upgrades and then by spend.
    """
    start[0]["node"] = -1
    states, best, ceiling = start, start.copy(), goal.ceiling
    nodes: Records = np.empty(16, _NODE)
    count, used, is_all, found = 0, 0, True, 0
    for group in range(len(offsets)):
        if goal.tolerance >= 0:
            for i in range(len(states)):
                overrun = _overrun(states[i], goal)
                if overrun <= ceiling:
                    best[0], found = states[i], 1
                    ceiling = np.nextafter(overrun - goal.tolerance, -math.inf)
        if group == len(offsets) - 1 or not len(states):
            break
        if used > budget or count > _MOST_NODES:
            is_all = False
            break
        options, ahead = steps[offsets[group] : offsets[group + 1]], prospects[group + 1]
        merged, by_option = states, len(options) <= len(states)
        for shift in options if by_option else states:
            run = states if by_option else options
            used += len(merged) + len(run) + 20
            merged = _merged(merged, run, shift, by_option, ahead, goal, ceiling)
            while len(merged) > most_states:
                merged, is_all = _thinned(merged, ahead, goal), False
            if used > budget:
                is_all = False
                break
        states = merged
        if count + len(states) > len(nodes):
            nodes, count = _live_nodes(nodes, count, states, best, 2 * len(states))
        for i in range(len(states)):
            if states[i]["option"] >= 0:
                nodes[count]["parent"], nodes[count]["option"] = (
                    states[i]["node"],
                    states[i]["option"],
                )
                states[i]["node"], states[i]["option"], count = count, -1, count + 1
    if goal.tolerance < 0:
        found = 0
        for i in range(len(states)):
            if _overrun(states[i], goal) <= ceiling:
                states[found], found = states[i], found + 1
        best = states
    sums = best[:found].copy()
    return sums, _live_nodes(nodes, count, sums, sums[:0], 0)[0], used, is_all
