"""What a sheet's formats tell a person that its values do not tell the planner."""

import re
from collections.abc import Collection
from xml.etree import ElementTree

import numpy as np

from mmup_pipeline.reading.blocks import UnreadableError
from mmup_pipeline.reading.formats.excel.sheet_xml import hidden_rows, styled_cells
from mmup_pipeline.reading.formats.excel.table import SheetTable, is_number

_CURRENCY = re.compile(r'\[\$([^-\]]+)|(?<![\[_])([$€£¥₹₩₽₺₪])|"\s*([A-Z]{3}|kr|zł|Kč)\b')
_SIGNS = {"EUR": "€", "USD": "$", "US$": "$", "GBP": "£", "JPY": "¥", "￥": "¥", "INR": "₹"}
_PADDED = re.compile(r"#*(00+)(;.*)?")

Styled = dict[str, list[tuple[int, int]]]
"""For each of our columns, the row and the style of some of its cells."""


def check_appearance(table: SheetTable, xml: bytes, styles: ElementTree.Element) -> None:
    """Note rows that look left out, and refuse values that are not what they are shown as.

    Raises:
        UnreadableError: A column is shown in two currencies.
    """
    codes = {f.get("numFmtId"): f.get("formatCode", "") for f in styles.iterfind("{*}numFmts/*")}
    fonts = {str(n) for n, font in enumerate(styles.iterfind("{*}fonts/*")) if _is_struck(font)}
    struck, currencies, widths = [], {}, {}
    for style, own in enumerate(styles.iterfind("{*}cellXfs/*")):
        code = codes.get(own.get("numFmtId"), "")
        if own.get("fontId") in fonts:
            struck.append(style)
        if currency := _CURRENCY.search(code):
            sign = "".join(currency.groups("")).strip(" .")
            currencies[style] = _SIGNS.get(sign, sign)
        if padded := _PADDED.fullmatch(code):
            widths[style] = len(padded[1])
    read = np.flatnonzero(table.is_read())
    rows = [row for cells in _filled(table, xml, struck).values() for row, _ in cells]
    advice = "are read like any others; delete those that should not count"
    table.remark(f"rows that are struck through {advice}", read[np.isin(read, rows)])
    table.remark(f"hidden rows {advice}", read[np.isin(read, hidden_rows(xml))])
    if len(set(currencies.values())) > 1:
        _refuse_two_currencies(table, xml, currencies)
    _check_padding(table, xml, widths)


def _is_struck(font: ElementTree.Element) -> bool:
    return any(own.get("val") not in ("0", "false") for own in font.iterfind("{*}strike"))


def _filled(table: SheetTable, xml: bytes, styles: Collection[int]) -> Styled:
    """The filled cells below the header that have one of some styles."""
    found, body, filled = styled_cells(xml, styles), range(table.start, len(table.cells)), {}
    for name, letters in table.section.letters.items():
        cells, styled = table.column(name), found.get(letters, ())
        filled[name] = [(row, style) for row, style in styled if row in body and cells[row] != ""]
    return filled


def _refuse_two_currencies(table: SheetTable, xml: bytes, currencies: dict[int, str]) -> None:
    """Costs may be in one currency and prices in another, since those are never added."""
    styled = _filled(table, xml, currencies)
    for name in table.numeric:
        cells, first = table.column(name), dict[str, int]()
        for row, style in styled[name]:
            if is_number(cells[row]) and cells[row]:
                first.setdefault(currencies[style], row + 1)
        if len(first) > 1:
            (sign, row), (other, other_row), *_ = first.items()
            reason = (
                f"its format shows {name} in the currency {other}, but that of row {row} shows "
                f"{sign}; convert the column to one currency, and give its cells one format"
            )
            raise UnreadableError(table.section.located(reason, other_row, name), other_row)


def _check_padding(table: SheetTable, xml: bytes, widths: dict[int, int]) -> None:
    """The number 7 that is shown as 007 is the name 7, so the text 007 would be a second name."""
    styled = _filled(table, xml, widths)
    for name in table.names:
        cells = table.column(name)
        shown = {
            row: text
            for row, style in styled[name]
            if is_number(cells[row]) and (text := f"{cells[row]:0{widths[style]}.0f}")[0] == "0"
        }
        if not shown:
            continue
        is_of_a_site = name != "agent" and "agent" in table.places
        sites = table.column("agent") if is_of_a_site else [None] * len(cells)
        alike = {"source", "target"} if name in ("source", "target") else {name}
        written = {
            pair
            for other in alike.intersection(table.places)
            for pair in zip(sites, table.column(other), strict=True)
        }
        reason = "numbers that are shown with leading zeros are names without those zeros"
        table.remark(reason, np.array(list(shown)), name)
        for row, text in shown.items():
            if (sites[row], text) in written:
                reason = (
                    f"the number {cells[row]:.0f} is only shown as {text}, so it is not the same "
                    f"name as the text {text!r} in another cell; enter both as text"
                )
                table.faults.append((row, name, reason))
