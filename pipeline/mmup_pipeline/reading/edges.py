"""Reading the rows of an inventory."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePosixPath
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.arrays import owners, ranges
from mmup_core.columns import TEXT, repeated
from mmup_pipeline.faults import FILE, ROW, file_fault
from mmup_pipeline.reading.formats import BATCH_ROWS, Cells, read_cells
from mmup_pipeline.reading.listing import Portion
from mmup_pipeline.reading.rows import MissingColumnsError, check_rows, columns_for


@dataclass(frozen=True)
class EdgeReader:
    """How an inventory's files are read. `kinds` has the agents whose `matroid` is their own."""

    renamed: Mapping[str, str]
    matroid: str
    kinds: pa.Table
    agent_from_filename: bool

    def read(self, task: Sequence[Portion]) -> Iterator[pa.Table]:
        """The checked rows of some files. Small files of one layout are checked together."""
        wanted = columns_for([self.matroid, *pc.unique(self.kinds["matroid"]).to_pylist()])
        pending: list[tuple[str, Cells]] = []
        size = 0
        for portion in task:
            path = portion.file.path
            try:
                for cells in read_cells(portion, wanted, self.renamed):
                    named = self._with_agent(path, cells)
                    if pending and (
                        size + len(named.table) > BATCH_ROWS
                        or named.table.schema != pending[0][1].table.schema
                    ):
                        yield from self._checked(pending)
                        pending, size = [], 0
                    pending.append((path, named))
                    size += len(named.table)
            except (OSError, pa.ArrowInvalid) as error:
                yield file_fault(path, f"it cannot be read: {error}")
        if pending:
            yield from self._checked(pending)

    def _with_agent(self, path: str, cells: Cells) -> Cells:
        folder = re.search(r"/agent=([^/]*)/", path)
        if self.agent_from_filename:
            name = PurePosixPath(path).stem
        elif folder and "agent" not in cells.table.schema.names:
            name = unquote(folder[1])
        else:
            return cells
        columns = dict(zip(cells.table.schema.names, cells.table.columns, strict=True))
        agent = repeated(name, len(cells.table))
        return cells._replace(table=pa.table(columns | {"agent": agent}))

    def _checked(self, pieces: Sequence[tuple[str, Cells]]) -> Iterator[pa.Table]:
        try:
            yield check_rows(with_origin(pieces), self.matroid, self.kinds)
        except MissingColumnsError as error:
            for path, cells in pieces:
                missing = ", ".join(self.renamed.get(name, name) for name in error.names)
                hint = f"to use one of those, add --column {error.names[0]}=THEIRS"
                yield file_fault(
                    path, f"no column {missing}; it has {', '.join(cells.found)}; {hint}"
                )


def with_origin(pieces: Sequence[tuple[str, Cells]]) -> pa.Table:
    """Cells of one layout as one table, with the file and the row that each came from."""
    sizes = np.array([len(cells.table) for _, cells in pieces])
    paths = pa.array([path for path, _ in pieces], TEXT).dictionary_encode()
    table = pa.concat_tables(cells.table for _, cells in pieces)
    rows = ranges(np.array([cells.first_row for _, cells in pieces]), sizes)
    return table.append_column(FILE, paths.take(owners(sizes))).append_column(ROW, pa.array(rows))
