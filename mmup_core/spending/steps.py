"""The greedy merge of all agents' steps along their frontiers, best value first.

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
from mmup_core.errors import SHOWN, InputError
from mmup_core.penalties.weighted import from_keys
from mmup_core.problem.money import UNITS
from mmup_core.spending.reach import Reach
from mmup_core.spending.top_ups import has_top_ups
from mmup_core.wording import money

_SPARE_STEPS = 1 << 16
"""So many steps are kept past the spend, for the money that the first of them leaves over."""
_NO_STEPS = empty_table(
    {
        "agent": CODED_TEXT,
        "step": pa.int64(),
        "price": pa.int64(),
        "is_plan": pa.bool_(),
        "plan_price": pa.int64(),
    }
    | dict.fromkeys(("key", "tie_key", "gain", "steepest", "gentlest", "plan_key"), pa.float64())
)


@dataclass(frozen=True)
class PricedSteps:
    """The best steps of some agents, in order, and what those agents require.

    Attributes:
        steps: `key` and `tie_key` as in `step_keys`; the `agent` and its `step`, from 1; the
            step's `price` and its `gain` in F; whether it ends at a plan (`is_plan`); and the gain
            that it would have at its `steepest` rate throughout, and at its `gentlest`. What
            can really be bought of it has a `plan_price`, or 0, and a gain with the key `plan_key`.
        agents: How many the agents are.
        size: The sum of their `Reach.sizes`.
        least: What the promises, the bounds and the new builds need, in units.
        has_promises: Whether any upgrade is locked in.
        price_step: It divides every price.
        gain_step: It divides every difference between two plans' objectives, in units, or is None.
        is_listed: Whether every plan that is worth making is at the end of a step.
        dropped_rate: No step that was left out gains more for a unit, at its steepest.
        stuck: The key of the worst F that some agent has even at its cap.
        conflicts: The first few agents whose bounds cannot be met, with why.
        conflict_count: How many there are.
    """

    steps: pa.Table = field(default_factory=lambda: _NO_STEPS)
    agents: int = 0
    size: int = 0
    least: int = 0
    has_promises: bool = False
    price_step: int = 0
    gain_step: int | None = 0
    is_listed: bool = True
    dropped_rate: float = 0.0
    stuck: float = -math.inf
    conflicts: tuple[tuple[str, str], ...] = ()
    conflict_count: int = 0

    @classmethod
    def of(cls, reach: Reach) -> "PricedSteps":
        """The steps of one batch."""
        points, agents = reach.points, np.arange(len(reach.cap))
        conflicts, conflict_count = _conflicts(reach)
        promises = reach.curves.promises
        least = reach.least + promises.spends
        ends = reach.penalties.value_key(agents, points.cost[points.offsets[1:] - 1])
        return cls(
            _steps(reach),
            agents=len(agents),
            size=int(reach.sizes.sum()),
            least=sum(least[least > 0].tolist()),
            has_promises=bool(len(promises.link)),
            price_step=int(np.gcd.reduce(reach.price_step)),
            gain_step=_gain_step(reach),
            is_listed=bool(reach.is_listed.all()),
            stuck=float(ends.max(initial=-math.inf)),
            conflicts=tuple(conflicts),
            conflict_count=conflict_count,
        )._trimmed(reach.terms.limit)

    @classmethod
    def merge(cls, parts: Sequence["PricedSteps"], limit: int) -> "PricedSteps":
        """The steps of all the agents of `parts`."""
        gain_steps = [part.gain_step for part in parts if part.gain_step is not None]
        return cls(
            concat([_NO_STEPS, *(part.steps for part in parts)]),
            sum(part.agents for part in parts),
            sum(part.size for part in parts),
            sum(part.least for part in parts),
            any(part.has_promises for part in parts),
            math.gcd(*(part.price_step for part in parts)),
            math.gcd(*gain_steps) if len(gain_steps) == len(parts) else None,
            all(part.is_listed for part in parts),
            max((part.dropped_rate for part in parts), default=0.0),
            max((part.stuck for part in parts), default=-math.inf),
            tuple(sorted(conflict for part in parts for conflict in part.conflicts)[:SHOWN]),
            sum(part.conflict_count for part in parts),
        )._trimmed(limit)

    def against(self, rival: "PricedSteps", limit: int) -> "PricedSteps":
        """Without the steps that are worse than all of a `rival` that has as many as are kept."""
        if _kept(rival.steps, np.arange(len(rival.steps)), limit) > len(rival.steps):
            return self
        count = np.searchsorted(floats(self.steps["key"]), rival.steps["key"][-1].as_py(), "right")
        return self._first(np.arange(len(self.steps)), int(count))

    def check(self, limit: int) -> None:
        """Raise an `InputError` unless some plan within the spend meets the bounds."""
        if self.conflicts:
            raise conflict_error(self.conflicts, self.conflict_count)
        if self.least > limit:
            raise InputError(
                f"the spend is {money(limit / UNITS)}, but at least {money(self.least / UNITS)} "
                f"is needed, for {_needs(self.has_promises)}"
            )

    def _trimmed(self, limit: int) -> "PricedSteps":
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
        rates = floats(self.steps["steepest"]) / self.steps["price"].to_numpy()
        dropped = float(rates[order[count:]].max(initial=self.dropped_rate))
        return replace(self, steps=self.steps.take(order[:count]), dropped_rate=dropped)


def affordable(price: Ints, limit: int) -> int:
    """How many of the first of these prices add up to at most the limit."""
    is_over = np.cumsum(price) > limit  # The sum may overflow, but only after it is over.
    return int(is_over.argmax()) if is_over.any() else len(price)


def _kept(steps: pa.Table, order: Ints, limit: int) -> int:
    real = steps["price"].to_numpy() * steps["is_plan"].to_numpy()
    return affordable(real[order], limit) + _SPARE_STEPS


def _steps(reach: Reach) -> pa.Table:
    points, penalties = reach.points, reach.penalties
    counts = np.diff(points.offsets) - 1
    agent, ends = owners(counts), ranges(points.offsets[:-1] + 1, counts)
    before, after, saving = points.cost[ends - 1], points.cost[ends], points.saving[ends]
    price = points.spend[ends] - points.spend[ends - 1]
    key, tie_key, improves = step_keys(reach.candidates, agent, before, after, saving, price)
    plan_key, is_plan = penalties.gain_key(agent, before, after, saving), points.is_plan[ends]
    gain, plan_price = from_keys(plan_key).copy(), price * is_plan
    if has_top_ups(reach.terms):
        own, table, start = agent[~is_plan], reach.curves.agents, before[~is_plan]
        plan_price[~is_plan], less = (
            table["top_up_price"].to_numpy()[own],
            floats(table["top_up_saving"])[own],
        )
        plan_key[~is_plan] = penalties.gain_key(own, start, np.maximum(start - less, 0), less)

    def at_slope_of(cost: Floats) -> Floats:
        """Between two plans of a list there is no other, so F may as well be straight there."""
        if penalties.are_linear().all():
            return gain
        with np.errstate(over="ignore"):
            sloped = from_keys(penalties.slope_key(agent, cost)) * saving
        return np.where(reach.is_listed[agent], gain, sloped)

    steps = {
        "agent": pa.DictionaryArray.from_arrays(agent.astype(np.int32), reach.curves.names),
        "step": ends - points.offsets[agent],
        "price": price,
        "is_plan": is_plan,
        "plan_price": plan_price,
        "key": key,
        "tie_key": tie_key,
        "gain": gain,
        "steepest": np.maximum(at_slope_of(before), gain),
        "gentlest": np.minimum(at_slope_of(after), gain),
        "plan_key": plan_key,
    }
    if reach.terms.objective == "max":  # Below the level before such a step, all of it is needed.
        steps["steepest"] = np.where(reach.is_listed[agent], 0, steps["steepest"])
    return pa.table(steps) if improves.all() else pa.table(steps).filter(improves)


def _conflicts(reach: Reach) -> tuple[list[tuple[str, str]], int]:
    conflicts, count = reach.candidates.conflicts()
    most, promises = reach.agent_terms.max_spend(), reach.curves.promises
    agents = np.flatnonzero((reach.least > most) & ~reach.candidates.is_in_conflict)
    for i in agents[:SHOWN]:
        needed, allowed = (
            money(int(n[i] + promises.spends[i]) / UNITS) for n in (reach.least, most)
        )
        reason = f"its {_needs(promises.counts[i] > 0)} need {needed}, but max_spend is {allowed}"
        conflicts.append((reach.curves.names[i].as_py(), reason))
    return sorted(conflicts)[:SHOWN], count + len(agents)


def _needs(has_promises: bool) -> str:
    return f"{'locks, ' if has_promises else ''}new builds and min_upgrades"


def _gain_step(reach: Reach) -> int | None:
    has_choice = np.diff(reach.points.offsets) > 1
    with np.errstate(all="ignore"):
        units = (floats(reach.curves.agents["cost_step"]) * reach.penalties.weight)[
            has_choice
        ] * UNITS
        is_whole = (
            (units > 0) & (units < 2.0**53) & (np.abs(units - np.rint(units)) <= units * 2.0**-50)
        )
    if is_whole.all() and reach.penalties.are_linear()[has_choice].all():
        return int(np.gcd.reduce(np.rint(units).astype(np.int64)))
    return None
