"""Warnings before the few kinds of work that grow much faster than a site does.

Each limit is where one site takes about a minute. They are logged, since they must be seen before
the wait, and say nothing against the input.
"""

import logging

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.allocation.candidates import Candidates
from mmup_core.columnar.ragged import Bools
from mmup_core.curves.table import Curves
from mmup_core.problem.agent_rows import AgentRows
from mmup_core.problem.statement import Problem
from mmup_core.wording import counted, quoted

_TRANSVERSAL_ELEMENTS = 1_500_000
_BINARY_ELEMENTS_BY_RANK = 500_000_000
_LINEAR_RANK = 270
_LINKS_BY_UPGRADES = 10_000_000


def warn_of_slow_curves(batch: AgentRows) -> None:
    """Name the sites that are large for their kind of matroid."""
    if "matroid" not in batch.rows.schema.names:
        return
    first, sizes = batch.rows.take(batch.offsets[:-1]), np.diff(batch.offsets)
    kind = first["matroid"].cast(pa.string()).to_numpy()
    is_slow = (kind == "transversal") & (sizes >= _TRANSVERSAL_ELEMENTS)
    if "vector" in first.schema.names:
        rank = np.minimum(sizes, pc.list_value_length(first["vector"]).fill_null(0).to_numpy())
        is_slow |= (kind == "binary") & (sizes * rank >= _BINARY_ELEMENTS_BY_RANK)
        is_slow |= (kind == "linear") & (rank >= _LINEAR_RANK)
    _warn(batch.agents, is_slow, "the work for such a matroid grows much faster than its size")


def warn_of_slow_bounds(curves: Curves, terms: Problem) -> None:
    """With money, name the large sites on which a bound of many upgrades binds."""
    if len(curves.names):
        most = Candidates(curves, terms).agent_terms.maximum
        binds = (most < curves.count("useful")) & ~curves.agents["one_price"].to_numpy()
        is_slow = binds & (most >= _LINKS_BY_UPGRADES / curves.count("edges"))
        _warn(curves.names, is_slow, "with money, the work grows as its links times max_upgrades")


def _warn(agents: pa.Array, is_slow: Bools, reason: str) -> None:
    if names := agents.filter(is_slow).to_pylist():
        more = f", and {counted(len(names) - 1, 'other')}," if len(names) > 1 else ""
        logging.getLogger("mmup").warning(
            "site %s%s may take minutes, or far longer: %s", quoted(names[0]), more, reason
        )
