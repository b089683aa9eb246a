"""`budget_spanning_tree`, against every forest of small graphs and the judges' answers."""

import itertools

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

import external
from mmup_core import InputError, budget_spanning_tree
from oracles import INF, is_forest

node = st.integers(0, 4)


@given(st.lists(st.tuples(node, node, st.integers(0, 4), st.integers(0, 1)), max_size=8), node)
def test_the_tree_is_the_cheapest_within_the_budget(edges, budget):
    rows = [dict(zip(("source", "target", "cost", "weight"), e, strict=True)) for e in edges]
    graph = nx.MultiGraph((row["source"], row["target"], row) for row in rows)
    graph.add_node("alone")
    rank = len(graph) - nx.number_connected_components(graph)
    forests = [
        (sum(row["weight"] for row in forest), sum(row["cost"] for row in forest))
        for forest in filter(is_forest, itertools.combinations(rows, rank))
    ]
    if budget < (least := min(forests)[0]):
        with pytest.raises(InputError, match=f"the budget is {budget}, .* is {least}$"):
            budget_spanning_tree(graph, budget)
        return
    tree = budget_spanning_tree(graph, budget)
    assert nx.is_forest(tree)
    assert (set(tree), len(tree.edges)) == (set(graph), rank)
    assert all(data == graph.edges[edge] for edge, data in tree.edges.items())
    assert tree.size("weight") <= budget
    assert tree.size("cost") == min(cost for weight, cost in forests if weight <= budget)


def test_all_picnic_answers():
    cases = external.picnic()
    assert len(cases) == 19
    for rows, budget, answer in cases.values():
        roads = nx.MultiGraph()
        for row in rows:
            at_park = row["default_cost"] == INF
            miles = row["upgraded_cost" if at_park else "default_cost"]
            roads.add_edge(row["source"], row["target"], miles=miles, at_park=at_park)
        tree = budget_spanning_tree(roads, budget, cost="miles", weight="at_park")
        assert nx.is_tree(tree)
        assert tree.degree("Park") <= budget
        assert tree.size("miles") == answer


@pytest.mark.parametrize(
    ("graph", "budget", "message"),
    [
        (nx.Graph([(0, 1, {"cost": 1, "weight": -2})]), 1, r"\(0, 1\): weight is -2; expected a"),
        (nx.Graph([(0, 1, {"cost": -1, "weight": 0})]), 1, r"\(0, 1\): cost is -1"),
        (nx.Graph([(0, 1, {"cost": INF, "weight": 0})]), 1, r"\(0, 1\): cost is inf"),
        (nx.Graph([(0, 1, {"cost": 1})]), 1, r"\(0, 1\): no attribute 'weight'"),
        (nx.DiGraph(), 1, "directed"),
        (nx.Graph(), -1, "budget must be"),
    ],
)
def test_bad_input_is_refused(graph, budget, message):
    with pytest.raises(InputError, match=message):
        budget_spanning_tree(graph, budget)
