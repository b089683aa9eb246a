"""A workbook's first sheet: what the plan buys, how good it is, and how to read the upgrades."""

import textwrap
from typing import Any

import pyarrow.compute as pc

from mmup_core.output.totals import Measure, before_and_after
from mmup_core.wording import counted, money_left
from mmup_pipeline.export.formats.sheet_cells import Styles, write_text
from mmup_pipeline.export.orders import WorkOrders
from mmup_pipeline.export.statement import checking, quality

HEADING = {"bold": True, "font_color": "#FFFFFF", "bg_color": "#1F3864"}
_WIDTHS = (26, 22, 22, 16)
_NOTE_WIDTH = 66
"""The characters of prose that fit across all the columns but the first."""
_LINE_HEIGHT = 15
_TALLEST_ROW = 409
_LONGEST_NOTE = 1500
_MEASURES: dict[Measure, str] = {
    "total_cost": "Total cost",
    "worst_cost": "Cost of the worst site",
    "objective": "Objective",
}
_GLOSSARY = {
    "rank": "The order to work in, with the required upgrades first.",
    "agent": "The site. The column step counts the upgrades within it.",
    "default_cost": "The link's cost as it is. It is empty for a link that is yet to be built.",
    "upgraded_cost": "The link's cost once it is upgraded.",
    "replaces_source": "With replaces_target, the link that the site then no longer needs.",
    "saving": "What the upgrade takes off its site's cost, after those above it.",
    "objective_after": "The objective after this upgrade and those above it.",
    "required": "Whether a lock, a site's minimum or a missing link demands it.",
    "spend_after": "The price of this upgrade and those above it.",
    "locked": "Whether it was promised in the locks file.",
}


def write_summary(sheet: Any, styles: Styles, orders: WorkOrders) -> None:
    """Fill the sheet, from top to bottom."""
    summary, page = orders.run.summary, _SummaryPage(sheet, styles)
    settings = summary["settings"]
    sites = pc.count_distinct(orders.table["agent"]).as_py()
    page.title(
        "Upgrade plan",
        f"{counted(len(orders.table), 'upgrade')} at {sites:,} of "
        f"{counted(summary['agents'], 'site')}, listed in order on the sheet Upgrades",
    )
    page.heading("Result", "Before", "After", "Change")
    for measure, label in _MEASURES.items():
        page.change(label, *before_and_after(summary, measure))
    page.figures("Worst site", summary["worst_agent_before"], summary["worst_agent_after"])

    page.heading("Budget", "Allowed", "Used", "Left over")
    if (budget := summary["budget"]) is None:
        limit, spend = summary["spend_limit"], summary["spend"]
        page.figures("Money", limit, spend, float(money_left(limit, spend)))
    else:
        page.figures("Upgrades", budget, summary["upgrades"], budget - summary["upgrades"])
    if required := summary["required_upgrades"]:
        page.figures("Upgrades that are required", None, required)

    page.heading("About this plan")
    page.note("How good it is", quality(summary))
    page.note("Checking", checking(summary))
    page.note("A site's cost", "For a network, that of the cheapest tree that connects it.")
    whole = "sum over all sites" if settings["objective"] == "sum" else "largest among the sites"
    page.note(
        "The objective",
        f"What the plan makes least: the {whole} of the cost, under each site's weight and "
        f"penalty (by default, {settings['penalty']}).",
    )
    page.note("Run", f"{summary['run_id']}, over {counted(summary['edges'], 'link')}")

    notes = [*orders.warnings, *summary.get("warnings", ())]
    if notes:
        page.heading("Take note")
    for note in notes:
        page.note("Warning", note[0].upper() + note[1:])

    page.heading("Columns of Upgrades")
    for name, meaning in _GLOSSARY.items():
        if name in orders.run.schemas["plan"].names:
            page.note(name, meaning)


class _SummaryPage:
    """Writes the rows of the sheet, one below another."""

    def __init__(self, sheet: Any, styles: Styles) -> None:
        self._sheet, self._styles, self._row = sheet, styles, -1
        for place, width in enumerate(_WIDTHS):
            sheet.set_column(place, place, width)
        sheet.hide_gridlines(2)
        sheet.set_paper(9)  # A4.
        sheet.fit_to_pages(1, 0)

    def title(self, text: str, subtitle: str) -> None:
        self._begin(text, bold=True, font_size=18, font_color=HEADING["bg_color"])
        self._begin(subtitle)

    def heading(self, text: str, *labels: str) -> None:
        self._row += 1
        self._begin(text, **HEADING)
        for place, label in enumerate([*labels, "", "", ""][:3], 1):
            write_text(self._sheet, self._row, place, label, self._styles, **HEADING, align="right")

    def change(self, label: str, before: float | None, after: float | None) -> None:
        self.figures(label, *("infinite or too large" if v is None else v for v in (before, after)))
        if before and after is not None:
            style = self._styles.get(num_format="0.00%")
            self._sheet.write_number(self._row, 3, after / before - 1, style)

    def figures(self, label: str, *values: float | str | None) -> None:
        self._begin(label)
        numbers = [abs(value) for value in values if isinstance(value, int | float) and value]
        form = "#,##0" if all(value == int(value) for value in numbers) else "#,##0.00"
        form = form if all(0.1 <= value < 1e15 for value in numbers) else "General"
        for place, value in enumerate(values, 1):
            if isinstance(value, str):
                look = {"align": "right", "shrink": True}
                write_text(self._sheet, self._row, place, value, self._styles, **look)
            elif value is not None:
                self._sheet.write_number(self._row, place, value, self._styles.get(num_format=form))

    def note(self, label: str, text: str) -> None:
        """Text across the page. A spreadsheet does not fit a row's height to merged cells."""
        text = text if len(text) <= _LONGEST_NOTE else f"{text[:_LONGEST_NOTE]}..."
        lines = len(textwrap.wrap(text, _NOTE_WIDTH))
        self._sheet.set_row(self._row + 1, min(_LINE_HEIGHT * lines + 2, _TALLEST_ROW))
        self._begin(label, valign="top")
        look = {"text_wrap": True, "valign": "top"}
        self._sheet.merge_range(self._row, 1, self._row, 3, "", self._styles.get(**look))
        write_text(self._sheet, self._row, 1, text, self._styles, **look)

    def _begin(self, text: str, **style: Any) -> None:
        self._row += 1
        write_text(self._sheet, self._row, 0, text, self._styles, **style)
