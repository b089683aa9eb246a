"""The claims about a whole plan that any kind of budget makes, and the verdict on a run."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import islice
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa

from mmup_core.errors import SHOWN
from mmup_core.proof.arrays import NO_BOUND, Floats, Records, running_sums, total
from mmup_core.proof.exchange import contenders, count_faults
from mmup_core.proof.faults import false_claim, is_number, shown, shown_figure
from mmup_core.proof.findings import Findings, Regions, Statement
from mmup_core.proof.money_claims import Bound, MoneyClaims
from mmup_core.proof.regions import charged_spends, limit_faults, table_faults
from mmup_core.proof.relaxation import trimmed
from mmup_core.proof.sites import Inventory, Sites
from mmup_core.proof.tolerances import TOLERANCE, UNDERFLOW, UNITS, is_close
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
        lines = [
            f"agent {name!r}: {why}" for name, why in sorted(found.refutations.items())[:SHOWN]
        ]
        rest = found.counts["refuted"] - len(lines)
        return Verdict("refuted", lines + [f"and {rest:,} more agents"] * bool(rest))

    inventory, summary = Inventory(sizes, read_again), statement.summary
    plan = _Plan(statement, found, inventory)
    faults = [*islice(plan.row_faults(), 1), *plan.summary_faults()]
    if statement.regions:
        faults = [*islice(plan.region_faults(statement.regions, regions), 1), *faults]
    if summary.get("payback") != statement.payback:
        faults.append(false_claim("the summary", summary, "payback", shown(statement.payback)))
    if statement.target is not None and not faults:
        faults = list(islice(plan.target_faults(), 1))
    if statement.limit is None:
        faults = [*count_faults(plan.steps, plan.region, statement, inventory.locate), *faults]
        return Verdict("refuted" if faults else "optimal", faults)
    if faults := [*islice(plan.spend_faults(statement.limit), 1), *faults]:
        return Verdict("refuted", faults)
    claims = MoneyClaims(statement, found, frontier, plan.prefixes())
    if faults := list(islice(claims.faults(inventory, effort), 1)):
        return Verdict("refuted", faults)
    bound = claims.bound()
    if bound.is_claim_proved and summary["optimal"]:
        return Verdict("optimal", [], bound)
    has_gap = summary["objective_after"] is not None and bound.lowest is not None
    return Verdict("bounded" if has_gap else "feasible", [], bound)


@np.errstate(all="ignore")
def condensed(found: Findings, statement: Statement) -> Findings:
    """Some findings, less the steps that are too poor to matter, whatever sites are added."""
    arrays = {"steps": contenders(found["steps"], found["sites"]["region"][found["steps"]["site"]])}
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
        self._statement, self._is_sum = statement, statement.objective == "sum"
        self.steps = found["steps"][np.argsort(found["steps"]["rank"], kind="stable")]
        self._rows = rows = self.steps[self.steps["rank"] < NO_BOUND]
        self._required = int(rows["required"].sum())
        self.region = found["sites"]["region"][self.steps["site"]]
        self._charged = self._spends = np.append(0, np.cumsum(rows["price"]))
        if statement.regions:
            self._charged = charged_spends(statement.regions, rows, self.region[: len(rows)])

        # Undo the optional rows from the last, where the objective is least.
        optional, after = rows[self._required :][::-1], self._objective("after")
        self._objectives = np.full((2, len(rows) + 1), math.nan)
        for side, objectives in enumerate(self._objectives):
            if self._is_sum:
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
        for i in np.flatnonzero(rows["rank"] != ranks):
            yield self._about(i, f"plan has rank {rows['rank'][i]} where rank {i + 1} should be")
        by_site = np.argsort(rows["site"], kind="stable")
        turn = np.arange(len(rows)) - np.searchsorted(rows["site"][by_site], rows["site"][by_site])
        for i in by_site[rows["step"][by_site] != turn + 1]:
            yield self._about(
                i, f"plan has its step {rows['step'][i]} out of turn, at rank {i + 1}"
            )
        for i in np.flatnonzero(~rows["required"][: self._required]):
            yield self._about(
                i, f"plan has rank {i + 1} for an optional upgrade, ahead of a required one"
            )
        stated, true = rows["objective_after"], self._objectives[:, 1:]
        for i in np.flatnonzero(~_admits(true, stated))[::-1]:
            yield self._false_cell(i, "objective_after", _middle(true[:, i]))

    def spend_faults(self, limit: int) -> Iterator[str]:
        """The plan must keep the limit, and say truly what it spends."""
        spend = sum(self._rows["price"].tolist())
        if spend > limit:
            yield f"the plan spends {money(spend / UNITS)}, but the limit is {money(limit / UNITS)}"
        if (charged := self._charged[-1]) > limit:
            yield (
                f"the plan takes {money(charged / UNITS)} with the money that regions reserve, but "
                f"the limit is {money(limit / UNITS)}"
            )
        yield from _figure_faults(self._summary, spend=spend / UNITS)
        true = self._spends[1:] / UNITS
        for i in np.flatnonzero(~is_close(self._rows["spend_after"], true))[::-1]:
            yield self._false_cell(i, "spend_after", shown(true[i]))

    def region_faults(self, regions: Regions, table: pa.Table) -> Iterator[str]:
        """The plan must keep each region's limits, and the table must say truly what each gets."""
        yield from limit_faults(regions, self._rows, self.region[: len(self._rows)])
        is_count = self._statement.limit is None
        yield from table_faults(regions, self._found, self._rows, table, is_count)

    def target_faults(self) -> Iterator[str]:
        """The plan must reach the target, and with a count no smaller budget may.

        The summary's objectives are true by now, and `count_faults` shows that each prefix is the
        best plan for its budget.
        """
        summary, given = self._summary, self._statement.target
        if isinstance(given, str):
            when = "today" if self._statement.has_today else "before"
            start = _as_float(summary, f"objective_{when}")
            true, error = start - abs(start) * (float(given[:-1]) / 100), abs(start) * TOLERANCE
        else:
            true, error = given or 0.0, 0.0
        if not abs(_as_float(summary, "target") - true) <= error:
            yield false_claim("the summary", summary, "target", shown_figure(true))
        level, target = self._statement.target_level, shown(summary["target"])
        if self._objectives[0, -1] > level + UNDERFLOW:
            reached = _middle(self._objectives[:, -1])
            yield f"the plan's objective is {reached}, which misses the target of {target}"
        if self._statement.limit is None:
            enough = np.append(np.flatnonzero(self._objectives[1] <= level), len(self._rows))[0]
            if enough < summary["budget"]:
                yield (
                    f"the budget is {summary['budget']:,}, but {enough:,} is enough to reach the "
                    f"target of {target}"
                )

    def summary_faults(self) -> Iterator[str]:
        """The summary's counts and totals must be those of the sites."""
        summary, sites = self._summary, self._found["sites"]
        counts = {name: self._found.counts[name] for name in ("skipped_agents", "rejected_rows")}
        counts |= {"agents": len(sites), "edges": int(sites["links"].sum())}
        counts |= {"upgrades": len(self._rows), "required_upgrades": self._required}
        counts["disconnected_agents"] = int(sites["is_disconnected"].sum())
        for name, count in counts.items():
            if summary.get(name) != count:
                yield false_claim("the summary", summary, name, shown(count))
        for name in filter(summary.__contains__, ("unused_links", "unused_cost")):
            true = np.array([total(side) for side in sites[name].T])
            if not _admits(true * [1 - TOLERANCE, 1 + TOLERANCE], _as_float(summary, name)):
                yield false_claim("the summary", summary, name, _middle(true))
        for when in ["today"] * self._statement.has_today + ["before", "after"]:
            costs = sites[f"cost_{when}"]
            yield from _figure_faults(summary, **{f"total_cost_{when}": total(costs)})
            name, true = f"objective_{when}", self._objective(when)
            if not _admits(true, _as_float(summary, name)):
                yield false_claim("the summary", summary, name, _middle(true))
        for when in "before", "after":
            costs = sites[f"cost_{when}"]
            worst = costs.max() if len(costs) else math.nan
            yield from _figure_faults(summary, **{f"worst_cost_{when}": worst})
            name, is_worst = f"worst_agent_{when}", costs >= worst * (1 - TOLERANCE)
            is_true = (is_worst & sites[f"is_named_{when}"]).any()
            if not (is_true if len(costs) else summary.get(name, "") is None):
                yield false_claim("the summary", summary, name, "an agent of the worst cost")

    def _objective(self, when: str) -> Floats:
        values = self._found["sites"][f"value_{when}"].T
        return np.array([total(v) if self._is_sum else v.max(initial=-math.inf) for v in values])

    def _about(self, row: np.intp, reason: str) -> str:
        sites, site = self._inventory.locate(self._rows["site"][row])
        return f"agent {sites.names[site].as_py()!r}: {reason}"

    def _false_cell(self, row: np.intp, name: str, true: str) -> str:
        stated = None if math.isnan(cell := self._rows[name][row]) else cell
        return self._about(row, false_claim(f"plan at rank {row + 1}", {name: stated}, name, true))


def _admits(bounds: Floats, stated: Any) -> Any:
    """Which stated objectives are within their bounds. Null stands for one that is not finite."""
    is_within = (bounds[0] - UNDERFLOW <= stated) & (stated <= bounds[1] + UNDERFLOW)
    return np.where(
        np.isnan(stated), ~np.isfinite(bounds).all(axis=0), is_within & np.isfinite(stated)
    )


def _middle(bounds: Floats) -> str:
    return f"{bounds.mean():.15g}" if np.isfinite(bounds).all() else "null"


def _as_float(summary: Mapping[str, Any], name: str) -> float:
    """A figure as `Rows.floats` gives a cell."""
    stated = summary.get(name, "missing")
    return math.nan if stated is None else float(stated) if is_number(stated) else -math.inf


def _figure_faults(summary: Mapping[str, Any], **figures: float) -> Iterator[str]:
    for name, true in figures.items():
        if not is_close(_as_float(summary, name), true):
            yield false_claim("the summary", summary, name, shown_figure(true))
