"""The least number of upgrades that reaches a target.

No `F` is below 0, so a site whose `F` is above the target must take its next step, whichever the
objective. For `max`, those steps are all that is needed. For `sum`, the best of the other steps
follow until the target is reached, since every prefix of the greedy order is optimal.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from mmup_core.allocation.candidates import Candidates
from mmup_core.allocation.survey import Objective, Survey
from mmup_core.columnar.exact_sums import add_exact, exact_sum, rounded
from mmup_core.columnar.ragged import Floats

_SUM_MARGIN = 1e-6
"""A running sum of floats is within this share of its largest term, for up to a billion terms."""


class LeastCount(NamedTuple):
    """The answer, as `PlanBounds`."""

    budget: int
    target: float | None

    def figures(self, objective: float, spend: int) -> dict[str, Any]:
        return self._asdict()

    def frontier(self, objective: float) -> None:
        return None


@dataclass(frozen=True)
class Gains:
    """What some sites can do towards a target.

    Attributes:
        needed: How many upgrades they get in every plan that reaches the target.
        start: Their objective with those.
        floor: Their objective with every upgrade that is allowed.
        steps: For a sum, a row with `F` before and after each of their best further steps.
        survey: The target, and the objective that it is a cut of.
    """

    needed: int
    start: Objective
    floor: Objective
    steps: Floats
    survey: Survey

    @property
    def _enough(self) -> float:
        """No more gain than this is wanted of the steps."""
        return max(self.survey.start * (1 + _SUM_MARGIN) - self.survey.level, 0)

    @property
    def _gains(self) -> Floats:
        return self.steps[:, 0] - self.steps[:, 1]

    @classmethod
    def of(cls, candidates: Candidates, survey: Survey) -> "Gains":
        """Those of one batch."""
        curves, value = candidates.curves, candidates.agent_terms.penalties.value
        _, _, agent, step = candidates.steps(curves.count("useful"))
        before, after = (value(agent, curves.cost(agent, step - back)) for back in (1, 0))
        is_needed, sites = before > survey.level, np.arange(len(curves.names))
        needed, allowed = (
            candidates.required + np.bincount(taken, minlength=len(sites))
            for taken in (agent[is_needed], agent)
        )
        start, floor = (
            Objective.of(value(sites, curves.cost(sites, n))) for n in (needed, allowed)
        )
        is_kept = ~is_needed & (candidates.problem.objective == "sum")
        steps = np.stack([before[is_kept], after[is_kept]], axis=1)
        return cls(int(needed.sum()) + len(curves.promises.link), start, floor, steps, survey)

    @classmethod
    def merge(cls, parts: Sequence["Gains"]) -> "Gains":
        """Those of all the sites of some parts, with the steps in order, and just enough."""
        steps, enough = np.concatenate([part.steps for part in parts]), parts[0]._enough
        steps = steps[np.argsort(steps[:, 1] - steps[:, 0])]
        return cls(
            sum(part.needed for part in parts),
            reduce(Objective.__add__, (part.start for part in parts)),
            reduce(Objective.__add__, (part.floor for part in parts)),
            steps[: np.searchsorted(np.cumsum(steps[:, 0] - steps[:, 1]), enough) + 1],
            parts[0].survey,
        )

    @classmethod
    def accumulate(cls, parts: list["Gains"], part: "Gains") -> list["Gains"]:
        """Merge when the later parts outgrow the first. A step worse than enough others is out."""
        if parts and parts[0]._gains.sum() > part._enough:
            part = replace(part, steps=part.steps[part._gains >= parts[0]._gains.min()])
        parts.append(part)
        is_full = sum(len(later.steps) + 1 for later in parts[1:]) > len(parts[0].steps)
        return [cls.merge(parts)] if is_full else parts

    def least_count(self, objective: str) -> LeastCount:
        """The answer, from the merged gains of all sites.

        Raises:
            InputError: No budget reaches the target.
        """
        level = self.survey.level
        if not (floor := self.floor.value(objective)) <= level:
            raise self.survey.out_of_reach(floor)

        def is_reached(count: int) -> bool:
            change = exact_sum((self.steps[:count] * [-1, 1]).ravel())
            return rounded(add_exact(self.start.total, change)) <= level

        # Floats tell nearly how many steps it takes, and exact sums settle it.
        gains, start = np.cumsum(self._gains), rounded(self.start.total)
        low, high = np.searchsorted(gains, start - level + start * _SUM_MARGIN * np.array([-1, 1]))
        further = bisect_left(
            range(len(gains)), True, low, min(high + 1, len(gains)), key=is_reached
        )
        return LeastCount(self.needed + further, self.survey.target)
