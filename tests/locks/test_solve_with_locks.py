"""`solve(locks=...)`."""

import networkx as nx
import pytest

from mmup_core import Agent, InputError, Uniform, solve


def triangle(kind=nx.Graph):
    graph = kind()
    graph.add_edge("a", "b", default_cost=10, upgraded_cost=4, price=30)
    graph.add_edge("b", "c", default_cost=8, upgraded_cost=7, price=10)
    graph.add_edge("a", "c", default_cost=20, upgraded_cost=9, price=10)
    graph.add_edge("c", "d", default_cost=5)
    return graph


@pytest.mark.parametrize("budget", [{"budget": 2}, {"spend": 40}])
def test_a_promise_comes_first_and_is_in_the_tree_at_its_upgraded_cost(budget):
    plan = solve({"paris": triangle()}, locks={"paris": {("c", "b"): "in"}}, **budget)
    assert [(own.edge, own.saving) for own in plan.upgrades] == [
        (("b", "c"), 1),
        (("a", "b"), 6),
    ]
    assert plan.tree("paris").edges["b", "c"]["cost"] == 7
    assert plan.tree("paris").edges["b", "c"]["upgraded"]
    assert "(locked in)" in str(plan)
    assert str(plan).splitlines()[0].endswith(", given the locks")


def test_what_is_done_costs_nothing_and_what_is_out_is_never_chosen():
    locks = {"paris": {("a", "b"): "out", ("b", "c"): "done"}}
    plan = solve({"paris": triangle()}, 1, locks=locks)
    assert [(own.edge, own.saving) for own in plan.upgrades] == [(("a", "c"), 1)]
    assert plan.objective == 9 + 7 + 5


def test_elements_of_any_matroid_and_parallel_edges_are_named_as_in_the_plan():
    double = triangle(nx.MultiGraph)
    double.add_edge("a", "b", default_cost=30, upgraded_cost=29)
    agents = {"x": double, "y": Agent(Uniform(3, 1), [5, 6, 7], [4, 1, 7])}
    plan = solve(agents, 2, locks={"x": {("b", "a", 1): "in"}, "y": {0: "in"}})
    assert {own.edge for own in plan.upgrades} == {("a", "b", 1), 0}
    with pytest.raises(InputError, match="matches 2 edges; add the key of one"):
        solve(agents, 2, locks={"x": {("a", "b"): "out"}})


@pytest.mark.parametrize(
    ("locks", "reason"),
    [
        ({"rome": {}}, "'rome', which is not one of the agents"),
        ({"paris": {("a", "d"): "in"}}, "matches nothing"),
        ({"paris": {("a", "b"): True}}, "expected in, out or done"),
        ({"paris": {("c", "d"): "in"}}, "has no upgraded cost"),
        ({"paris": {("a", "b"): "in", ("b", "a"): "out"}}, "two locks that differ"),
        ({"paris": [("a", "b")]}, "must be a mapping"),
        ([("a", "b")], "must be a mapping by agent"),
    ],
)
def test_bad_locks_are_refused(locks, reason):
    with pytest.raises(InputError, match=reason):
        solve({"paris": triangle()}, 2, locks=locks)
