"""The links of a batch of agents with their prices, and what any set of upgrades makes of them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mmup_core.columnar.ragged import (
    Bools,
    Floats,
    Ints,
    count_within,
    offsets_of,
    owners,
    ranges,
    reduce_within,
)
from mmup_core.columnar.sorting import ascending_keys, sort_within
from mmup_core.curves.gabow_tarjan import Swaps, find_swaps
from mmup_core.matroids import Matroid


def weigh(default: Floats, upgraded: Floats, charge: Floats) -> tuple[Floats, Bools]:
    """Each link's weight in a basis, and whether that is with its upgrade."""
    charged = upgraded + np.maximum(charge, 0)
    pays = charged < default
    return np.where(pays, charged, default), pays


@dataclass(frozen=True, eq=False)
class PricedLinks:
    """Agent `i` has the elements `offsets[i]:offsets[i + 1]` of the matroid.

    Attributes:
        matroid: The direct sum of the agents' matroids.
        matroid_of: Gives that of only some of the agents.
        offsets: Where each agent's links begin.
        default: Each link's default cost.
        upgraded: Its upgraded cost, or NaN.
        price: The price of its upgrade, in units.
        order: Each agent's links by what they are, never by where their rows stood. Every tie is
            settled by this order, so the same rows give the same plan.
    """

    matroid: Matroid
    matroid_of: Callable[[Ints], Matroid]
    offsets: Ints
    default: Floats
    upgraded: Floats
    price: Ints
    order: Ints

    @cached_property
    def agent(self) -> Ints:
        """Each link's agent."""
        return owners(np.diff(self.offsets))

    @cached_property
    def is_upgradable(self) -> Bools:
        """Which links have an upgraded cost."""
        return ~np.isnan(self.upgraded)

    @cached_property
    def rank(self) -> Ints:
        """Each link's place in `order`."""
        rank = np.empty_like(self.order)
        rank[self.order] = np.arange(len(rank))
        return rank

    @cached_property
    def existing(self) -> tuple[Ints, Ints]:
        """`order` and its offsets, less the new builds that cannot be built."""
        exists = self.is_upgradable | (self.default < np.inf)
        if exists.all():
            return self.order, self.offsets
        return self.order[exists[self.order]], offsets_of(count_within(exists, self.offsets))

    def rows_of(self, agents: Ints) -> Ints:
        """The links of some agents."""
        return ranges(self.offsets[agents], np.diff(self.offsets)[agents])

    def take(self, agents: Ints) -> "PricedLinks":
        """The agents at these rising indices."""
        if len(agents) == len(self.offsets) - 1:
            return self
        rows = self.rows_of(agents)
        return PricedLinks(
            self.matroid_of(agents),
            lambda own: self.matroid_of(agents[own]),
            offsets_of(np.diff(self.offsets)[agents]),
            self.default[rows],
            self.upgraded[rows],
            self.price[rows],
            self.order[rows] - rows + np.arange(len(rows)),
        )

    def costs(self, chosen: Bools) -> Floats:
        """Each link's cost once the chosen ones are upgraded."""
        return np.where(chosen, self.upgraded, self.default)

    def spends(self, chosen: Bools) -> Ints:
        """What each agent's chosen upgrades cost to make."""
        return reduce_within(np.add, self.price * chosen, self.offsets, 0)

    def by_weight(self, weight: Floats, is_last: Bools | None = None) -> Ints:
        """Each agent's links by rising weight. Of equal ones, those that are `is_last` go last."""
        order, offsets = self.existing
        tie_breaks = [] if is_last is None else [lambda tied: is_last[order[tied]].astype(np.int64)]
        return order[sort_within(offsets, ascending_keys(weight[order]), tie_breaks)]

    @cached_property
    def default_basis(self) -> Ints:
        """A minimum basis with no upgrade, agent after agent, by rising cost."""
        return self.matroid.greedy(self.existing[0])

    def basis(self, chosen: Bools) -> Ints:
        """A minimum basis once some links are upgraded. It has as few of those as it can."""
        is_eligible = chosen.copy()
        is_eligible[self.default_basis] = True
        rows = self.order[is_eligible[self.order]]
        lowered = chosen[rows] & (self.upgraded[rows] < self.default[rows])
        keys = ascending_keys(np.where(lowered, self.upgraded[rows], self.default[rows]))
        tie_breaks = [lambda tied: lowered[tied].astype(np.int64)]
        return self.matroid.greedy(
            rows[sort_within(np.searchsorted(rows, self.offsets), keys, tie_breaks)]
        )

    def total(self, weight: Floats, basis: Ints) -> Floats:
        """The weight of each agent's part of a basis, which comes agent after agent."""
        return reduce_within(np.add, weight[basis], np.searchsorted(basis, self.offsets), 0)

    def basis_costs(self, chosen: Bools) -> list[list[float]]:
        """The costs in each agent's minimum basis, once the chosen links are upgraded."""
        costs = self.costs(chosen)
        basis = self.matroid.greedy(self.by_weight(costs))
        parts = np.split(costs[basis], np.searchsorted(basis, self.offsets[1:-1]))
        return [part.tolist() for part in parts]

    def least_costs(self, chosen: Bools) -> Floats:
        """Each agent's cost once the chosen links are upgraded, with a single rounding."""
        return np.array(list(map(math.fsum, self.basis_costs(chosen))))

    def thresholds(self, weight: Floats) -> tuple[Ints, Floats]:
        """A minimum basis, and the weight at which each link would enter it or leave it."""
        order = self.by_weight(weight)
        in_basis, rival = self.matroid.exchanges(order, self.existing[1])
        threshold = np.where(rival >= 0, weight[rival], np.where(in_basis, np.inf, 0))
        return order[in_basis[order]], threshold

    def savings(self, threshold: Floats) -> Floats:
        """What each upgrade saves with every other link as it is. NaN where there is none."""
        return np.minimum(self.default, threshold) - np.minimum(self.upgraded, threshold)

    def swaps(self, default: Floats, upgraded: Floats) -> Swaps:
        """Each agent's swaps under other costs."""
        identity = [lambda tied: self.rank[tied]]
        return find_swaps(self.matroid, self.offsets, default, upgraded, identity)
