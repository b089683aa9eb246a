"""What is raised, and recorded, when the input is at fault."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

SHOWN = 10
"""How many faults a message spells out before it only counts the rest."""


class InputError(ValueError):
    """The data or the settings cannot be planned. The message says where, and why."""


class Fault(NamedTuple):
    """A rule about one column, and the rows that break it."""

    rows: NDArray[np.bool_]
    column: str
    reason: str


def itemize(lines: list[str], total: int) -> str:
    """One fault as it stands, or several as a list that ends with a count of the rest."""
    if total == 1:
        return lines[0]
    rest = [f"and {total - len(lines):,} more"] if total > len(lines) else []
    return "\n  ".join([f"{total:,} faults in the input:", *lines, *rest])
