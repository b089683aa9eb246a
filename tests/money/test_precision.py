"""What "optimal" means with money, where steps dwarf the objective and where plans tie."""

import random
from fractions import Fraction

import pytest

from oracles import link
from priced_forgery import SpendProblem, priced
from priced_plans import optima, plan_priced, plan_spend_problem

BILLIONTH = Fraction(1, 10**9)


def problem_of(seed, objective, cost, price, penalties):
    """A few small sites. `cost` draws a link's two costs, and `price` its price."""
    rng = random.Random(seed)
    rows = []
    for site in range(rng.randint(1, 4)):
        nodes = rng.randint(2, 5)
        ends = [(rng.randrange(node), node) for node in range(1, nodes)]
        ends += [rng.sample(range(nodes), 2) for _ in range(rng.randint(0, 3))]
        rows += [
            priced(link(f"s{site}", number, *pair, *cost(rng)), price(rng))
            for number, pair in enumerate(ends)
        ]
    limit = round(sum(row["price"] for row in rows) * rng.choice([0.2, 0.4, 0.6, 0.8, 1]))
    bounds = [{}, {}, {}, {"max_upgrades": 2}, {"max_spend": limit // 2}, {"weight": 3}]
    agents = [{"agent": "s0"} | rng.choice(bounds)]
    return SpendProblem(rows, limit, objective, penalty=rng.choice(penalties), agents=agents)


def steep(seed, objective):
    def cost(rng):
        return (default := rng.randint(10, 240)), rng.randint(1, default // 2)

    penalties = ["exp:2", "exp:2", "exp:16", "power:40"]
    return problem_of(seed, objective, cost, lambda rng: rng.randint(30, 400), penalties)


def huge_defaults(seed, objective):
    """Some links are as good as missing until they are upgraded."""

    def cost(rng):
        upgraded = rng.randint(1, 2**20) / 2**20
        return upgraded + rng.choice([rng.randint(1, 2**10) / 2**20] * 2 + [2**32]), upgraded

    return problem_of(seed, objective, cost, lambda rng: rng.randint(1, 9), ["linear", "power:2"])


def far_apart(seed, objective):
    def cost(rng):
        return 10**9 + rng.randint(4, 16), 10**9 + rng.randint(1, 4)

    def price(rng):
        return rng.randint(1, 9) * rng.choice([1, 1, 1, 10**9])

    return problem_of(seed, objective, cost, price, ["linear"])


def tied(seed, objective):
    def cost(rng):
        return (default := rng.randint(2, 9)), rng.randint(0, default - 1)

    penalties = ["linear", "over:5", "over:12", "piecewise:0=0,8=0,12=4,13=9"]
    return problem_of(seed, objective, cost, lambda rng: rng.randint(1, 12), penalties)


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
    for seed in range(60):
        summary, found, best, _ = outcome(make(seed, objective))
        bound = found if summary["optimal"] else summary["objective_bound"]
        assert bound is None or Fraction(bound) - best <= best * BILLIONTH, seed
        proved += summary["optimal"]
    assert proved >= (60 if make is steep else 45)


def test_of_equally_good_plans_the_cheapest_is_taken():
    for seed in range(120):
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
        assert problem.tally(problem.planned()).refutations() == [], seed
