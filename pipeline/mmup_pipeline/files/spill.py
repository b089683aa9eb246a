"""Arrow tables as files in a scratch folder, or as bytes for elements and state.

The batch job's shuffle carries only paths. A local runner keeps every shuffle in memory, and no
runner takes an element above 2 GiB, so this is what lets an inventory outgrow both.
"""

import atexit
import shutil
import tempfile
import uuid
from collections.abc import Sequence
from typing import NamedTuple

import apache_beam as beam
import pyarrow as pa
from apache_beam.options.pipeline_options import GoogleCloudOptions

from mmup_core.errors import InputError
from mmup_pipeline.files import storage

_LOCAL_RUNNERS = ("DirectRunner", "FnApiRunner", "PrismRunner", "InteractiveRunner")


def scratch_folder(pipeline: beam.Pipeline, given: storage.Location | None) -> str:
    """The folder given, or one in the pipeline's `temp_location`, or a local temporary one."""
    if given is not None:
        return storage.absolute(given)
    if shared := pipeline.options.view_as(GoogleCloudOptions).temp_location:
        return storage.join(storage.absolute(shared), f"mmup-{uuid.uuid4().hex}")
    if not type(pipeline.runner).__name__.endswith(_LOCAL_RUNNERS):
        raise InputError("set scratch= or --temp_location to a folder that every worker can reach")
    folder = tempfile.mkdtemp(prefix="mmup-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def write_tables(folder: str, tables: Sequence[pa.Table]) -> str:
    """Store some tables in a new file, and return its path."""
    path = _new_path(folder)
    with storage.create(path) as file:
        _write_streams(file, tables)
    return path


def read_tables(path: str, count: int) -> list[pa.Table]:
    """The first `count` tables of a file."""
    with storage.open_scratch(path) as file:
        return [pa.ipc.open_stream(file).read_all() for _ in range(count)]


def tables_to_bytes(tables: Sequence[pa.Table]) -> bytes:
    """Some tables as bytes."""
    sink = pa.BufferOutputStream()
    _write_streams(sink, tables)
    return bytes(sink.getvalue())


def tables_from_bytes(packed: bytes) -> list[pa.Table]:
    """The tables again, without a copy."""
    source, tables = pa.BufferReader(packed), []
    while source.tell() < len(packed):
        tables.append(pa.ipc.open_stream(source).read_all())
    return tables


def _write_streams(sink: pa.NativeFile, tables: Sequence[pa.Table]) -> None:
    for table in tables:
        with pa.ipc.new_stream(sink, table.schema) as writer:
            writer.write_table(table)


class Chunks(NamedTuple):
    """Some consecutive chunks of a file, and where they lie, for a store to send only those."""

    path: str
    numbers: range
    offsets: list[int]
    """Of the end of the file's dictionaries, the chunks' start and end, its footer, and its end."""

    def read(self) -> pa.Table:
        """Their rows."""
        head, start, end, footer, size = self.offsets
        spans = range(head), range(start, end), range(footer, size)
        with storage.open_scratch(self.path, size, spans) as file:
            reader = pa.ipc.open_file(file, options=pa.ipc.IpcReadOptions(use_threads=False))
            return pa.Table.from_batches([reader.get_batch(1 + chunk) for chunk in self.numbers])


class ChunkedFile(NamedTuple):
    """A file of rows, with the offset of each chunk, of its footer, and of its end."""

    path: str
    offsets: list[int]

    @classmethod
    def write(cls, folder: str, table: pa.Table, rows: int) -> "ChunkedFile":
        """Store a table that has rows in a new file, in chunks of so many."""
        path, offsets = _new_path(folder), []
        chunks = table.combine_chunks().to_batches(rows)
        with storage.create(path) as file:
            with pa.ipc.new_file(file, table.schema) as writer:
                for chunk in chunks[0][:0], *chunks:  # The dictionaries go with the first.
                    writer.write_batch(chunk)
                    offsets.append(file.tell())
            return cls(path, [*offsets, file.tell()])

    def chunks(self, start: int, end: int) -> Chunks:
        """The chunks from `start` up to `end`."""
        return Chunks(
            self.path, range(start, end), [self.offsets[i] for i in (0, start, end, -2, -1)]
        )


def _new_path(folder: str) -> str:
    return storage.join(folder, f"{uuid.uuid4().hex}.arrow")
