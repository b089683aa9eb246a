"""The greedy merge of all sites' steps along their frontiers, best value first.

As with a count, the steps that money can buy of a union are among those that it can buy of each
part. So the merge is associative and commutative, and its state is bounded by the spend.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from mmup_core.allocation.candidates import conflict_error, step_keys
from mmup_core.columnar.arrow import CODED_TEXT, concat, dense_ranks, empty_table, floats
from mmup_core.columnar.ragged import Floats, Ints, owners, ranges
from mmup_core.columnar.sorting import signed_keys, sort_within
from mmup_core.curves.tolerances import is_whole
from mmup_core.errors import SHOWN, InputError
from mmup_core.penalties.weighted import from_keys
from mmup_core.problem.money import UNITS
from mmup_core.spending import limits
from mmup_core.spending.sites import Sites
from mmup_core.wording import money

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
"""


@dataclass(frozen=True)
class PricedSteps:
    """The best steps of some sites, in order, and what the relaxation must know of those sites.

    Attributes:
        steps: The steps up to the spend, and `limits.SPARE_STEPS` more, as in `NO_STEPS`.
        site_count: How many the sites are.
        total_size: The sum of their `Sites.sizes`.
        required_spend: What their locks, minimums and new builds need.
        has_promises: Whether any upgrade is locked in.
        price_step: This divides every price.
        objective_step: This divides the difference between any two plans' objectives, in units.
            None if no such step is known.
        have_one_price: Whether each site has one price, so that every useful plan ends a step.
        best_dropped_rate: No step that was left out gains more for a unit, even at its steepest.
        unavoidable_level: The key of the highest F that some site has even at its cap.
        conflicts: The first few sites whose bounds cannot be met, each with the reason.
        conflict_count: How many such sites there are.
    """

    steps: pa.Table = field(default_factory=lambda: NO_STEPS)
    site_count: int = 0
    total_size: int = 0
    required_spend: int = 0
    has_promises: bool = False
    price_step: int = 0
    objective_step: int | None = 0
    have_one_price: bool = True
    best_dropped_rate: float = 0.0
    unavoidable_level: float = -math.inf
    conflicts: tuple[tuple[str, str], ...] = ()
    conflict_count: int = 0

    @classmethod
    def of(cls, sites: Sites) -> "PricedSteps":
        """The steps of one batch, which has at least one site."""
        points, promises = sites.points, sites.curves.promises
        conflicts, conflict_count = _conflicts(sites)
        required = points.spend[points.first] + promises.spends
        at_caps = sites.penalties.value_key(sites.all, points.cost[points.last])
        return cls(
            _steps(sites),
            site_count=len(sites.names),
            total_size=int(sites.sizes.sum()),
            required_spend=sum(required[required > 0].tolist()),
            has_promises=bool(len(promises.link)),
            price_step=int(np.gcd.reduce(sites.price_step)),
            objective_step=_objective_step(sites),
            have_one_price=bool(sites.has_one_price.all()),
            unavoidable_level=float(at_caps.max()),
            conflicts=tuple(conflicts),
            conflict_count=conflict_count,
        )._trimmed(sites.problem.limit)

    @classmethod
    def merge(cls, parts: Sequence["PricedSteps"], limit: int) -> "PricedSteps":
        """The steps of all the sites of `parts`, for a spend of `limit`."""
        parts = [cls(), *parts]
        known_steps = [part.objective_step for part in parts if part.objective_step is not None]
        return cls(
            concat([part.steps for part in parts]),
            sum(part.site_count for part in parts),
            sum(part.total_size for part in parts),
            sum(part.required_spend for part in parts),
            any(part.has_promises for part in parts),
            math.gcd(*(part.price_step for part in parts)),
            math.gcd(*known_steps) if len(known_steps) == len(parts) else None,
            all(part.have_one_price for part in parts),
            max(part.best_dropped_rate for part in parts),
            max(part.unavoidable_level for part in parts),
            tuple(sorted(conflict for part in parts for conflict in part.conflicts)[:SHOWN]),
            sum(part.conflict_count for part in parts),
        )._trimmed(limit)

    def against(self, rival: "PricedSteps", limit: int) -> "PricedSteps":
        """Without the steps that a merge with `rival` would surely drop. This spares a sort."""
        if _kept(rival.steps, np.arange(len(rival.steps)), limit) > len(rival.steps):
            return self
        count = np.searchsorted(floats(self.steps["key"]), rival.steps["key"][-1].as_py(), "right")
        return self._first(np.arange(len(self.steps)), int(count))

    def check(self, limit: int) -> None:
        """Raise an `InputError` unless some plan within the spend meets the bounds."""
        if self.conflicts:
            raise conflict_error(self.conflicts, self.conflict_count)
        if self.required_spend > limit:
            raise InputError(
                f"the spend is {money(limit / UNITS)}, but at least "
                f"{money(self.required_spend / UNITS)} is needed, for {_needs(self.has_promises)}"
            )

    def _trimmed(self, limit: int) -> "PricedSteps":
        """With the steps sorted, and only as many as are kept."""
        steps = self.steps
        key, *tie_breaks = [
            *signed_keys(floats(steps["key"])),
            *signed_keys(floats(steps["tie_key"])),
            lambda tied: dense_ranks(steps["agent"].take(tied))[0],
            lambda tied: steps["step"].to_numpy()[tied],
        ]
        order = sort_within(np.array([0, len(steps)]), key(np.arange(len(steps))), tie_breaks)
        return self._first(order, _kept(steps, order, limit))

    def _first(self, order: Ints, count: int) -> "PricedSteps":
        """With only the first steps in some order."""
        rates = floats(self.steps["steepest_gain"]) / self.steps["price"].to_numpy()
        dropped = float(rates[order[count:]].max(initial=self.best_dropped_rate))
        return replace(self, steps=self.steps.take(order[:count]), best_dropped_rate=dropped)


def affordable(price: Ints, limit: int) -> int:
    """How many of the first of these prices add up to at most the limit."""
    is_over = np.cumsum(price) > limit  # The sum may overflow, but only after it is over.
    return int(is_over.argmax()) if is_over.any() else len(price)


def _kept(steps: pa.Table, order: Ints, limit: int) -> int:
    """How many of the first steps in some order are worth keeping."""
    price_of_plans = steps["price"].to_numpy() * steps["is_plan"].to_numpy()
    return affordable(price_of_plans[order], limit) + limits.SPARE_STEPS


def _steps(sites: Sites) -> pa.Table:
    """All of the sites' steps that lower F, site after site."""
    points, penalties = sites.points, sites.penalties
    counts = points.last - points.first
    site, ends = owners(counts), ranges(points.first + 1, counts)
    before, after, saving = points.cost[ends - 1], points.cost[ends], points.saving[ends]
    price, is_plan = points.spend[ends] - points.spend[ends - 1], points.is_plan[ends]
    key, tie_key, improves = step_keys(sites.candidates, site, before, after, saving, price)
    real_price, real_gain_key = price * is_plan, penalties.gain_key(site, before, after, saving)
    gain = from_keys(real_gain_key).copy()
    if sites.has_top_ups:
        cut, start = site[~is_plan], before[~is_plan]
        less = sites.column("top_up_saving")[cut]
        real_price[~is_plan] = sites.column("top_up_price")[cut]
        real_gain_key[~is_plan] = penalties.gain_key(cut, start, np.maximum(start - less, 0), less)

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
    return pa.table(steps) if improves.all() else pa.table(steps).filter(improves)


def _conflicts(sites: Sites) -> tuple[list[tuple[str, str]], int]:
    """As `Candidates.conflicts`, with the sites whose cheapest plan is over their `max_spend`."""
    conflicts, count = sites.candidates.conflicts()
    least, promises = sites.points.spend[sites.points.first], sites.curves.promises
    too_dear = np.flatnonzero((least > sites.max_spend) & ~sites.candidates.is_in_conflict)
    for i in too_dear[:SHOWN]:
        needed, allowed = (
            money(int(spend[i] + promises.spends[i]) / UNITS) for spend in (least, sites.max_spend)
        )
        reason = f"its {_needs(promises.counts[i] > 0)} need {needed}, but max_spend is {allowed}"
        conflicts.append((sites.names[i].as_py(), reason))
    return sorted(conflicts)[:SHOWN], count + len(too_dear)


def _needs(has_promises: bool) -> str:
    return f"{'locks, ' if has_promises else ''}new builds and min_upgrades"


def _objective_step(sites: Sites) -> int | None:
    """With linear penalties and decimal costs and weights, the objective moves in whole steps."""
    has_steps = sites.points.last > sites.points.first
    units = (sites.cost_step * sites.penalties.weight)[has_steps] * UNITS
    if np.all((units > 0) & is_whole(units) & sites.penalties.are_linear()[has_steps]):
        return int(np.gcd.reduce(np.rint(units).astype(np.int64)))
    return None
