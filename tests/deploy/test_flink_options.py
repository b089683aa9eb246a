"""What the command line hands to the Flink runner. No cluster is needed."""

import pytest
from apache_beam.options.pipeline_options import PipelineOptions

from mmup_pipeline.cli.options import parse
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


@pytest.mark.parametrize(
    ("words", "value"),
    [
        ("in SWITCH", "true"),
        ("SWITCH in", "true"),
        ("SWITCH --streaming in", "true"),
        ("SWITCH true in", "true"),
        ("in SWITCH false", "false"),
        ("SWITCH=false in", "false"),
    ],
)
def test_a_switch_of_flinks_may_stand_alone_or_have_a_value(words, value):
    words = words.replace("SWITCH", "--finish_bundle_before_checkpointing").split()
    call = parse(["watch", "--budget=1", "--output=out", *words])
    assert (call.folder, call.beam["finish_bundle_before_checkpointing"]) == ("in", value)


def test_the_switch_may_stand_alone_in_a_users_own_pipeline():
    options = PipelineOptions(["--finish_bundle_before_checkpointing", "--streaming"])
    assert options.get_all_options()["finish_bundle_before_checkpointing"] == "true"


def test_options_are_kept_if_they_are_given_even_at_their_defaults():
    flags = ["--direct_num_workers=1", "--parallelism", "-1", "--experiments=a,b", "--workers=3"]
    options, rest = split_options(flags)
    assert options == {"direct_num_workers": 1, "parallelism": -1, "experiments": ["a", "b"]}
    assert rest == ["--workers=3"]
    assert new_pipeline(options, 3).options.get_all_options()["direct_num_workers"] == 1


def test_two_jobs_of_one_name_can_be_told_apart():
    options = {"runner": "FlinkRunner", "job_name": "nightly"}
    names = {new_pipeline(options, None).options.get_all_options()["job_name"] for _ in range(2)}
    assert [name.rpartition("-")[0] for name in names] == ["nightly", "nightly"]
