"""Where the links of an input lie: its geometry, brought into one coordinate system (CRS).

`GeometryFinder` tells which column of a file is the geometry, and `locate` reads that column of
several files. Shapely and pyproj are optional, so only the functions that need them import them.
"""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from importlib.util import find_spec
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mmup_core.columnar.arrow import TEXT, combine_chunks
from mmup_core.columnar.ragged import Bools, Floats, Ints
from mmup_core.errors import InputError
from mmup_core.wording import how_to_install
from mmup_pipeline.files import storage
from mmup_pipeline.files.paths import crs_files
from mmup_pipeline.reading.cells import is_text, matches
from mmup_pipeline.reading.formats.geometry import declared_crs, is_declared
from mmup_pipeline.reading.headers import excerpt, key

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


class FileRows(NamedTuple):
    """Some rows of one input file, with all its columns, in its own names and types."""

    path: str
    table: pa.Table
    numbers: Ints
    """The rows' numbers in the file, rising."""
    geometry_place: int | None
    """The place of the column that has their geometry, if any."""
    location: str
    """Where the file was read: at its path, or from the run's copy."""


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


def _parse_geometry(rows: FileRows, place: int) -> tuple[Geometries, Ints]:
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
            f"{rows.path}, column {name}: it has arcs, and only straight lines can be read; "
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
            f"{rows.path}, row {rows.numbers[first]}, column {name}: "
            "expected points, lines or polygons with finite coordinates, as WKT or WKB; "
            f"found {excerpt(cell if isinstance(cell, str) else cell.hex())!r}"
        )
    return geometry, srids


def _from_text(cells: pa.Array) -> tuple[Geometries, Ints]:
    """Each cell may be WKT, or WKB in hex."""
    import shapely

    geometry, srids = np.full(len(cells), None), np.zeros(len(cells), np.int64)
    is_wkt = matches(cells, _WKT)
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


NO_GEOMETRY = (
    "the input has no geometry: expected GeoParquet, GeoPackage or GeoJSON, "
    "or a column of WKT or WKB, such as LINESTRING (0 0, 1 1)"
)


class Located(NamedTuple):
    """Some geometries in one CRS, which may be unknown."""

    geometry: Geometries
    crs: str | None

    @property
    def has_geometry(self) -> Bools:
        """Which of the links have one."""
        return np.asarray(np.not_equal(self.geometry, np.array(None)))

    @property
    def is_unplaced(self) -> bool:
        """Whether it has coordinates, and no CRS to say where they lie."""
        return self.crs is None and bool(self.has_geometry.any())


def locate(files: Sequence[FileRows], given: str | None = None) -> Located:
    """The geometries of some files' rows, end to end, in the first CRS among them.

    Args:
        files: Each file's rows.
        given: The CRS of whatever names none. It must agree with any that is named.

    Raises:
        InputError: There is no geometry, some is bad, or it cannot be brought into one CRS.
    """
    if all(rows.geometry_place is None for rows in files):
        raise InputError(NO_GEOMETRY)
    geometry = np.full(sum(len(rows.table) for rows in files), None)
    members: dict[str | None, list[NDArray[np.intp]]] = {}
    paths: dict[str | None, str] = {}
    start, named = 0, None
    for rows in files:
        if (place := rows.geometry_place) is not None:
            shapes, srids = _parse_geometry(rows, place)
            geometry[start : start + len(shapes)] = shapes
            of_file = declared_crs(rows.table.field(place)) or _crs_beside(rows.location)
            named = named or of_file
            is_given = np.not_equal(shapes, np.array(None))
            for srid in np.unique(srids[is_given]):
                crs = _crs_of_rows(rows.path, of_file, int(srid), given)
                members.setdefault(crs, []).append(start + np.flatnonzero(srids == srid))
                paths.setdefault(crs, rows.path)
        start += len(rows.table)
    target, *others = members or [given or named]
    for crs in others:
        if crs is None or target is None:
            raise InputError(
                f"{paths[crs or target]} has geometry in {crs_name(crs or target)}, but "
                f"{paths[None]} has some that names no coordinate system; name it in a .prj file"
            )
        moved = np.concatenate(members[crs])
        geometry[moved] = transformed(geometry[moved], crs, target)
    return Located(geometry, target)


def _crs_of_rows(path: str, of_file: str | None, srid: int, given: str | None) -> str | None:
    """An SRID that is not EPSG's is a database's own, and most often Esri's code."""
    named = (crs_of_srid(srid, "EPSG") if srid else None) or of_file
    if named and of_file and not is_same_crs(named, of_file):
        raise InputError(f"{path} is in {crs_name(of_file)}, but has geometry with SRID {srid}")
    if named and given and not is_same_crs(named, given):
        raise InputError(
            f"--crs {excerpt(given)} contradicts {path}, which is in {crs_name(named)}; "
            "--crs is only for an input that names no coordinate system"
        )
    return given or named or (crs_of_srid(srid, "ESRI") if srid else None)


def _crs_beside(path: str) -> str | None:
    """The CRS in a `.prj` file of the same name."""
    for sidecar in crs_files(path):
        if storage.exists(sidecar):
            return storage.read_bytes(sidecar).decode("utf-8-sig", "replace").strip() or None
    return None


# Coordinate reference systems: naming them, comparing them, and moving shapes between them.
# A CRS is text: a code such as EPSG:27700, WKT or PROJJSON.


if TYPE_CHECKING:
    import pyproj

_LONGITUDE_LATITUDE = re.compile(
    r"\s*((urn:ogc:def:crs:)?(EPSG:[\d.:]*?(?<=:)(4326|4979|4258|4269)|OGC:[\d.:]*CRS84h?)\s*\Z"
    r"|GEOG(CS|CRS|RAPHICCRS)\s*[\[(])",
    re.IGNORECASE,
)


@lru_cache(maxsize=64)
def parse_crs(crs: str) -> "pyproj.CRS":
    """A CRS from its code, WKT or PROJJSON. PROJ is first told to make no network request."""
    if not find_spec("pyproj"):
        raise InputError(
            f"comparing or transforming coordinates needs pyproj: {how_to_install('geo')}"
        )
    import pyproj

    pyproj.network.set_network_enabled(False)  # type: ignore[attr-defined]
    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"{excerpt(crs)!r} is not a known coordinate system; expected a code such as "
            "EPSG:27700, WKT or PROJJSON"
        ) from None


@lru_cache(maxsize=64)
def crs_code(crs: str) -> str | None:
    """The code of a CRS, such as EPSG:27700, if it surely has one. A `.prj` seldom says it."""
    code = parse_crs(crs).to_authority(min_confidence=90)
    return ":".join(code) if code else None


def crs_of_srid(srid: int, authority: str) -> str | None:
    """The CRS that an authority means by an SRID, if any. Without pyproj, it is taken on trust."""
    code = f"{authority}:{srid}"
    with suppress(InputError):
        if not find_spec("pyproj") or parse_crs(code):
            return code
    return None


def is_same_crs(one: str, other: str) -> bool:
    """Whether two texts name one CRS. In a file, x is east whatever the CRS's order of axes."""
    if one == other or parse_crs(one).equals(parse_crs(other), ignore_axis_order=True):
        return True
    first, second = (parse_crs(crs_code(crs) or crs) for crs in (one, other))
    return first.equals(second, ignore_axis_order=True)


def crs_name(crs: str | None) -> str:
    """What to call a CRS in a message."""
    if crs is None:
        return "an unknown coordinate system"
    with suppress(InputError):
        return crs_code(crs) or parse_crs(crs).name
    return excerpt(crs)


def is_geographic(crs: str | None) -> bool:
    """Whether a CRS is known to be of longitude and latitude. The usual ones need no pyproj.

    >>> is_geographic("EPSG:4326"), is_geographic('{"type": "ProjectedCRS"}'), is_geographic(None)
    (True, False, False)
    """
    if crs is None:
        return False
    if _LONGITUDE_LATITUDE.match(crs):
        return True
    with suppress(ValueError, TypeError, KeyError):
        if (kind := json.loads(crs)["type"]) in ("GeographicCRS", "ProjectedCRS"):
            return bool(kind == "GeographicCRS")
    with suppress(InputError):
        return parse_crs(crs).is_geographic
    return False


def transformed(geometry: Geometries, source: str, target: str) -> Geometries:
    """Geometries in another CRS. Heights stay as they are.

    Raises:
        InputError: There is no way between the two, or some coordinates lie outside the first.
    """
    if is_same_crs(source, target):
        return geometry
    import pyproj
    import shapely

    failure = f"cannot transform the geometry from {crs_name(source)} to {crs_name(target)}"
    try:
        transformer = pyproj.Transformer.from_crs(
            parse_crs(source), parse_crs(target), always_xy=True
        )
    except pyproj.exceptions.ProjError:
        raise InputError(f"{failure}: no transformation between them is known") from None

    def move(points: Floats) -> Floats:
        moved = points.copy()
        moved[:, 0], moved[:, 1] = transformer.transform(points[:, 0], points[:, 1])
        if (is_lost := ~np.isfinite(moved[:, :2]).all(axis=1)).any():
            x, y = points[is_lost.argmax(), :2]
            raise InputError(f"{failure}: the point ({x:.10g} {y:.10g}) lies outside it")
        return moved

    return np.asarray(shapely.transform(geometry, move, include_z=None))
