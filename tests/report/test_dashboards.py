"""The queries of the guide to dashboards, on the plans that the tutorial works out by hand."""

import re
from pathlib import Path

import duckdb
import pytest

from drivers import TABLES

ROOT = Path(__file__).parents[2]
TINY = ROOT / "data" / "tiny.csv"
PAGE = (ROOT / "docs" / "guides" / "dashboards.md").read_text(encoding="utf-8")
BLOCKS = {
    section.split("\n")[0]: re.findall(r"```\w+\n(.*?)```", section, re.DOTALL)
    for section in PAGE.split("\n## ")[1:]
}


@pytest.fixture
def ask(tmp_path, monkeypatch):
    """Run a section's queries in the output folder, and return each one's rows."""

    def run(section, budget=10, amount=1000):
        monkeypatch.chdir(tmp_path / "out")
        with duckdb.connect(config={"autoinstall_known_extensions": False}) as database:
            database.execute(*BLOCKS["Views over all runs"])
            blocks = [sql.replace("budget = 10", f"budget = {budget}") for sql in BLOCKS[section]]
            blocks = [sql.replace("amount = 1000", f"amount = {amount}") for sql in blocks]
            return [database.execute(sql).fetchall() for sql in blocks]

    return run


def test_the_latest_run_alone_is_shown(plan, ask):
    plan(TINY, 4)
    plan(TINY, 3, agents={"agent": ["north"], "max_upgrades": [1]})
    assert ask("The latest plan") == [
        [
            (1, "north", "AB", "A", "B", 3, False),
            (2, "south", "XZ", "X", "Z", 3, False),
            (3, "south", "XY", "X", "Y", 2, False),
        ]
    ]
    assert ask("The worst sites") == [
        [("north", 1, 13, 10, 1, True), ("south", 2, 11, 6, 0, False)]
    ]
    plan(TINY, 0)
    assert ask("The latest plan") == [[]]


def test_a_smaller_budget_is_a_prefix_that_holds_the_required_rows(plan, ask):
    plan(TINY, 1)
    plan(TINY, 4, agents={"agent": ["north"], "min_upgrades": [2]})
    [rows] = ask("The plan for a smaller budget", budget=3)
    assert [row[2] for row in rows] == ["AB", "BC", "XZ"]
    assert rows[-1][-1] == 9 + 8
    with pytest.raises(duckdb.Error, match="below the required"):
        ask("The plan for a smaller budget", budget=1)


def test_the_trend_and_the_changes(plan, ask, tmp_path):
    plan(TINY, 0)
    plan(TINY, 3)
    plan(TINY, 3, "--penalty", "exp:2")
    assert [row[2:] for row in ask("The trend over runs")[0]] == [
        (0, 0, 24, 24, 13, None),
        (3, 3, 16, 16, 10, -8),
        (3, 3, 768, 17, 9, 1),
    ]
    assert ask("What changed between two runs")[1:] == [
        [("added", "north", "BC", "B", "C"), ("dropped", "south", "XY", "X", "Y")],
        [("north", 1, 2, 10, 9), ("south", 2, 1, 6, 8)],
    ]
    (tmp_path / "renamed.csv").write_text(TINY.read_text().replace("north", "west"))
    plan(tmp_path / "renamed.csv", 3, "--penalty", "exp:2")
    sites = ask("What changed between two runs")[2]
    assert sites == [("north", 2, None, 9, None), ("west", None, 2, None, 9)]


def test_a_budget_in_money_among_runs_with_a_count(plan, ask):
    row = {"source": "x", "target": "y", "default_cost": 10.0}
    rows = [
        row | {"agent": "a", "upgraded_cost": 4.0, "price": 900.0},
        row | {"agent": "b", "upgraded_cost": 2.0, "price": 1500.0},
    ]
    plan(rows, 2500, kind="--spend")
    [figures], [(reached, bound)] = ask("A budget in money")
    assert figures == (2500, 2400, 6, True, 0)
    assert 6 <= bound <= reached == 14
    assert ask("A budget in money", amount=2500)[1] == [(6, 6)]
    with pytest.raises(duckdb.Error, match="does not know what a larger amount would buy"):
        ask("A budget in money", amount=2501)
    plan(rows, 1)
    assert ask("What changed between two runs")[1] == [("dropped", "a", None, "x", "y")]
    [rows] = ask("The summaries as a table")
    assert [row[:4] for row in rows] == [(None, 2500, 2, 6), (1, None, 1, 12)]


def test_links_without_ids_compare_by_their_ends(plan, ask):
    row = {"agent": "a", "default_cost": 5.0, "source": "x"}
    rows = [
        row | {"target": "y", "upgraded_cost": 1.0},
        row | {"target": "z", "upgraded_cost": 2.0},
    ]
    plan(rows, 1)
    plan(rows, 2)
    assert ask("What changed between two runs")[1] == [("added", "a", None, "x", "z")]


def test_pandas_and_polars_see_the_same_types_in_every_run(plan, monkeypatch):
    readers = {}
    exec(*BLOCKS["pandas and Polars"], readers)
    row = {"agent": 7, "source": 1, "target": 2, "default_cost": 5000, "upgraded_cost": 4000}
    runs = [
        (TINY, 3, "--max-upgrades", 2),
        (TINY, 0),
        ([row, row | {"agent": 8, "default_cost": -1}], 1, "--penalty=exp:2", "--skip-bad-agents"),
    ]
    seen = []
    for run in runs:
        monkeypatch.chdir(plan(*run))
        pandas = [dict(readers["with_pandas"](table).dtypes) for table in TABLES]
        seen.append((pandas, [readers["with_polars"](table).schema for table in TABLES]))
    assert seen[0] == seen[1] == seen[2]
    kinds = {str(kind) for schema in seen[0][1] for kind in schema.values()}
    assert kinds == {"String", "Int64", "Float64", "Boolean"}
