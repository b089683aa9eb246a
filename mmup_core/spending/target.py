"""A target for the objective: whether a plan reaches it, and what to say if none does.

The search works with changes in floats, but whether a sum reaches the target is decided exactly.
"""

import math
import sys
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mmup_core.allocation.survey import TARGET_MARGIN, Survey
from mmup_core.columnar.exact_sums import exact_sum, rounded
from mmup_core.columnar.ragged import Floats
from mmup_core.errors import InputError
from mmup_core.penalties.kinds import parse_penalty
from mmup_core.penalties.weighted import WeightedPenalties
from mmup_core.wording import number

_MARGIN = 0.99 * TARGET_MARGIN
"""The rest of the margin is for the summary, which works out each site's cost in another way."""


class Target(NamedTuple):
    """The objective that the plan must come down to.

    Attributes:
        survey: Where it comes from.
        most: The highest objective that reaches it.
        first_total: The sum of F in all sites' cheapest plans.
    """

    survey: Survey
    most: float
    first_total: Fraction

    @classmethod
    def of(cls, survey: Survey, first_total: Fraction) -> "Target":
        """The target of a survey that has one."""
        most = min((survey.target or 0) * (1 + _MARGIN), sys.float_info.max)
        return cls(survey, most, first_total)

    @property
    def level(self) -> float:
        """For `max`, the key of F that every site must get below."""
        first = np.zeros(1, np.int64)
        itself = WeightedPenalties(np.ones(1), [parse_penalty("linear")], first)
        return math.nextafter(itself.value_key(first, np.array([self.most]))[0], math.inf)

    def surplus(self, total: Fraction) -> float:
        """How far a sum of F could rise and still reach the target. Negative if it is above."""
        surplus = Fraction(self.most) - total
        return rounded(surplus) if surplus >= 0 else -max(rounded(-surplus), math.ulp(0))

    def refusal(self, best: float, bound: float | None, is_ruled_out: bool) -> InputError:
        """The error for a target that no plan was found to reach.

        Args:
            best: The least objective that was found, with ample money.
            bound: An objective that no plan is below.
            is_ruled_out: Whether the search has shown in another way that no plan reaches it.
        """
        if bound == best:
            return self.survey.out_of_reach(best)
        found = f"the best plan that was found has an objective of {number(best)}"
        found += "" if bound is None else f", and none is below {number(bound)}"
        target = f"the target of {number(self.survey.target)}"
        if is_ruled_out or (bound is not None and bound > self.most):
            return InputError(f"no budget reaches {target}: within the bounds, {found}")
        return InputError(
            f"the search could not tell whether any budget reaches {target}: {found}; "
            "raise the effort, or the target"
        )


def total_value(values: Floats) -> Fraction:
    """The exact sum of some values of F. One that overflowed counts as the largest float."""
    return exact_sum(np.nan_to_num(values)) or Fraction(0)
