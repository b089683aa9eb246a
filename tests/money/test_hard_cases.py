"""Budgets in money at sizes beyond enumeration, and at the ends of the range of floats."""

import random

import numpy as np
import pytest

from drivers import plan_rows
from external import knapsacks, pareto_graphs
from mmup_core.errors import InputError
from oracles import INF, link
from priced_forgery import SpendProblem, priced, random_site
from priced_plans import check_priced_plan, plan_priced, plan_spend_problem
from strategies import KINDS, random_rows


def bridges(items, sites):
    """Knapsack items, each a profit and a weight, dealt among some stars."""
    return [
        priced(link(f"s{i % sites}", i, "hub", i, profit, 0), weight)
        for i, (profit, weight) in enumerate(items)
    ]


def saving(summary):
    return summary["objective_before"] - summary["objective_after"]


@pytest.mark.parametrize("sites", [1, 7, 10**6])
def test_published_knapsacks(sites):
    for items, capacity, best in knapsacks().values():
        summary = plan_priced(bridges(items, sites), capacity).summary
        assert (saving(summary), summary["optimal"]) == (best, True)


@pytest.mark.slow
def test_published_spanning_trees_with_two_weights():
    for rows, front in pareto_graphs().values():
        spends = [spend for _, spend in front]
        for limit in np.linspace(min(spends), max(spends), 20).astype(int).tolist():
            summary = plan_priced(rows, limit).summary
            best = min(cost for cost, spend in front if spend <= limit)
            assert (summary["objective_after"], summary["optimal"]) == (best, True)
        with pytest.raises(InputError, match=f"at least {min(spends):,} is needed"):
            plan_priced(rows, min(spends) - 1)


@pytest.mark.parametrize("extra", [0, 10])
@pytest.mark.parametrize("sites", [1, 5, 400])
def test_knapsacks_full_of_ties_against_the_textbook_table(extra, sites):
    rng = random.Random(extra)
    items = [(weight + extra, weight) for weight in (2 * rng.randint(9, 50) for _ in range(400))]
    best = np.zeros(5002)
    for profit, weight in items:
        best[weight:] = np.maximum(best[weight:], best[:-weight] + profit)
    summary = plan_priced(bridges(items, sites), 5001).summary
    assert (saving(summary), summary["optimal"]) == (best[-1], True)


def test_a_graph_in_which_most_trees_tie():
    """Cost and price add up to the same on every link, so every tree is on one chord."""
    rng = random.Random(0)
    prices = {(a, b): rng.randint(1, 99) for a in range(30) for b in range(a)}
    rows = [priced(link("g", e, *e, INF, 100 - price), price) for e, price in prices.items()]
    summary = plan_priced(rows, 1234).summary
    assert (summary["objective_after"], summary["optimal"]) == (2900 - 1234, True)


@pytest.mark.parametrize("objective", ["sum", "max"])
@pytest.mark.parametrize(
    "terms", [{}, {"penalty": "power:2", "min_upgrades": 1, "max_upgrades": 9}]
)
def test_equal_prices_are_the_count_problem_and_need_no_search(objective, terms):
    rows = random_rows(3, agents=20, nodes=15, edges=40)
    counted = plan_rows(rows, 77, objective=objective, **terms).summary
    rows = [priced(row, 2.5) for row in rows]
    summary = plan_priced(rows, 77 * 2.5 + 2, objective=objective, effort=0, **terms).summary
    assert (summary["objective_after"], summary["optimal"]) == (counted["objective_after"], True)


@pytest.mark.parametrize("kind", KINDS)
def test_larger_agents_of_each_kind(kind):
    rng = random.Random(1)
    rows = random_site(rng, "a", kind, 5, 11, prices=(0.3, 0.4, 0.7, 1.1, 1.3))
    for limit in (2.9, 3.6):
        problem = SpendProblem(rows, limit)
        found, best = check_priced_plan(problem, plan_spend_problem(problem))
        assert found == best


def test_without_a_search_each_cap_is_still_filled():
    rows = bridges([item for item in [(9, 3), (8, 4), (1, 1), (1, 1.5)] for _ in range(50)], 50)
    tables = plan_priced(rows, 1000, max_spend=6, effort=0)
    assert (saving(tables.summary), set(tables.agents["spend"].to_pylist())) == (550, {5.5})


def test_a_minimum_that_is_far_above_what_pays():
    rng = random.Random(2)
    items = [(rng.randint(0, 30), rng.randint(1, 30)) for _ in range(60)]
    best = np.full((61, 601), -np.inf)
    best[0] = 0
    for profit, weight in items:
        best[1:, weight:] = np.maximum(best[1:, weight:], best[:-1, :-weight] + profit)
    for spend in (470, 520, 600):
        summary = plan_priced(bridges(items, 1), spend, min_upgrades=38).summary
        assert (saving(summary), summary["optimal"]) == (best[38:, spend].max(), True)


TRAP = [(5, 3), (3, 2.5), (3, 2.5), (1, 4)]
"""For 5, the best saving for the price leaves 2 unspent, and the next two together save more."""


def test_prices_add_up_exactly():
    tables = plan_priced(bridges([(1, 0.1), (1, 0.2)], 1), 0.3)
    assert tables.plan["spend_after"].to_pylist() == [0.1, 0.3]


@pytest.mark.parametrize("sites", [1, 4])
@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_costs_of_any_size(sites, scale):
    rows = bridges([(profit * scale, weight) for profit, weight in TRAP], sites)
    tables = plan_priced(rows, 5)
    assert sorted(tables.plan["edge_id"].to_pylist()) == ["e1", "e2"]
    assert tables.summary["optimal"]


@pytest.mark.parametrize("sites", [1, 4])
def test_a_huge_cost_that_no_upgrade_touches_hides_no_saving(sites):
    rows = [*bridges(TRAP, sites), priced(link("s0", "far", "hub", "far", 1e20, None), None)]
    assert sorted(plan_priced(rows, 5).plan["edge_id"].to_pylist()) == ["e1", "e2"]


@pytest.mark.parametrize("terms", [{"max_upgrades": 3}, {"min_upgrades": 1}])
def test_nor_does_it_under_a_bound_on_the_number_of_upgrades(terms):
    rows = [*bridges(TRAP, 1), priced(link("s0", "far", "hub", "far", 1e20, None), None)]
    assert sorted(plan_priced(rows, 5, **terms).plan["edge_id"].to_pylist()) == ["e1", "e2"]


def test_a_site_whose_value_is_far_below_the_margin_is_not_overrated():
    rows = bridges([(1e6, 10), (1e6, 11), (50, 3), (2, 4), (1, 5)], 5)
    rows[-1]["agent"] = "s3"
    assert saving(plan_priced(rows, 14).summary) == 1e6 + 50


def test_a_huge_price_that_is_paid_hides_no_saving():
    rows = bridges([(1e15, 1e13), (61, 6), (50, 5), (50, 5)], 4)
    assert plan_priced(rows, 1e13 + 10).summary["objective_after"] == 61


@pytest.mark.parametrize("objective", ["sum", "max"])
def test_penalties_beyond_the_range_of_floats(objective):
    far = [priced(link(f"s{i}", "far", "hub", "far", 5000, None), None) for i in range(2)]
    rows = bridges([item for item in TRAP for _ in range(2)], 2) + far
    tables = plan_priced(rows, 10, penalty="exp:2", objective=objective)
    assert sorted(tables.plan["edge_id"].to_pylist()) == ["e2", "e3", "e4", "e5"]
    assert (tables.summary["objective_after"], tables.summary["optimal"]) == (None, True)


def test_a_bound_that_is_far_below_the_objective_is_not_rounded_up():
    rng = random.Random(0)
    for _ in range(20):
        rows = bridges([(rng.uniform(1, 1.1), 1), (rng.uniform(2, 3), 3)], 1)
        rows.append(priced(link("s0", "fixed", "hub", "far", rng.uniform(0, 0.1), None), None))
        summary = plan_priced(rows, 3, penalty="power:500", effort=0).summary
        assert summary["objective_bound"] <= 1.2**500 < summary["objective_after"]


def test_money_that_cannot_help_the_worst_goes_to_the_next_worst():
    worst = [priced(link("worst", 0, "a", "b", 99, 0), 6)]
    least = [priced(link("least", 0, "a", "b", 1, 0), 1)]
    tables = plan_priced(worst + bridges(TRAP, 1) + least, 5, objective="max")
    assert tables.agents["cost_after"].to_pylist() == [1, 6, 99]
    assert tables.summary["optimal"]
