"""`F = weight × penalty(cost)` for many agents at once, and keys that rank it at any size."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mmup_core.columnar.ragged import Bools, Floats, Ints, offsets_of
from mmup_core.penalties.kinds import Penalty

_PLAIN_EXPONENT = 500
"""A number between 2**-500 and 2**500 is its own key."""
_NORMAL_EXPONENT = 1020
"""Within 2**±1020 a float has all its digits: it is neither subnormal nor about to overflow."""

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

    def value_key(self, agent: Ints, cost: Floats) -> Floats:
        """Keys in the order of `F(cost)`."""
        return self._key(lambda p: p.value, lambda p: p.log2_value, agent, cost)

    def gain_key(self, agent: Ints, before: Floats, after: Floats, saving: Floats) -> Floats:
        """Keys in the order of `F(before) - F(after)`. A key is 0 only where that is."""
        return self._key(lambda p: p.gain, lambda p: p.log2_gain, agent, before, after, saving)

    def _key(self, direct: _Method, log2: _Method, agent: Ints, *costs: Floats) -> Floats:
        """The weighted number itself where it is of ordinary size, so that ties are exact.

        Beyond that range the key is 2**500 × sqrt(|log2| − 499), or for a tiny number its
        reciprocal. That keeps the order, and always fits a float.
        """
        with np.errstate(all="ignore"):
            plain = self._each(direct, agent, *costs)
            keys: Floats = self.weight[agent] * plain
            far = np.flatnonzero(~(_is_ordinary(keys) & _is_ordinary(plain)))
            if len(far):
                level = self._each(log2, agent[far], *(cost[far] for cost in costs))
                level += np.log2(self.weight[agent[far]])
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
            return method(self.penalties[0])(*costs)
        codes = self.penalty_of[agent]
        order, offsets = np.argsort(codes), offsets_of(np.bincount(codes))
        results = np.empty(len(agent))
        for code in np.flatnonzero(np.diff(offsets)):
            rows = order[offsets[code] : offsets[code + 1]]
            results[rows] = method(self.penalties[code])(*(cost[rows] for cost in costs))
        return results


def _is_ordinary(values: Floats, exponent: int = _PLAIN_EXPONENT) -> Bools:
    size = np.abs(values)
    return (size >= 2.0**-exponent) & (size <= 2.0**exponent)
