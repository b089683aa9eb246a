"""From the upgrades of every batch to one ranked `plan` table."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.allocation.candidates import ORDER
from mmup_core.columnar.arrow import concat, dense_ranks, finite, floats
from mmup_core.columnar.exact_sums import rounded, two_sum
from mmup_core.columnar.jit import kernel
from mmup_core.columnar.ragged import Floats
from mmup_core.output.schemas import published_columns
from mmup_core.output.totals import Standing
from mmup_core.problem.money import to_amounts


def rank_upgrades(upgrades: Sequence[pa.Table], final: Standing, objective: str) -> pa.Table:
    """The `plan` table, from every batch's `upgrade_rows` and the standing after all of them."""
    rows = concat(upgrades)
    keys = {name: rows[name] for name in ORDER} | {"agent": dense_ranks(rows["agent"])[0]}
    rows = rows.take(pc.sort_indices(pa.table(keys), [(name, "ascending") for name in ORDER]))
    # The objective is worked out from the end, where it is least: an early value that is huge, or
    # beyond floats, then costs the later ones no digits.
    before = floats(rows["value_before"])
    if objective == "max":
        values = np.maximum.accumulate(np.append(before, final.worst_value)[::-1])[::-1][1:]
    else:
        high = rounded(final.total_value)
        low = float((final.total_value or 0) - Fraction(high)) if math.isfinite(high) else 0.0
        values = _undo(high, low, before.copy(), floats(rows["value_after"]).copy())
    required = np.count_nonzero(rows["required"].to_numpy())
    values[: max(required - 1, 0)] = np.nan
    rows = rows.append_column("rank", pa.array(np.arange(1, len(rows) + 1)))
    rows = rows.append_column("objective_after", finite(values))
    if "price" in rows.schema.names:
        units = rows["price"].to_numpy()
        rows = rows.drop_columns("price").append_column("price", pa.array(to_amounts(units)))
        rows = rows.append_column("spend_after", pa.array(to_amounts(np.cumsum(units))))
    return rows.select(published_columns("plan", rows).names)


@kernel
def _undo(high: float, low: float, before: Floats, after: Floats) -> Floats:
    """The sum of `F` after each upgrade, by undoing them one by one from the final sum."""
    values = np.empty(len(before), np.float64)
    for i in range(len(before) - 1, -1, -1):
        values[i] = high + low
        high, low = two_sum(high, low, -after[i])
        high, low = two_sum(high, low, before[i])
    return values
