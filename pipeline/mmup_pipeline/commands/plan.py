"""`mmup plan`."""

import time
from argparse import Namespace

from mmup_pipeline import console, job
from mmup_pipeline.runner import new_pipeline
from mmup_pipeline.runs import staged_run


def run(options: Namespace) -> int:
    """Run the job, and print its answer."""
    start = time.monotonic()
    pipeline = new_pipeline(options.beam, options.workers)
    with staged_run(options.output) as staged:
        job.build(pipeline, options, staged)
        pipeline.run().wait_until_finish()
        outcome = staged.outcome()
    for warning in console.warnings(outcome):
        console.note(warning)
    console.say(console.answer(outcome))
    console.note(f"Wrote {staged.path} in {time.monotonic() - start:.1f} s")
    return 0
