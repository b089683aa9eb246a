"""A budget in money, as the two rounds of an `Allocator`.

The first merges all agents' steps and solves the relaxation. The second shortlists the agents that
are still in doubt, and searches among their plans.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mmup_core.allocation.allocator import Allocator, Round
from mmup_core.allocation.chosen import ChosenLinks
from mmup_core.allocation.count import CountAllocator
from mmup_core.curves.table import NO_PRICED_ROWS, Curves, compute_curves
from mmup_core.errors import InputError
from mmup_core.problem.statement import Problem
from mmup_core.spending.build_order import in_build_order
from mmup_core.spending.decision import Decision
from mmup_core.spending.margins import Margins
from mmup_core.spending.reach import Reach, has_count_bounds, with_bounded_frontiers
from mmup_core.spending.relaxation import Relaxation
from mmup_core.spending.search.least_sum import first_gap, greedy_sum, least_sum
from mmup_core.spending.search.least_worst import greedy_worst, least_worst
from mmup_core.spending.search.work import Work
from mmup_core.spending.shortlist import Shortlist, cutoff_of
from mmup_core.spending.steps import PricedSteps
from mmup_core.spending.top_ups import has_top_ups, with_top_ups
from mmup_core.spending.waste import without_waste

_quietly = np.errstate(all="ignore")
"""Infinite costs, rates and slacks are ordinary here, and NaN stands for no upgrade."""


class Relaxed(NamedTuple):
    """The relaxation, and whether a search is to follow it."""

    relaxation: Relaxation
    gap: float
    """0 for no search. Else for a sum, how far the greedy plan may be from the best, to scale."""
    cutoff: float
    """No agent of a later priority is shortlisted."""


class SpendAllocator(Allocator):
    """Shares the money of a problem among batches of different agents."""

    def rounds(self) -> Sequence[Round]:
        return [
            Round("Steps", self.offer, self.merge, self.accumulate, self.relax),
            Round("Shortlist", self.shortlist, Shortlist.merge, _keep_best, self.decide, _searches),
        ]

    @property
    def needs_bounding(self) -> bool:
        """Whether `bound` has any work to do."""
        return has_count_bounds(self.problem) or has_top_ups(self.problem)

    @_quietly
    def bound(self, curves: Curves) -> Curves:
        """A batch as the later stages need it, with what its agents' own bounds call for."""
        curves = _priced(curves)
        if has_count_bounds(self.problem):
            curves = with_bounded_frontiers(curves, self.problem)
        return with_top_ups(curves, self.problem) if has_top_ups(self.problem) else curves

    @_quietly
    def offer(self, _: None, curves: Curves) -> PricedSteps:
        """A batch's bid for the money. The curves may be without their `edges`."""
        return (
            PricedSteps.of(Reach(_priced(curves), self.problem))
            if len(curves.names)
            else PricedSteps()
        )

    @_quietly
    def merge(self, offers: Sequence[PricedSteps]) -> PricedSteps:
        """Several offers as one that is bounded by the spend, in any order or grouping."""
        return PricedSteps.merge(offers, self.problem.limit)

    @_quietly
    def accumulate(self, offers: list[PricedSteps], offer: PricedSteps) -> list[PricedSteps]:
        """Add an offer to a list, which is merged when the rest outgrow the first."""
        offers.append(offer.against(offers[0], self.problem.limit) if offers else offer)
        is_full = sum(len(part.steps) + 1 for part in offers[1:]) > len(offers[0].steps)
        return [self.merge(offers)] if is_full else offers

    @_quietly
    def relax(self, _: None, offer: PricedSteps) -> Relaxed:
        """The relaxation, from the merged offers of all agents.

        Raises:
            InputError: No plan within the spend meets the bounds.
        """
        offer.check(self.problem.limit)
        relaxation = Relaxation(offer, self.problem.limit)
        if self.problem.objective == "sum":
            gap = first_gap(relaxation)
        else:
            gap = 0 if offer.is_listed or relaxation.is_settled else math.inf
        return Relaxed(
            relaxation,
            gap if self.problem.effort else 0,
            cutoff_of(relaxation, self.problem.objective),
        )

    @_quietly
    def shortlist(self, relaxed: Relaxed, curves: Curves) -> Shortlist:
        """The agents of a batch that the search should look at."""
        if not (relaxed.gap and len(curves.names)):
            return Shortlist()
        margins = Margins(Reach(curves, self.problem), relaxed.relaxation)
        if self.problem.objective == "sum":
            return Shortlist.for_sum(margins, relaxed.gap, relaxed.cutoff)
        return Shortlist.for_worst(margins, relaxed.cutoff)

    @_quietly
    def decide(self, relaxed: Relaxed, shortlist: Shortlist) -> Decision:
        """The plan, from the merged shortlists of all agents."""
        relaxation, is_sum = relaxed.relaxation, self.problem.objective == "sum"
        if not shortlist.parts:
            return (
                greedy_sum(relaxation, shortlist if relaxed.gap else None)
                if is_sum
                else greedy_worst(relaxation)
            )
        margins = Margins(Reach(Curves.merge(shortlist.parts), self.problem), relaxation)
        work = Work(self.problem.effort)
        return least_sum(margins, shortlist, work) if is_sum else least_worst(margins, work)

    @_quietly
    def open_links(self, curves: Curves, decided: Decision) -> ChosenLinks:
        """The links that a decision upgrades in one batch."""
        reach = Reach(curves if len(curves.names) else self.bound(curves), self.problem)
        links, candidates = reach.curves.priced_links(), reach.candidates
        upgraded = without_waste(
            links, decided.upgraded(reach, links), candidates.required, reach.penalties
        )
        return in_build_order(candidates, links, upgraded)


def allocator_for(problem: Problem) -> Allocator:
    """The allocator for a count, or for money."""
    return SpendAllocator(problem) if problem.is_priced else CountAllocator(problem)


def _keep_best(shortlists: list[Shortlist], shortlist: Shortlist) -> list[Shortlist]:
    return [Shortlist.merge([*shortlists, shortlist])]


def _searches(relaxed: Relaxed) -> bool:
    return bool(relaxed.gap)


def _priced(curves: Curves) -> Curves:
    """Curves that were computed with prices. An empty batch may have lacked any column."""
    if not len(curves.names):
        return compute_curves(NO_PRICED_ROWS)
    if "price_step" not in curves.agents.schema.names or curves.agents["price_step"].null_count:
        raise InputError("a budget in money needs prices, but the curves were computed without")
    return curves
