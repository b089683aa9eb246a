"""A sheet's table while it is checked, with all that is found wrong or worth a note."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from mmup_core.columnar.ragged import Bools, Ints
from mmup_pipeline.reading.blocks import Remark
from mmup_pipeline.reading.cells.mixed import Values
from mmup_pipeline.reading.formats.mixed_table import CellFault
from mmup_pipeline.reading.sections import Section


@dataclass
class SheetTable:
    """All of a sheet's cells, from A1 on. Rows and columns are counted from 0."""

    cells: Values
    start: int
    """The first row below the header."""
    places: Mapping[str, int]
    """The place of each of our columns."""
    numeric: Sequence[str]
    """Those of our columns that hold numbers. The others hold names."""
    section: Section
    faults: list[CellFault] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)
    passed_over: list[tuple[int | None, str]] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        """Those of our columns that hold names."""
        return [name for name in self.places if name not in self.numeric]

    def column(self, name: str) -> Values:
        """The cells of one of our columns, on every row of the sheet."""
        return self.cells[:, self.places[name]]

    def is_read(self) -> Bools:
        """Which rows are below the header, and have something in our columns."""
        is_filled = (self.cells[:, list(self.places.values())] != "").any(axis=1)
        return np.asarray(is_filled & (np.arange(len(self.cells)) >= self.start))

    def pass_over(self, row: int, what: str) -> None:
        """Empty a row that is surely no data, and note that."""
        self.cells[row] = ""
        self.passed_over.append((row + 1, what))

    def remark(
        self, reason: str, rows: Ints, column: str | None = None, is_warning: bool = False
    ) -> None:
        """One remark on some rows, if there are any, or on their cells in one column."""
        if len(rows):
            rest = f" and {len(rows) - 1:,} more" if len(rows) > 1 else ""
            place = self.section.place(int(rows[0]) + 1, column)
            self.remarks.append(Remark(reason, place + rest, is_warning=is_warning))


def is_number(cell: object) -> bool:
    """Whether a cell is a number, and not text, a date, or true or false."""
    return type(cell) in (int, float)
