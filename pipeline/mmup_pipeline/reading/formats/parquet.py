"""Parquet files."""

import json
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from mmup_core.columnar.arrow import CODED_TEXT
from mmup_pipeline.reading import blocks, limits
from mmup_pipeline.reading.blocks import BATCH_ROWS, Block, UnreadableError, row_numbers, share_of
from mmup_pipeline.reading.cells import is_text
from mmup_pipeline.reading.formats.geometry import parquet_geometry, with_geometry
from mmup_pipeline.reading.formats.source import OpenFile, Source

MAGIC = b"PAR1"
ALIKE_BYTES = 32 << 20
"""How much of the small files that are read ahead may be in memory at once, decoded."""
_BATCH_BYTES = 128 << 20
_BUFFER_BYTES = 4 << 20
_FEW_ROWS = 10_000
_SMALL_BYTES = 16 << 10
_DECODED_BYTES = 8  # The least that a value takes in memory, however well the file packs it.
_SAMPLE_ROWS = 64
_INDEX_BYTES = 3  # The most that a value takes in a file whose dictionary covers the column.


class _Layout(NamedTuple):
    """How to read some row groups in bounded memory, as their footer shows."""

    rows: int
    repeating: list[str]
    is_large: bool


class ParquetSource(Source):
    """The wanted columns of a Parquet file. Its rows are numbered from 1.

    Attributes:
        row_groups: Those that are to be read: all, unless it is set.
    """

    def __init__(self, file: OpenFile) -> None:
        self._file = content = file.content
        if content.read_at(len(MAGIC), content.size() - len(MAGIC)) != MAGIC:
            raise UnreadableError("it is cut off, or still being written: it has no Parquet footer")
        self._metadata = pq.read_metadata(content)
        self.row_groups = range(self._metadata.num_row_groups)
        self._schema = schema = self._metadata.schema.to_arrow_schema()
        self._ranges = _range_indexes(self._metadata, schema.names)
        super().__init__(file, [*schema.names, *self._ranges])
        stored = {ours: name for ours, name in self.theirs.items() if name not in self._ranges}
        self._stored = set(stored.values())
        self._names = [stored[ours] for ours in stored if file.wanted.types[ours] == CODED_TEXT]
        numeric = filter(stored.__contains__, file.wanted.numeric())
        self.text_numbers = [ours for ours in numeric if is_text(schema.field(stored[ours]).type)]

    def blocks(self) -> Iterator[Block]:
        return self.blocks_of_part(0, 1)

    def blocks_of_part(self, part: int, parts: int) -> Iterator[Block]:
        """The rows of an even share of the row groups."""
        share = share_of(len(self.row_groups), part, parts)
        groups = self.row_groups[share.start : share.stop]
        excess: Counter[str] = Counter()
        stored_bytes = sum(self._metadata.row_group(group).total_byte_size for group in groups)
        for batch, rows in self._batches(groups, self._stored, self._names):
            columns = [self._column(batch, name, rows) for name in self.theirs.values()]
            for (ours, theirs), column in zip(self.theirs.items(), columns, strict=True):
                excess[ours] += _excess_bytes(column)
                if excess[ours] > limits.LONG_NAMES_BYTES + stored_bytes:
                    raise UnreadableError(
                        f"the texts in column {theirs} are over the limit: they average more than "
                        f"{limits.AVERAGE_NAME_BYTES:,} bytes, and take more than "
                        f"{limits.LONG_NAMES_BYTES:,} once each row has its own; shorten them"
                    )
            yield Block(pa.Table.from_arrays(columns, list(self.theirs)), rows)

    def whole_blocks(self) -> Iterator[Block]:
        shapes = parquet_geometry(self._metadata)
        for batch, rows in self._batches(self.row_groups, None, ()):
            columns = list(map(_validated, batch.columns))
            columns += [self._column(batch, name, rows) for name in self._ranges]
            table = pa.Table.from_arrays(columns, [*batch.schema.names, *self._ranges])
            yield Block(with_geometry(table, shapes), rows)

    def row_groups_of(self, first_row: int, rows: int) -> range | None:
        """The row groups that hold just these rows, if any do."""
        sizes = (self._metadata.row_group(group).num_rows for group in self.row_groups)
        group_at = {row: group for group, row in enumerate(accumulate(sizes, initial=1))}
        start, end = group_at.get(first_row), group_at.get(first_row + rows)
        return None if start is None or end is None else range(start, end)

    @cached_property
    def is_plain(self) -> bool:
        """Whether the wanted columns are all stored and flat, with numbers as numbers."""
        is_nested = any(pa.types.is_nested(self._schema.field(name).type) for name in self._stored)
        return bool(self.theirs) and not (self._ranges or self.text_numbers or is_nested)

    def blocks_of_alike(self, contents: Sequence[bytes]) -> list[Block | None]:
        """The rows of each other file that is small and has this one's schema, which `is_plain`.

        Of thousands of small files, finding the columns of each takes longer than decoding it. Each
        step is done for all the files at once, so that workers seldom have to wait for the GIL.
        Such files are then read over twice as fast as one by one.

        Raises:
            DAMAGE: One of them is damaged. The others may be sound.
        """
        readers, tables, size = {}, {}, 0
        for place, content in enumerate(contents):
            with suppress(KeyError, *blocks.DAMAGE):  # It may lack a column of names.
                if content.startswith(MAGIC):
                    readers[place] = _reader(pa.BufferReader(content), self._names)
        rows = {place: self._rows_if_alike(reader.metadata) for place, reader in readers.items()}
        for place, reader in readers.items():
            if rows[place] and size < ALIKE_BYTES:
                with suppress(*blocks.DAMAGE):  # A delta encoding cannot be read as a dictionary.
                    if (table := self._read_if_short(reader, contents[place])) is not None:
                        tables[place] = table
                        size += table.get_total_buffer_size()
        if tables:
            pa.concat_tables(tables.values()).validate(full=True)
        alike: list[Block | None] = [None] * len(contents)
        for place, table in tables.items():
            if len(table) == rows[place]:
                ours = table.select(list(self.theirs.values())).rename_columns(list(self.theirs))
                alike[place] = Block(ours, row_numbers(1, len(ours)))
        return alike

    def _read_if_short(self, reader: pq.ParquetFile, content: bytes) -> pa.Table | None:
        """A small file's columns, unless its texts may be past the limit when written out."""
        group = reader.metadata.row_group(0)
        if group.num_rows * group.total_byte_size <= limits.LONG_NAMES_BYTES:
            return reader.read(self._stored, use_threads=False)
        coded = _reader(pa.BufferReader(content), list(self._stored), reader.metadata)
        table = coded.read(self._stored, use_threads=False)
        texts = [
            chunk for column in table.columns if is_text(column.type) for chunk in column.chunks
        ]
        return None if any(map(_excess_bytes, texts)) else table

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
        if 0 < (first := metadata.row_group(groups.start).num_rows) < size < count:
            size -= size % first  # So that batches end where row groups do.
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
        plain = [leaf for leaf in leaves if paths[leaf] not in repeating]
        longest = (sum(self._longest(group, leaf) for leaf in plain) for group in groups)
        rows = min(BATCH_ROWS, _BATCH_BYTES // max(widest, *longest) or 1)
        return _Layout(rows, [path for path in paths if path in repeating], largest > _BATCH_BYTES)

    def _longest(self, group: int, leaf: int) -> int:
        """The longest value that a column may repeat, or 0 if all its rows would fit a batch.

        The footer has the size of a repeated text only once. The first rows show its length, since
        they come with the whole dictionary. Of a delta encoding they are only a sample.
        """
        chunk = self._metadata.row_group(group).column(leaf)
        is_delta = "DELTA_BYTE_ARRAY" in chunk.encodings
        is_coded = any(name.endswith("DICTIONARY") for name in chunk.encodings)
        is_small = chunk.num_values * chunk.total_uncompressed_size <= _BATCH_BYTES
        if chunk.physical_type != "BYTE_ARRAY" or is_small or not (is_coded or is_delta):
            return 0
        path = chunk.path_in_schema
        reader = _reader(self._file, [] if is_delta else [path], self._metadata, _SMALL_BYTES)
        for batch in reader.iter_batches(_SAMPLE_ROWS, [group], [path], use_threads=False):
            cells = _items(batch.column(0))
            texts = getattr(cells, "dictionary", cells)
            with suppress(pa.ArrowNotImplementedError):  # Such as decimals, which are short.
                return pc.max(pc.binary_length(texts.cast(pa.large_binary()))).as_py() or 0
            break
        return 0


def _items(column: pa.Array) -> pa.Array:
    """The values within a column of lists, at any depth, or else the column itself."""
    while hasattr(column, "value_lengths") and not pa.types.is_map(column.type):
        column = column.flatten()
    return column


def _excess_bytes(column: pa.Array) -> int:
    """By how much a column's values, each written out, pass the average length of a name."""
    items = _items(column)
    if isinstance(items, pa.DictionaryArray):
        lengths = pc.binary_length(items.dictionary)
        is_long = (pc.max(lengths).as_py() or 0) > limits.AVERAGE_NAME_BYTES
        size = (pc.sum(lengths.take(items.indices)).as_py() or 0) if is_long else 0
    else:
        size = items.nbytes
    return int(max(size - limits.AVERAGE_NAME_BYTES * len(items), 0))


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
        coerce_int96_timestamp_unit="us",  # In nanoseconds, Spark's 9999-12-31 overflows.
    )


def _validated(column: pa.Array) -> pa.Array:
    """Arrow takes a file's UTF-8 and its dictionary indices on trust."""
    column.validate(full=True)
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
