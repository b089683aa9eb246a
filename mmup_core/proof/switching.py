"""What a run says of the use of a site's links: switches, unused links, and the order of builds.

All of it is checked once `replay` has found the link of each row of `plan` and `basis`.
"""

import math

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.jit import kernel
from mmup_core.proof.arrays import (
    ABSENT,
    Floats,
    Ints,
    Mask,
    Records,
    plus,
    rising_order,
    totals_by,
)
from mmup_core.proof.faults import Faults
from mmup_core.proof.matroids import Matroid, add, are_joined, undo
from mmup_core.proof.names import first_named, index_names
from mmup_core.proof.operation import IN_SERVICE, OUT_OF_SERVICE
from mmup_core.proof.sites import INPUT, NAME, PROMISED, SWITCHING, Batch, Sites, site_of

_ACTIONS = ["connect", "disconnect"]
_CONNECT, _DISCONNECT = range(2)
_SWITCH = np.dtype([*NAME, ("action", "i4")])

BySite = tuple[Records, Ints]
"""The rows of a table, each with its `link`, and where each site's rows begin."""


def check_switching(sites: Sites, faults: Faults, plan: BySite, basis: BySite) -> None:
    """`switching` must lead from the links in service to `basis`, with no needless switch."""
    rows, links = sites.rows[SWITCHING], sites.rows[INPUT]
    switches = sites.named(SWITCHING, _SWITCH)
    actions = rows.column("action", pa.string()).cast(pa.string())
    switches["action"] = pc.index_in(actions, pa.array(_ACTIONS)).fill_null(len(_ACTIONS))
    missing, is_false, needless = _compare_switches(
        sites.batch, sites.written, faults.is_sound, plan, basis, (switches, rows.offsets)
    )
    reason = "switching has {action} for {link}, which does not follow from the links in service"
    faults.refute(is_false, f"{reason} and the basis", rows)
    for code, action in enumerate(_ACTIONS):
        faults.refute(missing == code, f"switching should {action} {{link}}", links)
    reason = "it switches for no gain: a basis that is as cheap takes less switching, with {better}"
    faults.refute(needless != ABSENT, reason, better=lambda i: sites.label(i, int(needless[i])))


def check_outward(sites: Sites, faults: Faults, plan: BySite) -> None:
    """In a site with sources, each build that a finite cost needs must be supplied when made."""
    rows, is_wanted = sites.rows["plan"], faults.is_sound & sites.has_sources
    reason = "plan builds {link} at rank {rank}, before the link that supplies it"
    faults.refute(_unsupplied_builds(sites.batch, is_wanted, plan, sites.supply), reason, rows)


def costs_today(sites: Sites) -> Floats:
    """Each site's cost with its links in service."""
    rows, links = sites.rows[INPUT], sites.batch.links
    is_counted = (links["state"] <= IN_SERVICE) & (links["asset"] == rows.place)
    return totals_by(rows.site, np.where(is_counted, links["default"], 0), len(sites))


def unused_links(batch: Batch, is_wanted: Mask, basis: BySite) -> Floats:
    """For some sites, the number of existing links that `basis` leaves out, and their cost.

    Each has a lower and an upper bound. They differ only where twins are upgraded to the same cost,
    so that `basis` does not say which of them it has.
    """
    found, is_used = np.zeros((len(is_wanted), 2, 2)), np.zeros(len(batch.links), np.bool_)
    _count_unused((batch.links, batch.offsets), basis, np.flatnonzero(is_wanted), is_used, found)
    return found


@kernel
def _count_unused(every: BySite, basis: BySite, sites: Ints, marks: Mask, found: Floats) -> None:
    for site in sites:
        start, end = every[1][site], every[1][site + 1]
        links, kept = every[0][start:end], basis[0][basis[1][site] : basis[1][site + 1]]
        is_used, is_clear, count, cost = marks[start:end], True, 0, (0.0, 0.0)
        for row in kept:
            is_used[links[row["link"]]["asset"]] = not row["is_unclear"]
            is_clear &= not row["is_unclear"]
        for number, link in enumerate(links):
            if link["asset"] == number and link["default"] < math.inf and not is_used[number]:
                count, cost = count + 1, plus(cost, link["default"])
        found[site, 0, 1], found[site, 1, 1] = count, cost[0]
        if is_clear:
            found[site, 0, 0], found[site, 1, 0] = count, cost[0]


@kernel
def _compare_switches(
    batch: Batch, written: Records, is_wanted: Mask, plan: BySite, basis: BySite, stated: BySite
) -> tuple[Ints, Mask, Ints]:
    """The missing action for each link, the false rows, and a link of each site to prefer."""
    missing, is_false = np.full(len(written), ABSENT), np.zeros(len(stated[0]), np.bool_)
    needless = np.full(len(is_wanted), ABSENT)
    for site in range(len(is_wanted)):
        if not is_wanted[site]:
            continue
        matroid, start, end = site_of(batch, site), batch.offsets[site], batch.offsets[site + 1]
        links, actions = matroid.links, missing[start:end]
        costs, is_used = np.full(len(links), math.inf), np.zeros(len(links), np.bool_)
        for link in links:
            costs[link["asset"]] = link["default"]
        for row in plan[0][plan[1][site] : plan[1][site + 1]]:
            costs[links[row["link"]]["asset"]] = row["upgraded_cost"]
        for row in basis[0][basis[1][site] : basis[1][site + 1]]:
            is_used[links[row["link"]]["asset"]] = True
        for number, link in enumerate(links):
            if link["state"] == OUT_OF_SERVICE and is_used[number]:
                actions[number] = _CONNECT
            elif link["state"] == IN_SERVICE and not is_used[number] and 0 < costs[number] < np.inf:
                actions[number] = _DISCONNECT
        needless[site] = _link_to_prefer(matroid, costs, is_used)

        names = index_names(written[start:end])
        for i in range(stated[1][site], stated[1][site + 1]):
            twin = first_named(names, stated[0][i])
            while twin != ABSENT and actions[links[twin]["asset"]] != stated[0][i]["action"]:
                twin = names.next_twin[twin]
            is_false[i] = twin == ABSENT
            if twin != ABSENT:
                actions[links[twin]["asset"]] = ABSENT
    return missing, is_false, needless


@kernel
def _link_to_prefer(matroid: Matroid, costs: Floats, is_used: Mask) -> int:
    """A link that a minimum basis could have in place of one in a later state, or `ABSENT`.

    The greedy algorithm takes links by cost, then by state, and then those of the basis first. It
    comes to that same basis unless there is such a link.
    """
    order = np.empty(len(costs))
    for link in range(len(costs)):
        order[link] = 2 * matroid.links[link]["state"] - is_used[link]
    by_state, found = rising_order(order), ABSENT
    for link in by_state[rising_order(costs[by_state])]:
        if costs[link] < math.inf and add(matroid, link) and not is_used[link]:
            found = link
            break
    undo(matroid, 0)
    return found


@kernel
def _unsupplied_builds(batch: Batch, is_wanted: Mask, plan: BySite, supply: int) -> Mask:
    """Which rows build a link that has no supply yet, though it will have.

    Builds that are locked in may come first regardless, in a site where they close a loop.
    """
    is_early = np.zeros(len(plan[0]), np.bool_)
    for site in range(len(is_wanted)):
        if not is_wanted[site]:
            continue
        matroid, rows = site_of(batch, site), range(plan[1][site], plan[1][site + 1])
        for number, link in enumerate(matroid.links):
            if link["default"] < math.inf:
                add(matroid, number)
        has_loop = False
        for i in rows:
            link = matroid.links[plan[0][i]["link"]]
            if link["default"] == math.inf:
                has_loop |= not add(matroid, plan[0][i]["link"]) and link[PROMISED]
                is_early[i] = not are_joined(matroid, link["source"], supply)
        for i in rows:
            link = matroid.links[plan[0][i]["link"]]
            is_early[i] &= are_joined(matroid, link["source"], supply)
            is_early[i] &= not (has_loop and link[PROMISED])
        undo(matroid, 0)
    return is_early
