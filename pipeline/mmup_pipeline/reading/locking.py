"""Finding the link that each lock is on, among its agent's rows."""

from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, floats
from mmup_core.columnar.ragged import Bools, Ints, count_within, offsets_of
from mmup_core.doubts.names import nearest
from mmup_core.errors import Fault
from mmup_core.problem.agent_rows import AgentRows, text_column
from mmup_core.problem.locks import DONE, IN, LOCK, NEEDS_AN_UPGRADE, OUT, lacks_upgrade
from mmup_pipeline.reading.bad_rows import NO_SUCH_LINK, NO_SUCH_SITE, mark
from mmup_pipeline.reading.cells.convert import is_null
from mmup_pipeline.reading.locks_file import LOCK_FILE, LOCK_ROW, NAMES, NO_LOCKS, lock_words
from mmup_pipeline.reading.node_names import has_node_names, with_names_as_ends

_ENDS = ["lower_end", "upper_end"]
_HINTS_TO_A_SITE = 3


def split_locks(batch: AgentRows) -> tuple[AgentRows, pa.Table]:
    """A batch's links, and the rows of the locks file that were among them."""
    if LOCK_ROW not in batch.rows.schema.names:
        return batch, NO_LOCKS
    is_link = is_null(batch.rows[LOCK_ROW])
    sizes = count_within(is_link, batch.offsets)
    rows = batch.rows.filter(is_link).drop_columns([LOCK_ROW, LOCK_FILE])
    links = AgentRows(batch.agents.filter(sizes > 0), offsets_of(sizes[sizes > 0]), rows)
    return links, batch.rows.filter(~is_link)


def with_locks(
    batch: AgentRows, locks: pa.Table, done_prevails: bool = True
) -> tuple[AgentRows, pa.Table]:
    """Sound links with the column `LOCK`, and the locks, with each that is bad marked.

    `done` prevails over `in` in an earlier file, and needs no upgraded cost. That is turned off
    only to verify the runs of releases that left out a site for either.
    """
    lock_of, link_of = matching_links(locks, batch.rows)
    matches = np.bincount(lock_of, minlength=len(locks))
    is_only = matches[lock_of] == 1
    lock_of, link_of = lock_of[is_only], link_of[is_only]
    code, column = locks[LOCK_ROW].to_numpy()[lock_of], np.zeros(len(batch.rows), np.int8)
    default, upgraded = (
        floats(batch.rows[name])[link_of] if len(link_of) else np.zeros(0)
        for name in ("default_cost", "upgraded_cost")
    )
    is_impossible = np.isnan(upgraded) & (code != OUT)
    if done_prevails:
        file, last_done = locks[LOCK_FILE].to_numpy()[lock_of], np.zeros(len(column), np.int32)
        np.maximum.at(last_done, link_of[code == DONE], file[code == DONE])
        code = np.where((code == IN) & (file < last_done[link_of]), DONE, code)
        is_impossible = lacks_upgrade(code, default, upgraded)
    column[link_of] = code

    def among_matched(is_broken: Bools) -> Bools:
        return np.isin(np.arange(len(locks)), lock_of[is_broken])

    has_site = np.asarray(pc.is_in(locks["agent"].cast(TEXT), batch.agents))
    has_id, has_ends = (~is_null(locks[name]) for name in ("edge_id", "source"))
    is_lost = (matches == 0) & has_site
    hints = _nearest_names(batch, locks, is_lost)

    def none_has(what: str) -> pa.Array:
        parts = pa.array([f"{NO_SUCH_LINK}, but none has {what}", ""], TEXT)
        return pc.binary_join_element_wise(parts[0], hints, parts[1])

    faults = [
        Fault(~has_site, "agent", NO_SUCH_SITE),
        Fault(is_lost & has_id & has_ends, "edge_id", none_has("this id and these ends")),
        Fault(is_lost & has_id, "edge_id", none_has("this id")),
        Fault(is_lost, "source", none_has("this end and the row's target")),
        Fault(matches > 1, "source", "expected one link, but several have these ends: use edge_id"),
        Fault(among_matched(is_impossible), LOCK, NEEDS_AN_UPGRADE),
        Fault(
            among_matched(np.isin(link_of, link_of[column[link_of] != code])),
            LOCK,
            "expected the same lock as on every other row for this link",
        ),
    ]
    locked = AgentRows(batch.agents, batch.offsets, batch.rows.append_column(LOCK, [column]))
    return locked, mark(locks, faults, locks.append_column(LOCK, lock_words(locks)))


def _nearest_names(batch: AgentRows, locks: pa.Table, is_lost: Bools) -> pa.Array:
    """For each site's first few locks that match no link, what their id or an end is near to."""
    hints, tried = [""] * len(locks), Counter[int]()
    sites = pc.index_in(locks["agent"].cast(TEXT), batch.agents)
    for row in np.flatnonzero(is_lost).tolist():
        tried[site := sites[row].as_py()] += 1
        if tried[site] <= _HINTS_TO_A_SITE:
            links = batch.rows[batch.offsets[site] : batch.offsets[site + 1]]
            ids, *ends = (text_column(links, name).cast(TEXT) for name in NAMES[1:])
            nodes = pa.chunked_array([*ends[0].chunks, *ends[1].chunks], TEXT)
            given = [locks[name][row].as_py() for name in NAMES[1:]]
            pairs = zip(given, (ids, nodes, nodes), strict=True)
            found = (nearest(name, known, " (", ")") for name, known in pairs if name)
            hints[row] = next(filter(None, found), "")
    return pa.array(hints, TEXT)


def matching_links(named: pa.Table, links: pa.Table) -> tuple[Ints, Ints]:
    """The places of each pair of a row that names a link, and a link that has that name.

    A row gives an `agent`, and an `edge_id` or two ends in either order. If both, both must fit.
    Ends that are no link's ids may be the names of its nodes.
    """
    is_near = pc.is_in(links["agent"].cast(TEXT), pc.unique(named["agent"].cast(TEXT)))
    near = np.flatnonzero(np.asarray(is_near))
    wanted, offered = _names(named, np.arange(len(named))), _names(links, near)
    has_id, has_ends = ~is_null(wanted["edge_id"]), ~is_null(wanted[_ENDS[0]])
    ways = [
        (has_id & has_ends, ["agent", "edge_id", *_ENDS]),
        (has_id & ~has_ends, ["agent", "edge_id"]),
        (~has_id, ["agent", *_ENDS]),
    ]
    pairs = pa.concat_tables(
        wanted.filter(rows)
        .join(offered, keys, join_type="inner", right_suffix="_of_link", use_threads=False)
        .select(["place", "place_of_link"])
        for rows, keys in ways
    )
    row_of, link_of = pairs["place"].to_numpy(), pairs["place_of_link"].to_numpy()
    if not has_node_names(links):
        return row_of, link_of
    rows, others = matching_links(named, with_names_as_ends(links))
    is_new = ~np.isin(rows, row_of)
    return np.append(row_of, rows[is_new]), np.append(link_of, others[is_new])


def _names(rows: pa.Table, places: Ints) -> pa.Table:
    agent, edge_id, *ends = (
        text_column(rows, name).take(places).cast(TEXT)
        for name in ("agent", "edge_id", "source", "target")
    )
    columns = [places, agent, edge_id, pc.min_element_wise(*ends), pc.max_element_wise(*ends)]
    return pa.table(columns, ["place", "agent", "edge_id", *_ENDS])
