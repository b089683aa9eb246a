"""With money: what the limits of regions allow, and what a plan is charged against the whole limit.

A region may not spend more than its cap. It is *charged* its spend, or the money that is reserved
for it if that is more. A plan is within a limit if all the charges together are.

A spend here is in units, and leaves out the promises.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mmup_core.columnar.jit import kernel
from mmup_core.proof.arrays import NO_BOUND, Floats, Ints, plus, sums_by, total
from mmup_core.proof.findings import Findings, Statement


@dataclass(frozen=True)
class Limits:
    """The limits of regions, once the promises are kept.

    Attributes:
        region: The number of each site's region.
        least: The spend of each region's cheapest feasible plan.
        reserved: The money that is reserved for it, or 0 if even that plan uses it all.
        cap: The most that it may spend, or `NO_BOUND`.
        unit: Its spend is a multiple of this, or is 0 if this is.
    """

    region: Ints
    least: Ints
    reserved: Ints
    cap: Ints
    unit: Ints

    @classmethod
    def of(cls, found: Findings, statement: Statement) -> "Limits":
        """The limits for some sites. More sites would only leave these less room."""
        given, terms, count = statement.regions, found["terms"], len(statement.regions.cap)
        region, unit = found["sites"]["region"] % count, np.zeros(count, np.int64)
        promised, least = (sums_by(region, terms[n], count) for n in ("promised", "least_spend"))
        np.gcd.at(unit, region, terms["price_unit"])
        reserved = np.where(given.reserved - promised > least, given.reserved - promised, 0)
        return cls(region, least, reserved, given.cap - promised * (given.cap < NO_BOUND), unit)

    @property
    def least_charge(self) -> int:
        """The lowest limit within which there is any plan."""
        return sum(np.maximum(self.least, self.reserved).tolist())

    @cached_property
    def charge_unit(self) -> int:
        """Every plan's charge is a multiple of this."""
        return int(np.gcd.reduce(np.gcd(self.unit, self.reserved))) or 1

    @cached_property
    def members(self) -> list[Ints]:
        """The sites of each region."""
        ends = np.cumsum(np.bincount(self.region, minlength=len(self.cap)))
        return np.split(np.argsort(self.region, kind="stable"), ends[:-1])

    def within(self, limit: int) -> "Limits":
        """The same, with each cap lowered to what its region can spend within a whole limit."""
        spare = limit - self.least_charge
        cap = np.minimum(self.cap, np.maximum(self.least, self.reserved) + spare)
        cap = np.maximum(cap - cap % np.maximum(self.unit, 1), self.reserved)
        return replace(self, cap=np.append(cap[:-1], NO_BOUND))

    def spends(self, of_sites: Ints) -> Ints:
        """Each region's spend, given those of the sites."""
        return sums_by(self.region, of_sites, len(self.cap))

    def charge(self, of_sites: Ints) -> int:
        """What a plan is charged, given its sites' spends, or `NO_BOUND` if it breaks a cap."""
        is_countable = total(of_sites.astype(np.float64)) < NO_BOUND
        if not is_countable or ((spends := self.spends(of_sites)) > self.cap).any():
            return int(NO_BOUND)
        return sum(np.maximum(spends, self.reserved).tolist())

    def split(self, site: Ints, price: Floats, stretch: float) -> tuple[Floats, Floats]:
        """Of the prices of some steps in turn, the part that is reserved, and the part allowed.

        The steps start from the cheapest plan, and each cap is multiplied by `stretch`.
        """
        if len(self.cap) == 1:
            return np.zeros(len(price)), price
        region = self.region[site]
        spent = _spent_before(region, price, self.least.astype(np.float64))
        cap = np.where(self.cap < NO_BOUND, self.cap * stretch, np.inf)
        if stretch == 1:  # A large cap must not round up.
            cap *= 1 - 2.0**-48 * (cap > 2**53)
        free, allowed = (np.clip(top[region] - spent, 0, price) for top in (self.reserved, cap))
        return np.minimum(free, allowed), allowed

    def cuts(self, site: Ints, price: Floats, stretch: float, cut: int) -> Ints:
        """The first of those steps that each region does not take, if money runs out at `cut`.

        It stops sooner if it comes to its cap, and later if it has reserved money left.
        """
        free, allowed = self.split(site, price, stretch)
        at_reserve, at_cap = np.full((2, len(self.cap)), len(price))
        for first, part in (at_reserve, free), (at_cap, allowed):
            beyond = np.flatnonzero(part < price)
            np.minimum.at(first, self.region[site[beyond]], beyond)
        return np.asarray(np.minimum(np.maximum(at_reserve * (self.reserved > 0), cut), at_cap))


@kernel
def _spent_before(region: Ints, price: Floats, start: Floats) -> Floats:
    """What each step's region has spent before it."""
    spent, sums, errors = np.empty(len(price)), start.copy(), np.zeros(len(start))
    for i, place in enumerate(region):
        spent[i] = sums[place]
        sums[place], errors[place] = plus((sums[place], errors[place]), price[i])
    return spent
