"""The search for the least budget with which a sum reaches a target, and for its best plan.

It is the search for the least sum, read the other way. The dual bound falls by the multiplier for
each unit of money, so the solutions within a slack include all that reach the target with up to so
much money. The cheapest of those is the answer.
"""

import math
from fractions import Fraction

import numpy as np

from mmup_core.columnar.exact_sums import rounded
from mmup_core.columnar.ragged import Bools
from mmup_core.curves.tolerances import ROUNDING
from mmup_core.spending.decision import Decision
from mmup_core.spending.limits import Work
from mmup_core.spending.listing import Moves
from mmup_core.spending.relaxed_sites import RelaxedSites
from mmup_core.spending.search.cost_limits import with_least_spends
from mmup_core.spending.search.knapsack import add_up
from mmup_core.spending.search.least_sum import SumSearch, greedy_sum
from mmup_core.spending.shortlist import Shortlist
from mmup_core.spending.target import total_value
from mmup_core.spending.target_relaxation import TargetRelaxation

_MOST_TRIED = 8
"""So many of the cheapest sums are checked exactly. Only rounding makes one miss the target."""


def greedy_budget(relaxation: TargetRelaxation, shortlist: Shortlist) -> Decision:
    """The greedy plan, for the least budget with which it reaches the target."""
    total = relaxation.total_after(relaxation.further_steps(relaxation.left))
    return relaxation.answer(
        greedy_sum(relaxation, shortlist), rounded(total), relaxation.least_budget
    )


class BudgetSearch(SumSearch):
    """The search's budget is that of the cheapest solution so far that reaches the target."""

    _relaxation: TargetRelaxation

    def __init__(self, sites: RelaxedSites, shortlist: Shortlist, work: Work) -> None:
        self._is_reached = False
        super().__init__(sites, shortlist, work)
        relaxation, starts = self._relaxation, self._links_after(Moves.one())
        self._least_budget = relaxation.least_budget
        self._complete_up_to = 0
        """No solution that moves only shortlisted sites reaches the target for less."""
        surplus = relaxation.target.surplus(self._total(starts, np.zeros_like(self._further)))
        level = float(surplus * np.exp2(-relaxation.scale))
        self._level = level if math.isfinite(level) else math.inf
        """The value that just reaches the target, and then a margin for rounding."""
        self._adopt(sites.break_links)
        self._adopt(starts)
        self._consider(Moves.one())  # They may be better for the same budget.
        self._level += ROUNDING * abs(self._level) + self._rounding()

    def decision(self) -> Decision:
        """The cheapest plan that the work can find to reach the target, and the best for as much.

        Raises:
            InputError: None was found.
        """
        work = self._work
        if self._relaxation.multiplier and math.isfinite(self._level):
            with work.share(1 / 4):
                self._adopt(with_least_spends(self._sites, work, self._upgraded))
            with work.share(3 / 4):
                work.quickly_then_thoroughly(self._lower_budget, quick_share=1 / 3)
        least = self._budget_bound()
        decision = super().decision()
        objective = rounded(self._total(self._upgraded, self._further))
        return self._relaxation.answer(decision, objective, least)

    def _change(self, upgraded: Bools) -> Fraction:
        """The exact change in the shortlist's sum of F, from the break plans."""
        sites = self._sites
        if not len(moved := sites.moved(upgraded)):
            return Fraction(0)
        costs = sites.links.take(moved).basis_costs(upgraded[sites.links.rows_of(moved)])
        now = sites.penalties.value(moved, np.array([math.fsum(own) for own in costs]))
        return total_value(np.append(now, -sites.penalties.value(moved, sites.break_cost[moved])))

    def _total(self, upgraded: Bools, further: Bools) -> Fraction:
        """The exact objective of a solution."""
        return self._relaxation.total_after(further & self._is_left_out) + self._change(upgraded)

    def _admits(self, upgraded: Bools, further: Bools) -> bool:
        """Once the target is reached, rounding must not lose it again."""
        surplus = self._relaxation.target.surplus
        return not self._is_reached or surplus(self._total(upgraded, further)) >= 0

    def _adopt(self, upgraded: Bools) -> bool:
        """Take a plan on to the target by further steps, and keep it if that lowers the budget."""
        sites, relaxation = self._sites, self._relaxation
        left = relaxation.left.after(sites.region, sites.spend_changes(upgraded))
        moved, change = sites.places[sites.moved(upgraded)], self._change(upgraded)
        most = relaxation.funds.common - relaxation.spend_step * self._is_reached
        if (budget := relaxation.budget_to_reach(most, left, moved, change)) is None:
            return False
        self._relaxation, self._is_reached = relaxation.with_budget(budget), False
        self._value = math.inf
        rises = sites.rise(sites.all, self._start_cost, sites.cost_changes(upgraded))
        self._fill(upgraded, float(rises.sum()), moved)
        self._is_reached = True
        return True

    def _budget_bound(self) -> int:
        """No budget below this reaches the target."""
        relaxation, lone = self._relaxation, self._gap_of_lone_sites()
        of_shortlist, of_others = (
            relaxation.budget_above(self._level - floor - self._left_out_total + lone)
            for floor in self._proved_floors()
        )
        of_search = min(max(of_shortlist, 0 if lone else self._complete_up_to), of_others)
        return max(self._least_budget, of_search)

    def _open_budget_slack(self) -> float:
        """The slack that holds every cheaper solution, or 0 if no search can find one."""
        relaxation = self._relaxation
        less = relaxation.spend_step * self._is_reached
        if max(self._budget_bound(), self._complete_up_to) > relaxation.funds.common - less:
            return 0
        return max(self._level - self._known_floor() - relaxation.multiplier * less, math.ulp(0))

    def _lower_budget(self) -> None:
        self._search_regions()
        self._adopt(self._links_after(self._regions.best_moves()))
        step, multiplier = self._relaxation.spend_step, self._relaxation.multiplier
        for slack in self._work.rising_slacks(self._open_budget_slack):
            first, groups = self._regions.lists_within(slack)
            # The most money with which the bound is within the slack of the target.
            short = max(self._open_budget_slack() - slack, 0) / multiplier / step
            less = step * (math.ceil(min(short, 2.0**62)) + self._is_reached)
            if (budget := self._relaxation.funds.common - less) < self._complete_up_to:
                continue
            money = self._funds.common - less
            goal = self._goal(first, self._level, money)
            found = add_up(groups.restated(groups.plans, slack, goal.slack), goal, self._work)
            moves = found.plans.after(first).undominated()
            if found.covers(goal.slack):
                self._complete_up_to = budget + int((moves.spend - money).min(initial=step))
            for i in range(min(len(moves.spend), _MOST_TRIED)):
                if self._adopt(self._links_after(moves.take(np.array([i])))):
                    break
