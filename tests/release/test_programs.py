"""A program that was written against a release keeps working, and gives the same results."""

import json
import re
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from inventories import put
from releases import RELEASES, ROOT, TODAY, assert_keys_kept, assert_same_run, released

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
    assert was["mmup_core.solve"][1][:2] == ["budget", "POSITIONAL_OR_KEYWORD"]
    assert was.keys() <= now.keys()
    for name, old in was.items():
        new = {parameter: rest for parameter, *rest in now[name]}
        for place, (parameter, kind, default) in enumerate(old):
            new_kind, new_default = new.pop(parameter)
            assert new_kind in (kind, "POSITIONAL_OR_KEYWORD"), (name, parameter)
            assert default in (None, new_default), (name, parameter)
            assert kind == "KEYWORD_ONLY" or now[name][place][0] == parameter, (name, parameter)
        assert all(default is not None for _, default in new.values()), name


def in_todays_words(text):
    """What a release printed, with the two lines about money that were reworded. Figures stay."""

    def smaller_spends(line):
        pairs = re.findall(r"([\d,.]+) reaches ([\d,.]+)", line[0])
        form = "  With less    a spend of {} can bring the {measure} to {}\n"
        return "".join(form.format(*pair, measure=measure) for pair in pairs)

    measure = "objective" if "  Objective " in text else "total cost"  # Those runs have weights.
    text = re.sub(r"  With less .*\n", smaller_spends, text)
    return re.sub(
        r"takes (.*) off the objective", rf"of the spend lowers the {measure} by \1", text
    )


def flags_in(help_text):
    return set(re.findall(r"^  (?:-h, )?(--[\w-]+)", help_text, re.M))


@pytest.mark.parametrize("command", ["", "plan", "watch", "verify", "report", "demo"])
def test_every_flag_is_still_there(release, mmup, command):
    was, now = (flags_in(run(*command.split(), "-h").stdout) for run in (release.mmup, mmup))
    assert {"--help"} < was <= now


@pytest.mark.parametrize("command", ["export", "explain", "compare"])
def test_every_flag_of_the_later_commands_is_still_there(later_release, mmup, command):
    was, now = (flags_in(run(command, "-h").stdout) for run in (later_release.mmup, mmup))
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


def test_a_program_with_money_and_locks_gets_the_same(later_release, priced, tmp_path):
    printed = []
    for name, tree in ("old", later_release), ("new", TODAY):
        (tmp_path / name).mkdir()
        printed.append(tree.output_of(HERE / "priced_program.py", priced, cwd=tmp_path / name))
    assert_keys_kept(*map(json.loads, printed))
    for output in "batch", "stream":
        assert_same_run(*(tmp_path / name / output / "latest" for name in ("old", "new")))


@pytest.fixture(scope="module")
def calls(priced):
    """A plan with a count and one with money, both with locks."""
    files = [priced / "sites", "--agents", priced / "agents.csv", "--locks", priced / "locks.csv"]
    budgets = "--budget 4 --objective max", "--spend 900 --max-spend 600 --effort 2"
    return [["plan", *files, "--skip-bad-agents", *budget.split()] for budget in budgets]


@pytest.fixture(scope="module")
def old_runs(later_release, calls, tmp_path_factory):
    """The release's output folder of those two plans, and what it printed for each."""
    output = tmp_path_factory.mktemp("old")
    results = [later_release.mmup(*call, "--output", output) for call in calls]
    assert [result.returncode for result in results] == [0, 0], results
    return output, [result.stdout for result in results]


def test_money_and_locks_print_and_write_the_same(old_runs, calls, mmup, tmp_path):
    output, printed = old_runs
    for call, run, text in zip(calls, sorted(output.glob("runs/*")), printed, strict=True):
        # The release spoke of all locks, though it had left out a site that has some.
        corrected = text.replace("given the locks", "given only those sites' locks")
        assert mmup(*call, "--output", tmp_path).stdout == in_todays_words(corrected)
        assert_same_run(run, tmp_path / "latest")
        assert mmup("verify", run).stdout.startswith("Proved ")
        assert mmup("report", run, "--output", tmp_path / "page.html").returncode == 0


@pytest.mark.parametrize(("ending", "read"), [("csv", Path.read_text), ("parquet", pq.read_table)])
def test_its_run_gives_the_same_work_orders(later_release, old_runs, mmup, tmp_path, ending, read):
    old, new = tmp_path / f"old.{ending}", tmp_path / f"new.{ending}"
    assert later_release.mmup("export", old_runs[0], "--output", old).returncode == 0
    assert mmup("export", old_runs[0], "--output", new).returncode == 0
    assert read(new) == read(old)


@pytest.mark.parametrize(
    "call", ["compare", "explain --agent lyon --edge-id L3", "explain --agent nice --link c d"]
)
def test_its_runs_give_the_same_answers_as_json(later_release, old_runs, mmup, call):
    command, *options = call.split()
    old, new = (run(command, old_runs[0], *options, "--json") for run in (later_release.mmup, mmup))
    assert (old.returncode, new.returncode) == (0, 0), old.stderr + new.stderr
    assert_keys_kept(json.loads(old.stdout), json.loads(new.stdout))


GUIDES = ["python", "beam", "matroids", "files", "money", "locks", "work-orders"]
PAGES_WITH_CODE = {
    "3dce3aa": ["python", "beam", "matroids", "recipes"],
    "24ff7ea": ["tutorial", *(f"guides/{guide}" for guide in GUIDES)],
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("commit", "page"), [(commit, page) for commit in RELEASES for page in PAGES_WITH_CODE[commit]]
)
def test_the_released_manual_can_still_be_followed(follow, commit, page):
    """`follow` fails if the page has nothing to compare, or if a result differs."""
    # The release's proof left a gap on the tutorial's plan with money, which today's proof closes.
    reworded = "compare", "explain", *(["verify plans"] if page == "tutorial" else [])
    follow(f"{page}.md", released(commit).root, reworded, in_todays_words)
