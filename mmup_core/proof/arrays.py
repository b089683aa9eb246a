"""The proof's own sums, sort and searches, which share no kernel with the solver's."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmup_core.columnar.jit import inline, kernel

Floats = NDArray[np.float64]
Ints = NDArray[Any]
Mask = NDArray[np.bool_]
Records = Any
"""A NumPy array of records, or one record."""

ABSENT = -1
"""In place of the number of a link, a node or a name."""
NO_BOUND: Any = np.int64(2**62)
"""In place of a bound that is not given. It is above any count and any spend, and safe to add."""

_FEW = 48
"""Up to so many keys, insertion sorts them faster than their bytes can be counted."""

Sum = tuple[float, float]
"""A sum to about 30 digits: a float, and the rounding errors that it has had."""


def paired(groups: Ints, values: Floats) -> NDArray[np.complex128]:
    """Keys that NumPy sorts and searches by group, and then by value."""
    keys = np.empty(len(values), np.complex128)
    keys.real, keys.imag = groups, values
    return keys


def sums_by(groups: Ints, numbers: Ints | int, count: int) -> Ints:
    """The sum of some whole numbers for each of so many groups. The group `ABSENT` is the last."""
    sums = np.zeros(count, np.int64)
    np.add.at(sums, groups, np.asarray(numbers, np.int64))
    return sums


@inline
def two_sum(a: float, b: float) -> Sum:
    """The rounded sum, and exactly what the rounding lost (Knuth). Such pairs compare exactly."""
    rounded = a + b
    b_part = rounded - a
    return rounded, (a - (rounded - b_part)) + (b - b_part)


@inline
def plus(partial: Sum, term: float) -> Sum:
    """A sum with one more term. Once it has overflowed, it stays infinite."""
    high, lost = two_sum(partial[0], term)
    return two_sum(high, partial[1] + lost) if abs(high) < math.inf else (math.inf, 0.0)


@kernel
def total(terms: Floats) -> float:
    """A sum, rounded once."""
    partial = (0.0, 0.0)
    for term in terms:
        partial = plus(partial, term)
    return partial[0]


@kernel
def totals_by(groups: Ints, terms: Floats, count: int) -> Floats:
    """The sum for each of so many groups, rounded once. The group `ABSENT` is left out."""
    high, low = np.zeros(count + 1), np.zeros(count + 1)
    for i, group in enumerate(groups):
        high[group], low[group] = plus((high[group], low[group]), terms[i])
    return high[:count]


@kernel
def running_sums(terms: Floats) -> Floats:
    """The sum of the first 0, 1, 2... terms, each rounded once."""
    sums, partial = np.zeros(len(terms) + 1), (0.0, 0.0)
    for i in range(len(terms)):
        partial = plus(partial, terms[i])
        sums[i + 1] = partial[0]
    return sums


@kernel
def running_least(groups: Ints, values: Floats) -> Floats:
    """The least value so far, starting afresh wherever the group changes."""
    least = values.copy()
    for i in range(1, len(least)):
        if groups[i] == groups[i - 1]:
            least[i] = min(least[i], least[i - 1])
    return least


@kernel
def rising_order(values: Floats) -> Ints:
    """The positions of some numbers, from the least. Equal ones keep their order."""
    size = len(values)
    order, bits = np.empty(size, np.int64), np.empty(size, np.int64)
    for i in range(size):  # Floats are in the order of their bits, but for the sign.
        word = np.float64(values[i] + 0.0).view(np.int64)  # Adding 0 makes 0 of -0.
        order[i], bits[i] = i, word ^ (-1 if word < 0 else -(2**63))
    # The four highest bytes nearly always leave little for insertion to do.
    if size > _FEW:
        _radix_sort(bits, order, 32)
    if not _insertion_sort(bits, order, max(size, _FEW * _FEW)):
        _radix_sort(bits, order, 0)
    return order


@inline
def _insertion_sort(keys: Ints, order: Ints, moves: int) -> bool:
    """Sort keys together with `order`, but give up after about so many moves. Are they sorted?"""
    for i in range(1, len(keys)):
        key, position, place = keys[i], order[i], i
        while place and np.uint64(keys[place - 1]) > np.uint64(key):
            order[place], keys[place] = order[place - 1], keys[place - 1]
            place -= 1
        order[place], keys[place] = position, key
        moves -= i - place
        if moves < 0:
            return False
    return True


@kernel
def _radix_sort(bits: Ints, order: Ints, lowest: int) -> None:
    """Sort keys together with `order`, by an even number of bytes from the bit `lowest` up."""
    dealt, dealt_bits = np.empty(len(bits), np.int64), np.empty(len(bits), np.int64)
    for shift in range(lowest, 64, 8):
        places = np.zeros(257, np.int64)
        for key in bits:
            places[((key >> shift) & 255) + 1] += 1
        for byte in range(255):
            places[byte + 1] += places[byte]
        for i in range(len(bits)):
            byte = (bits[i] >> shift) & 255
            place = places[byte]
            dealt[place], dealt_bits[place], places[byte] = order[i], bits[i], place + 1
        order, dealt, bits, dealt_bits = dealt, order, dealt_bits, bits
