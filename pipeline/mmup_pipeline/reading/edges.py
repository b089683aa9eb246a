"""Reading the rows of an inventory."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, combine_chunks, repeated
from mmup_core.matroids import KINDS
from mmup_core.problem.agent_rows import FILE
from mmup_pipeline.files.listing import InputFile, Portion
from mmup_pipeline.files.paths import agent_of
from mmup_pipeline.reading.bad_rows import (
    ROW,
    SECTION,
    file_fault,
    passed_over,
    remarked,
    row_faults,
)
from mmup_pipeline.reading.blocks import (
    BATCH_ROWS,
    Block,
    EmptyFileError,
    NoTableError,
    UnreadableError,
)
from mmup_pipeline.reading.clutter import is_part_file, is_sidecar, unread_columns, without_clutter
from mmup_pipeline.reading.formats.detect import CellReader, Cells, open_source
from mmup_pipeline.reading.headers import WantedColumns
from mmup_pipeline.reading.hive import with_every_folder, with_folders
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.reading.row_checks import (
    COMMON,
    PRICE,
    MissingColumnsError,
    check_rows,
    columns_for,
)

_BATCH_BYTES = 64 << 20


@dataclass(frozen=True)
class EdgeReader:
    """How an inventory's files are read. `kinds` has the agents whose `matroid` is their own."""

    options: ReadOptions
    kinds: pa.Table
    locks_files: frozenset[str] = frozenset()

    @property
    def wanted(self) -> WantedColumns:
        """The columns that are read."""
        kinds = [self.options.matroid, *pc.unique(self.kinds["matroid"]).to_pylist()]
        types = columns_for(kinds, self.options.is_priced)
        if self.options.agent_from:
            del types["agent"]
        return WantedColumns(types, self.options.columns)

    def read(self, task: Sequence[Portion]) -> Iterator[pa.Table]:
        """The checked rows of some files. Small files of one layout are checked together."""
        wanted = self.wanted
        reader = CellReader(wanted, self.options)
        pending: list[Cells] = []
        rows = size = 0
        for place, portion in enumerate(task, 1):
            try:
                for cells in self._cells(portion, task[place:], reader):
                    table = cells.block.table
                    if cells.block.unparsed:
                        yield row_faults(cells.path, cells.block.unparsed)
                    if cells.block.passed_over:
                        yield passed_over(cells.path, cells.block.passed_over)
                    are_locks_read = cells.path in self.locks_files
                    unread = unread_columns(tuple(cells.found), are_locks_read)
                    yield from remarked(cells.path, [*cells.block.remarks, *unread], cells.style)
                    if not len(table):
                        continue
                    rows, size = rows + len(table), size + table.get_total_buffer_size()
                    is_full = rows > BATCH_ROWS or size > _BATCH_BYTES
                    if pending and (is_full or not _are_alike(cells, pending[0])):
                        yield from self._checked(pending, wanted)
                        pending, rows, size = [], len(table), table.get_total_buffer_size()
                    pending.append(cells)
            except UnreadableError as error:
                yield _unread(portion.file.path, error)
        if pending:
            yield from self._checked(pending, wanted)

    def _cells(
        self, portion: Portion, following: Sequence[Portion], reader: CellReader
    ) -> Iterator[Cells]:
        """A file's cells, with those that its path holds."""
        wanted = reader.wanted
        needed = [name for name in wanted.types if name in {*COMMON, *PRICE, *self.options.columns}]
        for cells in reader.read(portion, following):
            block = cells.block
            if self.options.uses_current_rules:
                block = without_clutter(block, cells.style)
            block = with_folders(block, cells.path, wanted)
            present = block.table.schema.names
            if any(name not in present for name in needed):
                likely = {*needed, *KINDS[self.options.matroid].columns}
                missing = [n for n in wanted.types if n in likely and n not in present]
                if portion.part:  # The first part says so.
                    return
                reason = cells.located(wanted.lacking(missing, cells.found))
                if cells.block.table.schema.names:
                    raise UnreadableError(reason)
                raise NoTableError(reason, cells.found)
            if part := self.options.agent_from:
                name, _ = agent_of(cells.path, part, has_sections=cells.section is not None)
                agent = repeated(name or None, len(block.table))
                block = block._replace(table=block.table.append_column("agent", agent))
            yield cells._replace(block=block)

    def _checked(self, pieces: Sequence[Cells], wanted: WantedColumns) -> Iterator[pa.Table]:
        try:
            yield check_rows(
                with_origin(pieces),
                self.options.matroid,
                self.kinds,
                pieces[0].style,
                self.options.allow_worse,
                self.options.is_priced,
            )
        except MissingColumnsError as error:
            by_file: dict[str, list[Cells]] = {}
            for cells in pieces:
                by_file.setdefault(cells.path, []).append(cells)
            if len(by_file) == 1:
                reason = wanted.lacking(error.names, pieces[0].found)
                yield file_fault(pieces[0].path, pieces[0].located(reason))
                return
            for own in by_file.values():  # Only some of them may have agents that need the column.
                yield from self._checked(own, wanted)


def _unread(path: str, error: UnreadableError) -> pa.Table:
    """The fault of a file that cannot be read, or a note if it was never meant to hold links."""
    if isinstance(error, EmptyFileError) and is_part_file(path):
        return passed_over(path, [(None, "an empty part file")])
    if isinstance(error, NoTableError) and is_sidecar(path, error):
        return passed_over(path, [(None, "a file about the data")])
    return row_faults(path, [(error.row, error.reason)])


def _are_alike(one: Cells, other: Cells) -> bool:
    is_same_form = one.style == other.style and one.section == other.section
    return is_same_form and one.block.table.schema == other.block.table.schema


def with_origin(pieces: Sequence[Cells]) -> pa.Table:
    """Cells of one layout as one table, with the file and the row that each came from."""
    table = pa.concat_tables(cells.block.table for cells in pieces)
    paths = pa.array([cells.path for cells in pieces], TEXT).dictionary_encode()
    if len(paths.dictionary) == 1:
        files = repeated(pieces[0].path, len(table))
    else:
        codes = np.repeat(paths.indices.to_numpy(), [len(cells.block.rows) for cells in pieces])
        files = pa.DictionaryArray.from_arrays(codes, paths.dictionary, safe=False)
    rows = combine_chunks(pa.chunked_array([cells.block.rows for cells in pieces]))
    if section := pieces[0].section:
        table = table.append_column(SECTION, repeated(section.encoded(), len(table)))
    return table.append_column(FILE, files).append_column(ROW, rows)


# Reading all the columns of an inventory's file, for an export or a map.


def read_whole(file: InputFile, options: ReadOptions, wanted: WantedColumns) -> Iterator[Block]:
    """A file's rows with all its columns, in its own names and types, and then its Hive values.

    An empty cell is null. The rows are numbered as `EdgeReader` numbers them, but are not checked,
    so totals and footers may be among them. A column that the file declares to be geometry is WKB,
    in a field like those of `geometry_field`.

    Args:
        file: The file, as it was listed.
        options: How the inventory is read.
        wanted: `EdgeReader.wanted`, by which the header and the sheet are found.

    Raises:
        UnreadableError: The file is damaged or unclear, or is no longer as it was listed.
    """
    with open_source(file, wanted, options) as source:
        for block in source.whole_blocks() if source.columns else ():
            yield with_every_folder(block, file.path)
