"""Reading the agents file."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.arrays import Bools
from mmup_core.columns import floats
from mmup_core.errors import Fault, InputError
from mmup_core.penalties import parse_penalty
from mmup_core.terms import AGENT_SCHEMA, checked_agents
from mmup_pipeline import storage
from mmup_pipeline.faults import FILE, ROW, Faults, mark, rejected_rows
from mmup_pipeline.reading.cells import convert, is_null
from mmup_pipeline.reading.edges import with_origin
from mmup_pipeline.reading.formats import read_cells
from mmup_pipeline.reading.listing import Portion, list_files
from mmup_pipeline.reading.rows import check_kind

Agents: TypeAlias = storage.Location | pa.Table | None
"""The agents' own values: a file, or a table with the same columns."""

_CHECKS: dict[str, Callable[[str], object]] = {"penalty": parse_penalty, "matroid": check_kind}


def load_agents(agents: Agents) -> pa.Table:
    """The agents' own values, checked, with every column, in order of name."""
    if agents is None or isinstance(agents, pa.Table):
        return checked_agents(agents)
    tables = []
    for file in list_files([storage.absolute(agents)]):
        try:
            for cells in read_cells(Portion(file), AGENT_SCHEMA.names, {}):
                if "agent" not in cells.table.schema.names:
                    raise InputError(
                        f"{file.path}: no column agent; it has {', '.join(cells.found)}"
                    )
                tables.append(_checked(with_origin([(file.path, cells)])))
        except (OSError, pa.ArrowInvalid) as error:
            raise InputError(f"{file.path}: it cannot be read: {error}") from None
    return checked_agents(pa.concat_tables(tables, promote_options="default") if tables else None)


def _checked(cells: pa.Table) -> pa.Table:
    columns, faults = {}, []
    for name in set(AGENT_SCHEMA.names) & set(cells.schema.names):
        columns[name], bad, expected = convert(cells[name], AGENT_SCHEMA.field(name).type)
        faults.append(
            Fault(is_null(columns[name]) if name == "agent" else bad, name, f"expected {expected}")
        )
        if name in ("weight", "min_upgrades", "max_upgrades"):
            values = floats(columns[name].fill_null(0))
            faults.append(
                Fault(~(np.isfinite(values) & (values >= 0)), name, "expected a finite number >= 0")
            )
        if check := _CHECKS.get(name):
            for text in pc.unique(columns[name]).drop_null().to_pylist():
                try:
                    check(text)
                except InputError as error:
                    faults.append(Fault(_equal(columns[name], text), name, str(error)))
    rows = pa.table({**columns, FILE: cells[FILE], ROW: cells[ROW]})
    Faults.of(rejected_rows(mark(rows, faults, cells))).check()
    return pa.table(columns)


def _equal(column: pa.Array, text: str) -> Bools:
    return np.asarray(pc.equal(column, text).fill_null(False).to_numpy(zero_copy_only=False))
