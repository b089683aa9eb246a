"""`mmup export`."""

from argparse import Namespace

from mmup_core.output.totals import Quality
from mmup_pipeline.export.job import export
from mmup_pipeline.export.orders import quality
from mmup_pipeline.runs.reader import PublishedRun
from mmup_pipeline.runtime import console
from mmup_pipeline.runtime.beam_options import use_store_options


def run(options: Namespace) -> int:
    """Write a run's work orders, and print their path."""
    use_store_options(options.beam)
    published = PublishedRun.open(options.folder)
    orders = export(published, options.output, options.crs)
    for warning in orders.warnings:
        console.note(f"mmup: warning: {warning}")
    console.say(f"Exported {orders.contents()}: {options.output}")
    if not Quality.of(published.summary).is_optimal:
        console.say(quality(published.summary))
    return 0
