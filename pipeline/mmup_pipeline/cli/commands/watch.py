"""`mmup watch`."""

import os
from argparse import Namespace
from concurrent.futures import wait
from contextlib import suppress

import apache_beam as beam

from mmup_core.errors import InputError
from mmup_pipeline.cli import watch_messages
from mmup_pipeline.cli.provers import prover_for
from mmup_pipeline.files import storage
from mmup_pipeline.files.listing import list_files
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.runs.staging import staged_run
from mmup_pipeline.runtime import beam_options, console, launch
from mmup_pipeline.runtime.workers import usable_cores
from mmup_pipeline.streaming.update import UpdatePlan, add_notes, prove_runs
from mmup_pipeline.watch.inventory import Watched
from mmup_pipeline.watch.source import STOP, WatchFolder

_GRACE_SECONDS = 5.0
_WAKE_SECONDS = 0.5
_OF_A_CLUSTER = (
    "runner",
    "streaming",
    "environment_type",
    "environment_config",
    "environment_options",
)


def run(options: Namespace) -> int:
    """Follow the folder until Ctrl-C or SIGTERM."""
    is_local = beam_options.runs_locally(options.beam)
    # Locally, state is sound with one Beam worker only. That one has threads of its own.
    own = {"direct_num_workers": 1} if is_local else {"streaming": True}
    pipeline = beam_options.new_pipeline(options.beam | own, None)
    watched = _watched(options)
    update = UpdatePlan(
        options.budget,
        objective=options.objective,
        penalty=options.penalty,
        min_upgrades=options.min_upgrades,
        max_upgrades=options.max_upgrades,
        spend=options.spend,
        max_spend=options.max_spend,
        effort=options.effort,
        skip_bad_agents=options.skip_bad_agents,
        strict=options.strict,
        accept=options.accept,
        delay=0,  # The source has waited already, for the folder to be still.
        output=watched.output,
        keep_runs=options.keep_runs,
        on_refusal=watch_messages.refuse,
    )
    add_notes(update, options.notes)
    if options.verify:  # The worker that has the plan checks it, on threads of its own.
        here = {name: value for name, value in options.beam.items() if name not in _OF_A_CLUSTER}
        prove_runs(update, prover_for(watched.output, here, options.workers))
    (
        pipeline
        | WatchFolder(watched)  # the rows of the sites that changed
        | update  # each plan, once it is published
        | "Announce" >> beam.ParDo(watch_messages.AnnounceFn())
    )
    with staged_run(watched.output):
        pass  # An output that cannot be written is refused now.
    with suppress(KeyboardInterrupt):
        console.note(f"Watching {watched.folder}; each plan goes to {watched.output}/latest")
        (_run_here if is_local else launch.run_to_end)(pipeline)
    console.note("Stopped")
    return 0


def _watched(options: Namespace) -> Watched:
    """The folder and how to read it. A fault that no new file could mend is an error."""
    folder = storage.absolute(options.folder)
    if not storage.is_local(folder):
        try:
            storage.objects(f"{folder}/", most=1)
        except OSError as error:
            raise InputError(f"{folder}: it cannot be listed: {error}") from None
    elif not os.path.isdir(folder):
        raise InputError(f"{folder}: no such folder")
    agents, locks = (tuple(map(_side_file, own or ())) for own in (options.agents, options.locks))
    threads = options.workers or usable_cores()
    output = storage.absolute(options.output)
    reading = ReadOptions.among(vars(options) | {"is_priced": options.spend is not None})
    return Watched(folder, agents, output, reading, options.poll, threads, locks)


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
