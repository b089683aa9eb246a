"""The curves of a batch of agents, with all that a plan's tables need to know of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import (
    TEXT,
    combine_chunks,
    concat,
    dense_ranks,
    empty_table,
    encode_together,
    floats,
    repeated,
)
from mmup_core.columnar.ragged import Floats, Ints, count_within, offsets_of, owners, ranges
from mmup_core.columnar.sorting import Key, ascending_keys, sort_within
from mmup_core.curves import operated
from mmup_core.curves.frontier import Frontier
from mmup_core.curves.gabow_tarjan import find_swaps
from mmup_core.curves.priced_links import PricedLinks
from mmup_core.curves.pricing import price_columns
from mmup_core.curves.promises import PROMISES, Promises, find_promises
from mmup_core.matroids import KINDS, Matroid
from mmup_core.matroids.base import DirectSum
from mmup_core.problem.agent_rows import AgentRows, text_column
from mmup_core.problem.locks import first_costs, is_promised, open_costs
from mmup_core.problem.money import to_units
from mmup_core.problem.regions import REGION

NAMES = ("edge_id", "source", "target")
"""The columns that name an element. Any of them may be absent."""

NO_ROWS = empty_table(
    dict.fromkeys(("agent", "source", "target"), TEXT)
    | dict.fromkeys(("default_cost", "upgraded_cost"), pa.float64())
)
"""An inventory with nothing in it."""
NO_PRICED_ROWS = NO_ROWS.append_column("price", pa.nulls(0, pa.float64()))


@dataclass(frozen=True, eq=False)
class Curves:
    """Three flat tables, agent after agent in order of name. They depend on no budget or penalty.

    They are the curves of what locks leave open: a promise counts as made. A stream's checkpoints
    hold these tables, so a change to their columns needs one to `LogEntry.decode` too.

    Attributes:
        agents: `agent`, `matroid`, `nodes` and `cost_before`, and its counts of `edges`, of
            `upgradable` ones, of `swaps`, of those that are `useful` (save anything) and of those
            that are `builds` (needed for a finite cost). With prices, also the
            `price_columns`. Where any link is locked in, also the `PROMISES`. Where links name one,
            a `region`. For an operated network, its `components` and any `cost_today`.
        edges: The elements' names, `default_cost` and `upgraded_cost`. With a `price`, also the
            columns that their matroid is made from. For an operated network, `operated.COLUMNS`.
        swaps: The element that `enters` and the one that `leaves`, counted within their agent,
            the `saving`, and the `cost_after`.
        given: With prices, the matroids that a Python caller gave for some agents, by name.
    """

    agents: pa.Table
    edges: pa.Table
    swaps: pa.Table
    given: Mapping[str, Matroid] = field(default_factory=dict)

    @cached_property
    def names(self) -> pa.Array:
        """The agents' names."""
        return combine_chunks(self.agents["agent"])

    @cached_property
    def edge_offsets(self) -> Ints:
        """Where each agent's rows begin in `edges`, and where the last one's end."""
        return offsets_of(self.count("edges"))

    @property
    def edge_starts(self) -> Ints:
        """Where each agent's rows begin in `edges`."""
        return self.edge_offsets[:-1]

    @cached_property
    def leads(self) -> Ints:
        """For each row of `edges`, the row that stands for its asset. Without assets, itself."""
        return operated.leads_of(self.edges, self.edge_offsets)

    @cached_property
    def swap_starts(self) -> Ints:
        """Where each agent's rows begin in `swaps`."""
        return offsets_of(self.count("swaps"))[:-1]

    @cached_property
    def _counts(self) -> dict[str, Ints]:
        names = ("edges", "upgradable", "swaps", "useful", "builds")
        return {name: self.agents[name].to_numpy() for name in names}

    @cached_property
    def _costs(self) -> Floats:
        """Δ(0) and then the cost after each swap, agent after agent."""
        before = floats(self.agents["cost_before"])
        return np.insert(floats(self.swaps["cost_after"]), self.swap_starts, before)

    @cached_property
    def _savings(self) -> Floats:
        """The saving that leads to each of `_costs`."""
        return np.insert(floats(self.swaps["saving"]), self.swap_starts, np.nan)

    def count(self, column: str) -> Ints:
        """One of the counts in `agents`."""
        return self._counts[column]

    def components(self) -> pa.ChunkedArray:
        """How many pieces each agent's graph is in. Null for other kinds of matroid."""
        plain = pc.subtract(self.agents["nodes"], self.agents["swaps"])
        is_operated = "components" in self.agents.schema.names
        return pc.coalesce(self.agents["components"], plain) if is_operated else plain

    def cost(self, agent: Ints, upgrades: Ints) -> Floats:
        """Δ(t), for pairs of an agent's index and any t."""
        steps = np.minimum(upgrades, self.count("useful")[agent])
        costs: Floats = self._costs[self.swap_starts[agent] + agent + steps]
        return costs

    def saving(self, agent: Ints, step: Ints) -> Floats:
        """Δ(t - 1) - Δ(t), for pairs of an agent's index and any t. NaN where t is 0."""
        useful = self.count("useful")[agent]
        places = self.swap_starts[agent] + agent + np.minimum(step, useful)
        savings: Floats = self._savings[places]
        savings[step > useful] = 0
        return savings

    @cached_property
    def frontier(self) -> Frontier:
        """With prices, each agent's least cost against its spend."""
        return Frontier.from_table(self.agents)

    @cached_property
    def promises(self) -> Promises:
        """The upgrades that are locked in."""
        return Promises.from_table(self.agents)

    def first_costs(self) -> Floats:
        """Each agent's cost before any upgrade, even one that is promised."""
        return self.promises.first_costs(floats(self.agents["cost_before"]))

    @cached_property
    def first_link_costs(self) -> Floats:
        """Each link's cost before any upgrade, even one that is promised."""
        costs, promises = floats(self.edges["default_cost"]), self.promises
        if len(promises.link):
            costs = costs.copy()
            costs[self.edge_starts[owners(promises.counts)] + promises.link] = promises.default_cost
        return costs

    def costs_today(self) -> Floats:
        """What each agent's links in service cost. If links have no states, its first cost."""
        has_states = "cost_today" in self.agents.schema.names
        return floats(self.agents["cost_today"]) if has_states else self.first_costs()

    def priced_links(self, matroid: Matroid | None = None) -> PricedLinks:
        """With prices, the links as arrays. Their `matroid` is built again unless it is given."""
        offsets = self.edge_offsets
        default, upgraded = (  # An array that is read-only would have each kernel compiled again.
            np.require(floats(self.edges[name]), requirements="W")
            for name in ("default_cost", "upgraded_cost")
        )
        price = to_units(floats(self.edges["price"])) * ~np.isnan(upgraded)
        tie_breaks = [
            *operated.role_tie_breaks(self.edges),
            lambda tied: ascending_keys(np.fmin(upgraded[tied], default[tied])),
            lambda tied: price[tied],
            *name_tie_breaks(self.edges),
        ]
        order = sort_within(offsets, ascending_keys(default), tie_breaks)
        matroid = self._matroid() if matroid is None else matroid
        return PricedLinks(
            matroid,
            lambda some: self.take(some)._matroid(),
            offsets,
            default,
            upgraded,
            price,
            order,
            self.leads if operated.LEAD in self.edges.schema.names else None,
        )

    def _matroid(self) -> Matroid:
        """The direct sum of the agents' matroids."""
        names, kinds = self.names.to_pylist(), pc.unique(self.agents["matroid"].cast(TEXT))
        if len(kinds) == 1 and self.given.keys().isdisjoint(names):
            batch = AgentRows(self.names, self.edge_offsets, self.edges)
            matroid = KINDS[kinds[0].as_py()].from_batch(batch)
            return operated.as_operated(matroid, self.edges, self.edge_offsets)[0]
        parts = [
            self.given[name] if name in self.given else self.take(np.array([i]))._matroid()
            for i, name in enumerate(names)
        ]
        return DirectSum(names, parts)

    def take(self, agents: Ints) -> "Curves":
        """The agents at these indices."""
        return Curves(
            self.agents.take(agents),
            self.edges.take(ranges(self.edge_starts[agents], self.count("edges")[agents])),
            self.swaps.take(ranges(self.swap_starts[agents], self.count("swaps")[agents])),
            self.given,
        )

    @classmethod
    def merge(cls, parts: Sequence["Curves"]) -> "Curves":
        """Batches of different agents, as one."""
        if len(parts) == 1:
            return parts[0]
        merged = cls(
            concat([part.agents for part in parts]),
            concat([part.edges for part in parts]),
            concat([part.swaps for part in parts]),
            {name: matroid for part in parts for name, matroid in part.given.items()},
        )
        return merged.take(pc.sort_indices(merged.names).to_numpy())


def compute_curves(edges: pa.Table | AgentRows) -> Curves:
    """The curves of whole agents, from their checked rows in any order."""
    batch = edges if isinstance(edges, AgentRows) else AgentRows.group(edges)
    if not len(batch.rows):  # With no rows it may lack any column.
        batch = AgentRows.group(NO_PRICED_ROWS if "price" in batch.rows.schema.names else NO_ROWS)
    kinds = batch.by_kind().items()
    return Curves.merge(
        [curves_of(KINDS[kind].from_batch(rows), kind, rows) for kind, rows in kinds]
    )


def edges_of(rows: pa.Table) -> pa.Table:
    """The `edges` of the curves of some rows that have their roles, as `Curves` describes them."""
    names = {n: rows[n] for n in (*NAMES, *operated.COLUMNS) if n in rows.schema.names}
    costs = dict(zip(("default_cost", "upgraded_cost"), open_costs(rows), strict=True))
    if "price" not in rows.schema.names:
        return pa.table(names | costs)
    needed = {"price"}.union(*(getattr(kind, "columns", ()) for kind in KINDS.values()))
    return pa.table(names | costs | {n: rows[n] for n in rows.schema.names if n in needed})


def curves_of(
    matroid: Matroid, kind: str, batch: AgentRows, given: Mapping[str, Matroid] | None = None
) -> Curves:
    """The curves of a batch whose rows are the elements of `matroid`."""
    batch, nodes = operated.with_roles(batch), matroid.node_counts()
    edges = edges_of(batch.rows)
    matroid, renamed_nodes = operated.as_operated(matroid, edges, batch.offsets)
    default, upgraded = floats(edges["default_cost"]), floats(edges["upgraded_cost"])
    tie_breaks = name_tie_breaks(edges), operated.role_tie_breaks(edges)
    swaps = find_swaps(matroid, batch.offsets, default, upgraded, *tie_breaks)
    first_edge = np.repeat(batch.offsets[:-1], np.diff(swaps.offsets))
    agents = {
        "agent": batch.agents,
        "matroid": repeated(kind, len(batch.agents)),
        "nodes": pa.nulls(len(batch.agents), pa.int64()) if nodes is None else nodes,
        "cost_before": swaps.cost_before,
        "edges": np.diff(batch.offsets),
        "upgradable": _upgradable(edges, batch.offsets),
        "swaps": np.diff(swaps.offsets),
        "useful": count_within(swaps.saving > 0, swaps.offsets),
        "builds": count_within(swaps.saving == np.inf, swaps.offsets),
    }
    if renamed_nodes is not None:
        agents["components"] = renamed_nodes - agents["swaps"]
    if operated.ROLE in edges.schema.names:
        agents["cost_today"] = operated.costs_today(edges, batch.offsets, first_costs(batch.rows))
    if REGION in batch.rows.schema.names:
        agents["region"] = batch.first_values(REGION)
    steps = {
        "enters": (swaps.enters - first_edge).astype(np.int32),
        "leaves": (swaps.leaves - first_edge).astype(np.int32),
        "saving": swaps.saving,
        "cost_after": swaps.cost_after,
    }
    curves = Curves(pa.table(agents), edges, pa.table(steps))
    links = None
    if "price" in edges.schema.names:
        curves = replace(curves, given=given or {})
        agents |= price_columns(links := curves.priced_links(matroid), swaps)
    if is_promised(batch.rows).any():
        basis = swaps.leaves if links is None else links.default_basis
        promises = find_promises(matroid, batch, basis, swaps.cost_before, name_tie_breaks(edges))
        agents[PROMISES] = promises.to_column()
    return replace(curves, agents=pa.table(agents))


def _upgradable(edges: pa.Table, offsets: Ints) -> Ints:
    """How many upgrades each agent can have. An asset can have one."""
    lacks_upgrade = np.isnan(floats(edges["upgraded_cost"]))
    if operated.LEAD in edges.schema.names:
        leads = operated.leads_of(edges, offsets)[~lacks_upgrade]
        lacks_upgrade[:] = True
        lacks_upgrade[leads] = False
    return np.diff(offsets) - count_within(lacks_upgrade, offsets)


def name_tie_breaks(edges: pa.Table) -> list[Key]:
    """Tie-breaks by what an element is, never by where its row stood.

    Rows that are still tied after these are the same in every column that a plan shows.
    """

    def by_id(rows: Ints) -> Ints:
        return dense_ranks(text_column(edges, "edge_id").take(rows))[0] + 1

    def by_ends(rows: Ints) -> Ints:
        sides = [text_column(edges, end).take(rows) for end in ("source", "target")]
        places, nodes = dense_ranks(encode_together(*sides))
        source, target = (places.astype(np.int64) + 1).reshape(2, -1)
        pair = np.minimum(source, target) * (len(nodes) + 1) + np.maximum(source, target)
        keys: Ints = 2 * pair + (source > target)
        return keys

    def by_upgradable(rows: Ints) -> Ints:
        return np.isnan(floats(edges["upgraded_cost"])[rows]).astype(np.int64)

    return [by_id, by_ends, by_upgradable]
