"""A budget in money: what the plan spends, how sure it is, and what less would buy."""

from dataclasses import dataclass
from typing import NamedTuple, TypedDict

import numpy as np
import pyarrow as pa

from mmup_core.columnar.arrow import floats
from mmup_core.errors import InputError
from mmup_pipeline.runs.reader import PublishedRun
from mmup_pipeline.runs.summary import invalid_key


class _CountKeys(TypedDict):
    """The key of a summary that only a budget that counts upgrades must have."""

    budget: int


class _MoneyKeys(TypedDict):
    """The keys of a summary that only a budget in money must have."""

    spend_limit: float
    spend: float
    objective_bound: float | None
    optimal: bool


class FrontierRow(NamedTuple):
    """For this `spend` a real plan reaches `objective`, and no plan is below `bound`."""

    spend: float
    objective: float | None
    bound: float | None


@dataclass(frozen=True)
class Spending:
    """The figures of a run whose budget is money."""

    limit: float
    is_optimal: bool
    plan: FrontierRow
    frontier: pa.Table
    """The rows of `frontier` for less than the plan spends, and then the plan's own.

    It does not go on to the limit, which may be far more than there is to buy.
    """

    @classmethod
    def read(cls, run: PublishedRun) -> "Spending | None":
        """Read the summary's money and `frontier`. A budget that is a count has neither."""
        if key := invalid_key(run.claimed, _MoneyKeys if run.is_priced else _CountKeys):
            raise InputError(f"{run.path} is damaged: summary.json has no valid {key}")
        if not run.is_priced:
            return None
        summary = run.summary
        plan = FrontierRow(summary["spend"], summary["objective_after"], summary["objective_bound"])
        rows = run.read("frontier").sort_by("spend")
        cheaper = rows.filter(floats(rows["spend"]) < plan.spend)
        frontier = pa.concat_tables([cheaper, pa.Table.from_pylist([plan._asdict()], rows.schema)])
        return cls(summary["spend_limit"], summary["optimal"], plan, frontier)

    def row_at(self, share: float) -> FrontierRow:
        """The last row within a share of the way from the least spend to the plan's."""
        spend = floats(self.frontier["spend"])
        place = np.searchsorted(spend, spend[0] + share * (spend[-1] - spend[0]), side="right")
        return FrontierRow(**self.frontier.slice(int(place) - 1, 1).to_pylist()[0])
