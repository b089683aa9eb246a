"""Flat arrays cut into runs, one run to an agent.

Run `i` is `offsets[i]:offsets[i + 1]`, as in an Arrow list.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mmup_core.columnar.jit import kernel

Bools = NDArray[np.bool_]
Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Records: TypeAlias = Any
"""An array of a structured type, or one item of it."""


def offsets_of(lengths: Ints) -> Ints:
    """The offsets of runs with these lengths."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def owners(lengths: Ints) -> Ints:
    """The run that each position belongs to."""
    return _ranges(np.arange(len(lengths)), lengths.astype(np.int64), 0, int(lengths.sum()))


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """`range(start, start + length)` for each pair, end to end."""
    return _ranges(starts.astype(np.int64), lengths.astype(np.int64), 1, int(lengths.sum()))


@kernel
def _ranges(starts: Ints, lengths: Ints, stride: int, total: int) -> Ints:
    """Unlike `np.repeat`, this holds no GIL."""
    positions = np.empty(total, np.int64)
    filled = 0
    for i in range(len(starts)):
        for step in range(lengths[i]):
            positions[filled + step] = starts[i] + stride * step
        filled += lengths[i]
    return positions


def reduce_within(
    function: np.ufunc, values: NDArray[Any], offsets: Ints, empty: float
) -> NDArray[Any]:
    """The sum, least, most or the like of each run, and `empty` for a run that is so."""
    results = np.full(len(offsets) - 1, empty, values.dtype)
    is_filled = offsets[1:] > offsets[:-1]
    results[is_filled] = function.reduceat(values, offsets[:-1][is_filled])
    return results


@kernel
def argmax_within(values: Floats, offsets: Ints) -> Ints:
    """The first position of the largest value of each run, or -1 if none is above -inf."""
    places = np.full(len(offsets) - 1, -1, np.int64)
    for run in range(len(places)):
        most = -np.inf
        for i in range(offsets[run], offsets[run + 1]):
            if values[i] > most:
                most, places[run] = values[i], i
    return places


@kernel
def sums_within(values: NDArray[Any], offsets: Ints) -> NDArray[Any]:
    """The running sums of each run."""
    sums = values.copy()
    for run in range(len(offsets) - 1):
        for i in range(offsets[run] + 1, offsets[run + 1]):
            sums[i] += sums[i - 1]
    return sums


def count_within(mask: Bools, offsets: Ints) -> Ints:
    """How many positions of each run are set."""
    return np.diff(np.searchsorted(np.flatnonzero(mask), offsets))
