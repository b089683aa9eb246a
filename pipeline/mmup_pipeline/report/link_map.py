"""Geometries as the map carries them: lines through the points of a fine grid.

Shapely is imported only here, and late, since a page without a map does not need it.
"""

import math
from dataclasses import dataclass
from importlib.util import find_spec
from typing import TypedDict

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, combine_chunks, floats
from mmup_core.columnar.ragged import Ints, offsets_of
from mmup_core.errors import InputError
from mmup_core.problem.money import to_units
from mmup_core.wording import how_to_install
from mmup_pipeline.runs.geometry import Geometries, shapes_of_sites
from mmup_pipeline.runs.input_rows import NAMES, comparable, count_earlier
from mmup_pipeline.runs.reader import PublishedRun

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


# Which links the map has, and which of them are the plan's upgrades.


MOST_MAPPED_LINKS = 60_000


@dataclass(frozen=True)
class MapLinks:
    """The links that a map could hold, in the order of the input."""

    links: pa.Table
    """Their names, and the `rank` in the plan of each that is an upgrade."""
    lines: MapLines
    priority: Ints
    """The places in `links`, from the link that is most wanted to the least."""
    without_geometry: int
    """How many of the links that were read have no geometry."""

    @classmethod
    def read(cls, run: PublishedRun, sites: pa.Table, upgrades: pa.Table) -> "MapLinks":
        """Read the input's geometry for as many of the listed `sites` as a map could hold.

        Raises:
            InputError: There can be no map.
        """
        if not find_spec("shapely"):
            raise InputError(f"it needs Shapely: {how_to_install('report')}")
        if not len(sites):
            raise InputError("the run has no site")
        agents = _sites_to_map(sites, upgrades)
        shapes = shapes_of_sites(run, agents.to_pylist())
        rank = _ranks(shapes.links, upgrades)
        has_geometry = np.not_equal(shapes.geometry, np.array(None))
        if not has_geometry.any():
            raise InputError(f"none of the {len(rank):,} links that were read has a geometry")

        # Upgrades come first. A site that is cut short keeps links from all over its area.
        site = np.asarray(pc.index_in(shapes.links["agent"], value_set=agents))
        order = np.lexsort([np.random.default_rng(0).random(len(site)), site, floats(rank)])
        wanted = order[has_geometry[order]][:MOST_MAPPED_LINKS]
        kept = np.sort(wanted)
        links = shapes.links.select(NAMES).append_column("rank", rank).take(kept)
        lines = MapLines.of(shapes.geometry[kept], shapes.is_geographic)
        return cls(links, lines, np.searchsorted(kept, wanted), int((~has_geometry).sum()))

    def tables(self, mapped: int) -> dict[str, pa.Table]:
        """What a page needs whose map has so many links."""
        kept = np.sort(self.priority[:mapped])
        return {"mapped": self.links.take(kept).append_column("lines", self.lines.moves(kept))}


def _sites_to_map(sites: pa.Table, upgrades: pa.Table) -> pa.Array:
    """Sites in the order of their first upgrades, and then the others, until the map is full."""
    first_upgrade = floats(pc.index_in(sites["agent"], value_set=pc.unique(upgrades["agent"])))
    sites = sites.take(np.argsort(first_upgrade, kind="stable"))
    edges = sites["edges"].to_numpy()
    return combine_chunks(sites["agent"].filter(np.cumsum(edges) - edges < MOST_MAPPED_LINKS))


def _ranks(links: pa.Table, upgrades: pa.Table) -> pa.Array:
    """Each link's rank among the first rows of the plan, or null."""
    is_priced = "price" in upgrades.schema.names
    places = pc.index_in(_keys(links, is_priced), value_set=_keys(upgrades, is_priced))
    return pc.add(places, 1)


def _keys(rows: pa.Table, is_priced: bool) -> pa.Array:
    """A text for each link that is the same in the input and in the plan, and is no other's.

    Parallel links may have no id, and then only their figures tell them apart. Those that agree
    in everything are alike to the planner, and are numbered in turn.
    """
    parts = [comparable(floats(rows[name])) for name in ("default_cost", "upgraded_cost")]
    if is_priced:
        parts.append(pa.array(to_units(floats(rows["price"].fill_null(0)))))
    keys = _joined([*(combine_chunks(rows[name]) for name in NAMES), *parts])
    codes = keys.dictionary_encode().indices.to_numpy()
    return _joined([keys, pa.array(count_earlier(codes))])


def _joined(columns: list[pa.Array]) -> pa.Array:
    texts = [column.cast(TEXT).fill_null("") for column in columns]
    return pc.binary_join_element_wise(*texts, pa.scalar("\0", TEXT))
