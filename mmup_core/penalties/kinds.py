"""Convex, non-decreasing penalties on an agent's cost."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import codes_of, floats
from mmup_core.columnar.ragged import Bools, Floats, Ints
from mmup_core.errors import InputError

_LEAST_PLAIN_SHARE = 2**-10
"""A gain that is a smaller share of the value would lose over 10 bits as a plain difference."""
_STEEPEST_SLOPE = 10**300  # Sums and differences of slopes must still fit a float.
_PLAIN_THRESHOLD = r"^over:\d{1,99}(\.\d+)?([eE][+-]?\d\d?)?$"


class Penalty(ABC):
    """A penalty's values, and its gains: what it loses as a cost falls from `before` to `after`.

    A gain is worked out from the `saving`, since the difference of two large values may hold none
    of its digits. The logarithms stand in wherever a value or a gain is beyond the range of floats.
    """

    is_linear = False

    @abstractmethod
    def value(self, cost: Floats) -> Floats:
        """The penalty at each cost."""

    @abstractmethod
    def gain(self, before: Floats, after: Floats, saving: Floats) -> Floats:
        """`value(before) - value(after)`."""

    def log2_value(self, cost: Floats) -> Floats:
        """The logarithm of the size of the value."""
        return np.log2(np.abs(self.value(cost)))

    def log2_gain(self, before: Floats, after: Floats, saving: Floats) -> Floats:
        """The logarithm of the gain."""
        return np.log2(self.gain(before, after, saving))

    def of(self, agent: Ints) -> "Penalty":
        """The penalty for costs that are those of these agents, if each has a number of its own."""
        return self


class _Identity(Penalty):
    is_linear = True

    def __init__(self, argument: str) -> None:
        if argument:
            raise InputError("linear takes no value; give the agent a weight to scale it")

    def value(self, cost: Floats) -> Floats:
        return cost

    def gain(self, before: Floats, after: Floats, saving: Floats) -> Floats:
        return saving


class _Excess(Penalty):
    """The part of a cost above a threshold: one for all, or one for each agent."""

    def __init__(self, threshold: float | Floats) -> None:
        self._threshold = threshold

    def of(self, agent: Ints) -> Penalty:
        return self if isinstance(self._threshold, float) else _Excess(self._threshold[agent])

    def value(self, cost: Floats) -> Floats:
        return np.maximum(cost - self._threshold, 0)

    def gain(self, before: Floats, after: Floats, saving: Floats) -> Floats:
        return np.where(after >= self._threshold, saving, self.value(before))


class _Piecewise(Penalty):
    """Straight pieces that meet at the `knots`: there is one more slope than there are knots."""

    def __init__(self, knots: list[tuple[float, float]], slopes: list[float]) -> None:
        self._x, self._y = np.array(knots).T
        self._slopes = np.array(slopes)

    def value(self, cost: Floats) -> Floats:
        piece = np.searchsorted(self._x, cost, side="right")
        knot = np.maximum(piece - 1, 0)
        values: Floats = self._y[knot] + self._slopes[piece] * (cost - self._x[knot])
        return values

    def gain(self, before: Floats, after: Floats, saving: Floats) -> Floats:
        gains: Floats = self._slopes[0] * saving
        for x, bend in zip(self._x, np.diff(self._slopes), strict=True):
            if bend:
                gains += bend * np.where(after >= x, saving, np.maximum(before - x, 0))
        return gains


class _Steep(Penalty):
    """A penalty that soon leaves the range of floats."""

    @abstractmethod
    def _share_lost(self, after: Floats, saving: Floats) -> Floats:
        """`1 - value(after) / value(before)`."""

    def gain(self, before: Floats, after: Floats, saving: Floats) -> Floats:
        share, top = self._share_lost(after, saving), self.value(before)
        # The plain difference keeps whole numbers exact, and with them their ties.
        return np.where(share > _LEAST_PLAIN_SHARE, top - self.value(after), top * share)

    def log2_gain(self, before: Floats, after: Floats, saving: Floats) -> Floats:
        return self.log2_value(before) + np.log2(self._share_lost(after, saving))


class _Power(_Steep):
    def __init__(self, argument: str) -> None:
        self._exponent = _number(argument)
        if self._exponent < 1:
            raise InputError("the power must be 1 or more, or the penalty is not convex")
        if self._exponent > 1e12:
            raise InputError("the power must be at most 1e12; use the objective max instead")

    def value(self, cost: Floats) -> Floats:
        return np.float_power(cost, self._exponent)  # np.power rounds differently on each CPU.

    def log2_value(self, cost: Floats) -> Floats:
        return self._exponent * np.log2(cost)

    def _share_lost(self, after: Floats, saving: Floats) -> Floats:
        return -np.expm1(-self._exponent * np.log1p(saving / after))


class _Exponential(_Steep):
    def __init__(self, argument: str) -> None:
        self._base = _number(argument)
        if self._base <= 1:
            raise InputError("the base must be above 1, or the penalty does not rise")

    def value(self, cost: Floats) -> Floats:
        return np.float_power(self._base, cost)

    def log2_value(self, cost: Floats) -> Floats:
        return cost * math.log2(self._base)

    def _share_lost(self, after: Floats, saving: Floats) -> Floats:
        return -np.expm1(-saving * math.log(self._base))


def _over(argument: str) -> Penalty:
    return _Excess(_number(argument))


def _piecewise(argument: str) -> Penalty:
    pairs = [point.split("=") for point in argument.split(",")]
    if len(pairs) < 2 or any(len(pair) != 2 for pair in pairs):
        raise InputError("expected two or more points COST=VALUE, as in piecewise:0=0,100=10")
    knots = sorted((_number(x), _number(y)) for x, y in pairs)
    # Slopes are compared as the decimals that were written, so that points in line are convex.
    slopes: list[Fraction] = []
    for (x0, y0), (x1, y1) in pairwise([Fraction(repr(v)) for v in knot] for knot in knots):
        if x0 == x1:
            raise InputError(f"the cost {float(x0):g} is given twice")
        slope = (y1 - y0) / (x1 - x0)
        if slope < 0:
            raise InputError(f"it falls after {float(x0):g}; it must be convex and non-decreasing")
        if slope > _STEEPEST_SLOPE:
            raise InputError(f"it is too steep after {float(x0):g}")
        if slopes and slope < slopes[-1]:
            raise InputError(
                f"it is not convex: at {float(x0):g} the slope drops "
                f"from {float(slopes[-1]):g} to {float(slope):g}"
            )
        slopes.append(slope)
    return _Piecewise(knots, [float(slope) for slope in (slopes[0], *slopes, slopes[-1])])


_KINDS: dict[str, Callable[[str], Penalty]] = {
    "linear": _Identity,
    "power": _Power,
    "exp": _Exponential,
    "over": _over,
    "piecewise": _piecewise,
}


@lru_cache(maxsize=4096)
def parse_penalty(spec: str) -> Penalty:
    """The penalty that a text such as `power:2` names.

    >>> parse_penalty("over:10").value(np.array([4.0, 12.0])).tolist()
    [0.0, 2.0]
    """
    kind, _, argument = spec.partition(":")
    try:
        if (make := _KINDS.get(kind.strip().lower())) is None:
            raise InputError("expected linear, power:Q, exp:B, over:T or piecewise:X=Y,X=Y,...")
        return make(argument.strip())
    except InputError as error:
        raise InputError(f"penalty {spec!r}: {error}") from None


def is_plain_threshold(specs: pa.Array) -> Bools:
    """Which specs are `over:T` beyond doubt. Every agent may have its own, so none is parsed."""
    return np.asarray(pc.match_substring_regex(specs, _PLAIN_THRESHOLD).fill_null(False))


def parse_penalties(specs: pa.DictionaryArray) -> tuple[list[Penalty], Ints]:
    """The penalties of some agents, and which each has. All plain thresholds are one penalty.

    >>> specs = pa.array(["over:1", "linear", "over:5"]).dictionary_encode()
    >>> penalties, index = parse_penalties(specs)
    >>> penalties[index[2]].of(np.array([0, 2])).value(np.array([7.0, 7.0])).tolist()
    [6.0, 2.0]
    """
    texts, codes = specs.dictionary, codes_of(specs)
    is_plain = is_plain_threshold(texts)
    penalties = [parse_penalty(spec) for spec in texts.filter(~is_plain).to_pylist()]
    if is_plain.any():
        numbers = pc.utf8_slice_codeunits(texts.filter(is_plain), len("over:")).cast(pa.float64())
        thresholds = np.zeros(len(texts))
        thresholds[is_plain] = floats(numbers)
        penalties.append(_Excess(thresholds[codes]))
    return penalties, np.where(is_plain, len(penalties), np.cumsum(~is_plain))[codes] - 1


def _number(text: str) -> float:
    is_number = re.fullmatch(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", text.strip(), re.ASCII)
    if not is_number or not math.isfinite(number := float(is_number[0])):
        raise InputError(f"expected a finite number, found {text!r}")
    return number
