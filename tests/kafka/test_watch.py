"""`mmup watch` of a topic on a real broker, as a process that can be killed."""

import json
import signal
import threading
from contextlib import contextmanager

import pytest

from brokers import as_parquet
from processes import started, wait_for
from topics import batch_tables, summary, survey, surveys, tables

pytestmark = pytest.mark.kafka
BUDGET = "--budget=40"


class Watcher:
    def __init__(self, process, folder):
        self.process, self._folder = process, folder

    def errors(self):
        return (self._folder / "stderr").read_text()

    def summaries(self):
        *whole, _ = (self._folder / "stdout").read_text().split("\n")
        return list(map(json.loads, whole))

    def says(self, text):
        wait_for(lambda: text in self.errors(), self.process)

    def reaches(self, want):
        """Wait for the newest run to have the tables `want`."""
        cost = sum(row["cost_before"] for row in want["agents"])

        def is_there():
            costs = [run["total_cost_before"] for run in self.summaries()]
            return costs[-1:] == [pytest.approx(cost, rel=1e-12)]

        wait_for(is_there, self.process)
        assert tables(self._folder / "out/latest") == want


@pytest.fixture
def watching(tmp_path):
    @contextmanager
    def watch(topic, *options):
        call = ["watch", topic.address, BUDGET, "--output", tmp_path / "out", "--json"]
        call += ["--poll=0.05", "--keep-runs=1000", *options]
        with (
            (tmp_path / "stdout").open("w") as stdout,
            (tmp_path / "stderr").open("w") as stderr,
            started(call, stdout=stdout, stderr=stderr) as process,
        ):
            yield Watcher(process, tmp_path)

    return watch


@pytest.fixture
def batch(mmup, tmp_path):
    return lambda sites: batch_tables(mmup, tmp_path, sites, BUDGET)


def costs(found):
    """What tells one state from another: each site's cost."""
    return {row["agent"]: row["cost_before"] for row in found["agents"]}


def test_every_run_is_of_a_state_that_was_through_kills_and_an_abort(
    topic, watching, batch, mmup, tmp_path
):
    sites, states = {}, []
    producer = topic.producer(transactional_id=topic.name)
    producer.init_transactions(60)

    def commit(changes):
        producer.begin_transaction()
        topic.send(changes, producer)
        producer.commit_transaction(60)
        sites.update(changes)
        states.append({site: rows for site, rows in sites.items() if rows is not None})

    commit(surveys([f"s{n}" for n in range(200)]))
    with watching(topic) as watcher:
        watcher.reaches(batch(states[-1]))
        commit(surveys(["s7"], 1))
        watcher.says("site s7 solved")
        producer.begin_transaction()
        topic.send(surveys(sites, "aborted"), producer)
        producer.abort_transaction(60)
        commit({"s8": None})
        watcher.says("site s8 removed")
        assert len(watcher.summaries()) <= 3
        for version in range(2, 8):  # Each spans all the partitions, and none waits for its plan.
            commit(surveys([f"s{n}" for n in range(10, 30)], version))
        watcher.reaches(batch(states[-1]))

        topic.broker.kill()
        try:
            watcher.says("no new run")
        finally:
            topic.broker.start()
        watcher.says("the latest run has this already")
        assert watcher.errors().count("do not answer") == 1
        commit(surveys(["s9", "new"], 8))
        watcher.reaches(batch(states[-1]))
        commit(surveys(list(sites)[:100], 9))  # And the watcher is killed as it plans this.

    commit({"s0": None} | surveys(["s199"], 10))
    with watching(topic) as watcher:
        watcher.reaches(batch(states[-1]))
        assert len(watcher.summaries()) == 1
        watcher.process.send_signal(signal.SIGTERM)
        assert watcher.process.wait(60) == 0

    real = [costs(batch(state)) for state in states]
    runs = sorted((tmp_path / "out/runs").iterdir())
    order = [real.index(costs(tables(run))) for run in runs]
    assert order == sorted(set(order))
    assert [mmup("verify", run).returncode for run in (runs[0], runs[-1])] == [0, 0]
    assert mmup("plan", topic.address, BUDGET, "--output", tmp_path / "plan").returncode == 0
    planned, watched = (summary(run) for run in (tmp_path / "plan/latest", runs[-1]))
    assert planned["topic_offsets"] == watched["topic_offsets"]
    assert tables(tmp_path / "plan/latest") == tables(runs[-1])


def test_it_goes_on_through_bad_messages_new_partitions_and_a_new_topic(broker, watching, batch):
    from confluent_kafka import TopicPartition
    from confluent_kafka.admin import NewPartitions

    topic = broker.new_topic(cleanup_policy="delete", retention_ms=-1)
    with watching(topic, "--verify") as watcher:
        watcher.says("has no sites")
        topic.send(sites := surveys("abc"), partition=0)
        watcher.reaches(batch(sites))

        watcher.says(topic.send({"a": b"PAR1 and no more"}, partition=0))
        watcher.says(topic.send({"a": b"PAR1 and no more"}, partition=0))
        published = len(watcher.summaries())
        topic.send(surveys("b", 1), partition=0)
        watcher.says(topic.send({"a": survey("c")}, partition=0))
        assert len(watcher.summaries()) == published
        topic.send(surveys("a", 1), partition=0)
        watcher.reaches(batch(sites := sites | surveys("ab", 1)))
        watcher.says(topic.send({None: survey("a", 2)}, partition=1))

        broker.ask("create_partitions", [NewPartitions(topic.name, 5)])
        wait_for(lambda: topic.partitions() == 5)
        producer = topic.producer()
        topic.send(surveys("ad", 3), producer, partition=4)
        watcher.reaches(batch(sites := sites | surveys("ad", 3)))
        watcher.says("a site has moved")
        topic.send({"b": None}, producer, partition=3)
        watcher.reaches(batch({site: sites[site] for site in "acd"}))

        broker.ask("delete_records", [TopicPartition(topic.name, 0, 1)])
        watcher.says("cleanup.policy=compact")
        broker.ask("delete_topics", [topic.name])
        watcher.says("no such topic")
        broker.new_topic(topic.name).send(surveys("xy"))
        watcher.reaches(batch(surveys("xy")))


def test_a_burst_gives_a_few_runs_and_a_steady_flow_gives_states_that_were(
    topic, watching, batch, tmp_path
):
    names = [f"s{n}" for n in range(100)]
    topic.send(surveys(names))
    burst = [(site, as_parquet(survey(site, version))) for version in range(10) for site in names]
    with watching(topic, "--poll=0.5") as watcher:
        watcher.reaches(batch(surveys(names)))
        topic.send(burst)
        watcher.reaches(batch(surveys(names, 9)))
        assert len(watcher.summaries()) <= 10

        sent, stop = [], threading.Event()

        def flow():  # The partitions take turns, and each message waits for the last.
            while not stop.wait(0.02):
                site = names[len(sent) % len(names)]
                sent.append(surveys([site], f"flow {len(sent)}"))
                topic.send(sent[-1])

        before, sender = len(watcher.summaries()), threading.Thread(target=flow)
        sender.start()
        try:
            wait_for(lambda: len(watcher.summaries()) > before + 2, watcher.process)
        finally:
            stop.set()
            sender.join()
    for run in watcher.summaries()[before:]:
        count = sum(run["topic_offsets"]) - len(names) - len(burst)
        sites = surveys(names, 9) | {site: one[site] for one in sent[:count] for site in one}
        assert tables(tmp_path / "out/runs" / run["run_id"]) == batch(sites)
