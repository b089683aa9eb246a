"""The page in a browser. What it says of a smaller budget is checked by planning that budget."""

import math
import re
from pathlib import Path

import pytest

from benchmarks.inputs import Inventory
from drivers import read_run
from mmup_core.wording import fall, number
from mmup_pipeline.report import contents, page, tables

TINY = Path(__file__).parents[2] / "data" / "tiny.csv"
INVENTORY = Inventory(sites=12, nodes=9, edges=20)
TERMS = {
    "agent": ["site-0", "site-1", "site-2", "site-3"],
    "weight": [3.0, 0.1, 4.0, 2.0],
    "min_upgrades": [0, 3, 0, 0],
    "max_upgrades": [None, None, 1, None],
}


def shown(value):
    return pytest.approx(value, abs=0.00501)


def value(text):
    return float(text.replace(",", ""))


def link(row, prefix=""):
    return f"{row[prefix + 'source']} – {row[prefix + 'target']}" if row[prefix + "source"] else ""


def edge(agent, source, target, default_cost, upgraded_cost):
    return locals()


def headline_of(run):
    is_max = run.summary["settings"]["objective"] == "max"
    opening = ""
    for key, name in [("objective", "worst site’s weighted")] * is_max + [("total_cost", "total")]:
        before, after = (run.summary[f"{key}_{when}"] for when in ("before", "after"))
        if after < before:
            return f"{opening}{len(run.plan)} upgrades cut the {name} cost by {fall(before, after)}"
        opening = f"The worst site’s weighted cost stays at {number(before)}, but "
    return None


def assert_figures(view, run):
    assert view.figure("count") == len(run.plan)
    assert f"at {len(set(run.plan['agent'].to_pylist())):,} of" in view.text("#count")
    for name in ("total_cost", "worst_cost", "objective"):
        if name != "objective" or view.shows("#objective"):
            assert view.figure(name) == shown(run.summary[f"{name}_after"])
    assert view.points("returns")[2] == [[len(run.plan), shown(run.summary["objective_after"])]]


def assert_site(view, run, name):
    view.pick(name)
    site = next(row for row in run.agents.to_pylist() if row["agent"] == name)
    curve = {r["upgrades"]: r["cost"] for r in run.curves.to_pylist() if r["agent"] == name}
    beyond, so_far, chosen = view.points("curve")
    assert dict(so_far + beyond) == shown(curve)
    assert chosen == [[site["upgrades"], shown(site["cost_after"])]]
    basis = [row for row in run.basis.to_pylist() if row["agent"] == name]
    assert view.tree() == sorted((link(row), row["upgraded"]) for row in basis)


@pytest.mark.parametrize("objective", ["sum", "max"])
def test_the_slider_shows_the_plan_for_that_budget(plan, report, objective):
    table, options = INVENTORY.table(), ("--objective", objective)
    view = report(plan(table, 40, *options, agents=TERMS))
    assert view.page.get_attribute("#budget", "min") == "3"
    for budget in (3, 14, 40):
        run = read_run(plan(table, budget, *options, agents=TERMS, output="smaller"))
        view.slide(budget)
        assert_figures(view, run)
        assert view.text("h1") == headline_of(run)

        assert [[*row[:4], value(row[5]), value(row[6])] for row in view.rows("upgrades")] == [
            [
                str(row["rank"]),
                row["agent"],
                link(row) + "required" * row["required"],
                link(row, "replaces_"),
                shown(row["saving"]),
                shown(row["agent_cost_after"]),
            ]
            for row in run.plan.to_pylist()[:15]
        ]

        agents = sorted(run.agents.to_pylist(), key=lambda row: -row["cost_after"])
        assert [[row[0], *map(value, row[2:5])] for row in view.rows("worst")] == [
            [row["agent"], row["upgrades"], shown(row["cost_before"]), shown(row["cost_after"])]
            for row in agents[:10]
        ]
        for points, when in zip(view.points("profile"), ("after", "before"), strict=True):
            costs = sorted((row[f"cost_{when}"] for row in agents), reverse=True)
            assert [y for _, y in points] == shown(costs)
        assert {row[0]: (row[1], value(row[4])) for row in view.rows("bounds")} == {
            row["agent"]: (f"its {bound}imum", shown(row["next_saving"]))
            for row in agents
            for bound in ("min", "max")
            if 0 < row["upgrades"] == row[f"{bound}_upgrades"]
        }
        assert_site(view, run, "site-0")
        assert_site(view, run, "site-3")


def test_a_reader_searches_pages_picks_and_prints(plan, report):
    output = plan(INVENTORY.table(), 40)
    view, rows = report(output), read_run(output).plan.to_pylist()
    view.page.click("#upgrades button:text('Last')")
    assert [row[0] for row in view.rows("upgrades")] == [str(rank) for rank in range(31, 41)]

    site, node = rows[-1]["agent"], rows[-1]["source"]
    view.page.fill("#search", f"{site.upper()} {node}")
    wanted = [row["rank"] for row in rows if site in row["agent"] and node in row.values()]
    assert [int(row[0]) for row in view.rows("upgrades")] == wanted
    view.page.click("#upgrades tr:last-child .site .link")
    assert view.text("#site-name") == site
    view.page.select_option("#site-picker", "site-4")
    assert view.text("#site-name") == "site-4"
    view.page.fill("#search", "nowhere")
    assert view.text("#upgrades") == "No upgrade matches."
    view.page.fill("#search", "")

    view.page.press("#budget", "ArrowLeft")
    assert view.figure("count") == 39
    view.print()
    assert len(view.rows("upgrades")) == 39
    assert "for a budget of 39" in view.text("#what-if")
    assert view.shows("#what-if")
    assert not view.shows("#control")


def test_a_budget_that_the_plan_does_not_have_is_explained(plan, report):
    view = report(plan(INVENTORY.table(), 40, agents=TERMS))
    assert "made for a budget of 40" in view.type_budget(41)
    assert "3 upgrades are required" in view.type_budget(2)
    assert view.figure("count") == 3
    assert view.type_budget(7) == ""
    view = report(plan(TINY, 9))
    assert "ends at 4 upgrades: no further upgrade" in view.type_budget(50)
    view.slide(0)
    assert view.text("#why-not") == ""
    assert view.text("h1") == "With no upgrades, the total cost stays at 24"


def test_one_site_is_not_compared_with_others(plan, report):
    rows = [edge("only", "x", "y", 5.0, 1.0), edge("only", "y", "z", 3.0, 2.0)]
    view = report(plan(rows, 2, "--objective", "max"))
    assert view.text("h1") == "2 upgrades cut the total cost by 62.50%"
    assert not re.search("(?i)worst|costliest", view.text("main"))
    assert view.rows("upgrades")[0][:2] == ["1", "x – y"]
    assert view.charts() == ["returns-chart", "curve-chart"]
    assert report(plan([edge("only", "x", "y", 5.0, None)], 2)).charts() == []


def test_locked_rows_are_marked_and_the_best_plan_is_among_those_that_respect_them(
    plan, report, tmp_path
):
    # North's AC is promised and enters the tree, and the upgrade of AB then pushes it out again.
    rows = [edge("north", *link) for link in [("A", "B", 9.0, 1.0), ("B", "C", 2.0, None)]]
    rows += [edge("north", "A", "C", 8.0, 7.0), edge("south", "X", "Y", 50.0, 1.0)]
    rows += [edge("south", "Y", "Z", 4.0, 3.0)]
    (locks := tmp_path / "locks.csv").write_text(
        "agent,source,target,lock\nnorth,A,C,in\nsouth,X,Y,out\n"
    )
    view = report(plan(rows, 3, "--locks", locks))
    assert [row[2] for row in view.rows("upgrades")] == ["A – Clocked in", "A – B", "Y – Z"]
    assert [row["locked"] for row in view.download()[1]] == ["true", "false", "false"]
    assert "The first upgrade is locked in" in view.text("#first")
    claims = re.findall(r"[^.\n]*(?:optimal|best plan)[^.\n]*", view.text("main"))
    assert ["respect the locks" in claim for claim in claims] == [True] * 4
    view.slide(1)
    smaller = read_run(plan(rows, 1, "--locks", locks, output="smaller"))
    assert_figures(view, smaller)
    view.pick("north")
    assert view.tree() == [("A – C", True), ("B – C", False)]


def test_names_stay_text(plan, report):
    names = [
        "</script><script>console.error('ran')</script>",
        "<img src=x onerror=console.error('ran')>",
        "<b>&amp;</b> %{x} {{ 7 * 7 }} <!--",
        "__proto__",
        *(f"{'W' * 5000}{middle}{'W' * 5000}" for middle in "ab"),
    ]
    rows = [edge(name, name, "<i>", 20.0 - 2 * i, 6.0 - i) for i, name in enumerate(names)]
    rows.append(edge("<u>bad</u>", "a", "b", -1.0, 1.0))
    view = report(plan(rows, 6, "--skip-bad-agents"))
    listed = [row[1] for row in view.rows("upgrades")]
    assert listed == names
    assert names[0] in view.text("#answer")
    assert "leaves out 1 site" in view.text("#skipped")
    assert view.rows("rejected")[0][2] == "<u>bad</u>"
    for i, name in enumerate(names[:4]):
        view.pick(name)
        assert view.text("#site-name") == name
        assert view.tree() == [(f"{name} – <i>", True)]
        view.page.evaluate(
            f"Plotly.Fx.hover('gains-chart', [{{curveNumber: 1, pointNumber: {i}}}])"
        )
        view.expect("#gains-chart .hovertext", f"{name}: {20 - 2 * i} → {6 - i}")
    assert view.page.locator("main :is(img, script, i, u)").count() == 0
    assert view.page.evaluate("document.documentElement.scrollWidth <= innerWidth")


@pytest.mark.parametrize(
    ("budget", "options", "headline"),
    [
        (0, [], "No budget, so no upgrades"),
        (5, ["--penalty", "over:100"], "No upgrade is worth making"),
    ],
)
def test_an_empty_plan(plan, report, budget, options, headline):
    view = report(plan(TINY, budget, *options))
    assert view.text("h1") == headline
    assert view.figure("total_cost") == 24
    assert [row[0] for row in view.rows("worst")] == ["north", "south"]
    assert not any(map(view.shows, ("#control", "#returns", "#ranking", "#sample")))


def test_an_objective_beyond_floats_gives_way_to_the_total_cost(plan, report):
    rows = [edge("a", "x", "y", 5000.0, 10.0), edge("b", "x", "y", 3000.0, 3.0)]
    view = report(plan(rows, 2, "--penalty", "exp:2"))
    assert view.figure("objective") == 2**10 + 2**3
    assert view.points("returns")[1] == [[0, 8000], [1, 3010], [2, 13]]
    view.slide(1)
    assert view.text("#objective .value") == "too large to show"


def test_new_builds_come_first_and_have_no_cost_before(plan, report):
    rows = [
        edge("new", "x", "y", math.inf, 4.0),
        edge("new", "y", "z", 6.0, 1.0),
        edge("islands", "a", "b", 3.0, 2.0),
        edge("islands", "c", "d", 0.25, None),
    ]
    view = report(plan(rows, 9))
    assert view.text("h1") == "3 upgrades bring the total cost to 7.25"
    assert "6 are left over" in view.text("#answer")
    assert view.page.get_attribute("#budget", "min") == "1"
    view.slide(1)
    assert (view.figure("total_cost"), view.figure("worst_cost")) == (13.25, 10)
    assert view.rows("upgrades") == [
        ["1", "new", "x – yrequired", "", "new → 4.00", "new build", "10.00"]
    ]
    view.pick("islands")
    assert view.tree() == [("a – b", False), ("c – d", False)]


def test_another_matroid_lists_its_basis(plan, report):
    costs = {"p": (5.0, 4.0), "q": (6.0, None), "r": (9.0, 1.0)}
    rows = [
        {"agent": "a", "edge_id": name, "capacity": 2, "default_cost": old, "upgraded_cost": new}
        for name, (old, new) in costs.items()
    ]
    view = report(plan(rows, 2, "--matroid", "uniform"))
    assert view.tree() == [("▲ p", True), ("▲ r", True)]
    view.slide(0)
    assert view.tree() == [("p", False), ("q", False)]


def test_a_page_without_room_for_all_says_so_and_stays_right(plan, report, monkeypatch):
    monkeypatch.setattr(tables, "MOST_UPGRADES", 20)
    monkeypatch.setattr(tables, "COARSE_STOPS", 4)
    monkeypatch.setattr(tables, "MOST_SITES", 40)
    monkeypatch.setattr(tables, "MOST_DRAWN_LINKS", 25)
    monkeypatch.setattr(contents, "EXACT_ROWS", 0)
    monkeypatch.setattr("mmup_pipeline.runs.reader.BATCH_ROWS", 37)
    table = Inventory(sites=300, nodes=6, edges=9).table()
    output = plan(table, 400)
    view, run = report(output), read_run(output)
    for words in ("first 20 of 400 upgrades", "40 of 300 sites", "curve of 5 of 300 sites"):
        assert words in view.text("#omissions")
    worst = run.agents.sort_by([("cost_after", "descending")])["agent"].to_pylist()
    assert [row[0] for row in view.rows("worst")] == worst[:10]
    assert not view.shows("#gains-chart")
    assert_site(view, run, worst[0])
    view.pick(worst[9])
    assert "left out" in view.text("#tree")
    assert "only the first 20, as do its download and its printout" in view.text("#ranking-note")
    assert "Costs are rounded" in view.text("#download-note")
    name, rows = view.download()
    assert (name, len(rows)) == ("upgrades-only-first-20-of-400.csv", 20)
    for asked, budget in ((250, 200), (13, 13)):
        view.slide(asked)
        assert_figures(view, read_run(plan(table, budget, output="smaller")))
    assert "The nearest below is 200" in view.type_budget(250)


def test_a_huge_site_has_its_curve_thinned_and_no_drawing(plan, report):
    output = plan(Inventory(sites=1, nodes=4000, edges=5000).table(), 777)
    view, costs = report(output), read_run(output).curves["cost"].to_pylist()
    beyond, so_far, chosen = view.points("curve")
    points = dict(so_far + beyond)
    assert points == {t: costs[t] for t in points}
    assert chosen[0][0] == 777
    assert max(points) == len(costs) - 1 > 4 * len(points)
    assert "too large to draw" in view.text("#tree")
    assert "leaves out that of 1 site" in view.text("#omissions")


def test_the_data_gives_way_to_the_limit_on_size(plan, report, monkeypatch):
    most = len(page.get_plotlyjs().encode()) + 30_000
    monkeypatch.setattr(page, "MOST_BYTES", most)
    output = plan(Inventory(sites=200, nodes=20, edges=40).table(), 2000)
    view = report(output)
    assert (output / "report.html").stat().st_size < most + 100_000
    assert "of 2,000 upgrades" in view.text("#omissions")
    assert_figures(view, read_run(output))
