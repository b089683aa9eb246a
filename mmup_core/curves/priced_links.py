"""The links of a batch of sites with their prices, and what any set of upgrades makes of them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from mmup_core.columnar.ragged import (
    Bools,
    Floats,
    Ints,
    argmax_within,
    count_within,
    offsets_of,
    owners,
    ranges,
    reduce_within,
)
from mmup_core.columnar.sorting import ascending_keys, sort_within
from mmup_core.curves.gabow_tarjan import Swaps, find_swaps
from mmup_core.matroids import Graphic, Matroid, forests
from mmup_core.matroids.encoding import flattened


def weigh(default: Floats, upgraded: Floats, charge: Floats) -> tuple[Floats, Bools]:
    """Each link's weight in a basis, and whether that is with its upgrade."""
    charged = upgraded + np.maximum(charge, 0)
    pays = charged < default
    return np.where(pays, charged, default), pays


def least_of_assets(asset: Ints, values: Floats, rank: Ints) -> Ints:
    """For each link, its asset's link of least value, and then of least rank. NaN comes last."""
    order = np.lexsort((rank, values, asset))
    return order[np.searchsorted(asset[order], asset)]


def has_upgrade(asset: Ints | None, chosen: Bools) -> Bools:
    """Which links are chosen, or are of an asset with one that is."""
    return chosen if asset is None else np.bincount(asset, chosen)[asset] > 0


def link_reduced_costs(
    default: Floats, upgraded: Floats, charge: Floats, threshold: Floats, as_filler: Bools | bool
) -> Floats:
    """What deciding each link's upgrade the other way adds to the least weight of a plan.

    Args:
        default: Each link's default cost.
        upgraded: Its upgraded cost, or NaN.
        charge: What is added to the weight if it is upgraded.
        threshold: The weight at which it would enter the basis or leave it.
        as_filler: Whether it may be upgraded outside the basis, to meet a minimum.
    """
    alternative = np.minimum(default, threshold)
    if not np.any(as_filler):
        return np.abs(upgraded + charge - alternative)
    of_filler = charge - np.maximum(alternative - upgraded, 0)
    return np.abs(np.where(as_filler, of_filler, upgraded + charge - alternative))


@dataclass(frozen=True, eq=False)
class PricedLinks:
    """Site `i` has the elements `offsets[i]:offsets[i + 1]` of the matroid.

    Attributes:
        matroid: The direct sum of the sites' matroids.
        matroid_of: Gives that of only some of the sites.
        offsets: Where each site's links begin.
        default: Each link's default cost.
        upgraded: Its upgraded cost, or NaN.
        price: The price of its upgrade, in units.
        order: Each site's links by what they are, never by where their rows stood. Every tie is
            settled by this order, so the same rows give the same plan.
        asset: With assets, the link that stands for each one's. The links of an asset are parallel,
            and at most one of them may be upgraded.
    """

    matroid: Matroid
    matroid_of: Callable[[Ints], Matroid]
    offsets: Ints
    default: Floats
    upgraded: Floats
    price: Ints
    order: Ints
    asset: Ints | None = None

    @cached_property
    def site(self) -> Ints:
        """Each link's site."""
        return owners(np.diff(self.offsets))

    @cached_property
    def ends(self) -> Ints:
        """If the sites are graphs, the two ends of each link. Otherwise it is empty."""
        ends = self.matroid.graph_ends()
        return np.zeros((0, 2), np.uint32) if ends is None else ends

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
    def exists(self) -> Bools:
        """All links but the new builds that cannot be built."""
        return self.is_upgradable | (self.default < np.inf)

    @cached_property
    def existing(self) -> tuple[Ints, Ints]:
        """`order` and its offsets, with only the links that exist."""
        if self.exists.all():
            return self.order, self.offsets
        return self.in_order(self.exists), offsets_of(count_within(self.exists, self.offsets))

    @cached_property
    def cheapest_rows(self) -> Ints:
        """For each link, its asset's row with the cheapest upgrade. Without assets, itself."""
        if self.asset is None:
            return np.arange(len(self.price))
        price = np.where(self.is_upgradable, self.price, np.nan)
        return least_of_assets(self.asset, price, self.rank)

    def in_order(self, is_wanted: Bools) -> Ints:
        """The links that a mask selects, as they stand in `order`."""
        return self.order[is_wanted[self.order]]

    def sorted(self, is_wanted: Bools, keys: Ints, *tie_breaks: Ints | Bools) -> tuple[Ints, Ints]:
        """The links that a mask selects, and where each site's begin.

        They come by rising key, then by each tie-break, and then as they stand in `order`.
        """
        rows = self.in_order(is_wanted)
        offsets = np.searchsorted(rows, self.offsets)
        further = [lambda tied, values=values: values[rows[tied]] for values in tie_breaks]
        return rows[sort_within(offsets, keys[rows], further)], offsets

    def best_of_each(self, worth: Floats) -> Ints:
        """Each site's link of the highest worth, or -1 if none is above -inf."""
        places = argmax_within(worth[self.order], self.offsets)
        return np.where(places >= 0, self.order[places], -1)

    def rows_of(self, sites: Ints) -> Ints:
        """The links of some sites."""
        return ranges(self.offsets[sites], np.diff(self.offsets)[sites])

    def take(self, sites: Ints) -> "PricedLinks":
        """The sites at these rising indices. One may be taken twice."""
        if np.array_equal(sites, np.arange(len(self.offsets) - 1)):
            return self
        rows, matroid_of = self.rows_of(sites), self.matroid_of
        shift = np.arange(len(rows)) - rows
        return PricedLinks(
            matroid_of(sites),
            lambda some: matroid_of(sites[some]),
            offsets_of(np.diff(self.offsets)[sites]),
            self.default[rows],
            self.upgraded[rows],
            self.price[rows],
            self.order[rows] + shift,
            None if self.asset is None else self.asset[rows] + shift,
        )

    def graph_minor(self, contracted: Ints, kept: Ints) -> "PricedLinks":
        """For graphs, only some links, as they stand in `order`, with others contracted."""
        ends = forests.minor(self.ends, contracted, kept)[0]
        offsets = np.searchsorted(kept, self.offsets)

        def graphs(sites: Ints) -> Matroid:
            sizes = np.diff(offsets)[sites]
            return Graphic.of_ends(ends[ranges(offsets[sites], sizes)], offsets_of(sizes))

        order, place = np.arange(len(kept)), np.empty_like(self.order)
        place[kept] = order
        asset = None if self.asset is None else place[self.asset[kept]]
        figures = self.default[kept], self.upgraded[kept], self.price[kept]
        return PricedLinks(Graphic.of_ends(ends, offsets), graphs, offsets, *figures, order, asset)

    def as_lists(self, chosen: Bools) -> pa.Array:
        """Each site's chosen links, by their places in its `order`, which no batching changes."""
        places, counts = np.flatnonzero(chosen[self.order]), count_within(chosen, self.offsets)
        within = places - self.offsets[owners(counts)]
        return pa.LargeListArray.from_arrays(offsets_of(counts), within)

    def from_lists(self, sites: Ints, lists: pa.ChunkedArray) -> Ints:
        """The links that `as_lists` gave for some of the sites."""
        offsets, within = flattened(lists)
        places: Ints = within.to_numpy() + self.offsets[sites[owners(np.diff(offsets))]]
        return self.order[places]

    def costs(self, chosen: Bools) -> Floats:
        """Each link's cost once the chosen ones are upgraded."""
        return np.where(chosen, self.upgraded, self.default)

    def spends(self, chosen: Bools) -> Ints:
        """What each site's chosen upgrades cost to make."""
        return reduce_within(np.add, self.price * chosen, self.offsets, 0)

    def in_minimum_basis(self, weight: Floats, *tie_breaks: Bools) -> Bools:
        """Which links are in a minimum basis. Of equals, those set in a tie-break go last."""
        order = self.sorted(self.exists, ascending_keys(weight), *tie_breaks)[0]
        in_basis = np.zeros_like(self.exists)
        in_basis[self.matroid.greedy(order)] = True
        return in_basis

    @cached_property
    def default_basis(self) -> Ints:
        """A minimum basis with no upgrade, site after site, by rising cost."""
        return self.matroid.greedy(self.existing[0])

    def basis(self, chosen: Bools) -> Ints:
        """A minimum basis once some links are upgraded. It has as few of those as it can."""
        if not chosen.any():
            return self.default_basis
        is_eligible = chosen.copy()
        is_eligible[self.default_basis] = True
        rows = self.in_order(is_eligible)
        lowered = chosen[rows] & (self.upgraded[rows] < self.default[rows])
        keys = ascending_keys(np.where(lowered, self.upgraded[rows], self.default[rows]))
        tie_breaks = [lambda tied: lowered[tied].astype(np.int64)]
        return self.matroid.greedy(
            rows[sort_within(np.searchsorted(rows, self.offsets), keys, tie_breaks)]
        )

    def over_basis(self, function: np.ufunc, values: Floats, basis: Ints) -> Floats:
        """The sum or the most of some values over each site's part of a basis, or 0 with none."""
        return reduce_within(function, values[basis], np.searchsorted(basis, self.offsets), 0)

    def basis_costs(self, chosen: Bools) -> list[Floats]:
        """The costs in each site's minimum basis, rising, once the chosen links are upgraded."""
        basis = self.basis(chosen)
        return np.split(self.costs(chosen)[basis], np.searchsorted(basis, self.offsets[1:-1]))

    def exchanges(self, weight: Floats, is_wanted: Bools) -> tuple[Bools, Ints]:
        """Which of some links are in their minimum basis, and each one's nearest rival, or -1."""
        return self.matroid.exchanges(*self.sorted(is_wanted, ascending_keys(weight)))

    def thresholds(self, weight: Floats, is_wanted: Bools) -> tuple[Bools, Floats]:
        """Which of some links are in their minimum basis, and at what weight that would change."""
        in_basis, rival = self.exchanges(weight, is_wanted)
        return in_basis, np.where(rival >= 0, weight[rival], np.where(in_basis, np.inf, 0))

    def savings(self, chosen: Bools) -> Floats:
        """What each upgrade saves, with every other link as in a plan. NaN where there is none."""
        threshold = self.thresholds(self.costs(chosen), self.exists)[1]
        return np.minimum(self.default, threshold) - np.minimum(self.upgraded, threshold)

    def swaps(self, default: Floats, upgraded: Floats) -> Swaps:
        """Each site's swaps under other costs."""
        identity = [lambda tied: self.rank[tied]]
        return find_swaps(self.matroid, self.offsets, default, upgraded, identity)
