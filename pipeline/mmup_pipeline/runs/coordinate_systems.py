"""Coordinate reference systems (CRS): naming them, comparing them, and moving shapes between them.

A CRS is text: a code such as EPSG:27700, WKT or PROJJSON. Shapely and pyproj are optional, and are
imported only by the functions that need them.
"""

import json
import re
from contextlib import suppress
from functools import lru_cache
from importlib.util import find_spec
from typing import TYPE_CHECKING

import numpy as np

from mmup_core.columnar.ragged import Floats
from mmup_core.errors import InputError
from mmup_core.wording import how_to_install
from mmup_pipeline.reading.headers import excerpt
from mmup_pipeline.runs.geometry_columns import Geometries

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
            f"{excerpt(crs)!r} is no known coordinate system; expected a code such as EPSG:27700, "
            "WKT or PROJJSON"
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

    result, has_z = geometry.copy(), shapely.has_z(geometry)
    result[has_z] = shapely.transform(geometry[has_z], move, include_z=True)
    result[~has_z] = shapely.transform(geometry[~has_z], move)
    return result
