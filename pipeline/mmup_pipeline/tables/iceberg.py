"""An Iceberg table, through PyIceberg, whose own configuration describes the catalog."""

from dataclasses import dataclass
from typing import Any

from mmup_core.errors import InputError
from mmup_pipeline.tables.base import Batches, State, TableSource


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
        return State(
            _read(scan), version, f"{table.metadata.table_uuid}/{version}/{schema.schema_id}"
        )


def _read(scan: Any) -> Batches:
    """One data file at a time, less its deleted rows.

    `to_arrow_batch_reader` would read every file ahead, however slowly its batches are taken.
    """
    from pyiceberg.io.pyarrow import ArrowScan

    reader = ArrowScan(scan.table_metadata, scan.io, scan.projection(), scan.row_filter)
    # Oldest first, so that an append leaves the earlier files of the copy as they were.
    for task in reversed(list(scan.plan_files())):
        yield from reader.to_record_batches([task])
