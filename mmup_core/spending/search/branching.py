"""All of one agent's plans whose weight is within a slack of the least, by fixing and branching.

A plan's *weight* is its cost plus a *charge* for each upgrade: its price at a rate, and a rate for
being counted. A greedy pass finds the least, and for each link the least that is lost by deciding
it the other way: its *deviation*. A link that deviates by more than the slack is decided, and one
that is then surely in the basis or out of it is contracted or deleted. What is left falls into
independent blocks. Each is split on one link, and both halves are fixed again.
"""

import math
from dataclasses import dataclass
from hashlib import blake2b
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mmup_core.columnar.ragged import Bools, Floats, Ints
from mmup_core.curves.priced_links import weigh
from mmup_core.matroids import Matroid
from mmup_core.spending.search.knapsack import add_up
from mmup_core.spending.search.options import NO_LINKS, Choices, Options
from mmup_core.spending.search.states import Goal
from mmup_core.spending.search.work import Work

_ROUNDING = 2.0**-46
_TIE = 2.0**-32
_DEEPEST = 120  # Python's stack has room for three frames to each split.
_FEW_OPEN = 4  # A block with no more open links is split even in a quick search.
_MOST_SAMPLES = 1024
_MOST_FLIPS = 32


def deviations(
    default: Floats, upgraded: Floats, charge: Floats, threshold: Floats, has_fillers: Bools | bool
) -> Floats:
    """What deciding each upgrade the other way adds to the least weight.

    A *filler* is an upgrade outside the basis. Only a minimum number of upgrades calls for any.
    """
    ceiling = np.minimum(default, threshold)
    if not np.any(has_fillers):
        return np.abs(upgraded + charge - ceiling)
    saving = ceiling - upgraded
    return np.abs(charge - np.where(has_fillers, np.maximum(saving, 0), saving))


class Subproblem(NamedTuple):
    """A minor of an agent's matroid, with some upgrades decided.

    Attributes:
        matroid: The minor.
        link: Each element's number among all the links of the search.
        default: Its cost, unless it is upgraded later.
        upgraded: Its cost if it is, or NaN where that is not open.
        price: The price of its upgrade.
        is_made: Whether it was decided that it is upgraded.
    """

    matroid: Matroid
    link: Ints
    default: Floats
    upgraded: Floats
    price: Ints
    is_made: Bools

    def deciding(self, links: Bools | int, made: Bools | bool) -> "Subproblem":
        """With some links decided, and of those, some upgraded."""
        default, upgraded, is_made = self.default.copy(), self.upgraded.copy(), self.is_made.copy()
        default[links] = np.where(made, upgraded[links], default[links])
        upgraded[links], is_made[links] = np.nan, made
        return Subproblem(self.matroid, self.link, default, upgraded, self.price, is_made)

    def on(self, matroid: Matroid, rows: Ints) -> "Subproblem":
        """Some of the elements, as those of a minor."""
        costs = self.default[rows], self.upgraded[rows]
        return Subproblem(matroid, self.link[rows], *costs, self.price[rows], self.is_made[rows])


class Lightest(NamedTuple):
    """A plan of least weight: its upgrades, its basis, and what each link adds to its cost."""

    is_chosen: Bools
    in_basis: Bools
    cost: Floats


class Weighed(NamedTuple):
    """A subproblem's lightest plan, and each link's weight, threshold and deviation."""

    plan: Lightest
    weight: Floats
    threshold: Floats
    deviation: Floats


@dataclass
class Branching:
    """The search of one agent.

    Attributes:
        work: What it may use.
        links: How many links the agent has.
        rate: What a unit of money counts for in cost.
        is_counted: Whether a bound on the number of upgrades may bind.
        has_fillers: Whether that may be a minimum.
        count_rate: What an upgrade counts for.
    """

    work: Work
    links: int
    rate: float
    is_counted: bool
    has_fillers: bool
    count_rate: float = 0.0

    def __post_init__(self) -> None:
        self._is_thorough = self._is_complete = True
        self._solved: dict[bytes, tuple[float, Options]] = {}

    def lightest(self, problem: Subproblem, charge: Floats) -> Lightest:
        """A plan of least weight under some charges."""
        self.work.charge(self._pass_work(problem))
        weight, pays = self._weights(problem, charge)
        in_basis = np.zeros(len(weight), np.bool_)
        in_basis[problem.matroid.greedy(weight.argsort(kind="stable"))] = True
        return _plan(problem, charge, pays, in_basis)

    def weighed(self, problem: Subproblem) -> Weighed:
        """A plan of least weight, and how far each link is from changing."""
        size, matroid = len(problem.link), problem.matroid
        self.work.charge(60 + self._pass_work(problem) * (1 if matroid.has_own_exchanges else size))
        charge = self.charges(problem)
        weight, pays = self._weights(problem, charge)
        in_basis, rival = matroid.exchanges(weight.argsort(kind="stable"), np.array([0, size]))
        threshold = np.where(rival >= 0, weight[rival], np.where(in_basis, np.inf, -np.inf))
        deviation = deviations(
            problem.default, problem.upgraded, charge, threshold, self.has_fillers
        )
        return Weighed(_plan(problem, charge, pays, in_basis), weight, threshold, deviation)

    def charges(self, problem: Subproblem) -> Floats:
        """The charge for each upgrade."""
        return np.asarray(self.rate * problem.price + self.count_rate, np.float64)

    def change(self, problem: Subproblem, start: Lightest, end: Lightest) -> Options:
        """From one plan to another."""
        toggled, moved = (start.is_chosen != end.is_chosen).nonzero()[0], start.cost != end.cost
        signs = 2 * end.is_chosen[toggled] - 1
        cost = math.fsum([*end.cost[moved].tolist(), *(-start.cost[moved]).tolist()])
        upgrades = int(signs.sum()) * self.is_counted
        return Options.one(
            int(signs @ problem.price[toggled]), upgrades, cost, problem.link[toggled]
        )

    def _added_weight(self, change: Options) -> float:
        charges = self.rate * change.spend[0] + self.count_rate * change.upgrades[0]
        return float(change.cost[0] + charges)

    def within(
        self, problem: Subproblem, weighed: Weighed, slack: float, is_thorough: bool
    ) -> tuple[Choices, bool]:
        """Changes from the lightest plan whose sums are the plans within a slack, and if all are.

        Unless the search is thorough, a large block is only sampled.
        """
        self._is_thorough, self._is_complete = is_thorough, True
        try:
            return self._choices(problem, weighed, slack, 0), self._is_complete
        finally:
            self._solved.clear()

    def _choices(self, problem: Subproblem, weighed: Weighed, slack: float, splits: int) -> Choices:
        self.work.charge(60 + len(problem.link) / 30)
        plan, weight, threshold, deviation = weighed
        reach = slack + _ROUNDING * np.where(np.isfinite(weight), weight, 0)
        is_open = deviation <= reach
        decided = ~is_open & ~np.isnan(problem.upgraded)
        fixed = problem.deciding(decided, plan.is_chosen[decided])
        lead = threshold - np.where(is_open | problem.is_made, weight, fixed.default)
        is_sure = ~(np.where(plan.in_basis, lead, -lead) <= reach)
        if not self.has_fillers:
            is_sure |= fixed.is_made

        single = (is_open & is_sure).nonzero()[0]
        signs, links = 1 - 2 * plan.is_chosen[single], problem.link[single]
        saving = np.where(
            plan.in_basis[single], problem.default[single] - problem.upgraded[single], 0
        )
        flips = Options(
            signs * problem.price[single],
            signs * self.is_counted,
            -signs * saving,
            lambda i: links[i : i + 1],
        )
        parts = [Choices(np.ones(len(single), np.int64), flips)]
        if (is_open & ~is_sure).any():
            kept = (~is_sure).nonzero()[0]
            minor = problem.matroid.minor((is_sure & plan.in_basis).nonzero()[0], kept)
            for rows in _blocks(minor.blocks(plan.in_basis[kept]), is_open[kept]):
                own = kept[rows]
                block = fixed.on(
                    minor if len(own) == len(kept) else minor.minor(NO_LINKS, rows), own
                )
                start = Lightest(plan.is_chosen[own], plan.in_basis[own], plan.cost[own])
                parts.append(
                    Choices.of(self._of_block(block, start, deviation[own], slack, splits))
                )
        return Choices.join(parts)

    def _of_block(
        self, block: Subproblem, start: Lightest, deviation: Floats, slack: float, splits: int
    ) -> Options:
        """A block's plans. In a graph the same block comes up again and again, and is kept."""
        if (ends := block.matroid.graph_ends()) is None:
            return self._split(block, start, deviation, slack, splits)
        parts = ends, block.link, block.default, block.upgraded, block.is_made, *start[:2]
        key = blake2b(b"".join(part.tobytes() for part in parts), digest_size=16).digest()
        if key not in self._solved or self._solved[key][0] < slack * (1 - _ROUNDING):
            self._solved[key] = slack, self._split(block, start, deviation, slack, splits)
        return self._solved[key][1]

    def _split(
        self, block: Subproblem, start: Lightest, deviation: Floats, slack: float, splits: int
    ) -> Options:
        """A block's plans, split on the link that is nearest to being decided."""
        open_links = (~np.isnan(block.upgraded)).nonzero()[0]
        if splits >= _DEEPEST or not (self._is_thorough or len(open_links) <= _FEW_OPEN):
            self._is_complete = False
            return self._sampled(
                block,
                start,
                open_links[deviation[open_links].argsort(kind="stable")],
                deviation,
                slack,
            )
        link = int(open_links[deviation[open_links].argmax()])
        if len(open_links) == 1:
            return self._flipped(block, start, link)
        halves = []
        for made in (False, True):
            half = block.deciding(link, made)
            weighed = self.weighed(half)
            first = self.change(block, start, weighed.plan)
            left = max(slack - self._added_weight(first), 0)
            choices = self._choices(half, weighed, left, splits + 1)
            if len(choices.sizes) > 1:
                sums, is_all = add_up(
                    choices, Goal(left, self.rate, self.count_rate), self.work, self._is_thorough
                )
                self._is_complete &= is_all
                halves += [first, sums.after(first)]
            else:
                halves += [first, choices.options.after(first)]
        plans = Options.join(halves)
        return plans if self.is_counted else plans.undominated()

    def _flipped(self, block: Subproblem, start: Lightest, link: int) -> Options:
        other = block.deciding(link, not start.is_chosen[link])
        return self.change(block, start, self.lightest(other, self.charges(other)))

    def _sampled(
        self, block: Subproblem, start: Lightest, nearest: Ints, deviation: Floats, slack: float
    ) -> Options:
        """Some plans of a block: a path through those that tie, and its nearest single flips.

        Tied links go over, one by one, from a rate just above the true one to a rate just below.
        """
        charge = self.charges(block)
        tied = nearest[deviation[nearest] <= _TIE * np.abs(charge[nearest])]
        count = min(len(tied) + 1, _MOST_SAMPLES, int(self.work.left / 8 / self._pass_work(block)))
        plans = [self._flipped(block, start, link) for link in nearest[:_MOST_FLIPS].tolist()]
        for passed in np.linspace(0, len(tied), count).astype(np.int64):
            nudge = np.full(len(charge), 16 * _TIE)
            nudge[tied[:passed]] *= -1
            plans.append(
                self.change(
                    block, start, self.lightest(block, charge + nudge * self.rate * block.price)
                )
            )
        return Options.join(plans)

    def _weights(self, problem: Subproblem, charge: Floats) -> tuple[Floats, Bools]:
        weight, pays = weigh(problem.default, problem.upgraded, charge)
        if not self.has_fillers:  # An upgrade that is made is then also used.
            weight[problem.is_made] = -np.inf
        return weight, pays

    def _pass_work(self, problem: Subproblem) -> float:
        """The work of a greedy pass. Some kinds of matroid go through all the agent's links."""
        if problem.matroid.has_own_exchanges:
            return 50 + len(problem.link) / 6
        return 50 + self.links / 2


def _plan(problem: Subproblem, charge: Floats, pays: Bools, in_basis: Bools) -> Lightest:
    is_new = (pays & in_basis) | ((charge < 0) & ~np.isnan(problem.upgraded))
    cost = np.where(in_basis, np.where(is_new, problem.upgraded, problem.default), 0)
    return Lightest(problem.is_made | is_new, in_basis, cost)


def _blocks(labels: Ints, is_open: Bools) -> list[Ints]:
    """The rows of each block that has an open link, in the order of their first rows."""
    rows = np.bincount(labels, is_open)[labels].nonzero()[0]
    rows = rows[labels[rows].argsort(kind="stable")]
    ends = [0, *((labels[rows[1:]] != labels[rows[:-1]]).nonzero()[0] + 1).tolist(), len(rows)]
    return sorted((rows[start:end] for start, end in pairwise(ends)), key=lambda own: int(own[0]))
