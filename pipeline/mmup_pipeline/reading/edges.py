"""Reading the links of an inventory: the planner's own columns, checked, or all of a file's."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, groupby

import numpy as np
import pyarrow as pa

from mmup_core.columnar.arrow import TEXT, combine_chunks, repeated
from mmup_core.matroids import KINDS
from mmup_core.problem.agent_rows import FILE
from mmup_pipeline.files.bundles import is_of_topic, read_bundle
from mmup_pipeline.files.listing import InputFile, Portion
from mmup_pipeline.files.paths import agent_of
from mmup_pipeline.reading import bad_rows, clutter, hive, messages, row_checks
from mmup_pipeline.reading.blocks import (
    BATCH_ROWS,
    DAMAGE,
    Block,
    NoTableError,
    UnreadableError,
    share_of,
)
from mmup_pipeline.reading.formats.detect import CellReader, first_source, opened
from mmup_pipeline.reading.formats.source import Cells
from mmup_pipeline.reading.headers import WantedColumns
from mmup_pipeline.reading.options import COMMON, PRICE, ReadOptions

_BATCH_BYTES = 64 << 20


@dataclass(frozen=True)
class EdgeReader:
    """How an inventory's files are read.

    Attributes:
        options: What the user said of the files.
        kinds: `agent` and `matroid`, for the agents that have a kind of matroid of their own.
        locks_files: The paths of the locks files. A column `lock` in any other file gets a note.
    """

    options: ReadOptions
    kinds: pa.Table
    locks_files: frozenset[str] = frozenset()

    @cached_property
    def wanted(self) -> WantedColumns:
        """The columns that are read."""
        return row_checks.wanted_columns(self.options, self.kinds)

    def read(self, task: Sequence[Portion]) -> Iterator[pa.Table]:
        """The checked rows of some files, and rows that stand for faults and notes of the files."""
        if task and is_of_topic(task[0].file.path):
            return chain.from_iterable(map(self._read_bundle, task))
        return self._read_files(task)

    def _read_bundle(self, portion: Portion) -> Iterator[pa.Table]:
        bundle, part, parts, _ = portion
        try:
            held = read_bundle(bundle.path, bundle.location)
        except DAMAGE as error:
            yield bad_rows.file_fault(bundle.path, f"it cannot be read: {error}")
            return
        share = [held[place] for place in share_of(len(held), part, parts)]
        yield from messages.uncounted(share)
        sites = {message.name: message.site for message in share}
        for rows in self._read_files(list(map(Portion, bundle.as_files(share)))):
            yield messages.with_sites_of_keys(rows, sites)

    def _read_files(self, task: Sequence[Portion]) -> Iterator[pa.Table]:
        """Small files of one layout are checked together, since each check has a fixed cost."""
        pending: list[Cells] = []
        rows = size = 0
        reader = CellReader(self.wanted, self.options)
        for place, portion in enumerate(task, 1):
            path = portion.file.path
            try:
                for cells in self._cells(portion, reader.read(portion, task[place:])):
                    table = cells.block.table
                    unread = clutter.unread_columns(tuple(cells.found), path in self.locks_files)
                    style = bad_rows.style_findings(cells.style)
                    yield from bad_rows.finding_rows(path, [*cells.block.findings, *unread, *style])
                    if not len(table):
                        continue
                    rows, size = rows + len(table), size + table.get_total_buffer_size()
                    is_full = rows > BATCH_ROWS or size > _BATCH_BYTES
                    if pending and (is_full or not _are_alike(cells, pending[0])):
                        yield from self._checked(pending)
                        pending, rows, size = [], len(table), table.get_total_buffer_size()
                    pending.append(cells)
            except UnreadableError as error:
                yield from bad_rows.finding_rows(path, [clutter.unread_file(path, error)])
        if pending:
            yield from self._checked(pending)

    def read_whole(self, file: InputFile) -> Iterator[Block]:
        """A file's rows with all its columns, in its own names and types, and its Hive values.

        An empty cell is null. The rows are numbered as `read` numbers them, but are not checked, so
        totals and footers may be among them. A column that the file declares to be geometry is WKB,
        in a field like those of `geometry_field`.

        Raises:
            UnreadableError: The file is damaged or unclear, or is no longer as it was listed.
        """
        with opened(file, self.wanted, self.options) as content:
            source = first_source(content)
            for block in source.whole_blocks() if source.theirs else ():
                yield hive.with_every_folder(block, file.path)

    def _cells(self, portion: Portion, of_file: Iterator[Cells]) -> Iterator[Cells]:
        """A file's cells, with those that its path holds."""
        wanted = self.wanted
        always = {*COMMON, *PRICE, *self.options.columns, *wanted.named_by}
        needed = [name for name in wanted.types if name in always]
        for cells in of_file:
            block = cells.block
            if self.options.uses_current_rules:
                block = clutter.without_clutter(block, cells.style)
            block = hive.with_folders(block, cells.path, wanted)
            if (message := portion.file.message) and "agent" not in block.table.schema.names:
                agent = repeated(message.site, len(block.rows))
                block = block._replace(table=block.table.append_column("agent", agent))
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

    def _checked(self, pieces: Sequence[Cells]) -> Iterator[pa.Table]:
        first = pieces[0]
        try:
            yield row_checks.check_rows(with_origin(pieces), self.options, self.kinds, first.style)
        except row_checks.MissingColumnsError as error:
            if all(cells.path == first.path for cells in pieces):
                reason = first.located(self.wanted.lacking(error.names, first.found))
                yield bad_rows.file_fault(first.path, reason)
            else:  # Only some of the files may have agents that need the column.
                for _, of_one_file in groupby(pieces, lambda cells: cells.path):
                    yield from self._checked(list(of_one_file))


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
        table = table.append_column(bad_rows.SECTION, repeated(section.encoded(), len(table)))
    return table.append_column(FILE, files).append_column(bad_rows.ROW, rows)
