"""Bad input, as data.

An exception on a worker is retried, and reaches the user as a page of traceback. So a bad row
travels on with its agent, with the reason in extra columns, until the job can report them all.
A fault of a whole file, or of a line that cannot be parsed, has no agent and no column. Nobody can
tell whose rows it hides, so it is never skipped.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.anomalies.names import nearest
from mmup_core.columnar import arrow
from mmup_core.columnar.arrow import CODED_TEXT, TEXT, combine_chunks, encode_text, repeated
from mmup_core.columnar.ragged import Bools
from mmup_core.errors import SHOWN, Fault, InputError, itemize
from mmup_core.output.schemas import SCHEMAS
from mmup_core.problem.agent_rows import FILE, text_column
from mmup_core.wording import printable, quoted
from mmup_pipeline.files.spill import read_tables, tables_to_bytes
from mmup_pipeline.reading import blocks
from mmup_pipeline.reading.blocks import NOTED, PASSED_OVER, UNPARSED, WARNED, Finding, Section
from mmup_pipeline.reading.cells import joined_text, plain_text, with_column
from mmup_pipeline.reading.numbers import Style

ROW = "_row"
SECTION = "_section"
"""The encoded `Section` of a row, in the formats that have those."""
ORIGIN = (FILE, ROW, SECTION)
COLUMN, VALUE, REASON = MARKS = ("_column", "_value", "_reason")
NO_AGENT = ""
NO_REJECTED = arrow.empty_table({field.name: field.type for field in SCHEMAS["rejected"]})
_NO_FAULTS = PASSED_OVER, NOTED, WARNED
"""In place of a column: the row is no fault, but one of these kinds of `Finding`."""
_HIDDEN_NOTES = b"mmup remarks"
_LONGEST_VALUE = 200
_NAMED_IN_A_NOTE = 3
_PLACE_AND_REASON = re.compile(
    r"((?:sheet|layer) '.*?'(?:, (?:cell [A-Z]+|row |feature -?)\d+)?|feature \d+): (.*)", re.DOTALL
)
NO_SUCH_SITE, NO_SUCH_LINK = "expected a site of the input", "expected a link of this site"
NO_SUCH_NODE = "expected an end of one of this site's links"
GUESSED_POINT = (
    "a number such as 300.000 is read as 300, though its point may group thousands; "
    "say which with --decimal point or --decimal comma"
)
DECIMAL_COMMA = "it has decimal commas"
"""This note is never shown. Beside it, `GUESSED_POINT` in another file is a warning."""
ALL_SKIPPED = "every site has a bad row, so --skip-bad-agents leaves nothing to plan"


def file_fault(path: str, reason: str, row: int | None = None) -> pa.Table:
    """The marked row that stands for a file that cannot be read, or not beyond some row."""
    return next(finding_rows(path, [Finding(UNPARSED, reason, row)]))


def finding_rows(path: str, findings: Iterable[Finding]) -> Iterator[pa.Table]:
    """Marked rows that stand for a reader's findings in a file. No table mixes faults and notes."""
    for _, alike in groupby(findings, lambda finding: finding.kind is UNPARSED):
        kinds, reasons, rows, names = zip(*alike, strict=True)
        columns = {"agent": repeated(NO_AGENT, len(rows)), FILE: repeated(path, len(rows))}
        columns[ROW] = pa.array(rows, pa.int64())
        columns[REASON], columns[COLUMN] = (
            encode_text(pa.array(t, TEXT)) for t in (reasons, kinds)
        )
        columns[VALUE] = pa.array([name and name[:_LONGEST_VALUE] for name in names], TEXT)
        yield pa.table(columns)


def style_findings(style: Style) -> list[Finding]:
    """What a run should know of how a file writes its numbers."""
    reason = GUESSED_POINT if style.is_guess else DECIMAL_COMMA if style.decimal == "," else None
    return [Finding(NOTED, reason, name="the numbers")] if reason else []


def noted(rows: pa.Table, reason: str, names: Sequence[str]) -> pa.Table:
    """Notes on some rows, as `rejected_rows` has them: one reason, and what it calls each row."""
    origin = {name: rows[name] for name in ("agent", FILE, ROW) if name in rows.schema.names}
    marks = repeated(NOTED, len(rows)), pa.array(names, TEXT), repeated(reason, len(rows))
    return rejected_rows(pa.table(origin | dict(zip(MARKS, marks, strict=True))))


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
            packed = tables_to_bytes([arrow.concat(notes)])
            yield table.replace_schema_metadata({_HIDDEN_NOTES: packed})
            notes = []
        else:
            yield table
    yield from notes


def hidden_notes(table: pa.Table | pa.RecordBatch) -> list[pa.Table]:
    """The notes that `with_notes_hidden` put in a table."""
    encoded = (table.schema.metadata or {}).get(_HIDDEN_NOTES)
    return read_tables(encoded) if encoded else []


def split_notes(rejected: pa.Table) -> tuple[pa.Table, pa.Table]:
    """Some rejected rows, as the faults and the notes."""
    is_note = pc.is_in(rejected["column"], pa.array(_NO_FAULTS))
    return rejected.filter(pc.invert(is_note)), rejected.filter(is_note)


def raise_faults(rows: pa.Table) -> None:
    """Raise an `InputError` that lists the faults among some marked rows, if there are any."""
    faults, _ = split_notes(rejected_rows(rows))
    Faults.of(faults).check()


def is_bad(rows: pa.Table) -> Bools:
    """Which rows are marked."""
    if REASON not in rows.schema.names:
        return np.zeros(len(rows), np.bool_)
    return np.asarray(rows[REASON].is_valid().to_numpy())


def mark(rows: pa.Table, faults: Iterable[Fault], cells: pa.Table | None = None) -> pa.Table:
    """Mark each row with its first fault, in the columns `MARKS`.

    Args:
        rows: The rows. One that is marked already keeps its mark.
        faults: The rules that they break. A reason may also be a column, with one for each row.
        cells: The rows as they were written, to quote a bad value from. By default, `rows`.
    """
    cells = rows if cells is None else cells
    for broken, column, reason in faults:
        if not (broken.any() and (new := broken & ~is_bad(rows)).any()):
            continue
        count = int(new.sum())
        marks = {
            COLUMN: repeated(column, count),
            VALUE: _as_text(text_column(cells, column), new),
            REASON: repeated(reason, count) if isinstance(reason, str) else reason.filter(new),
        }
        for name, texts in marks.items():
            marked = pc.replace_with_mask(plain_text(rows, name), new, texts.cast(TEXT))
            rows = with_column(rows, name, marked if name == VALUE else marked.cast(CODED_TEXT))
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
        columns["reason"] = _located_reasons(columns["reason"], *place)
    order = [(name, "ascending", "at_start") for name in ("agent", "file", "row")]
    return pa.table(columns).sort_by(order).cast(schema)


def _located_reasons(
    reasons: pa.Array, sections: pa.Array, rows: pa.Array, columns: pa.Array
) -> pa.Array:
    """`Section.located` for columns of text. A row with no encoded section keeps its reason.

    The table `rejected` has no column for a sheet or a cell, so they go at the start of the reason.
    """
    pairs = combine_chunks(joined_text(sections, "\n", columns)).dictionary_encode()
    starts = [
        Section.decoded(section).before_row(column)
        for section, column in (pair.split("\n", 1) for pair in pairs.dictionary.to_pylist())
    ]
    start = pa.array(starts, TEXT).take(pairs.indices)
    return pc.coalesce(joined_text(start, rows.cast(TEXT), ": ", reasons), reasons)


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
        if missing := sorted(set(blocks.MISSING_EXTRAS.values()).intersection(reasons)):
            return cls(tuple(_Listed(False, "", -1, reason) for reason in missing), len(rejected))
        late = f"{NO_SUCH_SITE}|{NO_SUCH_LINK}|{NO_SUCH_NODE}"
        is_late = pc.match_substring_regex(rejected["reason"], late)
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
        if missing := {fault.line for fault in self.first} & set(blocks.MISSING_EXTRAS.values()):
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
    located = _PLACE_AND_REASON.fullmatch(fault["reason"])
    within, reason = located.groups() if located else (None, fault["reason"])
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
