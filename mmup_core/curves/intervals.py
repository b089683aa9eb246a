"""The parts of frontiers that are still to be searched, each on only the links that matter there.

Between two corners of a frontier, the multiplier for money lies in an interval, and so does the one
for the count. Each link's weight then has a range. A link that loses even at its lightest is
deleted, and one that wins even at its heaviest is contracted. What is left is a problem of the same
kind, whose size is about in proportion to the corners that it holds.
"""

from typing import NamedTuple

import numpy as np

from mmup_core.columnar.exact_sums import accurate_sums
from mmup_core.columnar.ragged import Bools, Floats, Ints, count_within, ranges, reduce_within
from mmup_core.curves.priced_links import PricedLinks, has_upgrade, weigh
from mmup_core.curves.tolerances import ROUNDING


class Corners(NamedTuple):
    """One plan for each site of some `PricedLinks`, and multipliers at which it is the lightest.

    Attributes:
        chosen: Which links the plans upgrade.
        in_basis: Which are in their minimum bases.
        spend: What each plan spends, on these links and on any that were set aside.
        multiplier: Its multiplier for money.
        count_multiplier: Its multiplier for the count, as `Lightest` has it.
    """

    chosen: Bools
    in_basis: Bools
    spend: Ints
    multiplier: Floats
    count_multiplier: Floats

    @classmethod
    def of(
        cls, links: PricedLinks, multiplier: Floats, chosen: Bools, count_multiplier: Floats
    ) -> "Corners":
        """The plans that upgrade some links, when none has been set aside."""
        in_basis = links.in_minimum_basis(links.costs(chosen))
        return cls(chosen, in_basis, links.spends(chosen), multiplier, count_multiplier)

    def take(self, rows: Ints, sites: Ints | slice) -> "Corners":
        """These plans on some of the links, which are those of some of the sites."""
        return Corners._make([*(of[rows] for of in self[:2]), *(of[sites] for of in self[2:])])

    def where(self, links: PricedLinks, is_kept: Bools, others: "Corners") -> "Corners":
        """These plans for some sites, and others for the rest."""
        masks = [is_kept[links.site]] * 2 + [is_kept] * 3
        return Corners._make(map(np.where, masks, self, others))

    def saving_to(self, others: "Corners", links: PricedLinks) -> Floats:
        """How much less other plans cost. A huge cost that both have takes no digits from that."""
        ours, theirs = (np.where(p.in_basis, links.costs(p.chosen), 0) for p in (self, others))
        moved = np.flatnonzero(ours != theirs)
        terms = np.stack([ours[moved], -theirs[moved]], axis=1).ravel()
        return accurate_sums(terms, 2 * np.searchsorted(moved, links.offsets))


class Intervals(NamedTuple):
    """Pairs of corners. Each pair is a site of `links`, so that one pass serves them all.

    Attributes:
        links: The links that matter between each pair.
        link: Each one's number in the batch that it came from.
        site: The site that each pair came from.
        bounds: The fewest and the most of its links that may be upgraded, as `lightest` takes them.
        left: The corners of less spend, at the higher multipliers for money.
        right: Those of more.
    """

    links: PricedLinks
    link: Ints
    site: Ints
    bounds: Ints | None
    left: Corners
    right: Corners

    def take(self, pairs: Ints) -> "Intervals":
        """Some of the pairs, by rising index. One may be taken twice."""
        rows = self.links.rows_of(pairs)
        bounds = None if self.bounds is None else self.bounds[:, pairs]
        ends = self.left.take(rows, pairs), self.right.take(rows, pairs)
        return Intervals(self.links.take(pairs), self.link[rows], self.site[pairs], bounds, *ends)

    def halves(self, pairs: Ints, middle: Corners) -> "Intervals":
        """Both halves of some of the pairs, on either side of a corner between them."""
        both = self.take(twice := np.repeat(pairs, 2))
        middle = middle.take(self.links.rows_of(twice), twice)
        is_first = np.arange(len(twice)) % 2 == 0
        return both._replace(
            left=both.left.where(both.links, is_first, middle),
            right=middle.where(both.links, is_first, both.right),
        )

    def narrowed(self) -> "Intervals":
        """For graphs, with only the links that matter. Both corners stay as they are.

        The rows of an asset stay or go together, and the one that stands for it has their least
        weight. A link that is in no asset stands for itself.
        """
        links, left, right = self.links, self.left, self.right
        if not len(links.ends):
            return self
        asset = np.arange(len(links.site)) if links.asset is None else links.asset

        def least(values: Floats) -> Floats:
            of_assets = np.full(len(values), np.inf)
            np.fmin.at(of_assets, asset, values)
            return of_assets[asset]

        def in_any(is_set: Bools) -> Bools:
            return has_upgrade(links.asset, is_set)

        default = least(links.default)
        (upgraded_low, low), (upgraded_high, high) = self._ranges()
        light = least(weigh(default, upgraded_low, low)[0])
        heavy = least(weigh(default, upgraded_high, high)[0])
        is_lead = (asset == np.arange(len(asset))) & (light < np.inf)
        wins, loses = (each[asset] for each in _settled(links, is_lead, light, heavy))
        wins &= in_any(left.in_basis) & in_any(right.in_basis)
        loses &= ~in_any(left.in_basis | right.in_basis)

        # A settled link still matters if its upgrade is in doubt, in the basis or as a filler.
        best = np.fmin(default, least(upgraded_high + high))
        choices = np.bincount(asset, upgraded_low + low <= best)[asset] + (default <= best)
        is_kept = ~(wins | loses) | (wins & (choices > 1)) | in_any(left.chosen != right.chosen)
        if (bounds := self.bounds) is not None:
            may_fill = is_lead & ~is_kept & loses & (bounds[0] > 0)[links.site]
            may_fill &= in_any((low <= 0) & (high >= 0))
            is_kept |= self._fillers_in_doubt(may_fill, is_kept)[asset]
            bounds = bounds - count_within(left.chosen & ~is_kept, links.offsets)

        kept = links.in_order(is_kept)
        minor = links.graph_minor(np.flatnonzero(wins & is_lead & ~is_kept), kept)
        ends = left.take(kept, slice(None)), right.take(kept, slice(None))
        return Intervals(minor, self.link[kept], self.site, bounds, *ends)

    @np.errstate(invalid="ignore")
    def _ranges(self) -> list[tuple[Floats, Floats]]:
        """Each link's upgraded cost and its charge, at their least and then at their most.

        As in `lightest`, the charge is that of an asset's cheapest row, and the rest counts as
        cost. It includes the count's multiplier. While a bound binds, that multiplier falls at
        least as fast as the cheapest link's charge for money rises, or fewer upgrades would pay. So
        only what a price has above the cheapest widens a range.
        """
        links, left, right, site = self.links, self.left, self.right, self.links.site
        price = links.price[links.cheapest_rows]
        priced = np.where(links.is_upgradable, price, price.max())
        binds = (left.count_multiplier * right.count_multiplier > 0) & (left.multiplier < np.inf)
        least = reduce_within(np.minimum, priced, links.offsets, 0) * binds
        low, width = right.multiplier[site], (left.multiplier - right.multiplier) * (1 + ROUNDING)

        def rise(width: Floats, amount: Ints) -> Floats:
            return np.where(amount > 0, width * amount, 0)

        # Where several multipliers for the count would do, these two may come in either order.
        at_left, at_right = left.count_multiplier + rise(width, least), right.count_multiplier
        size = rise(width, least) + np.abs(left.count_multiplier) + np.abs(at_right)
        upgraded, charge = links.upgraded + low * (links.price - price), low * price
        margin = ROUNDING * (upgraded + charge + size[site])
        highest = charge + rise(width[site], price - least[site]) + margin
        return [
            (upgraded, charge - margin + np.minimum(at_left, at_right)[site]),
            (
                upgraded + rise(width[site], links.price - price),
                highest + np.maximum(at_left, at_right)[site],
            ),
        ]

    def _fillers_in_doubt(self, may_fill: Bools, is_kept: Bools) -> Bools:
        """Those of some possible fillers that a plan between the corners may buy or give up.

        Fillers are bought cheapest first, and their number changes only as that of the other
        upgrades does. This matters where thousands have the same price.
        """
        links, is_in_doubt = self.links, np.zeros_like(may_fill)
        price = links.price[links.cheapest_rows]
        is_bought = has_upgrade(links.asset, self.left.chosen)
        others = count_within(is_kept, links.offsets)
        for is_wanted, keys in (is_bought, price.max() - price), (~is_bought, price):
            rows, offsets = links.sorted(may_fill & is_wanted, keys)
            is_in_doubt[rows[ranges(offsets[:-1], np.minimum(np.diff(offsets), others))]] = True
        return is_in_doubt


def _settled(
    links: PricedLinks, exists: Bools, light: Floats, heavy: Floats
) -> tuple[Bools, Bools]:
    """Which links are in the minimum basis at any weights within their ranges, and which never are.

    Of equal weights, the link that is first in `links.order` counts as the lighter.
    """

    def beats(one: Ints, other: Ints) -> Bools:
        is_first = links.rank[one] < links.rank[other]
        return np.where(heavy[one] == light[other], is_first, heavy[one] < light[other])

    every = np.arange(len(light))
    in_basis, rival = links.exchanges(heavy, exists)
    loses = ~in_basis & ((rival < 0) | beats(rival, every))
    in_basis, rival = links.exchanges(light, exists & ~loses)
    return in_basis & ((rival < 0) | beats(every, rival)), loses
