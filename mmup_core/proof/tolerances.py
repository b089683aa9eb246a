"""How near to the truth a figure must be, and the whole units in which money is counted."""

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


def whole_units(amounts: Any) -> Any:
    """The nearest numbers of units. Half a unit goes to the even one, and null to 0.

    >>> whole_units(np.array([0.1 + 0.2, 0.00005, 1e14, np.nan])).tolist()
    [3000, 0, 1000000000000000000, 0]
    """
    fraction, whole = np.modf(np.clip(np.nan_to_num(amounts), -9e14, 9e14))
    return whole.astype(np.int64) * UNITS + np.rint(fraction * UNITS).astype(np.int64)
