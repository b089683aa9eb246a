"""What the search may use: a count of work, and bounded memory.

It never looks at a clock, so the same input always gives the same plan. To reach a limit may leave
a gap, but never makes a bound false.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

SPARE_STEPS = 1 << 16
"""So many steps are kept after the break step, to use up the money that is left before it."""
MOST_SHARES_OF_SPARE = 1 << 10
"""The regions share those steps equally, but no share is less than one in so many."""
SHORTLIST_LINKS = 1 << 19
"""The shortlist is full when its sites have so many links."""
FEWEST_SHORTLISTED = 16
"""However large the sites are, so many are offered for the shortlist."""
QUICK_STATES, THOROUGH_STATES = 1 << 12, 1 << 18
"""The most states that a knapsack keeps, in a quick search and in a thorough one."""
TIES_SHARE = 1 / 16
"""The share of the work for finding a cheaper plan that is as good. Few problems have one."""

_WORK_OF_EFFORT = 8e6
"""The work that an effort of 1 allows. A unit of work takes about a microsecond."""
_FIRST_SLACK = 1 / 64
_EQUAL_SHARES = 16

T = TypeVar("T")


class OutOfWorkError(Exception):
    """The next piece of the search would pass its share of the work."""


class Work:
    """The work that an effort allows.

    Attributes:
        left: How much may still be used, within the current share.
        is_quick: Whether the search is to sample, where a complete list would take long. A quick
            search often finds the plan that closes the gap, which spares the thorough one.
    """

    def __init__(self, effort: float) -> None:
        self.left, self.is_quick = min(effort * _WORK_OF_EFFORT, 2.0**50), False

    def charge(self, units: float) -> None:
        """Count some work, or raise an `OutOfWorkError`."""
        if units > self.left:
            raise OutOfWorkError
        self.left -= units

    @contextmanager
    def share(self, fraction: float, is_quick: bool = False) -> Iterator[None]:
        """A block that may use a fraction of what is left, and is abandoned when it has."""
        held, was_quick = self.left * max(1 - fraction, 0), self.is_quick
        self.left, self.is_quick = self.left - held, was_quick or is_quick
        try:
            yield
        except OutOfWorkError:
            pass
        finally:
            self.left, self.is_quick = self.left + held, was_quick

    def for_each(self, items: Sequence[T], search: Callable[[T], object]) -> None:
        """Search some items in turn. Most need little, so each may use well over an equal share."""
        for done, item in enumerate(items):
            rivals = len(items) - done
            with self.share(min(_EQUAL_SHARES / rivals, 1 / 2 if rivals > 1 else 1)):
                search(item)

    def quickly_then_thoroughly(self, search: Callable[[], object], quick_share: float = 1) -> bool:
        """Run a search in both ways, unless it returns True. Returns whether it did.

        If the quick one runs out of all the work, and not just of a share, there is no other.
        """
        for fraction, is_quick in (quick_share, True), (1, False):
            with self.share(fraction, is_quick):
                if search():
                    return True
                continue
            if fraction == 1:
                break
        return False

    def rising_slacks(self, gap: Callable[[], float]) -> Iterator[float]:
        """Slacks to search within, up to a gap that may shrink meanwhile.

        The work grows steeply with the slack, and a small one often finds a plan that closes the
        gap.
        """
        slack = gap() * _FIRST_SLACK
        while gap() > 0:
            slack = min(slack, gap()) if slack > 0 else gap()
            yield slack
            if slack >= gap():
                return
            slack *= 8 if self.is_quick else 2
