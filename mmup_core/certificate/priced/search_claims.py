"""What a run says of other plans: its bounds, and the objectives that less money would buy.

These come of the planner's search, which is not repeated here. Each is proved where the proof's
own bound or a real plan reaches it, refuted where one contradicts it, and otherwise left open.

The real plans are the prefixes of the run's plan, that plan with one more upgrade, and the *greedy
plan* at each spend, which takes the best steps of `curves` until one does not fit. Even a run that
claims nothing is refuted if the greedy plan beats it in every order of tied steps, unless an
agent's bounds exclude one of its corners.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from decimal import ROUND_CEILING, Decimal, localcontext
from itertools import pairwise
from typing import TypedDict

from mmup_core.certificate.claims import (
    TOLERANCE,
    RefutedError,
    Row,
    exact_text,
    expect_figures,
    expect_values,
    false_claim,
    is_number,
)
from mmup_core.certificate.intervals import CEILING, INFINITE, WIDE, Interval
from mmup_core.certificate.priced.amounts import (
    amount_text,
    exact_amount,
    possible_units,
    whole_units,
)
from mmup_core.certificate.priced.corners import SEARCH_BITS
from mmup_core.certificate.priced.evidence import Evidence
from mmup_core.wording import money

MAX_FRONTIER_ROWS = 1000

_SEARCH_SHARE = Decimal(2.0**-SEARCH_BITS)
_UNDERFLOW = Decimal("1e-300")
_DECIMAL_ERROR = Decimal("1e-40")
"""More than all the rounding of 50-digit decimals, as a share."""


class Findings(TypedDict):
    """How much of a true run was proved."""

    bound: float | None
    """No plan within the limit has a lower objective. None if it is beyond floats."""
    is_optimal: bool
    """Whether the plan reaches that bound."""
    is_bound_proved: bool
    """Whether that bound is as high as the run's."""
    frontier_rows: int
    open_objectives: int
    """In how many of those rows no real plan that the proof knows reaches `objective`."""
    open_bounds: int
    """In how many `bound` is above the proof's own."""


class SearchClaims:
    """The run's `optimal`, `objective_bound` and `frontier`, with every agent in.

    `prefixes` are the spend and the objective of each feasible prefix of the plan, shortest first.
    """

    def __init__(
        self,
        summary: Row,
        frontier: Sequence[Row],
        evidence: Evidence,
        prefixes: Sequence[tuple[int, Interval]],
    ) -> None:
        self._summary, self._rows, self._evidence = summary, frontier, evidence
        self._limit, self._least = whole_units(summary["spend_limit"]), evidence.least_spend
        self._relaxed, self._greedy = evidence.relaxed.by_spend(), evidence.greedy.by_spend()
        self._with_extra = evidence.extra.by_spend().whole_steps(1)
        self._prefixes = prefixes
        low, high = prefixes[-1][1]
        self._rounding = _UNDERFLOW + WIDE.multiply(evidence.offset, _SEARCH_SHARE)
        if high.is_finite():
            self._rounding = WIDE.add(self._rounding, WIDE.subtract(high, low))

    def check_summary(self) -> None:
        """Refute a plan, or a bound, that a real plan beats."""
        summary = self._summary
        after, bound = summary.get("objective_after"), summary.get("objective_bound", math.nan)
        if type(summary.get("optimal")) is not bool:
            raise false_claim("the summary", summary, "optimal", "true or false")
        if not (is_number(bound) or bound is after is None):
            raise false_claim("the summary", summary, "objective_bound", "a number")
        if summary["optimal"]:
            expect_values("the summary", summary, objective_bound=after)
        for reached, how in self._rivals():
            if self._beats(reached, planned := self._evidence.planned) and planned < CEILING:
                raise RefutedError(
                    f"the plan's objective is {_text(planned)}, but {how} reaches "
                    f"{_text(reached)} within the spend"
                )
        self._check_bound("objective_bound in the summary", bound, self._limit)

    def check_frontier(self) -> None:
        """Refute a table of the wrong form, or a row that a real plan or the bound contradicts."""
        rows, summary, planned = self._sorted_rows(), self._summary, self._evidence.planned
        for row in rows:
            where = f"frontier at a spend of {money(row['spend'])}"
            value, (least, most) = _decimal(row["objective"]), self._spends(row)
            if self._beats(value, bound := self._lower_bound(most)):
                raise RefutedError(
                    f"objective in {where} is {_text(value)}, but no plan is below {_text(bound)}"
                )
            if self._beats(value, planned):
                raise RefutedError(
                    f"the plan's objective is {_text(planned)}, but its own {where} has "
                    f"{_text(value)}"
                )
            self._check_bound(f"bound in {where}", row["bound"], least, value)
        for before, row in pairwise(rows):
            for name in "objective", "bound":
                if self._beats(_decimal(before[name]), _decimal(row[name])):
                    spend = money(row["spend"])
                    raise RefutedError(f"{name} in frontier rises at a spend of {spend}")
        last = {"objective": summary.get("objective_after"), "bound": summary["objective_bound"]}
        expect_values("the last row of frontier", rows[-1], **last)

    def findings(self) -> Findings:
        """If nothing is refuted, what is proved."""
        bound, planned = self._lower_bound(self._limit), self._evidence.planned
        with localcontext(WIDE):
            rounding = abs(planned) * TOLERANCE.numerator / TOLERANCE.denominator
            is_optimal = planned < CEILING and (planned == bound or planned - bound <= rounding)
        stated = self._summary["objective_bound"]
        is_reached = not self._summary["optimal"] and _is_at_most(stated, bound)
        return Findings(
            bound=_float_below(bound),
            is_optimal=is_optimal,
            is_bound_proved=is_optimal or is_reached,
            frontier_rows=len(self._rows),
            open_objectives=sum(
                not _is_at_most(self._best_known(self._spends(row)[1]), row["objective"])
                for row in self._rows
            ),
            open_bounds=sum(
                not _is_at_most(row["bound"], self._lower_bound(self._spends(row)[0]))
                for row in self._rows
            ),
        )

    def _rivals(self) -> Iterator[tuple[Decimal, str]]:
        """The objectives of the real plans that the run's must be as good as, and what they are."""
        spare, greedy = self._limit - self._least, "taking the best steps of the curves first"
        if self._summary["optimal"]:
            yield self._greedy.whole_steps(spare), greedy
            yield self._with_extra, "adding one more upgrade to it"
        elif self._evidence.must_match_greedy:
            yield self._greedy.untied_steps(spare), greedy

    def _sorted_rows(self) -> list[Row]:
        """The rows of `frontier` by spend, if it has the right form."""
        if not 1 <= len(self._rows) <= MAX_FRONTIER_ROWS:
            raise RefutedError(f"frontier should have from 1 to {MAX_FRONTIER_ROWS:,} rows")
        for row in self._rows:
            # A null is a figure beyond floats, which a bound is only if its objective is.
            may_be_null = ("objective", "bound") if row["objective"] is None else ()
            for name, cell in row.items():
                if not (is_number(cell) or (cell is None and name in may_be_null)):
                    raise false_claim("frontier", row, name, "a number")
        rows = sorted(self._rows, key=lambda row: row["spend"])
        for before, row in pairwise(rows):
            if before["spend"] == row["spend"]:
                raise RefutedError(f"frontier has two rows at a spend of {money(row['spend'])}")
        expect_figures("the first row of frontier", rows[0], spend=exact_amount(self._least))
        expect_figures("the last row of frontier", rows[-1], spend=exact_amount(self._limit))
        return rows

    def _spends(self, row: Row) -> tuple[int, int]:
        """The least and the most units that a row's spend may stand for."""
        least, most = (min(max(n, self._least), self._limit) for n in possible_units(row["spend"]))
        return least, most

    def _check_bound(
        self, name: str, stated: float | None, spend: int, claimed: Decimal = INFINITE.low
    ) -> None:
        """Refute a bound above a real plan, or above the objective `claimed` for the same spend."""
        reached = min(claimed, self._best_known(spend))
        if stated is not None and self._beats(reached, Decimal(stated)):
            raise RefutedError(
                f"{name} is {exact_text(stated)}, but a plan within {amount_text(spend)} reaches "
                f"{_text(reached)}"
            )

    def _best_known(self, spend: int) -> Decimal:
        """The best objective within a spend, of the real plans that the proof knows."""
        known = [self._greedy.whole_steps(spend - self._least)]
        fitting = bisect_right(self._prefixes, spend, key=lambda prefix: prefix[0])
        if fitting == len(self._prefixes):
            known.append(self._with_extra if spend == self._limit else self._evidence.planned)
        elif fitting:
            known.append(self._prefixes[fitting - 1][1].high)
        return min(known)

    def _lower_bound(self, spend: int) -> Decimal:
        """No plan within a spend has a lower objective."""
        evidence = self._evidence
        spare = spend - self._least
        spare -= spare % (evidence.price_divisor or 1)
        with localcontext(WIDE):
            bound = self._relaxed.fractional_steps(spare * (1 + _DECIMAL_ERROR))
            if evidence.objective == "sum" and evidence.value_divisor:  # Round up to a multiple.
                above, below = evidence.value_divisor.as_integer_ratio()
                error = (abs(bound) + evidence.offset) * _DECIMAL_ERROR
                multiple = ((bound - error) * below / above).to_integral_value(ROUND_CEILING)
                bound = max(bound, multiple * above / below)
        return bound

    def _beats(self, value: Decimal, other: Decimal) -> bool:
        """Whether one objective is below another by more than the planner's rounding."""
        if not (value.is_finite() and other.is_finite()):
            return value < other
        with localcontext(WIDE):
            return value + abs(value) * _SEARCH_SHARE + self._rounding < other


def _is_at_most(value: Decimal | float | None, other: Decimal | float | None) -> bool:
    """Whether that is so, to rounding. A null is beyond floats, and claims nothing."""
    if value is None or other is None:
        return True
    return Decimal(value) <= WIDE.fma(Decimal(other).copy_abs(), _SEARCH_SHARE, Decimal(other))


def _decimal(stated: float | None) -> Decimal:
    return INFINITE.low if stated is None else Decimal(stated)


def _float_below(number: Decimal) -> float | None:
    nearest = float(number)
    if not math.isfinite(nearest):
        return None
    return nearest if nearest <= number else math.nextafter(nearest, -math.inf)


def _text(number: Decimal) -> str:
    return str(Interval(number, number))
