"""The threads of a local job, and how many there are by default."""

import os
import threading
import time
from collections import Counter

import apache_beam as beam
import pytest
from apache_beam.pvalue import AsList, TaggedOutput

from inventories import put
from mmup_pipeline.runtime import beam_options
from mmup_pipeline.runtime.beam_options import new_pipeline
from mmup_pipeline.runtime.workers import in_workers, usable_cores


@pytest.fixture(autouse=True)
def _many_cores(monkeypatch):
    monkeypatch.setattr(beam_options, "usable_cores", lambda: 64)


def collected(pipeline, *collections):
    found = [[] for _ in collections]
    for number, collection in enumerate(collections):
        collection | f"Keep{number}" >> in_workers(
            pipeline, lambda element, own=found[number]: own.append(element) or []
        )
    pipeline.run()
    return list(map(sorted, found))


@pytest.mark.parametrize("workers", [1, 2, 64])
def test_each_output_comes_once_under_its_tag(workers):
    def work(number, factors):
        yield from [number * factors[0]] * (number % 3)
        yield TaggedOutput("seen", number)

    pipeline = new_pipeline({}, workers)
    factors = pipeline | "Factors" >> beam.Create([10])
    step = in_workers(pipeline, work, AsList(factors)).with_outputs("seen", main="main")
    outputs = pipeline | beam.Create(range(20)) | step
    products = [10 * number for number in range(20) for _ in range(number % 3)]
    assert collected(pipeline, outputs.main, outputs.seen) == [products, list(range(20))]


def test_all_workers_are_used_and_no_more_even_by_two_steps_at_once():
    barrier, lock, busy = threading.Barrier(3), threading.Lock(), Counter()

    def work(number):
        with lock:
            busy["now"] += 1
            busy["most"] = max(busy["most"], busy["now"])
        if number < 3:
            barrier.wait(60)
        time.sleep(0.002)
        with lock:
            busy["now"] -= 1
        yield number + 100

    pipeline = new_pipeline({}, 3)
    numbers = pipeline | beam.Create(range(30), reshuffle=False)
    for name in "First", "Second":
        numbers |= name >> in_workers(pipeline, work)
    assert collected(pipeline, numbers) == [list(range(200, 230))]
    assert busy["most"] == 3


def test_a_reader_runs_only_a_little_ahead_of_its_outputs_and_stops_when_the_job_fails():
    made, has_stopped = [], threading.Event()

    def endless(_):
        try:
            while True:
                made.append(0)
                yield len(made)
        finally:
            has_stopped.set()

    def fail(number):
        time.sleep(0.01)
        raise OSError(f"the disk is full at {number}")

    pipeline = new_pipeline({}, 2)
    numbers = pipeline | beam.Create([0]) | "Read" >> in_workers(pipeline, endless)
    numbers | "Write" >> in_workers(pipeline, fail)
    with pytest.raises(Exception, match="the disk is full"):
        pipeline.run()
    assert has_stopped.wait(60)
    assert len(made) <= 4


def test_there_are_at_most_two_workers_to_a_core():
    assert [new_pipeline({}, n).threads.count for n in (None, 5, 999)] == [64, 5, 128]


def test_an_option_about_the_direct_runner_gets_its_own_workers():
    options = new_pipeline({"direct_running_mode": "in_memory"}, 3).options
    assert options.get_all_options()["direct_num_workers"] == 3


@pytest.mark.parametrize(
    ("own", "files", "expected"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "50000 100000"}, 1),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/", {"cpu.max": "9900000 100000"}, 64),
        (
            "5:memory:/docker/x\n4:cpu,cpuacct:/docker/x",
            {"cpu,cpuacct/cpu.cfs_quota_us": "400000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            4,
        ),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_a_containers_limit_is_kept(tmp_path, monkeypatch, own, files, expected):
    for name, text in files.items():
        put(tmp_path / "sys/fs/cgroup" / name, f"{text}\n")
    put(tmp_path / "proc/self/cgroup", f"{own}\n")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert usable_cores(tmp_path) == expected
