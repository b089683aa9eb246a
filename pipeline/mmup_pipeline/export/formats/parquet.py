"""Parquet, with every column in its own type. It is GeoParquet if the input declared geometry."""

import json
from contextlib import suppress
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from mmup_core.errors import InputError
from mmup_pipeline.export.orders import WorkOrders
from mmup_pipeline.export.statement import description
from mmup_pipeline.reading.formats.geometry import LONGITUDE_LATITUDE, details_of
from mmup_pipeline.runs.coordinate_systems import parse_crs
from mmup_pipeline.runs.geometry_columns import declared_crs, is_declared


def write(orders: WorkOrders, file: pa.NativeFile) -> None:
    """Write the table, with what is said of the plan in the metadata key `mmup`."""
    schema = orders.table.schema
    columns = {
        field.name: {"encoding": "WKB", "geometry_types": [], **_crs_entry(field, orders.warnings)}
        | json.loads(details_of(field) or "{}")
        for field in filter(is_declared, schema)
    }
    metadata = {"mmup": description(orders)}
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
