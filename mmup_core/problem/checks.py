"""The rules that rows must keep, for the job and for Python callers alike."""

from collections.abc import Iterator

import numpy as np

from mmup_core.columnar.arrow import codes_of, encode_text
from mmup_core.columnar.ragged import Bools, Floats, Ints
from mmup_core.columnar.sorting import repeated_within
from mmup_core.errors import Fault
from mmup_core.problem.agent_rows import AgentRows
from mmup_core.problem.money import MAX_AMOUNT, TOO_DEAR, price_faults

MAX_COST = 1e290
"""The largest finite cost: no sum of such costs overflows."""
ABOVE_DEFAULT = "expected at most the row's default_cost"


def cost_faults(default: Floats, upgraded: Floats) -> Iterator[Fault]:
    """The rules on costs. NaN in `upgraded` stands for an element that cannot be upgraded."""
    yield Fault(~(default >= 0), "default_cost", "expected a number >= 0, or inf for a new build")
    yield Fault(
        (default > MAX_COST) & (default < np.inf),
        "default_cost",
        f"expected at most {MAX_COST:g}, or inf for a new build",
    )
    yield Fault(
        (upgraded < 0) | (upgraded > MAX_COST),
        "upgraded_cost",
        "expected a finite number >= 0, or nothing if it cannot be upgraded",
    )
    yield Fault(upgraded > default, "upgraded_cost", ABOVE_DEFAULT)


def first_fault(
    default: Floats, upgraded: Floats, price: Floats | None = None
) -> tuple[int, str, str] | None:
    """The element, the column and the reason of a rule that one agent breaks, if there is one."""
    faults = list(cost_faults(default, upgraded))
    if price is not None:
        faults += price_faults(price, default, upgraded)
        if np.nansum(price) > MAX_AMOUNT:
            faults.append(Fault(price == np.nanmax(price), "price", TOO_DEAR))
    for rows, column, reason in faults:
        if rows.any():
            element = int(rows.argmax())
            detail = f", which is {default[element]:.15g}" if reason == ABOVE_DEFAULT else ""
            return element, column, reason + detail
    return None


def repeated_ids(batch: AgentRows) -> Iterator[Fault]:
    """The rule that an `edge_id` names one row of its agent. Every row of a clash breaks it."""
    if "edge_id" not in batch.rows.schema.names:
        return
    codes = codes_of(encode_text(batch.rows["edge_id"]))
    if not (has_id := codes >= 0).any():
        return
    rows = repeated_within(batch.offsets, codes + 1) & has_id
    yield Fault(rows, "edge_id", "expected an id that no other row of this agent has")


def minority_rows(group: Ints, values: Ints) -> Bools:
    """The rows that differ from most of their group: all of it, where no value has a majority."""
    any_one = np.empty(int(group.max(initial=0)) + 1, values.dtype)
    any_one[group] = values
    if (any_one[group] == values).all():
        return np.zeros(len(group), np.bool_)
    distinct, codes = np.unique(values, return_inverse=True)
    alike = np.unique(group * len(distinct) + codes, return_inverse=True)[1]
    odd: Bools = 2 * np.bincount(alike)[alike] <= np.bincount(group)[group]
    return odd
