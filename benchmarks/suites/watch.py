"""`mmup watch`: one changed site against the batch job, idling, and 1,000 updates. Linux only."""

import os
import signal
import statistics
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from benchmarks.inputs import Inventory
from benchmarks.measure import Row, best_process, mmup, plan

_POLL = 0.01


def run(folder: Path) -> Iterator[Row]:
    """The standard inventory for speed, and a small one for the long run."""
    yield from one_change(folder / "standard")
    yield from many_changes(folder / "small")


def one_change(folder: Path) -> Iterator[Row]:
    """10,000 sites and 10M edges in 100 files. The time runs from the rename to the new run."""
    files, budget = Inventory().write(folder / "in", sites_per_file=100), 100_000
    with watching(folder / "in", folder, budget, _POLL) as watcher:
        seconds = statistics.median(watcher.change(files[7 * i], i) for i in range(11))
        sizes = [(s.st_size, s.st_nlink) for s in _statuses(folder / "out" / "latest")]
        peak = watcher.megabytes("VmHWM") / 1000
    batch = best_process(plan(folder / "in", folder / "batch", budget), repeats=2).seconds
    _check_equal(folder)
    yield Row("mmup plan", batch, "s")
    yield Row("one changed site, median of 11", seconds, "s")
    yield Row("  as a share of mmup plan", seconds / batch, "", at_most=1 / 3)
    written = sum(size for size, links in sizes if links == 1)
    yield Row("  bytes of the run that were written", 100 * written / sum(s for s, _ in sizes), "%")
    yield Row("peak memory", peak, "GB", at_most=3)
    with watching(folder / "in", folder, budget, _POLL, "--verify") as watcher:
        proved = statistics.median(watcher.change(files[7 * i + 1], i) for i in range(5))
        peak = watcher.megabytes("VmHWM") / 1000
    whole = best_process(mmup("verify", folder / "out"), repeats=2).seconds
    yield Row("one changed site with --verify, median of 5", proved, "s")
    yield Row("  what that adds, as a share of mmup verify", (proved - seconds) / whole, "", 1 / 3)
    yield Row("  peak memory", peak, "GB")
    with watching(folder / "in", folder, budget, 2) as watcher:
        time.sleep(1)
        start = watcher.cpu_seconds()
        time.sleep(10)
        yield Row("idle, at the default poll", 10 * (watcher.cpu_seconds() - start), "%", at_most=5)


def many_changes(folder: Path) -> Iterator[Row]:
    """100 sites of 100 edges in 10 files, after 100 updates and after 1,100."""
    files = Inventory(sites=100, nodes=30, edges=100).write(folder / "in", sites_per_file=10)
    marks = []
    with watching(folder / "in", folder, 500, _POLL) as watcher:
        for i in range(1, 1101):
            watcher.change(files[i % len(files)], i)
            if i in (100, 1100):
                marks.append((watcher.megabytes("VmRSS"), disk_bytes(folder / "out")))
    best_process(plan(folder / "in", folder / "batch", 500), repeats=1)
    _check_equal(folder)
    (memory, disk), (memory_after, disk_after) = marks
    yield Row("memory before 1,000 updates", memory, "MB")
    yield Row("  after them", memory_after / memory, "x", at_most=1.1)
    yield Row("disk before 1,000 updates", disk / 1e6, "MB")
    yield Row("  after them", disk_after / disk, "x", at_most=1.1)


class _Watcher:
    def __init__(self, process: subprocess.Popen) -> None:
        self._process = process

    def wait_for_run(self) -> None:
        if not self._process.stdout.readline():
            raise RuntimeError(f"the watcher ended: {self._process.stderr.read()}")

    def change(self, file: Path, seed: int) -> float:
        """Give one site of a file new upgraded costs, and time the run that follows."""
        rows, rng = pq.read_table(file), np.random.default_rng(seed)
        agents = rows["agent"].to_numpy()
        new = rows["default_cost"].to_numpy() * rng.uniform(0.1, 0.9, len(rows))
        costs = np.where(agents == rng.choice(agents), new, rows["upgraded_cost"])
        draft = file.with_name(".draft")
        pq.write_table(
            rows.drop_columns("upgraded_cost").append_column("upgraded_cost", [costs]), draft
        )
        start = time.perf_counter()
        draft.replace(file)
        self.wait_for_run()
        return time.perf_counter() - start

    def megabytes(self, field: str) -> float:
        status = Path(f"/proc/{self._process.pid}/status").read_text()
        return int(status.partition(f"{field}:")[2].split()[0]) * 1024 / 1e6

    def cpu_seconds(self) -> float:
        fields = Path(f"/proc/{self._process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


@contextmanager
def watching(
    source: Path | str, folder: Path, budget: int, poll: float, *options: str
) -> Iterator[_Watcher]:
    """A watcher that has published its first run in the folder's `out`."""
    words = mmup("watch", source, "--budget", budget, "--output", folder / "out")
    words += ["--poll", poll, *options]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([str(word) for word in words], text=True, **pipes) as process:
        try:
            watcher = _Watcher(process)
            watcher.wait_for_run()
            yield watcher
        finally:
            process.send_signal(signal.SIGTERM)
            process.communicate()


def disk_bytes(folder: Path) -> int:
    """The size of all that is in a folder, where hard links to one file count once."""
    return sum({status.st_ino: status.st_size for status in _statuses(folder)}.values())


def _statuses(folder: Path) -> list[os.stat_result]:
    return [path.stat() for path in folder.resolve().rglob("*") if path.is_file()]


def _check_equal(folder: Path) -> None:
    for name in "plan", "agents", "curves", "basis":
        ours, batch = (pq.read_table(folder / side / "latest" / name) for side in ("out", "batch"))
        columns = [column for column in batch.schema.names if column != "run_id"]
        if not ours.select(columns).equals(batch.select(columns)):
            raise AssertionError(f"the watcher's {name} differs from the batch job's")
