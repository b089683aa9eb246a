"""One agent's true curve, from minimum bases alone, with no rounding.

Charge a price λ for each upgrade, and let L(λ) be the cost of a minimum basis when every element
costs min(default, upgraded + λ). Any s upgrades are a choice in that problem, so Δ(s) ≥ L(λ) − λs.
The minimum basis attains that bound for its own number of upgrades. So each λ proves one point of
the curve, and a line through it that the curve never goes below.
"""

from collections.abc import Collection, Iterator, Sequence
from itertools import accumulate
from operator import sub

from mmup_core.certificate.greedy import Columns, GreedyOracle
from mmup_core.certificate.whole_costs import WholeCosts


class TrueCurve(WholeCosts):
    """An agent whose sequence of upgrades is the best one, so that its `costs` are Δ(t).

    Attributes:
        savings: Δ(t − 1) − Δ(t) from t = 1, while that is above 0.
    """

    def __init__(self, kind: str, rows: Columns) -> None:
        super().__init__(kind, rows)
        self.savings = list(
            best_savings(self.matroid, self.default, self.upgraded, self.today, self.at_best)
        )
        self.costs = list(accumulate(self.savings, sub, initial=self.costs[0]))

    def best_upgrades(self, count: int, preferred: Collection[int]) -> list[int]:
        """Upgrades that attain Δ(count). Among equals, the `preferred` ones are taken."""
        count = min(count, len(self.savings))
        if not count:
            return []
        # At the price of the last saving, some upgrades pay, and the rest just break even.
        price = self.savings[count - 1]
        weight = [min(d, u + price) for d, u in zip(self.default, self.upgraded, strict=True)]
        worth = [d - u - price for d, u in zip(self.default, self.upgraded, strict=True)]
        order = sorted(self.elements, key=lambda e: (weight[e], worth[e] > 0, e not in preferred))
        paying = [element for element in self.matroid.greedy(order) if worth[element] > 0]
        sure = set(paying)
        order.sort(key=lambda e: (weight[e], e not in sure, worth[e] < 0, e not in preferred))
        even = [e for e in self.matroid.greedy(order) if worth[e] >= 0 and e not in sure]
        return [*paying, *sorted(even, key=lambda e: e not in preferred)][:count]


def best_savings(
    matroid: GreedyOracle,
    default: Sequence[int],
    upgraded: Sequence[int],
    today: Sequence[int],
    at_best: Sequence[int],
) -> Iterator[int]:
    """Every saving from the largest, by the parametric search of Eisner and Severance (1976).

    `today` is a minimum basis at the `default` costs, and `at_best` one at the `upgraded` costs.

    Between two proved points, price upgrades at the slope of the chord. If the minimum basis
    then takes none, the curve is that chord. Otherwise it is a new point below the chord. As
    the price falls, upgrades only enter the basis and other elements only leave it, so on each
    side of that point the elements that cannot change are contracted.
    """
    pending: list[tuple[GreedyOracle, Sequence[int], Sequence[int], Sequence[int]]]
    pending = [(matroid, (), today, at_best)]
    while pending:
        matroid, fixed, old, new = pending.pop()
        count = len(old)
        total = sum(default[e] for e in old) - sum(upgraded[e] for e in new)
        if not total:
            continue
        taken: list[int] = []
        if count > 1:
            matroid = matroid.contract(fixed, {*old, *new})
            # The price is total / count, so weights are multiplied by count to stay whole.
            offers = {e: (count * default[e], False) for e in old}
            for element in new:
                offer = count * upgraded[element] + total, True
                offers[element] = min(offer, offers.get(element, offer))
            basis = matroid.greedy(sorted(offers, key=offers.__getitem__))
            taken = [element for element in basis if offers[element][1]]
        if taken:
            kept = [element for element in basis if not offers[element][1]]
            pending.append((matroid, taken, kept, list(set(new).difference(taken))))
            pending.append((matroid, kept, list(set(old).difference(kept)), taken))
        else:
            yield from [total // count] * count
