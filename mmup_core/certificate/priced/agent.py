"""Every claim that a run with a budget in money makes about one agent."""

from fractions import Fraction

from mmup_core.certificate.agent_claims import (
    ClaimedAgent,
    ClaimedUpgrade,
    Claims,
    StatedTerms,
    check_steps,
    finite_figure,
)
from mmup_core.certificate.claims import TOLERANCE, RefutedError, Row, expect_figures
from mmup_core.certificate.greedy import Columns
from mmup_core.certificate.intervals import Figure
from mmup_core.certificate.priced.amounts import amount_text, exact_amount, whole_units
from mmup_core.certificate.priced.build_order import PricedCosts
from mmup_core.certificate.priced.corners import stated_corners
from mmup_core.certificate.priced.true_hull import true_hull

_EXACT_IN_FLOATS = 2**53


class ProvedPricedAgent(ClaimedAgent[PricedCosts]):
    """An agent whose rows in all four tables are true, and none of whose upgrades is wasted.

    Attributes:
        upgraded: The element that each of its rows of `plan` upgrades.
        hull: Its true corners.
        corners: Those of them that `curves` states.

    Raises:
        RefutedError: That is not so.
    """

    def __init__(self, name: str, rows: Columns, terms: StatedTerms, claims: Claims) -> None:
        super().__init__(name, PricedCosts(terms.matroid, rows), terms, claims)
        truth, plan, (own_row,) = self.truth, self.plan, claims.agents
        self._max_spend = None if terms.max_spend is None else whole_units(terms.max_spend)
        prices = [exact_amount(price) for price in truth.prices] if plan else []
        self.upgraded = self.links.upgrades(plan, prices)
        self._check_spend(own_row)
        truth.follow(self.upgraded)
        if truth.cost(truth.builds) is None:
            raise RefutedError(
                f"its cost is still infinite after step {truth.builds}, though the builds that a "
                "finite cost needs come first"
            )
        check_steps(plan, truth, self.required)
        self.first_basis = self.links.check_exchanges(plan, self.upgraded, claims.basis)
        self.check_agents_row(own_row)
        self._stated_costs = [own_row["cost_before"], *(row["agent_cost_after"] for row in plan)]
        self._check_waste()
        self.hull = true_hull(truth)
        self.corners = stated_corners(claims.curves, self.hull, truth)

        values = [self.value(step) for step in range(self.count + 1)]
        self.upgrades = [
            ClaimedUpgrade(
                row["rank"],
                name,
                row["objective_after"],
                row["required"],
                before=values[done],
                after=values[done + 1],
                price=truth.prices[self.upgraded[done]],
                spend_after=row["spend_after"],
            )
            for done, row in enumerate(plan)
        ]

    def cost_figure(self, upgrades: int) -> Figure:
        return finite_figure(self.cost(upgrades), self._stated_costs[upgrades])

    def _check_spend(self, row: Row) -> None:
        spend, most = self.truth.spend(self.upgraded), self._max_spend
        if most is not None and spend > most:
            raise RefutedError(
                f"it spends {amount_text(spend)}, above its max_spend of {amount_text(most)}"
            )
        max_spend = None if most is None else exact_amount(most)
        expect_figures("agents", row, spend=exact_amount(spend), max_spend=max_spend)

    def _check_waste(self) -> None:
        """Without any one optional upgrade, the cost must rise, and far enough to raise `F`."""
        truth, optional = self.truth, self.upgraded[self.required :]
        if not optional:
            return
        idle: int | None = optional[0]  # If `F` never rises, every one is wasted.
        if (flat := self.valuation.flat_until()) is not None:
            if truth.infinite > _EXACT_IN_FLOATS:  # A rounded sum may be just over the edge.
                flat *= 1 - TOLERANCE
            rise = max(flat - self.cost_figure(self.count).true, Fraction(0))
            idle = truth.wasted_upgrade(self.upgraded, set(optional), rise)
        if idle is not None:
            rank = self.plan[self.upgraded.index(idle)]["rank"]
            raise RefutedError(
                f"upgrading {self.links.label(idle)} at rank {rank} is wasted: F is the same "
                "without it"
            )
