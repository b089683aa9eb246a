"""The committed data is what its script makes, and is what the manual says it is."""

import csv
import subprocess
import sys
from collections import defaultdict
from importlib.resources import files
from itertools import combinations
from pathlib import Path

import networkx as nx
import pyarrow.parquet as pq
import pyproj
import pytest
import shapely

from data.make_sample import networks

DATA = Path(__file__).parents[1] / "data"
SAMPLE = DATA / "sample"


def read_csv(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def graphs_of(rows):
    graphs = defaultdict(nx.Graph)
    for row in rows:
        graphs[row["agent"]].add_edge(row["source"], row["target"], **row)
    return dict(graphs)


def tree(graph, upgraded=()):
    """The minimum spanning tree's cost and links, after the named links are upgraded."""
    for *_, link in graph.edges(data=True):
        column = "upgraded_cost" if link["edge_id"] in upgraded else "default_cost"
        link["weight"] = float(link[column])
    best = nx.minimum_spanning_tree(graph)
    return best.size("weight"), {name for *_, name in best.edges(data="edge_id")}


def upgradable(graph):
    return {link["edge_id"] for *_, link in graph.edges(data=True) if link["upgraded_cost"]}


@pytest.fixture(scope="module")
def rows():
    return pq.read_table(SAMPLE / "edges.parquet").to_pylist()


@pytest.fixture(scope="module")
def graphs(rows):
    return graphs_of(rows)


def test_the_script_reproduces_the_committed_sample(tmp_path):
    subprocess.run([sys.executable, DATA / "make_sample.py", "--output", tmp_path], check=True)
    made, committed = (pq.read_table(folder / "edges.parquet") for folder in (tmp_path, SAMPLE))
    assert made.equals(committed, check_metadata=True)
    assert read_csv(tmp_path / "agents.csv") == read_csv(SAMPLE / "agents.csv")


@pytest.mark.parametrize("name", ["edges.parquet", "agents.csv", "NOTICE"])
def test_the_package_holds_the_sample(name):
    packaged = (files("mmup_pipeline") / "sample" / name).read_bytes()
    assert packaged == (SAMPLE / name).read_bytes()
    assert len(packaged) < 2_000_000


def test_the_sample_has_its_documented_size(rows, graphs):
    assert (len(graphs), len(rows)) == (315, 24_719)


def test_no_two_nodes_or_links_share_a_name(rows, graphs):
    for agent, network in networks():
        assert len(graphs[agent]) == len(network["nodes"]), agent
        assert graphs[agent].size() == len(network["edges"]), agent
    assert len({(row["agent"], row["edge_id"]) for row in rows}) == len(rows)


def test_every_network_is_connected_without_upgrades(rows, graphs):
    assert all(0 < row["default_cost"] < float("inf") for row in rows)
    assert all(nx.is_connected(graph) for graph in graphs.values())


def test_most_links_can_be_upgraded_and_each_upgrade_saves(rows):
    offers = [row for row in rows if row["upgraded_cost"] is not None]
    assert 0.7 < len(offers) / len(rows) < 0.9
    assert all(0 < row["upgraded_cost"] < row["default_cost"] for row in offers)


def test_each_upgrade_has_a_price_of_the_documented_model(rows):
    lengths = [link["dist"] for _, network in networks() for link in network["edges"]]
    for row, km in zip(rows, lengths, strict=True):
        assert (row["price"] is None) == (row["upgraded_cost"] is None)
        if row["price"] is not None:
            assert row["price"] % 100 == 0
            assert 5_000 * km - 50 <= row["price"] - 40_000 <= 25_000 * km + 50
    assert sum(row["price"] or 0 for row in rows) == 202_796_717_100


def test_each_link_lies_between_its_nodes_and_is_as_long_as_its_source_says(rows):
    ends = shapely.get_coordinates(shapely.from_wkb([row["geometry"] for row in rows]))
    *_, metres = pyproj.Geod(ellps="sphere").inv(*ends.reshape(-1, 4).T)
    lengths = [link["dist"] for _, network in networks() for link in network["edges"]]
    assert metres / 1000 == pytest.approx(lengths, rel=0.003, abs=2)
    nodes = [(row["agent"], row[end]) for row in rows for end in ("source", "target")]
    places = set(zip(nodes, map(tuple, ends), strict=True))
    assert len(places) == len(set(nodes))
    assert dict(places)["zoo-Abilene", "Seattle"] == pytest.approx((-122.33, 47.61), abs=0.1)


def test_upgrades_change_most_trees(graphs):
    changed = [tree(graph)[1] != tree(graph, upgradable(graph))[1] for graph in graphs.values()]
    assert sum(changed) > len(graphs) / 2


def test_the_bounds_can_be_met_with_a_budget_of_five(graphs):
    agents = read_csv(SAMPLE / "agents.csv")
    assert [row["agent"] for row in agents] == list(graphs)
    assert {row["weight"] for row in agents} == {"1", "2", "3"}
    assert sum(int(row["min_upgrades"] or 0) for row in agents) == 5
    assert sum(row["max_upgrades"] != "" for row in agents) == 4
    for row in agents:
        possible = len(upgradable(graphs[row["agent"]]))
        assert int(row["min_upgrades"] or 0) <= min(possible, int(row["max_upgrades"] or possible))


@pytest.mark.parametrize(("agent", "curve"), [("north", [13, 10, 9]), ("south", [11, 8, 6])])
def test_the_tiny_example_has_its_documented_curves(agent, curve):
    graph = graphs_of(read_csv(DATA / "tiny.csv"))[agent]
    choices = [combinations(upgradable(graph), count) for count in range(3)]
    assert [min(tree(graph, links)[0] for links in choice) for choice in choices] == curve


def test_an_upgrade_changes_a_tree_of_the_tiny_example():
    south = graphs_of(read_csv(DATA / "tiny.csv"))["south"]
    assert tree(south) == (11, {"XY", "YZ"})
    assert tree(south, {"XZ"}) == (8, {"XY", "XZ"})
