"""Every encoding, page version and codec that three writers have, against Arrow's own reader."""

import itertools
import random

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from inventories import COLUMNS, read, table_of

CODECS = ["none", "snappy", "gzip", "brotli", "lz4", "zstd"]
NAMES, COSTS = COLUMNS[:4], COLUMNS[4:]


def inventory(size, number=str, cost=float):
    """Small tables and large ones get different encodings from a writer that chooses."""
    draw = random.Random(size).randrange
    return table_of(
        [
            (*map(number, (draw(3), i, draw(size), draw(9))), cost(9 + draw(size)), draw(5) or None)
            for i in range(size)
        ]
    )


def assert_read_as_arrow_reads(path):
    rows = [
        (*(str(row[name]) for name in NAMES), *(row[name] for name in COSTS))
        for row in pq.read_table(path).to_pylist()
    ]
    assert read(path) == sorted(rows, key=lambda row: str(row[:2])) != []
    metadata = pq.read_metadata(path).row_group(0)
    return {name for i in range(metadata.num_columns) for name in metadata.column(i).encodings}


@pytest.mark.parametrize("page_version", ["1.0", "2.0"])
@pytest.mark.parametrize("codec", CODECS)
def test_pyarrow(tmp_path, page_version, codec):
    path, seen = tmp_path / "links.parquet", set()
    how = {"compression": codec, "data_page_version": page_version, "data_page_size": 100}
    for table, names, costs in [
        (inventory(60), "PLAIN", "PLAIN"),
        (inventory(60), "DELTA_LENGTH_BYTE_ARRAY", "BYTE_STREAM_SPLIT"),
        (inventory(60, cost=int), "DELTA_BYTE_ARRAY", "DELTA_BINARY_PACKED"),
        (inventory(60, int), "DELTA_BINARY_PACKED", "PLAIN"),
        (inventory(60, int), "BYTE_STREAM_SPLIT", "PLAIN"),
    ]:
        encodings = dict.fromkeys(NAMES, names) | dict.fromkeys(COSTS, costs)
        pq.write_table(table, path, use_dictionary=False, column_encoding=encodings, **how)
        seen |= assert_read_as_arrow_reads(path)
    for version, limit in itertools.product(["1.0", "2.6"], [1 << 20, 20]):  # 20 soon falls back.
        more = {"dictionary_pagesize_limit": limit, "write_batch_size": 5, "row_group_size": 25}
        pq.write_table(inventory(60), path, version=version, **more, **how)
        seen |= assert_read_as_arrow_reads(path)
    assert seen >= {"PLAIN_DICTIONARY", "RLE_DICTIONARY", "DELTA_BYTE_ARRAY"}


@pytest.mark.parametrize("version", ["V1", "V2"])
@pytest.mark.parametrize("codec", ["uncompressed", *CODECS[1:]])
def test_duckdb(tmp_path, version, codec):
    path, seen = tmp_path / "links.parquet", set()
    for links in inventory(6), inventory(3000), inventory(300, int, int):
        options = f"FORMAT parquet, PARQUET_VERSION {version}, COMPRESSION {codec}"
        database = duckdb.connect()
        database.register("links", links)
        database.execute(f"COPY links TO ? ({options})", [str(path)])
        seen |= assert_read_as_arrow_reads(path)
    assert ("DELTA_LENGTH_BYTE_ARRAY" in seen) == (version == "V2")


@pytest.mark.parametrize("codec", ["uncompressed", *CODECS[1:]])
def test_polars(tmp_path, codec):
    for links in inventory(6), inventory(3000), inventory(300, int, int):
        frame = pl.from_arrow(links)
        for own in frame, frame.with_columns(pl.col("agent").cast(pl.String).cast(pl.Categorical)):
            own.write_parquet(tmp_path / "links.parquet", compression=codec, row_group_size=1000)
            assert_read_as_arrow_reads(tmp_path / "links.parquet")


def test_rows_that_only_their_row_group_counts(tmp_path):
    sink = pa.BufferOutputStream()
    pq.write_table(inventory(6), sink)
    # In Thrift: the file's field `num_rows`, as 6, and then its list of one row group.
    content, count = sink.getvalue().to_pybytes(), b"\x16\x0c\x19\x1c\x19"
    assert content.count(count) == 1
    (path := tmp_path / "links.parquet").write_bytes(content.replace(count, b"\x16\0" + count[2:]))
    assert pq.read_metadata(path).num_rows == 0
    assert len(read(path)) == 6
