"""`mmup plan`."""

import time
from argparse import Namespace
from dataclasses import replace
from functools import partial

from mmup_core.problem.statement import Problem
from mmup_pipeline.batch import job
from mmup_pipeline.cli.messages import answer, hints, remarks
from mmup_pipeline.reading.description import InputDescription
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.runs.keeping import copy_source
from mmup_pipeline.runs.proving import prove_staged
from mmup_pipeline.runs.staging import Run, staged_run
from mmup_pipeline.runtime import console
from mmup_pipeline.runtime.beam_options import new_pipeline
from mmup_pipeline.runtime.launch import run_to_end
from mmup_pipeline.solving import RunPolicy
from mmup_pipeline.tables.detect import table_source


def run(options: Namespace) -> int:
    """Run the job, and print its answer."""
    start = time.monotonic()
    pipeline = new_pipeline(options.beam, options.workers)
    staged = Run.new(options.output, attended=True, is_held=options.verify)
    # Bad settings fail here, before any folder is made.
    problem, policy = Problem.from_keywords(vars(options)), RunPolicy.among(vars(options))
    reading = ReadOptions.among(vars(options)).under(problem)
    table = table_source(options.inputs, vars(options))
    paths = () if table else options.inputs
    described = InputDescription.of(paths, reading, vars(options), staged.output)
    if not table:  # So that a missing file, too, fails before any folder is made.
        job.build(pipeline, described, problem, policy, staged)
    with staged_run(staged):
        if table:
            console.status(f"Reading {table.name}" * console.is_terminal())
            copy = copy_source(table, staged)
            job.build(pipeline, described.with_table(copy), problem, policy, staged)
        run_to_end(pipeline, staged.progress)
        files, outcome = staged.reported()
        if options.verify:
            from mmup_pipeline.verify.judge import judge_staged

            runner = {"beam_options": options.beam, "workers": options.workers}
            prover = partial(judge_staged, output=staged.output, **runner)
            files, outcome = prove_staged(staged, files, outcome, prover)
            replace(staged, is_held=False).publish(files, outcome, policy.keep_runs)
    console.note(*remarks(outcome["summary"]), *hints(outcome["summary"]))
    if options.json:
        console.say_json(outcome["summary"], indent=None)
    else:
        console.say(*answer(outcome))
    console.note(f"Wrote {staged.path} in {time.monotonic() - start:.1f} s")
    if not staged.is_published():
        console.note("mmup: warning: a run that began later has replaced it, under --keep-runs")
    return 0
