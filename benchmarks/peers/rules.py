"""Rules of thumb for picking upgrades, each scored by the trees that its picks really give.

A rule is an order of links. A budget takes them from the top.
"""

import heapq
from itertools import pairwise

import networkx as nx
import pandas as pd


def tree_links(edges: pd.DataFrame, cost: pd.Series) -> pd.Index:
    """The links of every site's minimum spanning forest."""
    graph = nx.MultiGraph()
    for link, agent, source, target in edges[["agent", "source", "target"]].itertuples():
        graph.add_edge((agent, source), (agent, target), link, weight=cost[link])
    return pd.Index([link for _, _, link in nx.minimum_spanning_edges(graph, data=False)])


def site_costs(edges: pd.DataFrame, upgrades: pd.Index) -> pd.Series:
    """What each site costs with these upgrades."""
    cost = edges["default_cost"].mask(edges.index.isin(upgrades), edges["upgraded_cost"])
    return cost[tree_links(edges, cost)].groupby(edges["agent"]).sum()


def own_savings(edges: pd.DataFrame) -> pd.Series:
    """What a spreadsheet shows: each link's default cost less its upgraded one."""
    return (edges["default_cost"] - edges["upgraded_cost"]).dropna()


def tree_savings(edges: pd.DataFrame) -> pd.Series:
    """The same, for the links of today's trees alone."""
    saving = own_savings(edges)
    return saving[saving.index.isin(tree_links(edges, edges["default_cost"]))]


def savings_if_alone(edges: pd.DataFrame) -> pd.Series:
    """What each link would save as the only upgrade, in place of the dearest link on its cycle."""
    graph = nx.Graph()
    for link in edges.loc[tree_links(edges, edges["default_cost"])].itertuples():
        graph.add_edge((link.agent, link.source), (link.agent, link.target), cost=link.default_cost)
    saving = {}
    for link in edges.dropna(subset="upgraded_cost").itertuples():
        path = nx.shortest_path(graph, (link.agent, link.source), (link.agent, link.target))
        dearest = max((graph.edges[ends]["cost"] for ends in pairwise(path)), default=0)
        if dearest > link.upgraded_cost:
            saving[link.Index] = dearest - link.upgraded_cost
    return pd.Series(saving)


def largest_first(value: pd.Series) -> pd.Index:
    """The links that have a value, from the largest down."""
    return value.dropna().sort_values(ascending=False, kind="stable").index


def site_by_site(edges: pd.DataFrame, order: pd.Index) -> pd.Index:
    """Each site's first link of an order, then each one's second, and so on."""
    agents = edges["agent"][order]
    return agents.groupby(agents).cumcount().sort_values(kind="stable").index


def worst_site_first(edges: pd.DataFrame, saving: pd.Series) -> pd.Index:
    """The largest saving of whichever site is dearest after those so far."""
    links = largest_first(saving).to_series().groupby(edges["agent"]).agg(list).map(iter)
    sites = [(-cost, name) for name, cost in site_costs(edges, pd.Index([]))[links.index].items()]
    heapq.heapify(sites)
    order = []
    while sites:
        negated, name = heapq.heappop(sites)
        if (link := next(links[name], None)) is not None:
            order.append(link)
            heapq.heappush(sites, (negated + saving[link], name))
    return pd.Index(order)


def affordable(edges: pd.DataFrame, order: pd.Index, spend: float) -> pd.Index:
    """The links of an order that a spend buys. One that does not fit the rest is passed over."""
    chosen = []
    for link, price in edges["price"][order].items():
        if price <= spend:
            chosen.append(link)
            spend -= price
    return pd.Index(chosen)
