"""How a column of geometry is marked, and which columns a Parquet file declares to be so."""

import json
from contextlib import suppress

import pyarrow as pa
import pyarrow.parquet as pq

LONGITUDE_LATITUDE = "OGC:CRS84"
"""What GeoJSON, GeoParquet and Parquet prescribe where a file names no CRS."""


def geometry_field(name: str, crs: str | None) -> pa.Field:
    """The field of a column of WKB. `crs` is as pyproj takes it, or None if it is unknown."""
    metadata = {"geometry": "wkb"} | ({"crs": crs} if crs else {})
    return pa.field(name, pa.binary(), metadata=metadata)


def with_geometry(table: pa.Table, systems: dict[str, str | None]) -> pa.Table:
    """A table in which the columns of `systems` are marked as geometry, each with its CRS.

    They keep their places among the other columns, but take those in the order of `systems`.
    """
    names = [name for name in systems if table.schema.names.count(name) == 1]
    marked = table
    for name, place in zip(names, sorted(map(table.schema.names.index, names)), strict=True):
        chunks = [getattr(chunk, "storage", chunk) for chunk in table[name].chunks]
        wkb = pa.chunked_array([chunk.cast(pa.binary()) for chunk in chunks], pa.binary())
        marked = marked.set_column(place, geometry_field(name, systems[name]), wkb)
    return marked


def parquet_geometry(metadata: pq.FileMetaData) -> dict[str, str | None]:
    """The CRS of each column of WKB that a Parquet file declares, the primary one first."""
    notes = metadata.metadata or {}
    columns = map(metadata.schema.column, range(len(metadata.schema)))
    binary = {own.path: own.logical_type for own in columns if own.physical_type == "BYTE_ARRAY"}
    systems = {name: crs for name, crs in _geoparquet(notes).items() if name in binary}
    for name, kind in binary.items():
        described = json.loads(kind.to_json(), strict=False) if _is_geometry(kind) else None
        if described and name not in systems:
            systems[name] = _crs_of_type(described.get("crs"), notes)
    return systems


def _is_geometry(kind: pq.ParquetLogicalType) -> bool:
    return str(kind).startswith(("Geometry", "Geography"))


def _geoparquet(notes: dict[bytes, bytes]) -> dict[str, str | None]:
    with suppress(KeyError, TypeError, ValueError, AttributeError):  # It is not GeoParquet.
        geo = json.loads(notes[b"geo"])
        names = sorted(geo["columns"], key=lambda name: name != geo.get("primary_column"))
        return {
            name: _crs_text(geo["columns"][name].get("crs", LONGITUDE_LATITUDE))
            for name in names
            if geo["columns"][name].get("encoding") == "WKB"
        }
    return {}


def _crs_of_type(crs: object, notes: dict[bytes, bytes]) -> str | None:
    """An `srid:` is a number in the writer's own database, and so says nothing for sure."""
    text = _crs_text(crs) or LONGITUDE_LATITUDE
    if text.startswith("projjson:"):
        return notes.get(text.removeprefix("projjson:").encode(), b"").decode() or None
    return None if text.startswith("srid:") else text


def _crs_text(crs: object) -> str | None:
    return crs if crs is None or isinstance(crs, str) else json.dumps(crs)
