"""Each lock, value and option that a user gives is kept, refused, or named in a note."""

import json
import logging
from pathlib import Path

import networkx as nx
import pytest

from drivers import read_run
from inventories import put
from mmup_core import solve

NIGHTLY = "--strict", "--verify"


def add_links(*rows):
    put(Path("links.csv"), Path("links.csv").read_text() + "".join(f"{row}\n" for row in rows))


def upgraded():
    return read_run("out").plan["edge_id"].to_pylist()


def only_note(result):
    """The run's one note, which must be on standard error too."""
    assert result.returncode == 0, result.stderr
    (note,) = read_run("out").summary["notes"]
    assert f"mmup: note: {note}" in result.stderr
    return note


def test_a_lock_on_an_unknown_site_is_never_skipped(plan):
    result = plan("--skip-bad-agents", locks=["South,s1,out"])
    assert result.returncode == 2
    assert "locks.csv, row 2, agent 'South', column agent: expected a site" in result.stderr
    assert not Path("out/latest").exists()


def test_the_promises_of_a_skipped_site_are_named(plan, mmup):
    add_links("west,w1,a,b,9,1,1", "west,w2,b,c,fast,1,1")
    result = plan("--skip-bad-agents", *NIGHTLY, locks=["west,w1,in", "west,w2,out"])
    assert only_note(result).endswith(f"left out: west: w1 ({Path.cwd()}/locks.csv, row 2)")
    assert "given the locks" not in result.stdout
    assert "those of the sites that are left out are not kept" in mmup("verify", "out").stdout


def test_a_row_with_no_site_is_skipped_with_a_note(plan):
    add_links(",x1,a,b,9,1,1")
    note = only_note(plan("--skip-bad-agents", *NIGHTLY))
    assert note.startswith("rows that name no site are left out")
    assert note.endswith("links.csv, row 9)")


def test_agents_files_are_combined_and_the_later_wins_a_cell(plan, mmup):
    put(Path("z.csv"), "agent,weight,max_upgrades\nnorth,2,1\nsouth,3,\n")
    put(Path("a.csv"), "agent,weight,min_upgrades\nnorth,5,\nsouth,,1\n")
    assert plan("--agents", "z.csv", "--agents", "a.csv", *NIGHTLY).returncode == 0
    terms = read_run("out").agents.select(["weight", "min_upgrades", "max_upgrades"])
    assert [tuple(row.values()) for row in terms.to_pylist()] == [(5, 0, 1), (3, 1, None)]
    assert mmup("explain", "out", "--agent", "north", "--edge-id", "n2").returncode == 0
    assert mmup("verify", "out", "--agents", "z.csv", "--agents", "a.csv").returncode == 0
    assert mmup("verify", "out", "--agents", "a.csv", "--agents", "z.csv").returncode == 1


@pytest.mark.parametrize(
    ("options", "name"),
    [
        (("--budget", 3, "--budget=1"), "--budget"),
        (("--budget", 1, "--column", "agent=x", "--column", "agent=agent"), "--column agent"),
    ],
)
def test_any_other_repeated_option_keeps_its_last_value_with_a_note(plan, options, name):
    note = only_note(plan(*options, *NIGHTLY))
    assert (note, upgraded()) == (
        f"{name} is given 2 times, and only its last value is used",
        ["s1"],
    )


@pytest.mark.parametrize(
    ("budget", "column", "why"),
    [
        ("--budget", "Max Spend", "since the budget is a number of upgrades"),
        ("--budget", "min_spend", "the values for a site are weight"),
        ("--spend", "min_spend", "max_upgrades, matroid, max_spend"),
    ],
)
def test_a_column_of_the_agents_file_that_has_no_effect_is_named(plan, budget, column, why):
    put(Path("agents.csv"), f"agent,weight,region,{column}\nsouth,1,coast,5\n")
    note = only_note(plan(budget, 60, "--agents", "agents.csv", *NIGHTLY))
    assert f"the column '{column}' of {Path.cwd()}/agents.csv has no effect" in note
    assert why in note


def test_prices_that_rounding_distorts_are_named_in_the_report_too(plan, mmup):
    add_links("west,w1,a,b,9,1,0.00014", "west,w2,b,c,9,1,0.01004", "west,w3,c,d,9,,0.00014")
    note = only_note(plan("--spend", 1, *NIGHTLY))
    assert "changes 1 price by over 1%, such as '0.00014' at site 'west'" in note
    assert mmup("report", "out").returncode == 0
    assert "changes 1 price by over 1%" in Path("out/report.html").read_text()


def test_a_link_is_done_whose_upgrade_the_inventory_has_already(plan):
    result = plan(
        "--spend", 10, "--skip-bad-agents", *NIGHTLY, locks=["north,n4,done", "north,n2,in"]
    )
    assert "done for 1 link with no upgraded cost, such as 'n4'" in only_note(result)
    assert (upgraded(), read_run("out").summary["total_cost_before"]) == (["n2"], 65)


def test_a_build_that_is_done_still_needs_its_cost(plan):
    add_links("north,n5,a,d,inf,,")
    assert "the link has no upgraded cost" in plan(locks=["north,n5,done"]).stderr


def test_solve_takes_done_in_the_same_way(caplog):
    graph = nx.Graph([(0, 1, {"default_cost": 4}), (1, 2, {"default_cost": 9, "upgraded_cost": 1})])
    with caplog.at_level(logging.WARNING, "mmup"):
        assert solve({"lyon": graph}, 1, locks={"lyon": {(0, 1): "done"}}).objective == 5
    assert "such as '0 - 1' at site 'lyon'" in caplog.text


def test_done_in_a_later_file_prevails_over_in(plan, mmup):
    put(Path("z.csv"), "agent,source,target,lock\nnorth,b,a,in\n")
    put(Path("a.csv"), "agent,edge_id,lock\nnorth,n1,done\n")
    assert plan("--locks", "z.csv", "--locks", "a.csv", *NIGHTLY).returncode == 0
    assert (upgraded(), read_run("out").summary["total_cost_before"]) == (["s1", "s2"], 59)
    answer = json.loads(mmup("explain", "out", "--agent=north", "--edge-id=n2", "--json").stdout)
    assert answer["objective_otherwise"] == 50
    assert "the same lock as on every other row" in plan("--locks=a.csv", "--locks=z.csv").stderr
