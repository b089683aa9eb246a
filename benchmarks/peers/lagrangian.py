"""The least total cost for one budget, by bisection on a price per upgrade, with SciPy's MST."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import minimum_spanning_tree

Array = NDArray[np.generic]


def least_cost(source: Array, target: Array, default: Array, upgraded: Array, budget: int) -> float:
    """Sites are the islands of one simple graph with positive costs, its nodes numbered from 0."""
    shape = (max(source.max(), target.max()) + 1,) * 2
    graph = csr_array((np.arange(1, len(source) + 1), (source, target)), shape)
    default, upgraded = default[graph.data - 1], upgraded[graph.data - 1]

    def like_graph(values: Array) -> csr_array:
        return csr_array((values, graph.indices, graph.indptr), shape)

    low, high = 0.0, float((default - upgraded).max())
    for _ in range(60):
        price = (low + high) / 2
        worth_it = upgraded + price < default
        tree = minimum_spanning_tree(like_graph(np.where(worth_it, upgraded + price, default)))
        used = tree.multiply(like_graph(worth_it)).count_nonzero()
        if used == budget:
            break
        low, high = (price, high) if used > budget else (low, price)
    return float(tree.sum() - price * budget)
