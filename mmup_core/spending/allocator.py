"""A budget in money, as the rounds of an `Allocator`.

One merges all agents' steps and solves the relaxation. The next shortlists the agents that are
still in doubt, and searches among their plans. With a target or regions, the merge must first be
told what the agents require. With a target or a payback, the bounds end at what the plan spends,
which a last round adds up.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from mmup_core.allocation.allocator import Allocator, Round, merging_at_once
from mmup_core.allocation.chosen import ChosenLinks
from mmup_core.allocation.count import CountAllocator
from mmup_core.allocation.survey import Survey, survey_rounds
from mmup_core.columnar.exact_sums import rounded
from mmup_core.curves.table import NO_PRICED_ROWS, Curves, compute_curves
from mmup_core.errors import InputError
from mmup_core.problem.statement import Problem
from mmup_core.spending.build_order import chosen_links, without_waste
from mmup_core.spending.decision import Decision
from mmup_core.spending.funds import Funds
from mmup_core.spending.relaxation import Relaxation
from mmup_core.spending.requirements import Requirements, add_spends, least_limit
from mmup_core.spending.search import best_decision
from mmup_core.spending.shortlist import Shortlist
from mmup_core.spending.sites import Sites, needs_preparing, prepared
from mmup_core.spending.steps import PricedSteps, Scope
from mmup_core.spending.target import Target
from mmup_core.spending.target_relaxation import TargetRelaxation

_quietly = np.errstate(all="ignore")
"""Infinite costs, rates and slacks are ordinary here, and NaN stands for no upgrade."""


class SpendAllocator(Allocator):
    """Shares the money of a problem among batches of different agents."""

    def rounds(self) -> Sequence[Round]:
        problem, keep_best = self.problem, merging_at_once(Shortlist.merge)
        if rounds := survey_rounds(problem):
            merge = Requirements.merge
            rounds.append(
                Round("Requirements", self.require, merge, merging_at_once(merge), self.scope)
            )
        rounds += [
            Round("Steps", self.offer, self.merge, self.accumulate, self.relax),
            Round("Shortlist", self.shortlist, Shortlist.merge, keep_best, self.decide, _searches),
        ]
        if problem.target is not None or problem.payback is not None:
            add = merging_at_once(add_spends)
            rounds.append(Round("Spends", self.spends, add_spends, add, self.settle, _always))
        return rounds

    @property
    def needs_bounding(self) -> bool:
        """Whether `bound` has any work to do."""
        return needs_preparing(self.problem)

    @_quietly
    def bound(self, curves: Curves) -> Curves:
        """A batch as the later stages need it, with what its agents' own bounds call for."""
        return prepared(_priced(curves), self.problem)

    @_quietly
    def require(self, _: Survey, curves: Curves) -> Requirements:
        """What a batch must spend. The curves may be without their `edges`."""
        if not len(curves.names):
            return Requirements()
        return Requirements.of(Sites(_priced(curves), self.problem))

    @_quietly
    def scope(self, survey: Survey, required: Requirements) -> Scope:
        """Which steps may be bought, from the requirements of all agents.

        Raises:
            InputError: No plan within the limits meets the bounds, or plainly none the target.
        """
        problem, funds = self.problem, required.funds(self.problem)
        if survey.target is None:
            return Scope(funds, problem.objective)
        target = Target.of(survey, required.first_total)
        # With no limit on spends, each frontier ends at a plan, and all of those can be made.
        has_caps = problem.has_bound("max_spend") or problem.regions is not None
        if problem.objective == "sum" and not has_caps and target.surplus(required.last_total) < 0:
            raise survey.out_of_reach(rounded(required.last_total))
        return Scope(funds, problem.objective, target)

    @_quietly
    def offer(self, scope: Scope | None, curves: Curves) -> PricedSteps:
        """A batch's bid for the money. The curves may be without their `edges`."""
        if not len(curves.names):
            return PricedSteps()
        scope = scope or Scope(Funds.without_regions(self.problem.limit), self.problem.objective)
        return PricedSteps.of(Sites(_priced(curves), self.problem), scope)

    @_quietly
    def merge(self, offers: Sequence[PricedSteps]) -> PricedSteps:
        """Several offers as one that is bounded by their scope, in any order or grouping."""
        return PricedSteps.merge(reduce(self.accumulate, offers, []))

    @_quietly
    def accumulate(self, offers: list[PricedSteps], offer: PricedSteps) -> list[PricedSteps]:
        """Add an offer to a list, which is merged when the rest outgrow the first."""
        offers.append(offer.against(offers[0]) if offers else offer)
        is_full = sum(len(part.steps) + 1 for part in offers[1:]) > len(offers[0].steps)
        return [PricedSteps.merge(offers)] if is_full else offers

    @_quietly
    def relax(self, scope: Scope | None, offer: PricedSteps) -> Relaxation:
        """The relaxation, from the merged offers of all agents.

        Raises:
            InputError: No plan within the spend meets the bounds.
        """
        funds = offer.required.funds(self.problem)
        if scope and scope.target:
            return TargetRelaxation.of(offer, self.problem, funds, scope.target)
        return Relaxation(offer, self.problem, funds)

    @_quietly
    def shortlist(self, relaxed: Relaxation, curves: Curves) -> Shortlist:
        """The agents of a batch that the search should look at."""
        return Shortlist.of(curves, self.problem, relaxed)

    @_quietly
    def decide(self, relaxed: Relaxation, shortlist: Shortlist) -> Decision:
        """The plan, from the merged shortlists of all agents.

        Raises:
            InputError: No plan was found that reaches the target.
        """
        return best_decision(self.problem, relaxed, shortlist)

    @_quietly
    def spends(self, decided: Decision, curves: Curves) -> tuple[int, ...]:
        """What a batch spends in each region, once any upgrade that does nothing is dropped."""
        if not len(curves.names):
            return ()
        sites = Sites(curves, self.problem)
        return sites.region_spends(
            sites.links.spends(without_waste(sites, decided.upgraded(sites)))
        )

    def settle(self, decided: Decision, spends: tuple[int, ...]) -> Decision:
        """The decision, with bounds that end at the least budget that allows its plan."""
        proof = decided.proof.ending_at(least_limit(self.problem, spends), sum(spends))
        return replace(decided, proof=proof)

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


def _always(_: Decision) -> bool:
    return True


def _priced(curves: Curves) -> Curves:
    """Curves that were computed with prices. An empty batch may have lacked any column."""
    if not len(curves.names):
        return compute_curves(NO_PRICED_ROWS)
    if "price_step" not in curves.agents.schema.names or curves.agents["price_step"].null_count:
        raise InputError("a budget in money needs prices, but the curves were computed without")
    return curves
