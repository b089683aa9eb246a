"""Work orders as CSV and as Parquet."""

import json
from contextlib import suppress
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from mmup_core.columnar.arrow import TEXT, repeated
from mmup_core.errors import InputError
from mmup_core.output.totals import Quality
from mmup_pipeline.export.columns import as_text, plain_columns, unused_name
from mmup_pipeline.export.orders import WorkOrders, quality
from mmup_pipeline.reading.cells import joined_text
from mmup_pipeline.reading.formats.geometry import (
    LONGITUDE_LATITUDE,
    declared_crs,
    details_of,
    is_declared,
)
from mmup_pipeline.reading.side_rows import guard_formulas
from mmup_pipeline.runs.geometry import parse_crs

_BATCH_ROWS = 1 << 16
# In some countries a spreadsheet splits at semicolons, which could bare a formula within a cell.
_NEEDS_QUOTES = r'[",;\t\r\n]|^ | $'


def write_csv(orders: WorkOrders, file: pa.NativeFile) -> None:
    """Write CSV as Excel opens it rightly: UTF-8 with a byte order mark, and with no formula.

    A plan's gap has no other place to go than a last column.
    """
    table, summary = orders.table, orders.run.summary
    if not Quality.of(summary).is_optimal:
        name = unused_name("plan_gap", table.schema.names)
        table = table.append_column(name, repeated(quality(summary), len(table)))
    header = _cells(pa.array(table.schema.names, TEXT)).to_pylist()
    file.write(f"{','.join(header)}\r\n".encode("utf-8-sig"))
    for start in range(0, len(table), _BATCH_ROWS):
        columns = map(_cells, plain_columns(table.slice(start, _BATCH_ROWS)))
        lines = pc.binary_join_element_wise(*columns, pa.scalar(",", TEXT))
        file.write("".join(f"{line}\r\n" for line in lines.to_pylist()).encode())


def _cells(column: pa.Array) -> pa.Array:
    text = as_text(column).fill_null("")
    if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
        return pc.replace_substring(text, "-inf", "'-inf")  # No other number is a formula.
    text = guard_formulas(text)
    quoted = joined_text('"', pc.replace_substring(text, '"', '""'), '"')
    return pc.if_else(pc.match_substring_regex(text, _NEEDS_QUOTES), quoted, text)


def write_parquet(orders: WorkOrders, file: pa.NativeFile) -> None:
    """Write every column in its own type, as GeoParquet if the input declared geometry.

    What is said of the plan goes in the metadata key `mmup`.
    """
    schema = orders.table.schema
    columns = {
        field.name: {"encoding": "WKB", "geometry_types": [], **_crs_entry(field, orders.warnings)}
        | json.loads(details_of(field) or "{}")
        for field in filter(is_declared, schema)
    }
    metadata = {"mmup": orders.description()}
    if columns:
        geo = {"version": "1.1.0", "primary_column": next(iter(columns)), "columns": columns}
        metadata["geo"] = json.dumps(geo)
    plain = pa.schema([field.remove_metadata() for field in schema], metadata)
    pq.write_table(pa.Table.from_arrays(orders.table.columns, schema=plain), file)


def _crs_entry(field: pa.Field, warnings: list[str]) -> dict[str, Any]:
    """GeoParquet takes only PROJJSON. No entry means longitude and latitude, and null unknown."""
    crs = declared_crs(field)
    if crs == LONGITUDE_LATITUDE:
        return {}
    if crs is None:
        warnings.append(f"the column {field.name} names no coordinate system; give it with --crs")
        return {"crs": None}
    with suppress(ValueError):
        if isinstance(projjson := json.loads(crs), dict):
            return {"crs": projjson}
    try:
        return {"crs": parse_crs(crs).to_json_dict()}
    except InputError as error:
        warnings.append(f"the column {field.name} is written with no coordinate system: {error}")
        return {"crs": None}
