"""Plans for a budget in money against enumeration, on small cases full of ties."""

import random

import numpy as np
import pytest

from mmup_core.curves import chords, parametric
from mmup_core.errors import InputError
from mmup_core.spending import limits
from oracles import INF, assert_same_plan, link
from priced_forgery import SpendProblem, priced, random_site
from priced_plans import any_problem, check_priced_plan, optima, plan_spend_problem

OBJECTIVES = pytest.mark.parametrize("objective", ["sum", "max"])


def feasible(objective, seeds, make=any_problem):
    problems = (make(seed, objective) for seed in seeds)
    return [own for own in problems if any(spend <= own.limit for spend in optima(own))]


def crowd(seed, objective):
    """More sites, with costs and prices that seldom tie."""
    rng = random.Random(seed)
    rows = []
    for site in range(rng.randint(3, 9)):
        for number in range(rng.randint(2, 7)):
            default = rng.choice([INF, *(rng.randint(1, 999) / 8 for _ in range(15))])
            upgraded = min(default, 99) * rng.randint(0, 16) / 16
            row = link(f"s{site}", number, *rng.sample(range(4), 2), default, upgraded)
            rows.append(priced(row, rng.randint(0, 12)))
    terms = {
        "penalty": rng.choice(["linear", "linear", "power:2", "power:5", "over:90"]),
        "max_upgrades": rng.choice([None, None, 2]),
    }
    agents = [{"agent": f"s{site}", "max_spend": rng.choice([None, 9, 14])} for site in range(3)]
    return SpendProblem(rows, rng.randint(8, 60), objective, agents=agents, **terms)


@OBJECTIVES
@pytest.mark.parametrize(("make", "count"), [(any_problem, 120), (crowd, 12)])
def test_the_plan_is_the_optimum_and_is_marked_so(objective, make, count):
    for problem in feasible(objective, range(count), make):
        tables = plan_spend_problem(problem)
        found, best = check_priced_plan(problem, tables)
        assert found == best
        assert tables.summary["optimal"]


def test_the_plan_is_the_optimum_whichever_sites_the_pivots_give_up(monkeypatch):
    rng = np.random.default_rng(0)

    def giving_up(links, start, room):
        gives_up = rng.random(len(room)) < 0.6
        return parametric.pivot_steps(links, start, np.where(gives_up, -1, room))

    monkeypatch.setattr(chords, "pivot_steps", giving_up)
    for problem in feasible("sum", range(500, 540)) + feasible("sum", range(6), crowd):
        found, best = check_priced_plan(problem, plan_spend_problem(problem))
        assert found == best


def test_a_spend_that_no_plan_keeps_is_refused():
    problems = (any_problem(seed, "sum") for seed in range(60))
    hopeless = [own for own in problems if all(spend > own.limit for spend in optima(own))]
    assert len(hopeless) > 5
    for problem in hopeless:
        least = min(optima(problem), default=None)
        words = "^agent " if least is None else f"but at least {float(least):g}0? is needed"
        with pytest.raises(InputError, match=words):
            plan_spend_problem(problem)


@OBJECTIVES
def test_with_little_work_the_bound_still_holds(objective):
    marks = []
    for number, problem in enumerate(feasible(objective, range(200, 230), crowd)):
        tables = plan_spend_problem(problem, effort=[0, 0.0003, 0.001, 0.003][number % 4])
        check_priced_plan(problem, tables)
        marks.append(tables.summary["optimal"])
    assert not all(marks)


@OBJECTIVES
def test_with_little_memory_the_bound_still_holds(objective, monkeypatch):
    monkeypatch.setattr(limits, "SPARE_STEPS", 2)
    monkeypatch.setattr(limits, "SHORTLIST_LINKS", 100)
    monkeypatch.setattr(limits, "FEWEST_SHORTLISTED", 2)
    monkeypatch.setattr(limits, "THOROUGH_STATES", 3)
    monkeypatch.setattr(limits, "QUICK_STATES", 2)
    marks = []
    for problem in feasible(objective, range(300, 325), crowd):
        tables = plan_spend_problem(problem)
        check_priced_plan(problem, tables)
        assert_same_plan(tables, plan_spend_problem(problem, batches=3))
        marks.append(tables.summary["optimal"])
    assert not all(marks)


@OBJECTIVES
def test_the_same_rows_give_the_same_plan_in_any_order_and_batches(objective):
    for problem in feasible(objective, range(400, 430)):
        rows = [row for site in problem.sites.values() for row in site.rows.values()]
        random.Random(0).shuffle(rows)
        first, second = plan_spend_problem(problem), plan_spend_problem(problem, rows, batches=2)
        assert_same_plan(first, second)
        assert first.frontier.equals(second.frontier)


@pytest.mark.parametrize("seed", [6, 31])
def test_a_bound_does_not_depend_on_which_kinds_of_matroid_share_a_batch(seed):
    rng, prices = random.Random(seed), (0.3, 0.4, 0.5, 0.7, 1.1)
    kinds = enumerate(["graphic", "transversal"] * 2)
    rows = [row for i, kind in kinds for row in random_site(rng, f"s{i}", kind, 4, 8, prices)]
    problem = SpendProblem(rows, rng.choice([2.2, 3, 4]))
    mixed, apart = (plan_spend_problem(problem, effort=0.001, batches=n) for n in (1, 2))
    assert not mixed.summary["optimal"]
    assert mixed.summary == apart.summary
