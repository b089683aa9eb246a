"""`mmup demo`."""

from argparse import Namespace
from importlib.resources import files

from mmup_pipeline.cli.commands import plan, report
from mmup_pipeline.cli.options import parser
from mmup_pipeline.runtime import console

_BUDGET = 100


def run(options: Namespace) -> int:
    """Plan the packaged sample, prove the plan, and write its report."""
    sample = files("mmup_pipeline.sample")
    call = [
        "plan",
        str(sample / "edges.parquet"),
        f"--agents={sample / 'agents.csv'}",
        f"--budget={_BUDGET}",
        "--verify",
        f"--output={options.output}",
    ]
    console.say("The sample has real topologies and modelled costs: latency in microseconds.")
    if status := plan.run(parser()[0].parse_args(call, Namespace(beam=options.beam))):
        return status
    if not report.is_installed():
        console.note(f"mmup: no report was written, since {report.INSTALL}")
        return 0
    return report.run(Namespace(folder=options.output, output=None, beam=options.beam))
