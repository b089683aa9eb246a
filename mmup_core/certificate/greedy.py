"""The textbook greedy for each kind of matroid. Elements are the numbers of an agent's rows."""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

Columns = Mapping[str, Sequence[Any]]
"""Some rows, as one list to a column."""

V = TypeVar("V")


class GreedyOracle(Protocol):
    """All that the proof asks of a matroid."""

    def greedy(self, order: Sequence[int]) -> list[int]:
        """Those of some distinct elements that are independent of the ones before them."""

    def contract(self, fixed: Sequence[int], rest: Iterable[int]) -> "GreedyOracle":
        """The matroid on `rest`, once the independent elements `fixed` are in every basis."""


@dataclass(frozen=True)
class _Forests:
    ends: Mapping[int, tuple[Hashable, Hashable]]

    def greedy(self, order: Sequence[int]) -> list[int]:
        return self._join(order, {})

    def contract(self, fixed: Sequence[int], rest: Iterable[int]) -> GreedyOracle:
        parents: dict[Hashable, Hashable] = {}
        self._join(fixed, parents)
        ends = self.ends
        return _Forests({e: (_root(parents, ends[e][0]), _root(parents, ends[e][1])) for e in rest})

    def _join(self, order: Sequence[int], parents: dict[Hashable, Hashable]) -> list[int]:
        """Kruskal's algorithm: take each link that joins two trees. A root has no parent."""
        taken = []
        for element in order:
            source, target = self.ends[element]
            source, target = _root(parents, source), _root(parents, target)
            if source != target:
                parents[source] = target
                taken.append(element)
        return taken


def _root(parents: dict[Hashable, Hashable], node: Hashable) -> Hashable:
    """The root of a node's tree. The path to it is halved on the way."""
    while node in parents:
        parent = parents[node]
        parents[node] = grandparent = parents.get(parent, parent)
        node = grandparent
    return node


@dataclass(frozen=True)
class _CountedGroups:
    groups: Sequence[Hashable]
    room: Mapping[int, int]
    """For each element, how many of its group fit."""

    def greedy(self, order: Sequence[int]) -> list[int]:
        used: Counter[Hashable] = Counter()
        basis = []
        for element in order:
            if used[self.groups[element]] < self.room[element]:
                used[self.groups[element]] += 1
                basis.append(element)
        return basis

    def contract(self, fixed: Sequence[int], rest: Iterable[int]) -> GreedyOracle:
        used = Counter(self.groups[element] for element in fixed)
        return _CountedGroups(self.groups, {e: self.room[e] - used[self.groups[e]] for e in rest})


@dataclass(frozen=True)
class _Matchings:
    slots: Sequence[Sequence[str]]
    holders: dict[str, int]
    """A slot for each contracted element."""

    def greedy(self, order: Sequence[int]) -> list[int]:
        return self._seat(order, self.holders.copy())

    def contract(self, fixed: Sequence[int], rest: Iterable[int]) -> GreedyOracle:
        holders = self.holders.copy()
        self._seat(fixed, holders)
        return _Matchings(self.slots, holders)

    def _seat(self, order: Sequence[int], holders: dict[str, int]) -> list[int]:
        """Give a slot to each element that can get one, by a shortest augmenting path."""
        seated = []
        stuck: set[str] = set()  # Slots from which no path leads to a free one.
        for element in order:
            previous: dict[str, str | None] = dict.fromkeys(self.slots[element])
            queue = list(previous)
            for slot in queue:
                if slot not in holders:
                    while (vacated := previous[slot]) is not None:
                        holders[slot], slot = holders[vacated], vacated
                    holders[slot] = element
                    seated.append(element)
                    break
                for other in self.slots[holders[slot]]:
                    if other not in previous and other not in stuck:
                        previous[other] = slot
                        queue.append(other)
            else:
                stuck.update(queue)
        return seated


@dataclass(frozen=True)
class _Echelon(Generic[V]):
    vectors: Mapping[int, V]
    eliminate: Callable[[V, V], V]
    """Clears from a vector the leading place of another. The zero vector is falsy."""

    def greedy(self, order: Sequence[int]) -> list[int]:
        return list(self._echelon(order))

    def contract(self, fixed: Sequence[int], rest: Iterable[int]) -> GreedyOracle:
        echelon = self._echelon(fixed)
        return _Echelon({e: self._reduced(e, echelon) for e in rest}, self.eliminate)

    def _echelon(self, order: Sequence[int]) -> dict[int, V]:
        echelon: dict[int, V] = {}
        for element in order:
            if vector := self._reduced(element, echelon):
                echelon[element] = vector
        return echelon

    def _reduced(self, element: int, echelon: Mapping[int, V]) -> V:
        vector = self.vectors[element]
        for other in echelon.values():
            vector = self.eliminate(vector, other)
        return vector


def _eliminate_bits(vector: int, other: int) -> int:
    return min(vector, vector ^ other)


def _eliminate_integers(vector: dict[int, int], other: dict[int, int]) -> dict[int, int]:
    """A vector is its entries that are not 0, by place."""
    lead = next(iter(other))
    if lead not in vector:
        return vector
    a, b = other[lead], vector[lead]
    mixed = {i: a * vector.get(i, 0) - b * other.get(i, 0) for i in vector.keys() | other.keys()}
    common = math.gcd(*mixed.values())
    return {i: entry // common for i, entry in mixed.items() if entry}


def _graphic(rows: Columns) -> GreedyOracle:
    return _Forests(dict(enumerate(zip(rows["source"], rows["target"], strict=True))))


def _uniform(rows: Columns) -> GreedyOracle:
    return _CountedGroups([None] * len(rows["capacity"]), dict(enumerate(rows["capacity"])))


def _partition(rows: Columns) -> GreedyOracle:
    return _CountedGroups(rows["group"], dict(enumerate(rows["capacity"])))


def _transversal(rows: Columns) -> GreedyOracle:
    return _Matchings(rows["slots"], {})


def _linear(rows: Columns) -> GreedyOracle:
    vectors = ({i: entry for i, entry in enumerate(row) if entry} for row in rows["vector"])
    return _Echelon(dict(enumerate(vectors)), _eliminate_integers)


def _binary(rows: Columns) -> GreedyOracle:
    vectors = (sum(1 << i for i, entry in enumerate(row) if entry % 2) for row in rows["vector"])
    return _Echelon(dict(enumerate(vectors)), _eliminate_bits)


ORACLES: dict[str, Callable[[Columns], GreedyOracle]] = {
    "graphic": _graphic,
    "uniform": _uniform,
    "partition": _partition,
    "transversal": _transversal,
    "linear": _linear,
    "binary": _binary,
}
