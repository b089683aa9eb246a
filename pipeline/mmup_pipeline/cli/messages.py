"""What the commands print about a run."""

from collections.abc import Iterator, Mapping, Sized
from typing import Any

import pyarrow as pa

from mmup_core.errors import SHOWN
from mmup_core.output.answer import (
    answer_to_question,
    region_against_limits,
    savings_by_cause,
    spent,
    unused_links_hint,
)
from mmup_core.output.totals import Figures, Measure, Quality, before_and_after
from mmup_core.wording import (
    between,
    counted,
    fall,
    money,
    money_left,
    number,
    ranked_upgrade,
    upgrade,
)
from mmup_pipeline.runs.comparison import Comparison
from mmup_pipeline.runs.summary import Outcome, Summary

TOO_LARGE = "too large to show"


def answer(outcome: Outcome) -> list[str]:
    """A plan in a few lines, the same for the same input."""
    summary, settings = outcome["summary"], outcome["summary"]["settings"]
    agent, edge = _nouns(outcome)
    question, today = answer_to_question(summary, settings.get("target")), savings_by_cause(summary)
    steps, terms = outcome["switching_steps"], f"[{settings['objective']}, {settings['penalty']}]"
    title = "Optimal plan" if Quality.of(summary).is_optimal else "Plan"
    size = f"{counted(summary['agents'], agent)} with {counted(summary['edges'], edge)}"
    lines = [
        *([question] if question else []),
        f"{title}: {counted(summary['upgrades'], 'upgrade')} for {size}{_given_locks(summary)}",
        *([f"  Today        the total cost is {today}"] if today else []),
        *([f"  Switching    {counted(steps, 'step')}: see the table `switching`"] if steps else []),
        f"  Total cost   {_change(summary, 'total_cost')}",
        *_worst_site(outcome, agent),
        f"  Objective    {_change(summary, 'objective')}  {terms}",
        *(_money(outcome) if summary["budget"] is None else [f"  Budget       {_budget(summary)}"]),
    ]
    if bad_rows := summary["rejected_rows"]:
        skipped = f"{counted(summary['skipped_agents'], agent)}, for {counted(bad_rows, 'bad row')}"
        lines.append(f"  Left out     {skipped}: see the table `rejected`")
    if proved := outcome.get("proved_to_be"):
        lines.append(f"  Verified     proved {proved}, without the solver")
    if regions := outcome["regions"]:
        lines += ["Regions:", *map(_region, regions[:SHOWN])]
        lines += ["  and more; see the table `regions`"] * (len(regions) > SHOWN)
    if outcome["top"]:
        which = "" if outcome["top"][0]["rank"] == 1 else ", after those required"
        lines += [f"Top upgrades{which}:", *map(_upgrade, outcome["top"])]
    return lines


def _worst_site(outcome: Outcome, noun: str) -> Iterator[str]:
    """The worst site before and after. Under `max` that is by the objective, else by its cost."""
    summary: Figures = outcome["summary"]
    costliest = [
        f"{summary[f'worst_agent_{when}']} at {number(summary[f'worst_cost_{when}'])}"
        for when in ("before", "after")
    ]
    worst = outcome["worst_sites"] or costliest
    ranking = "  (ranked by weight and penalty, not by cost alone)" * (worst != costliest)
    yield f"  Worst {noun:<7}{' -> '.join(worst)}{ranking}"
    before, after = before_and_after(summary, "objective")
    if outcome["worst_sites"] and before and before == after and "target" not in summary:
        why = f"the worst {noun} cannot be helped: no allowed plan lowers the objective"
        if not Quality.of(summary).is_optimal:
            why = f"the search found no plan that helps the worst {noun}"
        yield f"  Not helped   {why}"
        if summary["upgrades"] > summary["required_upgrades"]:
            yield f"               the upgrades go to the next worst {noun}s instead"


def _given_locks(summary: Summary) -> str:
    if not summary["settings"].get("has_locks"):
        return ""
    return ", given only those sites' locks" if summary["skipped_agents"] else ", given the locks"


def _nouns(outcome: Outcome) -> tuple[str, str]:
    """What to call an agent and an element: only a network has sites and links."""
    is_graphic = outcome["summary"]["settings"].get("matroid", "graphic") == "graphic"
    has_ends = all(row["source"] is not None for row in outcome["top"])
    return ("site", "link") if is_graphic and has_ends else ("agent", "element")


def _budget(summary: Summary) -> str:
    budget, required = summary["budget"] or 0, summary["required_upgrades"]
    left, text = budget - summary["upgrades"], f"{summary['upgrades']:,} of {budget:,} used"
    text += f" ({required:,} required)" if required else ""
    why = ": no further upgrade that is allowed helps" if left else ""
    return f"{text}, {left:,} left over{why}"


def _money(outcome: Outcome) -> Iterator[str]:
    """What was spent, what less would buy, what the last of it earned, and any gap."""
    summary, less = outcome["summary"], outcome["less"]
    limit, spend, after = summary["spend_limit"], summary["spend"], summary["objective_after"]
    left = "" if limit is None else f", {money(money_left(limit, spend))} left over"
    required, settings = summary["required_upgrades"], summary["settings"]
    forced = f" ({counted(required, 'upgrade')} required)" if required else ""
    yield f"  Spend        {spent(summary)}{left}{forced}"
    terms = settings["objective"], settings["penalty"], settings["listed_agents"]
    measure = "total cost" if terms == ("sum", "linear", 0) else "objective"
    known = {
        row["spend"]: row for row in less if row["objective"] is not None and row["spend"] < spend
    }
    for amount in filter(None, known):
        reached = number(known[amount]["objective"])
        yield f"  With less    a spend of {money(amount)} can bring the {measure} to {reached}"
    if known and after is not None:
        margin = known[max(known)]
        earned = between(max((margin["bound"] or 0) - after, 0), margin["objective"] - after)
        effect = f"lowers the {measure} by {earned}"
        if earned == "0" and settings["objective"] == "max":
            effect = "does not help the worst site; it goes to the next worst"
        yield f"  The last     {money(money_left(spend, margin['spend']))} of the spend {effect}"
    if not (quality := Quality.of(summary)).is_optimal:
        yield f"  Gap          {quality.gap}; a higher --effort may find or prove the best plan"


def _region(row: Mapping[str, Any]) -> str:
    """A row of `regions`, against its limits."""
    costs = f"{number(row['cost_before'])} -> {number(row['cost_after'])}"
    return f"  {row['region']}: {region_against_limits(row)}, cost {costs}"


def _upgrade(row: Mapping[str, Any]) -> str:
    build = "completes its basis" if row["source"] is None else "connects it"
    return f"  {ranked_upgrade(row, build, 'replacing')}"


def _change(summary: Summary, figure: Measure) -> str:
    """One of a summary's figures, before and after."""
    before, after = before_and_after(summary, figure)
    unbuilt = summary["total_cost_before"] is None  # No other cause makes a figure infinite.
    text = f"{number(before, 'infinite' if unbuilt else TOO_LARGE)} -> {number(after, TOO_LARGE)}"
    if after is not None and before is not None and 0 <= after < before:
        percent = fall(before, after)
        text += f"  ({'-' if percent[0].isdigit() else 'down '}{percent})"
    return text


def remarks(summary: Summary) -> list[str]:
    """What the user should know of a run's input: its notes and its warnings."""
    notes = [f"mmup: note: {text}" for text in summary["notes"]]
    return notes + [f"mmup: warning: {text}" for text in summary["warnings"]]


def hints(summary: Summary) -> list[str]:
    """What a user should be told once of how the input was modelled."""
    return [f"mmup: {hint}"] if (hint := unused_links_hint(summary)) else []


def comparability(changes: Comparison | None) -> dict[str, Any]:
    """Whether the totals of two runs are comparable, and why not, for a program."""
    differences = changes.differences if changes else []
    return {"comparable": changes and not differences, "differences": differences}


def link_names(plan: pa.Table) -> list[dict[str, Any]]:
    """The links of some rows of `plan`."""
    return list(plan.select(["agent", "edge_id", "source", "target"]).to_pylist())


def listed(plan: pa.Table) -> list[str]:
    """The first few of some rows of `plan`."""
    return with_rest(list(map(upgrade, plan[:SHOWN].to_pylist())), plan)


def with_rest(lines: list[str], whole: Sized) -> list[str]:
    """Lines about the first rows of a table, indented, and one that counts its other rows."""
    rest = [f"and {len(whole) - len(lines):,} more; --json lists all"] * (len(whole) > len(lines))
    return [f"  {line}" for line in lines + rest]
