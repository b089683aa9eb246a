"""What is raised, and recorded, when the input is at fault."""

from typing import NamedTuple

from mmup_core.columnar.ragged import Bools

SHOWN = 10
"""How many faults a message spells out before it only counts the rest."""


class InputError(ValueError):
    """The data or the settings cannot be planned. The message says where, and why."""


class Fault(NamedTuple):
    """A rule about one column, and the rows that break it."""

    rows: Bools
    column: str
    reason: str


def itemize(lines: list[str], total: int) -> str:
    """One fault as it stands, or several as a list that ends with a count of the rest."""
    if total == 1:
        return lines[0]
    rest = [f"and {total - len(lines):,} more"] if total > len(lines) else []
    return "\n  ".join([f"{total:,} faults in the input:", *lines, *rest])
