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
from mmup_core.problem.operation import IN_SERVICE, STATE, SWITCHABLE, asset_faults
from mmup_core.problem.regions import REGION, other_regions
from mmup_core.wording import element
from mmup_pipeline.reading.bad_rows import (
    COLUMN,
    NO_REJECTED,
    is_bad,
    mark,
    noted,
    rejected_rows,
    split_notes,
)
from mmup_pipeline.reading.node_names import check_node_names
from mmup_pipeline.reading.side_rows import (
    LOCK_ROW,
    NAMES,
    NO_LOCK,
    split_locks,
    with_locks,
    with_sources,
)

_NO_SITE = "rows that name no site are left out, so a site that is planned may lack those links"
_LOST_PROMISES = "links that are locked in are not in the plan, since their sites are left out"


def check_agents(
    batch: AgentRows, done_prevails: bool = True, side_rows: pa.Table | None = None
) -> tuple[AgentRows, pa.Table]:
    """The agents that have no bad row, and the marked rows of the others, as `rejected` has them.

    Those include notes, which `split_notes` takes out. Any rows of the locks and of the sources
    become the links' columns `LOCK` and `SUPPLY`. They are among the batch's rows, unless they are
    given apart as `side_rows`.
    """
    if side_rows is None:
        batch, side_rows = split_locks(batch)
    sound, rejected = _check_links(batch)
    if rejected["agent"].null_count:
        nameless = batch.rows[: batch.offsets[1]]  # They come first.
        nameless = nameless.filter(pc.equal(text_column(nameless, COLUMN), "agent"))
        notes = noted(nameless, _NO_SITE, ["a row"] * len(nameless))
        rejected = pa.concat_tables([notes, rejected])
    if not len(side_rows):
        return sound, rejected
    # A bad row may be the very link that a lock names.
    faulty = split_notes(rejected)[0]["agent"]
    is_moot = pc.is_in(side_rows["agent"].cast(TEXT), faulty.cast(TEXT).unique())
    sound, unmatched = with_side_rows(sound, side_rows.filter(pc.invert(is_moot)), done_prevails)
    sound = sound.select(
        ~np.asarray(pc.is_in(sound.agents, unmatched["agent"].cast(TEXT).unique()))
    )
    rejected = pa.concat_tables([rejected, unmatched, _broken_promises(side_rows, sound.agents)])
    return sound, rejected.sort_by([("agent", "ascending", "at_start")])


def with_side_rows(
    batch: AgentRows, side_rows: pa.Table, done_prevails: bool = True
) -> tuple[AgentRows, pa.Table]:
    """Sound links with their locks and sources, and the bad ones of those as `rejected` rows."""
    is_source, rejected = pc.equal(side_rows[LOCK_ROW], NO_LOCK), [NO_REJECTED]
    if len(locks := side_rows.filter(pc.invert(is_source))):
        batch, marked = with_locks(batch, locks, done_prevails)
        rejected.append(rejected_rows(marked))
    if len(sources := side_rows.filter(is_source)):
        batch, marked = with_sources(batch, sources)
        rejected.append(rejected_rows(marked))
    return batch, pa.concat_tables(rejected)


def _broken_promises(locks: pa.Table, planned: pa.Array) -> pa.Table:
    """Notes of the links that are locked in, at sites that are not planned."""
    is_planned = pc.is_in(locks["agent"].cast(TEXT), planned)
    lost = locks.filter(pc.and_not(pc.equal(locks[LOCK_ROW], IN), is_planned))
    names = [f"{row['agent']}: {element(row)}" for row in lost.select(NAMES).to_pylist()]
    return noted(lost, _LOST_PROMISES, names)


def _check_links(batch: AgentRows) -> tuple[AgentRows, pa.Table]:
    clashes = [fault for fault in _clashes(batch) if fault.rows.any()]
    checked, notes = check_node_names(
        mark(batch.rows, clashes, _cells(batch.rows) if clashes else None)
    )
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


def _cells(rows: pa.Table) -> pa.Table:
    """Checked rows, with their regions and states under the names that a message gives them."""
    rows = rows.append_column("region", text_column(rows, REGION))
    if STATE in rows.schema.names:
        for name, flag in ("in_service", IN_SERVICE), ("switchable", SWITCHABLE):
            rows = rows.append_column(name, pc.bit_wise_and(rows[STATE], flag).cast(pa.bool_()))
    return rows


def _clashes(batch: AgentRows) -> Iterator[Fault]:
    yield from repeated_ids(batch)
    yield from excessive_prices(batch)
    yield from other_regions(batch)
    if faults := [fault for fault in asset_faults(batch) if fault.rows.any()]:
        # A row that is bad already would only seem to differ from the others.
        is_sound = np.repeat(
            count_within(is_bad(batch.rows), batch.offsets) == 0, np.diff(batch.offsets)
        )
        yield from (fault._replace(rows=fault.rows & is_sound) for fault in faults)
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
