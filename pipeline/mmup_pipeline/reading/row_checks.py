"""The checks on single rows of an inventory."""

from collections.abc import Collection, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import (
    CODED_TEXT,
    TEXT,
    codes_of,
    encode_text,
    floats,
    repeated,
    with_nulls,
)
from mmup_core.columnar.ragged import Bools, Ints
from mmup_core.errors import Fault, InputError
from mmup_core.matroids import KINDS
from mmup_core.problem.agent_rows import FILE
from mmup_core.problem.checks import ABOVE_DEFAULT, cost_faults
from mmup_core.problem.money import price_faults
from mmup_core.problem.operation import (
    ASSET,
    ONLY_NETWORKS,
    STATE,
    UNLISTED,
    Operation,
    is_unusable,
)
from mmup_core.problem.regions import REGION
from mmup_pipeline.reading.bad_rows import MARKS, NO_AGENT, ORIGIN, REASON, ROW, is_bad, mark
from mmup_pipeline.reading.cells import (
    TEXTS,
    Converted,
    as_text,
    convert,
    is_among,
    is_null,
    joined_text,
    null_unless,
    with_column,
)
from mmup_pipeline.reading.headers import OPTIONAL, WantedColumns
from mmup_pipeline.reading.node_names import NODE_NAMES
from mmup_pipeline.reading.numbers import PLAIN, Style
from mmup_pipeline.reading.options import COMMON, PRICE, ReadOptions, columns_for

_CARRIED = (*ORIGIN, *MARKS, *NODE_NAMES.values(), STATE, *UNLISTED.values(), ASSET, REGION)
_CACHED_ROWS = 1 << 16
_UNITS_HINT = " (if this is a row of units, or a second row of the header, delete it)"
_EMPTY_HINT = " (if this stands for no upgrade, name it with --empty)"
_NO_DEFAULT = 'expected a number (for a new build write inf, which in GeoJSON is the text "inf")'
_WORSE_HINT = " (if such a link cannot be upgraded, add --allow-worse)"


class MissingColumnsError(InputError):
    """A table lacks columns that its rows need."""

    def __init__(self, names: Sequence[str]) -> None:
        super().__init__(f"no column {', '.join(names)}")
        self.names = names


def wanted_columns(options: ReadOptions, kinds: pa.Table) -> WantedColumns:
    """The columns to read from files of links, where some agents have `kinds` of their own."""
    names = [options.matroid, *pc.unique(kinds["matroid"]).to_pylist()]
    types = columns_for(names, options.budget_columns)
    if options.agent_from:
        del types["agent"]
    named_by = {c: option for c, option in options.operation.columns().items() if c not in types}
    types |= dict.fromkeys([*named_by, *options.budget_columns & {"region"}], CODED_TEXT)
    return WantedColumns(types, options.columns, named_by=named_by)


def may_lack_columns(wanted: WantedColumns, present: Collection[str]) -> bool:
    """Whether some row may need one of the `wanted` columns that is not `present`."""
    of_links = {*columns_for(["graphic"], PRICE), *OPTIONAL, *wanted.named_by}
    return not set(wanted.types) <= {*present, *(OPTIONAL if set(wanted.types) <= of_links else ())}


def check_rows(
    cells: pa.Table, options: ReadOptions, kinds: pa.Table | None = None, style: Style = PLAIN
) -> pa.Table:
    """The rows in the planner's types, with the bad ones marked. Checked rows pass unchanged.

    Args:
        cells: The rows, with their columns under our names and in any types.
        options: Which columns are read, and by which rules. Their `matroid` is the kind of a row
            that has none in a column `matroid` or in `kinds`. Rows that were read from files, and
            are all graphic, go without that column.
        kinds: `agent` and `matroid`, for the agents that have a kind of their own.
        style: How their file writes its numbers and its empty cells.

    Raises:
        MissingColumnsError: The table lacks a column that the kind of one of its rows needs.
    """
    present = cells.schema.names
    if REASON in present and is_bad(cells).all():
        return cells
    is_from_files = kinds is None and FILE in present and ROW in present
    matroid, style = "graphic" if is_from_files else options.matroid, options.style(style)
    if "agent" not in present:
        raise MissingColumnsError([name for name in _needed(matroid) if name not in present])
    faults: list[Fault] = []
    agent = _convert_names(cells, "agent", CODED_TEXT, style, faults)
    kind = _kind_of_rows(cells, agent.values, matroid, kinds)
    names = [kind] if isinstance(kind, str) else pc.unique(kind).to_pylist()
    known = [name for name in names if name in KINDS]
    types = columns_for(known, options.budget_columns)
    needed = {name for each in known for name in _needed(each)} | {*COMMON, *PRICE}
    if missing := [name for name in types if name in needed and name not in present]:
        raise MissingColumnsError(missing)

    columns: dict[str, pa.Array] = {}
    no_numbers = {}
    if known != names:
        reason = f"expected one of {', '.join(KINDS)}"
        faults.append(Fault(~_has_kind(kind, known), "matroid", reason))
    if options.operation.given():
        faults.append(Fault(~_has_kind(kind, ["graphic"]), "matroid", ONLY_NETWORKS))
        cells = _as_operated(cells, options.operation, style, faults)
    if "region" in options.budget_columns and "region" in present and REGION not in present:
        cells = cells.append_column(REGION, _optional_names(cells, "region", style, faults))
    for name in filter(present.__contains__, types):
        form = types[name]
        if form == CODED_TEXT and cells[name].type in TEXTS:
            form = TEXT  # Names that come plain may be mostly distinct, and dear to encode.
        users = [each for each in known if name in _needed(each)]
        is_used = _has_kind(kind, users)
        if name == "agent":
            values, bad, expected = agent
        elif form in (TEXT, CODED_TEXT):
            values, bad, expected = _convert_names(cells, name, form, style, faults, is_used)
        else:
            values, bad, expected = convert(cells[name], form, style)
            no_numbers[name] = bad
            if STATE in cells.schema.names:
                values = _unless_unusable(name, values, bad, columns, cells[STATE].to_numpy())
            expected += _EMPTY_HINT if name == "upgraded_cost" else ""
        if users != names and name not in (*COMMON, *PRICE, "edge_id"):
            # What another kind's column holds must not depend on which rows share a table.
            values, bad = null_unless(values, is_used), np.zeros(len(cells), np.bool_)
        if values.null_count:
            if name == "default_cost":
                faults.append(Fault(is_null(values) & ~bad, name, _NO_DEFAULT))
            if users and name != "upgraded_cost":
                bad = bad | (is_null(values) & is_used)
            faults.append(Fault(bad, name, f"expected {expected}"))
        columns[name] = values
    columns["upgraded_cost"] = _checked_upgrades(columns, options, faults)
    if "price" in types:
        figures = (floats(columns[name]) for name in ("price", "default_cost", "upgraded_cost"))
        faults += price_faults(*figures)
    if agent.values.null_count:
        columns["agent"] = encode_text(agent.values.cast(TEXT).fill_null(NO_AGENT))
    if names != ["graphic"]:
        columns["matroid"] = repeated(kind, len(cells)) if isinstance(kind, str) else kind
    kept = {name: cells[name] for name in _CARRIED if name in cells.schema.names}
    rows = mark(pa.table(columns | kept), faults, cells)
    if REASON in rows.schema.names:  # A row with words for both of its costs may be no link at all.
        has_no_costs = no_numbers["default_cost"] & no_numbers["upgraded_cost"]
        hinted = joined_text(plain := rows[REASON].cast(TEXT), _UNITS_HINT)
        rows = with_column(rows, REASON, pc.if_else(has_no_costs, hinted, plain).cast(CODED_TEXT))
    return rows


def _as_operated(
    cells: pa.Table, operation: Operation, style: Style, faults: list[Fault]
) -> pa.Table:
    """Cells with the columns of `problem.operation`, unless they have those already."""
    present, conditions = cells.schema.names, operation.conditions()
    states = [] if STATE in present else [condition.column for condition in conditions.values()]
    asset = [operation.asset] if operation.asset and ASSET not in present else []
    if missing := [name for name in dict.fromkeys(states + asset) if name not in present]:
        raise MissingColumnsError(missing)
    added = {ASSET: _optional_names(cells, asset[0], style, faults)} if asset else {}
    if states:
        is_build = floats(convert(cells["default_cost"], pa.float64(), style).values) == np.inf
        texts = pa.table({name: as_text(cells[name]) for name in states})
        columns, unclear = operation.states(texts, is_build)
        added |= columns
        faults += unclear
    return pa.table({name: cells[name] for name in present} | added)


def _unless_unusable(
    name: str, values: pa.Array, bad: Bools, earlier: dict[str, pa.Array], state: Ints
) -> pa.Array:
    """A link that cannot be used has no upgrade and no price, and an empty default cost is 0."""
    if name != "default_cost":
        return with_nulls(values, is_unusable(state, floats(earlier["default_cost"]) == np.inf))
    is_zero = (state == 0) & is_null(values) & ~bad
    return pc.if_else(is_zero, 0.0, values) if values.null_count else values


def _optional_names(cells: pa.Table, column: str, style: Style, faults: list[Fault]) -> pa.Array:
    """A column of names that a row may leave empty."""
    form = TEXT if cells[column].type in TEXTS else CODED_TEXT
    values, bad, expected = _convert_names(cells, column, form, style, faults, is_needed=False)
    faults.append(Fault(bad, column, f"expected {expected}"))
    return values


def _needed(kind: str) -> tuple[str, ...]:
    """The columns that a kind must have. Only a link can do without an id: its ends name it."""
    return *COMMON, *KINDS[kind].columns, *(() if kind == "graphic" else ("edge_id",))


def _kind_of_rows(
    cells: pa.Table, agent: pa.DictionaryArray, matroid: str, kinds: pa.Table | None
) -> str | pa.DictionaryArray:
    """The kind of all the rows, or of each."""
    if not len(cells):
        return matroid
    if "matroid" in cells.schema.names:
        kind = convert(cells["matroid"], CODED_TEXT).values
        return encode_text(kind.cast(TEXT).fill_null(matroid)) if kind.null_count else kind
    if kinds is None or not len(kinds):
        return matroid
    listed = kinds["matroid"].take(pc.index_in(agent.dictionary, value_set=kinds["agent"]))
    choices = pa.chunked_array([*listed.fill_null(matroid).chunks, pa.array([matroid], TEXT)])
    return encode_text(choices).take(agent.indices.fill_null(len(listed)))


def _has_kind(kind: str | pa.DictionaryArray, names: Sequence[str]) -> Bools:
    """Which rows are of one of these kinds."""
    if isinstance(kind, str):
        return np.array([kind in names])
    return np.array([name in names for name in kind.dictionary.to_pylist()])[codes_of(kind)]


def _convert_names(
    cells: pa.Table,
    column: str,
    form: pa.DataType,
    style: Style,
    faults: list[Fault],
    is_needed: Bools | bool = True,
) -> Converted:
    """A column of names, in which a marker of an empty cell is null, and a fault where needed."""
    names = convert(cells[column], form)
    is_marker = is_among(names.values, style.no_names())
    if not is_marker.any():
        return names
    reason = (
        "expected a name, not what this file writes for an empty cell "
        "(if it is a real name, leave the empty costs blank)"
    )
    faults.append(Fault(is_marker & is_needed, column, reason))
    return names._replace(values=null_unless(names.values, ~is_marker))


def _checked_upgrades(
    columns: dict[str, pa.Array], options: ReadOptions, faults: list[Fault]
) -> pa.Array:
    """The upgraded costs, with null for each that means no upgrade. Bad costs go in `faults`."""
    default, upgraded = columns["default_cost"], columns["upgraded_cost"]
    if _are_clean(default, upgraded):
        return upgraded
    before, after = floats(default), floats(upgraded)
    is_none = np.isnan(after) | (options.allow_worse & (after > before))
    for broken, column, reason in cost_faults(before, np.where(is_none, np.nan, after)):
        if reason == ABOVE_DEFAULT and broken.any():
            reason = joined_text(f"{reason}, which is ", default.cast(TEXT), _WORSE_HINT)
        elif column == "upgraded_cost":
            reason += _EMPTY_HINT
        faults.append(Fault(broken, column, reason))
    is_emptied = is_none & ~is_null(upgraded)
    if not options.uses_current_rules:
        faults.append(Fault(is_emptied, "upgraded_cost", "expected a number"))
    return null_unless(upgraded, ~is_emptied)


def _are_clean(default: pa.Array, upgraded: pa.Array) -> bool:
    """Costs are passed in slices, so that they need no temporaries of their full length."""
    for start in range(0, len(default), _CACHED_ROWS):
        part = upgraded.slice(start, _CACHED_ROWS)
        before, after = floats(default.slice(start, _CACHED_ROWS)), floats(part)
        has_nan = np.count_nonzero(np.isnan(after)) > part.null_count
        if has_nan or any(fault.rows.any() for fault in cost_faults(before, after)):
            return False
    return True
