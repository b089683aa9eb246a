"""`mmup verify` on true runs, forged runs, damaged runs and inputs that have moved on."""

import json
import os
import shutil
import tempfile
from pathlib import Path

import apache_beam as beam
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from forgery import as_released, changed, load, store, with_allocation
from mmup_pipeline import AllocateUpgrades, ComputeCurves, ReadEdges, WritePlan, grouping
from mmup_pipeline.cli import main
from oracles import Problem, edge_table, element_table, link, sites_of
from strategies import KINDS, random_elements, random_rows

SAMPLE = Path(__file__).parents[2] / "data" / "sample"
ROWS = [
    link("lyon", 0, "a", "b", 6, 5),
    link("lyon", 1, "b", "c", 7, None),
    link("lyon", 2, "c", "a", 9, 4),
    link("nice", 0, "a", "b", 5, 1),
    link("nice", 1, "b", "c", 6, 4),
    link("pau", 0, "a", "b", 2, 2),
]
HEADER = "agent,source,target,default_cost,upgraded_cost\n"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("verify")
    pq.write_table(edge_table(ROWS), folder / "edges.parquet")
    call = ["plan", folder / "edges.parquet", "--budget", 2, "--output", folder / "out"]
    assert main(list(map(str, call))) == 0
    return folder / "out"


@pytest.fixture
def out(original, tmp_path):
    """A copy of a true run, which upgrades e0 in nice and e2 in lyon."""
    return shutil.copytree(original, tmp_path / "out", symlinks=True)


@pytest.fixture
def plan(mmup, tmp_path):
    def run(*args):
        result = mmup("plan", *args, "--output", tmp_path / "out")
        assert result.returncode == 0, result.stderr
        return tmp_path / "out"

    return run


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def assert_proved(result):
    assert result.returncode == 0, result.stdout + result.stderr
    assert result.stdout.startswith("Proved optimal: ")


def assert_refuted(result, reason):
    assert result.returncode == 1, result.stdout + result.stderr
    assert result.stdout.startswith("Refuted:")
    assert reason in result.stdout


def assert_refused(result, *words):
    assert (result.returncode, result.stdout) == (2, ""), result.stderr
    assert all(word in result.stderr for word in words), result.stderr


def test_an_output_folder_its_latest_and_one_run_are_proved_and_left_as_they_were(
    mmup, out, tmp_path, monkeypatch
):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    before = {path: path.stat().st_mtime_ns for path in [out, *out.rglob("*")]}
    results = [mmup("verify", folder) for folder in (out, out / "latest", *out.glob("runs/*"))]
    assert_proved(results[0])
    assert "2 upgrades for 3 sites with 6 links" in results[0].stdout
    assert len({result.stdout for result in results}) == 1
    assert {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")} == before


def test_scratch_goes_in_temp_location(mmup, out, tmp_path):
    (shared := tmp_path / "shared").mkdir()
    assert_proved(mmup("verify", out, "--temp_location", shared))
    assert not list(shared.iterdir())
    blocked = write(tmp_path / "file", "")
    assert_refused(mmup("verify", out, "--temp_location", blocked), "cannot write scratch files")


@pytest.mark.parametrize("is_released", [False, True])
def test_the_order_and_the_files_of_rows_do_not_matter(mmup, out, is_released):
    if is_released:
        as_released(out)
    store(out, load(out))
    assert_proved(mmup("verify", out))


def swapped_link(run):
    no_replacement = dict.fromkeys(["replaces_edge_id", "replaces_source", "replaces_target"])
    other = {name: value for name, value in ROWS[0].items() if name != "agent"}
    return changed(run, "plan", 1, **other, **no_replacement)


def without_pau(run):
    tables = "agents", "curves", "basis"
    return run | {name: [row for row in run[name] if row["agent"] != "pau"] for name in tables}


def with_summary(**figures):
    return lambda run: run | {"summary": run["summary"] | figures}


def with_settings(**settings):
    return lambda run: with_summary(settings=run["summary"]["settings"] | settings)(run)


def worse_allocation(run):
    worse = with_allocation(Problem(sites_of(ROWS), 2), {"lyon": 0, "nice": 2, "pau": 0})
    return worse | {"summary": run["summary"] | worse["summary"]}


def hidden_as_rejected(run):
    row = {
        "file": run["summary"]["inputs"][0]["path"],
        "row": 6,
        "agent": "pau",
        "column": "source",
    }
    run = with_settings(skip_bad_agents=True)(without_pau(run))
    return with_summary(agents=2, skipped_agents=1, rejected_rows=1)(run) | {"rejected": [row]}


FORGERIES = {
    "swapped link": (
        swapped_link,
        (
            "agent 'lyon': its upgrades leave a cost of 12, but as many can reach 10: "
            "upgrade c - a [e2] instead of a - b [e0]"
        ),
    ),
    "wrong cost": (
        lambda run: changed(run, "agents", 0, cost_after=9.0),
        "agent 'lyon': cost_after in agents is 9, but should be 10",
    ),
    "missing agent": (without_pau, "agent 'pau': it is in the input, but has no rows in agents"),
    "invented agent": (
        lambda run: run | {"curves": [*run["curves"], {"agent": None}]},
        "agent '': it is in curves, but not in the input",
    ),
    "broken maximum": (with_settings(max_upgrades=0), "is 1, above its max_upgrades of 0"),
    "broken minimum": (with_settings(min_upgrades=1), "'pau': the number of its upgrades in plan"),
    "false terms": (
        lambda run: changed(run, "agents", 1, max_upgrades=1),
        "agent 'nice': max_upgrades in agents is 1, but should be null",
    ),
    "unspent budget": (
        with_summary(budget=3),
        "leaves 1 of the budget unspent, but it would be better with step 2 of agent 'nice' (b - c",
    ),
    "overspent budget": (with_summary(budget=1), "has 2 upgrades, but the budget is 1"),
    "wrong total": (with_summary(total_cost_after=18), "summary is 18, but should be 19"),
    "worse allocation": (
        worse_allocation,
        (
            "give up step 2 of agent 'nice' (b - c [e1]: cost 7 -> 5, F down by 2 to 5), "
            "and take step 1 of agent 'lyon' (c - a [e2]: cost 13 -> 10, F down by 3 to 10)"
        ),
    ),
    "hidden as rejected": (hidden_as_rejected, "which is not a bad row of that agent"),
}


@pytest.mark.parametrize("name", FORGERIES)
@pytest.mark.parametrize("is_released", [False, True])
def test_a_forged_run_is_refuted(mmup, out, name, is_released):
    if is_released:
        as_released(out)
    forge, reason = FORGERIES[name]
    store(out, forge(load(out)))
    assert_refuted(mmup("verify", out), reason)


def edit_summary(run, **keys):
    summary = json.loads((run / "summary.json").read_text())
    (run / "summary.json").write_text(json.dumps(summary | keys))


def first_file(folder):
    return min(folder.iterdir())


DAMAGE = {
    "the table basis is missing": lambda run: shutil.rmtree(run / "basis"),
    "cannot read": lambda run: os.truncate(first_file(run / "curves"), 100),
    "should have one column rank": lambda run: shutil.copy(
        first_file(run / "basis"), first_file(run / "plan")
    ),
    "summary.json is missing": lambda run: (run / "summary.json").unlink(),
    "summary.json: Expecting": lambda run: (run / "summary.json").write_text("{"),
    "has format_version 4": lambda run: edit_summary(run, format_version=4),
    "the setting objective is missing": lambda run: edit_summary(run, settings=None),
    "budget must be a whole number": lambda run: edit_summary(run, budget="many"),
    "inputs should list files": lambda run: edit_summary(run, inputs=[1]),
    "names no input files": lambda run: edit_summary(run, inputs=[], settings={}),
    "it names no run": lambda run: (run.parent / "latest.json").write_text('{"run_id": "../x"}'),
    "no run in": lambda run: (run.parent / "latest.json").unlink(),
}


@pytest.mark.parametrize("message", DAMAGE)
def test_a_damaged_run_gets_a_clear_message(mmup, out, message):
    DAMAGE[message](out / "latest")
    assert_refused(mmup("verify", out), message)


def test_inputs_that_have_moved_on(mmup, plan, tmp_path):
    edges = write(tmp_path / "in" / "a.csv", HEADER + "x,a,b,5,1\n")
    agents = write(tmp_path / "agents.csv", "agent,weight\nx,2\n")
    out = plan(tmp_path / "in", "--budget", 1, "--agents", agents)
    changed_since = "the inputs have changed since the run"

    os.utime(edges, (1, 1))
    assert_refused(mmup("verify", out), changed_since, "a.csv has been modified", "still optimal")

    write(edges, HEADER + "x,a,b,5,2\n")
    assert_refused(mmup("verify", out), changed_since, "a.csv has been modified")

    write(edges, HEADER + "x,a,b,50,1\n")
    write(tmp_path / "in" / "b.csv", HEADER + "y,a,b,5,1\n")
    agents.unlink()
    changes = "a.csv has changed, from", "b.csv has been added", "agents.csv has gone"
    assert_refused(mmup("verify", out), changed_since, *changes)

    shutil.rmtree(tmp_path / "in")
    assert_refused(mmup("verify", out), changed_since, "a.csv has gone")


def test_skipped_agents(mmup, plan, tmp_path):
    rows = "good,1,a,b,5,1\nbad,1,a,b,5,1\nbad,2,b,c,-1,\ntwice,1,a,b,5,1\ntwice,1,b,c,5,1\n"
    edges = write(tmp_path / "a.csv", HEADER.replace(",", ",edge_id,", 1) + rows + ",1,a,b,5,1\n")
    out = plan(edges, "--budget", 5, "--skip-bad-agents")
    result = mmup("verify", out)
    assert_proved(result)
    assert "2 sites, for 4 rows confirmed as bad" in result.stdout

    run = load(out)
    store(out, run | {"rejected": [row for row in run["rejected"] if row["agent"] != "bad"]})
    assert_refuted(mmup("verify", out), "agent 'bad': rejected does not list its bad row")
    store(out, with_settings(skip_bad_agents=False)(run))
    assert_refuted(mmup("verify", out), "agent 'bad': it could not have been planned")


@pytest.mark.parametrize(
    ("file", "options"),
    [("{}.csv", ["--agent-from-filename"]), ("agent={}/part.csv", ["--objective", "max"])],
)
def test_renamed_columns_no_ids_and_names_from_paths(mmup, tmp_path, file, options):
    links = "from,target,default_cost,upgraded_cost\na,b,5,1\nb,a,5,4\na,b,5,4\nb,c,inf,0.1\n"
    for agent in "007", "y":
        write(tmp_path / file.format(agent), links)
    options = [*options, "--column", "source=from", "--min-upgrades", 3, "--budget", 9]
    assert mmup("plan", tmp_path, *options, "--output", tmp_path / "out").returncode == 0
    assert_proved(mmup("verify", tmp_path / "out"))


def test_the_agents_file_is_read_with_the_runs_columns_and_decimal_mark(mmup, plan, tmp_path):
    header = HEADER.replace("agent", "site").replace(",", ";")
    edges = write(tmp_path / "a.csv", header + "x;a;b;1,200;1\ny;a;b;2;1\n")
    agents = write(tmp_path / "agents.csv", "site;weight\nx;9,500\n")
    reading = ["--column", "agent=site", "--decimal", "comma", "--agents", agents]
    assert_proved(mmup("verify", plan(edges, "--budget", 1, *reading)))


def test_every_kind_in_one_run_with_several_agents_files(mmup, plan, tmp_path):
    rows = [row for kind in KINDS for row in random_elements(1, kind, 5, 14)]
    (tmp_path / "in").mkdir()
    pq.write_table(element_table(rows).drop_columns("matroid"), tmp_path / "in" / "edges.parquet")
    for kind in KINDS:
        write(tmp_path / "in" / "terms" / f"{kind}.csv", f"agent,matroid\n{kind},{kind}\n")
    terms = ["--agents", tmp_path / "in" / "terms", "--penalty", "power:2"]
    assert_proved(mmup("verify", plan(tmp_path / "in", "--budget", 9, *terms)))


def test_agents_spread_over_files_and_buckets(mmup, plan, tmp_path):
    rows = random_rows(0, agents=30, nodes=10, edges=300, top=1000)
    (tmp_path / "in").mkdir()
    for part in range(3):
        pq.write_table(edge_table(rows[part::3]), tmp_path / "in" / f"{part}.parquet")
    out = plan(tmp_path / "in", "--budget", 100)
    assert_proved(mmup("verify", out))
    run = load(out)
    store(out, run | {"basis": []})
    assert_refuted(mmup("verify", out), "and 20 more agents")


def test_a_grouping_that_hides_a_site_from_the_planner_and_the_proof_is_refuted(
    mmup, plan, tmp_path, monkeypatch
):
    cut_ranges = grouping.cut_ranges

    def without_lyon(*given):
        return [names._replace(low=max(names.low, "nice")) for names in cut_ranges(*given)]

    monkeypatch.setattr(grouping, "cut_ranges", without_lyon)
    pq.write_table(edge_table(ROWS), tmp_path / "edges.parquet")
    out = plan(tmp_path / "edges.parquet", "--budget", 2)
    assert [row["agent"] for row in load(out)["agents"]] == ["nice", "pau"]
    assert_refuted(mmup("verify", out), "given 6 rows of input, and gave back 3")


@pytest.mark.parametrize("table", ["input", "agents", "plan", "curves", "basis"])
@pytest.mark.parametrize("copies", [0, 2])
def test_a_grouping_that_loses_or_repeats_a_row_is_refuted(mmup, out, monkeypatch, table, copies):
    sort_and_spill = grouping.sort_and_spill

    def with_copies_of_the_first_row(tables, scratch, label):
        if label[0] == table:
            tables = [tables[0][:1]] * copies + [tables[0][1:], *tables[1:]]
        return sort_and_spill(tables, scratch, label)

    monkeypatch.setattr(grouping, "sort_and_spill", with_copies_of_the_first_row)
    assert_refuted(mmup("verify", out), f"rows of {table}, and gave back")


@pytest.mark.parametrize("table", ["input", "terms", "plan"])
def test_a_grouping_that_splits_a_site_is_refuted(mmup, plan, tmp_path, monkeypatch, table):
    edges = write(tmp_path / "edges.csv", HEADER + "x,a,b,5,1\n")
    agents = write(tmp_path / "agents.csv", "agent,weight\nx,1\n")
    out, cut_ranges = plan(edges, "--agents", agents, "--budget", 1), grouping.cut_ranges

    def with_one_table_apart(files, scratch):
        apart = [file for file in files if file.label[0] == table]
        others = [file for file in files if file not in apart]
        return cut_ranges(apart, scratch) + cut_ranges(others, scratch)

    monkeypatch.setattr(grouping, "cut_ranges", with_one_table_apart)
    assert_refuted(mmup("verify", out), "agent 'x' lies in two ranges")


def test_a_site_that_is_left_out_for_the_sum_of_its_prices(mmup, plan, tmp_path):
    rows = "y,a,b,5,1,1\nx,a,b,5,1,9e13\nx,b,c,5,1,9e13\n"
    edges = write(tmp_path / "a.csv", HEADER.replace("\n", ",price\n") + rows)
    assert_proved(mmup("verify", plan(edges, "--spend", 5, "--skip-bad-agents")))


def test_costs_that_are_many_powers_of_ten_apart(mmup, plan, tmp_path):
    rows = "plain,a,b,5,1\n" + "".join(f"wide,a,n{n},1e{40 * n},0\n" for n in range(5))
    assert_proved(mmup("verify", plan(write(tmp_path / "a.csv", HEADER + rows), "--budget", 2)))


@pytest.mark.slow
@pytest.mark.parametrize("terms", [[], ["--objective", "max"], ["--penalty", "exp:2"]])
def test_the_sample(mmup, plan, terms):
    agents = ["--agents", SAMPLE / "agents.csv"]
    assert_proved(mmup("verify", plan(SAMPLE / "edges.parquet", "--budget", 3000, *agents, *terms)))


def test_agents_values_that_are_not_on_record_are_not_a_refutation(mmup, tmp_path):
    read = ReadEdges(write(tmp_path / "a.csv", HEADER + "x,a,b,5,1\ny,a,b,5,2\n"))
    allocate = AllocateUpgrades(1, agents=pa.table({"agent": ["y"], "weight": [9]}))
    with beam.Pipeline("FnApiRunner") as pipeline:
        pipeline | read | ComputeCurves() | allocate | WritePlan(tmp_path / "out", source=read)
    assert_refused(mmup("verify", tmp_path / "out"), "give the agents file to ReadEdges")
