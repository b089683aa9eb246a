"""A Delta table, through `deltalake`."""

from contextlib import suppress
from dataclasses import dataclass
from hashlib import sha256
from typing import Any

import pyarrow as pa

from mmup_pipeline.files import storage
from mmup_pipeline.tables.base import Batches, State, TableSource


@dataclass(frozen=True)
class DeltaSource(TableSource):
    """The newest version of the table in a folder, or else the one that is asked for."""

    name: str
    version: int | None = None
    extra = "delta"

    def _open(self) -> State:
        from deltalake import DeltaTable

        address, options = self.name, {}
        if address.startswith("azfs://"):  # Beam puts the account in the path.
            options["account_name"], _, path = address.removeprefix("azfs://").partition("/")
            address = f"az://{path}"
        table = DeltaTable(address, self.version, options)
        version, fingerprint = table.version(), None
        # A table that is made again, or restored from a backup, uses its version numbers again.
        with suppress(FileNotFoundError):
            commit = storage.read_bytes(f"{self.name}/_delta_log/{version:020d}.json")
            fingerprint = f"{table.metadata().id}/{version}/{sha256(commit).hexdigest()[:32]}"
        return State(_scan(table), version, fingerprint)


def _scan(table: Any) -> Batches:
    """The library's engine applies deletion vectors and renamed columns. The files have neither.

    `table.scan()` has the same engine, but its threads give the rows in another order each time, so
    that no part of one copy would be the same as in the last.
    """
    from deltalake import QueryBuilder

    engine = QueryBuilder().register("links", table)
    engine.execute("SET datafusion.execution.target_partitions = 1").read_all()
    with pa.RecordBatchReader.from_stream(engine.execute("SELECT * FROM links")) as reader:
        yield from reader
