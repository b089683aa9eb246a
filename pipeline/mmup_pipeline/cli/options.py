"""The command line. Nothing here loads Beam, so that help and mistakes are answered at once."""

import argparse
import re
from collections.abc import Callable
from typing import Any

_EXIT = (
    "Exit status: 0 done, 1 the job failed, 2 a bad call, bad input or bounds that cannot be met."
)
_BEAM = "Beam's own options, such as --runner or --s3_endpoint_url, pass through.\n"
_BUDGET = "(--budget K | --spend AMOUNT)"

_PLAN = """\
Choose the upgrades that lower the sites' costs the most. For a number of upgrades the plan is
exactly optimal. For a budget in money it is proved so, or says how far from the best it may be.
A site (an agent) costs what its minimum spanning tree costs.

The input has one row to a link, in Parquet, CSV, TSV, Excel, GraphML, GeoPackage or GeoJSON:
  agent           the site; its rows may be in any files, in any order
  source, target  the link's two ends
  default_cost    its cost today, or inf if it is yet to be built
  upgraded_cost   its cost once upgraded, or empty if it cannot be
  price           with --spend: what the upgrade costs to make
  edge_id         optional: your own id, copied to the output

Examples:
  mmup plan inventory/ --budget 100 --output plans --objective max --max-upgrades 5
  mmup plan inventory/ --spend 2000000 --output plans
"""

_WATCH = """\
Publish a plan for what is in a folder, and a new one whenever files are added, replaced or
removed. Only the sites that changed are solved again. The input is as for `mmup plan`.
Stop it with Ctrl-C or SIGTERM.
"""

_VERIFY = """\
Check a run against its input files, without the solver: that the plan is feasible, that its
figures are true, and that no plan is better, or for a budget in money, how much better any can be.
The exit status is 1 if the plan is refuted.
"""

_REPORT = """\
Write a run as one HTML file that needs no network and no server.
"""

_EXPORT = """\
Write the upgrades of a run as work orders, in order: the columns of its plan, and then all other
columns of each link's row in the input. The file's ending chooses the format.
"""

_COMPARE = """\
Say which upgrades came and went between two runs, which sites moved, and what became of the total
and the worst cost. Given one output folder, compare its last two runs.
"""

_EXPLAIN = """\
Say why a link is in a plan, or is not. The run's input is planned again with that link locked the
other way, so its files must be as they were.
"""


class Command:
    """A subcommand's parser, and the names of its options, which argparse does not give out."""

    def __init__(self, parser: argparse.ArgumentParser) -> None:
        self._parser, self.options = parser, ["-h", "--help"]
        self.single_valued: list[str] = []
        """The options that hold one value, so that a repeat replaces it."""
        self.add = self.group(None)

    def group(self, title: str | None, is_one_of: bool = False) -> Callable[..., None]:
        """A function like `add_argument`, for a new section of the help."""
        section = self._parser.add_argument_group(title) if title else self._parser
        if is_one_of:
            section = section.add_mutually_exclusive_group(required=True)

        def add(name: str, **how: Any) -> None:
            names = section.add_argument(name, **how).option_strings
            self.options += names
            self.single_valued += [] if "action" in how else names

        return add


def parser() -> tuple[argparse.ArgumentParser, dict[str, Command]]:
    """The parser of `mmup`, and its commands. Each is run by the module of its name."""
    mmup = argparse.ArgumentParser(
        prog="mmup",
        description="An exact upgrade planner: the best link upgrades across many networks.",
        epilog=_EXIT,
        allow_abbrev=False,
    )
    parsers = mmup.add_subparsers(dest="command", required=True, metavar="COMMAND")
    commands = {}

    def command(name: str, summary: str, description: str, usage: str) -> Command:
        own = parsers.add_parser(
            name,
            help=summary,
            description=description,
            usage=f"mmup {name} {usage}",
            epilog=(_BEAM if "Beam" in usage else "") + _EXIT,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        commands[name] = Command(own)
        return commands[name]

    usage = f"INPUT... {_BUDGET} --output DIR [options] [Beam options]"
    plan = command("plan", "plan an inventory", _PLAN, usage)
    plan.add("inputs", nargs="+", metavar="INPUT", help="a file, a folder or a glob")
    _add_planning(plan, keep_runs=None)

    usage = f"FOLDER {_BUDGET} --output DIR [options] [--poll SECONDS] [Beam options]"
    watch = command("watch", "keep a plan up to date as a folder changes", _WATCH, usage)
    watch.add("folder", metavar="FOLDER", help="the folder that holds the inventory")
    watch.add(
        "--poll",
        type=_seconds,
        default=2.0,
        metavar="SECONDS",
        help="how often to look for changes (default: %(default)g)",
    )
    _add_planning(watch, keep_runs=20)

    verify = command(
        "verify", "check a plan, and prove how good it is", _VERIFY, "DIR [options] [Beam options]"
    )
    _add_run(verify)
    verify.add(
        "--input",
        action="append",
        default=[],
        metavar="PATH",
        help="the inputs are here now, whatever their times; repeatable",
    )
    verify.add(
        "--agents", action="append", metavar="FILE", help="the agents file is here now; repeatable"
    )
    verify.add(
        "--locks", action="append", metavar="FILE", help="the locks file is here now; repeatable"
    )
    _add_workers(verify.add)

    usage = "DIR --output FILE [--crs CRS] [Beam options]"
    export = command("export", "write a plan as work orders", _EXPORT, usage)
    _add_run(export)
    export.add(
        "--output", required=True, metavar="FILE", help=".csv, .xlsx, .parquet, .geojson or .gpkg"
    )
    export.add(
        "--crs", help="the coordinate system of an input that names none, such as EPSG:27700"
    )

    usage = "DIR [DIR] [--json] [Beam options]"
    compare = command("compare", "say what changed between two runs", _COMPARE, usage)
    compare.add("folder", metavar="DIR", help="the earlier run, or an output folder")
    compare.add("other", nargs="?", metavar="DIR", help="the later one")
    _add_json(compare)

    usage = "DIR --agent NAME (--edge-id ID | --link SOURCE TARGET) [--json] [Beam options]"
    explain = command("explain", "say why a link is in a plan, or out", _EXPLAIN, usage)
    _add_run(explain)
    explain.add("--agent", required=True, metavar="NAME", help="the link's site")
    add = explain.group("the link: one of", is_one_of=True)
    add("--edge-id", metavar="ID", help="its id")
    add("--link", nargs=2, metavar=("SOURCE", "TARGET"), help="its ends, in either order")
    _add_json(explain)
    _add_workers(explain.add)

    report = command(
        "report", "write a plan as one web page", _REPORT, "DIR [options] [Beam options]"
    )
    _add_run(report)
    report.add("--output", metavar="FILE", help="the page (default: report.html, beside the runs)")
    report.add("--map", action="store_true", help="draw the links where the input says they lie")
    report.add("--title", metavar="TEXT", help="the page's title")
    report.add("--unit", metavar="TEXT", help="the unit of cost, such as ms")
    report.add("--currency", metavar="TEXT", help="that of prices, such as EUR")

    about = "Plan the packaged sample of real networks with modelled costs, and leave a copy of it."
    demo = command("demo", "plan the packaged sample", about, "[--output DIR] [Beam options]")
    demo.add(
        "--output", default="mmup-demo", metavar="DIR", help="where to write (default: %(default)s)"
    )
    return mmup, commands


def _add_planning(command: Command, keep_runs: int | None) -> None:
    add = command.group("the budget: one of", is_one_of=True)
    add("--budget", type=_at_least(0), metavar="K", help="how many upgrades in all")
    add("--spend", type=_amount, metavar="AMOUNT", help="how much money in all")

    add = command.group("required")
    add("--output", required=True, metavar="DIR", help="each run goes in DIR/runs; see DIR/latest")

    add = command.group("what to minimise")
    add(
        "--objective",
        choices=("sum", "max"),
        default="sum",
        help="the sum of the sites' weighted penalties (default), or the worst of them, then the "
        "second worst, and so on",
    )
    add(
        "--penalty",
        default="linear",
        metavar="SPEC",
        help="how a site's cost x counts: linear (default); power:Q for x^Q; exp:B for B^x; over:T "
        "for the part above T; piecewise:0=0,100=10,200=90 for a convex line through those points",
    )
    add("--min-upgrades", type=_at_least(0), default=0, metavar="P", help="the least for each site")
    add("--max-upgrades", type=_at_least(0), metavar="Q", help="the most for each site")
    add("--max-spend", type=_amount, metavar="AMOUNT", help="with --spend: the most for each site")
    add(
        "--agents",
        action="append",
        metavar="FILE",
        help="values for single sites, in Parquet, CSV or Excel: agent, and any of weight, "
        "penalty, min_upgrades, max_upgrades, max_spend, matroid; repeatable, and the later "
        "file wins",
    )
    add(
        "--locks",
        action="append",
        metavar="FILE",
        help="decisions already taken: agent, lock (in, out or done), and edge_id or source and "
        "target; repeatable",
    )

    add = command.group("reading the input")
    add(
        "--matroid",
        default="graphic",
        metavar="KIND",
        help="graphic (networks; the default), uniform, partition, transversal, linear or binary",
    )
    add(
        "--column",
        dest="columns",
        type=_renaming,
        action="append",
        default=[],
        metavar="NAME=THEIRS",
        help="read a column under another name, as in agent=site; repeatable",
    )
    add(
        "--agent-from-filename",
        action="store_true",
        help="each file is one site, named by its stem",
    )
    add("--agent-from-folder", action="store_true", help="a file's folder names its site")
    add(
        "--sheet",
        action="append",
        metavar="NAME",
        help="a sheet of a workbook, or a layer of a GeoPackage, to read; repeatable",
    )
    add(
        "--empty",
        action="append",
        default=[],
        metavar="TEXT",
        help="one more spelling of an empty cell, such as n/a; repeatable",
    )
    add(
        "--allow-worse",
        action="store_true",
        help="an upgraded cost above the default means that the link cannot be upgraded",
    )
    add(
        "--decimal",
        choices=("point", "comma"),
        help="the decimal mark of files whose numbers, such as 1,200, leave it in doubt",
    )
    add(
        "--skip-bad-agents",
        action="store_true",
        help="leave out each site that has a bad row, and list those rows, rather than fail",
    )
    add("--strict", action="store_true", help="any warning about the input is bad input: exit 2")
    add(
        "--accept",
        action="append",
        default=[],
        metavar="KIND",
        help="a kind of warning that --strict lets pass, as its brackets name it, such as islands; "
        "repeatable",
    )

    add = command.group("running")
    add(
        "--verify",
        action="store_true",
        help="prove the run first; if it is refuted, publish nothing: exit 1",
    )
    _add_workers(add)
    add(
        "--effort",
        type=_amount,
        default=1,
        metavar="N",
        help="with --spend: search N times as long for the proof; it counts work, never time",
    )
    add(
        "--keep-runs",
        type=_at_least(1),
        default=keep_runs,
        metavar="N",
        help=f"delete all but the newest N runs (default: {keep_runs or 'keep all'})",
    )


def _add_run(command: Command) -> None:
    command.add("folder", metavar="DIR", help="an output folder, or one run in it")


def _add_json(command: Command) -> None:
    command.add("--json", action="store_true", help="answer in JSON, for a program")


def _add_workers(add: Callable[..., object]) -> None:
    add("--workers", type=_at_least(1), metavar="N", help="local parallelism (default: all cores)")


def _seconds(text: str) -> float:
    if not re.fullmatch(r"\d{1,6}\.?\d*|\.\d+", text, re.ASCII) or not float(text):
        raise argparse.ArgumentTypeError(f"expected a number of seconds above 0, found {text!r}")
    return float(text)


def _amount(text: str) -> float:
    if not re.fullmatch(r"(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?", text, re.ASCII):
        raise argparse.ArgumentTypeError(
            f"expected a number >= 0, such as 2000000 or 2e6, found {text!r}"
        )
    return float(text)


def _at_least(least: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isascii() and text.isdigit() and len(text) < 100 and int(text) >= least):
            raise argparse.ArgumentTypeError(f"expected a whole number >= {least}, found {text!r}")
        return int(text)

    return parse


def _renaming(text: str) -> tuple[str, str]:
    name, _, theirs = text.partition("=")
    if not name or not theirs:
        raise argparse.ArgumentTypeError(f"expected NAME=THEIRS, as in agent=site, found {text!r}")
    return name, theirs
