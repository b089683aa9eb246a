"""Each agent's frontier: the lower convex hull of its cost against its spend.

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
from mmup_core.columnar.ragged import Bools, Floats, Ints, offsets_of, owners, ranges
from mmup_core.matroids.encoding import flattened

_IN_LINE = 1 + 2.0**-40
"""Two slopes whose ratio is within this differ by rounding alone."""
_OF_CORNERS = ("spend", "cost", "saving", "upgrades", "toggled")
FRONTIER_COLUMNS = (*(f"corner_{name}" for name in _OF_CORNERS), "toggles")
"""The columns of lists in which a table with a row to an agent holds the frontiers."""


class Chain(NamedTuple):
    """Plans by rising spend, among which are all the corners. The fields are `Frontier`'s."""

    offsets: Ints
    spend: Ints
    saving: Floats
    upgrades: Ints
    toggled: Ints
    toggles: Ints
    last_cost: Floats
    """Each agent's cost in its last plan."""


@dataclass(frozen=True, eq=False)
class Frontier:
    """Agent `i` has the corners `offsets[i]:offsets[i + 1]`, by rising spend. It has at least one.

    Attributes:
        offsets: Where each agent's corners begin.
        spend: What a corner's upgrades cost to make, in units.
        cost: The agent's cost with them.
        saving: How far that is below the corner before. NaN for the first.
        upgrades: How many they are.
        toggled: How many of the agent's `toggles` lead to the corner.
        toggles: Links, counted within their agent. One is upgraded after an odd number of toggles.
    """

    offsets: Ints
    spend: Ints
    cost: Floats
    saving: Floats
    upgrades: Ints
    toggled: Ints
    toggles: Ints

    @classmethod
    def of(cls, chain: Chain) -> "Frontier":
        """The corners of some chains."""
        offsets = chain.offsets
        corners, cost, saving = _corners(offsets, chain.spend, chain.saving, chain.last_cost)
        kept = np.searchsorted(corners, offsets)
        starts = offsets_of(chain.toggled[offsets[1:] - 1])[:-1]
        toggles = chain.toggles[ranges(starts, chain.toggled[corners[kept[1:] - 1]])]
        upgrades, toggled = (
            own[corners].astype(np.int32) for own in (chain.upgrades, chain.toggled)
        )
        spend = chain.spend[corners]
        return cls(kept, spend, cost, saving, upgrades, toggled, toggles.astype(np.int32))

    @classmethod
    def from_table(cls, agents: pa.Table) -> "Frontier":
        """The frontiers in the `FRONTIER_COLUMNS` of a table."""
        if not len(agents):
            none = np.zeros(0, np.int64)
            return cls(np.zeros(1, np.int64), none, np.zeros(0), np.zeros(0), none, none, none)
        lists = [flattened(agents[name]) for name in FRONTIER_COLUMNS]
        return cls(lists[0][0], *(items.to_numpy() for _, items in lists))

    def to_table(self) -> pa.Table:
        """The frontiers as `FRONTIER_COLUMNS`."""
        lists = [(self.offsets, getattr(self, name)) for name in _OF_CORNERS]
        lists.append((self._toggle_offsets, self.toggles))
        return pa.table([pa.LargeListArray.from_arrays(*own) for own in lists], FRONTIER_COLUMNS)

    def replacing(self, agents: Ints, others: "Frontier") -> "Frontier":
        """These frontiers, with others for some agents."""
        count = len(self.offsets) - 1
        if len(agents) == count:
            return others
        rows = np.arange(count)
        rows[agents] = count + np.arange(len(agents))
        return Frontier.from_table(
            pa.concat_tables([self.to_table(), others.to_table()]).take(rows)
        )

    @cached_property
    def agent(self) -> Ints:
        """Each corner's agent."""
        return owners(np.diff(self.offsets))

    @cached_property
    def _toggle_offsets(self) -> Ints:
        return offsets_of(self.toggled[self.offsets[1:] - 1])

    def toggles_of(self, agent: int) -> Ints:
        """All of one agent's toggles."""
        return self.toggles[self._toggle_offsets[agent] : self._toggle_offsets[agent + 1]]

    def upgraded_at(self, corners: Ints, link_offsets: Ints) -> Bools:
        """Which links are upgraded at one corner of each agent."""
        counts = self.toggled[corners]
        links = (
            self.toggles[ranges(self._toggle_offsets[:-1], counts)] + link_offsets[owners(counts)]
        )
        is_odd: Bools = np.bincount(links, minlength=link_offsets[-1]) % 2 == 1
        return is_odd


@kernel
def _corners(
    offsets: Ints, spend: Ints, saving: Floats, last_cost: Floats
) -> tuple[Ints, Floats, Floats]:
    """The plans that are corners, their costs, and their savings.

    Slopes come from savings, which keep their digits however large the cost is.
    """
    kept, fall = np.empty(len(spend), np.int64), np.empty(len(spend), np.float64)
    cost, size = np.empty(len(spend), np.float64), 0
    for agent in range(len(last_cost)):
        first = size
        for plan in range(offsets[agent], offsets[agent + 1]):
            drop = saving[plan]
            while size > first:
                width = spend[plan] - spend[kept[size - 1]]
                if size - 1 == first:
                    is_passed = width <= 0
                else:
                    before = spend[kept[size - 1]] - spend[kept[size - 2]]
                    is_passed = width <= 0 or fall[size - 1] / before <= drop / width * _IN_LINE
                if not is_passed:
                    break
                size -= 1
                drop += fall[size]
            kept[size], fall[size] = plan, np.nan if size == first else drop
            size += 1
        high, low = last_cost[agent], 0.0
        while size - 1 > first and fall[size - 1] <= 0:
            size -= 1
            high, low = two_sum(high, low, fall[size])
        for corner in range(size - 1, first - 1, -1):
            cost[corner] = high + low
            high, low = two_sum(high, low, fall[corner])
    return kept[:size], cost[:size], fall[:size]
