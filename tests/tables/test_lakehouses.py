"""Deletes, renames and versions, in tables that Delta's and Iceberg's own libraries read."""

import json
import shutil
import struct

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import mocks
from drivers import read_run
from inventories import table_of
from mmup_pipeline.files import storage
from processes import TINY, finished

pytestmark = pytest.mark.tables

ROWS = table_of([("oslo", f"e{i}", f"n{i}", f"n{i + 1}", 9.0 + i, 1.0) for i in range(4)])
ICEBERG = "iceberg://lake/net.links"
_Z85 = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#"


def ids(rows):
    return sorted(row["edge_id"] for row in rows)


def deletion_vector(*rows):
    """An inline one, as the Delta protocol describes it: a portable Roaring bitmap, in Z85."""
    bitmap = struct.pack(f"<IIHHI{len(rows)}H", 12346, 1, 0, len(rows) - 1, 16, *rows)
    data = struct.pack("<IQI", 1681511377, 1, 0) + bitmap
    words = struct.iter_unpack(">I", data + bytes(-len(data) % 4))
    text = "".join(_Z85[word // 85**power % 85] for (word,) in words for power in range(4, -1, -1))
    sizes = {"sizeInBytes": len(data), "cardinality": len(rows)}
    return {"storageType": "i", "pathOrInlineDv": text, **sizes}


def as_spark_writes(folder, features, names=ROWS.schema.names, **of_the_file):
    """A Delta table of `ROWS`, in which `names` are mapped to columns with made-up names."""
    (folder / "_delta_log").mkdir(parents=True)
    pq.write_table(ROWS.rename_columns([f"col-{i}" for i in range(6)]), folder / "a.parquet")
    fields = [
        {"name": name, "type": "double" if i > 3 else "string", "nullable": True}
        | {
            "metadata": {
                "delta.columnMapping.id": i + 1,
                "delta.columnMapping.physicalName": f"col-{i}",
            }
        }
        for i, name in enumerate(names)
    ]
    features = ["columnMapping", *features]
    actions = {
        "protocol": {"minReaderVersion": 3, "minWriterVersion": 7}
        | {"readerFeatures": features, "writerFeatures": features},
        "metaData": {"id": "made", "format": {"provider": "parquet", "options": {}}}
        | {"schemaString": json.dumps({"type": "struct", "fields": fields}), "partitionColumns": []}
        | {"configuration": {"delta.columnMapping.mode": "name"}},
        "add": {"path": "a.parquet", "size": (folder / "a.parquet").stat().st_size}
        | {"partitionValues": {}, "modificationTime": 0, "dataChange": True, **of_the_file}
        | {"stats": json.dumps({"numRecords": len(ROWS)})},
    }
    lines = (json.dumps({name: action}) + "\n" for name, action in actions.items())
    (folder / f"_delta_log/{0:020d}.json").write_text("".join(lines))
    return folder


def test_delta_applies_deletion_vectors_and_renamed_columns(kept, tmp_path):
    names = ["agent", "edge_id", "target", "source", "default_cost", "upgraded_cost"]
    table = as_spark_writes(
        tmp_path / "t", ["deletionVectors"], names, deletionVector=deletion_vector(0, 2)
    )
    assert kept(table) == ROWS.rename_columns(names).take([1, 3]).to_pylist()


def test_delta_refuses_a_feature_that_it_cannot_read_and_a_lost_file(refused, tmp_path):
    assert "laterFeature" in refused(as_spark_writes(tmp_path / "new", ["laterFeature"]))
    (as_spark_writes(tmp_path / "torn", []) / "a.parquet").unlink()
    assert "a.parquet" in refused(tmp_path / "torn")
    assert "it is a Delta table" in refused(tmp_path / "new", tmp_path / "torn")


def test_delta_reads_the_newest_version_or_the_one_asked_for(kept, refused, tmp_path):
    from deltalake import DeltaTable, write_deltalake

    write_deltalake(table := tmp_path / "t", ROWS)
    DeltaTable(table).delete("edge_id = 'e1'")
    assert ids(kept(table)) == ["e0", "e2", "e3"]
    assert pq.read_table(tmp_path / "out/latest/summary")["table_version"].to_pylist() == [1]
    assert len(kept(table, "--table-version=0")) == 4
    assert read_run(tmp_path / "out").summary["table_version"] == 0
    assert "version" in refused(table, "--table-version=2")
    shutil.rmtree(table)
    write_deltalake(table, ROWS[:1])  # This is version 0 too.
    assert ids(kept(table)) == ["e0"]


def test_a_new_version_of_delta_with_the_same_rows_is_stored_once(kept, tmp_path):
    from deltalake import DeltaTable, write_deltalake

    write_deltalake(table := tmp_path / "t", ROWS, partition_by=["edge_id"])
    kept(table)
    DeltaTable(table).alter.set_table_description("The links")
    kept(table)
    assert read_run(tmp_path / "out").summary["table_version"] == 1
    assert (tmp_path / "out/latest/input/part-000000.parquet").stat().st_nlink == 2


def test_delta_and_a_file_on_s3_are_kept_in_a_bucket(mmup, monkeypatch):
    from deltalake import write_deltalake

    with mocks.serving("s3") as port:
        mocks.use(monkeypatch, "s3", port)
        monkeypatch.setenv("AWS_ALLOW_HTTP", "true")
        write_deltalake("s3://bucket/links", ROWS)
        done = mmup("plan", "s3://bucket/links", "--budget=2", "--output=s3://bucket/out")
        assert done.returncode == 0, done.stderr
        storage.write_bytes("s3://bucket/links.csv", TINY.read_bytes())
        mmup(
            "plan",
            "s3://bucket/links.csv",
            "--budget=2",
            "--output=s3://bucket/of-csv",
            "--keep-input",
        )
        storage.delete_objects(file.path for file in storage.objects("s3://bucket/links"))
        for output in "s3://bucket/out", "s3://bucket/of-csv":
            assert mmup("verify", output).stdout.startswith("Proved optimal: 2 upgrades")


def test_iceberg_is_found_by_its_own_configuration(lake, tmp_path):
    lake.create_table("net.links", ROWS.schema).append(ROWS)
    done = finished(["plan", ICEBERG, "--budget=2", "--output", tmp_path / "out"])
    assert done.stdout.startswith("Optimal plan: 2 upgrades"), done.stderr


def test_iceberg_applies_a_rename_that_came_after_the_last_snapshot(lake, kept):
    table = lake.create_table("net.links", ROWS.schema)
    table.append(ROWS)
    assert kept(ICEBERG) == ROWS.to_pylist()
    with table.update_schema() as schema:
        schema.rename_column("edge_id", "pipe")
    assert [row["pipe"] for row in kept(ICEBERG)] == ids(ROWS.to_pylist())


def test_iceberg_reads_the_current_snapshot_after_a_rollback(lake, kept, refused, tmp_path):
    table = lake.create_table("net.links", ROWS.schema)
    assert "has no rows" in refused(ICEBERG)
    table.append(ROWS)
    first = table.current_snapshot().snapshot_id
    table.delete("edge_id = 'e1'")
    second = table.current_snapshot().snapshot_id
    assert ids(kept(ICEBERG)) == ["e0", "e2", "e3"]
    table.manage_snapshots().rollback_to_snapshot(first).commit()
    assert len(kept(ICEBERG)) == 4
    assert read_run(tmp_path / "out").summary["table_version"] == first
    assert len(kept(ICEBERG, f"--table-version={second}")) == 3
    assert "napshot" in refused(ICEBERG, "--table-version=7")
    assert "net.absent" in refused("iceberg://lake/net.absent")
    assert "PYICEBERG_CATALOG__ABSENT__URI" in refused("iceberg://absent/net.links")


def add_delete_file(table, content, rows, **more):
    """Commit a file of deletes, as Spark and Flink do. PyIceberg only rewrites data files."""
    from pyiceberg import manifest as m
    from pyiceberg.table.update import AddSnapshotUpdate, SetSnapshotRefUpdate
    from pyiceberg.typedef import Record

    class DeletesWriter(m.ManifestWriterV2):
        def content(self):
            return m.ManifestContent.DELETES

    parent, folder = table.current_snapshot(), table.location()
    new = {"snapshot_id": 1, "parent_snapshot_id": parent.snapshot_id, "sequence_number": 2}
    pq.write_table(rows, f"{folder}/deletes.parquet")
    file = m.DataFile.from_args(
        content=m.DataFileContent[content],
        file_path=f"{folder}/deletes.parquet",
        file_format=m.FileFormat.PARQUET,
        partition=Record(),
        record_count=len(rows),
        file_size_in_bytes=1,
        **more,
    )
    manifest, listing = (table.io.new_output(f"{folder}/{name}.avro") for name in "ab")
    with DeletesWriter(table.spec(), table.schema(), manifest, 1, "null") as deletes:
        deletes.add(m.ManifestEntry.from_args(status=1, snapshot_id=1, data_file=file))
    with m.write_manifest_list(2, listing, avro_compression="null", **new) as manifests:
        manifests.add_manifests([deletes.to_manifest_file(), *parent.manifests(table.io)])
    snapshot = parent.model_copy(update=new | {"manifest_list": listing.location})
    main = SetSnapshotRefUpdate(ref_name="main", type="branch", snapshot_id=1)
    table.catalog.commit_table(table, (), (AddSnapshotUpdate(snapshot=snapshot), main))


def test_iceberg_applies_deletes_by_position(lake, kept):
    (table := lake.create_table("net.links", ROWS.schema)).append(ROWS)
    (task,) = table.scan().plan_files()
    add_delete_file(
        table, "POSITION_DELETES", pa.table({"file_path": [task.file.file_path], "pos": [2]})
    )
    assert ids(kept(ICEBERG)) == ["e0", "e1", "e3"]


def test_iceberg_refuses_deletes_by_equality(lake, refused):
    (table := lake.create_table("net.links", ROWS.schema)).append(ROWS)
    add_delete_file(table, "EQUALITY_DELETES", pa.table({"edge_id": ["e1"]}), equality_ids=[2])
    assert "equality deletes" in refused(ICEBERG)
    assert "iceberg://CATALOG" in refused(table.location())
