"""A watcher's proof takes only the sites that changed, and is no weaker for that."""

import pyarrow.parquet as pq
import pytest

from forgery import changed, load, store
from mmup_pipeline.verify import buckets
from mmup_pipeline.verify.changes import ChangeProver
from priced_forgery import priced
from proofs import priced_table
from strategies import random_rows


def site(name, seed=0):
    rows = random_rows(f"{name} {seed}", agents=1, nodes=6, edges=12, top=99)
    return [priced(row | {"agent": name}, 1 + n % 5) for n, row in enumerate(rows)]


@pytest.fixture(params=["--budget=9", "--spend=21"])
def prove(request, mmup, tmp_path, monkeypatch):
    """Plans some files, perhaps forges the run, and gives its judgement and the sites it took."""
    prover, taken, check = ChangeProver(2), [], buckets.check_sites

    def noting(sites, statement):
        taken.extend(sites.names.to_pylist())
        return check(sites, statement)

    monkeypatch.setattr(buckets, "check_sites", noting)
    (tmp_path / "in").mkdir()

    def run(*options, forge=None, **files):
        for name, rows in files.items():
            pq.write_table(priced_table(rows), tmp_path / "in" / f"{name}.parquet")
        call = "plan", tmp_path / "in", request.param, "--output", tmp_path / "out", *options
        assert mmup(*call).returncode == 0
        if forge:
            store(tmp_path / "out", forge(load(tmp_path / "out")))
        taken.clear()
        return prover(str(tmp_path / "out")), set(taken)

    return run


def upgrades(folder):
    plan = load(folder / "out")["plan"]
    return {(row["agent"], row["step"], row["edge_id"]) for row in plan}


def test_only_sites_with_other_links_or_other_upgrades_are_proved_again(prove, tmp_path):
    first, second = site("a") + site("b") + site("c"), site("d") + site("e") + site("f")
    assert prove(first=first, second=second) == (([], "optimal"), set("abcdef"))
    assert prove(first=first[::-1]) == (([], "optimal"), set())
    for seed in range(1, 4):
        before = upgrades(tmp_path)
        judgement, taken = prove(second=site("d", seed) + site("e"))
        assert judgement == ([], "optimal")
        assert taken == {"d"} | {agent for agent, *_ in before ^ upgrades(tmp_path)} - {"f"}


def test_a_false_figure_is_refuted_though_its_sites_input_is_as_it_was(prove):
    prove(first=site("a") + site("b"), second=site("c"))
    forgeries = [
        ("curves", {"cost": 1.0}, "cost in curves"),
        ("basis", {"cost": 0.5}, "basis has"),
        ("agents", {"cost_floor": 0.5}, "cost_floor in agents"),
        ("plan", {"objective_after": 0.5}, "objective_after in plan"),
        ("plan", {"rank": 99}, "plan has rank"),
    ]
    for table, cells, reason in forgeries:
        (refutations, _), _ = prove(forge=lambda run, t=table, c=cells: changed(run, t, 0, **c))
        assert reason in "".join(refutations)
    assert prove() == (([], "optimal"), set())


def test_a_run_that_misses_a_change_of_the_input_is_refuted(prove, tmp_path):
    prove(first=site("a"), second=site("b"))
    old = load(tmp_path / "out")

    def stale(run):
        return old | {"summary": old["summary"] | {"inputs": run["summary"]["inputs"]}}

    (refutations, _), _ = prove(second=site("b", 1), forge=stale)
    assert refutations[0].startswith("agent 'b': ")


def test_side_files_and_bad_rows_count_as_changes(prove, tmp_path):
    agents, locks = tmp_path / "agents.csv", tmp_path / "locks.csv"
    agents.write_text("agent,weight\na,1\n")
    locks.write_text("agent,edge_id,lock\n")
    options = "--agents", agents, "--locks", locks, "--skip-bad-agents"
    prove(*options, first=site("a") + site("b") + site("c"))
    agents.write_text("agent,weight\na,1.01\n")
    judgement, taken = prove(*options)
    assert (judgement, "a" in taken) == (([], "optimal"), True)
    locks.write_text("agent,edge_id,lock\nb,e0,out\n")
    judgement, taken = prove(*options)
    assert (judgement, "b" in taken) == (([], "optimal"), True)
    for _ in range(2):
        judgement, taken = prove(*options, second=[site("c")[0]])  # Its id comes twice.
        assert (judgement, "c" in taken) == (([], "optimal"), False)
