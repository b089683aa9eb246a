"""The one way from curves to chosen links under a budget in money, for every kind of job.

    bound, offer (each batch) → merge (associative) → relax (once)
    → shortlist (each batch) → merge (associative) → decide (once) → choose (each batch)

The batch job runs each stage as a Beam step. The others call `allocate`, which runs them all.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mmup_core.allocation.allocator import Allocator
from mmup_core.allocation.chosen import ChosenLinks
from mmup_core.curves.table import NO_PRICED_ROWS, Curves, compute_curves
from mmup_core.errors import InputError
from mmup_core.problem.terms import Terms
from mmup_core.spending.bounds import Proof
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


class SpendAllocator:
    """Shares the spend of some terms among batches of different agents."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        self._offers: dict[Curves, tuple[Curves, PricedSteps]] = {}
        self._chosen: dict[Curves, tuple[Decision, ChosenLinks]] = {}

    @property
    def needs_bounding(self) -> bool:
        """Whether `bound` has any work to do."""
        return has_count_bounds(self.terms) or has_top_ups(self.terms)

    @_quietly
    def bound(self, curves: Curves) -> Curves:
        """A batch as the later stages need it, with what its agents' own bounds call for."""
        curves = _priced(curves)
        if has_count_bounds(self.terms):
            curves = with_bounded_frontiers(curves, self.terms)
        return with_top_ups(curves, self.terms) if has_top_ups(self.terms) else curves

    @_quietly
    def offer(self, curves: Curves) -> PricedSteps:
        """A batch's bid for the money. The curves may be without their `edges`."""
        return (
            PricedSteps.of(Reach(_priced(curves), self.terms))
            if len(curves.names)
            else PricedSteps()
        )

    @_quietly
    def merge(self, offers: Sequence[PricedSteps]) -> PricedSteps:
        """Several offers as one that is bounded by the spend, in any order or grouping."""
        return PricedSteps.merge(offers, self.terms.limit)

    @_quietly
    def accumulate(self, offers: list[PricedSteps], offer: PricedSteps) -> list[PricedSteps]:
        """Add an offer to a list, which is merged when the rest outgrow the first."""
        offers.append(offer.against(offers[0], self.terms.limit) if offers else offer)
        is_full = sum(len(part.steps) + 1 for part in offers[1:]) > len(offers[0].steps)
        return [self.merge(offers)] if is_full else offers

    @_quietly
    def relax(self, offer: PricedSteps) -> Relaxed:
        """The relaxation, from the merged offers of all agents.

        Raises:
            InputError: No plan within the spend meets the bounds.
        """
        offer.check(self.terms.limit)
        relaxation = Relaxation(offer, self.terms.limit)
        if self.terms.objective == "sum":
            gap = first_gap(relaxation)
        else:
            gap = 0 if offer.is_listed or relaxation.is_settled else math.inf
        return Relaxed(
            relaxation, gap if self.terms.effort else 0, cutoff_of(relaxation, self.terms.objective)
        )

    @_quietly
    def shortlist(self, curves: Curves, relaxed: Relaxed) -> Shortlist:
        """The agents of a batch that the search should look at."""
        if not (relaxed.gap and len(curves.names)):
            return Shortlist()
        margins = Margins(Reach(curves, self.terms), relaxed.relaxation)
        if self.terms.objective == "sum":
            return Shortlist.for_sum(margins, relaxed.gap, relaxed.cutoff)
        return Shortlist.for_worst(margins, relaxed.cutoff)

    @_quietly
    def decide(self, relaxed: Relaxed, shortlist: Shortlist) -> Decision:
        """The plan, from the merged shortlists of all agents."""
        relaxation, is_sum = relaxed.relaxation, self.terms.objective == "sum"
        if not shortlist.parts:
            return (
                greedy_sum(relaxation, shortlist if relaxed.gap else None)
                if is_sum
                else greedy_worst(relaxation)
            )
        margins = Margins(Reach(Curves.merge(shortlist.parts), self.terms), relaxation)
        work = Work(self.terms.effort)
        return least_sum(margins, shortlist, work) if is_sum else least_worst(margins, work)

    @_quietly
    def choose(self, curves: Curves, decided: Decision) -> ChosenLinks:
        """The links that a decision upgrades in one batch."""
        reach = Reach(curves if len(curves.names) else self.bound(curves), self.terms)
        links, candidates = reach.curves.priced_links(), reach.candidates
        upgraded = without_waste(
            links, decided.upgraded(reach, links), candidates.required, reach.penalties
        )
        chosen = in_build_order(candidates, links, upgraded)
        return chosen.with_promises() if self.terms.has_locks else chosen

    def allocate(
        self, batches: Sequence[Curves], map_batches: Callable[..., Iterable[Any]] = map
    ) -> tuple[list[ChosenLinks], Proof]:
        """Each batch's links, and the proof. The rest is as for `Allocator.allocate`."""
        new = [curves for curves in batches if curves not in self._offers]
        offers = map_batches(lambda curves: (own := self.bound(curves), self.offer(own)), new)
        known = self._offers | dict(zip(new, offers, strict=True))
        self._offers = {curves: known[curves] for curves in batches}
        bounded, merged = [own for own, _ in self._offers.values()], []  # type: ignore[var-annotated]
        for _, offer in self._offers.values():
            merged = self.accumulate(merged, offer)
        relaxed = self.relax(self.merge(merged))
        shortlists = map_batches(lambda curves: self.shortlist(curves, relaxed), bounded)
        decision = self.decide(relaxed, Shortlist.merge(list(shortlists)))

        def choose(curves: Curves) -> tuple[Decision, ChosenLinks]:
            own, last = decision.restricted_to(curves.names), self._chosen.get(curves)
            return last if last and last[0].has_same_plans(own) else (own, self.choose(curves, own))

        self._chosen = dict(zip(bounded, map_batches(choose, bounded), strict=True))
        return [chosen for _, chosen in self._chosen.values()], decision.proof


def allocator_for(terms: Terms) -> Allocator | SpendAllocator:
    """The allocator for a count, or for money."""
    return SpendAllocator(terms) if terms.is_priced else Allocator(terms)


def _priced(curves: Curves) -> Curves:
    """Curves that were computed with prices. An empty batch may have lacked any column."""
    if not len(curves.names):
        return compute_curves(NO_PRICED_ROWS)
    if "price_step" not in curves.agents.schema.names or curves.agents["price_step"].null_count:
        raise InputError("a budget in money needs prices, but the curves were computed without")
    return curves
