"""`mmup verify`."""

import time
from argparse import Namespace

from mmup_core.wording import counted
from mmup_pipeline.runs.reader import PublishedRun
from mmup_pipeline.runtime import console
from mmup_pipeline.runtime.beam_options import new_pipeline
from mmup_pipeline.verify.judge import judge
from mmup_pipeline.verify.moved import problem_here
from mmup_pipeline.verify.stated_problem import StatedProblem


def run(options: Namespace) -> int:
    """Check a run, and print what was proved or what is false."""
    start = time.monotonic()
    pipeline = new_pipeline(options.beam, options.workers)  # It gives file systems their options.
    published = PublishedRun.open(options.folder, even_if_damaged=True)
    if options.input or options.agents or options.locks:
        problem = problem_here(published, options.input, options.agents, options.locks)
    else:
        problem = StatedProblem(published)
    refutations, proved, slow = judge(pipeline, problem, options.beam, problem.output)
    title, *details = ["Refuted:", *refutations] if refutations else proved
    console.say(title, *(f"  {line}" for line in details))
    how = f", with {counted(slow, 'site')} on the slow path" if slow else ""
    console.note(f"Checked {problem.run.path} in {time.monotonic() - start:.1f} s{how}")
    return 1 if refutations else 0
