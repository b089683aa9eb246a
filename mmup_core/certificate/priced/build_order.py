"""One agent's true cost after each of its rows of `plan`, which may be any upgrades at all."""

import math
from collections.abc import Collection, Iterable, Sequence
from fractions import Fraction
from itertools import accumulate
from operator import sub

from mmup_core.certificate.greedy import Columns
from mmup_core.certificate.priced.amounts import whole_units
from mmup_core.certificate.priced.narrowing import Extreme, minimum_basis, narrowed
from mmup_core.certificate.true_curve import best_savings
from mmup_core.certificate.whole_costs import WholeCosts, total


class PricedCosts(WholeCosts):
    """An agent's rows with their prices.

    Attributes:
        prices: Each row's price in units, or 0 where it has no upgrade.
        upgradable: The rows that have an upgrade.
    """

    may_replace_upgrades = True

    def __init__(self, kind: str, rows: Columns) -> None:
        super().__init__(kind, rows)
        self.upgradable = [e for e, cost in enumerate(rows["upgraded_cost"]) if cost is not None]
        self.prices = [0] * len(self.default)
        for element in self.upgradable:
            self.prices[element] = whole_units(rows["price"][element])

    def follow(self, upgrades: Sequence[int]) -> None:
        """Make `costs` those after each of some upgrades, and then after the best one more."""
        savings = [*self._savings(upgrades), self.best_saving(upgrades)]
        self.costs = list(accumulate(savings, sub, initial=self.costs[0]))

    def spend(self, upgrades: Iterable[int]) -> int:
        """What some upgrades cost to make."""
        return total(self.prices, upgrades)

    def best_saving(self, upgrades: Collection[int], dearest: float = math.inf) -> int:
        """The most that one more upgrade saves after these, of those at up to a price."""
        costs = self.costs_with(upgrades)
        affordable = [element for element in self.upgradable if self.prices[element] <= dearest]
        offers = self.costs_with([*upgrades, *affordable])
        if offers == costs:
            return 0
        now = self.basis(costs) if upgrades else self.today
        at_best = self.at_best if offers == self.upgraded else self.basis(offers)
        return next(best_savings(self.matroid, costs, offers, now, at_best), 0)

    def cheapest_upgrades(self, count: int) -> list[int]:
        """So many upgrades, with the builds that a finite cost needs, for the least money."""
        is_new = [cost == self.infinite for cost in self.default]
        basis = self.basis([new * (1 + p) for new, p in zip(is_new, self.prices, strict=True)])
        builds = {element for element in basis if is_new[element]}
        return sorted(self.upgradable, key=lambda e: (e not in builds, self.prices[e]))[:count]

    def wasted_upgrade(
        self, upgrades: Sequence[int], optional: Collection[int], rise: Fraction
    ) -> int | None:
        """An optional upgrade without which the cost would rise by at most `rise`, if any.

        Each is worth more than that exactly when all stay in the minimum basis, though each costs
        that much more and loses every tie.
        """
        costs, extra = self.costs_with(upgrades), int(rise * self.scale)
        weights = {e: (costs[e] + extra * (e in optional), e in optional, e) for e in self.elements}
        basis = minimum_basis(self.matroid, weights) if optional else set()
        idle = [e for e in optional if e not in basis or costs[e] + extra >= self.default[e]]
        return min(idle, key=weights.__getitem__, default=None)

    def _savings(self, upgrades: Sequence[int]) -> list[int]:
        """What each upgrade saves, after those before it.

        A minimum basis for each row would take quadratic time. So the rows are halved again and
        again, and in each half the elements that cannot enter or leave the basis are dropped.
        """
        steps = {element: step for step, element in enumerate(upgrades, 1)}
        savings = dict.fromkeys(upgrades, 0)

        def weights(elements: Iterable[int], step: int) -> dict[int, tuple[int, int]]:
            return {
                e: (self.upgraded[e] if steps.get(e, step + 1) <= step else self.default[e], e)
                for e in elements
            }

        last = minimum_basis(self.matroid, weights(self.elements, len(steps)))
        # `today` breaks ties by row too, so it is the minimum basis before the first step.
        pending = [(self.matroid, set(self.elements), list(upgrades), set(self.today), last)]
        while pending:
            matroid, elements, made, old, new = pending.pop()
            if not made:
                continue
            before = weights(elements, steps[made[0]] - 1)
            after = weights(elements, steps[made[-1]])
            if len(made) == 1:
                savings[made[0]] = sum(before[e][0] for e in old) - sum(after[e][0] for e in new)
                continue
            sure, elements, matroid = narrowed(matroid, Extreme(after, new), Extreme(before, old))
            for element in sure.intersection(made):
                savings[element] = self.default[element] - self.upgraded[element]
            if made := [element for element in made if element in elements]:
                half = (len(made) + 1) // 2
                between = minimum_basis(matroid, weights(elements, steps[made[half - 1]]))
                pending.append((matroid, elements, made[:half], old - sure, between))
                pending.append((matroid, elements, made[half:], between, new - sure))
        return list(savings.values())
