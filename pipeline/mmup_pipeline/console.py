"""What the commands print. Results go to standard output, and all else to standard error."""

import os
import sys
import threading
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, TextIO

_ERASE = "\r\x1b[K"
_has_status = threading.Event()


def say(text: str) -> None:
    """Print a result. A reader that has gone, as `head` does, is no failure."""
    status("")
    try:
        _write(sys.stdout, _harmless(text) + "\n")
    except BrokenPipeError:
        pass
    except OSError as error:
        raise OSError(f"cannot write to standard output: {error.strerror}") from None


def note(text: str) -> None:
    """Print progress, a warning or an error, if there is anywhere to."""
    status("")
    with suppress(OSError):
        _write(sys.stderr, _harmless(text) + "\n")


def status(line: str) -> None:
    """Replace the terminal's line of progress. Whatever is printed next takes it away."""
    if line or _has_status.is_set():
        (_has_status.set if line else _has_status.clear)()
        with suppress(OSError):
            _write(sys.stderr, _ERASE + name(line)[: _terminal_width() - 1])


def is_terminal() -> bool:
    """Whether standard error can redraw a line."""
    return bool(sys.stderr and sys.stderr.isatty()) and os.environ.get("TERM") != "dumb"


def _terminal_width() -> int:
    return os.get_terminal_size(sys.stderr.fileno()).columns or 80


def _write(stream: TextIO | None, text: str) -> None:
    """Write at once, with escapes for what the stream's encoding lacks."""
    if stream is not None:
        encoding = getattr(stream, "encoding", None) or "utf-8"
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        stream.flush()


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
    agent, element = _nouns(outcome)
    worst = [
        f"{name(summary[f'worst_agent_{when}'])} at {number(summary[f'worst_cost_{when}'])}"
        for when in ("before", "after")
    ]
    lines = [
        (
            f"Optimal plan: {counted(summary['upgrades'], 'upgrade')} for "
            f"{counted(summary['agents'], agent)} with {counted(summary['edges'], element)}"
        ),
        f"  Total cost   {change(summary, 'total_cost')}",
        f"  Worst {agent:<7}{worst[0]} -> {worst[1]}",
        (
            f"  Objective    {change(summary, 'objective', 'too large to show')}"
            f"  [{settings['objective']}, {name(settings['penalty'])}]"
        ),
        f"  Budget       {_budget(summary)}",
    ]
    if summary["rejected_rows"]:
        lines.append(
            f"  Left out     {counted(summary['skipped_agents'], agent)}, for "
            f"{counted(summary['rejected_rows'], 'bad row')}: see the table `rejected`"
        )
    if outcome["top"]:
        title = "Top upgrades" + (
            "" if outcome["top"][0]["rank"] == 1 else ", after those required"
        )
        lines += [f"{title}:", *map(_upgrade, outcome["top"])]
    return "\n".join(lines)


def _nouns(outcome: Mapping[str, Any]) -> tuple[str, str]:
    """What to call an agent and an element: only a network has sites and links."""
    is_graphic = outcome["summary"]["settings"].get("matroid", "graphic") == "graphic"
    has_ends = all(row["source"] is not None for row in outcome["top"])
    return ("site", "link") if is_graphic and has_ends else ("agent", "element")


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

    build = "completes its basis" if row["source"] is None else "connects it"
    effect = build if row["saving"] is None else f"saves {number(row['saving'])}"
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
