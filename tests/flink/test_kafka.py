"""`mmup watch` of a topic on Flink, with money and the proof, against the local batch job."""

import signal

import pytest

from brokers import running_broker
from topics import batch_tables, summary, surveys, tables

pytestmark = pytest.mark.flink
SPEND = "--spend=40"


def test_watch_follows_a_topic_with_money_and_proves_each_run(cluster, launch, mmup, tmp_path):
    output = tmp_path / "out"

    def reaches(sites):
        want = batch_tables(mmup, tmp_path, sites, SPEND)
        cost = pytest.approx(summary(tmp_path / "batch/latest")["total_cost_before"], rel=1e-12)
        job.wait_for(lambda: (output / "latest").exists(), "a run")
        job.wait_for(lambda: summary(output / "latest")["total_cost_before"] == cost, "the plan")
        assert tables(output / "latest") == want
        assert summary(output / "latest")["verified"]

    with running_broker() as broker:
        topic = broker.new_topic()
        topic.send(surveys("abc"))
        watch = ["watch", topic.address, SPEND, "--verify", "--output", output]
        job = launch("-m", "mmup_pipeline", *watch, *cluster.flags, "--checkpointing_interval=3000")
        reaches(surveys("abc"))
        job.wait_for_a_checkpoint()
        topic.send({"a": None} | surveys("bd", 1))
        reaches(surveys("c") | surveys("bd", 1))
        job.process.send_signal(signal.SIGTERM)
        assert job.result().returncode == 0
        cluster.wait_for(lambda: job.get()["state"] == "CANCELED", "the job to be cancelled")
    assert mmup("verify", output).returncode == 0
