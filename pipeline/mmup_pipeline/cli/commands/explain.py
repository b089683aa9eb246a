"""`mmup explain`, and what it says of a link."""

import math
import textwrap
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

from mmup_core.errors import InputError, lines_of
from mmup_core.output.totals import Quality
from mmup_core.wording import counted, element, money, number, upgrade
from mmup_pipeline.cli.messages import TOO_LARGE, comparability, link_names, listed
from mmup_pipeline.explain import Explanation, OtherPlan
from mmup_pipeline.runs.reader import PublishedRun
from mmup_pipeline.runtime import console
from mmup_pipeline.runtime.beam_options import new_pipeline, runs_locally
from mmup_pipeline.runtime.workers import usable_cores


def run(options: Namespace) -> int:
    """Print why a link is in a run's plan, or is not."""
    if not runs_locally(options.beam):
        raise InputError("explain runs on this machine, so leave out --runner")
    pipeline = new_pipeline(options.beam, options.workers)  # It gives file systems their options.
    published, name = PublishedRun.open(options.folder), (options.edge_id, options.link)
    threads = options.workers or usable_cores()
    found = Explanation(pipeline, published, options.agent, name, threads)
    if options.json:
        console.say_json(_as_json(found))
    else:
        console.say(*_as_text(found))
    return 0


_SAME_OBJECTIVE = 2.0**-40
"""Two objectives that differ by no more than this share differ only by rounding."""


def _as_json(found: Explanation) -> dict[str, Any]:
    """The whole answer, for a program. What is not finite is null."""
    other = found.other if isinstance(found.other, OtherPlan) else None
    answer = {
        **found.link,
        "in_plan": found.row is not None,
        "rank": found.row and found.row["rank"],
        "in_basis": found.is_in_basis,
        "saving": found.saving,
        "threshold": found.threshold.cost,
        "last_saving": found.last and found.last["saving"],
        "objective": found.summary["objective_after"],
        "optimal": Quality.of(found.summary).is_optimal,
        "objective_otherwise": other and other.summary["objective_after"],
        "optimal_otherwise": other and Quality.of(other.summary).is_optimal,
        **comparability(other.changes if other else None),
        "islands": other and other.changes.islands[0],
        "islands_otherwise": other and other.changes.islands[1],
        "added": link_names(other.changes.added) if other else [],
        "dropped": link_names(other.changes.dropped) if other else [],
    }
    return {name: None if value == math.inf else value for name, value in answer.items()}


def _as_text(found: Explanation) -> Iterator[str]:
    """A title, and then a paragraph for each finding."""
    link, row = found.link, found.row
    where = f"in the plan, at rank {row['rank']:,}" if row else "not in the plan"
    yield f"{link['agent']}: {element(link)} is {where}."
    findings = {
        "Link": _costs(found),
        "Saving": _saving(found),
        "Tree" if found.site["matroid"] == "graphic" else "Basis": _tree(found),
        "Site": _terms(found),
        "Last taken": _last(found),
        "Locked out" if row else "Locked in": _otherwise(found),
    }
    for title, lines in findings.items():
        for place, line in enumerate(lines):
            indent = " " * (len(line) - len(line.lstrip()) + 14)
            first = indent if place else f"  {title:<12}"
            yield from textwrap.wrap(
                line.lstrip(),
                100,
                initial_indent=first,
                subsequent_indent=indent,
                break_long_words=False,
                break_on_hyphens=False,
            )


def _costs(found: Explanation) -> Iterator[str]:
    link, row = found.link, found.row
    default, upgraded = link["default_cost"], link["upgraded_cost"]
    now = "It is a new build" if default == math.inf else f"It costs {number(default)}"
    if upgraded is None:
        yield f"{now}, and has no upgraded cost."
    else:
        price = f", for a price of {money(link['price'])}" if "price" in link else ""
        yield f"{now}, and {number(upgraded)} once upgraded{price}."
    if link["lock"]:
        yield f"It is locked: {link['lock']}."
    elif row and row["required"]:
        yield "It is among the upgrades that its site must have, as new builds or for its minimum."


def _saving(found: Explanation) -> Iterator[str]:
    if found.saving is None or found.link["lock"] == "done":
        return
    if found.is_only_connection:
        yield "Nothing else connects what it does."
        return
    verb, others = ("saves", "other upgrades") if found.row else ("would save", "upgrades")
    if found.saving == math.inf:
        yield f"With the plan's {others} alone, its site would lack a connection."
    else:
        amount = number(found.saving) if found.saving else "nothing"
        yield f"Its upgrade {verb} {amount}, with the plan's {others} made."


def _tree(found: Explanation) -> Iterator[str]:
    cost, rival = found.threshold.cost, found.rival
    if found.is_in_basis:
        if rival is None or cost == math.inf:
            yield "It is in, and nothing that exists could stand in for it."
        else:
            yield f"It is in. Above a cost of {number(cost)}, {element(rival)} would replace it."
    elif cost == math.inf:
        yield "It is out, but would enter at any cost if it were built."
    elif rival is None:
        yield "It is out, and can never enter: it is a loop."
    elif not cost:
        yield f"It is out, and can never do better than {element(rival)}, which costs nothing."
    else:
        yield f"It is out. Below a cost of {number(cost)} it enters, in place of {element(rival)}."


def _terms(found: Explanation) -> Iterator[str]:
    """What makes a saving count for more or less than itself, or stops the site from having it."""
    site, summary = found.site, found.summary
    has = f"It costs {number(site['cost_after'])} with its {counted(site['upgrades'], 'upgrade')}"
    yield has + (
        ", the most that it may have." if site["upgrades"] == site["max_upgrades"] else "."
    )
    if site.get("max_spend") is not None:
        yield f"It spends {money(site['spend'])} of its own limit of {money(site['max_spend'])}."
    if (site["weight"], site["penalty"]) != (1, "linear"):
        yield f"Its weight is {number(site['weight'])}, and its penalty {site['penalty']}."
    if summary["settings"]["objective"] == "max":
        yield "The objective is max, so the worst sites come first, whatever an upgrade saves."


def _last(found: Explanation) -> Iterator[str]:
    if (last := found.last) is None:
        yield "The plan has no upgrade beyond those that are required."
        return
    gain = last["objective_gain"]
    differs = gain is not None and number(gain) != number(last["saving"])
    yield upgrade(last) + (f", and takes {number(gain)} off the objective." if differs else ".")


def _otherwise(found: Explanation) -> Iterator[str]:
    if isinstance(other := found.other, str):
        yield f"There is no such plan: {' '.join(map(str.strip, lines_of(other)))}."
        return
    now, then = found.summary["objective_after"], other.summary["objective_after"]
    if now is None or then is None or other.changes.differences:
        yield f"The objective would be {number(then, TOO_LARGE)}; it is {number(now, TOO_LARGE)}."
    elif abs(then - now) <= abs(now) * _SAME_OBJECTIVE:
        yield f"The objective would be the same, {number(now)}."
    else:
        change = f"{number(abs(then - now))} {'higher' if then > now else 'lower'}"
        yield f"The objective would be {change}: {number(then)} in place of {number(now)}."
    if found.is_only_connection:
        yield "But without this build the site is in more pieces, so the two are not comparable."
    elif other.changes.differences:
        yield f"But the two are not comparable: {'; '.join(other.changes.differences)}."
    for which, summary in ("The run's", found.summary), ("That", other.summary):
        if not (quality := Quality.of(summary)).is_optimal:
            yield f"{which} plan is only known to be {quality.gap}."
    for title, rows in (
        ("In would come", other.changes.added),
        ("Out would go", other.changes.dropped),
    ):
        if len(rows):
            yield f"{title}:"
            yield from listed(rows)
