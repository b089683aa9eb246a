"""The relaxation of a problem with a target, which has to choose its own budget."""

import math
from bisect import bisect_left
from dataclasses import replace
from fractions import Fraction

import numpy as np

from mmup_core.columnar.arrow import floats
from mmup_core.columnar.ragged import Bools, Ints
from mmup_core.curves.tolerances import ROUNDING
from mmup_core.problem.statement import Problem
from mmup_core.spending.decision import Decision
from mmup_core.spending.dual_bound import TargetBound, tail_sums
from mmup_core.spending.funds import Funds
from mmup_core.spending.listing import NO_LINKS
from mmup_core.spending.relaxation import Relaxation
from mmup_core.spending.steps import PricedSteps
from mmup_core.spending.target import Target, total_value


class TargetRelaxation(Relaxation):
    """The break step is where the steps reach the target.

    The budget is one with which the greedy plan reaches it. If there is none, the budget is so
    ample that more would not help to reach it. A *budget* here is an amount of common money.

    Attributes:
        target: The target.
        least_budget: For a sum, the steps show that no budget below this reaches it.
    """

    def __init__(self, offer: PricedSteps, problem: Problem, funds: Funds, target: Target) -> None:
        self.target, self.least_budget, self._surplus = target, 0, 0.0
        self._before, self._after = (
            np.nan_to_num(floats(offer.steps[name])) if len(offer.steps) else np.zeros(0)
            for name in ("value_before", "value_after")
        )
        super().__init__(offer, problem, funds)
        self._break_total = target.first_total + self.change_of(self.is_bought)
        self._set_budget(self._ample)
        if problem.objective == "max":
            return
        if (budget := self.budget_to_reach(self._ample, self.left)) is not None:
            self._set_budget(budget)
        self._surplus = target.surplus(self.total_after(self.further_steps(self.left)))
        if not self.scale:
            self.least_budget = self.budget_above(self.greedy_gap + self._surplus)

    @classmethod
    def of(cls, offer: PricedSteps, problem: Problem, funds: Funds, target: Target) -> Relaxation:
        """The relaxation. If the reserves reach the target, it knows that no region gets more."""
        relaxation = cls(offer, problem, funds, target)
        if problem.objective == "max" or relaxation.funds.common or not funds.reserved.any():
            return relaxation
        tighter = cls(offer, problem, funds.limited_to(0), target)
        return tighter if tighter._surplus >= 0 else relaxation

    def _break_step(self, of_reserve: Ints, of_common: Ints) -> int:
        end, price = super()._break_step(of_reserve, of_common), self.price
        if self.problem.objective == "max":
            end = min(end, int(np.count_nonzero(-self.key >= self.target.level)))
            self._ample = int(of_common[:end].sum())
            return end
        # Steps that the merge dropped may be of use, unless their region is full.
        is_full = self._first_of_each(of_reserve + of_common < price) < len(price)
        last_key = self.offer.last_key[~is_full].min(initial=np.inf)
        has_all = last_key == np.inf and end == len(price)
        self._ample = int(of_common.sum()) if has_all else self.funds.common
        steps = np.flatnonzero(((of_common > 0) & (self.key <= last_key))[: end + 1])
        if not len(steps):
            return end
        # Count back from the last step, so that a huge first gain takes no digits from the target.
        rates = (self._before - self._after) / price
        surplus = self.target.surplus(self.target.first_total + self.change_of(price > 0))
        surplus -= float((rates * (price - of_reserve - of_common)).sum())
        is_needed = tail_sums(rates * of_common)[steps] > surplus
        return int(steps[is_needed].max(initial=steps[0]))

    @property
    def search_gap(self) -> float:
        if self.problem.objective == "max":
            return 0 if self.offer.have_one_price else math.inf
        if self._surplus < 0:  # Even if the target is out of reach, the best plan is wanted.
            return math.inf
        if self.least_budget >= self.funds.common:
            return self.greedy_gap
        return math.inf if self.scale else self.greedy_gap + self._surplus + self.closed_gap

    def change_of(self, steps: Bools) -> Fraction:
        """The exact change in the sum of F that some steps really make."""
        return total_value(np.append(self._after[steps], -self._before[steps]))

    def total_after(self, further: Bools) -> Fraction:
        """The exact sum of F after the break plans and some further steps."""
        return self._break_total + self.change_of(further)

    def budget_to_reach(
        self, most: int, left: Funds, moved: Ints = NO_LINKS, change: Fraction = Fraction(0)
    ) -> int | None:
        """About the least budget with which further steps take a plan to the target, if any.

        Args:
            most: The most that it may be.
            left: What the plan leaves of the present budget.
            moved: The places of the sites that it moves from their break plans.
            change: How that changes the sum of F.
        """

        def reaches(money: int) -> bool:
            further = self.further_steps(left._replace(common=money), moved)
            return self.target.surplus(self.total_after(further) + change) >= 0

        drawn = self.funds.common - left.common
        amounts = range(0, most - drawn + 1, self.spend_step)
        if not (amounts and left.room.min() >= 0 and reaches(amounts[-1])):
            return None
        return drawn + (0 if reaches(0) else amounts[bisect_left(amounts, True, key=reaches)])

    def budget_above(self, slack: float) -> int:
        """A budget that a plan needs, if with the present one the bound is so far below the target.

        Each unit less raises the bound by the multiplier.
        """
        if not self.multiplier:
            return 0
        fewer = (slack + ROUNDING * (max(slack, 0) + self.at_stake)) / self.multiplier
        if not fewer < self.funds.common:
            return 0
        return self.funds.common - math.floor(max(fewer / self.spend_step, -1)) * self.spend_step

    def answer(self, decision: Decision, objective: float, least: int) -> Decision:
        """A decision for this budget, with what is proved of the target.

        Args:
            decision: The best plan that was found.
            objective: Its objective.
            least: No budget below this reaches the target.

        Raises:
            InputError: The plan does not reach the target.
        """
        proof = decision.proof
        if objective > self.target.most:
            bound = proof.frontier(objective)["bound"][-1].as_py()
            if self.problem.objective == "max" and (bound or 0) <= self.target.most:
                bound = None  # The budget is ample only as far as the target.
            raise self.target.refusal(objective, bound, least > self.funds.common)
        value, spend_bound = self.target.survey.target, self.least_limit + least
        return replace(
            decision, proof=TargetBound(**vars(proof), target=value, spend_bound=spend_bound)
        )
