"""`mmup demo`."""

from argparse import Namespace
from importlib.resources import files

from mmup_pipeline.cli.commands import plan, report
from mmup_pipeline.cli.options import parser
from mmup_pipeline.files import storage
from mmup_pipeline.runtime import console

_BUDGET = 100
_FILES = ("edges.parquet", "agents.csv", "NOTICE")
_TITLE = "Faster fibre for the sample’s networks"


def run(options: Namespace) -> int:
    """Plan the packaged sample, prove the plan, leave a copy, and write a report with a map."""
    edges = str(files("mmup_pipeline.sample") / "edges.parquet")
    call = ["plan", edges, f"--budget={_BUDGET}", "--verify", f"--output={options.output}"]
    console.say(
        "The sample's networks are real. Their costs are modelled latencies, in microseconds."
    )
    if status := plan.run(_parsed(call, options)):
        return status
    _copy_sample(storage.join(storage.absolute(options.output), "sample"))
    if not report.is_installed():
        console.note(f"mmup: no report was written, since {report.INSTALL}")
        return 0
    call = ["report", "--map", f"--title={_TITLE}", "--unit=µs", "--", options.output]
    return report.run(_parsed(call, options))


def _copy_sample(folder: str) -> None:
    """For the user to try other plans on. A file that is there may have been edited, and stays."""
    for name in _FILES:
        if not storage.exists(copy := storage.join(folder, name)):
            storage.write_bytes(copy, (files("mmup_pipeline.sample") / name).read_bytes())
    console.note(f"The sample's files are in {folder}")


def _parsed(call: list[str], options: Namespace) -> Namespace:
    """The options of another command, with the demo's own Beam options."""
    return parser()[0].parse_args(call, Namespace(beam=options.beam, notes=[]))
