"""What one link is worth to its site, with every other link as it is."""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from mmup_core.columnar.ragged import Floats, Ints
from mmup_core.matroids import Matroid


class Threshold(NamedTuple):
    """A link is in the cheapest basis while it costs less than `cost`, in place of `rival`.

    With no rival, the cost is infinite if nothing can stand in for the link, and 0 for a loop.
    """

    cost: float
    rival: int | None

    def saving(self, default: float, upgraded: float) -> float:
        """What lowering the link's cost takes off its site's."""
        return min(default, self.cost) - min(upgraded, self.cost)


def threshold_of(matroid: Matroid, costs: Floats, link: int, order: Ints) -> Threshold:
    """The threshold of one link. `order` has all that exist, and settles ties between costs."""
    others = order[order != link]
    basis = matroid.greedy(others[np.argsort(costs[others], kind="stable")])

    def spans_the_link(count: int) -> bool:
        return len(matroid.greedy(np.append(basis[:count], link))) == count

    count = bisect_left(range(len(basis) + 1), True, key=spans_the_link)
    if not 0 < count <= len(basis):
        return Threshold(np.inf if count else 0.0, None)
    return Threshold(float(costs[basis[count - 1]]), int(basis[count - 1]))
