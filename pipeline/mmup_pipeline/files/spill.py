"""Arrow tables that are put aside between the steps of a job.

A local runner keeps every element in memory, so there they go to a scratch folder, and elements
carry only paths. A cluster's engine spills for itself, and its workers need share no folder. So
there the folder is None, and elements carry the bytes.
"""

import atexit
import shutil
import tempfile
import uuid
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import apache_beam as beam
import pyarrow as pa
from apache_beam.options.pipeline_options import GoogleCloudOptions

from mmup_core.errors import InputError
from mmup_pipeline.files import storage

Stored = str | bytes
"""The path of a scratch file, or else what it would hold."""

_LOCAL_RUNNERS = ("DirectRunner", "FnApiRunner", "PrismRunner", "InteractiveRunner")
# Zstandard would save more, but would add a fifth to the time of a job that spills all its rows.
_COMPRESSED = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
_IN_THIS_THREAD = pa.ipc.IpcReadOptions(use_threads=False)


def is_local(pipeline: beam.Pipeline) -> bool:
    """Whether a pipeline runs on this machine alone."""
    return type(pipeline.runner).__name__.endswith(_LOCAL_RUNNERS)


def scratch_folder(pipeline: beam.Pipeline, given: storage.Location | None) -> str:
    """The folder given, or one in the pipeline's `temp_location`, or a local temporary one."""
    if given is not None:
        return storage.absolute(given)
    if shared := pipeline.options.view_as(GoogleCloudOptions).temp_location:
        return storage.join(storage.absolute(shared), f"mmup-{uuid.uuid4().hex}")
    if not is_local(pipeline):
        raise InputError("set --temp_location to a folder that every worker can reach")
    folder = tempfile.mkdtemp(prefix="mmup-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def store(folder: str | None, write: Callable[[pa.NativeFile], object]) -> Stored:
    """What a function writes, as a new file of a scratch folder, or with none as bytes."""
    if folder is None:
        write(buffer := pa.BufferOutputStream())
        return bytes(buffer.getvalue())
    path = storage.join(folder, f"{uuid.uuid4().hex}.arrow")
    with storage.create(path) as file:
        write(file)
    return path


def open_stored(stored: Stored, size: int = 0, spans: Sequence[range] = ()) -> pa.NativeFile:
    """Open what was stored. The other arguments are those of `storage.open_scratch`."""
    if isinstance(stored, bytes):
        return pa.BufferReader(stored)
    return storage.open_scratch(stored, size, spans)


def write_tables(folder: str | None, tables: Sequence[pa.Table], compress: bool = True) -> Stored:
    """Store some tables. If they are not compressed, they are read again without a copy."""
    return store(folder, partial(_write_streams, tables, _COMPRESSED if compress else None))


def read_tables(stored: Stored) -> list[pa.Table]:
    """The tables that were stored."""
    with open_stored(stored) as file:
        tables = []
        while file.tell() < file.size():
            tables.append(pa.ipc.open_stream(file, options=_IN_THIS_THREAD).read_all())
        return tables


def tables_to_bytes(tables: Sequence[pa.Table]) -> bytes:
    """Some tables as bytes that are not compressed, as a stream's state has them."""
    _write_streams(tables, None, sink := pa.BufferOutputStream())
    return bytes(sink.getvalue())


def _write_streams(
    tables: Sequence[pa.Table], options: pa.ipc.IpcWriteOptions | None, sink: pa.NativeFile
) -> None:
    for table in tables:
        with pa.ipc.new_stream(sink, table.schema, options=options) as writer:
            writer.write_table(table)


class Chunks(NamedTuple):
    """Some consecutive chunks of a file, and where they lie, for a store to send only those."""

    content: Stored
    numbers: range
    offsets: list[int]
    """Of the end of the file's dictionaries, the chunks' start and end, its footer, and its end."""

    def read(self) -> pa.Table:
        """Their rows."""
        head, start, end, footer, size = self.offsets
        spans = range(head), range(start, end), range(footer, size)
        with open_stored(self.content, size, spans) as file:
            reader = pa.ipc.open_file(file, options=_IN_THIS_THREAD)
            return pa.Table.from_batches([reader.get_batch(1 + chunk) for chunk in self.numbers])


class ChunkedFile(NamedTuple):
    """A file of rows, with the offset of each chunk, of its footer, and of its end."""

    content: Stored
    offsets: list[int]

    @classmethod
    def write(
        cls, folder: str | None, table: pa.Table, rows: int, compress: bool = True
    ) -> "ChunkedFile":
        """Store a table that has rows, in chunks of so many."""
        chunks, offsets = table.combine_chunks().to_batches(rows), []

        def write(file: pa.NativeFile) -> None:
            with pa.ipc.new_file(
                file, table.schema, options=_COMPRESSED if compress else None
            ) as writer:
                for chunk in chunks[0][:0], *chunks:  # The dictionaries go with the first.
                    writer.write_batch(chunk)
                    offsets.append(file.tell())
            offsets.append(file.tell())

        return cls(store(folder, write), offsets)

    def chunks(self, start: int, end: int) -> Chunks:
        """The chunks from `start` up to `end`."""
        offsets = [self.offsets[i] for i in (0, start, end, -2, -1)]
        return Chunks(self.content, range(start, end), offsets)
