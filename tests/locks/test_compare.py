"""`mmup compare`."""

import json
from pathlib import Path

import pytest

from inventories import put


def compared(mmup, *runs):
    result = mmup("compare", *runs, "--json")
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def test_the_price_of_fairness_is_the_total_given_up_for_the_worst(plan, mmup):
    plan()
    plan("--objective", "max")
    answer = compared(mmup, "out")
    assert answer["added"] == [{"agent": "south", "edge_id": "s2", "source": "b", "target": "c"}]
    assert answer["dropped"] == [{"agent": "north", "edge_id": "n1", "source": "a", "target": "b"}]
    moved = [(site["agent"], site["cost_first"], site["cost_second"]) for site in answer["moved"]]
    assert moved == [("north", 17, 23), ("south", 34, 31)]
    text = mmup("compare", "out").stdout
    assert "with max, the total cost is up 3 (5.88%)" in text
    assert "and the cost of the worst site is down 3 (8.82%)." in text


def test_runs_of_other_problems_are_not_called_the_price_of_fairness(plan, mmup):
    plan()
    for options, locks in (("--budget", 3), None), ((), ["south,s1,out"]):
        plan("--objective", "max", *options, locks=locks)
        runs = sorted(Path("out/runs").iterdir())
        result = mmup("compare", runs[0], runs[-1])
        assert "Added" in result.stdout
        assert "fairness" not in result.stdout


def test_other_columns_of_one_file_are_another_problem(plan, mmup):
    header = "agent,source,target,default_cost,copper,fibre\n"
    put(Path("links.csv"), header + "x,a,b,9,7,1\n")
    plan("--column", "upgraded_cost=copper")
    plan("--column", "upgraded_cost=fibre", "--objective", "max")
    text = mmup("compare", "out").stdout
    assert "down 6" in text
    assert "fairness" not in text


def test_a_count_and_money_and_sites_that_came_or_went_can_be_compared(plan, mmup):
    plan()
    put(Path("links.csv"), Path("links.csv").read_text().replace("south", "east"))
    plan("--spend", 30)
    answer = compared(mmup, "out")
    assert (answer["added"], [link["edge_id"] for link in answer["dropped"]]) == ([], ["s1"])
    assert (answer["first"]["budget"], answer["second"]["spend"]) == (2, 30)
    assert "south: 34 with 1 upgrade -> absent" in mmup("compare", "out").stdout


def test_a_link_is_the_same_with_its_ends_turned_and_parallel_ones_are_counted(plan, mmup):
    header = "agent,source,target,default_cost,upgraded_cost\n"
    put(Path("links.csv"), header + "x,a,b,9,1\nx,a,b,9,2\n")
    plan("--budget", 1)
    put(Path("links.csv"), header + "x,b,a,9,1\nx,b,a,9,2\n")
    plan("--budget", 1)
    assert (
        "have the same upgrades, and no site's cost has changed." in mmup("compare", "out").stdout
    )
    plan("--min-upgrades", 2)
    answer = compared(mmup, "out")
    assert (len(answer["added"]), answer["dropped"]) == (1, [])


def test_one_run_is_not_enough(plan, mmup):
    plan()
    for given, reason in ("out", "has only one run"), ("out/latest", "is one run; name another"):
        result = mmup("compare", given)
        assert result.returncode == 2
        assert reason in result.stderr


def test_plans_under_other_penalties_give_no_price_of_fairness(plan, mmup):
    plan("--penalty", "over:30")
    plan("--objective", "max")
    assert "fairness" not in mmup("compare", "out").stdout


@pytest.mark.parametrize(
    ("lost", "sites", "islands", "difference"),
    [
        ("north,n4", 2, 3, "1 site with a different number of islands ('north')"),
        ("north,n5", 2, 2, "1 site with a different number of nodes"),
        ("south", 1, 1, "1 site only in the first run ('south')"),
    ],
)
def test_a_run_that_has_lost_links_has_saved_nothing(plan, mmup, lost, sites, islands, difference):
    lines = [*Path("links.csv").read_text().splitlines(), "north,n5,d,e,1,,", "north,n6,d,f,1,,"]
    for kept in lines, [line for line in lines if not line.startswith(lost)]:
        put(Path("links.csv"), "\n".join(kept))
        plan()
    answer, text = compared(mmup, "out"), mmup("compare", "out").stdout
    counts = [(answer[run]["sites"], answer[run]["islands"]) for run in ("first", "second")]
    assert (counts, answer["comparable"]) == ([(2, 2), (sites, islands)], False)
    assert answer["differences"][0].startswith(difference)
    assert "The totals are not comparable" in text
    assert "down" not in text


def test_a_smaller_basis_of_another_matroid_is_not_comparable(plan, mmup):
    header = "agent,edge_id,slots,default_cost,upgraded_cost\nw,A,day,4,3\n"
    for rows, is_comparable in ("w,B,eve,6,\n", None), ("w,B,eve,5,\n", True), ("", False):
        put(Path("links.csv"), header + rows)
        plan("--matroid", "transversal")
        assert is_comparable is None or compared(mmup, "out")["comparable"] == is_comparable


def test_explain_says_when_its_second_plan_connects_less(plan, mmup):
    put(Path("links.csv"), Path("links.csv").read_text() + "north,n5,d,e,inf,2,1\n")
    plan()
    for link, is_comparable, islands in ("n5", False, 3), ("n2", True, 2):
        answer = json.loads(
            mmup("explain", "out", "--agent=north", "--edge-id", link, "--json").stdout
        )
        assert (answer["comparable"], answer["islands_otherwise"]) == (is_comparable, islands)
