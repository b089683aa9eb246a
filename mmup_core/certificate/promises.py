"""The upgrades that are locked in, and the problem that is left of an agent once they are made.

They are an agent's first rows of `plan`. With them taken as done, and taken off its bounds, the
rest of its rows are those of an agent without locks, and are proved as such.
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from mmup_core.certificate.agent_claims import (
    ClaimedAgent,
    ClaimedUpgrade,
    Claims,
    StatedTerms,
    check_steps,
    finite_figure,
    numbered,
    only_row,
)
from mmup_core.certificate.claims import RefutedError, Row, expect_figures, expect_values, is_number
from mmup_core.certificate.greedy import Columns
from mmup_core.certificate.intervals import INFINITE, Interval, valuation
from mmup_core.certificate.links import Links
from mmup_core.certificate.priced.amounts import amount_text, exact_amount, whole_units
from mmup_core.certificate.priced.build_order import PricedCosts

PROMISED = "promised"
"""In a run with locks, the column of the input that says which links are locked in."""


class _PromisedCosts(PricedCosts):
    may_replace_equals = True

    def follow(self, upgrades: Sequence[int]) -> None:
        """Here the builds are the steps before the cost is finite, whatever they upgrade."""
        super().follow(upgrades)
        self.builds = sum(cost >= self.infinite for cost in self.costs[: len(upgrades) + 1])


def check_locked_column(rows: Columns, claims: Claims) -> None:
    """In a run with locks, an agent's first rows of `plan` are `locked`, one for each promise."""
    if PROMISED in rows:
        count = sum(rows[PROMISED])
        if len(claims.plan) < count:
            raise RefutedError(
                f"the number of its upgrades in plan is {len(claims.plan)}, "
                f"but {count} are locked in"
            )
        for row in numbered("plan", "step", claims.plan, 1, len(claims.plan)):
            expect_values(f"plan at rank {row['rank']}", row, locked=row["step"] <= count)


class ProvedPromises:
    """An agent whose first rows of `plan` are just its promises, with true figures.

    Attributes:
        count: How many they are.
        spend: What they cost to make, in units.
        upgrades: Their rows.

    Raises:
        RefutedError: That is not so.
    """

    def __init__(self, name: str, rows: Columns, terms: StatedTerms, claims: Claims) -> None:
        self._rows, self._terms, self._claims = rows, terms, claims
        self._is_priced, self._agents_row = "price" in rows, only_row(claims)
        prices = rows.get("price", [0] * len(rows[PROMISED]))
        self._truth = truth = _PromisedCosts(terms.matroid, {**rows, "price": prices})
        self._links, self.count = Links(truth), sum(rows[PROMISED])
        plan = numbered("plan", "step", claims.plan, 1, len(claims.plan))
        self._plan, self._later = plan[: self.count], plan[self.count :]
        amounts = list(map(exact_amount, truth.prices)) if self._is_priced else []
        self._made = self._links.upgrades(self._plan, amounts)
        for element, row in zip(self._made, self._plan, strict=True):
            if not rows[PROMISED][element]:
                link = self._links.label(element)
                raise RefutedError(
                    f"plan has {link} as locked at rank {row['rank']}, but it is not"
                )
        truth.follow(self._made)
        self.spend = truth.spend(self._made)
        check_steps(self._plan, truth, required=self.count)
        if self._later and (self._later[0]["rank"] or 0) <= (rank := self._plan[-1]["rank"]):
            raise RefutedError(f"in plan, the rank of step {self.count + 1} should be above {rank}")
        self._check_agents_row()
        values = list(map(self.value, range(self.count + 1)))
        self.upgrades = [
            ClaimedUpgrade(
                row["rank"],
                name,
                row["objective_after"],
                required=True,
                before=values[done],
                after=values[done + 1],
                price=truth.prices[self._made[done]],
                spend_after=row.get("spend_after"),
            )
            for done, row in enumerate(self._plan)
        ]

    def cost(self, upgrades: int) -> Fraction | None:
        """The agent's cost after so many promises, or None if that is infinite."""
        return self._truth.cost(upgrades)

    def value(self, upgrades: int) -> Interval:
        """Its `F` there."""
        if (cost := self.cost(upgrades)) is None:
            return INFINITE
        figure = finite_figure(cost, self._stated_cost(upgrades))
        return valuation(self._terms.weight, self._terms.penalty).value(figure)

    def rest(self) -> tuple[Columns, StatedTerms, Claims]:
        """The agent once the promises are kept, and what the run claims of that."""
        default, upgraded = (list(self._rows[name]) for name in ("default_cost", "upgraded_cost"))
        for element in self._made:
            default[element], upgraded[element] = upgraded[element], None
        terms = self._rest_of_terms()
        own = {
            "min_upgrades": terms.min_upgrades,
            "max_upgrades": terms.max_upgrades,
            "upgrades": len(self._later),
            "cost_before": self._stated_cost(self.count),
        }
        if not self._later:
            own["last_saving"] = None
        if self._is_priced:
            prices = (row["price"] for row in self._later)
            own["spend"] = float(exact_amount(sum(map(whole_units, filter(is_number, prices)))))
            own["max_spend"] = None if terms.max_spend is None else float(terms.max_spend)
        claims = Claims(
            [{**self._agents_row, **own}],
            [{**row, "step": row["step"] - self.count} for row in self._later],
            self._rest_of_corners() if self._is_priced else self._rest_of_curve(),
            list(map(self._as_done, self._claims.basis)),
        )
        return {**self._rows, "default_cost": default, "upgraded_cost": upgraded}, terms, claims

    def check_against(self, rest: ClaimedAgent[Any]) -> None:
        """With the rest proved: the promises lead to its first basis, and the spends add up."""
        basis = None if rest.truth.builds else rest.first_basis
        self._links.check_swaps_to(basis, self._plan, self._made)
        if self._is_priced:
            spend = self.spend + sum(upgrade.price for upgrade in rest.upgrades)
            expect_figures("agents", self._agents_row, spend=exact_amount(spend))

    def _stated_cost(self, upgrades: int) -> Any:
        row = self._plan[upgrades - 1]
        return row["agent_cost_after"] if upgrades else self._agents_row["cost_before"]

    def _check_agents_row(self) -> None:
        terms, row = self._terms, self._agents_row
        bounds = {"min_upgrades": terms.min_upgrades, "max_upgrades": terms.max_upgrades}
        expect_values("agents", row, **bounds, upgrades=len(self._claims.plan))
        expect_figures("agents", row, cost_before=self.cost(0))
        if not self._later:
            expect_figures("agents", row, last_saving=self._truth.saving(self.count))
        if self._is_priced:
            most = None if terms.max_spend is None else exact_amount(whole_units(terms.max_spend))
            expect_figures("agents", row, max_spend=most)

    def _rest_of_terms(self) -> StatedTerms:
        terms = self._terms._replace(min_upgrades=max(self._terms.min_upgrades - self.count, 0))
        if (most := terms.max_upgrades) is not None:
            if most < self.count:
                raise RefutedError(f"{self.count} are locked in, above its max_upgrades of {most}")
            terms = terms._replace(max_upgrades=most - self.count)
        if self._is_priced and terms.max_spend is not None:
            if (most := whole_units(terms.max_spend)) < self.spend:
                raise RefutedError(
                    f"what is locked in costs {amount_text(self.spend)}, above its max_spend of "
                    f"{amount_text(most)}"
                )
            terms = terms._replace(max_spend=exact_amount(most - self.spend))
        return terms

    def _rest_of_curve(self) -> list[Row]:
        """With a count, `curves` first follows the promises."""
        last = max(len(self._claims.curves) - 1, self.count)
        curve = numbered("curves", "upgrades", self._claims.curves, 0, last)
        for t, row in enumerate(curve[: self.count + 1]):
            expect_figures(f"curves at {t}", row, cost=self.cost(t), saving=self._truth.saving(t))
        rest = [{**row, "upgrades": t} for t, row in enumerate(curve[self.count :])]
        return [rest[0] | {"saving": None}, *rest[1:]]

    def _rest_of_corners(self) -> list[Row]:
        """With money, every corner has the promises in it."""
        corners: list[Row] = []
        for row in self._claims.curves:
            if not (is_number(row["spend"]) and is_number(row["upgrades"])):
                raise RefutedError("curves has a row for it that lacks a spend or its upgrades")
            units = whole_units(row["spend"])
            expect_figures("curves", row, spend=exact_amount(units))
            spend = float(exact_amount(units - self.spend))
            corners.append({**row, "spend": spend, "upgrades": row["upgrades"] - self.count})
        return corners

    def _as_done(self, row: Row) -> Row:
        """A row of `basis`. Only one link has the name of a promise, or the lock would be bad."""
        if (element := self._links.only_match(row)) is None or not self._rows[PROMISED][element]:
            return row
        expect_values(f"basis, for {self._links.label(element)},", row, upgraded=True)
        return {**row, "upgraded": False}
