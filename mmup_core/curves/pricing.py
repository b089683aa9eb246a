"""What prices add to the curves of a batch: each site's frontier, by the quickest way to it."""

from typing import Any

import numpy as np

from mmup_core.columnar.jit import kernel
from mmup_core.columnar.ragged import Floats, Ints, count_within, owners, reduce_within
from mmup_core.curves.chords import whole_frontier
from mmup_core.curves.frontier import FRONTIER_COLUMNS, Frontier
from mmup_core.curves.gabow_tarjan import Swaps
from mmup_core.curves.priced_links import PricedLinks
from mmup_core.curves.tolerances import is_whole
from mmup_core.problem.money import UNITS

_UNPRICED = np.iinfo(np.int64).max


def price_columns(links: PricedLinks, swaps: Swaps) -> dict[str, Any]:
    """Columns with a row to a site.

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
    counts = np.where(one_price, builds, 0), useful * one_price
    plans = Frontier.along_swaps(swaps._replace(enters=enters), step, *counts)
    moves = plans.upgrades, plans.toggled, plans.toggles
    last_cost = plans.cost[plans.offsets[1:] - 1]
    frontier = Frontier.hull(plans.offsets, plans.spend, plans.saving, *moves, last_cost)
    if len(sites := np.flatnonzero(~one_price)):
        frontier = frontier.replacing(sites, whole_frontier(links.take(sites)))
    columns = dict(zip(FRONTIER_COLUMNS, frontier.to_table().columns, strict=True))
    return columns | {"price_step": step, "one_price": one_price, "cost_step": cost_step / UNITS}


@kernel
def _common_steps(
    price: Ints, default: Floats, upgraded: Floats, offsets: Ints
) -> tuple[Ints, Ints]:
    """The greatest common divisor of each site's prices, and of its costs in the same units.

    The second is 0 unless every cost is, to rounding, a number of at most four decimal places.
    """
    of_prices, of_costs = np.zeros(len(offsets) - 1, np.int64), np.zeros(len(offsets) - 1, np.int64)
    for site in range(len(of_prices)):
        is_decimal = True
        for link in range(offsets[site], offsets[site + 1]):
            if not of_prices[site] or price[link] % of_prices[site]:  # This spares most divisions.
                of_prices[site] = np.gcd(price[link], of_prices[site])
            for cost in (default[link], upgraded[link]):
                if is_decimal and cost < np.inf:
                    units = cost * UNITS
                    is_decimal = is_whole(units)
                    of_costs[site] = np.gcd(np.int64(np.rint(units)), of_costs[site]) * is_decimal
    return of_prices, of_costs
