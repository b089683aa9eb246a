"""A stable radix sort of many runs at once."""

from collections.abc import Callable, Sequence

import numpy as np

from mmup_core.columnar.jit import inline, kernel
from mmup_core.columnar.ragged import Floats, Ints

Key = Callable[[Ints], Ints]
"""Gives the sort keys, as integers >= 0, of the rows that it is asked about."""

_BUCKETS = 2048  # The counters, and a write position for each, stay in the fastest cache.
_SMALL = 24  # Up to this size, insertion beats another pass.


def ascending_keys(values: Floats) -> Ints:
    """Keys in the order of `values`, which are >= 0: such floats sort as their bits do."""
    return (values + 0.0).view(np.int64)  # Adding zero turns -0.0 into 0.0.


def descending_keys(values: Floats) -> Ints:
    """Keys in the reverse order of `values`, which are >= 0."""
    return np.iinfo(np.int64).max - ascending_keys(values)


def signed_keys(values: Floats) -> tuple[Key, Key]:
    """A key and its tie-break, in the order of `values` of either sign. Those need all 64 bits."""

    def bits(rows: Ints) -> Ints:
        size = ascending_keys(np.abs(values[rows]))
        return np.where(values[rows] < 0, -size, size)

    return lambda rows: (bits(rows) >> 1) + (1 << 62), lambda rows: bits(rows) & 1


def sort_within(offsets: Ints, keys: Ints, tie_breaks: Sequence[Key] = ()) -> Ints:
    """The positions of each run, by rising key, then by each tie-break, then as they stand.

    A tie-break is asked only about rows that are still tied, so it may be costly.

    >>> sort_within(np.array([0, 3, 5]), np.array([7, 2, 7, 1, 0])).tolist()
    [1, 0, 2, 4, 3]
    """
    keys, offsets = keys.astype(np.int64), offsets.astype(np.int64)
    order = np.arange(len(keys))
    _sort_runs(keys, order, offsets)
    places = None
    for tie_break in tie_breaks:
        tied, offsets = _ties(keys, offsets)
        if not len(tied):
            break
        places = tied if places is None else places[tied]
        rows = order[places]
        keys = tie_break(rows).astype(np.int64)
        _sort_runs(keys, rows, offsets)
        order[places] = rows
    return order


@kernel
def _sort_runs(keys: Ints, rows: Ints, offsets: Ints) -> None:
    scratch = sort_scratch(len(keys))
    for run in range(len(offsets) - 1):
        start, end = offsets[run], offsets[run + 1]
        radix_sort(keys[start:end], rows[start:end], scratch)


@kernel
def sort_scratch(size: int) -> Ints:
    """The space that `radix_sort` needs for up to so many keys."""
    return np.empty((4, size + _BUCKETS), np.int64)


@inline
def radix_sort(keys: Ints, rows: Ints, scratch: Ints) -> None:
    """Within a kernel, sort some keys >= 0 in place, and `rows` with them. The sort is stable.

    Each pass spreads a span over the range that its keys really take, so that skewed keys cost a
    few more passes and never more than their 63 bits allow.
    """
    spare_keys, spare_rows, ends, spans = scratch[0], scratch[1], scratch[2], scratch[3]
    spans[0], spans[1] = 0, len(keys)  # A stack of the starts and sizes of spans to sort.
    pending = 2 if len(keys) > _SMALL else 0
    while pending:
        pending -= 2
        start, size = spans[pending], spans[pending + 1]
        span_keys, span_rows = keys[start : start + size], rows[start : start + size]
        least = most = span_keys[0]
        for i in range(size):
            least, most = min(least, span_keys[i]), max(most, span_keys[i])
        if least == most:
            continue
        shift = 0
        while (most - least) >> shift >= min(_BUCKETS, 2 * size):
            shift += 1
        buckets = ((most - least) >> shift) + 1
        for bucket in range(buckets):
            ends[bucket] = 0
        for i in range(size):
            spare_keys[i], spare_rows[i] = span_keys[i], span_rows[i]
            ends[np.uint64((span_keys[i] - least) >> shift)] += 1
        filled = 0
        for bucket in range(buckets):
            count, ends[bucket] = ends[bucket], filled
            if count > _SMALL:
                spans[pending], spans[pending + 1] = start + filled, count
                pending += 2
            filled += count
        for i in range(size):
            into = np.uint64((spare_keys[i] - least) >> shift)
            place = np.uint64(ends[into])
            span_keys[place], span_rows[place] = spare_keys[i], spare_rows[i]
            ends[into] += 1
    # Only small buckets are left unsorted, so no key has far to go.
    for i in range(1, len(keys)):
        key, row, j = keys[i], rows[i], i
        while j > 0 and keys[j - 1] > key:
            keys[j], rows[j] = keys[j - 1], rows[j - 1]
            j -= 1
        keys[j], rows[j] = key, row


@kernel
def _ties(keys: Ints, offsets: Ints) -> tuple[Ints, Ints]:
    """The positions whose sorted key equals a neighbour's, and the offsets of each such group."""
    tied, groups = np.empty(len(keys), np.int64), np.empty(len(keys) // 2 + 1, np.int64)
    size = count = 0
    for run in range(len(offsets) - 1):
        for i in range(offsets[run] + 1, offsets[run + 1]):
            if keys[i] == keys[i - 1]:
                if size == 0 or tied[size - 1] != i - 1:
                    groups[count], tied[size] = size, i - 1
                    count, size = count + 1, size + 1
                tied[size] = i
                size += 1
    groups[count] = size
    return tied[:size], groups[: count + 1]
