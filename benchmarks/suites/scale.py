"""From 100,000 edges to 100M. It needs 6 GB of disk."""

import os
import shutil
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path

from benchmarks.inputs import Inventory
from benchmarks.jobs import BUDGET, same_plan
from benchmarks.measure import Row, Usage, best_process, plan, process, side_by_side

SITES = (100, 1_000, 10_000, 100_000)
LAYOUTS = ("grouped", "shuffled")
_READ = "import sys, pyarrow.parquet as pq\nfor path in sys.argv[1:]: pq.read_table(path)"
_PINNED = (
    "import os, sys; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]);"
    "os.execv(sys.argv[1], sys.argv[1:])"
)


def run(folder: Path) -> Iterator[Row]:
    """Standard sites, 1,000 to a file, with the standard budget."""
    took: dict[str, list[Usage]] = {layout: [] for layout in LAYOUTS}
    for sites in SITES:
        for layout in LAYOUTS:
            paths = Inventory(sites).write(folder / "in", shuffled=layout == "shuffled")
            command = plan(folder / "in", folder / layout, BUDGET)
            took[layout].append(usage := best_process(command, repeats=2))
            yield Row(f"{sites * 1000:,} edges, {layout}", usage.seconds, "s")
            yield Row("  peak memory", usage.gigabytes, "GB", at_most=2)
            if sites == SITES[-1]:
                shutil.rmtree(folder / layout)
                disk = _peak_bytes(command, folder / layout) / _bytes_in(folder / "in")
                yield Row("  peak disk, with the run, against the input", disk, "x", at_most=1.5)
            if sites == SITES[-1] and layout == "grouped":
                yield from _against_peers(command, paths)
            shutil.rmtree(folder / "in")
        same_plan(*(folder / layout for layout in LAYOUTS))
    for layout, (*_, standard, largest) in took.items():
        yield Row(
            f"100M against 10M, {layout}", largest.seconds / standard.seconds, "x", at_most=12
        )


def _against_peers(command: list[object], paths: list[Path]) -> Iterator[Row]:
    reading, pinned = (
        [sys.executable, "-c", _READ, *paths],
        [sys.executable, "-c", _PINNED, *command],
    )
    ours, read, one_core = side_by_side(command, reading, pinned, repeats=2)
    yield Row("  a process that only reads the files", read.seconds, "s")
    yield Row("  ours against it", ours.seconds / read.seconds, "x", at_most=4.5)
    yield Row("  all cores against one", one_core.seconds / ours.seconds, "x", at_least=1.6)


def _peak_bytes(command: list[object], output: Path) -> int:
    """The most that a folder holds while a command runs, as seen twice a second."""
    peak = 0
    with ThreadPoolExecutor() as pool:
        job = pool.submit(process, command)
        while not wait([job], 0.5).done:
            peak = max(peak, _bytes_in(output))
    job.result()
    return max(peak, _bytes_in(output))


def _bytes_in(folder: Path) -> int:
    sizes = {}
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(FileNotFoundError):
                status = Path(parent, name).stat()
                sizes[status.st_ino] = status.st_size  # A published file is a link to a staged one.
    return sum(sizes.values())
