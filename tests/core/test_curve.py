"""One agent's curve, against enumeration and against bounds that plain spanning trees give."""

import math

import numpy as np
import pytest
from hypothesis import given

from mmup_core import Graphic, InputError, upgrade_curve
from oracles import INF, graph_site, link
from strategies import random_rows, site_rows


def curve_of(rows):
    source, target, default, upgraded = (
        [row[name] for row in rows]
        for name in ("source", "target", "default_cost", "upgraded_cost")
    )
    return upgrade_curve(Graphic(source, target), default, upgraded)


def check_steps(site, curve):
    """After each step the basis is one, costs what the curve says, and differs by that swap."""
    ids = list(site.rows)
    assert len(curve.savings) == len(curve.upgraded) == len(curve.replaced) == len(curve.costs) - 1
    for t, cost in enumerate(curve.costs):
        upgrades = {ids[i] for i in curve.upgraded[:t]}
        basis = [ids[i] for i in curve.basis(t)]
        assert len(upgrades) == t
        assert upgrades <= set(basis)
        assert site.is_basis(basis)
        assert sum(site.price(e, upgrades) for e in basis) == cost
        if t and curve.costs[t - 1] < INF:
            assert curve.savings[t - 1] == curve.costs[t - 1] - cost
            left = set(curve.basis(t - 1)) - set(curve.basis(t))
            assert left == {curve.replaced[t - 1]} - {-1}
        elif t:
            assert (curve.savings[t - 1], curve.replaced[t - 1]) == (INF, -1)


@given(site_rows(max_edges=9))
def test_every_point_is_the_enumerated_optimum(rows):
    site, curve = graph_site(rows), curve_of(rows)
    assert list(curve.costs) == site.curve
    check_steps(site, curve)


@pytest.mark.parametrize(("nodes", "edges", "top"), [(40, 120, 4), (60, 70, 9), (50, 200, 1000)])
def test_larger_curves_meet_the_lagrangian_bound(nodes, edges, top):
    """With a fee on each upgrade, one plain tree bounds Δ(t) from below; check_steps from above."""
    rows = random_rows(nodes, 1, nodes, edges, top)
    site, curve = graph_site(rows), curve_of(rows)
    check_steps(site, curve)
    assert len(curve.costs) > 10
    for t, fee in enumerate([*curve.savings, 0]):
        priced = [
            row | {"default_cost": min(row["default_cost"], site.upgraded.get(e, INF) + fee)}
            for e, row in site.rows.items()
        ]
        assert curve.costs[t] == graph_site(priced).cost(()) - fee * t


def test_a_small_cost_stays_exact_after_a_huge_saving():
    rows = [link("a", 0, "x", "y", 1e280, 0.25), link("a", 1, "y", "z", 0.5, 0.125)]
    assert list(curve_of(rows).costs) == [1e280, 0.75, 0.375]


def test_the_curve_is_infinite_until_the_builds_are_made():
    rows = [
        link("a", 0, "x", "y", INF, 2),
        link("a", 1, "y", "z", INF, 3),
        link("a", 2, "z", "w", 5, 1),
        link("a", 3, "w", "never", INF, None),
    ]
    assert list(curve_of(rows).costs) == [INF, INF, 10, 6]


def test_nan_means_that_a_link_cannot_be_upgraded():
    curve = upgrade_curve(Graphic([0, 1], [1, 2]), np.array([9.0, 4.0]), np.array([np.nan, 1.0]))
    assert (list(curve.costs), list(curve.upgraded)) == ([13, 10], [1])


def test_a_graph_without_links_costs_nothing():
    assert list(curve_of([]).costs) == [0]


@pytest.mark.parametrize(
    ("default", "upgraded", "column"),
    [
        (math.nan, 1, "default"),
        (None, 1, "default"),
        (-1, None, "default"),
        (1e300, 1, "default"),
        (3, -1, "upgraded"),
        (3, 4, "upgraded"),
        (INF, INF, "upgraded"),
    ],
)
def test_bad_costs_are_refused(default, upgraded, column):
    with pytest.raises(InputError, match=column):
        upgrade_curve(Graphic([0, 1], [1, 2]), [5, default], [1, upgraded])


@pytest.mark.parametrize(
    ("source", "default", "upgraded"),
    [([0], [5, 5], [1, 1]), ([0, 1], [5], [1]), ([0, 1], [5, 5], [1])],
)
def test_columns_of_different_lengths_are_refused(source, default, upgraded):
    with pytest.raises(InputError):
        upgrade_curve(Graphic(source, [1, 2]), default, upgraded)
