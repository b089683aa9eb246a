"""How much of the optimal saving rules of thumb get on the sample, unweighted and unbounded."""

from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path

import pandas as pd

from benchmarks.measure import Row, agree, plan, process
from benchmarks.peers import rules


def run(folder: Path) -> Iterator[Row]:
    """The optimum for every budget comes from one plan."""
    sample = Path(str(files("mmup_pipeline.sample") / "edges.parquet"))
    process(plan(sample, folder, 3000))
    ours, edges = pd.read_parquet(folder / "latest/plan"), pd.read_parquet(sample)
    links = edges.reset_index().set_index(["agent", "edge_id"])["index"]
    before = rules.total_cost(edges, pd.Index([]))
    for budget in (100, 1000, 3000):
        chosen = pd.MultiIndex.from_frame(ours[["agent", "edge_id"]][:budget])
        least = rules.total_cost(edges, pd.Index(links[chosen]))
        agree(f"the cost at k = {budget}", ours["objective_after"][budget - 1], least)
        for name, upgrades in rules.picks(edges, budget).items():
            share = (before - rules.total_cost(edges, upgrades)) / (before - least)
            yield Row(f"k = {budget:,}: {name}", 100 * share, "%", at_most=100)
