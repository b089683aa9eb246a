"""From a workbook to the next phase, through the command line alone."""

import json

import openpyxl
import pytest

from drivers import read_run

PIPES = [
    ["Asset register, spring survey"],
    [],
    ["District", "Asset", "From", "To", "Loss", "Relined", "Price", "Street"],
    ["North", 1417, 1, 2, 10, 4, 300, "Mill Lane"],
    ["North", 1418, 2, 3, 8, 7, 100, "=High Street"],
    ["North", 1419, 1, 3, 20, 9, 100, "Ring Road"],
    ["South", 2001, 1, 2, 30, 22, 500, "Quay"],
    ["South", 2002, 2, 3, 12, 9, 300, "Market"],
    ["South", 2003, 3, 4, 6, 4, 300, "Station Road"],
]
LOCKS = [["District", "Asset", "lock"], ["North", 1418, "in"], ["South", 2001, "out"]]
NAMES = "agent=District edge_id=Asset source=From target=To default_cost=Loss upgraded_cost=Relined"
COLUMNS = [f"--column={name}" for name in NAMES.split()]


@pytest.mark.parametrize("budget", [("--budget", 2), ("--spend", 400)])
def test_a_workbook_and_locks_become_work_orders_and_those_the_next_locks(
    mmup, tmp_path, monkeypatch, budget
):
    def run(*words):
        result = mmup(*words)
        assert result.returncode == 0, result.stderr
        return result.stdout

    monkeypatch.chdir(tmp_path)
    for name, rows in ("register.xlsx", PIPES), ("promises.xlsx", LOCKS):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.active["H5"].data_type = "s"
        book.save(name)
    plan = "plan", "register.xlsx", *COLUMNS, *budget, "--verify", "--output", "plans"
    assert "proved optimal" in run(*plan, "--locks", "promises.xlsx")
    first = read_run("plans").summary

    run("export", "plans", "--output", "orders.xlsx")
    book = openpyxl.load_workbook("orders.xlsx")
    (sheet,) = (sheet for sheet in book if sheet["A1"].value == "rank")
    header, *rows = sheet.values
    orders = [dict(zip(header, row, strict=True)) for row in rows]
    assert [(str(row["edge_id"]), row["Street"], row["saving"]) for row in orders] == [
        ("1418", "=High Street", 1),
        ("1417", "Mill Lane", 6),
    ]

    why = json.loads(run("explain", "plans", "--agent", "South", "--edge-id", 2002, "--json"))
    assert (why["in_plan"], why["saving"], why["last_saving"]) == (False, 3, 6)
    assert (why["objective"], why["objective_otherwise"]) == (59, 62)

    for row, word in enumerate(["lock", "done", "done"], 1):
        sheet.cell(row, len(header) + 1, word)
    book.save("carried-out.xlsx")
    run(*plan, "--locks", "carried-out.xlsx")
    assert read_run("plans").summary["total_cost_before"] == first["total_cost_after"]
    changes = json.loads(run("compare", "plans", "--json"))
    assert [link["edge_id"] for link in changes["dropped"]] == ["1418", "1417"]
    next_phase = ["2001", "2002"] if budget[0] == "--budget" else ["2002"]
    assert [link["edge_id"] for link in changes["added"]] == next_phase
