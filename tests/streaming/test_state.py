"""The log that Beam's state holds, and the plans made from it part by part."""

import random

import pytest

from drivers import plan_rows
from mmup_core.allocation import top_k
from mmup_core.problem.terms import Terms
from mmup_pipeline import Snapshot
from mmup_pipeline.planning.review import Strictness
from mmup_pipeline.reading.agents_file import load_agents
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.runs.summary import PlanRequest
from mmup_pipeline.streaming import entries, partitions, update
from mmup_pipeline.streaming.changes import Change, ChangeCoder, Origin, change_of
from mmup_pipeline.streaming.follower import Follower, StreamSettings
from oracles import edge_table, link
from strategies import random_rows

KINDS = load_agents(None).select(["agent", "matroid"])


class Bag(list):
    add = list.append


class Cell:
    value = None

    def read(self):
        return self.value

    def write(self, value):
        self.value = value


@pytest.fixture(autouse=True)
def _small(monkeypatch):
    monkeypatch.setattr(partitions, "_LEAST_PART_EDGES", 16)
    monkeypatch.setattr(partitions, "_SLACK_BYTES", 0)
    monkeypatch.setattr(entries, "_ENTRY_ROWS", 20)
    monkeypatch.setattr(top_k, "_STRIDE", 2)


def take_in(change, follower, log, cell=None):
    return update._take_in(entries.solve_change(change), change.origin, follower, log, cell)


def layout(follower):
    return [part.curves.names.to_pylist() for part in follower.sites.current()[0]]


@pytest.mark.parametrize(("objective", "budget"), [("sum", 9), ("max", 20), ("sum", 0)])
def test_each_plan_is_the_batch_plan_and_the_log_alone_gives_it_too(objective, budget):
    rng, rules = (
        random.Random(budget),
        StreamSettings(PlanRequest(Terms(budget, objective), True, Strictness()), None, None),
    )
    follower, log, truth = Follower(rules, []), Bag(), {}
    for version in range(25):
        snapshots = []
        for agent in (f"site{i}" for i in rng.sample(range(15), rng.randint(1, 5))):
            rows = random_rows(rng.random(), 1, 6, rng.choice([0, 3, 9, 20]))
            truth[agent] = rows = [row | {"agent": agent} for row in rows]
            if version and rng.random() < 0.1:
                rows, truth[agent] = [link(agent, 0, 1, 2, 3, 4)], None
            snapshots.append(Snapshot(agent, version, edge_table(rows)))
        take_in(change_of(snapshots, ReadOptions(), KINDS), follower, log)
        rows = [row for own in truth.values() for row in own or ()]
        want = plan_rows(rows, budget, objective=objective)
        assert follower.plan(1, None).plan().equals(want.plan)
    restored = Follower(rules, log)
    assert layout(restored) == layout(follower)
    assert len(layout(follower)) > 2
    plan = restored.plan(1, None)
    assert plan.plan().equals(want.plan)
    assert plan.rejected()["agent"].to_pylist() == sorted(a for a in truth if truth[a] is None)
    late = [Snapshot(agent, -1, edge_table([link(agent, 0, 1, 2, 4, 3)])) for agent in truth]
    assert not take_in(change_of(late, ReadOptions(), KINDS), restored, log)


def test_the_state_does_not_grow_with_updates_even_if_every_name_is_new():
    follower, log, sizes = (
        Follower(StreamSettings(PlanRequest(Terms(5), False, Strictness()), None, None), []),
        Bag(),
        [],
    )
    for version in range(160):
        agent = f"site{version % 8}"
        rows = [link(agent, i, f"{version:03}-{i}", f"{version:03}-0", 9, 1) for i in range(4)]
        table = edge_table(rows)
        table = table.set_column(2, "source", table["source"].dictionary_encode())
        snapshot = Snapshot(agent, version, table)
        take_in(change_of([snapshot], ReadOptions(), KINDS), follower, log)
        sizes.append(sum(map(len, log)))
    assert max(sizes[120:]) <= 1.05 * max(sizes[:40])
    parts, _ = follower.sites.current()
    assert sum(len(part.curves.edges["source"].chunk(0).dictionary) for part in parts) == 32


def test_a_source_that_starts_afresh_removes_the_sites_that_it_does_not_list():
    follower, log, cell = (
        Follower(StreamSettings(PlanRequest(Terms(5), False, Strictness()), None, None), []),
        Bag(),
        Cell(),
    )
    for version, agents in enumerate(["ab", "bc"]):
        rows = [Snapshot(a, version, edge_table([link(a, 0, 1, 2, 4, 3)])) for a in agents]
        change = change_of(rows, ReadOptions(), KINDS)
        origin = Origin(version, load_agents(None), {}, "", is_whole=True)
        encoded = ChangeCoder().encode(Change(change.versions, change.rows, origin))
        take_in(ChangeCoder().decode(encoded), follower, log, cell)
    assert follower.plan(1, cell.read()).agents()["agent"].to_pylist() == ["b", "c"]
