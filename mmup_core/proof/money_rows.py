"""What a run with a budget in money also claims about each site: its spend, no waste, its hull."""

import math

import numpy as np

from mmup_core.columnar.jit import kernel
from mmup_core.proof.arrays import (
    ABSENT,
    NO_BOUND,
    Floats,
    Ints,
    Mask,
    Records,
    paired,
    rising_order,
    total,
)
from mmup_core.proof.curves import CORNER, best_exchanges, best_next, hull, open_costs
from mmup_core.proof.faults import Faults, in_money
from mmup_core.proof.findings import OPEN_TERMS, POINT, Statement
from mmup_core.proof.matroids import Matroid, add, cheapest_basis, undo
from mmup_core.proof.relaxation import along
from mmup_core.proof.sites import ASSET, INPUT, PROMISED, Batch, Sites, site_of
from mmup_core.proof.tolerances import (
    HULL_TOLERANCE,
    NOISE,
    TOLERANCE,
    UNITS,
    is_close,
    whole_units,
)

_FINEST = 1024
"""Costs are looked at for a common unit down to one over this."""


def check_money(
    sites: Sites, statement: Statement, faults: Faults, upgrades: Records, required: Ints
) -> dict[str, Records]:
    """Check some sites whose plans have been replayed, and give their `terms` and their chains.

    Args:
        sites: The sites.
        statement: The run's problem.
        faults: Where to put what is false.
        upgrades: The rows of `plan`, each with the link that it upgrades.
        required: How many of each site's rows are required.
    """
    plan, agents, links = sites.rows["plan"], sites.rows["agents"], sites.batch.links
    limit, stated = statement.limit or 0, statement.summary.get("spend")
    prices = links["price"].take(sites.batch.offsets[plan.site] + upgrades["link"], mode="clip")
    spend, promised = plan.sums(prices), sites.rows[INPUT].sums(links["price"] * links[PROMISED])
    reason = "it spends {spend}, above its max_spend of {cap}"
    faults.refute(spend > sites.cap, reason, spend=in_money(spend), cap=in_money(sites.cap))
    faults.expect(agents, "agents", "spend", spend[agents.site] / UNITS)
    caps = np.where(sites.cap == NO_BOUND, math.inf, sites.cap / UNITS)
    faults.expect(agents, "agents", "max_spend", caps[agents.site])

    terms = np.zeros(len(sites), OPEN_TERMS)
    terms["promised"], terms["spend"] = promised, spend - promised
    region_cap = np.minimum(statement.regions.cap, limit)[sites.region]
    terms["cap"] = np.minimum(sites.cap, region_cap) - promised
    terms["count"] = plan.sizes
    terms["fewest"], terms["most"] = np.maximum(sites.fewest, sites.promises), sites.most
    for name in "fewest", "most", "count":
        terms[name] -= sites.promises
    # A false spend in the summary is refuted before anything rests on it.
    spent = int(whole_units(stated * (1 + 2 * TOLERANCE))) if type(stated) is float else limit
    # One more upgrade is surely allowed, and surely pays back, if it is free.
    unspent = 0 if statement.regions.table is not None or statement.payback else limit - spent
    flat_until, by_site = sites.penalties.flat_until, (upgrades, plan.offsets)
    wasted = _survey(sites.batch, faults.is_sound, by_site, required, flat_until, unspent, terms)
    reason = "upgrading {link} at rank {rank} is wasted: F is the same without it"
    faults.refute(plan.place == wasted[plan.site], reason, plan)

    corners = _hulls(sites.batch, np.full(len(sites), NO_BOUND))
    true, site = _points(corners, terms), corners["site"]
    is_stated, is_whole = _check_corners(sites, faults, corners, true, promised)
    is_real = true["is_feasible"] & (corners["spend"] <= (sites.cap - promised)[site])
    is_whole[site[is_stated & ~is_real]] = False
    terms["are_corners_real"] = is_whole
    real, cheapest = true[is_stated & is_real], np.ones(len(sites), POINT)
    cheapest["site"], cheapest["spend"] = np.arange(len(sites)), terms["least_spend"]
    cheapest["cost"] = terms["cheapest_cost"]
    real = np.insert(real, np.searchsorted(real["site"], cheapest["site"]), cheapest)

    # Upgrades that a site cannot afford would only loosen the bound.
    is_dear = sites.rows[INPUT].sums(links["price"] > terms["cap"][sites.rows[INPUT].site]) > 0
    affordable = _points(_hulls(sites.batch, np.where(is_dear, terms["cap"], ABSENT)), terms)
    hulls = np.concatenate([true[~is_dear[site]], affordable])
    hulls = hulls[np.argsort(hulls["site"], kind="stable")]
    terms["is_restricted"] = np.bincount(hulls["site"], ~hulls["is_feasible"], len(sites)) > 0
    return {"terms": terms, "hulls": hulls, "corners": real}


def _points(corners: Records, terms: Records) -> Records:
    points, site, count = np.zeros(len(corners), POINT), corners["site"], corners["upgrades"]
    points["site"], points["spend"], points["cost"] = site, corners["spend"], corners["cost"]
    points["is_feasible"] = (terms["fewest"][site] <= count) & (count <= terms["most"][site])
    return points


def _check_corners(
    sites: Sites, faults: Faults, corners: Records, true: Records, promised: Ints
) -> tuple[Mask, Mask]:
    """Check `curves` against the true hulls.

    Floats cannot say which of several plans that are in line to rounding are corners. So in such a
    stretch, a row need only be on the hull, and a corner may be left out.

    Returns:
        Which corners `curves` has, and which sites have no other rows.
    """
    rows, links, count = sites.rows["curves"], sites.batch.links, len(sites)
    site, stated, where = rows.site, rows.floats("spend"), "curves at a spend of {spend}"
    first = np.searchsorted(true["site"], np.arange(count + 1))
    units = whole_units(stated) - promised[site]
    above = np.searchsorted(paired(true["site"], true["spend"]), paired(site, units))
    above, below = np.minimum(above, first[site + 1] - 1), np.maximum(above - 1, first[site])
    place = np.where(true["spend"][above] - units <= units - true["spend"][below], above, below)
    # A large amount is rounded, and may stand for several corners. Its cost then tells them apart.
    highest = paired(site, -rows.floats("cost") * (1 + HULL_TOLERANCE))
    by_cost = np.searchsorted(paired(true["site"], -true["cost"]), highest)
    by_cost = np.minimum(by_cost, first[site + 1] - 1)
    amounts = (corners["spend"] + promised[corners["site"]]) / UNITS
    place = np.where(is_close(stated, amounts[by_cost]), by_cost, place)
    is_corner = is_close(stated, amounts[place])
    spend = np.where(is_corner, true["spend"][place], units)
    cost = np.where(is_corner, true["cost"][place], along(true, site, spend)[0])

    # A corner is clear if it is below the chord of its neighbours by more than rounding.
    is_first, is_last = (np.isin(np.arange(len(true)), ends) for ends in (first, first - 1))
    run = np.where(is_first, math.inf, np.diff(true["spend"], prepend=0))
    rate = np.where(is_first, 0, -np.diff(true["cost"], prepend=0) / run)
    depth = (rate - np.roll(rate, -1)) / (1 / run + 1 / np.roll(run, -1))
    is_clear = is_first | (depth > HULL_TOLERANCE / 16 * np.roll(true["cost"], 1))
    is_loose = corners["is_tied"] | ~is_clear | ~np.roll(is_clear, 1)
    saving = rows.floats("saving")
    is_past_end = is_last[above] & (spend > true["spend"][above])
    is_rounding = (saving > 0) & (saving <= HULL_TOLERANCE * cost)
    is_rounding &= units + promised[site] <= sites.rows[INPUT].sums(links["price"])[site]
    may_be_corner = np.where(is_past_end, is_rounding, is_loose[above] & (above > below))
    holds = is_corner | (may_be_corner & is_close(stated, (units + promised[site]) / UNITS))
    faults.refute(~holds, "curves has a spend of {spend}, where its hull has no corner", rows)
    is_later = rows.place > 0
    is_twice = is_later & (spend <= np.roll(spend, 1)) & (cost >= np.roll(cost, 1))
    faults.refute(is_twice, "curves has two rows for it at {spend}", rows)

    is_stated = np.zeros(len(true), np.bool_)
    is_stated[place[is_corner]] = True
    claimed = np.zeros(len(site), POINT)
    claimed["site"], claimed["spend"], claimed["cost"] = site, spend, cost
    is_missing = is_first & ~is_stated
    others = np.flatnonzero(
        ~is_stated & is_stated[first[true["site"]]] & faults.is_sound[true["site"]]
    )
    chord, _, start = along(claimed, true["site"][others], true["spend"][others])
    is_missing[others] = chord - true["cost"][others] > (HULL_TOLERANCE - NOISE) * cost[start]
    missing = np.full(count, ABSENT)
    missing[true["site"][is_missing]] = np.flatnonzero(is_missing)
    reason = "curves lacks its corner at a spend of {spend} and a cost of {cost}"
    at = in_money(corners["spend"][missing] + promised)
    faults.refute(missing != ABSENT, reason, spend=at, cost=true["cost"][missing])

    # A plan stays at its corner if free upgrades that save nothing are added to it.
    is_free = (links["price"] == 0) & (links["upgraded"] < math.inf) & ~links[PROMISED]
    fewest = corners["upgrades"][place] + sites.promises[site]
    most = corners["paid"][place] + (sites.rows[INPUT].sums(is_free) + sites.promises)[site]
    upgrades, is_sure = rows.floats("upgrades"), is_corner & is_clear[place]
    holds = np.where(is_sure, (fewest <= upgrades) & (upgrades <= most), upgrades >= 0)
    faults.expect(rows, where, "upgrades", fewest, holds)
    error = HULL_TOLERANCE * np.where(is_corner, cost, true["cost"][below])
    faults.expect(rows, where, "cost", cost, np.abs(rows.floats("cost") - cost) <= error)
    before = np.where(is_later, np.roll(cost, 1), math.nan)
    holds = np.abs(saving - (before - cost)) <= HULL_TOLERANCE * before
    faults.expect(rows, where, "saving", before - cost, np.where(is_later, holds, np.isnan(saving)))
    return is_stated, rows.sums(~is_sure | (upgrades != fewest)) == 0


@kernel
def _hulls(batch: Batch, dearest: Ints) -> Records:
    """The hull of each site's upgrades up to a price, but where that is `ABSENT`."""
    corners, size = np.empty(len(batch.links), CORNER), 0
    for site in range(len(dearest)):
        if dearest[site] >= 0:
            for corner in hull(site_of(batch, site), dearest[site]):
                if size == len(corners):
                    corners = np.concatenate((corners, corners))
                corners[size] = corner
                corners[size]["site"], size = site, size + 1
    return corners[:size]


@kernel
def _survey(
    batch: Batch,
    is_wanted: Mask,
    plan: tuple[Records, Ints],
    required: Ints,
    flat_until: Floats,
    unspent: int,
    all_terms: Records,
) -> Ints:
    """Complete the `OPEN_TERMS` of some sites, and find a wasted row of each, or `ABSENT`."""
    wasted = np.full(len(is_wanted), ABSENT)
    for site in range(len(is_wanted)):
        if not is_wanted[site]:
            continue
        matroid, terms = site_of(batch, site), all_terms[site]
        rows = plan[0][plan[1][site] : plan[1][site + 1]]
        _find_units(matroid.links, terms)
        _find_extremes(matroid, terms)
        dearest = min(unspent, terms["cap"] - terms["spend"])
        if terms["count"] < terms["most"] and dearest >= 0:
            terms["extra_saving"] = best_next(matroid, rows, dearest)[1]
        if len(rows) > required[site]:
            # Unless sums of these costs are exact, a rounded one may be just over the edge.
            flat = flat_until[site] * (1 if terms["cost_unit"] else 1 - 2 * TOLERANCE)
            wasted[site] = _wasted_row(matroid, rows, required[site], flat)
    return wasted


@kernel
def _find_units(links: Records, terms: Records) -> None:
    unit, is_exact = 0, True
    for link in links:
        if link["upgraded"] < math.inf and not link[PROMISED] and link["price"] <= terms["cap"]:
            terms["price_unit"] = math.gcd(terms["price_unit"], link["price"])
        for cost in link["default"], link["upgraded"]:
            if cost < math.inf:
                terms["highest_cost"] += cost
                is_exact &= terms["highest_cost"] * _FINEST < 2**53 and cost * _FINEST % 1 == 0
                unit = math.gcd(unit, int(cost * _FINEST)) if is_exact else 0
    terms["cost_unit"] = max(unit, is_exact) / _FINEST


@kernel
def _find_extremes(matroid: Matroid, terms: Records) -> None:
    """A site's cheapest feasible plan, and the least cost that its `max_upgrades` allows."""
    links, count = matroid.links, 0
    costs, at_best = open_costs(links, terms["cap"])
    if terms["most"] < len(links):
        _, old, new = best_exchanges(matroid, costs, at_best, terms["most"])
        entered, stayed = new[: terms["most"]], old[terms["most"] :]
        terms["lowest_cost"] = total(at_best[entered]) + total(costs[stayed])
    for link in range(len(links)):
        if costs[link] < math.inf:
            add(matroid, link)
    by_price = rising_order(links["price"].astype(np.float64))
    is_bought = np.zeros(len(links), np.bool_)  # For each asset.
    for is_for_minimum in False, True:  # First the builds, and then any that a minimum needs.
        for link in by_price:
            asset, is_open = links[link][ASSET], links[link]["upgraded"] < math.inf
            is_open &= not (is_bought[asset] or links[link][PROMISED])
            if is_open and (count < terms["fewest"] if is_for_minimum else add(matroid, link)):
                is_bought[asset], costs[link], count = True, links[link]["upgraded"], count + 1
                terms["least_spend"] += links[link]["price"]
    undo(matroid, 0)
    terms["cheapest_cost"] = total(cheapest_basis(matroid, costs)["cost"].copy())


@kernel
def _wasted_row(matroid: Matroid, plan: Records, required: int, flat_until: float) -> int:
    """An optional row without which the site's cost would not rise, or not enough to raise `F`.

    Each is worth more than some rise exactly when all stay in the minimum basis, though each costs
    that much more and loses every tie.
    """
    links = matroid.links
    costs = links["default"].copy()
    for row in plan:
        costs[row["link"]] = row["upgraded_cost"]
    rise = max(flat_until - total(cheapest_basis(matroid, costs)["cost"].copy()), 0)
    offers = np.empty(len(links) + len(plan) - required)  # The optional rows come last.
    for link in range(len(links)):
        offers[link] = costs[link]
    for i, row in enumerate(plan[required:]):
        offers[row["link"]] = links[row["link"]]["default"]
        offers[len(links) + i] = row["upgraded_cost"] + rise
    wasted = ABSENT
    for offer in rising_order(offers):
        if offer < len(links):
            if offers[offer] < math.inf:
                add(matroid, offer)
        elif rise == math.inf or not add(matroid, plan[required + offer - len(links)]["link"]):
            wasted = required + offer - len(links)
            break
    undo(matroid, 0)
    return wasted
