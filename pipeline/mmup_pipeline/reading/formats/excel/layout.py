"""Where a sheet's header is, and what lies around its table."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mmup_core.columnar.ragged import Bools
from mmup_pipeline.reading.blocks import UnreadableError
from mmup_pipeline.reading.formats.excel.sheet_xml import MARK
from mmup_pipeline.reading.formats.excel.table import SheetTable, is_number
from mmup_pipeline.reading.headers import WantedColumns, key

Rows = Sequence[Sequence[Any]]
_CELLS_OF_A_LINK = 3  # Two ends and a cost.


class SheetHeader(NamedTuple):
    """The names of a sheet's columns."""

    names: list[str]
    row: int
    """The number, from 1, of its last row."""


def find_header(rows: Rows, wanted: WantedColumns) -> SheetHeader:
    """The first row that names most of our columns, or else the first with the most text.

    Links may have a header of two rows, if one alone lacks a column that is needed.
    """
    best, best_score = SheetHeader([], 0), (0, 0, False)
    for number, cells in enumerate(rows, 1):
        names = [_name(cell) for cell in cells]
        known = len(wanted.candidates(names))
        texts = sum(isinstance(cell, str) and bool(cell.strip()) for cell in cells)
        if (score := (known, 0 if known else texts, any(names))) > best_score:
            best, best_score = SheetHeader(names, number), score
    settled = {"agent", "edge_id", *wanted.candidates(best.names)}
    if best_score[0] and not wanted.is_side_file and not settled.issuperset(wanted.types):
        for last in best.row, best.row + 1:
            if 1 < last <= len(rows) and not any(map(is_number, rows[last - 1])):
                pairs = zip(map(_name, rows[last - 2]), map(_name, rows[last - 1]), strict=True)
                names = [_joined(upper, lower, wanted) for upper, lower in pairs]
                if not settled.issuperset(wanted.candidates(names)):
                    return SheetHeader(names, last)
    return best


def _name(cell: object) -> str:
    return str(cell).removesuffix(".0") if is_number(cell) else str(cell).lstrip(MARK).strip()


def _joined(upper: str, lower: str, wanted: WantedColumns) -> str:
    names = lower, upper, f"{upper} {lower}"
    return next((name for name in names if wanted.candidates([name])), lower or upper)


def continues(rows: Rows, header: SheetHeader, wanted: WantedColumns) -> bool:
    """Whether a sheet begins, below any title, with a link in the columns of another's header."""
    places = {name: own[0] for name, own in wanted.candidates(header.names).items()}
    first = next((row for row in rows if len(row) - row.count("") >= _CELLS_OF_A_LINK), ())
    filled = {place for place, cell in enumerate(first) if cell != ""}
    needed = {places[name] for name in places if name not in wanted.numeric()}
    return (
        places.get("default_cost") in filled
        and is_number(first[places["default_cost"]])
        and needed <= filled <= set(range(len(header.names)))
    )


def check_layout(table: SheetTable, header: SheetHeader, wanted: WantedColumns) -> None:
    """Take out repeats of the header with their headings, and account for cells outside the table.

    Raises:
        UnreadableError: There is a second table of links, in other columns.
    """
    is_unnamed = np.array([not name for name in header.names], np.bool_)
    is_unnamed = np.pad(is_unnamed, (0, table.cells.shape[1] - len(is_unnamed)), constant_values=1)
    for row in _rows_that_name_the_cost(table, is_unnamed, wanted):
        found = wanted.candidates([_name(cell) for cell in table.cells[row]])
        if found == {name: [place] for name, place in table.places.items()}:
            if row >= table.start:
                _take_out_header(table, row)
        elif found.keys() >= table.places.keys() - {"edge_id"}:
            reason = (
                f"a second table of links begins here, in other columns than that of row "
                f"{header.row}; move it below that one, in the same columns, or to its own sheet"
            )
            raise UnreadableError(table.section.located(reason, row + 1), row + 1)
    is_outside = (table.cells != "") & (is_unnamed | ~table.is_read()[:, None])
    is_outside[: table.start] &= np.array(
        [[any(map(is_number, cells))] for cells in table.cells[: table.start]]
    )
    is_outside[table.start - 1] = False
    rows = np.flatnonzero(is_outside.sum(axis=1) >= _CELLS_OF_A_LINK)
    table.remark("cells outside the table are not read, though they might be links", rows)


def _rows_that_name_the_cost(
    table: SheetTable, is_unnamed: Bools, wanted: WantedColumns
) -> list[int]:
    """The rows that may be a header of links, found with no loop over the rows of links."""
    if "default_cost" not in table.places:
        return []
    cost = key(wanted.renamed.get("default_cost", "default_cost"))
    cells = table.cells[:, [*np.flatnonzero(is_unnamed), *table.places.values()]]
    is_header = np.arange(len(cells)) < table.start
    is_text = np.fromiter(map(str.__instancecheck__, table.column("default_cost")), np.bool_)
    for text in {*cells[is_text].flat, *table.cells[:, is_unnamed].flat}:
        if isinstance(text, str) and key(text) == cost:
            is_header |= (cells == text).any(axis=1)
    return [row for row in np.flatnonzero(is_header).tolist() if row != table.start - 1]


def _take_out_header(table: SheetTable, row: int) -> None:
    """Rows with one text each, just above a repeat of the header, are the next table's heading."""
    table.cells[row, list(table.places.values())] = ""
    table.cells[row, table.cells[row] == table.cells[table.start - 1]] = ""
    for above in range(row - 1, table.start - 1, -1):
        filled = [cell for cell in table.cells[above] if cell != ""]
        if len(filled) > 1 or any(map(is_number, filled)):
            return
        if filled:
            table.pass_over(above, "a heading")
