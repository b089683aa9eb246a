"""The easy way to a new kind of matroid, and `Oracle`, which needs only an independence test."""

import reprlib
from abc import abstractmethod
from collections.abc import Callable
from itertools import pairwise
from typing import NoReturn, Self

import numpy as np
import pyarrow as pa

from mmup_core.columnar.ragged import Bools, Ints
from mmup_core.errors import InputError
from mmup_core.matroids.base import DirectSum, Matroid, Minors
from mmup_core.problem.agent_rows import AgentRows
from mmup_core.problem.coerce import checked_count


class SimpleMatroid(Matroid):
    """One agent's matroid, in plain Python. A subclass gives `__len__` and `extend`.

    To be read from files it also gives `columns` and `from_rows`. Its answers are checked: those
    that no matroid could give raise `InputError`.
    """

    @abstractmethod
    def extend(self, held: list[int], candidates: list[int]) -> list[int]:
        """The candidates that the greedy keeps, in order, once `held` is contracted.

        Args:
            held: An independent set, which has none of the candidates.
            candidates: Distinct elements, in the order in which to try them.
        """

    @classmethod
    def from_rows(cls, rows: pa.Table) -> Self:
        """The matroid of one agent, whose elements are some rows.

        Args:
            rows: All of the agent's rows, with the class's `columns` in their declared types.
        """
        raise NotImplementedError(f"{cls.__name__} cannot be read from rows")

    @classmethod
    def from_batch(cls, batch: AgentRows) -> Matroid:
        spans = pairwise(batch.offsets.tolist())
        parts = [cls.from_rows(batch.rows.slice(start, end - start)) for start, end in spans]
        return DirectSum(batch.agents.to_pylist(), parts)

    def greedy(self, order: Ints) -> Ints:
        return np.array(self.extend([], order.tolist()), np.int64)

    def minors(self, red: Ints, green: Ints, offsets: Ints) -> Minors:
        if len(red) != len(green):
            _refute(
                f"the greedy ends at {_show(red.tolist())} in one order and at "
                f"{_show(green.tolist())} in another, but bases have one size"
            )
        return self

    def split(self, red: Ints, green: Ints, starts: Ints, middles: Ints, ends: Ints) -> Bools:
        """Implements `Minors` with no state, since `extend` is told what is contracted."""
        reds, greens = red.tolist(), green.tolist()
        fits = np.zeros(len(reds), np.bool_)
        for start, middle, end in zip(starts, middles, ends, strict=True):
            held, span, taken = greens[:middle] + reds[end:], reds[start:end], set(greens[:middle])
            kept = set(self.extend(held[:], [element for element in span if element not in taken]))
            if len(kept) != end - middle:
                _refute(
                    f"from {_show(held)} and {_show(span)} the greedy makes {_show([*held, *kept])}"
                    f", but a basis has {len(reds)} elements"
                )
            fits[start:end] = [element in kept for element in span]
        return fits


class Oracle(SimpleMatroid):
    """The matroid on `0 … size - 1` whose independent sets `is_independent` accepts.

    A whole curve calls the test O(m + r log r) times, for `m` elements and rank `r`. That is too
    few to prove that it defines a matroid, but if its answers disprove it, planning raises
    `InputError`.

    >>> from mmup_core import upgrade_curve
    >>> any_two = Oracle(3, lambda elements: len(elements) <= 2)
    >>> upgrade_curve(any_two, [4, 6, 9], [3, None, 1]).costs.tolist()
    [10.0, 5.0, 4.0]

    Args:
        size: The number of elements.
        is_independent: Takes a list of distinct elements, in no order, and returns a truth value.
    """

    def __init__(self, size: int, is_independent: Callable[[list[int]], object]) -> None:
        if not callable(is_independent):
            raise InputError(f"is_independent must be a function, not {is_independent!r}")
        self._size, self._test = checked_count("size", size), is_independent

    def __len__(self) -> int:
        return self._size

    def extend(self, held: list[int], candidates: list[int]) -> list[int]:
        if held and not self._accepts(held):
            _refute(f"it refuses {_show(held)}, but accepts a set that holds them all")
        chosen = held[:]
        for element in candidates:
            if self._accepts([*chosen, element]):
                chosen.append(element)
        return chosen[len(held) :]

    def confirm(self, enters: Ints, leaves: Ints, offsets: Ints) -> None:
        """Ask about every basis on the curve, so that none is ever one that the test refuses."""
        if not len(leaves) and not self._accepts([]):
            _refute("it refuses the empty set")
        basis = leaves.tolist()
        for step, element in enumerate(enters.tolist()):
            basis[step] = element
            if len(set(basis)) < len(basis) or not self._accepts(basis):
                _refute(f"its other answers make {_show(basis)} a basis, which it is not")

    def _accepts(self, elements: list[int]) -> bool:
        answer = self._test(elements[:])
        if answer is None:
            raise InputError(f"is_independent returned None for {_show(elements)}")
        return bool(answer)


def _refute(evidence: str) -> NoReturn:
    raise InputError(f"this is not a matroid: {evidence}")


def _show(elements: list[int]) -> str:
    shown = reprlib.repr(sorted(elements))
    return f"{shown} ({len(elements)} elements)" if "..." in shown else shown
