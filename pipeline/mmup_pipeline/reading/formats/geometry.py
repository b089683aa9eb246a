"""How a column of geometry is marked, which ones a Parquet file declares, and calling GDAL."""

import json
import os
import threading
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.util import find_spec

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mmup_core.columnar.arrow import combine_chunks, floats
from mmup_core.columnar.ragged import offsets_of
from mmup_pipeline.reading.blocks import UnreadableError, damaged_if

LONGITUDE_LATITUDE = "OGC:CRS84"
"""What GeoJSON, GeoParquet and Parquet prescribe where a file names no CRS."""
_NATIVE = ("point", "linestring", "polygon", "multipoint", "multilinestring", "multipolygon")
"""GeoParquet's encodings as lists of coordinates."""
_DETAILS = ("edges", "epoch")


def geometry_field(
    name: str, crs: str | None, details: str = "", encoding: str = "wkb"
) -> pa.Field:
    """The field of a column of WKB. `crs` is as pyproj takes it, or None if it is unknown.

    `details` is JSON, with what else GeoParquet says of the coordinates: `edges` and `epoch`.
    """
    metadata = {"geometry": encoding, "crs": crs, "details": details}
    return pa.field(name, pa.binary(), metadata={k: text for k, text in metadata.items() if text})


def is_declared(field: pa.Field) -> bool:
    """Whether a column's file declares it to be geometry. It is then WKB."""
    return b"geometry" in (field.metadata or {})


def declared_crs(field: pa.Field) -> str | None:
    """The CRS that a column's file declares for it."""
    return (field.metadata or {}).get(b"crs", b"").decode() or None


def details_of(field: pa.Field) -> str:
    """The `details` that `geometry_field` was given."""
    return str(field.metadata.get(b"details", b"").decode())


def with_geometry(table: pa.Table, fields: Sequence[pa.Field]) -> pa.Table:
    """A table in which the columns of some geometry fields are WKB, and are marked by those.

    They keep their places among the other columns, but take those in the order of `fields`.
    """
    names, marked = table.schema.names, table
    fields = [field for field in fields if names.count(field.name) == 1]
    for field, place in zip(fields, sorted(names.index(f.name) for f in fields), strict=True):
        cells, encoding = combine_chunks(table[field.name]), field.metadata[b"geometry"].decode()
        cells = getattr(cells, "storage", cells)
        wkb = cells.cast(pa.binary()) if encoding == "wkb" else _as_wkb(cells, field.name, encoding)
        described = field.with_metadata(field.metadata | {b"geometry": b"wkb"})
        marked = marked.set_column(place, described, wkb)
    return marked


def parquet_geometry(metadata: pq.FileMetaData) -> list[pa.Field]:
    """The field of each column of geometry that a Parquet file declares, the primary one first."""
    notes = metadata.metadata or {}
    columns = map(metadata.schema.column, range(len(metadata.schema)))
    binary = {
        leaf.path: leaf.logical_type for leaf in columns if leaf.physical_type == "BYTE_ARRAY"
    }
    fields = _geoparquet(notes, binary)
    for name, kind in binary.items():
        described = json.loads(kind.to_json(), strict=False) if _is_geometry(kind) else None
        if described and name not in fields:
            details = '{"edges": "spherical"}' if described["Type"] == "Geography" else ""
            fields[name] = geometry_field(name, _crs_of_type(described.get("crs"), notes), details)
    return list(fields.values())


def _as_wkb(cells: pa.Array, name: str, encoding: str) -> pa.Array:
    """A column in a native encoding: points, within as many lists as its kind of shape needs."""
    import shapely

    points, offsets = cells, []
    try:
        while not pa.types.is_struct(points.type):
            offsets.append(offsets_of(points.value_lengths().fill_null(0).to_numpy()))
            points = points.flatten()
        axes = dict(zip(points.type.names, points.flatten(), strict=True))
        places = np.column_stack([floats(axes[axis]) for axis in "xyz" if axis in axes])
        kind = shapely.GeometryType[encoding.upper()]
        shapes = shapely.from_ragged_array(kind, places, offsets[::-1] or None)
    except (AttributeError, TypeError, ValueError, shapely.errors.ShapelyError) as error:
        reason = f"column {name} does not hold the {encoding}s that it declares: {error}"
        raise UnreadableError(reason.strip()) from None
    return pa.array(shapely.to_wkb(shapes, flavor="iso"), pa.binary(), np.asarray(cells.is_null()))


def _is_geometry(kind: pq.ParquetLogicalType) -> bool:
    return str(kind).startswith(("Geometry", "Geography"))


def _geoparquet(notes: dict[bytes, bytes], binary: Collection[str]) -> dict[str, pa.Field]:
    """Without shapely, a column in a native encoding stays the lists that it is."""
    fields = {}
    with suppress(KeyError, TypeError, ValueError, AttributeError):  # It is not GeoParquet.
        geo = json.loads(notes[b"geo"])
        for name in sorted(geo["columns"], key=lambda name: name != geo.get("primary_column")):
            column = geo["columns"][name]
            encoding = str(column.get("encoding")).lower()
            is_native = name not in binary and encoding in _NATIVE and find_spec("shapely")
            if is_native or (name in binary and encoding == "wkb"):
                crs = _crs_text(column.get("crs", LONGITUDE_LATITUDE))
                details = {k: column[k] for k in _DETAILS if column.get(k) not in (None, "planar")}
                text = json.dumps(details) if details else ""
                fields[name] = geometry_field(name, crs, text, encoding)
    return fields


def _crs_of_type(crs: object, notes: dict[bytes, bytes]) -> str | None:
    """An `srid:` is a number in the writer's own database, and so says nothing for sure."""
    text = _crs_text(crs) or LONGITUDE_LATITUDE
    if text.startswith("projjson:"):
        return notes.get(text.removeprefix("projjson:").encode(), b"").decode() or None
    return None if text.startswith("srid:") else text


def _crs_text(crs: object) -> str | None:
    return crs if crs is None or isinstance(crs, str) else json.dumps(crs)


# Calling GDAL, through pyogrio.


_ONE_AT_A_TIME = threading.RLock()  # The filters of warnings are those of the whole process.


@contextmanager
def gdal_errors(what: str) -> Iterator[None]:
    """Turns GDAL's errors into ours, and silences its warnings, which name temporary files."""
    from pyogrio import set_gdal_config_options
    from pyogrio.errors import DataLayerError, DataSourceError

    # They are Python's only on the thread that imported pyogrio. On others, GDAL prints them.
    set_gdal_config_options({"CPL_LOG": os.devnull})
    damage = damaged_if(f"{what} file", DataLayerError, DataSourceError)
    with damage, _ONE_AT_A_TIME, warnings.catch_warnings(action="ignore"):
        yield
