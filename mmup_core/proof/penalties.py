"""`F = weight × penalty(cost)`, for many sites at once.

A plan is made in 64-bit floats, from costs that are rounded. So a value or a gain here is an
*interval* that holds the true one, and any that sound floating-point arithmetic could have come to.
Only disjoint intervals can refute. A figure may be off by these shares of itself:

- `F` for `linear`, `over` and `piecewise`: 2**-50 of the terms that make it up, and the effect of
  its cost's rounding. A gain: that much for each knot.
- `F` for `power` and `exp`: 2**-48 × S, where S is 1 + the elasticity (`Q`, or cost × ln `B`) +
  the sizes of the logarithms of its factors. A gain: 2**-40 × S where floats can hold the penalty,
  and 2**-48 × S beyond.

Beyond about 1e±140 the planner may rank by logarithms, so the first is then multiplied by four
times the natural logarithm. A gain that floats round to nothing may be ignored.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from mmup_core.proof.arrays import Floats, Ints, Mask, paired
from mmup_core.proof.tolerances import TOLERANCE

Bounds = Floats
"""Two rows of numbers: the least that each figure may be, and the most."""

_SIDES = np.array([[-1.0], [1.0]])
_VALUE_SLACK, _GAIN_SLACK = 2.0**-48, 2.0**-40
_GRAIN = 2.0**-1068
"""What a product may lose at the very bottom of the range of floats."""
_PLAIN_LOG = 320.0
"""The planner ranks by logarithms from 2**±500, whose natural logarithm is a little beyond this."""
_FLOAT_LOG = 750.0
"""No float but 0 and infinity has a natural logarithm beyond this, either way."""
_LINES, _POWER, _EXP = range(3)
_PIECE = np.dtype([(name, "f8") for name in ("penalty", "start", "x", "y", "slope", "knots")])
"""A straight piece of a penalty, from the cost `start` on, through the point `x`, `y`."""


class Interval(NamedTuple):
    """The bounds of some numbers: as floats, which may overflow, and by logarithms of size."""

    plain: Bounds
    log: Bounds

    def keys(self) -> Bounds:
        """Floats in the same order as the bounds. At everyday sizes they are the bounds."""
        side = np.sign(self.log)
        squeezed = np.exp(side * _PLAIN_LOG) * (np.abs(self.log) / _PLAIN_LOG) ** (side / 2)
        is_plain = np.abs(self.log) <= _PLAIN_LOG
        return np.where(is_plain, self.plain, np.copysign(squeezed, self.plain))


class Penalties:
    """The `F` of some sites, each of which has a weight and one of some penalties.

    Every method takes the number of a site for each cost.

    Attributes:
        is_linear: Which sites have `linear`, and `is_curved`, which have `power` or `exp`.
        flat_until: The cost above which each site's `F` rises, or infinity if it never does.
    """

    def __init__(self, texts: Sequence[str], codes: Ints, weights: Floats) -> None:
        self.texts, self.codes, self.weights = texts, codes, weights
        kinds, arguments, knots = zip(*map(_parsed, [*texts, "linear"]), strict=True)
        self._code = np.where(weights > 0, codes, len(texts))
        self._kind, self._argument = np.array(kinds)[self._code], np.array(arguments)[self._code]
        self.is_curved = self._kind != _LINES
        self.is_linear = ~self.is_curved & (self._argument == 1)
        self._pieces = np.array([(i, *p) for i, some in enumerate(knots) for p in some], _PIECE)
        self._starts = paired(self._pieces["penalty"], self._pieces["start"])
        rises, rising = np.full(len(kinds), math.inf), self._pieces[self._pieces["slope"] > 0]
        np.minimum.at(rises, rising["penalty"].astype(int), np.maximum(rising["start"], 0))
        self.flat_until = np.where(weights > 0, rises[self._code], math.inf)

    def tangents(self, site: Ints, cost: Floats) -> tuple[Floats, Floats]:
        """`F` at some finite costs, and the slope of a line through it that `F` is never below."""
        piece, weight = self._piece(site, cost), self.weights[site]
        value = weight * (piece["y"] + piece["slope"] * (cost - piece["x"]))
        slope = weight * piece["slope"]
        if len(curved := np.flatnonzero(self.is_curved[site])):
            site, cost, weight = site[curved], cost[curved], weight[curved]
            is_power, argument = self._kind[site] == _POWER, self._argument[site]
            plain = np.where(is_power, cost**argument, argument**cost)
            is_normal = (plain > 1e-300) & (plain < math.inf)
            by_logs = np.exp(self._level(site, cost) + np.log(weight))
            value[curved] = found = np.where(is_normal, weight * plain, by_logs)
            at_zero = weight * (argument == 1)
            of_power = np.where(cost > 0, found * (argument / cost), at_zero)
            slope[curved] = np.where(is_power, of_power, found * np.log(argument))
        return value, slope

    def constants(self, site: Ints, cost: Floats) -> Floats:
        """The size of the constants that are added up to find `F`, which adds to its rounding."""
        piece = self._piece(site, cost)
        sizes = np.abs(piece["y"]) + piece["slope"] * np.abs(piece["x"])
        return np.asarray(self.weights[site] * sizes)

    def highest_costs(self, level: float) -> Floats:
        """Each site's highest cost at which `F` is at most a level, or -1 if it has none."""
        site, bits = np.arange(len(self.weights)), np.zeros(len(self.weights), np.int64)
        for bit in range(62, -1, -1):  # Floats from 0 up are in the order of their bits.
            cost = (bits | 1 << bit).view(np.float64)
            bits |= ((cost < math.inf) & (self.tangents(site, cost)[0] <= level)) << bit
        costs = bits.view(np.float64)
        return np.where(self.tangents(site, costs)[0] <= level, costs, -1)

    def values(self, site: Ints, cost: Bounds) -> Interval:
        """`F` at some costs. It is infinite where they are."""
        values, sizes, _ = self._on_lines(site, cost)
        found = self._weighted(site, values, sizes.max(axis=0))
        if (is_curved := self.is_curved[site]).any():
            level = self._level(site[is_curved], cost[:, is_curved])
            self._put_logs(found, site, is_curved, level, 0, _VALUE_SLACK)
        for bounds in found:
            bounds[np.isinf(cost)] = math.inf
        return found

    def gains(self, site: Ints, before: Bounds, after: Bounds, saving: Bounds) -> Interval:
        """`F(before) − F(after)`, to as many digits however large those are."""
        start, start_size, steep = self._on_lines(site, before, "left")
        end, end_size, gentle = self._on_lines(site, after)
        least = np.minimum(steep[1], gentle[0]) * saving[0]
        most = np.maximum(steep[1], gentle[0]) * saving[1]
        # Across a knot, the slopes on each side bound a gain only loosely.
        error = TOLERANCE * (start_size[1] + end_size[1] + steep[1] * before[1])
        gains = np.clip(start - end[::-1] + _SIDES * error, least, most)
        found = self._weighted(site, gains, gains[1] * self._piece(site, before[1])["knots"])
        if (is_curved := self.is_curved[site]).any():
            curved, saving = site[is_curved], saving[:, is_curved]
            is_power, argument = self._kind[curved] == _POWER, self._argument[curved]
            rate = np.where(is_power, argument, np.log(argument))
            drop = rate * np.where(is_power, np.log1p(saving / after[::-1, is_curved]), saving)
            share = np.fmax(-np.expm1(-drop) + _SIDES * _GRAIN * (1 + rate), 0) * (saving > 0)
            level = self._level(curved, before[:, is_curved])
            # Where floats hold both values, a gain may be their difference, with fewer digits.
            slack = np.where(np.abs(level) < _FLOAT_LOG, _GAIN_SLACK, _VALUE_SLACK)
            self._put_logs(found, site, is_curved, level, np.log(share), slack)
        return found

    def takes_all(self, site: Ints, before: Interval, after: Interval) -> Mask:
        """Which gains are all of `F` to the last bit: only what is left then tells them apart."""
        is_all = after.log[1] + 64 * math.log(2) < before.log[0]
        return np.asarray(is_all & (self.is_curved[site]))

    def tie_keys(self, site: Ints, cost: Floats) -> Floats:
        """Three rows of keys, which are equal only for values of `F` that any planner finds equal.

        That is so for the same cost under the same terms. It is also so for equal floats, if they
        come of one product, or of a cost with few digits.
        """
        value, weight, kind = self.tangents(site, cost)[0], self.weights[site], self._kind[site]
        is_short = (cost < 2.0**36) & (cost * 1024 % 1 == 0)
        argument = self._argument[site]
        bits = np.where(kind == _POWER, argument * np.log2(cost), cost * np.log2(argument))
        is_vast = (kind != _LINES) & (np.maximum(abs(bits), abs(bits + np.log2(weight))) >= 1020)
        is_ordinary = ~is_vast & (np.abs(np.log(np.abs(value + (value == 0)))) < _PLAIN_LOG * 2)
        keys = [np.where(is_vast, bits + np.log2(weight), value), -1.0 - is_vast, 0 * weight]
        is_exact = (is_short & (is_vast | is_ordinary)) | (self.is_linear[site] & is_ordinary)
        return np.where(is_exact, keys, [cost, self._code[site], weight])

    def _piece(self, site: Ints, cost: Floats, side: Any = "right") -> Any:
        places = np.searchsorted(self._starts, paired(self._code[site], cost), side) - 1
        return self._pieces.take(places)

    def _on_lines(self, site: Ints, cost: Bounds, side: str = "right") -> tuple[Bounds, ...]:
        """A penalty of straight pieces: its values, the sizes of their terms, and its slopes."""
        piece = np.stack([self._piece(site, costs, side) for costs in cost])
        rise = piece["slope"] * (cost - piece["x"])
        return piece["y"] + rise, np.abs(piece["y"]) + np.abs(rise), piece["slope"]

    def _weighted(self, site: Ints, figures: Bounds, size: Floats) -> Interval:
        weight = self.weights[site]
        logs = np.abs(np.log(size + (size == 0))) + np.abs(np.log(weight + (weight == 0)))
        slack = size * TOLERANCE * np.where(logs > _PLAIN_LOG, 4 * logs, 1) + _GRAIN * (size > 0)
        figures = figures + _SIDES * slack
        return Interval(weight * figures, np.log(weight) + np.log(np.abs(figures)))

    def _level(self, site: Ints, cost: Floats) -> Any:
        """The natural logarithm of a `power` or an `exp`."""
        argument = self._argument[site]
        return np.where(
            self._kind[site] == _POWER, argument * np.log(cost), cost * np.log(argument)
        )

    def _put_logs(
        self, found: Interval, site: Ints, where: Mask, level: Bounds, log_share: Any, slack: Any
    ) -> None:
        """A rounded cost is off in `F` by the penalty's elasticity, a logarithm by its own size."""
        site = site[where]
        log_weight = np.log(self.weights[site])
        elasticity = np.where(self._kind[site] == _POWER, self._argument[site], level)
        size = 1 + elasticity + np.abs(level) + np.abs(log_share) + np.abs(log_weight)
        logs = level + log_share + log_weight + _SIDES * slack * np.where(size < math.inf, size, 0)
        found.plain[:, where], found.log[:, where] = np.exp(logs), logs


def _parsed(text: str) -> tuple[int, float, list[tuple[float, ...]]]:
    """The kind of a penalty that the planner accepts, its argument, and its straight pieces.

    `linear` has the argument 1. A `power` or an `exp` has its pieces only to say that it rises.
    """
    kind, _, argument = text.partition(":")
    kind, line = kind.strip().lower(), [(-math.inf, 0.0, 0.0, 1.0, 1.0)]
    if kind in ("linear", "power", "exp"):
        return ("linear", "power", "exp").index(kind), float(argument or 1), [*line]
    if kind == "over":
        knots, slopes = [(float(argument), 0.0)], [0.0, 1.0]
    else:
        knots = sorted((float(x), float(y)) for x, y in (p.split("=") for p in argument.split(",")))
        # Slopes are those of the decimals as written, so that points in line make no bend.
        written = [(Fraction(repr(x)), Fraction(repr(y))) for x, y in knots]
        slopes = [float((y1 - y0) / (x1 - x0)) for (x0, y0), (x1, y1) in pairwise(written)]
        slopes = [slopes[0], *slopes, slopes[-1]]
    starts = [-math.inf, *(x for x, _ in knots)]
    pieces = zip(starts, [knots[0], *knots], slopes, strict=True)
    return _LINES, 0.0, [(start, *knot, slope, len(knots)) for start, knot, slope in pieces]
