"""What the steps alone say of any spend: an objective that a plan has, and one that none beats."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from mmup_core.columnar.arrow import finite
from mmup_core.columnar.jit import inline, kernel
from mmup_core.columnar.ragged import Floats, Ints
from mmup_core.penalties.weighted import from_keys, is_own_key
from mmup_core.problem.money import to_amounts
from mmup_core.spending.relaxation import Relaxation

_ROWS = 1000
_LEVELS = 512
ROUNDING = 2.0**-40
"""Two objectives that differ by no more than this share are taken to be the same."""
LOG2_PRECISION = -30
"""A plan is optimal if none is better by this power of 2, about a billionth, of its objective."""


@dataclass(frozen=True, eq=False)
class Proof:
    """What is known of the best objective, at spends from the least to the limit.

    Attributes:
        spend: In units. The last is the limit, and is about the plan itself.
        reached: An objective that a plan reaches within that spend.
        bound: One that no such plan is below.
        is_relative: Whether both are told as differences from the plan's objective, as sums are.
        is_optimal: Whether the plan was proved to be the best.
    """

    spend: Ints
    reached: Floats
    bound: Floats
    is_relative: bool
    is_optimal: bool

    def frontier(self, objective: float) -> pa.Table:
        """The table `frontier`, given the objective of the plan."""
        with np.errstate(all="ignore"):
            reached, bound = (
                own + (objective if self.is_relative else 0) for own in (self.reached, self.bound)
            )
        reached[-1] = objective
        bound[-1] = objective if self.is_optimal else bound[-1]
        # More money never hurts, whatever rounding has done.
        reached = np.maximum.accumulate(reached[::-1])[::-1]
        bound = np.minimum(np.fmax.accumulate(bound[::-1])[::-1], reached)
        return pa.table(
            {"spend": to_amounts(self.spend), "objective": finite(reached), "bound": finite(bound)}
        )


def _rows(relaxation: Relaxation, steps: Ints) -> tuple[Ints, Ints]:
    """Numbers of these first steps, evenly by their spend, and those spends. None is the limit."""
    spends = np.append(0, np.cumsum(relaxation.price[steps]))
    counts = np.arange(len(spends))
    if len(counts) >= _ROWS:
        even = np.linspace(0, spends[-1], _ROWS - 1)
        counts = np.unique(np.searchsorted(spends, even, "right") - 1)
    counts = counts[spends[counts] + relaxation.offer.least < relaxation.limit]
    return counts, spends[counts]


def _after_each(values: Floats) -> Floats:
    """The sums of all but the first 0, 1, 2, … values. A huge early one costs them no digits."""
    return np.append(np.cumsum(values[::-1].astype(np.longdouble))[::-1], 0).astype(np.float64)


def lowest_sums(relaxation: Relaxation, spends: Ints) -> Floats:
    """Bounds on the objective with so much for optional steps, less the objective of the bases.

    F is convex along a step, so it is above its tangents at both ends. Those make two pieces of
    each step, and no plan beats the pieces that are bought best first.
    """
    gain, steepest, gentlest = map(relaxation.column, ("gain", "steepest", "gentlest"))
    price, dropped = relaxation.price, relaxation.offer.dropped_rate
    with np.errstate(all="ignore"):
        share = np.where(steepest > gentlest, (gain - gentlest) / (steepest - gentlest), 1)
        share = np.nan_to_num(share, nan=0)  # A gain that overflows may come at any price.
        # The steep piece is rounded down to whole units and keeps its gain, which only helps it.
        steep_price = np.minimum((price * share).astype(np.int64), price)
        gentle_gain = np.where(share < 1, gentlest * (1 - share), 0)
        gains = np.concatenate([gain - gentle_gain, gentle_gain, [dropped * relaxation.room]])
        prices = np.concatenate([steep_price, price - steep_price, [relaxation.room]])
        order = np.argsort(-np.nan_to_num(gains / prices, posinf=np.inf), kind="stable")
        is_real = order < 2 * len(price)
        gains, prices = gains[order], prices[order]
        ends = np.maximum.accumulate(np.cumsum(prices))
        piece = np.minimum(np.searchsorted(ends, spends, "right"), len(ends) - 1)
        unbought = np.where(prices[piece] > 0, (ends[piece] - spends) / prices[piece], 0)
        part = np.where(is_real[piece], unbought, unbought - 1) * gains[piece]
        left = _after_each(np.where(is_real, gains, 0))[piece + 1] + part
        lowest = left - _after_each(gain[~relaxation.in_base])[0]
    return np.where(np.isnan(lowest), -np.inf, lowest)


def proof_of_sum(relaxation: Relaxation, improvement: float, gap: float) -> Proof:
    """The proof of a plan that is so much better than the bases, and within `gap` of the best."""
    steps = np.flatnonzero(relaxation.in_base)
    counts, spends = _rows(relaxation, steps)
    with np.errstate(all="ignore"):
        reached = np.append(_after_each(relaxation.column("gain")[steps])[counts] + improvement, 0)
        bound = lowest_sums(relaxation, np.append(spends, relaxation.room)) + improvement
        # A bound is a difference of figures that may be far larger. Allow for their rounding.
        bound -= ROUNDING / 256 * abs(improvement)
        bound[-1] = np.fmax(bound[-1], -gap)
        bound -= ROUNDING * (reached - bound)
    spend = np.append(spends + relaxation.offer.least, relaxation.limit)
    return Proof(spend, reached, bound, is_relative=True, is_optimal=bool(gap == 0))


def needed_by_agent(relaxation: Relaxation, level: float) -> Floats:
    """At least how much each agent must spend on optional steps to have a key below a level."""
    needs = _needs(*_level_columns(relaxation), level)
    return np.bincount(relaxation.agent, needs, len(relaxation.names) + 1).astype(np.float64)


def _level_columns(relaxation: Relaxation) -> tuple[Ints, Floats, Floats, Floats]:
    before, after = -relaxation.column("key"), relaxation.column("tie_key").copy()
    steepest = relaxation.column("steepest")
    is_plain = (is_own_key(before) & is_own_key(after)) | (steepest == 0)
    return relaxation.price.copy(), before, after, np.where(is_plain, steepest, np.inf)


@inline
def _need(price: int, before: float, after: float, steepest: float, level: float) -> float:
    if before < level:
        return 0.0
    if after >= level or steepest == 0:
        return float(price)
    return price * min((before - level) / steepest, 1.0) * (1 - ROUNDING)


@kernel
def _needs(price: Ints, before: Floats, after: Floats, steepest: Floats, level: float) -> Floats:
    needs = np.empty(len(price), np.float64)
    for i in range(len(price)):
        needs[i] = _need(price[i], before[i], after[i], steepest[i], level)
    return needs


def is_beyond(need: Floats | float, money: Ints | int) -> np.ndarray:
    """Whether a sum of needs is surely above some money. Floats hold whole units up to 2**53."""
    return np.greater(
        need, np.where(np.less(money, 2**52), money, np.multiply(money, 1 + ROUNDING))
    )


def proof_of_worst(relaxation: Relaxation, bound: float, is_optimal: bool) -> Proof:
    """The proof of a plan, given a key that no plan's worst agent is below."""
    stuck, before = relaxation.offer.stuck, -relaxation.column("key")
    real = np.flatnonzero(relaxation.is_plan)
    steps = real[: int(relaxation.in_base.sum())]
    counts, spends = _rows(relaxation, steps)
    floor = before[~relaxation.is_plan].max(initial=stuck)
    reached = np.maximum(np.append(before[real], floor)[counts], floor)

    levels = np.unique([*np.linspace(bound, reached.max(initial=bound), _LEVELS), *reached])[::-1]
    price, before, after, steepest = _level_columns(relaxation)
    needs = [
        _needs(price[:count], before, after, steepest, level).sum()
        for level, count in zip(levels, np.searchsorted(-before, -levels, "right"), strict=True)
    ]
    is_out_of_reach = is_beyond(np.array(needs)[None, :], spends[:, None])
    bounds = np.where(is_out_of_reach, levels, bound).max(axis=1, initial=bound)
    spend = np.append(spends + relaxation.offer.least, relaxation.limit)
    reached, bounds = (from_keys(np.append(own, bound)) for own in (reached, bounds))
    return Proof(spend, reached, bounds, is_relative=False, is_optimal=bool(is_optimal))
