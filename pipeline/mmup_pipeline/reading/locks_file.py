"""Reading the locks file.

Its rows join the inventory's, and are grouped by agent with them. So each lock meets its link
wherever that agent is solved, and a watcher sees a changed lock as a changed site.
"""

from contextlib import suppress
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, concat, empty_table, repeated
from mmup_core.errors import Fault, InputError
from mmup_core.problem.agent_rows import FILE, text_column
from mmup_core.problem.locks import CODES, EXPECTED_LOCK
from mmup_pipeline.files import storage
from mmup_pipeline.reading.bad_rows import (
    NO_AGENT,
    ORIGIN,
    ROW,
    Faults,
    mark,
    passed_over,
    rejected_rows,
    split_notes,
)
from mmup_pipeline.reading.blocks import UnreadableError
from mmup_pipeline.reading.cells.convert import convert, is_among, is_null, null_unless
from mmup_pipeline.reading.cells.numbers import Style
from mmup_pipeline.reading.edges import with_origin
from mmup_pipeline.reading.formats.detect import Cells, open_source
from mmup_pipeline.reading.guarded_text import unguard_formulas
from mmup_pipeline.reading.headers import WantedColumns, column_list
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
