"""What agents add up to, and the claims about a whole plan that any kind of budget makes."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from typing import Any, Self

from mmup_core.certificate.agent_claims import ClaimedAgent, ClaimedUpgrade, Claims, StatedTerms
from mmup_core.certificate.claims import (
    TOLERANCE,
    RefutedError,
    Row,
    expect_figures,
    expect_values,
    false_claim,
)
from mmup_core.certificate.greedy import Columns
from mmup_core.certificate.intervals import INFINITE, ZERO, Interval
from mmup_core.certificate.promises import PROMISED, ProvedPromises, check_locked_column
from mmup_core.errors import SHOWN

Check = Callable[[], None]
"""It raises `RefutedError` if a claim is false."""

_COUNTS = (
    "agents",
    "edges",
    "disconnected_agents",
    "upgrades",
    "required_upgrades",
    "skipped_agents",
    "rejected_rows",
)


@dataclass
class TrueTotals:
    """Some agents before the plan, or after it. A cost of None is infinite."""

    total_value: Interval = ZERO
    worst_value: Interval = field(default=Interval(-INFINITE.low, -INFINITE.high))
    total_cost: Fraction | None = Fraction(0)
    worst_cost: Fraction | None = Fraction(0)
    named: list[Fraction | None] = field(default_factory=list)
    """The cost of the agent that the summary calls the worst, if it is among these."""

    def merge(self, other: "TrueTotals") -> None:
        """Take in other agents."""
        self.total_value = self.total_value.plus(other.total_value)
        self.worst_value = self.worst_value.larger(other.worst_value)
        self.named += other.named
        totals, worst = (self.total_cost, other.total_cost), (self.worst_cost, other.worst_cost)
        self.total_cost = None if None in totals else sum(filter(None, totals), Fraction(0))
        self.worst_cost = None if None in worst else max(filter(None, worst), default=Fraction(0))

    def objective(self, kind: str) -> Interval:
        """Their `sum` or their `max`."""
        return self.total_value if kind == "sum" else self.worst_value


class ProofTally(ABC):
    """What some agents bring to the proof. Tallies merge in any order.

    `claimed` is the run's summary, with a valid budget, less its lists of files.
    """

    def __init__(self, claimed: Row, objective: str) -> None:
        self.summary, self.objective = claimed, objective
        self.counts: Counter[str] = Counter()
        self._refuted: list[tuple[str, str]] = []
        self.upgrades: list[ClaimedUpgrade] = []
        self.standings = {"before": TrueTotals(), "after": TrueTotals()}

    def check_agent(self, name: str, rows: Columns, terms: StatedTerms, claims: Claims) -> None:
        """Take in one agent of the input."""
        try:
            agent, promises = self._prove(name, rows, terms, claims)
        except RefutedError as error:
            self.refute(name, str(error))
            return
        upgrades = [*(promises.upgrades if promises else ()), *agent.upgrades]
        self.counts.update(
            agents=1,
            edges=agent.edges,
            disconnected_agents=(agent.components or 0) > 1,
            upgrades=len(upgrades),
            required_upgrades=sum(upgrade.required for upgrade in upgrades),
            promised_spend=promises.spend if promises else 0,
        )
        self.upgrades += upgrades
        for when, own, count in ("before", promises or agent, 0), ("after", agent, agent.count):
            value, cost = own.value(count), own.cost(count)
            named = [cost] if name == self.summary.get(f"worst_agent_{when}") else []
            self.standings[when].merge(TrueTotals(value, value, cost, cost, named))

    def _prove(
        self, name: str, rows: Columns, terms: StatedTerms, claims: Claims
    ) -> tuple[ClaimedAgent[Any], ProvedPromises | None]:
        """An agent after its promises, and those, if it has any."""
        check_locked_column(rows, claims)
        if not any(rows.get(PROMISED, ())):
            return self.prove_agent(name, rows, terms, claims), None
        promises = ProvedPromises(name, rows, terms, claims)
        rest = promises.rest()
        try:
            agent = self.prove_agent(name, *rest)
        except RefutedError as error:
            raise RefutedError(f"counting from after what is locked in, {error}") from None
        promises.check_against(agent)
        return agent, promises

    def refute(self, name: str, reason: str) -> None:
        """Record that a claim about an agent is false."""
        self.counts["refuted"] += 1
        self._refuted = sorted([*self._refuted, (name, reason)])[:SHOWN]

    def merge(self, other: Self) -> None:
        """Take in the agents of another tally."""
        self.counts.update(other.counts)
        self._refuted = sorted(self._refuted + other._refuted)[:SHOWN]
        self.upgrades += other.upgrades
        for when, standing in self.standings.items():
            standing.merge(other.standings[when])

    def refutations(self) -> list[str]:
        """With every agent in: what is false."""
        if self._refuted:
            rest = self.counts["refuted"] - len(self._refuted)
            lines = [f"agent {name!r}: {reason}" for name, reason in self._refuted]
            return lines + [f"and {rest:,} more agents"] * bool(rest)
        checks: list[Check] = [
            *self.plan_checks(self.ranked()),
            partial(expect_values, "the summary", self.summary, **self._true_counts()),
            *(partial(self._check_standing, when) for when in self.standings),
        ]
        return [line for check in checks for line in _failure(check)]

    def findings(self) -> dict[str, Any]:
        """If nothing is false: how much was proved, where that depends on the run."""
        return {}

    @abstractmethod
    def prove_agent(
        self, name: str, rows: Columns, terms: StatedTerms, claims: Claims
    ) -> ClaimedAgent[Any]:
        """Check an agent's rows, and keep what this kind of budget needs of it."""

    @abstractmethod
    def plan_checks(self, plan: Sequence[ClaimedUpgrade]) -> list[Check]:
        """The checks of the whole plan, in order of rank, for this kind of budget."""

    def ranked(self) -> list[ClaimedUpgrade]:
        """The rows of `plan`, by rank."""
        return sorted(self.upgrades, key=lambda upgrade: (upgrade.rank, upgrade.agent))

    def _true_counts(self) -> dict[str, int]:
        return {name: int(self.counts[name]) for name in _COUNTS}

    def check_ranks(self, plan: Sequence[ClaimedUpgrade], first: int = 1) -> None:
        """Ranks must count from `first`, with the required rows ahead of the others."""
        for rank, upgrade in enumerate(plan, first):
            place = f"agent {upgrade.agent!r}: plan has rank {upgrade.rank}"
            if upgrade.rank != rank:
                raise RefutedError(f"{place} where rank {rank} should be")
            if not upgrade.required and rank <= self.counts["required_upgrades"]:
                raise RefutedError(f"{place} for an optional upgrade, ahead of a required one")

    def rows_from_last(
        self, plan: Sequence[ClaimedUpgrade]
    ) -> Iterator[tuple[ClaimedUpgrade, Interval | None]]:
        """The rows from the last, each with the objective after it, if no required row follows."""
        objective = self.standings["after"].objective(self.objective)
        for upgrade in reversed(plan):
            yield upgrade, objective if upgrade.rank >= self.counts["required_upgrades"] else None
            if not upgrade.required:
                objective = self.objective_before(objective, upgrade)

    def objective_before(self, objective: Interval, upgrade: ClaimedUpgrade) -> Interval:
        """The objective before an optional row, given that after it."""
        if self.objective == "sum":
            return objective.without(upgrade.after).plus(upgrade.before)
        return objective.larger(upgrade.before)

    def check_objective_after(self, upgrade: ClaimedUpgrade, true: Interval | None) -> None:
        """Check a row's `objective_after`, which must be null where `true` is None."""
        stated, name = upgrade.objective_after, "objective_after"
        if not (true.admits(stated) if true else stated is None):
            place = f"plan at rank {upgrade.rank}"
            claim = false_claim(place, {name: stated}, name, str(true or "null"))
            raise RefutedError(f"agent {upgrade.agent!r}: {claim}")

    def check_objective(self, when: str, true: Interval) -> None:
        """Check the summary's objective `before` or `after` the plan."""
        name = f"objective_{when}"
        if name not in self.summary or not true.admits(self.summary[name]):
            raise false_claim("the summary", self.summary, name, str(true))

    def _check_standing(self, when: str) -> None:
        standing, summary = self.standings[when], self.summary
        worst = standing.worst_cost if self.counts["agents"] else None
        costs = {f"total_cost_{when}": standing.total_cost, f"worst_cost_{when}": worst}
        expect_figures("the summary", summary, **costs)
        self.check_objective(when, standing.objective(self.objective))
        name = f"worst_agent_{when}"
        if not self.counts["agents"]:
            expect_values("the summary", summary, **{name: None})
        elif not any(_is_worst(cost, worst) for cost in standing.named):
            raise false_claim("the summary", summary, name, "an agent of the worst cost")


def _is_worst(cost: Fraction | None, worst: Fraction | None) -> bool:
    return cost is None or (worst is not None and cost >= worst * (1 - TOLERANCE))


def _failure(check: Check) -> Iterator[str]:
    try:
        check()
    except RefutedError as error:
        yield str(error)
