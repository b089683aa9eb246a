"""`mmup verify`."""

import time
from argparse import Namespace
from functools import partial

from mmup_pipeline.runs.reader import PublishedRun
from mmup_pipeline.runtime import console
from mmup_pipeline.runtime.beam_options import new_pipeline
from mmup_pipeline.verify import job
from mmup_pipeline.verify.judge import judge, verdict_lines
from mmup_pipeline.verify.stated_problem import StatedProblem


def run(options: Namespace) -> int:
    """Check a run, and print what was proved or what is false."""
    start = time.monotonic()
    pipeline = new_pipeline(options.beam, options.workers)  # It gives file systems their options.
    problem = StatedProblem(PublishedRun.open(options.folder, even_if_damaged=True))
    side = {name: getattr(options, name) for name in problem.side_files}
    if options.input or any(side.values()):
        problem = problem.moved_to(options.input, side)
    if options.effort is not None:
        problem.effort = options.effort
    verdict = judge(problem, partial(job.prove, pipeline, problem, problem.output))
    title, *details = verdict_lines(problem.run, verdict)
    console.say(title, *(f"  {line}" for line in details))
    console.note(f"Checked {problem.run.path} in {time.monotonic() - start:.1f} s")
    return 1 if verdict.refutations else 0
