"""Only each site's two spanning trees, with pandas and SciPy. It prints their total costs."""

import sys

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import minimum_spanning_tree


def tree_costs(folder: str) -> tuple[float, float]:
    """The total cost with no upgrades, and with all."""
    edges = pd.read_parquet(folder)
    codes = pd.factorize(pd.concat([edges["source"], edges["target"]]))[0].reshape(2, -1)
    costs = edges["default_cost"].to_numpy(), edges["upgraded_cost"].to_numpy()
    totals = [0.0, 0.0]
    for rows in edges.groupby("agent").indices.values():
        ends, nodes = pd.factorize(codes[:, rows].ravel())  # Node names are local to a site.
        source, target = ends.astype(np.int32).reshape(2, -1)
        for i, cost in enumerate(costs):
            graph = csr_array((cost[rows], (source, target)), (len(nodes),) * 2)
            totals[i] += minimum_spanning_tree(graph, overwrite=True).data.sum()
    return totals[0], totals[1]


if __name__ == "__main__":
    print(*tree_costs(sys.argv[1]))
