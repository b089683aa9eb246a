"""What sheets and GeoJSON share: a table in memory, whose cells each have their own type.

The wanted columns are handed on as text, so that every rule for a text file holds for them too.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.ragged import Ints
from mmup_pipeline.reading.blocks import Block, UnreadableError
from mmup_pipeline.reading.cells.mixed import DATE, EXACT_BELOW, FLOAT, TRUTH, MixedColumn
from mmup_pipeline.reading.cells.numbers import MARKS, find_style
from mmup_pipeline.reading.formats.text.decoding import composed
from mmup_pipeline.reading.headers import WantedColumns, excerpt
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.reading.sections import Section

CellFault = tuple[int, str, str]
"""The place of a row, one of our columns, and why that cell cannot be read."""


class MixedTable:
    """The wanted columns of such a table, as one block.

    Attributes:
        block: Its rows, less those that are empty or cannot be read.
        style: How it writes the numbers that it has as text.

    Raises:
        UnreadableError: The decimal mark of those is in doubt.
    """

    def __init__(
        self,
        columns: Mapping[str, MixedColumn],
        rows: Ints,
        section: Section,
        wanted: WantedColumns,
        options: ReadOptions,
        faults: Sequence[CellFault] = (),
    ) -> None:
        numeric = [name for name in wanted.numeric() if name in columns]
        # Only text can show a decimal mark. True numbers are then written with the same one.
        words = Block(pa.table({name: columns[name].words for name in numeric}), pa.array(rows))
        usual = None if section.kind == "sheet" else "."
        try:
            self.style = find_style([words], numeric, MARKS.get(options.decimal or ""), usual)
        except UnreadableError as error:
            raise UnreadableError(section.located(error.reason, error.row), error.row) from None
        cells = {
            name: column.text(self.style.decimal) if name in numeric else composed(column.text())
            for name, column in columns.items()
        }
        found = list(faults)
        for name in columns.keys() - numeric:
            found += _not_names(name, columns[name], cells[name])
        reasons: dict[int, str] = {}
        for place, name, reason in sorted(found, key=lambda fault: fault[:2]):
            reasons.setdefault(place, section.located(reason, int(rows[place]), name))
        keep = np.zeros(len(rows), np.bool_)
        for text in cells.values():
            keep |= np.asarray(pc.not_equal(text, ""))
        keep[list(reasons)] = False
        table = pa.table(cells).filter(keep) if cells else pa.table({})
        unparsed = [(int(rows[place]), reason) for place, reason in reasons.items()]
        self.block = Block(table, pa.array(rows[keep]), unparsed)


def _not_names(name: str, column: MixedColumn, text: pa.Array) -> Iterator[CellFault]:
    """A spreadsheet turns 1-2 into a date and 1.10 into 1.1, and neither can be undone."""
    is_inexact = (column.kinds == FLOAT) & ~column.is_whole()
    is_long = np.abs(column.numbers) >= EXACT_BELOW
    for rows, what in (
        (column.kinds == DATE, "a date or a time"),
        (column.kinds == TRUTH, "true or false"),
        (is_inexact & ~is_long, "a fraction"),
        (is_long, "a number of over 15 digits, which may have been rounded"),
    ):
        for place, cell in zip(np.flatnonzero(rows), text.filter(rows).to_pylist(), strict=True):
            reason = f"expected text or a whole number for {name}, not {what}"
            yield int(place), name, f"{reason}; found {excerpt(cell)!r}; enter it as text"
