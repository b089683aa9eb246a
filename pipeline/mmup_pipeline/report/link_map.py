"""The map: which links it has, which of them are upgrades, and their lines on a fine grid.

This module needs Shapely, so it is imported only for a page that is to have a map.
"""

import math
from dataclasses import dataclass
from typing import TypedDict

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import shapely

from mmup_core.columnar.arrow import TEXT, combine_chunks, floats
from mmup_core.columnar.ragged import Ints, offsets_of
from mmup_core.errors import InputError
from mmup_core.problem.agent_rows import FILE
from mmup_pipeline.reading.side_rows import NAMES, NO_LOCKS
from mmup_pipeline.report.tables import distinct_text
from mmup_pipeline.runs.geometry import Geometries, Located, is_geographic, locate
from mmup_pipeline.runs.input_rows import InputRows, PlanMatcher, switching_rows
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


MOST_MAPPED_LINKS = 60_000


@dataclass(frozen=True)
class MapLinks:
    """The links that a map could hold, in the order of the input."""

    links: pa.Table
    """Their names, the `rank` of each that is an upgrade, and any `action` of a switching step."""
    lines: MapLines
    priority: Ints
    """The places in `links`, from the link that is most wanted to the least."""
    without_geometry: int
    """How many of the links that were read have no geometry."""
    sources: pa.Table
    """The `agent` and the `node` of each source."""

    @classmethod
    def read(
        cls, run: PublishedRun, sites: pa.Table, upgrades: pa.Table, switching: pa.Table
    ) -> "MapLinks":
        """Read the input's geometry for as many of the listed `sites` as a map could hold.

        Raises:
            InputError: There can be no map.
        """
        if not len(sites):
            raise InputError("the run has no site")
        agents, inputs = _sites_to_map(sites, upgrades, switching), InputRows(run)
        links, located = links_of_sites(inputs, agents)
        places, has_geometry = PlanMatcher(upgrades).plan_rows(links), located.has_geometry
        rank = pa.array(places + 1, mask=places < 0)
        steps = switching_rows(switching, links, places >= 0)
        action = switching["action"].take(pa.array(steps, mask=steps < 0))
        if not has_geometry.any():
            raise InputError(f"none of the {len(rank):,} links that were read has a geometry")

        # Upgrades come first, then switching steps. A site that is cut short keeps links from all
        # over its area.
        site = np.asarray(pc.index_in(links["agent"], value_set=agents))
        scattered = np.random.default_rng(0).random(len(site))
        order = np.lexsort([scattered, site, steps < 0, floats(rank)])
        wanted = order[has_geometry[order]][:MOST_MAPPED_LINKS]
        kept, names = np.sort(wanted), {name: links[name].cast(pa.string()) for name in NAMES}
        links = pa.table(names | {"rank": rank, "action": action}).take(kept)
        lines = MapLines.of(located.geometry[kept], is_geographic(located.crs))
        sources = NO_LOCKS if inputs.sources is None else inputs.sources
        sources = distinct_text({"agent": sources["agent"], "node": sources["source"]})
        return cls(links, lines, np.searchsorted(kept, wanted), int((~has_geometry).sum()), sources)

    def tables(self, mapped: int) -> dict[str, pa.Table]:
        """What a page needs whose map has so many links."""
        kept = np.sort(self.priority[:mapped])
        links = self.links.take(kept).append_column("lines", self.lines.moves(kept))
        sources = self.sources.filter(pc.is_in(self.sources["agent"], links["agent"]))
        return {"mapped": links, "sources": sources}


def _sites_to_map(sites: pa.Table, upgrades: pa.Table, switching: pa.Table) -> pa.Array:
    """Sites in the order of their first work, and then the others, until the map is full."""
    work = pa.concat_tables(rows.select(["agent"]) for rows in (upgrades, switching))
    first_work = floats(pc.index_in(sites["agent"], value_set=pc.unique(work["agent"])))
    sites = sites.take(np.argsort(first_work, kind="stable"))
    edges = sites["edges"].to_numpy()
    has_room = np.cumsum(edges) - edges < MOST_MAPPED_LINKS
    return combine_chunks(sites["agent"].filter(has_room)).cast(TEXT)


def links_of_sites(inputs: InputRows, sites: pa.Array) -> tuple[pa.Table, Located]:
    """Every input link of some of a run's sites, as in `FoundLinks`, and where each lies.

    Raises:
        InputError: The inputs have changed, or their geometry is missing or bad.
    """
    found = inputs.find(lambda rows: np.asarray(pc.is_in(rows["agent"], value_set=sites)))
    places = pc.unique(found.links[FILE]).to_pylist() or [0]
    return found.links, locate(inputs.whole_rows(found, places))
