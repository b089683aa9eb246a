"""`mmup compare`."""

from argparse import Namespace

from mmup_pipeline.cli.compare_messages import as_json, as_text
from mmup_pipeline.runs.comparison import compare_runs, last_two_runs
from mmup_pipeline.runs.reader import PublishedRun
from mmup_pipeline.runtime import console
from mmup_pipeline.runtime.beam_options import use_store_options


def run(options: Namespace) -> int:
    """Print what differs between two runs."""
    use_store_options(options.beam)
    if options.other is None:
        first, second = last_two_runs(options.folder)
    else:
        first, second = PublishedRun.open(options.folder), PublishedRun.open(options.other)
    found = first.summary, second.summary, compare_runs(first, second)
    if options.json:
        console.say_json(as_json(*found))
    else:
        console.say(*as_text(*found))
    return 0
