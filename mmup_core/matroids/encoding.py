"""The names in a matroid's description, such as nodes and groups, encoded as small integers."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import combine_chunks
from mmup_core.columnar.ragged import Ints, offsets_of, owners
from mmup_core.errors import InputError
from mmup_core.problem.agent_rows import AgentRows
from mmup_core.problem.coerce import is_missing


def factorize(values: Sequence[Any], place: Callable[[int], str]) -> tuple[Ints, list[Hashable]]:
    """Each value's code, and the distinct values. `place` describes a position, for an error."""
    numbers: dict[Hashable, int] = {}
    try:
        codes = np.fromiter((numbers.setdefault(value, len(numbers)) for value in values), np.int64)
    except TypeError as error:
        raise InputError(f"expected names, such as texts or integers: {error}") from None
    for code, value in enumerate(numbers):
        if is_missing(value):
            raise InputError(f"{place(int((codes == code).argmax()))} is missing")
    return codes, list(numbers)


def agent_of_rows(batch: AgentRows) -> Ints:
    """The index of each row's agent."""
    return owners(np.diff(batch.offsets))


def factorize_per_agent(agent: Ints, codes: Ints) -> Ints:
    """Codes from 0 that no two agents share, since a name is local to its agent."""
    pairs = agent * (int(codes.max(initial=0)) + 1) + codes
    return np.asarray(pa.array(pairs).dictionary_encode().indices.to_numpy(), np.int64)


def flattened(column: pa.ChunkedArray) -> tuple[Ints, pa.Array]:
    """A column of lists, as offsets into all their items."""
    lists = combine_chunks(column)
    return offsets_of(pc.list_value_length(lists).to_numpy()), lists.flatten()


def order_by_agent(order: Ints, offsets: Ints) -> tuple[Ints, Ints]:
    """The places of `order`, agent after agent but otherwise as they stand, and their offsets."""
    agent = np.searchsorted(offsets, order, side="right") - 1
    counts = np.bincount(agent, minlength=len(offsets) - 1)
    return np.argsort(agent, kind="stable"), offsets_of(counts)
