"""Frontiers of sites that are too large to enumerate, against SciPy's minimum spanning trees."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import minimum_spanning_tree

from mmup_core import solve
from mmup_core.curves.parametric import pivot_steps
from mmup_core.problem.statement import Problem
from oracles import link
from planar import planar_site
from priced_plans import plan_priced
from proofs import as_lists, verdict_on

PRICES = {
    "by length": lambda price: price,
    "from a catalogue": lambda price: 20_000 * (1 + price // 40_000),
    "nearly equal": lambda price: 50_000 + price % 7,
    "often free": lambda price: price * (price % 5 > 0),
}


def site(nodes, prices="by length"):
    rows = planar_site(np.random.default_rng(nodes), "a", nodes)
    return [row | {"price": PRICES[prices](row["price"])} for row in rows]


def dual_bound(rows, multiplier, min_upgrades=0, max_upgrades=np.inf):
    """A `cost + multiplier × spend` that no plan is below, by bisection on a charge per upgrade."""
    links = pd.DataFrame(rows).dropna(subset="upgraded_cost")
    # Of parallel rows, one may be bought: the lightest in the tree, or the cheapest outside it.
    links["charged"] = links["upgraded_cost"] + multiplier * links["price"]
    least = links.groupby(["source", "target"])[["default_cost", "charged", "price"]].min()
    ends = tuple(np.array(side, int) for side in zip(*least.index, strict=True))
    default, charged, price = least.to_numpy().T
    upgraded = charged - multiplier * price

    def relaxed(for_count):
        charge = multiplier * price + for_count
        weight = np.minimum(default, upgraded + np.maximum(charge, 0))
        # SciPy takes a weight of 0 for no link.
        in_tree = minimum_spanning_tree(csr_array((weight + 1, ends), (len(rows),) * 2))[ends] > 0
        count = np.count_nonzero((charge < 0) | (in_tree & (weight < default)))
        limit = max_upgrades if for_count > 0 else min_upgrades
        return weight[in_tree].sum() + np.minimum(charge, 0).sum() - for_count * limit, count

    best, count = relaxed(0)
    if (wanted := np.clip(count, min_upgrades, max_upgrades)) != count:
        low, high = (0, default.max()) if count > wanted else (-multiplier * price.max() - 1, 0)
        while count != wanted and high - low > 1e-12 * (1 + abs(low)):
            value, count = relaxed(middle := (low + high) / 2)
            best, (low, high) = (
                max(best, value),
                (middle, high) if count > wanted else (low, middle),
            )
    return best


def check_chords(rows, corners, samples, **bounds):
    """No plan is below the chord between two neighbouring corners, and they are not below all."""
    chords = list(pairwise(corners))
    assert len(chords) > 30
    for (spend, cost), (next_spend, next_cost) in chords[:: len(chords) // samples]:
        slope = (cost - next_cost) / (next_spend - spend)
        assert dual_bound(rows, slope, **bounds) == pytest.approx(cost + slope * spend, rel=1e-10)


@pytest.mark.parametrize("prices", PRICES)
@pytest.mark.parametrize(
    "bounds",
    [{"min_upgrades": 330}, {"max_upgrades": 120}, {"min_upgrades": 200, "max_upgrades": 260}],
)
def test_no_corner_is_missed_under_bounds_on_the_count(prices, bounds):
    rows = site(400, prices)
    frontier = plan_priced(rows, 1e9, **bounds).frontier.to_pylist()
    check_chords(rows, [(row["spend"], row["objective"]) for row in frontier[:-1]], 10, **bounds)


@pytest.mark.parametrize("bounds", [{"min_upgrades": 330}, {"max_upgrades": 120}])
def test_no_corner_is_missed_where_links_have_a_choice_of_upgrades(bounds):
    rng, rows = np.random.default_rng(0), []
    for row in site(400):
        for choice in range(3):
            lower = round(row["default_cost"] * rng.uniform(0.2, 1), 1)
            upgrade = {"upgraded_cost": lower, "price": round(row["price"] * rng.uniform(0.5, 2))}
            if choice == 0 and rng.random() < 0.5:
                upgrade = dict.fromkeys(upgrade)
            asset = row["edge_id"]
            rows.append(row | upgrade | {"edge_id": f"{asset}-{choice}", "asset": asset})
    plan = solve(pd.DataFrame(rows), spend=1e9, asset="asset", **bounds)
    frontier = plan.to_arrow("frontier").to_pylist()
    check_chords(rows, [(row["spend"], row["objective"]) for row in frontier[:-1]], 25, **bounds)


def line_with_ties(agent, nodes):
    """One long line, and dearer links across it, whose cycles are too long for pivots."""
    rng = np.random.default_rng(nodes)
    ties = {tuple(sorted(rng.choice(nodes, 2, replace=False).tolist())) for _ in range(nodes)}
    rows = []
    for number, (a, b) in enumerate(sorted(ties.union(pairwise(range(nodes))))):
        default = int(rng.integers(100, 200)) * (1 if b == a + 1 else 2)
        upgraded, price = (
            round(default * rng.uniform(0.2, 0.7)),
            1000 * int(rng.integers(b > a + 1, 50)),
        )
        rows.append(link(agent, number, a, b, default, upgraded) | {"price": price})
    return rows


def test_no_corner_is_missed_without_bounds_whether_cycles_are_short_or_long(monkeypatch):
    are_done = []

    def watched(*arguments):
        are_done.append((found := pivot_steps(*arguments))[-1].tolist())
        return found

    monkeypatch.setattr("mmup_core.curves.chords.pivot_steps", watched)
    sites = {"0": line_with_ties("0", 4000), "a": site(400, "often free")}
    sites["b"] = line_with_ties("b", 2000)
    curves = plan_priced([row for rows in sites.values() for row in rows], 0).curves.to_pylist()
    for name, rows in sites.items():
        corners = [(row["spend"], row["cost"]) for row in curves if row["agent"] == name]
        check_chords(rows, corners, 12)
    assert are_done[0] == [False, True, False]
    assert not all(are_done[1])


@pytest.mark.parametrize("bounds", [{"min_upgrades": 1000}, {"max_upgrades": 400}])
def test_the_proof_confirms_a_large_site_under_a_bound_that_binds(bounds):
    rows = site(2000)
    tables = plan_priced(rows, 1e7, **bounds)
    assert [tables.summary["upgrades"]] == list(bounds.values())
    assert tables.summary["optimal"]
    verdict = verdict_on(rows, Problem(spend=1e7, **bounds), as_lists(tables))
    assert verdict.status == "optimal"
