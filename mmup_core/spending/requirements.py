"""What the sites must spend whatever the objective, and the funds that this leaves."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import zip_longest

import numpy as np

from mmup_core.allocation.candidates import conflict_error
from mmup_core.columnar.arrow import floats
from mmup_core.errors import SHOWN, InputError, itemize
from mmup_core.problem.money import UNITS, to_units
from mmup_core.problem.statement import Problem
from mmup_core.spending.funds import AMPLE, Funds
from mmup_core.spending.sites import Sites
from mmup_core.spending.target import total_value
from mmup_core.wording import money, quoted


@dataclass(frozen=True)
class Requirements:
    """What is known of some sites before any step is taken. Those of different sites add up.

    Attributes:
        spends: What the locks, minimums and new builds need in each region of `Funds`.
        has_promises: Whether any upgrade is locked in.
        price_step: This divides every price.
        conflicts: The first few sites whose bounds cannot be met, each with the reason.
        conflict_count: How many such sites there are.
        first_total: With a target, the sum of F in the sites' cheapest plans.
        last_total: With a target, a sum of F that no plan is below.
    """

    spends: tuple[int, ...] = ()
    has_promises: bool = False
    price_step: int = 0
    conflicts: tuple[tuple[str, str], ...] = ()
    conflict_count: int = 0
    first_total: Fraction = Fraction(0)
    last_total: Fraction = Fraction(0)

    @classmethod
    def of(cls, sites: Sites) -> "Requirements":
        """Those of one batch, which has at least one site."""
        points = sites.points
        ends = () if sites.problem.target is None else (points.first, points.last)
        return cls(
            sites.region_spends(points.spend[points.first]),
            bool(len(sites.curves.promises.link)),
            int(np.gcd.reduce(sites.price_step)),
            *_conflicts(sites),
            *(total_value(sites.penalties.value(sites.all, points.cost[end])) for end in ends),
        )

    @classmethod
    def merge(cls, parts: Sequence["Requirements"]) -> "Requirements":
        """Those of all the sites of `parts`."""
        return cls(
            add_spends([part.spends for part in parts]),
            any(part.has_promises for part in parts),
            math.gcd(*(part.price_step for part in parts)),
            tuple(sorted(conflict for part in parts for conflict in part.conflicts)[:SHOWN]),
            sum(part.conflict_count for part in parts),
            sum((part.first_total for part in parts), Fraction(0)),
            sum((part.last_total for part in parts), Fraction(0)),
        )

    def funds(self, problem: Problem) -> Funds:
        """What is left for steps. Each limit is rounded down to what prices can add up to.

        Raises:
            InputError: No plan within the limits meets the bounds.
        """
        if self.conflicts:
            raise conflict_error(self.conflicts, self.conflict_count)
        spends, needs = self.spends or (0,), _needs(self.has_promises)
        reserved, most = _limits(problem, "reserved_spend", 0), _limits(problem, "max_spend", AMPLE)
        too_dear = [
            f"region {quoted(name)}: its sites' {needs} need {_money(spend)}, "
            f"but its max_spend is {_money(allowed)}"
            for name, spend, allowed in zip(_names(problem), spends, most, strict=False)
            if spend > allowed
        ]
        if too_dear:
            raise InputError(itemize(too_dear[:SHOWN], len(too_dear)))
        if (least := least_limit(problem, spends)) > problem.limit:
            if least > sum(spends):
                others = f", and {_money(least - sum(reserved))} more for {needs}"
                needs = f"the regions' reserved_spend of {_money(sum(reserved))}"
                needs += others * (least > sum(reserved))
            raise InputError(
                f"the spend is {_money(problem.limit)}, but at least {_money(least)} is needed, "
                f"for {needs}"
            )
        room = np.subtract(most, spends)
        room -= room % max(self.price_step, 1)
        funds = Funds(problem.limit - least, np.clip(np.subtract(reserved, spends), 0, room), room)
        return funds.limited_to(funds.common - funds.common % self.spend_step(funds))

    def spend_step(self, funds: Funds) -> int:
        """This divides what any plan draws of the common money, and is at least 1."""
        return max(math.gcd(self.price_step, *funds.reserved.tolist()), 1)


def add_spends(parts: Sequence[tuple[int, ...]]) -> tuple[int, ...]:
    """Each region's spend in some batches together. One with no site may list no region."""
    return tuple(map(sum, zip_longest(*parts, fillvalue=0)))


def least_limit(problem: Problem, spends: tuple[int, ...]) -> int:
    """The least budget that allows each region's spend, and its reserve if that is more."""
    return sum(map(max, spends, _limits(problem, "reserved_spend", 0)))


def _names(problem: Problem) -> list[str]:
    return [] if problem.regions is None else problem.regions["region"].to_pylist()


def _limits(problem: Problem, name: str, none: int) -> list[int]:
    """One limit of each region of `Funds`, in units."""
    amounts = np.zeros(0) if problem.regions is None else floats(problem.regions[name])
    return [*np.where(np.isnan(amounts), none, to_units(amounts)).tolist(), none]


def _conflicts(sites: Sites) -> tuple[tuple[tuple[str, str], ...], int]:
    """As `Candidates.conflicts`, with the sites whose cheapest plan is over their `max_spend`."""
    conflicts, count = sites.candidates.conflicts()
    least, promises = sites.points.spend[sites.points.first], sites.curves.promises
    too_dear = np.flatnonzero((least > sites.max_spend) & ~sites.candidates.is_in_conflict)
    for i in too_dear[:SHOWN]:
        needed, allowed = (_money(int(s[i] + promises.spends[i])) for s in (least, sites.max_spend))
        reason = f"its {_needs(promises.counts[i] > 0)} need {needed}, but max_spend is {allowed}"
        conflicts.append((sites.names[i].as_py(), reason))
    return tuple(sorted(conflicts)[:SHOWN]), count + len(too_dear)


def _needs(has_promises: bool) -> str:
    return f"{'locks, ' if has_promises else ''}new builds and min_upgrades"


def _money(units: int) -> str:
    return money(units / UNITS)
