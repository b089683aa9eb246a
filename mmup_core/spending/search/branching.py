"""All of one site's plans whose weight is within a slack of the least, by branch and bound.

A plan's *weight* is its Lagrangian: its cost, plus a *charge* for each upgrade. The charge is the
price times the multiplier for money, plus the multiplier for a bound on the count. A greedy pass
finds the lightest plan, and each link's *reduced cost*: the least that is lost by deciding its
upgrade the other way. A link whose reduced cost is above the slack is fixed. One that is then
surely in the basis is contracted, and one that is surely out of it is deleted. What is left falls
into independent blocks. Each is split on one link, and both branches are treated in the same way.

The rows of an asset are parallel, so only one of them can be of use. But under a minimum another
could count as a filler, so there the search keeps them apart itself.
"""

import math
from dataclasses import dataclass, field
from hashlib import blake2b
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mmup_core.columnar.ragged import Bools, Floats, Ints
from mmup_core.curves.priced_links import has_upgrade, least_of_assets, link_reduced_costs, weigh
from mmup_core.curves.tolerances import NUDGE, TIE
from mmup_core.matroids import Matroid
from mmup_core.spending.limits import Work
from mmup_core.spending.listing import NO_LINKS, Groups, Listing, Moves, side_by_side
from mmup_core.spending.search.knapsack import Goal, add_up

_DEEPEST = 120  # Python's stack has room for three frames to each split.
_FEW_OPEN = 4  # A block with no more open links is split even in a quick search.
_MOST_SAMPLES = 1024
_MOST_FLIPS = 32


class Subproblem(NamedTuple):
    """A minor of a site's matroid, with some upgrades decided.

    Attributes:
        matroid: The minor.
        link: Each element's number among all the links of the search.
        default: Its cost, unless it is upgraded later.
        upgraded: Its cost if it is. NaN where there is no such upgrade, or that has been decided.
        price: The price of its upgrade.
        is_made: Whether it was decided that it is upgraded.
        asset: Its asset, of which at most one row may be upgraded. None where that cannot matter.
    """

    matroid: Matroid
    link: Ints
    default: Floats
    upgraded: Floats
    price: Ints
    is_made: Bools
    asset: Ints | None

    @property
    def is_undecided(self) -> Bools:
        """Which links may yet be upgraded or not."""
        return ~np.isnan(self.upgraded)

    def deciding(self, links: Bools | int, made: Bools | bool) -> "Subproblem":
        """With some links decided, and of those, some upgraded."""
        default, upgraded, is_made = self.default.copy(), self.upgraded.copy(), self.is_made.copy()
        default[links] = np.where(made, upgraded[links], default[links])
        upgraded[links], is_made[links] = np.nan, made
        if self.asset is not None:
            upgraded[has_upgrade(self.asset, is_made)] = np.nan
        return self._replace(default=default, upgraded=upgraded, is_made=is_made)

    def on(self, matroid: Matroid, rows: Ints) -> "Subproblem":
        """Some of the elements, as those of a minor."""
        costs = self.default[rows], self.upgraded[rows]
        asset = shared_assets(self.asset, rows)
        return Subproblem(
            matroid, self.link[rows], *costs, self.price[rows], self.is_made[rows], asset
        )

    def least_rows(self, values: Floats) -> Ints:
        """For each link, the row of its asset with the least value. NaN comes last."""
        rows = np.arange(len(values))
        return rows if self.asset is None else least_of_assets(self.asset, values, rows)

    def cheapest_rows(self, charge: Floats) -> Ints:
        """For each link, the undecided row of its asset with the least charge, if there is one."""
        return self.least_rows(np.where(self.is_undecided, charge, np.nan))


def shared_assets(asset: Ints | None, rows: Ints) -> Ints | None:
    """The assets of some rows, numbered from 0, or None if no two of them have the same."""
    if asset is None:
        return None
    names, numbers = np.unique(asset[rows], return_inverse=True)
    return numbers if len(names) < len(rows) else None


class LinkPlan(NamedTuple):
    """A subproblem's plan: which links it upgrades, its basis, and what each adds to its cost."""

    is_chosen: Bools
    in_basis: Bools
    cost: Floats


class SearchNode(NamedTuple):
    """A subproblem whose Lagrangian has been minimised.

    Attributes:
        problem: The subproblem.
        plan: Its lightest plan.
        weight: Each link's weight in a basis.
        threshold: The weight at which it would enter the basis or leave it.
        reduced_cost: What deciding its upgrade the other way would add to the plan's weight.
    """

    problem: Subproblem
    plan: LinkPlan
    weight: Floats
    threshold: Floats
    reduced_cost: Floats


@dataclass
class Branching:
    """The branch and bound of one site. Its listings are measured by weight above the lightest.

    Attributes:
        work: What it may use.
        links: How many links the site has.
        multiplier: What a unit of money counts for in cost.
        count_multiplier: What an upgrade counts for.
        is_counted: Whether a bound on the number of upgrades may bind.
        needs_fillers: Whether that may be a minimum, so that upgrades outside the basis count.
    """

    work: Work
    links: int
    multiplier: float
    count_multiplier: float
    is_counted: bool
    needs_fillers: bool
    _solved: dict[bytes, tuple[float, Listing[Moves]]] = field(default_factory=dict)

    def charges(self, problem: Subproblem) -> Floats:
        """The charge for each upgrade."""
        return np.asarray(self.multiplier * problem.price + self.count_multiplier, np.float64)

    def lightest(self, problem: Subproblem, charge: Floats) -> LinkPlan:
        """A plan of least weight under some charges."""
        self.work.charge(self._work_of_pass(problem))
        weight, pays = self._weights(problem, charge)
        in_basis = np.zeros(len(weight), np.bool_)
        in_basis[problem.matroid.greedy(weight.argsort(kind="stable"))] = True
        return _plan(problem, charge, pays, in_basis)

    def node(self, problem: Subproblem) -> SearchNode:
        """A plan of least weight, and how far each link is from changing."""
        size, matroid, charge = len(problem.link), problem.matroid, self.charges(problem)
        passes = 1 if matroid.has_own_exchanges else size
        self.work.charge(60 + passes * self._work_of_pass(problem))
        weight, pays = self._weights(problem, charge)
        in_basis, threshold = _thresholds(matroid, weight, weight.argsort(kind="stable"))
        if problem.asset is None:
            costs = problem.default, problem.upgraded
            reduced = link_reduced_costs(*costs, charge, threshold, self.needs_fillers)
        else:
            self.work.charge(200 + 3 * self._work_of_pass(problem))
            reduced = _reduced_costs_in_assets(problem, charge, weight)
        plan = _plan(problem, charge, pays, in_basis)
        return SearchNode(problem, plan, weight, threshold, reduced)

    def move(self, problem: Subproblem, start: LinkPlan, end: LinkPlan) -> Moves:
        """The move from one plan to another."""
        toggled, differs = (start.is_chosen != end.is_chosen).nonzero()[0], start.cost != end.cost
        signs = 2 * end.is_chosen[toggled] - 1
        cost = math.fsum([*end.cost[differs].tolist(), *(-start.cost[differs]).tolist()])
        spend, upgrades = int(signs @ problem.price[toggled]), int(signs.sum()) * self.is_counted
        return Moves.one(spend, upgrades, cost, problem.link[toggled])

    def within(self, root: SearchNode, slack: float) -> Listing[Groups]:
        """Groups of moves from the root, whose sums are the plans within a finite slack."""
        try:
            return self._groups(root, slack, depth=0)
        finally:
            self._solved.clear()

    def _groups(self, node: SearchNode, slack: float, depth: int) -> Listing[Groups]:
        problem, plan, weight, threshold, reduced = node
        self.work.charge(60 + len(problem.link) / 30)
        allowed = slack + TIE * np.where(np.isfinite(weight), weight, 0)
        is_open = reduced <= allowed
        is_fixed = ~is_open & problem.is_undecided
        fixed = problem.deciding(is_fixed, plan.is_chosen[is_fixed])
        is_open &= fixed.is_undecided
        # A link is settled if no plan within the slack takes it into the basis or out of it.
        lead = threshold - np.where(is_open | problem.is_made, weight, fixed.default)
        is_settled = ~(np.where(plan.in_basis, lead, -lead) <= allowed)
        if not self.needs_fillers:
            is_settled |= fixed.is_made
        if problem.asset is not None:  # An asset's open rows exclude each other, so none is alone.
            is_settled &= np.bincount(problem.asset, is_open)[problem.asset] < 2

        # Flipping the upgrade of a settled link affects no other, so it is a group by itself.
        lone = (is_open & is_settled).nonzero()[0]
        sign, links = 1 - 2 * plan.is_chosen[lone], problem.link[lone]
        rise = np.where(plan.in_basis[lone], problem.upgraded[lone] - problem.default[lone], 0)
        spend, upgrades = sign * problem.price[lone], sign * self.is_counted
        flips = Moves(spend, upgrades, sign * rise, lambda i: links[i : i + 1])
        parts = [Listing(Groups(np.ones(len(lone), np.int64), flips), slack)]
        if (is_open & ~is_settled).any():
            kept = (~is_settled).nonzero()[0]
            minor = problem.matroid.minor((is_settled & plan.in_basis).nonzero()[0], kept)
            labels = minor.blocks(plan.in_basis[kept])
            if problem.asset is not None:  # Rows that are loops would each be a block.
                labels = labels[least_of_assets(problem.asset[kept], np.zeros(len(kept)), kept)]
            for of_minor in _open_blocks(labels, is_open[kept]):
                rows = kept[of_minor]
                matroid = minor if len(rows) == len(kept) else minor.minor(NO_LINKS, of_minor)
                start = LinkPlan(plan.is_chosen[rows], plan.in_basis[rows], plan.cost[rows])
                block = fixed.on(matroid, rows)
                parts.append(self._block(block, start, reduced[rows], slack, depth))
        return side_by_side(parts)

    def _block(
        self, block: Subproblem, start: LinkPlan, reduced: Floats, slack: float, depth: int
    ) -> Listing[Groups]:
        """A block's plans. In a graph the same block comes up again and again, and is kept."""
        if (ends := block.matroid.graph_ends()) is None:
            listed_for, listing = slack, self._split(block, start, reduced, slack, depth)
        else:
            parts = ends, block.link, block.default, block.upgraded, block.is_made, *start[:2]
            key = blake2b(b"".join(part.tobytes() for part in parts), digest_size=16).digest()
            if key not in self._solved or self._solved[key][0] < slack * (1 - TIE):
                self._solved[key] = slack, self._split(block, start, reduced, slack, depth)
            listed_for, listing = self._solved[key]
        return listing.restated(Groups.one(listing.plans), listed_for, slack)

    def _split(
        self, block: Subproblem, start: LinkPlan, reduced: Floats, slack: float, depth: int
    ) -> Listing[Moves]:
        """A block's plans, by branching on the open link that is nearest to being fixed."""
        open_links = block.is_undecided.nonzero()[0]
        if depth >= _DEEPEST or (self.work.is_quick and len(open_links) > _FEW_OPEN):
            return Listing(self._sample(block, start, open_links, reduced[open_links]))
        link = int(open_links[reduced[open_links].argmax()])
        if len(open_links) == 1:
            return Listing(self._flipped(block, start, link), slack)
        found, complete_below = [], slack
        for is_made in False, True:
            node = self.node(block.deciding(link, is_made))
            first = self.move(block, start, node.plan)
            charges = self.multiplier * first.spend[0] + self.count_multiplier * first.upgrades[0]
            left = max(slack - float(first.cost[0] + charges), 0)
            groups = self._groups(node, left, depth + 1)
            if len(groups.plans.sizes) > 1:
                rest = add_up(groups, Goal(left, self.multiplier, self.count_multiplier), self.work)
            else:
                rest = groups.restated(groups.plans.moves, left, left)
            branch = rest.restated(rest.plans.after(first), left, slack)
            found += [first, branch.plans]
            complete_below = min(complete_below, branch.complete_below)
        plans = Moves.join(found)
        return Listing(plans if self.is_counted else plans.undominated(), complete_below)

    def _flipped(self, block: Subproblem, start: LinkPlan, link: int) -> Moves:
        """The move to the lightest plan that decides one link the other way."""
        other = block.deciding(link, not start.is_chosen[link])
        return self.move(block, start, self.lightest(other, self.charges(other)))

    def _sample(self, block: Subproblem, start: LinkPlan, links: Ints, reduced: Floats) -> Moves:
        """Some plans of a block: its cheapest single flips, and a path through the plans that tie.

        Along that path the tied links go over, one by one, from a multiplier just above the true
        one to a multiplier just below it.

        Args:
            block: The block.
            start: Its lightest plan.
            links: Its open links.
            reduced: Their reduced costs.
        """
        order, charge = reduced.argsort(kind="stable"), self.charges(block)
        tied = links[order[(reduced <= NUDGE * np.abs(charge[links]))[order]]]
        affordable = int(self.work.left / 8 / self._work_of_pass(block))
        moves = [self._flipped(block, start, link) for link in links[order[:_MOST_FLIPS]].tolist()]
        for passed in np.linspace(0, len(tied), min(len(tied) + 1, _MOST_SAMPLES, affordable)):
            nudge = 16 * NUDGE * self.multiplier * block.price
            nudge[tied[: int(passed)]] *= -1
            moves.append(self.move(block, start, self.lightest(block, charge + nudge)))
        return Moves.join(moves)

    def _weights(self, problem: Subproblem, charge: Floats) -> tuple[Floats, Bools]:
        if problem.asset is not None:  # To use a row is to give up the asset's gain as a filler.
            charge = charge - np.minimum(charge[problem.cheapest_rows(charge)], 0)
        weight, pays = weigh(problem.default, problem.upgraded, charge)
        if not self.needs_fillers:  # An upgrade that is made is then also used.
            weight[problem.is_made] = -np.inf
        return weight, pays

    def _work_of_pass(self, problem: Subproblem) -> float:
        """The work of a greedy pass. Some kinds of matroid go through all of the site's links."""
        is_quick = problem.matroid.has_own_exchanges
        return 50 + (len(problem.link) / 6 if is_quick else self.links / 2)


def _thresholds(matroid: Matroid, weight: Floats, order: Ints) -> tuple[Bools, Floats]:
    """Which of some links, by rising weight, are in the basis, and each one's threshold."""
    in_basis, rival = matroid.exchanges(order, np.array([0, len(order)]))
    return in_basis, np.where(rival >= 0, weight[rival], np.where(in_basis, np.inf, -np.inf))


def _reduced_costs_in_assets(problem: Subproblem, charge: Floats, weight: Floats) -> Floats:
    """How far each row's upgrade is from the best other choice for its asset, which may be none."""
    rows, lightest, order = (
        np.arange(len(weight)),
        problem.least_rows(weight),
        weight.argsort(kind="stable"),
    )
    # An asset's threshold is that of its lightest row, with its other rows left out.
    threshold = _thresholds(problem.matroid, weight, order[lightest[order] == order])[1]
    threshold = np.maximum(threshold[lightest], 0)
    own = charge + np.minimum(problem.upgraded, threshold)
    best = problem.least_rows(own)
    others = np.where(best == rows, np.nan, own)
    rival = np.where(best == rows, others[problem.least_rows(others)], own[best])
    return np.abs(own - np.fmin(rival, np.minimum(problem.default, threshold)))


def _plan(problem: Subproblem, charge: Floats, pays: Bools, in_basis: Bools) -> LinkPlan:
    """The lightest plan with a basis. An upgrade with a negative charge is made even outside it."""
    is_new, is_filler = pays & in_basis, (charge < 0) & problem.is_undecided
    if problem.asset is not None:
        is_filler &= problem.cheapest_rows(charge) == np.arange(len(charge))
    is_new |= is_filler & ~has_upgrade(problem.asset, is_new)
    cost = np.where(in_basis, np.where(is_new, problem.upgraded, problem.default), 0)
    return LinkPlan(problem.is_made | is_new, in_basis, cost)


def _open_blocks(labels: Ints, is_open: Bools) -> list[Ints]:
    """The rows of each block that has an open link, in the order of their first rows."""
    rows = np.bincount(labels, is_open)[labels].nonzero()[0]
    rows = rows[labels[rows].argsort(kind="stable")]
    ends = [0, *((labels[rows[1:]] != labels[rows[:-1]]).nonzero()[0] + 1).tolist(), len(rows)]
    return sorted((rows[start:end] for start, end in pairwise(ends)), key=lambda row: int(row[0]))
