"""An Excel workbook to open and send: a summary, and then the upgrades."""

import shutil
import tempfile
from pathlib import Path
from typing import Any

import pyarrow as pa

from mmup_core.errors import InputError
from mmup_core.wording import counted
from mmup_pipeline.export.cells import plain_column
from mmup_pipeline.export.formats.sheet_cells import LONGEST_TEXT, SheetColumn, Styles, write_text
from mmup_pipeline.export.formats.summary_sheet import HEADING, write_summary
from mmup_pipeline.export.orders import WorkOrders
from mmup_pipeline.export.statement import description

MOST_ROWS = 1_048_575
"""Below the header."""
MOST_COLUMNS = 16_384
_CELLS_IN_MEMORY = 1_000_000
_BATCH_ROWS = 1 << 14
_FROZEN_COLUMNS = 2
"""The rank and the agent stay in sight, on the screen and on every printed page."""
_PAGE_WIDTH = 230
"""The characters that fit across a page on its side, at the smallest size that is easy to read."""
_A4 = 9


def write(orders: WorkOrders, file: pa.NativeFile) -> None:
    """Write the sheets `Summary` and `Upgrades`."""
    import xlsxwriter

    table = orders.table
    for count, most, noun in (
        (len(table), MOST_ROWS, "row"),
        (table.num_columns, MOST_COLUMNS, "column"),
    ):
        if count > most:
            raise InputError(
                f"the export has {counted(count, noun)}, and a sheet holds at most {most:,}; "
                "export it as .csv or .parquet"
            )
    figures = orders.run.schemas["plan"].names
    columns = [
        SheetColumn.of(field.name, plain_column(field, values), field.name in figures)
        for field, values in zip(table.schema, table.columns, strict=True)
    ]
    orders.warnings.extend(
        f"{counted(column.cut, 'cell')} of {column.name} had to be cut to Excel's limit of "
        f"{LONGEST_TEXT:,} characters; the other formats keep all the text"
        for column in columns
        if column.cut
    )
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, "orders.xlsx")
        is_large = len(table) * len(columns) > _CELLS_IN_MEMORY
        options = {"constant_memory": is_large, "use_zip64": is_large, "tmpdir": folder}
        book = xlsxwriter.Workbook(draft, options)
        book.set_properties({"title": "Upgrade plan", "comments": description(orders)})
        styles = Styles(book)
        write_summary(book.add_worksheet("Summary"), styles, orders)
        sheet = book.add_worksheet("Upgrades")
        _write_rows(sheet, styles, columns)
        _set_up(sheet, columns, orders.run.summary["run_id"])
        book.close()
        with draft.open("rb") as made:
            shutil.copyfileobj(made, file)


def _write_rows(sheet: Any, styles: Styles, columns: list[SheetColumn]) -> None:
    """Cells are written row by row, as a sheet that is not kept in memory demands."""
    sheet.set_row(0, 22)
    for place, column in enumerate(columns):
        sheet.set_column(place, place, column.width)
        # A heading on the right is indented further, to clear the filter's button.
        side = {"align": "left", "indent": 1} if column.is_text else {"align": "right", "indent": 2}
        write_text(sheet, 0, place, column.name, styles, **HEADING, **side, valign="vcenter")
    writers = [column.writer(sheet, styles) for column in columns]
    for start in range(0, len(columns[0].values), _BATCH_ROWS):
        batch = [column.cells(start, _BATCH_ROWS) for column in columns]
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
