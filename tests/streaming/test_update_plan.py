"""`UpdatePlan` on the local runners, against the plan of the newest snapshots alone."""

import io
import pickle
import random
import time
import uuid
from pathlib import Path

import apache_beam as beam
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.io.gcp.pubsub import PubsubMessage
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.direct.direct_runner import BundleBasedDirectRunner
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from apache_beam.testing.test_stream import TestStream as Stream
from apache_beam.transforms.window import FixedWindows

from drivers import plan_rows, read_run
from mmup_pipeline import Snapshot, UpdatePlan
from oracles import Problem, check_plan, edge_table, graph_sites, link
from strategies import random_rows

TICK = object()
"""In a script: processing time passes, until every timer is due."""


def survey(agent, version, edges=6):
    rows = random_rows(f"{agent} {version}", agents=1, nodes=4, edges=edges)
    return [row | {"agent": agent} for row in rows]


def snapshot(agent, version):
    return Snapshot(agent, version, edge_table(survey(agent, version)))


@pytest.fixture
def run(tmp_path):
    """Run a script, or a bounded source, through `UpdatePlan`. Gives the plans and the refusals."""

    def go(script, budget=5, *, source=None, runner=None, options=None, **arguments):
        folder = tmp_path / uuid.uuid4().hex
        folder.mkdir()

        def keep(thing):
            (folder / f"{time.monotonic_ns():020}").write_bytes(pickle.dumps(thing))

        if source is None:
            source = Stream(coder=beam.coders.PickleCoder())
            for step in script:
                if step is TICK:  # The stream's clock starts in 1970.
                    source.advance_processing_time(int(time.time()) + 86_400)
                else:
                    source.add_elements([step])
            source.advance_watermark_to_infinity()
            runner, options = BundleBasedDirectRunner(), {"streaming": True}
        with beam.Pipeline(runner or FnApiRunner(), PipelineOptions([], **options or {})) as p:
            p | source | UpdatePlan(budget, on_refusal=keep, **arguments) | beam.Map(keep)
        kept = [pickle.loads(path.read_bytes()) for path in sorted(folder.iterdir())]
        refusals = [str(thing) for thing in kept if isinstance(thing, Exception)]
        plans = [thing for thing in kept if not isinstance(thing, Exception)]
        return sorted(plans, key=lambda plan: plan.number), refusals

    return go


def assert_plan_of(update, versions, budget=5, **terms):
    rows = [row for agent, version in versions.items() for row in survey(agent, version)]
    want = plan_rows(rows, budget, **terms)
    assert update.plan().to_pylist() == want.plan.to_pylist()
    assert update.agents().to_pylist() == want.agents.to_pylist()
    assert {name: update.summary[name] for name in want.summary} == want.summary


def test_the_plan_follows_each_snapshot(run):
    script = [snapshot("a", 1), snapshot("b", 1), snapshot("a", 2), Snapshot("b", 2)]
    plans, refusals = run([*script, Snapshot("a", 3, edge_table([]))], delay=0)
    assert [plan.number for plan in plans] == [1, 2, 3, 4, 5]
    states = [{"a": 1}, {"a": 1, "b": 1}, {"a": 2, "b": 1}, {"a": 2}, {}]
    for plan, versions in zip(plans, states, strict=True):
        assert_plan_of(plan, versions)
    assert refusals == []


@pytest.mark.parametrize("seed", range(3))
def test_repeated_late_and_shuffled_snapshots_leave_the_same_plan(run, seed):
    history = [snapshot(agent, version) for agent in "abc" for version in (1, 2, 3)]
    script = [*history, Snapshot("c", 4), Snapshot("a", 0), TICK] * 2
    random.Random(seed).shuffle(script)
    plans, _ = run(script, objective="max")
    assert_plan_of(plans[-1], {"a": 3, "b": 3}, objective="max")


def test_a_stale_snapshot_revives_no_site_and_gives_no_plan(run):
    script = [snapshot("a", 1), Snapshot("b", 5), snapshot("b", 4), snapshot("a", 1)]
    plans, _ = run(script, delay=0)
    assert len(plans) == 2
    assert_plan_of(plans[-1], {"a": 1})


def test_a_burst_gives_one_plan_when_it_is_due(run):
    burst = [snapshot(agent, version) for version in range(5) for agent in "abc"]
    plans, _ = run([*burst, TICK, snapshot("d", 1)])
    assert len(plans) == 2
    assert_plan_of(plans[0], dict.fromkeys("abc", 4))
    assert_plan_of(plans[1], dict.fromkeys("abc", 4) | {"d": 1})


def test_a_list_of_snapshots_takes_effect_at_once(run):
    together = [Snapshot("a", 2), snapshot("b", 2), snapshot("b", 1), snapshot("c", 1)]
    plans, _ = run([snapshot("a", 1), together], delay=0)
    assert len(plans) == 2
    assert_plan_of(plans[1], {"b": 2, "c": 1})


def test_a_bad_snapshot_is_refused_once_and_a_newer_one_mends_it(run):
    bad = Snapshot("b", 1, edge_table([link("b", 0, 1, 2, 5, 1), link("b", 1, 1, 2, 3, 4)]))
    plans, refusals = run([snapshot("a", 1), bad, snapshot("a", 2), snapshot("b", 2)], delay=0)
    (refusal,) = refusals
    assert refusal.startswith("snapshot 1, row 2, agent 'b', column upgraded_cost")
    assert len(plans) == 2
    assert_plan_of(plans[1], {"a": 2, "b": 2})


def test_any_kind_of_bad_snapshot_can_be_left_out(run):
    good = edge_table(survey("x", 1))
    bad = {
        "costs": good.drop_columns("agent").set_column(3, "default_cost", [["dear"] * 6]),
        "columns": good.drop_columns(["agent", "target"]),
        "foreign": good,
        "kind": good.drop_columns("agent").append_column("matroid", [["round"] * 6]),
        "lists": good.drop_columns("agent").set_column(1, "source", [[[1]] * 6]),
        "twice": good.drop_columns("agent").append_column("source", good["source"]),
        "type": [1, 2],
    }
    script = [snapshot("a", 1), *(Snapshot(agent, 1, rows) for agent, rows in bad.items())]
    nameless = ["text", Snapshot("", 1, good), Snapshot("\ud800", 1), Snapshot("a", 2.5)]
    plans, refusals = run([*script, *nameless], skip_bad_agents=True)
    assert_plan_of(plans[-1], {"a": 1})
    assert plans[-1].rejected()["agent"].unique().to_pylist() == sorted(bad)
    assert len(refusals) == len(nameless)


def test_bounds_that_cannot_be_met_pause_the_plans(run):
    script = [snapshot("a", 1), snapshot("b", 1), Snapshot("a", 2)]
    plans, refusals = run(script, 3, min_upgrades=2, delay=0)
    assert refusals == ["the budget is 3, but at least 4 upgrades are needed: 4 for min_upgrades"]
    assert_plan_of(plans[-1], {"b": 1}, 3, min_upgrades=2)


def test_several_local_workers_are_refused_since_each_would_keep_a_state_of_its_own(run):
    with pytest.raises(ValueError, match="direct_num_workers=1"):
        run(None, source=beam.Create([snapshot("a", 1)]), options={"direct_num_workers": 2})


def test_a_bounded_windowed_source_ends_with_an_optimal_published_run(run, tmp_path):
    snapshots = [snapshot(agent, version) for agent in "abc" for version in (2, 1)]
    source = beam.Create(snapshots) | beam.WindowInto(FixedWindows(1))
    plans, _ = run(None, source=source, output=tmp_path / "out")
    assert len(plans) == 1
    published = read_run(tmp_path / "out")
    assert plans[0].summary == published.summary
    rows = [row for agent in "abc" for row in survey(agent, 2)]
    check_plan(Problem(graph_sites(rows), 5), published)


def test_a_bundle_that_is_rolled_back_leaves_nothing_in_the_cache(run):
    # The runner does each bundle once for nothing. A cache that outlived that would take the
    # snapshots for repeats, and the state would never get them.
    source = beam.Create([snapshot("a", 1), snapshot("b", 1)])
    plans, _ = run(None, source=source, runner=FnApiRunner(bundle_repeat=1), delay=0)
    assert [plan.number for plan in plans] == [1, 1, 2, 2]
    assert_plan_of(plans[-1], {"a": 1, "b": 1})


def test_the_manuals_example_follows_a_queue(tmp_path):
    page = (Path(__file__).parents[2] / "docs/guides/beam.md").read_text()
    example = {"__name__": "manual"}
    exec(page.rpartition("```python")[2].partition("```")[0], example)

    def message(agent, version, data=None):
        file = io.BytesIO()
        pq.write_table(edge_table(survey(agent, version)), file)
        attributes = {"agent": agent, "version": str(version)}
        return PubsubMessage(file.getvalue() if data is None else data, attributes)

    queue = Stream(coder=beam.coders.PickleCoder()).add_elements(
        [message("a", 2), message("b", 1), message("a", 3, b"torn"), message("b", 2, b"")]
    )
    with beam.Pipeline(BundleBasedDirectRunner(), PipelineOptions([], streaming=True)) as pipeline:
        example["follow"](pipeline | queue.advance_watermark_to_infinity(), tmp_path)
    check_plan(Problem(graph_sites(survey("a", 2)), 100), read_run(tmp_path))


def test_a_snapshot_of_a_slice_carries_only_its_own_rows():
    rows = pa.table({"default_cost": pa.array(range(100_000), pa.float64())})[:10]
    encoded = beam.coders.registry.get_coder(Snapshot).encode(Snapshot("a", 1, rows))
    assert len(encoded) < 2000
    assert beam.coders.registry.get_coder(Snapshot).decode(encoded) == Snapshot("a", 1, rows)


def test_locks_wait_for_their_sites_and_hold_for_each_new_snapshot(run):
    def site(agent, version, *costs):
        rows = [link(agent, i, "a", f"n{i}", cost, 1) for i, cost in enumerate(costs)]
        return Snapshot(agent, version, edge_table(rows))

    locks = pa.table({"agent": ["a", "b"], "edge_id": ["e0", "e1"], "lock": ["out", "in"]})
    script = [site("a", 1, 9, 5), site("b", 1, 8, 2), site("b", 2, 3, 2), Snapshot("b", 3)]
    plans, refusals = run(script, 2, delay=0, locks=locks)
    assert [own.plan().select(["agent", "edge_id", "locked"]).to_pylist() for own in plans] == [
        [
            {"agent": "b", "edge_id": "e1", "locked": True},
            {"agent": agent, "edge_id": edge_id, "locked": False},
        ]
        for agent, edge_id in (("b", "e0"), ("a", "e1"))
    ]
    assert ["expected a site of the input" in refusal for refusal in refusals] == [True, True]
