"""The log that Beam's state holds, and the plans made from it part by part."""

import itertools
import pickle
import random

import apache_beam as beam
import pytest
from apache_beam.typehints import Any, List, Tuple

from drivers import plan_rows, read_run
from mmup_core.problem.statement import Problem
from mmup_pipeline import Snapshot, UpdatePlan
from mmup_pipeline.files import storage
from mmup_pipeline.reading.agents_file import load_agents
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.solving import RunPolicy
from mmup_pipeline.streaming import changes, log
from mmup_pipeline.streaming.changes import (
    Arrivals,
    Change,
    ChangeCoder,
    ChangePiece,
    Origin,
    change_of,
)
from mmup_pipeline.streaming.follower import Follower, StreamSettings
from mmup_pipeline.streaming.stored import StateCoder
from oracles import edge_table, link
from processes import whole_runs
from release.checkpoint import Stream
from strategies import random_rows

KINDS = load_agents(None).select(["agent", "matroid"])


@pytest.fixture(autouse=True)
def _small(monkeypatch):
    monkeypatch.setattr(log, "LEAST_PART_EDGES", 16)
    monkeypatch.setattr(log, "SLACK_BYTES", 0)
    monkeypatch.setattr(log, "ENTRY_ROWS", 20)


def stream_of(budget, **options):
    """`UpdatePlan` on cells in memory, with a plan for each element."""
    return Stream("budget", None, "watcher", budget=budget, on_refusal=pytest.fail, **options)


def replayed(stream, settings):
    return Follower(settings, stream.cells["log"].read())


def layout(follower):
    return [part.curves.names.to_pylist() for part in follower.sites.current()[0]]


@pytest.mark.parametrize(("objective", "budget"), [("sum", 9), ("max", 20), ("sum", 0)])
def test_each_plan_is_the_batch_plan_and_the_log_alone_gives_it_too(objective, budget):
    rng, stream, truth = random.Random(budget), stream_of(budget, objective=objective), {}
    rules = StreamSettings(Problem(budget, objective), RunPolicy(skip_bad_agents=True))
    follower = Follower(rules, [])
    for version in range(25):
        snapshots = []
        for agent in (f"site{i}" for i in rng.sample(range(15), rng.randint(1, 5))):
            rows = random_rows(rng.random(), 1, 6, rng.choice([0, 3, 9, 20]))
            truth[agent] = rows = [row | {"agent": agent} for row in rows]
            if version and rng.random() < 0.1:
                rows, truth[agent] = [link(agent, 0, 1, 2, 3, 4)], None
            snapshots.append(Snapshot(agent, version, edge_table(rows)))
        (update,) = stream.process(snapshots)
        follower.sites.take_in(log.solve_change(change_of(snapshots, ReadOptions(), KINDS)), [])
        follower.sites.current()
        rows = [row for own in truth.values() for row in own or ()]
        want = plan_rows(rows, budget, objective=objective)
        assert update.plan().equals(want.plan)
    restored = replayed(stream, rules)
    assert layout(restored) == layout(follower)
    assert len(layout(follower)) > 2
    plan = restored.plan(1, None)
    assert plan.plan().equals(want.plan)
    assert plan.rejected()["agent"].to_pylist() == sorted(a for a in truth if truth[a] is None)
    late = [Snapshot(agent, -1, edge_table([link(agent, 0, 1, 2, 4, 3)])) for agent in truth]
    assert stream.process(late) == []


def test_the_state_does_not_grow_with_updates_even_if_every_name_is_new():
    stream, sizes = stream_of(5, delay=60), []
    for version in range(160):
        agent = f"site{version % 8}"
        rows = [link(agent, i, f"{version:03}-{i}", f"{version:03}-0", 9, 1) for i in range(4)]
        table = edge_table(rows)
        table = table.set_column(2, "source", table["source"].dictionary_encode())
        stream.process(Snapshot(agent, version, table))
        sizes.append(sum(map(len, stream.checkpoint()["log"])))
    assert max(sizes[120:]) <= 1.05 * max(sizes[:40])
    parts, _ = replayed(stream, StreamSettings(Problem(5))).sites.current()
    assert sum(len(part.curves.edges["source"].chunk(0).dictionary) for part in parts) == 32


def test_a_source_that_starts_afresh_removes_the_sites_that_it_does_not_list():
    stream = stream_of(5)
    for version, agents in enumerate(["ab", "bc"]):
        rows = [Snapshot(a, version, edge_table([link(a, 0, 1, 2, 4, 3)])) for a in agents]
        change = change_of(rows, ReadOptions(), KINDS)
        origin = Origin(version, load_agents(None), {}, "", is_whole=True)
        encoded = ChangeCoder().encode(Change(change.versions, change.rows, origin))
        (update,) = stream.process(ChangeCoder().decode(encoded))
    assert update.agents()["agent"].to_pylist() == ["b", "c"]


def test_stored_classes_are_restored_wherever_they_were_and_keep_their_fields():
    piece, origin = ChangePiece(3, 2, 0, 2, 1), Origin(3, load_agents(None), None, "news")
    arrivals = Arrivals(2, {3: {piece: origin}})
    elsewhere = pickle.dumps(arrivals, 2).replace(b"streaming.changes", b"somewhere.else")
    assert b"somewhere.else" in elsewhere
    assert StateCoder().decode(elsewhere) == arrivals
    released = {
        Arrivals: "done waiting",
        Change: "versions rows origin piece",
        ChangePiece: "version follows number pieces_in_all threads",
        Origin: "version agents record news problem is_whole threads",
    }
    for cls, names in released.items():
        assert " ".join(cls.__annotations__).startswith(names)


def test_an_element_between_the_two_steps_is_restored_wherever_its_classes_were():
    plans = beam.Pipeline("FnApiRunner") | beam.Impulse() | UpdatePlan(1)
    element = 0, ([b"entry"], Origin(3, load_agents(None), None, ""), ChangePiece(3, 2, 0, 2, 1))
    as_released = beam.coders.registry.get_coder(Tuple[int, Tuple[List[bytes], Any, Any]])
    elsewhere = as_released.encode(element).replace(b"streaming.changes", b"streaming.changed")
    coder = beam.coders.registry.get_coder(plans.producer.inputs[0].element_type)
    assert b"streaming.changed" in elsewhere
    assert coder.decode(elsewhere) == element


@pytest.mark.parametrize("seed", range(4))
def test_a_large_change_comes_in_small_pieces_that_take_effect_together(monkeypatch, seed):
    monkeypatch.setattr(changes, "PIECE_BYTES", 4000)
    rng, process = random.Random(seed), stream_of(9).process
    for version, first in enumerate([0, 10]):  # The second removes ten sites, by not having them.
        rows = random_rows(rng.random(), 40, 5, 9)[9 * first :]
        agents = {row["agent"] for row in rows}
        snapshots = [
            Snapshot(a, version, edge_table([r for r in rows if r["agent"] == a])) for a in agents
        ]
        change = change_of(snapshots, ReadOptions(), KINDS)
        origin = Origin(version, load_agents(None), None, "", is_whole=True)
        pieces = list(Change(change.versions, change.rows, origin).in_pieces(None))
        assert len(pieces) > 4
        assert max(sum(table.nbytes for table in piece.rows) for piece in pieces) < 2 * 4000
        last, *others = (
            ChangeCoder().decode(ChangeCoder().encode(piece))
            for piece in rng.sample(pieces, len(pieces))
        )
        assert [process(piece) for piece in [*others, others[0]]] == [[]] * len(pieces)
        (plan,) = process(last)
        assert plan.plan().equals(plan_rows(rows, 9).plan)
        assert (plan.summary["agents"], process(last)) == (40 - first, [])


def sent(rows, version, previous, removed=()):
    """The elements of a watcher's change, which has a table for each site."""
    agents = sorted({row["agent"] for row in rows})
    tables = [edge_table([row for row in rows if row["agent"] == agent]) for agent in agents]
    snapshots = [*map(Snapshot, agents, [version] * len(agents), tables)]
    change = change_of(snapshots + [Snapshot(a, version) for a in removed], ReadOptions(), KINDS)
    origin = Origin(version, load_agents(None), None, "", is_whole=previous is None)
    return list(Change(change.versions, change.rows, origin).in_pieces(previous))


@pytest.mark.parametrize("seed", range(12))
def test_in_any_order_each_plan_is_for_a_state_that_the_folder_had(monkeypatch, seed):
    monkeypatch.setattr(changes, "PIECE_BYTES", 12_000)
    rng, process = random.Random(seed), stream_of(9).process
    first, second, third = (random_rows(rng.random(), 12, 5, 9) for _ in range(3))
    states = [first, second[:9] + first[9:], third[:72], second[:9] + third[9:63]]
    elements = [
        *sent(first, 1, None),
        *sent(second[:9], 3, 1),
        *sent(third[:72], 4, None),  # The source has started again, and four sites have gone.
        *sent(second[:9], 7, 4, removed=[third[63]["agent"]]),
    ]
    if seed % 2:
        del elements[1]  # The first change is never completed.
    elements += rng.sample(elements, 3)
    rng.shuffle(elements)
    right = [plan_rows(rows, 9).agents for rows in states]
    made = [right.index(plan.agents()) for element in elements for plan in process(element)]
    assert made == sorted(set(made))
    assert made[-1] == len(states) - 1


def test_the_pieces_of_many_tiny_files_are_small_when_encoded(monkeypatch):
    monkeypatch.setattr(changes, "PIECE_BYTES", 20_000)
    pieces = sent(random_rows(1, 60, 3, 3), 1, None)
    assert max(len(ChangeCoder().encode(piece)) for piece in pieces) < 20_000


@pytest.mark.parametrize("seed", range(4))
def test_a_plan_that_stalls_or_fails_never_replaces_a_newer_one(tmp_path, monkeypatch, seed):
    settings = StreamSettings(Problem(9), output=str(tmp_path))
    followers = [Follower(settings, []) for _ in range(2)]
    for follower, agents in zip(followers, ["a", "ab"], strict=True):
        snapshots = [Snapshot(a, 1, edge_table([link(a, 0, 1, 2, 4, 3)])) for a in agents]
        follower.sites.take_in(log.solve_change(change_of(snapshots, ReadOptions(), KINDS)), [])
    old, new = followers
    writes, create = itertools.count(), storage.create

    def stalling(path):
        if (number := next(writes)) == seed:
            new.plan(2, None)
        elif number == 100 + seed:
            raise OSError("injected")
        return create(path)

    monkeypatch.setattr(storage, "create", stalling)
    old.plan(1, None)
    assert (len(whole_runs(tmp_path)), read_run(tmp_path).summary["agents"]) == (2, 2)
    change = change_of(
        [Snapshot("a", 2, edge_table([link("a", 0, 1, 2, 5, 3)]))], ReadOptions(), KINDS
    )
    new.sites.take_in(log.solve_change(change), [])
    writes = itertools.count(100)
    with pytest.raises(OSError, match="injected"):
        new.plan(3, None)
    new.plan(3, None)
    assert (len(whole_runs(tmp_path)), len(read_run(tmp_path).basis)) == (3, 2)
