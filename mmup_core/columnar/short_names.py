"""Encoding millions of short names, such as the nodes of one huge site.

Arrow compares each name with one that is far away in memory, and waits for that before it goes on.
Here a name is two machine words, and each step is done for a block at a time, so the reads overlap.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from mmup_core.columnar.jit import kernel
from mmup_core.columnar.ragged import Ints

_LONGEST, _BLOCK, _PART = 15, 256, 1 << 16
_MIXERS = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBF58476D1CE4E5B9)
_HALF = np.uint64(32)
_PADDING = np.triu(np.full((16, 16), 0xFF, np.uint8)).view(np.uint64)
"""For each length, two words with 0xFF in the bytes beyond it. No UTF-8 text has that byte."""


def encode_short_names(columns: Sequence[pa.Array]) -> pa.DictionaryArray | None:
    """Large strings with no null, end to end, as `dictionary_encode` gives them.

    None if a name has over 15 bytes.
    """
    size, count = sum(map(len, columns)), 0
    table, words = np.zeros(size * 5 // 4 + 1, np.uint32), np.zeros((size + 1, 2), np.uint64)
    codes, first_places = np.empty(size, np.int32), np.empty(_PART, np.int64)
    start, names = 0, [columns[0][:0]]
    for part in (column[i : i + _PART] for column in columns for i in range(0, len(column), _PART)):
        _, offsets, data = part.buffers()
        offsets = np.frombuffer(offsets, np.int64, len(part) + 1, 8 * part.offset)
        padded = b"".join([data[offsets[0] : offsets[-1]], bytes(16)])
        text = np.ndarray((len(padded) - 15, 2), np.uint64, padded, strides=(1, 8))
        known, found = count, codes[start : start + len(part)]
        count = _number(offsets - offsets[0], text, table, words, known, found, first_places)
        if count < 0:
            return None
        names.append(part.take(first_places[: count - known]))
        start += len(part)
    return pa.DictionaryArray.from_arrays(codes, pa.concat_arrays(names), safe=False)


@kernel
def _number(
    offsets: Ints, text: Ints, table: Ints, words: Ints, known: int, codes: Ints, first_places: Ints
) -> int:
    """Number some names in order of first appearance. Returns how many are known now, or -1.

    `text` has the 16 bytes from each place on. The hash `table` has rows of `words`, in which the
    names stand from row 1.
    """
    (low, high, slots), count = np.empty((3, _BLOCK), np.uint64), known
    for first in range(0, len(codes), _BLOCK):
        block, found = range(min(_BLOCK, len(codes) - first)), codes[first:]
        for i in block:
            start, length = offsets[first + i], offsets[first + i + 1] - offsets[first + i]
            if length > _LONGEST:
                return -1
            low[i] = text[start, 0] | _PADDING[length, 0]
            high[i] = text[start, 1] | _PADDING[length, 1]
            mixed = (low[i] ^ low[i] >> _HALF) * _MIXERS[0] + high[i] * _MIXERS[1]
            mixed = (mixed ^ mixed >> _HALF) * _MIXERS[0]
            slots[i] = (mixed >> _HALF) * np.uint64(len(table)) >> _HALF
        for i in block:
            found[i] = table[slots[i]]
        for i in block:  # Most names are known, and in the first slot that is tried.
            row = np.uint32(found[i])
            found[i] = row * ((words[row, 0] == low[i]) & (words[row, 1] == high[i])) - 1
        for i in block:
            slot = int(np.int64(slots[i]))
            while found[i] < 0:
                if not table[slot]:
                    first_places[count - known] = first + i
                    table[slot] = count = count + 1
                    words[count, 0], words[count, 1] = low[i], high[i]
                if words[table[slot], 0] == low[i] and words[table[slot], 1] == high[i]:
                    found[i] = table[slot] - 1
                slot = slot + 1 if slot + 1 < len(table) else 0
    return count
