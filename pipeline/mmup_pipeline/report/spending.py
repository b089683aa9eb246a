"""A budget in money: what the plan spends, how sure it is, and what less would buy."""

from dataclasses import dataclass
from typing import TypedDict

import pyarrow as pa

from mmup_core.errors import InputError
from mmup_core.output.frontier import FrontierRow, up_to_plan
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


@dataclass(frozen=True)
class Spending:
    """The figures of a run whose budget is money."""

    limit: float
    is_optimal: bool
    plan: FrontierRow
    frontier: pa.Table
    """As `up_to_plan` gives it."""

    @classmethod
    def read(cls, run: PublishedRun) -> "Spending | None":
        """Read the summary's money and `frontier`. A budget that is a count has neither."""
        if key := invalid_key(run.claimed, _MoneyKeys if run.is_priced else _CountKeys):
            raise InputError(f"{run.path} is damaged: summary.json has no valid {key}")
        if not run.is_priced:
            return None
        summary = run.summary
        plan = FrontierRow.of_plan(summary)
        frontier = up_to_plan(run.read("frontier").sort_by("spend"), plan)
        return cls(summary["spend_limit"], summary["optimal"], plan, frontier)
