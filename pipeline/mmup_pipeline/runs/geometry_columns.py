"""Columns of geometry: finding one among a file's, and reading its WKT or WKB with shapely."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mmup_core.columnar.arrow import TEXT, combine_chunks
from mmup_core.columnar.ragged import Ints
from mmup_core.errors import InputError
from mmup_pipeline.reading.cells.convert import is_text
from mmup_pipeline.reading.headers import excerpt, key
from mmup_pipeline.runs.input_rows import FileRows

Geometries = NDArray[np.object_]
"""Shapely geometries, with None for a link that has none."""

_USUAL_NAMES = {"geometry", "geom", "thegeom", "geog", "wkt", "wkb", "ewkt", "wkbgeometry", "shape"}
_WKT = (
    r"(?i)^\s*(SRID=\d+;\s*)?((MULTI)?(POINT|LINESTRING|POLYGON|CURVE)|GEOMETRYCOLLECTION"
    r"|CIRCULARSTRING|COMPOUNDCURVE)\s*(ZM?|M)?\s*(\(|EMPTY)"
)
# A byte order, a geometry's type with any flags of ISO or PostGIS, and at least two coordinates.
_TYPES = [(1000 * dimensions + kind).to_bytes(2) for dimensions in range(4) for kind in range(1, 8)]
_HEX_WKB = re.compile(
    rf"(\\x|0x)?(01({'|'.join(code[::-1].hex() for code in _TYPES)})00[02468ace]0"
    rf"|00[02468ace]000({'|'.join(code.hex() for code in _TYPES)}))[0-9a-f]{{32}}",
    re.IGNORECASE,
)
_SAMPLE_ROWS = 20
_SAMPLE_LENGTH = 64
_NO_VALUE = ("", "NA", "NULL", "null", r"\N", "None", "nan", "NaN", "-")


class GeometryFinder:
    """Tells from a file's blocks which of its columns is the geometry.

    A declared one comes first, then one with a usual name, and then any other that holds geometry.
    """

    def __init__(self) -> None:
        self._candidates: list[tuple[int, int]] = []
        self._judged: set[int] = set()

    @property
    def place(self) -> int | None:
        """The place of the column, if there is one."""
        return min(self._candidates)[1] if self._candidates else None

    def inspect(self, block: pa.Table) -> None:
        """Judge each column by its first cells that are not empty."""
        for place, field in enumerate(block.schema):
            if place in self._judged:
                continue
            if is_declared(field):
                self._candidates.append((0, place))
            elif is_text(field.type) or _is_bytes(field.type):
                if not (cells := _cells(block[place]).drop_null()[:_SAMPLE_ROWS].to_pylist()):
                    continue
                count, is_named = sum(map(_is_geometry, cells)), key(field.name) in _USUAL_NAMES
                if count > (0 if is_named else len(cells) / 2):
                    self._candidates.append((1 if is_named else 2, place))
            self._judged.add(place)


def is_declared(field: pa.Field) -> bool:
    """Whether a column's file declares it to be geometry. It is then WKB."""
    return b"geometry" in (field.metadata or {})


def declared_crs(field: pa.Field) -> str | None:
    """The CRS that a column's file declares for it."""
    return (field.metadata or {}).get(b"crs", b"").decode() or None


def parse_geometry(rows: FileRows, place: int) -> tuple[Geometries, Ints]:
    """A column's geometries, with None for an empty one, and the SRID of each or 0.

    An SRID is the code of a CRS that PostGIS writes into a cell.

    Raises:
        InputError: A cell is no geometry, or is one that shapely cannot hold.
    """
    import shapely

    cells, name = _cells(rows.table[place]), rows.table.field(place).name
    try:
        with np.errstate(all="ignore"):
            geometry, srids = _from_text(cells) if cells.type == TEXT else _from_wkb(cells)
    except NotImplementedError:
        raise InputError(
            f"{rows.file.path}, column {name}: it has arcs, and only straight lines can be read; "
            "convert them, as ogr2ogr -nlt CONVERT_TO_LINEAR does"
        ) from None
    is_bad = np.asarray(cells.is_valid()) & shapely.is_missing(geometry)
    geometry[shapely.is_empty(geometry)] = None
    points, owners = shapely.get_coordinates(geometry, return_index=True)
    is_bad[owners[~np.isfinite(points).all(axis=1)]] = True
    if is_bad.any():
        first = int(is_bad.argmax())
        cell = cells[first].as_py()
        raise InputError(
            f"{rows.file.path}, row {rows.numbers[first]}, column {name}: "
            "expected points, lines or polygons with finite coordinates, as WKT or WKB; "
            f"found {excerpt(cell if isinstance(cell, str) else cell.hex())!r}"
        )
    return geometry, srids


def _from_text(cells: pa.Array) -> tuple[Geometries, Ints]:
    """Each cell may be WKT, or WKB in hex."""
    import shapely

    geometry, srids = np.full(len(cells), None), np.zeros(len(cells), np.int64)
    is_wkt = np.asarray(pc.match_substring_regex(cells, _WKT).fill_null(False))
    pattern = r"(?is)^\s*(?:SRID=(?P<srid>\d{1,9});)?(?P<wkt>.*)"
    written_srids, wkt = pc.extract_regex(cells.filter(is_wkt), pattern).flatten()
    srids[is_wkt] = pc.utf8_lpad(written_srids, 1, "0").cast(pa.int64())
    geometry[is_wkt] = shapely.from_wkt(wkt.to_numpy(zero_copy_only=False), on_invalid="ignore")
    digits = pc.replace_substring_regex(cells.filter(~is_wkt), r"^\s*(\\x|0x)?|\s+$", "")
    geometry[~is_wkt], srids[~is_wkt] = _from_wkb(digits)
    return geometry, srids


def _from_wkb(cells: pa.Array) -> tuple[Geometries, Ints]:
    import shapely

    geometry = shapely.from_wkb(cells.to_numpy(zero_copy_only=False), on_invalid="ignore")
    return geometry, np.maximum(shapely.get_srid(geometry), 0).astype(np.int64)


def _is_bytes(kind: pa.DataType) -> bool:
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return kind in (pa.binary(), pa.large_binary())


def _cells(column: pa.ChunkedArray) -> pa.Array:
    """A column of text or bytes, with null for each way to write an empty cell."""
    cells = combine_chunks(column.cast(TEXT if is_text(column.type) else pa.large_binary()))
    return pc.if_else(pc.is_in(cells, pa.array(_NO_VALUE, TEXT).cast(cells.type)), None, cells)


def _is_geometry(cell: str | bytes) -> bool:
    start = cell[:_SAMPLE_LENGTH]
    text = start.hex() if isinstance(start, bytes) else start
    return bool(re.match(_WKT, text) or _HEX_WKB.match(text))
