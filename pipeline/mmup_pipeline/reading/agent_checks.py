"""The checks that need all of an agent's rows, and leaving out the agents that fail any check."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, codes_of, encode_text
from mmup_core.columnar.ragged import count_within, owners, ranges
from mmup_core.errors import Fault
from mmup_core.matroids import KINDS
from mmup_core.problem.agent_rows import AgentRows, text_column
from mmup_core.problem.checks import repeated_ids
from mmup_core.problem.locks import IN
from mmup_core.problem.money import excessive_prices
from mmup_core.wording import element
from mmup_pipeline.reading.bad_rows import COLUMN, is_bad, mark, noted, rejected_rows, split_notes
from mmup_pipeline.reading.locks_file import LOCK_ROW, NAMES, split_locks, with_locks
from mmup_pipeline.reading.node_names import check_node_names

_NO_SITE = "rows that name no site are left out, so a site that is planned may lack those links"
_LOST_PROMISES = "links that are locked in are not in the plan, since their sites are left out"


def check_agents(batch: AgentRows, done_prevails: bool = True) -> tuple[AgentRows, pa.Table]:
    """The agents that have no bad row, and the marked rows of the others, as `rejected` has them.

    Those include notes, which `split_notes` takes out. Any rows of a locks file become the links'
    column `LOCK`, as `with_locks` describes.
    """
    batch, locks = split_locks(batch)
    sound, rejected = _check_links(batch)
    if rejected["agent"].null_count:
        nameless = batch.rows[: batch.offsets[1]]  # They come first.
        nameless = nameless.filter(pc.equal(text_column(nameless, COLUMN), "agent"))
        notes = noted(nameless, _NO_SITE, ["a row"] * len(nameless))
        rejected = pa.concat_tables([notes, rejected])
    if not len(locks):
        return sound, rejected
    # A bad row may be the very link that a lock names.
    faulty = split_notes(rejected)[0]["agent"]
    is_moot = pc.is_in(locks["agent"].cast(TEXT), faulty.cast(TEXT).unique())
    sound, matched = with_locks(sound, locks.filter(pc.invert(is_moot)), done_prevails)
    bad_locks = rejected_rows(matched)
    has_bad_lock = np.asarray(pc.is_in(sound.agents, bad_locks["agent"].cast(TEXT).unique()))
    sound = sound.select(~has_bad_lock)
    rejected = pa.concat_tables([rejected, bad_locks, _broken_promises(locks, sound.agents)])
    return sound, rejected.sort_by([("agent", "ascending", "at_start")])


def _broken_promises(locks: pa.Table, planned: pa.Array) -> pa.Table:
    """Notes of the links that are locked in, at sites that are not planned."""
    is_planned = pc.is_in(locks["agent"].cast(TEXT), planned)
    lost = locks.filter(pc.and_not(pc.equal(locks[LOCK_ROW], IN), is_planned))
    names = [f"{row['agent']}: {element(row)}" for row in lost.select(NAMES).to_pylist()]
    return noted(lost, _LOST_PROMISES, names)


def _check_links(batch: AgentRows) -> tuple[AgentRows, pa.Table]:
    checked, notes = check_node_names(mark(batch.rows, _clashes(batch)))
    batch = AgentRows(batch.agents, batch.offsets, checked)
    faults = []
    # A kind's own rules may take for granted that each row is sound.
    for kind, agents in _sound(batch).by_kind().items():
        for broken, column, reason in KINDS[kind].faults(agents) if len(agents.rows) else ():
            if broken.any():
                places = pc.index_in(agents.agents, value_set=batch.agents).to_numpy()
                rows = np.zeros(len(batch.rows), np.bool_)
                rows[ranges(batch.offsets[places], np.diff(agents.offsets))[broken]] = True
                faults.append(Fault(rows, column, reason))
    batch = AgentRows(batch.agents, batch.offsets, mark(batch.rows, faults))
    return _sound(batch), pa.concat_tables([rejected_rows(batch.rows), *notes])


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
