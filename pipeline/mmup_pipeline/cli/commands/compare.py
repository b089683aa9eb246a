"""`mmup compare`, and what it says of two runs."""

import operator
from argparse import Namespace
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from mmup_core.errors import SHOWN
from mmup_core.output.answer import region_against_limits, spent
from mmup_core.output.totals import Quality, WorstSite
from mmup_core.problem.operation import Operation
from mmup_core.problem.settings import OPTIONS
from mmup_core.wording import counted, element, fall, money, number
from mmup_pipeline.cli.messages import TOO_LARGE, comparability, link_names, listed, with_rest
from mmup_pipeline.runs.comparison import Comparison, compare_runs, last_two_runs, worst_sites
from mmup_pipeline.runs.reader import PublishedRun
from mmup_pipeline.runs.summary import FILE_LISTS, Summary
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
        console.say_json(_as_json(*found))
    else:
        console.say(*_as_text(*found, list(worst_sites(first, second))))
    return 0


_FIGURES = (
    *("run_id", "budget", "spend_limit", "upgrades", "spend"),
    *(f"{name}_after" for name in ("total_cost", "worst_cost", "worst_agent", "objective")),
)
_OPTIONAL_FIGURES = (
    "total_cost_today",
    "objective_today",
    "payback",
    "net_bound",
    "target",
    "spend_bound",
)
"""These are given only for a run that has them."""
_OF_ONE_PROBLEM = (
    *("budget", "spend_limit", "agents", "edges", "total_cost_before"),
    *("payback", "target", *FILE_LISTS),
)
_NOT_OF_THE_PROBLEM = {
    "strict",
    "accept",
    "inputs",
    *(s.name for s in OPTIONS if s.role == "method"),
}
"""The settings that may differ between the two plans that give a price of fairness."""


def _as_json(first: Summary, second: Summary, changes: Comparison) -> dict[str, Any]:
    """The whole answer, for a program."""
    runs = {
        which: {name: dict(summary).get(name) for name in _FIGURES}
        | {name: value for name, value in summary.items() if name in _OPTIONAL_FIGURES}
        | {
            "optimal": Quality.of(summary).is_optimal,
            "sites": summary["agents"],
            "islands": islands,
        }
        for which, summary, islands in zip(
            ("first", "second"), (first, second), changes.islands, strict=True
        )
    }
    lists = {"added": link_names(changes.added), "dropped": link_names(changes.dropped)}
    if "total_cost_today" in first or "total_cost_today" in second:
        lists["switching_added"] = changes.switching_added.to_pylist()
        lists["switching_dropped"] = changes.switching_dropped.to_pylist()
        for which, summary in ("first", first), ("second", second):
            runs[which]["total_cost_before"] = summary["total_cost_before"]
    if changes.regions:
        lists["regions"] = [
            {"region": name, "first": rows[0], "second": rows[1]}
            for name, rows in changes.regions.items()
        ]
    return {**runs, **comparability(changes), **lists, "moved": changes.moved.to_pylist()}


def _as_text(
    first: Summary, second: Summary, changes: Comparison, worst: list[WorstSite]
) -> Iterator[str]:
    """The figures side by side, and the first few of each list."""
    yield from _side_by_side(first, second, changes, worst)
    for title, summary in ("first", first), ("second", second):
        if not (quality := Quality.of(summary)).is_optimal:
            yield f"The {title} plan is {quality.gap}."
    if changes.differences:
        yield "The totals are not comparable, since the runs are of different networks:"
        yield from (f"  {difference}" for difference in changes.differences)
    else:
        yield from _price_of_fairness(first, second, worst)
    if not (changes.added or changes.dropped or changes.moved):
        yield "The two plans have the same upgrades, and no site's cost has changed."
    for title, rows in ("Added", changes.added), ("Dropped", changes.dropped):
        if len(rows):
            yield f"{title} {counted(len(rows), 'upgrade')}:"
            yield from listed(rows)
    for title, rows in ("Added", changes.switching_added), ("Dropped", changes.switching_dropped):
        if len(rows):
            yield f"{title} {counted(len(rows), 'switching step')}:"
            steps = rows[:SHOWN].to_pylist()
            yield from with_rest([f"{s['agent']}: {s['action']} {element(s)}" for s in steps], rows)
    if changes.regions:
        yield "Regions:"
        # Those that changed come first.
        names = sorted(changes.regions, key=lambda name: operator.eq(*changes.regions[name]))
        lines = [_region(name, changes.regions[name]) for name in names[:SHOWN]]
        yield from with_rest(lines, names)
    if len(changes.moved):
        yield f"The upgrades or the cost changed at {counted(len(changes.moved), 'site')}:"
        yield from with_rest(list(map(_site, changes.moved[:SHOWN].to_pylist())), changes.moved)


def _region(name: str, rows: Sequence[Mapping[str, Any] | None]) -> str:
    first, second = (region_against_limits(row) if row else "no such region" for row in rows)
    return f"{name}: {first}, in both" if first == second else f"{name}: {first} -> {second}"


def _site(row: Mapping[str, Any]) -> str:
    first, second = (
        "absent"
        if row[f"upgrades_{which}"] is None
        else f"{number(row[f'cost_{which}'])} with {counted(row[f'upgrades_{which}'], 'upgrade')}"
        for which in ("first", "second")
    )
    return f"{row['agent']}: {first} -> {second}"


def _side_by_side(
    first: Summary, second: Summary, found: Comparison, worst: list[WorstSite]
) -> Iterator[str]:
    left, right = map(_column, (first, second), found.islands, worst)
    changes = {
        "Total cost": _change(first["total_cost_after"], second["total_cost_after"]),
        "Worst cost": _change(worst[0].cost, worst[1].cost),
    }
    if found.differences:
        changes = dict.fromkeys(changes, "not comparable")
    rows = {
        title: [title, *("-" if cell is None else cell for cell in cells)]
        for title, *cells in zip(left, left.values(), right.values(), strict=True)
        if cells != [None, None]
    }
    widths = [max(map(len, column)) for column in zip(*rows.values(), strict=True)]
    for title, cells in rows.items():
        yield "  ".join([*map(str.ljust, cells, widths), changes.get(title, "")]).rstrip()


def _column(summary: Summary, islands: int | None, worst: WorstSite) -> dict[str, str | None]:
    """One run's figures, by their titles. None stands for an option that it does not have."""
    budget, settings = summary["budget"], summary["settings"]
    of_budget = f", for {spent(summary)}" if budget is None else f" of {budget:,}"
    switched = number(summary["total_cost_before"]) if "switchable" in settings else None
    has_today, has_target = "total_cost_today" in summary, "target" in summary
    least = money(summary.get("spend_limit") or budget or 0)
    if has_target and not Quality.of(summary).is_optimal:
        least = f"{money(summary['spend_bound'])} to {least}"
    return {
        "Run": summary["run_id"],
        "Objective": f"{settings['objective']}, {settings['penalty']}",
        "Target": number(summary["target"]) if has_target else None,
        "Least budget": least if has_target else None,
        "Payback": number(summary["payback"]) if "payback" in summary else None,
        "In service": settings.get("in_service"),
        "Switchable": settings.get("switchable"),
        "Asset": settings.get("asset"),
        "Sites": f"{summary['agents']:,}",
        "Islands": "" if islands is None else f"{islands:,}",
        "Upgrades": f"{summary['upgrades']:,}{of_budget}",
        "Cost today": number(summary["total_cost_today"], TOO_LARGE) if has_today else None,
        "Switching alone": switched,
        "Total cost": number(summary["total_cost_after"], TOO_LARGE),
        "Worst cost": number(worst.cost) if worst.name else "",
        "Worst site": worst.name or "",
    }


def _change(before: float | None, after: float | None) -> str:
    if before is None or after is None or number(before) == number(after):
        return ""
    if after < before:
        return f"down {number(before - after)} ({fall(before, after)})"
    share = f" ({number(100 * (after - before) / before)}%)" if before else ""
    return f"up {number(after - before)}{share}"


def _price_of_fairness(first: Summary, second: Summary, worst: list[WorstSite]) -> Iterator[str]:
    """What `max` adds to the total cost, and what it does for the worst site.

    This is said only of two plans with the same files, budget and settings, the penalty among them.
    """
    by_objective = {summary["settings"]["objective"]: summary for summary in (first, second)}
    defaults = {setting.name: setting.default for setting in OPTIONS}
    defaults |= vars(Operation()) | {"has_sources": False, "has_regions": False}
    one, other = (defaults | summary["settings"] for summary in (first, second))
    differing = {name for name in one.keys() & other.keys() if one[name] != other[name]}
    is_same_input = all(first.get(name) == second.get(name) for name in _OF_ONE_PROBLEM)
    if len(by_objective) == 2 and is_same_input and differing <= _NOT_OF_THE_PROBLEM:
        efficient, fair = by_objective["sum"], by_objective["max"]
        total = _change(efficient["total_cost_after"], fair["total_cost_after"]) or "the same"
        was, now = worst if fair is second else worst[::-1]
        gain = f"the cost of the worst site is {_change(was.cost, now.cost) or 'the same'}"
        gain = gain if was.name == now.name else f"the worst site is {now}, in place of {was}"
        yield f"The price of fairness: with max, the total cost is {total}, and {gain}."
