"""All that a GraphML file holds is read or noted: its graphs, its nodes and their attributes."""

import csv

import pytest

from inventories import notes, put, read, refusal, whole_rows

ENDS = ["source", "target"]
COSTS = ["agent", "default_cost", "upgraded_cost"]
BY_NAME = {"source": "source_name", "target": "target_name"}


def data(**values):
    return "".join(f'<data key="{name}">{value}</data>' for name, value in values.items())


def edge(source="a", target="b", tag="", **values):
    values = {"default_cost": 9, "upgraded_cost": 4} | values
    given = {name: value for name, value in values.items() if value is not None}
    return f'<edge source="{source}" target="{target}" {tag}>{data(**given)}</edge>'


def nodes(attribute="name", **names):
    return "".join(f'<node id="{n}">{data(**{attribute: own})}</node>' for n, own in names.items())


@pytest.fixture
def write(tmp_path):
    def write(*graphs, keys="", name="towns"):
        text = "".join(g if g.startswith("<graph") else f"<graph>{g}</graph>" for g in graphs)
        return put(tmp_path / f"in/{name}.graphml", f"<graphml>{keys}{text}</graphml>")

    return write


@pytest.mark.parametrize(("tag", "site"), [("", "towns"), ('id="G"', "G")])
def test_graphs_with_no_id_of_their_own_are_still_distinct_sites(write, tag, site):
    path = write(*(f"<graph {tag}>{edge(default_cost=cost)}</graph>" for cost in (30, 700)))
    assert read(path, names=COSTS) == [(f"{site}-1", 30, 4), (f"{site}-2", 700, 4)]
    assert f"numbered in the order of their file: {site}-1" in notes(path)


def test_an_edge_takes_the_attributes_of_the_nearest_graph_that_has_them(write):
    inner = f'<node id="i"><graph>{edge("c", "d", default_cost=7)}</graph></node>'
    north = f'<node id="n"><graph>{data(agent="north")}{inner}</graph></node>'
    path = write(data(agent="backbone") + north + edge())
    assert read(path, names=COSTS) == [("backbone", 9, 4), ("north", 7, 4)]
    assert notes(path) == ""


@pytest.mark.parametrize(
    ("owner", "default", "cost"), [("edge", 7, 7), ("edge", "", 1), ("all", 7, 1)]
)
def test_a_default_for_edges_prevails_over_the_graph(write, owner, default, cost):
    key = f'<key id="u" for="{owner}" attr.name="upgraded_cost"><default>{default}</default></key>'
    path = write(data(upgraded_cost=1) + edge(upgraded_cost=None), keys=key)
    assert read(path, names=COSTS) == [("towns", 9, cost)]


def test_a_key_that_is_declared_for_nodes_serves_the_edges_that_use_it(write):
    key = '<key id="k" for="node" attr.name="upgraded_cost" attr.type="double"/>'
    path = write(edge(upgraded_cost=None, k=2), keys=key)
    assert read(path, names=COSTS) == [("towns", 9, 2)]
    assert whole_rows(path)[0]["upgraded_cost"].to_pylist() == [2.0]


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (nodes(a="well", z="hut") + edge(), "nothing connects them: hut ("),
        (edge().replace("</e", data(upgraded_cost=5) + "</e"), "last is read: upgraded_cost of"),
        (edge() + '<node id="a"><locator/></node>', "is in another file"),
        (edge(upgraded_cost=None), "none of them can be upgraded"),
    ],
)
def test_what_is_not_planned_is_noted(write, content, note):
    path = write(content)
    assert read(path, names=ENDS) == [("a", "b")]
    assert note in notes(path)


def test_a_file_of_only_nodes_is_noted(write):
    assert "nothing connects them: hut (" in notes(write(nodes(z="hut")))


def test_attributes_are_not_overwritten_by_the_tag(write):
    survey = data(source="survey")
    first = edge(tag='id="0"', id="L17").replace("</e", f"{survey}</e")
    table, _ = whole_rows(write(first + edge("b", "c", 'id="0"', id="L18")))
    assert table.select(["source", "id", "input_source"]).to_pydict() == {
        "source": ["a", "b"],
        "id": ["L17", "L18"],
        "input_source": ["survey", None],
    }


def test_an_attribute_id_is_the_id_of_an_edge_that_has_no_other(write):
    assert read(write(edge(id="L17")), names=["edge_id"]) == [("L17",)]


@pytest.mark.parametrize("attribute", ["name", "Label"])
def test_the_names_of_nodes_are_columns_and_their_ids_stay_the_ends(write, attribute):
    path = write(nodes(attribute, n0="well", n1="tank") + edge("n0", "n1"))
    assert read(path, names=ENDS) == [("n0", "n1")]
    assert read(path, names=ENDS, columns=BY_NAME) == [("well", "tank")]


def two_files(write, ids, first, second):
    for name, names in ("built", first), ("proposed", second):
        named = nodes(**dict(zip(ids, names.split(), strict=False)))
        path = write(data(agent="north") + named + edge(*ids), name=name)
    return path.parent


@pytest.mark.parametrize(("ids", "second"), [(["n0", "n1"], "mill pier"), ("01", "tank pier")])
def test_files_of_one_site_may_not_mean_different_nodes_by_one_id(write, ids, second):
    folder = two_files(write, ids, "well tank", second)
    assert "add --column source=source_name --column target=target_name" in refusal(folder)
    assert set(read(folder, names=ENDS, columns=BY_NAME)) == {("well", "tank"), (*second.split(),)}


@pytest.mark.parametrize(
    ("ids", "first", "second", "note"),
    [
        ("ab", "well tank", "Well tank", "name them differently"),
        (["n0", "n1"], "", "", "each file may have numbered its own"),
    ],
)
def test_ids_that_may_mean_the_same_nodes_are_noted(write, ids, first, second, note):
    folder = two_files(write, ids, first, second)
    assert len(read(folder)) == 2
    assert note in notes(folder)


def test_files_that_agree_on_their_nodes_need_no_note(write):
    assert notes(two_files(write, ["n0", "n1"], "well tank", "well tank")) == ""


def test_locks_may_use_names_or_ids_and_work_orders_have_both(write, mmup, tmp_path):
    site = data(agent="north")
    write(site + nodes(a="well", b="tank", c="mill") + edge("a", "b") + edge("b", "c"))
    write(site + nodes(c="Mill", d="pier") + edge("c", "d", upgraded_cost=8), name="more")
    rows = "agent,source,target,lock\nnorth,tank,well,out\nnorth,b,c,out\n"
    locks, out, orders = (
        put(tmp_path / "locks.csv", rows),
        tmp_path / "out",
        tmp_path / "orders.csv",
    )
    options = "--locks", locks, "--budget", 3, "--strict", "--verify"
    result = mmup("plan", tmp_path / "in", *options, "--output", out)
    assert result.returncode == 0, result.stderr
    mmup("export", out, "--output", orders)
    (row,) = csv.DictReader(orders.read_text().splitlines())
    assert [row[name] for name in (*ENDS, *BY_NAME.values())] == ["c", "d", "Mill", "pier"]
