"""With a count, the proof accepts what enumeration accepts, and nothing else."""

import copy
import itertools
import math
import random
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from drivers import agent_table
from forgery import (
    LINK_NAME,
    RANDOM_FORGERIES,
    changed,
    judge,
    refutations,
    renumbered,
    true_run,
    with_allocation,
)
from mmup_core.problem.statement import Problem as Terms
from mmup_core.proof.arrays import rising_order, running_sums
from oracles import INF, Problem, link, site_of, sites_of
from proofs import planned
from strategies import KINDS, problems, random_elements, random_rows, rows_with_curve, site_rows


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=settings().max_examples // 4)
@given(data=st.data())
def test_only_the_best_upgrades_and_the_true_curve_pass(kind, data):
    rows = data.draw(site_rows(max_edges=7, kinds=[kind]))
    site, terms = site_of(rows), Terms(len(rows))
    run = planned(rows, terms)
    assert refutations(rows, terms, run) == []
    for t, row in enumerate(run["curves"]):
        assert row["cost"] == (None if site.delta[t] == INF else site.delta[t])
        assert refutations(rows, terms, changed(run, "curves", t, cost=(row["cost"] or 0) + 1.0))


def is_wasteful(problem, counts):
    for agent, t in counts.items():
        if t > min(problem.allowed(agent)):
            before, after = problem.sites[agent].delta[t - 1 : t + 1]
            if problem.value(agent, before) == problem.value(agent, after):
                return True
    return False


@pytest.mark.parametrize("floor", [0, 2000])
@pytest.mark.parametrize("objective", ["sum", "max"])
@settings(max_examples=settings().max_examples // 4)
@given(data=st.data())
def test_it_accepts_an_allocation_exactly_when_none_is_better(objective, floor, data):
    problem = data.draw(problems(objective, floor=floor, kinds=("graphic",) if floor else KINDS))
    best = problem.best(problem.budget)
    assume(best is not None)
    assert judge(problem, true_run(problem)) == []

    # One step past each curve's end is enough to see a wasted upgrade.
    choices = [
        [t for t in problem.allowed(a) if t <= max(len(site.curve), min(problem.allowed(a)))]
        for a, site in problem.sites.items()
    ]
    allocations = [
        dict(zip(problem.sites, counts, strict=True))
        for counts in itertools.product(*choices)
        if sum(counts) <= problem.budget
    ]
    allocations.sort(key=lambda counts: (is_wasteful(problem, counts), score(problem, counts)))
    for counts in allocations[:6] + allocations[6:][-1:]:  # The near misses, and the worst.
        is_optimal = score(problem, counts) == best and not is_wasteful(problem, counts)
        assert (judge(problem, with_allocation(problem, counts)) == []) == is_optimal, counts


def score(problem, counts):
    return problem.score({agent: problem.sites[agent].delta[t] for agent, t in counts.items()})


def curves_problem(curves, budget, objective="sum", **terms):
    rows = [row for agent, costs in curves.items() for row in rows_with_curve(agent, costs)]
    return Problem(sites_of(rows), budget, objective, **terms)


@pytest.mark.parametrize(
    ("curves", "objective", "penalty"),
    [
        ({"a": [9, 7], "b": [9, 8]}, "max", "linear"),
        ({"a": [3000, 2800], "b": [3000, 2900]}, "sum", "exp:2"),
        ({"a": [3000, 2998], "b": [3000, 2999]}, "max", "exp:2"),
        ({"a": [1e15, 1e15 - 2], "b": [1e15, 1e15 - 1]}, "sum", "linear"),
        ({"a": [2e-9, 0], "b": [1e-9, 0], "huge": [1e15]}, "sum", "power:2"),
        ({"a": [2e20, 1e20], "b": [1e20, 0]}, "sum", "exp:2"),
    ],
)
def test_near_misses_are_refuted_with_the_better_exchange(curves, objective, penalty):
    problem = curves_problem(curves, 1, objective, penalty=penalty)
    rows = [row for site in problem.sites.values() for row in site.rows.values()]
    terms = Terms(1, objective, penalty)
    assert refutations(rows, terms, planned(rows, terms)) == []

    only_b = agent_table([{"agent": "a", "max_upgrades": 0}])
    worse = planned(rows, Terms(1, objective, penalty, agents=only_b))
    (reason,) = refutations(rows, terms, changed(worse, "agents", 0, max_upgrades=None))
    assert "give up step 1 of agent 'b' (1 - 2 [e1]" in reason
    assert "take step 1 of agent 'a' (1 - 2 [e1]" in reason


def test_a_prefix_that_is_not_optimal_is_refuted():
    problem = curves_problem({"a": [9, 4], "b": [9, 7]}, 2)
    run = true_run(problem)
    run["plan"].reverse()
    (reason,) = judge(problem, renumbered(problem, run))
    assert "up to rank 1 is not optimal: step 1 of agent 'a'" in reason


def test_a_curve_that_is_wrong_but_convex_and_consistent_is_refuted():
    problem = curves_problem({"a": [40, 30, 22, 17, 15, 14]}, 1)
    run = changed(true_run(problem), "curves", 3, cost=18.0, saving=4.0)
    assert judge(problem, changed(run, "curves", 4, saving=3.0)) == [
        "agent 'a': cost in curves at 3 is 18, but should be 17"
    ]


def test_replacements_must_leave_a_tree_at_every_step():
    rows = [link("a", 0, 0, 1, 5, None), link("a", 1, 1, 2, 5, None)]
    rows += [link("a", 2, 0, 1, 9, 1), link("a", 3, 1, 2, 9, 2)]
    problem = Problem(sites_of(rows), 2)
    run = true_run(problem)
    first, second = run["plan"]
    for name in "replaces_edge_id", "replaces_source", "replaces_target":
        first[name], second[name] = second[name], first[name]
    assert judge(problem, run) == ["agent 'a': the replacements in plan leave no basis at rank 1"]


def test_an_equally_good_link_is_accepted():
    problem = Problem(sites_of([link("a", 0, 0, 1, 5, 1), link("a", 1, 0, 1, 5, 1)]), 1)
    run = changed(changed(true_run(problem), "plan", 0, edge_id="e1"), "basis", 0, edge_id="e1")
    assert judge(problem, run) == []


def lies_about(value):
    if isinstance(value, bool):
        return [not value, None]
    if isinstance(value, int):
        return [value + 1, value - 1, None]
    if isinstance(value, float):
        return [value * (1 + 1e-13) if value else 1e-200, math.nan, INF, None]
    return [0.0] if value is None else [value + "x", None]


@pytest.mark.parametrize("objective", ["sum", "max"])
def test_no_cell_can_be_changed_and_no_row_dropped_or_doubled(objective):
    small = [link("small", 0, 0, 1, 3e-9, 1e-9), link("small", 1, 1, 2, 0.1, None)]
    small += [link("small", 2, 0, 2, 0.3, 0.05), link("small", 3, 2, 3, INF, 0.7)]
    huge = [link("huge", 0, 0, 1, 1e15, 4e14), link("huge", 1, 0, 0, 2, 1)]
    agents = [{"agent": "huge", "min_upgrades": 2, "weight": 0.5}]
    problem = Problem(sites_of(small + huge), 4, objective, max_upgrades=5, agents=agents)
    run = true_run(problem)
    assert judge(problem, run) == []
    for table in "plan", "agents", "curves", "basis":
        for i, row in enumerate(run[table]):
            assert judge(problem, run | {table: run[table][:i] + run[table][i + 1 :]})
            assert judge(problem, run | {table: [*run[table], row]})
            for name, value in row.items():
                for lie in lies_about(value):
                    if value is None and name.startswith("replaces"):
                        lie = "e9"
                    assert judge(problem, changed(run, table, i, **{name: lie})), (row, name, lie)
    for name, value in run["summary"].items():
        for lie in [3, 5] if name == "budget" else [*lies_about(value), "text"]:
            assert judge(problem, run | {"summary": run["summary"] | {name: lie}}), (name, lie)


COSTS = {
    "tenths": lambda rng: rng.randrange(8) / 10,
    "tiny": lambda rng: rng.randrange(50) * 1e-9,
    "near 1e15": lambda rng: rng.choice([1e15, 0]) + rng.randrange(9) / 10,
    "thousands": lambda rng: 1000 + rng.randrange(9) * rng.choice([1, 0.1, 0.001]),
    "1e-9 to 1e15": lambda rng: 10 ** rng.uniform(-9, 15),
    "the least floats": lambda rng: rng.randrange(9) * 5e-324,
    "1e-200 to 1e280": lambda rng: 10 ** rng.uniform(-200, 280),
}
PENALTIES = [
    "linear",
    "power:1",
    "power:2",
    "power:1.5",
    "power:300",
    "exp:2",
    "exp:1.0001",
    "over:0.6",
    "over:3e15",
    "piecewise:0.1=-0.7,0.3=-0.6,0.9=0.1,4000=1e6",
]


@pytest.mark.parametrize("costs", COSTS)
def test_rounding_never_refutes_a_true_run(costs):
    for seed in range(settings().max_examples // 4):
        rng = random.Random(seed)
        rows = random_rows(seed, agents=4, nodes=5, edges=7)
        for row in rows:
            low, high = sorted(COSTS[costs](rng) for _ in range(2))
            row.update(default_cost=high, upgraded_cost=low if rng.random() < 0.8 else None)
            row.update({"edge_id": None} if seed % 3 == 0 else {})
        rows += [row | {"agent": "twin"} for row in rows if row["agent"] == "site0"]
        own = [
            {
                "agent": name,
                "weight": rng.choice([1, 3, 0.1]),
                "penalty": rng.choice([None, *PENALTIES]),
            }
            for name in ("site1", "site2")
        ]
        objective, penalty = rng.choice(["sum", "max"]), rng.choice(PENALTIES)
        terms = Terms(rng.choice([3, 8, 40]), objective, penalty, agents=agent_table(own))
        assert refutations(rows, terms, planned(rows, terms)) == [], seed


def test_links_with_no_id_parallel_links_and_fillers():
    for seed in range(settings().max_examples):
        rng = random.Random(seed)
        rows = [row | {"edge_id": None} for row in random_rows(seed, 1, 3, 9, top=3)]
        for row in rng.sample(rows, 3):
            row["default_cost"] = INF
        upgradable = sum(row["upgraded_cost"] is not None for row in rows)
        terms = Terms(9, min_upgrades=rng.randint(0, upgradable))
        assert refutations(rows, terms, planned(rows, terms)) == [], seed


@pytest.mark.parametrize("kind", KINDS)
def test_larger_agents_of_every_kind(kind):
    for seed, top in enumerate([4, 1000]):
        rows = random_elements(seed, kind, 25, 90, top)
        assert refutations(rows, Terms(15), planned(rows, Terms(15))) == []


def odd_problem(rng, costs):
    """Sites with builds, parallel links, loops, a twin, terms of their own, and perhaps no ids."""
    rows, has_ids = random_rows(rng.random(), 3, 6, 12), rng.random() < 0.5
    for row in rows:
        low, high = sorted(COSTS[costs](rng) for _ in range(2))
        row["default_cost"] = INF if rng.random() < 0.1 else high
        row["upgraded_cost"] = low if rng.random() < 0.85 else None
        row["edge_id"] = row["edge_id"] if has_ids else None
    rows += [row | {"agent": "twin"} for row in rows if row["agent"] == "site0"]
    penalties = ["linear", "linear", "power:2", "power:1.5", "over:2"]
    own = [
        {"agent": "site1", "weight": rng.choice([1, 0.1, 3]), "min_upgrades": rng.choice([0, 4])},
        {"agent": "site2", "penalty": rng.choice(penalties), "max_upgrades": rng.choice([None, 4])},
    ]
    budget, objective = rng.choice([12, 18, 54]), rng.choice(["sum", "max"])
    return rows, Terms(budget, objective, rng.choice(penalties), agents=agent_table(own))


@pytest.mark.parametrize("costs", COSTS)
def test_runs_full_of_oddities_pass_and_most_random_forgeries_do_not(costs):
    verdicts = []
    for seed in range(settings().max_examples // 25):
        rng = random.Random(seed)
        rows, terms = odd_problem(rng, costs)
        true = planned(rows, terms)
        assert refutations(rows, terms, true) == [], seed
        for forge in RANDOM_FORGERIES if true["plan"] else ():
            forge(rng, rows, run := copy.deepcopy(true))
            verdicts.append(bool(refutations(rows, terms, run)))
    assert len(verdicts) / 3 < sum(verdicts) < len(verdicts)


@pytest.mark.parametrize("size", range(2, 8))
def test_a_cycle_at_any_one_stage_is_found(size):
    """Each link of a path has a parallel upgrade, and two neighbours trade what they replace."""
    rows = [link("a", i, i, i + 1, 50, None) for i in range(size)]
    rows += [link("a", size + i, i, i + 1, 90, i) for i in range(size)]
    terms = Terms(size)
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
    run = planned(rows, Terms(1))
    (cheap,) = (row for row in run["basis"] if row["edge_id"] == "e1")
    cheap.update(edge_id="e2", cost=2e-9)
    assert refutations(rows, Terms(1), run) == ["agent 'a': basis is not a cheapest one"]


def test_the_sort_and_the_sums_match_their_naive_twins():
    rng = np.random.default_rng(0)
    for size in [*range(20), 100, 1000, 5000]:
        odd = rng.choice([0.0, -0.0, 5e-324, 1, -1, -2, 1 + 2**-52, 1e290, INF], size)
        for costs in odd, rng.normal(size=size), 1 + rng.integers(0, 99, size) * 2.0**-52:
            assert rising_order(costs).tolist() == np.argsort(costs, kind="stable").tolist()
    terms = rng.random(1000)
    assert running_sums(terms)[-1] == float(sum(map(Fraction, terms)))
