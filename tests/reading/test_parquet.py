"""Parquet as real writers make it gives the rows that were written."""

import math
import uuid
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from inventories import COLUMNS, ROWS, put, read, read_tables, refusal, table_of
from mmup_pipeline.files import listing
from mmup_pipeline.reading import limits
from mmup_pipeline.reading.bad_rows import with_notes_hidden

NUMBERED = [("7", "1", "10", "20", 9.0, 4.0), ("7", "2", "20", "30", 8.0, None)]
NAMES = COLUMNS[:4]


@pytest.fixture
def write(tmp_path):
    def to_file(table, name="links.parquet", **options):
        path = put(tmp_path / name, "")
        pq.write_table(table, path, **options)
        return path

    return to_file


def changed(rows, **columns):
    table = table_of(rows)
    return pa.table({name: columns.get(name, table[name]) for name in COLUMNS})


def with_duckdb(table, path, options=""):
    with duckdb.connect() as database:
        database.register("links", table)
        database.execute(f"copy links to ? (format parquet {options})", [str(path)])


WRITERS = {
    "pandas": lambda table, path: table.to_pandas().to_parquet(path),
    "pandas index": lambda t, path: t.to_pandas().set_index(["agent", "edge_id"]).to_parquet(path),
    "pandas shuffled": lambda table, path: table.to_pandas().iloc[[2, 0, 3, 1]].to_parquet(path),
    "pandas category": lambda table, path: table.to_pandas().astype("category").to_parquet(path),
    "pandas hive": lambda t, path: t.to_pandas().to_parquet(path, partition_cols=["agent"]),
    "polars": lambda table, path: pl.from_arrow(table).write_parquet(path),
    "polars category": lambda table, path: (
        pl.from_arrow(table).cast(dict.fromkeys(NAMES, pl.Categorical)).write_parquet(path)
    ),
    "polars hive": lambda t, path: pl.from_arrow(t).write_parquet(path, partition_by="agent"),
    "duckdb": with_duckdb,
    "duckdb hive": lambda table, path: with_duckdb(table, path, ", partition_by (agent, source)"),
    "pyarrow hive": lambda table, path: pq.write_to_dataset(table, path, ["target", "agent"]),
    "pyarrow groups": lambda table, path: pq.write_table(table, path, row_group_size=1),
    "pyarrow reversed": lambda table, path: pq.write_table(table.select(COLUMNS[::-1]), path),
} | {
    codec: lambda table, path, codec=codec: pq.write_table(table, path, compression=codec)
    for codec in ("none", "gzip", "brotli", "zstd", "lz4")
}


@pytest.mark.parametrize("writer", WRITERS)
def test_each_writer(writer, tmp_path):
    WRITERS[writer](table_of(ROWS), tmp_path / "links")
    assert read(tmp_path) == ROWS


@pytest.mark.parametrize("writer", [name for name in WRITERS if "hive" in name])
def test_hive_folders_escape_any_name(writer, tmp_path):
    rows = [(name, "1", "a", "b", 2.0, 1.0) for name in ["50%25", "a b+c", "a/b=c", "Łódź [*]"]]
    WRITERS[writer](table_of(rows), tmp_path / "links")
    assert sorted(read(tmp_path)) == rows


def test_names_of_any_type_are_one_name_across_files(write, tmp_path):
    kinds = [pa.large_string(), pa.string_view(), pa.dictionary(pa.int8(), pa.string())]
    kinds += [pa.binary(), pa.int8(), pa.uint64(), pa.float64(), pa.float32()]
    kinds += [pa.decimal128(38, 10)]
    for i, kind in enumerate(kinds):
        rows = [("7", f"{i + 1}{row[1]}", *row[2:]) for row in NUMBERED]
        write(table_of(rows, **dict.fromkeys(NAMES, kind)), f"{i}.parquet", row_group_size=1)
    expected = [("7", f"{i + 1}{r[1]}", *r[2:]) for i in range(len(kinds)) for r in NUMBERED]
    assert read(tmp_path) == expected


def test_large_integers_stay_exact_and_large_floats_are_refused(write):
    ids = [2**64 - 1, 2**53 + 1]
    path = write(changed(NUMBERED, source=pa.array(ids, pa.uint64())))
    assert [row[2] for row in read(path)] == list(map(str, ids))
    for names in ([1.0, 2.0**53], [1.0, 1.5], [1.0, math.nan], pa.array([1, 2**24], pa.float32())):
        assert "row 2, agent '7', column source" in refusal(write(changed(NUMBERED, source=names)))


@pytest.mark.parametrize("names", [[True, False], [[1], [2]], [{"a": 1}] * 2, [b"a", b"\xff"]])
def test_what_is_no_name_is_refused(write, names):
    assert "column target: expected a name" in refusal(write(changed(NUMBERED, target=names)))


def test_a_uuid_is_a_name(write):
    ids = [uuid.UUID(int=1), uuid.UUID(int=2)]
    path = write(changed(NUMBERED, edge_id=pa.array([i.bytes for i in ids], pa.uuid())))
    assert [row[1] for row in read(path)] == list(map(str, ids))


@pytest.mark.parametrize(
    "costs",
    [
        pa.array([0.35, 1234.5], pa.float32()),
        pa.array([Decimal("0.35"), Decimal("1234.5")], pa.decimal128(20, 10)),
        pa.array(["0.35", " 1,234.50 "]),
        pa.array(["0,35", "1.234,5"], pa.string_view()),
        pa.array(["35e-2", "1234.5"]).dictionary_encode(),
    ],
    ids=lambda costs: str(costs.type),
)
def test_costs_of_any_type_are_the_decimals_that_were_meant(write, costs):
    path = write(changed(NUMBERED, default_cost=costs, upgraded_cost=[0.35, None]))
    assert [row[4] for row in read(path)] == [0.35, 1234.5]


def test_integer_costs_and_columns_that_are_all_null(write):
    costs = pa.array([2**63, 3], pa.uint64())
    table = changed(NUMBERED, default_cost=costs, upgraded_cost=pa.nulls(2), edge_id=pa.nulls(2))
    assert read(write(table)) == [
        ("7", None, "10", "20", 2.0**63, None),
        ("7", None, "20", "30", 3.0, None),
    ]


def test_a_nan_cannot_be_upgraded(write):
    rows = read(write(changed(NUMBERED, upgraded_cost=[1, math.nan])))
    assert [row[5] for row in rows] == [1, None]


def test_empty_files_add_nothing(write, tmp_path):
    write(table_of(ROWS))
    write(table_of(ROWS)[:0], "none.parquet")
    pd.DataFrame().to_parquet(tmp_path / "bare.parquet")
    assert read(tmp_path) == ROWS


def test_a_pandas_range_index_is_a_column(tmp_path):
    frame = table_of(NUMBERED).drop_columns("edge_id").to_pandas()
    frame.set_axis(pd.RangeIndex(1, 3, name="edge_id")).to_parquet(tmp_path / "links")
    assert "edge_id" not in pq.read_schema(tmp_path / "links").names
    assert read(tmp_path) == NUMBERED


def test_a_hive_value_must_agree_with_the_column(write):
    message = refusal(write(table_of(ROWS), "agent=007/a.parquet"))
    assert "row 3: its agent is '7', but its folder says '007'" in message


def test_the_hive_null_is_no_name(write):
    table = table_of(NUMBERED).drop_columns("agent")
    message = refusal(write(table, "agent=__HIVE_DEFAULT_PARTITION__/a.parquet"))
    assert "column agent: expected a name; found nothing" in message


def test_a_hive_folder_may_have_their_name(write):
    path = write(table_of(NUMBERED).drop_columns("agent"), "site=7/day=1/a.parquet")
    assert read(path, columns={"agent": "site"}) == NUMBERED


def test_a_file_that_is_cut_anywhere_is_refused(write, tmp_path):
    data = write(table_of(ROWS)).read_bytes()
    for size in [*range(12), *range(12, len(data), 97), len(data) - 1]:
        assert "/cut" in refusal(put(tmp_path / "cut", data[:size]))


def test_a_damaged_page_is_noticed_by_its_checksum(write):
    path = write(table_of(ROWS), compression="none", write_page_checksum=True)
    put(path, path.read_bytes().replace(np.float64(1200).tobytes(), np.float64(1300).tobytes()))
    assert "checksum" in refusal(path)


@pytest.mark.parametrize("count", [4, 20_000])
def test_damaged_names_never_reach_the_kernels(write, count):
    rows = [("a", None, "xyz"[i % 3], "dédé", 2.0, 1.0) for i in range(count)]
    path = write(table_of(rows), compression="none")
    data = path.read_bytes()
    assert "UTF8" in refusal(put(path, data.replace("é".encode(), b"\xff\xff")))
    packed = bytes([0b00_10_01_00])  # The indices 0, 1, 2, 0 of the source, at two bits each.
    start = data.index(packed, pq.read_metadata(path).row_group(0).column(2).data_page_offset + 30)
    assert "bounds" in refusal(put(path, data[:start] + b"\xff" + data[start + 1 :]))


def test_a_file_read_in_parts_has_one_number_style_and_keeps_its_row_numbers(write, monkeypatch):
    monkeypatch.setattr(listing, "TASK_BYTES", 1000)
    rows = [("a", str(i), "x", "y", "1.200" if i < 29 else "0,5", "0") for i in range(30)]
    path = write(table_of(rows), row_group_size=4)
    assert "--decimal" in refusal(path)
    tables = list(with_notes_hidden(read_tables(path, decimal="comma")))
    found = [(row["_row"], row["default_cost"]) for t in tables for row in t.to_pylist()]
    assert len(tables) > 1
    assert found == [(i + 1, 1200 if i < 29 else 0.5) for i in range(30)]


def test_a_name_past_the_limit_is_refused(write):
    path = write(changed(NUMBERED, source=["x" * limits.NAME_BYTES, "x" * (limits.NAME_BYTES + 1)]))
    message = refusal(path)
    assert "row 2, agent '7', column source" in message
    assert len(message) < 600


@pytest.mark.parametrize("kind", [pa.list_, pa.large_list, lambda item: pa.list_(item, 2)])
def test_lists_of_any_type_are_exact(write, kind):
    vectors = [[2**63 - 1, 0], [2**53 + 1, 1]]
    table = table_of(NUMBERED).append_column("vector", pa.array(vectors, kind(pa.uint64())))
    assert read(write(table), names=["vector"], matroid="linear") == [(v,) for v in vectors[::-1]]
    slots = write(table.rename_columns({"vector": "slots"}))
    assert read(slots, names=["slots"], matroid="transversal")[0] == ([str(2**53 + 1), "1"],)


@pytest.mark.parametrize("bad", [None, [1, None], [0.5, 1], [0] * (limits.LIST_ITEMS + 1)])
def test_a_bad_vector_is_refused(write, bad):
    table = table_of(NUMBERED).append_column("vector", pa.array([[1, 0], bad]))
    assert "row 2, agent '7', column vector" in refusal(write(table), matroid="linear")


@pytest.mark.slow
def test_over_two_gigabytes_of_names(mmup, tmp_path):
    count, path = 2200, tmp_path / "links.parquet"
    names = pa.array((f"{i:05}".ljust(500_000, "x") for i in range(count + 1)), pa.large_string())
    columns = {"agent": np.arange(count) // 50, "source": names[:-1], "target": names[1:]}
    costs = {"default_cost": np.arange(count) + 2.0, "upgraded_cost": np.ones(count)}
    pq.write_table(pa.table(columns | costs), path, compression="zstd", write_batch_size=16)
    del names, columns
    result = mmup("plan", path, "--budget", 1, "--output", tmp_path / "out", "--workers", 1)
    assert result.returncode == 0, result.stderr
    (upgrade,) = pq.read_table(tmp_path / "out/latest/plan").to_pylist()
    assert (upgrade["source"][:6], upgrade["saving"]) == ("02199x", count)


def test_a_missing_column_is_reported_where_there_are_more_parts_than_row_groups(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(listing, "TASK_BYTES", 500)
    pq.write_table(table_of(ROWS).drop_columns("agent"), tmp_path / "links.parquet")
    assert refusal(tmp_path).count("no column agent") == 1


@pytest.mark.parametrize("is_ordered", [False, True])
def test_small_dictionaries_of_many_files_are_joined_past_their_index_type(tmp_path, is_ordered):
    small = pa.dictionary(pa.int8(), pa.string(), is_ordered)
    rows = [(f"s{i // 100}", f"{i:03}", f"a{i}", f"b{i}", 2.0, 1.0) for i in range(300)]
    for start in range(0, 300, 100):
        table = table_of(rows[start : start + 100])
        table = table.set_column(2, "source", table["source"].dictionary_encode().cast(small))
        pq.write_table(table, tmp_path / f"{start}.parquet")
    assert read(tmp_path) == rows
