"""The proof of an operated network: true runs are proved, and forged ones are refuted."""

import random
import re
from itertools import permutations

import pytest

from judged_runs import SEEDS, Case, edited, site_of
from mmup_core import InputError
from mmup_core.problem.statement import Problem
from networks import OPTIONS, random_network, random_options


def random_case(folder, rng, kind, has_ids):
    """A problem that can be planned, and its run."""
    while True:
        options, has_sources = random_options(rng), rng.random() < 0.6
        has_locks = has_ids and rng.random() < 0.5
        sites = [random_network(rng, name, options, has_sources, has_locks) for name in "xy"]
        for row in (row for site in sites for row in site.rows if not has_ids):
            row["edge_id"] = None
        terms = {kind: rng.randint(2, 9 if kind == "budget" else 25)}
        terms["objective"] = rng.choice(["sum", "max"])
        terms["penalty"] = rng.choice(["linear", "power:2", "over:5"])
        terms |= rng.choice([{}, {}, {"min_upgrades": rng.randint(1, 4)}, {"max_upgrades": 2}])
        case = Case(folder, sites, **terms)
        try:
            return case, case.plan()
        except InputError:
            continue


@pytest.mark.parametrize("has_ids", [True, False])
@pytest.mark.parametrize("kind", ["budget", "spend"])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_true_run_is_proved(tmp_path, seed, kind, has_ids):
    case, run = random_case(tmp_path, random.Random(seed), kind, has_ids)
    assert case.verdict(run, parts=1 + seed % 2)[:2] == ("optimal", [])


def without_ids(folder, links, terms):
    site = site_of("x", links, **OPTIONS)
    for row in site.rows:
        row["edge_id"] = None
    return Case(folder, [site], **terms)


TWINS = {
    "fixed and switchable": ["a a b 5 5 switch", "b a b 5 5", "c b c 5 3"],
    "in and out of service": ["a a b 5 5 switch off", "b a b 5 5 switch", "c b c 5 3"],
    "of two assets": ["a a b 5 1 pipe=p price=2", "b a b 5 4 pipe=p", "c a b 5 1 pipe=q price=2"],
}


@pytest.mark.parametrize("kind", ["budget", "spend"])
@pytest.mark.parametrize("twins", TWINS)
def test_a_row_may_stand_for_any_of_some_identical_links(tmp_path, twins, kind):
    for links in permutations(TWINS[twins]):
        case = without_ids(tmp_path, "\n".join(links), {kind: 3, "min_upgrades": 2})
        run = case.plan()
        assert case.verdict(run)[:2] == ("optimal", [])
    assert "cost_after in agents" in case.refutation(edited(run, "agents", cost_after=1.0))


RING = """
    feeder s a 6 2
    second s a 7 3
    left   a b 5 1 switch pipe=left
    wide   a b 5 2 switch pipe=left
    right  s b 9 8 switch
    tie    s c 1 - off switch
    far    b c 8 - switch
    dead   a c 0 0 off
"""
"""Two fixed circuits side by side, an asset of two rows, switches, and an unusable link."""


def ring(folder, links=RING, terms=None, **options):
    return Case(folder, [site_of("x", links, **OPTIONS | options)], **terms or {"budget": 3})


def test_the_ring_is_proved(tmp_path):
    case = ring(tmp_path)
    run = case.plan()
    assert [row["edge_id"] for row in run["basis"]].count("second") == 1
    assert {r["edge_id"]: r["action"] for r in run["switching"]} == {
        "tie": "connect",
        "right": "disconnect",
        "far": "disconnect",
    }
    assert case.verdict(run).status == "optimal"


@pytest.mark.parametrize("terms", [{"budget": 1, "min_upgrades": 1}, {"spend": 1}])
@pytest.mark.parametrize(
    ("old", "new", "refutation"),
    [
        ("7 3", "7 3 switch", r"basis lacks s - a \[second\], which is in service and fixed"),
        ("0 0 off", "0 0 off switch", r"basis has a - c \[dead\], but it is out of service"),
        ("0 0 off", "90 0", r"plan upgrades a - c \[dead\] at rank 1, but it is out of service"),
        ("1 - off switch", "1 - off", "basis is not a cheapest one"),
        ("9 8 switch", "9 8", "basis is not a cheapest one"),
    ],
)
def test_the_plan_of_a_network_in_another_state_is_refuted(tmp_path, terms, old, new, refutation):
    forged = ring(tmp_path / "other", RING.replace(old, new), terms).plan()
    assert re.search(refutation, ring(tmp_path, RING, terms).refutation(forged))


@pytest.mark.parametrize("terms", [{"budget": 9}, {"spend": 9}])
def test_two_rows_of_an_asset_are_refuted(tmp_path, terms):
    terms = terms | {"min_upgrades": 5}
    forged = ring(tmp_path / "other", RING.replace("pipe=left", ""), terms).plan()
    links = RING + "spare s c 4 4 switch"
    assert "already upgraded another row of that asset" in ring(tmp_path, links, terms).refutation(
        forged
    )


def test_another_row_of_a_locked_asset_is_refuted(tmp_path):
    forged = ring(tmp_path / "other", RING.replace("5 1", "5 1 lock=in")).plan()
    case = ring(tmp_path, RING.replace("5 2", "5 2 lock=in"))
    assert "another row of its asset is locked" in case.refutation(forged)


def switch(edge_id, source, target, action):
    return {"agent": "x", "edge_id": edge_id, "source": source, "target": target, "action": action}


def test_hidden_and_invented_switches_are_refuted(tmp_path):
    case = ring(tmp_path)
    run = case.plan()
    for hidden in run["switching"]:
        rest = [row for row in run["switching"] if row is not hidden]
        assert f"should {hidden['action']}" in case.refutation(run | {"switching": rest})
    for invented in (
        switch("second", "s", "a", "disconnect"),
        switch("wide", "a", "b", "disconnect"),
        switch("dead", "a", "c", "connect"),
        switch("none", "a", "c", "connect"),
        run["switching"][0],
    ):
        forged = run | {"switching": [*run["switching"], invented]}
        assert "does not follow from the links in service" in case.refutation(forged)
    assert "has 'open'" in case.refutation(edited(run, "switching", action="open"))


def test_a_switch_that_gains_nothing_is_refuted(tmp_path):
    case = ring(tmp_path, "old a b 3 - switch \n new a b 3 - off switch \n spur b c 2 1")
    forged = edited(case.plan(), "basis", {"edge_id": "old"}, edge_id="new")
    forged["switching"] = [
        switch("new", "a", "b", "connect"),
        switch("old", "a", "b", "disconnect"),
    ]
    assert "it switches for no gain" in case.refutation(forged)


@pytest.mark.parametrize(
    ("table", "name"),
    [
        *(("agents", name) for name in ("cost_today", "components", "nodes", "edges")),
        *(("summary", name) for name in ("total_cost_today", "objective_today")),
    ],
)
def test_a_false_figure_is_refuted(tmp_path, table, name):
    case = ring(tmp_path, terms={"budget": 2, "penalty": "power:2"})
    run = case.plan()
    true = (run[table] if table == "summary" else run[table][0])[name]
    false = true + 1 if isinstance(true, int) else true * (1 + 1e-11)
    assert case.refutation(edited(run, table, **{name: false})).count(f"{name} in ") == 1


@pytest.mark.parametrize(("name", "true"), [("unused_links", 4), ("unused_cost", 30)])
def test_false_unused_links_are_refuted(tmp_path, name, true):
    case = Case(tmp_path, [site_of("x", RING + "plan s c - 50", asset="pipe")], budget=0)
    run = case.plan()
    assert (run["summary"][name], case.verdict(run).status) == (true, "optimal")
    for false in true - 1, true + 1, None:
        assert f"but should be {true}" in case.refutation(edited(run, "summary", **{name: false}))


def reordered(run, *edge_ids):
    """A run whose builds come in another order. Each row keeps the figures of its place."""
    rows = {row["edge_id"]: row for row in run["plan"]}
    moving = "edge_id", "source", "target", "upgraded_cost", "locked"
    plan = [
        place | {name: rows[edge_id][name] for name in moving if name in place}
        for place, edge_id in zip(run["plan"], edge_ids, strict=True)
    ]
    return run | {"plan": plan}


@pytest.mark.parametrize("terms", [{"budget": 3}, {"spend": 3}])
@pytest.mark.parametrize("lock", ["", "lock=in"])
def test_a_spur_before_its_trunk_is_refuted(tmp_path, terms, lock):
    links = f"spur b c - 1 {lock} \n trunk a b - 9 \n feeder s a 2 - \n island p q - 4"
    case = Case(tmp_path, [site_of("x", links, ["s"])], **terms)
    run = case.plan()
    assert case.verdict(reordered(run, "island", "trunk", "spur")).status == "optimal"
    assert case.refutation(reordered(run, "spur", "trunk", "island")) == (
        "agent 'x': plan builds b - c [spur] at rank 1, before the link that supplies it"
    )


def test_locked_builds_that_close_a_loop_may_come_before_or_after_their_trunk(tmp_path):
    links = """
        one   a b - 1 lock=in
        two   a b - 2 lock=in
        spur  b c - 1
        trunk s a - 5
        dear  s a - 6
    """

    def with_trunk_first(trunk):
        locked = links.replace(trunk, f"{trunk} lock=in").replace("c - 1", "c - 1 lock=in")
        run = Case(tmp_path / "other", [site_of("x", locked, "s")], budget=4).plan()
        for row in run["plan"]:
            row["locked"] = row["edge_id"] in ("one", "two")
        return run

    case = Case(tmp_path, [site_of("x", links, "s")], budget=4)
    assert case.verdict(case.plan()).status == "optimal"
    assert case.verdict(with_trunk_first("s a - 5")).status == "optimal"
    assert "upgrade s - a [trunk] instead" in case.refutation(with_trunk_first("s a - 6"))


def test_the_command_says_what_it_proved_and_finds_moved_sources(tmp_path, mmup):
    case, output = Case(tmp_path, [site_of("x", RING, "sb", **OPTIONS)], budget=2), tmp_path / "out"
    assert mmup("plan", *case.command(output)).returncode == 0
    lines = mmup("verify", output).stdout.splitlines()
    assert lines[0] == "Proved optimal: 2 upgrades for 1 site with 8 links"
    assert {"In service", "Switching", "Assets", "Sources"} < {line[2:12].strip() for line in lines}

    moved = (tmp_path / "sources.csv").rename(tmp_path / "moved.csv")
    assert mmup("verify", output).returncode == 2
    assert mmup("verify", output, "--sources", moved).returncode == 0
    moved.write_text("agent,node\nx,s\n")
    assert mmup("verify", output, "--sources", moved).stdout.startswith("Refuted")
    assert (
        "leave out --regions"
        in mmup("verify", output, "--regions", moved, "--sources", moved).stderr
    )


def test_a_setting_that_the_proof_does_not_know_is_never_proved(tmp_path, mmup, monkeypatch):
    recorded = Problem.to_summary
    monkeypatch.setattr(Problem, "to_summary", lambda self: recorded(self) | {"max_loops": 2})
    assert mmup("plan", *ring(tmp_path).command(tmp_path / "out")).returncode == 0
    result = mmup("verify", tmp_path / "out")
    assert (result.returncode, result.stdout) == (2, "")
    assert "'max_loops', which the proof does not know" in result.stderr
