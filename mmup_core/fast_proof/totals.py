"""The exact total and worst cost of agents that passed."""

import math
from fractions import Fraction

import numpy as np
import pyarrow.compute as pc

from mmup_core.certificate.intervals import INFINITE
from mmup_core.certificate.tally import TrueTotals
from mmup_core.fast_proof.estimates import NEAR
from mmup_core.fast_proof.passed import PassedAgents
from mmup_core.fast_proof.records import Numbers


def cost_totals(passed: PassedAgents, when: str, worst_agent: object) -> TrueTotals:
    """The costs `before` or `after` the plan. `F` is left out, unless it is infinite.

    `worst_agent` is whatever the summary has for that.
    """
    points = passed.first_points if when == "before" else passed.final_points
    is_infinite = points - passed.first_points < passed.agents["builds"]
    named: list[Fraction | None] = []
    if isinstance(worst_agent, str):
        # As bytes, since JSON can hold a text that UTF-8 cannot.
        name = worst_agent.encode(errors="surrogatepass")
        for agent in np.flatnonzero(pc.equal(passed.texts["agent"].cast("large_binary"), name)):
            named.append(None if is_infinite[agent] else passed.true_cost(points[agent]))
    if is_infinite.any():
        return TrueTotals(INFINITE, INFINITE, None, None, named)
    parts = np.column_stack([passed.points[part][points] for part in ("high", "middle", "low")])
    near_worst = parts[parts[:, 0] >= parts[:, 0].max() * (1 - NEAR)]
    worst = max(map(_exact_sum, np.unique(near_worst, axis=0)))
    return TrueTotals(total_cost=_exact_sum(parts), worst_cost=worst, named=named)


def _exact_sum(numbers: Numbers) -> Fraction:
    """`fsum` rounds only once, so taking its result away again and again ends at exactly 0."""
    terms, total = numbers[numbers != 0].tolist(), Fraction(0)
    while part := math.fsum(terms):
        total += Fraction(part)
        terms.append(-part)
    return total
