"""What is raised, and recorded, when the input is at fault."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmup_core.wording import printable

SHOWN = 10
"""How many faults a message spells out before it only counts the rest."""


class InputError(ValueError):
    """The data or the settings cannot be planned. The message says where, and why."""


class Fault(NamedTuple):
    """A rule about one column, and the rows that break it."""

    rows: NDArray[np.bool_]
    column: str
    reason: str


def itemize(lines: list[str], total: int, title: str | None = None) -> str:
    """Some of `total` faults as a list that counts the rest. One with no `title` stands alone."""
    lines = [printable(line) for line in lines]
    if total == 1 and not title:
        return lines[0]
    rest = [f"and {total - len(lines):,} more"] if total > len(lines) else []
    return "\n  ".join([f"{title or f'{total:,} faults in the input'}:", *lines, *rest])


def on_one_line(message: str) -> str:
    """A message with any list from `itemize` run on after its title."""
    title, *details = map(str.strip, lines_of(message))
    return f"{title} {'; '.join(details)}".strip()


def lines_of(message: str) -> list[str]:
    """The lines of a list from `itemize`. Any other message is one, whatever its paths hold."""
    is_list = re.match(r"[^/\\\n]*:\n  ", message)  # A title names no path.
    return message.split("\n") if is_list else [message]
