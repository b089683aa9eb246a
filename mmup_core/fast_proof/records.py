"""The rows that the kernels read and write, as NumPy records.

A text is a code, which is equal for equal texts in all the tables of a batch. A null is `NULL`, or
NaN in a float. A cell that no true run has, such as a negative count or a NaN, is `INVALID`, or −∞
in a float, so that it equals nothing.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Mask = NDArray[np.bool_]
Numbers = NDArray[np.float64]
Indices = NDArray[np.integer[Any]]
Rows: TypeAlias = Any
"""An array of one of the types below, or one item of it."""

NULL, INVALID = -1, -2

_TEXT, _INT, _FLOAT = np.int32, np.int64, np.float64


def _record(**fields: Any) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


_NAME = {"edge_id": _TEXT, "source": _TEXT, "target": _TEXT}

LINK = _record(**_NAME, default_cost=_FLOAT, upgraded_cost=_FLOAT)
"""A row of the input."""

PLAN_ROW = _record(
    **_NAME,
    **{f"replaces_{name}": kind for name, kind in _NAME.items()},
    **dict.fromkeys(["rank", "step", "required"], _INT),
    **dict.fromkeys(
        ["default_cost", "upgraded_cost", "saving", "agent_cost_after", "objective_after"], _FLOAT
    ),
)
AGENTS_ROW = _record(
    **dict.fromkeys(["matroid", "penalty"], _TEXT),
    **dict.fromkeys(
        ["edges", "nodes", "components", "min_upgrades", "max_upgrades", "upgrades"], _INT
    ),
    **dict.fromkeys(
        ["weight", "cost_before", "cost_after", "cost_floor", "last_saving", "next_saving"], _FLOAT
    ),
)
CURVES_ROW = _record(upgrades=_INT, cost=_FLOAT, saving=_FLOAT)
BASIS_ROW = _record(**_NAME, upgraded=np.int32, cost=_FLOAT)

TERMS = _record(matroid=_TEXT, penalty=_TEXT, weight=_FLOAT, min_upgrades=_INT, max_upgrades=_INT)
"""What was asked for an agent, by the settings and the agents file."""

EDGE = _record(source=_TEXT, target=_TEXT, cost=_FLOAT)
"""A link at one of its two costs. Contraction changes its ends."""

OUTCOME = _record(
    passed=np.bool_, has_next=np.bool_, disconnected=np.bool_, builds=_INT, required=_INT
)
"""What was found of an agent. With `has_next`, one more upgrade is allowed and saves something."""

POINT = _record(
    high=_FLOAT,
    middle=_FLOAT,
    low=_FLOAT,
    cost=_FLOAT,
    saving=_FLOAT,
    rank=_INT,
    objective_after=_FLOAT,
)
"""An agent after t upgrades. One with n rows in `plan` has a point for each t from 0 to n + 1.

The true cost is exactly `high + middle + low`. `cost` and `saving` are as `curves` has them, with
0 for null. `rank` and `objective_after` are those of step t in `plan`, and 0 if there is none.
"""

MONEY = _record(**dict.fromkeys(["price", "spend", "spend_after", "max_spend"], _FLOAT))
"""What a budget in money adds to a row of any table."""

OFFER = _record(
    source=_TEXT,
    target=_TEXT,
    cost=_FLOAT,
    price=_FLOAT,
    **dict.fromkeys(["is_upgrade", "at_cheap_end", "at_dear_end"], np.bool_),
)
"""An `EDGE` with its price in units, and whether the forests at two corners of a hull have it."""

CORNER = _record(
    **dict.fromkeys(["spend", "high", "middle", "low", "saving"], _FLOAT), upgrades=_INT
)
"""A corner of a true hull: its spend in units, its cost as in `POINT`, and its rounded saving."""

PRICED_TERMS = _record(max_spend=_FLOAT, flat_until=_FLOAT)
"""An agent's own limit in money, or NaN, and a cost above which its `F` surely rises."""

PRICED_OUTCOME = _record(
    **{name: OUTCOME[name] for name in OUTCOME.names or ()},
    **dict.fromkeys(["max_spend", "least_spend", "most_spend", "high", "middle", "low"], _FLOAT),
    **dict.fromkeys(["extra_high", "extra_low", "cost_divisor"], _FLOAT),
    **dict.fromkeys(["price_divisor", "cheapest_price"], _INT),
    has_dearer_upgrade=np.bool_,
)
"""What `AgentProblem` has of an agent, under the same names.

`high`, `middle` and `low` add up to the cost of its cheapest plan, and the `extra` floats to the
most that the unspent money could save with one more upgrade. `has_dearer_upgrade` says that some
price is above `most_spend`.
"""
