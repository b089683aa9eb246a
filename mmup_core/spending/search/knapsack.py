"""Adding up independent choices: a multiple-choice knapsack, by dynamic programming.

The *reduced cost* of a change is its cost plus its spend and its upgrades at their rates. A state
is a sum of options from the groups so far. One is dropped when another has as many upgrades and
no more spend or cost, or when it cannot end within the ceiling. With a limit on the spend, the
groups that move it most cheaply come first, as in Pisinger's expanding core (1997). A state that
is far from the limit is then soon too dear to bring back.
"""

import math
from typing import NamedTuple

import numpy as np

from mmup_core.columnar.jit import inline, kernel
from mmup_core.columnar.ragged import Floats, Ints, argmax_within, owners, ranges, reduce_within
from mmup_core.spending.search.options import NO_LINKS, Choices, Options
from mmup_core.spending.search.work import Work

_STATE = np.dtype(
    [("spend", "i8"), ("cost", "f8"), ("upgrades", "i8"), ("node", "i4"), ("option", "i4")]
)
_NODE = np.dtype([("parent", "i4"), ("option", "i4")])
"""A state's options are a path in a tree of these, from its `node` up to -1."""
_MOST_STATES = {True: 1 << 18, False: 1 << 12}
"""By whether the search is thorough. Beyond it, the states of least promise are dropped."""
_MOST_NODES = 1 << 24
_STATES_IN_UNIT = 150
_SAMPLE = 63
_NO_LIMIT = 1 << 62


class Goal(NamedTuple):
    """Which sums are wanted: those within the limits whose *excess* is at most the ceiling.

    The excess is the reduced cost, plus what is left unused of the limits, at their rates.

    Attributes:
        ceiling: The most excess.
        rate: What a unit of money counts for in cost.
        count_rate: What an upgrade does. It is negative where there would be too few.
        limit: The most spend.
        short_rate: What an unused unit of it counts for, at most `rate`.
        fewest: The fewest upgrades.
        most: The most upgrades.
        tolerance: If 0 or more, only the best sum is wanted, give or take so much.
    """

    ceiling: float
    rate: float
    count_rate: float = 0.0
    limit: int = _NO_LIMIT
    short_rate: float = 0.0
    fewest: int = -_NO_LIMIT
    most: int = _NO_LIMIT
    tolerance: float = -1.0


def add_up(choices: Choices, goal: Goal, work: Work, is_thorough: bool) -> tuple[Options, bool]:
    """The sums that meet a goal, and whether those are surely all of them.

    Without a limit on the spend, no option may have a reduced cost below 0.
    """
    options, sizes = choices.options, choices.sizes
    work.charge(40 + len(options.spend) / 2 + (400 if goal.limit < _NO_LIMIT else 0))
    group, picks = owners(sizes), np.full(len(sizes), -1)
    states = np.zeros(len(group) + 1, _STATE)  # The last stands for taking no option.
    states["spend"][:-1], states["upgrades"][:-1], states["cost"][:-1] = options[:3]
    states["option"][:-1], states["option"][-1] = np.arange(len(group)), -1
    start, steps, prospects = states[-1:].copy(), states[:-1], np.zeros((len(sizes) + 1, 3))
    turn = np.arange(len(sizes))
    if goal.limit < _NO_LIMIT:
        picks = _best_of_each(choices, goal)
        picked = states[picks]
        for name in ("spend", "upgrades", "cost"):
            start[name] = picked[name].sum()
            steps[name][picks[picks >= 0]] = 0  # A group's pick changes places with taking none.
            steps[name] -= picked[name][group]
        turn, prospects = _core_order(steps, choices.offsets, goal)
    steps = steps[np.lexsort((steps["spend"], steps["upgrades"], turn[group]))]
    offsets = np.append(0, np.cumsum(sizes[np.argsort(turn)]))
    goal = Goal(*(type(kind)(value) for kind, value in zip(Goal(0.0, 0.0), goal, strict=True)))
    budget = int(work.left * _STATES_IN_UNIT)
    sums, nodes, used, is_all = _add_up(
        start, steps, offsets, prospects, goal, _MOST_STATES[is_thorough], budget
    )
    work.charge(min(used / _STATES_IN_UNIT, work.left))
    leaves, toggles_of = sums["node"].copy(), options.toggles

    def toggles(i: int) -> Ints:
        taken, node = picks.copy(), leaves[i]
        while node >= 0:
            node, option = nodes[node]
            taken[group[option]] = -1 if option == picks[group[option]] else option
        return np.concatenate([NO_LINKS, *map(toggles_of, taken[taken >= 0].tolist())])

    return Options(
        sums["spend"].copy(), sums["upgrades"].copy(), sums["cost"].copy(), toggles
    ), is_all


def _best_of_each(choices: Choices, goal: Goal) -> Ints:
    """Each group's option of least reduced cost, or -1. Ties go so as to come near the limit."""
    spend, upgrades, cost, _ = choices.options
    offsets, group = choices.offsets, owners(choices.sizes)
    reduced = cost + goal.rate * spend + goal.count_rate * upgrades
    reduced[np.abs(reduced) <= 2.0**-44 * np.abs(cost)] = 0
    least = np.minimum(reduce_within(np.minimum, reduced, offsets, 0), 0)

    def extreme(sign: int) -> Ints:
        picks = argmax_within(np.where(reduced == least[group], sign * spend, -np.inf), offsets)
        return np.where((least == 0) & (sign * np.append(spend, 0)[picks] <= 0), -1, picks)

    low, high = extreme(-1), extreme(1)
    spends = np.append(spend, 0).astype(np.float64)
    fits = np.cumsum(spends[high] - spends[low]) <= goal.limit - spends[low].sum()
    return np.where(fits, high, low)


def _core_order(steps: Ints, offsets: Ints, goal: Goal) -> tuple[Ints, Floats]:
    """Each group's turn, and from each turn on, the prospects for the spend.

    Those are the least reduced cost of a unit more, that of a unit less, and the most units less.
    """
    spend = steps["spend"].astype(np.float64)
    reduced = steps["cost"] + goal.rate * spend + goal.count_rate * steps["upgrades"]
    reduced[reduced <= 2.0**-44 * np.abs(steps["cost"])] = 0
    up, down = (
        reduce_within(
            np.minimum, np.where(sign * spend > 0, reduced / np.abs(spend), np.inf), offsets, np.inf
        )
        for sign in (1, -1)
    )
    less = np.maximum(-reduce_within(np.minimum, spend, offsets, 0), 0) * (1 + 2.0**-30)
    order = np.lexsort((np.minimum(up, down), up <= down))
    counts = np.bincount(up <= down, minlength=2)
    order = order[
        np.argsort(ranges(np.zeros(2, np.int64), counts), kind="stable")
    ]  # Up and down by turns.
    columns = [
        np.append(function.accumulate(own[order[::-1]])[::-1], end)
        for function, own, end in (
            (np.minimum, up, np.inf),
            (np.minimum, down, np.inf),
            (np.add, less, 0),
        )
    ]
    return np.argsort(order), np.stack(columns, axis=1)


@inline
def _least_excess(spend: int, upgrades: int, cost: float, prospects: Floats, goal: Goal) -> float:
    reduced, over = cost + goal.rate * spend + goal.count_rate * upgrades, spend - goal.limit
    if over <= 0:
        return reduced - over * min(prospects[0], goal.short_rate)
    return reduced + over * prospects[1] if over <= prospects[2] else math.inf


@inline
def _excess(state: Ints, goal: Goal) -> float:
    """That of a finished sum. Infinite if it breaks a limit."""
    spend, upgrades = state["spend"], state["upgrades"]
    if spend > goal.limit or not goal.fewest <= upgrades <= goal.most:
        return math.inf
    binding = goal.most if goal.count_rate > 0 else goal.fewest
    unused = goal.short_rate * (goal.limit - spend) + goal.count_rate * binding
    return state["cost"] + goal.rate * spend + unused  # type: ignore[no-any-return]


@kernel
def _merged(
    old: Ints,
    run: Ints,
    shift: Ints,
    is_option: bool,
    prospects: Floats,
    goal: Goal,
    ceiling: float,
) -> Ints:
    """The `old` states with those of a `run` plus a `shift`, by upgrades and then by spend."""
    merged, size, i, j = np.empty(len(old) + len(run), _STATE), 0, 0, 0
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
        if _least_excess(spend, upgrades, cost, prospects, goal) <= ceiling:
            new = merged[size]
            new["spend"], new["upgrades"], new["cost"] = spend, upgrades, cost
            new["node"], new["option"], size = node, option, size + 1
    return merged[:size]


@inline
def _promise(state: Ints, prospects: Floats, goal: Goal) -> float:
    nearness = 2.0**-30 * goal.short_rate * abs(state["spend"] - goal.limit)
    return (
        _least_excess(state["spend"], state["upgrades"], state["cost"], prospects, goal) + nearness
    )  # type: ignore[no-any-return]


@kernel
def _thinned(states: Ints, prospects: Floats, goal: Goal) -> Ints:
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
def _live_nodes(nodes: Ints, count: int, states: Ints, best: Ints, room: int) -> tuple[Ints, int]:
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
def _add_up(
    start: Ints,
    steps: Ints,
    offsets: Ints,
    prospects: Floats,
    goal: Goal,
    most_states: int,
    budget: int,
) -> tuple[Ints, Ints, int, bool]:
    start[0]["node"] = -1
    states, best, ceiling = start, start.copy(), goal.ceiling
    nodes, count, used, is_all, found = np.empty(16, _NODE), 0, 0, True, 0
    for group in range(len(offsets)):
        if goal.tolerance >= 0:
            for i in range(len(states)):
                excess = _excess(states[i], goal)
                if excess <= ceiling:
                    best[0], found = states[i], 1
                    ceiling = np.nextafter(excess - goal.tolerance, -math.inf)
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
            if _excess(states[i], goal) <= ceiling:
                states[found], found = states[i], found + 1
        best = states
    sums = best[:found].copy()
    return sums, _live_nodes(nodes, count, sums, sums[:0], 0)[0], used, is_all
