"""How much of the optimal saving rules of thumb get on the sample, unweighted and unbounded."""

from collections.abc import Iterator, Mapping
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.jobs import summary
from benchmarks.measure import Row, agree, mmup, process
from benchmarks.peers import rules

BUDGETS = (100, 1000, 3000)
SHARES = (0.001, 0.01, 0.1)
"""Of the price of every upgrade."""


def run(folder: Path) -> Iterator[Row]:
    """The total, the worst site, new builds, and money."""
    edges = pd.read_parquet(str(files("mmup_pipeline.sample") / "edges.parquet"))
    edges = edges.drop(columns="geometry")
    own, in_tree = rules.own_savings(edges), rules.tree_savings(edges)
    if_alone, tree_first = rules.savings_if_alone(edges), rules.largest_first(in_tree)

    orders = {
        "largest saving first": rules.largest_first(own),
        "largest saving among tree links": tree_first,
        "an equal share of tree links per site": rules.site_by_site(edges, tree_first),
        "largest saving if alone": rules.largest_first(if_alone),
    }
    yield from _counted("the total", edges, orders, folder)

    orders = {
        "largest saving among tree links": tree_first,
        "tree links of the worst site first": rules.worst_site_first(edges, in_tree),
    }
    yield from _counted("the worst site", edges, orders, folder, "max")

    builds = _only_builds(edges)
    orders = {
        "lowest cost first": rules.largest_first(-builds["upgraded_cost"]),
        "largest saving if alone": rules.largest_first(rules.savings_if_alone(builds)),
    }
    yield from _counted("new builds", builds, orders, folder)

    values = {"saving": own, "saving among tree links": in_tree, "saving if alone": if_alone}
    for share in SHARES:
        spend = round(share * edges["price"].sum())
        picks = {
            f"{name} for the price": rules.affordable(
                edges, rules.largest_first(saving / edges["price"]), spend
            )
            for name, saving in values.items()
        }
        yield from _shares(f"money, {share:.1%}", edges, picks, folder, "sum", "--spend", spend)


def _only_builds(edges: pd.DataFrame) -> pd.DataFrame:
    """Today's trees stay as they are, and every other link could be built, at its upgraded cost."""
    exists = edges.index.isin(rules.tree_links(edges, edges["default_cost"]))
    builds = edges.assign(
        default_cost=edges["default_cost"].where(exists, np.inf),
        upgraded_cost=edges["upgraded_cost"].mask(exists),
    )
    return builds[exists | builds["upgraded_cost"].notna()]


def _counted(
    case: str,
    edges: pd.DataFrame,
    orders: Mapping[str, pd.Index],
    folder: Path,
    objective: str = "sum",
) -> Iterator[Row]:
    for budget in BUDGETS:
        picks = {name: order[:budget] for name, order in orders.items()}
        name = f"{case}, k = {budget:,}"
        yield from _shares(name, edges, picks, folder, objective, "--budget", budget)


def _shares(
    case: str,
    edges: pd.DataFrame,
    picks: Mapping[str, pd.Index],
    folder: Path,
    objective: str,
    *budget: object,
) -> Iterator[Row]:
    """Our own plan is scored as the rules are, by NetworkX."""

    def score(upgrades: pd.Index) -> float:
        return float(rules.site_costs(edges, upgrades).agg(objective))

    edges.to_parquet(inputs := folder / "edges.parquet", index=False)
    out = folder / "out"
    process(mmup("plan", inputs, *budget, "--objective", objective, "--output", out))
    links = edges.reset_index().set_index(["agent", "edge_id"])["index"]
    ours = pd.MultiIndex.from_frame(pd.read_parquet(out / "latest/plan")[["agent", "edge_id"]])
    before, least, figures = score(pd.Index([])), score(pd.Index(links[ours])), summary(out)
    agree(case, figures["objective_after"], least)
    if "objective_bound" in figures:
        agree(f"{case}, its bound", figures["objective_bound"], least)
    for name, upgrades in picks.items():
        share = (before - score(upgrades)) / (before - least)
        yield Row(f"{case}: {name}", 100 * share, "%", at_most=100)
