"""GeoJSON files, as one row to a feature.

GDAL would guess one type for each property, turning true into 1 and rounding long ids, and would
fetch a linked coordinate system. So the properties are taken from the JSON itself, and GDAL is
given nothing but the shapes.
"""

import json
import re
from collections.abc import Iterator
from functools import cached_property
from itertools import chain
from operator import methodcaller
from typing import Any

import numpy as np
import pyarrow as pa

from mmup_pipeline.reading import limits
from mmup_pipeline.reading.blocks import (
    EXPECTED_FORMATS,
    Block,
    NoTableError,
    Section,
    UnreadableError,
    require,
    row_numbers,
)
from mmup_pipeline.reading.formats.decoding import PIECE_BYTES, read_bytes
from mmup_pipeline.reading.formats.geometry import LONGITUDE_LATITUDE, gdal_errors, geometry_field
from mmup_pipeline.reading.formats.mixed import MixedColumn, MixedTable, values_of
from mmup_pipeline.reading.formats.source import empty_columns
from mmup_pipeline.reading.headers import WantedColumns
from mmup_pipeline.reading.numbers import Style
from mmup_pipeline.reading.options import ReadOptions

_START_BYTES = 1 << 16
_OBJECT = re.compile(rb'(\xef\xbb\xbf)?\s*\{\s*"')
_COLLECTION = re.compile(rb'"type"\s*:\s*"FeatureCollection"|"features"\s*:\s*\[')
_CRS_NAME = re.compile(r"(urn:ogc:def:crs:|https?://www\.opengis\.net/def/crs/|\w+:)[\w:./]+")
_CONSTANTS = {"NaN": None, "Infinity": "inf", "-Infinity": "-inf"}  # As Python writes them.
_SHAPES_AT_ONCE = 50_000


def is_geojson(file: pa.NativeFile) -> bool:
    """Whether a file begins as a collection of features does."""
    start = next(read_bytes(file, _START_BYTES), b"")
    return bool(_OBJECT.match(start) and _COLLECTION.search(start))


class GeojsonSource:
    """The properties of a collection's features, numbered from 1. A feature's own id is `id`."""

    usual_decimal: str | None = "."
    section = Section("layer")

    def __init__(self, file: pa.NativeFile, wanted: WantedColumns, options: ReadOptions) -> None:
        self._wanted, self._options = wanted, options
        self._collection = _parse(file)
        require("pyogrio")
        self._rows = list(map(_properties, self._collection["features"]))
        self.found: list[str] = list(dict.fromkeys(chain.from_iterable(self._rows)))
        empty, self._remarks = empty_columns(wanted, self.found)
        self._theirs = {ours: self.found[p] for ours, p in wanted.places(self.found).items()}
        self._theirs |= {name: wanted.renamed.get(name, name) for name in empty}
        self.columns = list(self._theirs)
        self.text_numbers: list[str] = []

    @property
    def style(self) -> Style:
        return self._table.style

    def blocks(self, part: int = 0, parts: int = 1) -> Iterator[Block]:
        """All the rows, in the first part."""
        if not part and self._rows:
            yield self._table.block._replace(remarks=self._remarks)

    def whole_blocks(self) -> Iterator[Block]:
        """A property is text unless all its values have one type. The geometry comes last."""
        shapes = [feature.get("geometry") for feature in self._collection["features"]]
        table = pa.table({name: self._column(name).typed() for name in self.found})
        if any(shapes):
            field = geometry_field("geometry", _crs(self._collection, shapes))
            table = table.append_column(field, self._wkb(shapes))
        yield Block(table, row_numbers(1, len(shapes)))

    @cached_property
    def _table(self) -> MixedTable:
        columns = {ours: self._column(theirs) for ours, theirs in self._theirs.items()}
        rows = np.arange(len(self._rows)) + 1
        return MixedTable(columns, rows, self.section, self._wanted, self._options)

    def _column(self, name: str) -> MixedColumn:
        try:
            return MixedColumn(values_of(list(map(methodcaller("get", name), self._rows))))
        except UnicodeEncodeError:
            raise UnreadableError(f"its property {name!a} has half a surrogate pair") from None

    def _wkb(self, shapes: list[Any]) -> pa.ChunkedArray:
        import pyogrio.raw

        chunks = []
        for start in range(0, len(shapes), _SHAPES_AT_ONCE):
            own = shapes[start : start + _SHAPES_AT_ONCE]
            features = [{"type": "Feature", "geometry": _bare(shape)} for shape in own]
            text = json.dumps({"type": "FeatureCollection", "features": features})
            with gdal_errors("GeoJSON"):
                chunks.append(pa.array(pyogrio.raw.read(text.encode())[2], pa.binary()))
        wkb = pa.chunked_array(chunks, pa.binary())
        for place in np.flatnonzero(np.asarray(wkb.is_null())).tolist():
            if (shape := _bare(shapes[place])) and shape.get("coordinates") != []:
                reason = "its geometry is not valid GeoJSON"
                raise UnreadableError(self.section.located(reason, place + 1), place + 1)
        return wkb


def _parse(file: pa.NativeFile) -> dict[str, Any]:
    content = bytearray()
    for piece in read_bytes(file, PIECE_BYTES):
        content += piece
        if len(content) > limits.GEOJSON_BYTES:
            raise UnreadableError(
                f"it is over GeoJSON's limit, {limits.GEOJSON_BYTES:,} bytes; "
                "save it as GeoPackage or GeoParquet"
            )
    try:
        collection: dict[str, Any] = json.loads(content, parse_constant=_CONSTANTS.get)
    except (ValueError, RecursionError) as error:
        raise UnreadableError(f"it is damaged or cut-off GeoJSON: {error}") from None
    features = collection.get("features")
    if collection.get("type") != "FeatureCollection" or not isinstance(features, list):
        raise NoTableError(f"it is JSON, but no FeatureCollection; {EXPECTED_FORMATS}")
    for number, feature in enumerate(features, 1):
        if not isinstance(feature, dict) or not isinstance(feature.get("properties") or {}, dict):
            reason = GeojsonSource.section.located("expected an object with properties", number)
            raise UnreadableError(reason, number)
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
    names = {_crs_name(shape["crs"]) if "crs" in shape else outer for shape in _objects(shapes)}
    return names.pop() if len(names) == 1 else None


def _objects(shapes: list[Any]) -> Iterator[dict[str, Any]]:
    return (shape for shape in shapes if isinstance(shape, dict))


def _crs_name(crs: object) -> str | None:
    match crs:
        case {"type": "name", "properties": {"name": str(name)}} if _CRS_NAME.fullmatch(name):
            return name
        case {"type": "EPSG", "properties": {"code": int(code)}}:
            return f"EPSG:{code}"
    return None
