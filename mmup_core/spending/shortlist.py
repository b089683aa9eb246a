"""The sites that the search looks at: those that are most in doubt, up to a bounded size.

For a sum, the reduced costs of a better solution add up to less than the gap. So a site keeps its
break plan if every other plan has a reduced cost above the gap, and most sites do. This is
*reduced-cost fixing*. For `max`, the sites in doubt are the worst ones.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import floats
from mmup_core.columnar.exact_sums import Exact, add_exact, exact_sum
from mmup_core.columnar.ragged import Bools, Floats, count_within, reduce_within
from mmup_core.curves.priced_links import link_reduced_costs, weigh
from mmup_core.curves.table import Curves
from mmup_core.curves.tolerances import TIE
from mmup_core.penalties.weighted import from_keys
from mmup_core.problem.statement import Problem
from mmup_core.spending import limits
from mmup_core.spending.relaxation import Relaxation
from mmup_core.spending.relaxed_sites import RelaxedSites
from mmup_core.spending.sites import with_columns

_NEAR = 1 / 8
"""An upgrade is looked at closely if it might pay to within this share of the heaviest link."""


@dataclass(frozen=True)
class Shortlist:
    """Some sites, and what is known of those that were left out.

    For a sum, a site's *move bound* is a reduced cost that none of its plans is below, other than
    its break plan. For `max` it is 0.

    Attributes:
        parts: The sites' curves. Each site also has a `priority`, least first, its `move_bound`
            and its `size`.
        left_out_total: The sum of the negative move bounds of the sites that were left out.
        left_out_least: The least move bound of any of those sites.
    """

    parts: tuple[Curves, ...] = ()
    left_out_total: Exact = Fraction(0)
    left_out_least: float = math.inf

    @classmethod
    def of(cls, curves: Curves, problem: Problem, relaxation: Relaxation) -> "Shortlist":
        """The sites of one batch that the search should look at."""
        if not (relaxation.needs_search and len(curves.names)):
            return cls()
        sites = RelaxedSites(curves, problem, relaxation)
        assess = _assess_for_sum if problem.objective == "sum" else _assess_for_max
        is_in_doubt, priority, move_bound = assess(sites)
        curves = with_columns(curves, priority=priority, move_bound=move_bound, size=sites.sizes)
        return cls.merge([cls((curves,))._keeping(is_in_doubt)])

    @classmethod
    def merge(cls, lists: Sequence["Shortlist"]) -> "Shortlist":
        """The first sites of all the lists, by priority and name, in any order or grouping."""
        parts = tuple(part for shortlist in lists for part in shortlist.parts)
        total = reduce(add_exact, (each.left_out_total for each in lists), cls.left_out_total)
        merged = cls(parts, total, min((each.left_out_least for each in lists), default=math.inf))
        if not merged.parts:
            return merged
        sites = merged._columns("priority", "agent", "size")
        order = pc.sort_indices(sites, [("priority", "ascending"), ("agent", "ascending")])
        sizes, is_kept = sites["size"].take(order).to_numpy(), np.zeros(len(sites), np.bool_)
        is_kept[order.to_numpy()] = np.cumsum(sizes) - sizes < limits.SHORTLIST_LINKS
        return merged._keeping(is_kept)

    def _columns(self, *names: str) -> pa.Table:
        return pa.concat_tables(part.agents.select(names) for part in self.parts)

    def _keeping(self, is_kept: Bools) -> "Shortlist":
        """With only some sites. The others are accounted for as left out."""
        dropped = floats(self._columns("move_bound")["move_bound"])[~is_kept]
        masks = np.split(is_kept, np.cumsum([len(part.names) for part in self.parts])[:-1])
        parts = (
            part if mask.all() else part.take(np.flatnonzero(mask))
            for part, mask in zip(self.parts, masks, strict=True)
            if mask.any()
        )
        total = add_exact(self.left_out_total, exact_sum(np.minimum(dropped, 0)))
        return Shortlist(tuple(parts), total, float(dropped.min(initial=self.left_out_least)))


def _assess_for_max(sites: RelaxedSites) -> tuple[Bools, Floats, Floats]:
    """Which sites may have useful plans between their corners, their priorities, and 0s."""
    priority = -sites.penalties.value_key(sites.all, sites.points.cost[sites.points.first])
    cutoff = _cutoff(sites.relaxation, sites.relaxation.key)
    is_in_doubt = sites.has_choice & ~sites.has_one_price & (priority <= cutoff)
    return is_in_doubt, priority, np.zeros(len(priority))


def _assess_for_sum(sites: RelaxedSites) -> tuple[Bools, Floats, Floats]:
    """Which sites a better or cheaper solution may move, their priorities and their move bounds."""
    relaxation, least = sites.relaxation, sites.tangents.least_reduced_cost
    # Where money is plentiful, only a site that its cap stops can do better.
    move_bound = np.where(sites.is_capped, np.minimum(least, -math.ulp(0)), np.inf)
    # After those come the sites that may overspend, the largest spend first.
    priority, cutoff = np.minimum(move_bound, 1 / sites.points.spend[sites.break_point]), math.inf
    if relaxation.competes.any():
        nearest, competes = _nearest_corners(sites), sites.competes
        known = np.where(sites.has_one_price, np.maximum(nearest, 0), least + _least_flips(sites))
        estimate = np.where(np.isnan(known), np.where(least < 0, least, nearest), known)
        priority = np.where(competes, estimate, priority)
        move_bound = np.where(competes, np.where(np.isnan(known), least, known), move_bound)
        rates = from_keys(-relaxation.key, relaxation.scale) - relaxation.cost_of_money
        distance = np.abs(rates - relaxation.multipliers[relaxation.region])
        cutoff = _cutoff(relaxation, distance * relaxation.price)
    move_bound = np.where(sites.has_choice, move_bound, np.inf)
    # Where F ends flat, a plan between two corners may do as well for less.
    may_overspend = sites.is_flat_at(0) & (sites.steps > 0) & ~sites.has_one_price
    is_in_doubt = ((move_bound < relaxation.search_gap) | may_overspend) & (priority <= cutoff)
    return is_in_doubt | sites.is_capped, priority, move_bound


def _cutoff(relaxation: Relaxation, step_priority: Floats) -> float:
    """A priority past which the shortlist would be about full, so that no batch need offer more."""
    offer = relaxation.offer
    room = limits.SHORTLIST_LINKS * offer.site_count // max(offer.total_size, 1)
    if len(relaxation.names) <= (room := max(room, limits.FEWEST_SHORTLISTED)):
        return math.inf
    priority = np.full(len(relaxation.names), np.inf)
    np.minimum.at(priority, relaxation.site, step_priority)
    return float(np.partition(priority, room)[room])


def _nearest_corners(sites: RelaxedSites) -> Floats:
    """The lesser reduced cost of the corners just before and just after each break plan."""
    points, nearest = sites.points, np.full(len(sites.all), np.inf)
    for side in -1, 1:
        point = np.clip(sites.break_point + side, points.first, points.last)
        reduced = sites.rise_from_break(sites.point_costs[point])
        reduced += sites.multiplier * sites.point_spends[point]
        is_other_plan = (point != sites.break_point) & points.is_plan[point]
        nearest = np.where(is_other_plan, np.fmin(nearest, reduced), nearest)
    return nearest


def _least_flips(sites: RelaxedSites) -> Floats:
    """The least that deciding any one link the other way adds to each site's least reduced cost.

    It is NaN where that would be slow to find, or where the break plan is not the one of least
    weight, as under a bound on the count. A site's figure does not depend on its batch.
    """
    flips, quick = np.full(len(sites.all), np.nan), np.flatnonzero(sites.has_quick_exchanges)
    if not len(quick):
        return flips
    links, tangents = sites.links.take(quick), sites.tangents
    needs_fillers = sites.needs_fillers[quick][links.site]
    multiplier = np.where(sites.has_choice & sites.competes, tangents.cost_multiplier, 0)[quick]
    charge: Floats = multiplier[links.site] * links.price
    weight, pays = weigh(links.default, links.upgraded, charge)
    # Most links are far too heavy for any basis. No threshold of theirs is above `heaviest`.
    heaviest = links.over_basis(np.maximum, links.default, links.default_basis)[links.site]
    is_near = links.upgraded + charge <= np.minimum(links.default, heaviest) + _NEAR * heaviest
    is_near[links.default_basis] = True
    in_basis, threshold = links.thresholds(weight, is_near)
    threshold = np.where(is_near, threshold, heaviest)
    reduced = link_reduced_costs(links.default, links.upgraded, charge, threshold, needs_fillers)
    reduced -= TIE * np.where(weight < np.inf, weight, 0)
    reduced[~(needs_fillers | (links.upgraded < links.default)) | np.isnan(reduced)] = np.inf
    least = reduce_within(np.minimum, reduced, links.offsets, np.inf)
    differs = (in_basis & pays) != sites.break_links[sites.has_quick_exchanges[sites.links.site]]
    flips[quick] = np.where(least > 0, tangents.slope[quick] * least, 0)
    flips[quick[count_within(differs, links.offsets) > 0]] = np.nan
    return flips
