"""From 100,000 edges to 100M. It needs 8 GB of disk, and draws `out/scale.png`."""

import shutil
from collections.abc import Iterator
from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.inputs import Inventory
from benchmarks.jobs import BUDGET, same_plan
from benchmarks.measure import Row, Usage, best_process, plan

SITES = (100, 1_000, 10_000, 100_000)
LAYOUTS = ("grouped", "shuffled")


def run(folder: Path) -> Iterator[Row]:
    """Standard sites, 1,000 to a file, with the standard budget."""
    took: dict[str, list[Usage]] = {layout: [] for layout in LAYOUTS}
    for sites in SITES:
        for layout in LAYOUTS:
            Inventory(sites).write(folder / "in", shuffled=layout == "shuffled")
            usage = best_process(plan(folder / "in", folder / layout, BUDGET), repeats=2)
            shutil.rmtree(folder / "in")
            took[layout].append(usage)
            yield Row(f"{sites * 1000:,} edges, {layout}", usage.seconds, "s")
            yield Row("  peak memory", usage.gigabytes, "GB", at_most=6)
        same_plan(*(folder / layout for layout in LAYOUTS))
    for layout, (*_, standard, largest) in took.items():
        yield Row(
            f"100M against 10M, {layout}", largest.seconds / standard.seconds, "x", at_most=12
        )
    _draw(took, Path("out/scale.png"))


def _draw(took: dict[str, list[Usage]], path: Path) -> None:
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    time, memory = figure.subplots(1, 2)
    edges = [sites * 1000 for sites in SITES]
    for (layout, runs), style in zip(took.items(), ("o-", "s--"), strict=True):
        time.loglog(edges, [run.seconds for run in runs], style, label=f"rows {layout}")
        memory.semilogx(edges, [run.gigabytes for run in runs], style)
    time.set(title="Time of the whole process", ylabel="seconds")
    time.set_yticks([1, 3, 10, 30, 100], ["1", "3", "10", "30", "100"])
    time.legend(frameon=False)
    memory.set(title="Peak memory", ylabel="GB", ylim=(0, 2))
    for axes in (time, memory):
        axes.set_xticks(edges, ["100k", "1M", "10M", "100M"])
        axes.set_xlabel("links")
        axes.minorticks_off()
        axes.grid(alpha=0.3)
        axes.spines[["top", "right"]].set_visible(False)
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=100)
