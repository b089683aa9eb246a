"""The relaxation, in which a part of a step can be bought: a first plan, and a first gap."""

import math
from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import dense_ranks
from mmup_core.columnar.ragged import Bools, Floats, Ints
from mmup_core.curves.tolerances import ROUNDING, TIE, closed_gap
from mmup_core.penalties.weighted import from_keys, log2_of_keys, scale_for
from mmup_core.problem.money import UNITS
from mmup_core.problem.statement import Problem
from mmup_core.spending.funds import UNAFFORDABLE, Funds, affordable
from mmup_core.spending.listing import NO_LINKS
from mmup_core.spending.requirements import least_limit
from mmup_core.spending.sites import cost_of_money
from mmup_core.spending.steps import NO_STEPS, PricedSteps, regions_of

_LEAST_MULTIPLIER = 2.0**-450
"""Where the regions' multipliers are so far apart that one is less, no scale can hold them all."""


class Relaxation:
    """All sites' steps in the greedy order, and where the money runs out.

    The steps before their region's break step are the *prefix*. A site's break plan is the last
    plan that it reaches in the prefix. Where its cap cuts a step of the prefix, the money for that
    step is held back for the search.

    With a payback, the search's gains and multipliers are net of the cost of money.

    Args:
        offer: The merged steps of all sites.
        problem: The budget, the objective and the sites' terms.
        funds: What the required upgrades leave of the budget, for steps.

    Attributes:
        offer: What is known of the sites. Each column of its steps is an array here instead.
        names: The sites that have a step here, in order.
        site: Each step's site, as a place in `names`.
        least_limit: What the required upgrades and the reserves take of the budget.
        limit: The whole budget.
        spend_step: This divides what any plan draws of the common money.
        in_prefix: Which steps are in the prefix.
        is_bought: Which of those end at a plan, and so lead to the break plans.
        left: The funds that the break plans leave.
        break_steps: The step at which the common money runs out, unless a region's own limit stops
            it sooner or its reserve lasts longer: one for each region, or a place past the last.
        competes: In which regions there is such a step. In the others money is plentiful.
        scale: For a sum, the search divides F by 2 to this power, so that floats can hold it. That
            is what "to scale" means. The attributes from here to `closed_gap` are to scale.
        cost_of_money: What a unit that is spent adds to the objective.
        multiplier: The Lagrange multiplier: what a unit of money gains in the step at which the
            common money runs out. It is 0 if there is none.
        multipliers: What it gains in each region's break step.
        stakes: For each region with a multiplier of its own, the worth of its break step and of the
            money that is left before it.
        at_stake: The sum of those, with the same for the common money. The search works with
            figures of about this size.
        objective_step: Any two plans' objectives differ by a multiple of this, or it is 0.
        closed_gap: A gap up to this proves a plan optimal.
        greedy_gap: How far the greedy plan may be from the best. It is 0 only if no plan is better,
            and none that is as good is cheaper. For `max` it is otherwise infinite.
    """

    def __init__(self, offer: PricedSteps, problem: Problem, funds: Funds) -> None:
        self.problem, self.funds = problem, funds
        self.offer = replace(offer, steps=NO_STEPS)
        self.least_limit = least_limit(problem, offer.required.spends)
        self.limit, self.spend_step = problem.limit, offer.required.spend_step(self.funds)
        self.site, self.names = dense_ranks(offer.steps["agent"])
        self.region = regions_of(offer.steps)

        def column(name: str) -> np.ndarray:
            return np.array(offer.steps[name].to_numpy())  # Kernels take writable arrays.

        self.key, self.tie_key, self.is_plan = map(column, ("key", "tie_key", "is_plan"))
        self.price, self.gain = column("price"), column("gain")
        self.steepest_gain, self.gentlest_gain = column("steepest_gain"), column("gentlest_gain")
        self.real_price, self.real_gain_key = column("real_price"), column("real_gain_key")

        of_reserve, of_common = self.funds.shares(self.region, self.price)
        end = self._break_step(of_reserve, of_common)
        past_reserve = self._first_of_each(of_reserve < self.price) * (self.funds.reserved > 0)
        past_room = self._first_of_each(of_reserve + of_common < self.price)
        self.break_steps: Ints = np.clip(end, past_reserve, past_room)
        self.competes: Bools = self.break_steps < len(self.price)
        self.in_prefix: Bools = np.arange(len(self.price)) < self.break_steps[self.region]
        self.is_bought: Bools = self.in_prefix & self.is_plan
        self.left = self.funds.after(self.region[self.is_bought], self.price[self.is_bought])

        breaks = np.append(self.break_steps, end)
        keys, prices = np.append(-self.key, 0)[breaks], np.append(self.price, 0)[breaks]
        self.scale = scale_for(float(log2_of_keys(keys).max()))
        self.cost_of_money = float(from_keys(np.array([cost_of_money(problem)]), self.scale)[0])
        rates = from_keys(keys, self.scale)
        self._fits_scale = bool((rates[prices > 0] >= _LEAST_MULTIPLIER).all())
        net = np.maximum(rates - self.cost_of_money, 0)
        self.multipliers, self.multiplier = net[:-1], float(net[-1])
        is_own = self.multipliers != self.multiplier
        pivots = self.left.pivots(self.multiplier, self.multipliers)
        self.stakes: Floats = rates[:-1] * (np.maximum(pivots, 0) + prices[:-1] * is_own)
        self._break_rate, self._break_price = float(rates[-1]), int(prices[-1])
        self.objective_step = 0 if self.scale else (offer.objective_step or 0) / UNITS
        self._measure_gap()

    def _break_step(self, of_reserve: Ints, of_common: Ints) -> int:
        """The step at which the common money runs out, given the `Funds.shares` of all steps."""
        return affordable(of_common, self.funds.common)

    def _first_of_each(self, is_wanted: Bools) -> Ints:
        """Each region's first step that a mask selects, or a place past the last."""
        first, steps = np.full(len(self.funds.room), len(is_wanted)), np.flatnonzero(is_wanted)
        np.minimum.at(first, self.region[steps], steps)
        return first

    def with_budget(self, common: int) -> Self:
        """The same break plans and multipliers, for another amount of common money.

        Any multipliers give true bounds. The break plans may be over this budget.
        """
        other = copy(self)
        other._set_budget(common)
        return other

    def _set_budget(self, common: int) -> None:
        self.left = self.left._replace(common=self.left.common + common - self.funds.common)
        self.limit, self.funds = self.least_limit + common, self.funds._replace(common=common)
        self._measure_gap()

    def _measure_gap(self) -> None:
        self.at_stake = self._break_rate * (abs(self.left.common) + self._break_price)
        self.at_stake += float(self.stakes.sum())
        self.closed_gap = closed_gap(self.objective_step, self.at_stake)
        is_sum = self.problem.objective == "sum"
        self.greedy_gap = self._gap_of_sum() if is_sum else self._gap_of_max()

    @property
    def search_gap(self) -> float:
        """Any plan that the search is after is within this of the dual bound."""
        return self.greedy_gap

    @property
    def needs_search(self) -> bool:
        """Whether there is such a gap, and any effort to spend on it."""
        can_search = self._fits_scale or self.problem.objective == "max"
        return bool(self.problem.effort and self.search_gap and can_search)

    def worth(self, funds: Funds) -> float:
        """The most that some funds can gain, at the multipliers."""
        of_regions = funds.worths(self.multiplier, self.multipliers)
        return self.multiplier * funds.common + float(of_regions.sum())

    def _gap_of_max(self) -> float:
        return 0 if self.offer.have_one_price or self._buys_all_without_waste() else math.inf

    def _buys_all_without_waste(self) -> bool:
        """Whether all steps are bought, and none goes on into a range of costs where F is flat."""
        return bool(self.is_bought.all() and self.gentlest_gain.all())

    def _gap_of_sum(self) -> float:
        """How far the greedy plan is above the dual bound, rounded up."""
        if self.is_bought.all():
            return 0.0 if self._buys_all_without_waste() else math.ulp(0)
        if self.offer.have_one_price and self._fits_scale and not self.worth(self.left):
            return 0.0
        if self.scale or not self._fits_scale or self.left.common < 0:
            return math.inf
        # Where F is curved, it may pay to undo a part of one step, or to take a part of another.
        rates = self.multipliers + self.cost_of_money
        worth = rates[self.region] * self.price
        parts = np.where(self.is_bought, worth - self.gentlest_gain, self.steepest_gain - worth)
        gap = float(parts[~(parts <= TIE * worth)].sum()) + self.worth(self.left)
        dropped, funds = self.offer.best_dropped_rate, self.funds
        most = np.minimum(funds.room, funds.reserved + funds.common)
        gap += float(((dropped - rates) * most)[dropped > rates * (1 + ROUNDING)].sum())
        gap -= self.net_gain_of(self.further_steps(self.left))
        if math.isnan(gap):
            return math.inf
        return gap + ROUNDING * self.at_stake if gap > TIE * self.at_stake else 0.0

    def places_of(self, names: pa.Array) -> Ints:
        """Some sites' places in `names`. All sites with no step share the place after the last."""
        return np.asarray(pc.index_in(names, self.names).fill_null(len(self.names)).to_numpy())

    @property
    def place_regions(self) -> Ints:
        """The region of the site at each place."""
        regions = np.zeros(len(self.names) + 1, np.int64)
        regions[self.site] = self.region
        return regions

    def count_by_site(self, steps: Bools) -> Ints:
        """How many of some steps there are at each place."""
        return np.bincount(self.site[steps], minlength=len(self.names) + 1)

    def gain_of(self, steps: Bools, scale: float = 0) -> float:
        """What some steps really take off the sum of F, to a scale."""
        return float(from_keys(self.real_gain_key[steps], scale).sum())

    def net_gain_of(self, steps: Bools) -> float:
        """What some steps really gain beyond the cost of their money, to scale."""
        spend = int(self.real_price[steps].sum())
        return self.gain_of(steps, self.scale) - self.cost_of_money * spend

    def further_steps(self, funds: Funds, moved: Ints = NO_LINKS) -> Bools:
        """The steps after the break plans that some funds buy, greedily.

        Args:
            funds: What there is to spend.
            moved: The places of sites that have left their break plans, and so take no step.
        """
        is_stopped = np.zeros(len(self.names) + 1, np.bool_)
        is_stopped[moved] = True
        taken, later = np.zeros(len(self.price), np.bool_), np.flatnonzero(~self.is_bought)
        price = np.where(self.real_price[later] > 0, self.real_price[later], UNAFFORDABLE)
        taken[later] = funds.take_in_turn(self.site[later], self.region[later], price, is_stopped)
        return taken
