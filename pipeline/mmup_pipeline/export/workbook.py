"""Work orders as an Excel workbook to open and send: a summary, and then the upgrades.

Whatever a sheet would change, such as a long id or an early date, is written as text. This module
needs the extra `excel`, so it is imported only once that is known to be there.
"""

import math
import textwrap
from collections.abc import Callable
from datetime import date
from decimal import Decimal
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import xlsxwriter

from mmup_core.columnar.arrow import TEXT, floats
from mmup_core.errors import InputError
from mmup_core.output.answer import answer_to_question
from mmup_core.output.totals import before_and_after
from mmup_core.problem.regions import OF_A_COUNT, OF_MONEY
from mmup_core.wording import counted, money_left
from mmup_pipeline.export.columns import EXACT_DIGITS, as_text, plain_columns
from mmup_pipeline.export.orders import WorkOrders, checking, quality
from mmup_pipeline.files import storage
from mmup_pipeline.reading.side_rows import ACTION

LONGEST_TEXT = 32_767
"""In units of UTF-16."""
_LARGEST_WHOLE_FLOAT = 2**53
"""Above this, floats skip some whole numbers, and so are no ids."""
_CUT_MARK = " [cut]"
_WIDEST = 45
_FILTER_BUTTON = 5
_FORMULA_STARTS = ("=", "+", "-", "@", "'")
_FIRST_DAY, _LAST_DAY = date(1900, 3, 1), date(9999, 12, 31)
"""Excel takes 1900 for a leap year, so programs disagree about earlier days."""


Styles = Callable[..., Any]
"""A workbook's cell format with some properties, which is made only once."""


def write_text(sheet: Any, row: int, place: int, text: str, styles: Styles, **style: Any) -> None:
    """Write a cell that is text whatever it looks like, and stays so when it is edited."""
    if _is_too_long(text):
        kept = text.encode("utf-16-le")[: 2 * (LONGEST_TEXT - len(_CUT_MARK))]
        text = kept.decode("utf-16-le", "ignore") + _CUT_MARK
    if text.startswith(_FORMULA_STARTS):
        style["quote_prefix"] = True
    sheet.write_string(row, place, text, styles(**style))


def _is_too_long(text: str) -> bool:
    return 2 * len(text) > LONGEST_TEXT and len(text.encode("utf-16-le")) > 2 * LONGEST_TEXT


class SheetColumn(NamedTuple):
    """A column of text, truth values, numbers or dates, with its look.

    `cut` counts the cells that are too long for a sheet.
    """

    name: str
    values: pa.Array
    number_format: str
    width: float
    cut: int = 0

    @classmethod
    def of(cls, name: str, column: pa.Array, is_figure: bool) -> "SheetColumn":
        """A plain column. The plan's own figures are grouped in thousands, and the user's not."""
        kind, cut = column.type, 0
        if kind == pa.bool_():
            form, width = "General", len("FALSE")
        elif (is_figure and pa.types.is_floating(kind)) or _has_exact_numbers(column):
            form, width = _number_look(column, is_figure)
        elif _has_plain_dates(column):
            is_day = pa.types.is_date(kind)
            column = column if is_day else column.cast(pa.timestamp("us"), safe=False)
            form = "yyyy-mm-dd" if is_day else "yyyy-mm-dd hh:mm:ss"
            width = len(form)
        else:
            column, form = as_text(column), "General"
            lengths = pc.utf8_length(column)
            width = math.ceil(1.1 * (pc.max(lengths).as_py() or 0))
            long = column.filter(pc.greater(lengths, LONGEST_TEXT // 2))
            cut = sum(map(_is_too_long, long.to_pylist()))
        width = min(max(width + 3, len(name) + _FILTER_BUTTON), _WIDEST)
        return cls(name, column, form, width, cut)

    @property
    def is_text(self) -> bool:
        """Whether it is written as text, and so stands to the left."""
        return bool(self.values.type == TEXT)

    def writer(self, sheet: Any, styles: Styles) -> Callable[[int, int, Any], object]:
        """A function that writes one of its cells, given the row and the column's place."""
        kind, style = self.values.type, styles(num_format=self.number_format)

        def write_number(row: int, place: int, value: float | Decimal) -> None:
            if math.isfinite(value):
                sheet.write_number(row, place, float(value), style)
            elif math.isinf(value):
                write_text(sheet, row, place, str(value), styles, align="right")

        if kind == pa.bool_():  # With any format, LibreOffice would show 1 and 0.
            return lambda row, place, value: sheet.write_boolean(row, place, value)
        if pa.types.is_temporal(kind):
            return lambda row, place, value: sheet.write_datetime(row, place, value, style)
        if self.is_text:
            return lambda row, place, value: write_text(sheet, row, place, value, styles, indent=1)
        return write_number


def _has_exact_numbers(column: pa.Array) -> bool:
    """Whether it has numbers, and a sheet would drop no digit of an id or of a decimal."""
    if pa.types.is_floating(column.type):  # Whole numbers with gaps often come as floats.
        sizes = np.abs(floats(column))
        return not ((sizes >= 10**EXACT_DIGITS) & (sizes <= _LARGEST_WHOLE_FLOAT)).any()
    if pa.types.is_integer(column.type):
        return all(abs(end or 0) < 10**EXACT_DIGITS for end in pc.min_max(column).as_py().values())
    if not pa.types.is_decimal(column.type):
        return False
    cells = column.drop_null().to_pylist()
    return all(Decimal(f"{float(cell):.{EXACT_DIGITS}g}") == cell for cell in cells)


def _has_plain_dates(column: pa.Array) -> bool:
    """Whether it has days or times that a sheet can hold: with no zone, and not too early."""
    kind = column.type
    if not (pa.types.is_date(kind) or (pa.types.is_timestamp(kind) and kind.tz is None)):
        return False
    days = column.cast(pa.date32(), safe=False)
    is_held = pc.and_(pc.greater_equal(days, _FIRST_DAY), pc.less_equal(days, _LAST_DAY))
    return not is_held.false_count


def _number_look(column: pa.Array, is_figure: bool) -> tuple[str, int]:
    """A number format under which no figure looks like 0 or like ###, and the width it needs."""
    values = np.abs(floats(column.cast(pa.float64(), safe=False)))
    values = values[np.isfinite(values) & (values > 0)]
    least, most = (values.min(), values.max()) if len(values) else (1, 1)
    if pa.types.is_decimal(column.type):
        decimals = min(max(column.type.scale, 0), EXACT_DIGITS)
    elif (values == np.floor(values)).all():
        decimals = 0
    else:
        needed = next((n for n in range(1, 7) if (np.round(values, n) == values).all()), 6)
        # A figure shows two decimals, or more until the smallest has two digits.
        decimals = max(2, min(needed, 1 - math.floor(math.log10(least)))) if is_figure else needed
    if most >= 10**EXACT_DIGITS or least < 10.0**-decimals:
        return "General", 12
    form = ("#,##0" if is_figure else "0") + ("." + "0" * decimals if decimals else "")
    return form, len(f"-{most:,.{decimals}f}")


MOST_ROWS = 1_048_575
"""Below the header."""
MOST_COLUMNS = 16_384
CELLS_IN_MEMORY = 1_000_000
BATCH_ROWS = 1 << 14
_FROZEN_COLUMNS = 2
"""The rank and the agent stay in sight, on the screen and on every printed page."""
_PAGE_WIDTH = 230
"""The characters that fit across a page on its side, at the smallest size that is easy to read."""
_A4 = 9


def write_workbook(orders: WorkOrders, file: pa.NativeFile) -> None:
    """Write the sheets `Summary` and `Upgrades`, and for a run with regions `Regions`."""
    table = orders.table
    sizes = (len(table), MOST_ROWS, "row"), (table.num_columns, MOST_COLUMNS, "column")
    for count, most, noun in sizes:
        if count > most:
            raise InputError(
                f"the export has {counted(count, noun)}, and a sheet holds at most {most:,}; "
                "export it as .csv or .parquet"
            )
    columns = _sheet_columns(table, orders.run.schemas["plan"].names)
    if "in_service" in orders.run.features:  # What is to be done must be in sight.
        columns.insert(_FROZEN_COLUMNS, columns.pop(table.schema.names.index(ACTION)))
    orders.warnings.extend(
        f"{counted(column.cut, 'cell')} of {column.name} had to be cut to Excel's limit of "
        f"{LONGEST_TEXT:,} characters; the other formats keep all the text"
        for column in columns
        if column.cut
    )
    sheets = {"Upgrades": columns}
    if "regions" in orders.run.features:
        unused = OF_A_COUNT if orders.run.summary["budget"] is None else (*OF_MONEY, "spend")
        regions = orders.run.read("regions").drop_columns(unused)
        sheets["Regions"] = _sheet_columns(regions, regions.schema.names)
    with storage.by_way_of_disk(file, "orders.xlsx") as draft:
        is_large = len(table) * len(columns) > CELLS_IN_MEMORY
        options = {"constant_memory": is_large, "use_zip64": is_large, "tmpdir": draft.parent}
        book = xlsxwriter.Workbook(draft, options)
        book.set_properties({"title": "Upgrade plan", "comments": orders.description()})
        styles = cache(lambda **properties: book.add_format(properties))
        write_summary(book.add_worksheet("Summary"), styles, orders)
        for name, of_sheet in sheets.items():
            _write_rows(sheet := book.add_worksheet(name), styles, of_sheet)
            _set_up(sheet, of_sheet, orders.run.summary["run_id"])
        book.close()


def _sheet_columns(table: pa.Table, figures: list[str]) -> list[SheetColumn]:
    named = zip(table.schema.names, plain_columns(table), strict=True)
    return [SheetColumn.of(name, values, name in figures) for name, values in named]


def _write_rows(sheet: Any, styles: Styles, columns: list[SheetColumn]) -> None:
    """Cells are written row by row, as a sheet that is not kept in memory demands."""
    sheet.set_row(0, 22)
    for place, column in enumerate(columns):
        sheet.set_column(place, place, column.width)
        # A heading on the right is indented further, to clear the filter's button.
        side = {"align": "left", "indent": 1} if column.is_text else {"align": "right", "indent": 2}
        write_text(sheet, 0, place, column.name, styles, **HEADING, **side, valign="vcenter")
    writers = [column.writer(sheet, styles) for column in columns]
    for start in range(0, len(columns[0].values), BATCH_ROWS):
        batch = [column.values.slice(start, BATCH_ROWS).to_pylist() for column in columns]
        for row, cells in enumerate(zip(*batch, strict=True), start + 1):
            for place, cell in enumerate(cells):
                if cell is not None:
                    writers[place](row, place, cell)


def _set_up(sheet: Any, columns: list[SheetColumn], run_id: str) -> None:
    """The frozen header, the filter and the printed page."""
    rows = len(columns[0].values)
    sheet.freeze_panes(1, _FROZEN_COLUMNS)
    sheet.autofilter(0, 0, rows, len(columns) - 1)
    sheet.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})  # Ids are meant to be text.
    sheet.set_landscape()
    sheet.set_paper(_A4)
    sheet.set_margins(left=0.4, right=0.4, top=0.5, bottom=0.7)
    sheet.hide_gridlines(0)
    sheet.repeat_rows(0)
    sheet.repeat_columns(0, _FROZEN_COLUMNS - 1)
    sheet.fit_to_pages(1 + int(sum(column.width for column in columns)) // _PAGE_WIDTH, 0)
    sheet.print_across()
    sheet.set_footer(f"&LRun {run_id.replace('&', '&&')}&RPage &P of &N")


# A workbook's first sheet: what the plan buys, how good it is, and how to read the upgrades.


HEADING = {"bold": True, "font_color": "#FFFFFF", "bg_color": "#1F3864"}
_WIDTHS = (26, 22, 22, 16)
_NOTE_WIDTH = 66
"""The characters of prose that fit across all the columns but the first."""
_LINE_HEIGHT = 15
_TALLEST_ROW = 409
_LONGEST_NOTE = 1500
_GLOSSARY = {
    "rank": "The order to work in, with the required upgrades first.",
    "agent": "The site. The column step counts the upgrades within it.",
    "default_cost": "The link's cost as it is. It is empty for a link that is yet to be built.",
    "upgraded_cost": "The link's cost once it is upgraded.",
    "replaces_source": "With replaces_target, the link that the site then no longer needs.",
    "saving": "What the upgrade takes off its site's cost, after those above it.",
    "objective_after": "The objective after this upgrade and those above it.",
    "required": "Whether a lock, a minimum or a missing link demands it.",
    "spend_after": "The price of this upgrade and those above it.",
    "locked": "Whether it was promised in the locks file.",
    "region": "The site's region.",
    "payback": "The price over the weighted saving. If the costs are yearly, it is in years.",
}
_MEANING_OF_ACTION = (
    "Upgrade, or a switching step: connect or disconnect. The steps are for the network with all "
    "its upgrades made, so they come last. At each site, connect before you disconnect."
)


def write_summary(sheet: Any, styles: Styles, orders: WorkOrders) -> None:
    """Fill the sheet, from top to bottom."""
    summary, page = orders.run.summary, _SummaryPage(sheet, styles)
    settings = summary["settings"]
    sites = pc.count_distinct(orders.table["agent"]).as_py()
    is_operated = "in_service" in orders.run.features
    page.title(
        "Upgrade plan",
        f"{orders.contents()} at {sites:,} of "
        f"{counted(summary['agents'], 'site')}, listed in order on the sheet Upgrades",
    )
    if answer := answer_to_question(summary, settings.get("target")):
        page.note("The answer", f"{answer}.")
    if "switchable" in settings:
        page.heading("Switching alone", "Today", "After switching", "Change")
        page.change("Total cost", summary["total_cost_today"], summary["total_cost_before"])
        page.change("Objective", summary["objective_today"], summary["objective_before"])
        page.heading("The upgrades", "After switching", "After upgrades", "Change")
    else:
        page.heading("Result", "Before", "After", "Change")
        if is_operated:
            page.figures("Total cost today", summary["total_cost_today"])
    # The summary names the costliest site. Under `max`, weights can make another site the worst.
    site = "costliest site" if settings["objective"] == "max" else "worst site"
    page.change("Total cost", *before_and_after(summary, "total_cost"))
    page.change(f"Cost of the {site}", *before_and_after(summary, "worst_cost"))
    page.change("Objective", *before_and_after(summary, "objective"))
    page.figures(site.capitalize(), summary["worst_agent_before"], summary["worst_agent_after"])

    page.heading("Budget", "Allowed", "Used", "Left over")
    if (budget := summary["budget"]) is None:
        limit, spend = summary["spend_limit"], summary["spend"]
        left = None if limit is None else float(money_left(limit, spend))
        page.figures("Money", "no limit" if limit is None else limit, spend, left)
    else:
        page.figures("Upgrades", budget, summary["upgrades"], budget - summary["upgrades"])
    if required := summary["required_upgrades"]:
        page.figures("Upgrades that are required", None, required)

    page.heading("About this plan")
    page.note("How good it is", quality(summary))
    page.note("Checking", checking(summary))
    cost = "For a network, that of the cheapest tree that connects it."
    page.note("A site's cost", "That of the links that it has in service." if is_operated else cost)
    if settings.get("has_sources"):
        page.note("Sources", "A site's sources count as joined to each other.")
    whole = "sum over all sites" if settings["objective"] == "sum" else "largest among the sites"
    aim = "lowers" if {"target", "payback"} & summary.keys() else "makes least"
    page.note(
        "The objective",
        f"What the plan {aim}: the {whole} of the cost, under each site's weight and "
        f"penalty (by default, {settings['penalty']}).",
    )
    page.note("Run", f"{summary['run_id']}, over {counted(summary['edges'], 'link')}")

    notes = [*orders.warnings, *summary.get("warnings", ())]
    if notes:
        page.heading("Take note")
    for note in notes:
        page.note("Warning", note[0].upper() + note[1:])

    page.heading("Columns of Upgrades")
    if is_operated:
        page.note(ACTION, _MEANING_OF_ACTION)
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
        sheet.set_paper(_A4)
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
            style = self._styles(num_format="0.00%")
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
                self._sheet.write_number(self._row, place, value, self._styles(num_format=form))

    def note(self, label: str, text: str) -> None:
        """Text across the page. A spreadsheet does not fit a row's height to merged cells."""
        text = text if len(text) <= _LONGEST_NOTE else f"{text[:_LONGEST_NOTE]}..."
        lines = len(textwrap.wrap(text, _NOTE_WIDTH))
        self._sheet.set_row(self._row + 1, min(_LINE_HEIGHT * lines + 2, _TALLEST_ROW))
        self._begin(label, valign="top")
        look = {"text_wrap": True, "valign": "top"}
        self._sheet.merge_range(self._row, 1, self._row, 3, "", self._styles(**look))
        write_text(self._sheet, self._row, 1, text, self._styles, **look)

    def _begin(self, text: str, **style: Any) -> None:
        self._row += 1
        write_text(self._sheet, self._row, 0, text, self._styles, **style)
