"""The claims about a whole plan: its allocation, its order and its summary."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial

from mmup_core.certificate.agent import ClaimedUpgrade, Claims, ProvedAgent, StatedTerms
from mmup_core.certificate.claims import (
    TOLERANCE,
    RefutedError,
    Row,
    expect_figures,
    expect_values,
    false_claim,
)
from mmup_core.certificate.exchange import Rivals
from mmup_core.certificate.greedy import Columns
from mmup_core.certificate.intervals import INFINITE, ZERO, Interval
from mmup_core.errors import SHOWN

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
class _TrueTotals:
    """Some agents before the plan, or after it. A cost of None is infinite."""

    total_value: Interval = ZERO
    worst_value: Interval = field(default=Interval(-INFINITE.low, -INFINITE.high))
    total_cost: Fraction | None = Fraction(0)
    worst_cost: Fraction | None = Fraction(0)
    named: list[Fraction | None] = field(default_factory=list)
    """The cost of the agent that the summary calls the worst, if it is among these."""

    def merge(self, other: "_TrueTotals") -> None:
        self.total_value = self.total_value.plus(other.total_value)
        self.worst_value = self.worst_value.larger(other.worst_value)
        self.named += other.named
        totals, worst = (self.total_cost, other.total_cost), (self.worst_cost, other.worst_cost)
        self.total_cost = None if None in totals else sum(filter(None, totals), Fraction(0))
        self.worst_cost = None if None in worst else max(filter(None, worst), default=Fraction(0))

    def objective(self, kind: str) -> Interval:
        return self.total_value if kind == "sum" else self.worst_value


class PlanProof:
    """What some agents bring to the proof. Tallies merge in any order, and grow only with the plan.

    `claimed` is the run's summary, with a valid `budget`, less its lists of files.
    """

    def __init__(self, claimed: Row, objective: str) -> None:
        self._summary, self._objective = claimed, objective
        self.counts: Counter[str] = Counter()
        self._refuted: list[tuple[str, str]] = []
        self._upgrades: list[ClaimedUpgrade] = []
        self._untaken = Rivals()
        self._standings = {"before": _TrueTotals(), "after": _TrueTotals()}

    def check_agent(self, name: str, rows: Columns, terms: StatedTerms, claims: Claims) -> None:
        """Take in one agent of the input."""
        try:
            agent = ProvedAgent(name, rows, terms, claims, self._objective)
        except RefutedError as error:
            self.refute(name, str(error))
            return
        self.counts.update(
            agents=1,
            edges=agent.edges,
            disconnected_agents=(agent.components or 0) > 1,
            upgrades=agent.count,
            required_upgrades=sum(upgrade.step is None for upgrade in agent.upgrades),
        )
        self._upgrades += agent.upgrades
        if agent.next_step and self._untaken.would_keep(agent.next_step):
            self._untaken.add(agent.next_step._replace(link=agent.next_link()))
        for when, count in ("before", 0), ("after", agent.count):
            value, cost = agent.value(count), agent.cost(count)
            named = [cost] if name == self._summary.get(f"worst_agent_{when}") else []
            self._standings[when].merge(_TrueTotals(value, value, cost, cost, named))

    def refute(self, name: str, reason: str) -> None:
        """Record that a claim about an agent is false."""
        self.counts["refuted"] += 1
        self._refuted = sorted([*self._refuted, (name, reason)])[:SHOWN]

    def merge(self, other: "PlanProof") -> None:
        """Take in the agents of another tally."""
        self.counts.update(other.counts)
        self._refuted = sorted(self._refuted + other._refuted)[:SHOWN]
        self._upgrades += other._upgrades
        self._untaken.merge(other._untaken)
        for when, standing in self._standings.items():
            standing.merge(other._standings[when])

    def refutations(self) -> list[str]:
        """With every agent in: what is false. If nothing is, the plan is proved."""
        if self._refuted:
            rest = self.counts["refuted"] - len(self._refuted)
            lines = [f"agent {name!r}: {reason}" for name, reason in self._refuted]
            return lines + [f"and {rest:,} more agents"] * bool(rest)
        plan = sorted(self._upgrades, key=lambda upgrade: (upgrade.rank, upgrade.agent))
        checks: list[Callable[[], None]] = [
            self._check_budget,
            partial(self._check_allocation, plan),
            partial(self._check_order, plan),
            partial(expect_values, "the summary", self._summary, **self._true_counts()),
            *(partial(self._check_standing, when) for when in self._standings),
        ]
        return [line for check in checks for line in _failure(check)]

    def _true_counts(self) -> dict[str, int]:
        return {name: int(self.counts[name]) for name in _COUNTS}

    def _check_budget(self) -> None:
        budget, spent, best = self._summary["budget"], len(self._upgrades), self._untaken.best
        if spent > budget:
            raise RefutedError(f"the plan has {spent:,} upgrades, but the budget is {budget:,}")
        if spent < budget and best:
            raise RefutedError(
                f"the plan leaves {budget - spent:,} of the budget unspent, but it would be better "
                f"with {best}"
            )

    def _check_allocation(self, plan: Sequence[ClaimedUpgrade]) -> None:
        # Going backwards, the first step that is outranked is its agent's last.
        for upgrade in reversed(plan):
            if upgrade.step and (rival := self._untaken.above(upgrade.step)):
                raise RefutedError(
                    f"the allocation is not optimal: give up {upgrade.step}, and take {rival}"
                )

    def _check_order(self, plan: Sequence[ClaimedUpgrade]) -> None:
        """Undo the plan row by row. No row may be outranked by a later one."""
        required = self.counts["required_upgrades"]
        for rank, upgrade in enumerate(plan, 1):
            place = f"agent {upgrade.agent!r}: plan has rank {upgrade.rank}"
            if upgrade.rank != rank:
                raise RefutedError(f"{place} where rank {rank} should be")
            if upgrade.step and rank <= required:
                raise RefutedError(f"{place} for an optional upgrade, ahead of a required one")
        later = Rivals()
        objective = self._standings["after"].objective(self._objective)
        for upgrade in reversed(plan):
            stated, step = upgrade.objective_after, upgrade.step
            if step and (rival := later.above(step)):
                raise RefutedError(
                    f"the plan up to rank {upgrade.rank} is not optimal: {rival} should come "
                    f"before {step}"
                )
            true = objective if upgrade.rank >= required else None
            if not (true.admits(stated) if true else stated is None):
                place = f"plan at rank {upgrade.rank}"
                row, name = {"objective_after": stated}, "objective_after"
                claim = false_claim(place, row, name, str(true or "null"))
                raise RefutedError(f"agent {upgrade.agent!r}: {claim}")
            if step:
                later.add(step)
                is_sum = self._objective == "sum"
                objective = objective.without(step.after) if is_sum else objective
                objective = (objective.plus if is_sum else objective.larger)(upgrade.before)

    def _check_standing(self, when: str) -> None:
        standing, summary = self._standings[when], self._summary
        worst = standing.worst_cost if self.counts["agents"] else None
        costs = {f"total_cost_{when}": standing.total_cost, f"worst_cost_{when}": worst}
        expect_figures("the summary", summary, **costs)
        name, objective = f"objective_{when}", standing.objective(self._objective)
        if name not in summary or not objective.admits(summary[name]):
            raise false_claim("the summary", summary, name, str(objective))
        name = f"worst_agent_{when}"
        if not self.counts["agents"]:
            expect_values("the summary", summary, **{name: None})
        elif not any(_is_worst(cost, worst) for cost in standing.named):
            raise false_claim("the summary", summary, name, "an agent of the worst cost")


def _is_worst(cost: Fraction | None, worst: Fraction | None) -> bool:
    return cost is None or (worst is not None and cost >= worst * (1 - TOLERANCE))


def _failure(check: Callable[[], None]) -> Iterator[str]:
    try:
        check()
    except RefutedError as error:
        yield str(error)
