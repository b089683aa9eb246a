"""The units of a page's figures. They are the user's own words, and convert nothing."""

import unicodedata
from dataclasses import dataclass
from decimal import Decimal

from mmup_core import wording


@dataclass(frozen=True)
class Units:
    """The unit of each kind of figure. An empty one leaves a plain number."""

    of_cost: str
    of_money: str
    of_objective: str
    """That of cost, unless weights or penalties make the objective something else."""

    @property
    def currency_leads(self) -> bool:
        """Whether the currency ends in a sign, such as $, which is written before an amount."""
        return bool(self.of_money) and unicodedata.category(self.of_money[-1]) == "Sc"

    def cost(self, value: float | None) -> str:
        """A cost, with its unit."""
        return _number(value, self.of_cost)

    def objective(self, value: float | None) -> str:
        """A value of the objective, with its unit."""
        return _number(value, self.of_objective)

    def objective_between(self, least: float, most: float) -> str:
        """A range of the objective, with its unit."""
        return _followed(wording.between(least, most), self.of_objective)

    def money(self, amount: float | Decimal) -> str:
        """An amount, with its currency.

        >>> Units("", "US$", "").money(2000), Units("", "EUR", "").money(0.5)
        ('US$2,000', '0.50 EUR')
        """
        figure = wording.money(amount)
        return self.of_money + figure if self.currency_leads else _followed(figure, self.of_money)


def _number(value: float | None, unit: str) -> str:
    return _followed(wording.number(value), "" if value is None else unit)


def _followed(figure: str, unit: str) -> str:
    return f"{figure} {unit}" if unit else figure
