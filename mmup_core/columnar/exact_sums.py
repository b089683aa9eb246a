"""Sums that do not depend on the order of their terms, and lose nothing to a huge one."""

import math
from fractions import Fraction

import numpy as np

from mmup_core.columnar.jit import inline, kernel
from mmup_core.columnar.ragged import Floats, Ints

Exact = Fraction | None
"""An exact sum of floats, or None where a term was not finite."""


def exact_sum(values: Floats) -> Exact:
    """The sum of `values`, with no rounding at all.

    >>> exact_sum(np.array([1e100, 0.5, -1e100]))
    Fraction(1, 2)
    """
    if not np.isfinite(values).all():
        return None
    fraction, exponent = np.frexp(values)
    least = int(exponent.min(initial=0))
    total = Fraction(0)
    # Thirds of a mantissa are small enough whole numbers for floats to add exactly.
    for shift in (18, 36, 54):
        fraction, digits = np.modf(fraction * 2.0**18)
        parts = np.bincount(exponent - least, digits)
        whole = sum(int(parts[power]) << power for power in np.flatnonzero(parts).tolist())
        total += whole * Fraction(2) ** (least - shift)
    return total


def add_exact(a: Exact, b: Exact) -> Exact:
    """The sum of two exact sums."""
    return None if a is None or b is None else a + b


def rounded(total: Exact) -> float:
    """The nearest float, which may be infinite."""
    try:
        return math.inf if total is None else float(total)
    except OverflowError:
        return math.inf


@kernel
def accurate_sums(values: Floats, offsets: Ints) -> Floats:
    """The sum of each run of finite values, to twice the digits of a float, and then rounded."""
    sums = np.empty(len(offsets) - 1, np.float64)
    for run in range(len(sums)):
        high = low = 0.0
        for i in range(offsets[run], offsets[run + 1]):
            high, low = two_sum(high, low, values[i])
        sums[run] = high + low
    return sums


@inline
def two_sum(high: float, low: float, term: float) -> tuple[float, float]:
    """Add to a running sum `high + low`, in which `low` keeps what rounding takes from `high`.

    This is Knuth's two-sum.
    """
    total = high + term
    part = total - high
    return total, low + ((high - (total - part)) + (term - part))
