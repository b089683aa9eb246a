"""The budget-constrained minimum spanning tree, by the paper's reduction."""

import math
from collections.abc import Hashable
from numbers import Real

import numpy as np

from mmup_core.api.agents import Agent, edge_error, edge_numbers
from mmup_core.api.curve import upgrade_curve
from mmup_core.api.graphs import Graph, Network
from mmup_core.api.solve import solve
from mmup_core.errors import InputError
from mmup_core.matroids import Graphic
from mmup_core.problem.checks import MAX_COST
from mmup_core.problem.money import to_units, units_of

_TOTAL_PRICE = 1e11
"""Weights become prices that add up to about this, so that each unit is still exact in a float."""


def budget_spanning_tree(
    graph: Graph, budget: float, cost: Hashable = "cost", weight: Hashable = "weight"
) -> Graph:
    """The cheapest spanning tree whose weights add up to at most `budget`.

    The tree is a new graph or multigraph, with the attributes copied. Its `graph["optimal"]` says
    whether it was proved the cheapest, as it always is where every weight is 0 or 1. Other weights
    count to about 14 digits of their sum.

    >>> import networkx as nx
    >>> roads = nx.Graph()
    >>> roads.add_edge("park", "ann", cost=1, weight=1)
    >>> roads.add_edge("park", "bob", cost=2, weight=1)
    >>> roads.add_edge("ann", "bob", cost=5, weight=0)
    >>> list(budget_spanning_tree(roads, 1).edges)
    [('park', 'ann'), ('ann', 'bob')]
    >>> budget_spanning_tree(roads, 0)
    Traceback (most recent call last):
    mmup_core.errors.InputError: the budget is 0, but the least that allows a spanning tree is 1

    Args:
        graph: An undirected NetworkX graph or multigraph. One with islands gives a forest.
        budget: The most weight that the tree may have.
        cost: The edge attribute with the cost, which is 0 or more.
        weight: The edge attribute with the weight, which is 0 or more.

    Raises:
        InputError: The graph is directed, an attribute is bad, or the budget is too small.
    """
    network = Network.of(graph)
    costs, weights = edge_numbers(network, cost), edge_numbers(network, weight)
    for values, attribute in ((costs, cost), (weights, weight)):
        if not (is_sound := (values >= 0) & (values <= MAX_COST)).all():
            reason = f"expected a number from 0 to {MAX_COST:g}"
            raise edge_error(network, int(is_sound.argmin()), attribute, reason)
    matroid = Graphic([edge[0] for edge in network.edges], [edge[1] for edge in network.edges])
    if not (isinstance(budget, Real) and not isinstance(budget, bool) and budget >= 0):
        raise InputError(f"budget must be a number >= 0, not {budget!r}")
    # An edge that has a weight is a new build, and no other edge gains from an upgrade.
    default, total = np.where(weights > 0, np.inf, costs), weights.sum()
    lightest = matroid.greedy(np.argsort(weights, kind="stable"))
    scale = 10.0 ** math.floor(math.log10(_TOTAL_PRICE / max(total, 1 / MAX_COST)))
    prices, spend = weights * scale, float(min(budget, 2 * total)) * scale
    if units_of(spend) < to_units(prices[lightest]).sum():
        least = f"{weights[lightest].sum():.15g}"
        raise InputError(
            f"the budget is {budget}, but the least that allows a spanning tree is {least}"
        )
    if np.isin(weights, (0, 1)).all():
        curve = upgrade_curve(matroid, default, costs)
        edges, is_optimal = curve.basis(int(min(budget, total))).tolist(), True
    else:
        plan = solve({"graph": Agent(matroid, default, costs, price=prices)}, spend=spend)
        edges, is_optimal = plan.basis("graph"), plan.optimal
    tree = network.subgraph((edge, {}) for edge in edges)
    tree.graph["optimal"] = is_optimal
    return tree
