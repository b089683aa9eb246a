"""Queries on SQLite, whose columns may hold values of any types."""

import apache_beam as beam
import pyarrow.parquet as pq
import pytest

from databases import to_sqlite
from drivers import read_run
from inventories import COLUMNS
from mmup_pipeline import AllocateUpgrades, ComputeCurves, ReadEdges, WritePlan
from processes import contents

QUERY = ["--query", "SELECT * FROM links"]


def test_late_and_mixed_types_lose_no_digit(kept, mmup, tmp_path):
    rows = [(7, i, i, i + 1, 5, None if i else 4) for i in range(70_000)]
    rows += [("7", "last", "a", 2**60 + 1, 1234.56789012345, ""), (7, 2.0**40, 0, "a", 9.5, 0.125)]
    *_, last, _ = kept(to_sqlite(tmp_path / "a.db", COLUMNS, rows), *QUERY)
    assert (last["target"], last["default_cost"]) == (str(2**60 + 1), 1234.56789012345)
    assert mmup("export", tmp_path / "out", "--output", tmp_path / "orders.parquet").returncode == 0
    orders = pq.read_table(tmp_path / "orders.parquet").select(["agent", "edge_id", "saving"])
    assert [tuple(row.values()) for row in orders.to_pylist()] == [
        ("7", str(2**40), 9.375),
        ("7", "0", 1),
    ]


def test_a_number_among_text_never_has_thousands(kept, tmp_path):
    rows = [("a", 1, "x", "y", 1.234, "n/a"), ("a", 2, "y", "z", "inf", 1.125)]
    kept(to_sqlite(tmp_path / "a.db", COLUMNS, rows), *QUERY, "--empty=n/a", "--decimal=comma")
    assert read_run(tmp_path / "out").summary["total_cost_after"] == 1.234 + 1.125


def test_a_pipeline_reads_a_query_and_keeps_its_rows(mmup, tmp_path):
    uri = to_sqlite(tmp_path / "a.db", COLUMNS, [("a", 1, "x", "y", 2, 1)])
    with beam.Pipeline("FnApiRunner") as pipeline:
        read = ReadEdges(uri, query=QUERY[1])
        write = WritePlan(tmp_path / "out", source=read)
        pipeline | read | ComputeCurves() | AllocateUpgrades(1) | write
    (tmp_path / "a.db").unlink()
    assert mmup("verify", tmp_path / "out").stdout.startswith("Proved optimal: 1 upgrade")


@pytest.mark.parametrize(
    ("name", "query", "reason"),
    [
        ("mistyped.db", QUERY[1], "no such file"),
        ("a.db", "SELECT * FROM absent", "no such table: absent"),
        ("a.db", "DELETE FROM links RETURNING *", "one SELECT"),
        ("a.db", "VACUUM INTO 'copy.db'", "one SELECT"),
        ("a.db", "SELECT 1; DELETE FROM links", "one SELECT"),
    ],
)
def test_a_bad_path_or_query_writes_nothing(refused, tmp_path, monkeypatch, name, query, reason):
    monkeypatch.chdir(tmp_path)
    to_sqlite("a.db", COLUMNS, [("a", 1, "x", "y", 2, 1)])
    before = contents(tmp_path)
    assert reason in refused(f"sqlite:///{name}", "--query", query)
    assert contents(tmp_path) == before
