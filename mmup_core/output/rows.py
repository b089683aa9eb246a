"""Chosen links, as rows of the output tables. Text stays in dictionaries.

Each batch gives its own rows of `agents`, `curves` and `basis`. Only `plan` needs all batches, to
rank their upgrades.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.allocation.candidates import ORDER
from mmup_core.allocation.chosen import ChosenLinks
from mmup_core.columnar.arrow import concat, dense_ranks, finite, floats, repeated
from mmup_core.columnar.exact_sums import exact_sum, rounded, two_sum
from mmup_core.columnar.jit import kernel
from mmup_core.columnar.ragged import Floats, Ints, offsets_of, owners, ranges
from mmup_core.curves.operated import ROLE, SWITCHED_ON
from mmup_core.curves.table import NAMES, Curves
from mmup_core.output.schemas import published_columns
from mmup_core.output.switching import switched_links, unused_links
from mmup_core.output.totals import RegionTotals, Standing, Totals, WorstSite
from mmup_core.problem.money import to_amounts
from mmup_core.problem.statement import Problem


def upgrade_rows(chosen: ChosenLinks) -> pa.Table:
    """Rows of `plan`, agent after agent, with the keys and values that `rank_upgrades` needs."""
    curves, penalties, problem = chosen.curves, chosen.agent_terms.penalties, chosen.problem
    agent, step = chosen.agents_and_steps()
    cost_before = np.where(step == 1, curves.first_costs()[agent], np.roll(chosen.cost_after, 1))
    optional: dict[str, Any] = {"price": chosen.price, "locked": chosen.locked}
    if problem.regions is not None:
        optional["region"] = chosen.agent_terms.table["region"].take(agent)
    if problem.payback is not None and chosen.price is not None:
        with np.errstate(all="ignore"):
            gain = np.where(chosen.saving < np.inf, penalties.weight[agent] * chosen.saving, np.nan)
            optional["payback"] = finite(to_amounts(chosen.price) / gain)
    return pa.table(
        {
            "agent": _names(curves, agent),
            "step": step,
            **_elements(curves, chosen.upgraded),
            "default_cost": finite(chosen.default_costs()),
            "upgraded_cost": chosen.final_link_costs(chosen.upgraded),
            **_elements(curves, pa.array(chosen.replaced, mask=chosen.replaced < 0), "replaces_"),
            "saving": finite(chosen.saving),
            "agent_cost_after": finite(chosen.cost_after),
            "required": chosen.required,
            "key": chosen.key,
            "tie_key": chosen.tie_key,
            "value_before": penalties.value(agent, cost_before),
            "value_after": penalties.value(agent, chosen.cost_after),
        }
        | {name: column for name, column in optional.items() if column is not None}
    )


def agent_rows(chosen: ChosenLinks) -> pa.Table:
    """Rows of `agents`."""
    curves, terms = chosen.curves, chosen.agent_terms.table
    return pa.table(
        {
            **{name: curves.agents[name] for name in ("agent", "matroid", "edges", "nodes")},
            "components": curves.components(),
            **dict(zip(terms.schema.names, terms.columns, strict=True)),
            "upgrades": chosen.counts,
            "cost_before": finite(curves.first_costs()),
            "cost_after": finite(chosen.final_costs()),
            "cost_floor": curves.cost(np.arange(len(curves.names)), curves.count("useful")),
            "last_saving": finite(chosen.of_last_upgrade(chosen.saving, np.nan)),
            "next_saving": chosen.next_saving,
        }
        | ({} if chosen.price is None else {"spend": to_amounts(chosen.spends())})
        | ({"cost_today": curves.costs_today()} if chosen.problem.operation.in_service else {})
    )


def curve_rows(chosen: ChosenLinks) -> pa.Table:
    """Rows of `curves`, which no allocation changes."""
    curves, promises = chosen.curves, chosen.curves.promises
    if chosen.price is not None:
        frontier = curves.frontier
        return pa.table(
            {
                "agent": _names(curves, frontier.site),
                "upgrades": frontier.upgrades + promises.counts[frontier.site],
                "cost": frontier.cost,
                "saving": finite(frontier.saving),
                "spend": to_amounts(frontier.spend + promises.spends[frontier.site]),
            }
        )
    points = curves.count("useful") + 1
    agent, upgrades = owners(points), ranges(np.zeros_like(points), points)
    cost, saving = curves.cost(agent, upgrades), curves.saving(agent, upgrades)
    if len(promises.link):  # Each has the point before it, and the saving of the point after it.
        starts = offsets_of(points)[owners(promises.counts)]
        cost = np.insert(cost, starts, promises.cost_before)
        saving = np.insert(saving, starts + 1, promises.saving)
        points += promises.counts
        agent, upgrades = owners(points), ranges(np.zeros_like(points), points)
    return pa.table(
        {
            "agent": _names(curves, agent),
            "upgrades": upgrades,
            "cost": finite(cost),
            "saving": finite(saving),
        }
    )


def curve_row_count(chosen: ChosenLinks) -> int:
    """How many rows `curve_rows` should give."""
    curves = chosen.curves
    if chosen.price is None:
        return len(curves.names) + int(curves.count("useful").sum()) + len(curves.promises.link)
    return len(curves.frontier.spend)


def basis_rows(chosen: ChosenLinks) -> pa.Table:
    """Rows of `basis`."""
    curves, links = chosen.curves, chosen.basis
    cost, upgraded = chosen.final_link_costs(links), chosen.is_upgraded(links)
    agent = _names(curves, owners(curves.count("swaps")))
    return pa.table(
        {"agent": agent, **_elements(curves, links), "cost": cost, "upgraded": upgraded}
    )


def switching_rows(chosen: ChosenLinks) -> pa.Table:
    """Rows of `switching`."""
    curves, links = chosen.curves, switched_links(chosen)
    was_on = curves.edges[ROLE].to_numpy()[links] == SWITCHED_ON if len(links) else links
    action = pa.DictionaryArray.from_arrays(was_on.astype(np.int32), ["connect", "disconnect"])
    agent = owners(np.diff(np.searchsorted(np.sort(links), curves.edge_offsets)))
    return pa.table({"agent": _names(curves, agent), **_elements(curves, links), "action": action})


BATCH_TABLES: dict[str, Callable[[ChosenLinks], pa.Table]] = {
    "agents": agent_rows,
    "curves": curve_rows,
    "basis": basis_rows,
}
"""The tables of every run whose rows need no other batch, as the ranks of `plan` do."""


def batch_tables(problem: Problem) -> dict[str, Callable[[ChosenLinks], pa.Table]]:
    """Those, and any more that a problem has."""
    return BATCH_TABLES | ({"switching": switching_rows} if problem.operation.in_service else {})


def totals_of(chosen: ChosenLinks) -> Totals:
    """A batch's part of the summary."""
    curves, penalties = chosen.curves, chosen.agent_terms.penalties
    agent, before, after = np.arange(len(curves.names)), curves.first_costs(), chosen.final_costs()

    def standing(costs: Floats) -> Standing:
        return Standing.of(curves.names, costs, penalties.value(agent, costs))

    totals = Totals(
        upgrades=len(chosen.upgraded),
        spend=int(chosen.spends().sum()),
        agents=len(agent),
        edges=len(curves.edges),
        disconnected=int((floats(curves.components()) > 1).sum()),
        before=standing(before),
        after=standing(after),
    )
    if chosen.problem.objective == "max":
        first, last = (WorstSite.of(curves.names, cost, penalties) for cost in (before, after))
        totals = replace(totals, worst_before=first, worst_after=last)
    if chosen.problem.regions is not None:
        totals = replace(totals, regions=RegionTotals.of(chosen))
    if chosen.problem.operation.in_service:
        return replace(totals, today=standing(curves.costs_today()))
    count, costs = unused_links(chosen)
    return replace(totals, unused_links=count, unused_cost=exact_sum(costs) or Fraction(0))


def _names(curves: Curves, agent: Ints) -> pa.Array:
    return pa.DictionaryArray.from_arrays(agent.astype(np.int32), curves.names, safe=False)


def _elements(curves: Curves, rows: Ints | pa.Array, prefix: str = "") -> dict[str, pa.Array]:
    edges, absent = curves.edges, repeated(None, len(rows))
    return {prefix + n: edges[n].take(rows) if n in edges.schema.names else absent for n in NAMES}


def rank_upgrades(upgrades: Sequence[pa.Table], final: Standing, objective: str) -> pa.Table:
    """The `plan` table, from every batch's `upgrade_rows` and the standing after all of them."""
    rows = concat(upgrades)
    keys = {name: rows[name] for name in ORDER} | {"agent": dense_ranks(rows["agent"])[0]}
    rows = rows.take(pc.sort_indices(pa.table(keys), [(name, "ascending") for name in ORDER]))
    # The objective is worked out from the end, where it is least: an early value that is huge, or
    # beyond floats, then costs the later ones no digits.
    before = floats(rows["value_before"])
    if objective == "max":
        values = np.maximum.accumulate(np.append(before, final.value.worst)[::-1])[::-1][1:]
    else:
        high = rounded(final.value.total)
        low = float((final.value.total or 0) - Fraction(high)) if math.isfinite(high) else 0.0
        values = _undo(high, low, before.copy(), floats(rows["value_after"]).copy())
    required = np.count_nonzero(rows["required"].to_numpy())
    values[: max(required - 1, 0)] = np.nan
    rows = rows.append_column("rank", pa.array(np.arange(1, len(rows) + 1)))
    rows = rows.append_column("objective_after", finite(values))
    if "price" in rows.schema.names:
        units = rows["price"].to_numpy()
        rows = rows.drop_columns("price").append_column("price", pa.array(to_amounts(units)))
        rows = rows.append_column("spend_after", pa.array(to_amounts(np.cumsum(units))))
    return rows.select(published_columns("plan", rows).names)


@kernel
def _undo(high: float, low: float, before: Floats, after: Floats) -> Floats:
    """The sum of `F` after each upgrade, by undoing them one by one from the final sum."""
    values = np.empty(len(before), np.float64)
    for i in range(len(before) - 1, -1, -1):
        values[i] = high + low
        high, low = two_sum(high, low, -after[i])
        high, low = two_sum(high, low, before[i])
    return values
