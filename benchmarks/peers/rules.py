"""Rules of thumb for picking upgrades, each scored by the trees that its picks really give."""

import networkx as nx
import pandas as pd


def tree_links(edges: pd.DataFrame, cost: pd.Series) -> pd.Index:
    """The links of every site's minimum spanning forest."""
    graph = nx.MultiGraph()
    for link, agent, source, target in edges[["agent", "source", "target"]].itertuples():
        graph.add_edge((agent, source), (agent, target), link, weight=cost[link])
    return pd.Index([link for _, _, link in nx.minimum_spanning_edges(graph, data=False)])


def total_cost(edges: pd.DataFrame, upgrades: pd.Index) -> float:
    """What all the sites cost with these upgrades."""
    cost = edges["default_cost"].mask(edges.index.isin(upgrades), edges["upgraded_cost"])
    return float(cost[tree_links(edges, cost)].sum())


def picks(edges: pd.DataFrame, budget: int) -> dict[str, pd.Index]:
    """The upgrades that each rule picks."""
    saving = (edges["default_cost"] - edges["upgraded_cost"]).dropna()
    saving = saving.sort_values(ascending=False, kind="stable")
    in_tree = saving[saving.index.isin(tree_links(edges, edges["default_cost"]))]
    turn = in_tree.groupby(edges["agent"]).cumcount()
    return {
        "largest saving first": saving.index[:budget],
        "largest saving among tree links": in_tree.index[:budget],
        "an equal share per site": turn.sort_values(kind="stable").index[:budget],
    }
