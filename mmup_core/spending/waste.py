"""Taking out of a plan the upgrades that do nothing for its objective."""

import numpy as np

from mmup_core.columnar.ragged import (
    Bools,
    Floats,
    Ints,
    count_within,
    offsets_of,
    ranges,
    sums_within,
)
from mmup_core.columnar.sorting import ascending_keys, sort_within
from mmup_core.curves.priced_links import PricedLinks
from mmup_core.penalties.weighted import WeightedPenalties


def without_waste(
    links: PricedLinks, upgraded: Bools, required: Ints, penalties: WeightedPenalties
) -> Bools:
    """The same F for each agent, with no upgrade beyond the `required` that it can do without."""
    lowering = upgraded & (links.upgraded < links.default)
    basis = links.basis(lowering)
    used = np.zeros(len(upgraded), np.bool_)
    used[basis] = lowering[basis]
    agents, cost = np.arange(len(required)), links.total(links.costs(used), basis)
    is_flat = penalties.slope_key(agents, cost) == 0
    if len(flat := np.flatnonzero(is_flat & (count_within(used, links.offsets) > required))):
        rows = links.rows_of(flat)
        used[rows] = _without_surplus(links.take(flat), used[rows], required[flat], penalties, flat)
    if (short := np.maximum(required - count_within(used, links.offsets), 0)).any():
        used[_fillers(links, used, upgraded, short)] = True
    return used


def _without_surplus(
    links: PricedLinks, used: Bools, required: Ints, penalties: WeightedPenalties, agents: Ints
) -> Bools:
    """Where F is flat, as `over:T` is below T, drop the dearest upgrades that keep it so."""
    while True:
        costs = links.costs(used)
        basis, threshold = links.thresholds(costs)
        cost, spare = links.total(costs, basis), count_within(used, links.offsets) - required

        def is_harmless(rows: Ints, loss: Floats, cost: Floats = cost) -> Bools:
            own = links.agent[rows]
            is_flat: Bools = penalties.gain_key(agents[own], cost[own] + loss, cost[own], loss) == 0
            return is_flat & (loss < np.inf)

        rows = links.order[(used & (spare > 0)[links.agent])[links.order]]
        rows = rows[is_harmless(rows, links.savings(threshold)[rows])]
        if not len(rows):
            return used
        offsets = np.searchsorted(rows, links.offsets)
        rows = rows[sort_within(offsets, links.price.max() - links.price[rows])]
        # The first is safe. So are more, while their default costs alone would be.
        most = sums_within((links.default - links.upgraded)[rows], offsets)
        place = ranges(np.zeros(len(required), np.int64), np.diff(offsets))
        used[
            rows[(place == 0) | (is_harmless(rows, most) & (place < spare[links.agent[rows]]))]
        ] = False


def _fillers(links: PricedLinks, used: Bools, upgraded: Bools, short: Ints) -> Ints:
    """The cheapest upgrades that meet a minimum. Those that were planned come first."""
    is_free = links.is_upgradable & ~used & (short > 0)[links.agent]
    rows, offsets = (
        links.order[is_free[links.order]],
        offsets_of(count_within(is_free, links.offsets)),
    )
    tie_breaks = [
        lambda tied: links.price[rows[tied]],
        lambda tied: ascending_keys(links.upgraded[rows[tied]]),
    ]
    return rows[
        sort_within(offsets, (~upgraded[rows]).astype(np.int64), tie_breaks)[
            ranges(offsets[:-1], short)
        ]
    ]
