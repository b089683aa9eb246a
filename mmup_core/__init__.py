"""Exact upgrade planning on matroids: the mathematics, with no Beam and no I/O.

The names below are the public interface, with `KINDS` and `SimpleMatroid` in `mmup_core.matroids`
for a new kind of matroid. The modules behind them may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mmup_core.api.agents import Agent
    from mmup_core.api.curve import Curve, upgrade_curve
    from mmup_core.api.plan import Plan, Upgrade
    from mmup_core.api.solve import budget_spanning_tree, solve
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
_MODULES = ("errors", "matroids", "api.curve", "api.agents", "api.plan", "api.solve")


def __getattr__(name: str) -> Any:
    """Import the mathematics on first use: the command's help needs only `problem.settings`."""
    if name == "matroids":
        return import_module("mmup_core.matroids")
    for module in _MODULES if name in __all__ else ():
        if found := getattr(import_module(f"{__name__}.{module}"), name, None):
            return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
