"""Work orders for a GIS, with one feature to an upgrade: GeoJSON and GeoPackage.

This module needs the extra `geo`, so it is imported only once that is known to be there.
"""

import json
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import shapely
from shapely.affinity import translate

from mmup_core.columnar.ragged import Floats
from mmup_core.errors import InputError
from mmup_pipeline.export.columns import as_text, json_value, plain_columns, unused_name
from mmup_pipeline.export.orders import WorkOrders
from mmup_pipeline.files import storage
from mmup_pipeline.reading.formats.geometry import LONGITUDE_LATITUDE
from mmup_pipeline.runs import geometry as systems
from mmup_pipeline.runs.geometry import Geometries, Located, crs_name

_BATCH_ROWS = 1 << 14
_LIMITS = 180, 90
_GEOJSON_UNPLACED = (
    "the input names no coordinate system, so its coordinates are copied unchanged, and viewers "
    "will take them for longitude and latitude; name the system with --crs"
)


def write_geojson(orders: WorkOrders, file: pa.NativeFile) -> None:
    """Write one feature to a line, in longitude and latitude on WGS 84, as RFC 7946 has it."""
    assert orders.located
    geometry = _in_longitude_and_latitude(orders.located)
    members: dict[str, Any] = {"type": "FeatureCollection", "name": "upgrades"}
    if orders.located.is_unplaced:
        orders.warnings.append(_GEOJSON_UNPLACED)
        members["crs"] = None  # So the first specification says that none may be assumed.
    members["description"] = orders.description()
    file.write(f'{json.dumps(members).removesuffix("}")}, "features": ['.encode())
    for start in range(0, len(geometry), _BATCH_ROWS):
        rows = slice(start, start + _BATCH_ROWS)
        features = _features(orders.table[rows], geometry[rows])
        file.write((("," if start else "") + ",".join(features)).encode())
    file.write(b"\n]}\n")


def _in_longitude_and_latitude(located: Located) -> Geometries:
    geometry, crs = located
    if crs is not None:
        geometry = systems.transformed(geometry, crs, LONGITUDE_LATITUDE)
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
    west, _, east, _ = shapely.bounds(geometry).T
    geometry, is_wide = geometry.copy(), east - west > 180
    geometry[is_wide] = [_cut(shape) for shape in geometry[is_wide]]
    return geometry


def _cut(shape: Any) -> Any:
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
    geometry = shapely.orient_polygons(geometry)  # Rings run anticlockwise.
    columns = map(_values, plain_columns(table))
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


# GeoPackage: one layer, in the coordinate system of the input.


_GEOPACKAGE_UNPLACED = (
    "the input names no coordinate system, so the GeoPackage has none, and a GIS cannot tell "
    "where it lies; name the system with --crs"
)
_MOST_COLUMNS = 1998
"""SQLite allows 2,000, and the feature's id and its geometry take two."""
_UNDEFINED_SRS = "-1"
"""What the specification reserves for an undefined Cartesian system."""
_VERSION = "1.2"
"""Older releases of GDAL warn about later versions, of which nothing is needed here."""


def write_geopackage(orders: WorkOrders, file: pa.NativeFile) -> None:
    """Write the layer `upgrades`. It is a database, and so is made on this machine's disk."""
    import pyogrio

    assert orders.located
    geometry, crs = orders.located
    if orders.located.is_unplaced:
        orders.warnings.append(_GEOPACKAGE_UNPLACED)
    names = orders.table.schema.names
    if len(names) > _MOST_COLUMNS:
        raise InputError(
            f"a GeoPackage holds {_MOST_COLUMNS:,} columns, and the work orders have "
            f"{len(names):,}; export them as .geojson, .parquet or .csv"
        )
    shape_name = unused_name("geometry", names)
    columns = map(_field, plain_columns(orders.table))
    shapes = pa.array(shapely.to_wkb(geometry, flavor="iso"), pa.binary())
    options = {
        "FID": unused_name("fid", names),
        "GEOMETRY_NAME": shape_name,
        "DESCRIPTION": orders.description(),
    } | ({} if crs else {"SRID": _UNDEFINED_SRS})
    with storage.by_way_of_disk(file, "upgrades.gpkg") as draft, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        pyogrio.write_arrow(
            pa.table([*columns, shapes], [*names, shape_name]),
            draft,
            layer="upgrades",
            driver="GPKG",
            geometry_name=shape_name,
            geometry_type=_layer_type(geometry),
            crs=crs and _definition(crs),
            dataset_options={"VERSION": _VERSION},
            layer_options=options,
        )


def _definition(crs: str) -> str:
    """A CRS as WKT, with its usual code. GDAL would fetch one that is written as a URL."""
    usual = "EPSG:4326" if systems.is_same_crs(crs, LONGITUDE_LATITUDE) else systems.crs_code(crs)
    return systems.parse_crs(usual or crs).to_wkt()


def _layer_type(geometry: Geometries) -> str:
    given = geometry[shapely.is_geometry(geometry)]
    if len(set(shapely.get_type_id(given))) != 1:
        return "Unknown"
    kind, has_z = given[0].geom_type, shapely.has_z(given)
    if not (shapely.get_coordinate_dimension(given) > 2 + has_z).any():
        return f"{kind}{' Z' if has_z.any() else ''}"
    measured = f"Measured {'3D ' if has_z.any() else ''}{kind}"
    return "PointM" if measured == "Measured Point" else measured


def _field(column: pa.Array) -> pa.Array:
    """A column in a type that a GeoPackage has: as it is if that loses nothing, or else as text."""
    kind = column.type
    if kind == pa.uint64():
        fits = (pc.max(column).as_py() or 0) < 2**63
        return column.cast(pa.int64()) if fits else as_text(column)
    if pa.types.is_timestamp(kind):  # It keeps milliseconds, and any zone as UTC.
        coarse = column.cast(pa.timestamp("ms", kind.tz and "UTC"), safe=False)
        return coarse if coarse.cast(kind, safe=False).equals(column) else as_text(column)
    is_kept = kind in (pa.bool_(), pa.float64(), pa.date32(), pa.binary(), pa.large_binary())
    return column if is_kept or pa.types.is_integer(kind) else as_text(column)
