"""Exact upgrade planning on matroids: the mathematics, with no Beam and no I/O.

The names below are the public interface, with `KINDS` and `SimpleMatroid` in `mmup_core.matroids`
for a new kind of matroid. The modules behind them may change.
"""

from mmup_core.api.agents import Agent
from mmup_core.api.budget_tree import budget_spanning_tree
from mmup_core.api.curve import Curve, upgrade_curve
from mmup_core.api.plan import Plan, Upgrade
from mmup_core.api.solve import solve
from mmup_core.errors import InputError
from mmup_core.matroids import Binary, Graphic, Linear, Oracle, Partition, Transversal, Uniform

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
