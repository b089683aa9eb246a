"""`F` and its gains in floats, for `linear` and `power` at everyday sizes.

Each estimate has a radius, within which every number is inside the interval that
`certificate.intervals` gives. So what holds within the radius holds for the exact proof.
"""

import math

import numpy as np

from mmup_core.fast_proof.passed import PassedAgents
from mmup_core.fast_proof.records import Indices, Mask, Numbers
from mmup_core.fast_proof.sums import ROUNDING

LINEAR = 0.0
"""In place of a power. `power:1` has wider intervals than `linear`."""

NEAR = 2.0**-24
"""No exact interval here reaches further from its estimate than a small part of this share."""

_LINEAR_RADIUS = 5.5 * ROUNDING
"""The interval reaches 8 roundings from the stated figure. A product and a bound use one each."""
_POWER_RADIUS = 32 * ROUNDING
"""The interval reaches 32 × (1 + power) roundings, and the estimate is off by 8 × power + 8."""
_POWER_GAIN_RADIUS = 2.0**-42
"""The interval reaches 2⁻⁴⁰ × (1 + power), and the estimate is off by some 8 × power roundings."""

# Within these limits no product of a weight, a penalty and a share of it leaves the normal floats.
_MOST_POWER = 64
_WEIGHT_DIGITS, _COST_DIGITS, _PENALTY_DIGITS = 40, 60, 100


def power_of(penalty: str) -> float:
    """`LINEAR`, the exponent of a `power`, or NaN for a penalty that has no estimates."""
    kind, _, argument = penalty.partition(":")
    kind = kind.strip().lower()
    if kind == "power" and 1 <= float(argument) <= _MOST_POWER:
        return float(argument)
    return LINEAR if kind == "linear" else math.nan


def can_estimate(passed: PassedAgents) -> Mask:
    """The agents that have estimates. Every step of theirs that saves anything lowers `F`."""
    weights, powers = passed.agents["weight"], passed.agents["power"]
    cost_digits = _digits(passed.points["cost"])
    fits = np.maximum(cost_digits, _digits(passed.points["saving"])) <= _COST_DIGITS
    fits &= cost_digits * powers[passed.owners] <= _PENALTY_DIGITS
    able = (weights > 0) & (_digits(weights) <= _WEIGHT_DIGITS)
    able[passed.owners[~fits]] = False
    return np.asarray(able)


def _digits(numbers: Numbers) -> Numbers:
    return np.asarray(np.abs(np.log10(np.where(numbers > 0, numbers, 1))))


class Estimates:
    """The estimates of agents that have them.

    Attributes:
        values: `F` at each point, or 0 where the cost is infinite.
        radii: The radius of each.
    """

    def __init__(self, passed: PassedAgents) -> None:
        self._costs, self._savings = passed.points["cost"], passed.points["saving"]
        self._weights = passed.agents["weight"][passed.owners]
        self._powers = passed.agents["power"][passed.owners]
        is_linear = self._powers == LINEAR
        self.values = self._weights * np.where(is_linear, self._costs, self._costs**self._powers)
        self.radii = self.values * np.where(is_linear, _LINEAR_RADIUS, _POWER_RADIUS)

    def gains(self, points: Indices) -> tuple[Numbers, Numbers]:
        """The gain of the optional step that leads to each of some points, and its radius."""
        savings, powers = self._savings[points], self._powers[points]
        gains = self._weights[points] * savings
        curved = np.flatnonzero(powers != LINEAR)
        with np.errstate(divide="ignore"):  # A step down to a cost of 0 gains all of `F`.
            drop = powers[curved] * np.log1p(savings[curved] / self._costs[points[curved]])
        gains[curved] = self.values[points[curved] - 1] * -np.expm1(-drop)
        return gains, gains * np.where(powers == LINEAR, _LINEAR_RADIUS, _POWER_GAIN_RADIUS)

    def tie_keys(self, points: Indices) -> Numbers:
        """`F` at some points, bit for bit as the float in `Valuation.tie`."""
        keys: Numbers = self.values[points]
        is_curved = self._powers[points] != LINEAR
        curved = points[is_curved]
        # NumPy's power may differ from Python's in the last bit.
        penalties = self._costs[curved].astype(object) ** self._powers[curved].astype(object)
        keys[is_curved] = self._weights[curved] * penalties.astype(np.float64)
        return keys
