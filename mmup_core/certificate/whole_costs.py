"""One agent's matroid, with its costs as whole numbers, so that nothing is rounded."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from fractions import Fraction

from mmup_core.certificate.greedy import ORACLES, Columns
from mmup_core.errors import InputError


class WholeCosts:
    """An agent's rows, with costs as whole multiples of the least power of two among them.

    A new build costs more than all else together, and a cost that includes one is infinite.

    Attributes:
        default: Each row's default cost.
        upgraded: Each row's upgraded cost, or its default cost where it has none.
        elements: The rows that exist, or can be built.
        today: A minimum basis with no upgrade made.
        at_best: A minimum basis with every upgrade made. Its cost is the `floor`.
        builds: How many upgrades it takes to make the cost finite.
        costs: The cost with no upgrade. A subclass adds that after each upgrade of some sequence.
    """

    may_replace_upgrades = False
    """Whether an upgrade of the sequence may push an earlier one out of the basis."""
    may_replace_equals = False
    """Whether an upgrade that saves nothing may enter the basis, for a link of the same cost."""

    def __init__(self, kind: str, rows: Columns) -> None:
        if kind not in ORACLES:
            raise InputError(f"there is no independent check for the matroid {kind!r}")
        self.kind, self.rows, self.matroid = kind, rows, ORACLES[kind](rows)
        given = {*rows["default_cost"], *rows["upgraded_cost"]} - {None, math.inf}
        ratios = {cost: cost.as_integer_ratio() for cost in given}
        self.scale: int = max((below for _, below in ratios.values()), default=1)
        whole = {cost: above * (self.scale // below) for cost, (above, below) in ratios.items()}
        self.infinite: int = 2 * len(rows["default_cost"]) * max(whole.values(), default=0) + 1
        self.default: list[int] = [whole.get(cost, self.infinite) for cost in rows["default_cost"]]
        self.upgraded: list[int] = [
            whole.get(cost, default)
            for cost, default in zip(rows["upgraded_cost"], self.default, strict=True)
        ]
        self.elements = [e for e, cost in enumerate(self.upgraded) if cost < self.infinite]

        self.today, self.at_best = self.basis(self.default), self.basis(self.upgraded)
        self.rank = len(self.today)
        self.builds = sum(self.default[element] == self.infinite for element in self.today)
        self.floor = total(self.upgraded, self.at_best)
        self.costs = [total(self.default, self.today)]

    def exact(self, cost: int) -> Fraction | None:
        """A cost in the input's units, or None if it is infinite."""
        return Fraction(cost, self.scale) if cost < self.infinite else None

    def cost(self, upgrades: int) -> Fraction | None:
        """The cost after so many upgrades of the sequence, or after all if it has fewer."""
        return self.exact(self.costs[min(upgrades, len(self.costs) - 1)])

    def saving(self, step: int) -> Fraction | None:
        """What one upgrade of the sequence saves, or None where the cost before is infinite."""
        if step <= self.builds:
            return None
        return self.exact(self.costs[step - 1] - self.costs[step] if step < len(self.costs) else 0)

    def basis(self, weights: Sequence[int]) -> list[int]:
        """A minimum basis, given a weight for each row."""
        return self.matroid.greedy(sorted(self.elements, key=weights.__getitem__))

    def costs_with(self, upgrades: Collection[int]) -> list[int]:
        """Each row's cost once just these elements are upgraded."""
        costs = self.default.copy()
        for element in upgrades:
            costs[element] = self.upgraded[element]
        return costs

    def cost_with(self, upgrades: Collection[int]) -> int:
        """The cost of a minimum basis once just these elements are upgraded."""
        costs = self.costs_with(upgrades)
        return total(costs, self.basis(costs))


def total(weights: Sequence[int] | Mapping[int, int], elements: Iterable[int]) -> int:
    """The sum of some elements' weights."""
    return sum(weights[element] for element in elements)
