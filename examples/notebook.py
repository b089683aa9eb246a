"""Planning NetworkX graphs, cell by cell: `python examples/notebook.py`.

The networks and their latencies are made up. Editors and Jupytext open `# %%` as notebook cells.
"""

# %% Three networks, with nodes and attribute names of our own.
import random

import networkx as nx

from mmup_core import budget_spanning_tree, solve

networks = {
    "campus": nx.grid_2d_graph(4, 4),
    "metro": nx.wheel_graph(9),
    "coast": nx.cycle_graph(7),
}
rng = random.Random(1)
for network in networks.values():
    for link in network.edges.values():
        link["ms"] = rng.randint(5, 40)
        if rng.random() < 0.8:  # The other links cannot be upgraded.
            link["ms_on_fibre"] = rng.randint(1, link["ms"] // 2)

# %% The best six upgrades, with at least one for the coast.
plan = solve(networks, 6, min_upgrades={"coast": 1}, default_cost="ms", upgraded_cost="ms_on_fibre")
print(plan)

# %% What would less money buy? No curve is computed again.
for budget in range(1, 7):
    print(f"Budget {budget}: {plan.for_budget(budget).objective:g} ms in all")

# %% The rows, as the job writes them. Add .to_pandas() for a data frame.
print(plan.to_arrow().select(["rank", "agent", "saving"]).to_pydict())

# %% The campus's final tree is a graph like any other.
tree = plan.tree("campus")
print("Upgraded on campus:", [(u, v) for u, v, upgraded in tree.edges(data="upgraded") if upgraded])

# %% Help the worst network first instead.
fair = solve(networks, 6, "max", default_cost="ms", upgraded_cost="ms_on_fibre")
print(f"Least total: {plan.costs}\nFairest:     {fair.costs}")

# %% The cheapest tree for the metro if its hub, node 0, has only two ports.
metro = networks["metro"]
nx.set_edge_attributes(metro, {link: int(0 in link) for link in metro.edges}, "ports")
two_ports = budget_spanning_tree(metro, 2, cost="ms", weight="ports")
print(f"With two ports: {two_ports.size('ms'):g} ms, by way of {list(two_ports[0])}")
