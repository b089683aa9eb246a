"""Each site's frontier: the lower convex hull of its cost against its spend.

The plans at its corners are not nested, since a cheap upgrade can give way to a dearer one. So a
corner records which links are *toggled*, into the plan or out of it, on the way from the last.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mmup_core.columnar.exact_sums import two_sum
from mmup_core.columnar.jit import kernel
from mmup_core.columnar.ragged import Bools, Floats, Ints, offsets_of, owners, ranges, sums_within
from mmup_core.columnar.sorting import sort_within
from mmup_core.curves.gabow_tarjan import Swaps
from mmup_core.curves.tolerances import ROUNDING
from mmup_core.matroids.encoding import flattened

_OF_CORNERS = ("spend", "cost", "saving", "upgrades", "toggled")
FRONTIER_COLUMNS = (*(f"corner_{name}" for name in _OF_CORNERS), "toggles")
"""The columns of lists in which a table with a row to a site holds the frontiers."""


class Steps(NamedTuple):
    """Changes from one plan of a site to the next.

    Attributes:
        site: Each step's site.
        place: A site's steps are taken by this, and then as they stand.
        spend: What it adds to that.
        saving: What it takes off the cost.
        upgrades: What it adds to the number of upgrades.
        lengths: How many links it toggles.
        toggles: Those links, step after step, by their numbers in the whole batch.
    """

    site: Ints
    place: Ints
    spend: Ints
    saving: Floats
    upgrades: Ints
    lengths: Ints
    toggles: Ints


def place_between(spend: Ints, next_spend: Ints) -> Ints:
    """A `place` for steps between two plans. Those that spend no more go before any that do."""
    return np.asarray(2 * spend + (next_spend != spend))


@dataclass(frozen=True, eq=False)
class Frontier:
    """Site `i` has the corners `offsets[i]:offsets[i + 1]`, by rising spend. It has at least one.

    Attributes:
        offsets: Where each site's corners begin.
        spend: What a corner's upgrades cost to make, in units.
        cost: The site's cost with them.
        saving: How far that is below the corner before. NaN for the first.
        upgrades: How many they are.
        toggled: How many of the site's `toggles` lead to the corner.
        toggles: Links, counted within their site. One is upgraded after an odd number of toggles.
    """

    offsets: Ints
    spend: Ints
    cost: Floats
    saving: Floats
    upgrades: Ints
    toggled: Ints
    toggles: Ints

    @classmethod
    def hull(
        cls,
        offsets: Ints,
        spend: Ints,
        saving: Floats,
        upgrades: Ints,
        toggled: Ints,
        toggles: Ints,
        last_cost: Floats,
    ) -> "Frontier":
        """The frontiers of some plans by rising spend, among which are all the corners.

        The arguments are as the attributes, but of the costs only each site's last is given.
        """
        corners, cost, saving = _corners(offsets, spend, saving, last_cost)
        kept = np.searchsorted(corners, offsets)
        starts = offsets_of(toggled[offsets[1:] - 1])[:-1]
        toggles = toggles[ranges(starts, toggled[corners[kept[1:] - 1]])]
        counts = upgrades[corners].astype(np.int32), toggled[corners].astype(np.int32)
        return cls(kept, spend[corners], cost, saving, *counts, toggles.astype(np.int32))

    @classmethod
    def of_steps(cls, parts: list[Steps], link_offsets: Ints, last_cost: Floats) -> "Frontier":
        """The `hull` of the plans that some steps lead to, given each site's last cost."""
        steps = Steps._make(map(np.concatenate, zip(*parts, strict=True)))
        order = np.argsort(steps.site, kind="stable")
        offsets = offsets_of(np.bincount(steps.site))
        order = order[sort_within(offsets, steps.place[order])]
        toggles = steps.toggles[ranges(offsets_of(steps.lengths)[order], steps.lengths[order])]
        figures = steps.spend, steps.upgrades, steps.lengths
        spend, upgrades, toggled = (sums_within(each[order], offsets) for each in figures)
        toggles -= link_offsets[owners(toggled[offsets[1:] - 1])]
        return cls.hull(offsets, spend, steps.saving[order], upgrades, toggled, toggles, last_cost)

    @classmethod
    def along_swaps(cls, swaps: Swaps, price: Ints, fewest: Ints, most: Ints) -> "Frontier":
        """Every plan from `fewest` to `most` swaps, for sites that each have one price.

        No plan is left out for lying on a line. `swaps.enters` are counted within their site.
        """
        sizes, starts = most - fewest + 1, swaps.offsets[:-1]
        site, count, offsets = owners(sizes), ranges(fewest, sizes), offsets_of(sizes)
        last_swap, before = starts[site] + count - 1, swaps.cost_before[site]
        cost = np.where(count > 0, np.append(swaps.cost_after, 0)[last_swap], before)
        saving = np.append(swaps.saving, 0)[last_swap]
        saving[offsets[:-1]] = np.nan
        toggles = swaps.enters[ranges(starts, most)].astype(np.int32)
        counts = count.astype(np.int32)
        return cls(offsets, count * price[site], cost, saving, counts, counts, toggles)

    @classmethod
    def from_table(cls, table: pa.Table) -> "Frontier":
        """The frontiers in the `FRONTIER_COLUMNS` of a table."""
        if not len(table):
            none = np.zeros(0, np.int64)
            return cls(np.zeros(1, np.int64), none, np.zeros(0), np.zeros(0), none, none, none)
        lists = [flattened(table[name]) for name in FRONTIER_COLUMNS]
        return cls(lists[0][0], *(items.to_numpy() for _, items in lists))

    def to_table(self) -> pa.Table:
        """The frontiers as `FRONTIER_COLUMNS`."""
        lists = [(self.offsets, getattr(self, name)) for name in _OF_CORNERS]
        lists.append((self._toggle_offsets, self.toggles))
        return pa.table([pa.LargeListArray.from_arrays(*pair) for pair in lists], FRONTIER_COLUMNS)

    def replacing(self, sites: Ints, others: "Frontier") -> "Frontier":
        """These frontiers, with others for some sites."""
        count = len(self.offsets) - 1
        if len(sites) == count:
            return others
        rows = np.arange(count)
        rows[sites] = count + np.arange(len(sites))
        both = pa.concat_tables([self.to_table(), others.to_table()])
        return Frontier.from_table(both.take(rows))

    @cached_property
    def site(self) -> Ints:
        """Each corner's site."""
        return owners(np.diff(self.offsets))

    @cached_property
    def _toggle_offsets(self) -> Ints:
        return offsets_of(self.toggled[self.offsets[1:] - 1])

    def steps_into(self, corners: Ints, link_offsets: Ints) -> Steps:
        """The steps that lead to some corners, none of which is its site's first."""
        site, before = self.site[corners], corners - 1
        spend, upgrades, lengths = (
            each[corners] - each[before] for each in (self.spend, self.upgrades, self.toggled)
        )
        toggles = self.toggles[ranges(self._toggle_offsets[site] + self.toggled[before], lengths)]
        toggles = toggles + link_offsets[site[owners(lengths)]]
        place = place_between(self.spend[before], self.spend[corners])
        return Steps(site, place, spend, self.saving[corners], upgrades, lengths, toggles)

    def toggles_between(self, site: int, steps: int, other_steps: int) -> Ints:
        """The toggles between two corners of a site, each given by the steps that lead to it."""
        start, end = sorted(self.toggled[self.offsets[site] + np.array([steps, other_steps])])
        return self.toggles[self._toggle_offsets[site] :][start:end]

    def upgraded_after(self, steps: Ints, link_offsets: Ints) -> Bools:
        """Which links are upgraded once each site has taken so many steps from its first corner."""
        counts = self.toggled[self.offsets[:-1] + steps]
        within = self.toggles[ranges(self._toggle_offsets[:-1], counts)]
        toggles = np.bincount(within + link_offsets[owners(counts)], minlength=link_offsets[-1])
        return np.asarray(toggles % 2 == 1)


@kernel
def _corners(
    offsets: Ints, spend: Ints, saving: Floats, last_cost: Floats
) -> tuple[Ints, Floats, Floats]:
    """The plans that are corners, their costs, and their savings.

    Slopes come from savings, which keep their digits however large the cost is.
    """
    kept, fall = np.empty(len(spend), np.int64), np.empty(len(spend), np.float64)
    cost, size = np.empty(len(spend), np.float64), 0
    for site in range(len(last_cost)):
        first = size
        for plan in range(offsets[site], offsets[site + 1]):
            drop = saving[plan]
            while size > first:
                width = spend[plan] - spend[kept[size - 1]]
                is_no_corner = width <= 0
                if not is_no_corner and size - 1 > first:
                    before = spend[kept[size - 1]] - spend[kept[size - 2]]
                    is_no_corner = fall[size - 1] / before <= drop / width * (1 + ROUNDING)
                if not is_no_corner:
                    break
                size -= 1
                drop += fall[size]
            kept[size], fall[size] = plan, np.nan if size == first else drop
            size += 1
        high, low = last_cost[site], 0.0
        while size - 1 > first and fall[size - 1] <= 0:
            size -= 1
            high, low = two_sum(high, low, fall[size])
        for corner in range(size - 1, first - 1, -1):
            cost[corner] = high + low
            high, low = two_sum(high, low, fall[corner])
    return kept[:size], cost[:size], fall[:size]
