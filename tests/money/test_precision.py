"""What "optimal" means with money, where steps dwarf the objective and where plans tie."""

import random
from fractions import Fraction

import pytest

from oracles import link
from priced_forgery import SpendProblem, priced
from priced_plans import optima, plan_priced, plan_spend_problem

BILLIONTH = Fraction(1, 10**9)


def problem_of(seed, objective, draw, penalties):
    """A few small sites. `draw` gives a link's two costs and its price."""
    rng = random.Random(seed)
    rows = []
    for site in range(rng.randint(1, 4)):
        nodes = rng.randint(2, 5)
        ends = [(rng.randrange(node), node) for node in range(1, nodes)]
        ends += [rng.sample(range(nodes), 2) for _ in range(rng.randint(0, 2))]
        for number, pair in enumerate(ends):
            *costs, price = draw(rng)
            rows.append(priced(link(f"s{site}", number, *pair, *costs), price))
    limit = round(sum(row["price"] for row in rows) * rng.uniform(0.2, 0.9))
    bounds = [{}, {}, {}, {"max_upgrades": 2}, {"max_spend": limit // 2}, {"weight": 3}]
    agents = [{"agent": "s0"} | rng.choice(bounds)]
    return SpendProblem(rows, limit, objective, penalty=rng.choice(penalties), agents=agents)


def steep(seed, objective):
    """Prices follow savings, so the best plan is seldom the greedy one."""

    def draw(rng):
        saving, upgraded = rng.randint(10, 200), rng.randint(1, 20)
        return upgraded + saving, upgraded, round(saving * rng.uniform(2.8, 3.2))

    return problem_of(seed, objective, draw, ["exp:2", "exp:2", "exp:16", "power:90"])


def huge_defaults(seed, objective):
    """Some links are as good as missing until they are upgraded, and prices lie far apart."""

    def draw(rng):
        saving, upgraded = rng.choice([1, 1, 1e5, 1e10]) * rng.uniform(1, 2), rng.random()
        return upgraded + saving, upgraded, round(saving * rng.uniform(2, 4))

    return problem_of(seed, objective, draw, ["linear", "power:2"])


def far_apart(seed, objective):
    def draw(rng):
        price = rng.randint(1, 9) * rng.choice([1, 1, 1, 10**9])
        return 10**9 + rng.randint(4, 16), 10**9 + rng.randint(1, 4), price

    return problem_of(seed, objective, draw, ["linear"])


def tied(seed, objective):
    def draw(rng):
        return (default := rng.randint(2, 9)), rng.randint(0, default - 1), rng.randint(1, 12)

    penalties = ["linear", "over:5", "over:12", "piecewise:0=0,8=0,12=4,13=9"]
    return problem_of(seed, objective, draw, penalties)


def outcome(problem):
    """The summary, the plan's exact objective, the best one, and the least spend for that."""
    tables = plan_spend_problem(problem)
    chosen = {agent: [] for agent in problem.sites}
    for row in tables.plan.to_pylist():
        chosen[row["agent"]].append(row["edge_id"])
    costs = {agent: problem.sites[agent].cost(own) for agent, own in chosen.items()}
    best = min((value, spend) for spend, value in optima(problem).items() if spend <= problem.limit)
    return tables.summary, problem.score(costs)[0], *best


@pytest.mark.parametrize("objective", ["sum", "max"])
@pytest.mark.parametrize("make", [steep, huge_defaults])
def test_no_plan_is_a_billionth_below_the_bound(make, objective):
    proved = 0
    for seed in range(40):
        summary, found, best, _ = outcome(make(seed, objective))
        bound = found if summary["optimal"] else summary["objective_bound"]
        assert bound is None or Fraction(bound) - best <= best * BILLIONTH, seed
        proved += summary["optimal"]
    assert proved >= (40 if make is steep else 20)


def test_of_equally_good_plans_the_cheapest_is_taken():
    for seed in range(60):
        summary, found, best, least_spend = outcome(tied(seed, "sum"))
        assert (found, summary["spend"], summary["optimal"]) == (best, least_spend, True), seed


@pytest.mark.parametrize("objective", ["sum", "max"])
def test_a_target_is_met_by_the_cheap_upgrade_and_not_by_the_best_value(objective):
    rows = [priced(link("s", 0, "a", "b", 80, 0), 400), priced(link("s", 1, "b", "c", 9, 5), 30)]
    summary = plan_priced(rows, 900, penalty="over:85", objective=objective).summary
    assert (summary["objective_after"], summary["spend"], summary["optimal"]) == (0, 30, True)


def test_curves_are_true_where_costs_dwarf_their_differences():
    for seed in range(40):
        problem = far_apart(seed, "sum")
        assert problem.verdict(problem.planned()).refutations == [], seed


def test_a_gain_that_overflows_gives_no_false_bound():
    items = [("a", 1100, 1100), ("a", 5, 5), ("b", 20, 5), ("b", 1, 3)]
    rows = [
        priced(link(site, i, i, i + 1, cost, 0), price)
        for i, (site, cost, price) in enumerate(items)
    ]
    summary = plan_priced(rows, 1105, penalty="exp:2", effort=0).summary
    assert not summary["optimal"]
    assert summary["objective_bound"] is None or summary["objective_bound"] <= 2**5 + 2**1
    assert plan_priced(rows, 1105, penalty="exp:2").summary["objective_after"] == 2**5 + 2**1
