"""The upgrades that are locked in. An agent's curve starts from where they leave it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import combine_chunks, floats
from mmup_core.columnar.ragged import (
    Floats,
    Ints,
    count_within,
    offsets_of,
    owners,
    ranges,
    reduce_within,
)
from mmup_core.columnar.sorting import Key, ascending_keys, descending_keys, sort_within
from mmup_core.curves.gabow_tarjan import costs_along, replaces_any
from mmup_core.matroids import Matroid
from mmup_core.problem.agent_rows import AgentRows
from mmup_core.problem.locks import first_costs, is_promised, open_costs
from mmup_core.problem.money import to_units

PROMISES = "promises"
"""The column of lists in which a table with a row to an agent holds them."""

_PROMISE = pa.struct(
    dict.fromkeys(("link", "replaced", "price"), pa.int64())
    | dict.fromkeys(("default_cost", "saving", "cost_before", "cost_after"), pa.float64())
)


@dataclass(frozen=True, eq=False)
class Promises:
    """Agent `i` has the promises `offsets[i]:offsets[i + 1]`, in the order to make them.

    Attributes:
        offsets: Where each agent's promises begin.
        link: The link, counted within its agent.
        replaced: The link that it takes out of the basis, likewise, or -1.
        price: With a budget in money, its price in units.
        default_cost: What the link costs until it is upgraded.
        saving: What it takes off its agent's cost. Infinite while that cost is.
        cost_before: Its agent's cost before it.
        cost_after: Its agent's cost after it.
    """

    offsets: Ints
    link: Ints
    replaced: Ints
    price: Ints
    default_cost: Floats
    saving: Floats
    cost_before: Floats
    cost_after: Floats

    @classmethod
    def from_table(cls, agents: pa.Table) -> "Promises":
        """The promises in a table of agents. An agent from a batch with none has a null."""
        has_any = PROMISES in agents.schema.names
        lists = agents[PROMISES] if has_any else pa.nulls(len(agents), pa.large_list(_PROMISE))
        counts = pc.list_value_length(lists).fill_null(0).to_numpy()
        fields = combine_chunks(lists).flatten().flatten()
        return cls(offsets_of(counts), *(field.to_numpy() for field in fields))

    def to_column(self) -> pa.Array:
        """The column `PROMISES`."""
        fields = [getattr(self, field.name) for field in _PROMISE]
        items = pa.StructArray.from_arrays(fields, fields=list(_PROMISE))
        return pa.LargeListArray.from_arrays(self.offsets, items)

    @cached_property
    def counts(self) -> Ints:
        """How many each agent has."""
        return np.diff(self.offsets)

    @cached_property
    def spends(self) -> Ints:
        """What each agent's cost to make, in units."""
        return reduce_within(np.add, self.price, self.offsets, 0)

    def first_costs(self, after_them: Floats) -> Floats:
        """Each agent's cost before its promises, given that after them."""
        first = np.append(self.cost_before, np.nan)[self.offsets[:-1]]
        return np.where(self.counts > 0, first, after_them)


def find_promises(
    matroid: Matroid, batch: AgentRows, basis: Ints, cost: Floats, identity: Sequence[Key]
) -> Promises:
    """A batch's promises, as swaps that lead to `basis`, where the agents' curves start at `cost`.

    Those that lower a link of that basis come first, by their saving. The others save nothing.
    """
    offsets, rows, promised = batch.offsets, batch.rows, is_promised(batch.rows)
    after, upgraded = open_costs(rows)
    before = first_costs(rows)
    in_basis = np.zeros(len(rows), np.bool_)
    in_basis[basis] = True
    # With ties settled for `basis`, the basis before the promises differs from it by them alone.
    prefer_basis = [lambda tied: (~in_basis[tied]).astype(np.int64), *identity]
    order = sort_within(offsets, ascending_keys(before), prefer_basis)
    first_basis = matroid.greedy(order[(np.fmin(after, upgraded) < np.inf)[order]])

    is_swap = in_basis & (after < before)
    green, bounds = order[in_basis[order]], offsets_of(count_within(in_basis, offsets))
    green = green[sort_within(bounds, (~is_swap[green]).astype(np.int64))]
    swaps = count_within(is_swap, offsets)
    made, made_offsets = ranges(bounds[:-1], swaps), offsets_of(swaps)
    saving = before[green[made]] - after[green[made]]
    for _ in range(2):  # The first pairing shows which builds are needed, and what each saves.
        green[made] = green[made[sort_within(made_offsets, descending_keys(saving))]]
        red = matroid.pair_bases(first_basis, green, bounds, swaps)
        saving = before[red[made]] - after[green[made]]
    entering = before[red]
    entering[made] = after[green[made]]
    along, first_cost = costs_along(before[red], entering, bounds)
    along[(bounds[:-1] + swaps - 1)[swaps > 0]] = cost[swaps > 0]

    agent_of = owners(np.diff(offsets))
    idle = order[(promised & ~is_swap)[order]]
    places, counts = made_offsets[1:][agent_of[idle]], count_within(promised, offsets)
    enters, leaves = np.insert(green[made], places, idle), np.insert(red[made], places, idle)
    cost_after = np.insert(along[made], places, cost[agent_of[idle]])
    cost_before = np.roll(cost_after, 1)
    cost_before[offsets_of(counts)[:-1][counts > 0]] = np.where(swaps, first_cost, cost)[counts > 0]
    saving = np.where(cost_before < np.inf, np.insert(saving, places, 0), np.inf)
    first_link = offsets[agent_of[enters]]
    has_price = "price" in rows.schema.names
    return Promises(
        offsets_of(counts),
        link=enters - first_link,
        replaced=np.where(replaces_any(enters, leaves, saving), leaves - first_link, -1),
        price=to_units(floats(rows["price"])[enters]) if has_price else np.zeros_like(enters),
        default_cost=before[enters],
        saving=saving,
        cost_before=cost_before,
        cost_after=cost_after,
    )
