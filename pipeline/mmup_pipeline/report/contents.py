"""The data that a page carries: as much of a run as there is room for.

Its tables are packed as gzipped JSON in base64, which no name can break out of.
"""

import base64
import gzip
import json
from collections.abc import Callable, Mapping
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import finite, floats
from mmup_core.columnar.ragged import Floats
from mmup_core.errors import InputError, on_one_line
from mmup_core.wording import counted, how_to_install
from mmup_pipeline.report.tables import LARGEST_TREE, Budgets, Drawings, ListedSites, read_locks
from mmup_pipeline.runs.reader import PublishedRun

if TYPE_CHECKING:
    from mmup_pipeline.report.link_map import MapLinks

EXACT_ROWS = 10_000
LONGEST_LIST = 10_000
"""How many switching steps, regions or locks a page may list."""
_AMOUNT_COLUMNS = {"price", "spend", "max_spend"}


def is_rounded(rows: pa.Table | pa.ChunkedArray) -> bool:
    """Whether packing keeps only the digits of a cost that the page shows."""
    return len(rows) > EXACT_ROWS


def pack(tables: Mapping[str, pa.Table]) -> str:
    """Tables by column. Text is stored once, in `words`, and a text column has its places there."""
    texts = [c for table in tables.values() for c in table.columns if c.type == pa.string()]
    chunks = [chunk for column in texts for chunk in column.chunks]
    words = pc.unique(pa.chunked_array(chunks, pa.string())).drop_null()

    def packed(name: str, column: pa.ChunkedArray) -> dict[str, Any]:
        if column.type == pa.string():
            return {"words": pc.index_in(column, value_set=words).to_pylist()}
        is_figure = column.type in (pa.int64(), pa.float64())
        if not is_figure or not is_rounded(column) or _has_fine_money(name, column):
            return {"values": column.to_pylist()}
        return _compact(floats(column).copy())

    content = {
        "words": words.to_pylist(),
        "tables": {
            name: {key: packed(key, table[key]) for key in table.schema.names}
            for name, table in tables.items()
        },
    }
    text = json.dumps(content, separators=(",", ":"), allow_nan=False)
    return base64.b64encode(gzip.compress(text.encode(), compresslevel=4, mtime=0)).decode()


def _has_fine_money(name: str, column: pa.ChunkedArray) -> bool:
    """Whether a column has amounts that `_compact` would round. Money is always shown exactly."""
    if name not in _AMOUNT_COLUMNS:
        return False
    amounts = floats(column.drop_null())
    return bool((np.round(amounts, 2) != amounts).any())


def _compact(values: Floats) -> dict[str, Any]:
    """Round to the digits that the page shows. A smooth series is stored as its differences."""
    usual = (values == 0) | ((values >= 1) & (values < 1e13))
    if usual.all():
        steps = np.diff(np.round(100 * values), prepend=0)
        if np.abs(steps).mean() < values.mean():
            return {"steps": steps.astype(np.int64).tolist()}
    small = ~usual & (values < 1)
    values[usual] = np.round(values[usual], 2)
    values[small] = np.char.mod("%.4g", values[small]).astype(np.float64)
    is_whole = usual.all() and not (values % 1).any()
    return {"values": (pa.array(values.astype(np.int64)) if is_whole else finite(values)).tolist()}


class Contents:
    """What was read of a run, and each part as it was packed.

    Each part may take a share of the bytes that the earlier ones leave.

    Args:
        run: The run.
        room: How many bytes all the parts may take.
        wants_map: Whether to read the input's geometry. If there can be no `map`, `why_no_map` says
            why not. Likewise, `why_no_locks` says why the run's locks cannot be listed.
    """

    def __init__(self, run: PublishedRun, room: int, wants_map: bool) -> None:
        self.summary, self._room = run.summary, room
        self.texts: list[str] = []
        self.budgets = budgets = Budgets.read(run)
        self._switching, self._cut_lists = run.switching(), list[str]()
        self._add_list("switching", self._switching, "switching steps")
        if "regions" in run.features:
            self._add_list("regions", run.read("regions"), "regions")
        self.map: MapLinks | None = None
        self.mapped_links, self.why_no_map, self.why_no_locks = 0, None, None
        try:
            if run.has_locks:
                self._add_list("locks", read_locks(run), "links that are locked out or done")
        except (InputError, OSError) as error:
            self.why_no_locks = on_one_line(str(error))
        self.sites = ListedSites.read(run, budgets.upgrades)
        self.listed_sites = self._add(self.sites.tables, len(self.sites.rows), share=0.25)
        listed = self.sites.rows[: self.listed_sites]
        try:
            self.map = self._add_map(run, listed) if wants_map else None
        except InputError as error:
            self.why_no_map = on_one_line(str(error))
        self.listed_upgrades = self._add(budgets.tables, len(budgets.upgrades), share=0.9)
        drawings = Drawings.read(run, listed)
        self.drawn_sites = self._add(drawings.tables, len(drawings.agents), share=1)

    def _add(
        self, tables: Callable[[int], Mapping[str, pa.Table]], items: int, share: float
    ) -> int:
        """Pack the tables of so many items, or of as many as fit in a share of the room left.

        Returns how many that is.
        """
        room = int(self._room * share)
        while len(text := pack(tables(items))) > room and items:
            items = int(items * 0.95 * room / len(text))
        self.texts.append(text)
        self._room -= len(text)
        return items

    def _add_list(self, name: str, rows: pa.Table, noun: str) -> None:
        wanted = min(len(rows), LONGEST_LIST)
        listed = self._add(lambda count: {name: rows[:count]}, wanted, share=0.1)
        if listed < len(rows):
            self._cut_lists.append(f"It lists the first {listed:,} of {len(rows):,} {noun}.")

    def _add_map(self, run: PublishedRun, sites: pa.Table) -> "MapLinks":
        if not find_spec("shapely"):
            raise InputError(f"it needs Shapely: {how_to_install('report')}")
        from mmup_pipeline.report.link_map import MapLinks

        links = MapLinks.read(run, sites, self.budgets.upgrades, self._switching)
        self.mapped_links = self._add(links.tables, len(links.links), share=0.4)
        if not self.mapped_links:
            raise InputError("its geometry is too large for the page")
        return links

    def omissions(self) -> list[str]:
        """What is left out to keep the page small, in sentences."""
        summary, lines = self.summary, []
        upgrades, sites = self.listed_upgrades, self.listed_sites
        if upgrades < summary["upgrades"]:
            lines.append(
                f"It lists the first {upgrades:,} of {summary['upgrades']:,} upgrades. "
                "Beyond those, the slider moves in larger steps. To get them all, run mmup export."
            )
        if sites < summary["agents"]:
            lines.append(
                f"It lists {sites:,} of {summary['agents']:,} sites: the costliest, the first to "
                "be upgraded, and those at a bound. Totals and counts cover every site."
            )
        if (drawn := self.drawn_sites) < sites:
            lines.append(
                f"It has the tree and the whole curve of {drawn:,} of {summary['agents']:,} sites: "
                "the costliest, the first to be upgraded, and those at a bound. "
                "For the others it has the curve as far as the listed upgrades go."
            )
        if large := self.sites.counts["large"]:
            lines.append(
                f"It draws no tree of more than {LARGEST_TREE:,} links, "
                f"which leaves out that of {counted(large, 'site')}."
            )
        return lines + self._cut_lists + self.omissions_of_map()

    def omissions_of_map(self) -> list[str]:
        """Those of the omissions that are about the map."""
        lines, mapped, edges = [], self.mapped_links, self.summary["edges"]
        if self.map and mapped + self.map.without_geometry < edges:
            lines.append(
                f"The map has {mapped:,} of {edges:,} links, from the sites that are upgraded "
                "first: their upgrades, and then as many of their other links as fit."
            )
        if self.map and self.map.lines.is_simplified:
            lines.append("The map’s lines are simplified.")
        return lines
