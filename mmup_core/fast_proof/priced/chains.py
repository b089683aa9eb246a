"""Each agent's convex chain of spends and costs, cut to what the spend could reach.

The exact proof ranks all agents' steps, and drops those that better ones push beyond the limit.
Here floats drop most of them first, and only where that is sure, so the evidence is the same.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mmup_core.fast_proof.estimates import NEAR
from mmup_core.fast_proof.priced.worth import Envelope
from mmup_core.fast_proof.records import Indices, Mask, Numbers, Rows

COST = ["high", "middle", "low"]
_POINT = np.dtype([(name, np.float64) for name in ("spend", *COST, "most", "least", "price")])
"""A point, and the edge that leads to it: the most and the least that its steps are worth, and a
price that steps worth that least surely add up to, with those of the next edge."""

_DIFFERENCE_ERROR = 2.0**-90
"""More than the share of a cost that is lost when another is taken from it, part by part."""
_SURELY_RANKED = 1e300
"""The exact proof may leave out a step from an `F` that is too large, but none below this."""


def rounded_costs(points: Rows) -> Numbers:
    """The costs of some records that have them as three floats."""
    return np.asarray(points["high"] + (points["middle"] + points["low"]))


class Chains(NamedTuple):
    """Some agents' points end to end, and how many each agent has: at least one."""

    points: Rows
    sizes: Indices

    @classmethod
    def ranked(
        cls, corners: Rows, sizes: Indices, objective: str, low: Envelope, high: Envelope
    ) -> "Chains":
        """Whole chains, given the bounds on `F` at each corner."""
        points = np.zeros(len(corners), _POINT)
        for name in "spend", *COST:
            points[name] = corners[name]
        starts, prices = np.cumsum(sizes) - sizes, np.diff(points["spend"])
        if objective == "sum":
            savings = -sum(np.diff(points[part]) for part in COST)
            error = points["high"][:-1] * _DIFFERENCE_ERROR
            with np.errstate(all="ignore"):  # From one agent to the next there is no edge.
                most = high.slopes[:-1] * ((savings + error) / prices)
                least = low.slopes[1:] * (np.maximum(savings - error, 0) / prices)
        else:
            most, least = high.values[:-1], low.values[1:]
        is_step = (low.slopes[1:] > 0) & (high.values[:-1] < _SURELY_RANKED)
        points["most"][1:], points["least"][1:] = most, np.where(is_step, least, -math.inf)
        points["price"][1:] = np.where(is_step, prices, 0)
        points["most"][starts], points["least"][starts] = math.inf, -math.inf
        points["price"][starts] = 0
        return cls(points, sizes)

    def confined(self, is_early: Mask, is_inside: Mask, is_late: Mask) -> "Chains":
        """The chains where steps are taken along only a part of each.

        The masks mark the points before that part, those surely in it, and those surely after.
        """
        points, is_first = self.points.copy(), np.zeros(len(self.points), np.bool_)
        is_first[np.cumsum(self.sizes) - self.sizes] = True
        # For `max`, part of an edge's price is paid by the first step of the next edge.
        has_next = np.append(is_inside[1:] & ~is_first[1:], False)
        points["price"][~(np.roll(is_inside, 1) & has_next)] = 0
        points["most"][np.roll(is_early, 1)] = math.inf
        return Chains(points, self.sizes)._up_to_last(is_first | ~np.roll(is_late, 1))

    @classmethod
    def within(cls, parts: Sequence["Chains"], limit: int) -> "Chains":
        """The agents of all parts, less the edges that better ones surely push beyond a limit."""
        whole = cls(*map(np.concatenate, zip(*parts, strict=True)))
        order = np.argsort(-whole.points["least"])
        spends = np.cumsum(whole.points["price"][order])
        beyond = np.searchsorted(spends, limit * (1 + NEAR), "right")
        if beyond == len(order):
            return whole
        least = whole.points["least"][order[beyond]]
        return whole._up_to_last(whole.points["most"] >= least - abs(least) * NEAR)

    def by_agent(self) -> Iterator[list[tuple[float, ...]]]:
        """Each agent's points, as a spend and the three floats of a cost."""
        points, ends = self.points[["spend", *COST]], np.cumsum(self.sizes).tolist()
        for start, end in zip([0, *ends], ends, strict=False):
            yield points[start:end].tolist()

    def _up_to_last(self, matters: Mask) -> "Chains":
        starts = np.cumsum(self.sizes) - self.sizes
        places = np.arange(len(self.points)) - np.repeat(starts, self.sizes)
        kept = np.maximum.reduceat(np.where(matters, places, 0), starts) + 1
        return Chains(self.points[places < np.repeat(kept, self.sizes)], kept)
