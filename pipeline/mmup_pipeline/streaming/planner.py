"""The batch job's allocation, which redoes only the parts that a change has touched."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from mmup_core.allocation.candidates import Candidates
from mmup_core.allocation.top_k import TopSteps
from mmup_core.columnar.arrow import floats
from mmup_core.columnar.ragged import Floats, Ints
from mmup_core.output.rows import PlanRows
from mmup_core.output.schemas import SCHEMAS, with_published_types
from mmup_core.problem.terms import Terms
from mmup_pipeline.runs.writer import Written
from mmup_pipeline.runtime.threads import map_in_threads
from mmup_pipeline.streaming.partitions import NameRange

_STRIDE = 32


@dataclass(frozen=True, eq=False)
class Allotment:
    """A part's share of a plan."""

    part: NameRange
    share: PlanRows
    written: Written
    agents: pa.Table
    """Its rows of `agents`."""


@dataclass(frozen=True)
class _Offer:
    """A part's best steps, in order of their first key."""

    candidates: Candidates
    shortlist: TopSteps
    first: Floats

    @classmethod
    def of(cls, part: NameRange, terms: Terms) -> "_Offer":
        candidates = Candidates(part.curves, terms)
        shortlist = TopSteps.of(candidates)
        steps = shortlist.steps.take(np.argsort(floats(shortlist.steps["key"])))
        return cls(candidates, replace(shortlist, steps=steps), floats(steps["key"]))

    def up_to(self, limit: float) -> TopSteps:
        count = int(self.first.searchsorted(limit, "right"))
        return replace(self.shortlist, steps=self.shortlist.steps.slice(0, count))


class Planner:
    """Plans for one set of terms, as the parts come and go."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        self._offers: dict[NameRange, _Offer] = {}
        self._allotments: dict[NameRange, Allotment] = {}

    def plan(self, parts: Sequence[NameRange], threads: int) -> list[Allotment]:
        """Each part's share of the optimal plan.

        Raises:
            InputError: No plan within the budget meets the bounds.
        """
        budget = self.terms.budget
        new = [part for part in parts if part not in self._offers]
        made = map_in_threads(lambda part: _Offer.of(part, self.terms), new, threads)
        known = self._offers | dict(zip(new, made, strict=True))
        self._offers = {part: known[part] for part in parts}
        limit = _limit([offer.first for offer in self._offers.values()], budget)
        best = TopSteps.merge([offer.up_to(limit) for offer in self._offers.values()], budget)

        names = [part.curves.names for part in parts]
        optional = best.allocate(budget).of(pa.concat_arrays(names))
        shares = np.split(optional, np.cumsum([len(own) for own in names[:-1]], dtype=np.int64))
        self._allotments = {
            part: self._allot(part, own) for part, own in zip(parts, shares, strict=True)
        }
        return list(self._allotments.values())

    def _allot(self, part: NameRange, optional: Ints) -> Allotment:
        old = self._allotments.get(part)
        if old and np.array_equal(old.share.optional, optional):
            return old
        share = PlanRows(self._offers[part].candidates, optional.copy())
        written = Written.of(share, SCHEMAS["rejected"].empty_table())
        return Allotment(part, share, written, with_published_types("agents", share.agents()))


def _limit(keys: Sequence[Floats], budget: int) -> float:
    """A first key that at least `budget` steps are within, and few more, from sorted keys.

    A key at every `_STRIDE`th place stands for that many steps that are no worse. So a sample
    spares the merge nearly all of the steps that cannot be in the plan.
    """
    sample = np.concatenate([own[_STRIDE - 1 :: _STRIDE] for own in keys])
    place = budget // _STRIDE
    return float(np.partition(sample, place)[place]) if place < len(sample) else np.inf
