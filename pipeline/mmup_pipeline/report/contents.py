"""The data that a page carries: as much of a run as there is room for."""

from dataclasses import dataclass

from mmup_core.errors import InputError, on_one_line
from mmup_core.wording import counted
from mmup_pipeline.report.budgets import Budgets
from mmup_pipeline.report.map_links import MapLinks
from mmup_pipeline.report.packing import LONGEST_NAME, Packed, fit, has_long_name, is_rounded
from mmup_pipeline.report.site_tables import LARGEST_TREE, Drawings, ListedSites
from mmup_pipeline.runs.reader import PublishedRun
from mmup_pipeline.runs.summary import Summary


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
