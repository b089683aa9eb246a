"""When one upgrade is worth more than another.

Each agent's steps are worth less and less, since its curve and its penalty are convex. So an
allocation is optimal exactly when no step that it leaves outranks one that it takes, and it leaves
none that helps while there is budget.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from mmup_core.certificate.claims import exact_text
from mmup_core.certificate.intervals import INFINITE, Figure, Interval, Valuation


class Step(NamedTuple):
    """An optional upgrade, taken or not."""

    agent: str
    number: int
    costs: tuple[float, float]
    gain: Interval
    worth: Interval
    """What ranks it: the gain for `sum`, and `F` before it for `max`."""
    tie: Hashable
    """Unless None, steps with the same key start from the same `F`, and rank by `after`."""
    after: Interval
    link: object = ""
    """Its text names the link."""

    def __str__(self) -> str:
        before, after = map(exact_text, self.costs)
        return (
            f"step {self.number} of agent {self.agent!r} ({self.link}: cost {before} -> {after}, "
            f"F down by {self.gain} to {self.after})"
        )


def steps_of(
    agent: str,
    objective: str,
    own: Valuation,
    first: int,
    costs: Sequence[Figure],
    savings: Sequence[Figure],
) -> Iterator[Step]:
    """An agent's steps from number `first`, given its cost before that and after each."""
    gain = worth = INFINITE
    for i, saving in enumerate(savings):
        before, after, previous = costs[i], costs[i + 1], worth
        gain = _widened_by(own.gain(before, after, saving), gain)
        worth = gain if objective == "sum" else _widened_by(own.value(before), previous)
        # A step that floats cannot tell from the one before may have been ranked as that one.
        ranks_by_after = worth.high < previous.low and (
            objective == "max" or own.takes_all(before, after)
        )
        tie = own.tie(before) if ranks_by_after else None
        stated = before.stated, after.stated
        yield Step(agent, first + i, stated, gain, worth, tie, own.value(after))


def _widened_by(interval: Interval, previous: Interval) -> Interval:
    """Lower a step's bound to the previous step's, since the planner never ranks it above that."""
    return Interval(min(interval.low, previous.low), interval.high)


@dataclass
class Rivals:
    """Of some steps, those few that could outrank another."""

    best: Step | None = None
    tied: dict[Hashable, Step] = field(default_factory=dict)

    def would_keep(self, step: Step) -> bool:
        """Whether a step would matter here."""
        return self._is_best(step) or self._leads_its_tie(step)

    def add(self, step: Step) -> None:
        """Consider one more step. The result does not depend on their order."""
        if self._is_best(step):
            self.best = step
            self.tied = {tie: s for tie, s in self.tied.items() if s.worth.high >= step.worth.low}
        if self._leads_its_tie(step):
            self.tied[step.tie] = step

    def merge(self, other: "Rivals") -> None:
        """Consider the steps of another."""
        for step in other.steps():
            self.add(step)

    def steps(self) -> list[Step]:
        """The steps that were kept."""
        return [step for step in (self.best, *self.tied.values()) if step]

    def above(self, step: Step) -> Step | None:
        """A step that outranks this one beyond any rounding, if there is one."""
        if self.best and self.best.worth.low > step.worth.high:
            return self.best
        rival = self.tied.get(step.tie)
        return rival if rival and rival.after.high < step.after.low else None

    def _is_best(self, step: Step) -> bool:
        best = self.best
        return best is None or (step.worth.low, best.agent) > (best.worth.low, step.agent)

    def _leads_its_tie(self, step: Step) -> bool:
        if step.tie is None or (self.best and step.worth.high < self.best.worth.low):
            return False
        rival = self.tied.get(step.tie)
        return rival is None or (step.after.high, step.agent) < (rival.after.high, rival.agent)
