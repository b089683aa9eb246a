"""The page of an operated network, and of a run with regions, a target or a payback."""

import pytest

COLUMNS = ("agent", "source", "target", "default_cost", "upgraded_cost", "price", "region")
LINKS = [
    dict(zip(COLUMNS, row, strict=True))
    for row in [
        ("ely", "a", "b", 30.0, 10.0, 40.0, "east"),
        ("ely", "b", "c", 20.0, 5.0, 30.0, "east"),
        ("hay", "a", "b", 25.0, 20.0, 100.0, "west"),
        ("rye", "a", "b", 10.0, 8.0, 10.0, None),
    ]
]


@pytest.fixture
def regions(tmp_path):
    def write(text):
        (path := tmp_path / "regions.csv").write_text(text)
        return "--regions", path

    return write


def test_a_network_is_drawn_with_the_loops_that_stay_in_service(plan, report):
    ring = [
        {"agent": "x", "source": a, "target": b, "default_cost": 5.0, "upgraded_cost": up, "on": 1}
        for a, b, up in [("a", "b", None), ("b", "c", 1.0), ("c", "a", None), ("c", "c", None)]
    ]
    view = report(plan(ring, 1, "--in-service=on"))
    assert view.tree() == [("a – b", False), ("b – c", True), ("c – a", False), ("c – c", False)]
    assert (view.figure("today"), view.figure("total_cost")) == (20, 16)
    assert not view.shows("#switching")


def test_a_count_shows_its_regions_and_slides_no_lower_than_their_minimums(plan, report, regions):
    limits = regions("region,min_upgrades,max_upgrades\neast,,1\nwest,1,\n")
    view = report(plan(LINKS, "least", "--target=58", *limits))
    assert view.text("h1") == "A total cost of 58 needs 3 upgrades"
    assert [row[:4] for row in view.rows("regions")] == [
        ["eastat its maximum", "1", "–", "1"],
        ["westat its minimum", "1", "1", "–"],
    ]
    assert "where it reaches the target" in view.type_budget(9)
    assert "1 upgrade is required" in view.type_budget(0)
    assert [row["region"] for row in view.download()[1]] == ["west"]


def test_a_payback_needs_no_ceiling_and_is_given_for_each_upgrade(plan, report):
    view = report(plan(LINKS, 10, kind="--payback"), width=360)
    assert [row[-2] for row in view.rows("upgrades")] == ["2", "2", "5"]
    assert "a longer --payback" in view.type_budget(1000)
    view.type_budget(75)
    assert [row["payback"] for row in view.download()[1]] == ["2", "2"]


def test_a_smaller_amount_is_not_set_against_budgets_that_cover_a_reserve(plan, report, regions):
    view = report(plan(LINKS, 10, *regions("region,reserved_spend\nwest,45\n"), kind="--payback"))
    assert "takes a budget of 125, since 45 is reserved and not spent" in view.text("#returns-note")
    assert "The last" not in view.text("#returns")
    assert view.rows("smaller")[-1][:2] == ["125", "48"]
    view.type_budget(40)
    assert "not a plan for a budget of 40" in view.text("#build-note")
