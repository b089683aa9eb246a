"""The one way from curves to chosen links, for a count and for money, in every kind of job.

    bound (each batch) → rounds → choose (each batch)

A round is: offer (each batch) → merge (associative) → conclude (once). Each round is told what the
one before it concluded, and the last concludes with a `SharedBudget`. A count takes one round, and
money two. A target or regions add some before those. The batch job runs each stage as a Beam step.
`solve` and the stream call `Allocator.allocate`, which runs them all in memory.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol, Self

import pyarrow as pa

from mmup_core.allocation.chosen import ChosenLinks
from mmup_core.curves.table import Curves
from mmup_core.problem.statement import Problem


class PlanBounds(Protocol):
    """What an allocator has found out beside the plan. For a given count there is nothing."""

    def figures(self, objective: float, spend: int) -> dict[str, Any]:
        """Its keys of the summary, given the plan's objective and its spend in units."""

    def frontier(self, objective: float) -> pa.Table | None:
        """With money, that table, given the objective of the plan. Its last row is the plan's."""


class SharedBudget(Protocol):
    """What the last round concludes: each agent's share of the budget."""

    @property
    def proof(self) -> PlanBounds | None:
        """How good the whole plan is."""

    def restricted_to(self, agents: pa.Array) -> Self:
        """The part that concerns these agents, given in order of name."""

    def has_same_plans(self, other: Self) -> bool:
        """Whether every agent gets the same from both."""


class Round(NamedTuple):
    """One pass over all batches.

    Attributes:
        name: What a runner shows of it.
        offer: From what the round before concluded (None in the first) and a batch, its offer.
        merge: Any number of offers as one of bounded size, the same in any order or grouping.
        accumulate: Adds an offer to a list of them, which it merges often enough to stay small.
        conclude: From what the round before concluded and the merged offer, this round's result.
            It raises an `InputError` if no plan within the budget meets the bounds.
        needs_links: From what the round before concluded, whether `offer` looks at `Curves.edges`.
    """

    name: str
    offer: Callable[[Any, Curves], Any]
    merge: Callable[[Sequence[Any]], Any]
    accumulate: Callable[[list[Any], Any], list[Any]]
    conclude: Callable[[Any, Any], Any]
    needs_links: Callable[[Any], bool] | None = None


def merging_at_once(merge: Callable[[Sequence[Any]], Any]) -> Callable[[list[Any], Any], list[Any]]:
    """The `accumulate` of a round whose offers are cheap to merge."""
    return partial(_merged_with, merge)


def _merged_with(merge: Callable[[Sequence[Any]], Any], offers: list[Any], offer: Any) -> list[Any]:
    return [merge([*offers, offer])]


class Allocator(ABC):
    """Shares the budget of a problem among batches of different agents."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._first_offers: dict[Curves, tuple[Curves, Any]] = {}
        self._chosen: dict[Curves, tuple[SharedBudget, ChosenLinks]] = {}

    @property
    def needs_bounding(self) -> bool:
        """Whether `bound` has any work to do."""
        return False

    def bound(self, curves: Curves) -> Curves:
        """A batch as the rounds need it, with what its agents' own bounds call for."""
        return curves

    @abstractmethod
    def rounds(self) -> Sequence[Round]:
        """The rounds, in order."""

    @abstractmethod
    def open_links(self, curves: Curves, decided: Any) -> ChosenLinks:
        """The links that a decision upgrades in one batch, beside those that are locked in."""

    def choose(self, curves: Curves, decided: SharedBudget) -> ChosenLinks:
        """All the links that are upgraded in one batch."""
        chosen = self.open_links(curves, decided)
        return (chosen.with_promises() if self.problem.has_locks else chosen).as_operated()

    def allocate(
        self, batches: Sequence[Curves], map_batches: Callable[..., Iterable[Any]] = map
    ) -> tuple[list[ChosenLinks], PlanBounds | None]:
        """Each batch's links, and how good the plan is. `map_batches` may be a parallel `map`.

        A batch that the last call also had is not bounded or offered again, and if its share is the
        same, it gets the very same `ChosenLinks`.

        Raises:
            InputError: No plan within the budget meets the bounds.
        """
        first, *later = self.rounds()

        def first_offer(curves: Curves) -> tuple[Curves, Any]:
            return (bounded := self.bound(curves)), first.offer(None, bounded)

        new = [curves for curves in batches if curves not in self._first_offers]
        known = self._first_offers | dict(zip(new, map_batches(first_offer, new), strict=True))
        self._first_offers = {curves: known[curves] for curves in batches}
        bounded, offers = zip(*self._first_offers.values(), strict=True)
        decided = first.conclude(None, first.merge(offers))
        for stage in later:
            merged = stage.merge(list(map_batches(partial(stage.offer, decided), bounded)))
            decided = stage.conclude(decided, merged)

        def choose(curves: Curves) -> tuple[SharedBudget, ChosenLinks]:
            share, last = decided.restricted_to(curves.names), self._chosen.get(curves)
            if last and last[0].has_same_plans(share):
                return last
            return share, self.choose(curves, share)

        self._chosen = dict(zip(bounded, map_batches(choose, bounded), strict=True))
        return [chosen for _, chosen in self._chosen.values()], decided.proof
