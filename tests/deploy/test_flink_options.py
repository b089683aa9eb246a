"""What the command line hands to the Flink runner. No cluster is needed."""

import pytest

from mmup_pipeline.runtime.beam_options import new_pipeline, split_options


@pytest.mark.parametrize(
    ("flags", "interval"),
    [
        ([], None),
        (["--streaming"], 60_000),
        (["--streaming", "--checkpointing_interval", "5000"], "5000"),
    ],
)
def test_a_stream_has_checkpoints_unless_it_sets_its_own(flags, interval):
    options, rest = split_options(["--runner=FlinkRunner", *flags, "--checkpoint_intervall=1"])
    assert rest == ["--checkpoint_intervall=1"]
    sent = new_pipeline(options, None).options.get_all_options()
    assert sent["checkpointing_interval"] == interval
    assert sent["finish_bundle_before_checkpointing"] == (True if interval else None)


def test_two_jobs_of_one_name_can_be_told_apart():
    options = {"runner": "FlinkRunner", "job_name": "nightly"}
    names = {new_pipeline(options, None).options.get_all_options()["job_name"] for _ in range(2)}
    assert [name.rpartition("-")[0] for name in names] == ["nightly", "nightly"]
