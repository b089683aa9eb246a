"""Small operated networks, and what they cost by the definition, with NetworkX and enumeration."""

import itertools
import math
import random
from dataclasses import dataclass

import networkx as nx

OPTIONS = {"in_service": "status=on", "switchable": "has_switch", "asset": "pipe"}


@dataclass
class Network:
    """One site. Each row is a dict in the input's columns, with any `lock`."""

    rows: list
    sources: list
    options: dict

    def assets(self):
        """The rows of each link. One that is locked in or done stands alone."""
        groups = {}
        for row in self.rows:
            name = row["pipe"] if "asset" in self.options else None
            groups.setdefault(name or row["edge_id"], []).append(row)
        made = ("in", "done")
        return [[r for r in rows if r["lock"] in made] or rows for rows in groups.values()]

    def first_cost(self, row):
        return row["upgraded_cost"] if row["lock"] == "done" else row["default_cost"]

    def is_in_service(self, row):
        is_built = row["default_cost"] == math.inf
        return row["lock"] == "done" if is_built else row["status"] == "on"

    def is_switchable(self, row):
        if "in_service" not in self.options or self.first_cost(row) == math.inf:
            return True
        option = self.options.get("switchable")
        return option == "all" or (option is not None and row["has_switch"])

    def is_usable(self, row):
        return self.is_switchable(row) or self.is_in_service(row)

    def is_fixed(self, row):
        return not self.is_switchable(row) and self.is_in_service(row)

    def today(self):
        return sum(self.first_cost(r) for r, *_ in self.assets() if self.is_in_service(r))

    def graph(self, rows):
        graph = nx.MultiGraph((row["source"], row["target"]) for row in rows)
        graph.add_nodes_from(row[end] for row in self.rows for end in ("source", "target"))
        graph.add_edges_from(itertools.pairwise(self.sources))
        return graph

    def pieces(self, rows):
        return nx.number_connected_components(self.graph(rows))

    def least_pieces(self):
        return self.pieces(
            row
            for rows in self.assets()
            for row in rows
            if self.is_usable(row) and (row["lock"] != "out" or row["default_cost"] < math.inf)
        )

    def cost(self, upgraded):
        """The fixed links, and the cheapest others that connect the rest."""
        total, graph = 0, self.graph([])
        for rows in filter(lambda rows: self.is_usable(rows[0]), self.assets()):
            made = [row["upgraded_cost"] for row in rows if row["edge_id"] in upgraded]
            cost, is_fixed = min([self.first_cost(rows[0]), *made]), self.is_fixed(rows[0])
            total += cost if is_fixed else 0
            if cost < math.inf:
                graph.add_edge(rows[0]["source"], rows[0]["target"], cost=0 if is_fixed else cost)
        if nx.number_connected_components(graph) > self.least_pieces():
            return math.inf
        nx.set_edge_attributes(
            graph, {e: graph.edges[e].get("cost", 0) for e in graph.edges}, "cost"
        )
        return total + nx.minimum_spanning_tree(graph, "cost").size("cost")

    def plans(self):
        """The least cost for each number of upgrades and each spend."""
        choices = []
        for rows in self.assets():
            can = [r for r in rows if r["upgraded_cost"] is not None and self.is_usable(r)]
            is_promised = rows[0]["lock"] == "in"
            choices.append(rows if is_promised else [None, *(r for r in can if not r["lock"])])
        best = {}
        for choice in itertools.product(*choices):
            made = [row for row in choice if row]
            key = len(made), sum(row["price"] for row in made)
            best[key] = min(best.get(key, math.inf), self.cost({row["edge_id"] for row in made}))
        return {key: cost for key, cost in best.items() if cost < math.inf}

    def as_graph(self):
        graph = nx.MultiGraph()
        for row in self.rows:
            graph.add_edge(row["source"], row["target"], row["edge_id"], **row)
        return graph

    def locks(self):
        return {(r["source"], r["target"], r["edge_id"]): r["lock"] for r in self.rows if r["lock"]}


def random_options(rng):
    options = {name: text for name, text in OPTIONS.items() if rng.random() < 0.7}
    if "in_service" not in options:
        options.pop("switchable", None)
    elif rng.random() < 0.2:
        options["switchable"] = "all"
    return options


def random_network(rng: random.Random, agent, options, has_sources, has_locks):
    """Up to six links on five nodes, with loops, ties, new builds and alternative upgrades."""
    site = Network([], [], options)
    for link in range(rng.randint(2, 6)):
        ends = rng.sample("abcde", 2)
        default = math.inf if rng.random() < 0.25 else float(rng.randint(0, 6))
        status = "on" if rng.random() < 0.65 or link == 0 else "off"
        shared = {"agent": agent, "default_cost": default, "status": status}
        shared |= {"has_switch": rng.random() < 0.5, "pipe": f"p{link}"}
        is_locked = False
        for option in range(rng.choice([1, 1, 2])):
            can_upgrade = default == math.inf or rng.random() < 0.8
            upgraded = float(rng.randint(0, int(min(default, 6)))) if can_upgrade else None
            row = shared | dict(zip(("source", "target"), rng.sample(ends, 2), strict=True))
            row |= {"edge_id": f"e{link}{option}", "upgraded_cost": upgraded, "lock": None}
            row["price"] = float(rng.randint(1, 5)) if can_upgrade else None
            if has_locks and can_upgrade and site.is_usable(row) and rng.random() < 0.25:
                row["lock"] = "out" if is_locked else rng.choice(["in", "in", "out", "done"])
                is_locked = True
            site.rows.append(row)
    nodes = sorted(site.graph([]))
    site.sources = rng.sample(nodes, rng.randint(1, 2)) if has_sources else []
    return site


def best_objective(sites, fits, value, objective):
    """The least objective of the sites' plans that fit. Each is `(upgrades, spend, cost)`."""
    plans = [[(*key, cost) for key, cost in site.plans().items()] for site in sites]
    combine = sum if objective == "sum" else max
    found = (combine(value(p[2]) for p in ps) for ps in itertools.product(*plans) if fits(ps))
    return min(found, default=None)
