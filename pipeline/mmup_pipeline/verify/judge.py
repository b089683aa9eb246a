"""Running the job on one run, from its start to its verdict."""

from collections.abc import Mapping
from typing import Any

import apache_beam as beam

from mmup_core.errors import InputError
from mmup_core.wording import printable
from mmup_pipeline.runs.proving import Judgement
from mmup_pipeline.runs.reader import PublishedRun
from mmup_pipeline.runtime.beam_options import new_pipeline
from mmup_pipeline.runtime.launch import run_to_end
from mmup_pipeline.verify import job
from mmup_pipeline.verify.proved import proved_lines
from mmup_pipeline.verify.scratch import verification_folder
from mmup_pipeline.verify.stated_problem import StatedProblem


def judge(
    pipeline: beam.Pipeline, problem: StatedProblem, beam_options: Mapping[str, Any], output: str
) -> Judgement:
    """Check a run. On a cluster, the scratch files go in `output` by default.

    Raises:
        InputError: A file cannot be read, the inputs are not those of the run, or the run is
            damaged in a way that the proof does not refute.
    """
    touched = problem.touched_files()
    with verification_folder(beam_options, output) as scratch:
        job.build(pipeline, problem, scratch)
        run_to_end(pipeline, job.progress_folder(scratch))
        if (since := problem.touched_files()) != touched:
            paths = sorted({path for path, _ in since.items() ^ touched.items()})
            raise problem.changed([f"{path} was modified during this check" for path in paths])
        verdict = job.verdict(scratch)
    refutations = list(map(printable, verdict.refutations))
    if damage := problem.run.damage:
        if not refutations:
            raise InputError(damage)
        refutations.append(printable(damage))
    if touched:  # An edit that keeps the size cannot be told from a copy.
        changes = [f"{path} has been modified, though its size is the same" for path in touched]
        holds = "still holds" if problem.run.is_priced else "is still optimal"
        standing = f"does not hold: {refutations[0]}" if refutations else holds
        raise problem.changed(changes, f"As they are now, the run {standing}")
    proved = [] if refutations else proved_lines(problem.run, verdict.findings)
    return Judgement(refutations, proved, verdict.findings.get("slow_agents", 0))


def judge_staged(
    folder: str, *, output: str, beam_options: Mapping[str, Any], workers: int | None
) -> Judgement:
    """Check a run that is yet to be published in `output`."""
    pipeline = new_pipeline(beam_options, workers)
    run = PublishedRun.open(folder, even_if_damaged=True)
    return judge(pipeline, StatedProblem(run), beam_options, output)
