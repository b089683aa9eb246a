"""Every allowance that the planner makes for the rounding of floats, and where it comes from.

Spends and counts are whole numbers, and need none. Costs and penalties are 64-bit floats, so one
operation errs by at most u = 2⁻⁵³ of its result. Each constant here is a share of the size of the
figures that it is applied to. The proof has tolerances of its own, and uses none of these.
"""

from typing import Any

import numpy as np

from mmup_core.columnar.jit import inline

DECIMAL = 2.0**-50
"""8u. A decimal that is parsed, weighted and scaled to units has been rounded at most five times.
So within this share of a whole number of units, it is taken to be that number."""

CANCELLATION = 2.0**-48
"""32u. A bound is the difference of two sums of gains. Each was added up pairwise or in extended
precision, which errs by about u times the logarithm of the number of terms."""

TIE = 2.0**-44
"""512u. Figures that would be equal in exact arithmetic, such as the weights of two plans on one
chord, each come from some dozens of operations. Within this share they count as equal."""

ROUNDING = 2.0**-40
"""16 ties. It covers a figure that is made of several which may each be a tie out, or of a gain
under a steep penalty, which may have lost 10 bits. It is the most that one search may overlook, as
a share of the gains that it works with."""

NUDGE = 2.0**-32
"""A change that is made on purpose, to break ties. It is far above `ROUNDING`, so that it always
takes effect. It only guides heuristics, and no bound rests on it."""

LONG_SUM = 2.0**-30
"""A plain running sum of n terms errs by at most n·u. This covers 2²³ terms even at the worst."""

LOG2_PRECISION = -30
"""What "optimal" promises: no plan is better by this power of 2, about a billionth, of the
objective. So `ROUNDING` of the gains at stake is negligible unless they are over a thousand times
the objective. Where they are, the search is repeated at a finer scale, or a gap is stated."""

STEP_MARGIN = 2.0**-20
"""Where values differ by whole steps, a gap counts as less than one step only if it is so by this
share of a step, and a value is snapped to a step only if its rounding is below this share."""


def closed_gap(step: float, size: float) -> float:
    """The largest gap between a plan and a bound that still proves the plan optimal.

    Args:
        step: Any two plans differ by a multiple of this. 0 if no such step is known.
        size: How large the figures are from which the gap is worked out.
    """
    return max(step * (1 - STEP_MARGIN) - ROUNDING * size, TIE * size)


@inline
def is_whole(units: Any) -> Any:
    """Whether a number >= 0, or each of an array, is a whole one but for `DECIMAL` rounding."""
    return (units < 2.0**53) & (np.abs(units - np.rint(units)) <= units * DECIMAL)
