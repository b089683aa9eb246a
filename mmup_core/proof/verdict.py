"""The claims about a whole plan that any kind of budget makes, and the verdict on a run."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa

from mmup_core.errors import SHOWN
from mmup_core.proof.arrays import NO_BOUND, Floats, Records, running_sums, total
from mmup_core.proof.exchange import count_faults, steps_that_matter
from mmup_core.proof.faults import false_claim, figure_in, shown, shown_bounds, summary_faults
from mmup_core.proof.findings import Findings, Statement
from mmup_core.proof.money_claims import Bound, MoneyClaims
from mmup_core.proof.regions import charged_spends, limit_faults, table_faults
from mmup_core.proof.relaxation import trimmed
from mmup_core.proof.sites import Inventory, Sites
from mmup_core.proof.tolerances import TOLERANCE, UNDERFLOW, UNITS, is_close, is_within
from mmup_core.wording import money

_POINTS_TO_TRIM = 1 << 21
"""Chains are trimmed again whenever they have gained so many points."""


class Verdict(NamedTuple):
    """How good a run is.

    Attributes:
        status: `optimal` only if the proof has itself shown that no plan is better, and the run
            says so too. `bounded` if it is feasible and true, with a `bound` on how much better a
            plan can be. `feasible` if its objective is too large for a float, so there is none.
        refutations: What is false of a run that is `refuted`.
        bound: With money, how much was proved.
    """

    status: Literal["optimal", "bounded", "feasible", "refuted"]
    refutations: list[str]
    bound: Bound | None = None


@np.errstate(all="ignore")
def conclude(
    statement: Statement,
    parts: Iterable[Findings],
    read_again: Callable[[int], Sites],
    frontier: pa.Table | None = None,
    effort: float = 1,
    regions: pa.Table | None = None,
) -> Verdict:
    """Judge a run, given the findings of all its sites.

    Args:
        statement: The run's problem and summary.
        parts: What `check_sites` found.
        read_again: Gives the sites of one of the parts, by its place among them.
        frontier: With money, that table.
        effort: With money, how much work the search may do, as a multiple of the usual.
        regions: In a run with regions, that table.
    """
    found, sizes = _merged(statement, parts)
    if found.refutations:
        first = sorted(found.refutations.items())[:SHOWN]
        lines = [f"agent {name!r}: {why}" for name, why in first]
        rest = found.counts["refuted"] - len(lines)
        return Verdict("refuted", lines + [f"and {rest:,} more agents"] * bool(rest))

    inventory, summary = Inventory(sizes, read_again), statement.summary
    plan = _Plan(statement, found, inventory)
    faults = [*islice(plan.row_faults(), 1), *plan.summary_faults()]
    if statement.regions.table is not None:
        faults = [*islice(plan.region_faults(regions), 1), *faults]
    if summary.get("payback") != statement.payback:
        faults.append(false_claim("the summary", summary, "payback", shown(statement.payback)))
    if statement.target is not None and not faults:
        faults = list(islice(plan.target_faults(), 1))
    if statement.limit is None:
        faults = [*count_faults(plan.steps, plan.region, statement, inventory), *faults]
        return Verdict("refuted" if faults else "optimal", faults)
    if faults := [*islice(plan.spend_faults(statement.limit), 1), *faults]:
        return Verdict("refuted", faults)
    claims = MoneyClaims(statement, found, frontier, plan.prefixes(), inventory, effort)
    if faults := list(islice(claims.faults(), 1)):
        return Verdict("refuted", faults)
    bound = claims.bound()
    if bound.is_claim_proved and summary["optimal"]:
        return Verdict("optimal", [], bound)
    has_gap = summary["objective_after"] is not None and bound.lowest is not None
    return Verdict("bounded" if has_gap else "feasible", [], bound)


@np.errstate(all="ignore")
def condensed(found: Findings, statement: Statement) -> Findings:
    """Some findings, less the steps that are too poor to matter, whatever sites are added."""
    region = found["sites"]["region"][found["steps"]["site"]]
    arrays = {"steps": steps_that_matter(found["steps"], region)}
    if len(found["terms"]):
        for name in "hulls", "corners":
            arrays[name] = trimmed(found[name], found, statement)
    return replace(found, arrays=found.arrays | arrays)


def _merged(statement: Statement, parts: Iterable[Findings]) -> tuple[Findings, list[int]]:
    """All findings together, and how many sites each part has."""
    found, sizes, waiting = Findings(), [], []
    for part in parts:
        sizes.append(len(part["sites"]))
        waiting.append(part)
        if sum(len(other["hulls"]) for other in waiting) > _POINTS_TO_TRIM:
            found.extend(waiting)
            found, waiting = condensed(found, statement), []
    found.extend(waiting)
    return found, sizes


class _Plan:
    """A plan whose sites are all true.

    Attributes:
        steps: Its rows by rank, and after them any steps that sites could take next.
        region: The region of each.
    """

    def __init__(self, statement: Statement, found: Findings, inventory: Inventory) -> None:
        self._summary, self._found, self._inventory = statement.summary, found, inventory
        self._statement = statement
        self.steps = found["steps"][np.argsort(found["steps"]["rank"], kind="stable")]
        self._rows = rows = self.steps[self.steps["rank"] < NO_BOUND]
        self._required = int(rows["required"].sum())
        self.region = found["sites"]["region"][self.steps["site"]]
        self._charged = self._spends = np.append(0, np.cumsum(rows["price"]))
        if statement.regions.reserved.any():
            self._charged = charged_spends(statement.regions, rows, self.region[: len(rows)])

        # Undo the optional rows from the last, where the objective is least.
        optional, after = rows[self._required :][::-1], self._objective("after")
        self._objectives = np.full((2, len(rows) + 1), math.nan)
        for side, objectives in enumerate(self._objectives):
            if statement.objective == "sum":
                changes = np.stack([-optional["after"][:, side], optional["before"][:, side]], 1)
                values = found["sites"]["value_after"][:, side]
                undone = running_sums(np.append(values, changes))[len(values) :: 2]
            else:
                undone = np.maximum.accumulate(np.append(after[side], optional["before"][:, side]))
            objectives[self._required :] = undone[::-1]

    def prefixes(self) -> tuple[Records, Floats]:
        """What each feasible prefix takes of the limit, and the most that its objective is."""
        charged = self._charged[self._required :].astype(np.int64)
        return charged, self._objectives[1, self._required :]

    def row_faults(self) -> Iterator[str]:
        """Ranks count from 1, required rows first and steps in turn, with true objectives."""
        rows, ranks = self._rows, np.arange(len(self._rows)) + 1
        by_site = np.argsort(rows["site"], kind="stable")
        turn = ranks - np.searchsorted(rows["site"][by_site], rows["site"][by_site])
        for i in np.flatnonzero(rows["rank"] != ranks):
            yield self._about(i, f"plan has rank {rows['rank'][i]} where rank {i + 1} should be")
        for i in by_site[rows["step"][by_site] != turn]:
            step = rows["step"][i]
            yield self._about(i, f"plan has its step {step} out of turn, at rank {i + 1}")
        for i in np.flatnonzero(~rows["required"][: self._required]):
            reason = f"plan has rank {i + 1} for an optional upgrade, ahead of a required one"
            yield self._about(i, reason)
        stated, true = rows["objective_after"], self._objectives[:, 1:]
        for i in np.flatnonzero(~is_within(stated, true))[::-1]:
            yield self._false_cell(i, "objective_after", shown_bounds(true[:, i]))

    def spend_faults(self, limit: int) -> Iterator[str]:
        """The plan must keep the limit, and say truly what it spends."""
        spend = sum(self._rows["price"].tolist())
        ways = {
            "spends {}": spend,
            "takes {} with the money that regions reserve": self._charged[-1],
        }
        for way, units in ways.items():
            if units > limit:
                taken = way.format(money(units / UNITS))
                yield f"the plan {taken}, but the limit is {money(limit / UNITS)}"
        yield from summary_faults(self._summary, spend=spend / UNITS)
        true = self._spends[1:] / UNITS
        for i in np.flatnonzero(~is_close(self._rows["spend_after"], true))[::-1]:
            yield self._false_cell(i, "spend_after", shown(true[i]))

    def region_faults(self, table: pa.Table) -> Iterator[str]:
        """The plan must keep each region's limits, and the table must say truly what each gets."""
        yield from limit_faults(self._statement.regions, self._rows, self.region[: len(self._rows)])
        yield from table_faults(self._statement, self._found, self._rows, table)

    def target_faults(self) -> Iterator[str]:
        """The plan must reach the target, and with a count no smaller budget may.

        The summary's objectives are true by now, and `count_faults` shows that each prefix is the
        best plan for its budget.
        """
        summary, given = self._summary, self._statement.target
        if isinstance(given, str):
            when = "today" if self._statement.has_today else "before"
            start = figure_in(summary, f"objective_{when}")
            true, error = start - abs(start) * (float(given[:-1]) / 100), abs(start) * TOLERANCE
        else:
            true, error = given or 0.0, 0.0
        if not abs(figure_in(summary, "target") - true) <= error:
            yield false_claim("the summary", summary, "target", shown(true))
        level, target = self._statement.target_level, shown(summary["target"])
        if self._objectives[0, -1] > level + UNDERFLOW:
            reached = shown_bounds(self._objectives[:, -1])
            yield f"the plan's objective is {reached}, which misses the target of {target}"
        if self._statement.limit is None:
            enough = np.append(np.flatnonzero(self._objectives[1] <= level), len(self._rows))[0]
            if enough < summary["budget"]:
                claim = f"the budget is {summary['budget']:,}"
                yield f"{claim}, but {enough:,} is enough to reach the target of {target}"

    def summary_faults(self) -> Iterator[str]:
        """The summary's counts and totals must be those of the sites."""
        summary, sites = self._summary, self._found["sites"]
        true: dict[str, Any] = {
            n: self._found.counts[n] for n in ("skipped_agents", "rejected_rows")
        }
        true |= {"agents": len(sites), "edges": int(sites["links"].sum())}
        true |= {"upgrades": len(self._rows), "required_upgrades": self._required}
        true["disconnected_agents"] = int(sites["is_disconnected"].sum())
        for name in filter(summary.__contains__, ("unused_links", "unused_cost")):
            true[name] = np.array([*map(total, sites[name].T)]) * [1 - TOLERANCE, 1 + TOLERANCE]
        for when in ["today"] * self._statement.has_today + ["before", "after"]:
            true[f"total_cost_{when}"] = total(sites[f"cost_{when}"])
            true[f"objective_{when}"] = self._objective(when)
        yield from summary_faults(summary, **true)
        for when in "before", "after":
            costs = sites[f"cost_{when}"]
            worst = costs.max() if len(costs) else math.nan
            yield from summary_faults(summary, **{f"worst_cost_{when}": worst})
            name, is_worst = f"worst_agent_{when}", costs >= worst * (1 - TOLERANCE)
            is_true = (is_worst & sites[f"is_named_{when}"]).any()
            if not (is_true if len(costs) else summary.get(name, "") is None):
                yield false_claim("the summary", summary, name, "an agent of the worst cost")

    def _objective(self, when: str) -> Floats:
        values = self._found["sites"][f"value_{when}"].T
        return np.array([*map(self._statement.objective_of, values)])

    def _about(self, row: np.intp, reason: str) -> str:
        sites, site = self._inventory.locate(self._rows["site"][row])
        return f"agent {sites.names[site].as_py()!r}: {reason}"

    def _false_cell(self, row: np.intp, name: str, true: str) -> str:
        stated = None if math.isnan(cell := self._rows[name][row]) else cell
        return self._about(row, false_claim(f"plan at rank {row + 1}", {name: stated}, name, true))
