"""Operated networks of every combination, against the definition."""

import math
import os
import random

import networkx as nx
import pytest

from mmup_core import InputError, solve
from networks import best_objective, random_network, random_options

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PENALTIES = {"linear": lambda x: x, "power:2": lambda x: x * x, "over:5": lambda x: max(x - 5, 0)}


def random_problem(rng, kind):
    options, has_sources, has_locks = random_options(rng), rng.random() < 0.6, rng.random() < 0.4
    sites = {name: random_network(rng, name, options, has_sources, has_locks) for name in "xy"}
    terms = {kind: rng.randint(0, 6 if kind == "budget" else 18), **options}
    terms |= {"objective": rng.choice(["sum", "max"]), "penalty": rng.choice(list(PENALTIES))}
    terms |= rng.choice([{}, {}, {"min_upgrades": rng.randint(1, 3)}, {"max_upgrades": 2}])
    if has_sources:
        terms["sources"] = {name: site.sources for name, site in sites.items()}
    if has_locks:
        terms["locks"] = {name: site.locks() for name, site in sites.items()}
    return sites, terms


def check_site(site, tables):
    plan, (figures,), basis, switching = tables
    made, kept = ({row["edge_id"] for row in rows} for rows in (plan, basis))
    assert figures["cost_after"] == site.cost(made) == sum(row["cost"] for row in basis)
    assert (figures["cost_before"] or 0) == (site.cost(set()) if site.cost(set()) < math.inf else 0)
    assert (figures["nodes"], figures["components"]) == (len(site.graph([])), site.least_pieces())
    assert site.pieces(basis) == site.least_pieces()
    for step, row in enumerate(plan, 1):
        cost = site.cost({earlier["edge_id"] for earlier in plan[:step]})
        assert row["agent_cost_after"] == (cost if cost < math.inf else None)
    actions = {row["edge_id"]: row["action"] for row in switching}
    for rows in site.assets():
        ids, first = {row["edge_id"] for row in rows}, rows[0]
        assert len(ids & made) <= 1
        assert site.is_fixed(first) <= len(ids & kept) <= site.is_usable(first)
        if "in_service" in site.options:
            is_free = any(
                site.first_cost(r) == 0 or (r["edge_id"] in made and not r["upgraded_cost"])
                for r in rows
            )
            expected = []
            if site.is_in_service(first) and not ids & kept and not is_free:
                expected = ["disconnect"]
            elif ids & kept and not site.is_in_service(first) and first["default_cost"] < math.inf:
                expected = ["connect"]
            assert [actions.pop(name) for name in ids & actions.keys()] == expected
    assert not actions
    if "in_service" in site.options:
        assert figures["cost_today"] == site.today()
        check_no_idle_switch(site, switching, basis, made)
    if site.sources and not any(row.get("locked") for row in plan):
        check_builds_go_outward(site, plan)


def check_no_idle_switch(site, switching, basis, made):
    """No link that is connected could stay out for one of its cost that is disconnected."""
    costs = {
        r["edge_id"]: r["upgraded_cost"] if r["edge_id"] in made else site.first_cost(r)
        for r in site.rows
    }
    for into in (row for row in switching if row["action"] == "connect"):
        others = [row for row in basis if row["edge_id"] != into["edge_id"]]
        for out in (row for row in switching if row["action"] == "disconnect"):
            is_as_cheap = costs[out["edge_id"]] <= costs[into["edge_id"]]
            assert not (is_as_cheap and site.pieces([*others, out]) == site.least_pieces())


def check_builds_go_outward(site, plan):
    there = [r for r, *_ in site.assets() if site.is_usable(r) and site.first_cost(r) < math.inf]
    builds = [row for row in plan if row["saving"] is None]
    in_reach = nx.node_connected_component(site.graph(there + builds), site.sources[0])
    for step, row in enumerate(builds):
        supplied = nx.node_connected_component(site.graph(there + builds[:step]), site.sources[0])
        assert {row["source"], row["target"]} & supplied or row["source"] not in in_reach


@pytest.mark.parametrize("kind", ["budget", "spend"])
@pytest.mark.parametrize("seed", range(int(os.environ.get("MMUP_SEEDS", 60))))
def test_the_plan_is_the_best_and_its_tables_are_true(seed, kind):
    sites, terms = random_problem(random.Random(seed), kind)

    def fits(plans):
        least, most = terms.get("min_upgrades", 0), terms.get("max_upgrades", 99)
        used = sum(plan[kind == "spend"] for plan in plans)
        return used <= terms[kind] and all(least <= plan[0] <= most for plan in plans)

    best = best_objective(sites.values(), fits, PENALTIES[terms["penalty"]], terms["objective"])
    graphs = {name: site.as_graph() for name, site in sites.items()}
    if best is None:
        with pytest.raises(InputError, match=r"need|has only"):
            solve(graphs, **terms)
        return
    plan = solve(graphs, **terms)
    assert (plan.objective, plan.optimal) == (best, True)
    names = ["plan", "agents", "basis", *["switching"] * ("in_service" in terms)]
    tables = [plan.to_arrow(name).to_pylist() for name in names] + [[]]
    for name, site in sites.items():
        check_site(site, [[row for row in rows if row["agent"] == name] for rows in tables[:4]])
