"""A batch's share of a plan, as rows of the output tables. Text stays in dictionaries."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.allocation.candidates import Candidates
from mmup_core.columnar.arrow import finite, floats, repeated
from mmup_core.columnar.ragged import Bools, Ints, offsets_of, owners, ranges
from mmup_core.columnar.sorting import ascending_keys, sort_within
from mmup_core.curves.gabow_tarjan import replaces_any
from mmup_core.curves.table import NAMES, Curves, name_tie_breaks
from mmup_core.output.totals import Standing, Totals


@dataclass(frozen=True)
class PlanRows:
    """A batch of agents, and how many `optional` upgrades each was allocated."""

    candidates: Candidates
    optional: Ints

    @cached_property
    def counts(self) -> Ints:
        """How many upgrades each agent gets."""
        return self.candidates.required + self.optional

    def upgrades(self) -> pa.Table:
        """Rows of `plan`, agent after agent, with the keys and values that rank them."""
        curves, penalties = self.candidates.curves, self.candidates.agent_terms.penalties
        agent, step = owners(self.counts), ranges(np.ones_like(self.counts), self.counts)
        required = step <= self.candidates.required[agent]
        key, tie_key = np.full(len(step), -np.inf), np.full(len(step), -np.inf)
        key[~required], tie_key[~required], _, _ = self.candidates.steps(self.optional)
        saving, after = curves.saving(agent, step), curves.cost(agent, step)
        enters, leaves = self.exchanges
        replaced = pa.array(leaves, mask=~replaces_any(enters, leaves, saving))
        return pa.table(
            {
                "agent": _names(curves, agent),
                "step": step,
                **_elements(curves, enters),
                "default_cost": finite(floats(curves.edges["default_cost"])[enters]),
                "upgraded_cost": floats(curves.edges["upgraded_cost"])[enters],
                **_elements(curves, replaced, "replaces_"),
                "saving": finite(saving),
                "agent_cost_after": finite(after),
                "required": required,
                "key": key,
                "tie_key": tie_key,
                "value_before": penalties.value(agent, curves.cost(agent, step - 1)),
                "value_after": penalties.value(agent, after),
            }
        )

    def agents(self) -> pa.Table:
        """Rows of `agents`."""
        curves, terms = self.candidates.curves, self.candidates.agent_terms.table
        agent = np.arange(len(self.counts))
        return pa.table(
            {
                **{name: curves.agents[name] for name in ("agent", "matroid", "edges", "nodes")},
                "components": _components(curves),
                **dict(zip(terms.schema.names, terms.columns, strict=True)),
                "upgrades": self.counts,
                "cost_before": finite(floats(curves.agents["cost_before"])),
                "cost_after": finite(curves.cost(agent, self.counts)),
                "cost_floor": curves.cost(agent, curves.count("useful")),
                "last_saving": finite(curves.saving(agent, self.counts)),
                "next_saving": curves.saving(agent, self.counts + 1),
            }
        )

    def curves(self) -> pa.Table:
        """Rows of `curves`, which no allocation changes."""
        curves = self.candidates.curves
        points = curves.count("useful") + 1
        agent, upgrades = owners(points), ranges(np.zeros_like(points), points)
        return pa.table(
            {
                "agent": _names(curves, agent),
                "upgrades": upgrades,
                "cost": finite(curves.cost(agent, upgrades)),
                "saving": finite(curves.saving(agent, upgrades)),
            }
        )

    def basis(self) -> pa.Table:
        """Rows of `basis`."""
        curves = self.candidates.curves
        agent = owners(curves.count("swaps"))
        rows, upgraded = self.bases
        cost = floats(curves.edges["default_cost"])[rows]
        cost[upgraded] = floats(curves.edges["upgraded_cost"])[rows[upgraded]]
        elements = _elements(curves, rows)
        return pa.table(
            {"agent": _names(curves, agent), **elements, "cost": cost, "upgraded": upgraded}
        )

    def totals(self) -> Totals:
        """This batch's part of the summary."""
        curves, penalties = self.candidates.curves, self.candidates.agent_terms.penalties
        agent = np.arange(len(self.counts))
        before, after = floats(curves.agents["cost_before"]), curves.cost(agent, self.counts)
        return Totals(
            upgrades=int(self.counts.sum()),
            agents=len(agent),
            edges=len(curves.edges),
            disconnected=int((floats(_components(curves)) > 1).sum()),
            before=Standing.of(curves.names, before, penalties.value(agent, before)),
            after=Standing.of(curves.names, after, penalties.value(agent, after)),
        )

    @cached_property
    def bases(self) -> tuple[Ints, Bools]:
        """The rows of `edges` in the final bases, one to a swap, and which of them are upgraded."""
        curves = self.candidates.curves
        rows = curves.swaps["leaves"].to_numpy().astype(np.int64)
        made = ranges(curves.swap_starts, self._swaps_made)
        rows[made] = curves.swaps["enters"].to_numpy()[made]
        rows += np.repeat(curves.edge_starts, curves.count("swaps"))
        is_upgraded = np.zeros(len(curves.edges), np.bool_)
        is_upgraded[self.exchanges[0]] = True
        return rows, is_upgraded[rows]

    @cached_property
    def _swaps_made(self) -> Ints:
        return np.minimum(self.counts, self.candidates.curves.count("useful"))

    @cached_property
    def exchanges(self) -> tuple[Ints, Ints]:
        """For each upgrade, the row of `edges` that it upgrades and the row that leaves."""
        curves, made = self.candidates.curves, self._swaps_made
        swaps, first_edge = ranges(curves.swap_starts, made), np.repeat(curves.edge_starts, made)
        enters = curves.swaps["enters"].to_numpy()[swaps] + first_edge
        leaves = curves.swaps["leaves"].to_numpy()[swaps] + first_edge
        if not (short := self.counts - made).any():
            return enters, leaves
        fillers = _fillers(curves, enters, short)
        places = np.repeat(offsets_of(made)[1:], short)
        return np.insert(enters, places, fillers), np.insert(leaves, places, fillers)


def _fillers(curves: Curves, taken: Ints, short: Ints) -> Ints:
    """Upgrades that save nothing, for agents so far `short` of their minimum: the cheapest left."""
    sizes = np.where(short > 0, curves.count("edges"), 0)
    rows, offsets = ranges(curves.edge_starts, sizes), offsets_of(sizes)
    cost = np.nan_to_num(floats(curves.edges["upgraded_cost"]), nan=np.inf)
    cost[taken] = np.inf
    edges = curves.edges.take(rows)
    default = floats(edges["default_cost"])
    tie_breaks = [lambda tied: ascending_keys(default[tied]), *name_tie_breaks(edges)]
    return rows[
        sort_within(offsets, ascending_keys(cost[rows]), tie_breaks)[ranges(offsets[:-1], short)]
    ]


def _names(curves: Curves, agent: Ints) -> pa.Array:
    return pa.DictionaryArray.from_arrays(agent.astype(np.int32), curves.names, safe=False)


def _elements(curves: Curves, rows: Ints | pa.Array, prefix: str = "") -> dict[str, pa.Array]:
    taken = curves.edges.drop_columns(["default_cost", "upgraded_cost"]).take(rows)
    names, absent = taken.schema.names, repeated(None, len(rows))
    return {prefix + name: taken[name] if name in names else absent for name in NAMES}


def _components(curves: Curves) -> pa.ChunkedArray:
    return pc.subtract(curves.agents["nodes"], curves.agents["swaps"])
