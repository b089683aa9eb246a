"""What a run with money says of other plans: `optimal`, its bounds, and `frontier`.

Each claim is proved where the proof's own bound or a real plan reaches it, refuted where one
contradicts it, and otherwise left open. The claims in the summary are also searched. The real
plans that are known without a search are the prefixes of the run's plan, that plan with one more
upgrade, and the greedy plan at each spend.

The plan minimises its *net*: the objective, plus spend / N if there is a payback. `net_bound` is
then the bound on that, and otherwise `objective_bound` is. A target adds `spend_bound`.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from mmup_core.proof.arrays import Floats, Records
from mmup_core.proof.faults import false_claim, is_number, shown, summary_faults
from mmup_core.proof.findings import Findings, Statement
from mmup_core.proof.money_limits import Limits
from mmup_core.proof.optimum import MaxSearch, SumSearch
from mmup_core.proof.relaxation import Steps, relaxed
from mmup_core.proof.replay import upgrades_of
from mmup_core.proof.search import Search
from mmup_core.proof.sites import Inventory, Rows
from mmup_core.proof.tolerances import (
    HULL_TOLERANCE,
    NOISE,
    OPTIMAL_TOLERANCE,
    TARGET_MARGIN,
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
        lowest: No plan within the limit has a lower net. None if that is beyond floats.
        is_claim_proved: Whether that reaches the run's own bound on the net. With a target, whether
            `least_spend` reaches its `spend_bound`.
        frontier_rows: How many rows `frontier` has.
        open_objectives: In how many no real plan that the proof knows reaches `objective`.
        open_bounds: In how many `bound` is above the proof's own.
        least_spend: With a target, no budget below this amount reaches it.
    """

    lowest: float | None
    is_claim_proved: bool
    frontier_rows: int
    open_objectives: int
    open_bounds: int
    least_spend: float | None = None


class MoneyClaims:
    """Those claims, for a run all of whose other figures are true.

    Args:
        statement: The run's problem and summary.
        found: What was kept of its sites.
        frontier: That table.
        prefixes: What each feasible prefix of the plan is charged against the limit, and the most
            that its objective is.
        inventory: The links of its sites, for the searches.
        effort: How much work each search may do, as a multiple of the usual.
    """

    def __init__(
        self,
        statement: Statement,
        found: Findings,
        frontier: pa.Table,
        prefixes: tuple[Floats, Floats],
        inventory: Inventory,
        effort: float,
    ) -> None:
        self._inventory, self._effort = inventory, effort
        self._summary, self._found, self._prefixes = statement.summary, found, prefixes
        nameless = frontier.append_column("agent", pa.repeat("", len(frontier)))
        self._frontier = Rows(nameless, pa.array([""]), "spend")
        terms, penalties, objective = found["terms"], found.valuation(), statement.objective
        self._objective = statement.objective_of
        self._is_sum, self._promised = objective == "sum", sum(terms["promised"].tolist())
        self._statement, self._limits = statement, (limits := Limits.of(found, statement))
        self._least_spend, charged = limits.least_charge + self._promised, int(prefixes[0][-1])
        self._limit = charged if statement.target is not None else statement.limit or 0
        self._last_spend = charged if statement.payback else self._limit
        self._claim = "net_bound" if statement.payback else "objective_bound"
        self._interest = interest = statement.interest
        vertices = relaxed(found["hulls"], terms, penalties, objective)
        self._relaxed = Steps.of_relaxation(vertices, objective, limits)
        self._greedy = Steps.of_plans(found, objective, limits)

        everyone, costs = np.arange(len(terms)), found["sites"]["cost_after"]
        values, slopes = penalties.tangents(everyone, costs)
        helped = penalties.tangents(everyone, np.maximum(costs - terms["extra_saving"], 0))[0]
        needs = np.append(values - helped if self._is_sum else values, -math.inf)
        is_helped, self._planned = everyone == np.argmax(needs), self._objective(values)
        self._own_objective = f"the plan's objective is {self._planned:.15g}"
        self._paid = interest * (sum(terms["spend"].tolist()) + self._promised)
        self._net, self._own_net = self._planned + self._paid, self._own_objective
        if interest:
            net = f"objective + spend / {statement.payback:g}"
            self._own_net = f"the plan's {net} is {self._net:.15g}"
        self._with_extra = self._objective(np.where(is_helped, helped, values))
        self._size = self._objective(np.abs(values)) + self._paid
        # `F` is found from a rounded cost, and perhaps from large constants.
        constants = self._objective(penalties.constants(everyone, costs))
        self._noise = 4 * NOISE * (self._objective(slopes * costs) + self._size)
        self._noise += 4 * TOLERANCE * constants + UNDERFLOW
        # Other plans may be on a steeper straight piece. That matters where `F` itself is small.
        dearest = np.where(penalties.is_curved, 0, terms["cheapest_cost"])
        sizes = penalties.tangents(everyone, dearest)[1] * dearest * ~penalties.is_curved
        self._wide_noise = self._noise + NOISE * (self._objective(sizes) + 4 * constants)
        self._floors = penalties.tangents(everyone, 0 * costs)[0]
        self._least_objective = self._objective(self._floors)
        self._value_unit = _common_unit(penalties.weights * terms["cost_unit"]) * (
            self._is_sum and penalties.is_linear.all() and terms["cost_unit"].all() and not interest
        )
        steps = self._relaxed
        if interest:
            steps = Steps.of_relaxation(vertices, objective, limits, interest)
        self._lowest = float(self._lower_bound(np.array(self._limit), steps))
        self._lowest += interest * self._promised
        self._least_budget = self._least_spend  # No smaller one reaches the target.

    def faults(self) -> Iterator[str]:
        """What is false. Each check takes for granted those before it, so only the first counts."""
        yield from self._summary_faults()
        if self._statement.target is not None:
            yield from self._spend_bound_faults()
        yield from self._net_bound_faults()
        yield from self._rivals()
        yield from self._frontier_faults()

    def bound(self) -> Bound:
        """If nothing is false, what is proved."""
        objectives, bounds = (self._frontier.floats(name) for name in ("objective", "bound"))
        (least, most), least_spend = self._spends(), None
        is_proved = self._summary[self._claim] is not None and self._lowest > self._refuting_net()
        is_open = self._beats(self._lower_bound(least, self._relaxed), bounds)
        if is_proved:
            implied = self._summary[self._claim] - self._interest * self._last_spend
            is_open[-1] &= self._beats(implied, bounds[-1])
        if self._statement.target is not None:
            is_proved = self._least_budget >= self._spend_bound()
            least_spend = self._least_budget / UNITS
        return Bound(
            self._lowest if math.isfinite(self._lowest) else None,
            is_proved,
            len(bounds),
            int(np.sum(self._beats(objectives, self._best_known(most)))),
            int(np.sum(is_open)),
            least_spend,
        )

    def _summary_faults(self) -> Iterator[str]:
        """The bounds must be numbers, and those of an optimal plan must be its own figures."""
        summary, statement = self._summary, self._statement
        wrong = partial(false_claim, "the summary", summary)
        after, bound = summary.get("objective_after"), summary.get(self._claim, math.nan)
        if type(summary.get("optimal")) is not bool:
            yield wrong("optimal", "true or false")
        is_beyond_floats = after is None or self._net == math.inf
        if not (is_number(bound) or (bound is None and is_beyond_floats)):
            yield wrong(self._claim, "a number")
        if statement.target is not None:
            limit, least = summary["spend_limit"], summary.get("spend_bound")
            yield from summary_faults(summary, spend_limit=self._limit / UNITS)
            if not (is_number(least) and least <= limit):
                yield wrong("spend_bound", f"a number up to {shown(limit)}")
            if summary["optimal"] and least != limit:
                yield wrong("spend_bound", shown(limit))
        elif statement.payback:
            yield from summary_faults(summary, objective_bound=None)
            if bound is not None and self._beats(self._net, bound):
                yield wrong("net_bound", f"at most the plan's own {self._net:.15g}")
            if bound is not None and summary["optimal"] and bound < self._refuting_net():
                yield wrong("net_bound", f"{self._net:.15g}")
        elif summary["optimal"] and bound != after:
            yield wrong("objective_bound", shown(after))

    def _rivals(self) -> Iterator[str]:
        """Refute a plan that a known one beats, even if the search has run out of effort."""
        statement, spare, rivals = self._statement, self._limit - self._promised, {}
        if statement.target is not None:
            return
        if self._summary["optimal"]:
            greedy, interest = self._greedy, self._interest
            if interest:
                greedy = Steps.of_plans(self._found, "sum", self._limits, interest)
            rivals[_GREEDY] = greedy.whole(spare) + interest * self._promised
            rivals[_ONE_MORE] = np.array(self._with_extra + self._paid)
        elif (
            not statement.payback
            and statement.regions.table is None
            and self._found["terms"]["are_corners_real"].all()
            and self._greedy.values[0] < _WITHIN_FLOATS
        ):
            # Even a run that claims nothing must do as well as that, in some order of tied steps.
            rivals = {_GREEDY: self._greedy.despite_ties(spare)}
        allowed = OPTIMAL_TOLERANCE * self._size if self._interest else 0
        for how, reached in rivals.items():
            if self._beats(reached + allowed, self._net):
                yield f"{self._own_net}, but {how} reaches {reached:.15g} within the spend"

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
        is_exact = np.spacing(spends[1:]) * UNITS < 1  # Larger amounts may differ before rounding.
        for i in np.flatnonzero((np.diff(spends) == 0) & is_exact):
            yield f"frontier has two rows at a spend of {money(spends[i])}"
        ends = {"first": (0, self._least_spend), "last": (len(spends) - 1, self._last_spend)}
        for which, (end, units) in ends.items():
            if not is_close(spends[end], true := units / UNITS):
                yield false_claim(
                    f"the {which} row of frontier", rows.row(end), "spend", shown(true)
                )

        least, most = self._spends()
        values = np.nan_to_num(cells["objective"], nan=math.inf)
        lowest = self._lower_bound(most, self._relaxed)
        reached = np.minimum(values, self._best_known(least))
        for i in np.flatnonzero(self._beats(values, lowest)):
            claim = f"objective in frontier at a spend of {money(spends[i])} is {values[i]:.15g}"
            yield f"{claim}, but no plan is below {lowest[i]:.15g}"
        for i in np.flatnonzero(self._beats(values, self._planned)):
            row = f"its own frontier at a spend of {money(spends[i])}"
            yield f"{self._own_objective}, but {row} has {values[i]:.15g}"
        for i in np.flatnonzero(self._contradicts(most, values)):
            name = "net_bound" if self._interest else "spend_bound"
            row = f"its own frontier at a spend of {money(spends[i])}"
            yield f"{name} in the summary is {shown(summary[name])}, but {row} has {values[i]:.15g}"
        for i in np.flatnonzero(self._beats(reached, bounds)):
            claim = f"bound in frontier at a spend of {money(spends[i])} is {shown(bounds[i])}"
            yield f"{claim}, but a plan within {money(spends[i])} reaches {reached[i]:.15g}"
        for name in "objective", "bound":
            column = np.nan_to_num(cells[name], nan=math.inf)
            for i in np.flatnonzero(self._beats(column[:-1], column[1:])):
                yield f"{name} in frontier rises at a spend of {money(spends[i + 1])}"
        for name, key in ("objective", "objective_after"), ("bound", "objective_bound"):
            is_repeated = name == "objective" or not self._interest
            if is_repeated and (last := rows.row(len(spends) - 1))[name] != summary[key]:
                yield false_claim("the last row of frontier", last, name, shown(summary[key]))

    def _contradicts(self, spends: Records, objectives: Floats) -> Any:
        """Which of some plans would show that `spend_bound` or `net_bound` is false."""
        if self._statement.target is not None:
            is_cheaper = spends < self._spend_bound()
            return is_cheaper & self._beats(objectives, self._statement.target_level)
        if self._interest and self._summary["net_bound"] is not None:
            return self._beats(objectives + self._interest * spends, self._refuting_net())
        return False

    def _net_bound_faults(self) -> Iterator[str]:
        """Confirm the run's bound on the net, which is its own if it says `optimal`, or beat it."""
        claimed, on_promises = self._summary[self._claim], self._interest * self._promised
        if claimed is None or self._lowest > self._refuting_net() or not math.isfinite(self._noise):
            return
        target = self._refuting_net() - on_promises
        search = self._search(self._limit, target)
        if search.bound > target:  # Adding the interest back must not round the proof away.
            self._lowest = math.nextafter(self._refuting_net(), math.inf)
        self._lowest = max(self._lowest, float(self._rounded_up(search.bound + on_promises)))
        if (better := search.better) is not None:
            claim = f"{self._claim} in the summary is {shown(claimed)}"
            is_own = self._summary["optimal"] and self._statement.target is None
            yield f"{self._own_net if is_own else claim}, but {self._described(search, better)}"

    def _spend_bound_faults(self) -> Iterator[str]:
        """Confirm that no budget below `spend_bound` reaches the target, or find one that does.

        The search leaves out half of the target's margin, which is ample for rounding. So it finds
        any plan that is at the target exactly, and none that the planner was right to pass over.
        """
        level, claimed = self._statement.target_level, self._spend_bound()
        target = self._rounded_down(level - abs(level) * TARGET_MARGIN / 2)

        def may_reach(spend: int) -> bool:
            return not self._lower_bound(np.array(spend), self._relaxed) > target

        self._least_budget += bisect_left(
            range(self._least_spend, self._limit), True, key=may_reach
        )
        if self._least_budget >= claimed or not math.isfinite(self._noise):
            return
        search = self._search(claimed - 1, target)
        proved = claimed if search.bound > target else search.least_charge + self._promised
        self._least_budget = max(self._least_budget, proved)
        least, value = (shown(self._summary[name]) for name in ("spend_bound", "target"))
        claim = f"spend_bound in the summary is {least} for the target of {value}"
        if (better := search.better) is not None:
            # Just beyond a threshold, the last digits of a cost are all of `F`.
            costs = better["cost"] * (1 + 16 * TOLERANCE * (search.terms["cost_unit"] == 0))
            if self._objective(search.penalties.tangents(search.everyone, costs)[0]) <= level:
                yield f"{claim}, but {self._described(search, better)}"
        if self._beats(known := self._best_known(np.array([claimed - 1]))[0], level):
            yield f"{claim}, but a plan within {money((claimed - 1) / UNITS)} reaches {known:.15g}"

    def _search(self, limit: int, target: float) -> Search:
        """The finished search for a plan within a limit whose net is down to a target."""
        # A sum of values that are never negative is 0 just if the largest is.
        is_sum = self._is_sum and (target != 0 or self._floors.any() or self._interest)
        kind, limit = SumSearch if is_sum else MaxSearch, limit - self._promised
        search = kind(self._found, self._inventory, self._limits, (limit, target, self._interest))
        search.run(self._effort)
        return search

    def _described(self, search: Search, better: Records) -> str:
        """A better plan in words."""
        reached = self._objective(search.penalties.tangents(search.everyone, better["cost"])[0])
        spend = sum(better["spend"].tolist()) + self._promised
        changed = np.flatnonzero(_differ(better, search.planned))
        changes = [_change(search, site, better[site]) for site in changed[:_LISTED_SITES]]
        if len(changed) > len(changes):
            changes.append(f"and so on for {counted(len(changed) - len(changes), 'more site')}")
        reached += self._interest * spend
        plan = f"a plan that spends {money(spend / UNITS)} reaches {reached:.15g}"
        return f"{plan}: {'; '.join(changes)}"

    def _spend_bound(self) -> int:
        """That claim in units."""
        stated = self._summary["spend_bound"]
        if stated == self._summary["spend_limit"]:
            return self._limit
        return int(whole_units(np.array(stated * (1 - 2 * TOLERANCE))))

    def _refuting_net(self) -> float:
        """The highest net that would refute the run's bound, or its claim to be optimal."""
        is_own = self._interest and self._summary["optimal"]
        claimed = self._net if is_own else self._summary[self._claim]
        return self._rounded_down(claimed - OPTIMAL_TOLERANCE * self._size - self._noise)

    def _spends(self) -> tuple[Records, Records]:
        """The least and the most units that each spend in `frontier` may stand for."""
        units = whole_units(self._frontier.floats("spend"))
        lost = (np.abs(units) * 2 * TOLERANCE).astype(np.int64)
        least, most = np.clip([units - lost, units + lost], self._least_spend, self._last_spend)
        least[-1] = self._last_spend
        return least, most

    def _best_known(self, spends: Records) -> Floats:
        """The best objective within each of some spends, of the real plans that are known."""
        prefix_spends, objectives = self._prefixes
        of_prefix = np.append(math.inf, objectives)[np.searchsorted(prefix_spends, spends, "right")]
        of_prefix[spends >= prefix_spends[-1]] = self._planned
        of_prefix[spends == self._last_spend] = self._with_extra
        return np.asarray(np.minimum(of_prefix, self._greedy.whole(spends - self._promised)))

    def _lower_bound(self, spends: Records, steps: Steps) -> Floats:
        """No plan within each of some spends is below this, by the steps of a relaxation."""
        spare = spends - self._promised
        bound = steps.fractional((spare - spare % self._limits.charge_unit).astype(np.float64))
        bound = bound * (1 - NOISE * np.sign(bound)) - self._wide_noise / 4
        return np.asarray(self._rounded_up(np.fmax(bound, self._least_objective - self._noise / 4)))

    def _rounded_up(self, bound: Any) -> Any:
        return np.ceil(bound / self._value_unit) * self._value_unit if self._value_unit else bound

    def _rounded_down(self, target: float) -> float:
        if unit := self._value_unit:
            return float(min(target, np.floor(target / unit) * unit + unit / 1024))
        return float(target)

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
