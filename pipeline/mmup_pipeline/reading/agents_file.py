"""The agents file and the regions file, which set terms for single sites and for groups of them.

The first gives a site a weight, a penalty, bounds, a region or a matroid. The second gives a region
its limits.
"""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import codes_of, concat, encode_text, floats
from mmup_core.errors import SHOWN, Fault, InputError
from mmup_core.penalties.kinds import is_plain_threshold, parse_penalty
from mmup_core.problem.regions import LIMITS, REGION_COLUMNS, checked_regions, region_faults
from mmup_core.problem.settings import SETTINGS, Range
from mmup_core.problem.statement import agent_schema, checked_agents
from mmup_core.wording import quoted
from mmup_pipeline.reading.bad_rows import is_bad, rejected_rows, worded
from mmup_pipeline.reading.blocks import NOTED, WARNED, UnreadableError
from mmup_pipeline.reading.cells import is_among
from mmup_pipeline.reading.headers import WantedColumns, column_list, excerpt, key, resembling
from mmup_pipeline.reading.options import ReadOptions, check_kind
from mmup_pipeline.reading.side_files import (
    KEY,
    Column,
    SideFile,
    SideFormat,
    each_of,
    name_or_empty,
    word,
)

Agents: TypeAlias = SideFile
"""The agents' own values: one file or several, or a table with the same columns."""

_NOTES = b"mmup notes"
"""The key under which the notes travel with the table, to whichever job writes the run."""
_LIKE_A_SETTING = re.compile("^(min|max|cap$)|spend|upgrade|budget|limit|weight|penalt|priority")
_FOR_MONEY = {key(name) for name, s in SETTINGS.items() if s.role == "site" and s.needs_money}


def _out_of_range(allowed: Range, name: str, values: pa.Array) -> Iterator[Fault]:
    """The numbers that are outside a range."""
    numbers = values.fill_null(0).to_numpy()
    yield Fault(~((numbers >= 0) & (numbers <= allowed.most)), name, f"expected {allowed.words}")


def _unparsable(parse: Callable[[str], object], name: str, values: pa.Array) -> Iterator[Fault]:
    """The texts that their parser refuses: the first few with its reasons, and then the rest."""
    reasons = {}
    doubtful = values.filter(~is_plain_threshold(values)) if name == "penalty" else values
    for text in pc.unique(doubtful).drop_null().to_pylist():
        try:
            parse(text)
        except InputError as error:
            reasons[text] = str(error)
    texts = list(reasons)
    yield from (Fault(is_among(values, [text]), name, reasons[text]) for text in texts[:SHOWN])
    yield Fault(is_among(values, texts[SHOWN:]), name, f"expected a valid {name}")


def _column(field: pa.Field) -> Column:
    """A column of the file. A setting's type and range come from its declaration."""
    if field.name == "agent":
        return KEY
    if field.name == "matroid":
        return Column(tidy=word, check=partial(_unparsable, check_kind))
    if field.name == "region":
        return Column(tidy=name_or_empty)
    if isinstance(allowed := SETTINGS[field.name].values, Range):
        return Column(field.type, check=partial(_out_of_range, allowed))
    return Column(
        tidy=lambda values, style, _: style.without_empty(values),
        check=partial(_unparsable, parse_penalty),
        sign=r"linear|[a-z]+:[-\d].*",
    )


def load_agents(agents: SideFile, options: ReadOptions | None = None) -> pa.Table:
    """The agents' own values, checked, with every column, in order of name.

    Args:
        agents: The files, or a table. Where several give a value for one agent, the last counts.
        options: The inventory's. Where they rename `agent`, the files may use either name.
    """
    options = options or ReadOptions()
    schema = agent_schema(options.budget_columns)
    columns = {field.name: _column(field) for field in schema}
    notes = set[str]()
    form = SideFormat("agents", columns, (), partial(_check_header, notes), _contradictions)
    parts: list[SideFile] = [[given] for given in each_of(agents)]
    if isinstance(agents, pa.Table):  # Its columns count only under their exact names.
        names = agents.schema.names
        notes.update(_unused_settings("the table of agents", names, form.wanted(options)))
        parts = [agents.select([name for name in columns if name in names])] if len(agents) else []
    tables = []
    for rows in (form.load(part, options) for part in parts):
        notes.update(worded(rejected_rows(rows), NOTED, WARNED))
        tables.append(checked_agents(rows.filter(~is_bad(rows))))
    return _with_notes(checked_agents(_last_values(tables) if tables else None), notes)


def _with_notes(table: pa.Table, notes: set[str]) -> pa.Table:
    return table.replace_schema_metadata({_NOTES: json.dumps(sorted(notes))} if notes else None)


def notes_on(*tables: pa.Table | None) -> Iterator[str]:
    """What `load_agents` and `load_regions` say of the files that their tables came from."""
    for table in tables:
        if table is not None:
            yield from json.loads((table.schema.metadata or {}).get(_NOTES, "[]"))


def own_kinds(agents: pa.Table) -> pa.Table:
    """`agent` and `matroid`, for the agents that have a kind of matroid of their own."""
    return agents.select(["agent", "matroid"]).drop_null()


def _check_header(
    notes: set[str], wanted: WantedColumns, path: str, present: list[str], found: list[str]
) -> None:
    """Every value is optional, so a mistyped name would silently change the plan."""
    others = [name for name in wanted.unused(found) if name.strip()]
    for name in wanted.types:
        if name not in present and (typo := resembling(name, others)):
            raise UnreadableError(
                f"column {typo!r} looks like {name}; rename it to that, or to something different"
            )
    # A reader may be made before the budget is known to be money, or to have regions.
    if others and present == ["agent"] and {"region", *_FOR_MONEY}.isdisjoint(map(key, others)):
        values = ", ".join(wanted.distinctive)
        raise UnreadableError(f"expected any of {values} beside agent; it has {column_list(found)}")
    notes.update(_unused_settings(path, found, wanted))


def _unused_settings(path: str, found: Sequence[str], wanted: WantedColumns) -> Iterator[str]:
    """A note for each column that is not read, though its name suggests a setting."""
    for name in wanted.unused(found):
        start = f"the column {quoted(excerpt(name))} of {path} has no effect"
        if key(name) in _FOR_MONEY:
            yield f"{start}, since the budget is a number of upgrades and not money"
        elif _LIKE_A_SETTING.search(key(name)):
            yield f"{start}; the values for a site are {', '.join(wanted.distinctive)}"


def _contradictions(rows: pa.Table) -> Iterator[Fault]:
    is_above = floats(rows["min_upgrades"]) > floats(rows["max_upgrades"])
    yield Fault(is_above, "min_upgrades", "expected at most max_upgrades")
    codes = codes_of(encode_text(rows["agent"]))
    yield Fault(np.bincount(codes)[codes] > 1, "agent", "expected once, but it is listed twice")


def _last_values(tables: list[pa.Table]) -> pa.Table:
    if len(tables) == 1:
        return tables[0]
    rows = concat(tables)
    last = [(name, "last") for name in rows.schema.names[1:]]  # It passes over empty cells.
    values = rows.group_by("agent", use_threads=False).aggregate(last)
    return values.rename_columns([name.removesuffix("_last") for name in values.schema.names])


def load_regions(regions: SideFile, options: ReadOptions) -> pa.Table | None:
    """The limits of the regions, if any were given, as `checked_regions` returns them."""
    if regions is None:
        return None
    columns = {"region": KEY} | {name: Column(REGION_COLUMNS[name]) for name in LIMITS}
    form = SideFormat("regions", columns, check_header=_refuse_others, check_rows=region_faults)
    rows = form.load(regions, options)
    notes = set(worded(rejected_rows(rows), NOTED, WARNED))
    return _with_notes(checked_regions(rows.filter(~is_bad(rows))), notes)


def _refuse_others(wanted: WantedColumns, path: str, present: list[str], found: list[str]) -> None:
    """Every limit of a region is optional, so a mistyped name would silently lift one."""
    for name in filter(str.strip, wanted.unused(found)):
        known = ", ".join(LIMITS)
        raise UnreadableError(f"there is no limit {excerpt(name)!r}; a region may have {known}")
