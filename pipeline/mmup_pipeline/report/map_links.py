"""Which links the map has, and which of them are the plan's upgrades."""

from dataclasses import dataclass
from importlib.util import find_spec

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, combine_chunks, floats
from mmup_core.columnar.ragged import Ints
from mmup_core.errors import InputError
from mmup_core.problem.money import to_units
from mmup_core.wording import how_to_install
from mmup_pipeline.report.map_lines import MapLines
from mmup_pipeline.runs.geometry import shapes_of_sites
from mmup_pipeline.runs.input_rows import NAMES, comparable, count_earlier
from mmup_pipeline.runs.reader import PublishedRun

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
