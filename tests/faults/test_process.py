"""The real process: signals, full disks, closed pipes and terminals."""

import os
import pty
import random
import shlex
import signal
import subprocess
import time

import pytest

from processes import (
    assert_settled,
    contents,
    finished,
    plan,
    publish,
    started,
    stuck_in_a_kernel,
    wait_for,
    whole_runs,
)


@pytest.mark.slow
@pytest.mark.parametrize(("number", "workers"), [(signal.SIGINT, 1), (signal.SIGTERM, 2)])
def test_a_signal_ends_a_run_that_is_inside_a_kernel(tmp_path, number, workers):
    output, flag = tmp_path / "out", tmp_path / "stuck"
    earlier = publish(output)
    with started(plan(output, "--workers", workers), stuck_in_a_kernel(flag)) as process:
        wait_for(flag.exists, process)
        process.send_signal(number)
        out, err = process.communicate(timeout=120)
        with pytest.raises(ProcessLookupError):
            os.killpg(process.pid, 0)
    assert (process.returncode, out) == (-number, "")
    assert err.endswith(f"mmup: stopped by {number.name}\n")
    assert "Traceback" not in err
    assert whole_runs(output) == [earlier]
    assert_settled(output)


def test_ctrl_c_during_the_imports_shows_no_traceback(tmp_path):
    interrupt = """
import sys
sys.addaudithook(lambda event, args: event == "import" and args[0] == "numpy"
                 and signal.raise_signal(signal.SIGINT))"""
    result = finished(plan(tmp_path / "out"), before=interrupt)
    assert (result.returncode, result.stderr) == (-signal.SIGINT, "")


@pytest.mark.slow
def test_staging_is_left_alone_while_its_process_lives_and_cleared_once_killed(mmup, tmp_path):
    output, flag = tmp_path / "out", tmp_path / "stuck"
    terminal, theirs = pty.openpty()
    how = {"stderr": theirs, "env": {"TERM": "xterm"}}
    with started(plan(output), stuck_in_a_kernel(flag), **how) as process:
        os.close(theirs)
        shown = b""
        while shown.count(b"6 rows read") < 2:
            shown += os.read(terminal, 1000)
        assert b"\n" not in shown  # One line of progress, redrawn.
        wait_for(flag.exists, process)
        staging = contents(output / ".staging")
        assert mmup(*plan(output)).returncode == 0
        assert contents(output / ".staging") == staging != {}
        process.kill()
    os.close(terminal)
    assert mmup(*plan(output)).returncode == 0
    assert len(whole_runs(output)) == 2
    assert_settled(output)


def test_a_write_that_fails_is_one_line_and_publishes_nothing(tmp_path):
    publish(tmp_path)
    before = contents(tmp_path)
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (600, 600))"
    result = finished(plan(tmp_path), before=limit)
    (error,) = (line for line in result.stderr.splitlines() if not line[6:7].isdigit())
    assert error.startswith(f"mmup: error: the job failed: File too large: '{tmp_path}")
    assert (result.returncode, result.stdout) == (1, "")
    assert contents(tmp_path) == before


def test_a_closed_pipe_is_no_failure_and_nothing_optional_is_imported(tmp_path):
    report = """
import atexit, sys
optional = {"pandas", "boto3"}
atexit.register(lambda: print("imported:", optional & set(sys.modules), file=sys.stderr))"""
    reader, writer = os.pipe()
    os.close(reader)
    result = finished(plan(tmp_path), before=report, stdout=writer)
    os.close(writer)
    assert result.returncode == 0
    *_, wrote, imported = (line for line in result.stderr.splitlines() if not line[6:7].isdigit())
    assert (wrote.split()[0], imported) == ("Wrote", "imported: set()")
    assert_settled(tmp_path)


def test_nothing_stays_hidden_once_the_command_runs(tmp_path):
    use_them = """
import sys, types
def run(*_):
    import apache_beam.io.aws.s3filesystem, pandas, pyarrow, scipy.sparse
    print(pyarrow.table(pandas.DataFrame({"a": [1, 2]})).to_pandas()["a"].sum())
    return 0
sys.modules["mmup_pipeline.cli.commands.plan"] = types.SimpleNamespace(run=run)"""
    result = finished(plan(tmp_path), before=use_them)
    assert (result.returncode, result.stdout) == (0, "3\n"), result.stderr


@pytest.mark.parametrize(
    ("args", "status"),
    [(["--help"], 0), (["--version"], 0), (["pln"], 2), (["plan", "x", "--budgt", "1"], 2)],
)
def test_help_and_slips_load_nothing_heavy(args, status):
    forbid = "import sys; sys.modules.update(numpy=None, pyarrow=None, apache_beam=None)"
    result = finished(args, before=forbid)
    assert result.returncode == status, result.stderr
    assert "mmup" in (result.stderr if status else result.stdout)


@pytest.mark.slow
def test_a_real_disk_of_any_size_gives_a_whole_run_or_one_line(tmp_path):
    if subprocess.run(["sh", "-c", f"unshare -rm mount -t tmpfs x {tmp_path}"]).returncode:
        pytest.skip("this user cannot mount a file system of its own")
    statuses = set()
    for pages in (1, 6, 10, 12, 40):
        disk, copy = tmp_path / f"disk{pages}", tmp_path / f"copy{pages}"
        disk.mkdir()
        here, there = shlex.quote(str(disk)), shlex.quote(str(copy))
        script = f'mount -t tmpfs -o size={4 * pages}k x {here}; "$@"; s=$?; cp -a {here} {there}'
        result = finished(
            plan(disk), prefix=["unshare", "-rm", "sh", "-c", f"{script}; exit $s", "-"]
        )
        statuses.add(result.returncode)
        if result.returncode:
            (error,) = (line for line in result.stderr.splitlines() if not line[6:7].isdigit())
            assert "No space left on device" in error
            assert os.listdir(copy) == []
        else:
            assert_settled(copy)
    assert statuses == {0, 1}


@pytest.mark.slow
def test_racing_jobs_that_are_killed_at_random_leave_only_whole_runs(mmup, tmp_path):
    output, draw = tmp_path / "out", random.Random(0)
    assert mmup(*plan(output)).returncode == 0
    for _ in range(4):
        old, args = set(output.glob(".staging/*Z-*")), plan(output, "--keep-runs", 2)
        with started(args) as victim, started(args) as rival:
            while victim.poll() is None and not set(output.glob(".staging/*Z-*")) - old:
                time.sleep(0.01)
            time.sleep(draw.uniform(0, 1))
            victim.send_signal(draw.choice([signal.SIGKILL, signal.SIGKILL, signal.SIGTERM]))
            assert "Traceback" not in victim.communicate(timeout=120)[1]
            assert rival.wait(300) == 0, rival.communicate()
        assert len(whole_runs(output)) in (2, 3)
    assert mmup(*plan(output)).returncode == 0
    assert_settled(output)
