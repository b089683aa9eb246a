"""Exact upgrade planning as Apache Beam transforms.

The names below are the whole public interface. The modules behind them may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mmup_pipeline.batch.compute import ComputeCurves
    from mmup_pipeline.batch.job import AllocateUpgrades, WritePlan
    from mmup_pipeline.reading.transform import ReadEdges
    from mmup_pipeline.streaming.changes import Snapshot
    from mmup_pipeline.streaming.follower import PlanUpdate
    from mmup_pipeline.streaming.update import UpdatePlan

__all__ = [
    "AllocateUpgrades",
    "ComputeCurves",
    "PlanUpdate",
    "ReadEdges",
    "Snapshot",
    "UpdatePlan",
    "WritePlan",
]

_MODULES = {
    "AllocateUpgrades": "batch.job",
    "ComputeCurves": "batch.compute",
    "PlanUpdate": "streaming.follower",
    "ReadEdges": "reading.transform",
    "Snapshot": "streaming.changes",
    "UpdatePlan": "streaming.update",
    "WritePlan": "batch.job",
}


def __getattr__(name: str) -> Any:
    """Import a transform on first use: Beam takes a second to load, and `--help` needs none."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
