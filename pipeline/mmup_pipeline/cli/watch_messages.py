"""What the watcher prints: a line for each run, and a message for each refusal."""

from typing import Any

import apache_beam as beam

from mmup_core.errors import InputError
from mmup_core.wording import counted, number
from mmup_pipeline.cli.plan_messages import warnings
from mmup_pipeline.runtime import console
from mmup_pipeline.streaming.follower import PlanUpdate


class AnnounceFn(beam.DoFn):
    """Prints a run's line, and those of its warnings that the last run did not have."""

    def __init__(self) -> None:
        self._last: dict[str, Any] | None = None

    def process(self, update: PlanUpdate) -> None:
        """Print them."""
        outcome, last = update._outcome, self._last
        for warning in warnings(outcome):
            if last is None or warning not in warnings(last):
                console.note(warning)
        console.say(f"{outcome['news']}: {_effect(outcome, last)}")
        self._last = outcome


def _effect(outcome: dict[str, Any], last: dict[str, Any] | None) -> str:
    summary = outcome["summary"]
    text = counted(summary["upgrades"], "upgrade")
    if outcome["turnover"]:
        come, gone = outcome["turnover"]
        text += f" ({come:,} in, {gone:,} out)" if come or gone else " (the same)"
    text += f" for {counted(summary['agents'], 'site')}"
    if summary["rejected_rows"]:
        text += f", {counted(summary['rejected_rows'], 'bad row')} rejected"
    now, before = (
        number(run["summary"]["objective_after"], "too large to show")
        for run in (outcome, last or outcome)
    )
    text += f", objective {now}" + ("" if now == before else f" (was {before})")
    return text + ("" if outcome["is_new"] else "; the latest run has this already")


def refuse(error: InputError) -> None:
    """Say why there is no new run."""
    console.note(f"mmup: no new run until this is mended: {error}")
