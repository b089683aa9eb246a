"""From the set of links that a plan upgrades to an order in which to make them."""

import numpy as np

from mmup_core.allocation.candidates import Candidates, step_keys
from mmup_core.allocation.chosen import ChosenLinks
from mmup_core.columnar.arrow import floats
from mmup_core.columnar.ragged import (
    Bools,
    Floats,
    Ints,
    count_within,
    offsets_of,
    owners,
    ranges,
    reduce_within,
)
from mmup_core.columnar.sorting import descending_keys, sort_within
from mmup_core.curves.gabow_tarjan import costs_along, pair_bases, replaces_any
from mmup_core.curves.priced_links import PricedLinks

_MOST_SORTS = 16


def in_build_order(candidates: Candidates, links: PricedLinks, upgraded: Bools) -> ChosenLinks:
    """Each agent's new builds, its upgrades by their saving for the price, and any fillers."""
    basis, default_basis = links.basis(upgraded), links.default_basis
    offsets = np.searchsorted(basis, links.offsets)
    lowers = (upgraded & (links.upgraded < links.default))[basis]
    useful = count_within(lowers, offsets)
    green = basis[sort_within(offsets, (~lowers).astype(np.int64))]
    made, made_offsets = ranges(offsets[:-1], useful), offsets_of(useful)

    # What an upgrade saves depends on those before it, so the order is sorted until it holds.
    saving = (links.default - links.upgraded)[green[made]]
    for attempt in range(_MOST_SORTS):
        order = _by_value(links, green[made], saving, made_offsets)
        if attempt and (order == np.arange(len(order))).all():
            break
        green[made] = green[made[order]]
        red = pair_bases(links.matroid, default_basis, green, offsets, useful)
        saving = links.default[red[made]] - links.upgraded[green[made]]
    final, entering = red.copy(), links.default[red]
    final[made], entering[made] = green[made], links.upgraded[green[made]]
    cost_after = costs_along(links.default[red], entering, offsets)[0][made]

    is_filler = upgraded.copy()
    is_filler[green[made]] = False
    fillers, counts = links.order[is_filler[links.order]], count_within(upgraded, links.offsets)
    places, first_cost = (
        made_offsets[1:][links.agent[fillers]],
        floats(candidates.curves.agents["cost_before"]),
    )
    last_cost = np.where(useful > 0, np.append(cost_after, 0)[made_offsets[1:] - 1], first_cost)
    enters, leaves = np.insert(green[made], places, fillers), np.insert(red[made], places, fillers)
    saving, cost_after = (
        np.insert(saving, places, 0),
        np.insert(cost_after, places, last_cost[links.agent[fillers]]),
    )

    agent, step = owners(counts), ranges(np.ones_like(counts), counts)
    required, price = step <= candidates.required[agent], links.price[enters]
    before = np.where(step == 1, first_cost[agent], np.roll(cost_after, 1))
    key, tie_key = np.full((2, len(step)), -np.inf)
    own = ~required
    key[own], tie_key[own], _ = step_keys(
        candidates, agent[own], before[own], cost_after[own], saving[own], price[own]
    )
    return ChosenLinks(
        candidates.curves,
        candidates.agent_terms,
        offsets=offsets_of(counts),
        upgraded=enters,
        replaced=np.where(replaces_any(enters, leaves, saving), leaves, -1),
        saving=saving,
        cost_after=cost_after,
        required=required,
        key=key,
        tie_key=tie_key,
        basis=final,
        next_saving=_next_savings(links, upgraded, basis),
        price=price,
    )


def _by_value(links: PricedLinks, enters: Ints, saving: Floats, offsets: Ints) -> Ints:
    """Needed builds, cheapest first; free upgrades; and then the best saving for the price."""
    price = links.price[enters]
    with np.errstate(all="ignore"):
        value = np.where(saving == np.inf, np.inf, np.fmin(saving / price, np.finfo(float).max))
    tie_breaks = [
        lambda tied: descending_keys(saving[tied]),
        lambda tied: price[tied],
        lambda tied: links.rank[enters[tied]],
    ]
    return sort_within(offsets, descending_keys(value), tie_breaks)


def _next_savings(links: PricedLinks, upgraded: Bools, basis: Ints) -> Floats:
    """The most that one more upgrade would save each agent, whatever its price."""
    costs, further = links.costs(upgraded), np.where(upgraded, np.nan, links.upgraded)
    if not links.matroid.has_own_exchanges:
        swaps = links.swaps(costs, further)
        return reduce_within(np.maximum, swaps.saving, swaps.offsets, 0)
    offsets, own = np.searchsorted(basis, links.offsets), np.fmax(costs[basis] - further[basis], 0)
    most = reduce_within(np.maximum, own, offsets, 0)
    dearest = reduce_within(np.maximum, costs[basis], offsets, 0)
    could_beat = further < (dearest - most)[links.agent]
    could_beat[basis] = False
    # A link outside the basis finds its rival however the links after the basis are ordered.
    others = np.flatnonzero(could_beat)
    order = np.concatenate([basis, others])
    rival = links.matroid.exchanges(order, np.array([0, len(order)]))[1][others]
    saving = np.where(rival >= 0, costs[rival], 0) - further[others]
    best: Floats = np.maximum(
        most, reduce_within(np.maximum, saving, np.searchsorted(others, links.offsets), 0)
    )
    return best
