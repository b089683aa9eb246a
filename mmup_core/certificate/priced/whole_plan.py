"""The claims about a whole plan with a budget in money: its spend, its order and its bounds."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate
from typing import Any, Self

from mmup_core.certificate.agent_claims import ClaimedUpgrade, Claims, StatedTerms
from mmup_core.certificate.claims import RefutedError, Row, expect_figures, is_number
from mmup_core.certificate.greedy import Columns
from mmup_core.certificate.priced.agent import ProvedPricedAgent
from mmup_core.certificate.priced.amounts import (
    amount_text,
    exact_amount,
    possible_units,
    whole_units,
)
from mmup_core.certificate.priced.evidence import Evidence
from mmup_core.certificate.priced.search_claims import SearchClaims
from mmup_core.certificate.tally import Check, ProofTally


class SpendProof(ProofTally):
    """The proof that a plan is feasible and true, and of how far from the best it can be.

    It grows only with the plan and the spend. `frontier` is that table's rows, in any order.
    """

    def __init__(self, claimed: Row, objective: str, frontier: Sequence[Row]) -> None:
        super().__init__(claimed, objective)
        self._frontier, self.limit = frontier, whole_units(claimed["spend_limit"])
        self.evidence = Evidence.empty(objective, self.limit)
        # A false spend is refuted before anything rests on it.
        spend = claimed["spend"] if is_number(claimed.get("spend")) else claimed["spend_limit"]
        self.unspent = self.limit - possible_units(spend)[1]

    def merge(self, other: Self) -> None:
        super().merge(other)
        self.evidence.merge(other.evidence)

    def findings(self) -> dict[str, Any]:
        return dict(self._search_claims(self.ranked()).findings())

    def prove_agent(
        self, name: str, rows: Columns, terms: StatedTerms, claims: Claims
    ) -> ProvedPricedAgent:
        agent = ProvedPricedAgent(name, rows, terms, claims)
        self.evidence.merge(Evidence.of(agent, self.objective, self.limit, self.unspent))
        return agent

    def plan_checks(self, plan: Sequence[ClaimedUpgrade]) -> list[Check]:
        return [partial(self._check_plan, plan)]

    def _check_plan(self, plan: Sequence[ClaimedUpgrade]) -> None:
        """Each check here takes for granted those before it."""
        spend = sum(upgrade.price for upgrade in plan)
        if spend > self.limit:
            raise RefutedError(
                f"the plan spends {amount_text(spend)}, but the limit is {amount_text(self.limit)}"
            )
        expect_figures("the summary", self.summary, spend=exact_amount(spend))
        self.check_ranks(plan)
        for upgrade, objective in self.rows_from_last(plan):
            place = f"plan at rank {upgrade.rank}"
            try:
                expect_figures(place, upgrade._asdict(), spend_after=exact_amount(spend))
            except RefutedError as error:
                raise RefutedError(f"agent {upgrade.agent!r}: {error}") from None
            self.check_objective_after(upgrade, objective)
            spend -= upgrade.price
        search = self._search_claims(plan)
        search.check_summary()
        search.check_frontier()

    def _search_claims(self, plan: Sequence[ClaimedUpgrade]) -> SearchClaims:
        spends = list(accumulate((upgrade.price for upgrade in plan), initial=0))
        prefixes = [(spends[row.rank], value) for row, value in self.rows_from_last(plan) if value]
        if not self.counts["required_upgrades"]:
            prefixes.append((0, self.standings["before"].objective(self.objective)))
        least = self.evidence.least_spend + self.counts["promised_spend"]
        evidence = replace(self.evidence, least_spend=least)
        return SearchClaims(self.summary, self._frontier, evidence, prefixes[::-1])
