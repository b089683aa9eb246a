"""Lists of changes to a plan. The links of a change are worked out only if it is chosen."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mmup_core.columnar.ragged import Bools, Floats, Ints, offsets_of

NO_LINKS: Ints = np.zeros(0, np.int64)


class Options(NamedTuple):
    """Changes in spend, in the number of upgrades and in cost.

    `toggles(i)` gives the links that change `i` upgrades or takes back. Two toggles of one cancel.
    """

    spend: Ints
    upgrades: Ints
    cost: Floats
    toggles: Callable[[int], Ints]

    @classmethod
    def one(
        cls, spend: int = 0, upgrades: int = 0, cost: float = 0.0, links: Ints = NO_LINKS
    ) -> "Options":
        """A single change. By default, it changes nothing."""
        return cls(np.array([spend]), np.array([upgrades]), np.array([cost]), lambda _: links)

    @classmethod
    def join(cls, parts: Sequence["Options"]) -> "Options":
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

    def take(self, rows: Ints) -> "Options":
        """Some of these changes."""
        toggles = self.toggles
        return Options(
            self.spend[rows], self.upgrades[rows], self.cost[rows], lambda i: toggles(int(rows[i]))
        )

    def after(self, first: "Options") -> "Options":
        """Each of these changes together with one that is made first."""
        toggles, before = self.toggles, first.toggles
        return Options(
            self.spend + first.spend[0],
            self.upgrades + first.upgrades[0],
            self.cost + first.cost[0],
            lambda i: np.concatenate([before(0), toggles(i)]),
        )

    def undominated(self) -> "Options":
        """Those that no other beats in both spend and cost, by rising spend."""
        order = np.lexsort((self.cost, self.spend))
        cost = self.cost[order]
        is_better: Bools = np.append(True, cost[1:] < np.minimum.accumulate(cost)[:-1])[: len(cost)]
        return self.take(order[is_better])


class Choices(NamedTuple):
    """Groups of options. A plan takes one or none of each, whatever it takes of the others."""

    sizes: Ints
    options: Options

    @classmethod
    def of(cls, options: Options) -> "Choices":
        """One group."""
        return cls(np.array([len(options.spend)]), options)

    @classmethod
    def join(cls, parts: Sequence["Choices"]) -> "Choices":
        """The groups of one or more parts."""
        sizes = np.concatenate([part.sizes for part in parts])
        return cls(sizes, Options.join([part.options for part in parts]))

    @property
    def offsets(self) -> Ints:
        """Where each group begins."""
        return offsets_of(self.sizes)
