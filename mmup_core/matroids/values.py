"""The values that describe a matroid's elements, from a caller or from a batch."""

from collections.abc import Hashable, Iterable
from numbers import Integral

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.arrays import Bools, Ints, offsets_of, owners
from mmup_core.batch import Batch
from mmup_core.columns import whole
from mmup_core.errors import InputError


def checked_count(name: str, value: object) -> int:
    """A caller's whole number >= 0. One beyond int64 is as good as the largest within it."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 0:
        raise InputError(f"{name} must be a whole number >= 0, not {value!r}")
    return min(int(value), np.iinfo(np.int64).max)


def numbered(values: Iterable[Hashable]) -> tuple[Ints, list[Hashable]]:
    """Each value's place among the distinct ones, and those."""
    places: dict[Hashable, int] = {}
    plain = values.tolist() if isinstance(values, np.ndarray) else values
    try:
        codes = np.fromiter((places.setdefault(value, len(places)) for value in plain), np.int64)
    except TypeError as error:
        raise InputError(f"expected names, such as texts or integers: {error}") from None
    return codes, list(places)


def agent_of_rows(batch: Batch) -> Ints:
    """The index of each row's agent."""
    return owners(np.diff(batch.offsets))


def numbered_apart(agent: Ints, codes: Ints) -> Ints:
    """Codes from 0 that no two agents share, since a name is local to its agent."""
    pairs = agent * (int(codes.max(initial=0)) + 1) + codes
    return np.asarray(pa.array(pairs).dictionary_encode().indices.to_numpy(), np.int64)


def flattened(column: pa.ChunkedArray) -> tuple[Ints, pa.Array]:
    """A column of lists, as offsets into all their items."""
    lists = whole(column)
    return offsets_of(pc.list_value_length(lists).to_numpy()), lists.flatten()


def odd_ones(group: Ints, values: Ints) -> Bools:
    """The rows that differ from most of their group: all of it, where no value has a majority."""
    any_one = np.empty(int(group.max(initial=0)) + 1, values.dtype)
    any_one[group] = values
    if (any_one[group] == values).all():
        return np.zeros(len(group), np.bool_)
    alike = numbered_apart(group, np.unique(values, return_inverse=True)[1])
    odd: Bools = 2 * np.bincount(alike)[alike] <= np.bincount(group)[group]
    return odd


def by_agent(order: Ints, offsets: Ints) -> tuple[Ints, Ints]:
    """The places of `order`, agent after agent but otherwise as they stand, and their offsets."""
    agent = np.searchsorted(offsets, order, side="right") - 1
    counts = np.bincount(agent, minlength=len(offsets) - 1)
    return np.argsort(agent, kind="stable"), offsets_of(counts)
