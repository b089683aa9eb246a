"""What the terminal says of the worst site under `--objective max`."""

import random
from pathlib import Path

import pytest

from drivers import read_run

HEADER = "agent,source,target,default_cost,upgraded_cost,price\n"
LINKS = HEADER + "metz,a,b,965,700,10\nlyon,a,b,786,,\nnice,a,b,400,300,10\n"


@pytest.fixture
def plan(mmup, tmp_path, monkeypatch):
    """Plan some links, with any weights. Returns what is printed."""
    monkeypatch.chdir(tmp_path)

    def run(options, links=LINKS, weights=None):
        Path("links.csv").write_text(links)
        if weights:
            rows = "".join(f"{site},{weight}\n" for site, weight in weights.items())
            Path("agents.csv").write_text(f"agent,weight\n{rows}")
            options += " --agents agents.csv"
        result = mmup("plan", "links.csv", "--output=out", *options.split())
        assert result.returncode == 0, result.stderr
        return result.stdout

    return run


def test_both_sites_are_named_where_the_worst_one_changes(plan):
    said = plan("--budget 1 --objective max")
    assert "  Worst site   metz at 965 -> lyon at 786\n" in said
    assert "Not helped" not in said


@pytest.mark.parametrize("budget", ["--budget 1", "--spend 10"])
def test_weights_decide_which_site_is_worst(plan, budget):
    said = plan(f"{budget} --objective max", weights={"nice": 4})
    assert "  Worst site   nice at 400 -> nice at 300  (ranked by weight" in said
    assert "  Worst site   metz at 965 -> metz at 965\n" in plan(budget, weights={"nice": 4})


def test_the_worst_of_many_sites_is_found_though_its_penalty_overflows(plan):
    rng = random.Random(0)
    costs = {f"s{n}": rng.randrange(2000, 2010) for n in range(300)}
    weights = {site: rng.randrange(1, 10**6) for site in costs}
    links = HEADER + "".join(f"{site},a,b,{cost},1,1\n" for site, cost in costs.items())
    first, *_, last = sorted(costs, key=lambda site: -weights[site] * 2 ** costs[site])[:41]
    said = plan("--budget 40 --objective max --penalty exp:2", links, weights)
    assert read_run("out").summary["objective_after"] is None
    assert f"{first} at {costs[first]:,} -> {last} at {costs[last]:,}" in said


@pytest.mark.parametrize("budget", ["--budget 2", "--spend 20"])
def test_it_says_when_the_worst_site_cannot_be_helped(plan, budget):
    said = plan(f"{budget} --objective max", weights={"lyon": 2})
    assert "lyon at 786 -> lyon at 786" in said
    assert "the worst site cannot be helped" in said
    assert "the upgrades go to the next worst sites instead" in said
    assert "Not helped" not in plan(budget, weights={"lyon": 2})


def test_money_beyond_the_worst_site_is_said_to_go_to_the_next_worst(plan):
    assert "10 of the spend does not help the worst site" in plan("--spend 20 --objective max")


def test_the_price_of_fairness_is_about_the_site_that_is_worst_by_its_weight(plan, mmup):
    plan("--budget 1", weights={"nice": 2.5})
    mmup(
        "plan", "links.csv", "--budget=1", "--objective=max", "--agents=agents.csv", "--output=out"
    )
    said = mmup("compare", "out").stdout
    assert "the worst site is metz at 965, in place of nice at 400." in said
