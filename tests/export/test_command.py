"""What an export claims, where it may be written, and how it leads to the next phase."""

import csv
import sqlite3
import sys
from contextlib import closing

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import mocks
from drivers import read_run
from mmup_pipeline.export import tables
from mmup_pipeline.files import storage
from releases import RELEASES, released

# The best value is the first link, but the last two together save more.
KNAPSACK = {"default_cost": [10.0, 8.5, 8.5], "price": [3.0, 2.5, 2.5], "wkt": ["POINT (1 2)"] * 3}


def claims(desk, ending):
    """The part of an export that speaks of the whole plan."""
    path = desk.export(ending)
    if ending == "xlsx":
        book = openpyxl.load_workbook(path)
        return f"{list(book['Summary'].values)} {book.properties.description}"
    if ending == "parquet":
        return pq.read_metadata(path).metadata[b"mmup"].decode()
    if ending == "gpkg":
        with closing(sqlite3.connect(path)) as database:
            return database.execute("select description from gpkg_contents").fetchone()[0]
    return path.read_text()


@pytest.mark.parametrize("ending", ["csv", "xlsx", "parquet", "geojson", "gpkg"])
def test_a_gap_is_stated(desk, ending):
    desk.plan(desk.chain(**KNAPSACK), "--spend", 5, "--effort", 0, "--verify")
    assert not read_run(desk.folder / "out").summary["optimal"]
    for text in claims(desk, ending), desk.result.stdout:
        assert "The gap: this one is within " in text
        assert "optimal" not in text.lower()


@pytest.mark.parametrize(
    ("options", "claim"),
    [
        (["--budget", 1, "--objective", "max"], "Optimal: "),
        (["--spend", 5], "Optimal: "),
        (["--spend", 5, "--objective", "max"], "Optimal for the worst site: "),
        (
            ["--budget", 1, "--locks", "locks.csv"],
            "Optimal, among the plans that respect the locks",
        ),
    ],
)
def test_no_more_is_claimed_than_holds(desk, monkeypatch, options, claim):
    monkeypatch.chdir(desk.folder)
    desk.put("locks.csv", "agent,source,target,lock\nnorth,n0,n1,out\n")
    desk.plan(desk.chain(**KNAPSACK), *options)
    text = claims(desk, "xlsx")
    assert claim in text
    assert "proved" not in text.lower()
    assert "gap" not in claims(desk, "csv")


def add_locks(path, lock):
    """Add a column, as a user would."""
    if path.suffix == ".parquet":
        table = pq.read_table(path)
        pq.write_table(table.append_column("lock", pa.array([lock] * len(table))), path)
    elif path.suffix == ".xlsx":
        book = openpyxl.load_workbook(path)
        sheet = book["Upgrades"]
        place = sheet.max_column + 1
        for row in range(1, sheet.max_row + 1):
            sheet.cell(row, place, "lock" if row == 1 else lock)
        book.save(path)
    else:
        with path.open(encoding="utf-8", newline="") as file:
            header, *rows = csv.reader(file)
        with path.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows([[*header, "lock"], *([*row, lock] for row in rows)])


@pytest.mark.parametrize("ending", ["csv", "xlsx", "parquet"])
@pytest.mark.parametrize(
    "theirs",
    [
        {},
        {"agent": "Zone", "edge_id": "Pipe", "source": "From", "target": "To"},
        {"agent": "source", "edge_id": "rank", "source": "From"},
    ],
    ids=["our names", "their names", "names of the plan"],
)
def test_work_orders_with_a_lock_are_the_next_phases_locks(desk, ending, theirs):
    ids = ["kept", "007", "=1+1", "'-x", None]
    table = desk.chain(edge_id=ids, agent=["@north"] * 5, lock=["padlock"] * 5)
    table = table.rename_columns([theirs.get(name, name) for name in table.schema.names])
    options = [f"--column={ours}={name}" for ours, name in theirs.items()]
    desk.plan(table, "--budget", 4, *options)
    add_locks(orders := desk.export(ending), "done")
    assert "has a column lock, which would be lost" in desk.refusal(orders.name)
    desk.plan(desk.folder / "links.parquet", "--locks", orders, *options)
    run = read_run(desk.folder / "out")
    assert (run.plan["edge_id"].to_pylist(), run.summary["total_cost_before"]) == (["kept"], 30)
    assert "is an input of the run" in desk.refusal(orders.name)


def test_a_promised_link_is_listed_even_after_the_locks_are_edited(desk):
    locks = desk.put("locks.csv", "agent,source,target,lock\nnorth,n1,n0,in\n")
    desk.plan(desk.chain(street=["High", "Low", "Mill"]), "--budget", 2, "--locks", locks)
    expected = [("High", True), ("Mill", False)]
    assert [(row["street"], row["locked"]) for row in desk.rows("xlsx")] == expected
    locks.write_text("agent,source,target,lock\nnorth,n1,n0,done\n")
    assert [(row["street"], row["locked"]) for row in desk.rows("xlsx")] == expected


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("in/links.parquet", "is an input of the run"),
        ("in/orders.csv", "would be read as an input"),
        ("out/latest/orders.csv", "would change the run"),
        ("orders.xls", "is one of .csv, .xlsx, .parquet, .geojson, .gpkg"),
        ("out", "is a folder"),
        ("notes.txt/orders.csv", "cannot write"),
    ],
)
def test_a_bad_destination(desk, name, words):
    desk.put("notes.txt", "")
    desk.plan(desk.put("in/links.parquet", desk.chain(street=["High"])).parent)
    assert words in desk.refusal(name)


def test_a_failure_leaves_the_earlier_file(desk, monkeypatch):
    desk.plan(desk.chain(street=["High"]))
    desk.put("orders.csv", "earlier")

    def fail(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(tables, "plain_columns", fail)  # The header has been written by then.
    assert "No space left" in desk.refusal("orders.csv")


@pytest.mark.parametrize(
    ("ending", "module", "extra"),
    [("xlsx", "xlsxwriter", "excel"), ("geojson", "pyproj", "geo"), ("gpkg", "pyogrio", "geo")],
)
def test_a_missing_extra_gives_the_install_command(desk, monkeypatch, ending, module, extra):
    desk.plan(desk.chain(street=["High"]))
    monkeypatch.setitem(sys.modules, module, None)
    assert f"pip install '.[{extra}]'" in desk.refusal(f"orders.{ending}")
    assert len(desk.rows("csv")) == 1


@pytest.mark.slow
@pytest.mark.parametrize("commit", RELEASES)
def test_a_run_of_a_release(desk, commit):
    links = desk.put("links.parquet", desk.chain(street=["High", "Low"]))
    made = released(commit).mmup("plan", links, "--budget", 2, "--output", desk.folder / "out")
    assert made.returncode == 0, made.stderr
    assert desk.column("xlsx", "street") == ["High", "Low"]


@pytest.mark.parametrize(
    "scheme", ["s3", *(pytest.param(own, marks=pytest.mark.stores) for own in ("gs", "azfs"))]
)
def test_an_object_store(desk, mmup, monkeypatch, scheme):
    root = mocks.ROOTS[scheme]
    links = desk.put("links.parquet", desk.chain(street=["High"], wkt=["POINT (1 2)"]))
    with mocks.serving(scheme) as port:
        mocks.use(monkeypatch, scheme, port)
        storage.write_bytes(f"{root}/in/links.parquet", links.read_bytes())
        assert mmup("plan", f"{root}/in", "--budget=1", f"--output={root}/out").returncode == 0
        for ending in "csv", "gpkg":
            result = mmup("export", f"{root}/out", f"--output={root}/orders.{ending}")
            assert result.returncode == 0, result.stderr
            assert b"High" in storage.read_bytes(f"{root}/orders.{ending}")
        assert mmup("export", f"{root}/out", f"--output={root}/in/links.parquet").returncode == 2
