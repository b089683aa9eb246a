"""What a file or a folder holds is read, noted or refused, and never dropped in silence."""

import json

import apache_beam as beam
import pyarrow as pa
import pytest

from drivers import read_run
from inventories import put
from mmup_core.anomalies.names import nearest
from mmup_core.anomalies.sites import find_anomalies, with_site_spellings
from mmup_core.anomalies.table import warnings_and_notes
from mmup_core.errors import InputError
from mmup_core.problem.agent_rows import AgentRows
from mmup_core.problem.statement import Problem
from mmup_pipeline import AllocateUpgrades, ComputeCurves, ReadEdges, WritePlan
from mmup_pipeline.cli.options import parse
from mmup_pipeline.files.listing import list_files
from mmup_pipeline.reading.agents_file import load_agents
from oracles import edge_table, link

HEADER = "agent,edge_id,source,target,default_cost,upgraded_cost,price"


@pytest.fixture
def plan(mmup, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(text, *options):
        put(tmp_path / "links.csv", text)
        return mmup("plan", "links.csv", "--spend", 400000, "--output", "out", *options)

    return run


def urls(*names):
    return [f"s3://bucket/export/{name}" for name in names]


def sink_log(*names):
    return "v1\n" + "\n".join(json.dumps({"path": url, "action": "add"}) for url in urls(*names))


def commit(added, removed=()):
    return json.dumps({"added": added, "removed": removed})


GOOD, OLD = "part-0-tid-2-a.csv", "part-0-tid-1-b.csv"
LOGGED = {
    "a manifest": (
        {"manifest": json.dumps({"entries": [{"url": url} for url in urls("0_part_0.csv")]})},
        ["0_part_0.csv", "extra.csv"],
        "1_part_0.csv",
    ),
    "a manifest of lines, with Hive folders": (
        {
            "q-manifest.csv": "\n".join(
                urls("agent=a%20b/p1.csv", "agent=c/p1.csv", "agent=c/p2.csv")
            )
        },
        ["agent=a b/p1.csv", "agent=c/p1.csv", "agent=c/p2.csv"],
        "agent=a b/p2.csv",
    ),
    "a sink": (
        {"_spark_metadata/9.compact": sink_log(GOOD), "_spark_metadata/10": sink_log("part-1.csv")},
        [f"day=1/{GOOD}", "part-1.csv"],
        f"day=1/{OLD}",
    ),
    "no commit": ({"_started_1": "", "_committed_2": commit([GOOD])}, [GOOD], OLD),
    "a failed task": ({"_committed_2": commit([GOOD])}, [GOOD, OLD], "part-0-tid-2-b.csv"),
    "an overwrite": (
        {"_committed_1": commit([OLD]), "_committed_2": commit([GOOD], [OLD])},
        [GOOD],
        OLD,
    ),
}


@pytest.mark.parametrize("kind", LOGGED)
def test_a_part_that_its_log_leaves_out_is_refused(tmp_path, kind):
    logs, parts, stray = LOGGED[kind]
    for name, text in (logs | dict.fromkeys(parts, HEADER)).items():
        put(tmp_path / name, text)
    listed = {file.path for file in list_files([str(tmp_path)])}
    assert {str(tmp_path / name) for name in parts} <= listed
    put(tmp_path / stray, HEADER)
    for given in tmp_path, tmp_path / stray:
        with pytest.raises(InputError, match=f"{stray}: .* does not count this part"):
            list_files([str(given)])


def test_a_part_that_a_manifest_lists_must_be_there(tmp_path):
    put(tmp_path / "manifest", "\n".join(urls("p1.csv", "p2.csv")))
    put(tmp_path / "p1.csv", HEADER)
    with pytest.raises(InputError, match=r"lists the part p2\.csv, which is missing"):
        list_files([str(tmp_path)])


def test_athenas_metadata_is_passed_over(tmp_path):
    put(tmp_path / "q.csv", HEADER)
    put(tmp_path / "q.csv.metadata", b"\n\x1b\0hive")
    assert [file.path for file in list_files([str(tmp_path)])] == [str(tmp_path / "q.csv")]


def test_euros_whose_point_may_group_thousands_are_refused_until_the_mark_is_given(plan):
    text = f"{HEADER}\nn,1,a,b,10,4,€ 300.000\nn,2,b,c,9,4,€ 200.000\n"
    assert "price '300.000' may be 300000 or about 300" in plan(text).stderr
    assert plan(text, "--decimal", "comma", "--strict").returncode == 0
    assert read_run("out").summary["spend"] == 300000


@pytest.mark.parametrize(
    ("cells", "is_noted"),
    [("10,4,300.000", True), ("10.5,4,€300.000", True), ("10.5,4,300.000", False)],
)
def test_any_other_such_point_is_a_decimal_point_with_a_note(plan, cells, is_noted):
    result = plan(f"{HEADER}\nn,1,a,b,{cells}\n", "--strict")
    assert read_run("out").summary["spend"] == 300
    assert ("note: a number such as 300.000 is read as 300" in result.stderr) == is_noted


def test_beside_decimal_commas_it_is_a_warning(plan, tmp_path):
    put(tmp_path / "agents.csv", "agent,max_spend\nn,300.000\n")
    text = HEADER.replace(",", ";") + "\nn;1;a;b;10,5;4;300.000\n"
    result = plan(text, "--agents", "agents.csv", "--strict")
    assert result.returncode == 2
    assert "agents.csv) [decimal-marks]" in result.stderr


@pytest.mark.parametrize(
    ("amount", "notes"),
    [
        ("400.000", ["--spend 400.000 is read as 400; write thousands without a point"]),
        ("0.00016", ["--spend 0.00016 is read as 0.0002, since money has four decimal places"]),
        ("400.50", []),
    ],
)
def test_an_amount_on_the_command_line_that_may_not_be_as_meant(amount, notes):
    assert parse(["plan", "in", f"--spend={amount}", "--output", "out"]).notes == notes


def test_columns_that_would_change_the_plan_are_noted_and_locks_can_be_read_in_place(plan):
    text = f"{HEADER},Lock,_sdc_deleted_at\nn,1,a,b,10,4,1,out,\nn,2,b,c,9,4,1,in,\n"
    assert plan(text, "--strict").returncode == 0
    locks, deleted = read_run("out").summary["notes"]
    assert "given as --locks too: Lock (" in locks
    assert "leave them out of the export: _sdc_deleted_at (" in deleted
    assert plan(text, "--locks", "links.csv", "--verify").returncode == 0
    run = read_run("out")
    assert (run.plan["edge_id"].to_pylist(), run.summary["notes"]) == (["2"], [deleted])


def test_a_row_of_units_is_named(plan):
    result = plan(f"{HEADER}\n,,,,ms,ms,EUR\nn,1,a,b,10,4,1\n")
    assert "row 2, column agent: expected a name (if this is a row of units" in result.stderr


def test_a_zero_that_may_be_an_empty_cell_is_noted_only_where_none_is_empty(plan):
    plan(f"{HEADER}\nn,1,a,b,10,0,1\ns,1,a,b,10,0,1\ns,2,b,c,10,,1\n", "--strict")
    (note,) = read_run("out").summary["notes"]
    assert "1 link in 1 site where it is never empty, such as '1' at site 'n'" in note
    assert note.endswith("--empty 0")


@pytest.mark.parametrize("other", ["Depot", "depot.", "ｄｅｐｏｔ", "DEPOT !"])
def test_names_that_are_nearly_one_get_a_note_and_no_warning(other):
    rows = [link("depot", 0, "depot", "a", 2, 1), link("depot", 1, "a", other, 2, 1)]
    batch = AgentRows.group(edge_table([*rows, link(other, 0, "A", "b", 2, 1)]))
    anomalies = with_site_spellings(find_anomalies(batch), batch.agents)
    warnings, (sites, nodes) = warnings_and_notes(anomalies, Problem(1), len(batch.rows))
    assert warnings == []
    assert "1 pair in 1 site" in nodes
    assert all(repr(name) in note for name in ("depot", other) for note in (sites, nodes))


@pytest.mark.parametrize(
    ("given", "meant", "how"),
    [
        ("Nice", "nice", "case"),
        ("lyon", "lyon    ", "spaces or padding"),
        ("17", "00017", "leading zeros"),
        ("'-W1", "-W1", "a leading apostrophe"),
        ("st malo", "st-malo", "punctuation"),
        ("niec", "nice", "spelling"),
    ],
)
def test_the_nearest_name_and_how_it_differs(given, meant, how):
    known = pa.array(["nice", "lyon    ", "00017", "170", "-W1", "st-malo"])
    assert nearest(given, known, "") == f"the nearest is {meant!r}, which differs in {how}"
    assert nearest("oslo", known, "") == ""


def test_a_lock_that_matches_nothing_is_told_the_nearest_name(plan, tmp_path):
    put(tmp_path / "locks.csv", "agent,edge_id,source,target,lock\nS,7,,,in\nn,7,,,in\nn,,b,A,in\n")
    lines = plan(
        f"{HEADER}\nn,007,a,b,10,4,1\ns,7,a,b,9,4,1\n", "--locks", "locks.csv"
    ).stderr.splitlines()
    for line, meant in zip(lines[1:], ("s", "007", "a"), strict=True):
        assert f"the nearest is '{meant}'" in line


def test_a_zero_as_a_database_prints_it_is_a_count(tmp_path):
    agents = load_agents(put(tmp_path / "agents.csv", "AGENT,MAX_UPGRADES\n101,0E-18\n"))
    assert agents["max_upgrades"].to_pylist() == [0]


def test_a_users_own_step_sees_only_links_and_the_notes_still_arrive(tmp_path):
    def only_links(table):
        assert table["default_cost"].to_pylist() == [10]
        return table.slice(0)

    links = put(tmp_path / "links.csv", f"{HEADER},lock\nn,1,a,b,10,4,1,out\n")
    with beam.Pipeline("FnApiRunner") as pipeline:
        curves = pipeline | ReadEdges(links) | beam.Map(only_links) | ComputeCurves()
        curves | AllocateUpgrades(1) | WritePlan(tmp_path / "out")
    assert "given as --locks too" in read_run(tmp_path / "out").summary["notes"][0]
