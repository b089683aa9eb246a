"""One agent's true curve, from minimum bases alone, with no rounding.

Charge a price λ for each upgrade, and let L(λ) be the cost of a minimum basis when every element
costs min(default, upgraded + λ). Any s upgrades are a choice in that problem, so Δ(s) ≥ L(λ) − λs.
The minimum basis attains that bound for its own number of upgrades. So each λ proves one point of
the curve, and a line through it that the curve never goes below.
"""

import math
from collections.abc import Collection, Sequence
from fractions import Fraction
from itertools import accumulate
from operator import sub

from mmup_core.certificate.greedy import ORACLES, Columns, GreedyOracle
from mmup_core.errors import InputError


class TrueCurve:
    """An agent's rows, with costs as whole multiples of the least power of two among them.

    A new build costs more than all else together, and a cost that includes one is infinite.

    Attributes:
        default: Each row's default cost.
        upgraded: Each row's upgraded cost, or its default cost where it has none.
        builds: How many upgrades it takes to make the cost finite.
        savings: Δ(t − 1) − Δ(t) from t = 1, while that is above 0.
        costs: Δ(t) from t = 0, one more than there are savings.
    """

    def __init__(self, kind: str, rows: Columns) -> None:
        if kind not in ORACLES:
            raise InputError(f"there is no independent check for the matroid {kind!r}")
        self.kind, self.rows, self.matroid = kind, rows, ORACLES[kind](rows)
        given = {*rows["default_cost"], *rows["upgraded_cost"]} - {None, math.inf}
        ratios = {cost: cost.as_integer_ratio() for cost in given}
        self._scale: int = max((below for _, below in ratios.values()), default=1)
        whole = {cost: above * (self._scale // below) for cost, (above, below) in ratios.items()}
        self._infinite = 2 * len(rows["default_cost"]) * max(whole.values(), default=0) + 1
        self.default = [whole.get(cost, self._infinite) for cost in rows["default_cost"]]
        self.upgraded = [
            whole.get(cost, default)
            for cost, default in zip(rows["upgraded_cost"], self.default, strict=True)
        ]
        self._elements = [e for e, cost in enumerate(self.upgraded) if cost < self._infinite]

        today = self.matroid.greedy(sorted(self._elements, key=self.default.__getitem__))
        at_best = self.matroid.greedy(sorted(self._elements, key=self.upgraded.__getitem__))
        self.rank = len(today)
        self.builds = sum(self.default[element] == self._infinite for element in today)
        self.savings = self._savings(today, at_best)
        self.costs = list(
            accumulate(self.savings, sub, initial=sum(self.default[e] for e in today))
        )

    def exact(self, cost: int) -> Fraction | None:
        """A cost in the input's units, or None if it is infinite."""
        return Fraction(cost, self._scale) if cost < self._infinite else None

    def cost(self, upgrades: int) -> Fraction | None:
        """Δ(t)."""
        return self.exact(self.costs[min(upgrades, len(self.savings))])

    def saving(self, step: int) -> Fraction | None:
        """Δ(t − 1) − Δ(t), or None where there is no finite Δ(t − 1)."""
        if step <= self.builds:
            return None
        return self.exact(self.savings[step - 1] if step <= len(self.savings) else 0)

    def cost_with(self, upgrades: Collection[int]) -> int:
        """The cost of a minimum basis once just these elements are upgraded."""
        price = self.default.copy()
        for element in upgrades:
            price[element] = self.upgraded[element]
        order = sorted(self._elements, key=price.__getitem__)
        return sum(price[element] for element in self.matroid.greedy(order))

    def best_upgrades(self, count: int, preferred: Collection[int]) -> list[int]:
        """Upgrades that attain Δ(count). Among equals, the `preferred` ones are taken."""
        count = min(count, len(self.savings))
        if not count:
            return []
        # At the price of the last saving, some upgrades pay, and the rest just break even.
        price = self.savings[count - 1]
        weight = [min(d, u + price) for d, u in zip(self.default, self.upgraded, strict=True)]
        worth = [d - u - price for d, u in zip(self.default, self.upgraded, strict=True)]
        order = sorted(self._elements, key=lambda e: (weight[e], worth[e] > 0, e not in preferred))
        paying = [element for element in self.matroid.greedy(order) if worth[element] > 0]
        sure = set(paying)
        order.sort(key=lambda e: (weight[e], e not in sure, worth[e] < 0, e not in preferred))
        even = [e for e in self.matroid.greedy(order) if worth[e] >= 0 and e not in sure]
        return [*paying, *sorted(even, key=lambda e: e not in preferred)][:count]

    def _savings(self, today: Sequence[int], at_best: Sequence[int]) -> list[int]:
        """Every saving, by the parametric search of Eisner and Severance (1976).

        Between two proved points, price upgrades at the slope of the chord. If the minimum basis
        then takes none, the curve is that chord. Otherwise it is a new point below the chord. As
        the price falls, upgrades only enter the basis and other elements only leave it, so on each
        side of that point the elements that cannot change are contracted.
        """
        savings: list[int] = []
        pending: list[tuple[GreedyOracle, Sequence[int], Sequence[int], Sequence[int]]]
        pending = [(self.matroid, (), today, at_best)]
        while pending:
            matroid, fixed, old, new = pending.pop()
            count = len(old)
            total = sum(self.default[e] for e in old) - sum(self.upgraded[e] for e in new)
            if not total:
                continue
            taken: list[int] = []
            if count > 1:
                matroid = matroid.contract(fixed, {*old, *new})
                # The price is total / count, so weights are multiplied by count to stay whole.
                offers = {e: (count * self.default[e], False) for e in old}
                for element in new:
                    offer = count * self.upgraded[element] + total, True
                    offers[element] = min(offer, offers.get(element, offer))
                basis = matroid.greedy(sorted(offers, key=offers.__getitem__))
                taken = [element for element in basis if offers[element][1]]
            if taken:
                kept = [element for element in basis if not offers[element][1]]
                pending.append((matroid, taken, kept, list(set(new).difference(taken))))
                pending.append((matroid, kept, list(set(old).difference(kept)), taken))
            else:
                savings += [total // count] * count
        return savings
