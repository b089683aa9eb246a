"""Delta and Iceberg tables. Each is read through its own library, which leaves out deleted rows."""

from contextlib import suppress
from dataclasses import dataclass
from hashlib import sha256
from typing import Any

import pyarrow as pa

from mmup_core.errors import InputError
from mmup_pipeline.files import storage
from mmup_pipeline.tables.base import Batches, State, TableSource

# A Delta table, through `deltalake`.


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
        return State(_delta_rows(table), version, fingerprint)


def _delta_rows(table: Any) -> Batches:
    """The library's engine applies deletion vectors and renamed columns. The files have neither.

    `table.scan()` has the same engine, but its threads give the rows in another order each time, so
    that no part of one copy would be the same as in the last.
    """
    from deltalake import QueryBuilder

    engine = QueryBuilder().register("links", table)
    engine.execute("SET datafusion.execution.target_partitions = 1").read_all()
    with pa.RecordBatchReader.from_stream(engine.execute("SELECT * FROM links")) as reader:
        yield from reader


# An Iceberg table, through PyIceberg, whose own configuration describes the catalog.


@dataclass(frozen=True)
class IcebergSource(TableSource):
    """The current snapshot of `iceberg://CATALOG/NAMESPACE.TABLE`, or else the one with some id."""

    name: str
    snapshot_id: int | None = None
    extra = "iceberg"

    def __post_init__(self) -> None:
        catalog, table = self._names
        if not catalog or "." not in table or "@" in self.name:
            raise InputError("an Iceberg table is named as iceberg://CATALOG/NAMESPACE.TABLE")

    @property
    def _names(self) -> tuple[str, str]:
        catalog, _, table = self.name.partition("://")[2].partition("/")
        return catalog, table

    def _open(self) -> State:
        from pyiceberg.catalog import load_catalog

        catalog_name, table_name = self._names
        with load_catalog(catalog_name) as catalog:
            table = catalog.load_table(table_name)
        # The current snapshot is not named by its id, which would undo any later rename.
        scan = table.scan(snapshot_id=self.snapshot_id)
        schema, snapshot = scan.projection(), scan.snapshot()
        version = snapshot.snapshot_id if snapshot else None
        fingerprint = f"{table.metadata.table_uuid}/{version}/{schema.schema_id}"
        return State(_iceberg_rows(scan), version, fingerprint)


def _iceberg_rows(scan: Any) -> Batches:
    """One data file at a time, less its deleted rows.

    `to_arrow_batch_reader` would read every file ahead, however slowly its batches are taken.
    """
    from pyiceberg.io.pyarrow import ArrowScan

    reader = ArrowScan(scan.table_metadata, scan.io, scan.projection(), scan.row_filter)
    # Oldest first, so that an append leaves the earlier files of the copy as they were.
    for task in reversed(list(scan.plan_files())):
        yield from reader.to_record_batches([task])
