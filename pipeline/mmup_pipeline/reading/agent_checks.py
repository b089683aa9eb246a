"""The checks that need all of an agent's rows, and leaving out the agents that fail any check."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, codes_of, encode_text
from mmup_core.columnar.ragged import count_within, owners, ranges
from mmup_core.errors import Fault
from mmup_core.matroids import KINDS
from mmup_core.problem.agent_rows import AgentRows
from mmup_core.problem.checks import repeated_ids
from mmup_core.problem.money import excessive_prices
from mmup_pipeline.reading.bad_rows import is_bad, mark, rejected_rows
from mmup_pipeline.reading.locking import split_locks, with_locks


def check_agents(batch: AgentRows) -> tuple[AgentRows, pa.Table]:
    """The agents that have no bad row, and the marked rows of the others, as `rejected` has them.

    Those include the notes of what was passed over, which `split_notes` takes out. Any rows of a
    locks file become the links' column `LOCK`.
    """
    batch, locks = split_locks(batch)
    sound, rejected = _check_links(batch)
    if not len(locks):
        return sound, rejected
    # A bad row may be the very link that a lock names.
    is_moot = pc.is_in(locks["agent"].cast(TEXT), rejected["agent"].cast(TEXT).unique())
    sound, locks = with_locks(sound, locks.filter(pc.invert(is_moot)))
    bad_locks = rejected_rows(locks)
    has_bad_lock = np.asarray(pc.is_in(sound.agents, bad_locks["agent"].cast(TEXT).unique()))
    rejected = pa.concat_tables([rejected, bad_locks]).sort_by([("agent", "ascending", "at_start")])
    return sound.select(~has_bad_lock), rejected


def _check_links(batch: AgentRows) -> tuple[AgentRows, pa.Table]:
    batch = AgentRows(batch.agents, batch.offsets, mark(batch.rows, _clashes(batch)))
    faults = []
    # A kind's own rules may take for granted that each row is sound.
    for kind, agents in _sound(batch).by_kind().items():
        for broken, column, reason in KINDS[kind].faults(agents) if len(agents.rows) else ():
            if broken.any():
                own = pc.index_in(agents.agents, value_set=batch.agents).to_numpy()
                rows = np.zeros(len(batch.rows), np.bool_)
                rows[ranges(batch.offsets[own], np.diff(agents.offsets))[broken]] = True
                faults.append(Fault(rows, column, reason))
    batch = AgentRows(batch.agents, batch.offsets, mark(batch.rows, faults))
    return _sound(batch), rejected_rows(batch.rows)


def _clashes(batch: AgentRows) -> Iterator[Fault]:
    yield from repeated_ids(batch)
    yield from excessive_prices(batch)
    if "matroid" in batch.rows.schema.names:
        # Only a caller's own tables can give one agent two kinds. Marked rows may have none.
        kinds = codes_of(encode_text(batch.rows["matroid"].fill_null("graphic")))
        good = np.flatnonzero(~is_bad(batch.rows))
        agent = owners(np.diff(batch.offsets))[good]
        differs = np.zeros(len(kinds), np.bool_)
        differs[good[1:]] = (kinds[good[1:]] != kinds[good[:-1]]) & (agent[1:] == agent[:-1])
        yield Fault(differs, "matroid", "expected the same kind on all of this agent's rows")


def _sound(batch: AgentRows) -> AgentRows:
    return batch.select(count_within(is_bad(batch.rows), batch.offsets) == 0)
