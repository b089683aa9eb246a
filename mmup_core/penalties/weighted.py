"""`F = weight × penalty(cost)` for many agents at once, and keys that rank it at any size.

A steep penalty soon leaves the range of floats. So values and gains are compared by their *keys*:
floats that are in the same order, and that are the numbers themselves wherever those are ordinary.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mmup_core.columnar.ragged import Bools, Floats, Ints, offsets_of
from mmup_core.penalties.kinds import Penalty

_PLAIN_EXPONENT = 500
"""A number between 2**-500 and 2**500 is its own key."""
_UNSCALED_EXPONENT = 400
"""A number within 2**±400 is still its own key after it is multiplied by any spend."""
_NORMAL_EXPONENT = 1020
"""Within 2**±1020 a float has all its digits: it is neither subnormal nor about to overflow."""
_NUDGE_BITS = 70
"""A slope is the gain over so small a share of the cost that no float could tell it from exact."""

_Method = Callable[[Penalty], Callable[..., Floats]]


@dataclass(frozen=True)
class WeightedPenalties:
    """The `F` of each agent in a batch. Every method takes the agent's index beside each cost."""

    weight: Floats
    penalties: list[Penalty]
    penalty_of: Ints

    def value(self, agent: Ints, cost: Floats) -> Floats:
        """`F(cost)`, infinite where the cost is or where floats cannot hold it."""
        with np.errstate(all="ignore"):
            plain = self._each(lambda penalty: penalty.value, agent, cost)
            values: Floats = self.weight[agent] * plain
            # A small weight can bring back a penalty that overflowed.
            if (lost := np.isinf(plain) & np.isfinite(cost)).any():
                level = self._each(lambda penalty: penalty.log2_value, agent[lost], cost[lost])
                values[lost] = np.exp2(level + np.log2(self.weight[agent[lost]]))
        values[~np.isfinite(values)] = np.inf
        return values

    def value_key(self, agent: Ints, cost: Floats, per: Ints | None = None) -> Floats:
        """Keys in the order of `F(cost)`, or of that divided by `per`."""
        return self._key(lambda p: p.value, lambda p: p.log2_value, agent, cost, per=per)

    def gain_key(
        self,
        agent: Ints,
        before: Floats,
        after: Floats,
        saving: Floats,
        per: Floats | Ints | None = None,
    ) -> Floats:
        """Keys in the order of `F(before) - F(after)`, or of that divided by `per`.

        A key is 0 only where the gain is.
        """
        return self._key(
            lambda p: p.gain, lambda p: p.log2_gain, agent, before, after, saving, per=per
        )

    def slope_key(self, agent: Ints, cost: Floats) -> Floats:
        """Keys in the order of the slope of F just above a cost."""
        nudge = np.ldexp(1.0, np.clip(np.frexp(cost)[1], -_PLAIN_EXPONENT, 0) - _NUDGE_BITS)
        return self.gain_key(agent, cost + nudge, cost, nudge, nudge)

    def cost_below(self, agent: Ints, key: float, most: Floats) -> Floats:
        """The largest cost, up to twice `most`, whose key is below this one. -inf if none is."""
        return largest_float(lambda cost: self.value_key(agent, cost) < key, 2 * most + 1)

    def are_linear(self) -> Bools:
        """Which agents have the penalty `linear`."""
        return np.array([kind.is_linear for kind in self.penalties], np.bool_)[self.penalty_of]

    def _key(
        self,
        direct: _Method,
        log2: _Method,
        agent: Ints,
        *costs: Floats,
        per: Floats | Ints | None = None,
    ) -> Floats:
        """The weighted number itself where it is of ordinary size, so that ties are exact.

        Beyond that range the key is 2**500 × sqrt(|log2| − 499), or for a tiny number its
        reciprocal. That keeps the order, and always fits a float.
        """
        with np.errstate(all="ignore"):
            plain = self._each(direct, agent, *costs)
            keys: Floats = self.weight[agent] * (plain if per is None else plain / per)
            far = np.flatnonzero(~(_is_ordinary(keys) & _is_ordinary(plain)))
            if len(far):
                level = self._each(log2, agent[far], *(cost[far] for cost in costs))
                level += np.log2(self.weight[agent[far]])
                level -= 0 if per is None else np.where(level > -np.inf, np.log2(per[far]), 0)
                size = np.abs(keys[far])
                held = _is_ordinary(plain[far], _NORMAL_EXPONENT) & _is_ordinary(
                    size, _NORMAL_EXPONENT
                )
                level = np.where(held, np.log2(size), level)
                folded = 2.0**_PLAIN_EXPONENT * np.sqrt(np.abs(level) - (_PLAIN_EXPONENT - 1))
                size = np.select(
                    [level > _PLAIN_EXPONENT, level < -_PLAIN_EXPONENT, held],
                    [folded, 1 / folded, size],
                    np.exp2(level),
                )
                keys[far] = np.where(plain[far] < 0, -size, size)
        return keys

    def _each(self, method: _Method, agent: Ints, *costs: Floats) -> Floats:
        """Call a method of each penalty, once, on the rows of the agents that have it."""
        if len(self.penalties) == 1:
            return method(self.penalties[0].of(agent))(*costs)
        codes = self.penalty_of[agent]
        order, offsets = np.argsort(codes), offsets_of(np.bincount(codes))
        results = np.empty(len(agent))
        for code in np.flatnonzero(np.diff(offsets)):
            rows = order[offsets[code] : offsets[code + 1]]
            penalty = self.penalties[code].of(agent[rows])
            results[rows] = method(penalty)(*(cost[rows] for cost in costs))
        return results


def largest_float(holds: Callable[[Floats], Bools], most: Floats) -> Floats:
    """For each row, the largest float from 0 to `most` at which a test holds, or else -inf.

    The test must hold up to some point, and not beyond it.
    """
    low, high = np.full(len(most), -1), np.abs(most).view(np.int64) + 1  # Floats sort as bits do.
    while (is_open := high - low > 1).any():
        middle = low + (high - low + 1) // 2
        is_true = holds(middle.view(np.float64))
        low, high = np.where(is_true & is_open, middle, low), np.where(is_true, high, middle)
    return np.where(low < 0, -np.inf, low.view(np.float64))


def is_plain_key(keys: Floats) -> Bools:
    """Which keys are the very numbers that they stand for."""
    is_zero: Bools = keys == 0
    return _is_ordinary(keys) | is_zero


def log2_of_keys(keys: Floats) -> Floats:
    """The logarithms of the sizes of the numbers that some keys stand for."""
    with np.errstate(all="ignore"):
        size = np.abs(keys)
        folded = (np.maximum(size, 1 / size) * 2.0**-_PLAIN_EXPONENT) ** 2 + (_PLAIN_EXPONENT - 1)
        return np.where(is_plain_key(keys), np.log2(size), np.copysign(folded, size - 1))


def from_keys(keys: Floats, scale: float = 0) -> Floats:
    """The numbers that some keys stand for, divided by 2 to the power `scale`."""
    is_plain = is_plain_key(keys) & (not scale)
    if is_plain.all():
        return keys
    with np.errstate(over="ignore"):
        return np.where(is_plain, keys, np.copysign(np.exp2(log2_of_keys(keys) - scale), keys))


def scale_for(log2_size: float) -> float:
    """The power of 2 by which to divide values of some size. It is 0 for any ordinary size."""
    return log2_size if _UNSCALED_EXPONENT < abs(log2_size) < math.inf else 0.0


def _is_ordinary(values: Floats, exponent: int = _PLAIN_EXPONENT) -> Bools:
    size = np.abs(values)
    return (size >= 2.0**-exponent) & (size <= 2.0**exponent)
