"""One suite over every kind of matroid, against enumeration and against a bare oracle."""

import random

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from drivers import plan_tables, rows_of, terms_of
from kinds import column, costs_of, matroid_of, oracle_of
from mmup_core import Binary, InputError, Linear, Transversal, upgrade_curve
from mmup_core.curves.table import compute_curves
from mmup_core.matroids import KINDS as REGISTERED
from mmup_core.matroids import transversal
from mmup_core.problem.agent_rows import AgentRows
from oracles import check_plan, element_table, site_of
from strategies import KINDS, problems, random_elements, site_rows

every_kind = pytest.mark.parametrize("kind", KINDS)
half = settings(max_examples=settings().max_examples // 2)


def steps_of(matroid, rows):
    curve = upgrade_curve(matroid, *costs_of(rows))
    return curve.costs.tolist(), curve.upgraded.tolist(), curve.replaced.tolist()


def test_the_suite_covers_every_kind():
    assert set(KINDS) == set(REGISTERED)


@every_kind
@half
@given(data=st.data())
def test_every_point_is_the_enumerated_optimum(kind, data):
    rows = data.draw(site_rows(max_edges=8, kinds=[kind]))
    site, ids = site_of(rows), column(rows, "edge_id")
    for matroid in matroid_of(rows), oracle_of(rows):
        curve = upgrade_curve(matroid, *costs_of(rows))
        assert curve.costs.tolist() == site.curve
        for t, cost in enumerate(site.curve):
            basis, upgrades = (
                [ids[i] for i in own] for own in (curve.basis(t), curve.upgraded[:t])
            )
            assert site.is_basis(basis)
            assert sum(site.price(element, upgrades) for element in basis) == cost


@pytest.mark.parametrize("objective", ["sum", "max"])
@given(data=st.data())
def test_plans_of_mixed_kinds_are_the_enumerated_optimum(objective, data):
    problem = data.draw(problems(objective, kinds=KINDS))
    curves = [compute_curves(element_table(rows_of(problem)))]
    if problem.best(problem.budget) is None:
        with pytest.raises(InputError):
            plan_tables(curves, terms_of(problem))
    else:
        check_plan(problem, plan_tables(curves, terms_of(problem)))


@every_kind
@pytest.mark.parametrize("top", [4, 1000])
def test_each_contraction_makes_the_swaps_of_a_bare_oracle(kind, top):
    size = 11 if kind == "linear" else 23
    deepest = 0
    for seed in range(4):
        rows = random_elements(seed, kind, size, 2 * size, top)
        steps = steps_of(matroid_of(rows), rows)
        assert steps == steps_of(oracle_of(rows), rows)
        deepest = max(deepest, len(steps[1]))
    assert deepest > 4


@every_kind
@pytest.mark.parametrize("few_swaps", [1, 4, 63])
def test_agents_in_one_batch_share_no_group_slot_or_node(kind, few_swaps, monkeypatch):
    monkeypatch.setattr(transversal, "FEW_SWAPS", few_swaps)
    agents = [
        random_elements(i, kind, 1 + 5 * i % 13, 1 + 7 * i % 30, 50, f"a{i:02}") for i in range(20)
    ]
    table = element_table([row for rows in agents for row in rows])
    alone = pa.concat_tables(compute_curves(element_table(rows)).swaps for rows in agents)
    assert compute_curves(table).swaps.equals(alone)

    matroid, order = REGISTERED[kind].from_batch(AgentRows.group(table)), np.arange(len(table))
    np.random.default_rng(0).shuffle(order)
    kept, first = set(), 0
    for rows in agents:
        own = order[(order >= first) & (order < first + len(rows))] - first
        kept |= set(oracle_of(rows).greedy(own) + first)
        first += len(rows)
    assert matroid.greedy(order).tolist() == [element for element in order if element in kept]


def test_graphs_that_are_halved_in_one_batch_have_the_curves_that_they_have_alone():
    agents = [random_elements(i, "graphic", 70 + 40 * i, 400, 50, f"a{i}") for i in range(3)]
    alone = [compute_curves(element_table(rows)).swaps for rows in agents]
    assert min(map(len, alone)) > 64
    together = compute_curves(element_table([row for rows in agents for row in rows]))
    assert together.swaps.equals(pa.concat_tables(alone))


@pytest.mark.parametrize("seed", range(3))
def test_a_graph_as_vectors_or_as_an_oracle_has_the_graphs_own_curve(seed):
    rows = random_elements(seed, "graphic", 40, 120)
    incidence = np.zeros((len(rows), 41), int)
    for i, row in enumerate(rows):
        incidence[i, int(row["source"])] += 1
        incidence[i, int(row["target"])] -= 1
    own = steps_of(matroid_of(rows), rows)
    assert len(own[0]) > 15
    for matroid in Binary(incidence), Linear(incidence), oracle_of(rows):
        assert steps_of(matroid, rows) == own


def test_linear_is_exact_at_the_ends_of_int64():
    rng = random.Random(0)
    spanning = [[rng.randint(-(2**61), 2**61) for _ in range(7)] for _ in range(4)]
    rows = random_elements(0, "linear", 7, 30, top=100)
    for row in rows:
        a, b = rng.sample(spanning, 2)
        row["vector"] = [x + 2 * y for x, y in zip(a, b, strict=True)]
        row["vector"][0] += rng.random() < 0.2  # No float can see this.
    rows[0]["vector"] = [-(2**63), 2**63 - 1, 0, 0, 0, 0, 0]
    assert site_of(rows).rank == 6
    expected = steps_of(oracle_of(rows), rows)
    assert steps_of(matroid_of(rows), rows) == expected
    assert steps_of(Linear(np.array(column(rows, "vector"))), rows) == expected
    assert steps_of(Linear.from_batch(AgentRows.group(element_table(rows))), rows) == expected


@pytest.mark.parametrize(
    ("slots", "fits", "hubs"), [(60, 3, 0), (150, 2, 0), (400, 2, 2), (90, 5, 1)]
)
@pytest.mark.parametrize("few_swaps", [1, 9, 1024])
def test_a_transversal_curve_with_long_paths_meets_the_assignment_solver(
    slots, fits, hubs, few_swaps, monkeypatch
):
    monkeypatch.setattr(transversal, "FEW_SWAPS", few_swaps)
    rng, size = np.random.default_rng(slots), 300
    lists = [[*rng.choice(slots, fits).tolist(), *range(hubs)] for _ in range(size)]
    default = rng.integers(50, 100, size)
    upgraded = default - rng.integers(0, 50, size)
    curve = upgrade_curve(Transversal(lists), default, upgraded)
    for t, fee in list(enumerate(curve.savings))[::7]:
        worth = np.zeros((size, slots))
        for element, own in enumerate(lists):
            worth[element, own] = 10**6 - min(default[element], upgraded[element] + fee)
        seated = worth[linear_sum_assignment(worth, maximize=True)]
        assert curve.costs[t] + fee * t == (10**6 - seated[seated > 0]).sum()
