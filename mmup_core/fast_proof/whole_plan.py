"""The proof that a plan is optimal, with the exact code asked only where floats are not sure."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import accumulate
from typing import Any, Self

import numpy as np
import pyarrow as pa

from mmup_core.certificate.agent_claims import ClaimedUpgrade, Claims, StatedTerms
from mmup_core.certificate.claims import Row
from mmup_core.certificate.intervals import Interval
from mmup_core.certificate.tally import Check, TrueTotals
from mmup_core.certificate.whole_plan import PlanProof
from mmup_core.fast_proof.agents import screen_agents
from mmup_core.fast_proof.columns import INPUT, CodedTables
from mmup_core.fast_proof.estimates import can_estimate
from mmup_core.fast_proof.objectives import Undoing
from mmup_core.fast_proof.passed import PassedAgents, Prover
from mmup_core.fast_proof.screened_plan import ScreenedPlan, as_float
from mmup_core.fast_proof.totals import as_passed, count_in, slow_agents


class FastPlanProof(PlanProof):
    """A `PlanProof` that also takes in whole tables of agents. It gives the same refutations.

    An agent that passes is kept as a few floats, and as many again for each of its upgrades. If
    its `F` has no estimates, the exact code values its steps at once, from those floats.
    """

    def __init__(self, claimed: Row, objective: str) -> None:
        super().__init__(claimed, objective)
        self._estimated: list[PassedAgents] = []
        self._plan: ScreenedPlan | None = None

    def screen(
        self, tables: Mapping[str, pa.Table], defaults: StatedTerms, prove: Prover
    ) -> dict[str, pa.Table]:
        """Take in the agents that pass, and return the rows of all others, for `check_agent`.

        `tables` is as `CodedTables` takes it. `prove` must work until the refutations are known.
        """
        coded = CodedTables(tables, defaults)
        links = coded.grouped(INPUT)
        agents, plan, curves, basis = map(coded.grouped, Claims._fields)
        outcomes, points = screen_agents(
            coded.candidates, coded.terms, links, agents, plan, curves, basis, coded.node_count
        )
        is_passed = outcomes["passed"].copy()
        if is_passed.any():
            every = as_passed(coded, outcomes, np.diff(plan[1]), points, [prove])
            has_estimates = is_passed & can_estimate(every)
            for agent in np.flatnonzero(is_passed & ~has_estimates).tolist():
                is_passed[agent] = self._value_exactly(every, agent)
            if has_estimates.any():
                self._estimated.append(every.select(has_estimates))
            count_in(self, every, is_passed, np.diff(links[1]), outcomes["disconnected"])
        return coded.rows_of(~is_passed)

    def merge(self, other: Self) -> None:
        super().merge(other)
        self._estimated += other._estimated

    def findings(self) -> dict[str, Any]:
        return slow_agents(self)

    def plan_checks(self, plan: Sequence[ClaimedUpgrade]) -> list[Check]:
        if not self._estimated:
            return super().plan_checks(plan)
        self._estimated = [PassedAgents.concat(self._estimated)]
        self._plan = ScreenedPlan(self._estimated[0], plan, self.objective)
        checks = self._screen_budget, self._screen_allocation, self._screen_order
        return [partial(check, self._plan) for check in checks]

    def check_objective(self, when: str, true: Interval) -> None:
        if plan := self._plan:  # Then `true` is only the part of the agents without estimates.
            passed, no_steps = plan.passed, np.zeros(0, np.int64)
            points = passed.first_points if when == "before" else passed.final_points
            standing = Undoing(passed, plan.estimates, self.objective, points, no_steps)
            stated = np.array([as_float(self.summary.get(f"objective_{when}", "missing"))])
            if standing.surely_admits(stated, np.array([0]), np.array([true], np.float64))[0]:
                return
            true = standing.exact(0, true)
        super().check_objective(when, true)

    def _value_exactly(self, passed: PassedAgents, agent: int) -> bool:
        """Take in an agent's steps and its `F`, unless it wastes an upgrade."""
        steps = passed.exact_steps(agent, self.objective)
        if steps.wastes_an_upgrade():
            return False
        self.upgrades += steps.upgrades
        if steps.next_step:
            self.untaken.add(steps.next_step)
        for when, points in ("before", passed.first_points), ("after", passed.final_points):
            value = passed.exact_value(points[agent])
            self.standings[when].merge(TrueTotals(value, value))
        return True

    def _screen_budget(self, plan: ScreenedPlan) -> None:
        if self.counts["upgrades"] < self.summary["budget"]:
            for step in plan.best_next_steps():
                self.untaken.add(step)
        self.check_budget()

    def _screen_allocation(self, plan: ScreenedPlan) -> None:
        rows, rivals = plan.doubtful_exchanges(self.untaken.steps())
        for step in rivals:
            self.untaken.add(step)
        self.check_allocation(plan.rows(rows[::-1]))

    def _screen_order(self, plan: ScreenedPlan) -> None:
        if len(misplaced := plan.first_misplaced(self.counts["required_upgrades"])):
            rows = sorted(plan.rows(misplaced), key=lambda row: row.agent)
            self.check_ranks(rows, first=int(misplaced[0]) + 1)
        self.check_order(self._doubtful_rows(plan))

    def _doubtful_rows(self, plan: ScreenedPlan) -> Iterator[tuple[ClaimedUpgrade, Check]]:
        """From the last, the rows that may be out of order or have a false objective."""
        estimated, exact = (
            plan.is_optional & plan.is_estimated,
            plan.is_optional & ~plan.is_estimated,
        )
        undoing = Undoing(
            plan.passed,
            plan.estimates,
            self.objective,
            plan.passed.final_points,
            plan.points[estimated][::-1],
        )
        rests = list(
            accumulate(
                plan.rows(np.flatnonzero(exact)[::-1]),
                self.objective_before,
                initial=self.standings["after"].objective(self.objective),
            )
        )
        undone, rest = (later.sum() - np.cumsum(later) for later in (estimated, exact))
        is_shown = plan.ranks >= self.counts["required_upgrades"]
        is_sure = np.where(
            is_shown,
            undoing.surely_admits(plan.objectives, undone, np.array(rests, np.float64)[rest]),
            np.isnan(plan.objectives),
        )

        def check_objective(row: ClaimedUpgrade, i: int) -> None:
            if not is_sure[i]:
                true = undoing.exact(undone[i], rests[rest[i]]) if is_shown[i] else None
                self.check_objective_after(row, true)

        for position in np.flatnonzero(plan.doubtful_order() | ~is_sure)[::-1].tolist():
            row = plan.row(position)
            yield row, partial(check_objective, row, position)
