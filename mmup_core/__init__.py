"""Exact upgrade planning on matroids: the mathematics, with no Beam and no I/O.

The names below are the whole public interface. The modules behind them may change.
"""

from mmup_core.errors import InputError
from mmup_core.matroids import Graphic
from mmup_core.swaps import Curve, upgrade_curve

__all__ = ["Curve", "Graphic", "InputError", "upgrade_curve"]
