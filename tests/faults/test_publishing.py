"""An output folder on a file system, under rivals, retries and kills."""

import errno
import fcntl
import itertools
import json
import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta
from pathlib import Path

import pytest

from mmup_core import InputError
from mmup_pipeline.batch import job
from mmup_pipeline.files import storage
from mmup_pipeline.runs import staging
from mmup_pipeline.runs.staging import Run, staged_run
from processes import assert_settled, contents, finished, plan, publish, stage, whole_runs

# Forks a publisher for each n, which gets SIGKILL just before its nth change to the file system.
KILL_AT_EVERY_STEP = """
import itertools, os, pathlib, sys
from processes import *
from mmup_pipeline.runs.staging import staged_run
CHANGES = {"os.mkdir", "os.rename", "os.symlink", "os.remove", "os.rmdir", "fcntl.flock"}
os.fsync = lambda _: None
for n in itertools.count():
    output = pathlib.Path(sys.argv[1], str(n))
    publish(output), publish(output)
    if (child := os.fork()) == 0:
        steps = itertools.count()
        def kill(event, _):
            if event in CHANGES and next(steps) == n:
                os.kill(os.getpid(), signal.SIGKILL)
        sys.addaudithook(kill)
        publish(output, keep_runs=2)
        os._exit(0)
    if (status := os.waitpid(child, 0)[1]) != signal.SIGKILL:
        os._exit(status > 0)
"""


@pytest.fixture(autouse=True)
def _no_waiting_for_the_disk(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)


def fail_with(code):
    def fail(*_, **__):
        raise OSError(code, os.strerror(code))

    return fail


def open_files_below(folder):
    """Only these are counted, since threads of earlier tests may open and close other files."""
    if not os.path.isdir("/proc/self/fd"):
        pytest.skip("this system does not list a process's open files")
    with (folder / "control").open("w") as control:
        paths = [os.path.realpath(link) for link in Path("/proc/self/fd").iterdir()]
    paths.remove(os.path.realpath(control.name))
    return [path for path in paths if path.startswith(str(folder.resolve()))]


def age(folder, days):
    then = time.time() - days * 86400
    for path in (folder, *folder.rglob("*")):
        os.utime(path, (then, then))


@pytest.mark.slow
def test_a_kill_at_any_step_leaves_whole_runs_and_the_next_run_clears_up(tmp_path):
    result = finished([tmp_path], before=KILL_AT_EVERY_STEP)
    assert result.returncode == 0, result.stderr
    states = set()
    for output in tmp_path.iterdir():
        before, pointer = whole_runs(output), json.loads((output / "latest.json").read_text())
        states.add((len(before), (output / "latest").resolve().name == pointer["run_id"]))
        files = contents(output / "runs")
        with staged_run(output):  # Even a run that publishes nothing.
            pass
        assert contents(output / "runs") == files
        assert (output / "latest").resolve().name == before[-1]
        publish(output)
        assert_settled(output)
    assert states == {(2, True), (3, True), (3, False)}


@pytest.mark.parametrize("attended", [True, False])
def test_publishing_can_be_retried_from_any_step(tmp_path, monkeypatch, attended):
    for n in itertools.count():
        output, steps = tmp_path / str(n), itertools.count()
        publish(output)
        run = Run.new(output, attended=attended)
        files = stage(run)

        def fsync(_, n=n, steps=steps):
            if next(steps) == n:
                fail_with(errno.EIO)()

        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", fsync)
            try:
                run.publish(files, {}, 1)
                break
            except OSError:
                whole_runs(output)
        run.publish(files, {}, 1)
        run.clear()
        assert whole_runs(output) == [run.id]
        assert_settled(output)
    assert n > 10


def test_a_job_whose_staging_was_cleared_publishes_nothing(mmup, tmp_path, monkeypatch):
    def cleared_first(run, *args):
        run.clear()
        return finish(run, *args)

    finish = job.finish
    monkeypatch.setattr(job, "finish", cleared_first)
    result = mmup(*plan(tmp_path / "out"))
    assert result.returncode == 1
    assert "removed before it could be published" in result.stderr
    assert not (tmp_path / "out").exists()


def test_rivals_all_publish_and_leave_the_newest_as_latest(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        ids = list(pool.map(lambda _: publish(tmp_path / "out", keep_runs=3), range(40)))
    # Before any table is read here: Arrow closes a file on a thread of its own, a moment later.
    assert open_files_below(tmp_path) == []
    assert whole_runs(tmp_path / "out") == sorted(ids)[-3:]
    assert_settled(tmp_path / "out")


@pytest.mark.parametrize("keep_runs", [None, 1])
def test_an_older_run_that_ends_later_does_not_become_the_latest(tmp_path, keep_runs):
    with staged_run(tmp_path) as older:
        files = stage(older)
        newer = publish(tmp_path)
        older.publish(files, {"answer": 1}, keep_runs)
        assert older.reported()[1] == {"answer": 1}
    assert whole_runs(tmp_path) == ([newer] if keep_runs else [older.id, newer])
    assert_settled(tmp_path)


def test_a_run_that_a_rival_prunes_still_prints_its_answer(mmup, tmp_path, monkeypatch):
    reported = Run.reported
    monkeypatch.setattr(Run, "reported", lambda run: publish(tmp_path, 1) and reported(run))
    result = mmup(*plan(tmp_path))
    assert result.returncode == 0
    assert "Optimal plan: 2 upgrades" in result.stdout
    assert "has replaced it" in result.stderr


def test_a_clock_that_was_set_back_still_gives_the_latest_run(tmp_path, monkeypatch):
    class Yesterday(datetime):
        @classmethod
        def now(cls, zone):
            return datetime.now(zone) - timedelta(days=1)

    publish(tmp_path)
    monkeypatch.setattr(staging, "datetime", Yesterday)
    second = publish(tmp_path, keep_runs=1)
    assert whole_runs(tmp_path) == [second]


def test_keep_runs_deletes_only_what_the_job_wrote(tmp_path):
    folder = tmp_path / "runs"
    first = publish(tmp_path)
    for name in ("0-mine", f"{first}-approved", "zzz"):
        shutil.copytree(folder / first, folder / name)
    (folder / "20000101T000000000000Z-aaaaaa").mkdir()
    (folder / "20000101T000000000000Z-bbbbbb").symlink_to("zzz")
    (folder / "notes.txt").write_text("mine")
    foreign = set(os.listdir(folder)) - {first}
    last = publish(tmp_path, keep_runs=1)
    assert set(os.listdir(folder)) == foreign | {last}
    assert (tmp_path / "latest").resolve() == folder / last


def test_a_live_run_is_never_cleared_however_old(tmp_path):
    with staged_run(tmp_path) as live:
        files = stage(live)
        age(tmp_path / ".staging", days=400)
        publish(tmp_path)
        live.publish(files, {}, None)
    assert len(whole_runs(tmp_path)) == 2


@pytest.mark.parametrize("has_locks", [True, False])
def test_where_no_lock_can_tell_a_run_is_dead_after_a_week(tmp_path, monkeypatch, has_locks):
    if not has_locks:
        monkeypatch.setattr(fcntl, "flock", fail_with(errno.ENOLCK))
    run = Run.new(tmp_path, attended=not has_locks)
    stage(run)
    (tmp_path / ".staging" / "mine").mkdir()
    for days, is_kept in (6, True), (8, False):
        age(tmp_path / ".staging", days)
        publish(tmp_path)
        assert Path(run.in_staging()).exists() == is_kept
    assert os.listdir(tmp_path / ".staging") == ["mine"]


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("latest", Path.mkdir),
        ("latest", Path.touch),
        ("latest", lambda path: path.symlink_to("elsewhere")),
        ("latest.json", lambda path: path.write_text('{"mine": 1}')),
        ("latest.json", Path.mkdir),
        ("runs", Path.touch),
    ],
)
def test_a_users_own_file_in_the_way_is_refused_before_the_work(tmp_path, name, make):
    make(tmp_path / name)
    with pytest.raises(InputError, match=str(tmp_path)), staged_run(tmp_path):
        pytest.fail("the work began")
    assert os.listdir(tmp_path) == [name]


def test_a_damaged_pointer_and_a_dangling_link_are_mended(tmp_path):
    shutil.rmtree(tmp_path / "runs" / publish(tmp_path))
    (tmp_path / "latest.json").write_bytes(b"")
    publish(tmp_path)
    assert_settled(tmp_path)


def test_without_symlinks_only_latest_json_names_the_run(tmp_path, monkeypatch):
    publish(tmp_path)
    monkeypatch.setattr(os, "symlink", fail_with(errno.EPERM))
    for _ in range(2):
        run_id = publish(tmp_path)
        assert sorted(os.listdir(tmp_path)) == ["latest.json", "runs"]
        assert json.loads((tmp_path / "latest.json").read_text())["run_id"] == run_id


def test_published_files_reach_the_disk_first_and_scratch_never(tmp_path, monkeypatch):
    synced = {}
    with staged_run(tmp_path) as run:

        def fsync(descriptor):
            synced[os.fstat(descriptor).st_ino] = run.is_published()

        monkeypatch.setattr(os, "fsync", fsync)
        storage.write_bytes(storage.join(run.scratch, "spill"), b"x")
        run.publish(stage(run), {}, None)
        assert Path(run.scratch, "spill").stat().st_ino not in synced
    assert {synced[path.stat().st_ino] for path in Path(run.path).rglob("*")} == {False}
    assert synced[(tmp_path / "runs").stat().st_ino]


def test_threads_of_a_stopped_run_cannot_bring_its_staging_back(tmp_path):
    with pytest.raises(KeyboardInterrupt), staged_run(tmp_path) as run:
        raise KeyboardInterrupt
    with pytest.raises(OSError, match="has ended"):
        stage(run)
    assert os.listdir(tmp_path) == []
