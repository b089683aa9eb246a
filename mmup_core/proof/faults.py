"""Comparing what a run says with what is true, and putting what is false into words."""

import math
import sys
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.errors import SHOWN
from mmup_core.proof.arrays import Mask
from mmup_core.proof.sites import Rows
from mmup_core.proof.tolerances import is_close


class Faults:
    """The first false claim about each site. Later checks pass over a site that has one.

    Attributes:
        is_sound: Which sites have none so far.
    """

    def __init__(self, sites: int) -> None:
        self.is_sound: Mask = np.ones(sites, np.bool_)
        self._reasons: dict[int, Callable[[], str]] = {}

    def reasons(self) -> dict[int, str]:
        """What is false of the first few sites that are not sound."""
        return {site: self._reasons[site]() for site in sorted(self._reasons)[:SHOWN]}

    def refute(self, is_false: Any, reason: Callable[[int], str], rows: Rows | None = None) -> None:
        """Refute sites, or those of some `rows`. `reason` is given the site's or row's number."""
        found = np.flatnonzero(is_false)
        sites, first = np.unique(rows.site[found] if rows else found, return_index=True)
        is_new = self.is_sound[sites]
        for site, number in zip(sites[is_new][:SHOWN], found[first][is_new], strict=False):
            self._reasons[int(site)] = partial(reason, int(number))
        self.is_sound[sites] = False

    def expect(self, rows: Rows, place: str, name: str, true: Any, holds: Any = None) -> None:
        """Refute each row whose cell is not the true one.

        Args:
            rows: The table.
            place: Where a row is, as in "plan at rank {rank}".
            name: The column.
            true: A value for each row. NumPy's floats are compared to rounding, all else exactly.
            holds: Which cells are right, if that is decided in another way.
        """
        is_figure = isinstance(true, np.ndarray) and true.dtype.kind == "f"
        if holds is None and is_figure:
            holds = is_close(rows.floats(name), true)
        elif holds is None:
            true = pa.array(true) if isinstance(true, np.ndarray) else true
            stated = rows.column(name, true.type).cast(true.type)
            are_null = pc.and_(stated.is_null(), true.is_null())
            holds = pc.coalesce(pc.equal(stated, true), are_null).to_numpy()

        def reason(number: int) -> str:
            row, cell = rows.row(number), true[number]
            value = cell.as_py() if isinstance(cell, pa.Scalar) else cell.item()
            where = place.format_map({column: shown(cell) for column, cell in row.items()})
            return false_claim(where, row, name, shown_figure(value) if is_figure else shown(value))

        self.refute(~holds, reason, rows)


def false_claim(place: str, row: Mapping[str, Any], name: str, true: str) -> str:
    """The refutation of one cell."""
    stated = shown(row[name]) if name in row else "missing"
    return f"{name} in {place} is {stated}, but should be {true}"


def is_number(stated: object) -> bool:
    """Whether a value from a summary is a finite number."""
    return type(stated) in (int, float) and abs(stated) <= sys.float_info.max  # type: ignore[arg-type]


def shown(value: object) -> str:
    """A value for a message, with all the digits that tell it from another."""
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    return "null" if value is None else repr(value)


def shown_figure(true: float) -> str:
    """A true figure for a message, as a run would have it."""
    return shown(true if math.isfinite(true) else None)
