"""The one way from curves to chosen links, for `solve`, the batch job and the stream.

    offer (each batch) → merge (associative) → decide (once) → choose (each batch)

The batch job runs each stage as a Beam step. The others call `allocate`, which runs them all.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from mmup_core.allocation.candidates import Candidates
from mmup_core.allocation.chosen import ChosenLinks
from mmup_core.allocation.prefixes import choose_prefixes
from mmup_core.allocation.top_k import Allocation, TopSteps
from mmup_core.columnar.ragged import Ints, offsets_of
from mmup_core.curves.table import Curves
from mmup_core.problem.terms import Terms


class Allocator:
    """Shares the budget of some terms optimally among batches of different agents."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        self._offers: dict[Curves, TopSteps] = {}
        self._chosen: dict[Curves, tuple[Ints, ChosenLinks]] = {}

    def offer(self, curves: Curves) -> TopSteps:
        """A batch's bid for the budget. The curves may be without their `edges`."""
        return TopSteps.of(Candidates(curves, self.terms))

    def merge(self, offers: Sequence[TopSteps]) -> TopSteps:
        """Several offers as one that is no larger than the budget, in any order or grouping."""
        return TopSteps.merge(offers, self.terms.limit)

    def accumulate(self, offers: list[TopSteps], offer: TopSteps) -> list[TopSteps]:
        """Add an offer to a list, which is merged only when it holds twice the budget.

        So the list stays bounded, and each step is merged a constant number of times on average.
        """
        budget = self.terms.limit
        offers.append(offer.against(offers[0], budget) if offers else offer)
        is_full = sum(len(part.steps) + 1 for part in offers) > 2 * budget
        return [self.merge(offers)] if is_full else offers

    def decide(self, offer: TopSteps) -> Allocation:
        """The allocation, from the merged offers of all agents.

        Raises:
            InputError: No plan within the budget meets the bounds.
        """
        return offer.allocate(self.terms.limit)

    def choose(self, curves: Curves, decided: Allocation) -> ChosenLinks:
        """The links that an allocation upgrades in one batch."""
        return self._choose(curves, decided.counts_of(curves.names))

    def allocate(
        self, batches: Sequence[Curves], map_batches: Callable[..., Iterable[Any]] = map
    ) -> tuple[list[ChosenLinks], None]:
        """Each batch's links, with all stages run here. `map_batches` may be a parallel `map`.

        They are always optimal, so there is no proof to go with them, as there is with money.

        A batch that the last call also had is not offered again, and if its part of the allocation
        is the same, it gets the very same `ChosenLinks`.

        Raises:
            InputError: No plan within the budget meets the bounds.
        """
        new = [curves for curves in batches if curves not in self._offers]
        offers = map_batches(lambda curves: self.offer(curves).sorted_by_key(), new)
        known = self._offers | dict(zip(new, offers, strict=True))
        self._offers = {curves: known[curves] for curves in batches}
        contenders = TopSteps.trim_sorted(list(self._offers.values()), self.terms.limit)
        allocation = self.decide(self.merge(contenders))

        names = [curves.names for curves in batches]
        ends = offsets_of(np.array([len(own) for own in names]))[1:-1]
        counts = np.split(allocation.counts_of(pa.concat_arrays(names)), ends)
        before, self._chosen = self._chosen, {}
        for curves, own in zip(batches, counts, strict=True):
            is_same = curves in before and np.array_equal(before[curves][0], own)
            chosen = before[curves][1] if is_same else self._choose(curves, own)
            self._chosen[curves] = own, chosen
        return [chosen for _, chosen in self._chosen.values()], None

    def _choose(self, curves: Curves, optional: Ints) -> ChosenLinks:
        chosen = choose_prefixes(Candidates(curves, self.terms), optional)
        return chosen.with_promises() if self.terms.has_locks else chosen
