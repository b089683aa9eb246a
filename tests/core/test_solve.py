"""`solve` and `Plan`: the job's rows, in the caller's own objects."""

import copy
import math
import pickle
import subprocess
import sys
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers import plan_tables, rows_of, terms_of
from kinds import agent_of, agents_of
from mmup_core import Agent, Graphic, InputError, Oracle, Uniform, solve
from mmup_core.curves.table import compute_curves
from mmup_core.problem.statement import Problem
from oracles import INF, element_table
from strategies import KINDS, problems, random_rows

pytestmark = pytest.mark.filterwarnings(r"ignore:.*\[(self-loops|islands|spellings|duplicates)\]$")

TABLES = ("plan", "agents", "curves", "basis")


def graph(*edges, cls=nx.Graph):
    return cls((u, v, {"default_cost": d, "upgraded_cost": up}) for u, v, d, up in edges)


def triangle():
    return graph(("a", "b", 7, 4), ("b", "c", 6, 5), ("a", "c", 9, 1))


def solve_problem(problem):
    settings = {
        argument: {agent: terms[name] for agent, terms in problem.terms.items()}
        for argument, name in [("weights", "weight"), *((name, name) for name in problem.defaults)]
    }
    agents = {name: agent_of(list(site.rows.values())) for name, site in problem.sites.items()}
    return solve(agents, problem.budget, problem.objective, **settings), agents


def assert_same_tables(plan, tables):
    for name in TABLES:
        assert plan.to_arrow(name).to_pylist() == getattr(tables, name).to_pylist()
    assert plan.objective == tables.summary["objective_after"]


def id_of(edge):
    return edge[2] if isinstance(edge, tuple) else edge


@settings(max_examples=settings().max_examples // 2)
@given(st.sampled_from(["sum", "max"]).flatmap(lambda objective: problems(objective, kinds=KINDS)))
def test_any_agents_get_the_optimum_and_the_jobs_rows(problem):
    if (best := problem.best(problem.budget)) is None:
        with pytest.raises(InputError):
            solve_problem(problem)
        return
    plan, agents = solve_problem(problem)
    assert plan.objective == pytest.approx(float(best[0]))
    assert problem.score({agent: int(cost) for agent, cost in plan.costs.items()}) == best

    rows = {(row["agent"], row["edge_id"]): dict(row) for row in rows_of(problem)}
    for name, agent in agents.items():  # NetworkX forgets which end came first.
        for u, v, key in getattr(agent, "edges", ()):
            rows[name, key] |= {"source": u, "target": v}
    tables = plan_tables([compute_curves(element_table(list(rows.values())))], terms_of(problem))
    assert_same_tables(plan, tables)
    assert [(u.agent, id_of(u.edge), id_of(u.replaces), u.required) for u in plan.upgrades] == [
        (row["agent"], row["edge_id"], row["replaces_edge_id"], row["required"])
        for row in tables.plan.to_pylist()
    ]
    for name, agent in agents.items():
        basis = {row["edge_id"]: row for row in tables.basis.to_pylist() if row["agent"] == name}
        assert sorted(map(id_of, plan.basis(name))) == sorted(basis)
        if not isinstance(agent, Agent):
            assert {
                key: (data["cost"], data["upgraded"])
                for *_, key, data in plan.tree(name).edges(keys=True, data=True)
            } == {key: (row["cost"], row["upgraded"]) for key, row in basis.items()}


@pytest.mark.parametrize("cls", [nx.Graph, nx.MultiGraph])
@pytest.mark.parametrize("has_ids", [False, True])
def test_ties_go_as_in_the_job_with_and_without_ids(cls, has_ids):
    graphs = {agent: cls() for agent in (9, 10, 11)}
    for row in random_rows(5, agents=3, nodes=14, edges=60, top=3):
        data = {"now": row["default_cost"], "then": row["upgraded_cost"]}
        data |= {"name": int(row["edge_id"][1:])} if has_ids else {}
        graphs[9 + int(row["agent"][-1])].add_edge(int(row["source"]), int(row["target"]), **data)
    rows = [
        {"agent": str(agent), "source": str(u), "target": str(v)}
        | {"default_cost": data["now"], "upgraded_cost": data["then"]}
        | ({"edge_id": str(data["name"])} if has_ids else {})
        for agent, own in graphs.items()
        for u, v, data in own.edges(data=True)
    ]
    plan = solve(
        graphs, 45, min_upgrades=12, default_cost="now", upgraded_cost="then", edge_id="name"
    )
    tables = plan_tables([compute_curves(element_table(rows[::-1]))], Problem(45, min_upgrades=12))
    assert_same_tables(plan, tables)


def test_a_smaller_budget_is_a_prefix_and_what_solve_gives():
    agents = agents_of(random_rows(1, agents=3, nodes=8, edges=14))
    plan = solve(agents, 9, "max", min_upgrades=1)
    for budget in range(3, 12):
        other, fresh = plan.for_budget(budget), solve(agents, budget, "max", min_upgrades=1)
        assert other.upgrades[:9] == plan.upgrades[:budget]
        assert (other.costs, other.to_arrow("basis")) == (fresh.costs, fresh.to_arrow("basis"))
    with pytest.raises(InputError, match="at least 3"):
        plan.for_budget(2)


def test_keys_and_nodes_stay_the_callers_own_and_apart():
    odd = SimpleNamespace, frozenset({2})
    path = graph((1, "1", 5, 1), ("1", odd, 7, 2), (odd, (0, 1), 3, None))
    path.add_node("alone", colour="red")
    plan = solve({1: path, "1": triangle(), (None,): nx.empty_graph(2)}, 3)
    assert plan.costs == {1: 6, "1": 7, (None,): 0}
    assert [(u.agent, u.edge) for u in plan.upgrades] == [
        ("1", ("a", "c")),
        (1, ("1", odd)),
        (1, (1, "1")),
    ]
    assert dict(plan.tree(1).nodes(data=True)) == dict(path.nodes(data=True))
    assert list(plan.tree(1).edges) == list(path.edges)
    assert list(plan.tree((None,))) == [0, 1]


def test_parallel_edges_that_are_alike_are_told_apart_by_key():
    twins = graph(*[(0, 1, 5, 1)] * 3, cls=nx.MultiGraph)
    plan = solve({"a": twins}, 3, min_upgrades=3)
    assert sorted(u.edge for u in plan.upgrades) == [(0, 1, 0), (0, 1, 1), (0, 1, 2)]
    assert list(plan.tree("a").edges) == [plan.upgrades[0].edge]
    assert plan.to_arrow()["edge_id"].null_count == 3


def test_inputs_and_plans_do_not_change_each_other():
    ring, default = triangle(), np.array([4.0, 6.0])
    before = copy.deepcopy(ring)
    pair = Oracle(2, lambda elements: len(elements) < 2), default, [1, None]
    plan = solve({"ring": nx.freeze(ring), "pair": pair}, 1)
    plan.tree("ring").edges["a", "c"]["default_cost"] = 0
    assert nx.utils.graphs_equal(ring, before)
    assert default.tolist() == [4, 6]
    ring.edges["a", "c"]["default_cost"] = default[0] = 100
    later = pickle.loads(pickle.dumps(plan)).for_budget(2)
    assert later.tree("ring").edges["a", "c"]["default_cost"] == 9
    assert later.to_arrow()["default_cost"].to_pylist() == [9, 4]


def test_an_agent_without_ids_goes_by_position():
    ring = Agent(Graphic("aba", "bcc"), [7, 6, 9], [4, 5, 1])
    plan = solve({"agent": ring, "graph": triangle(), "none": Agent(Uniform(0, 1), [], [])}, 2)
    assert [(u.edge, u.replaces) for u in plan.upgrades] == [(2, 0), (("a", "c"), ("a", "b"))]
    assert plan.basis("agent") == [1, 2]
    assert plan.to_arrow("agents")["nodes"].to_pylist() == [3, 3, None]
    with pytest.raises(InputError, match="use basis"):
        plan.tree("agent")


def test_a_setting_is_one_value_or_one_by_agent():
    agents = {"x": triangle(), "y": triangle()}
    assert solve(agents, 1, weights=2).objective == 40
    assert solve(agents, 1, weights=pd.Series({"y": 3})).costs == {"x": 13, "y": 7}
    assert solve(agents, 1, penalty={"y": "power:2"}).objective == 13 + 49
    assert solve(agents, 4, max_upgrades={"x": 0}).costs == {"x": 13, "y": 5}
    assert solve(agents, 4, max_upgrades=pd.Series({"x": 1, "y": None})).costs == {"x": 7, "y": 5}
    assert solve(agents, 0, penalty="power:1000").objective == INF


def test_a_long_plan_prints_its_first_rows():
    rows = random_rows(1, agents=1, nodes=40, edges=30, top=1000)
    agents = agents_of(rows) | {"new": graph((0, 1, INF, 2))}
    lines = str(solve(agents, 14)).splitlines()
    assert lines[0] == "Optimal plan: 14 of 14 upgrades for 2 agents"
    assert lines[2].split()[2] == "inf"
    assert lines[4].split()[:3] == ["Disconnected", "1", "agent,"]
    assert lines[5] == "  1. new: 0 - 1 is a new build (required)"
    assert (len(lines), lines[-1]) == (16, "  and 4 more")


TWICE = nx.Graph((0, v, {"default_cost": 1, "edge_id": "x"}) for v in (1, 2))


@pytest.mark.parametrize(
    ("agent", "message"),
    [
        (nx.DiGraph(triangle()), "directed"),
        (nx.MultiDiGraph(triangle()), "directed"),
        (graph((0, "b", -1, None)), r"edge \(0, 'b'\): default_cost is -1"),
        (graph((0, 1, math.nan, None)), r"edge \(0, 1\): default_cost is nan"),
        (graph((0, 1, 3, 4), cls=nx.MultiGraph), r"edge \(0, 1, 0\): upgraded_cost is 4"),
        (graph((0, 1, 3, "soon")), r"edge \(0, 1\): upgraded_cost is 'soon'; expected a number"),
        (nx.Graph([(0, 1, {"ms": 3})]), r"edge \(0, 1\): no attribute 'default_cost'; it has 'ms'"),
        (TWICE, r"edges \(0, 1\) and \(0, 2\) both have edge_id 'x'"),
        (Uniform(2, 1), "expected a NetworkX graph or Agent"),
        (Agent(Uniform(2, 1), [1, 2], [1, 3]), "element 1: upgraded_cost"),
        (Agent(Uniform(2, 1), [1, 2], [1, 1], "xyz"), "3 ids for 2 elements"),
        (Agent(Uniform(2, 1), [1, 2], [1, 1], "xx"), "elements 0 and 1 both have"),
        (Agent(Oracle(1, lambda _: False), [1], [1]), "not a matroid"),
    ],
)
def test_a_bad_agent_is_named_with_its_edge(agent, message):
    with pytest.raises(InputError, match=f"^agent 'bern': .*{message}"):
        solve({"aarau": triangle(), "bern": agent}, 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"agents": triangle()}, "must be a mapping"),
        ({"agents": {}}, "no agents"),
        ({"budget": 1.5}, "budget must be a whole number"),
        ({"objective": "min"}, "sum or max"),
        ({"penalty": math.sqrt}, "must be a text"),
        ({"penalty": {"a": "power:0.5"}}, "agent 'a': penalty"),
        ({"weights": {"b": 2}}, "'b', which is not one of the agents"),
        ({"weights": [2]}, "weight must be"),
        ({"weights": {"a": -1}}, "agent 'a': weight must be"),
        ({"max_upgrades": {"a": 0.5}}, "agent 'a': max_upgrades must be"),
        ({"min_upgrades": 2}, "at least 2 upgrades"),
    ],
)
def test_a_bad_setting_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        solve(**{"agents": {"a": triangle()}, "budget": 1} | arguments)


def test_an_attribute_that_no_edge_has_is_warned_of():
    with pytest.warns(UserWarning, match="no edge has the attribute 'upgarded'"):
        assert solve({"a": triangle()}, 1, upgraded_cost="upgarded").upgrades == []


def test_importing_loads_no_beam_or_networkx_and_compiles_nothing():
    script = """
import gc, sys, numba
from mmup_core import *
kernels = [k for k in gc.get_objects() if isinstance(k, numba.core.dispatcher.Dispatcher)]
assert len(kernels) > 5 and not any(k.signatures for k in kernels)
assert not {"apache_beam", "networkx"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("count", [1, 1.0, np.float32(1), np.int8(1)])
def test_a_count_may_be_any_whole_number_wherever_it_is_given(count):
    agents = {"a": Agent(Uniform(3, 3), [4, 6, 9], [3, 1, 1])}
    for bound in count, {"a": count}:
        assert solve(agents, 2, max_upgrades=bound).costs == {"a": 11}
        assert solve(agents, count, min_upgrades=bound).upgrades[0].required
    assert solve(agents, 2).for_budget(count).costs == {"a": 11}


@pytest.mark.parametrize("count", [1.5, -1, True, "1", 2**53 + 1, math.inf])
def test_what_is_no_count_is_refused_alike_wherever_it_is_given(count):
    agents = {"a": Agent(Uniform(1, 1), [4], [3])}
    for bound in count, {"a": count}:
        with pytest.raises(InputError, match="max_upgrades must be a whole number"):
            solve(agents, 2, max_upgrades=bound)
