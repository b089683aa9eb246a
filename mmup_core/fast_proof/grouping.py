"""The proof's own way to bring each agent's rows together."""

import numpy as np
import pyarrow as pa

from mmup_core.columnar.jit import kernel
from mmup_core.fast_proof.records import Indices

_FNV_START, _FNV_PRIME = 0x811C9DC5, 0x01000193
_LOW_BITS = 0xFFFFFFFF


def bucket_of_texts(texts: pa.Array, buckets: int) -> Indices:
    """A number below `buckets` for each text, which depends on nothing but that text."""
    texts = texts.cast(pa.large_string())
    _, offsets, data = texts.buffers()
    ends = np.frombuffer(offsets, np.int64)[texts.offset :][: len(texts) + 1]
    return _hash_texts(ends.copy(), np.frombuffer(data or b"", np.uint8).copy(), buckets)


@kernel
def _hash_texts(offsets: Indices, data: Indices, buckets: int) -> Indices:
    """FNV-1a, in 32 bits."""
    numbers = np.empty(len(offsets) - 1, np.int32)
    for i in range(len(numbers)):
        code = _FNV_START
        for position in range(offsets[i], offsets[i + 1]):
            code = ((code ^ data[position]) * _FNV_PRIME) & _LOW_BITS
        numbers[i] = (code ^ (code >> 16)) % buckets
    return numbers


@kernel
def group_by_code(codes: Indices, count: int) -> tuple[Indices, Indices]:
    """A stable counting sort of codes below `count`: their positions, and each code's offset."""
    offsets = np.zeros(count + 1, np.int64)
    for code in codes:
        offsets[code + 1] += 1
    for code in range(count):
        offsets[code + 1] += offsets[code]
    order, places = np.empty(len(codes), np.int64), offsets.copy()
    for position in range(len(codes)):
        order[places[codes[position]]] = position
        places[codes[position]] += 1
    return order, offsets
