"""The claims about a whole plan with a budget of upgrades: its allocation and its order."""

from collections.abc import Sequence
from functools import partial
from typing import Self

from mmup_core.certificate.agent import ProvedAgent
from mmup_core.certificate.agent_claims import ClaimedUpgrade, Claims, StatedTerms
from mmup_core.certificate.claims import RefutedError, Row
from mmup_core.certificate.exchange import Rivals
from mmup_core.certificate.greedy import Columns
from mmup_core.certificate.tally import Check, ProofTally


class PlanProof(ProofTally):
    """The proof that a plan is optimal. It grows only with the plan."""

    def __init__(self, claimed: Row, objective: str) -> None:
        super().__init__(claimed, objective)
        self._untaken = Rivals()

    def merge(self, other: Self) -> None:
        super().merge(other)
        self._untaken.merge(other._untaken)

    def prove_agent(
        self, name: str, rows: Columns, terms: StatedTerms, claims: Claims
    ) -> ProvedAgent:
        agent = ProvedAgent(name, rows, terms, claims, self.objective)
        if agent.next_step and self._untaken.would_keep(agent.next_step):
            self._untaken.add(agent.next_step._replace(link=agent.next_link()))
        return agent

    def plan_checks(self, plan: Sequence[ClaimedUpgrade]) -> list[Check]:
        return [
            self._check_budget,
            partial(self._check_allocation, plan),
            partial(self._check_order, plan),
        ]

    def _check_budget(self) -> None:
        budget, spent, best = self.summary["budget"], len(self.upgrades), self._untaken.best
        if spent > budget:
            raise RefutedError(f"the plan has {spent:,} upgrades, but the budget is {budget:,}")
        if spent < budget and best:
            raise RefutedError(
                f"the plan leaves {budget - spent:,} of the budget unspent, but it would be better "
                f"with {best}"
            )

    def _check_allocation(self, plan: Sequence[ClaimedUpgrade]) -> None:
        # Going backwards, the first step that is outranked is its agent's last.
        for upgrade in reversed(plan):
            if upgrade.step and (rival := self._untaken.above(upgrade.step)):
                raise RefutedError(
                    f"the allocation is not optimal: give up {upgrade.step}, and take {rival}"
                )

    def _check_order(self, plan: Sequence[ClaimedUpgrade]) -> None:
        """Undo the plan row by row. No row may be outranked by a later one."""
        self.check_ranks(plan)
        later = Rivals()
        for upgrade, objective in self.rows_from_last(plan):
            step = upgrade.step
            if step and (rival := later.above(step)):
                raise RefutedError(
                    f"the plan up to rank {upgrade.rank} is not optimal: {rival} should come "
                    f"before {step}"
                )
            self.check_objective_after(upgrade, objective)
            if step:
                later.add(step)
