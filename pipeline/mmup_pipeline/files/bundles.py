"""The copy of a Kafka topic: the newest message of each site, byte for byte, in a few files.

Each message is read as a small file of its own, named by its partition and its offset. They are
stored in bundles only because a run with a file for each site would be slow to publish.
A bundle is an Arrow IPC file, so that on a disk a message is read without reading its neighbours.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import pyarrow as pa

from mmup_pipeline.files import storage

SCHEME = "kafka://"
_SCHEMA = pa.schema(
    {"site": pa.string(), "partition": pa.int32(), "offset": pa.int64(), "value": pa.large_binary()}
)
Entry = tuple[str | None, int, int, bytes | None]
"""A row of a bundle. One with no value stands for a message that does not count."""


@dataclass(frozen=True, eq=False)
class Message:
    """A message of a bundle.

    Attributes:
        name: Its topic, its partition and its offset.
        site: Its key, or None if it has none that could name a site.
        value: Its content, or None if it has no site, or its site has a newer one elsewhere.
    """

    name: str
    site: str | None
    value: pa.Buffer | None


def is_of_topic(path: str) -> bool:
    """Whether this is the name of a topic, of one of its bundles or of one of its messages."""
    return path.startswith(SCHEME)


def bundle_name(topic: str, number: int) -> str:
    """What a summary calls one of a topic's bundles."""
    return f"{topic}, bundle {number:03d}"


def write_bundle(entries: Sequence[Entry], path: str) -> None:
    """Write a bundle. The same entries always give the same bytes."""
    with storage.create(path) as file, pa.ipc.new_file(file, _SCHEMA) as writer:
        writer.write(pa.record_batch(list(zip(*entries, strict=True)), _SCHEMA))


def read_bundle(name: str, path: str) -> list[Message]:
    """The messages of the bundle that is stored at a path."""
    with pa.memory_map(path) if storage.is_local(path) else storage.open_file(path) as file:
        entries = pa.ipc.open_file(file.read_buffer()).get_batch(0)
    entries.validate(full=True)
    topic = name.rpartition(", ")[0]
    sites, partitions, offsets = (column.to_pylist() for column in entries.columns[:3])
    return [
        Message(f"{topic}, partition {partition}, offset {offset}", site, value.as_buffer())
        for site, partition, offset, value in zip(
            sites, partitions, offsets, entries["value"], strict=True
        )
    ]
