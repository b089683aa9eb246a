"""The objective before the plan and after each of its rows.

It has two parts: that of the agents with estimates, and the `rest`, which is an exact interval.
"""

from functools import reduce

import numpy as np

from mmup_core.certificate.intervals import Interval
from mmup_core.fast_proof.estimates import NEAR, Estimates
from mmup_core.fast_proof.passed import PassedAgents
from mmup_core.fast_proof.records import Indices, Mask, Numbers
from mmup_core.fast_proof.sums import ROUNDING, running_sums


class Undoing:
    """The agents with estimates, from one point each, as some steps are undone one by one.

    `steps` has the point that each of those leads to, in the order of undoing.
    """

    def __init__(
        self,
        passed: PassedAgents,
        estimates: Estimates,
        objective: str,
        start: Indices,
        steps: Indices,
    ) -> None:
        self._passed, self._estimates, self._is_sum = passed, estimates, objective == "sum"
        self._start, self._steps = start, steps
        self._known: tuple[int, Interval] | None = None

    def surely_admits(self, stated: Numbers, undone: Indices, rest: Numbers) -> Mask:
        """Whether each figure, NaN for null, is surely the objective with so many steps undone.

        `rest` has a row for each, with the two ends of that interval.
        """
        values, radii = self._estimates.values, self._estimates.radii
        low, high = rest.T
        if self._is_sum:
            total, radius = self._sums(values)[undone], self._sums(radii)[undone]
            with np.errstate(invalid="ignore", over="ignore"):  # The rest may be infinite.
                # Less the roundings of the total, of the rest, and of these lines.
                radius -= ROUNDING * (1.5 * total + 4 * np.maximum(np.abs(low), np.abs(high)))
                is_within = (low - radius <= stated - total) & (stated - total <= high + radius)
            is_within &= np.isfinite(radius)
        else:
            is_within = stated >= np.maximum(low, self._maxima(values - radii)[undone])
            is_within &= stated <= np.maximum(high, self._maxima(values + radii)[undone])
        return np.asarray(np.where(np.isnan(stated), high == np.inf, is_within))

    def exact(self, undone: int, rest: Interval) -> Interval:
        """The objective with so many steps undone. It is quickest if that number only rises."""
        value = self._passed.exact_value
        if self._known is None or self._known[0] > undone:
            self._known = undone, self._from_scratch(undone)
        done, own = self._known
        for point in self._steps[done:undone]:
            before = value(point - 1)
            own = own.without(value(point)).plus(before) if self._is_sum else own.larger(before)
        self._known = undone, own
        return own.plus(rest) if self._is_sum else own.larger(rest)

    def _from_scratch(self, undone: int) -> Interval:
        passed, steps = self._passed, self._steps[:undone]
        if self._is_sum:
            points = self._start - np.bincount(passed.owners[steps], minlength=len(self._start))
            return reduce(Interval.plus, map(passed.exact_value, points))
        points = np.append(self._start, steps - 1)
        values = self._estimates.values[points]
        points = points[values >= values.max() * (1 - NEAR)]
        return reduce(Interval.larger, map(passed.exact_value, points))

    def _sums(self, terms: Numbers) -> Numbers:
        changes = np.column_stack([terms[self._steps - 1], -terms[self._steps]])
        return running_sums(np.append(terms[self._start], changes))[len(self._start) :: 2]

    def _maxima(self, terms: Numbers) -> Numbers:
        return np.maximum.accumulate(np.append(terms[self._start].max(), terms[self._steps - 1]))
