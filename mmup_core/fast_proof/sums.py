"""Sums of floats with no rounding.

A sum is three floats, each of which collects the rounding errors of the one before. That holds
costs which span some 20 powers of ten. Where it does not, the sum becomes NaN and passes no check.
"""

import math

import numpy as np

from mmup_core.columnar.jit import inline, kernel
from mmup_core.fast_proof.records import Numbers

Sum = tuple[float, float, float]

NOTHING = (0.0, 0.0, 0.0)
ROUNDING = 2.0**-53
"""The most that one operation on floats is off by, as a share of its result."""


@inline
def two_sum(a: float, b: float) -> tuple[float, float]:
    """The rounded sum, and exactly what the rounding lost (Knuth).

    Two such pairs compare as their true sums do.
    """
    rounded_sum = a + b
    b_part = rounded_sum - a
    return rounded_sum, (a - (rounded_sum - b_part)) + (b - b_part)


@inline
def plus(total: Sum, term: float) -> Sum:
    """A sum with one more term."""
    high, lost = two_sum(total[0], term)
    middle, lost = two_sum(total[1], lost)
    low, lost = two_sum(total[2], lost)
    return high, middle, (low if lost == 0 else math.nan)


@inline
def rounded(total: Sum) -> float:
    """A sum that never shrank by much, to within one rounding."""
    return total[0] + (total[1] + total[2])


@inline
def is_zero(total: Sum) -> bool:
    """Whether a sum is exactly 0."""
    high, lost = two_sum(total[0], total[1])
    return lost == 0 and high == -total[2]


@inline
def is_surely_close(stated: float, true: float) -> bool:
    """Whether a figure is within the tolerance of a true one, of which `true` is a rounding.

    The tolerance is 8 roundings. Of those, this keeps 3 for those that its arguments have had.
    Scaling the difference up, not the tolerance down, loses nothing among the smallest floats.
    """
    return abs(stated - true) / ROUNDING <= 5 * true < math.inf


@kernel
def running_sums(terms: Numbers) -> Numbers:
    """The sum of the first 0, 1, 2... terms, each rounded once."""
    sums, total = np.zeros(len(terms) + 1), NOTHING
    for i in range(len(terms)):
        total = plus(total, terms[i])
        sums[i + 1] = rounded(total)
    return sums
