"""A program that was written against a release keeps working, and gives the same results."""

import json
import re
from pathlib import Path

import pytest

from inventories import put
from releases import ROOT, TODAY, assert_same_run

HERE = Path(__file__).parent
SAMPLE = ROOT / "data" / "sample"


@pytest.fixture
def inputs(tmp_path):
    folder, header = tmp_path / "in", "source,target,today,upgraded_cost\n"
    put(folder / "sites/oslo.csv", header + "a,b,7,4\nb,c,6,5\na,c,9,\nc,d,inf,2\n")
    put(folder / "sites/rome.csv", header + 'x,y,"5,125",3\ny,z,6,\nx,z,8,3\n')
    put(folder / "sites/bern.csv", header + "x,y,fast,3\n")
    put(folder / "agents.csv", "agent,weight,penalty,max_upgrades\nrome,2,over:3,2\n")
    put(
        folder / "staff.csv",
        "agent,edge_id,slots,default_cost,upgraded_cost\nw,A,day,4,3\nw,B,day;eve,6,\nw,C,eve,9,1\n",
    )
    return folder


def test_every_name_and_argument_is_still_there(release):
    was, now = (json.loads(tree.output_of(HERE / "interface.py")) for tree in (release, TODAY))
    assert was["mmup_core.solve"][1] == ["budget", "POSITIONAL_OR_KEYWORD", None]
    assert was.keys() <= now.keys()
    for name, old in was.items():
        new = {parameter: rest for parameter, *rest in now[name]}
        for place, (parameter, kind, default) in enumerate(old):
            new_kind, new_default = new.pop(parameter)
            assert new_kind in (kind, "POSITIONAL_OR_KEYWORD"), (name, parameter)
            assert default in (None, new_default), (name, parameter)
            assert kind == "KEYWORD_ONLY" or now[name][place][0] == parameter, (name, parameter)
        assert all(default is not None for _, default in new.values()), name


@pytest.mark.parametrize("command", ["", "plan", "watch", "verify", "report", "demo"])
def test_every_flag_is_still_there(release, command):
    was, now = (
        set(re.findall(r"^  (?:-h, )?(--[\w-]+)", tree.mmup(*command.split(), "-h").stdout, re.M))
        for tree in (release, TODAY)
    )
    assert {"--help"} < was <= now


def test_a_program_prints_and_writes_the_same(release, inputs, tmp_path):
    printed = []
    for name, tree in ("old", release), ("new", TODAY):
        (tmp_path / name).mkdir()
        lines = tree.output_of(HERE / "program.py", inputs, cwd=tmp_path / name).splitlines()
        printed.append(sorted(lines))  # Beam promises no order among the branches of a pipeline.
    assert printed[1] == printed[0]
    for output in "batch", "stream":
        assert_same_run(*(tmp_path / name / output / "latest" for name in ("old", "new")))


@pytest.mark.parametrize(
    "call",
    [
        "{sample}/edges.parquet --budget 500 --agents {sample}/agents.csv --workers 2",
        "{sample}/edges.parquet --budget 900 --objective max --min-upgrades 0 --max-upgrades 9",
        (
            "{inputs}/sites --budget 5 --penalty power:2 --min-upgrades 2 --keep-runs 1"
            " --agents {inputs}/agents.csv --column default_cost=today --agent-from-filename"
            " --decimal comma --skip-bad-agents --runner=DirectRunner --direct_num_workers 1"
        ),
        "{inputs}/staff.csv --budget 1 --matroid transversal",
    ],
)
def test_a_command_prints_and_writes_the_same(release, mmup, inputs, tmp_path, call):
    words = [word.format(sample=SAMPLE, inputs=inputs) for word in call.split()]
    old = release.mmup("plan", *words, "--output", tmp_path / "old")
    new = mmup("plan", *words, "--output", tmp_path / "new")
    assert (old.returncode, new.returncode) == (0, 0), old.stderr + new.stderr
    assert new.stdout == old.stdout
    assert_same_run(tmp_path / "old/latest", tmp_path / "new/latest")


@pytest.mark.parametrize("page", ["python.md", "beam.md", "matroids.md", "recipes.md"])
def test_the_released_manual_can_still_be_followed(release, follow, page):
    assert follow(page, release.root).keys() > {"__name__"}
