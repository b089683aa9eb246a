"""`solve` of a table, against `solve` of the same rows as graphs, and against the job."""

import pickle
import random
import warnings

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from drivers import read_run
from mmup_core import InputError, solve
from networks import random_network, random_options
from processes import ROOT, TINY

FRAMES = [pa.Table.from_pylist, pd.DataFrame, pl.DataFrame]


def outcome(agents, **options):
    try:
        with warnings.catch_warnings(action="ignore"):
            plan = solve(agents, **options)
    except InputError:
        return None
    trees = {agent: sorted(key for *_, key in plan.basis(agent)) for agent in plan.costs}
    upgrades = [(up.agent, up.edge[2], up.saving) for up in plan.upgrades]
    return plan.objective, plan.costs, trees, upgrades, plan.to_arrow("agents")


@pytest.mark.parametrize("frame", FRAMES)
def test_every_option_means_what_it_does_for_graphs(frame):
    rng, planned = random.Random(0), 0
    for _ in range(30):
        options, has_sources, has_locks = (
            random_options(rng),
            rng.random() < 0.5,
            rng.random() < 0.5,
        )
        sites = {n: random_network(rng, n, options, has_sources, has_locks) for n in (3, 20, 100)}
        options = options | rng.choice([{"budget": 7}, {"spend": 25}]) | {"weights": {20: 3}}
        if has_locks:
            options["locks"] = {name: site.locks() for name, site in sites.items()}
        if has_sources:
            options["sources"] = {name: site.sources for name, site in sites.items()}
        if "budget" in options:
            options["regions"] = {"north": {"max_upgrades": 3}}
        rows = [r | {"region": "north" if n == 3 else None} for n in sites for r in sites[n].rows]
        rng.shuffle(rows)
        graphs = {name: site.as_graph() for name, site in sites.items()}
        expected = outcome(graphs, region={3: "north"} if "regions" in options else None, **options)
        assert outcome(frame(rows), **options) == expected
        planned += expected is not None
    assert planned > 15


def test_the_sample_gives_the_tables_of_the_job(mmup, tmp_path):
    path = ROOT / "data/sample/edges.parquet"
    assert mmup("plan", path, "--budget=200", "--output", tmp_path).returncode == 0
    run = read_run(tmp_path)
    frames = (
        pq.ParquetFile(path).read().to_reader(),
        pd.read_parquet(path).astype({"source": "category"}).set_index("agent"),
        pl.read_parquet(path).cast({"agent": pl.Categorical}),
    )
    for frame in frames:
        plan = solve(frame, 200)
        assert plan.to_arrow() == run.plan.drop_columns("run_id")
        assert plan.to_arrow("basis") == run.basis


def test_a_plan_is_in_the_callers_values_and_safe_from_later_changes():
    columns = {"agent": 7, "source": [1, 2, 1], "target": [2, 3, 3], "note": [object()] * 3}
    links = pd.DataFrame(columns | {"ms": [7.0, 6, 9], "fibre": [4, None, 1]})
    plan = solve(links, 1, default_cost="ms", upgraded_cost="fibre")
    links.loc[:, "ms"] = 0
    plan = pickle.loads(pickle.dumps(plan))
    assert plan.upgrades == [(7, (1, 3, 2), (1, 2, 0), 6, False)]
    assert sorted(plan.tree(7).edges(data="ms")) == [(1, 3, 9), (2, 3, 6)]
    assert plan.for_budget(0).costs == {7: 13}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.drop(columns="upgraded_cost"), "one column 'upgraded_cost'; it has agent"),
        (lambda f: f[:0], "no rows"),
        (lambda f: f.assign(default_cost="dear"), "'default_cost' should hold numbers"),
        (lambda f: f.assign(source=0.5), "'source' should hold text or whole numbers"),
        (lambda f: f.replace({"target": {"Y": None}}), r"'south', row 3 .*target is None"),
        (lambda f: f.replace({"upgraded_cost": {5: 50}}), r"'north', row 1 .*is 50.*at most"),
        (lambda f: f[::-1].replace({"edge_id": {"BC": "AB"}}), r"'north', row 4 .*is 'AB'"),
        (lambda f: f.assign(region=list("aabccc")), "row 2 .*same region"),
    ],
)
def test_a_bad_table_is_refused_by_its_row(change, message):
    with pytest.raises(InputError, match=message):
        solve(change(pd.read_csv(TINY)), 1, regions={})
