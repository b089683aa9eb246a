"""The combiners of `AllocateUpgrades`. Their states do not grow with the inventory."""

from collections.abc import Iterable
from functools import reduce
from itertools import chain
from typing import Any

import apache_beam as beam

from mmup_core.allocation.allocator import Allocator
from mmup_core.spending.allocator import SpendAllocator
from mmup_core.spending.shortlist import Shortlist
from mmup_pipeline.runtime.workers import Shared


class MergeOffersFn(beam.CombineFn):
    """Keeps the best steps. `mmup_core.allocation.top_k` says why that is associative."""

    def __init__(self, allocator: Shared[Allocator | SpendAllocator]) -> None:
        self._allocator = allocator

    def create_accumulator(self) -> list[Any]:
        """No offers yet."""
        return []

    def add_input(self, accumulator: list[Any], element: Any) -> list[Any]:
        """Take in one more offer."""
        return self._allocator.value.accumulate(accumulator, element)

    def merge_accumulators(self, accumulators: Iterable[list[Any]]) -> list[Any]:
        """Take in the offers of other workers."""
        return reduce(self.add_input, chain.from_iterable(accumulators), self.create_accumulator())

    def compact(self, accumulator: list[Any]) -> list[Any]:
        """Reduce to one offer, which is bounded by the budget."""
        return [self.extract_output(accumulator)]

    def extract_output(self, accumulator: list[Any]) -> Any:
        """The offer of all agents."""
        return self._allocator.value.merge(accumulator)


class MergeShortlistsFn(beam.CombineFn):
    """Keeps the agents that are most in doubt."""

    def create_accumulator(self) -> Shortlist:
        """No agents yet."""
        return Shortlist()

    def add_input(self, accumulator: Shortlist, element: Shortlist) -> Shortlist:
        """Take in one more shortlist."""
        return Shortlist.merge([accumulator, element])

    def merge_accumulators(self, accumulators: Iterable[Shortlist]) -> Shortlist:
        """Take in those of other workers."""
        return reduce(self.add_input, accumulators, Shortlist())

    def extract_output(self, accumulator: Shortlist) -> Shortlist:
        """The shortlist of all agents."""
        return accumulator
