"""Agreement with the paper's greedy and its Figure 1, with judges' answers and on real networks."""

import math

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

import external
from drivers import plan_rows
from mmup_core.reference import reference_greedy
from oracles import INF, Problem, exact_penalty, graph_sites, multigraph
from strategies import inventories, random_rows, rows_with_curve

FIGURE_1 = rows_with_curve("A", [13, 10, 9]) + rows_with_curve("B", [11, 8, 6])


def graphs_of(rows):
    return {agent: multigraph(site) for agent, site in graph_sites(rows).items()}


@pytest.mark.parametrize(
    ("penalty", "objective", "costs"), [("linear", 16, [10, 6]), ("exp:2", 768, [9, 8])]
)
def test_figure_1(penalty, objective, costs):
    tables = plan_rows(FIGURE_1, 3, penalty=penalty)
    assert tables.summary["objective_after"] == objective
    assert tables.agents["cost_after"].to_pylist() == costs
    simple = {agent: nx.Graph(graph) for agent, graph in graphs_of(FIGURE_1).items()}
    assert reference_greedy(simple, 3, exact_penalty(penalty)).objective == objective


@given(
    inventories(max_agents=3, builds=False),
    st.integers(0, 6),
    st.sampled_from(["linear", "power:2", "exp:2", "over:4"]),
)
def test_reference_planner_and_enumeration_agree(rows, budget, penalty):
    problem = Problem(graph_sites(rows), budget, penalty=penalty)
    reference = reference_greedy(graphs_of(rows), budget, exact_penalty(penalty))
    costs = {
        agent: site.cost({key for owner, (_, _, key) in reference.upgrades if owner == agent})
        for agent, site in problem.sites.items()
    }
    assert len(reference.upgrades) <= budget
    assert [reference.objective] == problem.score(costs) == problem.best(budget)
    planned = plan_rows(rows, budget, penalty=penalty).summary["objective_after"]
    assert planned == pytest.approx(reference.objective)


@pytest.mark.parametrize("penalty", ["linear", "power:2.5"])
def test_the_objective_is_the_reference_greedys_beyond_enumeration(penalty):
    rows = random_rows(3, agents=3, nodes=15, edges=40, top=50)
    reference = reference_greedy(graphs_of(rows), 12, exact_penalty(penalty))
    planned = plan_rows(rows, 12, penalty=penalty).summary["objective_after"]
    assert planned == pytest.approx(reference.objective, rel=1e-12)


def test_the_reference_leaves_its_input_alone_and_refuses_builds():
    graphs = graphs_of(FIGURE_1)
    reference_greedy(graphs, 3)
    assert nx.utils.graphs_equal(graphs["A"], graphs_of(FIGURE_1)["A"])
    graphs["A"].add_edge("x", "y", default_cost=INF, upgraded_cost=1)
    with pytest.raises(ValueError, match="finite"):
        reference_greedy(graphs, 3)


def test_all_picnic_answers():
    cases = external.picnic()
    planned = {
        name: plan_rows(rows, budget).summary["objective_after"]
        for name, (rows, budget, _) in cases.items()
    }
    assert len(cases) == 19
    assert planned == {name: answer for name, (_, _, answer) in cases.items()}


def test_zoo_plan_matches_the_reference_greedy():
    rows = external.zoo()
    reference = reference_greedy(graphs_of(rows), 4, exact_penalty("power:2"))
    assert plan_rows(rows, 4, penalty="power:2").summary["objective_after"] == reference.objective


def test_zoo_costs_follow_from_the_chosen_links():
    rows = external.zoo()
    sites, tables = graph_sites(rows), plan_rows(rows, len(rows))
    chosen = {agent: set() for agent in sites}
    for row in tables.plan.to_pylist():
        chosen[row["agent"]].add(row["edge_id"])
        assert row["agent_cost_after"] == sites[row["agent"]].cost(chosen[row["agent"]])
    assert tables.agents.num_rows == len(sites) == 7
    for row in tables.agents.to_pylist():
        site = sites[row["agent"]]
        graph = multigraph(site)
        tree = nx.minimum_spanning_tree(graph, weight="default_cost")
        assert row["components"] == nx.number_connected_components(graph)
        assert math.isclose(row["cost_before"], tree.size("default_cost"))
        assert row["cost_after"] == row["cost_floor"] == site.cost(site.upgraded)
