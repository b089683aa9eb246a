"""The budget-constrained minimum spanning tree with weights 0 and 1, by the paper's reduction."""

from collections.abc import Hashable

import numpy as np

from mmup_core.api.agents import edge_error, edge_numbers
from mmup_core.api.curve import upgrade_curve
from mmup_core.api.graphs import Graph, Network
from mmup_core.errors import InputError
from mmup_core.matroids import Graphic
from mmup_core.problem.checks import MAX_COST
from mmup_core.problem.coerce import checked_count


def budget_spanning_tree(
    graph: Graph, budget: int, cost: Hashable = "cost", weight: Hashable = "weight"
) -> Graph:
    """The cheapest spanning tree with at most `budget` edges of weight 1.

    The tree is a new graph or multigraph, with the attributes copied.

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
        budget: How many edges of weight 1 the tree may have.
        cost: The edge attribute with the cost, which is 0 or more.
        weight: The edge attribute with the weight, which is 0 or 1.

    Raises:
        InputError: The graph is directed, an attribute is bad, or the budget is too small.
    """
    budget, network = checked_count("budget", budget), Network.of(graph)
    costs, weights = edge_numbers(network, cost), edge_numbers(network, weight)
    for sound, attribute, reason in (
        ((costs >= 0) & (costs <= MAX_COST), cost, f"expected a number from 0 to {MAX_COST:g}"),
        ((weights == 0) | (weights == 1), weight, "expected 0 or 1"),
    ):
        if not sound.all():
            raise edge_error(network, int(sound.argmin()), attribute, reason)
    # An edge of weight 1 is a new build, and no other edge gains from an upgrade.
    matroid = Graphic([edge[0] for edge in network.edges], [edge[1] for edge in network.edges])
    curve = upgrade_curve(matroid, np.where(weights == 1, np.inf, costs), costs)
    if budget < (least := np.count_nonzero(np.isinf(curve.costs))):
        raise InputError(
            f"the budget is {budget}, but the least that allows a spanning tree is {least}"
        )
    return network.subgraph((edge, {}) for edge in curve.basis(budget).tolist())
