"""A stable sort for kernels that sort many short runs of floats, and may allocate nothing."""

import math

from mmup_core.columnar.jit import inline, kernel
from mmup_core.columnar.ragged import Floats, Ints

_RUN = 12  # Up to this size, insertion beats anything else.


@kernel
def sort_in_place(keys: Floats, rows: Ints, size: int) -> None:
    """Sort the first keys, and their rows. There is room for twice as many keys, and thrice rows.

    Keys that are evenly spread need one pass into buckets. Any others are merged.
    """
    is_nearly_sorted = size <= _RUN or _into_buckets(keys, rows, size)
    run, start = size if is_nearly_sorted else _RUN, 0
    for i in range(size):
        key, row, j = keys[i], rows[i], i
        start = i if i == start + run else start
        while j > start and keys[j - 1] > key:
            keys[j], rows[j] = keys[j - 1], rows[j - 1]
            j -= 1
        keys[j], rows[j] = key, row
    if not is_nearly_sorted:
        _merge_runs(keys, rows, size)


@inline
def _into_buckets(keys: Floats, rows: Ints, size: int) -> bool:
    """Spread the keys over as many buckets, unless that would leave much to insert."""
    least = most = keys[0]
    for i in range(size):
        least, most = min(least, keys[i]), max(most, keys[i])
    scale, ends, crowding = (size - 1) / (most - least) if most > least else 0.0, 2 * size, 0
    if not (most < math.inf and scale < math.inf):
        return bool(least == most)
    for i in range(size):
        rows[ends + i] = 0
    for i in range(size):
        keys[size + i], rows[size + i] = keys[i], rows[i]
        bucket = ends + int((keys[i] - least) * scale)
        crowding += rows[bucket] * (keys[i] > least)
        rows[bucket] += 1
    if crowding > 2 * _RUN * size:
        return False
    filled = 0
    for i in range(size):
        filled, rows[ends + i] = filled + rows[ends + i], filled
    for i in range(size, 2 * size):
        bucket = ends + int((keys[i] - least) * scale)
        place, rows[bucket] = rows[bucket], rows[bucket] + 1
        keys[place], rows[place] = keys[i], rows[i]
    return True


@inline
def _merge_runs(keys: Floats, rows: Ints, size: int) -> None:
    width, source, target = _RUN, 0, size
    while width < size:
        for start in range(0, size, 2 * width):
            i, out = source + start, target + start
            j = middle = source + min(start + width, size)
            end = source + min(start + 2 * width, size)
            while i < middle and j < end:
                is_second = keys[j] < keys[i]
                taken = j if is_second else i
                keys[out], rows[out] = keys[taken], rows[taken]
                i, j, out = i + 1 - is_second, j + is_second, out + 1
            for rest in range(i if i < middle else j, middle if i < middle else end):
                keys[out], rows[out] = keys[rest], rows[rest]
                out += 1
        width, source, target = 2 * width, target, source
    for i in range(size if source else 0):
        keys[i], rows[i] = keys[size + i], rows[size + i]
