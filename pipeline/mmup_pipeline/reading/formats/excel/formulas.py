"""Formulas that were never calculated.

A program that cannot calculate saves no value for a formula, or saves 0. LibreOffice keeps those
zeros when it saves the workbook again. A true 0 looks the same, so the response depends on what
saved the workbook, and on how many of a column's formulas are 0.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mmup_core.columnar.ragged import Bools
from mmup_pipeline.reading.cells.mixed import MixedColumn, Values
from mmup_pipeline.reading.formats.choice import NAMES_OF_A_LINK
from mmup_pipeline.reading.formats.excel.package import SavedBy
from mmup_pipeline.reading.formats.excel.sheet_xml import MARK, Formula, doubtful_formulas
from mmup_pipeline.reading.formats.excel.table import SheetTable
from mmup_pipeline.reading.headers import excerpt
from mmup_pipeline.reading.totals_rows import names_nothing

_ADVICE = (
    "recalculate every formula, with Ctrl+Alt+F9 in Excel or Data > Calculate > Recalculate Hard "
    "in LibreOffice, and save the workbook"
)
_ZEROS = f"formulas are saved as 0, and may never have been calculated; {_ADVICE}"
_RESPONSES = {
    ("program", "all"): "fault",
    ("program", "all but one"): "warning",
    ("program", "most"): "note",
    ("program", "some"): "note",
    ("other", "all"): "warning",
    ("other", "all but one"): "note",
    ("other", "most"): "note",
    ("excel", "all"): "note",
}
_TOTAL = re.compile(r"=\W*(_xlfn\.)?(SUM|SUBTOTAL|AGGREGATE)\(", re.IGNORECASE)


def unsaved(formula: str) -> str:
    """The reason for refusing a formula."""
    return f"the formula {excerpt(formula)!r} has no saved value; {_ADVICE}"


def check_formulas(table: SheetTable, xml: bytes, saved_by: SavedBy) -> None:
    """Pass over totals that were not calculated, and report other such formulas in our columns."""
    if not (formulas := list(doubtful_formulas(xml))):
        return
    columns = {name: _ColumnOfFormulas.of(table, name, formulas) for name in table.places}
    has_no_link = _has_no_link(table, columns)
    is_total = np.zeros(len(table.cells), np.bool_)
    for name, (texts, is_unsaved, is_sum) in columns.items():
        cells = table.column(name)
        is_doubted = is_unsaved | (cells == 0) | (cells == MARK + texts) | (name in table.names)
        is_total |= is_sum & is_doubted & has_no_link
        # A formula on a row with no link, such as a total, says nothing of those on the links.
        is_formula = (texts != "") & ~has_no_link
        is_zero = is_formula & (cells == 0)
        response = _RESPONSES.get((saved_by, _share(is_zero.sum(), is_formula.sum())))
        refused = is_formula & is_unsaved | (is_zero if response == "fault" else False)
        table.faults += [(int(row), name, unsaved(texts[row])) for row in np.flatnonzero(refused)]
        if response in ("warning", "note"):
            table.remark(_ZEROS, np.flatnonzero(is_zero), name, response == "warning")
    for row in np.flatnonzero(is_total).tolist():
        table.pass_over(row, "a totals row")


class _ColumnOfFormulas(NamedTuple):
    """For each row below the header: its formula or "", and what is known of that."""

    texts: Values
    is_unsaved: Bools
    is_sum: Bools

    @classmethod
    def of(cls, table: SheetTable, name: str, formulas: Sequence[Formula]) -> "_ColumnOfFormulas":
        texts = np.full(len(table.cells), "", np.object_)
        is_unsaved, is_sum = np.zeros((2, len(texts)), np.bool_)
        for rows, columns, text, has_value in formulas:
            if table.places[name] in columns and rows.stop > table.start:
                texts[rows], is_unsaved[rows] = text, not has_value
                is_sum[rows] = bool(_TOTAL.match(text))
        texts[: table.start] = ""
        return cls(texts, is_unsaved, is_sum)


def _has_no_link(table: SheetTable, columns: dict[str, _ColumnOfFormulas]) -> Bools:
    """Which rows name no link. A table's totals may add up ids too, if those are numbers."""
    names = NAMES_OF_A_LINK.intersection(table.names) if "source" in columns else table.names
    has_no_link = np.full(len(table.cells), bool(names))
    for name in names:
        has_no_link &= names_nothing(MixedColumn(table.column(name)).text()) | columns[name].is_sum
    return has_no_link


def _share(zeros: int, formulas: int) -> str:
    if zeros == formulas:
        return "all"
    return "some" if 2 * zeros <= formulas else "all but one" if zeros + 1 == formulas else "most"
