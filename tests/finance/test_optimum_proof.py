"""The proof's search under a payback, a target, regions and assets, against enumeration."""

import functools
import itertools
from fractions import Fraction
from pathlib import Path

import pyarrow.parquet as pq
import pytest
from hypothesis import settings

from finance_forgery import (
    FinanceProblem,
    planar_case,
    random_finance_problem,
    wide_finance_problem,
)
from forgery import changed
from judged_runs import Case, edited
from networks import Network
from oracles import link
from priced_forgery import KNAPSACK, plan_of, priced

EXAMPLES = settings().max_examples // 100
QUESTIONS = [("payback", "sum"), *itertools.product(["spend", "target"], ["sum", "max"])]
FEATURES = ["", "regions", "assets", "regions assets"]
CASES = [(*q, features) for q in QUESTIONS for features in FEATURES if features or q[0] != "spend"]
every_case = pytest.mark.parametrize("case", CASES, ids=" ".join)


@functools.cache
def problems(case):
    """First a wide problem, and then small and odd ones."""
    makers = [wide_finance_problem, *[random_finance_problem] * 3] * EXAMPLES
    return [make(f"{case} {seed}", *case) for seed, make in enumerate(makers)]


def proved(problem, verdict):
    """The bound that a verdict gives on what the problem minimises."""
    return verdict.bound.lowest if problem.target is None else verdict.bound.least_spend


def reason(problem, run, effort=1):
    return "\n".join(problem.verdict(run, effort).refutations)


@every_case
def test_each_optimum_is_confirmed_and_each_second_best_is_refuted(case):
    for seed, problem in enumerate(problems(case)):
        (best, plan), *others = problem.ranked
        verdict = problem.verdict(problem.claiming(plan), parts=1 + seed % 2)
        assert (verdict.status, verdict.refutations) == ("optimal", []), seed
        assert proved(problem, verdict) <= float(best), seed
        for _, second in others[:1]:
            assert ", but a plan that spends" in reason(problem, problem.claiming(second)), seed


@every_case
def test_a_true_bound_is_proved_and_a_false_one_is_refuted(case):
    beaten = [problem for problem in problems(case) if len(problem.ranked) > 1][:EXAMPLES]
    assert beaten
    for seed, problem in enumerate(beaten):
        (best, _), (_, second), *_ = problem.ranked
        verdict = problem.verdict(problem.claiming(second, best))
        if case[0] == "spend" and not problem.regions and verdict.refutations:
            assert "taking the best steps" in verdict.refutations[0], seed  # It must do as well.
        else:
            assert (verdict.status, verdict.refutations) == ("bounded", []), seed
            assert verdict.bound.is_claim_proved, seed
        false = problem.claiming(second, best + Fraction(1, 10_000) * max(1, abs(best) // 1000))
        assert ", but a plan that spends" in reason(problem, false), seed


@every_case
def test_with_little_effort_no_verdict_is_false(case):
    for problem, effort in itertools.product(problems(case)[::4], [0, 3e-5, 3e-4]):
        for value, plan in problem.ranked[:2]:
            verdict, best = problem.verdict(problem.claiming(plan), effort), problem.ranked[0][0]
            assert verdict.status != ("refuted" if value == best else "optimal")
            assert verdict.refutations or proved(problem, verdict) <= float(best)


def upgrades(agent, *offers, **columns):
    """A path whose links cost 10, given the saving and the price of each."""
    links = enumerate(offers)
    return [priced(link(agent, n, n, n + 1, 10, 10 - s), p) | columns for n, (s, p) in links]


def test_what_a_capped_region_cannot_use_goes_to_another():
    rows = upgrades("a", (9, 3), (9, 3), region="capped")
    rows += upgrades("b", (5, 5), (6, 7), region="reserved")
    limits = {"capped": {"max_spend": 5}, "reserved": {"reserved_spend": 5}}
    problem = FinanceProblem(rows, 10, regions=limits)
    assert problem.verdict(problem.claiming(plan_of(problem, a="e0", b="e1"))).status == "optimal"
    assert reason(problem, problem.claiming(plan_of(problem, a="e0", b="e0"))) == (
        "the plan's objective is 26, but a plan that spends 10 reaches 25: "
        "at agent 'b', upgrade 1 - 2 [e1] instead of 0 - 1 [e0]"
    )


def test_a_region_may_go_beyond_its_reserved_money_to_use_what_others_cannot():
    rows = upgrades("a", (4, 6), region="reserved") + upgrades("b", (9, 9), (9, 9), region=None)
    problem = FinanceProblem(rows, 15, regions={"reserved": {"reserved_spend": 5}})
    run = problem.claiming(plan_of(problem, b="e0"))
    assert "but a plan that spends 15 reaches 17" in reason(problem, run)


def test_a_second_row_of_an_asset_is_no_filler():
    rows = upgrades("a", (1, 1), (1, 4), (2, 5), asset=None)
    rows[0]["asset"] = "pipe"
    rows.append(rows[0] | {"edge_id": "e3", "upgraded_cost": 1})
    problem = FinanceProblem(rows, payback=1, min_upgrades=2)
    verdict = problem.verdict(problem.claiming(plan_of(problem, a="e1 e3")))
    assert (verdict.status, verdict.bound.lowest) == ("optimal", pytest.approx(20 + 5))


def test_a_cheaper_plan_that_is_at_the_target_exactly_refutes_the_run():
    rows = [row | {"upgraded_cost": row["upgraded_cost"] + 0.1} for row in KNAPSACK]
    problem = FinanceProblem(rows, target=21.2)
    assert reason(problem, problem.claiming(plan_of(problem, lyon="e0", nice="e0"))).startswith(
        "spend_bound in the summary is 5.5 for the target of 21.2, but a plan that spends 5 reaches"
    )


def test_the_least_spend_that_brings_every_site_under_a_threshold_is_confirmed(tmp_path):
    case = planar_case(tmp_path, 0, "target", "sum", "")
    case.terms |= {"penalty": "over:3300", "target": "100%"}
    run = case.plan()
    assert (run["summary"]["objective_after"], case.verdict(run).status) == (0, "optimal")
    assert len(run["plan"]) > 10


@pytest.mark.parametrize(
    ("question", "figures", "expected"),
    [
        ({"payback": 1}, {"net_bound": 25.0}, "net_bound in the summary is 25, but should be at"),
        ({"payback": 1}, {"net_bound": 20.0}, "net_bound in the summary is 20, but should be 24"),
        ({"payback": 1}, {"net_bound": None}, "net_bound in the summary is null"),
        ({"payback": 1}, {"objective_bound": 0.0}, "objective_bound in the summary is 0"),
        ({"target": 21}, {"spend_bound": 6.0}, "spend_bound in the summary is 6"),
        ({"target": 21}, {"spend_bound": 4.0}, "spend_bound in the summary is 4"),
        ({"target": 21}, {"spend_bound": "5"}, "spend_bound in the summary is '5'"),
        ({"target": 21}, {"spend_limit": 6.0, "optimal": False}, "spend_limit in the summary is 6"),
        ({"target": 21}, {"objective_bound": 22.0}, "objective_bound in the summary is 22"),
    ],
)
def test_a_bound_that_does_not_fit_the_plan_is_refuted(question, figures, expected):
    problem = FinanceProblem(KNAPSACK, **question)
    run = problem.claiming(problem.ranked[0][1])
    assert reason(problem, edited(run, "summary", **figures)).startswith(expected)


@pytest.mark.parametrize("question", [{"payback": 1}, {"target": 21}])
def test_the_frontier_must_end_at_the_plans_spend(question):
    problem = FinanceProblem(KNAPSACK, **question)
    run = changed(problem.claiming(problem.ranked[0][1]), "frontier", -1, spend=9.0)
    assert reason(problem, run).startswith("spend in the last row of frontier is 9")


def test_a_frontier_that_reaches_the_target_for_less_refutes_its_own_run():
    problem = FinanceProblem(upgrades("a", (9, 10), (4, 5), (4, 7)), target=22.5)
    run = problem.claiming(problem.ranked[0][1])
    run["frontier"].insert(-1, {"spend": 9.5, "objective": 22.0, "bound": 22.0})
    assert "but its own frontier at a spend of 9.5" in reason(problem, run)


@pytest.mark.slow
@every_case
@pytest.mark.parametrize("seed", range(2))
def test_the_planners_bounds_on_planar_sites_are_confirmed(tmp_path, case, seed):
    problem = planar_case(tmp_path, 2 * CASES.index(case) + seed, *case)
    run = problem.plan()
    verdict = problem.verdict(run)
    assert verdict.status == ("optimal" if run["summary"]["optimal"] else "bounded")
    assert verdict.bound.is_claim_proved


@pytest.mark.slow
def test_the_optimum_of_the_sample_with_five_regions_is_confirmed(tmp_path):
    rows = pq.read_table(Path(__file__).parents[2] / "data/sample/edges.parquet").to_pylist()
    names = sorted({row["agent"] for row in rows})
    agents = [{"agent": name, "region": f"r{i % 5}"} for i, name in enumerate(names)]
    regions = [{"region": f"r{i}", "reserved_spend": 3.2e8, "max_spend": 4.8e8} for i in range(5)]
    sites = [Network([row | {"lock": None} for row in rows], [], {})]
    case = Case(tmp_path, sites, agents, regions, spend=2e9)
    assert case.verdict(case.plan()).status == "optimal"
