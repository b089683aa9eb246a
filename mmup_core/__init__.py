"""Exact upgrade planning on matroids: the mathematics, with no Beam and no I/O.

The names below are the public interface, with `KINDS` and `SimpleMatroid` in `mmup_core.matroids`
for a new kind of matroid. The modules behind them may change.
"""

from mmup_core.budget_tree import budget_spanning_tree
from mmup_core.errors import InputError
from mmup_core.matroids import Binary, Graphic, Linear, Oracle, Partition, Transversal, Uniform
from mmup_core.plan import Plan, Upgrade
from mmup_core.sites import Agent
from mmup_core.solving import solve
from mmup_core.swaps import Curve, upgrade_curve

__all__ = [
    "Agent",
    "Binary",
    "Curve",
    "Graphic",
    "InputError",
    "Linear",
    "Oracle",
    "Partition",
    "Plan",
    "Transversal",
    "Uniform",
    "Upgrade",
    "budget_spanning_tree",
    "solve",
    "upgrade_curve",
]
