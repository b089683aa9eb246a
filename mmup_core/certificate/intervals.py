"""`F = weight × penalty(cost)`, in fractions and 50-digit decimals.

A plan is made in 64-bit floats. So each result here is an interval that holds the true value, and
any that sound floating-point arithmetic could have come to. Only disjoint intervals can refute.

A figure may be off by these shares of itself:

- `F` for `linear`, `over` and `piecewise`: 2**-50 of the terms that make it up, and the effect of
  its cost's rounding. A gain: that much for each knot.
- `F` for `power` and `exp`: 2**-48 × S, where S is 1 + the elasticity (`Q`, or cost × ln `B`) +
  the sizes of the logarithms of its factors. A gain: 2**-40 × S where floats can hold the penalty,
  and 2**-48 × S beyond.
- An objective: the sum, or the largest, of those for its `F`; and 1e-300.

Beyond 1e±140, where ranking may go by logarithms, the first is multiplied by 8 times the decimal
exponent. A gain that floats round to nothing may be ignored. One step outranks another only by more
than both tolerances. For `max`, two agents tie if their `F` is equal both exactly and in floats.
"""

import math
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Hashable
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, localcontext
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from mmup_core.certificate.claims import TOLERANCE, is_number

WIDE = Context(prec=50, Emax=MAX_EMAX, Emin=MIN_EMIN)
"""Decimals with the digits and the range that no float has."""
_TIES = Context(prec=35, Emax=MAX_EMAX, Emin=MIN_EMIN)
_VALUE_SLACK, _GAIN_SLACK = Decimal(2.0**-48), Decimal(2.0**-40)
_TINY, _HUGE = Decimal("1e-20"), Decimal("1e15")
_UNDERFLOW = 1e-300
_GRAIN = Fraction(1, 2**1068)
"""What a product may lose at the very bottom of the range of floats."""
_PLAIN_DIGITS = 140
"""Beyond 1e±140 the planner may rank by logarithms, which it does from 2**±500, or about 1e±150."""
_NORMAL_BITS = 1020
"""Within 2**±1020 a float has all its digits, and the planner uses the number itself."""
_FLOAT_LEVEL = 750
"""No float but 0 and infinity has a natural logarithm beyond ±750."""


class Figure(NamedTuple):
    """A cost or a saving: as it truly is, and as the run has it, which is within tolerance."""

    true: Fraction
    stated: float

    def both(self) -> tuple[Fraction, Fraction]:
        """The two, exactly."""
        return self.true, Fraction(self.stated)


class Interval(NamedTuple):
    """The bounds of a number."""

    low: Decimal
    high: Decimal

    def plus(self, other: "Interval") -> "Interval":
        """The interval of a sum."""
        return Interval(WIDE.add(self.low, other.low), WIDE.add(self.high, other.high))

    def without(self, term: "Interval") -> "Interval":
        """The interval of a sum, with one of its terms taken out again."""
        return Interval(WIDE.subtract(self.low, term.low), WIDE.subtract(self.high, term.high))

    def larger(self, other: "Interval") -> "Interval":
        """The interval of a maximum."""
        return Interval(max(self.low, other.low), max(self.high, other.high))

    def admits(self, stated: float | None) -> bool:
        """Whether a run's figure is within the bounds. Null stands for one beyond floats."""
        low, high = float(self.low), float(self.high)
        if stated is None:
            return math.isinf(low) or math.isinf(high)
        return is_number(stated) and low - _UNDERFLOW <= stated <= high + _UNDERFLOW

    def __str__(self) -> str:
        middle = WIDE.divide(WIDE.add(self.low, self.high), 2)
        return f"{float(middle):.16g}" if math.isfinite(middle) else f"{middle:.6e}"


ZERO = Interval(Decimal(0), Decimal(0))
INFINITE = Interval(Decimal("inf"), Decimal("inf"))
CEILING = WIDE.exp(_HUGE)
"""What `Valuation.tangent` gives for any `F` that is larger still."""


class Tangent(NamedTuple):
    """`F` at some cost, to 50 digits, and the slope of a line through it that `F` stays above."""

    value: Decimal
    slope: Decimal


class Valuation(ABC):
    """One agent's `F`."""

    @abstractmethod
    def value(self, cost: Figure) -> Interval:
        """`F(cost)`."""

    @abstractmethod
    def gain(self, before: Figure, after: Figure, saving: Figure) -> Interval:
        """`F(before) − F(after)`, to as many digits however large those are."""

    @abstractmethod
    def tie(self, cost: Figure) -> Hashable:
        """A key that is equal for two values of `F` that are equal, both truly and in floats."""

    @abstractmethod
    def tangent(self, cost: Decimal) -> Tangent:
        """The true `F` at a cost, with no allowance for floats."""

    def takes_all(self, before: Figure, after: Figure) -> bool:
        """Whether a gain is all of `F` to the last bit: only what is left then tells it apart."""
        return False

    def knots(self) -> list[float]:
        """The costs at which straight pieces of `F` meet."""
        return []

    def flat_until(self) -> Fraction | None:
        """The cost above which `F` rises. None if it never does."""
        return Fraction(0)

    def divisor(self, cost_divisor: Fraction) -> Fraction | None:
        """A number that divides `F` at every multiple of `cost_divisor`, if one is known."""
        return None

    def offset(self, cost: Decimal) -> Decimal:
        """The size of the constants that floats add up to find `F`, at any cost up to this."""
        return Decimal(0)


class _Lines(Valuation):
    """Straight pieces: slope `i` leads up to knot `i`, and the last one goes on from there."""

    def __init__(self, weight: float, knots: list[tuple[float, float]], slopes: list[Fraction]):
        self._weight, self._slopes = Fraction(weight), slopes
        self._x = [Fraction(x) for x, _ in knots]
        self._y = [Fraction(y) for _, y in knots]
        self._knots = [Decimal(x) for x, _ in knots]
        self._tangents = [  # Of each piece, at the knot that it is measured from.
            Tangent(_decimal(self._weight * y), _decimal(self._weight * slope))
            for y, slope in zip([self._y[0], *self._y], slopes, strict=True)
        ]

    def value(self, cost: Figure) -> Interval:
        parts = [self._parts(x) for x in cost.both()]
        size = max(abs(y) + abs(slope * run) for y, slope, run in parts)
        return self._interval([y + slope * run for y, slope, run in parts], size)

    def gain(self, before: Figure, after: Figure, saving: Figure) -> Interval:
        gains = list(map(self._gain, before.both(), after.both(), saving.both()))
        low, high = self._interval(gains, max(gains) * len(self._x))
        return Interval(max(low, ZERO.low), high)

    def tie(self, cost: Figure) -> Hashable:
        y, slope, run = self._parts(cost.true)
        true = _TIES.plus(_decimal(self._weight * (y + slope * run)))
        y, slope, run = self._parts(Fraction(cost.stated))
        return true, float(self._weight) * (float(y) + float(slope) * float(run))

    def tangent(self, cost: Decimal) -> Tangent:
        piece = bisect_right(self._knots, cost)
        value, slope = self._tangents[piece]
        run = WIDE.subtract(cost, self._knots[max(piece - 1, 0)])
        return Tangent(WIDE.fma(slope, run, value), slope)

    def knots(self) -> list[float]:
        return list(map(float, self._x))

    def flat_until(self) -> Fraction | None:
        if not (self._weight and self._slopes[-1]):
            return None
        flat = [x for x, slope in zip(self._x, self._slopes, strict=False) if not slope]
        return max(flat, default=Fraction(0))

    def divisor(self, cost_divisor: Fraction) -> Fraction:
        rises = [slope * run for slope in set(self._slopes) for run in (cost_divisor, *self._x)]
        return self._weight * common_divisor(*self._y, *rises)

    def offset(self, cost: Decimal) -> Decimal:
        reached = max(bisect_right(self._knots, cost), 1)
        pieces = zip(self._knots[:reached], self._tangents[1:], strict=False)
        return max(WIDE.fma(slope, x.copy_abs(), value.copy_abs()) for x, (value, slope) in pieces)

    def _parts(self, cost: Fraction) -> tuple[Fraction, Fraction, Fraction]:
        piece = bisect_right(self._x, cost)
        knot = max(piece - 1, 0)
        return self._y[knot], self._slopes[piece], cost - self._x[knot]

    def _gain(self, before: Fraction, after: Fraction, saving: Fraction) -> Fraction:
        gain = self._slopes[0] * saving
        for x, (left, right) in zip(self._x, pairwise(self._slopes), strict=True):
            if after >= x:
                gain += (right - left) * saving
            elif before > x:
                gain += (right - left) * (before - x)
        return gain

    def _interval(self, plain: list[Fraction], size: Fraction) -> Interval:
        digits = abs(_decimal(size).adjusted()) + abs(_decimal(self._weight).adjusted())
        widening = 8 * digits if digits > _PLAIN_DIGITS else 1
        slack = size * TOLERANCE * widening + (_GRAIN if size else 0)
        low, high = sorted(plain)
        return Interval(
            _decimal(self._weight * (low - slack)), _decimal(self._weight * (high + slack))
        )


class _InLogarithms(Valuation):
    """`power` or `exp`, with a weight above 0, worked in natural logarithms."""

    def __init__(self, weight: float, kind: str, argument: float) -> None:
        self._weight, self._is_power, self._argument = weight, kind == "power", argument
        self._log_weight = WIDE.ln(Decimal(weight))
        self._rate = Decimal(argument) if self._is_power else WIDE.ln(Decimal(argument))

    def value(self, cost: Figure) -> Interval:
        if self._is_power and not cost.true:
            return ZERO
        with localcontext(WIDE):
            return self._interval(self._level(cost.true), Decimal(0), _VALUE_SLACK)

    def gain(self, before: Figure, after: Figure, saving: Figure) -> Interval:
        with localcontext(WIDE):
            if not self._is_power:
                drop = self._rate * _decimal(saving.true)
            elif after.true:
                ratio = _decimal(saving.true / after.true)
                drop = self._rate * (ratio if ratio < _TINY else (1 + ratio).ln())
            else:
                drop = INFINITE.low
            share = drop if drop < _TINY else 1 - (-min(drop, _HUGE)).exp()
            level = self._level(before.true)
            # Where floats hold both values, a gain may be their difference, with fewer digits.
            slack = _GAIN_SLACK if abs(level) < _FLOAT_LEVEL else _VALUE_SLACK
            low, high = self._interval(level, share.ln(), slack)
            lost = _decimal(_GRAIN) * (1 + self._rate) / share
            return Interval(low * (1 - lost).max(0), high * (1 + lost))

    def tie(self, cost: Figure) -> Hashable:
        with localcontext(WIDE):
            true = _TIES.plus(_exp(self._level(cost.true) + self._log_weight))
        pair = cost.stated, self._argument
        base, exponent = pair if self._is_power else pair[::-1]
        bits, weight_bits = exponent * math.log2(base), math.log2(self._weight)
        if abs(bits) < _NORMAL_BITS and abs(bits + weight_bits) < _NORMAL_BITS:
            return true, self._weight * base**exponent
        return true, "log2", bits + weight_bits

    def tangent(self, cost: Decimal) -> Tangent:
        with localcontext(WIDE):
            if self._is_power:
                share = Decimal(self._weight) * (cost ** (self._rate - 1) if self._rate > 1 else 1)
                return Tangent(min(share * cost, CEILING), share * self._rate)
            value = min(self._rate * cost + self._log_weight, _HUGE).exp()
            return Tangent(value, value * self._rate)

    def takes_all(self, before: Figure, after: Figure) -> bool:
        return WIDE.multiply(self.value(after).high, 2**64) < self.value(before).low

    def _level(self, cost: Fraction) -> Decimal:
        return self._rate * (_decimal(cost).ln() if self._is_power else _decimal(cost))

    def _interval(self, level: Decimal, log_share: Decimal, slack: Decimal) -> Interval:
        """A rounded cost is off in `F` by the penalty's elasticity, a logarithm by its own size."""
        elasticity = self._rate if self._is_power else level
        slack *= 1 + elasticity + abs(level) + abs(log_share) + abs(self._log_weight)
        level += log_share + self._log_weight
        return Interval(_exp(level - slack), _exp(level + slack))


def common_divisor(*numbers: Fraction) -> Fraction:
    """The largest fraction of which all are whole multiples, or 0 if all are 0.

    >>> common_divisor(Fraction(3, 2), Fraction(9, 4))
    Fraction(3, 4)
    """
    above = math.gcd(*(number.numerator for number in numbers))
    return Fraction(above, math.lcm(*(number.denominator for number in numbers)))


def _exp(level: Decimal) -> Decimal:
    """The exponential, or where even decimals cannot hold that, a number in the same order."""
    return (level if level < _HUGE else _HUGE * (1 + (level / _HUGE).ln())).exp()


def _decimal(number: Fraction) -> Decimal:
    return WIDE.divide(number.numerator, number.denominator)


@lru_cache(maxsize=4096)
def valuation(weight: float, penalty: str) -> Valuation:
    """The `F` of a weight and a penalty, such as `power:2`, that the planner would accept."""
    kind, _, argument = penalty.partition(":")
    kind = kind.strip().lower()
    if kind == "linear" or not weight:
        return _Lines(weight, [(0, 0)], [Fraction(1), Fraction(1)])
    if kind == "over":
        return _Lines(weight, [(float(argument), 0)], [Fraction(0), Fraction(1)])
    if kind in ("power", "exp"):
        return _InLogarithms(weight, kind, float(argument))
    knots = sorted((float(x), float(y)) for x, y in (p.split("=") for p in argument.split(",")))
    # Slopes are those of the decimals as written, so that points in line make no bend.
    written = [(Fraction(repr(x)), Fraction(repr(y))) for x, y in knots]
    slopes = [(y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in pairwise(written)]
    return _Lines(weight, knots, [slopes[0], *slopes, slopes[-1]])
