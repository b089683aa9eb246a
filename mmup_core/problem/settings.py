"""The settings of a plan, each declared once.

All else is derived from the fields of `Settings`: the command's options and their help, the checks
on a caller's values, the columns of the agents file, what a summary records and reads back, and
what `mmup compare` takes for the same problem. `docs/internals/architecture.md` shows how to add
one. This module imports neither NumPy nor Arrow, so that `mmup --help` answers at once.
"""

import sys
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal, NamedTuple


class Range(NamedTuple):
    """The numbers from 0 to `most`, and how a message names them."""

    most: float
    words: str
    is_whole: bool = False


COUNT = Range(2**53, "a whole number from 0 to 2**53", is_whole=True)
"""Every JSON reader still holds such a number exactly."""
AMOUNT = Range(1e14, "a number from 0 to 1e14")
"""Money, which counts to four decimal places. Nine times the largest still fits 64 bits then."""
NUMBER = Range(sys.float_info.max, "a finite number >= 0")
TARGET = Range(sys.float_info.max, "a finite number >= 0, or a percentage up to 100%, such as 5%")
LEAST = "least"
"""In place of a budget: the least that reaches the target."""


class Setting(NamedTuple):
    """The declaration of one setting.

    Attributes:
        name: Its keyword in Python, its key in a summary and, with dashes, its option.
        type: The type of its value.
        default: Its value where none is given.
        role: `budget` for the two kinds of budget; `site` for a value that each site has, which is
            also a column of the agents file; `method` for what may differ between two plans of
            one problem.
        values: A range of numbers, a choice of words, or None for the text of a penalty.
        metavar: What the help calls its value.
        help: What the help says of it. Without that, it is no option of the command.
        needs_money: Whether it goes only with a budget in money.
        format_version: The first format of a run that has it. A run in which it has any value but
            its default is of at least that format, so that no older mmup overlooks it.
        implies: For a limit that reduces to a site's bounds: the bound that it tightens
            (`min_upgrades`, `max_upgrades` or `max_spend`), and a function that gives that bound
            from arrays of the sites' values, their numbers of links and their numbers of nodes.
            NaN stands for no value, and for no bound.
    """

    name: str
    type: Any
    default: Any
    role: Literal["budget", "site", "method"]
    values: Range | tuple[str, ...] | None
    metavar: str | None = None
    help: str | None = None
    needs_money: bool = False
    format_version: int = 1
    implies: tuple[str, Callable[[Any, Any, Any], Any]] | None = None

    @property
    def option(self) -> str:
        """Its name on the command line."""
        return f"--{self.name.replace('_', '-')}"


def declare(default: Any, *declaration: Any, kw_only: bool = False, **more: Any) -> Any:
    """A field of `Settings`. The arguments are those of `Setting`, from `default` on."""
    setting = Setting("", None, default, *declaration, **more)
    return field(default=default, kw_only=kw_only, metadata={"setting": setting})


_MONEY: dict[str, Any] = {"needs_money": True, "format_version": 2}
_OBJECTIVE = (
    "sum lowers the total of the sites' costs (default); max helps the worst site first, then the "
    "second worst, and so on. Both apply any weights and penalties"
)
_PENALTY = (
    "how a site's cost x counts: linear (default); power:Q for x^Q; exp:B for B^x; over:T for the "
    "part above T; piecewise:0=0,100=10,200=90 for a convex line through those points"
)
_EFFORT = "search N times as long for the best plan; 0 gives the greedy plan (default: 1)"
_PAYBACK = (
    "buy only what pays for itself within N, which is in years if the costs are yearly: minimise "
    "objective + spend / N. --spend is then optional, and is a ceiling"
)
_TARGET = (
    "with --budget least or --spend least: find the least budget that brings the objective down to "
    "VALUE, or down by N%"
)


@dataclass(frozen=True, eq=False)
class Settings:
    """The values that hold for a whole plan, and for each site that has none of its own."""

    budget: int | str | None = declare(None, "budget", COUNT, "K", "the number of upgrades")
    objective: str = declare("sum", "method", ("sum", "max"), None, _OBJECTIVE)
    weight: float = declare(1.0, "site", NUMBER, kw_only=True)
    penalty: str = declare("linear", "site", None, "SPEC", _PENALTY)
    min_upgrades: int = declare(0, "site", COUNT, "P", "the fewest upgrades for each site")
    max_upgrades: int | None = declare(None, "site", COUNT, "Q", "the most upgrades for each site")
    spend: float | str | None = declare(
        None, "budget", AMOUNT, "AMOUNT", "the money to spend", format_version=2
    )
    max_spend: float | None = declare(
        None, "site", AMOUNT, "AMOUNT", "the most money for each site", **_MONEY
    )
    effort: float = declare(1.0, "method", NUMBER, "N", _EFFORT, **_MONEY)
    payback: float | None = declare(None, "method", NUMBER, "N", _PAYBACK, format_version=3)
    target: float | str | None = declare(
        None, "method", TARGET, "VALUE|N%", _TARGET, format_version=3
    )


SETTINGS: dict[str, Setting] = {
    declared.name: declared.metadata["setting"]._replace(name=declared.name, type=declared.type)
    for declared in fields(Settings)
}
"""Every declaration, by name."""
OPTIONS = [setting for setting in SETTINGS.values() if setting.help]
"""The settings that the command and the transforms take."""
MONEY_COLUMNS = frozenset(
    ["price", *(name for name, s in SETTINGS.items() if s.role == "site" and s.needs_money)]
)
"""The columns of the links and of the agents file that only a budget in money reads."""


def site_settings(columns: Container[str]) -> list[Setting]:
    """The settings that each site has a value of. Those for money count only among `columns`."""
    of_sites = (setting for setting in SETTINGS.values() if setting.role == "site")
    return [setting for setting in of_sites if not setting.needs_money or setting.name in columns]


def is_priced_run(summary: Mapping[str, Any]) -> bool:
    """Whether the budget of a stored run is money."""
    return summary.get("format_version", 1) != 1 and summary.get("budget") is None


def recorded_settings(is_priced: bool, format_version: int) -> list[Setting]:
    """The settings that a summary has under `settings`. The budget is among its figures."""
    known = [s for s in OPTIONS if s.role != "budget" and s.format_version <= format_version]
    return [setting for setting in known if is_priced or not setting.needs_money]
