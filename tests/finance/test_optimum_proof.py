"""The proof's search under a payback, a target, regions and assets, against enumeration."""

import functools
import itertools
from fractions import Fraction

import pytest
from hypothesis import settings

from finance_forgery import FinanceProblem, random_finance_problem
from forgery import changed
from oracles import link
from priced_forgery import KNAPSACK, plan_of, priced

EXAMPLES = settings().max_examples // 10
QUESTIONS = [("payback", "sum"), *itertools.product(["spend", "target"], ["sum", "max"])]
FEATURES = ["", "regions", "assets", "regions assets"]
CASES = [(*q, f) for q in QUESTIONS for f in FEATURES if f or q[0] != "spend"]
every_case = pytest.mark.parametrize("case", CASES, ids=" ".join)


@functools.cache
def problems(case):
    return [random_finance_problem(f"{case} {seed}", *case) for seed in range(EXAMPLES)]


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
    beaten = [problem for problem in problems(case) if len(problem.ranked) > 1]
    assert beaten
    for seed, problem in enumerate(beaten[: EXAMPLES // 3]):
        (best, _), (_, second), *_ = problem.ranked
        verdict = problem.verdict(problem.claiming(second, best))
        if "taking the best steps" not in "".join(verdict.refutations):
            assert (verdict.status, verdict.refutations) == ("bounded", []), seed
            assert verdict.bound.is_claim_proved, seed
        false = problem.claiming(second, best + Fraction(1, 10_000) * max(1, abs(best) // 1000))
        assert ", but a plan that spends" in reason(problem, false), seed


@every_case
def test_with_little_effort_no_verdict_is_false(case):
    for seed, problem in enumerate(problems(case)[: EXAMPLES // 2]):
        (best, plan), *others = problem.ranked
        effort = [0, 1e-6, 1e-5, 1e-4][seed % 4]
        verdict = problem.verdict(problem.claiming(plan), effort)
        assert verdict.refutations == [], seed
        assert proved(problem, verdict) <= float(best), seed
        for _, second in others[:1]:
            verdict = problem.verdict(problem.claiming(second), effort)
            assert verdict.status != "optimal", seed
            assert verdict.refutations or proved(problem, verdict) <= float(best), seed
