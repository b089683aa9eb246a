"""All that the proof asks of a matroid: to add a link to an independent set, and to undo that.

Adding links in order of cost is the greedy algorithm, and leaving some in the set contracts them.
So every other routine is written once, for all kinds. For graphs the set is a compiled union-find.
Every other kind has a plain class here, which compiled code calls back.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Generic, NamedTuple, Protocol, TypeVar
from weakref import WeakValueDictionary

import numba
import numpy as np

from mmup_core.columnar.jit import inline, kernel
from mmup_core.errors import InputError
from mmup_core.proof.arrays import ABSENT, Floats, Ints, Records, rising_order

Columns = Mapping[str, Sequence[Any]]
"""A site's rows, as one list to a column."""
Vector = TypeVar("Vector")

_MEMBER = np.dtype([("link", "i4"), ("source", "i4"), ("target", "i4"), ("cost", "f8")])
"""A link of a basis, with a copy of its ends and its cost.

A basis is read many times in order of cost. In a large site, looking each link up among all the
others would miss the processor's caches every time.
"""


class Matroid(NamedTuple):
    """One site's independent set. Its links are numbered from 0.

    Attributes:
        links: Records with the `source` and `target` of each link, or `ABSENT` if it is no graph.
        parents: The parent of each node. A root is its own, and `sizes` has that of its tree.
        added: The size of the set, and then for each of its links the root that it put under
            another.
        plain: If the site is no graph, the `id` of its `PlainSet`, and otherwise 0.
    """

    links: Records
    parents: Ints
    sizes: Ints
    added: Ints
    plain: int


@inline
def size_of(matroid: Matroid) -> int:
    """How many links the set has. This is also the mark to which `undo` goes back."""
    size: int = matroid.added[0]
    return size


@inline
def add(matroid: Matroid, link: int) -> bool:
    """Add a link, unless that would make the set dependent, or it has the link already."""
    return _add(matroid, link, matroid.links[np.uint32(link)])


@inline
def add_member(matroid: Matroid, member: Records) -> bool:
    """Like `add`, for a link that `cheapest_basis` has returned."""
    return _add(matroid, member["link"], member)


@inline
def _add(matroid: Matroid, link: int, ends: Records) -> bool:
    if not matroid.plain:
        return join(matroid, ends["source"], ends["target"])
    is_independent: bool = _ask_plain(matroid.plain, link)
    matroid.added[0] += is_independent
    return is_independent


@inline
def join(matroid: Matroid, source: int, target: int) -> bool:
    """In a graph, add a link between two nodes, unless the set connects them already."""
    parents, sizes, added = matroid.parents, matroid.sizes, matroid.added
    one, other = root(parents, source), root(parents, target)
    if one == other:
        return False
    small = one if sizes[one] < sizes[other] else other
    parents[small] = large = one ^ other ^ small
    sizes[large] += sizes[small]
    added[added[0] + 1] = small
    added[0] += 1
    return True


@inline
def undo(matroid: Matroid, size: int) -> None:
    """Take out the links that were added last, until so many are left."""
    parents, sizes, added = matroid.parents, matroid.sizes, matroid.added
    for place in range(added[0], size, -1):
        if matroid.plain:
            _ask_plain(matroid.plain, ABSENT)
        else:
            small = np.uint32(added[place])
            sizes[parents[small]] -= sizes[small]
            parents[small] = small
    added[0] = size


@inline
def fits(matroid: Matroid, link: int) -> bool:
    """Whether a link could be added."""
    is_independent = add(matroid, link)
    undo(matroid, size_of(matroid) - is_independent)
    return is_independent


@inline
def are_joined(matroid: Matroid, one: int, other: int) -> bool:
    """In a graph, whether the set connects two nodes."""
    return bool(root(matroid.parents, one) == root(matroid.parents, other))


@inline
def root(parents: Ints, node: int) -> Any:
    """In a graph, the node that stands for all those that the set connects to one."""
    # Trees are low, so three steps nearly always reach the root, with no branch to mispredict.
    found = parents[parents[parents[np.uint32(node)]]]
    while parents[found] != found:
        found = parents[found]
    return found


@kernel
def cheapest_basis(matroid: Matroid, costs: Floats) -> Records:
    """The `_MEMBER`s of a minimum basis, from the cheapest. Infinite costs are left out."""
    members, start, rank = np.empty(len(costs), _MEMBER), size_of(matroid), 0
    for i, link in enumerate(rising_order(costs)):  # In a loop of their own, reads overlap.
        member, ends = members[i], matroid.links[link]
        member["link"], member["cost"] = link, costs[link]
        member["source"], member["target"] = ends["source"], ends["target"]
    for member in members:
        if member["cost"] < math.inf and add_member(matroid, member):
            members[rank] = member
            rank += 1
    undo(matroid, start)
    return members[:rank].copy()


@numba.extending.register_jitable(forceinline=False)  # It is too long to copy into each caller.
def _ask_plain(plain: int, link: int) -> bool:
    with numba.objmode(answer="boolean"):
        answer = _ask(plain, link)
    return answer  # noqa: RET504, since numba cannot return from that block


def _ask(plain: int, link: int) -> bool:
    """Add a link to a `PlainSet`, or with `ABSENT` take out its last."""
    found = _PLAIN_SETS[plain]
    if link == ABSENT:
        found.kind.remove(found.members.popitem()[0])
    elif link in found.members or not found.kind.add(link):
        return False
    else:
        found.members[link] = None
    return True


class _Kind(Protocol):
    def add(self, link: int) -> bool:
        """Add a link that is not in the set, if it is independent of those that are."""

    def remove(self, link: int) -> None:
        """Take out the link that was added last."""


class PlainSet:
    """The independent set of a site that is no graph. Kernels find it by `id` while it lives."""

    def __init__(self, kind: str, rows: Columns) -> None:
        if kind not in _KINDS:
            raise InputError(f"there is no independent check for the matroid {kind!r}")
        self.kind, self.members = _KINDS[kind](rows), dict[int, None]()
        _PLAIN_SETS[id(self)] = self


_PLAIN_SETS: WeakValueDictionary[int, PlainSet] = WeakValueDictionary()


class _Quotas:
    """At most so many links of each group."""

    def __init__(self, groups: Sequence[Any], capacities: Sequence[int]) -> None:
        self._groups, self._capacities, self._used = groups, capacities, Counter[Any]()

    def add(self, link: int) -> bool:
        has_room = self._used[self._groups[link]] < self._capacities[link]
        self._used[self._groups[link]] += has_room
        return has_room

    def remove(self, link: int) -> None:
        self._used[self._groups[link]] -= 1


class _Matching:
    """Each link holds a slot of its own. A new one gets its slot by a shortest augmenting path."""

    def __init__(self, slots: Sequence[Sequence[str]]) -> None:
        self._slots, self._holders = slots, dict[str, int]()
        self._stuck: set[str] = set()  # No path leads from these to a free slot.

    def add(self, link: int) -> bool:
        previous: dict[str, str | None] = dict.fromkeys(self._slots[link])
        queue, holders = list(previous), self._holders
        for slot in queue:
            if slot not in holders:
                while (vacated := previous[slot]) is not None:
                    holders[slot], slot = holders[vacated], vacated
                holders[slot] = link
                return True
            for other in self._slots[holders[slot]]:
                if other not in previous and other not in self._stuck:
                    previous[other] = slot
                    queue.append(other)
        self._stuck.update(queue)
        return False

    def remove(self, link: int) -> None:
        del self._holders[next(s for s in self._slots[link] if self._holders.get(s) == link)]
        self._stuck.clear()


class _Echelon(Generic[Vector]):
    """Gaussian elimination. `eliminate` clears from a vector the leading place of another."""

    def __init__(self, vectors: Iterator[Vector], eliminate: Callable[[Vector, Vector], Vector]):
        self._vectors, self._eliminate, self._rows = list(vectors), eliminate, list[Vector]()

    def add(self, link: int) -> bool:
        vector = self._vectors[link]
        for row in self._rows:
            vector = self._eliminate(vector, row)
        if vector:
            self._rows.append(vector)
        return bool(vector)

    def remove(self, link: int) -> None:
        self._rows.pop()


def _eliminate_integers(vector: dict[int, int], other: dict[int, int]) -> dict[int, int]:
    """A vector is its entries that are not 0, by place."""
    lead = next(iter(other))
    if lead not in vector:
        return vector
    a, b = other[lead], vector[lead]
    mixed = {i: a * vector.get(i, 0) - b * other.get(i, 0) for i in vector.keys() | other.keys()}
    common = math.gcd(*mixed.values())
    return {i: entry // common for i, entry in mixed.items() if entry}


_KINDS: dict[str, Callable[[Columns], _Kind]] = {
    "uniform": lambda rows: _Quotas([None] * len(rows["capacity"]), rows["capacity"]),
    "partition": lambda rows: _Quotas(rows["group"], rows["capacity"]),
    "transversal": lambda rows: _Matching(rows["slots"]),
    "linear": lambda rows: _Echelon(
        ({i: entry for i, entry in enumerate(vector) if entry} for vector in rows["vector"]),
        _eliminate_integers,
    ),
    "binary": lambda rows: _Echelon(
        (sum(entry % 2 << i for i, entry in enumerate(vector)) for vector in rows["vector"]),
        lambda vector, other: min(vector, vector ^ other),
    ),
}
