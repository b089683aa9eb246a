"""What several commands say of a run, and the verifier for those that take `--verify`."""

from collections.abc import Mapping, Sized
from functools import partial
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
from mmup_core.output.totals import Measure, Quality, before_and_after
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
from mmup_pipeline.runs.proving import Prover
from mmup_pipeline.runs.summary import Outcome, Summary

TOO_LARGE = "too large to show"


def answer(outcome: Outcome) -> list[str]:
    """A plan in a few lines, the same for the same input."""
    summary, settings = outcome["summary"], outcome["summary"]["settings"]
    agent, edge = _nouns(outcome)
    worst = [
        f"{worst_agent} at {number(cost)}"
        for worst_agent, cost in (
            (summary["worst_agent_before"], summary["worst_cost_before"]),
            (summary["worst_agent_after"], summary["worst_cost_after"]),
        )
    ]
    question, today = answer_to_question(summary, settings.get("target")), savings_by_cause(summary)
    steps = outcome["switching_steps"]
    lines = [
        *([question] if question else []),
        (
            f"{'Optimal plan' if Quality.of(summary).is_optimal else 'Plan'}: "
            f"{counted(summary['upgrades'], 'upgrade')} for "
            f"{counted(summary['agents'], agent)} with {counted(summary['edges'], edge)}"
            f"{_given_locks(summary)}"
        ),
        *([f"  Today        {today}"] if today else []),
        *([f"  Switching    {counted(steps, 'step')}: see the table `switching`"] if steps else []),
        f"  Total cost   {_change(summary, 'total_cost')}",
        f"  Worst {agent:<7}{worst[0]} -> {worst[1]}",
        (
            f"  Objective    {_change(summary, 'objective')}"
            f"  [{settings['objective']}, {settings['penalty']}]"
        ),
        *(_money(outcome) if summary["budget"] is None else [f"  Budget       {_budget(summary)}"]),
    ]
    if summary["rejected_rows"]:
        lines.append(
            f"  Left out     {counted(summary['skipped_agents'], agent)}, for "
            f"{counted(summary['rejected_rows'], 'bad row')}: see the table `rejected`"
        )
    if proved := outcome.get("proved_to_be"):
        lines.append(f"  Verified     {verdict(proved)}")
    if regions := outcome["regions"]:
        lines += ["Regions:", *map(_region, regions[:SHOWN])]
        lines += ["  and more; see the table `regions`"] * (len(regions) > SHOWN)
    if outcome["top"]:
        title = "Top upgrades" + (
            "" if outcome["top"][0]["rank"] == 1 else ", after those required"
        )
        lines += [f"{title}:", *map(_upgrade, outcome["top"])]
    return lines


def _given_locks(summary: Summary) -> str:
    if not summary["settings"].get("has_locks"):
        return ""
    return ", given only those sites' locks" if summary["skipped_agents"] else ", given the locks"


def verdict(proved_to_be: str) -> str:
    """What the verifier has shown of a plan."""
    return f"proved {proved_to_be}, without the solver"


def _nouns(outcome: Outcome) -> tuple[str, str]:
    """What to call an agent and an element: only a network has sites and links."""
    is_graphic = outcome["summary"]["settings"].get("matroid", "graphic") == "graphic"
    has_ends = all(row["source"] is not None for row in outcome["top"])
    return ("site", "link") if is_graphic and has_ends else ("agent", "element")


def _budget(summary: Summary) -> str:
    budget, required = summary["budget"] or 0, summary["required_upgrades"]
    left, text = budget - summary["upgrades"], f"{summary['upgrades']:,} of {budget:,} used"
    text += f" ({required:,} required)" if required else ""
    return f"{text}, {left:,} left over" + (
        ": no further upgrade that is allowed helps" if left else ""
    )


def _money(outcome: Outcome) -> list[str]:
    """What was spent, what less would buy, what the last of it earned, and any gap."""
    summary, less = outcome["summary"], outcome["less"]
    limit, spend, after = summary["spend_limit"], summary["spend"], summary["objective_after"]
    left = "" if limit is None else f", {money(money_left(limit, spend))} left over"
    lines = [f"  Spend        {spent(summary)}{left}"]
    if required := summary["required_upgrades"]:
        lines[0] += f" ({counted(required, 'upgrade')} required)"
    known = {
        row["spend"]: row for row in less if row["objective"] is not None and row["spend"] < spend
    }
    if buys := [
        f"{money(amount)} reaches {number(row['objective'])}"
        for amount, row in known.items()
        if amount
    ]:
        lines.append(f"  With less    {'; '.join(buys)}")
    if known and after is not None:
        margin = known[max(known)]
        earned = between(max((margin["bound"] or 0) - after, 0), margin["objective"] - after)
        last = money(money_left(spend, margin["spend"]))
        lines.append(f"  The last     {last} takes {earned} off the objective")
    if not Quality.of(summary).is_optimal:
        lines.append(f"  Gap          {Quality.of(summary).gap}; more --effort may close it")
    return lines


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


def remarks(outcome: Outcome) -> list[str]:
    """What the user should know of a run's input: its notes and its warnings."""
    summary = outcome["summary"]
    notes = [f"mmup: note: {text}" for text in summary["notes"]]
    return notes + [f"mmup: warning: {text}" for text in summary["warnings"]]


def hints(outcome: Outcome) -> list[str]:
    """What a user should be told once of how the input was modelled."""
    return [f"mmup: {hint}"] if (hint := unused_links_hint(outcome["summary"])) else []


def prover_for(output: str, beam_options: Mapping[str, Any], workers: int | None) -> Prover:
    """Checks runs that are staged in an output folder, on the runner that the options choose."""
    from mmup_pipeline.verify.judge import judge_staged

    return partial(judge_staged, output=output, beam_options=beam_options, workers=workers)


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
