"""The count of work that stops the search. It never looks at a clock, so a plan is repeatable."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

from mmup_core.spending.bounds import ROUNDING

_UNITS_OF_EFFORT = 8e6
"""A unit of work takes about a microsecond."""
_FIRST_SHARE = 1 / 64
_EQUAL_SHARES = 16
TIES_SHARE = 1 / 16
"""The share of the work for finding a cheaper plan that ties. Few problems have one."""


class OutOfWorkError(Exception):
    """The next piece of the search would pass its share of the work."""


class Work:
    """What is left of the work that an effort allows."""

    def __init__(self, effort: float) -> None:
        self.left = min(effort * _UNITS_OF_EFFORT, 2.0**50)

    def charge(self, units: float) -> None:
        """Count some work, or raise an `OutOfWorkError`."""
        if units > self.left:
            raise OutOfWorkError
        self.left -= units

    @contextmanager
    def share(self, fraction: float) -> Iterator[None]:
        """A block that may use so much of what is left, and is abandoned when it has."""
        held = self.left * max(1 - fraction, 0)
        self.left -= held
        try:
            yield
        except OutOfWorkError:
            pass
        finally:
            self.left += held

    def fair_share(self, rivals: int) -> AbstractContextManager[None]:
        """The `share` of one of so many agents. Most need little, so it is well above equal."""
        return self.share(min(_EQUAL_SHARES / rivals, 1 / 2 if rivals > 1 else 1))


def tolerance(step: float, size: float) -> float:
    """The gap that counts as closed, among values of some size that differ by whole steps."""
    return max(step * (1 - 2.0**-20) - ROUNDING * size, ROUNDING * size / 16)


def rising_slacks(gap: Callable[[], float], is_thorough: bool) -> Iterator[float]:
    """Slacks to search within, up to a gap that may shrink meanwhile.

    The work grows steeply with the slack, and a small one often finds the plan that closes the gap.
    """
    slack = gap() * _FIRST_SHARE
    while gap() > 0:
        slack = min(slack, gap()) if slack > 0 else gap()
        yield slack
        if slack >= gap():
            return
        slack *= 2 if is_thorough else 8
