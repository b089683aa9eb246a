"""GeoJSON, as RFC 7946 has it: in longitude and latitude on WGS 84."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from mmup_core.columnar.ragged import Floats
from mmup_core.errors import InputError
from mmup_pipeline.export.cells import as_text, json_value, plain_column
from mmup_pipeline.export.orders import WorkOrders
from mmup_pipeline.export.statement import description
from mmup_pipeline.reading.formats.geometry import LONGITUDE_LATITUDE
from mmup_pipeline.runs.coordinate_systems import crs_name, transformed
from mmup_pipeline.runs.geometry import Located
from mmup_pipeline.runs.geometry_columns import Geometries

_BATCH_ROWS = 1 << 14
_LIMITS = 180, 90
_UNKNOWN = (
    "the input names no coordinate system, so its coordinates are copied unchanged, and viewers "
    "will take them for longitude and latitude; name the system with --crs"
)


def write(orders: WorkOrders, file: pa.NativeFile) -> None:
    """Write a collection of features, one to a line."""
    assert orders.located
    geometry = _in_longitude_and_latitude(orders.located)
    members: dict[str, Any] = {"type": "FeatureCollection", "name": "upgrades"}
    if orders.located.is_unplaced:
        orders.warnings.append(_UNKNOWN)
        members["crs"] = None  # So the first specification says that none may be assumed.
    members["description"] = description(orders)
    file.write(f'{json.dumps(members).removesuffix("}")}, "features": ['.encode())
    for start in range(0, len(geometry), _BATCH_ROWS):
        rows = slice(start, start + _BATCH_ROWS)
        features = _features(orders.table[rows], geometry[rows])
        file.write((("," if start else "") + ",".join(features)).encode())
    file.write(b"\n]}\n")


def _in_longitude_and_latitude(located: Located) -> Geometries:
    import shapely

    geometry, crs = located
    if crs is not None:
        geometry = transformed(geometry, crs, LONGITUDE_LATITUDE)
    points = shapely.get_coordinates(geometry)
    if (is_outside := (np.abs(points) > _LIMITS).any(axis=1)).any():
        x, y = points[is_outside.argmax()]
        cause = (
            "the input names no coordinate system: name it with --crs, such as --crs EPSG:27700"
            if crs is None
            else f"the input is said to be in {crs_name(crs)}: check that, and that x comes first"
        )
        raise InputError(
            f"GeoJSON is in longitude and latitude, which ({x:.10g} {y:.10g}) is not, and {cause}"
        )
    return _cut_at_antimeridian(geometry)


def _cut_at_antimeridian(geometry: Geometries) -> Geometries:
    """A viewer draws a step from 179 to -179 the long way round, so it is cut in two at 180."""
    import shapely

    west, _, east, _ = shapely.bounds(geometry).T
    geometry, is_wide = geometry.copy(), east - west > 180
    geometry[is_wide] = [_cut(shape) for shape in geometry[is_wide]]
    return geometry


def _cut(shape: Any) -> Any:
    import shapely
    from shapely.affinity import translate

    def unwrap(points: Floats) -> Floats:
        return np.column_stack([np.unwrap(points[:, 0], period=360), points[:, 1:]])

    if hasattr(shape, "geoms"):
        parts = list(map(_cut, shape.geoms))
        is_mixed = shape.geom_type == "GeometryCollection"
        return type(shape)(parts if is_mixed else shapely.get_parts(parts).tolist())
    points = shapely.get_coordinates(shape)
    steps, is_area = np.abs(np.diff(points[:, 0])), shape.geom_type == "Polygon"
    is_round_a_pole = is_area and np.ptp(unwrap(points)[:, 0]) > 359
    if is_round_a_pole or not ((steps > 180) & (steps < 360)).any():
        return shape
    whole = shapely.make_valid(shapely.transform(shape, unwrap, include_z=shape.has_z))
    world = shapely.box(-180, -90, 180, 90)
    pieces = shapely.get_parts(
        [translate(whole & translate(world, turn), -turn) for turn in (0, 360, -360)]
    )
    pieces = pieces[(shapely.get_dimensions(pieces) == 1 + is_area) & ~shapely.is_empty(pieces)]
    return (shapely.MultiPolygon if is_area else shapely.MultiLineString)(pieces.tolist())


def _features(table: pa.Table, geometry: Geometries) -> Iterator[str]:
    import shapely
    from shapely.ops import orient

    geometry, is_area = geometry.copy(), shapely.get_dimensions(geometry) == 2
    geometry[is_area] = [orient(area) for area in geometry[is_area]]  # Rings run anticlockwise.
    columns = map(_values, map(plain_column, table.schema, table.columns))
    names = table.schema.names
    for shape, *cells in zip(shapely.to_geojson(geometry), *columns, strict=True):
        properties = json.dumps(dict(zip(names, cells, strict=True)), ensure_ascii=False)
        yield f'\n{{"type": "Feature", "properties": {properties}, "geometry": {shape or "null"}}}'


def _values(column: pa.Array) -> list[Any]:
    kind = column.type
    if pa.types.is_floating(kind) or pa.types.is_nested(kind):
        return list(map(json_value, column.to_pylist()))
    is_native = pa.types.is_integer(kind) or kind == pa.bool_()
    return list((column if is_native else as_text(column)).to_pylist())
