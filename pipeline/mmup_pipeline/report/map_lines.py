"""Geometries as the map carries them: lines through the points of a fine grid.

Shapely is imported only here, and late, since a page without a map does not need it.
"""

import math
from dataclasses import dataclass
from typing import TypedDict

import numpy as np
import pyarrow as pa

from mmup_core.columnar.ragged import Ints, offsets_of
from mmup_pipeline.runs.geometry_columns import Geometries

MOST_POINTS = 300_000
_LEAST_GRID_STEPS = 1_000_000
_TOLERANCES_IN_STEPS = 4 ** np.arange(12)


class MapGrid(TypedDict):
    """The points `origin + step * (i, j)`, for whole numbers i and j."""

    origin: list[float]
    step: float
    is_geographic: bool


@dataclass(frozen=True)
class MapLines:
    """Each link's lines. A point is a line that goes nowhere, and a polygon is its outlines."""

    grid: MapGrid
    lines: pa.Array
    """For each link, a list of lines, and for each line the grid's i, j, i, j, … along it."""
    is_simplified: bool

    @classmethod
    def of(cls, geometry: Geometries, is_geographic: bool) -> "MapLines":
        """Put some geometries on a grid, and simplify them if they have too many points."""
        import shapely

        lines, owners = _lines_of(geometry)
        left, bottom, right, top = map(float, shapely.total_bounds(lines))
        extent = max(right - left, top - bottom) or 1
        step = 10.0 ** math.floor(math.log10(extent) - math.log10(_LEAST_GRID_STEPS))
        is_simplified = bool(shapely.get_num_coordinates(lines).sum() > MOST_POINTS)
        for tolerance in step * _TOLERANCES_IN_STEPS:
            if shapely.get_num_coordinates(lines).sum() <= MOST_POINTS:
                break
            simpler = shapely.simplify(lines, tolerance, preserve_topology=False)
            lines = np.where(shapely.is_empty(simpler), lines, simpler)

        places = np.round((shapely.get_coordinates(lines) - [left, bottom]) / step)
        by_line = _lists(2 * shapely.get_num_coordinates(lines), places.astype(np.int64).ravel())
        by_link = _lists(np.bincount(owners, minlength=len(geometry)), by_line)
        grid = MapGrid(origin=[left, bottom], step=step, is_geographic=is_geographic)
        return cls(grid, by_link, is_simplified)

    def moves(self, links: Ints) -> pa.Array:
        """Some links' lines, with each point as the move from the last, which compresses well."""
        by_link = self.lines.take(links)
        by_line = by_link.flatten()
        moves = np.diff(by_line.flatten().to_numpy().reshape(-1, 2), axis=0, prepend=0)
        packed = _lists(by_line.value_lengths().to_numpy(), moves.ravel())
        return _lists(by_link.value_lengths().to_numpy(), packed)


def _lines_of(geometry: Geometries) -> tuple[Geometries, Ints]:
    """Single lines and points, and in rising order the place of the geometry that each is from."""
    import shapely

    parts, owners = geometry, np.arange(len(geometry))
    while True:
        kinds = shapely.get_type_id(parts)
        if (kinds < shapely.GeometryType.POLYGON).all():
            is_drawn = ~shapely.is_empty(parts)
            return parts[is_drawn], owners[is_drawn]
        is_polygon = kinds == shapely.GeometryType.POLYGON
        parts = parts.copy()
        parts[is_polygon] = shapely.boundary(parts[is_polygon])
        parts, places = shapely.get_parts(parts, return_index=True)
        owners = owners[places]


def _lists(lengths: Ints, values: Ints | pa.Array) -> pa.Array:
    return pa.LargeListArray.from_arrays(offsets_of(lengths), values)
