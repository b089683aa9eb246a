"""The greedy merge of all sites' steps along their frontiers, best value first.

As with a count, the steps that money can buy of a union are among those that it can buy of each
part. So the merge is associative and commutative, and its state is bounded by the spend or, with a
target, by the steps that reach it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mmup_core.allocation.candidates import step_keys
from mmup_core.columnar.arrow import CODED_TEXT, concat, dense_ranks, empty_table, floats
from mmup_core.columnar.jit import kernel
from mmup_core.columnar.ragged import Bools, Floats, Ints, owners, ranges
from mmup_core.columnar.sorting import signed_keys, sort_within
from mmup_core.curves.tolerances import LONG_SUM, is_whole
from mmup_core.penalties.weighted import from_keys
from mmup_core.problem.money import UNITS
from mmup_core.spending import limits
from mmup_core.spending.funds import Funds, affordable
from mmup_core.spending.requirements import Requirements
from mmup_core.spending.sites import Sites
from mmup_core.spending.target import Target

NO_STEPS = empty_table(
    {"agent": CODED_TEXT, "is_plan": pa.bool_()}
    | dict.fromkeys(("step", "price", "real_price"), pa.int64())
    | dict.fromkeys(("key", "tie_key", "real_gain_key"), pa.float64())
    | dict.fromkeys(("gain", "steepest_gain", "gentlest_gain"), pa.float64())
)
"""The columns of a table of steps:

- `agent`, `step`: the site, and which of its steps this is, from 1.
- `key`, `tie_key`: the steps are taken in rising order of these, which `step_keys` gives.
- `price`, `gain`: what the step spends, and how far it lowers F.
- `steepest_gain`, `gentlest_gain`: what it would gain if F kept the slope that it has at the step's
  start, or at its end. Any part of the step gains at a rate between those two.
- `is_plan`: whether it ends at a plan, and not where the site's cap cuts its frontier.
- `real_price`, `real_gain_key`: the price of what can really be bought, and the key of its gain.
  For a step that is cut, that is the site's top-up. With none, the price is 0.
- `region`: only with regions, the site's.
- `value_before`, `value_after`: only with a target, F before and after what can really be bought.
"""


class Scope(NamedTuple):
    """What tells how many steps are worth keeping.

    Attributes:
        funds: The most that there is for steps.
        objective: `sum` or `max`.
        target: The target, if there is one.
    """

    funds: Funds
    objective: str
    target: Target | None = None

    def is_past(self, steps: pa.Table, order: Ints) -> Bools:
        """Which of some steps, in order, come too late to be bought, whatever others there are."""
        price = (steps["price"].to_numpy() * steps["is_plan"].to_numpy())[order]
        of_reserve, of_common = self.funds.shares(regions_of(steps)[order], price)
        end = affordable(of_common, self.funds.common)
        if self.target and self.objective == "max":
            end = min(end, int((-floats(steps["key"]) >= self.target.level).sum()))
        elif self.target:
            share = (of_reserve + of_common) / np.maximum(price, 1)
            gained = np.cumsum(np.where(share > 0, floats(steps["gain"])[order] * share, 0))
            needed = -self.target.surplus(self.target.first_total)
            end = min(end, int((gained <= needed * (1 + LONG_SUM)).sum()))
        is_late = (np.arange(len(order)) >= end) & (of_common > 0)
        return np.asarray(is_late | (of_reserve + of_common < price))


@dataclass(frozen=True)
class PricedSteps:
    """The best steps of some sites, in order, and what the relaxation must know of those sites.

    Attributes:
        scope: Which steps may be bought. It is None only if there is no site.
        steps: Those, and a share of `limits.SPARE_STEPS` more for each region, as in `NO_STEPS`.
        required: What the sites must spend.
        site_count: How many the sites are.
        total_size: The sum of their `Sites.sizes`.
        objective_step: This divides the difference between any two plans' objectives, in units.
            None if no such step is known.
        have_one_price: Whether each site has one price, so that every useful plan ends a step.
        unavoidable_level: The key of the highest F that some site has even at its cap.
        best_dropped_rate: No step of a region that was left out gains more for a unit, even at its
            steepest.
        last_key: For each region, a key past which no step would be kept.
    """

    scope: Scope | None = None
    steps: pa.Table = field(default_factory=lambda: NO_STEPS)
    required: Requirements = field(default_factory=Requirements)
    site_count: int = 0
    total_size: int = 0
    objective_step: int | None = 0
    have_one_price: bool = True
    unavoidable_level: float = -math.inf
    best_dropped_rate: Floats = field(default_factory=lambda: np.zeros(1))
    last_key: Floats = field(default_factory=lambda: np.full(1, np.inf))

    @classmethod
    def of(cls, sites: Sites, scope: Scope) -> "PricedSteps":
        """The steps of one batch, which has at least one site."""
        at_caps = sites.penalties.value_key(sites.all, sites.points.cost[sites.points.last])
        return cls(
            scope,
            _steps(sites),
            Requirements.of(sites),
            site_count=len(sites.names),
            total_size=int(sites.sizes.sum()),
            objective_step=_objective_step(sites),
            have_one_price=bool(sites.has_one_price.all()),
            unavoidable_level=float(at_caps.max()),
            best_dropped_rate=np.zeros(len(scope.funds.room)),
        )._trimmed()

    @classmethod
    def merge(cls, parts: Sequence["PricedSteps"]) -> "PricedSteps":
        """The steps of all the sites of `parts`."""
        if not (parts := [part for part in parts if part.scope]):
            return cls()
        known_steps = [part.objective_step for part in parts if part.objective_step is not None]
        return cls(
            parts[0].scope,
            concat([part.steps for part in parts]),
            Requirements.merge([part.required for part in parts]),
            sum(part.site_count for part in parts),
            sum(part.total_size for part in parts),
            math.gcd(*known_steps) if len(known_steps) == len(parts) else None,
            all(part.have_one_price for part in parts),
            max(part.unavoidable_level for part in parts),
            reduce(np.maximum, (part.best_dropped_rate for part in parts)),
        )._trimmed()

    def against(self, rival: "PricedSteps") -> "PricedSteps":
        """Without the steps that a merge with `rival` would surely drop. This spares a sort."""
        if not (rival.last_key < np.inf).any():
            return self
        is_kept = floats(self.steps["key"]) <= rival.last_key[regions_of(self.steps)]
        return self._keeping(np.arange(len(is_kept)), is_kept)

    def _trimmed(self) -> "PricedSteps":
        """With the steps sorted, and only as many as are kept."""
        assert self.scope
        steps, keys = self.steps, floats(self.steps["key"])
        tie_breaks = [
            lambda tied: signed_keys(floats(steps["tie_key"])[tied]),
            lambda tied: dense_ranks(steps["agent"].take(tied))[0],
            lambda tied: steps["step"].to_numpy()[tied],
        ]
        order = sort_within(np.array([0, len(steps)]), signed_keys(keys), tie_breaks)
        region, count = regions_of(steps)[order], len(self.best_dropped_rate)
        spare = -(-limits.SPARE_STEPS // min(count, limits.MOST_SHARES_OF_SPARE))
        last = _last_kept(region, self.scope.is_past(steps, order), count, spare)
        kept = self._keeping(order, np.arange(len(order)) <= last[region])
        return replace(kept, last_key=np.append(keys, np.inf)[np.append(order, -1)[last]])

    def _keeping(self, order: Ints, is_kept: Bools) -> "PricedSteps":
        """With only some of the steps, in some order."""
        rates = floats(self.steps["steepest_gain"]) / self.steps["price"].to_numpy()
        best, dropped = self.best_dropped_rate.copy(), order[~is_kept]
        np.maximum.at(best, regions_of(self.steps)[dropped], rates[dropped])
        return replace(self, steps=self.steps.take(order[is_kept]), best_dropped_rate=best)


def regions_of(steps: pa.Table) -> Ints:
    """Each step's region."""
    if "region" not in steps.schema.names:
        return np.zeros(len(steps), np.int64)
    return np.array(steps["region"].to_numpy())


@kernel
def _last_kept(region: Ints, is_past: Bools, count: int, spare: int) -> Ints:
    """The place of each region's last spare step, or one past all places if it has too few."""
    last, seen = np.full(count, len(region), np.int64), np.zeros(count, np.int64)
    for i in range(len(region)):
        if is_past[i] or seen[region[i]]:
            seen[region[i]] += 1
            if seen[region[i]] == spare:
                last[region[i]] = i
    return last


def _steps(sites: Sites) -> pa.Table:
    """All of the sites' steps that lower F, site after site."""
    points, penalties = sites.points, sites.penalties
    counts = points.last - points.first
    site, ends = owners(counts), ranges(points.first + 1, counts)
    before, after, saving = points.cost[ends - 1], points.cost[ends], points.saving[ends]
    price, is_plan = points.spend[ends] - points.spend[ends - 1], points.is_plan[ends]
    key, tie_key, improves = step_keys(sites.candidates, site, before, after, saving, price)
    real_price, real_gain_key = price * is_plan, penalties.gain_key(site, before, after, saving)
    gain, real_after = from_keys(real_gain_key).copy(), np.where(is_plan, after, before)
    if sites.has_top_ups:
        cut, start = site[~is_plan], before[~is_plan]
        less = sites.column("top_up_saving")[cut]
        real_price[~is_plan] = sites.column("top_up_price")[cut]
        real_after[~is_plan] = np.maximum(start - less, 0)
        real_gain_key[~is_plan] = penalties.gain_key(cut, start, real_after[~is_plan], less)

    def gain_at_slope_of(cost: Floats) -> Floats:
        """With one price no plan lies inside a step, so F may as well be straight along it."""
        if penalties.are_linear().all():
            return gain
        sloped = from_keys(penalties.slope_key(site, cost)) * saving
        return np.where(sites.has_one_price[site], gain, sloped)

    steepest = np.maximum(gain_at_slope_of(before), gain)
    if sites.problem.objective == "max":  # For the same reason, no part of such a step lowers F.
        steepest[sites.has_one_price[site]] = 0
    steps = {
        "agent": pa.DictionaryArray.from_arrays(site.astype(np.int32), sites.names),
        "is_plan": is_plan,
        "step": ends - points.first[site],
        "price": price,
        "real_price": real_price,
        "key": key,
        "tie_key": tie_key,
        "real_gain_key": real_gain_key,
        "gain": gain,
        "steepest_gain": steepest,
        "gentlest_gain": np.minimum(gain_at_slope_of(after), gain),
    }
    if sites.problem.regions is not None:
        steps["region"] = sites.region[site]
    if sites.problem.target is not None:
        steps["value_before"] = penalties.value(site, before)
        steps["value_after"] = penalties.value(site, real_after)
    return pa.table(steps) if improves.all() else pa.table(steps).filter(improves)


def _objective_step(sites: Sites) -> int | None:
    """With linear penalties and decimal costs and weights, the objective moves in whole steps."""
    has_steps = sites.points.last > sites.points.first
    units = (sites.cost_step * sites.penalties.weight)[has_steps] * UNITS
    if np.all((units > 0) & is_whole(units) & sites.penalties.are_linear()[has_steps]):
        return int(np.gcd.reduce(np.rint(units).astype(np.int64)))
    return None
