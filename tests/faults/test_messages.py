"""What the command says, and with which status, when something is amiss."""

import io
import os
import signal
import sys
import threading
from types import SimpleNamespace

import pytest
from apache_beam.options.pipeline_options import PipelineOptions

from mmup_pipeline import solving
from mmup_pipeline.runtime import console, job_errors, launch, progress
from processes import TINY, plan


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        (["--objectve", "max"], "Did you mean --objective?"),
        (["--max_upgrades=1"], "Did you mean --max-upgrades?"),
        (["-workers", "1"], "Did you mean --workers?"),
        (["--flink-master", "x"], "Did you mean --flink_master?"),
        (["--zzz", TINY], "unknown option --zzz. See mmup plan --help"),
        (["--penalty", "power:0"], "power"),
        (["--matroid", "grafic"], "grafic"),
        (["absent.csv"], "absent.csv"),
        (["nope://bucket/links"], "no file system nope://"),
        (["--output", "nope://bucket/out"], "no file system nope://"),
        (["--output", ""], "empty"),
        (["--output", TINY / "caf\udce9"], "caf\\udce9: its name is not UTF-8"),
        (["--output", TINY / "out"], f"cannot write to {TINY}/out: a file is in the way"),
    ],
)
def test_a_bad_call_is_one_line_and_makes_no_folder(mmup, tmp_path, more, expected):
    os.utime(tmp_path, (0, 0))
    result = mmup(*plan(tmp_path / "new" / "out", *more))
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert expected in result.stderr
    assert tmp_path.stat().st_mtime == 0


def test_a_refused_first_run_leaves_nothing(mmup, tmp_path):
    assert mmup(*plan(tmp_path / "new" / "out", "--min-upgrades", 2)).returncode == 2
    assert os.listdir(tmp_path) == []


def test_a_mistyped_command_gets_a_suggestion(mmup):
    assert "Did you mean verify?" in mmup("verfy", "out").stderr


@pytest.mark.parametrize("command", ["plan", "watch", "verify"])
def test_no_option_of_beams_is_taken_for_a_slip(mmup, command):
    names = [f"--{name}" for name in PipelineOptions([]).get_all_options()]
    assert "--runner" in names
    assert mmup(command, "--help", *names).returncode == 0
    assert mmup(command, "--help", *names, "--workrs").returncode == 2


@pytest.mark.parametrize(
    ("scheme", "extra", "library"),
    [
        ("s3", "s3", "botocore.session"),
        ("gs", "gcs", "google.api_core.exceptions"),
        ("azfs", "azure", "azure.identity"),
    ],
)
def test_a_store_without_its_extra_says_what_to_install(mmup, monkeypatch, scheme, extra, library):
    monkeypatch.setitem(sys.modules, library, None)
    monkeypatch.delitem(sys.modules, f"mmup_pipeline.files.stores.{extra}", raising=False)
    for call in plan(f"{scheme}://bucket/out"), ["report", f"{scheme}://bucket/out"]:
        result = mmup(*call)
        assert result.returncode == 2
        assert f"in a checkout of mmup, run pip install '.[{extra}]'" in result.stderr


@pytest.mark.parametrize(
    ("error", "status", "expected"),
    [
        (MemoryError(), 1, "the job failed: out of memory"),
        (OSError(28, "No space left on device"), 1, "the job failed: No space left on device"),
        (TypeError("a bug"), 1, "the job failed: TypeError: a bug"),
        (job_errors.InputError("a.csv changed"), 2, "a.csv changed"),
    ],
)
def test_an_error_on_a_worker_is_one_line(mmup, tmp_path, monkeypatch, error, status, expected):
    def fail(batch):
        raise error

    monkeypatch.setattr(solving, "compute_curves", fail)
    result = mmup(*plan(tmp_path))
    assert result.returncode == status
    assert result.stderr.splitlines()[-1] == f"mmup: error: {expected}"
    assert os.listdir(tmp_path) == []


def test_the_cause_is_found_in_a_clusters_report():
    def report(line):
        return RuntimeError(
            "Pipeline job failed in state FAILED: java.lang.RuntimeException: Error received from "
            f'SDK harness: Traceback (most recent call last):\n  File "a.py", line 1\n{line} '
            "[while running 'Write']\n\n\tat org.apache.beam.Client.onNext(Client.java:1)"
        )

    full = report("RuntimeError: OSError: [Errno 28] No space left on device: '/out'")
    assert (job_errors.refusal(full), job_errors.reason(full)) == (
        None,
        "No space left on device: '/out'",
    )
    assert job_errors.refusal(report("mmup_core.errors.InputError: a changed")) == "a changed"


def test_an_interrupt_cancels_a_job_on_a_cluster(monkeypatch):
    cancelled = threading.Event()
    job = SimpleNamespace(cancel=cancelled.set, wait_until_finish=lambda: cancelled.wait(120))

    def submit():
        signal.signal(signal.SIGINT, lambda *_: pytest.fail("the job server was stopped first"))
        return job

    monkeypatch.setattr(progress.Display, "update", lambda *_: signal.raise_signal(signal.SIGINT))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        launch.run_to_end(SimpleNamespace(runner=None, run=submit))
    signal.signal(signal.SIGINT, before)
    assert cancelled.is_set()


def test_a_job_that_was_cancelled_from_outside_has_failed():
    job = SimpleNamespace(wait_until_finish=lambda: "CANCELLED")
    with pytest.raises(job_errors.JobError, match="CANCELLED"):
        launch.run_to_end(SimpleNamespace(runner=None, run=lambda: job))


def test_a_log_gets_ever_fewer_plain_lines_and_none_at_first(tmp_path, capsys):
    for step, label, amounts in (2, "agents solved", [7]), (1, "rows read", [1000, 200, 34]):
        tally = progress.CountProgressFn(str(tmp_path), step, label, int)
        for amount in amounts:
            tally.process(amount)
        tally.finish_bundle()
    display = progress.Display(str(tmp_path))
    for seconds in range(100):
        display.update(seconds)
    times = ["0:05", "0:10", "0:20", "0:40", "1:20"]
    assert capsys.readouterr() == (
        "",
        "".join(f"mmup: {t} 1,234 rows read, 7 agents solved\n" for t in times),
    )


def test_a_terminal_that_is_not_utf_8_gets_escapes(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "latin-1"))
    console.say("Zürich - Łódź \x1b[2J")
    assert sys.stdout.buffer.getvalue().decode("latin-1") == "Zürich - \\u0141ód\\u017a \\x1b[2J\n"


def test_only_a_network_has_sites_and_links(mmup, tmp_path):
    items = tmp_path / "items.csv"
    items.write_text("agent,edge_id,capacity,default_cost,upgraded_cost\na,x,1,5,1\na,y,1,6,3\n")
    result = mmup("plan", items, "--matroid", "uniform", "--budget", 1, "--output", tmp_path / "o")
    assert "for 1 agent with 2 elements" in result.stdout, result.stderr
    assert "Worst agent  a at 5 -> a at 1" in result.stdout
    assert "for 2 sites with 6 links" in mmup(*plan(tmp_path / "o")).stdout
