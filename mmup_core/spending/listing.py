"""Lists of plans, and how far a list is known to be complete."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from mmup_core.columnar.ragged import Bools, Floats, Ints, offsets_of

NO_LINKS: Ints = np.zeros(0, np.int64)

T = TypeVar("T")
U = TypeVar("U")


@dataclass(frozen=True)
class Listing(Generic[T]):
    """Some plans, and a level up to which none is missing.

    Whoever makes a listing says by what measure, such as `cost + multiplier × spend`. A search may
    raise a dual bound to `complete_below`, and by no other means.

    Attributes:
        plans: Real plans, whether or not the list is complete.
        complete_below: Every plan whose measure is at most this is listed, or is dominated by one
            that is. It is -inf for a mere sample.
    """

    plans: T
    complete_below: float = -math.inf

    def covers(self, level: float) -> bool:
        """Whether the list is complete up to a level. A level that overflowed proves nothing."""
        return bool(self.complete_below >= level > -math.inf)

    def restated(self, plans: U, level: float, new_level: float) -> "Listing[U]":
        """These plans in another form, by a measure in which `level` has become `new_level`."""
        return Listing(plans, new_level) if self.covers(level) else Listing(plans)


class Moves(NamedTuple):
    """Alternative changes to a plan. The links of a move are worked out only if it is chosen.

    Attributes:
        spend: Each move's change in spend.
        upgrades: Its change in the number of upgrades, or 0 where no bound on that can bind.
        cost: Its change in cost, or in F once several sites are compared.
        toggles: Gives the links that move `i` upgrades or takes back. Two toggles of one cancel.
    """

    spend: Ints
    upgrades: Ints
    cost: Floats
    toggles: Callable[[int], Ints]

    @classmethod
    def one(
        cls, spend: int = 0, upgrades: int = 0, cost: float = 0.0, links: Ints = NO_LINKS
    ) -> "Moves":
        """A single move. By default, it changes nothing."""
        return cls(np.array([spend]), np.array([upgrades]), np.array([cost]), lambda _: links)

    @classmethod
    def join(cls, parts: Sequence["Moves"]) -> "Moves":
        """One or more lists, end to end."""
        if len(parts) == 1:
            return parts[0]
        offsets = np.cumsum([0, *(len(part.spend) for part in parts)])
        sources = [part.toggles for part in parts]

        def toggles(i: int) -> Ints:
            part = int(offsets.searchsorted(i, "right")) - 1
            return sources[part](i - int(offsets[part]))

        spend, upgrades, cost, _ = zip(*parts, strict=True)
        return cls(np.concatenate(spend), np.concatenate(upgrades), np.concatenate(cost), toggles)

    def take(self, rows: Ints) -> "Moves":
        """Some of these moves."""
        spend, upgrades, cost, toggles = self
        return Moves(spend[rows], upgrades[rows], cost[rows], lambda i: toggles(int(rows[i])))

    def where(self, is_wanted: Bools) -> "Moves":
        """The moves that a mask selects."""
        return self.take(is_wanted.nonzero()[0])

    def after(self, first: "Moves") -> "Moves":
        """Each of these moves together with a single one that is made first."""
        toggles, before = self.toggles, first.toggles
        return Moves(
            self.spend + first.spend[0],
            self.upgrades + first.upgrades[0],
            self.cost + first.cost[0],
            lambda i: np.concatenate([before(0), toggles(i)]),
        )

    def together(self) -> "Moves":
        """The single move that makes all of these."""
        links = np.concatenate([NO_LINKS, *map(self.toggles, range(len(self.spend)))])
        return Moves.one(self.spend.sum(), self.upgrades.sum(), self.cost.sum(), links)

    def undominated(self) -> "Moves":
        """Those that no other beats in both spend and cost, by rising spend."""
        order = np.lexsort((self.cost, self.spend))
        cost = self.cost[order]
        is_better: Bools = np.append(True, cost[1:] < np.minimum.accumulate(cost)[:-1])[: len(cost)]
        return self.take(order[is_better])


class Groups(NamedTuple):
    """The groups of a multiple-choice knapsack. A plan makes one move of each group, or none.

    Attributes:
        sizes: How many moves each group has.
        moves: The moves, group after group.
    """

    sizes: Ints
    moves: Moves

    @classmethod
    def one(cls, moves: Moves) -> "Groups":
        """A single group."""
        return cls(np.array([len(moves.spend)]), moves)

    @classmethod
    def join(cls, parts: Sequence["Groups"]) -> "Groups":
        """The groups of one or more parts."""
        sizes = np.concatenate([part.sizes for part in parts])
        return cls(sizes, Moves.join([part.moves for part in parts]))

    @property
    def offsets(self) -> Ints:
        """Where each group begins."""
        return offsets_of(self.sizes)


def side_by_side(parts: Sequence[Listing[Groups]]) -> Listing[Groups]:
    """The groups of independent parts, which are as complete as the least complete part is."""
    groups = Groups.join([part.plans for part in parts])
    return Listing(groups, min(part.complete_below for part in parts))


def toggled(upgraded: Bools, toggles: Ints) -> Bools:
    """Which links are upgraded after some toggles."""
    return np.asarray(upgraded ^ (np.bincount(toggles, minlength=len(upgraded)) % 2 == 1))
