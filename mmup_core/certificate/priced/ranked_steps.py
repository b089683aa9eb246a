"""Many agents' steps, best first, which give an objective at each spend.

A spend here is in units, and is what is left once every agent has the least that it needs.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from decimal import Decimal, localcontext
from itertools import accumulate
from typing import NamedTuple

from mmup_core.certificate.intervals import WIDE

_NEAR_TIE = Decimal("1e-4")
"""Steps whose worth differs by less than this share may be in either order, in floats."""


class PricedStep(NamedTuple):
    """More money for one agent. It is worth less than that agent's step before."""

    worth: Decimal
    """What ranks it: the gain for each unit of money for `sum`, and `F` before it for `max`."""
    price: Decimal
    gain: Decimal = Decimal(0)
    """For `sum`, the fall in `F`."""


def empty_objective(objective: str) -> Decimal:
    """The objective of no agents."""
    return Decimal(0 if objective == "sum" else "-inf")


def joint_objective(objective: str, one: Decimal, other: Decimal) -> Decimal:
    """The objective of two groups of agents together."""
    return WIDE.add(one, other) if objective == "sum" else max(one, other)


class RankedSteps:
    """The best steps that `limit` could pay for, and the objective after them all, `end`.

    A step that better ones push beyond the limit stays there, whatever agents are added. So it is
    dropped, merging is associative, and the size is bounded by the limit.
    """

    def __init__(
        self,
        objective: str,
        limit: int,
        steps: Iterable[PricedStep] = (),
        end: Decimal | None = None,
    ) -> None:
        self._objective, self._limit, self._steps = objective, limit, list(steps)
        self._end = empty_objective(objective) if end is None else end
        self._trimmed_size = 0

    def merge(self, other: "RankedSteps") -> None:
        """Take in the agents of another."""
        self._steps += other._steps
        self._end = joint_objective(self._objective, self._end, other._end)
        if len(self._steps) > 2 * self._trimmed_size:
            self._trim()

    def by_spend(self) -> "ObjectiveBySpend":
        """With every agent in, the objective after each step.

        It is worked out from the end, where it is least, so that huge gains cost it no digits.
        """
        spends = self._trim()
        values = accumulate(reversed(self._steps), self._undo, initial=self._end)
        return ObjectiveBySpend(self._objective, self._steps, spends, list(values)[::-1])

    def _trim(self) -> list[Decimal]:
        """Keep the steps up to the first that does not fit. Returns the spend after each."""
        self._steps.sort(reverse=True)
        spends = list(accumulate((step.price for step in self._steps), WIDE.add))
        kept = bisect_right(spends, self._limit) + 1
        for step in reversed(self._steps[kept:]):
            self._end = self._undo(self._end, step)
        del self._steps[kept:]
        self._trimmed_size = len(self._steps)
        return spends[:kept]

    def _undo(self, value: Decimal, step: PricedStep) -> Decimal:
        """The objective before a step, given that after it."""
        own = step.gain if self._objective == "sum" else step.worth
        return joint_objective(self._objective, value, own)


class ObjectiveBySpend(NamedTuple):
    """The steps of all agents, with running totals."""

    objective: str
    steps: list[PricedStep]
    spends: list[Decimal]
    """The spend after each step."""
    values: list[Decimal]
    """The objective before each step, and after the last."""

    def whole_steps(self, spend: int) -> Decimal:
        """The objective after the best steps, up to the first that does not fit."""
        return self.values[bisect_right(self.spends, spend)]

    def untied_steps(self, spend: int) -> Decimal:
        """As `whole_steps`, less those tied with the first that does not fit.

        Taking the best steps first reaches this, in whatever order ties are taken.
        """
        taken = bisect_right(self.spends, spend)
        if self.objective == "sum" and taken < len(self.steps):
            tied = WIDE.multiply(self.steps[taken].worth, 1 + _NEAR_TIE)
            taken = bisect_left(self.steps, True, key=lambda step: step.worth <= tied)
        return self.values[taken]

    def fractional_steps(self, spend: Decimal) -> Decimal:
        """As `whole_steps`, but for `sum` the first step that does not fit is taken in part."""
        taken = bisect_right(self.spends, spend)
        if self.objective != "sum" or taken == len(self.steps):
            return self.values[taken]
        with localcontext(WIDE):
            return self.values[taken + 1] + self.steps[taken].worth * (self.spends[taken] - spend)
