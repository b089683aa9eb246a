"""The page of a budget in money, in a browser, against the run's own tables."""

import base64
import gzip
import json
import math
import re

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from benchmarks.inputs import Inventory
from drivers import read_run
from mmup_core.wording import gap, money, number
from mmup_pipeline.report import contents, tables

TERMS = {"agent": ["site-1", "site-2"], "min_upgrades": [2, 0], "max_spend": [None, 1500.5]}


def priced(**size):
    """An inventory whose prices use all four decimals."""
    table = Inventory(**size).table()
    prices = np.random.default_rng(0).uniform(100, 1000, len(table)).round(4)
    return table.append_column("price", pa.array(prices))


def frontier_of(output):
    return pq.read_table(output / "latest" / "frontier").sort_by("spend").to_pylist()


def numbers(text):
    return [float(each.replace(",", "")) for each in re.findall(r"\d[\d,]*(?:\.\d+)?", text)]


def offer(agent, default_cost, upgraded_cost, price):
    return {"source": "x", "target": "y", **locals()}


@pytest.fixture
def spend(plan):
    return lambda *args, **more: plan(*args, kind="--spend", **more)


@pytest.fixture
def source(mmup):
    """Write a run's page and return its HTML, for what needs no browser."""

    def write(output):
        assert mmup("report", output).returncode == 0
        return (output / "report.html").read_text(encoding="utf-8")

    return write


def test_the_page_has_the_runs_money(spend, report):
    output = spend(priced(sites=8, nodes=9, edges=20), 10_000, agents=TERMS)
    view, run = report(output), read_run(output)
    summary, rows = run.summary, run.plan.to_pylist()
    spent, after = summary["spend"], summary["objective_after"]
    assert view.text("h1").startswith(f"Spending {money(spent)} on {len(rows)} upgrades cuts")
    assert "The plan is optimal" in view.text("#standing")
    assert f"Of a budget of 10,000, {money(10_000 - spent)} is left over" in view.text("#answer")
    assert [row[-2:] for row in view.rows("upgrades")] == [
        [money(row["price"]), money(row["spend_after"])] for row in rows[:15]
    ]
    sites = {row["agent"]: row for row in run.agents.to_pylist()}
    assert {row[0]: row[2:4] for row in view.rows("worst")} == {
        name: [money(site["spend"]), "1,500.50" if name == "site-2" else "–"]
        for name, site in sites.items()
    }
    bounds = {row[0]: row[-2:] for row in view.rows("bounds")}
    assert bounds["site-2"] == [money(sites["site-2"]["spend"]), "1,500.50"]

    frontier = [row for row in frontier_of(output) if row["spend"] < spent]
    frontier.append({"spend": spent, "objective": after, "bound": summary["objective_bound"]})
    for points, column in zip(view.points("returns")[3:], ("objective", "bound"), strict=True):
        assert points == [[row["spend"], row[column]] for row in frontier]
    worded = [[money(r["spend"]), number(r["objective"]), number(r["bound"])] for r in frontier]
    assert [row[:3] in worded for row in view.rows("smaller")] == [True] * 6

    least = frontier[0]["spend"]
    half, most = (
        [row for row in frontier if row["spend"] <= least + share * (spent - least)][-1]
        for share in (0.5, 0.9)
    )
    smaller, margin = view.text("#margin").split("The last")
    assert numbers(smaller) == pytest.approx([half["spend"], half["objective"], after], abs=0.006)
    last, earned = spent - most["spend"], most["objective"] - after
    average = (summary["objective_before"] - after) / spent
    assert numbers(margin) == pytest.approx(
        [last, earned, 1000, 1000 * earned / last, 1000 * average], abs=0.006
    )

    view.pick("site-2")
    beyond, so_far, chosen = view.points("curve")
    corners = [row for row in run.curves.to_pylist() if row["agent"] == "site-2"]
    assert so_far + beyond[1:] == [[row["spend"], row["cost"]] for row in corners]
    assert chosen == [[sites["site-2"]["spend"], sites["site-2"]["cost_after"]]]

    # Stop where another plan is better than the first rows of this one.
    def built_for(amount):
        return [row for row in rows if row["spend_after"] <= amount]

    other = next(
        row
        for row in frontier
        if row["spend"] >= rows[1]["spend_after"]
        and row["objective"] < built_for(row["spend"])[-1]["objective_after"] - 1
    )
    assert view.type_budget(other["spend"]) == ""
    built, note = built_for(other["spend"]), view.text("#build-note")
    assert view.figure("spend") == built[-1]["spend_after"]
    assert view.figure("total_cost") == pytest.approx(built[-1]["objective_after"], abs=0.006)
    assert {row[0]: row[2] for row in view.rows("worst")} == {
        name: money(sum(row["price"] for row in built if row["agent"] == name)) for name in sites
    }
    opening = f"Spending {money(built[-1]['spend_after'])} on the first {len(built)} upgrades cuts"
    assert view.text("h1").startswith(opening)
    assert "That is not the best plan" in note
    assert numbers(note)[2:] == pytest.approx(
        [other["spend"], other["objective"], other["bound"]], abs=0.006
    )
    assert "best" not in view.text("#ranking-note")
    view.page.press("#budget", "End")
    assert view.figure("spend") == spent
    whole = f"The whole plan spends {money(spent)}, of a budget of 10,000."
    assert view.type_budget(10_000) == whole
    assert view.type_budget(10_001).startswith(f"{whole} To see what more would buy")
    assert f"required upgrades cost {money(rows[1]['spend_after'])}" in view.type_budget(1)


def test_less_than_the_required_rows_cost_points_to_a_plan_that_meets_the_minimums(spend, report):
    rows = [offer("a", 90.0, 10.0, 70.0), offer("a", 9.0, 8.0, 20.0) | {"target": "z"}]
    terms = {"agent": ["a"], "min_upgrades": [1]}
    view = report(spend([*rows, offer("b", 5.0, 1.0, 10.0)], 80, agents=terms))
    cheaper = read_run(spend(rows, 30, agents=terms, output="cheaper")).summary
    assert (cheaper["spend"], cheaper["total_cost_after"]) == (20, 98)
    stopped = "This plan’s required upgrades cost 70, so the slider stops there."
    other = "meets the same requirements for 20, with a total cost of 103."
    assert view.type_budget(25).startswith(f"{stopped} Another plan {other}")
    assert view.type_budget(5).startswith(f"{stopped} The cheapest plan that was found {other}")
    assert view.figure("spend") == 70


def test_an_unproved_plan_states_its_gap_and_is_never_called_optimal(spend, source):
    output = spend(priced(sites=8, nodes=9, edges=20), 10_000, "--effort", 0)
    page, summary = source(output), read_run(output).summary
    assert not summary["optimal"]
    before, after, bound = (summary[f"objective_{key}"] for key in ("before", "after", "bound"))
    assert f"It is {gap(before, after, bound)}.</b> No choice" in page
    assert f"a total cost below {number(bound)}." in page
    # This covers the scripts too, so no control can bring the word up.
    assert not re.search(r"(?i)\boptimal", page)


def test_a_budget_that_buys_nothing(spend, report):
    view = report(spend([offer("a", 5.0, 1.0, 10.0)], 9.5))
    assert view.text("h1") == "Nothing is spent of a budget of 9.50"
    assert (view.figure("spend"), view.figure("total_cost")) == (0, 5)
    assert not any(map(view.shows, ("#control", "#returns", "#ranking", "#margin")))


def test_a_new_build_and_a_vast_budget_under_the_worst_cost(spend, source):
    rows = [offer("<b>new", math.inf, 4.0, 7.0), offer("cheap", 3.0, 2.0, 100.1)]
    page = source(spend(rows, 1e13, "--objective", "max"))
    assert "Spending 107.10 on 2 upgrades brings the worst site’s cost to 4</h1>" in page
    assert "The worst site afterwards is &lt;b&gt;new, at 4." in page
    assert "The first upgrade is there to meet a site’s minimum or to connect a site" in page
    assert "9,999,999,999,892.90 is left over" in page
    assert "optimal for the worst site" in page
    assert "For a budget of 7, another plan reaches the same worst cost." in page
    assert "The last 100.10 that is spent does not lower the worst cost" in page


def test_money_stays_exact_on_a_page_without_room_for_all(spend, report, monkeypatch):
    monkeypatch.setattr(tables, "MOST_UPGRADES", 10)
    monkeypatch.setattr(tables, "MOST_DRAWN_LINKS", 10)
    monkeypatch.setattr(tables, "CURVE_BITS", 1)
    monkeypatch.setattr(contents, "EXACT_ROWS", 0)
    output = spend(priced(sites=6, nodes=9, edges=20), 15_000, "--objective", "max")
    view, run = report(output), read_run(output)
    rows = run.plan.to_pylist()
    assert [row[-1] for row in view.rows("upgrades")] == [
        money(row["spend_after"]) for row in rows[:10]
    ]
    assert "and then those of the worst site" in view.text("#ranking-note")
    view.slide(12_000)
    assert view.figure("spend") == max(r["spend_after"] for r in rows if r["spend_after"] <= 12e3)

    worst = run.summary["worst_agent_after"]
    view.pick(worst)
    beyond, so_far, _ = view.points("curve")
    corners = [row["spend"] for row in run.curves.to_pylist() if row["agent"] == worst]
    kept = [x for i, x in enumerate(corners) if i in (0, 1, 2, 4, 8, 16, len(corners) - 1)]
    assert [x for x, _ in so_far + beyond[1:]] == kept != corners


def test_only_money_is_spared_the_rounding_of_a_long_column(monkeypatch):
    monkeypatch.setattr(contents, "EXACT_ROWS", 0)
    text = contents.pack({"stops": pa.table({"spend": [1.2345], "objective": [1.2345]})})
    columns = json.loads(gzip.decompress(base64.b64decode(text)))["tables"]["stops"]
    assert columns == {"spend": {"values": [1.2345]}, "objective": {"values": [1.23]}}


def test_a_summary_without_its_money_is_refused(spend, mmup):
    output = spend([offer("a", 5.0, 1.0, 10.0)], 10)
    summary = json.loads((path := output / "latest" / "summary.json").read_text())
    del summary["spend"]
    path.write_text(json.dumps(summary))
    done = mmup("report", output)
    assert done.returncode == 2
    assert "no valid spend" in done.stderr
