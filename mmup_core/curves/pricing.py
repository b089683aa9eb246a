"""What prices add to the curves of a batch: each agent's frontier, by the quickest way to it."""

from typing import Any

import numpy as np

from mmup_core.columnar.jit import kernel
from mmup_core.columnar.ragged import (
    Floats,
    Ints,
    count_within,
    offsets_of,
    owners,
    ranges,
    reduce_within,
)
from mmup_core.curves.chords import frontier_by_chords
from mmup_core.curves.frontier import FRONTIER_COLUMNS, Chain, Frontier
from mmup_core.curves.gabow_tarjan import Swaps
from mmup_core.curves.parametric import graph_chains
from mmup_core.curves.priced_links import PricedLinks
from mmup_core.problem.money import UNITS

_UNPRICED = np.iinfo(np.int64).max


def price_columns(links: PricedLinks, swaps: Swaps) -> dict[str, Any]:
    """Columns with a row to an agent.

    They are the `FRONTIER_COLUMNS`; `price_step`, which divides all its prices; `one_price`, which
    is true if they are all that; and `cost_step`, which divides all its costs, or else is 0.
    """
    offsets, price = links.offsets, links.price
    least = reduce_within(np.minimum, np.where(links.is_upgradable, price, _UNPRICED), offsets, 0)
    step, cost_step = _common_steps(price, links.default, links.upgraded, offsets)
    one_price = least >= reduce_within(np.maximum, price, offsets, 0)

    # Where every price is the same, the curve is the frontier. With no price, only its end is.
    useful = count_within(swaps.saving > 0, swaps.offsets)
    builds = count_within(swaps.saving == np.inf, swaps.offsets)
    enters = swaps.enters - offsets[owners(np.diff(swaps.offsets))]
    along = curve_frontier(
        swaps._replace(enters=enters), step, np.where(one_price, builds, 0), useful * one_price
    )
    last_cost = along.cost[along.offsets[1:] - 1]
    frontier = Frontier.of(
        Chain(
            along.offsets,
            along.spend,
            along.saving,
            along.upgrades,
            along.toggled,
            along.toggles,
            last_cost,
        )
    )
    if len(others := np.flatnonzero(~one_price)):
        frontier = frontier.replacing(others, _searched(links.take(others)))
    columns = dict(zip(FRONTIER_COLUMNS, frontier.to_table().columns, strict=True))
    return columns | {"price_step": step, "one_price": one_price, "cost_step": cost_step / UNITS}


def curve_frontier(swaps: Swaps, price: Ints, fewest: Ints, most: Ints) -> Frontier:
    """Every plan from `fewest` to `most` swaps, for agents that each have one price.

    No point is left out for lying on a line. `swaps.enters` are counted within their agent.
    """
    sizes, starts = most - fewest + 1, swaps.offsets[:-1]
    agent, count, offsets = owners(sizes), ranges(fewest, sizes), offsets_of(sizes)
    last_swap = starts[agent] + count - 1
    cost = np.where(count > 0, np.append(swaps.cost_after, 0)[last_swap], swaps.cost_before[agent])
    saving = np.append(swaps.saving, 0)[last_swap]
    saving[offsets[:-1]] = np.nan
    toggles, counts = swaps.enters[ranges(starts, most)].astype(np.int32), count.astype(np.int32)
    return Frontier(offsets, count * price[agent], cost, saving, counts, counts, toggles)


def _searched(links: PricedLinks) -> Frontier:
    if (ends := links.matroid.graph_ends()) is not None:
        return Frontier.of(graph_chains(links, ends))
    sizes = np.diff(links.offsets)
    return frontier_by_chords(links, np.zeros_like(sizes), sizes)


@kernel
def _common_steps(
    price: Ints, default: Floats, upgraded: Floats, offsets: Ints
) -> tuple[Ints, Ints]:
    """The greatest common divisor of each agent's prices, and of its costs in the same units.

    The second is 0 unless every cost is, to rounding, a number of at most four decimal places.
    """
    of_prices, of_costs = np.zeros(len(offsets) - 1, np.int64), np.zeros(len(offsets) - 1, np.int64)
    for agent in range(len(of_prices)):
        is_decimal = True
        for link in range(offsets[agent], offsets[agent + 1]):
            of_prices[agent] = np.gcd(price[link], of_prices[agent])
            for cost in (default[link], upgraded[link]):
                if is_decimal and cost < np.inf:
                    units = cost * UNITS
                    is_decimal = units < 2.0**53 and abs(units - np.rint(units)) <= units * 2.0**-50
                    of_costs[agent] = np.gcd(np.int64(np.rint(units)), of_costs[agent]) * is_decimal
    return of_prices, of_costs
