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


def writable(values: NDArray[Any], kind: type[np.generic]) -> NDArray[Any]:
    """An array in its usual form. A kernel would be compiled again for one that is read-only."""
    flags = values.flags
    return values.astype(kind, "C", copy=not (flags.writeable and flags.c_contiguous))


def offsets_of(lengths: Ints) -> Ints:
    """The offsets of runs with these lengths."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def owners(lengths: Ints) -> Ints:
    """The run that each position belongs to."""
    return ranges(np.arange(len(lengths)), lengths, 0)


def ranges(starts: Ints, lengths: Ints, stride: int = 1) -> Ints:
    """So many numbers from each start, in steps of `stride`, end to end."""
    positions = np.empty(lengths.sum(dtype=np.int64), np.int64)
    _fill_ranges(writable(starts, np.int64), writable(lengths, np.int64), stride, positions)
    return positions


@kernel
def _fill_ranges(starts: Ints, lengths: Ints, stride: int, positions: Ints) -> None:
    """Unlike `np.repeat`, this holds no GIL."""
    filled = 0
    for i in range(len(starts)):
        start = starts[i]
        for step in range(lengths[i]):
            positions[np.uint64(filled + step)] = start + stride * step
        filled += lengths[i]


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
