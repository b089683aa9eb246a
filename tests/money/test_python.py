"""A budget in money from Python."""

import itertools
import random

import networkx as nx
import pytest

from kinds import column, costs_of, matroid_of, oracle_of
from mmup_core import Agent, InputError, Uniform, budget_spanning_tree, solve
from priced_forgery import KNAPSACK, SpendProblem, random_site
from priced_plans import optima
from strategies import KINDS


def graphs(price="price"):
    sites = {row["agent"]: nx.Graph() for row in KNAPSACK}
    for row in KNAPSACK:
        costs = {name: row[name] for name in ("default_cost", "upgraded_cost")}
        sites[row["agent"]].add_edge(row["source"], row["target"], **costs, **{price: row["price"]})
    return sites


def test_a_plan_has_its_spend_and_its_bound():
    plan = solve(graphs("euros"), spend=5, price="euros")
    assert (plan.objective, plan.spend, plan.bound, plan.optimal) == (21, 5, 21, True)
    assert [upgrade[:2] for upgrade in plan.upgrades] == [
        ("nice", ("a", "b")),
        ("nice", ("b", "c")),
    ]
    assert plan.to_arrow("frontier").to_pylist()[-1] == {"spend": 5, "objective": 21, "bound": 21}
    assert solve(graphs(), spend=5, max_spend={"nice": 4.9}).objective == 22
    counted = solve(graphs(), 1)
    assert (counted.spend, counted.bound, counted.optimal) == (None, counted.objective, True)


def test_a_plan_that_is_not_proved_says_so():
    plan = solve(graphs(), spend=5, effort=0)
    assert (plan.objective, plan.optimal) == (22, False)
    assert plan.bound <= 21
    assert "optimal" not in repr(plan).lower()
    assert "within 13% of the best objective" in repr(plan)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("make", [matroid_of, oracle_of])
def test_a_callers_own_matroids(kind, make):
    rng = random.Random(kind)
    sites = {name: random_site(rng, name, kind, 3, 6, prices=(0.3, 0.4, 0.7)) for name in "ab"}
    problem = SpendProblem([*sites["a"], *sites["b"]], 2.1, min_upgrades=1)
    agents = {
        name: Agent(make(rows), *costs_of(rows), price=column(rows, "price"))
        for name, rows in sites.items()
    }
    plan = solve(agents, spend=2.1, min_upgrades=1)
    best = min(value for spend, value in optima(problem).items() if spend <= problem.limit)
    assert (plan.objective, plan.optimal) == (best, True)


@pytest.mark.parametrize(
    ("agents", "terms", "words"),
    [
        (graphs(), {}, "exactly one"),
        (graphs(), {"budget": 1, "spend": 1}, "exactly one"),
        (graphs(), {"spend": -1}, "spend must be"),
        (graphs(), {"budget": 1, "max_spend": {"nice": 1}}, "give spend"),
        (graphs("euros"), {"spend": 1}, r"'lyon'.*\('a', 'b'\): no attribute 'price'"),
        ({"a": Agent(Uniform(1, 1), [2], [1])}, {"spend": 1}, "needs prices"),
        ({"a": Agent(Uniform(1, 1), [2], [1], price=[-1])}, {"spend": 1}, "element 0: price is -1"),
    ],
)
def test_bad_terms_and_prices_are_refused(agents, terms, words):
    with pytest.raises(InputError, match=words):
        solve(agents, **terms)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("unit", [2**-30, 1, 2**60])
def test_a_spanning_tree_with_any_weights(seed, unit):
    rng, graph = random.Random(seed), nx.complete_graph(5)
    for edge in graph.edges.values():
        edge.update(cost=rng.randint(0, 9), weight=rng.randint(0, 12) / 4 * unit)
    forests = (graph.edge_subgraph(edges) for edges in itertools.combinations(graph.edges, 4))
    trees = [(own.size("weight"), own.size("cost")) for own in forests if nx.is_forest(own)]
    budget = min(trees)[0] + 1.6 * unit
    tree = budget_spanning_tree(graph, budget)
    assert nx.is_tree(tree)
    assert tree.size("weight") <= budget
    assert tree.size("cost") == min(cost for weight, cost in trees if weight <= budget)
    assert tree.graph["optimal"] is True
