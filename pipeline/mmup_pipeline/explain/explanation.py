"""All that is found out about one link of a run."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
import pyarrow.compute as pc

from mmup_core.curves.link_worth import Threshold
from mmup_pipeline.explain.other_plan import OtherPlan, plan_again, relocked
from mmup_pipeline.explain.site import PlannedSite
from mmup_pipeline.runs.reader import PublishedRun
from mmup_pipeline.runs.recorded import RecordedInput
from mmup_pipeline.runs.summary import Summary

Row = Mapping[str, Any]


@dataclass(frozen=True)
class Explanation:
    """A link, and the run that it is in or out of.

    Attributes:
        summary: The run's.
        site: The row of `agents` for the link's site.
        link: Its names, its costs, any `price`, and its `lock`.
        row: Its row of `plan`, if it has one.
        is_in_basis: Whether the site's final tree has it.
        threshold: The cost below which it is in that tree, with the plan's other upgrades made.
        rival: The link whose cost that is.
        last: The last row of `plan` that was not required, with its `objective_gain`.
        other: The plan with the link locked the other way, or why there is none.
    """

    summary: Summary
    site: Row
    link: Row
    row: Row | None
    is_in_basis: bool
    threshold: Threshold
    rival: Row | None
    last: Row | None
    other: OtherPlan | str

    @property
    def saving(self) -> float | None:
        """What its upgrade, if any, takes off its site's cost, with the plan's others made."""
        default, upgraded = self.link["default_cost"], self.link["upgraded_cost"]
        return None if upgraded is None else self.threshold.saving(default, upgraded)

    @property
    def is_only_connection(self) -> bool:
        """Whether it is a new build without which its site is in more pieces."""
        return self.threshold.cost == math.inf and self.link["default_cost"] == math.inf


def explain(
    pipeline: beam.Pipeline,
    run: PublishedRun,
    agent: str,
    name: tuple[str | None, list[str] | None],
    threads: int,
) -> Explanation:
    """Explain the link that has a `name`: its id, or else its ends.

    Raises:
        InputError: There is no such link, or the run's files are not as they were.
    """
    summary, recorded = run.summary, RecordedInput(run, "explained")
    recorded.check_complete()
    recorded.check_unchanged()
    described = recorded.description()
    site = PlannedSite(run, described, agent, threads)
    link = site.find(*name)
    cells, row, threshold = site.cells(link), site.upgrades.get(link), site.threshold(link)
    other: OtherPlan | str
    if cells["upgraded_cost"] is None:
        other = "it has no upgraded cost"
    elif cells["lock"] == "done":
        other = "it is upgraded already"
    else:
        locks = relocked(described.locks, site.links.slice(link, 1), "out" if row else "in")
        other = plan_again(pipeline, recorded, locks)
    rival = None if threshold.rival is None else site.cells(threshold.rival)
    is_in_basis, last = site.is_in_basis(link), _last_accepted(run)
    return Explanation(summary, site.row, cells, row, is_in_basis, threshold, rival, last, other)


def _last_accepted(run: PublishedRun) -> Row | None:
    plan = run.read("plan")
    rows: list[Row] = plan.take(pc.sort_indices(plan["rank"])[-2:]).to_pylist()
    if not rows or (last := rows[-1])["required"]:
        return None
    before = rows[0]["objective_after"] if len(rows) > 1 else run.summary["objective_before"]
    after = last["objective_after"]
    return dict(last, objective_gain=None if None in (before, after) else before - after)
