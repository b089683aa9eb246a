"""Finding where in their Parquet files some rows lie, so that a job can read them again.

Decoding whole row groups costs less than writing a copy of them and reading that back.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import pyarrow as pa

from mmup_core.columnar.arrow import combine_chunks, concat, run_offsets
from mmup_core.errors import InputError
from mmup_core.problem.agent_rows import FILE
from mmup_pipeline.files.listing import CHANGED, InputFile, Portion, is_read_whole
from mmup_pipeline.reading.bad_rows import REASON, ROW, SECTION
from mmup_pipeline.reading.blocks import UnreadableError
from mmup_pipeline.reading.edges import EdgeReader
from mmup_pipeline.reading.formats.detect import opened
from mmup_pipeline.reading.formats.parquet import MAGIC, ParquetSource

FEWEST_ROWS = 1 << 15
"""With fewer rows to a file, opening the files again would take longer than a copy."""


class RowGroups(NamedTuple):
    """Whole row groups of some Parquet files, which have so many `rows`, and no bad one."""

    reader: EdgeReader
    portions: list[Portion]
    rows: int

    @classmethod
    def find(
        cls, reader: EdgeReader, files: Mapping[str, InputFile], table: pa.Table
    ) -> "RowGroups | None":
        """The row groups that hold exactly the rows of a table, or None if there are none.

        Args:
            reader: The reader that gave the table.
            files: The files that it read, by path.
            table: The checked rows, with the file and the row number of each.
        """
        if not {REASON, SECTION}.isdisjoint(table.schema.names):
            return None
        ends, portions = run_offsets(paths := combine_chunks(table[FILE])).tolist(), []
        if len(table) < FEWEST_ROWS * (len(ends) - 1):
            return None
        for start, end in pairwise(ends):
            file, first = files.get(paths[start].as_py()), table[ROW][start].as_py()
            if not file or table[ROW][end - 1].as_py() - first != end - 1 - start:
                return None
            if not (groups := _groups(reader, file, first, end - start)):
                return None
            portions.append(Portion(file, row_groups=groups))
        return cls(reader, portions, len(table))

    def read(self) -> pa.Table:
        """Their checked rows.

        Raises:
            InputError: A file is no longer as it was.
        """
        tables = list(self.reader.read(self.portions))
        links = [table for table in tables if REASON not in table.schema.names]
        changed = [portion.file for portion in self.portions if portion.file.has_changed()]
        if changed or sum(map(len, links)) != self.rows:
            raise InputError(f"{[*changed, self.portions[0].file][0].path}: {CHANGED}")
        return concat(links)


def _groups(reader: EdgeReader, file: InputFile, first_row: int, rows: int) -> range | None:
    if is_read_whole(file.location):  # Opening such a file could download all of it.
        return None
    try:
        with opened(file, reader.wanted, reader.options) as content:
            if content.begins_with(MAGIC) and (source := ParquetSource(content)).is_plain:
                return source.row_groups_of(first_row, rows)
    except UnreadableError:  # It has changed, which the end of the job will report.
        pass
    return None
