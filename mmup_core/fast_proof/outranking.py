"""Finding the few steps that might outrank an earlier one, or be outranked by a later one.

Only those need the exact rules of `certificate.exchange`. In a true run there are mostly none.
"""

import math
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from mmup_core.certificate.exchange import Step
from mmup_core.columnar.jit import kernel
from mmup_core.fast_proof.estimates import NEAR, Estimates
from mmup_core.fast_proof.records import Indices, Mask, Numbers, Rows

BOUNDS = np.dtype(
    [(name, np.float64) for name in ("worth_low", "worth_high", "after_low", "after_high", "tie")]
)
"""A step. Each low is no lower than that of its exact interval, and each high no higher.

Steps that are tied have the same `tie`, and so may some others. NaN is tied with nothing.
"""

_LEFT_OF_F = 2.0**-60
"""For `sum`, a step has a tie only if it leaves less than 2⁻⁶⁴ of `F`. This has room to spare."""


def estimated_bounds(estimates: Estimates, points: Indices, objective: str) -> Rows:
    """The `BOUNDS` of the optional steps that lead to some points."""
    before, after = estimates.values[points - 1], estimates.values[points]
    if objective == "sum":
        worth, radius = estimates.gains(points)
        may_tie = after <= before * _LEFT_OF_F
    else:
        worth, radius = before, estimates.radii[points - 1]
        may_tie = np.ones(len(points), np.bool_)
    bounds = np.empty(len(points), BOUNDS)
    bounds["worth_low"], bounds["worth_high"] = worth - radius, worth + radius
    radius = estimates.radii[points]
    bounds["after_low"], bounds["after_high"] = after - radius, after + radius
    bounds["tie"] = np.nan
    bounds["tie"][may_tie] = estimates.tie_keys(points[may_tie] - 1)
    return bounds


def exact_bounds(steps: Sequence[Step]) -> Rows:
    """The `BOUNDS` of steps that the exact code has valued."""
    rows = [
        (
            *_inwards(*step.worth),
            *_inwards(*step.after),
            step.tie[-1] if isinstance(step.tie, tuple) else math.nan,
        )
        for step in steps
    ]
    return np.array(rows, BOUNDS)


def _inwards(low: Decimal, high: Decimal) -> tuple[float, float]:
    return math.nextafter(float(low), math.inf), math.nextafter(float(high), -math.inf)


def near_the_best(bounds: Rows) -> Mask:
    """The steps that could be worth the most."""
    return _reach(bounds["worth_low"], bounds["worth_low"].max(initial=-np.inf))


def doubtful_steps(bounds: Rows, is_judged: Mask, is_rival: Mask) -> Mask:
    """The judged steps that a later rival might outrank, and the rivals that would show it."""
    lows = np.where(is_rival, bounds["worth_low"], -np.inf)
    best_later = np.append(np.maximum.accumulate(lows[::-1])[::-1], -np.inf)[1:]
    doubtful = is_judged & (best_later > bounds["worth_high"])
    if doubtful.any():
        # The best rival falls along the plan, so the nearest doubtful step asks least of a rival.
        to_reach = np.minimum.accumulate(np.where(doubtful, best_later, np.inf))
        doubtful[1:] |= is_rival[1:] & _reach(lows[1:], to_reach[:-1])

    tied = np.flatnonzero(~np.isnan(bounds["tie"]))
    tied = tied[np.argsort(bounds["tie"][tied], kind="stable")]
    doubtful[tied] |= _in_disordered_ties(
        bounds["tie"][tied],
        np.where(is_judged, bounds["after_low"], -np.inf)[tied],
        np.where(is_rival, bounds["after_high"], np.inf)[tied],
    )
    return np.asarray(doubtful)


def _reach(worths: Numbers, best: Numbers) -> Mask:
    return np.asarray(worths >= best * np.where(best > 0, 1 - NEAR, 1 + NEAR))


@kernel
def _in_disordered_ties(ties: Numbers, judged_after: Numbers, rival_after: Numbers) -> Mask:
    """All the steps of each run of equal `ties` in which a later step might leave `F` lower."""
    marked = np.zeros(len(ties), np.bool_)
    start = 0
    while start < len(ties):
        end, highest, is_disordered = start, -math.inf, False
        while end < len(ties) and ties[end] == ties[start]:
            is_disordered |= rival_after[end] < highest
            highest = max(highest, judged_after[end])
            end += 1
        marked[start:end] = is_disordered
        start = end
    return marked
