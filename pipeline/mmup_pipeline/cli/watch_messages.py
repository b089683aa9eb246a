"""What the watcher prints: a line for each run, and a message for each refusal."""

import apache_beam as beam

from mmup_core.errors import InputError, lines_of
from mmup_core.wording import counted, money, number
from mmup_pipeline.cli.plan_messages import proved_gap, remarks, verdict
from mmup_pipeline.runs.recorded import InputsChangedError
from mmup_pipeline.runs.summary import Outcome
from mmup_pipeline.runtime import console
from mmup_pipeline.streaming.follower import Announcement, PlanUpdate, announcement_of


class AnnounceFn(beam.DoFn):
    """Prints a run's line, and those of its warnings that the last run did not have."""

    def __init__(self) -> None:
        self._last: Outcome | None = None

    def process(self, update: PlanUpdate) -> None:
        """Print them."""
        if (plan := announcement_of(update)) is None:
            return
        said = remarks(self._last) if self._last else []
        console.note(*(remark for remark in remarks(plan.outcome) if remark not in said))
        console.say(f"{plan.news}: {_effect(plan, self._last)}")
        self._last = plan.outcome


def _effect(plan: Announcement, last: Outcome | None) -> str:
    summary = plan.outcome["summary"]
    text = counted(summary["upgrades"], "upgrade")
    if plan.turnover:
        come, gone = plan.turnover
        text += f" ({come:,} in, {gone:,} out)" if come or gone else " (the same)"
    text += f" for {counted(summary['agents'], 'site')}"
    if "spend" in summary:
        text += f", spending {money(summary['spend'])} of {money(summary['spend_limit'])}"
    if summary["rejected_rows"]:
        text += f", {counted(summary['rejected_rows'], 'bad row')} rejected"
    now, before = (
        number(run["summary"]["objective_after"], "too large to show")
        for run in (plan.outcome, last or plan.outcome)
    )
    text += f", objective {now}" + ("" if now == before else f" (was {before})")
    if not summary.get("optimal", True):
        text += f", {proved_gap(summary)}"
    if proved := plan.outcome.get("proved"):
        text += f"; verified: {verdict(proved)}"
    return text + ("" if plan.is_new_run else "; the latest run has this already")


def refuse(error: InputError) -> None:
    """Say why there is no new run."""
    if isinstance(error, InputsChangedError):
        console.note("mmup: the files changed before their plan was verified; waiting for the next")
        return
    first, *rest = lines_of(str(error))
    console.note(f"mmup: no new run until this is mended: {first}", *rest)
