"""Flat arrays cut into runs, one run to an agent.

Run `i` is `offsets[i]:offsets[i + 1]`, as in an Arrow list.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]


def offsets_of(lengths: Ints) -> Ints:
    """The offsets of runs with these lengths."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def owners(lengths: Ints) -> Ints:
    """The run that each position belongs to."""
    return np.repeat(np.arange(len(lengths)), lengths)


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """`range(start, start + length)` for each pair, end to end."""
    offsets = offsets_of(lengths)
    positions: Ints = np.arange(offsets[-1]) + np.repeat(starts - offsets[:-1], lengths)
    return positions


def count_within(mask: Bools, offsets: Ints) -> Ints:
    """How many positions of each run are set."""
    return np.diff(np.searchsorted(np.flatnonzero(mask), offsets))
