"""Whole plans: the four promises, against enumeration and against a literal heap merge."""

import heapq
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers import agent_table, plan_problem, plan_rows, plan_tables, rows_of, terms_of
from mmup_core import InputError
from mmup_core.curves.table import compute_curves
from mmup_core.problem import statement
from oracles import (
    INF,
    Problem,
    assert_same_plan,
    check_plan,
    edge_table,
    graph_sites,
    link,
)
from strategies import problems, random_rows, rows_with_curve

both_objectives = pytest.mark.parametrize("objective", ["sum", "max"])


def check_or_refuse(problem):
    if problem.best(problem.budget) is None:
        with pytest.raises(InputError):
            plan_problem(problem)
    else:
        check_plan(problem, plan_problem(problem))


@both_objectives
@given(data=st.data())
def test_every_prefix_is_the_enumerated_optimum(objective, data):
    check_or_refuse(data.draw(problems(objective)))


@both_objectives
@given(data=st.data())
def test_penalties_beyond_the_range_of_a_float_still_rank_rightly(objective, data):
    floor = data.draw(st.sampled_from([3000, 1015, 490]))
    check_or_refuse(data.draw(problems(objective, ("exp:2", "power:150", "linear"), floor)))


def heap_merge(problem, curves):
    """The (agent, step) order of a plan without bounds, one heap operation at a time."""
    heap, order = [], []

    def offer(agent, step):
        if step < len(curves[agent]):
            before, after = (problem.value(agent, int(curves[agent][t])) for t in (step - 1, step))
            key = (after - before,) if problem.objective == "sum" else (-before, after)
            if after < before:
                heapq.heappush(heap, (key, agent, step))

    for agent in curves:
        offer(agent, 1)
    while heap and len(order) < problem.budget:
        _, agent, step = heapq.heappop(heap)
        order.append((agent, step))
        offer(agent, step + 1)
    return order


@both_objectives
@pytest.mark.parametrize("budget", [37, 1000])
@pytest.mark.parametrize("penalty", ["linear", "power:2", "exp:2", "over:20"])
def test_the_order_is_that_of_a_heap_merge_with_ties_by_name(objective, budget, penalty):
    rows = random_rows(1, agents=30, nodes=10, edges=16)
    sites = graph_sites(rows)
    weights = [{"agent": agent, "weight": 1 + i % 3} for i, agent in enumerate(sites)]
    problem = Problem(sites, budget, objective, penalty, agents=weights)
    tables = plan_problem(problem)
    curves = {agent: [] for agent in sites}
    for point in tables.curves.to_pylist():
        curves[point["agent"]].append(point["cost"])
    order = [(row["agent"], row["step"]) for row in tables.plan.to_pylist()]
    assert len(order) >= 37
    assert order == heap_merge(problem, curves)


@both_objectives
@pytest.mark.parametrize("named", [True, False], ids=["edge_id", "no_edge_id"])
@pytest.mark.parametrize("batches", [1, 3, 12])
def test_the_plan_does_not_depend_on_row_order_or_batching(objective, named, batches):
    rows = random_rows(2, agents=12, nodes=7, edges=20, top=4)
    for row in rows:  # Tenths round, so a sum taken in another order would show.
        row["default_cost"] = row["default_cost"] / 10 + 0.1
        row["upgraded_cost"] = row["upgraded_cost"] and row["upgraded_cost"] / 10
    terms = statement.Problem(40, objective, "power:1.5", min_upgrades=1)

    def plan(parts):
        tables = [edge_table(part).drop_columns([] if named else ["edge_id"]) for part in parts]
        return plan_tables([compute_curves(table) for table in tables], terms)

    shuffled = random.Random(batches).sample(rows, len(rows))
    parts = [[r for r in shuffled if int(r["agent"][4:]) % batches == i] for i in range(batches)]
    assert_same_plan(plan([rows]), plan(parts[::-1]))


def test_agents_tied_at_the_top_do_not_make_the_pick_arbitrary():
    """No single upgrade lowers the maximum here, which is where a literal minimax greedy fails."""
    curves = {"a": [5, 1], "b": [9, 8], "c": [9, 6]}
    rows = [row for agent, costs in curves.items() for row in rows_with_curve(agent, costs)]
    plan = plan_rows(rows, 2, objective="max").plan
    assert plan["agent"].to_pylist() == ["c", "b"]
    assert plan["objective_after"].to_pylist() == [9, 8]


def test_a_large_minimum_is_met_with_upgrades_that_save_nothing():
    rows = [link("a", i, "x", "y", 5 + i, 1 + i) for i in range(3)]
    problem = Problem(graph_sites(rows), 5, min_upgrades=3)
    tables = plan_problem(problem)
    check_plan(problem, tables)
    assert tables.plan["saving"].to_pylist() == [4, 0, 0]


def test_a_budget_far_beyond_the_inventory_is_left_over():
    assert plan_rows(rows_with_curve("a", [13, 10, 9]), 10**15).summary["upgrades"] == 2


BUILDS = [link("oslo", i, i, i + 1, INF, 1) for i in range(7)]
PATHS = rows_with_curve("oslo", [30, 20, 15, 12, 11]) + rows_with_curve("rome", range(9, 0, -1))


@pytest.mark.parametrize(
    ("rows", "budget", "terms", "facts"),
    [
        (PATHS, 5, {"min_upgrades": 3}, ["6", "5"]),
        (PATHS, 50, {"min_upgrades": 3, "max_upgrades": 2}, ["3", "2"]),
        (PATHS, 50, {"min_upgrades": 6}, ["oslo", "6", "4"]),
        (BUILDS, 4, {}, ["7", "4"]),
        (BUILDS, 50, {"max_upgrades": 3}, ["oslo", "7", "3"]),
    ],
)
def test_bounds_that_cannot_be_met_are_refused_with_the_numbers(rows, budget, terms, facts):
    with pytest.raises(InputError) as error:
        plan_rows(rows, budget, **terms)
    assert [fact for fact in facts if fact not in str(error.value)] == []


@pytest.mark.parametrize(
    "terms",
    [{"budget": -1}, {"budget": 1.5}, {"objective": "mean"}, {"min_upgrades": -1}]
    + [{"agents": agent_table([{"agent": "oslo", "weight": w}])} for w in (-1, INF, INF - INF)]
    + [{"agents": agent_table([{"agent": "oslo", "max_upgrades": -1}])}]
    + [{"agents": agent_table([{"agent": "oslo", "weight": w} for w in (1, 2)])}],
)
def test_bad_terms_are_refused(terms):
    with pytest.raises(InputError):
        plan_rows(PATHS, **{"budget": 3} | terms)


def test_the_oracle_refutes_a_plan_for_another_objective():
    sites = graph_sites(rows_with_curve("a", [13, 10, 9]) + rows_with_curve("b", [11, 8, 6]))
    fair = Problem(sites, 3, "max")
    tables = plan_tables([compute_curves(edge_table(rows_of(fair)))], terms_of(Problem(sites, 3)))
    with pytest.raises(AssertionError):
        check_plan(fair, tables)
