"""Every claim that a run with a budget of upgrades makes about one agent."""

from mmup_core.certificate.agent_claims import (
    ClaimedAgent,
    ClaimedUpgrade,
    Claims,
    StatedTerms,
    check_steps,
    finite_figure,
    numbered,
)
from mmup_core.certificate.claims import RefutedError, Row, expect_figures
from mmup_core.certificate.exchange import Step, steps_of
from mmup_core.certificate.greedy import Columns
from mmup_core.certificate.intervals import Figure
from mmup_core.certificate.true_curve import TrueCurve


class ProvedAgent(ClaimedAgent[TrueCurve]):
    """An agent whose rows in all four tables are true.

    Raises:
        RefutedError: One is not.
    """

    def __init__(
        self, name: str, rows: Columns, terms: StatedTerms, claims: Claims, objective: str
    ) -> None:
        super().__init__(name, TrueCurve(terms.matroid, rows), terms, claims)
        truth, plan = self.truth, self.plan
        self._upgraded = self.links.upgrades(plan)
        try:
            self.first_basis = self.links.check_exchanges(plan, self._upgraded, claims.basis)
        except RefutedError:
            # If the upgrades themselves are wrong, that is the more useful message.
            self.links.check_choice(truth, self._upgraded)
            raise
        check_steps(plan, truth, self.required)
        self.check_agents_row(claims.agents[0])
        self._curve = numbered("curves", "upgrades", claims.curves, 0, len(truth.savings))
        for t, row in enumerate(self._curve):
            expect_figures(f"curves at {t}", row, cost=truth.cost(t), saving=truth.saving(t))

        steps = self._optional_steps(objective)
        self.upgrades = [self._upgrade(row, steps.get(row["step"])) for row in plan]
        following = steps.get(self.count + 1)
        self.next_step = following if following and following.gain.low > 0 else None
        """The step that it could take next, if that surely lowers `F`."""

    def link_of(self, step: int) -> str:
        """The link that one of its steps upgrades, or that the next one would."""
        if step <= self.count:
            return self.links.label(self._upgraded[step - 1])
        taken = set(self._upgraded)
        best = self.truth.best_upgrades(self.count + 1, taken)
        return self.links.label(next(element for element in best if element not in taken))

    def _optional_steps(self, objective: str) -> dict[int, Step]:
        """Those that save anything, up to the first that is allowed but not taken."""
        first, last = self.required + 1, min(self.count + 1, len(self.truth.savings))
        if self.terms.max_upgrades is not None:
            last = min(last, self.terms.max_upgrades)
        costs = [self.cost_figure(t) for t in range(first - 1, last + 1)]
        savings = [
            finite_figure(self.truth.saving(t), self._curve[t]["saving"])
            for t in range(first, last + 1)
        ]
        steps = steps_of(self.name, objective, self.valuation, first, costs, savings)
        return {step.number: step for step in steps}

    def _upgrade(self, row: Row, step: Step | None) -> ClaimedUpgrade:
        link = self.links.label(self._upgraded[row["step"] - 1])
        if not row["required"] and (step is None or step.gain.high <= 0):
            raise RefutedError(
                f"upgrading {link} at rank {row['rank']} is wasted: F stays as it was"
            )
        step = step and step._replace(link=link)
        before = self.value(row["step"] - 1)
        after = step.after if step else self.value(row["step"])
        return ClaimedUpgrade(
            row["rank"], self.name, row["objective_after"], step is None, before, after, step
        )

    def cost_figure(self, upgrades: int) -> Figure:
        upgrades = min(upgrades, len(self._curve) - 1)
        return finite_figure(self.truth.cost(upgrades), self._curve[upgrades]["cost"])
