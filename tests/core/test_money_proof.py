"""With a budget in money, the proof agrees with enumeration, and claims no more than it."""

import random
from fractions import Fraction

import pytest
from hypothesis import settings

from forgery import changed
from oracles import INF, link, site_of
from priced_forgery import (
    KNAPSACK,
    SpendProblem,
    larger_problem,
    plan_of,
    priced,
    random_problem,
    random_site,
)
from strategies import KINDS, random_elements

OBJECTIVES = "sum", "max"
EXAMPLES = settings().max_examples


def verdict(problem, run, effort=1):
    return "\n".join(problem.verdict(run, effort).refutations)


def claiming(run, **figures):
    """A run with other figures in its summary, and a last row of `frontier` to match."""
    summary = run["summary"] | figures
    return changed(run, "frontier", -1, bound=summary["objective_bound"]) | {"summary": summary}


def large_site(seed, kind):
    rng = random.Random(seed)
    rows = random_elements(seed, kind, 5, 18, top=30)
    return [priced(row, rng.randint(0, 9)) for row in rows]


def one_kind(seed, objective, kind):
    """A problem small enough to enumerate, all of whose sites are of one kind."""
    rng = random.Random(seed)
    rows = [row for name in "ab" for row in random_site(rng, name, kind, 3, 6, (1, 2, 3, 5, 8))]
    bounds = rng.choice([{}, {"min_upgrades": 2}, {"max_upgrades": 2}])
    agents = [{"agent": "a", "max_spend": rng.choice([None, 6])}]
    penalty = rng.choice(["linear", "power:2"])
    return SpendProblem(rows, 14, objective, penalty=penalty, agents=agents, **bounds)


def enumerated(objective, kind):
    if kind == "mixed":
        return [random_problem(seed, objective) for seed in range(EXAMPLES // 2)]
    problems = (one_kind(seed, objective, kind) for seed in range(EXAMPLES // 12))
    return [problem for problem in problems if problem.plans]


@pytest.mark.parametrize("kind", [*KINDS, "mixed"])
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_each_optimum_is_confirmed_and_each_second_best_plan_is_refuted(objective, kind):
    refuted = 0
    for seed, problem in enumerate(enumerated(objective, kind)):
        best, run = problem.plans[0][0], problem.true_run()  # It has the optimum at every spend.
        found = problem.verdict(run)
        assert (found.status, found.refutations) == ("optimal", []), seed
        assert found.bound.lowest <= float(best), seed
        if plan := next((plan for value, _, plan in problem.plans if value > best), None):
            assert problem.verdict(problem.run_of(plan, optimal=True)).status == "refuted", seed
            refuted += 1
    assert refuted


@pytest.mark.parametrize("kind", KINDS)
def test_the_stages_and_the_hull_of_a_larger_site(kind):
    for seed in range(2):
        rows = large_site(seed, kind)
        problem = SpendProblem(rows, 25)
        run, site = problem.planned(), site_of(rows)
        assert problem.verdict(run).status == "optimal"
        for place, row in enumerate(run["plan"]):
            made = {earlier["edge_id"] for earlier in run["plan"][: place + 1]}
            assert row["agent_cost_after"] == site.cost(made)
        for place in range(len(run["curves"])):
            assert verdict(
                problem, run | {"curves": run["curves"][:place] + run["curves"][place + 1 :]}
            )


@pytest.mark.parametrize("effort", [0, 1])
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_no_run_of_the_planner_is_refuted(objective, effort):
    small = [random_problem(seed, objective) for seed in range(200, 215)]
    larger = [larger_problem(seed, objective) for seed in range(12)]
    verdicts = [verdict(problem, problem.planned(effort)) for problem in small + larger]
    assert verdicts == [""] * len(verdicts)


def test_an_upgrade_is_called_wasted_exactly_when_it_is():
    seen = set()
    for seed in range(25):
        rng = random.Random(seed)
        rows = random_site(rng, "a", rng.choice(KINDS), 3, 5)
        penalty = rng.choice(["linear", "over:4", "piecewise:0=0,3=0,5=2,7=8"])
        problem = SpendProblem(rows, 99, penalty=penalty)
        for choice in problem.choices["a"]:
            is_wasted = problem.wastes("a", choice)
            assert ("is wasted" in verdict(problem, problem.run_of([choice]))) == is_wasted, seed
            seen.add(is_wasted)
    assert seen == {True, False}


def other_values(cell):
    if isinstance(cell, bool):
        return [not cell, None]
    if isinstance(cell, str):
        return [cell + "x"]
    if cell is None:
        return [1.0]
    return [cell + 1 if isinstance(cell, int) else cell * (1 + 1e-9) + 1e-9, None]


def test_a_change_to_any_cell_or_row_is_refuted():
    rows = [
        *KNAPSACK,
        priced(link("nice", 2, "c", "a", 9, 1), 1),
        priced(link("pau", 0, "a", "b", INF, 2), 0.1),
    ]
    problem = SpendProblem(rows, 6.6, penalty="power:2", agents=[{"agent": "pau", "max_spend": 1}])
    run = problem.run_of(problem.plans[0][2], optimal=True)
    run = changed(run, "frontier", 0, objective=problem.best_within(Fraction("0.1")))
    assert verdict(problem, run) == ""
    assert any(row["replaces_edge_id"] for row in run["plan"])
    for table in "plan", "agents", "curves", "basis":
        for index, row in enumerate(run[table]):
            assert verdict(problem, run | {table: [*run[table], row]})
            assert verdict(problem, run | {table: [r for r in run[table] if r is not row]})
            for name in row.keys() - {"agent"}:
                for value in other_values(row[name]) if row[name] or name[:3] != "rep" else ["x"]:
                    assert verdict(problem, changed(run, table, index, **{name: value})), name
    for name in run["summary"].keys() - {"budget", "spend_limit", "optimal"}:
        for value in other_values(run["summary"][name]):
            assert verdict(problem, run | {"summary": run["summary"] | {name: value}}), name


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"limit": 4.9999}, "the plan spends 5, but the limit is 4.9999"),
        ({"max_spend": 4.9999}, "it spends 5, above its max_spend of 4.9999"),
        ({"max_upgrades": 1}, "above its max_upgrades of 1"),
    ],
)
def test_a_broken_bound_is_refuted(terms, message):
    limit = terms.get("limit", 5)
    own = {name: value for name, value in terms.items() if name != "limit"}
    problem = SpendProblem(KNAPSACK, limit, agents=[{"agent": "nice", **own}])
    assert message in verdict(problem, problem.run_of(plan_of(problem, nice="e0 e1")))


def test_parallel_links_with_no_id_are_told_apart():
    costs = [(INF, 2, 0), (2, 2, 1), (3, 1, 0), (3, 1, 2), (3, 2, 0.5)]
    rows = [priced(link("a", n, 0, 1, *own[:2]), own[2]) for n, own in enumerate(costs)]
    problem = SpendProblem(rows, 9, min_upgrades=3)
    runs = [problem.run_of([c]) for c in problem.choices["a"] if c.count == 3]
    for row in [*rows, *(row for run in runs for row in run["plan"] + run["basis"])]:
        row.update(edge_id=None, replaces_edge_id=None)
    assert [verdict(problem, run) for run in runs] == [""] * 10


def test_tenths_add_up_exactly():
    rows = [priced(link("a", n, n, n + 1, 2, 1), price) for n, price in enumerate([0.1, 0.2])]
    problem = SpendProblem(rows, 0.3)
    run = problem.run_of(plan_of(problem, a="e0 e1"), optimal=True)
    assert problem.verdict(run).status == "optimal"


def test_a_plan_must_be_as_good_as_the_best_steps_first_but_need_be_no_better():
    problem = SpendProblem(KNAPSACK, 5)
    assert verdict(problem, problem.run_of(plan_of(problem, lyon="e0"))) == ""
    assert verdict(problem, problem.run_of(plan_of(problem, nice="e0"))) == (
        "the plan's objective is 24, but taking the best steps of the curves first reaches 22 "
        "within the spend"
    )


def test_tied_steps_may_be_taken_in_any_order():
    rows = [priced(link("a", 0, 0, 1, 2, 0), 2), priced(link("b", 0, 0, 1, 3, 0), 3)]
    for problem in SpendProblem(rows, 4), SpendProblem(rows[::-1], 4):
        assert verdict(problem, problem.run_of(plan_of(problem, a="e0"))) == ""
        assert verdict(problem, problem.run_of(plan_of(problem, b="e0"))) == ""


def test_money_left_for_one_more_upgrade_refutes_a_claim_to_be_the_best():
    problem = SpendProblem(KNAPSACK, 5.5)
    plan = plan_of(problem, lyon="e0")
    run = problem.run_of(plan)
    assert verdict(problem, run) == ""
    boast = problem.run_of(plan, True)
    assert "adding one more upgrade to it reaches 19" in verdict(problem, boast, effort=0)
    assert verdict(problem, claiming(run, objective_bound=20.0), effort=0) == (
        "bound in frontier at a spend of 5.50 is 20, but a plan within 5.50 reaches 19"
    )
    assert verdict(problem, claiming(run, objective_bound=20.0)).startswith(
        "objective_bound in the summary is 20, but a plan that spends 5.50 reaches 19: at agent"
    )


def test_without_effort_it_states_the_gap_that_it_has_proved():
    problem = SpendProblem(KNAPSACK, 5)
    status, _, bound = problem.verdict(problem.true_run(), effort=0)
    # All of lyon's e0 and 2/5 of nice's upgrades would save 7.4, and costs are whole.
    assert (status, bound.lowest, bound.is_claim_proved) == ("bounded", 20, False)
    assert bound.open_bounds > 0
    assert problem.verdict(problem.true_run()).bound.lowest == problem.plans[0][0] == 21
    honest = problem.run_of(problem.plans[0][2])
    for claimed, is_proved in (19.5, True), (20.0, True), (20.5, False):
        run = changed(claiming(honest, objective_bound=claimed), "frontier", 0, bound=27.0)
        assert problem.verdict(run, effort=0).bound.is_claim_proved == is_proved
        status, _, bound = problem.verdict(run)
        assert (status, bound.is_claim_proved) == ("bounded", True)


def test_a_refutation_gives_the_better_plan():
    problem = SpendProblem(KNAPSACK, 5)
    run = problem.run_of(plan_of(problem, lyon="e0"), optimal=True)
    assert problem.verdict(run, effort=0).status == "bounded"
    assert verdict(problem, run) == (
        "the plan's objective is 22, but a plan that spends 5 reaches 21: "
        "at agent 'lyon', upgrade nothing instead of a - b [e0]; "
        "at agent 'nice', upgrade a - b [e0], b - c [e1] instead of nothing"
    )


@pytest.mark.parametrize(
    ("index", "cells", "message"),
    [
        (0, {"spend": 0.05}, "spend in the first row of frontier is 0.05, but should be 0"),
        (-1, {"spend": 5.1}, "spend in the last row of frontier is 5.1, but should be 5"),
        (1, {"spend": 0.0}, "frontier has two rows at a spend of 0"),
        (1, {"bound": None}, "bound in frontier is null, but should be a number"),
        (0, {"objective": 26.0}, "at a spend of 0 is 26, but no plan is below 27"),
        (30, {"bound": 23.0, "objective": 24.0}, "is 23, but a plan within 3 reaches 22"),
        (26, {"objective": 25.0}, "objective in frontier rises at a spend of 2.60"),
        (26, {"bound": 23.0}, "bound in frontier rises at a spend of 2.70"),
        (-1, {"objective": 21.5}, "objective in the last row of frontier is 21.5"),
    ],
)
def test_a_false_frontier_is_refuted(index, cells, message):
    problem = SpendProblem(KNAPSACK, 5)
    assert message in verdict(problem, changed(problem.true_run(), "frontier", index, **cells))


def test_a_plan_that_its_own_frontier_beats_is_refuted():
    problem = SpendProblem(KNAPSACK, 5.4)
    run = problem.run_of(plan_of(problem, lyon="e0"))
    run["frontier"].append({"spend": 5.0, "objective": 21.0, "bound": 21.0})
    assert verdict(problem, run) == (
        "the plan's objective is 22, but its own frontier at a spend of 5 has 21"
    )


def test_a_corner_may_count_free_upgrades_that_save_nothing():
    rows = [priced(link("a", 0, 0, 1, 2, 2), 0), priced(link("a", 1, 1, 2, 2, 1), 1)]
    problem = SpendProblem(rows, 1)
    run = problem.true_run()
    refuted = [bool(verdict(problem, changed(run, "curves", 1, upgrades=n))) for n in range(4)]
    assert refuted == [True, False, False, True]


@pytest.mark.parametrize(("saving", "is_needed"), [(2.0**-30, True), (2.0**-45, False)])
def test_a_corner_may_be_left_out_only_if_it_is_in_line_to_rounding(saving, is_needed):
    costs = [(1 + saving, 0), (1, 0), (1 + saving, 1)]
    problem = SpendProblem([priced(link("a", n, n, n + 1, *c), 1) for n, c in enumerate(costs)], 0)
    run = problem.true_run()
    first, _, third, _ = run["curves"]
    without_second = [first, third | {"saving": 2 + saving}, run["curves"][3]]
    for curves in without_second, run["curves"][:3]:
        assert ("lacks its corner" in verdict(problem, run | {"curves": curves})) == is_needed


def path(agent, *links):
    """Links in a row, each given as a default cost, an upgraded one and a price."""
    return [priced(link(agent, n, n, n + 1, *own[:2]), own[2]) for n, own in enumerate(links)]


def test_a_row_cannot_hide_from_the_budget_behind_a_huge_rank():
    problem = SpendProblem(path("a", (10, 0, 3), (1, 0, 1)), 4)
    run = changed(problem.planned(), "plan", 1, rank=2**62 + 1)
    run["summary"] |= {"spend_limit": 3.9, "spend": 3.0, "upgrades": 1}
    assert "the plan spends 4, but the limit is 3.90" in verdict(problem, run)


def test_a_dear_build_does_not_round_the_bound_above_the_optimum():
    rows = path("a", (INF, 0, 1e9), (3, 0, 0.0001), (10, 0, 0.0011))
    rows += path("b", (1, 0, 0.5), (2, 0, 0.5))
    agents = [{"agent": "a", "max_upgrades": 2}, {"agent": "b", "max_upgrades": 1}]
    problem = SpendProblem(rows, 10**9 + 1, agents=agents)
    assert problem.verdict(problem.planned()).status == "optimal"
    assert "reaches 4" in verdict(
        problem, problem.run_of(plan_of(problem, a="e0 e2", b="e0"), True)
    )


@pytest.mark.parametrize("terms", [{"weight": 0}, {"penalty": "piecewise:0=1e8,9=1e8,10=2e8"}])
def test_money_that_a_flat_site_need_not_spend_is_found(terms):
    rows = path("flat", (1, 1, 1), (1, 1, 1.0001)) + path("other", (30, 0, 1e6), (20, 0, 6e5))
    problem = SpendProblem(rows, 1000001, agents=[{"agent": "flat", "min_upgrades": 1, **terms}])
    assert verdict(problem, problem.run_of(plan_of(problem, flat="e1", other="e1"), True))


def test_a_far_knot_does_not_swallow_the_tolerance():
    rows = path("a", (30, 0, 10), (20, 0, 6))
    problem = SpendProblem(rows, 10, penalty="piecewise:1e13=1e13,2e13=2e13")
    assert "reaches 20" in verdict(problem, problem.run_of(plan_of(problem, a="e1"), True))


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_a_threshold_just_under_large_costs_refutes_no_true_run(objective):
    for seed in range(8):
        rng = random.Random(seed)
        links = [(1e6 + rng.randint(1, 30) / 10, 1e6, rng.randint(1, 9)) for _ in range(6)]
        problem = SpendProblem(path("a", *links), 200, objective, penalty="over:6000002.3")
        assert problem.verdict(problem.planned()).status == "optimal", seed


@pytest.mark.parametrize(
    "figures",
    [
        {"optimal": False, "objective_bound": 1e308},
        {"total_cost_after": 2**1024 - 1},
        {"worst_agent_after": "\ud800"},
    ],
)
def test_an_absurd_figure_in_the_summary_is_refuted(figures):
    problem = SpendProblem(path("a", (0.5, 0.25, 1)), 1)
    run = problem.planned()
    assert verdict(problem, run | {"summary": run["summary"] | figures})
