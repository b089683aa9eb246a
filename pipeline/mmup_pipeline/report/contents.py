"""Tables as the page carries them: gzipped JSON in base64, which no name can break out of."""

import base64
import gzip
import json
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import finite, floats
from mmup_core.columnar.ragged import Floats
from mmup_core.errors import InputError, on_one_line
from mmup_core.wording import counted
from mmup_pipeline.report.link_map import MapLinks
from mmup_pipeline.report.tables import LARGEST_TREE, Budgets, Drawings, ListedSites
from mmup_pipeline.runs.reader import PublishedRun
from mmup_pipeline.runs.summary import Summary

LONGEST_NAME = 120
EXACT_ROWS = 10_000
_AMOUNT_COLUMNS = {"price", "spend", "max_spend"}


class Packed(NamedTuple):
    """One part of the page's data, and how many of its items that is."""

    text: str
    items: int


def short(name: str) -> str:
    """A name that a page has room for. A checksum keeps long ones apart."""
    if len(name) <= LONGEST_NAME:
        return name
    return f"{name[:60]}…{name[-30:]} #{zlib.crc32(name.encode()):08x}"


def has_long_name(table: pa.Table) -> bool:
    """Whether packing a table shortens any of its text."""
    texts = (column for column in table.columns if column.type == pa.string())
    return any((pc.max(pc.utf8_length(text)).as_py() or 0) > LONGEST_NAME for text in texts)


def is_rounded(rows: pa.Table | pa.ChunkedArray) -> bool:
    """Whether packing keeps only the digits of a cost that the page shows."""
    return len(rows) > EXACT_ROWS


def fit(tables: Callable[[int], Mapping[str, pa.Table]], items: int, room: int) -> Packed:
    """The tables of the first so many items, or of fewer, in at most `room` bytes."""
    while len(text := pack(tables(items))) > room and items:
        items = int(items * 0.95 * room / len(text))
    return Packed(text, items)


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
        "words": [short(word) for word in words.to_pylist()],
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


# The data that a page carries: as much of a run as there is room for.


@dataclass(frozen=True)
class Contents:
    """What was read of a run, and each part as it was packed."""

    summary: Summary
    budgets: Budgets
    sites: ListedSites
    map: MapLinks | None
    why_no_map: str | None
    """Only where a map was asked for."""
    listed_sites: Packed
    listed_upgrades: Packed
    mapped_links: Packed
    drawn_sites: Packed

    @classmethod
    def read(cls, run: PublishedRun, room: int, wants_map: bool) -> "Contents":
        """Each part may take a share of the bytes that the earlier ones leave."""
        budgets = Budgets.read(run)
        sites = ListedSites.read(run, budgets.upgrades)
        listed = fit(sites.tables, len(sites.rows), room // 4)
        room -= len(listed.text)

        links, why_no_map, mapped = None, None, Packed("", 0)
        if wants_map:
            try:
                links = MapLinks.read(run, sites.rows[: listed.items], budgets.upgrades)
            except InputError as error:
                why_no_map = on_one_line(str(error))
            else:
                mapped = fit(links.tables, len(links.links), room * 2 // 5)
                room -= len(mapped.text)
                if not mapped.items:
                    links, why_no_map = None, "its geometry is too large for the page"

        upgrades = fit(budgets.tables, len(budgets.upgrades), room * 9 // 10)
        room -= len(upgrades.text)
        drawings = Drawings.read(run, sites.rows[: listed.items])
        drawn = fit(drawings.tables, len(drawings.agents), room)
        return cls(run.summary, budgets, sites, links, why_no_map, listed, upgrades, mapped, drawn)

    @property
    def texts(self) -> list[str]:
        """The packed parts."""
        parts = self.listed_sites, self.listed_upgrades, self.mapped_links, self.drawn_sites
        return [part.text for part in parts if part.text]

    def changes_to_list(self) -> list[str]:
        """How the page's upgrades, and so its download, differ from the table `plan`."""
        rows = self.budgets.upgrades[: self.listed_upgrades.items]
        changes = {
            "Costs are rounded as they are shown.": is_rounded(rows),
            f"Names of over {LONGEST_NAME} characters are shortened.": has_long_name(rows),
        }
        return [change for change, holds in changes.items() if holds]

    def omissions(self) -> list[str]:
        """What is left out to keep the page small, in sentences."""
        summary, lines = self.summary, []
        upgrades, sites = self.listed_upgrades.items, self.listed_sites.items
        if upgrades < summary["upgrades"]:
            lines.append(
                f"It lists the first {upgrades:,} of {summary['upgrades']:,} upgrades. "
                "Beyond those, the slider moves in larger steps. mmup export writes them all."
            )
        if sites < summary["agents"]:
            lines.append(
                f"It lists {sites:,} of {summary['agents']:,} sites: the costliest, the first to "
                "be upgraded, and those at a bound. Totals and counts cover every site."
            )
        if (drawn := self.drawn_sites.items) < sites:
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
        return lines + self.omissions_of_map()

    def omissions_of_map(self) -> list[str]:
        """Those of the omissions that are about the map."""
        lines, mapped, edges = [], self.mapped_links.items, self.summary["edges"]
        if self.map and mapped + self.map.without_geometry < edges:
            lines.append(
                f"The map has {mapped:,} of {edges:,} links, from the sites that are upgraded "
                "first: their upgrades, and then as many of their other links as fit."
            )
        if self.map and self.map.lines.is_simplified:
            lines.append("The map’s lines are simplified.")
        return lines
