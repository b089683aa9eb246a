"""What is proved of the best objective: for the plan's spend, and for smaller ones.

For a smaller spend the steps alone give both an objective that some plan reaches, by a prefix, and
a dual bound, by the relaxation. Those are the rows of the table `frontier`.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pyarrow as pa

from mmup_core.columnar.arrow import finite
from mmup_core.columnar.jit import kernel
from mmup_core.columnar.ragged import Floats, Ints
from mmup_core.curves.tolerances import CANCELLATION, ROUNDING
from mmup_core.penalties.weighted import from_keys, is_plain_key
from mmup_core.problem.money import UNITS, to_amounts
from mmup_core.spending.funds import exceeds
from mmup_core.spending.relaxation import Relaxation
from mmup_core.spending.sites import cost_of_money

_MOST_ROWS = 1000
_LEVELS = 512


@dataclass(frozen=True, eq=False)
class DualBound:
    """What is known of the best objective, at spends from the least possible to the limit.

    Attributes:
        spend: In units. The last is the limit, and its row is about the plan itself.
        reached: An objective that some plan reaches within that spend.
        bound: An objective that no such plan is below.
        is_relative: Whether both are differences from the plan's objective, as they are for a sum.
        is_optimal: Whether the plan was proved to be the best.
    """

    spend: Ints
    reached: Floats
    bound: Floats
    is_relative: bool
    is_optimal: bool

    def figures(self, objective: float, spend: int) -> dict[str, Any]:
        """The keys that money adds to the summary, given the plan's objective and its spend."""
        return {
            "spend_limit": int(self.spend[-1]) / UNITS,
            "spend": spend / UNITS,
            "objective_bound": self.frontier(objective)["bound"][-1].as_py(),
            "optimal": self.is_optimal,
        }

    def frontier(self, objective: float) -> pa.Table:
        """The table `frontier`, given the objective of the plan."""
        shift = objective if self.is_relative else 0
        with np.errstate(all="ignore"):
            reached, bound = self.reached + shift, self.bound + shift
        reached[-1] = objective
        bound[-1] = objective if self.is_optimal else bound[-1]
        # More money never hurts, whatever rounding has done.
        reached = np.maximum.accumulate(reached[::-1])[::-1]
        bound = np.minimum(np.fmax.accumulate(bound[::-1])[::-1], reached)
        return pa.table(
            {"spend": to_amounts(self.spend), "objective": finite(reached), "bound": finite(bound)}
        )

    def ending_at(self, limit: int, spend: int) -> Self:
        """For a lower limit that the plan keeps too, given what it spends of that.

        What bounds the objective under the higher limit bounds it under this one.
        """
        rows = np.append(np.flatnonzero(self.spend[:-1] < limit), -1)
        limits = np.append(self.spend[rows[:-1]], limit)
        return replace(self, spend=limits, reached=self.reached[rows], bound=self.bound[rows])


@dataclass(frozen=True, eq=False)
class PaybackBound(DualBound):
    """With a payback, what is proved is about the *net* figure, `objective + spend / payback`.

    Attributes:
        payback: The period.
        ceiling: The most that could be spent, as an amount, if there was a limit.
        net_gap: No plan's net figure is more than this below the plan's.
    """

    payback: float
    ceiling: float | str | None
    net_gap: float

    def ending_at(self, limit: int, spend: int) -> Self:
        """Another plan within the limit may use the reserves that this one leaves."""
        gap = self.net_gap + (limit - spend) / UNITS / self.payback
        ended = super().ending_at(limit, spend)
        return replace(ended, bound=np.append(ended.bound[:-1], -gap), is_optimal=not gap)

    def figures(self, objective: float, spend: int) -> dict[str, Any]:
        net_bound = objective + spend / UNITS / self.payback - self.net_gap
        return super().figures(objective, spend) | {
            "spend_limit": self.ceiling,
            "objective_bound": None,
            "net_bound": max(net_bound, 0.0) if net_bound < math.inf else None,
            "optimal": not self.net_gap,
        }


@dataclass(frozen=True, eq=False)
class TargetBound(DualBound):
    """With a target, the limit is the least budget that was found to reach it.

    Attributes:
        target: Its value.
        spend_bound: No budget below this reaches it, in units.
    """

    target: float | None
    spend_bound: int

    def figures(self, objective: float, spend: int) -> dict[str, Any]:
        return super().figures(objective, spend) | {
            "target": self.target,
            "spend_bound": self.spend_bound / UNITS,
            "optimal": self.spend_bound == int(self.spend[-1]),
        }


def _even_prefixes(relaxation: Relaxation) -> tuple[Ints, Ints, Ints]:
    """Choose prefixes of the bought steps whose spends are evenly spaced below the limit.

    A step that a reserve pays for in full is in every prefix. Returns the other bought steps, the
    prefixes' lengths among those, and what they draw of the common money.
    """
    bought = np.flatnonzero(relaxation.is_bought)
    drawn = relaxation.funds.shares(relaxation.region[bought], relaxation.price[bought])[1]
    spends = np.append(0, np.cumsum(drawn[drawn > 0]))
    counts = np.arange(len(spends))
    if len(counts) >= _MOST_ROWS:
        even = np.linspace(0, spends[-1], _MOST_ROWS - 1)
        counts = np.unique(np.searchsorted(spends, even, "right") - 1)
    counts = counts[spends[counts] + relaxation.least_limit < relaxation.limit]
    return bought[drawn > 0], counts, spends[counts]


def bound_of_sum(relaxation: Relaxation, improvement: float, gap: float) -> DualBound:
    """What is proved of a plan for the objective `sum`.

    Args:
        relaxation: The steps.
        improvement: How far the plan's objective is below that of the break plans.
        gap: The search proved that no plan is better by more than this, which may be infinite.
    """
    steps, counts, spends = _even_prefixes(relaxation)
    reached = np.append(tail_sums(relaxation.gain[steps])[counts] + improvement, 0)
    payback = relaxation.problem.payback
    last = spends.max(initial=0) if payback else relaxation.funds.common
    bound = _lowest_sums(relaxation, np.append(spends, last)) + improvement
    bound -= CANCELLATION * abs(improvement)
    bound[-1] = np.fmax(bound[-1], -gap)
    bound -= ROUNDING * (reached - bound)
    rows = np.append(spends + relaxation.least_limit, relaxation.limit), reached, bound
    if payback:  # Its last row waits for `ending_at`.
        net_gap = float(np.fmin(gap * (1 + ROUNDING), np.inf))
        return PaybackBound(*rows, True, False, payback, relaxation.problem.spend, net_gap)
    return DualBound(*rows, is_relative=True, is_optimal=bool(gap == 0))


def _lowest_sums(relaxation: Relaxation, spends: Ints) -> Floats:
    """The dual bound with each of some common spends, less the objective of the break plans.

    F is convex along a step, so it is above its tangents at both ends. Those make a steep piece and
    a gentle piece of each step, and no plan beats the pieces that are bought best first. One more
    piece for each region stands for its steps that the merge dropped, or that do not pay back.
    """
    price, gain, gentlest = relaxation.price, relaxation.gain, relaxation.gentlest_gain
    spread, funds = relaxation.steepest_gain - gentlest, relaxation.funds
    steep_share = np.where(relaxation.steepest_gain > gentlest, (gain - gentlest) / spread, 1)
    steep_share = np.nan_to_num(steep_share, nan=0)  # A gain that overflows may come at any price.
    # The steep piece is rounded down to whole units and keeps its gain, which only helps it.
    steep_price = np.minimum((price * steep_share).astype(np.int64), price)
    gentle_gain = np.where(steep_share < 1, gentlest * (1 - steep_share), 0)
    rest = np.minimum(funds.room, funds.reserved + spends.max())
    rest_rate = np.maximum(relaxation.offer.best_dropped_rate, cost_of_money(relaxation.problem))
    gains = np.concatenate([gain - gentle_gain, gentle_gain, rest_rate * rest])
    prices = np.concatenate([steep_price, price - steep_price, rest])
    regions = np.concatenate([relaxation.region, relaxation.region, np.arange(len(rest))])

    order = np.argsort(-np.nan_to_num(gains / prices, posinf=np.inf), kind="stable")
    gains, prices, is_of_step = gains[order], prices[order], order < 2 * len(price)
    # Whatever the common spend, a reserve buys its part, and what is past a region's room is lost.
    of_reserve, of_common = funds.shares(regions[order], prices)
    fixed = np.where(is_of_step, prices - of_reserve - of_common, -of_reserve)
    fixed_ungained = (gains * (fixed / prices))[fixed != 0].sum()
    gains = np.where(of_common < prices, gains * (of_common / prices), gains)
    prices = of_common
    ends = np.maximum.accumulate(np.cumsum(prices))  # A sum that overflows is past every spend.
    piece = np.minimum(np.searchsorted(ends, spends, "right"), len(ends) - 1)
    unbought = np.where(prices[piece] > 0, (ends[piece] - spends) / prices[piece], 0)
    part = np.where(is_of_step[piece], unbought, unbought - 1) * gains[piece]
    ungained = tail_sums(np.where(is_of_step, gains, 0))[piece + 1] + part
    lowest = ungained + fixed_ungained - tail_sums(gain[~relaxation.is_bought])[0]
    return np.where(np.isnan(lowest), -np.inf, lowest)


def tail_sums(values: Floats) -> Floats:
    """The sums of all but the first 0, 1, 2, … values. A huge early one costs them no digits."""
    return np.append(np.cumsum(values[::-1].astype(np.longdouble))[::-1], 0).astype(np.float64)


def bound_of_max(relaxation: Relaxation, bound: float, level: float) -> DualBound:
    """What is proved of a plan for the objective `max`.

    Args:
        relaxation: The steps.
        bound: The key of an F that the worst site of no plan is below.
        level: The key of the F of this plan's worst site.
    """
    bought, counts, spends = _even_prefixes(relaxation)
    before, funds = -relaxation.key, relaxation.funds
    floor = before[~relaxation.is_bought].max(initial=relaxation.offer.unavoidable_level)
    reached = np.maximum(np.append(before[bought], floor)[counts], floor)

    levels = np.unique([*np.linspace(bound, reached.max(initial=bound), _LEVELS), *reached])[::-1]
    steps = LevelSteps(relaxation)
    parts = map(steps.spends_below, levels)
    needs = np.array([funds.least_budget(relaxation.region[: len(own)], own) for own in parts])
    is_out_of_reach = exceeds(needs[None, :], spends[:, None] + int(funds.reserved.sum()))
    bounds = np.where(is_out_of_reach, levels, bound).max(axis=1, initial=bound)
    spend = np.append(spends + relaxation.least_limit, relaxation.limit)
    reached, bounds = (from_keys(np.append(keys, bound)) for keys in (reached, bounds))
    return DualBound(spend, reached, bounds, is_relative=False, is_optimal=bool(bound >= level))


class LevelSteps:
    """For `max`, what the steps say that it takes to get every site below a *level*, a key of F."""

    def __init__(self, relaxation: Relaxation) -> None:
        self._relaxation, self._before = relaxation, -relaxation.key
        steepest = relaxation.steepest_gain
        # Only keys that are the values themselves can be compared with a gain.
        is_plain = (is_plain_key(self._before) & is_plain_key(relaxation.tie_key)) | (steepest == 0)
        self._steepest = np.where(is_plain, steepest, np.inf)

    def spends_below(self, level: float) -> Floats:
        """The least that must be spent on each of the first steps. The later ones need nothing."""
        relaxation = self._relaxation
        price = relaxation.price[: np.searchsorted(relaxation.key, -level, "right")]
        return _parts_of_prices(price, self._before, relaxation.tie_key, self._steepest, level)

    def site_spends_below(self, level: float) -> Floats:
        """The least that the site at each place of the relaxation must spend on steps."""
        spends, places = self.spends_below(level), len(self._relaxation.names) + 1
        return np.bincount(self._relaxation.site[: len(spends)], spends, places).astype(np.float64)


@kernel
def _parts_of_prices(
    price: Ints, before: Floats, after: Floats, steepest: Floats, level: float
) -> Floats:
    """All of a step is needed unless it crosses the level. Then F falls at most at its steepest."""
    parts = price.astype(np.float64)
    for i in range(len(price)):
        if after[i] < level and steepest[i] != 0:
            parts[i] = price[i] * min((before[i] - level) / steepest[i], 1.0) * (1 - ROUNDING)
    return parts
