"""The claims about a whole plan with a budget of upgrades: its allocation and its order."""

from collections.abc import Iterable, Sequence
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
        self.untaken = Rivals()
        """Of the steps that agents could take next, those that matter."""

    def merge(self, other: Self) -> None:
        super().merge(other)
        self.untaken.merge(other.untaken)

    def prove_agent(
        self, name: str, rows: Columns, terms: StatedTerms, claims: Claims
    ) -> ProvedAgent:
        agent = ProvedAgent(name, rows, terms, claims, self.objective)
        if agent.next_step and self.untaken.would_keep(agent.next_step):
            self.untaken.add(agent.next_step._replace(link=agent.link_of(agent.count + 1)))
        return agent

    def plan_checks(self, plan: Sequence[ClaimedUpgrade]) -> list[Check]:
        return [
            self.check_budget,
            partial(self.check_allocation, plan[::-1]),
            partial(self._check_rows, plan),
        ]

    def check_budget(self) -> None:
        """The budget must be kept, and be spent while any step helps."""
        budget, spent, best = self.summary["budget"], self.counts["upgrades"], self.untaken.best
        if spent > budget:
            raise RefutedError(f"the plan has {spent:,} upgrades, but the budget is {budget:,}")
        if spent < budget and best:
            raise RefutedError(
                f"the plan leaves {budget - spent:,} of the budget unspent, but it would be better "
                f"with {best}"
            )

    def check_allocation(self, from_last: Iterable[ClaimedUpgrade]) -> None:
        """No row may be outranked by a step that is not taken."""
        # Going backwards, the first step that is outranked is its agent's last.
        for upgrade in from_last:
            if upgrade.step and (rival := self.untaken.above(upgrade.step)):
                raise RefutedError(
                    f"the allocation is not optimal: give up {upgrade.step}, and take {rival}"
                )

    def _check_rows(self, plan: Sequence[ClaimedUpgrade]) -> None:
        self.check_ranks(plan)
        self.check_order(
            (upgrade, partial(self.check_objective_after, upgrade, objective))
            for upgrade, objective in self.rows_from_last(plan)
        )

    def check_order(self, from_last: Iterable[tuple[ClaimedUpgrade, Check]]) -> None:
        """No row may be outranked by a later one. Each comes with the check of its objective."""
        later = Rivals()
        for upgrade, check_objective in from_last:
            step = upgrade.step
            if step and (rival := later.above(step)):
                raise RefutedError(
                    f"the plan up to rank {upgrade.rank} is not optimal: {rival} should come "
                    f"before {step}"
                )
            check_objective()
            if step:
                later.add(step)
