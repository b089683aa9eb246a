"""Reading the locks file.

Its rows join the inventory's, and are grouped by agent with them. So each lock meets its link
wherever that agent is solved, and a watcher sees a changed lock as a changed site.
"""

from collections import Counter
from contextlib import suppress
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.anomalies.names import nearest
from mmup_core.columnar.arrow import TEXT, concat, empty_table, floats, repeated
from mmup_core.columnar.ragged import Bools, Ints, count_within, offsets_of
from mmup_core.errors import Fault, InputError
from mmup_core.problem.agent_rows import FILE, AgentRows, text_column
from mmup_core.problem.locks import (
    CODES,
    DONE,
    EXPECTED_LOCK,
    IN,
    LOCK,
    NEEDS_AN_UPGRADE,
    OUT,
    lacks_upgrade,
)
from mmup_pipeline.files import storage
from mmup_pipeline.reading.bad_rows import (
    NO_AGENT,
    NO_SUCH_LINK,
    NO_SUCH_SITE,
    ORIGIN,
    ROW,
    Faults,
    mark,
    passed_over,
    rejected_rows,
    split_notes,
)
from mmup_pipeline.reading.blocks import UnreadableError
from mmup_pipeline.reading.cells import convert, is_among, is_null, null_unless
from mmup_pipeline.reading.edges import with_origin
from mmup_pipeline.reading.formats.detect import Cells, open_source
from mmup_pipeline.reading.headers import WantedColumns, column_list
from mmup_pipeline.reading.node_names import has_node_names, with_names_as_ends
from mmup_pipeline.reading.numbers import Style
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.reading.side_files import SideFile, files_of, read_side_file

Locks: TypeAlias = SideFile
"""Decisions already taken: one file or several, or a table with the same columns."""

LOCK_ROW = "_lock"
"""The column that has a lock's code on the rows of a locks file, and null on those of links."""
LOCK_FILE = "_lock_file"
"""The column that says which of the locks files has a lock, from 0 in the order they were given."""
NAMES = ("agent", "edge_id", "source", "target")
NO_LOCKS = empty_table(dict.fromkeys(NAMES, TEXT) | {LOCK_ROW: pa.int8(), LOCK_FILE: pa.int32()})

_TYPES = dict.fromkeys((*NAMES, "lock"), TEXT)
_TABLE = "the table of locks"


def load_locks(locks: SideFile, options: ReadOptions | None = None) -> pa.Table | None:
    """The checked rows of the locks, if any were given, and notes of those that have no lock.

    Raises:
        InputError: A row is bad by itself. Whether it matches a link is not yet known.
    """
    if locks is None:
        return None
    options = options or ReadOptions()
    wanted = _wanted(options)
    if isinstance(locks, pa.Table):
        tables = [_of_table(locks, wanted, options.style())]
    else:
        tables = [
            rows.append_column(LOCK_FILE, [np.full(len(rows), number, np.int32)])
            for number, file in enumerate(files_of(locks))
            for rows in read_side_file([file], wanted, options, _of_cells)
        ]
    rows = concat([NO_LOCKS, *tables])
    Faults.of(split_notes(rejected_rows(rows))[0]).check()
    return rows


def lock_words(locks: pa.Table) -> pa.ChunkedArray:
    """The column `lock` of some checked locks, as it is written."""
    return pa.array([None, *CODES], TEXT).take(locks[LOCK_ROW])


def is_locks_file(path: str) -> bool:
    """Whether a file is there, and has the column `lock`."""
    options = ReadOptions()
    with suppress(InputError, UnreadableError, OSError):
        for file in files_of(path) if storage.exists(path) else ():
            with open_source(file, _wanted(options), options) as source:
                return "lock" in source.columns
    return False


def _wanted(options: ReadOptions) -> WantedColumns:
    return WantedColumns(_TYPES, options.columns, is_side_file=True, telling=["lock"])


def _of_table(given: pa.Table, wanted: WantedColumns, style: Style) -> pa.Table:
    try:
        places = wanted.places(given.schema.names)
        _check_header(list(places), given.schema.names)
    except UnreadableError as error:
        raise InputError(f"{_TABLE}: {error.reason}") from None
    origin = {FILE: repeated(_TABLE, len(given)), ROW: np.arange(len(given)) + 1}
    cells = pa.table({name: given.column(place) for name, place in places.items()} | origin)
    rows = _checked(cells, _TABLE, style)
    # The locks of a run, which `explain` plans again, keep the order of their files.
    files = given[LOCK_FILE] if LOCK_FILE in given.schema.names else np.zeros(len(rows), np.int32)
    return rows.append_column(LOCK_FILE, pa.array(files))


def _of_cells(cells: Cells) -> pa.Table:
    _check_header(cells.block.table.schema.names, cells.found)
    return _checked(with_origin([cells]), cells.path, cells.style)


def _check_header(present: list[str], found: list[str]) -> None:
    missing = [name for name in ("agent", "lock") if name not in present]
    if "edge_id" not in present and not {"source", "target"} <= set(present):
        missing.append("edge_id, or source and target")
    if missing:
        raise UnreadableError(f"no column {', '.join(missing)}; it has {column_list(found)}")


def _checked(cells: pa.Table, path: str, style: Style) -> pa.Table:
    """Work orders may have a lock on only some rows, so an empty one is noted, and no fault."""
    words, is_no_word, _ = convert(cells["lock"], TEXT)
    words = pc.utf8_lower(style.without_empty(words))
    is_given = ~is_null(words) | is_no_word
    unlocked = cells[ROW].filter(~is_given).to_pylist()
    cells, words = cells.filter(is_given), words.filter(is_given)

    columns, faults = {}, []
    for name in NAMES:
        values, bad, expected = convert(text_column(cells, name), TEXT)
        values = null_unless(values, ~is_among(values, style.no_names()))
        columns[name] = unguard_formulas(values) if path.lower().endswith(".csv") else values
        faults.append(
            Fault(is_null(values) if name == "agent" else bad, name, f"expected {expected}")
        )
    has_id, has_source, has_target = (~is_null(columns[name]) for name in NAMES[1:])
    faults += [
        Fault(has_source & ~has_target, "target", "expected the link's other end"),
        Fault(has_target & ~has_source, "source", "expected the link's other end"),
        Fault(~has_id & ~has_source, "edge_id", "expected an id, or else a source and a target"),
    ]
    codes = pa.array(CODES.values(), pa.int8()).take(pc.index_in(words, pa.array(CODES, TEXT)))
    faults.append(Fault(is_null(codes), "lock", EXPECTED_LOCK))
    columns |= {"agent": columns["agent"].fill_null(NO_AGENT), LOCK_ROW: codes}
    origin = {name: cells[name] for name in ORIGIN if name in cells.schema.names}
    rows = mark(pa.table(columns | origin), faults, cells)
    if not unlocked:
        return rows
    return concat([rows, passed_over(path, [(row, "a row with no lock") for row in unlocked])])


# Finding the link that each lock is on, among its agent's rows.


_ENDS = ["lower_end", "upper_end"]
_HINTS_TO_A_SITE = 3


def split_locks(batch: AgentRows) -> tuple[AgentRows, pa.Table]:
    """A batch's links, and the rows of the locks file that were among them."""
    if LOCK_ROW not in batch.rows.schema.names:
        return batch, NO_LOCKS
    if LOCK_FILE not in batch.rows.schema.names:  # As in the second release's checkpoints.
        first_file = [np.zeros(len(batch.rows), np.int32)]
        batch = AgentRows(
            batch.agents, batch.offsets, batch.rows.append_column(LOCK_FILE, first_file)
        )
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
