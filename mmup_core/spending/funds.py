"""The money that may still be spent: what is common to all sites, and what each region has.

A region draws first on its reserve and then on the common money, until it has no room left under
its `max_spend`. The sites that are in no listed region form one more, the last, which has no
reserve and ample room. Without regions that is the only one.
"""

from typing import NamedTuple

import numpy as np

from mmup_core.columnar.jit import kernel
from mmup_core.columnar.ragged import Bools, Floats, Ints
from mmup_core.curves.tolerances import ROUNDING

AMPLE = 1 << 62
"""Room that no limit on the whole spend can fill."""
UNAFFORDABLE = np.iinfo(np.int64).max
"""A price that no funds cover. It is only for `take_in_turn`, which never adds it to anything."""


class Funds(NamedTuple):
    """What is left to spend beside some plan, in units.

    Attributes:
        common: The money that any site may have.
        reserved: What each region has left of its reserve. If it has gone on to the common money,
            this is negative, by as much as it could give back.
        room: How much more each region may spend. It is never less than `reserved`.
    """

    common: int
    reserved: Ints
    room: Ints

    @classmethod
    def without_regions(cls, common: int) -> "Funds":
        """Money that is all common."""
        return cls(common, np.zeros(1, np.int64), np.array([AMPLE]))

    @property
    def are_kept(self) -> bool:
        """Whether the plan is within every limit."""
        return bool(self.common >= 0 and self.room.min() >= 0)

    def limited_to(self, common: int) -> "Funds":
        """With this much common money, and no more room in a listed region than it could fill."""
        room = np.append(np.minimum(self.room, self.reserved + common)[:-1], self.room[-1])
        return Funds(common, self.reserved, room)

    def drawn(self, region: Ints | int, spends: Ints) -> Ints:
        """The change in the common money that a region uses, for each change in its whole spend."""
        reserved = self.reserved[region]
        return np.asarray(np.maximum(spends, reserved) - np.maximum(reserved, 0))

    def after(self, region: Ints, spends: Ints) -> "Funds":
        """What is left after some changes in spend, each in some region."""
        totals = np.zeros_like(self.room)
        np.add.at(totals, region, spends)
        drawn = sum(self.drawn(np.arange(len(totals)), totals).tolist())
        return Funds(self.common - drawn, self.reserved - totals, self.room - totals)

    def shares(self, region: Ints, price: Ints) -> tuple[Ints, Ints]:
        """What the reserves, and what the common money, would pay of each price in turn.

        The two fall short of the price once its region is full. The common money has no end here.
        """
        return _shares(region, price, self.reserved.copy(), self.room.copy())

    def take_in_turn(self, site: Ints, region: Ints, price: Ints, is_stopped: Bools) -> Bools:
        """Take each step that fits. One that does not stops its site from taking any more."""
        left = self.common, np.maximum(self.reserved, 0), self.room.copy()
        return _take_in_turn(site.astype(np.int64), region, price, is_stopped, *left)

    def pivots(self, multiplier: float, multipliers: Floats) -> Ints:
        """The change in each region's spend that is best, by its own multiplier and the common one.

        A region in which money gains more than elsewhere should fill its room. Any other should use
        up its reserve.
        """
        return np.where(multipliers > multiplier, self.room, self.reserved)

    def worths(self, multiplier: float, multipliers: Floats) -> Floats:
        """The most that each region can gain at its multiplier, less the common money's worth."""
        pivots = self.pivots(multiplier, multipliers)
        return multipliers * pivots - multiplier * self.drawn(np.arange(len(pivots)), pivots)

    # Least spends are known only as floats. Each of these takes them with their regions.

    def totals(self, region: Ints, spends: Floats) -> Floats:
        """Each region's sum of some spends."""
        if len(self.room) == 1:
            return np.array([spends.sum()])
        return np.bincount(region, spends, len(self.room)).astype(np.float64)

    def least_budget(self, region: Ints, spends: Floats) -> float:
        """What some spends need of the common money, plus the reserves. Infinite if room lacks."""
        totals = self.totals(region, spends)
        is_over = exceeds(totals, self.room).any()
        return np.inf if is_over else float(np.maximum(totals, self.reserved).sum())

    def are_exceeded(self, region: Ints, spends: Floats) -> bool:
        """Whether some spends surely break a limit."""
        held = self.common + int(self.reserved.sum())
        return bool(exceeds(self.least_budget(region, spends), held))

    def spare(self, region: Ints, spends: Floats) -> Floats:
        """How much more each region could have beside some spends, if no other had more."""
        totals = self.totals(region, spends)
        common = self.common - np.maximum(totals - self.reserved, 0).sum()
        own = np.maximum(self.reserved - totals, 0)
        return np.asarray(np.minimum(self.room - totals, own + common))


def exceeds(spend: Floats | float, money: Ints | int) -> Bools:
    """Whether a spend in floats is surely above some money. Floats hold whole units up to 2**53."""
    return np.asarray(spend > np.where(np.less(money, 2**52), money, money * (1 + ROUNDING)))


def affordable(price: Ints, limit: int) -> int:
    """How many of the first of these prices add up to at most the limit."""
    is_over = np.cumsum(price) > limit  # The sum may overflow, but only after it is over.
    return int(is_over.argmax()) if is_over.any() else len(price)


@kernel
def _shares(region: Ints, price: Ints, reserved: Ints, room: Ints) -> tuple[Ints, Ints]:
    of_reserve, of_common = np.empty(len(price), np.int64), np.empty(len(price), np.int64)
    for i in range(len(price)):
        own = region[i]
        paid = min(price[i], room[own])
        of_reserve[i] = min(paid, reserved[own])
        of_common[i] = paid - of_reserve[i]
        reserved[own] -= of_reserve[i]
        room[own] -= paid
    return of_reserve, of_common


@kernel
def _take_in_turn(
    site: Ints,
    region: Ints,
    price: Ints,
    is_stopped: Bools,
    common: int,
    reserved: Ints,
    room: Ints,
) -> Bools:
    taken = np.zeros(len(site), np.bool_)
    for i in range(len(site)):
        own = region[i]
        if price[i] > min(room[own], reserved[own] + common):
            is_stopped[site[i]] = True
        elif not is_stopped[site[i]]:
            of_reserve = min(price[i], reserved[own])
            taken[i], common = True, common - (price[i] - of_reserve)
            reserved[own] -= of_reserve
            room[own] -= price[i]
    return taken
