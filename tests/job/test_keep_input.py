"""`--keep-input`, `--max-shrink` and `--json`, for `plan`, `watch` and the transforms."""

import json
import os
import shutil
import threading

import apache_beam as beam
import pyarrow.csv
import pytest

from drivers import read_run
from inventories import HEADER, put
from mmup_core import InputError
from mmup_pipeline import AllocateUpgrades, ComputeCurves, ReadEdges, WritePlan
from mmup_pipeline.cli import main
from mmup_pipeline.watch.source import STOP
from processes import TINY, wait_for

SIDE_FILES = {
    "agents": "agent,weight,region\noslo,3,north\n",
    "locks": "agent,edge_id,lock\nbergen,1,in\n",
    "sources": "agent,node\noslo,a\n",
    "regions": "region,max_upgrades\nnorth,1\n",
}


def links(upgraded):
    shape = '"LINESTRING (530000 180000, 531000 181000)"'
    rows = f"1,a,b,9,{upgraded},{shape}\n2,b,c,8,2,{shape}\n3,c,d,8,x,{shape}\n"
    return HEADER.removeprefix("agent,").replace("\n", ",wkt\n") + rows


def test_a_run_outlives_its_files_and_what_their_paths_say(mmup, tmp_path):
    folder, out = tmp_path / "in", tmp_path / "agent=decoy" / "out"
    put(folder / "links/agent=oslo/a.csv", links(1).replace(",x,", ",,"))
    put(folder / "links/agent=bergen/a.csv", links(5).replace(",x,", ",7,"))
    put(folder / "links/agent=bad/a.csv", links(5))
    for site in "oslo", "bergen":
        put(folder / f"links/agent={site}/a.prj", "EPSG:27700")
    side = [f"--{name}={put(folder / f'{name}.csv', text)}" for name, text in SIDE_FILES.items()]
    call = ["plan", folder / "links/*/*.csv", *side, "--budget=3", "--skip-bad-agents"]
    assert mmup(*call, "--output", tmp_path / "plain", "--verify").returncode == 0
    assert mmup(*call, "--output", out, "--keep-input", "--verify").returncode == 0

    def answers(run):
        said = [mmup("verify", run), mmup("explain", run, "--agent=oslo", "--edge-id=2")]
        said.append(mmup("export", run, "--output", tmp_path / "orders.geojson"))
        assert [done.returncode for done in said] == [0, 0, 0], said
        orders = (tmp_path / "orders.geojson").read_text()
        return said[0].stdout, said[1].stdout, orders.replace(read_run(run).summary["run_id"], "")

    expected = answers(tmp_path / "plain")
    put(folder / "links/agent=oslo/a.csv", "overwritten in place")
    assert answers(out) == expected
    shutil.rmtree(folder)
    assert answers(shutil.copytree(out, tmp_path / "moved", symlinks=True)) == expected


def test_only_a_file_with_other_content_is_stored_again(mmup, tmp_path):
    def inodes():
        assert (
            mmup("plan", tmp_path / "in", "--budget=2", "--keep-input", "--output", out).returncode
            == 0
        )
        return [path.stat().st_ino for path in sorted((out / "latest/input").iterdir())]

    out = tmp_path / "out"
    one, two = (put(tmp_path / f"in/{n}.csv", f"{HEADER}{n},1,a,b,9,1\n") for n in ("one", "two"))
    first, times = inodes(), (two.stat().st_atime_ns, two.stat().st_mtime_ns)
    one.touch()
    os.utime(put(two, two.read_text().replace("9", "8")), ns=times)
    assert [a == b for a, b in zip(first, inodes(), strict=True)] == [True, False]
    assert one.stat().st_nlink == 1
    moved = mmup("verify", out, "--input", tmp_path / "in")
    assert moved.returncode == 0, moved.stderr


def inventory(path, sites=100, dear=True, links=2, bad=None, more=""):
    """Sites of one cost, and one with a quarter of the total."""
    costs = {f"site-{i}": 3 for i in range(sites)} | ({"metro": 100} if dear else {})
    rows = [
        f"{site},{i},n{i},n{i + 1},{'x' if site == bad else cost * 2 / links},1\n"
        for site, cost in costs.items()
        for i in range(links)
    ]
    put(draft := path.with_name(".draft"), HEADER + "".join(rows) + more)
    return draft.replace(path)


@pytest.mark.parametrize(
    ("change", "signs"),
    [
        (
            {"dear": False},
            ["total cost: 800 -> 600, down 25.00%", "'metro': 2 links at a cost of 200"],
        ),
        ({"bad": "metro"}, ["went or were skipped (1)", "'metro'"]),
        ({"sites": 88}, ["went or were skipped (12)"]),
        ({"links": 1}, ["shrank (101)", "2 links at a cost of 6 -> 1 link at a cost of 6"]),
        ({"sites": 91}, []),
    ],
)
def test_a_shrunk_input_is_refused_until_one_run_accepts_it(mmup, tmp_path, change, signs):
    more = "new,1,a,b,inf,1\n"  # With it the total cost is infinite, which must hide nothing.
    path, out = inventory(tmp_path / "in.csv", more=more), tmp_path / "out"
    call = ["plan", path, "--budget=5", "--output", out, "--skip-bad-agents", "--max-shrink=10%"]
    assert mmup(*call).returncode == 0
    inventory(path, **change, more=more)
    done = mmup(*call)
    assert (done.returncode, len(list(out.glob("runs/*")))) == ((2, 1) if signs else (0, 2))
    assert [sign for sign in signs if sign not in done.stderr] == [], done.stderr
    if "sites" in change:
        assert [mmup(*words).returncode for words in (call[:-1], call)] == [0, 0]


def test_the_guard_needs_a_percentage_and_a_sound_latest_run(mmup, tmp_path):
    call = ["plan", TINY, "--budget=1", "--output", tmp_path]
    assert "a percentage such as 10%" in mmup(*call, "--max-shrink=0.1").stderr
    assert [mmup(*call, "--max-shrink=0%").returncode for _ in range(2)] == [0, 0]
    shutil.rmtree(tmp_path / "latest/agents")
    assert "--max-shrink needs the latest run" in mmup(*call, "--max-shrink=0%").stderr


def test_json_is_the_summary_on_one_line(mmup, tmp_path):
    done = mmup("plan", TINY, "--budget=1", "--output", tmp_path, "--json", "--verify")
    assert list(map(json.loads, done.stdout.splitlines())) == [read_run(tmp_path).summary]


def test_a_watcher_keeps_guards_and_reports(mmup, capsys, tmp_path):
    path, out, said = inventory(tmp_path / "in/a.csv"), tmp_path / "out", ["", ""]
    call = ["watch", path.parent, "--budget=5", "--output", out, "--poll=0.02", "--json"]
    call = list(map(str, [*call, "--keep-input", "--max-shrink=10%"]))

    def listen():
        said[:] = map(str.__add__, said, capsys.readouterr())
        return said

    for is_restart in False, True:
        watcher = threading.Thread(target=main, args=[call])
        watcher.start()
        try:
            wait_for(lambda lines=1 + 2 * is_restart: listen()[0].count("\n") == lines)
            if not is_restart:
                inventory(path, dear=False)
                wait_for(lambda: "'metro'" in listen()[1])
                inventory(path, sites=99)
                wait_for(lambda: listen()[0].count("\n") == 2)
        finally:
            STOP.set()
            watcher.join()
    runs = sorted(out.glob("runs/*"))
    summaries = [json.loads((run / "summary.json").read_text()) for run in runs]
    assert list(map(json.loads, said[0].splitlines())) == [*summaries, summaries[1]]
    path.unlink()
    assert [mmup("verify", run).returncode for run in runs] == [0, 0]


def test_a_pipeline_keeps_and_guards(mmup, tmp_path):
    def run(path):
        with beam.Pipeline("FnApiRunner") as pipeline:
            read = ReadEdges(path)
            write = WritePlan(tmp_path / "out", source=read, keep_input=True, max_shrink="10%")
            pipeline | read | ComputeCurves() | AllocateUpgrades(3) | write

    run(inventory(tmp_path / "in.csv"))
    with pytest.raises(InputError, match="metro"):
        run(inventory(tmp_path / "in.csv", dear=False))
    assert mmup("verify", tmp_path / "out").returncode == 0
    (copy,) = (tmp_path / "out/latest/input").iterdir()
    assert len(pyarrow.csv.read_csv(copy)) == 202
