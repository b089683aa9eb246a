"""Quotas: a set is independent when it takes no more from any group than its capacity."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any, ClassVar, Self

import numpy as np
import pyarrow as pa

from mmup_core.columnar.arrow import CODED_TEXT, codes_of, encode_text
from mmup_core.columnar.jit import kernel
from mmup_core.columnar.ragged import Bools, Ints
from mmup_core.errors import Fault, InputError
from mmup_core.matroids.base import Matroid
from mmup_core.matroids.encoding import agent_of_rows, factorize, factorize_per_agent
from mmup_core.problem.agent_rows import AgentRows
from mmup_core.problem.checks import minority_rows
from mmup_core.problem.coerce import as_list, checked_count


class _Quotas(Matroid):
    """Elements in numbered groups, with a capacity for each group."""

    _group: Ints
    _capacity: Ints
    _scope: ClassVar[str]
    has_own_exchanges = True

    @staticmethod
    def _groups(batch: AgentRows) -> Ints:
        return agent_of_rows(batch)

    @classmethod
    def from_batch(cls, batch: AgentRows) -> Self:
        quotas = cls.__new__(cls)
        quotas._group = cls._groups(batch)
        quotas._capacity = np.zeros(int(quotas._group.max(initial=0)) + 1, np.int64)
        quotas._capacity[quotas._group] = batch.rows["capacity"].to_numpy()
        return quotas

    @classmethod
    def faults(cls, batch: AgentRows) -> Iterator[Fault]:
        capacity = batch.rows["capacity"].to_numpy()
        yield Fault(capacity < 0, "capacity", "expected a whole number >= 0")
        reason = f"expected the same capacity on every row of this {cls._scope}"
        yield Fault(minority_rows(cls._groups(batch), capacity), "capacity", reason)

    def __len__(self) -> int:
        return len(self._group)

    def greedy(self, order: Ints) -> Ints:
        return order[_admit(self._group[order], self._capacity.copy())]

    def pair_bases(self, red: Ints, green: Ints, offsets: Ints, counts: Ints) -> Ints:
        return _pair(self._group, len(self._capacity), red, green, offsets, counts)

    def exchanges(self, order: Ints, offsets: Ints) -> tuple[Bools, Ints]:
        return _exchanges(self._group, self._capacity.copy(), order)

    def minor(self, contracted: Ints, kept: Ints) -> Matroid:
        quotas = _Quotas()
        groups, quotas._group = np.unique(self._group[kept], return_inverse=True)
        held = np.sort(self._group[contracted])
        used = np.searchsorted(held, groups, side="right") - np.searchsorted(held, groups)
        quotas._capacity = self._capacity[groups] - used
        return quotas

    def blocks(self, in_basis: Bools) -> Ints:
        return self._group


class Uniform(_Quotas):
    """Any `capacity` of `size` elements: the servers to keep running, say.

    >>> from mmup_core import upgrade_curve
    >>> upgrade_curve(Uniform(3, capacity=2), [4, 6, 9], [3, None, 1]).costs.tolist()
    [10.0, 5.0, 4.0]

    Args:
        size: The number of elements.
        capacity: How many of them a basis takes.
    """

    columns: ClassVar[Mapping[str, pa.DataType]] = {"capacity": pa.int64()}
    _scope = "agent"

    def __init__(self, size: int, capacity: int) -> None:
        self._group = np.zeros(checked_count("size", size), np.int64)
        self._capacity = np.array([checked_count("capacity", capacity)], np.int64)


class Partition(_Quotas):
    """Element `i` is in `group[i]`, and a basis takes up to `capacity` from each group.

    >>> from mmup_core import upgrade_curve
    >>> suppliers = Partition(["power", "power", "fibre"], {"power": 1, "fibre": 1})
    >>> upgrade_curve(suppliers, [4, 6, 9], [None, 1, 7]).costs.tolist()
    [13.0, 10.0, 8.0]

    Args:
        group: Each element's group, as any hashable value.
        capacity: One number for all groups, a mapping by group, or one number for each element,
            as in the input's column.
    """

    columns: ClassVar[Mapping[str, pa.DataType]] = {"group": CODED_TEXT, "capacity": pa.int64()}
    _scope = "group"

    def __init__(
        self, group: Iterable[Hashable], capacity: int | Mapping[Any, int] | Iterable[int]
    ) -> None:
        self._group, names = factorize(as_list("group", group), "element {}: group".format)
        if (by_group := _by_group(capacity, names, len(self))) is not None:
            given = [by_group.get(name) for name in names]
        elif isinstance(capacity, Iterable):
            given = self._capacity_of_groups(capacity, names)
        else:
            given = [checked_count("capacity", capacity)] * len(names)
        counts = [
            checked_count(f"the capacity of group {name!r}", count)
            for name, count in zip(names, given, strict=True)
        ]
        self._capacity = np.array(counts, np.int64)

    def _capacity_of_groups(self, capacity: Iterable[int], names: list[Hashable]) -> list[Any]:
        codes, values = factorize(as_list("capacity", capacity), "element {}: capacity".format)
        if len(codes) != len(self):
            raise InputError(f"there are {len(codes)} capacities for {len(self)} elements")
        if (odd := minority_rows(self._group, codes)).any():
            element = int(odd.argmax())
            raise InputError(
                f"element {element}: capacity is {values[codes[element]]}; expected the same "
                f"capacity throughout group {names[self._group[element]]!r}"
            )
        of_group = np.empty(len(names), np.int64)
        of_group[self._group] = codes
        return [values[code] for code in of_group]

    @staticmethod
    def _groups(batch: AgentRows) -> Ints:
        return factorize_per_agent(agent_of_rows(batch), codes_of(encode_text(batch.rows["group"])))


def _by_group(capacity: Any, groups: list[Hashable], size: int) -> Mapping[Any, Any] | None:
    """A mapping, or a pandas Series whose index holds the groups and cannot be row numbers."""
    if isinstance(capacity, Mapping):
        return capacity
    items = dict(capacity.items()) if hasattr(capacity, "items") else {}
    is_column = not items or (len(capacity) == size and all(isinstance(key, int) for key in items))
    return items if not is_column and all(group in items for group in groups) else None


@kernel
def _admit(group: Ints, room: Ints) -> Bools:
    fits = np.empty(len(group), np.bool_)
    for i in range(len(group)):
        fits[i] = room[group[i]] > 0
        room[group[i]] -= fits[i]
    return fits


@kernel
def _exchanges(group: Ints, room: Ints, order: Ints) -> tuple[Bools, Ints]:
    """Within a group, the last element that fits and the first that does not are all rivals."""
    in_basis, rival = np.zeros(len(group), np.bool_), np.full(len(group), -1, np.int64)
    last_in, first_out = np.full(len(room), -1, np.int64), np.full(len(room), -1, np.int64)
    for element in order:
        quota = group[element]
        if room[quota] > 0:
            in_basis[element], last_in[quota], room[quota] = True, element, room[quota] - 1
        elif first_out[quota] < 0:
            first_out[quota] = element
    for element in order:
        rival[element] = first_out[group[element]] if in_basis[element] else last_in[group[element]]
    return in_basis, rival


@kernel
def _pair(group: Ints, groups: int, red: Ints, green: Ints, offsets: Ints, counts: Ints) -> Ints:
    """An element replaces itself if it is still red, and else the last red one of its group."""
    paired, is_red = np.empty_like(red), np.zeros(len(group), np.bool_)
    top, below = np.full(groups, -1), np.empty(len(group), np.int64)  # A stack for each group.
    for element in red:
        is_red[element], below[element], top[group[element]] = True, top[group[element]], element
    for agent in range(len(counts)):
        place = offsets[agent]
        for element in green[place : place + counts[agent]]:
            while not is_red[element]:
                element = top[group[element]]
                top[group[element]] = below[element]
            paired[place], is_red[element], place = element, False, place + 1
        for element in red[offsets[agent] : offsets[agent + 1]]:
            if is_red[element]:
                paired[place], place = element, place + 1
    return paired
