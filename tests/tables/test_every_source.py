"""What holds for a Delta table, an Iceberg table, PostgreSQL and SQLite alike."""

import json
import shutil
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

import databases
from drivers import TABLES, read_run
from mmup_pipeline.cli import main
from mmup_pipeline.tables import base
from mmup_pipeline.watch.source import STOP
from processes import contents, wait_for

SAMPLE = pq.read_table(Path(__file__).parents[2] / "data/sample/edges.parquet")
SITES = SAMPLE["agent"].unique()
ROWS = SAMPLE.filter(pc.field("agent").isin(SITES[:12])).replace_schema_metadata()
QUERY = ["--query", "SELECT * FROM links;"]
_OF_A_LIBRARY = (
    pytest.param(name, marks=pytest.mark.tables) for name in ("delta", "iceberg", "postgres")
)


@pytest.fixture(params=["sqlite", *_OF_A_LIBRARY])
def source(request, tmp_path, monkeypatch):
    """`put` replaces all its rows in one commit, and `words` name it."""
    monkeypatch.setattr(base, "PART_ROWS", 500)  # So the files of Delta make several parts.
    path = tmp_path / "links"
    if request.param == "sqlite":

        def put(rows):
            databases.to_sqlite(
                path, rows.schema.names, [list(r.values()) for r in rows.to_pylist()]
            )

        words, drop = [f"sqlite:///{path}", *QUERY], path.unlink
    elif request.param == "delta":
        from deltalake import write_deltalake

        def put(rows):
            write_deltalake(path, rows, mode="overwrite", partition_by=["agent"])

        words, drop = [path], lambda: shutil.rmtree(path)
    elif request.param == "iceberg":
        lake = request.getfixturevalue("lake")

        def put(rows):
            table = lake.create_table_if_not_exists("net.links", rows.schema)
            (table.overwrite if table.current_snapshot() else table.append)(rows)

        words, drop = ["iceberg://lake/net.links"], lambda: lake.purge_table("net.links")
    else:
        uri = request.getfixturevalue("postgres")

        def put(rows):
            databases.to_postgres(uri, rows)

        words, drop = [uri, *QUERY], lambda: databases.execute(uri, "DROP TABLE links")
    return SimpleNamespace(words=words, put=put, drop=drop)


def tables(output):
    run = read_run(output)
    found = {name: getattr(run, name) for name in TABLES}
    return {name: t.drop_columns({"run_id"} & {*t.schema.names}) for name, t in found.items()}


def test_the_run_is_that_of_parquet_and_outlives_its_source(source, plan, mmup, tmp_path):
    source.put(ROWS)
    pq.write_table(ROWS, tmp_path / "rows.parquet")
    (agents := tmp_path / "agents.csv").write_text(f"agent,weight\n{SITES[3]},50\n")
    done = plan(*source.words, "--agents", agents, "--verify")
    same = plan(tmp_path / "rows.parquet", "--agents", agents, "--verify", output="files")
    assert (done.returncode, done.stdout) == (0, same.stdout), done.stderr
    out = tmp_path / "out"
    assert tables(out) == tables(tmp_path / "files")

    def answers(folder):
        first = read_run(folder).plan.to_pylist()[0]
        why = mmup("explain", folder, "--agent", first["agent"], "--edge-id", first["edge_id"])
        assert mmup("export", folder, "--output", tmp_path / "orders.parquet").returncode == 0
        orders = pq.read_table(tmp_path / "orders.parquet").select(["edge_id", "geometry"])
        return mmup("verify", folder).stdout, why.stdout, orders.to_pylist()

    expected = answers(tmp_path / "files")
    source.drop()
    agents.unlink()
    assert answers(out) == expected
    assert expected[0].startswith("Proved optimal")
    assert mmup("report", out, "--map").returncode == 0
    assert 'id="map-canvas"' in (out / "report.html").read_text()
    written = b"".join(contents(out).values()) + (done.stdout + done.stderr).encode()
    assert databases.PASSWORD.encode() not in written


def test_unchanged_rows_are_stored_once_and_go_with_their_run(source, plan, mmup, tmp_path):
    def inodes():
        assert plan(*source.words, "--keep-runs=2").returncode == 0
        return {path.stat().st_ino for path in (tmp_path / "out/latest/input").iterdir()}

    source.put(ROWS)
    first = inodes()
    assert inodes() == first
    next((tmp_path / "out/latest/input").iterdir()).write_bytes(b"damaged")
    assert "the run's copy, is damaged" in mmup("verify", tmp_path / "out").stderr
    assert inodes() != first
    assert mmup("verify", tmp_path / "out").returncode == 0
    source.put(ROWS[:-1])
    inodes()
    assert read_run(tmp_path / "out").summary["edges"] == len(ROWS) - 1
    assert len(list((tmp_path / "out").glob("**/input"))) == 2


def test_no_rows_are_refused_and_a_bad_row_is_named(source, refused):
    source.put(ROWS)
    source.put(ROWS[:0])
    assert "has no rows" in refused(*source.words)
    source.put(ROWS[:1].set_column(4, "default_cost", pa.array([-1.0])))
    assert ", row 1" in refused(*source.words)


def test_watch_follows_it_through_an_outage(source, plan, mmup, capsys, tmp_path):
    out, statuses, said = tmp_path / "watched", [], ["", ""]
    call = [
        "watch",
        *source.words,
        "--budget=9",
        "--output",
        out,
        "--poll=0.05",
        "--json",
        "--verify",
    ]

    def listen():
        said[:] = map(str.__add__, said, capsys.readouterr())
        assert not statuses, said
        return SimpleNamespace(runs=list(map(json.loads, said[0].splitlines())), errors=said[1])

    source.put(ROWS)
    watcher = threading.Thread(target=lambda: statuses.append(main(list(map(str, call)))))
    watcher.start()
    try:
        wait_for(lambda: listen().runs)
        source.put(ROWS[:-1])
        wait_for(lambda: listen().runs[1:])
        assert "the rows changed; " in listen().errors
        source.drop()
        wait_for(lambda: "no new run" in listen().errors)
        source.put(ROWS[:-2])
        wait_for(lambda: listen().runs[2:])
        assert [run["edges"] for run in listen().runs] == [len(ROWS) - n for n in range(3)]
    finally:
        STOP.set()
        watcher.join()
    assert statuses == [0]
    assert plan(*source.words).returncode == 0
    assert tables(out) == tables(tmp_path / "out")
    source.drop()
    assert not (out / ".staging").exists()
    assert [mmup("verify", run).returncode for run in (out / "runs").iterdir()] == [0, 0, 0]


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        (["sqlite:///links.db"], "needs a query"),
        (["links.csv", *QUERY], "--query goes with"),
        (["links.csv", "--table-version=1"], "--table-version goes with"),
        (["sqlite:///links.db", *QUERY, "--table-version=1"], "--table-version goes with"),
        (["sqlite:///links.db", "more.csv", *QUERY], "only input"),
        (["sqlite:///links.db", *QUERY, "--agent-from-filename"], "--column agent="),
        (["sqlite://links.db", *QUERY], "three slashes"),
        (["iceberg://lake/links"], "NAMESPACE.TABLE"),
        ([f"mysql://ann:{databases.PASSWORD}@127.0.0.1/net", *QUERY], "--query goes with"),
        ([f"mysql://ann:{databases.PASSWORD}@127.0.0.1/net"], "mysql://ann:***@"),
        (["links.csv", "--workers", f"postgresql://ann:{databases.PASSWORD}@h"], "whole number"),
    ],
)
def test_a_bad_call_says_what_is_meant(refused, words, advice):
    assert advice in refused(*words)


def test_a_missing_library_names_its_extra(refused, monkeypatch, tmp_path):
    for module in "deltalake", "pyiceberg.catalog", "adbc_driver_postgresql":
        monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / "_delta_log").mkdir()
    assert "[delta]" in refused(tmp_path)
    assert "[iceberg]" in refused("iceberg://lake/net.links")
    assert "[sql]" in refused("postgresql://127.0.0.1/net", *QUERY)
