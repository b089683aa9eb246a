"""How near to the truth a figure must be, and the whole units in which money is counted."""

import math
from typing import Any

import numpy as np

TOLERANCE = 2.0**-50
"""How far a cost, a saving or an amount may be from the truth, as a share of that figure itself.

That is eight roundings. A planner that adds with compensation needs two or three.
"""
HULL_TOLERANCE = 2.0**-36
"""The same for `curves` and `frontier` with money, which come of comparing long sums of floats."""
OPTIMAL_TOLERANCE = 1e-9
"""With money, "optimal" promises that no plan is better by this share of the objective."""
TARGET_MARGIN = 1e-12
"""An objective reaches a target if it is not above it by more than this share of the target."""
NOISE = 2.0**-42
"""More than the proof's own rounding in a weight, a hull or a bound, as a share of its terms.

A term has a few roundings of 2**-53, and a plain sum of a million terms typically a thousand.
"""
UNDERFLOW = 1e-300
"""Objectives that differ by less than this are equal."""
UNITS = 10_000
"""Money is counted in whole units, so many to one of the currency."""
NO_CEILING = 10**14 * UNITS
"""The limit of a run that has none: the largest amount that mmup counts, in units."""


def is_close(stated: Any, true: Any) -> Any:
    """Which figures are the true ones to `TOLERANCE`, of which `true` has used one rounding.

    A true figure that is not finite must be stated as null, which is NaN here.
    """
    is_near = np.abs(stated - true) / TOLERANCE <= 7 / 8 * true  # Dividing cannot underflow.
    return np.where(np.isfinite(true), is_near, np.isnan(stated))


def is_within(stated: Any, bounds: Any) -> Any:
    """Which objectives are within a lower and an upper bound. NaN stands for one not finite."""
    holds = (bounds[0] - UNDERFLOW <= stated) & (stated <= bounds[1] + UNDERFLOW)
    return np.where(np.isnan(stated), ~np.isfinite(bounds).all(axis=0), holds & np.isfinite(stated))


def limit_in_units(spend: float | None, is_rounded: bool) -> int:
    """A run's limit in units. One that the planner has found `is_rounded` to a float.

    From 2**39 on, a float stands for several numbers of units, and the limit is the highest.

    >>> limit_in_units(0.3, True), limit_in_units(2.0**40, False), limit_in_units(2.0**40, True)
    (3000, 10995116277760000, 10995116277760002)
    """
    if spend is None:
        return NO_CEILING
    return int(whole_units(np.array(spend))) + int(math.ulp(spend) * UNITS) * is_rounded


def whole_units(amounts: Any) -> Any:
    """The nearest numbers of units. Half a unit goes to the even one, and null to 0.

    >>> whole_units(np.array([0.1 + 0.2, 0.00005, 1e14, np.nan])).tolist()
    [3000, 0, 1000000000000000000, 0]
    """
    fraction, whole = np.modf(np.clip(np.nan_to_num(amounts), -9e14, 9e14))
    return whole.astype(np.int64) * UNITS + np.rint(fraction * UNITS).astype(np.int64)
