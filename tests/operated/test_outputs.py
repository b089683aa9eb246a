"""Work orders, `explain`, `compare` and the report's words, for networks as they are operated."""

import csv
import json
import math
import random
from dataclasses import replace
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from networks import OPTIONS, random_network

# Today 44. Switching alone opens `old` and closes `tie`, for 26. The best upgrade is the tie's.
FEEDER = """agent,edge_id,source,target,default_cost,upgraded_cost,status,has_switch,street,wkt
f,head,SUB,a,10,9,on,no,High St,"LINESTRING (0 50, 1 50)"
f,old,SUB,b,30,29,on,yes,Mill Rd,"LINESTRING (0 50, 0 51)"
f,tie,a,b,12,2,off,yes,Tie Way,"LINESTRING (1 50, 0 51)"
f,ring,a,SUB,4,,on,no,Ring Rd,"LINESTRING (1 50, 0.5 49, 0 50)"
f,dead,b,SUB,1,0,off,no,Dead End,"LINESTRING (0 51, -1 50, 0 50)"
"""
OPERATED = "--in-service status=on --switchable has_switch"
WORK = [
    ("upgrade", "tie", "Tie Way"),
    ("connect", "tie", "Tie Way"),
    ("disconnect", "old", "Mill Rd"),
]


@pytest.fixture
def run(mmup, tmp_path, monkeypatch):
    """Run a command that must succeed, beside `links.csv`. Returns its output, on one line."""
    monkeypatch.chdir(tmp_path)
    Path("links.csv").write_text(FEEDER)

    def run(command):
        done = mmup(*command.split())
        assert done.returncode == 0, done.stderr
        return " ".join(done.stdout.split())

    return run


def rows_of(path):
    if path.endswith(".csv"):
        return list(csv.DictReader(Path(path).read_text("utf-8-sig").splitlines()))
    if path.endswith(".parquet"):
        return pq.read_table(path).to_pylist()
    if path.endswith(".xlsx"):
        import openpyxl

        header, *rows = openpyxl.load_workbook(path)["Upgrades"].values
        return [dict(zip(header, row, strict=True)) for row in rows]
    import pyogrio
    import shapely

    about, table = pyogrio.read_arrow(path)
    shape = about["geometry_name"] or "wkb_geometry"
    return [row | {"wkt": shapely.from_wkb(row[shape]).wkt} for row in table.to_pylist()]


def test_every_format_has_the_switching_steps_with_their_own_columns(run):
    run(f"plan links.csv --budget 1 {OPERATED} --output out")
    for ending in "csv", "parquet", "xlsx", "geojson", "gpkg":
        said = run(f"export out --output orders.{ending} --crs EPSG:4326")
        assert "1 upgrade and 2 switching steps" in said
        rows = rows_of(f"orders.{ending}")
        assert [(row["plan_action"], row["edge_id"], row["street"]) for row in rows] == WORK
        assert (float(rows[2]["default_cost"]), rows[2]["wkt"]) == (30, "LINESTRING (0 50, 0 51)")
    description = json.loads(Path("orders.geojson").read_text())["description"]
    assert "is 44; switching alone saves 18, and the upgrades save 10" in description

    Path("links.csv").unlink()
    run("export out --output bare.csv")
    assert [(r["plan_action"], r["edge_id"]) for r in rows_of("bare.csv")] == [w[:2] for w in WORK]


def test_a_switching_step_that_is_marked_done_is_not_taken_for_an_upgrade(run, mmup):
    run(f"plan links.csv --budget 1 {OPERATED} --output out")
    run("export out --output orders.csv")
    header, *lines = Path("orders.csv").read_text("utf-8-sig").splitlines()
    Path("locks.csv").write_text("\n".join([f"{header},lock", *(f"{n},done" for n in lines)]))
    command = f"plan links.csv --budget 0 {OPERATED} --locks locks.csv --output next --json"
    done = mmup(*command.split())
    summary = json.loads(done.stdout)
    assert (summary["total_cost_today"], summary["total_cost_before"]) == (44, 16)
    assert "plan_action is disconnect" in done.stderr


def test_parallel_links_with_no_id_are_told_apart_by_their_states_and_assets(run):
    Path("links.csv").write_text(
        "agent,source,target,default_cost,upgraded_cost,status,has_switch,pipe,name\n"
        "x,a,b,1,,off,no,,unusable\nx,a,b,3,,off,yes,,dear tie\nx,a,b,2,,off,yes,,cheap tie\n"
        "x,a,b,9,8,on,yes,P,P\nx,a,b,9,7,on,yes,P,P\nx,a,b,8,,on,yes,Q,Q\n"
        "y,a,b,9,1,off,yes,,off\ny,a,b,9,1,on,no,,fixed\n"
    )
    run(f"plan links.csv --budget 1 {OPERATED} --asset pipe --output out")
    run("export out --output orders.csv")
    assert [(row["plan_action"], row["name"]) for row in rows_of("orders.csv")] == [
        ("upgrade", "fixed"),
        ("connect", "cheap tie"),
        ("disconnect", "P"),
        ("disconnect", "Q"),
    ]


def test_explain_says_how_each_link_is_operated(run):
    run(f"plan links.csv --budget 1 {OPERATED} --output out")
    for link, *sentences in [
        ("head", "Its upgrade would save 1", "It stays in service, so its cost always counts"),
        ("old", "If it cost less than 2, it", "in service today, and the plan disconnects it"),
        ("tie", "more than 30, SUB - b [old]", "out of service today, and the plan connects"),
        ("dead", "neither use nor upgrade it", "There is no such plan: it is out of service"),
    ]:
        said = run(f"explain out --agent f --edge-id {link}")
        assert all(sentence in said for sentence in sentences), said


@pytest.mark.parametrize(
    ("lock", "otherwise", "sentence"),
    [("in", 6, "the plan has a - b [replace]"), ("done", None, "a - b [replace] is done")],
)
def test_an_alternative_takes_the_place_of_a_promise_but_not_of_what_is_done(
    run, lock, otherwise, sentence
):
    Path("links.csv").write_text(
        "agent,edge_id,pipe,source,target,default_cost,upgraded_cost\n"
        "x,reline,P,a,b,9,6\nx,replace,P,a,b,9,1\nx,other,Q,a,b,7,\n"
    )
    Path("locks.csv").write_text(f"agent,edge_id,lock\nx,replace,{lock}\n")
    run("plan links.csv --budget 1 --asset pipe --locks locks.csv --output out")
    answer = json.loads(run("explain out --agent x --edge-id reline --json"))
    assert (answer["objective_otherwise"], answer["threshold"]) == (otherwise, 7)
    assert sentence in run("explain out --agent x --edge-id reline")


def relocked(site, link, lock):
    """The site with a lock on one row, which takes the place of a promise for its asset."""
    rows = [
        row | {"lock": lock if row is link else None}
        if row is link or (row["pipe"] == link["pipe"] and row["lock"] == "in")
        else row
        for row in site.rows
    ]
    return replace(site, rows=rows)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_explain_agrees_with_enumeration(run, seed):
    site = random_network(random.Random(seed), "x", OPTIONS, has_sources=True, has_locks=True)
    pq.write_table(pa.Table.from_pylist(site.rows).drop_columns("lock"), "links.parquet")
    locks = [f"x,{row['edge_id']},{row['lock']}\n" for row in site.rows if row["lock"]]
    Path("locks.csv").write_text("agent,edge_id,lock\n" + "".join(locks))
    Path("sources.csv").write_text("agent,node\n" + "".join(f"x,{n}\n" for n in site.sources))
    budget = min(count for count, _ in site.plans()) + 1
    options = f"{OPERATED} --asset pipe --sources sources.csv --locks locks.csv"
    run(f"plan links.parquet --budget {budget} {options} --output out")
    made = set(pq.read_table("out/latest/plan")["edge_id"].to_pylist())
    done = {row["pipe"] for row in site.rows if row["lock"] == "done"}
    for link in site.rows:
        answer = json.loads(run(f"explain out --agent x --edge-id {link['edge_id']} --json"))
        if link["upgraded_cost"] is None or link["pipe"] in done or not site.is_usable(link):
            assert answer["objective_otherwise"] is None
            continue
        other = relocked(site, link, "out" if link["edge_id"] in made else "in")
        costs = [cost for (count, _), cost in other.plans().items() if count <= budget]
        assert answer["objective_otherwise"] == min(costs, default=None)
        if link["default_cost"] < math.inf:
            free = relocked(site, link, None)
            rest = made - {row["edge_id"] for row in site.rows if row["pipe"] == link["pipe"]}
            assert answer["saving"] == free.cost(rest) - free.cost(rest | {link["edge_id"]})


def test_compare_shows_today_and_the_steps_that_changed(run):
    run("plan links.csv --budget 1 --in-service status=on --objective max --output fixed")
    run(f"plan links.csv --budget 1 {OPERATED} --output switched")
    said = run("compare fixed switched")
    assert "Cost today 44 44 Switching alone - 26 Total cost 43 16" in said
    assert "Added 2 switching steps: f: connect a - b [tie] f: disconnect SUB - b [old]" in said
    assert "price of fairness" not in said

    run("plan links.csv --budget 1 --output tree")
    answer = json.loads(run("compare switched tree --json"))
    assert answer["differences"] == ["only the first run has --in-service"]
    assert [step["edge_id"] for step in answer["switching_dropped"]] == ["tie", "old"]


def test_the_report_gives_the_upgrades_no_credit_for_switching(run):
    run(f"plan links.csv --budget 1 {OPERATED} --output out")
    run("report out --unit kW")
    words = Path("out/report.html").read_text().partition("<script")[0]
    assert (
        "Switching alone saves 18 kW; beyond that, 1 upgrade cuts the total cost by 38.46%" in words
    )
    assert "unused" not in words

    run("plan links.csv --budget 1 --output out")
    run("report out")
    words = Path("out/report.html").read_text().partition("<script")[0]
    assert words.count("--in-service") == 1
    assert "3 existing links unused, at a cost of 44" in words
