"""Vectors that are independent over the rationals or over GF(2), by exact elimination.

Both work on Python's integers, which never overflow, and compile nothing.
"""

import math
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from numbers import Integral, Rational
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mmup_core.columnar.ragged import Ints
from mmup_core.errors import Fault, InputError
from mmup_core.matroids.base import Matroid
from mmup_core.matroids.encoding import agent_of_rows, flattened, order_by_agent
from mmup_core.problem.agent_rows import AgentRows
from mmup_core.problem.checks import minority_rows
from mmup_core.problem.coerce import as_list

V = TypeVar("V")


class _Vectors(Matroid, Generic[V]):
    """What the two fields share. Each has its own form `V` of a vector, and its own elimination."""

    columns: ClassVar[Mapping[str, pa.DataType]] = {"vector": pa.large_list(pa.int64())}

    def __init__(self, vectors: Iterable[Iterable[Any]]) -> None:
        self._vectors = self._pack(self._matrix(vectors))
        self._offsets: Ints = np.array([0, len(self._vectors)])

    @classmethod
    def _matrix(cls, vectors: Iterable[Iterable[Any]]) -> NDArray[Any]:
        """A caller's vectors as the rows of a matrix of integers."""
        if type(vectors) is np.ndarray and vectors.ndim == 2 and vectors.dtype.kind in "iub":
            return np.asarray(vectors, np.uint8 if vectors.dtype.kind == "b" else None)
        rows: list[list[int]] = []
        for element, vector in enumerate(as_list("vectors", vectors)):
            try:
                if isinstance(vector, str | bytes | Set | Mapping) or not isinstance(
                    vector, Iterable
                ):
                    raise InputError(f"expected a list of numbers, found {vector!r}")
                rows.append(cls._integers([_exact(entry) for entry in vector]))
                if len(rows[-1]) != len(rows[0]):
                    raise InputError(
                        f"its vector has {len(rows[-1])} entries, but the first has {len(rows[0])}"
                    )
            except InputError as error:
                raise InputError(f"element {element}: {error}") from None
        return np.array(rows, object) if rows else np.empty((0, 0), object)

    @staticmethod
    @abstractmethod
    def _integers(entries: list[int | Fraction]) -> list[int]:
        """Whole numbers that stand for a caller's vector."""

    @staticmethod
    @abstractmethod
    def _pack(matrix: NDArray[Any]) -> list[V]:
        """The rows of a matrix of integers."""

    @staticmethod
    @abstractmethod
    def _tagged(vector: V, places: int, tag: int | None) -> V:
        """The vector after so many new places, all 0 but for a 1 at `tag`."""

    @staticmethod
    @abstractmethod
    def _pivots(vectors: Sequence[V]) -> Iterator[int]:
        """The last place of each vector that those before it cannot clear, or -1 if they can."""

    @classmethod
    def from_batch(cls, batch: AgentRows) -> Self:
        offsets, items = flattened(batch.rows["vector"])
        entries = items.to_numpy()
        matroid = cls.__new__(cls)
        matroid._vectors, matroid._offsets = [], batch.offsets
        for first, last in pairwise(batch.offsets.tolist()):
            flat = entries[offsets[first] : offsets[last]]
            matroid._vectors += cls._pack(flat.reshape(last - first, len(flat) // (last - first)))
        return matroid

    @classmethod
    def faults(cls, batch: AgentRows) -> Iterator[Fault]:
        ragged = minority_rows(agent_of_rows(batch), np.diff(flattened(batch.rows["vector"])[0]))
        yield Fault(ragged, "vector", "expected the same length on every row of this agent")

    def __len__(self) -> int:
        return len(self._vectors)

    def greedy(self, order: Ints) -> Ints:
        places, offsets = order_by_agent(order, self._offsets)
        vectors = self._take(order[places])
        spans = pairwise(offsets.tolist())
        pivots = np.empty(len(order), np.int64)
        pivots[places] = [p for start, end in spans for p in self._pivots(vectors[start:end])]
        return order[pivots >= 0]

    def pair_bases(self, red: Ints, green: Ints, offsets: Ints, counts: Ints) -> Ints:
        """Contract the green vectors one by one, written in terms of the red ones.

        Each red vector is tagged with a place of its own. Eliminating a green vector then leaves
        only tags, which are its coordinates in the red basis. Its pivot is the dearest red vector
        that it makes dependent.
        """
        reds, greens = self._take(red), self._take(green)
        places: list[int] = []
        for (start, end), count in zip(pairwise(offsets.tolist()), counts.tolist(), strict=True):
            rank = end - start
            vectors = [self._tagged(v, rank, tag) for tag, v in enumerate(reds[start:end])]
            vectors += [self._tagged(v, rank, None) for v in greens[start : start + count]]
            replaced = list(self._pivots(vectors))[rank:]
            places += [start + tag for tag in replaced + sorted(set(range(rank)) - set(replaced))]
        return red[places]

    def _take(self, elements: Ints) -> list[V]:
        return [self._vectors[element] for element in elements.tolist()]


class Linear(_Vectors[list[int]]):
    """Element `i` is `vectors[i]`, and independence is over the rationals, with no rounding.

    Entries are integers of any size, Fractions or Decimals. A float must be whole, since 0.1 is not
    a tenth.

    >>> from mmup_core import upgrade_curve
    >>> sensors = Linear([[1, 2], [2, 4], [0, 1]])
    >>> upgrade_curve(sensors, [4, 6, 9], [None, 1, 7]).costs.tolist()
    [13.0, 10.0, 8.0]

    Args:
        vectors: One vector for each element, all of one length.
    """

    @staticmethod
    def _integers(entries: list[int | Fraction]) -> list[int]:
        scale = math.lcm(*(entry.denominator for entry in entries))
        return [int(entry * scale) for entry in entries]

    @staticmethod
    def _pack(matrix: NDArray[Any]) -> list[list[int]]:
        return list(matrix.tolist())

    @staticmethod
    def _tagged(vector: list[int], places: int, tag: int | None) -> list[int]:
        return [int(place == tag) for place in range(places)] + vector

    @staticmethod
    def _pivots(vectors: Sequence[list[int]]) -> Iterator[int]:
        """Gauss-Jordan elimination without fractions, after Bareiss.

        The row of a pivot is `scale` there and 0 at the other pivots, so only its `free` places are
        kept. Every entry is a determinant of the input: that bounds its size, and makes each
        division exact.
        """
        free = list(range(len(vectors[0]))) if vectors else []
        rows: dict[int, list[int]] = {}
        scale = 1
        for vector in vectors:
            rest = [scale * vector[place] for place in free]
            for pivot, row in rows.items() if free else ():
                if factor := vector[pivot]:
                    rest = [a - factor * b for a, b in zip(rest, row, strict=True)]
            if not any(rest):
                yield -1
                continue
            last = max(i for i, entry in enumerate(rest) if entry)
            lead, place = rest.pop(last), free.pop(last)
            for row in rows.values():
                factor = row.pop(last)
                row[:] = [(lead * a - factor * b) // scale for a, b in zip(row, rest, strict=True)]
            rows[place], scale = rest, lead
            yield place


class Binary(_Vectors[int]):
    """Element `i` is `vectors[i]`, and independence is over GF(2): integers count modulo 2.

    >>> from mmup_core import upgrade_curve
    >>> checks = Binary([[1, 1, 0], [0, 1, 1], [1, 0, 1]])  # Any two add up to the third.
    >>> upgrade_curve(checks, [4, 6, 9], [3, None, 1]).costs.tolist()
    [10.0, 5.0, 4.0]

    Args:
        vectors: One vector of integers for each element, all of one length.
    """

    @staticmethod
    def _integers(entries: list[int | Fraction]) -> list[int]:
        for entry in entries:
            if entry.denominator != 1:
                raise InputError(f"expected whole numbers, found {entry}")
        return [int(entry) for entry in entries]

    @staticmethod
    def _pack(matrix: NDArray[Any]) -> list[int]:
        bits = np.packbits((matrix & 1).astype(np.uint8), axis=1)
        return [int.from_bytes(row.tobytes()) for row in bits]

    @staticmethod
    def _tagged(vector: int, places: int, tag: int | None) -> int:
        return vector << places | (0 if tag is None else 1 << tag)

    @staticmethod
    def _pivots(vectors: Sequence[int]) -> Iterator[int]:
        rows: dict[int, int] = {}
        for rest in vectors:
            while row := rows.get(rest.bit_length()):
                rest ^= row
            rows[rest.bit_length()] = rest
            yield rest.bit_length() - 1


def _exact(entry: Any) -> int | Fraction:
    if isinstance(entry, int | Integral | np.bool_):
        return int(entry)
    if isinstance(entry, float | np.floating) and float(entry).is_integer():
        return int(entry)
    if isinstance(entry, Rational) or (isinstance(entry, Decimal) and entry.is_finite()):
        return Fraction(entry)
    raise InputError(f"expected exact numbers, such as integers or Fractions, found {entry!r}")
