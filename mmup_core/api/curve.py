"""`upgrade_curve`: one matroid's least cost for every number of upgrades."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from mmup_core.columnar.ragged import Floats, Ints
from mmup_core.curves.gabow_tarjan import find_swaps, replaces_any
from mmup_core.errors import InputError
from mmup_core.matroids import Matroid
from mmup_core.problem.coerce import checked_count, checked_figures


@dataclass(frozen=True, eq=False)
class Curve:
    """The least cost of one matroid for every number of upgrades, and how to reach it."""

    costs: Floats
    """Δ(0), Δ(1), …, up to the last upgrade that saves anything. Infinite until built."""
    savings: Floats
    """What each upgrade saves, falling."""
    upgraded: Ints
    """The element that each step upgrades."""
    replaced: Ints
    """The element that each step takes out of the basis, or -1 where none leaves."""
    _leaves: Ints = field(repr=False)

    def basis(self, upgrades: int) -> Ints:
        """The elements of a minimum basis after so many upgrades, in ascending order.

        Args:
            upgrades: How many. Any beyond the end of the curve change nothing.
        """
        steps = min(checked_count("the number of upgrades", upgrades), len(self.upgraded))
        return np.sort(np.concatenate([self.upgraded[:steps], self._leaves[steps:]]))


def upgrade_curve(matroid: Matroid, default_cost: ArrayLike, upgraded_cost: ArrayLike) -> Curve:
    """The least cost of a basis with 0, 1, 2, … upgrades, all found at once.

    Of equal elements the first is preferred.

    >>> from mmup_core import Graphic
    >>> triangle = Graphic(["a", "b", "c"], ["b", "c", "a"])
    >>> curve = upgrade_curve(triangle, [6, 7, 9], [5, None, 4])
    >>> curve.costs.tolist(), curve.upgraded.tolist(), curve.replaced.tolist()
    ([13.0, 10.0, 9.0], [2, 0], [1, -1])

    Args:
        matroid: Which sets of elements are independent, such as `Graphic(source, target)`.
        default_cost: Each element's cost today, or `inf` for a new build, which exists only once
            it is upgraded.
        upgraded_cost: Each element's cost once upgraded, or None or NaN if it cannot be.

    Raises:
        InputError: A cost is missing or negative, or an upgraded cost is above the default.
    """
    if not isinstance(matroid, Matroid):
        raise InputError(
            f"expected a matroid, such as Graphic(source, target), found a {type(matroid).__name__}"
        )
    default, upgraded = checked_figures(
        len(matroid), default_cost=default_cost, upgraded_cost=upgraded_cost
    )
    swaps = find_swaps(matroid, np.array([0, len(matroid)]), default, upgraded)
    steps = np.count_nonzero(swaps.saving)
    enters, leaves, saving = swaps.enters[:steps], swaps.leaves[:steps], swaps.saving[:steps]
    costs = np.concatenate([swaps.cost_before, swaps.cost_after[:steps]])
    replaced = np.where(replaces_any(enters, leaves, saving), leaves, -1)
    return Curve(costs, saving, enters, replaced, swaps.leaves)
