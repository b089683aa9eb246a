"""`mmup demo`."""

from argparse import Namespace
from importlib.resources import files

from mmup_pipeline.cli.commands import plan, report
from mmup_pipeline.cli.options import parser
from mmup_pipeline.runtime import console

_BUDGET = 100
_TITLE = "Faster fibre for the sample’s networks"


def run(options: Namespace) -> int:
    """Plan the packaged sample, prove the plan, and write its report with a map."""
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
    if status := plan.run(_parsed(call, options)):
        return status
    if not report.is_installed():
        console.note(f"mmup: no report was written, since {report.INSTALL}")
        return 0
    call = ["report", "--map", f"--title={_TITLE}", "--unit=µs", "--", options.output]
    return report.run(_parsed(call, options))


def _parsed(call: list[str], options: Namespace) -> Namespace:
    """The options of another command, with the demo's own Beam options."""
    return parser()[0].parse_args(call, Namespace(beam=options.beam))
