"""Every claim that a run makes about one agent."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from mmup_core.certificate.claims import RefutedError, Row, expect_figures, expect_values
from mmup_core.certificate.exchange import Step, steps_of
from mmup_core.certificate.greedy import Columns
from mmup_core.certificate.intervals import INFINITE, Figure, Interval, valuation
from mmup_core.certificate.links import Links
from mmup_core.certificate.true_curve import TrueCurve


class StatedTerms(NamedTuple):
    """What was asked for one agent, by the settings and the agents file."""

    matroid: str
    weight: float
    penalty: str
    min_upgrades: int
    max_upgrades: int | None


class Claims(NamedTuple):
    """An agent's rows in each output table, in any order."""

    agents: Sequence[Row] = ()
    plan: Sequence[Row] = ()
    curves: Sequence[Row] = ()
    basis: Sequence[Row] = ()


class ClaimedUpgrade(NamedTuple):
    """What is left to check of a row of `plan`, once all agents are in."""

    rank: int
    agent: str
    objective_after: float | None
    step: Step | None
    """None if it is required."""
    before: Interval
    """The agent's `F` before it."""


class ProvedAgent:
    """An agent whose rows in all four tables are true.

    Raises:
        RefutedError: One is not.
    """

    def __init__(
        self, name: str, rows: Columns, terms: StatedTerms, claims: Claims, objective: str
    ) -> None:
        if len(claims.agents) != 1:
            raise RefutedError(
                f"it is in the input, but has {len(claims.agents) or 'no'} rows in agents"
            )
        self.name, self._terms = name, terms
        self._own = valuation(terms.weight, terms.penalty)
        self._truth = truth = TrueCurve(terms.matroid, rows)
        self._links = Links(truth)
        self._required = max(terms.min_upgrades, truth.builds)
        self.edges, self.count = len(truth.default), len(claims.plan)
        self._nodes = len({*rows["source"], *rows["target"]}) if truth.kind == "graphic" else None
        self.components = None if self._nodes is None else self._nodes - truth.rank

        plan = _numbered("plan", "step", claims.plan, 1, self.count)
        self._check_bounds()
        self._upgraded = self._links.upgrades(plan)
        self._links.check_exchanges(plan, self._upgraded, claims.basis)
        self._check_plan(plan)
        self._check_agents(claims.agents[0])
        self._curve = _numbered("curves", "upgrades", claims.curves, 0, len(truth.savings))
        for t, row in enumerate(self._curve):
            expect_figures(f"curves at {t}", row, cost=truth.cost(t), saving=truth.saving(t))

        steps = self._optional_steps(objective)
        self.upgrades = [self._upgrade(row, steps.get(row["step"])) for row in plan]
        following = steps.get(self.count + 1)
        self.next_step = following if following and following.gain.low > 0 else None
        """The step that it could take next, if that surely lowers `F`."""

    def cost(self, upgrades: int) -> Fraction | None:
        """Δ(t), or None if that is infinite."""
        return self._truth.cost(upgrades)

    def value(self, upgrades: int) -> Interval:
        """`F(Δ(t))`."""
        return INFINITE if upgrades < self._truth.builds else self._own.value(self._cost(upgrades))

    def next_link(self) -> str:
        """The link that the next step would upgrade."""
        taken = set(self._upgraded)
        best = self._truth.best_upgrades(self.count + 1, taken)
        return self._links.label(next(element for element in best if element not in taken))

    def _check_bounds(self) -> None:
        least, most = self._terms.min_upgrades, self._terms.max_upgrades
        given = f"the number of its upgrades in plan is {self.count}"
        if self.count < least:
            raise RefutedError(f"{given}, below its min_upgrades of {least}")
        if most is not None and self.count > most:
            raise RefutedError(f"{given}, above its max_upgrades of {most}")
        if self.count < self._truth.builds:
            raise RefutedError(f"{given}, but a finite cost takes {self._truth.builds}")

    def _check_plan(self, plan: Sequence[Row]) -> None:
        truth, rank = self._truth, 0
        for step, row in enumerate(plan, 1):
            if row["rank"] is None or row["rank"] <= rank:
                raise RefutedError(f"in plan, the rank of step {step} should be above {rank}")
            rank = row["rank"]
            place = f"plan at rank {rank}"
            expect_figures(place, row, saving=truth.saving(step), agent_cost_after=truth.cost(step))
            expect_values(place, row, required=step <= self._required)

    def _check_agents(self, row: Row) -> None:
        truth = self._truth
        expect_values("agents", row, **self._terms._asdict(), upgrades=self.count)
        expect_values(
            "agents", row, edges=self.edges, nodes=self._nodes, components=self.components
        )
        expect_figures(
            "agents",
            row,
            cost_before=truth.cost(0),
            cost_after=truth.cost(self.count),
            cost_floor=truth.cost(self.edges),
            last_saving=truth.saving(self.count),
            next_saving=truth.saving(self.count + 1),
        )

    def _optional_steps(self, objective: str) -> dict[int, Step]:
        """Those that save anything, up to the first that is allowed but not taken."""
        first, last = self._required + 1, min(self.count + 1, len(self._truth.savings))
        if self._terms.max_upgrades is not None:
            last = min(last, self._terms.max_upgrades)
        costs = [self._cost(t) for t in range(first - 1, last + 1)]
        savings = [
            _figure(self._truth.saving(t), self._curve[t]["saving"]) for t in range(first, last + 1)
        ]
        steps = steps_of(self.name, objective, self._own, first, costs, savings)
        return {step.number: step for step in steps}

    def _upgrade(self, row: Row, step: Step | None) -> ClaimedUpgrade:
        link = self._links.label(self._upgraded[row["step"] - 1])
        if not row["required"] and (step is None or step.gain.high <= 0):
            raise RefutedError(
                f"upgrading {link} at rank {row['rank']} is wasted: F stays as it was"
            )
        step = step and step._replace(link=link)
        before = self.value(row["step"] - 1)
        return ClaimedUpgrade(row["rank"], self.name, row["objective_after"], step, before)

    def _cost(self, upgrades: int) -> Figure:
        upgrades = min(upgrades, len(self._curve) - 1)
        return _figure(self._truth.cost(upgrades), self._curve[upgrades]["cost"])


def _figure(true: Fraction | None, stated: float) -> Figure:
    assert true is not None, "costs and savings are finite after the builds"
    return Figure(true, stated)


def _numbered(table: str, column: str, rows: Sequence[Row], first: int, last: int) -> list[Row]:
    """Rows in the order of a column that must count from `first` to `last`."""
    by_number = {row[column]: row for row in rows}
    numbers = range(first, last + 1)
    if (missing := next((n for n in numbers if n not in by_number), None)) is not None:
        raise RefutedError(f"{table} has no row for it with {column} = {missing}")
    if len(rows) != len(numbers):
        raise RefutedError(f"{table} has {len(rows)} rows for it, but should have {len(numbers)}")
    return [by_number[number] for number in numbers]
