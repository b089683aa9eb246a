"""`mmup explain`."""

from argparse import Namespace

from mmup_core.errors import InputError
from mmup_pipeline.cli.explain_messages import as_json, as_text
from mmup_pipeline.explain.explanation import explain
from mmup_pipeline.runs.reader import PublishedRun
from mmup_pipeline.runtime import console
from mmup_pipeline.runtime.beam_options import new_pipeline, runs_locally
from mmup_pipeline.runtime.workers import usable_cores


def run(options: Namespace) -> int:
    """Print why a link is in a run's plan, or is not."""
    if not runs_locally(options.beam):
        raise InputError("explain runs on this machine, so leave out --runner")
    pipeline = new_pipeline(options.beam, options.workers)  # It gives file systems their options.
    published, name = PublishedRun.open(options.folder), (options.edge_id, options.link)
    found = explain(pipeline, published, options.agent, name, options.workers or usable_cores())
    if options.json:
        console.say_json(as_json(found))
    else:
        console.say(*as_text(found))
    return 0
