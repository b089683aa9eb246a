"""A Python caller's arguments, checked and converted to the types that the planner takes."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from mmup_core.columnar.ragged import Floats
from mmup_core.errors import InputError
from mmup_core.problem.checks import first_fault
from mmup_core.problem.settings import COUNT


def checked_count(name: str, value: object) -> int:
    """A caller's whole number >= 0. It may be a float, as in a data frame that has a gap.

    One above 2**53 is cut down to that, which is more than there can be of anything.

    >>> checked_count("budget", 3.0)
    3
    """
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < 0:
        raise InputError(f"{name} must be a whole number >= 0, not {value!r}")
    return int(min(int(value), COUNT.most))


def is_missing(value: object) -> bool:
    """Whether this is an empty cell of a data frame: None, NaN or pandas' NA or NaT."""
    if isinstance(value, float | np.floating):
        return bool(value != value)
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def as_list(name: str, values: Any) -> list[Any]:
    """A caller's column as Python's own values, or the rows of a matrix or data frame as lists."""
    if isinstance(values, pa.Array | pa.ChunkedArray):
        values = values.to_pylist()
    elif hasattr(values, "columns"):  # Iterating over a frame does not give its rows.
        columns = getattr(values, "column_names", values.columns)
        values = zip(*(as_list(name, values[c]) for c in columns), strict=True)
    elif hasattr(values, "tolist"):
        values = values.tolist()
    if not isinstance(values, Iterable):
        raise InputError(f"{name} must hold one value for each element, not {values!r}")
    return list(values)


def checked_figures(size: int, **given: Any) -> list[Floats]:
    """A caller's `default_cost`, `upgraded_cost` and any `price`, as arrays of `size` floats.

    Raises:
        InputError: One of them breaks a rule. The message names the element.
    """
    figures = {name: _numbers(name, values, size) for name, values in given.items()}
    if fault := first_fault(*figures.values()):
        element, column, reason = fault
        raise InputError(f"element {element}: {column} is {figures[column][element]}; {reason}")
    return list(figures.values())


def _numbers(name: str, values: ArrayLike, size: int) -> Floats:
    try:
        numbers = _with_nan_for_missing(values)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must hold numbers: {error}") from None
    if numbers.shape != (size,):
        raise InputError(f"{name} has shape {numbers.shape}, for {size} elements")
    return numbers


def _with_nan_for_missing(values: ArrayLike) -> Floats:
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(np.float64), np.nan)
    try:
        return np.asarray(values, np.float64)
    except TypeError:  # NumPy reads None as NaN, but not pandas' NA.
        cells = np.asarray(values, object).flat
        return np.array([np.nan if is_missing(cell) else cell for cell in cells], np.float64)
