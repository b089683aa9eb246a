"""The hulls that bounds make of a true one: of what an agent can pay for, and of what it may do."""

import math
from typing import NamedTuple

import numpy as np

from mmup_core.fast_proof.agents import Grouped
from mmup_core.fast_proof.priced.chains import COST
from mmup_core.fast_proof.priced.hull import find_hulls
from mmup_core.fast_proof.records import CORNER, NULL, Indices, Mask, Numbers, Rows

Hulls = tuple[Rows, Indices]
"""Some agents' `CORNER`s end to end, and how many each agent has."""


class AgentHulls(NamedTuple):
    """What the evidence needs of some agents' hulls."""

    affordable: Hulls
    """The hull of the upgrades at up to its `most_spend`."""
    allowed: Hulls
    """The corners of the true hull that keep its bounds, from its cheapest plan."""
    keeps_bounds: Mask
    """Whether all of those corners do."""
    floor_edges: Numbers
    """The ends of the edge of Δ that has `max_upgrades`: how many upgrades each is from that, and
    the three floats of its cost. All are 0 where that bound cannot bind."""


def bounded_hulls(
    true: Hulls, outcomes: Rows, terms: Rows, links: Grouped, prices: Numbers, node_count: int
) -> tuple[Mask, AgentHulls]:
    """The agents that passed and whose other hulls were found too, and their hulls."""
    (corners, sizes), is_passed = true, outcomes["passed"].copy()
    most = np.where(terms["max_upgrades"] == NULL, math.inf, terms["max_upgrades"])
    is_cut, dearest = is_passed & outcomes["has_dearer_upgrade"], outcomes["most_spend"].copy()
    cut = find_hulls(is_cut, links, prices, dearest, node_count)
    is_capped = is_passed.copy()  # The last corner has the least cost, with so many upgrades.
    is_capped[is_passed] = corners["upgrades"][np.cumsum(sizes)[is_passed] - 1] > most[is_passed]
    # With every price at 1, the hull is Δ.
    curves = find_hulls(is_capped, links, np.ones(len(prices)), np.ones(len(sizes)), node_count)
    is_passed &= (~is_cut | (cut[1] > 0)) & (~is_capped | (curves[1] > 0))

    owners = _owners(sizes)
    is_allowed = (
        (terms["min_upgrades"][owners] <= corners["upgrades"])
        & (corners["upgrades"] <= most[owners])
        & (corners["spend"] <= outcomes["max_spend"][owners])
    )
    cheapest = np.zeros(len(sizes), CORNER)
    cheapest["spend"], cheapest[COST] = outcomes["least_spend"], outcomes[COST]
    is_off_hull = is_passed.copy()
    is_off_hull[owners[is_allowed & (corners["spend"] == cheapest["spend"][owners])]] = False
    return is_passed, AgentHulls(
        _joined(is_passed, (corners, owners, ~is_cut[owners]), (cut[0], _owners(cut[1]), True)),
        _joined(
            is_passed, (cheapest, np.arange(len(sizes)), is_off_hull), (corners, owners, is_allowed)
        ),
        (np.bincount(owners[~is_allowed], minlength=len(sizes)) == 0)[is_passed],
        _edges_at(curves, most)[is_passed],
    )


def _owners(sizes: Indices) -> Indices:
    return np.repeat(np.arange(len(sizes)), sizes)


def _joined(agents: Mask, *parts: tuple[Rows, Indices, Mask | bool]) -> Hulls:
    """Some agents' hulls, from lists of corners, each corner's agent, and whether it is wanted."""
    kept = [np.flatnonzero(agents[owners] & is_wanted) for _, owners, is_wanted in parts]
    corners = np.concatenate([part[0].take(rows) for part, rows in zip(parts, kept, strict=True)])
    owners = np.concatenate([part[1].take(rows) for part, rows in zip(parts, kept, strict=True)])
    sizes = np.bincount(owners, minlength=len(agents))[agents]
    return corners.take(np.argsort(owners, kind="stable")), sizes


def _edges_at(curves: Hulls, upgrades: Numbers) -> Numbers:
    corners, sizes = curves
    owners, edges = _owners(sizes), np.zeros((len(sizes), 2, 1 + len(COST)))
    distances, found = corners["spend"] - upgrades[owners], np.flatnonzero(sizes)
    reached = np.bincount(owners[distances <= 0], minlength=len(sizes))[found]
    before = (np.cumsum(sizes) - sizes)[found] + reached - 1
    for end, places in enumerate([before, before + (reached < sizes[found])]):
        parts = [np.abs(distances[places]), *(corners[part][places] for part in COST)]
        edges[found, end] = np.column_stack(parts)
    return edges
