"""The external sort, with its sizes shrunk so that a few rows take every path."""

import tempfile
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers import plan_tables, read_run
from mmup_core.curves.table import compute_curves
from mmup_core.problem.statement import Problem
from mmup_pipeline import grouping
from mmup_pipeline.grouping import Range, are_one_cut


@pytest.fixture(scope="module", autouse=True)
def tiny_sizes():
    sizes = {"CHUNK_ROWS": 2, "RANGE_ROWS": (2, 4), "SPILL_ROWS": 1, "SMALL_DICTIONARY": 3}
    with pytest.MonkeyPatch.context() as patch:
        for name, size in sizes.items():
            patch.setattr(grouping, name, size)
        yield


names = st.sampled_from(["", "a", "a ", "ab", "b", "B", "é", "\uffff", "\U0001f600", "10", "9"])


@given(st.lists(st.lists(names, min_size=1, max_size=20), max_size=5))
def test_every_row_reaches_the_one_batch_of_its_agent_in_order_of_name(tables):
    rows = [[(agent, f"{i}/{j}") for j, agent in enumerate(t)] for i, t in enumerate(tables)]
    with tempfile.TemporaryDirectory() as scratch:
        files = [
            grouping.sort_and_spill(
                [pa.table(list(zip(*part, strict=True)), ["agent", "edge_id"])], scratch
            )
            for part in rows
        ]
        batches = [grouping.gather(names)[0] for names in grouping.cut_ranges(files, scratch)]
    found, agents = [], []
    for batch in batches:
        for i, agent in enumerate(batch.agents.to_pylist()):
            own = batch.rows[batch.offsets[i] : batch.offsets[i + 1]]
            assert set(own["agent"].to_pylist()) == {agent}
            found += [(agent, edge) for edge in own["edge_id"].to_pylist()]
            agents.append(agent)
    assert Counter(found) == Counter(row for part in rows for row in part)
    assert agents == sorted(set(agents))


@pytest.mark.parametrize("objective", ["sum", "max"])
def test_many_ranges_with_skipped_agents_give_the_tables_of_one_batch(mmup, tmp_path, objective):
    rng, size = np.random.default_rng(1), 300
    agent, default = rng.integers(0, 20, size), rng.integers(2, 6, size).astype(float)
    edges = pa.table(
        {
            "agent": agent.astype(str),
            "source": rng.integers(0, 5, size).astype(str),
            "target": rng.integers(0, 5, size).astype(str),
            "default_cost": default,
            "upgraded_cost": default - rng.integers(0, 3, size),
        }
    )
    bad = {"agent": ["0", "13", "9"], "source": ["x"] * 3, "target": ["y"] * 3}
    pq.write_table(edges[:150], tmp_path / "a.parquet")
    pq.write_table(edges[150:], tmp_path / "b.parquet")
    costs = {"default_cost": [1] * 3, "upgraded_cost": [2] * 3}
    pq.write_table(pa.table(bad | costs), tmp_path / "c.parquet")
    options = ["--objective", objective, "--min-upgrades", 3, "--skip-bad-agents"]
    done = mmup("plan", tmp_path, "--budget", 55, "--output", tmp_path / "out", *options)
    assert done.returncode == 0, done.stderr
    assert len(list((tmp_path / "out/latest/agents").iterdir())) > 5
    good = compute_curves(edges.filter(~np.isin(agent, [0, 13, 9])))
    expected, run = (
        plan_tables([good], Problem(55, objective, min_upgrades=3)),
        read_run(tmp_path / "out"),
    )
    for name in ("plan", "agents", "curves", "basis"):
        table = getattr(expected, name)
        assert getattr(run, name).select(table.schema.names).equals(table), name
    assert run.summary.items() >= expected.summary.items()


def test_ranges_of_two_attempts_are_not_one_cut():
    def cut(name):
        return [Range(0, 2, "", name, []), Range(1, 2, name, None, [])]

    first, second = cut("m"), cut("n")
    assert are_one_cut(first[::-1])
    for ranges in [first[0], second[1]], [second[0], first[1]], first[:1], first[:1] * 2:
        assert not are_one_cut(ranges)
