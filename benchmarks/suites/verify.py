"""`mmup verify` against `mmup plan`, on inventories of every shape. It needs 10 GB of disk."""

import shutil
from collections.abc import Generator, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.inputs import Inventory
from benchmarks.jobs import BUDGET, PRICES, SPEND
from benchmarks.measure import Row, Usage, best_process, mmup, side_by_side

_SAMPLE = Path(__file__).parents[2] / "data" / "sample"


def run(folder: Path) -> Iterator[Row]:
    """Whole processes, imports included."""
    inputs, output = folder / "in", folder / "out"
    sample = _SAMPLE / "edges.parquet", output, "--agents", _SAMPLE / "agents.csv"
    standard = inputs, output, "--budget", BUDGET
    yield from _compare("the sample", *sample, "--budget", 500)
    yield from _compare("the sample, in money", *sample, "--spend", 2e9)

    Inventory().write(inputs)
    for terms in ["--objective", "max"], ["--penalty", "power:2"]:
        yield from _compare(f"the standard inventory, {terms[1]}", *standard, *terms, at_most=1.5)
    proved = yield from _compare("the standard inventory", *standard, at_most=1.5)
    for table, column in ("curves", "cost"), ("plan", "objective_after"):
        path = min((output / "latest" / table).glob("*.parquet"))
        true = pq.read_table(path)
        pq.write_table(_with_a_wrong_cell(true, column), path)
        refuted = best_process(mmup("verify", output), repeats=2, status=1)
        pq.write_table(true, path)
        name = f"  one wrong {column} in {table}, against the true run"
        yield Row(name, refuted.seconds / proved.seconds, "x", at_most=1.25)

    shutil.rmtree(inputs)
    Inventory(prices=PRICES).write(inputs)
    priced = inputs, output, "--spend", SPEND
    yield from _compare("the standard inventory, in money", *priced)
    terms = "--max-spend", SPEND // 2_000, "--penalty", "over:30000"
    yield from _compare("the standard inventory, in money, capped, with over:T", *priced, *terms)

    shutil.rmtree(inputs)
    (path,) = Inventory(1, 6_000, 24_000, prices=PRICES).write(inputs)
    lock = pq.read_table(path, columns=["agent", "source", "target"])[:1]
    pq.write_table(lock.append_column("lock", [["in"]]), locks := folder / "locks.parquet")
    for budget in ["--budget", 1_000], ["--spend", 3e6]:
        name = f"a lock on a site of 24,000 links, {budget[0]}"
        yield from _compare(name, inputs, output, *budget, "--locks", locks)

    shapes = {
        "1M sites of 10 links": (Inventory(1_000_000, 6, 10), 100_000),
        "one site of 1M nodes and 4M links": (Inventory(1, 1_000_000, 4_000_000), 1),
        "100M links in standard sites": (Inventory(100_000), 1_000),
    }
    for name, (inventory, sites_per_file) in shapes.items():
        shutil.rmtree(inputs)
        inventory.write(inputs, sites_per_file)
        yield from _compare(name, *standard)


def _compare(
    name: str, inputs: Path, output: Path, *options: object, at_most: float = 3
) -> Generator[Row, None, Usage]:
    plan = mmup("plan", inputs, "--output", output, "--keep-runs", 1, *options)
    planned, proved = side_by_side(plan, mmup("verify", output), repeats=2)
    yield Row(f"mmup verify, {name}", proved.seconds, "s")
    yield Row("  against mmup plan", proved.seconds / planned.seconds, "x", at_most=at_most)
    yield Row("  peak memory", proved.gigabytes, "GB", at_most=2)
    yield Row("  proved optimal", proved.output.startswith("Proved optimal"), "")
    return proved


def _with_a_wrong_cell(table: pa.Table, column: str) -> pa.Table:
    cells = table[column].to_numpy().copy()
    cells[len(cells) // 2] *= 1 + 1e-12
    changed = pa.array(cells, mask=np.isnan(cells))
    return table.set_column(table.schema.get_field_index(column), column, changed)
