"""Decisions that are taken already, and the costs that they leave open to the planner.

A link that is locked `out` has no upgrade. One that is `done` has its upgraded cost for good. One
that is locked `in` is a *promise*. The planner takes it as done, and solves for the rest. The plan
then lists it first, and it is paid for from the budget and from its agent's bounds.
"""

import numpy as np
import pyarrow as pa

from mmup_core.columnar.arrow import floats
from mmup_core.columnar.ragged import Bools, Floats, Ints

LOCK = "lock"
"""The optional column of an agent's rows that has each link's code, or 0 if it has no lock."""
IN, OUT, DONE = 1, 2, 3
CODES = {"in": IN, "out": OUT, "done": DONE}
EXPECTED_LOCK = "expected in, out or done"
NEEDS_AN_UPGRADE = "expected out, since the link has no upgraded cost"


def lacks_upgrade(code: Ints, default: Floats, upgraded: Floats) -> Bools:
    """Which locks need an upgraded cost that their link does not have.

    A link that exists can be `done` without one: the inventory has its new cost as the default.
    """
    is_needed = (code == IN) | ((code == DONE) & (default == np.inf))
    return np.asarray(is_needed & np.isnan(upgraded))


def first_costs(rows: pa.Table) -> Floats:
    """Each link's cost before the plan: with what is `done`, but with no promise kept yet."""
    default = floats(rows["default_cost"])
    if LOCK not in rows.schema.names:
        return default
    return np.where(is_promised(rows), default, open_costs(rows)[0])


def open_costs(rows: pa.Table) -> tuple[Floats, Floats]:
    """Each link's default and upgraded cost, with every lock carried out."""
    default, upgraded = floats(rows["default_cost"]), floats(rows["upgraded_cost"])
    if LOCK not in rows.schema.names:
        return default, upgraded
    lock = rows[LOCK].to_numpy()
    now = np.where((lock == IN) | (lock == DONE), np.fmin(upgraded, default), default)
    return now, np.where(lock == 0, upgraded, np.nan)


def is_promised(rows: pa.Table) -> Bools:
    """Which links are locked in."""
    if LOCK not in rows.schema.names:
        return np.zeros(0, np.bool_)
    return np.asarray(rows[LOCK].to_numpy() == IN)
