"""This tree against the last release, which it takes from git. The two take turns."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from pyarrow import csv

from benchmarks.inputs import Inventory
from benchmarks.jobs import BUDGET, PRICES, SPEND, summary
from benchmarks.measure import Row, agree, mmup, plan, process, side_by_side

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from releases import RELEASES, ROOT, released

SLOWEST = 1.1
_CURVE = """
import sys, timeit, numpy as np
from mmup_core import Graphic, upgrade_curve
nodes, rng = int(sys.argv[1]), np.random.default_rng(0)
ends, costs = rng.integers(0, nodes, (2, 4 * nodes)), np.sort(rng.random((2, 4 * nodes)), axis=0)
call = lambda: upgrade_curve(Graphic(*ends), costs[1], costs[0])
print(min(timeit.repeat(call, number=1, repeat=3 + 10**6 // nodes)))
"""


def run(folder: Path) -> Iterator[Row]:
    """Each figure is this tree's time over the release's."""
    trees = {folder / "now": ROOT, folder / "then": released(RELEASES[-1]).root}

    def compare(name: str, command: Callable[[Path], Sequence[object]]) -> Iterator[Row]:
        """Run a command, which takes its output folder, with the code of each tree."""
        now, then = side_by_side(*(_using(tree, command(out)) for out, tree in trees.items()))
        agree(name, *(summary(out)["objective_after"] for out in trees))
        memory = f"{now.gigabytes:.1f} GB against {then.gigabytes:.1f}"
        yield Row(f"{name}, in {memory}", now.seconds / then.seconds, "x", at_most=SLOWEST)

    def counted(inputs: Path, *options: object) -> Callable[[Path], Sequence[object]]:
        return lambda out: plan(inputs, out, BUDGET, *options)

    def spent(inputs: Path, spend: float) -> Callable[[Path], Sequence[object]]:
        return lambda out: mmup("plan", inputs, "--spend", spend, "--output", out, "--keep-runs", 1)

    for name in "standard", "shuffled":
        Inventory(prices=PRICES).write(folder / name, shuffled=name == "shuffled")
    Inventory(1_000_000, 6, 10).write(folder / "tiny", sites_per_file=100_000)
    Inventory(1, 1_000_000, 4_000_000).write(folder / "large")
    Inventory().write(folder / "files", sites_per_file=1)
    csv.write_csv(Inventory().table(), folder / "standard.csv")
    standard, sample = folder / "standard", ROOT / "data" / "sample" / "edges.parquet"
    with_proofs = {
        "the sample": counted(sample),
        "the sample, with money": spent(sample, 2e9),
        "the standard inventory": counted(standard),
        "the same, with money": spent(standard, SPEND),
        "1M sites of 10 links": counted(folder / "tiny"),
        "one site of 4M links": counted(folder / "large"),
    }
    for name, command in with_proofs.items():
        yield from compare(name, command)
        for check in "verify", "report":
            yield from compare(f"  mmup {check}", lambda out, check=check: mmup(check, out))
    yield from compare("shuffled rows", counted(folder / "shuffled"))
    yield from compare("--objective max", counted(standard, "--objective", "max"))
    yield from compare("10,000 files", counted(folder / "files"))
    yield from compare("one CSV file", counted(folder / "standard.csv"))

    for nodes in 250, 1_000_000:
        calls = [_using(tree, [sys.executable, "-c", _CURVE, nodes]) for tree in trees.values()]
        rounds = [[float(process(call).output) for call in calls] for _ in range(3)]
        now, then = map(min, zip(*rounds, strict=True))
        yield Row(f"upgrade_curve of {nodes:,} nodes", now / then, "x", at_most=SLOWEST)


def _using(tree: Path, command: Sequence[object]) -> list[object]:
    path = os.pathsep.join([str(tree), str(tree / "pipeline")])
    return ["env", "PYTHONSAFEPATH=1", f"PYTHONPATH={path}", *command]
