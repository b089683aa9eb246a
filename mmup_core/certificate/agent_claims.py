"""What a run claims about one agent, and the checks that any kind of budget needs."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from fractions import Fraction
from typing import Generic, NamedTuple, TypeVar

from mmup_core.certificate.claims import RefutedError, Row, expect_figures, expect_values
from mmup_core.certificate.exchange import Step
from mmup_core.certificate.intervals import INFINITE, Figure, Interval, valuation
from mmup_core.certificate.links import Links
from mmup_core.certificate.whole_costs import WholeCosts

Truth = TypeVar("Truth", bound=WholeCosts)


class StatedTerms(NamedTuple):
    """What was asked for one agent, by the settings and the agents file."""

    matroid: str
    weight: float
    penalty: str
    min_upgrades: int
    max_upgrades: int | None
    max_spend: float | Fraction | None = None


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
    required: bool
    before: Interval
    """The agent's `F` before it."""
    after: Interval
    step: Step | None = None
    """With a count, what an optional upgrade is worth."""
    price: int = 0
    """With money, its price in units, and the running total that the row states."""
    spend_after: float | None = None


class ClaimedAgent(ABC, Generic[Truth]):
    """An agent with one row in `agents`, and as many in `plan` as its bounds allow.

    A subclass checks the rest of its rows, and fills `upgrades` and `first_basis`.

    Attributes:
        truth: Its true costs, from the input.
        plan: Its rows of `plan`, by step.
        required: How many of those its minimum and its builds require.
        first_basis: The basis from which its upgrades start, once its builds are made.

    Raises:
        RefutedError: A claim is false.
    """

    def __init__(self, name: str, truth: Truth, terms: StatedTerms, claims: Claims) -> None:
        only_row(claims)
        self.name, self.terms, rows = name, terms, truth.rows
        self.truth: Truth = truth
        self.valuation = valuation(terms.weight, terms.penalty)
        self.links = Links(truth)
        self.required = max(terms.min_upgrades, truth.builds)
        self.edges, self.count = len(truth.default), len(claims.plan)
        self._nodes = len({*rows["source"], *rows["target"]}) if truth.kind == "graphic" else None
        self.components = None if self._nodes is None else self._nodes - truth.rank
        self.upgrades: list[ClaimedUpgrade] = []
        self.first_basis: set[int] = set()

        self.plan = numbered("plan", "step", claims.plan, 1, self.count)
        self._check_bounds()

    def cost(self, upgrades: int) -> Fraction | None:
        """Its cost after so many upgrades, or None if that is infinite."""
        return self.truth.cost(upgrades)

    def value(self, upgrades: int) -> Interval:
        """Its `F` after so many upgrades."""
        return (
            INFINITE
            if upgrades < self.truth.builds
            else self.valuation.value(self.cost_figure(upgrades))
        )

    @abstractmethod
    def cost_figure(self, upgrades: int) -> Figure:
        """A finite cost, as it is and as the run has it."""

    def _check_bounds(self) -> None:
        least, most = self.terms.min_upgrades, self.terms.max_upgrades
        given = f"the number of its upgrades in plan is {self.count}"
        if self.count < least:
            raise RefutedError(f"{given}, below its min_upgrades of {least}")
        if most is not None and self.count > most:
            raise RefutedError(f"{given}, above its max_upgrades of {most}")
        if self.count < self.truth.builds:
            raise RefutedError(f"{given}, but a finite cost takes {self.truth.builds}")

    def check_agents_row(self, row: Row) -> None:
        """Check the columns of `agents` that every kind of budget has."""
        truth = self.truth
        terms = {name: term for name, term in self.terms._asdict().items() if name != "max_spend"}
        expect_values("agents", row, **terms, upgrades=self.count)
        expect_values(
            "agents", row, edges=self.edges, nodes=self._nodes, components=self.components
        )
        expect_figures(
            "agents",
            row,
            cost_before=truth.cost(0),
            cost_after=truth.cost(self.count),
            cost_floor=truth.exact(truth.floor),
            last_saving=truth.saving(self.count),
            next_saving=truth.saving(self.count + 1),
        )


def only_row(claims: Claims) -> Row:
    """An agent's row in `agents`."""
    if len(claims.agents) != 1:
        raise RefutedError(
            f"it is in the input, but has {len(claims.agents) or 'no'} rows in agents"
        )
    return claims.agents[0]


def check_steps(plan: Sequence[Row], truth: WholeCosts, required: int) -> None:
    """Check the order and the figures of an agent's rows of `plan`."""
    rank = 0
    for step, row in enumerate(plan, 1):
        if row["rank"] is None or row["rank"] <= rank:
            raise RefutedError(f"in plan, the rank of step {step} should be above {rank}")
        rank = row["rank"]
        place = f"plan at rank {rank}"
        expect_figures(place, row, saving=truth.saving(step), agent_cost_after=truth.cost(step))
        expect_values(place, row, required=step <= required)


def finite_figure(true: Fraction | None, stated: float) -> Figure:
    """A cost or a saving from after the builds."""
    assert true is not None, "costs and savings are finite after the builds"
    return Figure(true, stated)


def numbered(table: str, column: str, rows: Sequence[Row], first: int, last: int) -> list[Row]:
    """Rows in the order of a column that must count from `first` to `last`."""
    by_number = {row[column]: row for row in rows}
    numbers = range(first, last + 1)
    if (missing := next((n for n in numbers if n not in by_number), None)) is not None:
        raise RefutedError(f"{table} has no row for it with {column} = {missing}")
    if len(rows) != len(numbers):
        raise RefutedError(f"{table} has {len(rows)} rows for it, but should have {len(numbers)}")
    return [by_number[number] for number in numbers]
