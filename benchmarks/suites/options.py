"""The options for operated networks and for finance, against the same job without them.

All jobs read the same files: the standard inventory with prices, in which one link in twenty has a
second row, for a dearer and better upgrade. Each site has three sources, and is run in two ways:

- Radial: the path through its nodes is in service, with a switch on a third of its links. Every
  other link is an open tie, which may be closed.
- Meshed: nine links in ten are in service, nearly all of them fixed. The others are open ties.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from benchmarks.inputs import Inventory
from benchmarks.jobs import BUDGET, PRICES, SPEND, gap, summary
from benchmarks.measure import Row, mmup, process, side_by_side
from mmup_core.problem.regions import OF_A_COUNT, OF_MONEY

SAMPLE = Path(__file__).parents[2] / "data" / "sample" / "edges.parquet"
SITES = 10_000
REGIONS = 100
PAYBACK, TARGET_OF_A_COUNT, TARGET_OF_MONEY = 30, "10%", "5%"
"""Each buys about as many upgrades as the standard budget."""


def run(folder: Path) -> Iterator[Row]:
    """Times are of whole processes, and the better of two."""
    yield from _sample_in_regions(folder)
    yield from _sample_in_three_years(folder)
    inventory, sources = folder / "inventory", folder / "sources.parquet"
    for path in Inventory(SITES, prices=PRICES).write(inventory):
        pq.write_table(_operated(pq.read_table(path)), path)
    nodes = [(f"site-{site}", f"node-{node}") for site in range(SITES) for node in (0, 83, 166)]
    pd.DataFrame(nodes, columns=["agent", "node"]).to_parquet(sources)

    for kind, amount, target, slowest in (
        ("--budget", BUDGET, TARGET_OF_A_COUNT, 1.5),
        ("--spend", SPEND, TARGET_OF_MONEY, 2.5),
    ):
        limits = _write_limits(folder / "limits.csv", kind, amount, REGIONS)
        network = [kind, amount, "--asset", "link", "--sources", sources]
        jobs = {
            f"the four network options, {way}": (
                [*network, "--in-service", f"{way}_status=closed", "--switchable", f"{way}_switch"],
                1.3,
            )
            for way in ("radial", "meshed")
        }
        jobs[f"a target of {target}"] = [kind, "least", "--target", target], slowest
        jobs[f"{REGIONS} regions"] = [kind, amount, "--regions", limits], slowest
        if kind == "--spend":
            jobs[f"a payback of {PAYBACK}"] = ["--payback", PAYBACK], 1.5
        yield from _against_plain(inventory, folder, [kind, amount], jobs)


def _against_plain(
    inventory: Path, folder: Path, plain: list[object], jobs: dict[str, tuple[list[object], float]]
) -> Iterator[Row]:
    """Each job has its options, and the most that it should take as a ratio to the plain one."""
    options = {"plain": plain} | {name: words for name, (words, _) in jobs.items()}
    commands = [
        mmup("plan", inventory, *words, "--output", folder / name, "--keep-runs", 1)
        for name, words in options.items()
    ]
    base, *others = side_by_side(*commands, repeats=2)
    figures = summary(folder / "plain")
    yield Row(f"{plain[0]} {plain[1]:,}: {figures['upgrades']:,} upgrades", base.seconds, "s")
    for (name, (_, slowest)), usage in zip(jobs.items(), others, strict=True):
        found = summary(folder / name)
        if "regions_files" in found and found["objective_after"] <= figures["objective_after"]:
            raise AssertionError("the regions' limits do not bind")
        title = f"  {name}: {found['upgrades']:,} upgrades"
        title += "" if found.get("optimal", True) else ", with a gap"
        yield Row(title, usage.seconds / base.seconds, "x", at_most=slowest)


def _operated(links: pa.Table) -> pa.Table:
    """Links with their regions and their states, and with the second rows."""
    rng = np.random.default_rng(0)
    site, source, target = (
        pc.utf8_slice_codeunits(links[name], len("site-")).cast(pa.int64()).to_numpy()
        for name in ("agent", "source", "target")
    )
    columns = {
        "link": _named("link", np.arange(len(links)) % Inventory.edges),
        "region": _named("region", site % REGIONS),
    }
    for way, is_closed, share_with_a_switch in (
        ("radial", target == source + 1, 1 / 3),
        ("meshed", rng.random(len(links)) < 0.9, 1 / 50),
    ):
        columns[f"{way}_status"] = pc.if_else(is_closed, "closed", "open")
        columns[f"{way}_switch"] = ~is_closed | (rng.random(len(links)) < share_with_a_switch)
    rows = np.repeat(np.arange(len(links)), 1 + (rng.random(len(links)) < 0.05))
    table = pa.table(dict(zip(links.schema.names, links.columns, strict=True)) | columns).take(rows)
    is_second = np.diff(rows, prepend=-1) == 0
    for name, factor in ("upgraded_cost", 0.5), ("price", 2):
        changed = pc.multiply(table[name], np.where(is_second, factor, 1.0))
        table = table.drop_columns(name).append_column(name, changed)
    return table


def _named(prefix: str, numbers: np.ndarray) -> pa.Array:
    return pa.array([f"{prefix}-{n}" for n in range(numbers.max() + 1)]).take(numbers)


def _write_limits(path: Path, kind: str, amount: int, regions: int) -> Path:
    """In turn, a region has at least 1.2 of an even share, at most 0.7 of one, or no limit."""
    share = amount / regions
    lower, upper = OF_MONEY if kind == "--spend" else OF_A_COUNT
    limits = [{lower: round(1.2 * share)}, {upper: round(0.7 * share)}, {}]
    rows = [{"region": f"region-{n}"} | limits[n % 3] for n in range(regions)]
    pd.DataFrame(rows).convert_dtypes().to_csv(path, index=False)
    return path


def _sample_in_regions(folder: Path) -> Iterator[Row]:
    edges, agents, output = pd.read_parquet(SAMPLE), folder / "agents.csv", folder / "sample"
    names = sorted(set(edges["agent"]))
    regions = _named("region", np.arange(len(names)) % 5).to_pylist()
    pd.DataFrame({"agent": names, "region": regions}).to_csv(agents, index=False)
    for share in 0.001, 0.01, 0.1:
        spend = round(share * edges["price"].sum())
        limits = _write_limits(folder / "limits.csv", "--spend", spend, 5)
        options = "--spend", spend, "--agents", agents, "--regions", limits, "--output", output
        seconds = process(mmup("plan", SAMPLE, *options)).seconds
        name = f"the sample in five regions, for {share:.1%} of all: gap in {seconds:.1f} s"
        yield Row(name, 100 * gap(output), "%", at_most=0.1)


def _sample_in_three_years(folder: Path) -> Iterator[Row]:
    """What one run a year, with the earlier years `done`, lacks of the saving of a single run."""
    output = folder / "years"
    for yearly in 5_000_000, 50_000_000, 500_000_000:
        process(mmup("plan", SAMPLE, "--spend", 3 * yearly, "--output", output))
        whole, locks = summary(output), []
        for year in range(3):
            process(mmup("plan", SAMPLE, "--spend", yearly, *locks, "--output", output))
            made = pd.read_parquet(output / "latest/plan", columns=["agent", "edge_id"])
            made.assign(lock="done").to_csv(done := folder / f"done-{year}.csv", index=False)
            locks += ["--locks", done]
        lost = summary(output)["objective_after"] - whole["objective_after"]
        share = lost / (whole["objective_before"] - whole["objective_after"])
        yield Row(f"the sample in three years of {yearly:,}: saving lost", 100 * share, "%")
