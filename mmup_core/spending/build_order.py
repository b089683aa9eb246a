"""From the set of links that a plan upgrades to its rows: no waste, and an order to build in."""

import numpy as np

from mmup_core.allocation.candidates import step_keys
from mmup_core.allocation.chosen import ChosenLinks
from mmup_core.columnar.ragged import (
    Bools,
    Floats,
    Ints,
    count_within,
    offsets_of,
    owners,
    ranges,
    reduce_within,
    sums_within,
)
from mmup_core.columnar.sorting import ascending_keys, descending_keys, sort_within
from mmup_core.curves.gabow_tarjan import costs_along, replaces_any
from mmup_core.curves.priced_links import PricedLinks, has_upgrade
from mmup_core.spending.sites import Sites

_MOST_SORTS = 16


def chosen_links(sites: Sites, upgraded: Bools) -> ChosenLinks:
    """Each site's new builds, its upgrades by their saving for the price, and then any fillers.

    Args:
        sites: A batch.
        upgraded: Which of its links the plan upgrades. Those that do nothing for F are dropped.
    """
    links, upgraded = sites.links, without_waste(sites, upgraded)
    basis = links.basis(upgraded)
    offsets = np.searchsorted(basis, links.offsets)
    lowers = (upgraded & (links.upgraded < links.default))[basis]
    useful = count_within(lowers, offsets)
    # As in `gabow_tarjan`, each green link of the new basis replaces the red one beside it.
    green = basis[sort_within(offsets, (~lowers).astype(np.int64))]
    made, made_offsets = ranges(offsets[:-1], useful), offsets_of(useful)

    # What an upgrade saves depends on those before it, so the order is sorted until it holds.
    saving = (links.default - links.upgraded)[green[made]]
    for attempt in range(_MOST_SORTS):
        order = _by_value(links, green[made], saving, made_offsets)
        if attempt and (order == np.arange(len(order))).all():
            break
        green[made] = green[made[order]]
        red = links.matroid.pair_bases(links.default_basis, green, offsets, useful)
        saving = links.default[red[made]] - links.upgraded[green[made]]
    final, entering = red.copy(), links.default[red]
    final[made], entering[made] = green[made], links.upgraded[green[made]]
    cost_after = costs_along(links.default[red], entering, offsets)[0][made]

    is_filler = upgraded.copy()
    is_filler[green[made]] = False
    fillers, first_cost = links.in_order(is_filler), sites.column("cost_before")
    last_cost = np.where(useful > 0, np.append(cost_after, 0)[made_offsets[1:] - 1], first_cost)
    places = made_offsets[1:][links.site[fillers]]
    enters, leaves = np.insert(green[made], places, fillers), np.insert(red[made], places, fillers)
    saving = np.insert(saving, places, 0)
    cost_after = np.insert(cost_after, places, last_cost[links.site[fillers]])

    counts = count_within(upgraded, links.offsets)
    site, step = owners(counts), ranges(np.ones_like(counts), counts)
    is_optional, price = step > sites.fewest[site], links.price[enters]
    cost_before = np.where(step == 1, first_cost[site], np.roll(cost_after, 1))
    key, tie_key = np.full((2, len(step)), -np.inf)
    rows = np.flatnonzero(is_optional)
    costs = cost_before[rows], cost_after[rows], saving[rows]
    key[rows], tie_key[rows], _ = step_keys(sites.candidates, site[rows], *costs, price[rows])
    return ChosenLinks(
        sites.curves,
        sites.candidates.agent_terms,
        offsets=offsets_of(counts),
        upgraded=enters,
        replaced=np.where(replaces_any(enters, leaves, saving), leaves, -1),
        saving=saving,
        cost_after=cost_after,
        required=~is_optional,
        key=key,
        tie_key=tie_key,
        basis=final,
        next_saving=_next_savings(links, upgraded, basis),
        price=price,
    )


def _by_value(links: PricedLinks, enters: Ints, saving: Floats, offsets: Ints) -> Ints:
    """Needed builds, cheapest first; free upgrades; and then the best saving for the price."""
    price = links.price[enters]
    value = np.where(saving == np.inf, np.inf, np.fmin(saving / price, np.finfo(float).max))
    tie_breaks = [
        lambda tied: descending_keys(saving[tied]),
        lambda tied: price[tied],
        lambda tied: links.rank[enters[tied]],
    ]
    return sort_within(offsets, descending_keys(value), tie_breaks)


def _next_savings(links: PricedLinks, upgraded: Bools, basis: Ints) -> Floats:
    """The most that one more upgrade would save each site, whatever its price."""
    costs = links.costs(upgraded)
    further = np.where(has_upgrade(links.asset, upgraded), np.nan, links.upgraded)
    if not links.matroid.has_own_exchanges:
        swaps = links.swaps(costs, further)
        return reduce_within(np.maximum, swaps.saving, swaps.offsets, 0)
    dearest = links.over_basis(np.maximum, costs, basis)[links.site]
    most_saved = np.fmax(np.minimum(costs, dearest) - further, 0)  # A link of the basis saves that.
    in_place = links.over_basis(np.maximum, most_saved, basis)
    could_beat = most_saved > in_place[links.site]
    # A link outside the basis finds its rival however the links after the basis are ordered.
    others = np.flatnonzero(could_beat)
    order = np.concatenate([basis, others])
    rival = links.matroid.exchanges(order, np.array([0, len(order)]))[1][others]
    saving = np.where(rival >= 0, costs[rival], 0) - further[others]
    by_swap = reduce_within(np.maximum, saving, np.searchsorted(others, links.offsets), 0)
    return np.asarray(np.maximum(in_place, by_swap))


def without_waste(sites: Sites, upgraded: Bools) -> Bools:
    """A plan with the same F for each site, and no upgrade that the site can do without."""
    links = sites.links
    lowering = upgraded & (links.upgraded < links.default)
    basis, used = links.basis(lowering), np.zeros(len(upgraded), np.bool_)
    used[basis] = lowering[basis]
    cost = links.over_basis(np.add, links.costs(used), basis)
    is_flat = sites.penalties.slope_key(sites.all, cost) == 0
    if len(flat := np.flatnonzero(is_flat & (count_within(used, links.offsets) > sites.fewest))):
        rows = links.rows_of(flat)
        used[rows] = _without_surplus(sites, flat, used[rows])
    if (missing := np.maximum(sites.fewest - count_within(used, links.offsets), 0)).any():
        used[_fillers(links, used, upgraded, missing)] = True
    return used


def _without_surplus(sites: Sites, flat: Ints, used: Bools) -> Bools:
    """Drop the dearest upgrades of some sites whose F is flat, for as long as it stays so.

    Args:
        sites: A batch.
        flat: The indices of those sites.
        used: Which of their links are upgraded.
    """
    links = sites.links.take(flat)

    def is_harmless(rows: Ints, loss: Floats) -> Bools:
        site = links.site[rows]
        gain = sites.penalties.gain_key(flat[site], cost[site] + loss, cost[site], loss)
        return np.asarray((gain == 0) & (loss < np.inf))

    while True:
        cost = links.over_basis(np.add, links.costs(used), links.basis(used))
        surplus = count_within(used, links.offsets) - sites.fewest[flat]
        can_go = used & (surplus > 0)[links.site]
        can_go[can_go] = is_harmless(np.flatnonzero(can_go), links.savings(used)[can_go])
        if not can_go.any():
            return used
        rows, offsets = links.sorted(can_go, links.price.max() - links.price)
        # Each site can drop its first. It can drop more while even their default costs would do.
        most_lost = sums_within((links.default - links.upgraded)[rows], offsets)
        place = ranges(np.zeros_like(flat), np.diff(offsets))
        is_safe = is_harmless(rows, most_lost) & (place < surplus[links.site[rows]])
        used[rows[(place == 0) | is_safe]] = False


def _fillers(links: PricedLinks, used: Bools, planned: Bools, missing: Ints) -> Ints:
    """So many more upgrades for each site: those that were planned, and then the cheapest."""
    is_open = links.is_upgradable & ~has_upgrade(links.asset, used) & (missing > 0)[links.site]
    rows = links.sorted(is_open, 1 - planned, links.price, ascending_keys(links.upgraded))[0]
    if links.asset is not None:
        rows = rows[np.sort(np.unique(links.asset[rows], return_index=True)[1])]
    return rows[ranges(np.searchsorted(rows, links.offsets[:-1]), missing)]
