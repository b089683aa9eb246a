"""The first screen: what the plan achieves, for which site, and what to do first."""

import pytest

from drivers import read_run
from mmup_core.wording import fall, number
from mmup_pipeline.cli import main
from mmup_pipeline.report import tables


def edge(agent, default_cost, upgraded_cost):
    return {"source": "x", "target": "y", **locals()}


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    output = tmp_path_factory.mktemp("demo")
    assert main(["demo", "--output", str(output)]) == 0
    return output


@pytest.mark.parametrize(("width", "height"), [(1280, 800), (360, 640)])
def test_the_first_screen_of_the_demo_names_the_first_upgrades(demo, visit, width, height):
    view, rows = visit(demo, width), read_run(demo).plan.to_pylist()[:5]
    assert [
        " ".join(text.split()) for text in view.page.locator("#first li").all_inner_texts()
    ] == [
        f"{row['agent']} {row['source']} – {row['target']} [{row['edge_id']}] "
        f"saves {number(row['saving'])} µs"
        for row in rows
    ]
    assert [box[3] <= height for box in view.boxes("#first li")] == [True] * 5
    tops = [view.boxes(part)[0][1] for part in ("h1", "#first", "#map", "#certainty")]
    assert tops == sorted(tops)
    view.page.click("#first a")
    assert 0 < view.boxes("#upgrades tbody tr")[0][1] < height


def test_a_worst_site_that_changes_is_named_before_and_after(plan, report):
    rows = [edge("Metz", 965.0, 700.0), edge("Lyon", 786.0, 780.0), edge("Nice", 800.0, 100.0)]
    view = report(plan(rows, 2, "--objective", "max"))
    assert view.text("h1") == "2 upgrades cut the worst site’s cost by 18.55%"
    assert view.text("#answer").startswith("The worst site changes: Metz at 965 → Lyon at 786.")
    for budget, detail in [
        (2, "Metz at 965 → Lyon at 786"),
        (1, "Metz at 965 → Nice at 800"),
        (0, "Metz, unchanged"),
    ]:
        view.slide(budget)
        assert view.text("#worst_cost .detail") == detail


def test_the_costliest_site_of_a_sum_is_named_before_and_after(plan, report):
    view = report(plan([edge("Metz", 965.0, 700.0), edge("Lyon", 786.0, 780.0)], 1))
    assert "The costliest site changes: Metz at 965 → Lyon at 786." in view.text("#answer")
    assert view.text("#worst_cost .detail") == "Metz at 965 → Lyon at 786"
    assert "worst" not in view.text("main").lower()


def test_with_weights_the_worst_site_is_the_worst_by_the_objective(town_run, visit):
    output = town_run("--budget 6 --objective max --agents weights.csv")
    view, sites = visit(output), read_run(output).agents.to_pylist()
    (before, was), (after, now) = (
        max((site["weight"] * site[f"cost_{when}"], site["agent"]) for site in sites)
        for when in ("before", "after")
    )
    assert (was, now) == ("Nice", "Brest")
    headline = f"6 upgrades cut the worst site’s weighted cost by {fall(before, after)}"
    change = f"Nice at {number(before)} → Brest at {number(after)}"
    assert (view.text("h1"), view.text("#objective .detail")) == (headline, change)
    assert view.text("#answer").startswith(f"The worst site by weighted cost changes: {change}.")
    assert view.text("#worst_cost .detail") == "Lyon, unchanged"
    view.slide(1)
    assert view.text("h1").startswith("1 upgrade cuts the worst site’s weighted cost by")
    assert view.text("#objective .detail") == f"Nice, down from {number(before)}"


def test_with_penalties_the_worst_site_is_found_among_more_than_the_page_lists(
    plan, report, monkeypatch
):
    monkeypatch.setattr(tables, "MOST_SITES", 3)
    rows = [edge(f"big-{i}", 100.0 + i, 90.0) for i in range(20)]
    rows += [edge("steep", 30.0, 1.0), edge("next", 20.0, 19.0)]
    terms = {"agent": ["steep", "next"], "penalty": ["power:2", "power:2"]}
    view = report(plan(rows, 1, "--objective", "max", agents=terms))
    assert view.text("h1") == "1 upgrade cuts the worst site’s penalty by 55.56%"
    assert view.text("#objective .detail") == "steep at 900 → next at 400"


def test_a_worst_site_that_cannot_be_helped_is_said_to_be(town_run, visit):
    view = visit(town_run("--budget 3 --objective max --agents closed.csv"))
    opening = "The worst site, Lyon, cannot be helped, but "
    assert view.text("h1").startswith(f"{opening}3 upgrades cut the total cost by")
    assert "No upgrade that is allowed would lower the cost of Lyon" in view.text("#answer")
    view.slide(1)
    assert view.text("h1").startswith(f"{opening}1 upgrade cuts the total cost by")


@pytest.mark.parametrize(
    ("upgraded", "opening"),
    [
        (None, "The worst site, b, cannot be helped"),
        (8.0, "The worst site’s cost stays at 10"),
    ],
)
def test_only_a_site_with_no_upgrade_left_is_beyond_help(plan, report, upgraded, opening):
    """The two sites tie, so that one upgrade leaves the worst cost as it is."""
    view = report(plan([edge("a", 10.0, 5.0), edge("b", 10.0, upgraded)], 1, "--objective", "max"))
    assert view.text("h1") == f"{opening}, but 1 upgrade cuts the total cost by 25.00%"


def test_without_a_map_the_upgraded_sites_say_where(plan, report):
    view = report(plan([edge("a", 9.0, 8.0), edge("b", 9.0, 4.0), edge("c", 9.0, None)], 2))
    assert [row[:3] for row in view.rows("upgraded")] == [["b", "1", "5"], ["a", "1", "1"]]
