"""GeoJSON files, as one row to a feature.

GDAL would guess one type for each property, turning true into 1 and rounding long ids, and would
fetch a linked coordinate system. So the properties are taken from the JSON itself, and GDAL is
given nothing but the shapes.
"""

import json
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from mmup_pipeline.reading import blocks
from mmup_pipeline.reading.blocks import Block, NoTableError, Section, UnreadableError, require
from mmup_pipeline.reading.formats.decoding import first_bytes, limited_bytes
from mmup_pipeline.reading.formats.geometry import LONGITUDE_LATITUDE, gdal_errors, geometry_field
from mmup_pipeline.reading.formats.mixed import MixedColumn, MixedSource
from mmup_pipeline.reading.formats.source import OpenFile, empty_columns

_OBJECT = re.compile(rb'(\xef\xbb\xbf)?\s*\{\s*"')
_COLLECTION = re.compile(rb'"type"\s*:\s*"FeatureCollection"|"features"\s*:\s*\[')
_CRS_NAME = re.compile(r"(urn:ogc:def:crs:|https?://www\.opengis\.net/def/crs/|\w+:)[\w:./]+")
_CONSTANTS = {"NaN": None, "Infinity": "inf", "-Infinity": "-inf"}  # As Python writes them.
_SHAPES_AT_ONCE = 50_000


def is_geojson(file: OpenFile) -> bool:
    """Whether a file begins as a collection of features does."""
    start = first_bytes(file.content)
    return bool(_OBJECT.match(start) and _COLLECTION.search(start))


class GeojsonSource(MixedSource):
    """The properties of a collection's features, numbered from 1. A feature's own id is `id`."""

    section = Section("layer")

    def __init__(self, file: OpenFile) -> None:
        self._collection = _parse(file.content)
        require("pyogrio")
        self._rows = list(map(_properties, self._collection["features"]))
        super().__init__(file, dict.fromkeys(chain.from_iterable(self._rows)))
        empty, self._findings = empty_columns(file.wanted, self.found)
        self.theirs |= {name: file.wanted.renamed.get(name, name) for name in empty}

    def blocks(self) -> Iterator[Block]:
        if self._rows:
            columns = {ours: self._column(theirs) for ours, theirs in self.theirs.items()}
            block = self.as_block(columns, np.arange(len(self._rows)) + 1)
            yield block.with_findings(self._findings)

    def whole_blocks(self) -> Iterator[Block]:
        """A property is text unless all its values have one type. The geometry comes last."""
        shapes = [feature.get("geometry") for feature in self._collection["features"]]
        table = pa.table({name: self._column(name).typed() for name in self.found})
        if any(shapes):
            field = geometry_field("geometry", _crs(self._collection, shapes))
            table = table.append_column(field, self._wkb(shapes))
        yield Block(table, blocks.row_numbers(1, len(shapes)))

    def _column(self, name: str) -> MixedColumn:
        try:
            return MixedColumn([row.get(name) for row in self._rows])
        except UnicodeEncodeError:
            raise UnreadableError(
                f"its property {name!a} has text that is not valid Unicode"
            ) from None

    def _wkb(self, shapes: list[Any]) -> pa.ChunkedArray:
        import pyogrio.raw

        chunks = []
        for start in range(0, len(shapes), _SHAPES_AT_ONCE):
            batch = shapes[start : start + _SHAPES_AT_ONCE]
            features = [{"type": "Feature", "geometry": _bare(shape)} for shape in batch]
            text = json.dumps({"type": "FeatureCollection", "features": features})
            with gdal_errors("GeoJSON"):
                chunks.append(pa.array(pyogrio.raw.read(text.encode())[2], pa.binary()))
        wkb = pa.chunked_array(chunks, pa.binary())
        for place in np.flatnonzero(np.asarray(wkb.is_null())).tolist():
            if (shape := _bare(shapes[place])) and shape.get("coordinates") != []:
                raise self.section.error("its geometry is not valid GeoJSON", place + 1)
        return wkb


def _parse(file: pa.NativeFile) -> dict[str, Any]:
    content = b"".join(limited_bytes(file, "GeoJSON", "; save it as GeoPackage or GeoParquet"))
    with blocks.damaged_if("GeoJSON file", ValueError, RecursionError):
        collection: dict[str, Any] = json.loads(content, parse_constant=_CONSTANTS.get)
    features = collection.get("features")
    if collection.get("type") != "FeatureCollection" or not isinstance(features, list):
        raise NoTableError(f"it is JSON, but not a FeatureCollection; {blocks.EXPECTED_FORMATS}")
    for number, feature in enumerate(features, 1):
        if not isinstance(feature, dict) or not isinstance(feature.get("properties") or {}, dict):
            raise GeojsonSource.section.error("expected an object with properties", number)
    return collection


def _properties(feature: dict[str, Any]) -> dict[str, Any]:
    properties = feature.get("properties") or {}
    return {"id": feature["id"], **properties} if "id" in feature else properties


def _bare(shape: object) -> dict[str, object] | None:
    """A geometry with nothing in it but its type and its numbers."""
    if not isinstance(shape, dict):
        return None
    if isinstance(members := shape.get("geometries"), list):
        return {"type": "GeometryCollection", "geometries": list(map(_bare, members))}
    return {"type": str(shape.get("type")), "coordinates": shape.get("coordinates")}


def _crs(collection: dict[str, Any], shapes: list[Any]) -> str | None:
    """GeoJSON of 2008 may name a CRS, and PostGIS does so in each geometry. A link is unknown."""
    outer = _crs_name(collection["crs"]) if "crs" in collection else LONGITUDE_LATITUDE
    objects = [shape for shape in shapes if isinstance(shape, dict)]
    names = {_crs_name(shape["crs"]) if "crs" in shape else outer for shape in objects}
    return names.pop() if len(names) == 1 else None


def _crs_name(crs: object) -> str | None:
    match crs:
        case {"type": "name", "properties": {"name": str(name)}} if _CRS_NAME.fullmatch(name):
            return name
        case {"type": "EPSG", "properties": {"code": int(code)}}:
            return f"EPSG:{code}"
    return None
