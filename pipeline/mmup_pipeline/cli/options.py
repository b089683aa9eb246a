"""The command line: its options, and how it is parsed where they mix with Beam's.

Nothing here loads Beam or NumPy, so that help and mistakes are answered at once. Each command is
declared by one function, whose docstring is its help: the first line for the list of commands, and
the rest for its own page. The options that state the problem come from `Settings`.
"""

import argparse
import difflib
import inspect
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from importlib import import_module
from itertools import takewhile
from typing import Any, NoReturn

from mmup_core.problem.settings import AMOUNT, LEAST, OPTIONS, SETTINGS, TARGET, Range, Setting
from mmup_pipeline.runtime import console
from mmup_pipeline.runtime.passwords import without_passwords

_EXIT = "The exit status is 0 on success, 1 if the job failed, and 2 for a bad call or bad input."
_BEAM = "Apache Beam's own options, such as --runner or --s3_endpoint_url, are passed on to it.\n"
_BUDGET = "(--budget K | --spend AMOUNT | --payback N)"
_A_RUN, _IN_JSON = "an output folder (for its latest run), or one run", "print the answer as JSON"
_A_TABLE = (
    "a Delta table's folder, iceberg://CATALOG/NAMESPACE.TABLE, kafka://HOST:PORT/TOPIC, "
    "or with --query, postgresql://USER@HOST/DATABASE or sqlite:///FILE"
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """Argparse repeats a word that it cannot use, which may be a database's address."""
        super().error(without_passwords(message))


class Command:
    """A subcommand's parser, and the names of its options, which argparse does not give out."""

    def __init__(self, parser: argparse.ArgumentParser) -> None:
        self._parser, self.options = parser, ["-h", "--help"]
        self._section: Any = parser
        self.single_valued: list[str] = []
        """The options that hold one value, so that a repeat replaces it."""

    def section(self, title: str | None, is_one_of: bool = False, required: bool = True) -> None:
        """Put the options that follow in a new section of the help, or else in its first."""
        self._section = self._parser.add_argument_group(title) if title else self._parser
        if is_one_of:
            self._section = self._section.add_mutually_exclusive_group(required=required)

    def value(self, name: str, metavar: Any, about: str, **how: Any) -> None:
        """Add an argument, or an option that holds one value. `how` is for `add_argument`."""
        self.single_valued += self._add(name, about, metavar=metavar, **how)

    def values(self, name: str, metavar: str, about: str, **how: Any) -> None:
        """Add an option that may be repeated."""
        self._add(name, f"{about} (may be repeated)", metavar=metavar, action="append", **how)

    def flag(self, name: str, about: str) -> None:
        """Add an option that takes no value."""
        self._add(name, about, action="store_true")

    def setting(self, setting: Setting) -> None:
        """Add the option of a declared setting."""
        how: dict[str, Any] = {"choices": setting.values}
        if isinstance(setting.values, Range):
            parse: Callable[[str], Any] = _at_least(0) if setting.values.is_whole else _amount
            if setting.role == "budget":
                parse = partial(_least_or, parse)
            how = {"type": str if setting.values is TARGET else parse}
        about = f"{'with --spend: ' * setting.needs_money}{setting.help}".replace("%", "%%")
        self.value(setting.option, setting.metavar, about, default=setting.default, **how)

    def refuse(self, message: str) -> NoReturn:
        """End with the command's usage and a message, as argparse does for a bad call."""
        self._parser.error(message)

    def _add(self, name: str, about: str, **how: Any) -> list[str]:
        names: list[str] = self._section.add_argument(name, help=about, **how).option_strings
        self.options += names
        return names


def parser() -> tuple[argparse.ArgumentParser, dict[str, Command]]:
    """The parser of `mmup`, and its commands. Each is run by the module of its name."""
    about = "Choose the best links to upgrade across many networks, within one budget."
    mmup = _Parser("mmup", description=about, epilog=_EXIT, allow_abbrev=False)
    parsers = mmup.add_subparsers(dest="command", required=True, metavar="COMMAND")
    commands: dict[str, Command] = {}
    for add_options, usage in _USAGES.items():
        name = add_options.__name__.lstrip("_")
        title, _, description = inspect.cleandoc(add_options.__doc__ or "").partition(".\n\n")
        subparser = parsers.add_parser(
            name,
            help=title.lower(),
            description=description,
            usage=f"mmup {name} {usage} [Beam options]",
            epilog=_BEAM + _EXIT,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        add_options(commands.setdefault(name, Command(subparser)))
    return mmup, commands


def _plan(add: Command) -> None:
    """Choose the upgrades for a budget.

    Choose the upgrades that lower the sites' costs the most. A site is one network, and its cost is
    that of its minimum spanning tree: the cheapest links that connect it. If the budget is a number
    of upgrades, the plan is optimal. If it is money, the plan is either optimal or says how far
    from the best it may be. In columns and options, a site is an "agent" and a link is an "edge".

    The input has one row per link, in Parquet, CSV, TSV, Excel, GraphML, GeoPackage or GeoJSON:
      agent           the site's name; its rows may be in any files, in any order
      source, target  the link's two ends
      default_cost    its cost today, or inf if it is yet to be built
      upgraded_cost   its cost once upgraded, or empty if it cannot be
      price           with --spend: what the upgrade costs to make
      edge_id         optional: your own id, copied to the output

    Examples:
      mmup plan inventory/ --budget 100 --output plans --objective max --max-upgrades 5
      mmup plan inventory/ --spend 2000000 --output plans
      mmup plan inventory/ --spend least --target 10% --in-service status=closed --output plans
    """
    add.value("inputs", "INPUT", f"a file, a folder or a glob; or {_A_TABLE}", nargs="+")
    _add_planning(add, keep_runs=None)


def _watch(add: Command) -> None:
    """Keep a plan up to date as a folder, a table or a topic changes.

    Publish a plan for what is in a folder, and a new one whenever files are added, replaced or
    removed. Only the sites that changed are solved again. For a table, each poll checks its
    version; for a database, each poll runs the query again. The input is as for `mmup plan`.
    Stop it with Ctrl-C or SIGTERM.
    """
    add.value("folder", "FOLDER", f"the folder that holds the inventory; or {_A_TABLE}")
    about = "how often to look for changes (default: %(default)g)"
    add.value("--poll", "SECONDS", about, type=_seconds, default=2.0)
    _add_planning(add, keep_runs=20)


def _verify(add: Command) -> None:
    """Check a plan, and prove how good it is.

    Check a run against its input files, without the solver: that the plan is feasible, that its
    figures are true, and that no plan is better. With a budget in money that takes a search. If the
    search runs out of effort, the check says how much better another plan could be at most. The
    exit status is 1 if the plan is refuted.
    """
    add.value("folder", "DIR", _A_RUN)
    add.values(
        "--input", "PATH", "where the inputs are now, if they were moved or copied", default=[]
    )
    for name in "agents", "locks", "sources", "regions":
        add.values(f"--{name}", "FILE", f"where the {name} file is now")
    about = "with money, search N times as long (default: the run's effort, and at least 1)"
    add.value("--effort", "N", about, type=_amount)
    _add_workers(add)


def _export(add: Command) -> None:
    """Write a plan as work orders.

    Write the upgrades of a run as work orders, in order: the columns of its plan, and then all
    other columns of each link's row in the input. The file's ending chooses the format.
    """
    add.value("folder", "DIR", _A_RUN)
    add.value("--output", "FILE", ".csv, .xlsx, .parquet, .geojson or .gpkg", required=True)
    about = "the coordinate system of an input that names none, such as EPSG:27700"
    add.value("--crs", "CRS", about)


def _compare(add: Command) -> None:
    """Say what changed between two runs.

    Say which upgrades were added and dropped between two runs, and how the total cost, the worst
    site and each site's cost changed. Given one output folder, compare its last two runs.
    """
    add.value("folder", "DIR", "the earlier run, or an output folder")
    add.value("other", "DIR", "the later run", nargs="?")
    add.flag("--json", _IN_JSON)


def _explain(add: Command) -> None:
    """Say why a link is or is not in a plan.

    Say what a link's upgrade saves, and what would happen if it were forced into the plan or out
    of it. That takes a second plan, so the run's input files must not have changed.
    """
    add.value("folder", "DIR", _A_RUN)
    add.value("--agent", "NAME", "the link's site", required=True)
    add.flag("--json", _IN_JSON)
    _add_workers(add)
    add.section("the link (give one of these)", is_one_of=True)
    add.value("--edge-id", "ID", "its id")
    add.value("--link", ("SOURCE", "TARGET"), "its ends, in either order", nargs=2)


def _report(add: Command) -> None:
    """Write a plan as one web page.

    Write a run as one HTML file that needs no network and no server.
    """
    add.value("folder", "DIR", _A_RUN)
    add.value("--output", "FILE", "the page (default: report.html, beside the runs)")
    add.flag("--map", "draw a map, from the geometry in the input")
    add.value("--title", "TEXT", "the page's title")
    add.value("--unit", "TEXT", "the unit of cost, such as ms")
    add.value("--currency", "TEXT", "the currency of the prices, such as EUR")


def _demo(add: Command) -> None:
    """Plan the packaged sample.

    Plan the sample that comes with mmup, prove the plan, and write a report. The networks are real
    and their costs are modelled. A copy of the sample is left in the output folder.
    """
    add.value("--output", "DIR", "where to write (default: %(default)s)", default="mmup-demo")


_USAGES = {
    _plan: f"INPUT... {_BUDGET} --output DIR [options]",
    _watch: f"FOLDER {_BUDGET} --output DIR [options] [--poll SECONDS]",
    _verify: "DIR [options]",
    _export: "DIR --output FILE [--crs CRS]",
    _compare: "DIR [DIR] [--json]",
    _explain: "DIR --agent NAME (--edge-id ID | --link SOURCE TARGET) [--json]",
    _report: "DIR [options]",
    _demo: "[--output DIR]",
}


def _add_planning(add: Command, keep_runs: int | None) -> None:
    """The options that `plan` and `watch` share."""
    add.section(
        f"the budget (give one; with --target, its value is the word {LEAST})",
        is_one_of=True,
        required=False,
    )
    for setting in (setting for setting in OPTIONS if setting.role == "budget"):
        add.setting(setting)
    add.section("required")
    add.value("--output", "DIR", "the output folder; DIR/latest is the newest run", required=True)

    add.section("what to minimise")
    for setting in (setting for setting in OPTIONS if setting.role != "budget"):
        add.setting(setting)
    columns = ", ".join(name for name, setting in SETTINGS.items() if setting.role == "site")
    about = f"values for single sites, with the columns agent and any of {columns}, region, matroid"
    add.values("--agents", "FILE", f"{about}. A later file overrides an earlier one")
    about = "with the columns agent, lock (in, out or done), and edge_id or source and target"
    add.values("--locks", "FILE", f"decisions that are already taken, {about}")

    about = (
        "limits for regions, with the columns region, min_upgrades and max_upgrades, or for money "
        "max_spend and reserved_spend. The agents file or the links give each site's region"
    )
    add.values("--regions", "FILE", about)

    add.section("the network as it is operated")
    about = "which links are in service today, as in status=closed, or a column of true and false"
    add.value("--in-service", "COLUMN[=VALUE,...]", about)
    about = "which links the plan may switch on or off, named as above, or all (default: none)"
    add.value("--switchable", "COLUMN[=VALUE,...]", about)
    about = "rows of a site with the same value in this column are alternative upgrades of one link"
    add.value("--asset", "COLUMN", about)
    about = "the nodes that are supplied from outside, with the columns agent and node"
    add.values("--sources", "FILE", about)

    add.section("reading the input")
    add.value("--query", "SQL", "with a database: the SELECT that gives the links")
    about = "read this version of a Delta table, or the Iceberg snapshot with this id"
    add.value("--table-version", "N", about, type=_at_least(0))
    about = "a setting for librdkafka, such as TLS; a VALUE of env:NAME is read from that variable"
    add.values(
        "--kafka-option", "KEY=VALUE", about, dest="kafka_options", type=_setting, default=[]
    )
    about = "graphic (networks; the default), uniform, partition, transversal, linear or binary"
    add.value("--matroid", "KIND", about, default="graphic")
    about = "read mmup's column NAME from your column THEIRS, as in agent=site"
    add.values("--column", "NAME=THEIRS", about, dest="columns", type=_renaming, default=[])
    add.flag("--agent-from-filename", "each file is one site, and is named after it")
    add.flag("--agent-from-folder", "each folder is one site, and is named after it")
    add.values("--sheet", "NAME", "a sheet of a workbook, or a layer of a GeoPackage, to read")
    add.values("--empty", "TEXT", "text that means an empty cell, such as n/a", default=[])
    about = "an upgraded cost above the default means that the link cannot be upgraded"
    add.flag("--allow-worse", about)
    about = "the decimal mark of files whose numbers, such as 1,200, leave it in doubt"
    add.value("--decimal", None, about, choices=("point", "comma"))
    about = "leave out each site that has a bad row, and list those rows, rather than fail"
    add.flag("--skip-bad-agents", about)
    add.flag("--strict", "treat any warning about the input as an error (exit status 2)")
    about = "let this warning pass --strict, such as islands; each warning ends with its kind"
    add.values("--accept", "KIND", about, default=[])
    about = "fail if the sites, links or total cost have fallen by over P%% since the latest run"
    add.value("--max-shrink", "P%", about)

    add.section("running")
    add.flag(
        "--verify", "check the plan first, and publish nothing if it is refuted (exit status 1)"
    )
    _add_workers(add)
    about = f"delete all but the newest N runs (default: {keep_runs or 'keep all'})"
    add.value("--keep-runs", "N", about, type=_at_least(1), default=keep_runs)
    add.flag("--keep-input", "keep a copy of the input files in each run")
    add.flag("--json", "print each run's summary as one line of JSON, and nothing else")


def _add_workers(add: Command) -> None:
    add.value("--workers", "N", "how many cores to use (default: all)", type=_at_least(1))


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


def _least_or(parse: Callable[[str], Any], text: str) -> Any:
    return text if text == LEAST else parse(text)


def _setting(text: str) -> tuple[str, str]:
    """The message for a bad one does not repeat it, since it may be a secret."""
    if not (found := re.fullmatch(r"([a-z][\w.]*)=(.*)", text, re.DOTALL)):
        raise argparse.ArgumentTypeError("expected KEY=VALUE, as in security.protocol=SSL")
    return found[1], found[2]


def _renaming(text: str) -> tuple[str, str]:
    name, _, theirs = text.partition("=")
    if not name or not theirs:
        raise argparse.ArgumentTypeError(f"expected NAME=THEIRS, as in agent=site, found {text!r}")
    return name, theirs


# How alike two names must be, as difflib's ratio.
_SURELY, _PERHAPS = 0.8, 0.6
_LOOKALIKES = ("--s3_verify", "--region")
"""The only options of Beam's that are `_SURELY` like one of ours."""


def parse(argv: list[str]) -> argparse.Namespace:
    """Our own options, under `beam` those that are Beam's, and `notes` about the command line.

    Raises:
        SystemExit: After help, the version, or the message for a bad call.
    """
    mmup, commands = parser()
    mmup.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    ours = _check_spelling(commands, argv)
    call, rest = mmup.parse_known_args(argv)
    given, beam_options = _options_in(argv), {}
    if _options_in(rest):
        beam_options, argv = import_module("mmup_pipeline.runtime.beam_options").split_options(argv)
        call, rest = mmup.parse_known_args(argv)
    if unknown := _options_in(rest):
        theirs = _beam_names()
        _refuse("option", unknown[0], _closest(unknown[0], [*ours, *theirs], _PERHAPS), argv)
    if "regions" in call and re.search(r"[./]", beam_options.get("region") or ""):
        _refuse("option", "--region", "--regions", argv)  # Beam's names a cloud's, never a file.
    if "inputs" in call:
        call.inputs += [word for word in rest if word != "--"]  # Inputs may follow options.
    elif rest:
        _refuse("argument", rest[0], None, argv)
    for_money = [setting for setting in OPTIONS if setting.needs_money]
    if "budget" in call and call.budget is call.spend is call.payback is call.target is None:
        commands[call.command].refuse("one of the arguments --budget --spend --payback is required")
    is_count = getattr(call, "budget", None) is not None
    if is_count and any(getattr(call, setting.name) != setting.default for setting in for_money):
        names = " and ".join(setting.option for setting in for_money)
        mmup.error(f"{names} go with --spend, not with --budget")
    call.beam = beam_options
    call.notes = [*_notes_on_repeats(call, given, commands[call.command]), *_notes_on_amounts(argv)]
    return call


def _notes_on_repeats(call: argparse.Namespace, given: list[str], command: Command) -> list[str]:
    """A note for each option that is given again, where the later value replaces the earlier."""
    of_beam = [f"--{name}" for name, value in call.beam.items() if not isinstance(value, list)]
    times = Counter(name for name in given if name in (*command.single_valued, *of_beam))
    times.update(f"--column {name}" for name, _ in getattr(call, "columns", ()))
    return [
        f"{name} is given {count} times, and only its last value is used"
        for name, count in times.items()
        if count > 1
    ]


def _notes_on_amounts(argv: list[str]) -> Iterator[str]:
    """A note for each amount whose point may group thousands, or that rounding changes by 1%."""
    names = "|".join(setting.option for setting in OPTIONS if setting.values is AMOUNT)
    for name, text in re.findall(rf" ({names})[= ]([\d.eE+-]+)(?!\S)", " ".join(argv)):
        amount = round(float(text), 4)
        if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text):
            yield f"{name} {text} is read as {amount:g}; write thousands without a point"
        elif abs(amount - float(text)) > float(text) / 100:
            yield f"{name} {text} is read as {amount:g}, since money has four decimal places"


def _check_spelling(commands: Mapping[str, Command], argv: list[str]) -> list[str]:
    """Refuse obvious typing errors without loading Beam. Returns the command's own options."""
    if not argv or argv[0].startswith("-"):
        return []
    if argv[0] not in commands:
        _refuse("command", argv[0], _closest(argv[0], commands, _PERHAPS), [])
    ours = commands[argv[0]].options
    for word in _options_in(argv):
        if word not in (*ours, *_LOOKALIKES) and (meant := _closest(word, ours, _SURELY)):
            _refuse("option", word, meant, argv)
    return ours


def _options_in(words: list[str]) -> list[str]:
    before_inputs = takewhile(lambda word: word != "--", words)
    return [word.partition("=")[0] for word in before_inputs if word.startswith("-")]


def _beam_names() -> list[str]:
    beam_options = import_module("apache_beam.options.pipeline_options").PipelineOptions([])
    return [f"--{name}" for name in beam_options.get_all_options()]


def _closest(word: str, names: Iterable[str], cutoff: float) -> str | None:
    bare = {name.lstrip("-"): name for name in names}
    matches = difflib.get_close_matches(word.lstrip("-").lower(), bare, 1, cutoff)
    return bare[matches[0]] if matches else None


def _refuse(kind: str, word: str, meant: str | None, argv: list[str]) -> NoReturn:
    guess = f"Did you mean {meant}? " if meant else ""
    usage = " ".join(["mmup", *argv[:1], "--help"])
    console.note(f"mmup: error: unknown {kind} {word}. {guess}See {usage}")
    raise SystemExit(2)


class _Version(argparse.Action):
    """argparse's own action needs the version beforehand, and looking it up is slow."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        console.say(f"mmup {import_module('importlib.metadata').version('mmup')}")
        parser.exit()
