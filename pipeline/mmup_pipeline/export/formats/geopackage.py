"""GeoPackage: one layer, in the coordinate system of the input."""

import shutil
import tempfile
import warnings
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.errors import InputError
from mmup_pipeline.export.cells import as_text, plain_column
from mmup_pipeline.export.columns import unused_name
from mmup_pipeline.export.orders import WorkOrders
from mmup_pipeline.export.statement import description
from mmup_pipeline.reading.formats.geometry import LONGITUDE_LATITUDE
from mmup_pipeline.runs.coordinate_systems import crs_code, is_same_crs, parse_crs
from mmup_pipeline.runs.geometry_columns import Geometries

_UNKNOWN = (
    "the input names no coordinate system, so the GeoPackage has none, and a GIS cannot tell "
    "where it lies; name the system with --crs"
)
_MOST_COLUMNS = 1998
"""SQLite allows 2,000, and the feature's id and its geometry take two."""
_UNDEFINED_SRS = "-1"
"""What the specification reserves for an undefined Cartesian system."""
_VERSION = "1.2"
"""Older releases of GDAL warn about later versions, of which nothing is needed here."""


def write(orders: WorkOrders, file: pa.NativeFile) -> None:
    """Write the layer `upgrades`. It is a database, and so is made on this machine's disk."""
    import pyogrio
    import shapely

    assert orders.located
    geometry, crs = orders.located
    if orders.located.is_unplaced:
        orders.warnings.append(_UNKNOWN)
    names = orders.table.schema.names
    if len(names) > _MOST_COLUMNS:
        raise InputError(
            f"a GeoPackage holds {_MOST_COLUMNS:,} columns, and the work orders have "
            f"{len(names):,}; export them as .geojson, .parquet or .csv"
        )
    shape_name = unused_name("geometry", names)
    columns = map(_field, map(plain_column, orders.table.schema, orders.table.columns))
    shapes = pa.array(shapely.to_wkb(geometry, flavor="iso"), pa.binary())
    options = {
        "FID": unused_name("fid", names),
        "GEOMETRY_NAME": shape_name,
        "DESCRIPTION": description(orders),
    } | ({} if crs else {"SRID": _UNDEFINED_SRS})
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        draft = Path(folder, "upgrades.gpkg")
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
        with draft.open("rb") as made:
            shutil.copyfileobj(made, file)


def _definition(crs: str) -> str:
    """A CRS as WKT, with its usual code. GDAL would fetch one that is written as a URL."""
    usual = "EPSG:4326" if is_same_crs(crs, LONGITUDE_LATITUDE) else crs_code(crs)
    return parse_crs(usual or crs).to_wkt()


def _layer_type(geometry: Geometries) -> str:
    import shapely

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
