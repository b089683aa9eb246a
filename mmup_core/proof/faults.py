"""Comparing what a run says with what is true, and putting what is false into words."""

import math
import sys
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.errors import SHOWN
from mmup_core.proof.arrays import Floats, Ints, Mask
from mmup_core.proof.sites import Rows, row_label
from mmup_core.proof.tolerances import UNITS, is_close, is_within
from mmup_core.wording import money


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

    def refute(self, is_false: Any, reason: str, rows: Rows | None = None, **words: Any) -> None:
        """Refute some sites, or the sites of some rows.

        Args:
            is_false: Which sites, or which of the `rows`.
            reason: A format. It may name a cell of the row, the row's `link`, and any of `words`.
            rows: The table, if it is rows that are false.
            **words: Arrays with a figure for each site or row, or functions of its number.
        """
        found = np.flatnonzero(is_false)
        sites, first = np.unique(rows.site[found] if rows else found, return_index=True)
        is_new = self.is_sound[sites]
        for site, number in zip(sites[is_new][:SHOWN], found[first][is_new], strict=False):
            self._reasons[int(site)] = partial(_filled_in, reason, rows, words, int(number))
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

        def false_cell(number: int) -> str:
            row, cell = rows.row(number), true[number]
            value = cell.as_py() if isinstance(cell, pa.Scalar) else cell.item()
            where = _filled_in(place, rows, {}, number)
            return false_claim(where, row, name, shown_figure(value) if is_figure else shown(value))

        self.refute(~holds, "{why}", rows, why=false_cell)


def _filled_in(reason: str, rows: Rows | None, words: Mapping[str, Any], number: int) -> str:
    found = row_words(rows.row(number)) if rows else {}
    for name, word in words.items():
        found[name] = word(number) if callable(word) else shown(word[number].item())
    return reason.format_map(found)


def row_words(row: Mapping[str, Any]) -> dict[str, str]:
    """A row's cells for a message, with the `link` that it names."""
    return {name: shown(cell) for name, cell in row.items()} | {"link": row_label(row)}


def in_money(units: Ints) -> Callable[[int], str]:
    """Some numbers of units, as `words` for `Faults.refute`."""
    return lambda number: money(units[number] / UNITS)


def summary_faults(summary: Mapping[str, Any], **truths: Any) -> Iterator[str]:
    """Refute each key of a summary that does not have its true value.

    A float is compared to rounding, an array is a lower and an upper bound, and all else is exact.
    """
    for name, true in truths.items():
        if isinstance(true, np.ndarray):
            holds, text = is_within(figure_in(summary, name), true), shown_bounds(true)
        elif isinstance(true, float):
            holds, text = is_close(figure_in(summary, name), true), shown_figure(true)
        else:
            holds, text = summary.get(name, "missing") == true, shown(true)
        if not holds:
            yield false_claim("the summary", summary, name, text)


def figure_in(summary: Mapping[str, Any], name: str) -> float:
    """A figure of a summary, as `Rows.floats` gives a cell."""
    stated = summary.get(name, "missing")
    return math.nan if stated is None else float(stated) if is_number(stated) else -math.inf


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


def shown_bounds(bounds: Floats) -> str:
    """A figure that is known to be within some bounds, for a message."""
    return f"{bounds.mean():.15g}" if np.isfinite(bounds).all() else "null"


def shown_figure(true: float) -> str:
    """A true figure for a message, as a run would have it."""
    return shown(true if math.isfinite(true) else None)
