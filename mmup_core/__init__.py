"""Exact upgrade planning on matroids: the mathematics, with no Beam and no I/O.

The names below are the whole public interface. The modules behind them may change.
"""

from mmup_core.errors import InputError
from mmup_core.matroids import Binary, Graphic, Linear, Oracle, Partition, Transversal, Uniform
from mmup_core.swaps import Curve, upgrade_curve

__all__ = [
    "Binary",
    "Curve",
    "Graphic",
    "InputError",
    "Linear",
    "Oracle",
    "Partition",
    "Transversal",
    "Uniform",
    "upgrade_curve",
]
