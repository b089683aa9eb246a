"""Penalties: what is accepted, their values, and their ranking where floats give out."""

import re
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pytest

from drivers import plan_problem, plan_rows
from mmup_core import InputError
from mmup_core.columnar.arrow import encode_text
from mmup_core.penalties.kinds import parse_penalties, parse_penalty
from mmup_core.penalties.weighted import WeightedPenalties
from oracles import Problem, check_plan, exact_penalty, graph_sites
from strategies import PENALTIES, rows_with_curve


@pytest.mark.parametrize("spec", [*PENALTIES, "power:2.5", "piecewise:0=0,0.1=0.3,0.3=0.9,5=15"])
def test_values_and_gains_are_those_of_exact_arithmetic(spec):
    penalty, exact = parse_penalty(spec), exact_penalty(spec)
    before = np.arange(2.5, 14, 0.5)
    values = [float(exact(Fraction(x))) for x in before]
    gains = [float(exact(Fraction(x)) - exact(Fraction(x - 2))) for x in before]
    assert list(penalty.value(before)) == pytest.approx(values)
    assert list(penalty.gain(before, before - 2, np.full_like(before, 2))) == pytest.approx(gains)


@pytest.mark.parametrize(
    "spec",
    [
        *("", "cubic", "linear:2", "power", "power:two", "power:nan", "power:inf", "over:"),
        *("exp:1", "exp:0.5", "piecewise:0=0", "piecewise:0=0,1", "piecewise:0=0,0=1"),
    ],
)
def test_a_malformed_penalty_is_quoted_back(spec):
    with pytest.raises(InputError, match=re.escape(repr(spec))):
        parse_penalty(spec)


@pytest.mark.parametrize("spec", ["power:0.5", "piecewise:0=0,1=5,2=6", "piecewise:0=5,1=4,2=9"])
def test_a_penalty_that_bends_down_or_falls_is_refused(spec):
    with pytest.raises(InputError, match="convex"):
        parse_penalty(spec)


def problem_of(curves, budget, objective, penalty, weights=()):
    rows = [row for agent, costs in curves.items() for row in rows_with_curve(agent, costs)]
    agents = [{"agent": agent, "weight": w} for agent, w in zip(curves, weights, strict=False)]
    return Problem(graph_sites(rows), budget, objective, penalty, agents=agents)


TINY = 2.0**-30
# In each case the order of the names is the wrong one, so a false tie shows.
HARD_CASES = {
    "overflow": ("exp:2", {"a": [5000, 4990, 4985], "b": [5001, 4995, 4989]}),
    "high power": ("power:400", {"a": [1000, 990, 985], "b": [1001, 995, 989]}),
    "underflow": ("power:400", {"a": [8 * TINY, 5 * TINY], "b": [9 * TINY, 7 * TINY, 6 * TINY]}),
    "tiny saving": ("power:2", {"a": [1e6 + TINY, 1e6], "b": [1e6 + 2 * TINY, 1e6]}),
    "negative": ("piecewise:0=-90,10=-80,20=0", {"a": [9, 2, 1], "b": [12, 10, 8]}),
    "negative to 0": ("piecewise:0=-10,10=0", {"a": [9, 2], "b": [10, 1], "c": [11, 0]}),
    "both fall to nearly nothing": ("exp:2", {"a": [2000, 1900], "b": [2000, 1000]}),
}


@pytest.mark.parametrize("objective", ["sum", "max"])
@pytest.mark.parametrize("case", HARD_CASES)
def test_hard_numbers_rank_as_in_exact_arithmetic(case, objective):
    penalty, curves = HARD_CASES[case]
    problem = problem_of(curves, 4, objective, penalty)
    check_plan(problem, plan_problem(problem))


def test_a_small_weight_brings_an_overflowing_penalty_back():
    problem = problem_of({"a": [90, 80], "b": [1100, 1090]}, 2, "sum", "exp:2", [1, 2.0**-1000])
    tables = plan_problem(problem)
    check_plan(problem, tables)
    assert tables.summary["objective_after"] == 2.0**80 + 2.0**90


@pytest.mark.parametrize("objective", ["sum", "max"])
def test_upgrades_stop_at_the_threshold(objective):
    rows = rows_with_curve("a", [20, 14, 9, 5, 2]) + rows_with_curve("b", [10, 3])
    plan = plan_rows(rows, 9, objective=objective, penalty="over:10").plan
    assert plan["agent_cost_after"].to_pylist() == [14, 9]


def test_thresholds_that_are_read_together_are_those_read_one_by_one():
    specs = ["over:0.1", "linear", "over:1e1", "OVER: 3", "over:7", "power:2", "over:0.1"]
    specs += [f"over:{x!r}" for x in np.random.default_rng(0).uniform(0, 12, 200).tolist()]
    together = WeightedPenalties(
        np.ones(len(specs)), *parse_penalties(encode_text(pa.array(specs)))
    )
    agent, cost = np.repeat(np.arange(len(specs)), 3)[::-1], np.tile([0.1, 5.5, 13], len(specs))
    singly = [
        parse_penalty(specs[i]).value(np.array([x]))[0] for i, x in zip(agent, cost, strict=True)
    ]
    assert together.value(agent, cost).tolist() == singly
    assert len(together.penalties) == 4
