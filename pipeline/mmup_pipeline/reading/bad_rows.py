"""Bad input, as data.

An exception on a worker is retried, and reaches the user as a page of traceback. So a bad row
travels on with its agent, with the reason in extra columns, until the job can report them all.
A fault of a whole file, or of a line that cannot be parsed, has no agent and no column. Nobody can
tell whose rows it hides, so it is never skipped.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.anomalies.names import nearest
from mmup_core.columnar.arrow import (
    CODED_TEXT,
    TEXT,
    combine_chunks,
    concat,
    empty_table,
    encode_text,
    repeated,
)
from mmup_core.columnar.ragged import Bools
from mmup_core.errors import SHOWN, Fault, InputError, itemize
from mmup_core.output.schemas import SCHEMAS
from mmup_core.problem.agent_rows import FILE, text_column
from mmup_core.wording import printable, quoted
from mmup_pipeline.files.spill import tables_from_bytes, tables_to_bytes
from mmup_pipeline.reading.blocks import MISSING_EXTRAS, Remark, located_reasons, split_place
from mmup_pipeline.reading.numbers import Style

ROW = "_row"
SECTION = "_section"
"""The encoded `Section` of a row, in the formats that have those."""
ORIGIN = (FILE, ROW, SECTION)
COLUMN, VALUE, REASON = MARKS = ("_column", "_value", "_reason")
NO_AGENT = ""
NO_REJECTED = empty_table({field.name: field.type for field in SCHEMAS["rejected"]})
PASSED_OVER, NOTED, WARNED = _NO_FAULTS = "_passed_over", "_noted", "_warned"
"""In place of a column: the row is no fault, but something not read, a note, or a warning."""
_HIDDEN_NOTES = b"mmup remarks"
_LONGEST_VALUE = 200
_NAMED_IN_A_NOTE = 3
NO_SUCH_SITE, NO_SUCH_LINK = "expected a site of the input", "expected a link of this site"
GUESSED_POINT = (
    "a number such as 300.000 is read as 300, though its point may group thousands; "
    "say which with --decimal point or --decimal comma"
)
DECIMAL_COMMA = "it has decimal commas"
"""This remark is never shown. Beside it, `GUESSED_POINT` in another file is a warning."""
ALL_SKIPPED = "every site has a bad row, so --skip-bad-agents leaves nothing to plan"


def file_fault(path: str, reason: str) -> pa.Table:
    """The row that stands for a file that cannot be read."""
    texts = {"agent": NO_AGENT, FILE: path, REASON: reason}
    return pa.table({name: repeated(text, 1) for name, text in texts.items()})


def row_faults(path: str, faults: Sequence[tuple[int | None, str]]) -> pa.Table:
    """The same, for the places in a file that cannot be read: each a row, if known, and why."""
    rows, reasons = zip(*faults, strict=True)
    texts = {"agent": repeated(NO_AGENT, len(rows)), FILE: repeated(path, len(rows))}
    return pa.table(
        texts | {ROW: pa.array(rows, pa.int64()), REASON: encode_text(pa.array(reasons))}
    )


def passed_over(path: str, places: Sequence[tuple[int | None, str]]) -> pa.Table:
    """Notes of what in a file is no link: each a row, or None for the file, and what it is."""
    return row_faults(path, places).append_column(COLUMN, repeated(PASSED_OVER, len(places)))


def remarked(path: str, remarks: Sequence[Remark], style: Style) -> Iterator[pa.Table]:
    """Any rows that stand for a reader's remarks on a file, and for the style of its numbers."""
    if style.is_guess:
        remarks = [*remarks, Remark(GUESSED_POINT, "the numbers")]
    elif style.decimal == ",":
        remarks = [*remarks, Remark(DECIMAL_COMMA, "the numbers")]
    if not remarks:
        return
    rows = row_faults(path, [(remark.row, remark.reason) for remark in remarks])
    kinds = pa.array([WARNED if remark.is_warning else NOTED for remark in remarks])
    names = pa.array([remark.name[:_LONGEST_VALUE] for remark in remarks], TEXT)
    yield rows.append_column(COLUMN, encode_text(kinds)).append_column(VALUE, names)


def noted(rows: pa.Table, reason: str, names: Sequence[str]) -> pa.Table:
    """Notes on some rows, all for one reason, with what the note calls each."""
    origin = {name: rows[name] for name in ("agent", FILE, ROW) if name in rows.schema.names}
    marks = repeated(NOTED, len(rows)), pa.array(names, TEXT), repeated(reason, len(rows))
    return pa.table(origin | dict(zip(MARKS, marks, strict=True)))


def with_notes_hidden(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """A reader's tables, with those of notes moved into the metadata of the table that follows.

    A user's own step may come next, and it expects each row to be a link.
    """
    notes: list[pa.Table] = []
    for table in tables:
        if "default_cost" not in table.schema.names and (
            text_column(table, COLUMN)[0].as_py() in _NO_FAULTS
        ):
            notes.append(table)
        elif notes:
            yield table.replace_schema_metadata({_HIDDEN_NOTES: tables_to_bytes([concat(notes)])})
            notes = []
        else:
            yield table
    yield from notes


def hidden_notes(table: pa.Table | pa.RecordBatch) -> list[pa.Table]:
    """The notes that `with_notes_hidden` put in a table."""
    encoded = (table.schema.metadata or {}).get(_HIDDEN_NOTES)
    return tables_from_bytes(encoded) if encoded else []


def split_notes(rejected: pa.Table) -> tuple[pa.Table, pa.Table]:
    """Some rejected rows, as the faults and the notes."""
    is_note = pc.is_in(rejected["column"], pa.array(_NO_FAULTS))
    return rejected.filter(pc.invert(is_note)), rejected.filter(is_note)


def is_bad(rows: pa.Table) -> Bools:
    """Which rows are marked."""
    if REASON not in rows.schema.names:
        return np.zeros(len(rows), np.bool_)
    return np.asarray(rows[REASON].is_valid().to_numpy())


def mark(rows: pa.Table, faults: Iterable[Fault], cells: pa.Table | None = None) -> pa.Table:
    """Mark each row with its first fault. The value is quoted from `cells`, by default the rows.

    A fault's reason may also be a column, with a reason for each row.
    """
    cells = rows if cells is None else cells
    for broken, column, reason in faults:
        if not broken.any():
            continue
        if not (new := broken & ~is_bad(rows)).any():
            continue
        marks = {
            COLUMN: repeated(column, int(new.sum())),
            VALUE: _as_text(text_column(cells, column), new),
            REASON: repeated(reason, int(new.sum()))
            if isinstance(reason, str)
            else reason.filter(new),
        }
        for name, texts in marks.items():
            marked = pc.replace_with_mask(
                combine_chunks(text_column(rows, name).cast(TEXT)), new, texts.cast(TEXT)
            )
            rows = rows.drop_columns([name] if name in rows.schema.names else [])
            rows = rows.append_column(name, marked if name == VALUE else marked.cast(CODED_TEXT))
    return rows


def _as_text(cells: pa.Array | pa.ChunkedArray, rows: Bools) -> pa.Array:
    try:
        texts = combine_chunks(cells.filter(rows).cast(TEXT))
    except pa.ArrowException:  # Lists, views, and bytes that are not text.
        chosen = (cells[row] for row in np.flatnonzero(rows))
        texts = pa.array([str(c)[:_LONGEST_VALUE] if c.is_valid else None for c in chosen], TEXT)
    return pc.utf8_slice_codeunits(texts, 0, _LONGEST_VALUE)


def rejected_rows(rows: pa.Table) -> pa.Table:
    """The marked rows, as rows of the `rejected` table."""
    schema = SCHEMAS["rejected"]
    if REASON not in rows.schema.names:
        return NO_REJECTED
    rows = rows.filter(is_bad(rows))
    agent = rows["agent"].cast(TEXT)
    columns = {name: text_column(rows, f"_{name}").cast(TEXT) for name in schema.names}
    columns["agent"] = pc.if_else(pc.equal(agent, NO_AGENT), None, agent)
    columns["row"] = rows[ROW] if ROW in rows.schema.names else pa.nulls(len(rows), pa.int64())
    if SECTION in rows.schema.names:
        place = rows[SECTION].cast(TEXT), columns["row"], columns["column"]
        columns["reason"] = located_reasons(columns["reason"], *place)
    order = [(name, "ascending", "at_start") for name in ("agent", "file", "row")]
    return pa.table(columns).sort_by(order).cast(schema)


def unreadable(rejected: pa.Table) -> pa.Table:
    """Those of the rejected rows that stand for what could not be read."""
    return rejected.filter(rejected["column"].is_null())


def not_skippable(rejected: pa.Table) -> pa.Table:
    """Those of the rejected rows that leaving out their site would not put right.

    A lock on a site that is not in the input is among them: it may be meant for one that is.
    """
    is_astray = pc.match_substring(rejected["reason"], NO_SUCH_SITE)
    return rejected.filter(pc.or_(rejected["column"].is_null(), is_astray))


@dataclass(frozen=True)
class Faults:
    """The first few faults, by file and row, and how many there are.

    A lock that matches nothing comes last, since its link may be in a file that cannot be read.
    """

    first: tuple["_Listed", ...] = ()
    count: int = 0

    @classmethod
    def of(cls, rejected: pa.Table) -> "Faults":
        """The faults in a table of rejected rows."""
        if not len(rejected):
            return cls()
        reasons = pc.unique(unreadable(rejected)["reason"]).to_pylist()
        if missing := sorted(set(MISSING_EXTRAS.values()).intersection(reasons)):
            return cls(tuple(_Listed(False, "", -1, reason) for reason in missing), len(rejected))
        is_late = pc.match_substring_regex(rejected["reason"], f"{NO_SUCH_SITE}|{NO_SUCH_LINK}")
        rejected = rejected.append_column("is_late", is_late)
        order = [(name, "ascending", "at_start") for name in ("is_late", "file", "row")]
        rows = rejected.take(pc.sort_indices(rejected, order)[:SHOWN]).to_pylist()
        return cls(tuple(map(_Listed.of, rows)), len(rejected))

    @classmethod
    def merge(cls, parts: Iterable["Faults"]) -> "Faults":
        """The faults of all `parts`."""
        listed: Sequence[Faults] = list(parts)
        first = sorted(fault for part in listed for fault in part.first)[:SHOWN]
        return cls(tuple(first), sum(part.count for part in listed))

    def check(
        self, title: str | None = None, sites: Callable[[], Iterable[pa.Array]] = tuple
    ) -> None:
        """Raise an `InputError` that lists any faults. A lock may be meant for one of `sites`."""
        if missing := {fault.line for fault in self.first} & set(MISSING_EXTRAS.values()):
            raise InputError("; ".join(sorted(missing)))
        if self.count:
            lines = [
                line + (nearest(site, pa.chunked_array(sites(), TEXT), "; ") if site else "")
                for *_, line, site in self.first
            ]
            raise InputError(itemize(lines, self.count, title))


class _Listed(NamedTuple):
    is_late: bool
    file: str
    row: int
    line: str
    unknown_site: str = ""

    @classmethod
    def of(cls, fault: Mapping[str, Any]) -> "_Listed":
        site = fault["agent"] if NO_SUCH_SITE in fault["reason"] else ""
        return cls(fault["is_late"], fault["file"] or "", fault["row"] or 0, _line(fault), site)


def _line(fault: Mapping[str, Any]) -> str:
    place = [fault["file"]] if fault["file"] else []
    within, reason = split_place(fault["reason"])
    place += [within] if within else [f"row {fault['row']}"] if fault["row"] is not None else []
    if fault["column"] is None:
        return f"{', '.join(place) or 'the rows'}: {reason}"
    place += [f"agent {quoted(fault['agent'])}"] if fault["agent"] else []
    found = repr(fault["value"]) if fault["value"] else "nothing"
    return f"{', '.join([*place, 'column ' + fault['column']])}: {reason}; found {found}"


def worded(notes: pa.Table, *kinds: str) -> Iterator[str]:
    """Notes of some kinds as text: one for all that was passed over, and one for each reason."""
    is_shown = pc.not_equal(notes["reason"], DECIMAL_COMMA)
    notes = notes.filter(pc.and_(is_shown, pc.is_in(notes["column"], pa.array(kinds))))
    notes = notes.group_by(notes.schema.names).aggregate([])  # Each block of a file may repeat one.
    notes = notes.sort_by([(name, "ascending") for name in ("file", "row", "value", "reason")])
    is_passed_over = pc.equal(notes["column"], PASSED_OVER)
    if len(rows := notes.filter(is_passed_over)):
        yield f"passed over {_first_few(rows, 'reason')}"
    others = notes.filter(pc.invert(is_passed_over))
    for reason in sorted(others["reason"].unique().to_pylist()):
        yield f"{reason}: {_first_few(others.filter(pc.equal(others['reason'], reason)), 'value')}"


def _first_few(rows: pa.Table, column: str) -> str:
    places = [
        f"{note[column]} ({note['file']}{f', row {row}' if (row := note['row']) else ''})"
        for note in rows[:_NAMED_IN_A_NOTE].to_pylist()
    ]
    rest = f", and {len(rows) - _NAMED_IN_A_NOTE:,} more" if len(rows) > _NAMED_IN_A_NOTE else ""
    return printable(", ".join(places) + rest)
