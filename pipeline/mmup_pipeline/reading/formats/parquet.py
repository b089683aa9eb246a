"""Parquet files."""

import json
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from mmup_core.columnar.arrow import CODED_TEXT
from mmup_pipeline.reading import limits
from mmup_pipeline.reading.blocks import (
    BATCH_ROWS,
    DAMAGE,
    Block,
    UnreadableError,
    row_numbers,
    share_of,
)
from mmup_pipeline.reading.cells.convert import is_text
from mmup_pipeline.reading.cells.numbers import PLAIN
from mmup_pipeline.reading.formats.geometry import parquet_geometry, with_geometry
from mmup_pipeline.reading.headers import WantedColumns

MAGIC = b"PAR1"
_ALIKE_BYTES = 32 << 20
_BATCH_BYTES = 128 << 20
_BUFFER_BYTES = 4 << 20
_FEW_ROWS = 10_000
_SMALL_BYTES = 16 << 10
_DECODED_BYTES = 8  # The least that a value takes in memory, however well the file packs it.
_INDEX_BYTES = 3  # The most that a value takes in a file whose dictionary covers the column.


class _Layout(NamedTuple):
    """How to read some row groups in bounded memory, as their footer shows."""

    rows: int
    repeating: list[str]
    is_large: bool


class ParquetSource:
    """The wanted columns of a Parquet file. Its rows are numbered from 1."""

    usual_decimal: str | None = "."
    section = None
    style = PLAIN

    def __init__(self, file: pa.NativeFile, wanted: WantedColumns) -> None:
        self._file = file
        if file.read_at(len(MAGIC), file.size() - len(MAGIC)) != MAGIC:
            raise UnreadableError("it is cut off, or still being written: it has no Parquet footer")
        self._metadata = pq.read_metadata(file)
        self._schema = schema = self._metadata.schema.to_arrow_schema()
        self._ranges = _range_indexes(self._metadata, schema.names)
        self.found: list[str] = [*schema.names, *self._ranges]
        self._theirs = {ours: self.found[i] for ours, i in wanted.places(self.found).items()}
        self.columns = list(self._theirs)
        self._stored = {name for name in self._theirs.values() if name not in self._ranges}
        self.text_numbers = [
            name
            for name in wanted.numeric()
            if (theirs := self._theirs.get(name)) in self._stored
            and is_text(schema.field(theirs).type)
        ]
        types = wanted.types
        self._names = [name for ours, name in self._theirs.items() if types[ours] == CODED_TEXT]

    def blocks(self, part: int = 0, parts: int = 1) -> Iterator[Block]:
        """The rows of an even share of the row groups."""
        groups = share_of(self._metadata.num_row_groups, part, parts)
        for batch, rows in self._batches(groups, self._stored, self._names):
            columns = [self._column(batch, name, rows) for name in self._theirs.values()]
            yield Block(pa.Table.from_arrays(columns, self.columns), rows)

    def whole_blocks(self) -> Iterator[Block]:
        systems = parquet_geometry(self._metadata)
        for batch, rows in self._batches(range(self._metadata.num_row_groups), None, ()):
            columns = list(map(_validated, batch.columns))
            columns += [self._column(batch, name, rows) for name in self._ranges]
            table = pa.Table.from_arrays(columns, [*batch.schema.names, *self._ranges])
            yield Block(with_geometry(table, systems), rows)

    @cached_property
    def is_plain(self) -> bool:
        """Whether the wanted columns are all stored and flat, with numbers as numbers."""
        is_nested = any(pa.types.is_nested(self._schema.field(name).type) for name in self._stored)
        return bool(self.columns) and not (self._ranges or self.text_numbers or is_nested)

    def blocks_of_alike(self, contents: Sequence[bytes]) -> list[Block | None]:
        """The rows of each other file that is small and has this one's schema, which `is_plain`.

        Of thousands of small files, finding the columns of each takes longer than decoding it. Each
        step is done for all the files at once, so that workers seldom have to wait for the GIL.

        Raises:
            DAMAGE: One of them is damaged. The others may be sound.
        """
        readers, tables, size = {}, {}, 0
        for place, content in enumerate(contents):
            with suppress(KeyError, *DAMAGE):  # It may lack a column of names.
                if content.startswith(MAGIC):
                    readers[place] = _reader(pa.BufferReader(content), self._names)
        rows = {place: self._rows_if_alike(own.metadata) for place, own in readers.items()}
        for place, reader in readers.items():
            if rows[place] and size < _ALIKE_BYTES:
                with suppress(*DAMAGE):  # A delta encoding cannot be read as a dictionary.
                    tables[place] = reader.read(self._stored, use_threads=False)
                    size += tables[place].get_total_buffer_size()
        if tables:
            pa.concat_tables(tables.values()).validate(full=True)
        blocks: list[Block | None] = [None] * len(contents)
        for place, table in tables.items():
            if len(table) == rows[place]:
                ours = table.select(list(self._theirs.values())).rename_columns(self.columns)
                blocks[place] = Block(ours, row_numbers(1, len(ours)))
        return blocks

    def _rows_if_alike(self, metadata: pq.FileMetaData) -> int:
        """How many rows another file has, or 0 unless it is small and has this one's schema."""
        if metadata.num_row_groups != 1:
            return 0
        group, schema = metadata.row_group(0), metadata.schema.to_arrow_schema()
        is_small = 0 < group.num_rows <= _FEW_ROWS and group.total_byte_size <= _BUFFER_BYTES
        is_alike = schema == self._schema and not _range_indexes(metadata, schema.names)
        return int(group.num_rows) if is_small and is_alike else 0

    def _batches(
        self, groups: range, stored: set[str] | None, repeating: Collection[str]
    ) -> Iterator[tuple[pa.RecordBatch, pa.Array]]:
        """Some columns, or all, with their rows' numbers. `repeating` may be dictionaries."""
        metadata = self._metadata
        # Some writers leave the file's own count at 0, so only the row groups' counts are used.
        count = sum(metadata.row_group(group).num_rows for group in groups)
        if not count:
            return
        row = 1 + sum(metadata.row_group(group).num_rows for group in range(groups.start))
        layout = self._layout(groups, stored, set(repeating))
        buffer_size = _BUFFER_BYTES if layout.is_large else 0
        reader = _reader(self._file, layout.repeating, metadata, buffer_size)
        end, size = row + count, min(layout.rows, count)  # Arrow reserves room for a whole batch.
        for batch in reader.iter_batches(size, groups, stored, use_threads=False):
            yield batch, row_numbers(row, len(batch))
            row += len(batch)
        if row != end:
            raise UnreadableError("it is damaged: it has not as many rows as its footer says")

    def _column(self, batch: pa.RecordBatch, name: str, rows: pa.Array) -> pa.Array:
        if name not in self._ranges:
            return _validated(batch.column(name))
        start, step = self._ranges[name]
        return pa.array(start + step * (rows.to_numpy() - 1))

    def _layout(self, groups: range, stored: set[str] | None, repeating: set[str]) -> _Layout:
        schema = self._metadata.schema
        paths = [schema.column(leaf).path for leaf in range(len(schema))]
        leaves = [
            leaf
            for leaf, path in enumerate(paths)
            if stored is None or {path, path.split(".")[0]} & stored
        ]
        widest = largest = 1
        for group in map(self._metadata.row_group, groups):
            total = 0
            for leaf in leaves:
                chunk = group.column(leaf)
                size, count = chunk.total_uncompressed_size, chunk.num_values
                total += max(size, _DECODED_BYTES * count)
                # A dictionary pays where the file's own has kept the column to a few bytes a row.
                # Arrow cannot make one from the delta encodings at all.
                is_delta = any(name.startswith("DELTA") for name in chunk.encodings)
                if is_delta or size > min(_INDEX_BYTES * count + _SMALL_BYTES, _BATCH_BYTES):
                    repeating.discard(paths[leaf])
            widest, largest = max(widest, total // max(group.num_rows, 1)), max(largest, total)
        if widest > limits.ROW_LENGTH:
            raise UnreadableError(f"its rows are over the limit of {limits.ROW_LENGTH:,} bytes")
        rows = min(BATCH_ROWS, _BATCH_BYTES // widest)
        return _Layout(rows, [path for path in paths if path in repeating], largest > _BATCH_BYTES)


def _reader(
    file: pa.NativeFile,
    dictionaries: list[str],
    metadata: pq.FileMetaData | None = None,
    buffer_size: int = 0,
) -> pq.ParquetFile:
    return pq.ParquetFile(
        file,
        metadata=metadata,
        read_dictionary=dictionaries,
        pre_buffer=False,
        buffer_size=buffer_size,
        page_checksum_verification=True,
    )


def _validated(column: pa.Array) -> pa.Array:
    """Arrow takes a file's UTF-8 and dictionary indices on trust, and checks indices slowly."""
    doubted = column
    if len(column) > _FEW_ROWS and isinstance(column, pa.DictionaryArray) and not column.null_count:
        indices = column.indices.to_numpy()
        if indices.min() >= 0 and indices.max() < len(column.dictionary):
            doubted = column.dictionary
    doubted.validate(full=True)
    return column


def _range_indexes(metadata: pq.FileMetaData, stored: list[str]) -> dict[str, tuple[int, int]]:
    """The start and step of a named pandas index of evenly spaced numbers, which has no column."""
    try:
        return {
            index["name"]: (int(index["start"]), int(index["step"]))
            for index in json.loads(metadata.metadata[b"pandas"])["index_columns"]
            if isinstance(index, dict)
            and isinstance(index["name"], str)
            and index["name"] not in stored
            and len(range(index["start"], index["stop"], index["step"])) == metadata.num_rows
        }
    except (KeyError, TypeError, ValueError):  # It is not from pandas.
        return {}
