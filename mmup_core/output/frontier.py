"""What less money would buy, as the terminal and the report tell it from the table `frontier`."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mmup_core.columnar.arrow import floats
from mmup_core.output.totals import Figures

SMALLER_SHARE = 0.5
MARGIN_SHARE = 0.1
"""The last upgrade alone is often a small one that fills the budget, so the margin is wider."""


class FrontierRow(NamedTuple):
    """For this `spend` a real plan reaches `objective`, and no plan is below `bound`."""

    spend: float
    objective: float | None
    bound: float | None

    @classmethod
    def of_plan(cls, figures: Figures) -> "FrontierRow":
        """The plan's own row."""
        return cls(figures["spend"], figures["objective_after"], figures["objective_bound"])


def up_to_plan(frontier: pa.Table, plan: FrontierRow) -> pa.Table:
    """The rows for less than the plan spends, and then its own.

    They do not go on to the limit, which may be far more than there is to buy.
    """
    cheaper = frontier.filter(floats(frontier["spend"]) < plan.spend)
    return pa.concat_tables([cheaper, pa.Table.from_pylist([plan._asdict()], frontier.schema)])


def row_at(frontier: pa.Table, share: float) -> FrontierRow:
    """The last row within a share of the way from the first spend to the last."""
    spend = floats(frontier["spend"])
    place = np.searchsorted(spend, spend[0] + share * (spend[-1] - spend[0]), side="right")
    return FrontierRow(**frontier.slice(int(place) - 1, 1).to_pylist()[0])
