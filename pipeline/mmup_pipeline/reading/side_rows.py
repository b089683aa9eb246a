"""The locks file and the sources file, whose rows travel with the links.

Their rows join the inventory's, and are grouped by agent with them. So each lock meets its link
wherever that agent is solved, and a watcher sees a changed lock or source as a changed site.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.anomalies.names import nearest
from mmup_core.columnar.arrow import TEXT, combine_chunks, concat, empty_table, floats
from mmup_core.columnar.ragged import Bools, Ints, count_within, offsets_of
from mmup_core.errors import Fault, InputError
from mmup_core.problem import locks as rules
from mmup_core.problem.agent_rows import AgentRows, text_column
from mmup_core.problem.locks import CODES, DONE, EXPECTED_LOCK, IN, LOCK, OUT
from mmup_core.problem.operation import (
    ASSET,
    LOCKED_UNUSABLE,
    ONLY_NETWORKS,
    RIVAL_LOCKS,
    STATE,
    SUPPLY,
    are_rival_locks,
    first_of_assets,
    is_unusable,
)
from mmup_pipeline.files import storage
from mmup_pipeline.reading.bad_rows import (
    NO_SUCH_LINK,
    NO_SUCH_NODE,
    NO_SUCH_SITE,
    is_bad,
    mark,
)
from mmup_pipeline.reading.blocks import UnreadableError
from mmup_pipeline.reading.cells import is_among, is_null, joined_text, plain_text
from mmup_pipeline.reading.formats.detect import first_source, opened
from mmup_pipeline.reading.node_names import NODE_NAMES, has_node_names, with_names_as_ends
from mmup_pipeline.reading.numbers import Style
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.reading.side_files import (
    FILE_NUMBER,
    KEY,
    Column,
    SideFile,
    SideFormat,
    files_of,
    name_or_empty,
    word,
)

Locks: TypeAlias = SideFile
"""Decisions already taken: one file or several, or a table with the same columns."""

LOCK_ROW = "_lock"
"""The column that has a lock's code on the rows of a locks file, and null on those of links."""
NO_LOCK = 0
"""The `LOCK_ROW` of a source. Such a row has its node in the column `source`."""
ACTION = "plan_action"
"""The column of work orders that tells an `upgrade` from a switching step, which is no lock."""
NAMES = ("agent", "edge_id", "source", "target")
NO_LOCKS = empty_table(dict.fromkeys(NAMES, TEXT) | {LOCK_ROW: pa.int8(), FILE_NUMBER: pa.int32()})


def _name(values: pa.Array, style: Style, path: str) -> pa.Array:
    """A locks file may be work orders, in which a name that looks like a formula is guarded."""
    values = name_or_empty(values, style, path)
    return unguard_formulas(values) if path.lower().endswith(".csv") else values


def _unknown_words(name: str, words: pa.Array) -> Iterator[Fault]:
    yield Fault(~is_among(words, list(CODES)), name, EXPECTED_LOCK)


def _unnamed_links(rows: pa.Table) -> Iterator[Fault]:
    has_id, has_source, has_target = (~is_null(rows[name]) for name in NAMES[1:])
    yield Fault(has_source & ~has_target, "target", "expected the link's other end")
    yield Fault(has_target & ~has_source, "source", "expected the link's other end")
    yield Fault(~has_id & ~has_source, "edge_id", "expected an id, or else a source and a target")


_LOCKS = SideFormat(
    "locks",
    {"agent": Column(if_empty="refuse", tidy=_name)}
    | dict.fromkeys(NAMES[1:], Column(tidy=_name))
    # Work orders may have a lock on only some rows.
    | {
        LOCK: Column(
            if_empty="pass over",
            tidy=word,
            check=_unknown_words,
            expected=EXPECTED_LOCK,
            sign="|".join(CODES),
        )
    }
    | {ACTION: Column(tidy=word, passed_over=("connect", "disconnect"))},
    needs_one_of=[["edge_id"], ["source", "target"]],
    check_rows=_unnamed_links,
    distinctive=[LOCK],
)
_SOURCES = SideFormat("sources", {"agent": KEY, "node": KEY._replace(sign=".+")})


def load_locks(locks: SideFile, options: ReadOptions | None = None) -> pa.Table | None:
    """The checked rows of the locks, if any were given, and notes of those that have no lock.

    Raises:
        InputError: A row is bad by itself. Whether it matches a link is not yet known.
    """
    if locks is None:
        return None
    rows = _LOCKS.load(locks, options or ReadOptions())
    codes = pa.array(CODES.values(), pa.int8()).take(pc.index_in(rows[LOCK], pa.array(CODES, TEXT)))
    return concat([NO_LOCKS, rows.drop_columns([LOCK, ACTION]).append_column(LOCK_ROW, codes)])


def load_sources(sources: SideFile, options: ReadOptions) -> pa.Table | None:
    """The checked rows of the sources, if any were given. They name nodes that are supplied.

    Raises:
        InputError: A row is bad by itself. Whether its node is in its site is not yet known.
    """
    if sources is None:
        return None
    if options.matroid != "graphic":
        raise InputError(ONLY_NETWORKS)
    rows = _SOURCES.load(sources, options).rename_columns({"node": "source"})
    codes = pa.array(np.full(len(rows), NO_LOCK, np.int8), mask=is_bad(rows))
    return concat([NO_LOCKS, rows.append_column(LOCK_ROW, codes)])


def is_locks_file(path: str) -> bool:
    """Whether a file is there, and has the column `lock`."""
    options = ReadOptions()
    with suppress(InputError, UnreadableError, OSError):
        for file in files_of(path) if storage.exists(path) else ():
            with opened(file, _LOCKS.wanted(options), options) as content:
                return LOCK in first_source(content).places
    return False


# Finding the link that each lock is on, among its agent's rows.


_ENDS = ["lower_end", "upper_end"]
_HINTS_TO_A_SITE = 3


def has_side_rows(rows: pa.Table) -> bool:
    """Whether some rows may be of the locks or of the sources."""
    return LOCK_ROW in rows.schema.names


def split_locks(batch: AgentRows) -> tuple[AgentRows, pa.Table]:
    """A batch's links, and the rows of the locks and of the sources that were among them."""
    if not has_side_rows(batch.rows):
        return batch, NO_LOCKS
    rows, is_link = batch.rows, is_null(batch.rows[LOCK_ROW])
    if FILE_NUMBER not in rows.schema.names:  # As in the second release's checkpoints.
        rows = rows.append_column(FILE_NUMBER, [np.zeros(len(rows), np.int32)])
    sizes = count_within(is_link, batch.offsets)
    links = rows.filter(is_link).drop_columns([LOCK_ROW, FILE_NUMBER])
    agents, offsets = batch.agents.filter(sizes > 0), offsets_of(sizes[sizes > 0])
    return AgentRows(agents, offsets, links), rows.filter(~is_link)


def with_locks(
    batch: AgentRows, locks: pa.Table, done_prevails: bool = True
) -> tuple[AgentRows, pa.Table]:
    """The links with the column `LOCK`, and the locks, with each that is bad marked.

    Args:
        batch: Links that have passed every check.
        locks: The rows of the locks for the same agents.
        done_prevails: Whether `done` prevails over `in` in an earlier file, and needs no upgraded
            cost. It is off only to verify the runs of releases that left out a site for either.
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
        file, last_done = locks[FILE_NUMBER].to_numpy()[lock_of], np.zeros(len(column), np.int32)
        np.maximum.at(last_done, link_of[code == DONE], file[code == DONE])
        code = np.where((code == IN) & (file < last_done[link_of]), DONE, code)
        is_impossible = rules.lacks_upgrade(code, default, upgraded)
    column[link_of] = code

    def among_matched(is_broken: Bools) -> Bools:
        return np.isin(np.arange(len(locks)), lock_of[is_broken])

    has_site = np.asarray(pc.is_in(locks["agent"].cast(TEXT), batch.agents))
    has_id, has_ends = (~is_null(locks[name]) for name in ("edge_id", "source"))
    is_lost = (matches == 0) & has_site
    is_disputed = among_matched(np.isin(link_of, link_of[column[link_of] != code]))
    hints = _nearest_names(batch, locks, is_lost)

    def none_has(what: str) -> pa.Array:
        return joined_text(f"{NO_SUCH_LINK}, but none has {what}", hints)

    is_unused, has_rival = np.zeros((2, len(link_of)), np.bool_)
    if STATE in batch.rows.schema.names:
        is_unused = is_unusable(batch.rows[STATE].to_numpy()[link_of], default == np.inf)
    if ASSET in batch.rows.schema.names:
        has_rival = are_rival_locks(first_of_assets(batch), column)[link_of]
    faults = [
        Fault(~has_site, "agent", NO_SUCH_SITE),
        Fault(is_lost & has_id & has_ends, "edge_id", none_has("this id and these ends")),
        Fault(is_lost & has_id, "edge_id", none_has("this id")),
        Fault(is_lost, "source", none_has("this source and this target")),
        Fault(matches > 1, "source", "expected one link, but several have these ends: use edge_id"),
        Fault(among_matched(is_impossible & is_unused), LOCK, LOCKED_UNUSABLE),
        Fault(among_matched(is_impossible), LOCK, rules.NEEDS_AN_UPGRADE),
        Fault(is_disputed, LOCK, "expected the same lock as on every other row for this link"),
        Fault(among_matched(has_rival), LOCK, RIVAL_LOCKS),
    ]
    locked = AgentRows(batch.agents, batch.offsets, batch.rows.append_column(LOCK, [column]))
    words = pa.array([None, *CODES], TEXT).take(locks[LOCK_ROW])
    return locked, mark(locks, faults, locks.append_column(LOCK, words))


def _nearest_names(batch: AgentRows, locks: pa.Table, is_lost: Bools) -> pa.Array:
    """For each site's first few locks or sources that match nothing, a name that may be meant."""
    hints, tried = [""] * len(locks), Counter[int]()
    sites = pc.index_in(locks["agent"].cast(TEXT), batch.agents)
    for row in np.flatnonzero(is_lost).tolist():
        tried[site := sites[row].as_py()] += 1
        if tried[site] <= _HINTS_TO_A_SITE:
            links = batch.rows[batch.offsets[site] : batch.offsets[site + 1]]
            ids, *ends = (plain_text(links, name) for name in NAMES[1:])
            nodes = pa.chunked_array(ends)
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
    agent, edge_id, *ends = (text_column(rows, name).take(places).cast(TEXT) for name in NAMES)
    columns = [places, agent, edge_id, pc.min_element_wise(*ends), pc.max_element_wise(*ends)]
    return pa.table(columns, ["place", "agent", "edge_id", *_ENDS])


# Finding the node that each source is at, among its agent's rows.


def with_sources(batch: AgentRows, sources: pa.Table) -> tuple[AgentRows, pa.Table]:
    """The links with the column `SUPPLY`, and the sources, with each that is no node marked.

    A node that is no link's end by its id may be one by its name.
    """
    nodes = plain_text(sources, "source").dictionary_encode()
    site = pc.index_in(sources["agent"].cast(TEXT), batch.agents).fill_null(-1).to_numpy()
    wanted = site.astype(np.int64) * len(nodes.dictionary) + nodes.indices.to_numpy()
    supply, is_found = np.zeros(len(batch.rows), np.int8), np.zeros(len(sources), np.bool_)
    for ends in [list(NODE_NAMES), list(NODE_NAMES.values())][: 1 + has_node_names(batch.rows)]:
        sought = wanted[~is_found]
        for flag, end in enumerate(ends, 1):
            links, node = _links_at(text_column(batch.rows, end), nodes.dictionary)
            sites = np.searchsorted(batch.offsets, links, "right") - 1
            offered = sites * len(nodes.dictionary) + node
            supply[links[np.isin(offered, sought)]] |= flag
            is_found |= np.isin(wanted, offered)
    hints = _nearest_names(batch, sources, ~is_found & (site >= 0))
    faults = [
        Fault(site < 0, "agent", NO_SUCH_SITE),
        Fault(~is_found, "node", joined_text(NO_SUCH_NODE, hints)),
    ]
    supplied = AgentRows(batch.agents, batch.offsets, batch.rows.append_column(SUPPLY, [supply]))
    return supplied, mark(sources, faults, sources.append_column("node", nodes))


def _links_at(ends: pa.ChunkedArray, nodes: pa.Array) -> tuple[Ints, Ints]:
    """The links that have one of some nodes for an end, and the place of that node."""
    if pa.types.is_dictionary((ends := combine_chunks(ends)).type):
        places = pc.index_in(ends.dictionary, nodes).take(ends.indices)
    else:
        places = pc.index_in(ends, nodes)
    return np.flatnonzero(~is_null(places)), places.drop_null().to_numpy()


# Text in a CSV file that a spreadsheet must not take for a formula.


_FORMULA = r"(?:['\s]*[=+\-@]|'*[\t\r])"
"""How such text begins. Apostrophes count, so that the guard can be undone."""
_NUMBER = r"^[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?$"


def guard_formulas(text: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """Put an apostrophe before each text that looks like a formula. A signed number is none.

    >>> guard_formulas(pa.array(["=1+1", "-12", "a=b"])).to_pylist()
    ["'=1+1", '-12', 'a=b']
    """
    guarded = pc.replace_substring_regex(text, f"^{_FORMULA}", r"'\0", max_replacements=1)
    return pc.if_else(pc.match_substring_regex(text, _NUMBER), text, guarded)


def unguard_formulas(text: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """Undo `guard_formulas`.

    >>> unguard_formulas(guard_formulas(pa.array(["=a", "'=a", "'s-Gravenhage"]))).to_pylist()
    ['=a', "'=a", "'s-Gravenhage"]
    """
    is_guarded = pc.match_substring_regex(text, f"^'{_FORMULA}")
    return pc.if_else(is_guarded, pc.utf8_slice_codeunits(text, 1), text)
