"""Each upgrade meets its own row of the input, and all of that row's columns."""

import os
import random
from datetime import datetime

import apache_beam as beam
import networkx as nx
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from drivers import read_run
from mmup_pipeline import AllocateUpgrades, ComputeCurves, WritePlan
from mmup_pipeline.reading.formats import parquet

TABLES = ("csv", "xlsx", "parquet")
HEADER = "agent,source,target,default_cost,upgraded_cost"


def extra(row, desk):
    """The part of an exported row that is not the plan's."""
    plan = read_run(desk.folder / "out").plan.schema.names
    assert list(row)[: len(plan)] == plan
    return {name: row[name] for name in list(row)[len(plan) :]}


@pytest.mark.parametrize("ending", TABLES)
@pytest.mark.parametrize(
    ("budget", "streets", "added"),
    [
        (("--budget", 2), ["Mill", "Low"], ["street", "price"]),
        (("--spend", 3.5), ["Low", "Mill"], ["street"]),
    ],
)
def test_the_plans_columns_come_first_and_then_the_users(desk, ending, budget, streets, added):
    desk.plan(desk.chain(street=["High", "Low", "Mill"], price=[1.0, 1.5, 2.0]), *budget)
    rows = desk.rows(ending)
    assert [(int(row["rank"]), row["street"]) for row in rows] == list(enumerate(streets, 1))
    assert list(extra(rows[0], desk)) == added
    assert desk.result.stdout == f"Exported 2 upgrades: {desk.folder}/orders.{ending}\n"
    assert desk.result.stderr == ""


def test_the_plans_part_is_the_plan(desk):
    desk.plan(desk.chain(street=["High", "Low", "Mill"]))
    plan = read_run(desk.folder / "out").plan
    assert pq.read_table(desk.export("parquet")).drop_columns("street").equals(plan)


@pytest.mark.parametrize("has_ids", [False, True])
@pytest.mark.parametrize("budget", [("--budget", 25), ("--spend", 30)])
def test_parallel_links_in_many_files_each_meet_their_own_row(desk, has_ids, budget):
    rng, links = random.Random(1), []
    for tag in range(400):
        source, target = rng.sample("abcde", 2)
        link = {"agent": f"site{rng.randrange(9)}", "source": source, "target": target}
        link |= {"default_cost": rng.choice([7.0, 9.0]), "upgraded_cost": rng.choice([1, 2, None])}
        link |= {"price": rng.choice([0.1, 1.23456, 2.0]), "tag": tag}
        links.append(link | ({"edge_id": f"{tag:03}"} if has_ids and tag % 2 else {}))
    for part in range(4):
        desk.put(f"in/{part}.parquet", pa.Table.from_pylist(links[part::4]))
    desk.plan(desk.folder / "in", *budget)
    rows = desk.rows("parquet")
    assert len({row["tag"] for row in rows}) == len(rows) >= 25
    for row in rows:
        link = links[row["tag"]]
        for name in "agent", "edge_id", "source", "target", "default_cost", "upgraded_cost":
            assert row[name] == link.get(name)
        assert row["price"] == pytest.approx(link["price"], abs=1e-4)


def test_only_the_planned_rows_of_each_block_are_kept(desk, monkeypatch):
    count = 30_000
    notes = pa.array([f"{i:0500}" for i in range(count)])
    table = desk.chain(note=notes, kind=notes.dictionary_encode())
    pq.write_table(table, desk.folder / "links.parquet", row_group_size=1000)
    desk.plan(desk.folder / "links.parquet", "--budget", 2)
    del table, notes
    monkeypatch.setattr(parquet, "BATCH_ROWS", 1000)
    original, held = parquet.ParquetSource.whole_blocks, []

    def measured(source):
        for block in original(source):
            held.append(pa.total_allocated_bytes())
            yield block

    monkeypatch.setattr(parquet.ParquetSource, "whole_blocks", measured)
    assert [int(row["note"]) for row in desk.rows("parquet")] == [count - 1, count - 2]
    assert len(held) >= 30
    assert held[-1] - held[2] < count * 500 / 10


def test_a_link_to_be_built_and_one_with_a_worse_upgrade(desk):
    text = f"{HEADER},tag\na,x,y,inf,3,new\na,y,z,4,9,worse\na,y,z,4,0,free\n"
    desk.plan(text, "--allow-worse")
    assert [row["tag"] for row in desk.rows("csv")] == ["new", "free"]


def test_titles_totals_and_bad_sites_do_not_shift_the_rows(desk):
    desk.plan(
        f'Links, 2026\n\n{HEADER},tag\nbad,x,y,oops,1,no\na,x,y,9,1,"two\nlines"\n\n'
        "a,y,z,5,1,second\nTotal,,,14,3,\n",
        "--skip-bad-agents",
    )
    assert [row["tag"] for row in desk.rows("xlsx")] == ["two\nlines", "second"]


def test_an_export_says_that_sites_were_left_out(desk):
    desk.plan(f"{HEADER}\nbad,x,y,oops,1\na,x,y,9,1\n", "--skip-bad-agents")
    note = "leaves out 1 site with bad rows"
    assert note.encode() in desk.export("parquet").read_bytes()
    assert note in desk.result.stderr


@pytest.mark.parametrize(
    ("kind", "names", "cells"),
    [
        ("uniform", "capacity", "2"),
        ("partition", "group,capacity", "g,2"),
        ("transversal", "slots", "day;night"),
        ("linear", "vector", "1;{}"),
        ("binary", "vector", "1;{}"),
    ],
)
def test_any_kind_of_matroid_keeps_its_own_columns(desk, kind, names, cells):
    lines = [f"a,00{i},{5 + i},1,{cells.format(i)},t{i}\n" for i in range(2)]
    header = f"agent,edge_id,default_cost,upgraded_cost,{names},tag\n"
    desk.plan(header + "".join(lines), "--matroid", kind)
    first, second = desk.rows("csv")
    assert (first["edge_id"], second["tag"]) == ("001", "t0")
    assert ",".join(extra(first, desk).values()) == f"{cells.format(1)},t1"


def test_a_column_of_another_kind_is_not_lost(desk):
    text = "agent,edge_id,capacity,default_cost,upgraded_cost,source\na,e,1,5,1,survey\n"
    desk.plan(text, "--matroid", "uniform")
    assert extra(desk.rows("parquet")[0], desk) == {"capacity": 1, "input_source": "survey"}


def test_names_that_clash_are_changed_and_no_column_is_lost(desk):
    desk.plan(
        "Agent,source,target,Default Cost,upgraded_cost,Rank,input_Rank,lock,note,Note,\n"
        "a,x,y,9,1,r,i,l,n,N,last\n"
    )
    assert extra(desk.rows("xlsx")[0], desk) == {
        "input_Rank_2": "r",
        "input_Rank": "i",
        "input_lock": "l",
        "note": "n",
        "Note_2": "N",
        "column_11": "last",
    }


def test_a_renamed_column_is_there_under_both_names(desk):
    text = "site,source,target,km,upgraded_cost,default_cost\n007,x,y,9,1,unused\n"
    desk.plan(text, "--column", "agent=site", "--column", "default_cost=km")
    (row,) = desk.rows("parquet")
    assert (row["agent"], row["default_cost"]) == ("007", 9)
    assert extra(row, desk) == {"site": "007", "km": 9, "input_default_cost": "unused"}


def test_files_with_different_columns_and_hive_folders(desk):
    desk.put("in/zone=a/1.csv", f"{HEADER},size,code,soil\np,x,y,9,1,2,12,clay\n")
    desk.put("in/zone=b/2.parquet", desk.chain(Size=[2.5], code=["007"]))
    desk.put("in/zone=c/3.csv", f"{HEADER},unplanned\nq,x,y,9,,u\n")
    desk.plan(desk.folder / "in")
    assert [extra(row, desk) for row in desk.rows("parquet")] == [
        {"size": 2.0, "code": "12", "soil": "clay", "zone": "a", "unplanned": None},
        {"size": 2.5, "code": "007", "soil": None, "zone": "b", "unplanned": None},
    ]


def test_graphml(desk):
    graph = nx.Graph()
    graph.add_edge("x", "y", default_cost=9, upgraded_cost=1, year=1987, code="007")
    nx.write_graphml(graph, desk.folder / "north.graphml")
    desk.plan(desk.folder / "north.graphml")
    assert extra(desk.rows("parquet")[0], desk) == {"year": 1987, "code": "007"}


def test_a_workbook(desk):
    book = openpyxl.Workbook()
    book.active.append(["Pipes of the north"])
    book.active.append([*HEADER.split(","), "year", "code", "seen", "size"])
    book.active.append(["a", 1, 2, 5, 1, 1987, "007", datetime(2020, 1, 2, 6), 12])
    book.active.append(["a", 2, 3, 9, 1, 2001, "008", None, "large"])
    book.save(desk.folder / "links.xlsx")
    desk.plan(desk.folder / "links.xlsx")
    assert [extra(row, desk) for row in desk.rows("xlsx")] == [
        {"year": 2001, "code": "008", "seen": None, "size": "large"},
        {"year": 1987, "code": "007", "seen": datetime(2020, 1, 2, 6), "size": "12"},
    ]


@pytest.mark.parametrize("ending", [*TABLES, "geojson", "gpkg"])
def test_an_empty_plan(desk, ending):
    desk.plan(desk.chain(street=["High"], wkt=["POINT (1 2)"]), "--budget", 0)
    assert desk.rows(ending) == []
    assert (desk.result.stdout[:19], desk.result.stderr) == ("Exported 0 upgrades", "")
    if ending == "csv":
        assert desk.export("csv").read_text().endswith(",run_id,street,wkt\n")


def rewrite_with_the_same_size_and_time(path):
    was = path.stat()
    path.write_text(path.read_text().replace("9", "8"))
    os.utime(path, ns=(was.st_atime_ns, was.st_mtime_ns))


@pytest.mark.parametrize(
    ("ending", "change", "words"),
    [
        ("xlsx", os.remove, "links.csv has gone"),
        ("geojson", os.remove, "with no geometry"),
        ("gpkg", lambda path: path.write_text("other"), "links.csv has changed"),
        ("parquet", lambda path: os.utime(path, (0, 0)), "links.csv has been modified"),
        ("csv", rewrite_with_the_same_size_and_time, "they lack 1 of the plan's links"),
    ],
)
def test_without_its_inputs_a_run_gives_the_plans_own_columns(desk, ending, change, words):
    desk.plan(f"{HEADER},street,wkt\na,x,y,9,1,High,POINT (1 2)\n")
    change(desk.folder / "links.csv")
    (row,) = desk.rows(ending)
    assert (row["source"], float(row["saving"])) == ("x", 8)
    assert "street" not in row
    (warning,) = desk.result.stderr.splitlines()
    assert warning.startswith("mmup: warning: only the plan's own columns are exported")
    assert words in warning


def test_a_run_that_read_no_files(desk):
    with beam.Pipeline(runner="FnApiRunner") as pipeline:
        curves = pipeline | beam.Create([desk.chain(street=["High"])]) | ComputeCurves()
        curves | AllocateUpgrades(1) | WritePlan(desk.folder / "out")
    assert extra(desk.rows("csv")[0], desk) == {}
    assert "the run names no input files" in desk.result.stderr
