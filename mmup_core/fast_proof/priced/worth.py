"""Floats that are surely below and above an agent's `F` and its slope, for any penalty."""

import math
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mmup_core.certificate.intervals import valuation
from mmup_core.fast_proof.estimates import NEAR
from mmup_core.fast_proof.grouping import group_by_code
from mmup_core.fast_proof.records import Indices, Numbers

_TINY, _HUGE = 1e-150, 1e150
"""Between these, a penalty can be multiplied by a weight with no underflow to speak of."""


class Envelope(NamedTuple):
    """For each of some costs, a bound on `F` and one on its slope."""

    values: Numbers
    slopes: Numbers


def envelopes(
    costs: Numbers, owners: Indices, weights: Numbers, penalties: pa.DictionaryArray
) -> tuple[Envelope, Envelope]:
    """The lower bounds and the upper ones at some costs, given each agent's weight and penalty."""
    codes = penalties.indices.to_numpy()[owners]
    order, offsets = group_by_code(codes, len(penalties.dictionary))
    low, high = np.empty((2, len(costs))), np.empty((2, len(costs)))
    with np.errstate(all="ignore"):  # An infinite bound is still a bound, and NaN becomes one.
        for code in np.flatnonzero(np.diff(offsets)).tolist():
            own, text = order[offsets[code] : offsets[code + 1]], penalties.dictionary[code].as_py()
            low[:, own] = _bounds(text, costs[own], -NEAR)
            high[:, own] = _bounds(text, costs[own], NEAR)
        low = np.minimum(low - _TINY, _HUGE) * weights[owners]
        high = (high + _TINY) * weights[owners]
        low, high = np.minimum(low - _TINY, _HUGE), high + _TINY
    low[np.isnan(low)], high[np.isnan(high)] = -math.inf, math.inf
    return Envelope(*low), Envelope(*high)


def flat_until(weights: Numbers, penalties: pa.DictionaryArray) -> Numbers:
    """For each agent, a cost above which its `F` surely rises, with room for a cost's rounding."""
    ends = [valuation(1.0, text).flat_until() for text in penalties.dictionary.to_pylist()]
    costs = np.array([math.inf if end is None else float(end) for end in ends]) * (1 + 2.0**-48)
    return np.where(weights > 0, costs[penalties.indices.to_numpy()], math.inf)


def _bounds(penalty: str, costs: Numbers, leeway: float) -> tuple[Numbers, Numbers]:
    """A penalty and its slope, moved by a share that outweighs every rounding."""
    kind, _, argument = penalty.partition(":")
    kind, costs = kind.strip().lower(), costs * (1 + leeway)
    if kind == "power":
        values, slopes = costs ** float(argument), float(argument) * costs ** (float(argument) - 1)
    elif kind == "exp":
        values = float(argument) ** costs
        slopes = values * math.log(float(argument))
    else:
        lines = valuation(1.0, penalty)
        knots = sorted({0.0, *(knot for knot in lines.knots() if knot > 0)})
        tangents = np.array([lines.tangent(Decimal(knot)) for knot in knots], np.float64)
        pieces = np.searchsorted(knots, costs, "right") - 1
        starts, slopes = tangents[pieces].T
        values = starts + slopes * (costs - np.take(knots, pieces)) + leeway * np.abs(starts)
    return values + leeway * np.abs(values), slopes * (1 + leeway)
