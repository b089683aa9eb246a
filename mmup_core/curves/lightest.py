"""Each site's *lightest* plan: that of least `cost + multiplier × spend`, within its bounds.

An upgrade's *charge* is its price times the multiplier. With the charges added to the upgraded
costs, this is the problem with a count, so a maximum is kept by the first swaps of a curve. A
minimum may also call for *fillers*: upgrades outside the basis, which only add their charge.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mmup_core.columnar.ragged import Bools, Floats, Ints, count_within, ranges
from mmup_core.curves.priced_links import PricedLinks, least_of_assets, weigh


class Lightest(NamedTuple):
    """The lightest plans of some sites.

    Attributes:
        chosen: Which links they upgrade.
        count_multiplier: For each site, an addition to every charge with which its plan would be
            the lightest even with no bounds. It is negative where a minimum binds. Since more
            upgrades pay when money is cheap, it falls as the multiplier for money rises.
    """

    chosen: Bools
    count_multiplier: Floats


def lightest(links: PricedLinks, multipliers: Floats, bounds: Ints | None) -> Lightest:
    """The lightest plans. An infinite multiplier asks for the least spend, whatever the cost.

    Args:
        links: The sites' links.
        multipliers: What a unit of money counts for in each site's cost.
        bounds: Two rows, with each site's fewest and most upgrades, which some plan must keep.
    """
    if links.asset is not None:
        return _with_assets(links, multipliers, bounds)
    ignores_cost = np.isinf(multipliers)
    charge: Floats = np.where(ignores_cost, 1.0, multipliers)[links.site] * links.price
    default = np.where(ignores_cost[links.site] & (links.default < np.inf), 0, links.default)
    upgraded = np.where(ignores_cost[links.site] & links.is_upgradable, 0, links.upgraded)
    if bounds is None:
        return Lightest(_paying(links, default, upgraded, charge), np.zeros(len(multipliers)))

    fewest, most = bounds
    rebate = _least_rebate(links, (default, upgraded, charge), fewest)
    net = charge - rebate[links.site]
    chosen = (net < 0) & links.is_upgradable
    swaps = links.swaps(np.where(chosen, upgraded, default), upgraded + np.maximum(net, 0))
    room = np.where(rebate > 0, fewest - count_within(chosen, links.offsets), most)
    useful, starts = count_within(swaps.saving > 0, swaps.offsets), swaps.offsets[:-1]
    chosen[swaps.enters[ranges(starts, np.minimum(useful, room))]] = True
    missing = np.maximum(fewest - count_within(chosen, links.offsets), 0)
    fillers = links.in_order((net == 0) & links.is_upgradable & ~chosen)
    chosen[fillers[ranges(np.searchsorted(fillers, links.offsets[:-1]), missing)]] = True

    next_saving = np.append(swaps.saving, 0)[np.where(room < useful, starts + room, -1)]
    least = np.where(fewest > 0, -np.inf, 0)
    return Lightest(chosen, np.where(ignores_cost, least, next_saving - rebate))


def _paying(links: PricedLinks, default: Floats, upgraded: Floats, charge: Floats) -> Bools:
    """The upgrades of a minimum basis under some charges. It has as few of them as it can."""
    weight, pays = weigh(default, upgraded, charge)
    return links.in_minimum_basis(weight, pays) & pays


def _least_rebate(links: PricedLinks, costs: tuple[Floats, Floats, Floats], fewest: Ints) -> Floats:
    """The least rebate on every charge with which a lightest plan meets each site's minimum.

    An upgrade whose charge is below the rebate is made wherever it is. So the rebate is needed only
    to tell which those are, and a bisection among 0 and the charges finds it.

    Args:
        links: The sites' links.
        costs: Each link's default cost, its upgraded cost, and the charge for its upgrade.
        fewest: Each site's minimum.
    """
    default, upgraded, charge = costs
    rows, offsets = links.sorted(links.is_upgradable & (fewest > 0)[links.site], links.price)
    rebates = np.append(charge[rows], 0)

    def rebate_of(cheapest: Ints) -> Floats:
        return rebates[np.where(cheapest > 0, offsets[:-1] + cheapest - 1, -1)]

    low, high = np.zeros_like(fewest), np.maximum(fewest, 0)
    while (low < high).any():
        middle = (low + high) // 2
        net = charge - rebate_of(middle)[links.site]
        is_free = (net <= 0) & links.is_upgradable
        made = is_free | _paying(links, np.where(is_free, upgraded, default), upgraded, net)
        is_enough = count_within(made, links.offsets) >= fewest
        low, high = np.where(is_enough, low, middle + 1), np.where(is_enough, middle, high)
    return rebate_of(high)


def _with_assets(links: PricedLinks, multipliers: Floats, bounds: Ints | None) -> Lightest:
    """As `lightest`, with at most one upgrade for each asset.

    At one multiplier, an asset is like a single link. Its upgrade has the price of its cheapest
    row, which is the one to buy outside the basis. In the basis it takes its lightest row, and the
    charge for the rest of that row's price counts as cost.
    """
    assert links.asset is not None
    cheapest = links.cheapest_rows
    more = links.price - links.price[cheapest]
    upgraded = links.upgraded + np.where(more > 0, multipliers[links.site], 0) * more
    upgraded[least_of_assets(links.asset, upgraded, links.rank) != np.arange(len(more))] = np.nan
    single = replace(links, upgraded=upgraded, price=links.price[cheapest], asset=None)
    chosen, count_multiplier = lightest(single, multipliers, bounds)
    is_filler = chosen.copy()
    is_filler[single.basis(chosen)] = False
    chosen[is_filler] = False
    chosen[cheapest[is_filler]] = True
    return Lightest(chosen, count_multiplier)
