"""The page as it is handed on: with a title and units, on a phone, as a file and on paper."""

import csv

import pyarrow as pa
import pytest

from benchmarks.inputs import Inventory
from drivers import read_run
from mmup_pipeline.reading.side_rows import guard_formulas


def offer(agent, default_cost, upgraded_cost, price, source="x"):
    return {"target": "y", **locals()}


OFFERS = [offer("north", 9000.0, 1000.0, 2500.0), offer("south", 7000.0, 6000.5, 1500.0)]


def test_figures_have_their_units(plan, report):
    options = "--title", "Feeders, 2027", "--unit", "mΩ", "--currency", "£"
    view = report(plan(OFFERS, 5000, kind="--spend"), *options)
    assert view.page.title() == view.text("#title") == "Feeders, 2027"
    assert view.text("h1") == "Spending £4,000 on 2 upgrades cuts the total cost by 56.25%"
    assert "falls from 16,000 mΩ to 7,000.5 mΩ" in view.text("#answer")
    assert "Saves (mΩ)" in view.text("#upgrades thead")
    assert "Price (£)" in view.text("#upgrades thead")
    view.slide(3000)
    assert view.text("h1") == "Spending £2,500 on the first upgrade cuts the total cost by 50.00%"
    assert view.text("#total_cost .value") == "8,000 mΩ"


def test_a_penalty_is_not_in_the_unit_of_cost(plan, report):
    view = report(plan(OFFERS, 2, "--penalty", "power:2"), "--unit", "ms")
    assert view.text("#total_cost .value") == "7,000.5 ms"
    assert "ms" not in view.text("#objective") + view.page.text_content("#returns-chart")


def test_a_title_and_units_stay_text(plan, report):
    text = "</title></script></style><img src=x><b>&amp;%{x}{{7}}\"'"
    options = "--title", f"{text}\udcff", "--unit", text, "--currency", text
    view = report(plan(OFFERS, 5000, kind="--spend"), *options)
    assert view.page.title() == view.text("#title") == f"{text}\\udcff"
    assert view.text("#total_cost .value") == f"7,000.5 {text}"
    assert f"Spending 4,000 {text} on" in view.text("h1")
    view.expect("#returns-chart .ytitle", f"Total cost ({text})")
    view.expect("#returns-chart .xtitle", f"Spend ({text})")
    view.expect("#returns-choice", f"4,000 {text} spent: 7,000.5 {text}")
    assert view.page.locator("main :is(img, script, b:not(#verdict b, #standing b))").count() == 0


@pytest.mark.parametrize(("kind", "budget"), [("--budget", 2), ("--spend", 5e9)])
def test_a_phone_has_room_for_the_slider_and_the_savings(plan, report, kind, budget):
    place = "Llanfairpwllgwyngyll_substation"
    rows = [offer(f"{place}_{i}", 9_876_543.21, 1.0 + i, 1.2e9, place) for i in range(2)]
    view = report(plan(rows, budget, kind=kind), "--unit", "mΩ", "--currency", "EUR", width=360)
    assert view.page.evaluate("document.documentElement.scrollWidth") == 360
    for control, least in (("#budget", 280), ("#search", 140)):
        assert view.page.locator(control).bounding_box()["width"] > least
    assert view.page.eval_on_selector("#budget-box", "box => box.scrollWidth <= box.clientWidth")
    for cell in view.page.locator("#upgrades [data-title=Saves]").all():
        box = cell.bounding_box()
        assert 0 < box["x"] < box["x"] + box["width"] <= 360
    assert view.text("#upgrades td[data-title=Saves]") == "9,876,542.21"
    # A figure that broke over two lines would read as two figures.
    assert view.page.locator("#upgrades td[data-title=Saves]").first.evaluate(
        "cell => { const text = new Range(); text.selectNodeContents(cell);"
        " return text.getClientRects().length === 1; }"
    )


def test_the_download_and_the_printout_have_the_whole_list_at_the_slider(plan, report):
    output = plan(Inventory(sites=30, nodes=9, edges=20).table(), 160)
    view, wanted = report(output), read_run(output).plan.to_pylist()[:130]
    view.slide(130)
    name, rows = view.download()
    assert name == "upgrades-130.csv"
    assert list(rows[0])[:5] == ["rank", "agent", "edge_id", "source", "target"]
    for row, true in zip(rows, wanted, strict=True):
        for column, cell in row.items():
            if isinstance(true[column], float):
                assert float(cell) == true[column]
            else:
                assert cell == ("" if true[column] is None else str(true[column]).lower())

    view.page.click("#upgrades button:text('Last')")
    view.print()
    assert [row[0] for row in view.rows("upgrades")] == [str(rank) for rank in range(1, 131)]


def test_a_search_gives_the_screen_the_download_and_the_printout_the_same_rows(town_run, visit):
    output = town_run("--budget 40")
    view, plan = visit(output), read_run(output).plan.to_pylist()[:35]
    wanted = [str(row["rank"]) for row in plan if row["agent"] == "Zürich"]
    view.slide(35)
    view.page.fill("#search", "zurich")
    assert 1 < len(wanted) < 15
    assert view.text("#download") == f"Download these {len(wanted)} as CSV"
    name, rows = view.download()
    assert name == f"upgrades-{len(wanted)}-found-in-35.csv"
    assert [row["rank"] for row in rows] == [row[0] for row in view.rows("upgrades")] == wanted
    view.page.fill("#search", "nowhere")
    assert not view.shows("#download")
    view.page.fill("#search", "zurich")
    view.print()
    assert [row[0] for row in view.rows("upgrades")] == wanted
    assert view.shows("#found")
    assert f"“zurich” finds {len(wanted)} of 35 upgrades" in view.text("#found")


def test_a_long_name_is_whole_in_the_search_the_download_and_the_printout(plan, report):
    names = [f"{'north ' * 12}{middle}{' feeder' * 10}" for middle in ("Aberdeen", "Brighton")]
    rows = [offer(name, 9.0 - i, 1.0, 1.0, f"{name} end") for i, name in enumerate(names)]
    view = report(plan(rows, 2), width=360)
    assert list(map(len, names)) == [150, 150]
    assert [(row["agent"], row["source"]) for row in view.download()[1]] == [
        (row["agent"], row["source"]) for row in rows
    ]
    view.pick("aberdeen")
    assert view.text("#site-name") == names[0]
    assert view.page.evaluate("document.documentElement.scrollWidth") == 360
    view.page.fill("#search", "brighton")
    view.print()
    assert [row[1:3] for row in view.rows("upgrades")] == [[names[1], f"{names[1]} end – y"]]
    is_whole = "all => all.every(each => each.scrollHeight <= each.clientHeight + 1)"
    assert view.page.eval_on_selector_all("#upgrades td, #first li > *", is_whole)


def test_the_download_guards_formulas_as_the_export_does(plan, report, tmp_path):
    names = [
        "=1+1",
        "+a",
        "-b",
        "@c",
        "'=d",
        "' -e",
        "-12",
        "+1.5",
        "-1e-5",
        "'s",
        "a=b",
        'é,"\n"z',
    ]
    rows = [offer("a", 50.0 - i, 1.0, 0.1, name) for i, name in enumerate(names)]
    output = plan(rows, 5, kind="--spend")
    view, planned = report(output), read_run(output).plan
    written = view.download()[1]
    assert len(planned) == len(names)
    guarded = guard_formulas(planned["source"].cast(pa.string())).to_pylist()
    assert [row["source"] for row in written] == guarded != names
    assert [float(row["spend_after"]) for row in written] == planned["spend_after"].to_pylist()
    assert "begins with an added apostrophe" in view.text("#download-note")

    # As a locks file, its names join to the inventory again.
    with open(locks := tmp_path / "locks.csv", "w", encoding="utf-8", newline="") as file:
        rows_done = [[row["agent"], row["source"], row["target"], "done"] for row in written]
        csv.writer(file).writerows([["agent", "source", "target", "lock"], *rows_done])
    again = read_run(plan(rows, 5, "--locks", locks, kind="--spend", output="again"))
    assert (len(again.plan), again.summary["total_cost_before"]) == (0, len(names))
