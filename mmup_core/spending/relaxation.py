"""The relaxation, in which a part of a step can be bought: a first plan, and a first gap."""

import math
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import dense_ranks
from mmup_core.columnar.jit import kernel
from mmup_core.columnar.ragged import Bools, Ints
from mmup_core.curves.tolerances import ROUNDING, TIE, closed_gap
from mmup_core.penalties.weighted import from_keys, log2_of_keys, scale_for
from mmup_core.problem.money import UNITS
from mmup_core.problem.statement import Problem
from mmup_core.spending.listing import NO_LINKS
from mmup_core.spending.steps import NO_STEPS, PricedSteps, affordable

UNAFFORDABLE = np.iinfo(np.int64).max
"""A price that no spend covers. It is only for `take_in_turn`, which never adds it to anything."""


class Relaxation:
    """All sites' steps in the greedy order, and where the money runs out.

    The steps before the break step are the *prefix*. A site's break plan is the last plan that it
    reaches in the prefix. Where its cap cuts a step of the prefix, the money for that step is held
    back for the search.

    Args:
        offer: The merged steps of all sites.
        problem: The budget, the objective and the sites' terms.

    Attributes:
        offer: What is known of the sites. Each column of its steps is an array here instead.
        names: The sites that have a step here, in order.
        site: Each step's site, as a place in `names`.
        limit: The whole spend.
        budget: What of that can go to steps, once the required upgrades are paid for.
        in_prefix: Which steps are in the prefix.
        is_bought: Which of those end at a plan, and so lead to the break plans.
        unspent: The money that the break plans leave.
        scale: For a sum, the search divides F by 2 to this power, so that floats can hold it. That
            is what "to scale" means. The attributes from here to `closed_gap` are to scale.
        multiplier: The Lagrange multiplier: what a unit of money gains in the break step. It is 0
            if every step fits.
        at_stake: The worth of the unspent money and of the break step, at that multiplier. The
            search works with figures of about this size.
        objective_step: Any two plans' objectives differ by a multiple of this, or it is 0.
        closed_gap: A gap up to this proves a plan optimal.
        greedy_gap: How far the greedy plan may be from the best. It is 0 only if no plan is better,
            and none that is as good is cheaper. For `max` it is otherwise infinite.
        needs_search: Whether there is such a gap, and any effort to spend on it.

    Raises:
        InputError: No plan within the spend meets the bounds.
    """

    def __init__(self, offer: PricedSteps, problem: Problem) -> None:
        offer.check(problem.limit)
        self.offer, self.limit = replace(offer, steps=NO_STEPS), problem.limit
        self.site, self.names = dense_ranks(offer.steps["agent"])

        def column(name: str) -> np.ndarray:
            return np.array(offer.steps[name].to_numpy())  # Kernels take writable arrays.

        self.key, self.tie_key, self.is_plan = map(column, ("key", "tie_key", "is_plan"))
        self.price, self.gain = column("price"), column("gain")
        self.steepest_gain, self.gentlest_gain = column("steepest_gain"), column("gentlest_gain")
        self.real_price, self.real_gain_key = column("real_price"), column("real_gain_key")

        budget = problem.limit - offer.required_spend
        self.budget = budget - budget % max(offer.price_step, 1)
        self.in_prefix: Bools = np.arange(len(self.price)) < affordable(self.price, self.budget)
        self.is_bought: Bools = self.in_prefix & self.is_plan
        self.unspent = self.budget - int(self.price[self.is_bought].sum())

        break_key = np.append(-self.key[~self.in_prefix][:1], 0)[:1]
        self.scale = scale_for(float(log2_of_keys(break_key)[0]))
        self.multiplier = float(from_keys(break_key, self.scale)[0])
        break_price = int(self.price[~self.in_prefix][:1].sum())
        self.at_stake = self.multiplier * (self.unspent + break_price)
        self.objective_step = 0 if self.scale else (offer.objective_step or 0) / UNITS
        self.closed_gap = closed_gap(self.objective_step, self.at_stake)
        self.greedy_gap = self._gap_of_sum() if problem.objective == "sum" else self._gap_of_max()
        self.needs_search = bool(problem.effort and self.greedy_gap)

    def _gap_of_max(self) -> float:
        return 0 if self.offer.have_one_price or self._buys_all_without_waste() else math.inf

    def _buys_all_without_waste(self) -> bool:
        """Whether all steps are bought, and none goes on into a range of costs where F is flat."""
        return bool(self.is_bought.all() and self.gentlest_gain.all())

    def _gap_of_sum(self) -> float:
        """How far the greedy plan is above the dual bound, rounded up."""
        if self.is_bought.all():
            return 0.0 if self._buys_all_without_waste() else math.ulp(0)
        if self.offer.have_one_price and not self.unspent:
            return 0.0
        if self.scale:
            return math.inf
        # Where F is curved, it may pay to undo a part of one step, or to take a part of another.
        worth = self.multiplier * self.price
        parts = np.where(self.is_bought, worth - self.gentlest_gain, self.steepest_gain - worth)
        gap = float(parts[~(parts <= TIE * worth)].sum()) + self.multiplier * self.unspent
        if self.offer.best_dropped_rate > self.multiplier * (1 + ROUNDING):
            gap += (self.offer.best_dropped_rate - self.multiplier) * self.budget
        gap -= self.gain_of(self.further_steps(self.unspent))
        if math.isnan(gap):
            return math.inf
        return gap + ROUNDING * self.at_stake if gap > TIE * self.at_stake else 0.0

    def places_of(self, names: pa.Array) -> Ints:
        """Some sites' places in `names`. All sites with no step share the place after the last."""
        return np.asarray(pc.index_in(names, self.names).fill_null(len(self.names)).to_numpy())

    def count_by_site(self, steps: Bools) -> Ints:
        """How many of some steps there are at each place."""
        return np.bincount(self.site[steps], minlength=len(self.names) + 1)

    def gain_of(self, steps: Bools, scale: float = 0) -> float:
        """What some steps really gain, to a scale."""
        return float(from_keys(self.real_gain_key[steps], scale).sum())

    def further_steps(self, money: int, moved: Ints = NO_LINKS) -> Bools:
        """The steps after the break plans that some money buys, greedily.

        Args:
            money: What there is to spend.
            moved: The places of sites that have left their break plans, and so take no step.
        """
        is_stopped = np.zeros(len(self.names) + 1, np.bool_)
        is_stopped[moved] = True
        taken, later = np.zeros(len(self.price), np.bool_), np.flatnonzero(~self.is_bought)
        price = np.where(self.real_price > 0, self.real_price, UNAFFORDABLE)[later]
        taken[later] = take_in_turn(self.site[later].astype(np.int64), price, money, is_stopped)
        return taken


@kernel
def take_in_turn(site: Ints, price: Ints, money: int, is_stopped: Bools) -> Bools:
    """Take each step that fits. One that does not stops its site from taking any more."""
    taken = np.zeros(len(site), np.bool_)
    for i in range(len(site)):
        if price[i] > money:
            is_stopped[site[i]] = True
        elif not is_stopped[site[i]]:
            taken[i], money = True, money - price[i]
    return taken
