"""What a run with money says of other plans: `optimal`, `objective_bound` and `frontier`.

Each claim is proved where the proof's own bound or a real plan reaches it, refuted where one
contradicts it, and otherwise left open. The claim about the run's own limit is also searched. The
real plans that are known without a search are the prefixes of the run's plan, that plan with one
more upgrade, and the greedy plan at each spend.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from mmup_core.proof.arrays import Floats, Records, total
from mmup_core.proof.faults import false_claim, is_number, shown
from mmup_core.proof.findings import Findings, Statement
from mmup_core.proof.optimum import MaxSearch, Search, SumSearch
from mmup_core.proof.relaxation import Steps, relaxed
from mmup_core.proof.replay import upgrades_of
from mmup_core.proof.sites import Inventory, Rows
from mmup_core.proof.tolerances import (
    HULL_TOLERANCE,
    NOISE,
    OPTIMAL_TOLERANCE,
    TOLERANCE,
    UNDERFLOW,
    UNITS,
    is_close,
    whole_units,
)
from mmup_core.wording import counted, money

MAX_FRONTIER_ROWS = 1000
_WITHIN_FLOATS = 1e290
"""The planner ranks steps by their true worth if every `F` is below this."""
_LISTED_SITES = 100
_GREEDY, _ONE_MORE = "taking the best steps of the curves first", "adding one more upgrade to it"


class Bound(NamedTuple):
    """How much was proved of a run with money that nothing refutes.

    Attributes:
        lowest: No plan within the limit has a lower objective. None if that is beyond floats.
        is_claim_proved: Whether that reaches the run's own `objective_bound`.
        frontier_rows: How many rows `frontier` has.
        open_objectives: In how many no real plan that the proof knows reaches `objective`.
        open_bounds: In how many `bound` is above the proof's own.
    """

    lowest: float | None
    is_claim_proved: bool
    frontier_rows: int
    open_objectives: int
    open_bounds: int


class MoneyClaims:
    """Those claims, for a run all of whose other figures are true.

    Args:
        statement: The run's problem and summary.
        found: What was kept of its sites.
        frontier: That table.
        prefixes: The spend of each feasible prefix of the plan, and the most that its objective is.
    """

    def __init__(
        self,
        statement: Statement,
        found: Findings,
        frontier: pa.Table,
        prefixes: tuple[Floats, Floats],
    ) -> None:
        self._summary, self._found, self._prefixes = statement.summary, found, prefixes
        nameless = frontier.append_column("agent", pa.repeat("", len(frontier)))
        self._frontier = Rows(nameless, pa.array([""]), "spend")
        terms, penalties, objective = found["terms"], found.valuation(), statement.objective
        self._is_sum, self._promised = objective == "sum", sum(terms["promised"].tolist())
        self._limit = statement.limit or 0
        self._least_spend = sum(terms["least_spend"].tolist()) + self._promised
        self._unit = int(np.gcd.reduce(terms["price_unit"])) or 1
        vertices = relaxed(found["hulls"], terms, penalties, objective)
        self._relaxed = Steps.of_relaxation(vertices, objective, self._unit)
        self._greedy = Steps.of_plans(found["corners"], penalties, objective)

        everyone, costs = np.arange(len(terms)), found["sites"]["cost_after"]
        values, slopes = penalties.tangents(everyone, costs)
        helped = penalties.tangents(everyone, np.maximum(costs - terms["extra_saving"], 0))[0]
        needs = np.append(values - helped if self._is_sum else values, -math.inf)
        is_helped, self._planned = everyone == np.argmax(needs), self._objective(values)
        self._own_objective = f"the plan's objective is {self._planned:.15g}"
        self._with_extra = self._objective(np.where(is_helped, helped, values))
        self._size = self._objective(np.abs(values))
        # `F` is found from a rounded cost, and perhaps from large constants.
        constants = self._objective(penalties.constants(everyone, costs))
        self._noise = 4 * NOISE * (self._objective(slopes * costs) + self._size)
        self._noise += 4 * TOLERANCE * constants + UNDERFLOW
        # Other plans may be on a steeper straight piece. That matters where `F` itself is small.
        dearest = np.where(penalties.is_curved, 0, terms["cheapest_cost"])
        sizes = penalties.tangents(everyone, dearest)[1] * dearest * ~penalties.is_curved
        self._wide_noise = self._noise + NOISE * (self._objective(sizes) + 4 * constants)
        self._least_objective = self._objective(penalties.tangents(everyone, 0 * costs)[0])
        self._value_unit = _common_unit(penalties.weights * terms["cost_unit"]) * (
            self._is_sum and penalties.is_linear.all() and terms["cost_unit"].all()
        )
        self._lowest = float(self._lower_bound(np.array(self._limit)))

    def faults(self, inventory: Inventory, effort: float) -> Iterator[str]:
        """What is false. Each check takes for granted those before it, so only the first counts."""
        summary = self._summary
        after, bound = summary.get("objective_after"), summary.get("objective_bound", math.nan)
        if type(summary.get("optimal")) is not bool:
            yield false_claim("the summary", summary, "optimal", "true or false")
        if not (is_number(bound) or bound is after is None):
            yield false_claim("the summary", summary, "objective_bound", "a number")
        if summary["optimal"] and bound != after:
            yield false_claim("the summary", summary, "objective_bound", shown(after))
        yield from self._search(inventory, effort)
        yield from self._rivals()
        yield from self._frontier_faults()

    def bound(self) -> Bound:
        """If nothing is false, what is proved."""
        objectives, bounds = (self._frontier.floats(name) for name in ("objective", "bound"))
        least, most = self._spends()
        is_proved = self._summary["objective_bound"] is not None and self._lowest > self._target()
        is_open = self._beats(self._lower_bound(least), bounds)
        is_open[-1] = not is_proved and is_open[-1]
        return Bound(
            self._lowest if math.isfinite(self._lowest) else None,
            is_proved,
            len(bounds),
            int(np.sum(self._beats(objectives, self._best_known(most)))),
            int(np.sum(is_open)),
        )

    def _rivals(self) -> Iterator[str]:
        """Refute a plan that a known one beats, even if the search has run out of effort."""
        spare, rivals = self._limit - self._promised, {}
        if self._summary["optimal"]:
            rivals = {_GREEDY: self._greedy.whole(spare), _ONE_MORE: np.array(self._with_extra)}
        elif (
            self._found["terms"]["are_corners_real"].all()
            and self._greedy.values[0] < _WITHIN_FLOATS
        ):
            # Even a run that claims nothing must do as well as that, in some order of tied steps.
            rivals = {_GREEDY: self._greedy.untied(spare)}
        for how, reached in rivals.items():
            if self._beats(reached, self._planned):
                yield f"{self._own_objective}, but {how} reaches {reached:.15g} within the spend"

    def _frontier_faults(self) -> Iterator[str]:
        rows, summary = self._frontier, self._summary
        if not 1 <= len(rows.site) <= MAX_FRONTIER_ROWS:
            yield f"frontier should have from 1 to {MAX_FRONTIER_ROWS:,} rows"
        cells = {name: rows.floats(name) for name in ("spend", "objective", "bound")}
        for name, column in cells.items():
            # A null is a figure beyond floats, which a bound is only if its objective is.
            may_be_null = np.isnan(column) & np.isnan(cells["objective"]) & (name != "spend")
            for i in np.flatnonzero(~np.isfinite(column) & ~may_be_null):
                yield false_claim("frontier", rows.row(i), name, "a number")
        spends, bounds = cells["spend"], cells["bound"]
        for i in np.flatnonzero(np.diff(spends) == 0):
            yield f"frontier has two rows at a spend of {money(spends[i])}"
        for end, which, units in (
            (0, "first", self._least_spend),
            (len(spends) - 1, "last", self._limit),
        ):
            if not is_close(spends[end], true := units / UNITS):
                yield false_claim(
                    f"the {which} row of frontier", rows.row(end), "spend", shown(true)
                )

        least, most = self._spends()
        values, lowest = np.nan_to_num(cells["objective"], nan=math.inf), self._lower_bound(most)
        reached = np.minimum(values, self._best_known(least))
        for i in np.flatnonzero(self._beats(values, lowest)):
            claim = f"objective in frontier at a spend of {money(spends[i])} is {values[i]:.15g}"
            yield f"{claim}, but no plan is below {lowest[i]:.15g}"
        for i in np.flatnonzero(self._beats(values, self._planned)):
            row = f"its own frontier at a spend of {money(spends[i])}"
            yield f"{self._own_objective}, but {row} has {values[i]:.15g}"
        for i in np.flatnonzero(self._beats(reached, bounds)):
            claim = f"bound in frontier at a spend of {money(spends[i])} is {shown(bounds[i])}"
            yield f"{claim}, but a plan within {money(spends[i])} reaches {reached[i]:.15g}"
        for name in "objective", "bound":
            column = np.nan_to_num(cells[name], nan=math.inf)
            for i in np.flatnonzero(self._beats(column[:-1], column[1:])):
                yield f"{name} in frontier rises at a spend of {money(spends[i + 1])}"
        for name, key in ("objective", "objective_after"), ("bound", "objective_bound"):
            if (last := rows.row(len(spends) - 1))[name] != summary[key]:
                yield false_claim("the last row of frontier", last, name, shown(summary[key]))

    def _search(self, inventory: Inventory, effort: float) -> Iterator[str]:
        """Confirm the run's bound, which is its objective if it says `optimal`, or beat it."""
        claimed = self._summary["objective_bound"]
        if claimed is None or self._lowest > self._target() or not math.isfinite(self._noise):
            return
        spare = self._limit - self._promised
        kind = SumSearch if self._is_sum else MaxSearch
        search = kind(self._found, inventory, spare - spare % self._unit, self._target())
        bound, better = search.run(effort)
        self._lowest = max(self._lowest, float(self._rounded_up(np.array(bound))))
        if better is None:
            return
        reached = self._objective(search.penalties.tangents(search.everyone, better["cost"])[0])
        spend = money((sum(better["spend"].tolist()) + self._promised) / UNITS)
        claim = f"objective_bound in the summary is {shown(claimed)}"
        claim = self._own_objective if self._summary["optimal"] else claim
        changed = np.flatnonzero(_differ(better, search.planned))
        changes = [_change(search, site, better[site]) for site in changed[:_LISTED_SITES]]
        if len(changed) > len(changes):
            changes.append(f"and so on for {counted(len(changed) - len(changes), 'more site')}")
        plan = f"a plan that spends {spend} reaches {reached:.15g}"
        yield f"{claim}, but {plan}: {'; '.join(changes)}"

    def _target(self) -> float:
        """The highest objective that would refute the run's bound."""
        target = self._summary["objective_bound"] - OPTIMAL_TOLERANCE * self._size - self._noise
        if unit := self._value_unit:
            return float(min(target, np.floor(target / unit) * unit + unit / 1024))
        return float(target)

    def _objective(self, values: Floats) -> float:
        return total(values) if self._is_sum else float(values.max(initial=-math.inf))

    def _spends(self) -> tuple[Records, Records]:
        """The least and the most units that each spend in `frontier` may stand for."""
        units = whole_units(self._frontier.floats("spend"))
        lost = (np.abs(units) * 2 * TOLERANCE).astype(np.int64)
        least, most = np.clip([units - lost, units + lost], self._least_spend, self._limit)
        least[-1] = self._limit
        return least, most

    def _best_known(self, spends: Records) -> Floats:
        """The best objective within each of some spends, of the real plans that are known."""
        prefix_spends, objectives = self._prefixes
        of_prefix = np.append(math.inf, objectives)[np.searchsorted(prefix_spends, spends, "right")]
        of_prefix[spends >= prefix_spends[-1]] = self._planned
        of_prefix[spends == self._limit] = self._with_extra
        return np.asarray(np.minimum(of_prefix, self._greedy.whole(spends - self._promised)))

    def _lower_bound(self, spends: Records) -> Floats:
        """No plan within each of some spends has a lower objective."""
        spare = spends - self._promised
        bound = self._relaxed.fractional((spare - spare % self._unit).astype(np.float64))
        bound = bound * (1 - NOISE * np.sign(bound)) - self._wide_noise / 4
        return self._rounded_up(np.fmax(bound, self._least_objective - self._noise / 4))

    def _rounded_up(self, bound: Floats) -> Floats:
        return np.ceil(bound / self._value_unit) * self._value_unit if self._value_unit else bound

    def _beats(self, value: Any, other: Any) -> Any:
        """Whether one objective is below another by more than the planner's rounding."""
        noise = self._wide_noise if math.isfinite(self._wide_noise) else 0
        return value + np.abs(value) * HULL_TOLERANCE + 16 * noise < other


def _common_unit(numbers: Floats) -> float:
    """A number of which all of some are whole multiples, or 0 if none is found."""
    scaled = numbers * 2**20
    is_whole = (scaled % 1 == 0).all() and (scaled < 2**53).all()
    return float(np.gcd.reduce(scaled.astype(np.int64))) / 2**20 if is_whole else 0.0


def _differ(plans: Records, others: Records) -> Any:
    is_cheaper = np.abs(plans["cost"] - others["cost"]) > NOISE * others["cost"]
    return is_cheaper | (plans["spend"] != others["spend"])


def _change(search: Search, site: int, plan: Records) -> str:
    """What one site does otherwise in a better plan."""
    sites, number = search.inventory.locate(site)
    old = set(upgrades_of(sites, number)["link"][sites.promises[number] :].tolist())
    if (new := search.purchases(site, plan)) is None:
        change = f"spend {money((plan['spend'] + search.terms['promised'][site]) / UNITS)}"
    else:
        added, dropped = sites.label(number, *new - old), sites.label(number, *old - new)
        change = f"upgrade {added} instead of {dropped}"
    return f"at agent {sites.names[number].as_py()!r}, {change}"
