"""Reading the agents file."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, codes_of, combine_chunks, concat
from mmup_core.errors import SHOWN, Fault, InputError
from mmup_core.penalties.kinds import is_plain_threshold, parse_penalty
from mmup_core.problem.settings import SETTINGS, Range
from mmup_core.problem.statement import agent_schema, checked_agents
from mmup_core.wording import quoted
from mmup_pipeline.reading.bad_rows import (
    NO_AGENT,
    NOTED,
    ORIGIN,
    WARNED,
    Faults,
    is_bad,
    mark,
    rejected_rows,
    split_notes,
    worded,
)
from mmup_pipeline.reading.blocks import UnreadableError
from mmup_pipeline.reading.cells import convert, is_among, is_null
from mmup_pipeline.reading.edges import with_origin
from mmup_pipeline.reading.formats.detect import Cells
from mmup_pipeline.reading.headers import WantedColumns, column_list, excerpt, key, resembling
from mmup_pipeline.reading.numbers import Style
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.reading.row_checks import check_kind
from mmup_pipeline.reading.side_files import SideFile, files_of, paths_of, read_side_file

Agents: TypeAlias = SideFile
"""The agents' own values: one file or several, or a table with the same columns."""

_NOTES = b"mmup notes"
"""The key under which the notes travel with the table, to whichever job writes the run."""
_LIKE_A_SETTING = re.compile("^(min|max|cap$)|spend|upgrade|budget|limit|weight|penalt|priority")
_PARSERS: dict[str, Callable[[str], object]] = {"penalty": parse_penalty, "matroid": check_kind}
_RANGES = {s.name: s.values for s in SETTINGS.values() if isinstance(s.values, Range)}


def load_agents(agents: SideFile, options: ReadOptions | None = None) -> pa.Table:
    """The agents' own values, checked, with every column, in order of name.

    Where several files give a value for one agent, the last counts. `options` are the inventory's.
    Where they rename `agent`, the files may use either name.
    """
    options = options or ReadOptions()
    schema = agent_schema(options.is_priced)
    types = {own.name: own.type for own in schema}
    wanted = WantedColumns(types, options.columns, is_side_file=True, telling=schema.names[1:])
    notes: set[str] = set()

    def of_cells(cells: Cells) -> pa.Table:
        _check_header(cells, wanted)
        notes.update(_unused_settings(cells.path, cells.found, wanted))
        return _converted(with_origin([cells]), wanted, cells.style)

    if isinstance(agents, pa.Table):
        has_agent = "agent" in agents.schema.names
        parts = [[_converted(agents, wanted, options.style()) if has_agent else agents]]
        notes.update(_unused_settings("the table of agents", agents.schema.names, wanted))
    else:
        files = map(files_of, paths_of(agents))
        parts = [list(read_side_file(own, wanted, options, of_cells)) for own in files]
    tables = [_checked(rows, notes) for own in parts if own and (rows := concat(own))]
    values = checked_agents(_last_values(tables) if tables else None)
    return values.replace_schema_metadata({_NOTES: json.dumps(sorted(notes))} if notes else None)


def notes_on_agents(agents: pa.Table) -> list[str]:
    """What `load_agents` has to say of the files that some agents' values came from."""
    return list(json.loads((agents.schema.metadata or {}).get(_NOTES, "[]")))


def _checked(rows: pa.Table, notes: set[str]) -> pa.Table:
    if "agent" in rows.schema.names:
        faults, remarks = split_notes(rejected_rows(mark(rows, [_listed_twice(rows)])))
        Faults.of(faults).check()
        notes.update(worded(remarks, NOTED, WARNED))
    return checked_agents(rows.filter(~is_bad(rows)))


def _last_values(tables: list[pa.Table]) -> pa.Table:
    if len(tables) == 1:
        return tables[0]
    rows = concat(tables)
    last = [(name, "last") for name in rows.schema.names[1:]]  # It passes over empty cells.
    values = rows.group_by("agent", use_threads=False).aggregate(last)
    return values.rename_columns([name.removesuffix("_last") for name in values.schema.names])


def _unused_settings(path: str, found: Sequence[str], wanted: WantedColumns) -> Iterator[str]:
    """A note for each column that is not read, though its name suggests a setting."""
    used = {place for places in wanted.candidates(found).values() for place in places}
    for name in (name for place, name in enumerate(found) if place not in used):
        start = f"the column {quoted(excerpt(name))} of {path} has no effect"
        if key(name) == key("max_spend"):
            yield f"{start}, since the budget is a number of upgrades and not money"
        elif _LIKE_A_SETTING.search(key(name)):
            yield f"{start}; the values for a site are {', '.join(list(wanted.types)[1:])}"


def own_kinds(agents: pa.Table) -> pa.Table:
    """`agent` and `matroid`, for the agents that have a kind of matroid of their own."""
    return agents.select(["agent", "matroid"]).drop_null()


def _check_header(cells: Cells, wanted: WantedColumns) -> None:
    """Every value is optional, so a mistyped name would silently change the plan."""
    present = cells.block.table.schema.names
    if "agent" not in present:
        raise UnreadableError(f"no column agent; it has {column_list(cells.found)}")
    used = wanted.places(cells.found).values()
    others = [name for place, name in enumerate(cells.found) if place not in used and name.strip()]
    for name in wanted.types:
        if name not in present and (slip := resembling(name, others)):
            raise UnreadableError(
                f"column {slip!r} looks like {name}; rename it, to that or to something unlike it"
            )
    # A reader may be made before the budget is known to be money.
    if others and present == ["agent"] and key("max_spend") not in map(key, others):
        values = ", ".join(list(wanted.types)[1:])
        raise UnreadableError(f"expected any of {values}; it has {column_list(cells.found)}")


def _converted(cells: pa.Table, wanted: WantedColumns, style: Style) -> pa.Table:
    columns, faults = {}, []
    for name in filter(cells.schema.names.__contains__, wanted.types):
        values, bad, expected = convert(cells[name], wanted.types[name], style)
        faults.append(
            Fault(is_null(values) if name == "agent" else bad, name, f"expected {expected}")
        )
        if name in _RANGES:
            most, reason = _RANGES[name].most, f"expected {_RANGES[name].words}"
            numbers = values.fill_null(0).to_numpy()
            faults.append(Fault(~((numbers >= 0) & (numbers <= most)), name, reason))
        if name in _PARSERS:
            values = style.without_empty(values)
            values = pc.utf8_lower(values) if name == "matroid" else values
            faults += _unparsed(name, values)
        columns[name] = values.fill_null(NO_AGENT) if name == "agent" else values
    if {"min_upgrades", "max_upgrades"} <= columns.keys():
        is_above = pc.greater(columns["min_upgrades"], columns["max_upgrades"]).fill_null(False)
        faults.append(Fault(np.asarray(is_above), "min_upgrades", "expected at most max_upgrades"))
    origin = {name: cells[name] for name in ORIGIN if name in cells.schema.names}
    return mark(pa.table(columns | origin), faults, cells)


def _unparsed(name: str, values: pa.Array) -> Sequence[Fault]:
    """The texts that their parser refuses: the first few with its reasons, and then the rest."""
    reasons = {}
    doubtful = values.filter(~is_plain_threshold(values)) if name == "penalty" else values
    for text in pc.unique(doubtful).drop_null().to_pylist():
        try:
            _PARSERS[name](text)
        except InputError as error:
            reasons[text] = str(error)
    texts = list(reasons)
    faults = [Fault(is_among(values, [text]), name, reasons[text]) for text in texts[:SHOWN]]
    return [*faults, Fault(is_among(values, texts[SHOWN:]), name, f"expected a valid {name}")]


def _listed_twice(rows: pa.Table) -> Fault:
    codes = codes_of(combine_chunks(rows["agent"].cast(TEXT)).dictionary_encode())
    return Fault(np.bincount(codes)[codes] > 1, "agent", "expected once, but it is listed twice")
