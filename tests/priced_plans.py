"""Planning with a budget in money from a test, and checking the plan against enumeration."""

import functools
import itertools
import random
from fractions import Fraction

import pyarrow as pa

from drivers import AGENT_SCHEMA, plan_tables
from mmup_core.curves.table import compute_curves
from mmup_core.problem.statement import Problem
from oracles import INF, assert_number
from priced_forgery import SpendProblem, random_site
from proofs import priced_table
from strategies import KINDS, NAMES, PENALTIES

PRICES = (
    (0, 0.1, 0.2, 0.3, 0.3, 0.5, 1, 2.5),
    (0.3, 0.4, 0.5, 0.7, 1.1),
    (0.2, 0.4),
    (0.3,),
    (0,),
)


def any_problem(seed, objective, kinds=KINDS, elements=7):
    """A problem that may have any of the terms, and may have no plan."""
    rng = random.Random(seed)
    names, prices = NAMES[: rng.randint(1, 4)], rng.choice(PRICES[:3])
    rows = [
        row
        for name in names
        for row in random_site(
            rng,
            name,
            rng.choice(["graphic", *kinds]),
            rng.randint(2, 5),
            rng.randint(2, elements),
            rng.choice([prices, prices, prices, *PRICES]),
        )
    ]
    agents = [
        {
            "agent": name,
            "weight": rng.choice([None, 2, 3, 0.5, 0]),
            "penalty": rng.choice([None, None, *PENALTIES]),
            "min_upgrades": rng.choice([None, None, 1, 2]),
            "max_upgrades": rng.choice([None, None, 3, 2]),
            "max_spend": rng.choice([None, None, 0.6, 1.2]),
        }
        for name in names
        if rng.random() < 0.4
    ]
    limit = rng.choice([0, 0.3, 0.6, 1, 1.3, 1.5, 2.2, 3, 9])
    penalty = rng.choice(["linear", *PENALTIES])
    return SpendProblem(rows, limit, objective, penalty=penalty, agents=agents)


def plan_priced(rows, spend, batches=1, **terms):
    """Plan in this process, with the agents dealt into so many batches."""
    names = sorted({row["agent"] for row in rows})
    tables = (
        priced_table([row for row in rows if row["agent"] in names[first::batches]])
        for first in range(min(batches, len(names)))
    )
    return plan_tables(list(map(compute_curves, tables)), Problem(None, spend=spend, **terms))


def plan_spend_problem(problem, rows=None, **more):
    rows = rows or [row for site in problem.sites.values() for row in site.rows.values()]
    schema = AGENT_SCHEMA.append(pa.field("max_spend", pa.float64()))
    agents = pa.Table.from_pylist(problem.agents, schema)
    terms = problem.defaults | {"objective": problem.objective, "agents": agents}
    return plan_priced(rows, float(problem.limit), **terms, **more)


@functools.cache
def optima(problem):
    """The spend and objective of each plan that keeps the bounds, unless one beats it in both."""
    best = {0: None}
    for agent, terms in problem.terms.items():
        most = INF if terms["max_spend"] is None else Fraction(str(terms["max_spend"]))
        own = {
            (choice.spend, problem.value(agent, choice.cost))
            for choice in problem.choices[agent]
            if choice.count in problem.allowed(agent) and choice.spend <= most
        }
        join = sum if problem.objective == "sum" else max
        best = _undominated(
            (spent + spend, value if so_far is None else join([so_far, value]))
            for (spent, so_far), (spend, value) in itertools.product(
                best.items(), _undominated(own).items()
            )
        )
    return best


def _undominated(plans):
    best, lowest = {}, INF
    for spend, value in sorted(plans):
        if value < lowest:
            best[spend] = lowest = value
    return best


def check_priced_plan(problem, tables):
    """Check every promise and every figure. Returns the plan's exact objective, and the best."""
    summary, best = tables.summary, optima(problem)

    def best_within(limit):
        return min(value for spend, value in best.items() if spend <= Fraction(str(limit)))

    chosen, costs = _check_rows(problem, tables.plan.to_pylist())
    _check_agents(problem, tables, chosen, costs)
    spend = sum(problem.choice(agent, own).spend for agent, own in chosen.items())
    assert spend <= problem.limit
    assert (summary["spend"], summary["spend_limit"]) == (float(spend), float(problem.limit))
    objective, optimum = problem.score(costs)[0], best_within(problem.limit)
    assert_number(summary["objective_after"], objective)
    if summary["optimal"]:
        assert_number(summary["objective_bound"], optimum)
        assert summary["objective_bound"] == summary["objective_after"]

    rows, slack = tables.frontier.to_pylist(), 1e-9 * (1 + abs(optimum))
    assert rows[0]["spend"] == float(min(best))
    last = [summary[name] for name in ("spend_limit", "objective_after", "objective_bound")]
    assert list(rows[-1].values()) == last
    for row in rows:
        assert row["bound"] - slack <= best_within(row["spend"]) <= row["objective"] + slack
    return objective, optimum


def _check_rows(problem, plan):
    chosen = {agent: [] for agent in problem.sites}
    costs = {agent: site.cost(()) for agent, site in problem.sites.items()}
    required, spent = sum(min(problem.allowed(agent)) for agent in chosen), 0
    for rank, row in enumerate(plan, 1):
        agent, site = row["agent"], problem.sites[row["agent"]]
        chosen[agent].append(row["edge_id"])
        before, costs[agent] = costs[agent], site.cost(chosen[agent])
        spent += Fraction(str(site.rows[row["edge_id"]]["price"]))
        assert (row["rank"], row["step"]) == (rank, len(set(chosen[agent])))
        assert row["required"] == (rank <= required) == (row["step"] <= min(problem.allowed(agent)))
        assert row["spend_after"] == float(spent)
        assert_number(row["saving"], None if before == INF else before - costs[agent])
        assert_number(row["agent_cost_after"], costs[agent])
        assert_number(row["objective_after"], problem.score(costs)[0] if rank >= required else None)
    for row in plan[required:]:
        agent = row["agent"]
        without = problem.sites[agent].cost(set(chosen[agent]) - {row["edge_id"]})
        assert problem.value(agent, without) > problem.value(agent, costs[agent]), "wasted"
    return chosen, costs


def _check_agents(problem, tables, chosen, costs):
    basis, curves = tables.basis.to_pylist(), tables.curves.to_pylist()
    for row in tables.agents.to_pylist():
        agent, site = row["agent"], problem.sites[row["agent"]]
        assert len(chosen[agent]) in problem.allowed(agent)
        assert row["spend"] == float(problem.choice(agent, chosen[agent]).spend)
        assert row["max_spend"] == problem.terms[agent]["max_spend"]
        assert row["max_spend"] is None or row["spend"] <= row["max_spend"]
        further = min(site.cost({*chosen[agent], e}) for e in [*site.upgraded, None])
        assert_number(row["next_saving"], costs[agent] - further)
        own = [link for link in basis if link["agent"] == agent]
        assert site.is_basis([link["edge_id"] for link in own])
        assert sum(link["cost"] for link in own) == costs[agent]
        corners = [(c["spend"], c["cost"]) for c in curves if c["agent"] == agent]
        assert corners == [(float(c.spend), c.cost) for c in problem.hull(agent)]
