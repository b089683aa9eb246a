"""The checks that need all of an agent's rows, and leaving out the agents that fail any check."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.arrays import count_within, ranges
from mmup_core.batch import Batch
from mmup_core.checks import repeated_ids
from mmup_core.errors import Fault
from mmup_core.matroids import KINDS
from mmup_pipeline.faults import is_bad, mark, rejected_rows


def screen(batch: Batch) -> tuple[Batch, pa.Table]:
    """The agents that have no bad row, and the bad rows of the others, as `rejected` lists them."""
    batch = Batch(batch.agents, batch.offsets, mark(batch.rows, repeated_ids(batch)))
    faults = []
    # A kind's own rules may take for granted that each row is sound.
    for kind, agents in _sound(batch).by_kind().items():
        for broken, column, reason in KINDS[kind].faults(agents) if len(agents.rows) else ():
            if broken.any():
                own = pc.index_in(agents.agents, value_set=batch.agents).to_numpy()
                rows = np.zeros(len(batch.rows), np.bool_)
                rows[ranges(batch.offsets[own], np.diff(agents.offsets))[broken]] = True
                faults.append(Fault(rows, column, reason))
    batch = Batch(batch.agents, batch.offsets, mark(batch.rows, faults))
    return _sound(batch), rejected_rows(batch.rows)


def _sound(batch: Batch) -> Batch:
    return batch.select(count_within(is_bad(batch.rows), batch.offsets) == 0)
