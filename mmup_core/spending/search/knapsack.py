"""Adding up independent lists: a multiple-choice knapsack, by dynamic programming.

A *state* is a sum of moves from the groups so far. One is dropped when another has as many upgrades
and no more spend or cost, or when it cannot end within the slack. With a limit on the spend, the
groups that change it most cheaply come first, as in Pisinger's expanding core (1997). A state that
is far from the limit is then soon too dear to bring back.
"""

import math
from typing import NamedTuple

import numpy as np

from mmup_core.columnar.jit import inline, kernel
from mmup_core.columnar.ragged import (
    Floats,
    Ints,
    Records,
    argmax_within,
    offsets_of,
    owners,
    ranges,
    reduce_within,
)
from mmup_core.curves.tolerances import LONG_SUM, NUDGE, TIE
from mmup_core.spending import limits
from mmup_core.spending.listing import NO_LINKS, Groups, Listing, Moves

_STATE = np.dtype(
    [("spend", "i8"), ("cost", "f8"), ("upgrades", "i8"), ("node", "i4"), ("move", "i4")]
)
"""A sum. Its moves are `move`, unless that is -1, and those on the path from `node` up to -1."""
_NODE = np.dtype([("parent", "i4"), ("move", "i4")])
_MOST_NODES = 1 << 24
_STATES_IN_UNIT_OF_WORK = 64
_SAMPLE = 63


class Goal(NamedTuple):
    """Which sums are wanted: those that keep the limits, and whose *excess* is within the slack.

    A sum's reduced cost is its cost, plus its spend and its upgrades at their multipliers. Its
    excess adds to that what it leaves unused of each limit, at that limit's multiplier. So the
    excess is how far the sum's objective is above the Lagrangian bound.

    Attributes:
        slack: The most excess.
        multiplier: What a unit of money counts for in cost.
        count_multiplier: What an upgrade counts for. It is negative where a minimum binds.
        has_limits: Whether the next four apply. If not, the excess is the reduced cost alone, and
            no move may have a negative one.
        most_spend: The limit on the spend.
        limit_multiplier: What an unused unit of that counts for. It is at most `multiplier`.
        fewest: The fewest upgrades.
        most: The most upgrades.
        only_best: Whether only the sum of least excess is wanted.
        tolerance: If so, a sum dominates any that is better by no more than this.
        overdraft_multiplier: What each unit over `most_spend` adds to the excess. If that is
            finite, the limit is a soft one.
    """

    slack: float
    multiplier: float
    count_multiplier: float = 0.0
    has_limits: bool = False
    most_spend: int = 0
    limit_multiplier: float = 0.0
    fewest: int = 0
    most: int = 0
    only_best: bool = False
    tolerance: float = 0.0
    overdraft_multiplier: float = math.inf

    def within(self, spend: int, multiplier: float, fewest: int = 0, most: int = 0) -> "Goal":
        """This goal with limits. They come together, so none is ever a stand-in for "no limit"."""
        return Goal(*self[:3], True, spend, multiplier, fewest, most)

    def best(self, tolerance: float) -> "Goal":
        """This goal, for only the sum of least excess."""
        return self._replace(only_best=True, tolerance=tolerance)


def add_up(listing: Listing[Groups], goal: Goal, work: limits.Work) -> Listing[Moves]:
    """The sums that meet a goal, measured by their excess.

    Args:
        listing: The groups, measured by the excess of their sums, or by anything that is no more.
        goal: The sums that are wanted.
        work: What the search may use. If that runs out, the sums so far are returned as a sample.
    """
    groups = listing.plans
    sizes, moves = groups
    work.charge(40 + len(moves.spend) / 2 + (400 if goal.has_limits else 0))
    group = owners(sizes)
    as_states = np.zeros(len(group) + 1, _STATE)  # The last stands for making no move.
    as_states["spend"][:-1], as_states["upgrades"][:-1], as_states["cost"][:-1] = moves[:3]
    as_states["move"][:-1], as_states["move"][-1] = np.arange(len(group)), -1
    start, changes = as_states[-1:].copy(), as_states[:-1]
    picks: Ints = np.full(len(sizes), -1)
    order: Ints = np.arange(len(sizes))
    prospects = np.zeros((len(sizes) + 1, 3))
    if goal.has_limits:  # Start from each group's best move, so that every change from it loses.
        picks = _best_of_each(groups, goal)
        picked = as_states[picks]
        for name in ("spend", "upgrades", "cost"):
            start[name] = picked[name].sum()
            changes[name][picks[picks >= 0]] = 0  # A pick changes places with making no move.
            changes[name] -= picked[name][group]
        order, prospects = _core_order(changes, groups.offsets, goal)
    changes = changes[np.lexsort((changes["spend"], changes["upgrades"], order.argsort()[group]))]

    # Each field gets its declared type, or the kernels would be compiled again for every mixture.
    goal = Goal(*(kind(x) for kind, x in zip(Goal.__annotations__.values(), goal, strict=True)))
    most_states = limits.QUICK_STATES if work.is_quick else limits.THOROUGH_STATES
    allowed = int(work.left * _STATES_IN_UNIT_OF_WORK)
    sums, nodes, used, is_exhaustive = _sum_states(
        start, changes, offsets_of(sizes[order]), prospects, goal, most_states, allowed
    )
    work.charge(min(used / _STATES_IN_UNIT_OF_WORK, work.left))
    leaves, toggles_of = sums["node"].copy(), moves.toggles

    def toggles(i: int) -> Ints:
        made, node = picks.copy(), leaves[i]
        while node >= 0:
            node, move = nodes[node]
            made[group[move]] = -1 if move == picks[group[move]] else move
        return np.concatenate([NO_LINKS, *map(toggles_of, made[made >= 0].tolist())])

    found = Moves(sums["spend"].copy(), sums["upgrades"].copy(), sums["cost"].copy(), toggles)
    return listing.restated(found, goal.slack, goal.slack) if is_exhaustive else Listing(found)


def _best_of_each(groups: Groups, goal: Goal) -> Ints:
    """Each group's move of least reduced cost, or -1. Ties go so as to come near the limit."""
    spend, upgrades, cost, _ = groups.moves
    offsets, group = groups.offsets, owners(groups.sizes)
    reduced = cost + goal.multiplier * spend + goal.count_multiplier * upgrades
    reduced[np.abs(reduced) <= TIE * np.abs(cost)] = 0
    least = np.minimum(reduce_within(np.minimum, reduced, offsets, 0), 0)
    spends = np.append(spend, 0).astype(np.float64)

    def of_extreme_spend(sign: int) -> Ints:
        picks = argmax_within(np.where(reduced == least[group], sign * spend, -np.inf), offsets)
        return np.where((least == 0) & (sign * spends[picks] <= 0), -1, picks)

    low, high = of_extreme_spend(-1), of_extreme_spend(1)
    fits = np.cumsum(spends[high] - spends[low]) <= goal.most_spend - spends[low].sum()
    return np.where(fits, high, low)


def _core_order(changes: Records, offsets: Ints, goal: Goal) -> tuple[Ints, Floats]:
    """The groups, by turns the cheapest way to spend more and the cheapest way to spend less.

    Returns:
        That order, and the *prospects* of the groups from each one on: the least reduced cost of
        spending a unit more, that of a unit less, and the most that they can take off the spend.
    """
    spend, cost = changes["spend"].astype(np.float64), changes["cost"]
    reduced = cost + goal.multiplier * spend + goal.count_multiplier * changes["upgrades"]
    rate = np.where(reduced <= TIE * np.abs(cost), 0, reduced) / np.abs(spend)
    up = reduce_within(np.minimum, np.where(spend > 0, rate, np.inf), offsets, np.inf)
    down = reduce_within(np.minimum, np.where(spend < 0, rate, np.inf), offsets, np.inf)
    refund = np.maximum(-reduce_within(np.minimum, spend, offsets, 0), 0) * (1 + LONG_SUM)
    place_in_kind = ranges(np.zeros(2, np.int64), np.bincount(up <= down, minlength=2))
    order = np.lexsort((np.minimum(up, down), up <= down))[place_in_kind.argsort(kind="stable")]
    prospects = np.full((len(order) + 1, 3), (np.inf, np.inf, 0))
    for i, (ufunc, values) in enumerate([(np.minimum, up), (np.minimum, down), (np.add, refund)]):
        prospects[:-1, i] = ufunc.accumulate(values[order[::-1]])[::-1]
    return order, prospects


@kernel
def _sum_states(
    start: Records,
    changes: Records,
    offsets: Ints,
    prospects: Floats,
    goal: Goal,
    most_states: int,
    allowed: int,
) -> tuple[Records, Records, int, bool]:
    """The sums that meet the goal, their nodes, the states looked at, and whether none was missed.

    Args:
        start: The one state to begin with.
        changes: Group after group, what each move adds to a state, by upgrades and then by spend.
        offsets: Where each group begins.
        prospects: As `_core_order` gives them.
        goal: The sums that are wanted.
        most_states: Beyond so many, the states of least promise are dropped.
        allowed: It stops once it has looked at so many states.
    """
    start[0]["node"] = -1
    states, best, slack = start, start.copy(), goal.slack
    nodes: Records = np.empty(16, _NODE)
    node_count, used, is_exhaustive, found = 0, 0, True, 0
    for group in range(len(offsets)):
        for i in range(len(states) if goal.only_best else 0):
            excess = _excess(states[i], goal)
            if excess <= slack:
                best[0], found = states[i], 1
                slack = np.nextafter(excess - goal.tolerance, -math.inf)
        if group == len(offsets) - 1 or not len(states):
            break
        if used > allowed or node_count > _MOST_NODES:
            is_exhaustive = False
            break
        moves, ahead = changes[offsets[group] : offsets[group + 1]], prospects[group + 1]
        merged, is_by_move = states, len(moves) <= len(states)  # Loop over the shorter list.
        for shift in moves if is_by_move else states:
            run = states if is_by_move else moves
            used += len(merged) + len(run) + 20
            merged = _merged(merged, run, shift, is_by_move, ahead, goal, slack)
            while len(merged) > most_states:
                merged, is_exhaustive = _thinned(merged, ahead, goal), False
            if used > allowed:
                is_exhaustive = False
                break
        states = merged
        if node_count + len(states) > len(nodes):
            nodes, node_count = _live_nodes(nodes, node_count, states, best, 2 * len(states))
        for i in range(len(states)):
            state, node = states[i], nodes[node_count]
            if state["move"] >= 0:
                node["parent"], node["move"] = state["node"], state["move"]
                state["node"], state["move"], node_count = node_count, -1, node_count + 1
    if not goal.only_best:
        for i in range(len(states)):
            if _excess(states[i], goal) <= slack:
                states[found], found = states[i], found + 1
        best = states
    sums = best[:found].copy()
    return sums, _live_nodes(nodes, node_count, sums, sums[:0], 0)[0], used, is_exhaustive


@inline
def _excess(state: Records, goal: Goal) -> float:
    """The excess of a finished sum. It is infinite if the sum breaks a limit."""
    spend, upgrades = state["spend"], state["upgrades"]
    if not goal.has_limits:
        return float(state["cost"] + goal.multiplier * spend + goal.count_multiplier * upgrades)
    if not goal.fewest <= upgrades <= goal.most:
        return math.inf
    binding = goal.most if goal.count_multiplier > 0 else goal.fewest
    rate = -goal.overdraft_multiplier if spend > goal.most_spend else goal.limit_multiplier
    of_limits = rate * (goal.most_spend - spend) + goal.count_multiplier * binding
    return float(state["cost"] + goal.multiplier * spend + of_limits)


@inline
def _least_excess(spend: int, upgrades: int, cost: float, prospects: Floats, goal: Goal) -> float:
    """The least excess in which a state can end, given the prospects of the groups to come."""
    reduced = cost + goal.multiplier * spend + goal.count_multiplier * upgrades
    over = spend - goal.most_spend
    if not goal.has_limits:
        return reduced
    if over <= 0:
        return reduced - over * min(float(prospects[0]), goal.limit_multiplier)
    if over > prospects[2] and goal.overdraft_multiplier == math.inf:
        return math.inf
    return reduced + over * min(float(prospects[1]), goal.overdraft_multiplier)


@kernel
def _merged(
    old: Records,
    run: Records,
    shift: Records,
    is_by_move: bool,
    prospects: Floats,
    goal: Goal,
    slack: float,
) -> Records:
    """The `old` states with those of a `run` plus a `shift`, by upgrades and then by spend.

    With `is_by_move` the shift is a move and the run is of states, and otherwise the reverse.
    """
    merged, size, i, j = np.empty(len(old) + len(run), _STATE), 0, 0, 0
    while i < len(old) or j < len(run):
        is_old = j == len(run)
        if not is_old:
            upgrades = run[j]["upgrades"] + shift["upgrades"]
            spend, cost = run[j]["spend"] + shift["spend"], run[j]["cost"] + shift["cost"]
            if i < len(old):
                rival = old[i]["upgrades"], old[i]["spend"], old[i]["cost"]
                is_old = rival <= (upgrades, spend, cost)
        if is_old:
            spend, upgrades, cost = old[i]["spend"], old[i]["upgrades"], old[i]["cost"]
            node, move, i = old[i]["node"], old[i]["move"], i + 1
        elif is_by_move:
            node, move, j = run[j]["node"], shift["move"], j + 1
        else:
            node, move, j = shift["node"], run[j]["move"], j + 1
        if size and merged[size - 1]["upgrades"] == upgrades and merged[size - 1]["cost"] <= cost:
            continue
        if _least_excess(spend, upgrades, cost, prospects, goal) <= slack:
            new = merged[size]
            new["spend"], new["upgrades"], new["cost"] = spend, upgrades, cost
            new["node"], new["move"], size = node, move, size + 1
    return merged[:size]


@inline
def _promise(state: Records, prospects: Floats, goal: Goal) -> float:
    """Lower is better. Of states that tie, those nearest to the limit on the spend are kept."""
    distance: float = NUDGE * goal.limit_multiplier * abs(state["spend"] - goal.most_spend)
    least = _least_excess(state["spend"], state["upgrades"], state["cost"], prospects, goal)
    return least + distance


@kernel
def _thinned(states: Records, prospects: Floats, goal: Goal) -> Records:
    """About the better half of the states, in place, by the median of a sample."""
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
    """Collect the garbage: keep and renumber the nodes that the `states` or the `best` lead to.

    Returns those nodes, with space for at least `room` more, and how many they are.
    """
    number = np.zeros(count + 1, np.int32)  # The last place is that of -1.
    for roots in (states, best):
        for i in range(len(roots)):
            number[roots[i]["node"]] = 1
    for node in range(count - 1, -1, -1):
        number[nodes[node]["parent"]] |= number[node]
    number[count] = 0
    live, size = number.sum(), 0
    kept, number[count] = np.empty(2 * live + room if room else live, _NODE), -1
    for node in range(count):
        if number[node]:
            kept[size] = nodes[node]
            kept[size]["parent"] = number[nodes[node]["parent"]]
            number[node], size = size, size + 1
    for roots in (states, best):
        for i in range(len(roots)):
            roots[i]["node"] = number[roots[i]["node"]]
    return kept, size
