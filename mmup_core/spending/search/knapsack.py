"""Adding up independent choices: a multiple-choice knapsack, by dynamic programming.

The *reduced cost* of a change is its cost plus its spend and its upgrades at their rates. A state
is a sum of options from the groups so far. One is dropped when another has as many upgrades and
no more spend or cost, or when it cannot end within the ceiling. With a limit on the spend, the
groups that move it most cheaply come first, as in Pisinger's expanding core (1997). A state that
is far from the limit is then soon too dear to bring back.
"""

import numpy as np

from mmup_core.columnar.ragged import (
    Floats,
    Ints,
    Records,
    argmax_within,
    owners,
    ranges,
    reduce_within,
)
from mmup_core.spending.search.options import NO_LINKS, Choices, Options
from mmup_core.spending.search.states import STATE, Goal, sum_states
from mmup_core.spending.search.work import Work

_MOST_STATES = {True: 1 << 18, False: 1 << 12}
"""By whether the search is thorough. Beyond it, the states of least promise are dropped."""
_STATES_IN_UNIT = 64


def add_up(choices: Choices, goal: Goal, work: Work, is_thorough: bool) -> tuple[Options, bool]:
    """The sums that meet a goal, and whether those are surely all of them.

    Without a limit on the spend, no option may have a reduced cost below 0.
    """
    options, sizes = choices.options, choices.sizes
    work.charge(40 + len(options.spend) / 2 + (400 if goal.has_limits else 0))
    group = owners(sizes)
    picks: Ints = np.full(len(sizes), -1)
    states = np.zeros(len(group) + 1, STATE)  # The last stands for taking no option.
    states["spend"][:-1], states["upgrades"][:-1], states["cost"][:-1] = options[:3]
    states["option"][:-1], states["option"][-1] = np.arange(len(group)), -1
    start, steps, prospects = states[-1:].copy(), states[:-1], np.zeros((len(sizes) + 1, 3))
    turn: Ints = np.arange(len(sizes))
    if goal.has_limits:
        picks = _best_of_each(choices, goal)
        picked = states[picks]
        for name in ("spend", "upgrades", "cost"):
            start[name] = picked[name].sum()
            steps[name][picks[picks >= 0]] = 0  # A group's pick changes places with taking none.
            steps[name] -= picked[name][group]
        turn, prospects = _core_order(steps, choices.offsets, goal)
    steps = steps[np.lexsort((steps["spend"], steps["upgrades"], turn[group]))]
    offsets = np.append(0, np.cumsum(sizes[np.argsort(turn)]))
    budget = int(work.left * _STATES_IN_UNIT)
    sums, nodes, used, is_all = sum_states(
        start, steps, offsets, prospects, goal.typed(), _MOST_STATES[is_thorough], budget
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


def _core_order(steps: Records, offsets: Ints, goal: Goal) -> tuple[Ints, Floats]:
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
