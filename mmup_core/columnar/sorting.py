"""A stable sort of many runs at once.

NumPy sorts plain integers with vector instructions, several times as fast as any sort that gives
their order. So each key is packed into one integer with its run and its position. Only its leading
bits fit, and the few rows that those leave tied are sorted again.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from mmup_core.columnar.jit import kernel
from mmup_core.columnar.ragged import Bools, Floats, Ints, writable

Key = Callable[[Ints], Ints]
"""Gives the sort keys, as integers, of the rows that it is asked about."""

_LARGEST = 2**63 - 1
_PART = 1 << 14
"""Whole runs are sorted in parts of about this size, which stay in the processor's cache."""


def ascending_keys(values: Floats) -> Ints:
    """Keys in the order of `values`, which are >= 0: such floats sort as their bits do."""
    return (values + 0.0).view(np.int64)  # Adding zero turns -0.0 into 0.0.


def descending_keys(values: Floats) -> Ints:
    """Keys in the reverse order of `values`, which are >= 0."""
    return _LARGEST - ascending_keys(values)


def signed_keys(values: Floats) -> Ints:
    """Keys in the order of `values` of either sign."""
    size = ascending_keys(np.abs(values))
    return np.where(values < 0, -size, size)


def sort_within(offsets: Ints, keys: Ints, tie_breaks: Sequence[Key] = ()) -> Ints:
    """The positions of each run, by rising key, then by each tie-break, then as they stand.

    A tie-break is asked only about rows that are still tied, so it may be costly.

    >>> sort_within(np.array([0, 3, 5]), np.array([7, 2, 7, 1, 0])).tolist()
    [1, 0, 2, 4, 3]
    """
    order, places, offsets = _sort(offsets, keys)
    for tie_break in tie_breaks:
        if not len(places):
            break
        rows = order[places]
        if (keys := tie_break(rows)).min() < keys.max():  # Equal keys would break no tie.
            moved, tied, offsets = _sort(offsets, keys)
            order[places], places = rows[moved], places[tied]
    return order


def repeated_within(offsets: Ints, keys: Ints) -> Bools:
    """Which keys are the same as another of their run."""
    order, tied, _ = _sort(offsets, keys)
    is_repeated = np.zeros(len(keys), np.bool_)
    is_repeated[order[tied]] = True
    return is_repeated


def _sort(offsets: Ints, keys: Ints) -> tuple[Ints, Ints, Ints]:
    """The order, the places in it that are tied, and the offsets of each group of those."""
    keys, offsets = writable(keys, np.int64), writable(offsets, np.int64)
    size, position_bits = len(keys), len(keys).bit_length()
    order, tied, groups = (np.empty(n, np.int64) for n in (size, size, size // 2 + 1))
    _pack(keys, offsets, position_bits, 63 - position_bits - len(offsets).bit_length(), order)
    cuts = [offsets[offsets.searchsorted(place)] for place in range(_PART, size, _PART)]
    for start, end in pairwise([0, *cuts, size]):
        order[start:end].sort()
    size, count, are_equal = _unpack(keys, position_bits, order, tied, groups)
    tied, groups = tied[:size], groups[: count + 1]
    if are_equal:
        return order, tied, groups
    rows = order[tied]
    moved, still_tied, smaller_groups = _sort(groups, keys[rows])
    order[tied] = rows[moved]
    return order, tied[still_tied], smaller_groups


@kernel
def _pack(keys: Ints, offsets: Ints, position_bits: int, key_bits: int, packed: Ints) -> None:
    """The bits of a key are counted within the range that the keys of its run really take."""
    for run in range(len(offsets) - 1):
        start, end = np.uint64(offsets[run]), np.uint64(offsets[run + 1])
        least, most, shift = _LARGEST, ~_LARGEST, 0
        for i in range(start, end):
            least, most = min(least, keys[i]), max(most, keys[i])
        while (np.uint64(most) - np.uint64(least)) >> shift >> key_bits:
            shift += 1
        for i in range(start, end):
            leading = np.int64((np.uint64(keys[i]) - np.uint64(least)) >> shift)
            packed[i] = (run << key_bits | leading) << position_bits | np.int64(i)


@kernel
def _unpack(
    keys: Ints, position_bits: int, order: Ints, tied: Ints, groups: Ints
) -> tuple[int, int, bool]:
    """Leave only the positions in `order`, and find the groups that share their leading bits.

    Returns:
        How many places are tied, in how many groups, and whether each group's keys are equal.
    """
    size, count, previous, are_equal = 0, 0, -1, True
    for i in range(len(keys)):
        leading = order[i] >> position_bits
        order[i] -= leading << position_bits
        if leading == previous:
            if size == 0 or tied[size - 1] != i - 1:
                groups[count], tied[size] = size, i - 1
                count, size = count + 1, size + 1
            tied[size] = i
            size += 1
            are_equal &= keys[order[i]] == keys[order[i - 1]]
        previous = leading
    groups[count] = size
    return size, count, are_equal
