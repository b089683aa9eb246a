"""The fast proof passes true runs by itself, and never disagrees with the exact one.

`forgery.refutations` compares the two on the runs of `test_certificate.py` as well.
"""

import copy
import math
import random
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import settings

from drivers import agent_table
from forgery import (
    LINK_NAME,
    RANDOM_FORGERIES,
    changed,
    exact_tally,
    fast_tally,
    planned,
    refutations,
)
from mmup_core.fast_proof import passed
from mmup_core.fast_proof.estimates import Estimates
from mmup_core.fast_proof.forests import rising_order
from mmup_core.fast_proof.grouping import bucket_of_texts, group_by_code
from mmup_core.fast_proof.outranking import estimated_bounds
from mmup_core.fast_proof.sums import running_sums
from mmup_core.problem.statement import Problem
from oracles import INF, link
from strategies import random_rows

SEEDS = range(max(settings().max_examples // 10, 8))
EVERYDAY_COSTS = {
    "ties": lambda rng: float(rng.randrange(5)),
    "tenths": lambda rng: rng.randrange(30) / 10,
    "any": lambda rng: rng.uniform(1, 1000),
    "a last bit apart": lambda rng: rng.choice([0, 2**-60, 1, 2]) * (1 + rng.randrange(4) * 2**-52),
}
EXTREME_COSTS = {
    "the least floats": lambda rng: rng.randrange(40) * 5e-324,
    "the largest costs": lambda rng: rng.uniform(1e288, 1e290),
    "every size": lambda rng: 10 ** rng.uniform(-300, 290),
}
COSTS = EVERYDAY_COSTS | EXTREME_COSTS


def random_problem(rng, costs, penalties=("linear", "power:2", "power:1.5"), nodes=6, edges=12):
    """Sites with builds, parallel links, loops, a twin, terms of their own, and perhaps no ids."""
    rows, has_ids = random_rows(rng.random(), 3, nodes, edges), rng.random() < 0.5
    for row in rows:
        low, high = sorted(COSTS[costs](rng) for _ in range(2))
        row["default_cost"] = INF if rng.random() < 0.1 else high
        row["upgraded_cost"] = low if rng.random() < 0.85 else None
        row["edge_id"] = row["edge_id"] if has_ids else None
    rows += [row | {"agent": "twin"} for row in rows if row["agent"] == "site0"]
    own = [
        {"agent": "site1", "weight": rng.choice([1, 0.1, 3]), "min_upgrades": rng.choice([0, 4])},
        {"agent": "site2", "penalty": rng.choice(penalties), "max_upgrades": rng.choice([None, 4])},
    ]
    budget, objective = rng.choice([2, 3, 9]) * nodes, rng.choice(["sum", "max"])
    return rows, Problem(budget, objective, rng.choice(penalties), agents=agent_table(own))


@pytest.mark.parametrize("costs", [*EVERYDAY_COSTS, "the least floats", "the largest costs"])
def test_true_runs_pass_without_the_slow_path(costs):
    for seed in SEEDS:
        rng = random.Random(seed)
        rows, terms = random_problem(rng, costs, nodes=30, edges=rng.choice([35, 90]))
        tally = fast_tally(rows, terms, planned(rows, terms), buckets=2)
        assert tally.refutations() == [], seed
        if costs != "a last bit apart":  # Those sums need more than three floats.
            assert tally.findings() == {"slow_agents": 0}, seed


@pytest.mark.parametrize("costs", ["ties", "any"])
def test_a_true_plan_needs_no_exact_value(costs, monkeypatch):
    monkeypatch.setattr(passed, "valuation", None)
    for seed in SEEDS:
        rows, terms = random_problem(random.Random(seed), costs, edges=20)
        assert fast_tally(rows, terms, planned(rows, terms)).refutations() == [], seed


@pytest.mark.parametrize("costs", COSTS)
def test_both_paths_give_one_verdict_on_forged_runs(costs):
    verdicts = set()
    for seed in SEEDS:
        rng = random.Random(seed)
        rows, terms = random_problem(rng, costs, ["linear", "linear", "power:2", "over:2"])
        true = planned(rows, terms)
        for forge in RANDOM_FORGERIES if true["plan"] else ():
            forge(rng, rows, run := copy.deepcopy(true))
            found = exact_tally(rows, terms, run).refutations()
            assert fast_tally(rows, terms, run, 1 + seed % 2).refutations() == found, (seed, forge)
            verdicts.add(bool(found))
    assert verdicts == {True, False}


@pytest.mark.parametrize("costs", COSTS)
def test_both_paths_give_one_verdict_on_a_plan_for_other_terms(costs):
    for seed in SEEDS:
        rng = random.Random(seed)
        rows, terms = random_problem(rng, costs, ["linear", "power:2", "over:2"])
        capped = [*terms.agents.to_pylist(), {"agent": "twin", "max_upgrades": rng.choice([2, 3])}]
        other = Problem(terms.budget, terms.objective, terms.penalty, agents=agent_table(capped))
        refutations(rows, terms, changed(planned(rows, other), "agents", 3, max_upgrades=None))


@pytest.mark.parametrize("costs", EVERYDAY_COSTS)
def test_estimates_are_inside_the_exact_intervals(costs):
    for seed in SEEDS:
        rng = random.Random(seed)
        rows, terms = random_problem(rng, costs, ["linear", "power:1", "power:2.7", "power:20"])
        for agents in fast_tally(rows, terms, planned(rows, terms))._estimated:
            estimates = Estimates(agents)
            for agent, first in enumerate(agents.first_points):
                upgrades, following = agents.exact_steps(agent, terms.objective)
                for step in filter(None, [*(row.step for row in upgrades), following]):
                    point = np.array([first + step.number])
                    *bounds, tie = estimated_bounds(estimates, point, terms.objective).item()
                    assert step.worth.low <= bounds[0] <= bounds[1] <= step.worth.high
                    assert step.after.low <= bounds[2] <= bounds[3] <= step.after.high
                    assert step.tie is None or step.tie[-1] == tie


@pytest.mark.parametrize("size", range(2, 8))
def test_a_cycle_at_any_one_stage_is_found(size):
    """Each link of a path has a parallel upgrade, and two neighbours trade what they replace."""
    rows = [link("a", i, i, i + 1, 50, None) for i in range(size)]
    rows += [link("a", size + i, i, i + 1, 90, i) for i in range(size)]
    terms = Problem(size)
    true = planned(rows, terms)
    for stage in range(1, size):
        run = copy.deepcopy(true)
        first, second = run["plan"][stage - 1 : stage + 1]
        for name in (f"replaces_{name}" for name in LINK_NAME):
            first[name], second[name] = second[name], first[name]
        (reason,) = refutations(rows, terms, run)
        assert reason.endswith(f"leave no basis at rank {stage}")


def test_a_basis_that_is_dearer_by_less_than_a_rounding_is_refuted():
    rows = [link("a", 0, 0, 1, 1e9, None), link("a", 1, 1, 2, 1e-9, None)]
    rows.append(link("a", 2, 1, 2, 2e-9, None))
    run = planned(rows, Problem(1))
    (cheap,) = (row for row in run["basis"] if row["edge_id"] == "e1")
    cheap.update(edge_id="e2", cost=2e-9)
    assert refutations(rows, Problem(1), run) == ["agent 'a': basis is not a cheapest one"]


def test_kernels_match_their_naive_twins():
    rng = np.random.default_rng(0)
    for size in [*range(20), 100, 1000, 5000]:
        codes = rng.integers(0, 7, size, np.int32)
        order, offsets = group_by_code(codes, 7)
        assert order.tolist() == np.argsort(codes, kind="stable").tolist()
        assert np.diff(offsets).tolist() == np.bincount(codes, minlength=7).tolist()
        odd = np.array([0.0, -0.0, 5e-324, 1, 1 + 2**-52, 1e290, INF])[codes]
        for costs in odd, rng.random(size), 1 + rng.integers(0, 99, size) * 2.0**-52:
            assert rising_order(costs).tolist() == np.argsort(costs, kind="stable").tolist()
    terms = rng.random(1000)
    assert running_sums(terms)[-1] == float(sum(map(Fraction, terms)))
    assert math.isnan(running_sums(np.array([1e90, 1e60, 1e30, 1.0]))[-1])

    names = pa.array(["", "é", *(f"site-{number}" for number in range(998))])
    buckets = bucket_of_texts(names, 4)
    assert bucket_of_texts(names[7:], 4).tolist() == buckets[7:].tolist()
    assert np.bincount(buckets).min() > 200
