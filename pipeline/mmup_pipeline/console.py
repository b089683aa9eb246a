"""What the commands print. Results go to standard output, and all else to standard error."""

import sys
from collections.abc import Mapping
from typing import Any


def say(text: str) -> None:
    """Print a result."""
    print(_harmless(text), flush=True)


def note(text: str) -> None:
    """Print progress, a warning or an error."""
    print(_harmless(text), file=sys.stderr, flush=True)


def _harmless(text: str) -> str:
    return "\n".join(map(name, text.split("\n")))


def name(text: str) -> str:
    """A user's text on one line, with nothing in it that a terminal would obey."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def number(value: float | None, missing: str = "infinite") -> str:
    """A figure, to two decimals, or to four digits where it is very large or small."""
    if value is None:
        return missing
    if value == 0 or 1 <= abs(value) < 1e15:
        return f"{value:,.2f}".rstrip("0").rstrip(".")
    return f"{value:.4g}"


def counted(count: int, noun: str) -> str:
    """A number of things."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def change(summary: Mapping[str, Any], figure: str, missing: str = "infinite") -> str:
    """One of a summary's figures, before and after."""
    before, after = summary[f"{figure}_before"], summary[f"{figure}_after"]
    text = f"{number(before, missing)} -> {number(after, missing)}"
    if after is not None and before is not None and 0 <= after < before:
        text += f"  (-{number(100 * (1 - after / before))}%)"
    return text


def answer(outcome: Mapping[str, Any]) -> str:
    """A plan in a few lines, the same for the same input."""
    summary, settings = outcome["summary"], outcome["summary"]["settings"]
    worst = [
        f"{name(summary[f'worst_agent_{when}'])} at {number(summary[f'worst_cost_{when}'])}"
        for when in ("before", "after")
    ]
    lines = [
        (
            f"Optimal plan: {counted(summary['upgrades'], 'upgrade')} for "
            f"{counted(summary['agents'], 'site')} with {counted(summary['edges'], 'link')}"
        ),
        f"  Total cost   {change(summary, 'total_cost')}",
        f"  Worst site   {worst[0]} -> {worst[1]}",
        (
            f"  Objective    {change(summary, 'objective', 'too large to show')}"
            f"  [{settings['objective']}, {name(settings['penalty'])}]"
        ),
        f"  Budget       {_budget(summary)}",
    ]
    if summary["rejected_rows"]:
        lines.append(
            f"  Left out     {counted(summary['skipped_agents'], 'site')}, for "
            f"{counted(summary['rejected_rows'], 'bad row')}: see the table `rejected`"
        )
    if outcome["top"]:
        title = "Top upgrades" + (
            "" if outcome["top"][0]["rank"] == 1 else ", after those required"
        )
        lines += [f"{title}:", *map(_upgrade, outcome["top"])]
    return "\n".join(lines)


def _budget(summary: Mapping[str, Any]) -> str:
    left, required = summary["budget"] - summary["upgrades"], summary["required_upgrades"]
    text = f"{summary['upgrades']:,} of {summary['budget']:,} used"
    text += f" ({required:,} required)" if required else ""
    return f"{text}, {left:,} left over" + (
        ": no further upgrade that is allowed helps" if left else ""
    )


def _upgrade(row: Mapping[str, Any]) -> str:
    def element(prefix: str) -> str | None:
        edge_id, source, target = (row[prefix + key] for key in ("edge_id", "source", "target"))
        if source is None:
            return None if edge_id is None else name(edge_id)
        return name(f"{source} - {target}" + ("" if edge_id is None else f" [{edge_id}]"))

    effect = "connects it" if row["saving"] is None else f"saves {number(row['saving'])}"
    text = f"  {row['rank']}. {name(row['agent'])}: {element('')} {effect}"
    if replaced := element("replaces_"):
        text += f", replacing {replaced}"
    return text + (" (required)" if row["required"] else "")


def warnings(outcome: Mapping[str, Any]) -> list[str]:
    """What the user should know of a run's input."""
    lines = []
    if count := outcome["summary"]["disconnected_agents"]:
        lines.append(
            f"{counted(count, 'site')} disconnected, and planned as a spanning forest: "
            "see `components` in the table `agents`"
        )
    if count := outcome["unknown_agent_count"]:
        names = ", ".join(map(repr, outcome["unknown_agents"]))
        rest = count - len(outcome["unknown_agents"])
        lines.append(
            f"in the agents file, but with no edges: {names}"
            + (f" and {rest:,} more" if rest else "")
        )
    return [f"mmup: warning: {line}" for line in lines]
