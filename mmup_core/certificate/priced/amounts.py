"""Money, in whole units of a ten-thousandth."""

from fractions import Fraction

from mmup_core.wording import money

_UNITS = 10_000
_TOLERANCE_BITS = 49
"""A stated amount is within 2**-50 of the true one, and so within 2**-49 of itself."""


def whole_units(amount: float | Fraction) -> int:
    """The nearest number of units. What is half a unit to a float's digits goes to the even one.

    >>> whole_units(0.1 + 0.2), whole_units(0.00005), whole_units(1e14)
    (3000, 0, 1000000000000000000)
    """
    whole, fraction = divmod(amount, 1)
    return int(whole) * _UNITS + round(fraction * _UNITS)


def possible_units(amount: float) -> tuple[int, int]:
    """The least and the most units that a stated amount may stand for, given its rounding.

    >>> possible_units(0.3), possible_units(1e12)
    ((3000, 3000), (9999999999999983, 10000000000000017))
    """
    units = whole_units(amount)
    lost = abs(units) >> _TOLERANCE_BITS
    return units - lost, units + lost


def exact_amount(units: int) -> Fraction:
    """Units in the user's currency."""
    return Fraction(units, _UNITS)


def amount_text(units: int) -> str:
    """Units, for a message."""
    return money(units / _UNITS)
