"""From a batch of rows to its curves, with all that is wrong or doubtful in it."""

from typing import NamedTuple

import pyarrow as pa

from mmup_core.anomalies.sites import find_anomalies, find_islands
from mmup_core.curves.table import Curves, compute_curves
from mmup_core.problem.agent_rows import AgentRows
from mmup_pipeline.reading.agent_checks import check_agents
from mmup_pipeline.solving.long_waits import warn_of_slow_curves


class SolvedRows(NamedTuple):
    """All that is kept of a batch of rows."""

    curves: Curves
    marked: pa.Table
    """The bad rows of the agents that have no curve, and the notes of what was passed over."""
    doubts: pa.Table


def check_and_solve(batch: AgentRows) -> SolvedRows:
    """Leave out the agents that have a bad row, and solve the others."""
    batch, marked = check_agents(batch)
    warn_of_slow_curves(batch)
    batch = batch.with_coded_ends()
    curves = compute_curves(batch)
    return SolvedRows(
        curves, marked, pa.concat_tables([find_anomalies(batch), find_islands(batch, curves)])
    )
