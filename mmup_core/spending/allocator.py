"""A budget in money, as the two rounds of an `Allocator`.

The first merges all agents' steps and solves the relaxation. The second shortlists the agents that
are still in doubt, and searches among their plans.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from mmup_core.allocation.allocator import Allocator, Round, merging_at_once
from mmup_core.allocation.chosen import ChosenLinks
from mmup_core.allocation.count import CountAllocator
from mmup_core.allocation.survey import survey_rounds
from mmup_core.curves.table import NO_PRICED_ROWS, Curves, compute_curves
from mmup_core.errors import InputError
from mmup_core.problem.statement import Problem
from mmup_core.spending.build_order import chosen_links
from mmup_core.spending.decision import Decision
from mmup_core.spending.relaxation import Relaxation
from mmup_core.spending.search import best_decision
from mmup_core.spending.shortlist import Shortlist
from mmup_core.spending.sites import Sites, needs_preparing, prepared
from mmup_core.spending.steps import PricedSteps

_quietly = np.errstate(all="ignore")
"""Infinite costs, rates and slacks are ordinary here, and NaN stands for no upgrade."""


class SpendAllocator(Allocator):
    """Shares the money of a problem among batches of different agents."""

    def rounds(self) -> Sequence[Round]:
        keep_best = merging_at_once(Shortlist.merge)
        return [
            *survey_rounds(self.problem),
            Round("Steps", self.offer, self.merge, self.accumulate, self.relax),
            Round("Shortlist", self.shortlist, Shortlist.merge, keep_best, self.decide, _searches),
        ]

    @property
    def needs_bounding(self) -> bool:
        """Whether `bound` has any work to do."""
        return needs_preparing(self.problem)

    @_quietly
    def bound(self, curves: Curves) -> Curves:
        """A batch as the later stages need it, with what its agents' own bounds call for."""
        return prepared(_priced(curves), self.problem)

    @_quietly
    def offer(self, _: None, curves: Curves) -> PricedSteps:
        """A batch's bid for the money. The curves may be without their `edges`."""
        return (
            PricedSteps.of(Sites(_priced(curves), self.problem))
            if len(curves.names)
            else PricedSteps()
        )

    @_quietly
    def merge(self, offers: Sequence[PricedSteps]) -> PricedSteps:
        """Several offers as one that is bounded by the spend, in any order or grouping."""
        return PricedSteps.merge(reduce(self.accumulate, offers, []), self.problem.limit)

    @_quietly
    def accumulate(self, offers: list[PricedSteps], offer: PricedSteps) -> list[PricedSteps]:
        """Add an offer to a list, which is merged when the rest outgrow the first."""
        offers.append(offer.against(offers[0], self.problem.limit) if offers else offer)
        is_full = sum(len(part.steps) + 1 for part in offers[1:]) > len(offers[0].steps)
        return [PricedSteps.merge(offers, self.problem.limit)] if is_full else offers

    @_quietly
    def relax(self, _: None, offer: PricedSteps) -> Relaxation:
        """The relaxation, from the merged offers of all agents.

        Raises:
            InputError: No plan within the spend meets the bounds.
        """
        return Relaxation(offer, self.problem)

    @_quietly
    def shortlist(self, relaxed: Relaxation, curves: Curves) -> Shortlist:
        """The agents of a batch that the search should look at."""
        return Shortlist.of(curves, self.problem, relaxed)

    @_quietly
    def decide(self, relaxed: Relaxation, shortlist: Shortlist) -> Decision:
        """The plan, from the merged shortlists of all agents."""
        return best_decision(self.problem, relaxed, shortlist)

    @_quietly
    def open_links(self, curves: Curves, decided: Decision) -> ChosenLinks:
        """The links that a decision upgrades in one batch."""
        sites = Sites(curves if len(curves.names) else self.bound(curves), self.problem)
        return chosen_links(sites, decided.upgraded(sites))


def allocator_for(problem: Problem) -> Allocator:
    """The allocator for a count, or for money."""
    return SpendAllocator(problem) if problem.is_priced else CountAllocator(problem)


def _searches(relaxed: Relaxation) -> bool:
    return relaxed.needs_search


def _priced(curves: Curves) -> Curves:
    """Curves that were computed with prices. An empty batch may have lacked any column."""
    if not len(curves.names):
        return compute_curves(NO_PRICED_ROWS)
    if "price_step" not in curves.agents.schema.names or curves.agents["price_step"].null_count:
        raise InputError("a budget in money needs prices, but the curves were computed without")
    return curves
