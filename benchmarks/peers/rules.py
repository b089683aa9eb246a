"""Rules of thumb for picking upgrades, each scored by the trees that its picks really give."""

from itertools import pairwise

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


def best_for_the_price(edges: pd.DataFrame, spend: float) -> pd.Index:
    """Each link's saving on its own, against today's tree: the best for the price first.

    A link that does not fit the money left is passed over.
    """
    graph = nx.Graph()
    for link in edges.loc[tree_links(edges, edges["default_cost"])].itertuples():
        graph.add_edge((link.agent, link.source), (link.agent, link.target), cost=link.default_cost)
    value = {}
    for link in edges.dropna(subset="upgraded_cost").itertuples():
        path = nx.shortest_path(graph, (link.agent, link.source), (link.agent, link.target))
        dearest = max((graph.edges[ends]["cost"] for ends in pairwise(path)), default=0)
        value[link.Index] = (dearest - link.upgraded_cost) / link.price
    chosen = []
    for link in sorted(value, key=value.__getitem__, reverse=True):
        if value[link] > 0 and edges["price"][link] <= spend:
            chosen.append(link)
            spend -= edges["price"][link]
    return pd.Index(chosen)
