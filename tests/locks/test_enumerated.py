"""Plans with locks, against every plan that respects them, and the proof of such plans."""

import copy
import random
from contextlib import suppress

import pytest

from locked_plans import LockedProblem
from mmup_core import InputError
from oracles import INF, assert_number
from proofs import as_lists

every_kind_of_plan = pytest.mark.parametrize(
    ("objective", "is_priced"), [(o, p) for o in ("sum", "max") for p in (False, True)]
)


def check(problem):
    """Returns whether the problem had a plan with a promise in it."""
    if (best := problem.best(problem.limit)) is None:
        with pytest.raises(InputError, match=r"needed|upgrades|max_spend"):
            problem.plan()
        return False
    run = as_lists(problem.plan())
    assert as_lists(problem.plan(shuffle=random.Random(0).shuffle)) == run
    sites, summary = problem.sites, run["summary"]
    chosen = {agent: set() for agent in sites}
    costs = {agent: site.cost(()) for agent, site in sites.items()}
    assert_number(summary["objective_before"], problem.free.score(costs)[0])
    for row in run["plan"]:
        agent, link, before = row["agent"], row["edge_id"], costs[row["agent"]]
        chosen[agent].add(link)
        costs[agent] = sites[agent].cost(chosen[agent])
        assert row["locked"] == (link in problem.promised(agent))
        assert row["required"] or not row["locked"]
        assert_number(row["default_cost"], sites[agent].default[link])
        assert_number(row["upgraded_cost"], sites[agent].upgraded[link])
        assert_number(row["saving"], None if before == INF else before - costs[agent])
        assert_number(row["agent_cost_after"], costs[agent])
        if row["rank"] >= summary["required_upgrades"] and not problem.is_priced:
            assert problem.free.score(costs) == problem.best(row["rank"])
    assert all(own in problem.allowed(a) for a in sites for own in [frozenset(chosen[a])])
    assert sum(problem.use(agent, own) for agent, own in chosen.items()) <= problem.limit
    assert summary.get("optimal", True)
    assert problem.free.score(costs)[0] == best[0]
    assert_number(summary["objective_after"], best[0])
    for row in run.get("frontier", ()):
        within = problem.best(row["spend"] + 1e-9)[0]
        assert row["bound"] - 1e-9 * (1 + abs(within)) <= within
        assert within <= row["objective"] + 1e-9 * (1 + abs(within))
    assert problem.verdict(run).status == "optimal"
    return any(row["locked"] for row in run["plan"])


@every_kind_of_plan
def test_the_plan_is_the_best_that_respects_the_locks_and_is_proved(objective, is_priced):
    assert sum(check(LockedProblem(seed, objective, is_priced)) for seed in range(70)) > 20


def runs_with_promises(objective, is_priced, count):
    for seed in range(count):
        problem = LockedProblem(seed, objective, is_priced)
        with suppress(InputError):
            run = as_lists(problem.plan())
            if any(row["locked"] for row in run["plan"]):
                yield problem, run


def another(cell):
    return not cell if isinstance(cell, bool) else "e99" if isinstance(cell, str) else cell + 1


@pytest.mark.parametrize("is_priced", [False, True])
def test_any_false_cell_about_a_site_with_promises_is_refuted(is_priced):
    # A corner may count free upgrades that save nothing, and only a graph's links have ends.
    may_vary = {("curves", "upgrades")} if is_priced else set()
    forged = 0
    for problem, run in runs_with_promises("sum", is_priced, 8):
        agent = next(row["agent"] for row in run["plan"] if row["locked"])
        for table in "plan", "agents", "curves", "basis":
            for place, row in enumerate(run[table]):
                for name, cell in row.items() if row["agent"] == agent else ():
                    if cell is None or name in ("agent", "matroid") or (table, name) in may_vary:
                        continue
                    false = copy.deepcopy(run)
                    false[table][place][name] = another(cell)
                    assert problem.verdict(false).refutations, (table, name, row)
                    forged += 1
    assert forged > 100


@pytest.mark.parametrize("is_priced", [False, True])
def test_a_plan_that_breaks_a_lock_is_refuted(is_priced):
    broken = 0
    for problem, run in runs_with_promises("sum", is_priced, 25):
        for row in run["plan"]:
            for lock in {"in", "out", "done", None} - {"in" if row["locked"] else None}:
                other = problem.with_lock(row["agent"], row["edge_id"], lock)
                assert other.verdict(run).refutations, (row, lock)
                broken += 1
    assert broken > 50
