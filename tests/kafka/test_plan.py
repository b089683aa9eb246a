"""`mmup plan` of a topic on a real broker, against the same rows in a Parquet file."""

import csv
import subprocess
import sys
import threading

import pyarrow.parquet as pq
import pytest

from benchmarks.inputs import Inventory
from brokers import PASSWORD, USER, as_parquet
from processes import ROOT, TINY, contents, wait_for
from topics import as_csv, batch_tables, summary, survey, surveys, tables

pytestmark = pytest.mark.kafka
BUDGET = "--budget=9"


@pytest.fixture
def plan(mmup, tmp_path):
    return lambda *words: mmup("plan", *words, BUDGET, "--output", tmp_path / "out")


@pytest.fixture
def plans(plan, mmup, tmp_path):
    """Check that the proved plan of an address is that of some sites. Returns what was said."""

    def check(address, sites, *options):
        done = plan(address, "--verify", *options)
        assert done.returncode == 0, done.stderr
        want = batch_tables(mmup, tmp_path, sites, BUDGET) | {"rejected": None}
        assert tables(tmp_path / "out/latest") | {"rejected": None} == want
        return done.stderr

    return check


@pytest.fixture
def refused(plan, tmp_path):
    def run(*words):
        done = plan(*words)
        assert (done.returncode, done.stdout) == (2, ""), done.stderr
        assert not (tmp_path / "out").exists()
        return done.stderr

    return run


def test_the_broker_listens_only_on_loopback(broker):
    sockets = subprocess.check_output(["ss", "-Hlntup"], text=True).splitlines()
    addresses = [line.split()[4] for line in sockets if f"pid={broker.process.pid}," in line]
    assert len(addresses) == 3
    assert all("127.0.0.1" in address for address in addresses)


def test_the_newest_committed_message_counts_and_the_run_outlives_the_topic(
    topic, plans, mmup, tmp_path
):
    sites = surveys([f"site {n}" for n in range(300)])
    topic.send(surveys(sites, "old") | surveys(["gone"]))
    topic.send(sites | {"gone": None})
    aborting = topic.producer(transactional_id=topic.name)
    aborting.init_transactions()
    aborting.begin_transaction()
    topic.send(surveys(sites, "aborted") | {"site 1": None}, aborting)
    aborting.abort_transaction()
    plans(topic.address, sites)

    topic.broker.ask("delete_topics", [topic.name])
    run, first = tmp_path / "out", tables(tmp_path / "out/latest")["plan"][0]
    assert summary(run / "latest")["settings"]["inputs"] == [topic.address]
    assert mmup("verify", run).returncode == 0
    link = "--link", first["source"], first["target"]
    explained = mmup("explain", run, "--agent", first["agent"], *link)
    assert explained.returncode == 0, explained.stderr

    kept = next((run / "latest/input").iterdir())
    kept.write_bytes(kept.read_bytes()[:-9])
    assert "damaged" in mmup("verify", run).stderr


def test_each_message_has_its_own_format_and_columns_which_are_exported(
    topic, plans, mmup, tmp_path
):
    sites = surveys(["plain", "csv", "Łódź", "comma", "17"])
    noted = {
        site: rows.append_column("note", [[f"{site} {row}" for row in range(len(rows))]])
        for site, rows in sites.items()
    }
    topic.send(
        {
            "plain": noted["plain"],
            "csv": as_csv(noted["csv"]),
            "Łódź": noted["Łódź"].drop_columns("agent"),
            "comma": as_csv(noted["comma"].drop_columns("agent")).translate(
                bytes.maketrans(b",.", b";,")
            ),
            "17": noted["17"].set_column(0, "agent", [[17] * 10]),
        }
    )
    plans(topic.address, sites)
    assert mmup("plan", topic.address, "--budget=20", "--output", tmp_path / "all").returncode == 0
    exported = mmup("export", tmp_path / "all", "--output", tmp_path / "orders.csv")
    assert exported.returncode == 0, exported.stderr
    with (tmp_path / "orders.csv").open(encoding="utf-8-sig") as file:
        orders = list(csv.DictReader(file))
    assert {order["agent"] for order in orders} == set(sites)
    for order in orders:
        site, row = order["note"].rsplit(" ", 1)
        link = sites[site].to_pylist()[int(row)]
        assert all(link[name] == order[name] for name in ("agent", "source", "target"))


BAD = {
    "another site's rows": (survey("b", 1), "expected the site that is the message's key"),
    "cut off": (as_parquet(survey("bad"))[:-20], "cut off"),
    "empty": (b"", "0 bytes"),
    "no table": (bytes(range(256)), "column rows"),
    "no costs": (survey("bad").drop_columns("default_cost"), "default_cost"),
    "a torn line": (as_csv(survey("bad")) + b'"bad",1\n', "row 12"),
    "a bad cell": (as_csv(survey("bad")) + b'"bad",x,y,-1,0,1\n', "column default_cost"),
}


@pytest.mark.parametrize(("value", "reason"), BAD.values(), ids=BAD)
def test_a_bad_message_is_named_and_spoils_only_its_own_site(
    topic, refused, plans, tmp_path, value, reason
):
    topic.send(surveys(["a", "b", "bad"]))
    place = topic.send({"bad": value})
    said = refused(topic.address)
    assert f"{topic.address}, {place}" in said
    assert reason in said
    plans(topic.address, surveys("ab"), "--skip-bad-agents")
    rejected = pq.read_table(tmp_path / "out/latest/rejected").to_pylist()
    assert {(row["agent"], row["file"]) for row in rejected} == {
        ("bad", f"{topic.address}, {place}")
    }


def test_a_message_with_no_key_is_named_and_passed_over(broker, plans):
    topic = broker.new_topic(cleanup_policy="delete")  # A compacted one would refuse the message.
    topic.send(surveys("ab"))
    places = [topic.send({key: survey("a", 1)}) for key in (None, b"\xff")]
    said = plans(topic.address, surveys("ab"))
    assert all(place in said for place in places)


def test_a_compacted_topic_is_planned_and_a_trimmed_one_refused(broker, plans, plan):
    from confluent_kafka import Consumer, TopicPartition

    topic = broker.new_topic(segment_ms=1, min_cleanable_dirty_ratio=0, delete_retention_ms=0)

    def is_compacted():
        topic.send(surveys("ab"), partition=0)
        consumer = Consumer(broker.settings | {"group.id": "test"})
        consumer.assign([TopicPartition(topic.name, 0, 0)])
        first = consumer.poll(60).offset()
        consumer.close()
        return first > 3

    topic.send(surveys("abc", "old"), partition=0)
    topic.send({"c": None}, partition=0)
    wait_for(is_compacted)
    plans(topic.address, surveys("ab"))

    topic = broker.new_topic(cleanup_policy="compact,delete")
    topic.send(surveys("ab"), partition=2)
    broker.ask("delete_records", [TopicPartition(topic.name, 2, 1)])
    done = plan(topic.address)
    assert done.returncode == 2
    assert "partition 2" in done.stderr
    assert "cleanup.policy=compact" in done.stderr


def test_an_open_transaction_that_hides_half_of_another_is_waited_for(topic, plans):
    topic.send(surveys("a"), partition=0)
    topic.send(surveys("b"), partition=1)
    slow, quick = (topic.producer(transactional_id=topic.name + name) for name in "12")
    for producer in slow, quick:
        producer.init_transactions()
        producer.begin_transaction()
    topic.send(surveys("c"), slow, partition=1)
    topic.send(surveys("a", 1), quick, partition=0)
    topic.send(surveys("b", 1), quick, partition=1)
    quick.commit_transaction()  # A reader now sees the new a, but still the old b.
    ending = threading.Timer(5, slow.abort_transaction, [30])
    ending.start()
    plans(topic.address, surveys("ab", 1))
    ending.join()


def test_a_login_over_tls_is_never_shown_or_stored(topic, plans, refused, tmp_path, monkeypatch):
    broker = topic.broker
    topic.send(surveys("ab"))
    address = f"kafka://{broker.secure_address}/{topic.name}"
    login = ["security.protocol=SASL_SSL", "sasl.mechanism=PLAIN", f"sasl.username={USER}"]
    login = [f"--kafka-option={setting}" for setting in login]
    trust = f"--kafka-option=ssl.ca.location={broker.certificate}"
    password = f"--kafka-option=sasl.password={PASSWORD}"
    said = [
        refused(address, *login, trust, f"{password}x"),
        refused(address, *login, password),
        refused(address, password, "--kafka-option=no.such=1"),
        refused(address, f"--kafka-option={PASSWORD}"),
        refused(address, password.replace("option", "opton")),
        refused(address.replace("//", f"//{USER}:{PASSWORD}@")),
        plans(address, surveys("ab"), *login, trust, password),
    ]
    assert "Authentication failed" in said[0]
    assert "certificate" in said[1]
    assert "no.such" in said[2]
    monkeypatch.setenv("LOGIN", PASSWORD)
    plans(address, surveys("ab"), *login, trust, "--kafka-option=sasl.password=env:LOGIN")
    assert PASSWORD not in "".join(said)
    assert not any(PASSWORD.encode() in data for data in contents(tmp_path / "out").values())


def test_the_map_is_drawn_from_the_kept_messages(topic, plan, mmup, tmp_path):
    lines = [f"LINESTRING (2.{n} 48, 2.{n} 48.5)" for n in range(10)]
    topic.send({site: as_csv(survey(site).append_column("geometry", [lines])) for site in "ab"})
    assert plan(topic.address).returncode == 0
    topic.broker.ask("delete_topics", [topic.name])
    done = mmup("report", tmp_path / "out", "--map", "--output", tmp_path / "report.html")
    assert done.returncode == 0, done.stderr
    assert 'id="map-canvas"' in (tmp_path / "report.html").read_text()


def test_the_example_sends_a_file(topic, plan, mmup, tmp_path):
    call = [sys.executable, ROOT / "examples/kafka_producer.py", TINY, topic.broker.address]
    subprocess.run([*call, topic.name], check=True, timeout=120)
    assert plan(topic.address).returncode == 0
    assert mmup("plan", TINY, BUDGET, "--output", tmp_path / "file").returncode == 0
    assert tables(tmp_path / "out/latest") == tables(tmp_path / "file/latest")


def test_a_large_site_needs_only_the_settings_in_the_guide(broker, plan, tmp_path):
    topic = broker.new_topic(max_message_bytes=52428800)
    value = as_csv(Inventory(sites=1, nodes=1000, edges=300_000).table().drop_columns("agent"))
    assert len(value) > 15e6
    topic.send({"large": value}, topic.producer(message_max_bytes=52428800))
    assert plan(topic.address).returncode == 0
    assert summary(tmp_path / "out/latest")["edges"] == 300_000


def test_a_bad_call_says_what_is_meant(topic, refused, tmp_path):
    assert "has no sites" in refused(topic.address)
    assert "no such topic" in refused(f"{topic.address}-typo")
    assert f"{topic.name}-typo" not in topic.broker.admin().list_topics(timeout=60).topics
    assert "kafka://HOST:PORT/TOPIC" in refused(f"kafka://{topic.broker.address}")
    assert "only input" in refused(topic.address, tmp_path)
    assert "goes with" in refused(tmp_path, "--kafka-option=client.id=x")
    unsafe = "--kafka-option=isolation.level=read_uncommitted"
    assert "cannot change isolation.level" in refused(topic.address, unsafe)
