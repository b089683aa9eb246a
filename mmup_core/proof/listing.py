"""Listing every plan of a site that is nearly the lightest, at some Lagrange multipliers.

Give a plan the *weight* cost + rate × spend + charge × upgrades. (That has nothing to do with the
`weight` on a site's penalty.) Each link is in the basis or out of it, and bought or not, so it has
up to four options; one that is out is worth buying only to meet a minimum. The rows of an asset are
one link, with an option to buy each. The lightest plan is a minimum basis. Any other differs from
it by swaps of one link for another, and by other options, each of which adds its *reduced cost* to
the weight. So to list the plans within a slack of the least weight:

- A swap is in doubt if its reduced cost is within the slack, and it could lower the cost. If it
  could not, swapping back gives a plan that is no worse.
- Contract the links of the basis that are in no such swap, and drop the other links in none.
- Swaps within the slack join the rest into blocks, which change independently: a plan within the
  slack is made of such swaps alone, however its links are paired. In each block, branch on a link.
- Add up the lists of the blocks and of the other links' options, as in a knapsack.

A list is complete: for every plan within the slack, it has one that is no dearer in spend or cost.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mmup_core.columnar.jit import inline, kernel
from mmup_core.proof.arrays import (
    ABSENT,
    NO_BOUND,
    Floats,
    Ints,
    Mask,
    Records,
    plus,
    rising_order,
    total,
)
from mmup_core.proof.matroids import Matroid, add, fits, size_of, undo
from mmup_core.proof.sites import ASSET, PROMISED, Batch, site_of

PLAN = np.dtype([("spend", "i8"), ("cost", "f8"), ("count", "i8")])
"""What some upgrades take, beyond the promises, and the cost that they leave."""
_OPTIONS = np.dtype(
    [(name, "f8") for name in ("weight", "second", "cost", "kept", "buying", "lowest")]
    + [(name, "i4") for name in ("bought", "first", "next")],
    align=True,
)
"""A link's options on one side: out of the basis, or in it.

- `weight`, `cost`, `bought`: of the lightest, which buys that row or `ABSENT`. `second` is the
  weight of the next lightest.
- `kept`: the cost if nothing is bought. Of the others, `buying` is the least weight, and `lowest`
  the least cost.
- `first`, `next`: the first row that may be bought, and in each such row the one after it.
"""

_MOST_PLANS, _MOST_DEPTH = 1 << 22, 200
"""The most plans in one list or one set of lists, and the deepest branching: they bound memory."""
LINK_WORK, _PLAN_WORK, _CALL_WORK = 5, 8, 6_000
"""The work of weighing a link, of one sum of two plans, and of a few dozen calls of NumPy.

A unit is about one test of independence in a graph.
"""
PLAIN_WORK = 100
"""How many times as much that test counts in any other matroid."""


class OutOfEffortError(Exception):
    """The proof has done all the work that it may, or would need too much memory."""


@dataclass
class Work:
    """How much work is left. It is counted and never timed, so that a verdict repeats."""

    left: float

    def use(self, amount: float) -> None:
        """Count some work that is about to be done."""
        self.left -= amount
        if self.left < 0:
            raise OutOfEffortError

    def hold(self, plans: int) -> int:
        """Allow so many plans in memory at once, and return their number."""
        self.use(0 if plans <= _MOST_PLANS else math.inf)
        return plans


class Plans(NamedTuple):
    """Some `PLAN`s. If they are traced, each has what it buys: a leaf, None, or a pair of those."""

    records: Records
    bought: Sequence[Any] | None = None

    def take(self, places: Ints) -> "Plans":
        """Some of them."""
        bought = self.bought and [self.bought[i] for i in places.tolist()]
        return Plans(self.records[places], bought)

    def leaves(self, place: int) -> Iterator[Any]:
        """What one of them buys."""
        pending = [self.bought[place]] if self.bought else []
        while pending:
            if isinstance(item := pending.pop(), tuple):
                pending += item
            elif item is not None:
                yield item


class Knapsack(NamedTuple):
    """How plans are weighed, and the bounds that they must keep.

    Money that a whole plan leaves short of its `aim`, or of a lower `cap`, adds to its weight at
    the rate `idle`, which is at most `rate`. Money beyond the aim adds at the rate `over`.
    """

    rate: Any
    charge: float = 0.0
    cap: int = NO_BOUND
    idle: float = 0.0
    fewest: int = 0
    most: int = NO_BOUND
    aim: int = NO_BOUND
    over: float = math.inf

    def weigh(self, plans: Records) -> Floats:
        """The weights of some plans, with nothing for idle money."""
        return np.asarray(plans["cost"] + self.rate * plans["spend"] + self.charge * plans["count"])

    def sums(self, parts: Sequence[Plans], ceiling: float, work: Work) -> Plans:
        """The undominated sums of one plan from each list, up to a weight."""
        found = Plans(np.zeros(1, PLAN), parts[0].bought and [None])
        if not all(len(part.records) for part in parts):
            return found.take(np.zeros(0, np.int64))
        work.use(_CALL_WORK * len(parts))
        weights = [self.weigh(part.records) for part in parts]
        # The lists whose changes weigh least for their money go first, so that those left can do
        # less and less for a sum that is far from the cap (Pisinger, 1997).
        reach = [_reach(part.records, weight) for part, weight in zip(parts, weights, strict=True)]
        amounts, rates = (np.array(figures) for figures in zip(*reach, strict=True))
        order = np.argsort(rates.min(axis=1), kind="stable")
        later_amounts = np.vstack([np.zeros(5), amounts[order[:0:-1]]]).cumsum(axis=0)[::-1]
        later_rates = np.minimum.accumulate([[math.inf] * 2, *rates[order[:0:-1]]])[::-1]
        for i, amount, (up, down) in zip(order, later_amounts, later_rates, strict=True):
            least, spend, lowest, fewest, most = amount
            by_weight, so_far = np.argsort(weights[i]), self.weigh(found.records)
            sizes = np.searchsorted(weights[i][by_weight], ceiling - least - so_far, "right")
            work.use(_PLAN_WORK * work.hold(sizes.sum()))
            left = np.repeat(np.arange(len(sizes)), sizes)
            right = by_weight[np.arange(len(left)) - np.repeat(np.cumsum(sizes) - sizes, sizes)]
            sums = found.records[left]
            for name in PLAN.names or ():
                sums[name] += parts[i].records[name][right]
            short = min(self.cap, self.aim) - sums["spend"]
            short = short - spend * (1 + _SPEND_ERROR * np.array([[1], [-1]]))
            extra = np.where(short[0] > 0, short[0] * min(self.idle, up), 0)
            extra = np.where(short[1] < 0, -short[1] * min(self.over, down), extra)
            is_kept = so_far[left] + weights[i][right] + extra <= ceiling - least
            is_kept &= sums["spend"] <= self.cap - int(lowest * (1 - _SPEND_ERROR))
            is_kept &= (sums["count"] + most >= self.fewest) & (sums["count"] + fewest <= self.most)
            kept = np.flatnonzero(is_kept)
            kept = kept[self.undominated(sums[kept])]
            bought = None
            if found.bought and (of_part := parts[i].bought):
                pairs = zip(left[kept].tolist(), right[kept].tolist(), strict=True)
                bought = [(found.bought[a], of_part[b]) for a, b in pairs]
            found = Plans(sums[kept], bought)
        return found

    def undominated(self, plans: Records) -> Ints:
        """The places of the plans that no other with their count beats in both spend and cost."""
        order = np.lexsort([plans["cost"], plans["spend"], plans["count"]])
        return np.asarray(order[_is_new_low(plans[order])])


_SPEND_ERROR = 2.0**-44
"""More than the rounding of a spend that is added up in floats."""


@kernel
def _reach(plans: Records, weights: Floats) -> tuple[tuple[float, ...], tuple[float, float]]:
    """What a list can add to a sum.

    Returns:
        Five amounts, which add up over lists: the weight and the spend of its lightest plan, its
        least spend, and its fewest and most upgrades. And two rates: the least weight that it adds
        for each unit of money that it spends more than that plan, and for each that it spends less.
    """
    base, lowest, fewest, most = np.argmin(weights), math.inf, math.inf, 0.0
    up = down = math.inf
    for i, plan in enumerate(plans):
        lowest, shift = min(lowest, plan["spend"]), plan["spend"] - plans[base]["spend"]
        fewest, most = min(fewest, plan["count"]), max(most, plan["count"])
        if shift > 0:
            up = min(up, (weights[i] - weights[base]) / shift)
        elif shift < 0:
            down = min(down, (weights[i] - weights[base]) / -shift)
    return (weights[base], float(plans[base]["spend"]), lowest, fewest, most), (up, down)


@kernel
def _is_new_low(plans: Records) -> Mask:
    is_kept, least = np.zeros(len(plans), np.bool_), math.inf
    for i, plan in enumerate(plans):
        if i == 0 or plan["count"] != plans[i - 1]["count"] or plan["cost"] < least:
            is_kept[i], least = True, plan["cost"]
    return is_kept


class Listing:
    """The plans of one site. With `is_traced`, they say which links they buy."""

    def __init__(self, matroid: Matroid, knapsack: Knapsack, work: Work, is_traced: bool) -> None:
        self._matroid, self._work, self._is_traced = matroid, work, is_traced
        self._whole, self._part, self._held = knapsack, knapsack._replace(idle=0.0, fewest=0), 0
        self._test_work = PLAIN_WORK if matroid.plain else 1
        # Counts that no bound asks about would only keep plans from dominating each other.
        self._count = int(knapsack.fewest > 0 or knapsack.most < len(matroid.links))
        self._options = _options(matroid.links, *knapsack[:3], knapsack.fewest > 0)
        self._weights = self._options["weight"]

    def plans(self, ceiling: float) -> Plans:
        """The complete list of feasible plans up to a weight."""
        try:
            return self._plans(np.arange(len(self._options)), self._whole, ceiling, 0)
        finally:
            undo(self._matroid, 0)

    def _plans(self, links: Ints, knapsack: Knapsack, ceiling: float, depth: int) -> Plans:
        """The same for some links, with all that the matroid holds now contracted."""
        matroid, room = self._matroid, self._work.left / self._test_work
        sides = 1 * _lightest(matroid, self._options, links)[2]
        slack = ceiling - total(self._weights[links, sides])
        in_basis, block, swaps, tests = _swaps_in_doubt(matroid, self._options, links, slack, room)
        self._work.use(_CALL_WORK + tests * self._test_work if depth < _MOST_DEPTH else math.inf)
        parts = self._settled(links[block == ABSENT], in_basis[block == ABSENT], slack)
        size, is_settled, held = size_of(matroid), block == ABSENT, self._held
        settled = _contract(matroid, links[in_basis & is_settled])
        doubtful, in_basis, block, swaps = (a[~is_settled] for a in (links, in_basis, block, swaps))
        for number in np.unique(block):
            inside = block == number
            _contract(matroid, doubtful[in_basis & ~inside])
            least = self._weights[doubtful[inside], 1 * in_basis[inside]].sum()
            pivot = np.argmax(swaps[inside])
            parts.append(self._branch(doubtful[inside], pivot, least + slack, depth + 1))
            self._held = self._work.hold(self._held + len(parts[-1].records))
            undo(matroid, settled)
        undo(matroid, size)
        self._held = held
        return knapsack.sums(parts, ceiling, self._work)

    def _branch(self, links: Ints, pivot: np.intp, ceiling: float, depth: int) -> Plans:
        """The plans of a block with one of its links out of the basis, and with it in."""
        link, size, branches = links[pivot], size_of(self._matroid), []
        for is_in in 0, 1:
            _contract(self._matroid, links[pivot : pivot + is_in])
            choices, least = self._choices(link, is_in), self._weights[link, is_in]
            rest = self._plans(np.delete(links, pivot), self._part, ceiling - least, depth)
            branches.append(self._part.sums([rest, choices], ceiling, self._work))
        undo(self._matroid, size)
        bought = [item for branch in branches for item in branch.bought or ()]
        both = Plans(np.concatenate([branch.records for branch in branches]), bought or None)
        return both.take(self._part.undominated(both.records))

    def _settled(self, links: Ints, in_basis: Mask, slack: float) -> list[Plans]:
        """Lists for links whose place is settled: one for all with no choice, and one each."""
        side = 1 * in_basis
        options = self._options[links, side]
        has_choice = options["second"] - options["weight"] <= slack
        rows, cost = options["bought"][~has_choice], options["cost"][~has_choice].sum()
        rows = rows[rows != ABSENT]
        spend = self._matroid.links["price"][rows].sum()
        fixed = np.array([(spend, cost, len(rows) * self._count)], PLAN)
        bought = [tuple(rows.tolist())] if self._is_traced else None
        open_ones = zip(links[has_choice].tolist(), side[has_choice].tolist(), strict=True)
        return [Plans(fixed, bought), *(self._choices(*pair) for pair in open_ones)]

    def _choices(self, link: int, is_in: int) -> Plans:
        options = self._options[:, is_in]
        row, kept = int(options["first"][link]), options["kept"][link]
        choices: dict[int | None, Any] = {None: (0, kept, 0)} if kept < math.inf else {}
        while row != ABSENT:
            upgrade = self._matroid.links[row]
            choices[row] = upgrade["price"], upgrade["upgraded"] * is_in, self._count
            row = int(options["next"][row])
        records = np.array(list(choices.values()), PLAN)
        return Plans(records, list(choices) if self._is_traced else None)


@kernel
def _contract(matroid: Matroid, links: Ints) -> int:
    for link in links:
        add(matroid, link)
    return size_of(matroid)


@kernel
def _options(links: Records, rate: float, charge: float, cap: int, has_minimum: bool) -> Records:
    """Each link's `_OPTIONS` on both sides. An asset's are all in its first usable row."""
    options, heads = np.empty((len(links), 2), _OPTIONS), np.full(len(links), ABSENT)
    for i, link in enumerate(links):
        for is_in in range(2):
            side = options[i, is_in]
            side["weight"] = side["cost"] = side["kept"] = math.inf if is_in else 0.0
            side["second"] = side["buying"] = side["lowest"] = math.inf
            side["bought"] = side["first"] = ABSENT
        if heads[link[ASSET]] == ABSENT and min(link["default"], link["upgraded"]) < math.inf:
            heads[link[ASSET]], side = i, options[i, 1]
            cost = link["upgraded"] if link[PROMISED] else link["default"]
            side["weight"] = side["cost"] = side["kept"] = cost
        if link["upgraded"] < math.inf and link["price"] <= cap and not link[PROMISED]:
            for is_in in range(0 if has_minimum else 1, 2):
                side, cost = options[heads[link[ASSET]], is_in], link["upgraded"] * is_in
                weight = cost + rate * link["price"] + charge
                options[i, is_in]["next"], side["first"] = side["first"], i
                side["buying"] = min(side["buying"], weight)
                side["lowest"] = min(side["lowest"], cost)
                side["second"] = min(side["second"], max(side["weight"], weight))
                if weight < side["weight"]:
                    side["weight"], side["cost"], side["bought"] = weight, cost, i
    return options


@kernel
def _lightest(matroid: Matroid, options: Records, links: Ints) -> tuple[Floats, Ints, Mask]:
    """What each link adds by being in the basis, their order by that, and the minimum basis."""
    net, in_basis, size = np.empty(len(links)), np.empty(len(links), np.bool_), size_of(matroid)
    for i, link in enumerate(links):
        net[i] = options[link, 1]["weight"] - options[link, 0]["weight"]
    order = rising_order(net)
    for i in order:
        in_basis[i] = net[i] < math.inf and add(matroid, links[i])
    undo(matroid, size)
    return net, order, in_basis


@kernel
def _swaps_in_doubt(
    matroid: Matroid, options: Records, links: Ints, slack: float, room: float
) -> tuple[Mask, Ints, Ints, float]:
    """The minimum basis of some links, and the swaps that are in doubt within a slack.

    Returns:
        Which links the basis has; each link's block, or `ABSENT`; how many swaps each is in; and
        how many tests of independence that took. If it would take more than `room`, it stops.
    """
    count, size, tests = len(links), size_of(matroid), 1.0 * LINK_WORK * len(links)
    net, order, in_basis = _lightest(matroid, options, links)
    block, swaps = np.full(count, ABSENT), np.zeros(count, np.int64)
    if tests > room:
        return in_basis, block, swaps, tests

    # A link may enter unless those that are lighter by more than the slack span it.
    is_live, passed = np.zeros(count, np.bool_), 0
    for i in order:
        while passed < count and net[order[passed]] < net[i] - max(slack, 0):
            if in_basis[order[passed]]:
                add(matroid, links[order[passed]])
            passed += 1
        is_live[i] = not in_basis[i] and net[i] < math.inf and fits(matroid, links[i])
    undo(matroid, size)
    entering, passed = order[is_live[order]], 0
    for i in order:  # One may leave if a link that may enter is heavier by no more than that.
        while passed < len(entering) and net[entering[passed]] < net[i]:
            passed += 1
        if in_basis[i] and passed < len(entering):
            is_live[i] = net[entering[passed]] - net[i] <= slack

    # First find the swaps that could lower the cost, and then all among the links of those.
    for is_joining in False, True:
        live = order[is_live[order]]
        leaving, entering = live[in_basis[live]], live[~in_basis[live]]
        tests += count + len(leaving) * len(live) / 2
        if tests > room or not len(leaving):
            break
        _contract(matroid, links[in_basis & ~is_live])
        is_live[:] = False
        for place, old in enumerate(leaving):
            before = size_of(matroid)
            _contract(matroid, links[leaving[place + 1 :]])
            for new in entering:
                reduced = net[new] - net[old]
                if not 0 <= reduced <= slack:
                    continue
                side = options[links[new], 1]
                may_buy = reduced + side["buying"] - side["weight"] <= slack
                cost = side["lowest"] if may_buy else side["kept"]
                could_lower = cost < options[links[old], 1]["kept"]
                if (is_joining or could_lower) and fits(matroid, links[new]):
                    is_live[old] = is_live[new] = True
                    if is_joining:
                        _join(block, swaps, live, old, new)
            undo(matroid, before)
            add(matroid, links[old])
        undo(matroid, size)
    return in_basis, block, swaps, tests


@inline
def _join(block: Ints, swaps: Ints, live: Ints, old: int, new: int) -> None:
    """Put the two links of a swap in one block."""
    swaps[old], swaps[new] = swaps[old] + 1, swaps[new] + 1
    joined, block[old] = block[new], old if block[old] == ABSENT else block[old]
    block[new] = block[old]
    if joined not in (ABSENT, block[old]):
        for i in live:
            block[i] = block[old] if block[i] == joined else block[i]


@kernel
def lightest_plans(
    batch: Batch, sites: Ints, terms: Records, rate: Floats, charge: Floats, slack: Floats
) -> tuple[Records, Mask]:
    """The lightest `PLAN` of some sites, whatever their bounds, given their `OPEN_TERMS`.

    Also returns which of them may have any other plan within a slack, where that is above 0.
    """
    plans, has_others = np.zeros(len(sites), PLAN), np.zeros(len(sites), np.bool_)
    for i, site in enumerate(sites):
        matroid, cap, has_minimum = site_of(batch, site), terms[i]["cap"], terms[i]["fewest"] > 0
        options = _options(matroid.links, rate[i], charge[i], cap, has_minimum)
        links, room = np.arange(len(options)), 3.0 * LINK_WORK * len(options) * (slack[i] > 0)
        in_basis, block, _, tests = _swaps_in_doubt(matroid, options, links, slack[i], room)
        has_others[i], cost = tests > room, (0.0, 0.0)
        for link in links:
            side = options[link, 1 * in_basis[link]]
            has_others[i] |= block[link] != ABSENT or side["second"] - side["weight"] <= slack[i]
            if side["bought"] != ABSENT:
                plans[i]["spend"] += matroid.links[side["bought"]]["price"]
                plans[i]["count"] += 1
            cost = plus(cost, side["cost"])
        plans[i]["cost"] = cost[0]
    return plans, has_others
