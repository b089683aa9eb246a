"""Prices and spends. They count to four decimal places, and are added up as whole numbers.

An *amount* is a float in the user's currency. The planner works in *units*, ten thousand to one.
"""

from collections.abc import Iterator

import numpy as np

from mmup_core.columnar.arrow import floats
from mmup_core.columnar.jit import kernel
from mmup_core.columnar.ragged import Bools, Floats, Ints, owners
from mmup_core.errors import Fault
from mmup_core.problem.agent_rows import AgentRows
from mmup_core.problem.settings import AMOUNT

UNITS = 10_000
MAX_AMOUNT = AMOUNT.most
"""The largest limit, and the most for all prices of one agent."""
_COST_RANGE = 1e-250, 1e250
"""Such a cost can be multiplied or divided by any spend, and keep all its digits."""
TOO_DEAR = "expected the prices of one agent to add up to at most 1e14"


def to_units(amounts: Floats) -> Ints:
    """Amounts as the nearest whole units. NaN, a price that no upgrade needs, is 0.

    >>> to_units(np.array([0.1 + 0.2, 2e6])).tolist()
    [3000, 20000000000]
    """
    return _to_units(np.array(amounts, np.float64))


@kernel
def _to_units(amounts: Floats) -> Ints:
    units = np.zeros(len(amounts), np.int64)
    for i in range(len(amounts)):
        if amounts[i] > 0:
            whole = int(amounts[i])
            units[i] = whole * UNITS + int(np.rint((amounts[i] - whole) * UNITS))
    return units


def to_amounts(units: Ints) -> Floats:
    """Whole units as the nearest amounts."""
    whole, rest = np.divmod(units, UNITS)
    return np.where(units < 2**53, units / UNITS, whole + rest / UNITS)


def units_of(amount: float) -> int:
    """`to_units`, for one amount."""
    return int(to_units(np.array([amount]))[0])


def is_distorted(amounts: Floats) -> Bools:
    """Which amounts change by over 1% when they are rounded to whole units.

    >>> is_distorted(np.array([0.00014, 0.0001, 0.01004, 0])).tolist()
    [True, False, False, False]
    """
    units = amounts * UNITS
    return np.asarray(np.abs(np.rint(units) - units) > units / 100)


def price_faults(price: Floats, default: Floats, upgraded: Floats) -> Iterator[Fault]:
    """The rules on prices. NaN stands for an empty cell."""
    yield Fault((price < 0) | (price > MAX_AMOUNT), "price", f"expected {AMOUNT.words}")
    reason = "expected a price, since there is an upgraded_cost (0 if the upgrade is free)"
    yield Fault(np.isnan(price) & ~np.isnan(upgraded), "price", reason)
    least, most = _COST_RANGE
    for column, cost in (("default_cost", default), ("upgraded_cost", upgraded)):
        is_extreme = ((cost > 0) & (cost < least)) | ((cost > most) & (cost < np.inf))
        yield Fault(is_extreme, column, f"expected 0, or {least:g} to {most:g}, beside a price")


def excessive_prices(batch: AgentRows) -> Iterator[Fault]:
    """The rule on the sum of an agent's prices. Its dearest rows break it."""
    if "price" not in batch.rows.schema.names:
        return
    price = np.clip(np.nan_to_num(floats(batch.rows["price"])), 0, MAX_AMOUNT)
    if price.sum() > MAX_AMOUNT:
        agent = owners(np.diff(batch.offsets))
        dearest = np.zeros(len(batch.agents))
        np.maximum.at(dearest, agent, price)
        rows = (np.bincount(agent, price) > MAX_AMOUNT)[agent] & (price == dearest[agent])
        yield Fault(rows, "price", TOO_DEAR)
