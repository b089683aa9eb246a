"""The greedy merge of all agents' steps.

A heap over the agents would pop their steps in one total order, since each agent's own steps are
already in that order. So the first `k` pops are just the `k` least steps, and the `k` least of a
union are among the `k` least of its parts. That makes the merge associative and commutative, with
a state of `k` steps however large the inventory is.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.allocation.candidates import ORDER, Candidates, conflict_error
from mmup_core.columnar.arrow import (
    TEXT,
    combine_chunks,
    dense_ranks,
    empty_table,
    floats,
    rows_for,
)
from mmup_core.columnar.ragged import Floats, Ints
from mmup_core.errors import SHOWN, InputError

_STRIDE = 32
_NO_STEPS = empty_table(
    dict(zip(ORDER, (pa.float64(), pa.float64(), TEXT, pa.int64()), strict=True))
)


@dataclass(frozen=True)
class Allocation:
    """How the budget is shared out."""

    optional: pa.Table
    """`agent` and its `count` of upgrades beyond the required ones, where it has any, by name."""

    def counts_of(self, agents: pa.Array) -> Ints:
        """How many optional upgrades each of these agents gets."""
        rows = pc.index_in(agents, value_set=combine_chunks(self.optional["agent"]))
        return np.asarray(self.optional["count"].take(rows).fill_null(0).to_numpy())

    def restricted_to(self, agents: pa.Array) -> "Allocation":
        """The part that concerns these agents, given in order of name."""
        return Allocation(rows_for(self.optional, agents).drop_null())


@dataclass(frozen=True)
class TopSteps:
    """The best optional steps of some agents, and what those agents require."""

    steps: pa.Table = field(default_factory=lambda: _NO_STEPS)
    required: int = 0
    builds: int = 0
    promises: int = 0
    conflicts: tuple[tuple[str, str], ...] = ()
    conflict_count: int = 0

    @classmethod
    def of(cls, candidates: Candidates) -> "TopSteps":
        """The top steps of one batch."""
        budget = candidates.terms.limit
        steps = candidates.steps(budget)
        best = _contenders(steps.key, budget) if len(steps.key) > budget else slice(None)
        columns = {name: column[best] for name, column in zip(ORDER, steps, strict=True)}
        columns["agent"] = candidates.curves.names.take(columns["agent"])
        conflicts, conflict_count = candidates.conflicts()
        promises = len(candidates.curves.promises.link)
        return cls(
            _least(pa.table(columns), budget),
            int(np.minimum(candidates.required, candidates.curves.count("edges")).sum()) + promises,
            int(candidates.curves.count("builds").sum()),
            promises,
            tuple(conflicts),
            conflict_count,
        )

    @classmethod
    def merge(cls, parts: Sequence["TopSteps"], budget: int) -> "TopSteps":
        """The top steps of all the agents of `parts`."""
        return cls(
            _least(pa.concat_tables([_NO_STEPS, *(part.steps for part in parts)]), budget),
            sum(part.required for part in parts),
            sum(part.builds for part in parts),
            sum(part.promises for part in parts),
            tuple(sorted(conflict for part in parts for conflict in part.conflicts)[:SHOWN]),
            sum(part.conflict_count for part in parts),
        )

    def sorted_by_key(self) -> "TopSteps":
        """The same steps, as `trim_sorted` needs them."""
        return replace(self, steps=self.steps.take(np.argsort(floats(self.steps["key"]))))

    @staticmethod
    def trim_sorted(parts: Sequence["TopSteps"], budget: int) -> list["TopSteps"]:
        """Parts that are sorted by key, less nearly all of the steps that cannot be in the plan.

        A key at every `_STRIDE`th place stands for that many steps that are no worse. So a sample
        of the keys gives a limit that at least `budget` steps are within, and few more.
        """
        keys = [floats(part.steps["key"]) for part in parts]
        sample = np.concatenate([own[_STRIDE - 1 :: _STRIDE] for own in keys])
        place = budget // _STRIDE
        limit = np.partition(sample, place)[place] if place < len(sample) else np.inf
        return [
            replace(part, steps=part.steps.slice(0, int(own.searchsorted(limit, "right"))))
            for part, own in zip(parts, keys, strict=True)
        ]

    def against(self, rival: "TopSteps", budget: int) -> "TopSteps":
        """Without the steps that are worse than all of a `rival` that fills the budget."""
        if not 0 < budget <= len(rival.steps):
            return self
        may_win = pc.less_equal(self.steps["key"], pc.max(rival.steps["key"]))
        return replace(self, steps=self.steps.filter(may_win))

    def allocate(self, budget: int) -> Allocation:
        """Give every agent what it requires, and the rest of the budget to the best steps.

        Raises:
            InputError: No plan within the budget meets the bounds.
        """
        if self.conflicts:
            raise conflict_error(self.conflicts, self.conflict_count)
        if self.required > budget:
            causes = {"locks": self.promises, "new builds": self.builds}
            causes["min_upgrades"] = self.required - sum(causes.values())
            parts = ", ".join(f"{count} for {cause}" for cause, count in causes.items() if count)
            needed = "1 upgrade is" if self.required == 1 else f"{self.required} upgrades are"
            raise InputError(f"the budget is {budget}, but at least {needed} needed: {parts}")
        codes, agents = dense_ranks(_least(self.steps, budget - self.required)["agent"])
        return Allocation(pa.table({"agent": agents, "count": np.bincount(codes)}))


def _contenders(key: Floats, count: int) -> Ints:
    """The steps that may be among the `count` least, going by `key` alone."""
    if not 0 < count < len(key):
        return np.arange(min(count, len(key)))
    return np.flatnonzero(key <= np.partition(key, count - 1)[count - 1])


def _least(steps: pa.Table, count: int) -> pa.Table:
    """The `count` least steps, in no order. Only those tied at the cut need sorting."""
    if len(steps) <= count:
        return steps
    steps = steps.take(_contenders(floats(steps["key"]), count))
    if len(steps) == count:
        return steps
    is_tied = pc.equal(steps["key"], pc.max(steps["key"]))
    sure, tied = steps.filter(pc.invert(is_tied)), steps.filter(is_tied)
    order = pc.sort_indices(tied, [(name, "ascending") for name in ORDER[1:]])
    return pa.concat_tables([sure, tied.take(order[: count - len(sure)])])
