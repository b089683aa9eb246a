"""Encoding millions of short names, such as the nodes of one huge site.

Arrow compares each name with one that is far away in memory, and waits for that before it goes on.
Here a name is two machine words, and each step is done for a block at a time, so the reads overlap.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from mmup_core.columnar.jit import kernel
from mmup_core.columnar.ragged import Ints

_LONGEST, _BLOCK = 15, 256
_MIXERS = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBF58476D1CE4E5B9)
_HALF, _LOW_HALF = np.uint64(32), np.uint64(2**32 - 1)


def encode_short_names(columns: Sequence[pa.Array]) -> pa.DictionaryArray | None:
    """Large strings with no null, end to end, as `dictionary_encode` gives them.

    None if a name has over 15 bytes, or in the rare case that two have one hash.
    """
    size, count = sum(map(len, columns)), 0
    table, words = np.zeros(size * 5 // 4 + 1, np.uint64), np.empty((size, 2), np.uint64)
    codes, first_places = np.empty(size, np.int32), np.empty(size, np.int64)
    start, names = 0, []
    for column in columns:
        _, offsets, data = column.buffers()
        offsets = np.frombuffer(offsets, np.int64, len(column) + 1, 8 * column.offset)
        known, found = count, codes[start : start + len(column)]
        data = np.frombuffer(data, np.uint8)
        offsets.flags.writeable = data.flags.writeable = False  # One kernel for any buffer.
        if (count := _number(offsets, data, table, words, known, found, first_places)) < 0:
            return None
        names.append(column.take(first_places[known:count]))
        start += len(column)
    return pa.DictionaryArray.from_arrays(codes, pa.concat_arrays(names), safe=False)


@kernel
def _number(
    offsets: Ints, data: Ints, table: Ints, words: Ints, count: int, codes: Ints, first_places: Ints
) -> int:
    """Number some names in order of first appearance. Returns how many are known now, or -1.

    The high half of a name's hash gives its slot, which holds the low half and the number plus 1.
    """
    packed, hashes = np.empty((_BLOCK, 2), np.uint64), np.empty(_BLOCK, np.uint64)
    for first in range(0, len(codes), _BLOCK):
        block = range(min(_BLOCK, len(codes) - first))
        for i in block:
            start, end = offsets[first + i], offsets[first + i + 1]
            if end - start > _LONGEST:
                return -1
            low, high = np.uint64(end - start), np.uint64(0)
            for place in range(start, end):
                high = high << np.uint64(8) | low >> np.uint64(56)
                low = low << np.uint64(8) | np.uint64(data[place])
            packed[i, 0], packed[i, 1] = low, high
            mixed = low * _MIXERS[0] + high * _MIXERS[1]
            hashes[i] = (mixed ^ mixed >> _HALF) * _MIXERS[0]
        for i in block:
            slot = int(np.int64((hashes[i] >> _HALF) * np.uint64(len(table)) >> _HALF))
            tag = hashes[i] & _LOW_HALF
            while table[slot] and table[slot] & _LOW_HALF != tag:
                slot = slot + 1 if slot + 1 < len(table) else 0
            if not table[slot]:
                words[count, 0], words[count, 1] = packed[i, 0], packed[i, 1]
                first_places[count] = first + i
                count += 1
                table[slot] = np.uint64(count) << _HALF | tag
            codes[first + i] = np.int64(table[slot] >> _HALF) - 1
        difference = np.uint64(0)
        for i in block:
            code = codes[first + i]
            difference |= (words[code, 0] ^ packed[i, 0]) | (words[code, 1] ^ packed[i, 1])
        if difference:
            return -1
    return count
