"""The proof of a budget in money, with links and hulls checked in compiled code."""

from collections.abc import Mapping, Sequence
from math import isnan, nan
from typing import Any, Self

import numpy as np
import pyarrow as pa

from mmup_core.certificate.agent_claims import ClaimedUpgrade, Claims, StatedTerms
from mmup_core.certificate.claims import Row
from mmup_core.certificate.intervals import INFINITE
from mmup_core.certificate.priced.whole_plan import SpendProof
from mmup_core.certificate.tally import Check, TrueTotals
from mmup_core.fast_proof.columns import INPUT, TERMS, CodedTables
from mmup_core.fast_proof.passed import PassedAgents
from mmup_core.fast_proof.priced.agents import screen_priced_agents
from mmup_core.fast_proof.priced.evidence import PendingEvidence
from mmup_core.fast_proof.priced.hulls import bounded_hulls
from mmup_core.fast_proof.priced.problems import MOST_UNITS
from mmup_core.fast_proof.priced.worth import flat_until
from mmup_core.fast_proof.records import MONEY, PRICED_TERMS, Rows
from mmup_core.fast_proof.totals import as_passed, count_in, slow_agents


class FastSpendProof(SpendProof):
    """A `SpendProof` that also takes in whole tables of agents. It gives the same verdict.

    The exact code still values each row of `plan`, and each step that the spend could reach.
    """

    def __init__(self, claimed: Row, objective: str, frontier: Sequence[Row]) -> None:
        super().__init__(claimed, objective, frontier)
        self._pending: list[PendingEvidence] = []

    def screen(self, tables: Mapping[str, pa.Table], defaults: StatedTerms) -> dict[str, pa.Table]:
        """Take in the agents that pass, and return the rows of all others, for `check_agent`."""
        coded = CodedTables(tables, defaults)
        names = INPUT, *Claims._fields
        links, agents, plan, curves, basis = map(coded.grouped, names)
        input_money, agents_money, plan_money, curves_money = (
            coded.grouped(name, MONEY)[0] for name in names[:4]
        )
        limit, unspent = (float(min(max(n, -1), MOST_UNITS)) for n in (self.limit, self.unspent))
        outcomes, points, paid, corners, prices = screen_priced_agents(
            coded.candidates,
            (coded.terms, _priced_terms(coded, defaults)),
            (links, agents, plan, curves, basis),
            (input_money, agents_money, plan_money, curves_money),
            limit,
            unspent,
            coded.node_count,
        )
        counts, true_hulls = np.diff(plan[1]), (corners, np.diff(curves[1]))
        is_passed, hulls = bounded_hulls(
            true_hulls, outcomes, coded.terms, links, prices, coded.node_count
        )
        if is_passed.any():
            every = as_passed(coded, outcomes, counts, points, provers=[])
            count_in(self, every, is_passed, np.diff(links[1]), outcomes["disconnected"])
            passed = every.select(is_passed)
            self._value_rows(passed, paid[np.repeat(is_passed, counts)])
            pending = PendingEvidence.of(passed, outcomes[is_passed], hulls, self.objective)
            self._pending.append(pending)
        return coded.rows_of(~is_passed)

    def merge(self, other: Self) -> None:
        super().merge(other)
        self._pending += other._pending
        sizes = [len(part.relaxed.points) for part in self._pending]
        if sizes and sum(sizes) > 2 * sizes[0]:
            self._pending = [PendingEvidence.within(self._pending, self.limit)]

    def plan_checks(self, plan: Sequence[ClaimedUpgrade]) -> list[Check]:
        self._weigh_hulls()
        return super().plan_checks(plan)

    def findings(self) -> dict[str, Any]:
        self._weigh_hulls()
        return super().findings() | slow_agents(self)

    def _weigh_hulls(self) -> None:
        """With every agent in, turn what is left of the hulls into exact evidence."""
        if self._pending:
            pending, self._pending = PendingEvidence.within(self._pending, self.limit), []
            for evidence in pending.exact(self.objective, self.limit):
                self.evidence.merge(evidence)

    def _value_rows(self, passed: PassedAgents, paid: Rows) -> None:
        """Take in each agent's `F` and its rows of `plan`, whose `MONEY` is in `paid`."""
        money = iter(paid[["price", "spend_after"]].tolist())
        stated = passed.points[["rank", "objective_after"]].tolist()
        for agent, name in enumerate(passed.texts["agent"].to_pylist()):
            points = range(passed.first_points[agent], passed.final_points[agent] + 1)
            builds, required = passed.agents[["builds", "required"]][agent].item()
            values = [INFINITE] * builds + passed.exact_values(agent, points[builds:])
            for point, before, after in zip(points[1:], values, values[1:], strict=False):
                (rank, objective), (price, spend) = stated[point], next(money)
                objective = None if isnan(objective) else objective
                is_required = point - points[0] <= required
                self.upgrades.append(
                    ClaimedUpgrade(
                        rank, name, objective, is_required, before, after, None, int(price), spend
                    )
                )
            self.standings["before"].merge(TrueTotals(values[0], values[0]))
            self.standings["after"].merge(TrueTotals(values[-1], values[-1]))


def _priced_terms(coded: CodedTables, defaults: StatedTerms) -> Rows:
    terms, (own, offsets) = np.zeros(len(coded.terms), PRICED_TERMS), coded.grouped(TERMS, MONEY)
    terms["max_spend"] = nan if defaults.max_spend is None else defaults.max_spend
    is_given = ~np.isnan(own["max_spend"])
    owners = np.repeat(np.arange(len(terms)), np.diff(offsets))
    terms["max_spend"][owners[is_given]] = own["max_spend"][is_given]
    penalties = coded.words.take(coded.terms["penalty"][coded.candidates]).dictionary_encode()
    weights = coded.terms["weight"][coded.candidates]
    terms["flat_until"][coded.candidates] = flat_until(weights, penalties)
    return terms
