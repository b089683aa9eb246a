"""`mmup explain`, against enumeration and against a second plan."""

import json
import random
from pathlib import Path

import pytest

from drivers import read_run
from inventories import put
from locked_plans import LockedProblem
from oracles import INF, assert_number


@pytest.fixture
def explain(mmup):
    def run(agent, *link, output="out"):
        result = mmup("explain", output, "--agent", agent, *link, "--json")
        assert result.returncode == 0, result.stderr
        return json.loads(result.stdout)

    return run


@pytest.mark.parametrize("is_priced", [False, True])
@pytest.mark.parametrize("objective", ["sum", "max"])
def test_the_other_choice_costs_what_enumeration_says(
    mmup, explain, tmp_path, objective, is_priced
):
    problems = (LockedProblem(seed, objective, is_priced) for seed in range(200, 300))
    feasible = (problem for problem in problems if problem.best(problem.limit))
    for number, problem in zip(range(2), feasible, strict=False):
        folder = tmp_path / str(number)
        assert mmup(*problem.command(folder)).returncode == 0
        rows = read_run(folder / "out").plan.to_pylist()
        chosen = {(row["agent"], row["edge_id"]) for row in rows}
        links = sorted((a, e) for a, site in problem.sites.items() for e in site.upgraded)
        for agent, link in random.Random(number).sample(links, min(len(links), 3)):
            answer = explain(agent, "--edge-id", link, output=folder / "out")
            assert answer["in_plan"] == ((agent, link) in chosen)
            other = problem.with_lock(agent, link, "out" if answer["in_plan"] else "in")
            best = other.best(problem.limit)
            site, made = problem.sites[agent], {e for own, e in chosen if own == agent}
            if site.default[link] < INF:
                assert_number(answer["objective_otherwise"], best and best[0])
                assert_number(answer["saving"], site.cost(made - {link}) - site.cost(made | {link}))


@pytest.mark.parametrize("budget", [("--budget", 2), ("--spend", 80)])
@pytest.mark.parametrize(("link", "lock"), [("n1", "out"), ("n3", "in")])
def test_it_agrees_with_a_second_plan_under_that_lock(plan, mmup, explain, budget, link, lock):
    assert plan(*budget, locks=["south,s2,out"]).returncode == 0
    answer, first = explain("north", "--edge-id", link), read_run("out").summary
    assert plan(*budget, locks=["south,s2,out", f"north,{link},{lock}"]).returncode == 0
    changes = json.loads(mmup("compare", "out", "--json").stdout)
    assert answer["in_plan"] == (lock == "out")
    assert answer["objective"] == first["objective_after"]
    assert answer["objective_otherwise"] == read_run("out").summary["objective_after"]
    assert (answer["added"], answer["dropped"]) == (changes["added"], changes["dropped"])
    assert answer["dropped"]


def test_a_link_outside_the_tree_is_told_how_cheap_it_must_get(plan, mmup):
    plan()
    text = " ".join(mmup("explain", "out", "--agent", "north", "--link", "c", "a").stdout.split())
    assert text.startswith("north: a - c [n3] is not in the plan.")
    assert "Its upgrade would save nothing" in text
    assert "If it cost less than 8, it would replace b - c [n2]." in text
    assert "last upgrade, for comparison: north: a - b [n1] saves 6." in text
    assert "The objective would be 5.5 higher: 56.5 in place of 51." in text
    assert text.endswith("The plan would drop: north: a - b [n1] saves 6")


def test_where_the_other_choice_has_no_plan_it_says_why(plan, mmup, explain):
    plan("--budget", 1, locks=["south,s2,in", "south,s1,done"])
    for agent, link, why in [
        ("north", "n4", "it has no upgraded cost"),
        ("south", "s1", "it is upgraded already"),
        ("north", "n1", "the budget is 1, but at least 2 upgrades are needed"),
    ]:
        assert explain(agent, "--edge-id", link)["objective_otherwise"] is None
        text = mmup("explain", "out", "--agent", agent, "--edge-id", link).stdout
        assert f"There is no such plan: {why}" in " ".join(text.split())
    assert explain("south", "--edge-id", "s2")["objective_otherwise"] == 51


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (("west", "--edge-id", "n1"), "is not in the run"),
        (("north", "--edge-id", "s1"), "has no link"),
        (("south", "--link", "b", "c"), "name one with --edge-id"),
    ],
)
def test_a_link_must_be_named_beyond_doubt(plan, mmup, call, reason):
    plan()
    result = mmup("explain", "out", "--agent", *call)
    assert (result.returncode, result.stdout) == (2, "")
    assert reason in result.stderr


def test_nothing_is_explained_from_inputs_that_have_changed(plan, mmup):
    plan()
    put(Path("links.csv"), Path("links.csv").read_text().replace("10,4,30", "100,4,30"))
    result = mmup("explain", "out", "--agent", "north", "--edge-id", "n1")
    assert (result.returncode, result.stdout) == (2, "")
    assert "the inputs have changed since the run, so it cannot be explained" in result.stderr


@pytest.mark.parametrize("costs", ["8,2", "9,1"])
def test_a_link_is_not_taken_for_a_parallel_one_with_no_id(plan, explain, costs):
    header = "agent,edge_id,source,target,default_cost,upgraded_cost\n"
    put(Path("links.csv"), f"{header}x,,a,b,9,1\nx,k,a,b,{costs}\n")
    plan("--budget", 1, locks=["x,k,out"])
    answer = explain("x", "--edge-id", "k")
    assert (answer["in_plan"], answer["in_basis"], answer["threshold"]) == (False, False, 1)


def test_a_column_of_the_users_may_have_the_name_of_another_of_ours(plan, explain):
    put(Path("links.csv"), "source,from,target,default_cost,upgraded_cost\nx,a,b,9,1\n")
    plan("--column", "agent=source", "--column", "source=from")
    assert explain("x", "--link", "a", "b")["objective_otherwise"] == 9
