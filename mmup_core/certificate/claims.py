"""Comparing what a run says with what is true."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

Row = Mapping[str, Any]

TOLERANCE = Fraction(1, 2**50)
"""How far a cost or a saving may be from the truth, as a share of that figure itself."""


class RefutedError(Exception):
    """A claim of the run is false. The message says which, and what is true."""


def is_close(stated: object, true: Fraction | None) -> bool:
    """Whether a figure is the true one to rounding. None stands for one that is not finite."""
    if true is None or not is_number(stated):
        return stated is None and true is None
    assert isinstance(stated, int | float)
    return stated == float(true) or abs(Fraction(stated) - true) <= TOLERANCE * true


def is_number(stated: object) -> bool:
    """Whether a value from a run is a finite number."""
    return type(stated) is int or (type(stated) is float and math.isfinite(stated))


def expect_figures(place: str, row: Row, **figures: Fraction | None) -> None:
    """Refute a row unless it has these figures, to rounding."""
    for name, true in figures.items():
        if name not in row or not is_close(row[name], true):
            raise false_claim(place, row, name, exact_text(true))


def expect_values(place: str, row: Row, **values: object) -> None:
    """Refute a row unless it has exactly these values."""
    for name, true in values.items():
        if name not in row or row[name] != true:
            raise false_claim(place, row, name, exact_text(true))


def false_claim(place: str, row: Row, name: str, true: str) -> RefutedError:
    """The refutation of one cell."""
    stated = exact_text(row[name]) if name in row else "missing"
    return RefutedError(f"{name} in {place} is {stated}, but should be {true}")


def exact_text(value: object) -> str:
    """A value for a message, with all the digits that tell it from another."""
    if isinstance(value, Fraction | float):
        return repr(float(value)).removesuffix(".0")
    return "null" if value is None else repr(value)
