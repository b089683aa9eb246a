"""The checks on single rows of an inventory."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.arrays import Bools
from mmup_core.checks import cost_faults
from mmup_core.columns import CODED_TEXT, TEXT, coded, codes_of, floats, repeated
from mmup_core.errors import Fault, InputError
from mmup_core.matroids import KINDS
from mmup_pipeline.faults import MARKS, NO_AGENT, ORIGIN, is_bad, mark
from mmup_pipeline.reading.cells import convert, is_null

COMMON = {"agent": CODED_TEXT, "default_cost": pa.float64(), "upgraded_cost": pa.float64()}


class MissingColumnsError(InputError):
    """A table lacks columns that its rows need."""

    def __init__(self, names: Sequence[str]) -> None:
        super().__init__(f"no column {', '.join(names)}")
        self.names = names


def check_kind(kind: str) -> str:
    """The name of a kind of matroid, if there is such a kind."""
    if kind not in KINDS:
        raise InputError(f"the matroid must be one of {', '.join(KINDS)}, not {kind!r}")
    return kind


def columns_for(kinds: Sequence[str]) -> dict[str, pa.DataType]:
    """The columns that rows of these kinds of matroid may have."""
    own = {name: form for kind in kinds for name, form in KINDS[kind].columns.items()}
    return {**COMMON, "edge_id": TEXT, **own}


def check_rows(cells: pa.Table, matroid: str, kinds: pa.Table | None = None) -> pa.Table:
    """The rows in the planner's types, with the bad ones marked. Checked rows pass unchanged.

    A row's kind of matroid comes from its `matroid` column, or else from its agent's row in
    `kinds`, or else is `matroid`.

    Raises:
        MissingColumnsError: The table lacks a column that the kind of one of its rows needs.
    """
    present = cells.schema.names
    kept = {name: cells[name] for name in (*ORIGIN, *MARKS) if name in present}
    if "agent" not in present:
        raise MissingColumnsError(
            [n for n in (*COMMON, *KINDS[matroid].columns) if n not in present]
        )
    agent = convert(cells["agent"], CODED_TEXT)
    kind = _kind_of_rows(cells, agent.values, matroid, kinds)
    codes, names = codes_of(kind), kind.dictionary.to_pylist()
    is_good = ~is_bad(cells)
    rows_of = {name: is_good & (codes == code) for code, name in enumerate(names)}
    rows_of = {check_kind(name): rows for name, rows in rows_of.items() if rows.any()}
    needs = _needs(rows_of)
    if missing := [name for name in needs if name not in present]:
        raise MissingColumnsError(missing)

    columns, faults = {}, []
    for name, form in columns_for(list(rows_of)).items():
        if name in present:
            columns[name], bad, expected = agent if name == "agent" else convert(cells[name], form)
            if name in needs:
                bad = needs[name] & (bad if name == "upgraded_cost" else is_null(columns[name]))
            faults.append(Fault(bad, name, f"expected {expected}"))
    if rows_of:
        faults += _cost_faults(columns["default_cost"], columns["upgraded_cost"])
    if agent.values.null_count:
        columns["agent"] = coded(agent.values.cast(TEXT).fill_null(NO_AGENT))
    if set(names) != {"graphic"}:
        columns["matroid"] = kind
    return mark(pa.table(columns | kept), faults, cells)


def _kind_of_rows(
    cells: pa.Table, agent: pa.DictionaryArray, matroid: str, kinds: pa.Table | None
) -> pa.DictionaryArray:
    if "matroid" in cells.schema.names:
        kind = coded(cells["matroid"])
        return coded(kind.cast(TEXT).fill_null(matroid)) if kind.null_count else kind
    if kinds is None or not len(kinds):
        return repeated(matroid, len(cells))
    listed = kinds["matroid"].take(pc.index_in(agent.dictionary, value_set=kinds["agent"]))
    choices = pa.chunked_array([*listed.fill_null(matroid).chunks, pa.array([matroid], TEXT)])
    return coded(choices).take(agent.indices.fill_null(len(listed)))


def _needs(rows_of: dict[str, Bools]) -> dict[str, Bools]:
    """For each column that must be there, the rows that need it."""
    needs: dict[str, Bools] = {}
    for kind, rows in rows_of.items():
        # Only a link can do without an id, since its ends name it.
        for name in (*COMMON, *KINDS[kind].columns, *(() if kind == "graphic" else ("edge_id",))):
            needs[name] = needs[name] | rows if name in needs else rows
    return needs


def _cost_faults(default: pa.Array, upgraded: pa.Array) -> Iterator[Fault]:
    values = floats(upgraded)
    yield from cost_faults(floats(default), values)
    yield Fault(
        np.isnan(values) & ~is_null(upgraded),
        "upgraded_cost",
        "expected a number, or an empty cell (null) if it cannot be upgraded",
    )
