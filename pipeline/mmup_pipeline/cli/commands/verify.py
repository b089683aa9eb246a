"""`mmup verify`."""

import time
from argparse import Namespace

from mmup_core.wording import printable
from mmup_pipeline.runs.reader import PublishedRun
from mmup_pipeline.runtime import console
from mmup_pipeline.runtime.beam_options import new_pipeline
from mmup_pipeline.runtime.launch import run_to_end
from mmup_pipeline.verify import job
from mmup_pipeline.verify.proved import proved_lines
from mmup_pipeline.verify.scratch import verification_folder
from mmup_pipeline.verify.stated_problem import StatedProblem, inputs_changed


def run(options: Namespace) -> int:
    """Check a run, and print what was proved or what is false."""
    start = time.monotonic()
    pipeline = new_pipeline(options.beam, options.workers)  # It gives file systems their options.
    problem = StatedProblem(PublishedRun.open(options.folder))
    touched = problem.touched_files()
    with verification_folder(options.beam, problem.output) as scratch:
        job.build(pipeline, problem, scratch)
        run_to_end(pipeline, job.progress_folder(scratch))
        if (since := problem.touched_files()) != touched:
            paths = sorted({path for path, _ in since.items() ^ touched.items()})
            raise inputs_changed([f"{path} was modified during this check" for path in paths])
        refutations, findings = job.verdict(scratch)
    refutations = list(map(printable, refutations))

    if touched:  # An edit that keeps the size cannot be told from a copy.
        changes = [f"{path} has been modified, though its size is the same" for path in touched]
        holds = "still holds" if problem.run.is_priced else "is still optimal"
        verdict = f"does not hold: {refutations[0]}" if refutations else holds
        raise inputs_changed(changes, f"As they are now, the run {verdict}")
    title, *details = (
        ["Refuted:", *refutations] if refutations else proved_lines(problem.run, findings)
    )
    console.say(title, *(f"  {line}" for line in details))
    console.note(f"Checked {problem.run.path} in {time.monotonic() - start:.1f} s")
    return 1 if refutations else 0
