"""Work orders, `explain`, `compare` and the report's words, for a payback, a target and regions."""

import csv
import json
from pathlib import Path

import openpyxl
import pytest

# The paybacks are 2, 2, 20, 50 and 5. The total cost is 100.
LINKS = """agent,edge_id,source,target,default_cost,upgraded_cost,price,region
ely,e1,a,b,30,10,40,east
ely,e2,b,c,20,5,30,east
hay,h1,a,b,25,20,100,west
hay,h2,b,c,15,14,50,west
rye,r1,a,b,10,8,10,
"""
REGIONS = {
    "capped": "region,max_upgrades\neast,1\n",
    "limited": "region,max_spend\neast,45\n",
    "reserved": "region,reserved_spend\nwest,45\n",
}


@pytest.fixture
def run(mmup, tmp_path, monkeypatch):
    """Run a command that must succeed, beside the files above. Returns its output, on one line."""
    monkeypatch.chdir(tmp_path)
    for name, text in (REGIONS | {"links": LINKS}).items():
        Path(f"{name}.csv").write_text(text)

    def run(command):
        done = mmup(*command.split())
        assert done.returncode == 0, done.stderr
        return " ".join(done.stdout.split())

    return run


@pytest.mark.parametrize(
    ("options", "link", "sentences"),
    [
        (
            "--payback 10",
            "hay h1",
            [
                "It would pay back in 20, which is beyond the limit of 10, so the payback keeps it",
                "objective + spend / 10, would be 5 higher: 76 in place of 71",
            ],
        ),
        (
            "--payback 10 --regions limited.csv",
            "ely e2",
            ["within the limit of 10.", "The region's limit leaves too little for it"],
        ),
        (
            "--budget 2 --regions capped.csv",
            "ely e2",
            ["east, has 1 upgrade (at most 1)", "leaves no room for it", "80 in place of 75"],
        ),
        (
            "--spend 115 --regions reserved.csv",
            "rye r1",
            ["The 45 that is left over would pay for it, but 45 of that is reserved for other"],
        ),
        ("--budget least --target 20%", "ely e1", ["least budget would be 1 higher: 2 in place"]),
        ("--spend least --target 80", "ely e1", ["would be 90 higher: 130 in place of 40"]),
        ("--spend least --target 60", "ely e1", ["There is no such plan: no budget reaches"]),
    ],
)
def test_explain_asks_the_same_question_again_and_names_what_is_in_the_way(
    run, options, link, sentences
):
    run(f"plan links.csv {options} --output out")
    said = run("explain out --agent {} --edge-id {}".format(*link.split()))
    assert all(sentence in said for sentence in sentences), said


def test_work_orders_carry_the_region_and_the_payback_and_outlast_a_change_of_limits(run):
    run("plan links.csv --payback 10 --regions limited.csv --output out")
    Path("limited.csv").write_text("region,max_spend\neast,1000\n")
    run("export out --output orders.xlsx")
    run("export out --output orders.csv")
    rows = list(csv.DictReader(Path("orders.csv").read_text("utf-8-sig").splitlines()))
    assert [(r["edge_id"], r["region"], r["payback"]) for r in rows] == [
        ("e1", "east", "2"),
        ("r1", "", "5"),
    ]
    book = openpyxl.load_workbook("orders.xlsx")
    summary = {row[0]: row[1:] for row in book["Summary"].values}
    assert summary["Money"] == ("no limit", 50, None)
    assert summary["How good it is"][0].endswith("has a lower objective + spend / 10.")
    assert "Warning" not in summary
    assert list(book["Regions"].values)[1] == ("east", None, 45, 1, 40, 50, 30)


def test_compare_shows_the_least_budgets_and_the_regions(run):
    run("plan links.csv --spend least --target 22% --output free")
    run("plan links.csv --spend least --target 25% --regions limited.csv --output limited")
    said = run("compare free limited")
    assert "Target 78 75 Least budget 50 140" in said
    assert "east: no such region -> 1 upgrade for 40 (at most 45)" in said
    assert json.loads(run("compare free limited --json"))["second"]["spend_bound"] == 140


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "headline", "claim"),
    [
        ("--budget least --target 30%", "A cut of 30% needs 2 upgrades", "No smaller budget"),
        (
            "--spend least --target 78",
            "A total cost of 78 needs $50",
            "No budget below $50 reaches",
        ),
        ("--spend least --target 0%", "A cut of 0% needs $0", "The plan reaches 100."),
        (
            "--payback 10",
            "For a payback of 10, spend $80 on 3 upgrades",
            "gives a lower net cost (total cost + spend / 10)",
        ),
        ("--payback 1", "For a payback of 1, spend nothing", "No other choice of upgrades, within"),
        (
            "--spend 115 --regions reserved.csv",
            "Spending $70 on 2 upgrades cuts the total cost by 35.00%",
            "Of that, $45 is reserved for regions",
        ),
    ],
)
def test_the_report_leads_with_the_answer_and_says_what_is_optimal(run, options, headline, claim):
    run(f"plan links.csv {options} --output out")
    run("report out --currency $")
    words = Path("out/report.html").read_text().partition("<script")[0]
    assert f"<h1>{headline}</h1>" in words
    assert claim in words
