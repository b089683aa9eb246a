"""The proof of a money optimum on problems too large to enumerate."""

import copy
import math
import random
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import settings

from external import knapsacks, pareto_graphs
from forgery import RANDOM_FORGERIES
from mmup_core.errors import InputError
from mmup_core.problem.statement import Problem
from oracles import INF, link
from planar import planar_site
from priced_forgery import priced
from proofs import planned, verdict_on
from strategies import KINDS, random_elements

EXAMPLES = settings().max_examples


def odd_site(rng, agent, style, scale):
    if style == "planar":
        return planar_site(np.random.default_rng(rng.getrandbits(32)), agent, rng.randint(8, 40))
    kind = rng.choice(KINDS) if style == "kinds" else "graphic"
    sizes = rng.randint(3, 12), rng.randint(8, 28), rng.choice([5, 20, 999])
    rows = random_elements(rng.random(), kind, *sizes, agent)
    for row in rows:
        factor = scale * 10 ** rng.uniform(-4, 4) if style == "wide" else scale
        row |= {
            name: row[name] and row[name] * factor for name in ("default_cost", "upgraded_cost")
        }
    prices = [0, 1, 1, 2, 3, 5, 8] if style == "ties" else [n / 100 for n in range(1, 900)]
    return [priced(row, rng.choice(prices)) for row in rows]


def odd_problem(seed):
    """Up to six sites with builds, weights, bounds, caps and any penalty. It may have no plan."""
    rng = random.Random(seed)
    style = rng.choice(["planar", "planar", "ties", "kinds", "wide"])
    scale, rows, agents = rng.choice([1, 1, 0.1, 37.3, 1e-9, 1e13]), [], []
    price, cost = (100_000, 2000) if style == "planar" else (4, 30 * scale)
    for name in "abcdef"[: rng.randint(1, 6)]:
        rows += (site := odd_site(rng, name, style, scale))
        for row in rng.sample(site, rng.choice([0, 0, 0, 0, len(site) // 2])):
            row["default_cost"] = INF
        agents.append(
            {
                "agent": name,
                "weight": rng.choice([1, 1, 1, 0.3, 2, 0]),
                "min_upgrades": rng.choice([0, 0, 0, 2, 5]),
                "max_upgrades": rng.choice([None, None, 5, 7]),
                "max_spend": rng.choice([None, None, 3.0 * price, 6.0 * price]),
            }
        )
    bends = f"piecewise:0=-3,{cost}=-3,{1.2 * cost}={cost},{2 * cost}={20 * cost}"
    return rows, {
        "objective": rng.choice(["sum", "max"]),
        "penalty": rng.choice(["linear", "linear", "power:2", "power:7.5", f"over:{cost}", bends]),
        "spend": round(len(agents) * price * rng.uniform(1, 6), 2),
        "agents": pa.Table.from_pylist(agents),
    }


def odd_runs(seeds):
    for seed in seeds:
        rows, terms = odd_problem(seed)
        with suppress(InputError):
            yield seed, rows, terms, planned(rows, Problem(**terms))


def boasting(run):
    """The same run, with the claim that it is optimal."""
    run = copy.deepcopy(run)
    run["summary"] |= {"optimal": True, "objective_bound": run["summary"]["objective_after"]}
    run["frontier"][-1]["bound"] = run["summary"]["objective_after"]
    return run


def test_optima_are_confirmed_and_greedy_plans_that_they_beat_are_refuted():
    confirmed = refuted = 0
    for seed, rows, terms, run in odd_runs(range(EXAMPLES)):
        verdict = verdict_on(rows, Problem(**terms), run, parts=2)
        assert verdict.refutations == [], seed
        confirmed += verdict.status == "optimal"
        greedy, best = planned(rows, Problem(**terms, effort=0)), run["summary"]["objective_after"]
        if greedy["summary"]["objective_after"] > best + 1e-6 * abs(best):
            (reason,) = verdict_on(rows, Problem(**terms), boasting(greedy)).refutations
            assert "but a plan that spends" in reason, seed
            refuted += 1
    assert confirmed > 0.8 * EXAMPLES
    assert refuted > 0.1 * EXAMPLES


def test_what_a_minimum_buys_counts_in_the_bound_however_poor_its_value():
    rows = [priced(link("poor", n, n, n + 1, 9, 8 - n), 10) for n in range(3)]
    rows += [priced(link("rich", n, n, n + 1, 99, 0), 20) for n in range(4)]
    problem = Problem(spend=50, agents=pa.table({"agent": ["poor"], "min_upgrades": [3]}))
    status, _, bound = verdict_on(rows, problem, planned(rows, problem), effort=0)
    assert (status, bound.lowest) == ("optimal", 8 + 7 + 6 + 3 * 99)


@pytest.mark.parametrize("objective", ["sum", "max"])
def test_with_too_little_effort_it_never_says_more_than_is_true(objective):
    rng = np.random.default_rng(1)
    rows = [row for name in "abcdefgh" for row in planar_site(rng, name, 40)]
    problem = Problem(None, objective, spend=3e6, max_upgrades=5)
    run, statuses = planned(rows, problem), []
    for effort in 0, 1e-5, 1e-4, 3e-4, 1e-3, 1:
        status, _, bound = verdict_on(rows, problem, run, effort=effort)
        assert bound.lowest <= run["summary"]["objective_after"]
        statuses.append(status)
    assert (statuses[0], statuses[-1], sorted(statuses)) == ("bounded", "optimal", statuses)


def test_published_optima_are_confirmed():
    cases = [
        (
            [
                priced(link("a", n, n, n + 1, gain, 0), price)
                for n, (gain, price) in enumerate(items)
            ],
            most,
        )
        for items, most, _ in knapsacks().values()
    ]
    cases += [(rows, front[len(front) // 2][1]) for rows, front in pareto_graphs().values()]
    for rows, spend in cases:
        problem = Problem(spend=spend)
        assert verdict_on(rows, problem, planned(rows, problem)).status == "optimal"


def nudge_a_corner(rng, rows, run):
    row, name = rng.choice(run["curves"]), rng.choice(["cost", "saving", "spend", "upgrades"])
    if row[name]:
        share = rng.choice([2**-52, 2**-49, 2**-38, 2**-35, 2**-30])
        row[name] += 1 if name == "upgrades" else row[name] * share


def nudge_some_money(rng, rows, run):
    table, name = rng.choice([("plan", "price"), ("plan", "spend_after"), ("agents", "spend")])
    row = rng.choice(run[table])
    row[name] += rng.choice([1, 9, 1e9]) * math.ulp(row[name])


def overstate_the_search(rng, rows, run):
    row = rng.choice(run["frontier"])
    row[rng.choice(["objective", "bound"])] *= rng.choice([0.99, 0.9999, 1.0001, 1.01])


def test_most_random_forgeries_are_refuted():
    verdicts = []
    for seed, rows, terms, true in odd_runs(range(1000, 1000 + EXAMPLES // 8)):
        forgeries = [*RANDOM_FORGERIES, nudge_a_corner, nudge_some_money, overstate_the_search]
        for forge in forgeries if true["plan"] else ():
            forge(random.Random(seed), rows, run := copy.deepcopy(true))
            verdicts.append(verdict_on(rows, Problem(**terms), run).status == "refuted")
    assert len(verdicts) / 3 < sum(verdicts) < len(verdicts)
