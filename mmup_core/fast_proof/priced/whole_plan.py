"""The proof of a budget in money, with links and hulls checked in compiled code."""

from collections.abc import Mapping, Sequence
from math import isnan
from typing import Any, Self

import numpy as np
import pyarrow as pa

from mmup_core.certificate.agent_claims import ClaimedUpgrade, Claims, StatedTerms
from mmup_core.certificate.claims import Row
from mmup_core.certificate.priced.whole_plan import SpendProof
from mmup_core.certificate.tally import Check, TrueTotals
from mmup_core.fast_proof.columns import INPUT, TERMS, CodedTables
from mmup_core.fast_proof.estimates import can_estimate
from mmup_core.fast_proof.passed import PassedAgents
from mmup_core.fast_proof.priced.agents import MOST_UNITS, screen_priced_agents
from mmup_core.fast_proof.priced.hulls import ReachableHulls
from mmup_core.fast_proof.records import MONEY, NULL, Mask, Rows
from mmup_core.fast_proof.totals import as_passed, count_in, slow_agents

_MOST_POWER = 4
"""Up to this, the worth of every edge of a hull is a normal float, and `F` is below 1e290."""


class FastSpendProof(SpendProof):
    """A `SpendProof` that also takes in whole tables of agents. It gives the same verdict.

    The exact code still values each row of `plan`, and each step that the spend could reach.
    """

    def __init__(self, claimed: Row, objective: str, frontier: Sequence[Row]) -> None:
        super().__init__(claimed, objective, frontier)
        self._hulls: list[ReachableHulls] = []

    def screen(self, tables: Mapping[str, pa.Table], defaults: StatedTerms) -> dict[str, pa.Table]:
        """Take in the agents that pass, and return the rows of all others, for `check_agent`."""
        coded = CodedTables(tables, defaults)
        names = INPUT, *Claims._fields
        links, agents, plan, curves, basis = map(coded.grouped, names)
        input_money, agents_money, plan_money, curves_money = (
            coded.grouped(name, MONEY)[0] for name in names[:4]
        )
        limit, unspent = (float(min(max(n, -1), MOST_UNITS)) for n in (self.limit, self.unspent))
        outcomes, points, paid, corners = screen_priced_agents(
            coded.candidates & _are_unbounded(coded, defaults),
            coded.terms,
            (links, agents, plan, curves, basis),
            (input_money, agents_money, plan_money, curves_money),
            limit,
            unspent,
            coded.node_count,
        )
        is_passed, counts, sizes = outcomes["passed"].copy(), np.diff(plan[1]), np.diff(curves[1])
        if is_passed.any():
            every = as_passed(coded, outcomes, counts, points, provers=[])
            is_passed &= can_estimate(every) & (every.agents["power"] <= _MOST_POWER)
        if is_passed.any():
            count_in(self, every, is_passed, np.diff(links[1]), outcomes["disconnected"])
            passed = every.select(is_passed)
            self._value_rows(passed, paid[np.repeat(is_passed, counts)])
            hulls = outcomes[is_passed], sizes[is_passed], corners[np.repeat(is_passed, sizes)]
            self._hulls.append(ReachableHulls.of(passed, *hulls, self.objective, limit))
        return coded.rows_of(~is_passed)

    def merge(self, other: Self) -> None:
        super().merge(other)
        self._hulls += other._hulls
        sizes = [len(part.corners) for part in self._hulls]
        if sizes and sum(sizes) > 2 * sizes[0]:
            self._hulls = [ReachableHulls.within(self._hulls, self.limit)]

    def plan_checks(self, plan: Sequence[ClaimedUpgrade]) -> list[Check]:
        self._weigh_hulls()
        return super().plan_checks(plan)

    def findings(self) -> dict[str, Any]:
        self._weigh_hulls()
        return super().findings() | slow_agents(self)

    def _weigh_hulls(self) -> None:
        """With every agent in, turn what is left of the hulls into exact evidence."""
        if self._hulls:
            hulls, self._hulls = ReachableHulls.within(self._hulls, self.limit), []
            for evidence in hulls.evidence(self.objective, self.limit):
                self.evidence.merge(evidence)

    def _value_rows(self, passed: PassedAgents, paid: Rows) -> None:
        """Take in each agent's `F` and its rows of `plan`, whose `MONEY` is in `paid`."""
        money = iter(paid[["price", "spend_after"]].tolist())
        stated = passed.points[["rank", "objective_after"]].tolist()
        for agent, name in enumerate(passed.texts["agent"].to_pylist()):
            points = range(passed.first_points[agent], passed.final_points[agent] + 1)
            values = passed.exact_values(agent, points)
            for point, before, after in zip(points[1:], values, values[1:], strict=False):
                (rank, objective), (price, spend) = stated[point], next(money)
                objective = None if isnan(objective) else objective
                self.upgrades.append(
                    ClaimedUpgrade(
                        rank, name, objective, False, before, after, None, int(price), spend
                    )
                )
            self.standings["before"].merge(TrueTotals(values[0], values[0]))
            self.standings["after"].merge(TrueTotals(values[-1], values[-1]))


def _are_unbounded(coded: CodedTables, defaults: StatedTerms) -> Mask:
    terms, (own, offsets) = coded.terms, coded.grouped(TERMS, MONEY)
    free = (terms["min_upgrades"] == 0) & (terms["max_upgrades"] == NULL)
    free[np.repeat(np.arange(len(terms)), np.diff(offsets))[~np.isnan(own["max_spend"])]] = False
    return np.asarray(free & (defaults.max_spend is None))
