"""A small sheet of links, and ways to write and to change a workbook."""

import io
import zipfile

import openpyxl

from inventories import COLUMNS

LINKS = [COLUMNS, ["oslo", 1417, 1, 2, 5, 2.5], ["oslo", 1418, 2, 3, 4, None]]
READ = [("oslo", "1417", "1", "2", 5.0, 2.5), ("oslo", "1418", "2", "3", 4.0, None)]
SHEET = "xl/worksheets/sheet1.xml"


def workbook(path, cells=None, merged=(), **sheets):
    """Save some sheets, or `LINKS`, with some cells of the last one changed or merged."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in (sheets or {"Links": LINKS}).items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    for place, value in (cells or {}).items():
        sheet[place] = value
    for cell_range in merged:
        sheet.merge_cells(cell_range)
    path.parent.mkdir(exist_ok=True)
    book.save(path)
    return path


def edited(path, part, change):
    """The workbook, with the XML of one part changed."""
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as old:
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
            for name in old.namelist():
                xml = old.read(name).decode()
                new.writestr(name, change(xml) if name == part else xml)
        assert change(old.read(part).decode()) != old.read(part).decode()
    return path
