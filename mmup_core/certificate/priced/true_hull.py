"""One agent's lower convex hull of cost against spend, from minimum bases, with no rounding.

At a rate λ, let each element weigh min(default, upgraded + λ × price). No plan has less
cost + λ × spend than the minimum basis, so that basis is on the hull. With ties going to the lower
price and then to no upgrade, it is a corner, and has the fewest upgrades that reach that corner.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Set
from fractions import Fraction
from typing import NamedTuple

from mmup_core.certificate.priced.build_order import PricedCosts
from mmup_core.certificate.priced.narrowing import Extreme, minimum_basis, narrowed


class TrueCorner(NamedTuple):
    """A real plan for one agent, in whole numbers."""

    spend: int
    cost: int
    upgrades: int
    paid_upgrades: int
    """Those with a price above 0. Every plan at this corner has just as many."""


def true_hull(agent: PricedCosts, dearest: int | None = None) -> list[TrueCorner]:
    """The corners from the least spend, with no upgrade dearer than `dearest`, if that is given."""
    return _HullSearch(agent, dearest).corners()


class _HullSearch:
    """The parametric search of Eisner and Severance, on less and less of the matroid.

    Between two corners, take the slope of their chord as the rate. The minimum basis then either
    confirms the chord, or is a new corner below it. A range of rates, from `high` to `low`, has the
    minimum basis `cheap_end` at the first and `dear_end` at the second.
    """

    def __init__(self, agent: PricedCosts, dearest: int | None) -> None:
        self._agent = agent
        self._upgraded = [
            upgraded if dearest is None or price <= dearest else default
            for default, upgraded, price in zip(
                agent.default, agent.upgraded, agent.prices, strict=True
            )
        ]
        self._elements = {e for e in agent.elements if self._upgraded[e] < agent.infinite}
        self._top_rate = Fraction(agent.infinite)  # No saving is then worth one unit of money.

    def corners(self) -> list[TrueCorner]:
        matroid, top = self._agent.matroid, self._top_rate
        cheap_end = minimum_basis(matroid, self._weights(self._elements, top))
        # Steps of one slope are one edge of the hull.
        edges: defaultdict[Fraction, list[TrueCorner]] = defaultdict(list)
        for start, end in self._steps(cheap_end):
            step = TrueCorner(*(after - before for before, after in zip(start, end, strict=True)))
            edges[Fraction(step.cost, step.spend)].append(step)
        corners = [self._corner(cheap_end, top)]
        for slope in sorted(edges):
            corners.append(TrueCorner(*map(sum, zip(corners[-1], *edges[slope], strict=True))))
        return corners

    def _steps(self, cheap_end: Set[int]) -> Iterator[tuple[TrueCorner, TrueCorner]]:
        """Each change to the basis as the rate falls: a part of it before, and that part after."""
        matroid, elements, low = self._agent.matroid, self._elements, Fraction(0)
        dear_end: Set[int] = minimum_basis(matroid, self._weights(elements, low))
        pending = [(matroid, elements, self._top_rate, cheap_end, low, dear_end)]
        while pending:
            matroid, elements, high, cheap_end, low, dear_end = pending.pop()
            if self._corner(cheap_end, high).spend == self._corner(dear_end, low).spend:
                continue
            best = Extreme(self._weights(elements, low, high.denominator), dear_end)
            worst = Extreme(self._weights(elements, high, low.denominator), cheap_end)
            sure, elements, matroid = narrowed(matroid, best, worst)
            for e in sure:
                if best.weights[e][1] != worst.weights[e][1]:  # It is upgraded in place.
                    yield self._corner([e], high), self._corner([e], low)
            cheap_end, dear_end = cheap_end - sure, dear_end - sure
            start, end = self._corner(cheap_end, high), self._corner(dear_end, low)
            if start.spend == end.spend:
                continue
            rate = Fraction(start.cost - end.cost, end.spend - start.spend)
            between = minimum_basis(matroid, self._weights(elements, rate))
            if self._corner(between, rate).spend == start.spend:
                yield start, end
            else:
                pending.append((matroid, elements, high, cheap_end, rate, between))
                pending.append((matroid, elements, rate, between, low, dear_end))

    def _weights(
        self, elements: Iterable[int], rate: Fraction, times: int = 1
    ) -> dict[int, tuple[int, int, bool, int]]:
        """Each element's weight, price, whether it is upgraded, and number.

        Weights are multiplied by the rate's denominator, to be whole. To compare them with those at
        another rate, give that one's denominator as `times`.
        """
        default, prices, infinite = self._agent.default, self._agent.prices, self._agent.infinite
        per_cost, per_price = rate.denominator * times, rate.numerator * times
        weights = {}
        for e in elements:
            plain = per_cost * default[e]
            paid = per_cost * self._upgraded[e] + per_price * prices[e]
            is_upgraded = paid < plain or default[e] == infinite
            weights[e] = (paid, prices[e], True, e) if is_upgraded else (plain, 0, False, e)
        return weights

    def _corner(self, basis: Iterable[int], rate: Fraction) -> TrueCorner:
        spend = cost = upgrades = paid_upgrades = 0
        for _, price, is_upgraded, e in self._weights(basis, rate).values():
            spend, upgrades = spend + price, upgrades + is_upgraded
            paid_upgrades += price > 0
            cost += self._upgraded[e] if is_upgraded else self._agent.default[e]
        return TrueCorner(spend, cost, upgrades, paid_upgrades)
