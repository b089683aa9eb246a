"""A payback, a target, regions and assets, with money, on sites of realistic size."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from drivers import plan_tables
from finance_plans import Case
from mmup_core.curves.table import compute_curves
from mmup_core.problem.statement import Problem
from planar import better_objective, planar_site

SAMPLE = Path(__file__).parents[2] / "data" / "sample" / "edges.parquet"
LEAST_GAIN = 0.05
"""Costs have one decimal place."""
SEEDS = pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 6))]
)
SPEND = 1_500_000
REGIONS = {
    "north": {"reserved_spend": None, "max_spend": 350_000.0},
    "south": {"reserved_spend": 700_000.0, "max_spend": None},
}
MEMBERS = {"north": "ab", "south": "c", None: "d"}


def regional_case(seed, **question):
    """Four sites of 25 nodes. Left free, the north would take more, and the south less."""
    rng = np.random.default_rng(seed)
    rows = [row for name in "abcd" for row in planar_site(rng, name, 25)]
    terms = {"weight": 1.0, "penalty": "linear"}
    agents = {name: terms | {"region": region} for region, own in MEMBERS.items() for name in own}
    return Case(rows, agents, REGIONS, **question)


def best_by_highs(case, spend, ceiling, **more):
    limits = [("ab", 350_000), ("abd", spend - 700_000)]
    objective = case.question.get("objective", "sum")
    return better_objective(case.rows, spend, objective, ceiling, limits=limits, **more)


@SEEDS
@pytest.mark.parametrize("objective", ["sum", pytest.param("max", marks=pytest.mark.slow)])
def test_highs_finds_nothing_better_within_the_regions_limits(seed, objective):
    case = regional_case(seed, spend=SPEND, objective=objective)
    summary = case.plan().summary
    assert summary["optimal"]
    found = best_by_highs(case, SPEND, summary["objective_after"] + LEAST_GAIN)
    assert found == pytest.approx(summary["objective_after"], abs=LEAST_GAIN)


@SEEDS
@pytest.mark.slow
@pytest.mark.parametrize("objective", ["sum", "max"])
def test_highs_reaches_a_target_with_no_smaller_budget(seed, objective):
    reached = regional_case(seed, spend=SPEND, objective=objective).plan().summary
    target = reached["objective_after"] + 1 + LEAST_GAIN
    case = regional_case(seed, spend="least", target=target, objective=objective)
    summary = case.plan().summary
    assert summary["optimal"]
    assert summary["objective_after"] <= target
    # HiGHS takes a millionth of an upgrade for none, so it cannot tell spends that differ by 1.
    less = summary["spend_limit"] - 2
    assert less < 700_000 or best_by_highs(case, less, target) is None


@SEEDS
def test_highs_finds_nothing_that_pays_back_better(seed):
    case = regional_case(seed, spend=SPEND, payback=3_500)
    summary = case.plan().summary
    assert summary["optimal"]
    found = best_by_highs(case, SPEND, summary["net_bound"] + LEAST_GAIN, payback=3_500)
    assert found == pytest.approx(summary["net_bound"], abs=1e-3)


@SEEDS
def test_highs_meets_a_minimum_no_better_with_one_row_of_each_asset(seed):
    rng, rows = np.random.default_rng(seed), []
    for row in planar_site(rng, "a", 25):
        for option in range(rng.integers(1, 4)):
            share = rng.uniform(0.3, 1)
            saving = (row["default_cost"] - row["upgraded_cost"]) * share
            rows.append(row | {"asset": row["edge_id"], "edge_id": f"{row['edge_id']}-{option}"})
            rows[-1]["upgraded_cost"] = round(row["default_cost"] - saving, 1)
            rows[-1]["price"] = round(row["price"] * share * rng.uniform(0.8, 1.2))
    terms = {"weight": 1.0, "penalty": "linear", "min_upgrades": 20}
    case = Case(rows, {"a": terms}, None, spend="least", target=1e9)
    spend = round(1.15 * case.plan().summary["spend"])
    tables = Case(rows, {"a": terms}, None, spend=spend).plan()
    reached, made = tables.summary["objective_after"], tables.plan["edge_id"].to_pylist()
    assert tables.summary["optimal"]
    assert len({edge.partition("-")[0] for edge in made}) == len(made) >= 20
    found = better_objective(rows, spend, "sum", reached + LEAST_GAIN, min_upgrades=20)
    assert found == pytest.approx(reached, abs=LEAST_GAIN)


def test_the_sample_with_five_regions_has_no_gap():
    curves = compute_curves(pq.read_table(SAMPLE))
    names, count = list("abcde"), len(curves.names)
    agents = pa.table({"agent": curves.names, "region": np.repeat(names, -(-count // 5))[:count]})
    regions = pa.table({"region": names, "reserved_spend": [3.5e8] * 5, "max_spend": [5e8] * 5})
    tables = plan_tables([curves], Problem(spend=2e9, agents=agents, regions=regions))
    assert tables.summary["optimal"]
    spends = tables.regions["spend"].to_pylist()
    assert (min(spends), max(spends)) == pytest.approx((3.5e8, 5e8), rel=0.01)
