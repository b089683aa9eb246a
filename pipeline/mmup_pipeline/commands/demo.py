"""`mmup demo`."""

from argparse import Namespace
from importlib.resources import files

from mmup_pipeline import console
from mmup_pipeline.commands import plan
from mmup_pipeline.options import parser

_BUDGET = 100


def run(options: Namespace) -> int:
    """Plan the packaged sample."""
    sample = files("mmup_pipeline.sample")
    call = [
        "plan",
        str(sample / "edges.parquet"),
        f"--agents={sample / 'agents.csv'}",
        f"--budget={_BUDGET}",
        f"--output={options.output}",
    ]
    console.say("The sample has real topologies and modelled costs: latency in microseconds.")
    return plan.run(parser().parse_args(call, Namespace(beam={})))
