"""`mmup watch`, against `mmup plan` on the same folder."""

import errno
import gc
import json
import os
import random
import re
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections import Counter
from contextlib import contextmanager
from types import GeneratorType

import openpyxl
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

from drivers import OF_ONE_RUN, TABLES
from forgery import add_a_stray_copy, flip_a_bit
from mmup_core.proof.verdict import Verdict
from mmup_pipeline import PlanUpdate
from mmup_pipeline.cli import main
from mmup_pipeline.streaming import log as site_log
from mmup_pipeline.verify import changes
from mmup_pipeline.watch.source import STOP
from oracles import edge_table, element_table, link
from priced_forgery import priced
from proofs import priced_table
from strategies import random_elements, random_rows


def survey(agent, seed=0, edges=8):
    rows = random_rows(f"{agent} {seed}", agents=1, nodes=5 + edges // 12, edges=edges, top=99)
    return [row | {"agent": agent} for row in rows]


def wait_until(condition, explain=str):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, explain()
        time.sleep(0.02)


def contents(output):
    """All of the latest run but its name, with the rows in the order of their files."""
    run = (output / "latest").resolve()
    found = json.loads((run / "summary.json").read_text()) | dict.fromkeys(OF_ONE_RUN)
    for name in TABLES:
        rows = [r for f in sorted((run / name).iterdir()) for r in pq.read_table(f).to_pylist()]
        found[f"{name} table"] = [row | {"run_id": 0} for row in rows]
    return found


class Scene:
    """A folder, a watcher's output, and the batch job to hold that against."""

    def __init__(self, root, capsys):
        self.folder, self.output, self._root = root / "in", root / "out", root
        self.folder.mkdir()
        self.options = ["--budget", "12"]
        self._capsys, self._out, self._err = capsys, "", ""

    def put(self, name, rows, table=edge_table):
        write = pq.write_table if name.endswith(".parquet") else pyarrow.csv.write_csv
        write(table(rows), self._root / "draft")
        (self.folder / name).parent.mkdir(exist_ok=True)
        (self._root / "draft").replace(self.folder / name)

    def call(self, poll=0.02):
        folders = [str(self.folder), "--output", str(self.output)]
        return ["watch", *folders, "--poll", str(poll), *map(str, self.options)]

    @contextmanager
    def watching(self, poll=0.02):
        """A watcher in this process, which has published what the folder holds, if it can."""
        statuses, said = [], len(self.lines()) + self.errors().count("no new run")
        thread = threading.Thread(target=lambda: statuses.append(main(self.call(poll))))
        thread.start()
        try:
            wait_until(
                lambda: statuses or len(self.lines()) + self.errors().count("no new run") > said
            )
            yield
        finally:
            STOP.set()
            thread.join()
        assert statuses == [0], self.errors()

    def lines(self):
        self.errors()
        return self._out.splitlines()

    def errors(self):
        out, err = self._capsys.readouterr()
        self._out, self._err = self._out + out, self._err + err
        return self._err

    def line(self, number):
        """A run's line, counted from 1, once it is there."""
        wait_until(lambda: len(self.lines()) >= number, self.errors)
        return self.lines()[number - 1]

    def runs(self):
        return sorted((self.output / "runs").iterdir())

    def batch(self):
        """What `mmup plan` makes of the folder, or None if it refuses."""
        self.errors()
        output = self._root / "batch"
        status = main(["plan", str(self.folder), "--output", str(output), *map(str, self.options)])
        self._capsys.readouterr()
        return None if status else contents(output)

    def assert_as_batch(self):
        assert contents(self.output) == self.batch()


@pytest.fixture
def scene(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(site_log, "LEAST_PART_EDGES", 16)  # So that a few sites make several parts.
    return Scene(tmp_path, capsys)


def inodes(run, table):
    return {path.stat().st_ino for path in (run / table).iterdir()}


@pytest.mark.parametrize("has_links", [True, False])
def test_one_changed_site_is_solved_alone_and_the_rest_is_shared(scene, monkeypatch, has_links):
    def no_link(*_):
        raise OSError(errno.EPERM, "no links here")

    if not has_links:
        monkeypatch.setattr(os, "link", no_link)
    others = [row for i in range(20) for row in survey(f"site{i}")]
    scene.put("all.parquet", survey("site5b") + others)
    scene.options += ["--keep-runs", 2]
    with scene.watching():
        assert scene.line(1).startswith("1 file read: 12 upgrades for 21 sites, objective ")
        for number in 2, 3:
            before = contents(scene.output)
            scene.put("all.parquet", survey("site5b", number, 8 + number) + others)
            assert scene.line(number).startswith("all.parquet replaced; site site5b solved: ")
    old, new = (
        {(row["agent"], row["edge_id"]) for row in run["plan table"]}
        for run in (before, contents(scene.output))
    )
    assert new != old
    assert f"({len(new - old)} added, {len(old - new)} dropped)" in scene.line(3)
    scene.assert_as_batch()
    older, newer = scene.runs()
    if has_links:
        assert len(inodes(newer, "curves") - inodes(older, "curves")) <= 2
        assert len(inodes(newer, "basis") & inodes(older, "basis")) > 2
    shutil.rmtree(older)
    scene.assert_as_batch()
    assert main(["verify", str(scene.output)]) == 0
    assert main(["report", str(scene.output)]) == 0


def test_damage_is_not_handed_on_to_later_runs(scene):
    others = [row for i in range(20) for row in survey(f"site{i}")]
    scene.put("all.parquet", survey("site5b") + others)
    with scene.watching():
        for table in "curves", "basis":
            flip_a_bit(min((scene.output / "latest" / table).iterdir()))
        scene.put("all.parquet", survey("site5b", 2) + others)
        scene.line(2)
    older, newer = scene.runs()
    assert inodes(newer, "curves") & inodes(older, "curves")
    scene.assert_as_batch()
    assert main(["verify", str(newer)]) == 0


def test_a_restart_keeps_the_latest_run_unless_it_is_damaged(scene):
    scene.put("a.csv", survey("oslo"))
    for has_stray_copy, runs in (False, 1), (False, 1), (True, 2):
        if has_stray_copy:
            add_a_stray_copy(min((scene.output / "latest" / "summary").iterdir()))
        with scene.watching():
            assert len(scene.runs()) == runs


def test_a_site_that_moves_between_files_is_never_seen_half_way(scene):
    scene.put("a.csv", survey("stays") + survey("moves"))
    with scene.watching(poll=0.05):
        with (scene.folder / "b.csv").open("wb") as slow_copy:
            scene.put("a.csv", survey("stays"))
            pyarrow.csv.write_csv(edge_table(survey("moves")[:4]), slow_copy)
            slow_copy.flush()
            time.sleep(0.6)
            rest = pyarrow.csv.WriteOptions(include_header=False)
            pyarrow.csv.write_csv(edge_table(survey("moves")[4:]), slow_copy, rest)
        assert scene.line(2).startswith("b.csv added, a.csv replaced; site moves solved: ")
    assert "(the same)" in scene.line(2)
    assert len(scene.runs()) == 2
    scene.assert_as_batch()


def test_each_trouble_gets_one_message_and_the_watcher_recovers(scene):
    def refused(text):
        wait_until(lambda: text in scene.errors(), scene.errors)

    scene.options += ["--min-upgrades", 5]
    with scene.watching():
        refused("no data files")
        scene.put("a.csv", survey("a"))
        scene.line(1)
        (scene.folder / "bad.parquet").write_bytes(b"PAR1 and no more")
        refused("bad.parquet")
        scene.put("b.csv", survey("b"))
        time.sleep(0.2)
        scene.put("bad.parquet", [link("c", 0, 1, 2, 3, 4)])
        refused("row 1, agent 'c', column upgraded_cost")
        scene.put("bad.parquet", survey("c"))
        refused("at least 15 upgrades are needed")
        assert len(scene.runs()) == 1
        (scene.folder / "a.csv").unlink()
        assert scene.line(2).startswith("a.csv removed; site a removed: ")
        scene.assert_as_batch()
        assert scene.errors().count("no new run") == 4
        shutil.rmtree(scene.folder)
        wait_until(lambda: scene.errors().count("no data files") == 2, scene.errors)
        scene.folder.mkdir()
        scene.put("b.csv", survey("b"))
        scene.line(3)
    scene.assert_as_batch()


def test_rejected_rows_keep_their_true_numbers(scene):
    scene.options += ["--skip-bad-agents"]
    twice = survey("twice")
    scene.put("a.parquet", [*survey("a"), *twice, link(None, 0, 1, 2, 3, 1)])
    scene.put("b.parquet", twice[:1])
    with scene.watching():
        scene.assert_as_batch()
        scene.put("a.parquet", [*survey("a", edges=11), *twice, link(None, 0, 1, 2, 3, 1)])
        assert "bad rows rejected" in scene.line(2)
        scene.assert_as_batch()
        (scene.folder / "b.parquet").unlink()
        scene.line(3)
    scene.assert_as_batch()


def test_the_agents_file_is_watched_too(scene):
    def put_agents(text):
        (scene.folder / ".draft").write_text(text)
        (scene.folder / ".draft").replace(scene.folder / "agents.csv")

    put_agents("agent,weight\na,1\n")
    scene.options += ["--agents", scene.folder / "agents.csv"]
    rows = [row | {"capacity": 2} for row in survey("a") + survey("b")]
    scene.put("edges.parquet", rows, pyarrow.Table.from_pylist)
    with scene.watching():
        put_agents("agent,weight\na,heavy\n")
        wait_until(lambda: "column weight" in scene.errors(), scene.errors)
        put_agents("agent,weight\na,50\n")
        assert scene.line(2).startswith("the agents file changed; no site changed: ")
        scene.assert_as_batch()
        put_agents("agent,matroid\nb,uniform\n")
        scene.line(3)
    scene.assert_as_batch()


@pytest.mark.parametrize("objective", ["sum", "max"])
def test_a_budget_in_money_is_shared_anew_after_each_change(scene, objective):
    def put(agent, seed):
        rows = [priced(row, 1 + i * 7 % 5) for i, row in enumerate(survey(agent, seed))]
        scene.put(f"{agent}.parquet", rows, priced_table)

    scene.options = ["--spend", 17, "--max-spend", 9, "--max-upgrades", 3, "--objective", objective]
    for agent in "abcdef":
        put(agent, 0)
    with scene.watching():
        assert re.search(r", spending \d+ of 17, ", scene.line(1))
        put("c", 1)
        scene.line(2)
        scene.assert_as_batch()
        (scene.folder / "a.parquet").unlink()
        scene.line(3)
    scene.assert_as_batch()
    worst = "; the worst site is {worst_agent_after} at {worst_cost_after:g}"
    assert (worst.format(**contents(scene.output)) in scene.line(3)) == (objective == "max")
    with scene.watching():
        assert scene.line(4).endswith("the latest run has this already")


def test_each_run_is_proved_before_it_is_published(scene, monkeypatch):
    scene.options += ["--verify"]
    scene.put("a.parquet", survey("a"))
    check = changes.judge

    def change_first(*arguments):
        monkeypatch.setattr(changes, "judge", check)
        scene.put("c.parquet", survey("c"))
        return check(*arguments)

    with scene.watching():
        assert scene.line(1).endswith("; verified: proved optimal, without the solver")
        monkeypatch.setattr(changes, "judge", change_first)
        scene.put("b.parquet", survey("b"))
        assert " for 3 sites" in scene.line(2)
    assert "changed before their plan was verified" in scene.errors()
    assert len(scene.runs()) == 2
    scene.assert_as_batch()


def test_a_refuted_run_ends_the_watcher(scene, monkeypatch):
    monkeypatch.setattr(changes, "judge", lambda *_: Verdict("refuted", ["a is false"]))
    scene.put("a.parquet", survey("a"))
    assert main([*scene.call(), "--verify"]) == 1
    assert re.search(r"error: the run is refuted, .*\n  a is false\n", scene.errors())
    assert [path.name for path in scene.output.iterdir()] == [".refuted"]


def test_a_change_within_a_list_is_seen(scene):
    scene.options += ["--matroid", "transversal"]
    rows = [
        row | {"agent": agent} for agent in "ab" for row in random_elements(1, "transversal", 4, 6)
    ]
    scene.put("a.parquet", rows, element_table)
    with scene.watching():
        rows[-1]["slots"] = [*rows[-1]["slots"], "new"]
        scene.put("a.parquet", rows, element_table)
        assert "; site b solved: " in scene.line(2)
        rows[-1]["slots"][-1] = "newer"
        scene.put("a.parquet", rows, element_table)
        assert "; site b solved: " in scene.line(3)
    scene.assert_as_batch()


def test_nothing_of_an_update_stays_in_memory(scene):
    scene.put("a.csv", survey("a"))
    counts = []
    with scene.watching():
        for number in range(2, 32):
            scene.put("a.csv", survey("a", number))
            scene.line(number)
            if number in (6, 31):
                gc.collect()
                counts.append(Counter(type(thing) for thing in gc.get_objects()))
    # The runner's metrics were kept in generators. The watcher may be caught in a few.
    for kind in GeneratorType, site_log.NameRange, PlanUpdate:
        assert counts[1][kind] - counts[0][kind] < 20


def test_a_restart_publishes_only_if_something_has_changed(scene):
    def rename_a_node_unseen(old, new):
        status = path.stat()
        path.write_text(path.read_text().replace(old, new))
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))

    scene.put("a.csv", [row for i in range(9) for row in survey(f"site{i}")])
    path = scene.folder / "a.csv"
    with scene.watching():
        pass
    with scene.watching():
        assert scene.line(2).endswith("the latest run has this already")
        assert len(scene.runs()) == 1
        os.utime(path, (1e9, 1e9))  # The summary must have the new time, for `verify`.
        assert scene.line(3).startswith("a.csv replaced; no site changed: ")
        scene.assert_as_batch()
        assert inodes(scene.runs()[0], "basis") == inodes(scene.runs()[1], "basis")
        rename_a_node_unseen('"4"', '"x"')
        scene.line(4)
        scene.assert_as_batch()
    rename_a_node_unseen('"x"', '"y"')
    with scene.watching():
        scene.assert_as_batch()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["absent"], "no such folder"),
        ([".", "--agents", "absent.csv"], "absent.csv"),
        ([".", "--penalty", "steep"], "steep"),
        ([".", "--column", "colour=x"], "colour"),
        ([".", "--output", "file/out"], "cannot write"),
    ],
)
def test_a_call_that_no_file_could_mend_is_an_error(mmup, tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    result = mmup("watch", "--budget", 1, "--output", "out", *words)
    assert result.returncode == 2
    assert message in result.stderr


class Process:
    """A real watcher, which can be stopped and started again."""

    def __init__(self, scene, log):
        self._command = [sys.executable, "-m", "mmup_pipeline", *scene.call()]
        self.log = log

    def start(self):
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                self._command,
                stdout=log,
                stderr=log,
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )

    def stop(self, number):
        if number != signal.SIGKILL:
            wait_until(lambda: "Watching" in self.log.read_text(), self.log.read_text)
        self.process.send_signal(number)
        status = self.process.wait(120)
        assert "Traceback" not in self.log.read_text()
        assert status == (-number if number == signal.SIGKILL else 0), self.log.read_text()


def change_at_random(rng, scene, files):
    """Add, replace or remove a file, or move rows. Sites span files, and Parquet meets CSV."""

    def new_rows():
        agents = rng.sample(range(12), rng.randint(1, 4))
        rows = [
            row for i in agents for row in survey(f"site{i}", rng.random(), rng.randint(1, 900))
        ]
        return [row | {"edge_id": f"e{rng.getrandbits(60)}"} for row in rows]

    action = rng.choice(["add", "add", "replace", "edit", "remove", "move"] if files else ["add"])
    name, other = rng.choice(sorted(files) or [None]), rng.choice(sorted(files) or [None])
    if action == "add":
        name = f"{rng.choice(['', 'deep/'])}{rng.getrandbits(30)}.{rng.choice(['csv', 'parquet'])}"
    if action in ("add", "replace"):
        files[name] = new_rows()
    elif action == "edit" and files[name]:
        rng.choice(files[name]).update(default_cost=1000.0, upgraded_cost=0.0)
    elif action == "move" and files[name] and other != name:
        agent = rng.choice(files[name])["agent"]
        files[other] += [row for row in files[name] if row["agent"] == agent]
        files[name] = [row for row in files[name] if row["agent"] != agent]
        scene.put(other, files[other])
    if action == "remove":
        del files[name]
        (scene.folder / name).unlink()
    else:
        scene.put(name, files[name])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "steps", "stops"),
    [
        (0, 12, ["SIGKILL", "SIGINT"]),
        (1, 30, ["SIGKILL"] * 3 + ["SIGTERM"]),
        (2, 30, ["SIGKILL"] * 3 + ["SIGINT"]),
    ],
)
def test_a_real_watcher_equals_the_batch_job_after_every_change(
    scene, tmp_path, seed, steps, stops
):
    rng, files = random.Random(seed), {}
    scene.options = ["--budget", 30, "--objective", ["sum", "max"][seed % 2], "--keep-runs", 3]
    stop_at = dict(zip(rng.sample(range(2, steps), len(stops)), stops, strict=True))
    watcher = Process(scene, tmp_path / "log")
    watcher.start()
    try:
        for step in range(steps):
            change_at_random(rng, scene, files)
            if step in stop_at:
                time.sleep(rng.uniform(0, 0.15))  # It may be anywhere in that change.
                watcher.stop(signal.Signals[stop_at[step]])
                change_at_random(rng, scene, files)
                watcher.start()
            want = scene.batch()
            assert (want is None) == (not any(files.values()))
            if want:
                wait_until(lambda want=want: has_read(scene, want), watcher.log.read_text)
                assert contents(scene.output) == want
        watcher.stop(signal.SIGTERM)
    finally:
        watcher.process.kill()
        watcher.process.wait()
    assert len(scene.runs()) == 3


def has_read(scene, want):
    summary = scene.output / "latest" / "summary.json"
    return summary.exists() and json.loads(summary.read_text())["inputs"] == want["inputs"]


def test_warnings_come_and_go_with_their_files_and_strict_holds_back_the_plan(scene):
    rows = [link("oslo", i, i, i + 1, 5, 1) for i in range(3)]
    scene.put("a.csv", rows)
    with scene.watching():
        scene.put("b.csv", [row | {"edge_id": f"copy {row['edge_id']}"} for row in rows])
        scene.line(2)
        assert "a.csv and " in contents(scene.output)["warnings"][0]
        assert contents(scene.output) == scene.batch()
        (scene.folder / "b.csv").rename(scene.folder / ".b.csv")
        scene.line(3)
        assert contents(scene.output)["warnings"] == []
    assert scene.errors().count("[duplicates]") == 1
    (scene.folder / ".b.csv").rename(scene.folder / "b.csv")
    scene.options.append("--strict")
    with scene.watching():
        assert "no new run until this is mended: --strict refuses" in scene.errors()
    assert len(scene.runs()) == 3


@pytest.mark.parametrize("budget", [("--budget", 6), ("--spend", 9)])
def test_a_changed_lock_solves_its_site_again_and_a_bad_one_stops_the_runs(scene, budget):
    def site(agent, cost):
        return [link(agent, i, "a", f"n{i}", cost + i, 1) | {"price": 2} for i in range(5)]

    def lock(*rows):
        names = "agent", "edge_id", "lock"
        locks = [dict(zip(names, row.split(), strict=True)) for row in rows]
        scene.put("locks.csv", locks, pyarrow.Table.from_pylist)

    scene.put("all.parquet", site("a", 5) + site("b", 7) + site("c", 9), priced_table)
    lock("a e0 in", "c e4 out")
    scene.options = [*budget, "--locks", scene.folder / "locks.csv", "--verify"]
    with scene.watching():
        lock("a e0 in", "c e4 done")
        assert scene.line(2).startswith("the locks file changed; site c solved: ")
        lock("a e0 in", "c e4 done", "b e9 in")
        wait_until(lambda: "none has this id" in scene.errors(), scene.errors)
        lock("c e4 done", "b e1 in")
        scene.line(3)
        scene.put("all.parquet", site("a", 5) + site("b", 2) + site("c", 9), priced_table)
        scene.line(4)
    assert contents(scene.output)["plan table"][0]["locked"]
    scene.assert_as_batch()


def test_a_workbook_that_is_the_locks_file_still_gives_its_links(scene):
    def save(cost):
        book = openpyxl.Workbook()
        book.active.append(["agent", "source", "target", "default_cost", "upgraded_cost"])
        book.active.append(["x", "a", "b", cost, 1])
        for row in ["agent", "source", "target", "lock"], ["x", "b", "a", "in"]:
            (book["Locks"] if "Locks" in book else book.create_sheet("Locks")).append(row)
        book.save(scene.folder / "book.tmp")
        (scene.folder / "book.tmp").replace(scene.folder / "book.xlsx")

    scene.put("others.parquet", survey("y"))
    save(5)
    scene.options += ["--locks", scene.folder / "book.xlsx", "--verify"]
    with scene.watching():
        save(8)
        scene.line(2)
    first = contents(scene.output)["plan table"][0]
    assert (first["agent"], first["saving"], first["locked"]) == ("x", 7, True)
    scene.assert_as_batch()
