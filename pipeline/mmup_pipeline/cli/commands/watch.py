"""`mmup watch`, which prints a line for each run, and a message for each refusal."""

import os
from argparse import Namespace
from concurrent.futures import wait
from contextlib import ExitStack, suppress
from dataclasses import replace

import apache_beam as beam

from mmup_core.errors import InputError, lines_of
from mmup_core.output.answer import savings_by_cause, spent
from mmup_core.output.totals import Quality
from mmup_core.problem.statement import Problem
from mmup_core.wording import counted, number
from mmup_pipeline.cli.messages import TOO_LARGE, hints, remarks
from mmup_pipeline.files import storage
from mmup_pipeline.files.listing import list_files
from mmup_pipeline.reading.description import SIDE_FILES
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.runs.recorded import InputsChangedError
from mmup_pipeline.runs.staging import Run, staged_run
from mmup_pipeline.runs.summary import Summary
from mmup_pipeline.runtime import beam_options, console, launch
from mmup_pipeline.runtime.workers import usable_cores
from mmup_pipeline.solving import RunPolicy
from mmup_pipeline.streaming.follower import (
    Announcement,
    PlanUpdate,
    StreamSettings,
    announcement_of,
)
from mmup_pipeline.streaming.update import UpdatePlan
from mmup_pipeline.tables.detect import table_source
from mmup_pipeline.watch.inventory import Watched
from mmup_pipeline.watch.source import STOP, WatchFolder
from mmup_pipeline.watch.table import WatchedTable

_GRACE_SECONDS = 5.0
_WAKE_SECONDS = 0.5


def run(options: Namespace) -> int:
    """Follow the folder until Ctrl-C or SIGTERM."""
    is_local = beam_options.runs_locally(options.beam)
    # Locally, state is sound with one Beam worker only. That one has threads of its own.
    needed = {"direct_num_workers": 1} if is_local else {"streaming": True}
    pipeline = beam_options.new_pipeline(options.beam | needed, None)
    problem, policy = Problem.from_keywords(vars(options)), RunPolicy.among(vars(options))
    watched, prover = _watched(options, problem), None
    policy = replace(policy, keep_input=policy.keep_input or bool(watched.table))
    if options.verify:  # The worker that has the plan checks it, on threads of its own.
        from mmup_pipeline.verify.changes import ChangeProver

        prover = ChangeProver(watched.threads)
    # There is no delay: the source has waited already, for the folder to be still.
    update = UpdatePlan(
        **problem.keywords(), **vars(watched.options.operation), delay=0, on_refusal=refuse
    )
    update.settings = StreamSettings(problem, policy, watched.output, prover)
    (
        pipeline
        | WatchFolder(watched)  # the rows of the sites that changed
        | update  # each plan, once it is published
        | "Announce" >> beam.ParDo(AnnounceFn(options.json))
    )
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        # An output that cannot be written is refused now. A table's copies need the staging folder.
        stack.enter_context(staged_run(watched.table.holder if watched.table else watched.output))
        if not watched.table:
            stack.close()
        console.note(f"Watching {watched.folder}; each plan goes to {watched.output}/latest")
        (_run_here if is_local else launch.run_to_end)(pipeline)
    console.note("Stopped")
    return 0


def _watched(options: Namespace, problem: Problem) -> Watched:
    """The folder and how to read it. A fault that no new file could mend is an error."""
    source, table = table_source([options.folder], vars(options)), None
    folder = source.name if source else storage.absolute(options.folder)
    if source:
        source.check()
        table = WatchedTable(source, Run.new(options.output, attended=True))
    elif not storage.is_local(folder):
        try:
            storage.objects(f"{folder}/", most=1)
        except OSError as error:
            raise InputError(f"{folder}: it cannot be listed: {error}") from None
    elif not os.path.isdir(folder):
        raise InputError(f"{folder}: no such folder")
    side = {n: tuple(map(_side_file, given)) for n in SIDE_FILES if (given := vars(options)[n])}
    threads = options.workers or usable_cores()
    output = storage.absolute(options.output)
    reading = ReadOptions.among(vars(options)).under(problem)
    return Watched(folder, side, output, reading, options.poll, threads, table)


def _side_file(given: str) -> str:
    path = storage.absolute(given)
    if not (storage.is_local(path) and os.path.exists(path)):
        list_files([path])  # It may be a glob. If not, this says that it is missing.
    return path


def _run_here(pipeline: beam.Pipeline) -> None:
    """Run in another thread, so that an interrupt gives the run in hand a moment to finish."""
    STOP.clear()
    job = launch.in_background(pipeline.run)
    try:
        # A signal may land on any thread. Its handler runs only when this one next wakes.
        while not wait([job], _WAKE_SECONDS).done:
            pass
        job.result()
    finally:
        STOP.set()
        wait([job], _GRACE_SECONDS)


class AnnounceFn(beam.DoFn):
    """Prints a run's line, and those of its warnings that the last run did not have."""

    def __init__(self, in_json: bool) -> None:
        self._in_json = in_json
        self._last: Summary | None = None

    def process(self, update: PlanUpdate) -> None:
        """Print them."""
        if (plan := announcement_of(update)) is None:
            return
        summary, said = plan.outcome["summary"], remarks(self._last) if self._last else []
        console.note(*(remark for remark in remarks(summary) if remark not in said))
        console.note(*([] if self._last else hints(summary)))
        show = console.note if self._in_json else console.say
        show(f"{plan.news}: {_effect(plan, self._last)}")
        if self._in_json:
            console.say_json(summary, indent=None)
        self._last = summary


def _effect(plan: Announcement, last: Summary | None) -> str:
    summary = plan.outcome["summary"]
    text = counted(summary["upgrades"], "upgrade")
    if plan.turnover:
        come, gone = plan.turnover
        text += f" ({come:,} added, {gone:,} dropped)" if come or gone else " (the same)"
    text += f" for {counted(summary['agents'], 'site')}"
    if "spend" in summary:
        text += f", spending {spent(summary)}"
    if summary["rejected_rows"]:
        text += f", {counted(summary['rejected_rows'], 'bad row')} rejected"
    now, before = (number(run["objective_after"], TOO_LARGE) for run in (summary, last or summary))
    text += f", objective {now}" + ("" if now == before else f" (was {before})")
    if "objective_today" in summary:
        text += f"; today's total cost is {savings_by_cause(summary)}"
    if summary["settings"].get("target") is not None:
        text += f"; the target is {number(summary['target'])}"
    if worst := plan.outcome["worst_sites"]:
        text += f"; the worst site is {worst[-1]}"
    if not (quality := Quality.of(summary)).is_optimal:
        text += f"; the plan is {quality.gap}"
    if proved := plan.outcome.get("proved_to_be"):
        text += f"; verified: proved {proved}, without the solver"
    return text + ("" if plan.is_new_run else "; the latest run has this already")


def refuse(error: InputError) -> None:
    """Say why there is no new run."""
    if isinstance(error, InputsChangedError):
        console.note(
            "mmup: the files changed before their plan was verified or copied; trying again"
        )
        return
    first, *rest = lines_of(str(error))
    console.note(f"mmup: no new run until this is mended: {first}", *rest)
