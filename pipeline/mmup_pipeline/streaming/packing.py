"""Arrow tables as bytes, for elements and for state."""

from collections.abc import Iterable

import pyarrow as pa


def pack(tables: Iterable[pa.Table]) -> bytes:
    """Some tables as IPC streams, end to end."""
    sink = pa.BufferOutputStream()
    for table in tables:
        with pa.ipc.new_stream(sink, table.schema) as writer:
            writer.write_table(table)
    return bytes(sink.getvalue())


def unpack(packed: bytes) -> list[pa.Table]:
    """The tables again, without a copy."""
    source, tables = pa.BufferReader(packed), []
    while source.tell() < len(packed):
        tables.append(pa.ipc.open_stream(source).read_all())
    return tables
