"""Which files count as input."""

import os

import pytest

from inventories import HEADER, put, read, refusal
from mmup_core.errors import InputError
from mmup_pipeline.files.listing import list_files

ROW = "source,target,default_cost,upgraded_cost\na,b,2,1\n"


@pytest.fixture
def listed(tmp_path):
    """Make some files, and list some inputs. All paths are from one folder."""

    def run(files, *inputs, output=None):
        for name in files:
            put(tmp_path / name, "x")
        paths = [os.path.abspath(tmp_path / given) for given in inputs]
        found = list_files(paths, output and os.path.abspath(tmp_path / output))
        return [os.path.relpath(file.path, tmp_path) for file in found]

    return run


DATA = ["in/_day=1/c.csv", "in/a.parquet", "in/deep/er/000000_0", "in/v1.log/d.csv"]
CLUTTER = [
    f"in/{name}"
    for name in [
        *("_SUCCESS", ".a.parquet.crc", "_temporary/0/a.parquet", ".git/x", "deep/.DS_Store"),
        *("README", "README.md", "report.html", "~$a.xlsx", "b.csv.tmp", "b.csv~"),
        "a.parquet:Zone.Identifier",
    ]
]


@pytest.mark.parametrize("given", ["in", "in/", "in/*", "in/**", "in/**/*", "i?"])
def test_clutter_is_passed_over(listed, given):
    assert listed(DATA + CLUTTER, given) == DATA


def test_what_a_shell_expands_is_passed_over_too(listed):
    assert listed(DATA + CLUTTER, "in/_SUCCESS", "in/_temporary", "in/README.md", DATA[1]) == [
        DATA[1]
    ]


def test_a_hidden_file_is_read_where_it_is_named(listed):
    assert listed([".in/_a.csv", ".in/b.csv"], ".in/_a.csv", ".in") == [".in/_a.csv", ".in/b.csv"]


def test_a_star_stays_within_its_folder(listed):
    assert listed([*DATA, "in/e.csv"], "in/*.csv") == ["in/e.csv"]


def test_glob_signs_in_real_names_are_plain(listed):
    files = ["in[1]/a[2].csv", "in[1]/a2.csv", "in1/a2.csv"]
    assert listed(files, "in[1]/a[2].csv") == files[:1]
    assert listed(files, "in[1]/*.csv") == sorted(files[:2])


@pytest.mark.parametrize("output", ["in", "in/out"])
def test_the_output_is_passed_over(listed, tmp_path, output):
    own = [f"{output}/runs/1/plan/part-0.parquet", f"{output}/report.html"]
    put(tmp_path / own[0], "x")
    (tmp_path / output / "latest").symlink_to("runs/1")
    (tmp_path / "alias").symlink_to(output)
    assert listed(DATA + own, "in", f"{output}/latest", output="alias") == DATA
    assert listed([f"{output}/latest.json"], "in", output="elsewhere") == DATA


def test_a_file_named_twice_or_reached_by_a_loop_is_listed_once(listed, tmp_path):
    put(tmp_path / "in/b.csv", "x")
    for name, target in {"a.csv": "b.csv", "loop": ".", "up": "../in"}.items():
        (tmp_path / "in" / name).symlink_to(target)
    assert listed([], "in", "in/b.csv", "in/**/*.csv", "in/loop/b.csv") == ["in/b.csv"]


def test_links_to_one_file_are_other_rows_where_they_name_other_agents(tmp_path):
    blob = put(tmp_path / ".blob", ROW)
    for name in ("hive/agent=a/part", "hive/agent=b/part", "flat/a.csv", "flat/b.csv"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).symlink_to(blob)
    assert read(tmp_path / "hive", names=["agent"]) == [("a",), ("b",)]
    assert read(tmp_path / "flat", names=["agent"], agent_from_filename=True) == [("a",), ("b",)]


def test_a_broken_link_and_a_pipe_are_refused(tmp_path):
    put(tmp_path / "a.csv", HEADER)
    (tmp_path / "b.csv").symlink_to("gone.csv")
    assert "b.csv" in refusal(tmp_path)
    os.mkfifo(tmp_path / "c.csv")
    assert "pipe" in refusal(tmp_path / "c.csv")


@pytest.mark.parametrize("given", [".", "t", "t/data", "t/data/*.parquet", "t/data/a.parquet"])
@pytest.mark.parametrize(
    ("sign", "kind"), [("_delta_log/0.json", "Delta"), ("metadata/v1.metadata.json", "Iceberg")]
)
def test_a_table_format_is_refused(listed, given, sign, kind):
    with pytest.raises(InputError, match=f"/t: it is an? {kind} table.*deleted rows"):
        listed([f"t/{sign}", "t/data/a.parquet"], given)


@pytest.mark.parametrize("given", ["nothing", "in/*.csv", "in/_temporary/1", "empty"])
def test_each_input_must_match(listed, given):
    with pytest.raises(InputError, match="no data files"):
        listed([*DATA, *CLUTTER, "empty/_SUCCESS"], "in", given)


def test_a_stem_names_an_agent(tmp_path):
    for name in ("007.csv", "st.louis.csv", "st.paul"):
        put(tmp_path / name, ROW)
    assert read(tmp_path, names=["agent"], agent_from_filename=True) == [
        ("007",),
        ("st.louis",),
        ("st.paul",),
    ]
    put(tmp_path / "old/007.tsv", ROW)
    assert "would both be agent '007'" in refusal(tmp_path, agent_from_filename=True)
