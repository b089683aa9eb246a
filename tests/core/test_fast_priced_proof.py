"""With money too, the fast proof passes true runs by itself, and agrees with the exact one.

`SpendProblem.tally` compares the two on the runs of `test_priced_certificate.py` as well.
"""

import contextlib
import copy
import math
import random
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import settings

from drivers import agent_table, plan_tables
from forgery import RANDOM_FORGERIES
from mmup_core.certificate.agent_claims import Claims, StatedTerms
from mmup_core.certificate.priced.build_order import PricedCosts
from mmup_core.certificate.priced.true_hull import true_hull
from mmup_core.curves.table import compute_curves
from mmup_core.errors import InputError
from mmup_core.fast_proof.columns import INPUT, CodedTables
from mmup_core.fast_proof.priced.hull import find_hull
from mmup_core.fast_proof.priced.rates import order_at_rate
from mmup_core.fast_proof.records import OFFER
from mmup_core.problem.statement import Problem
from priced_forgery import priced
from priced_paths import checked_tally, fast_tally, priced_table
from strategies import random_rows

SEEDS = range(settings().max_examples // 20)
COSTS = {
    "ties": lambda rng: float(rng.randrange(6)),
    "tenths": lambda rng: rng.randrange(30) / 10,
    "any": lambda rng: rng.uniform(1, 1000),
    "a last bit apart": lambda rng: rng.choice([0, 1, 2, 3]) * (1 + rng.randrange(4) * 2**-52),
    "tiny": lambda rng: rng.uniform(1e-40, 1e-38),
    "huge": lambda rng: rng.uniform(1e38, 1e40),
}


def random_sites(rng, costs, sites, nodes, edges):
    """Parallel links, loops, free upgrades, and perhaps no ids."""
    prices = rng.choice([[1], [0, 1, 2, 3], [n / 100 for n in range(1, 300)]])
    rows, has_ids = random_rows(rng.random(), sites, nodes, edges), rng.random() < 0.5
    for row in rows:
        low, high = sorted(COSTS[costs](rng) for _ in range(2))
        row.update(default_cost=high, upgraded_cost=low if rng.random() < 0.85 else None)
        row["edge_id"] = row["edge_id"] if has_ids else None
    return [priced(row, rng.choice(prices)) for row in rows]


PENALTIES = [
    "linear",
    "power:2",
    "power:7.5",
    "over:{}",
    "piecewise:0=-3,{}=-3,1e41=1e42",
    "exp:1.1",
]


def random_terms(rng, rows):
    """Half of all sites have bounds, or a penalty that is flat or steep somewhere."""
    if rng.random() < 0.5:
        return StatedTerms(
            "graphic", rng.choice([1.0, 1.0, 0.3]), rng.choice(PENALTIES[:2]), 0, None
        )
    costs = sorted(row["default_cost"] for row in rows)
    penalty = rng.choice(PENALTIES).format(sum(costs[:6]) * rng.choice([0.6, 1]) or 1)
    least = rng.choice([0, 0, 1, 3])
    most, cap = rng.choice([None, least, least + 2]), rng.choice([None, None, 2.5, 7.0])
    return StatedTerms("graphic", rng.choice([1.0, 1.0, 0.3, 0.0]), penalty, least, most, cap)


def random_run(rng, costs, sites=4):
    """The rows, each site's rows and terms, the objective, and the planner's run."""
    while True:
        rows, agents = random_sites(rng, costs, sites, 8, 16), {}
        for name in sorted({row["agent"] for row in rows}):
            own = [row for row in rows if row["agent"] == name]
            agents[name] = own, random_terms(rng, own)
            for row in rng.sample(own, rng.choice([0, 0, 0, 7])):
                row["default_cost"] = math.inf
        listed = [{"agent": name, **terms._asdict()} for name, (_, terms) in agents.items()]
        caps = pa.array([row["max_spend"] for row in listed], pa.float64())
        objective = rng.choice(["sum", "max"])
        money = {"spend": rng.choice([1.5, 3, 4.5, 9, 25, 500]), "effort": rng.choice([0, 1])}
        table = agent_table(listed).append_column("max_spend", caps)
        with contextlib.suppress(InputError):  # No plan keeps these terms.
            terms = Problem(None, objective, agents=table, **money)
            tables = plan_tables([compute_curves(priced_table(rows))], terms)
            break
    run = {name: getattr(tables, name).to_pylist() for name in (*Claims._fields, "frontier")}
    counts = dict.fromkeys(["skipped_agents", "rejected_rows"], 0)
    counts["required_upgrades"] = sum(row["required"] for row in run["plan"])
    return rows, agents, objective, run | {"summary": tables.summary | counts}


@pytest.mark.parametrize("costs", COSTS)
def test_hulls_are_exactly_those_of_the_exact_code(costs):
    for seed in SEEDS:
        rng = random.Random(seed)
        table = priced_table(random_sites(rng, costs, 1, 25, rng.choice([30, 90])))
        truth = PricedCosts("graphic", table.to_pydict())
        coded = CodedTables({INPUT: table}, StatedTerms("graphic", 1.0, "linear", 0, None))
        prices, parents = np.array(truth.prices, float), np.empty(coded.node_count, np.int32)
        hull = find_hull(coded.grouped(INPUT)[0], prices, math.inf, parents).tolist()
        assert [(spend, sum(map(Fraction, cost)), count) for spend, *cost, _, count in hull] == [
            (corner.spend, truth.exact(corner.cost), corner.upgrades) for corner in true_hull(truth)
        ], seed


def test_weights_that_floats_cannot_tell_apart_are_in_their_true_order():
    rng = np.random.default_rng(0)
    offers, saving, spend = np.zeros(300, OFFER), (0.1, 2.0**-60, 0.0), 3.0
    offers["price"] = rng.integers(0, 30, len(offers))
    offers["cost"] = 1 - offers["price"] * 0.1 / spend + rng.integers(0, 3, len(offers)) * 2.0**-53
    rate = sum(map(Fraction, saving)) / Fraction(spend)
    weights = [Fraction(offer["cost"]) + Fraction(offer["price"]) * rate for offer in offers]
    true = sorted(range(len(offers)), key=weights.__getitem__)
    assert order_at_rate(offers, saving, spend).tolist() == true


@pytest.mark.parametrize("costs", COSTS)
def test_the_planners_runs_get_the_same_findings(costs):
    slow = 0
    for seed in SEEDS:
        _, *problem = random_run(random.Random(seed), costs, sites=4 + seed % 2 * 8)
        refutations = checked_tally(*problem).refutations()
        assert refutations == [], seed
        if costs in ("ties", "any", "tiny", "huge"):  # Other hulls have corners all but in line.
            slow += fast_tally(*problem).findings()["slow_agents"]
    assert slow <= len(SEEDS) // 20


def nudge_a_corner(rng, rows, run):
    row, name = rng.choice(run["curves"]), rng.choice(["cost", "saving", "spend", "upgrades"])
    if row[name]:
        share = rng.choice([2**-52, 2**-49, 2**-38, 2**-36, 2**-35, 2**-30])
        row[name] += 1 if name == "upgrades" else row[name] * share


def nudge_some_money(rng, rows, run):
    table, name = rng.choice([("plan", "price"), ("plan", "spend_after"), ("agents", "spend")])
    row = rng.choice(run[table])
    row[name] += rng.choice([1, 5, 9, 1e9]) * math.ulp(row[name])


def overstate_the_search(rng, rows, run):
    row = rng.choice(run["frontier"])
    row[rng.choice(["objective", "bound"])] *= rng.choice([0.99, 0.9999, 1.0001, 1.01])
    run["summary"]["optimal"] |= rng.random() < 0.3


@pytest.mark.parametrize("costs", COSTS)
def test_both_paths_give_one_verdict_on_forged_runs(costs):
    verdicts = set()
    for seed in SEEDS:
        rng = random.Random(seed)
        rows, agents, objective, true = random_run(rng, costs)
        forgeries = [*RANDOM_FORGERIES, nudge_a_corner, nudge_some_money, overstate_the_search]
        for forge in rng.sample(forgeries, 5) if true["plan"] else ():
            forge(rng, rows, run := copy.deepcopy(true))
            verdicts.add(bool(checked_tally(agents, objective, run).refutations()))
    assert verdicts == {True, False}
