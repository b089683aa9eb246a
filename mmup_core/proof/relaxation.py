"""With money: a lower bound on the objective at every spend, and real plans above it.

No plan gives a site a cost below its hull, so none has an `F` below F(hull(spend)), which is convex
in the spend. For `sum`, tangents to that curve make straight pieces, and taking the steepest pieces
of all sites is a fractional knapsack. For `max`, each step is what it must cost, at the least, to
get a site's `F` below some level. Whole steps between real plans give the *greedy* plans. A
region's best steps are free as far as its reserved money goes, and it takes none beyond its cap.

A spend here is in units, and leaves out the promises.
"""

import math

import numpy as np

from mmup_core.proof.arrays import (
    Floats,
    Ints,
    Mask,
    Records,
    paired,
    running_least,
    running_sums,
    total,
)
from mmup_core.proof.faults import is_number
from mmup_core.proof.findings import Findings, Statement
from mmup_core.proof.money_limits import Limits
from mmup_core.proof.penalties import Penalties
from mmup_core.proof.tolerances import NOISE, UNITS

VERTEX = np.dtype(
    [("site", "i8")] + [(name, "f8") for name in ("spend", "cost", "value", "rate", "low", "high")]
)
"""A bend of a site's relaxed curve. `F` is never below a line through its `cost` and `value` with a
slope from `low` to `high`. From here, more money lowers the cost at this `rate`."""

_PARTS, _MOST_PIECES = 16, 1 << 19
"""Edges are cut into up to so many parts, to follow `F` more closely, while the total allows."""
_NEAR_TIE = 1e-4
"""Steps whose worth differs by less than this share may be in either order in the planner."""


def along(chains: Records, site: Ints, spend: Floats) -> tuple[Floats, Floats, Ints]:
    """The cost of some chains at some spends, the rate at which it falls, and the point before.

    A chain is flat after its last point. No spend may be before its first.
    """
    keys = paired(chains["site"], chains["spend"])
    start = np.searchsorted(keys, paired(site, spend), "right") - 1
    end = start + ~_is_last(chains["site"])[start]
    costs, spends = chains["cost"], chains["spend"]
    rate = np.where(end > start, (costs[start] - costs[end]) / (spends[end] - spends[start]), 0)
    return costs[end] + rate * (spends[end] - spend), rate, start


def reaching(chains: Records, costs: Floats) -> tuple[Floats, Floats]:
    """The least spend at which each site's chain is down to a cost, and the rate there.

    Where a chain never gets so low, that is its last spend, and the rate is 0.
    """
    site, spends = np.arange(len(costs)), chains["spend"]
    first, last = np.searchsorted(chains["site"], site), np.flatnonzero(_is_last(chains["site"]))
    end = np.searchsorted(paired(chains["site"], -chains["cost"]), paired(site, -costs))
    start = np.clip(end - 1, first, last)
    _, rate, _ = along(chains, site, spends[start])
    beyond = np.where(rate > 0, np.maximum(chains["cost"][start] - costs, 0) / rate, 0)
    return (spends[start] + beyond) * (1 + NOISE * (beyond > 0)), rate  # Never short of it.


def trimmed(chains: Records, found: Findings, statement: Statement) -> Records:
    """Chains less the edges that better ones push beyond the limit, whatever sites are added.

    Edges between feasible plans can really be bought. If those of at least some worth cost more
    than the limit, with a hundredth to spare for rounding, then neither a bound nor a greedy plan
    gets to an edge that is worth less. But an edge within a site's least spend is always paid for.
    With a payback, an edge that does not pay back is needed only up to the plan's own spend.
    """
    terms, limits = found["terms"], Limits.of(found, statement)
    site, spend = chains["site"], chains["spend"]
    value, slope = found.valuation().tangents(site, chains["cost"])
    edges = np.flatnonzero(~_is_last(site))
    price = spend[edges + 1] - spend[edges]
    rate = (chains["cost"][edges] - chains["cost"][edges + 1]) / price
    is_sum = statement.objective == "sum"
    best, worst = (slope[i] * rate if is_sum else value[i] for i in (edges, edges + 1))
    is_counted = chains["is_feasible"][edges] & chains["is_feasible"][edges + 1]
    is_counted &= spend[edges + 1] <= terms["cap"][site[edges]]
    order = np.argsort(-worst)
    steps, worst = (site[edges[order]], (price * is_counted)[order], 1.01), worst[order]
    spent = np.cumsum(limits.split(*steps)[1])
    cut = int(np.searchsorted(spent, (statement.limit or 0) * 1.01 + 1))
    if statement.payback and is_number(statement.summary.get("spend")):
        reserved = statement.regions.reserved.sum(dtype=float)
        charged = float(statement.summary["spend"]) * UNITS + reserved
        needed = np.searchsorted(spent, charged * 1.01 + 1), np.sum(worst > statement.interest)
        cut = min(cut, int(max(needed)))
    of_region = np.append(worst, -math.inf)[limits.cuts(*steps, cut)]
    threshold = of_region[limits.region[site[edges]]]
    is_kept = np.ones(len(chains))
    is_paid_for = spend[edges] < terms["least_spend"][site[edges]]
    is_beyond = (best < threshold - abs(threshold) * 2 * _NEAR_TIE) & ~is_paid_for
    is_kept[edges + 1] = ~is_beyond & (spend[edges] <= terms["cap"][site[edges]])
    return chains[running_least(site.copy(), is_kept) > 0]


def relaxed(chains: Records, terms: Records, penalties: Penalties, objective: str) -> Records:
    """Each site's relaxed curve as `VERTEX`es, from its least spend to the most that helps."""
    everyone, least = np.arange(len(terms)), terms["least_spend"].astype(np.float64)
    cap = terms["cap"] * (1 + NOISE * (terms["cap"] > 2**53))  # As a float, it might be less.
    most = np.maximum(np.minimum(reaching(chains, terms["lowest_cost"])[0], cap), least)
    site, spend = chains["site"], chains["spend"]
    inner = paired(site, spend)[(least[site] < spend) & (spend < most[site])]
    keys = np.unique(np.concatenate([inner, paired(everyone, least), paired(everyone, most)]))
    site, spend = keys.real.astype(np.int64), keys.imag
    is_cut = ~_is_last(site) & ~(penalties.is_linear[site] & (objective == "sum"))
    parts = np.where(is_cut, np.clip(_MOST_PIECES // max(len(site), 1), 1, _PARTS), 1)
    place = np.arange(parts.sum()) - np.repeat(np.cumsum(parts) - parts, parts)
    share = place / parts.repeat(parts)
    points = np.zeros(len(share), VERTEX)
    points["site"] = site.repeat(parts)
    points["spend"] = spend.repeat(parts) + share * np.diff(spend, append=0).repeat(parts)
    points["cost"], points["rate"], _ = along(chains, points["site"], points["spend"])
    points["value"], points["low"] = penalties.tangents(points["site"], points["cost"])
    points["high"] = points["low"]
    if objective == "max":
        return points

    # Between two points, follow the tangent at the first until it meets that at the second.
    edges = np.flatnonzero(~_is_last(points["site"]))
    edges = edges[points["low"][edges] > points["low"][edges + 1]]
    meets, end = points[edges], points[edges + 1]
    saving = meets["cost"] - end["cost"]
    above = meets["value"] - end["value"] - end["low"] * saving
    share = np.clip(np.nan_to_num(above / ((meets["low"] - end["low"]) * saving), posinf=0), 0, 1)
    meets["spend"] += share * (end["spend"] - meets["spend"])
    meets["cost"], meets["low"] = end["cost"] + (1 - share) * saving, end["low"]
    meets["value"] = end["value"] + end["low"] * (1 - share) * saving
    return np.insert(points, edges + 1, meets)


class Steps:
    """All sites' steps, best first, which give an objective at each spend.

    Args:
        objective: `sum` or `max`.
        points: The site, the spend and the `F` of some points, in order of site and spend, and for
            `sum` the gain for each unit of money on the way to the next point.
        limits: Those of the regions.
        interest: What each unit of money adds to the objective. Only steps that gain more are kept.
        is_bound: Whether the steps are those of a lower bound, and not of real plans.

    Attributes:
        worth: What ranks each step: that gain for `sum`, and `F` before it for `max`. One more
            follows the last.
        spends: The charge against the limit before each step, and after the last.
        values: The objective there.
    """

    def __init__(
        self,
        objective: str,
        points: tuple[Ints, Floats, Floats, Floats],
        limits: Limits,
        interest: float,
        is_bound: bool,
    ) -> None:
        site, spend, value, worth = points
        self._is_sum, self._limits = objective == "sum", limits
        worth = np.nan_to_num(worth if self._is_sum else value, nan=math.inf, posinf=math.inf)
        worth = running_least(site.copy(), worth)
        if interest:
            is_kept = np.roll(_is_last(site) | (worth > interest), 1)
            points = site, spend, value + interest * spend, worth - interest
            site, spend, value, worth = (figures[is_kept] for figures in points)
        is_last = _is_last(site)
        starts, self._first = np.flatnonzero(~is_last), np.flatnonzero(np.roll(is_last, 1))
        starts = starts[np.argsort(-worth[starts], kind="stable")]
        self.worth = np.append(worth[starts], 0 if self._is_sum else -math.inf)
        price = spend[starts + 1] - spend[starts]
        self._steps = site[starts], price, 1 + NOISE * is_bound
        free, allowed = limits.split(*self._steps)
        if not (is_bound and self._is_sum):  # Only in that bound may a step be taken in part.
            free, allowed = np.where(allowed < price, 0, [free, price])
        if self._is_sum:  # From the end, where it is least, so that huge gains cost it no digits.
            taken = np.where(allowed < price, allowed / price, 1)
            given = np.nan_to_num(free / price)  # Reserved money buys this share at any limit.
            shares = np.array([taken - (given if is_bound else np.floor(given)), 1 - taken])
            gains = shares * (value[starts] - value[starts + 1])
            gains, lost = np.nan_to_num(gains, nan=0, posinf=math.inf)
            least = total(value[is_last]) + total(lost)
            self.values = running_sums(np.append(least, gains[::-1]))[:0:-1]
        else:  # The worst site stays the worst if its region has come to its cap.
            allowed = np.where(allowed < price, math.inf, allowed)
            self.values = np.maximum(self.worth, value[is_last].max(initial=-math.inf))
        self.spends = running_sums(np.append(float(limits.least_charge), allowed - free))[1:]

    @classmethod
    def of_relaxation(
        cls, vertices: Records, objective: str, limits: Limits, interest: float = 0
    ) -> "Steps":
        """The steps of a lower bound."""
        site, spend, unit = vertices["site"], vertices["spend"], limits.charge_unit
        if objective == "max":  # To get below a point takes the next possible spend, at the least.
            needed = np.floor(np.roll(spend, 1) * (1 - NOISE) / unit) * unit + unit
            is_multiple = np.roll(spend, 1) % unit == 0
            needed = np.where(is_multiple, np.roll(spend, 1) + unit, needed)
            spend = np.where(np.roll(_is_last(site), 1), spend, needed)
        points = site, spend, vertices["value"], vertices["low"] * vertices["rate"]
        return cls(objective, points, limits, interest, is_bound=True)

    @classmethod
    def of_plans(
        cls, found: Findings, objective: str, limits: Limits, interest: float = 0
    ) -> "Steps":
        """The steps along the chains of real plans."""
        site, spend, cost = (found["corners"][name] for name in ("site", "spend", "cost"))
        value = found.valuation().tangents(site, cost)[0]
        worth = -np.diff(value, append=0) / np.diff(spend, append=math.inf)
        return cls(objective, (site, spend, value, worth), limits, interest, is_bound=False)

    def taken(self, spend: Floats | float) -> Ints:
        """How many of the best steps fit a spend."""
        return np.asarray(np.maximum(np.searchsorted(self.spends, spend, "right") - 1, 0))

    def stops(self, cut: int, interest: float) -> tuple[Floats, Ints]:
        """The worth of each region's next step, and the point at which each site stands.

        The money runs out at the step `cut`, and no step is taken that is not worth some interest.
        """
        site, cuts = self._steps[0], self._limits.cuts(*self._steps, cut)
        cuts = np.minimum(cuts, np.sum(self.worth[:-1] >= interest))
        is_taken = np.arange(len(site)) < cuts[self._limits.region[site]]
        return self.worth[cuts], self._first + np.bincount(site[is_taken], None, len(self._first))

    def whole(self, spend: Floats | float) -> Floats:
        """The objective after the best steps, up to the first that does not fit."""
        return self.values[self._surely_taken(spend)]

    def despite_ties(self, spend: float) -> Floats:
        """As `whole`, less the steps that tie with the first that does not fit.

        Taking the best steps first reaches this, in whatever order ties are taken.
        """
        taken = int(self._surely_taken(spend))
        if self._is_sum:
            taken = int(np.sum(self.worth[:taken] > self.worth[taken] * (1 + _NEAR_TIE)))
        return np.asarray(self.values[taken])

    def fractional(self, spend: Floats | float) -> Floats:
        """As `whole`, but for `sum` the first step that does not fit is taken in part."""
        spend = spend * (1 + NOISE)
        taken = self.taken(spend)
        if not self._is_sum:
            return self.values[taken]
        following = np.minimum(taken + 1, len(self.spends) - 1)
        short = np.maximum(self.spends[following] - spend, 0)
        return np.asarray(self.values[following] + np.where(short, self.worth[taken] * short, 0))

    def _surely_taken(self, spend: Floats | float) -> Ints:
        """Beyond 2**53 units, a sum of floats may be a little short of the true spend."""
        return self.taken(np.where(spend < 2**53, spend, spend * (1 - NOISE)))


def _is_last(site: Ints) -> Mask:
    return np.asarray(np.diff(site, append=-1) != 0)
