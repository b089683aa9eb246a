"""What the right answer is, by enumeration in exact arithmetic. Nothing here imports mmup.

A `Site` knows its matroid only through an independence test, so any matroid can use all of this.
"""

import functools
import itertools
import math
from collections import Counter, defaultdict
from fractions import Fraction

import networkx as nx
import pyarrow as pa

INF = math.inf
EDGE_SCHEMA = pa.schema(
    [(name, pa.string()) for name in ("agent", "edge_id", "source", "target")]
    + [(name, pa.float64()) for name in ("default_cost", "upgraded_cost")]
)
ELEMENT_SCHEMA = pa.schema(
    [
        *EDGE_SCHEMA,
        ("matroid", pa.string()),
        ("capacity", pa.int64()),
        ("group", pa.string()),
        ("slots", pa.list_(pa.string())),
        ("vector", pa.list_(pa.int64())),
    ]
)


def link(agent, number, source, target, default, upgraded):
    """One row of an inventory."""
    values = agent, f"e{number}", str(source), str(target), default, upgraded
    return dict(zip(EDGE_SCHEMA.names, values, strict=True))


def edge_table(rows):
    return pa.Table.from_pylist(rows, EDGE_SCHEMA)


def element_table(rows):
    """Rows of any kinds of matroid, with only the columns that some row has."""
    names = {name for row in rows for name in row}
    return pa.Table.from_pylist(rows, pa.schema(f for f in ELEMENT_SCHEMA if f.name in names))


def exact(number):
    """The number as an int or a Fraction; None and infinity stay."""
    if number is None or number == INF:
        return number
    return int(number) if number == int(number) else Fraction(number)


class Site:
    """One agent: `rows` with costs and an `edge_id`, and a test `independent(ids)`."""

    def __init__(self, rows, independent):
        self.rows = {row["edge_id"]: row for row in rows}
        self.independent = independent
        self.default = {e: exact(row["default_cost"]) for e, row in self.rows.items()}
        self.upgraded = {
            e: exact(row["upgraded_cost"])
            for e, row in self.rows.items()
            if row["upgraded_cost"] is not None
        }
        # An element that is not there and cannot be built is no part of the matroid.
        self.elements = [e for e in self.rows if self.default[e] < INF or e in self.upgraded]

    def price(self, element, upgrades):
        return self.upgraded[element] if element in upgrades else self.default[element]

    def basis(self, upgrades):
        """A cheapest basis, by the textbook greedy."""
        basis = []
        for element in sorted(self.elements, key=lambda e: self.price(e, upgrades)):
            if self.independent([*basis, element]):
                basis.append(element)
        return basis

    def cost(self, upgrades):
        return sum(self.price(e, upgrades) for e in self.basis(upgrades))

    @functools.cached_property
    def rank(self):
        return len(self.basis(()))

    def is_basis(self, elements):
        whole = len(set(elements) & set(self.elements)) == len(elements) == self.rank
        return whole and self.independent(elements)

    @functools.cached_property
    def delta(self):
        """Δ(0) … Δ(number of upgradable elements), over every set of upgrades."""
        return [
            min(map(self.cost, itertools.combinations(self.upgraded, t)))
            for t in range(len(self.upgraded) + 1)
        ]

    @property
    def curve(self):
        """Δ, up to the last upgrade that saves anything."""
        return self.delta[: self.delta.index(self.delta[-1]) + 1]

    def saving(self, t):
        """What upgrade number t saves; infinite for a build that the agent cannot do without."""
        if t >= len(self.delta):
            return 0
        return INF if self.delta[t - 1] == INF else self.delta[t - 1] - self.delta[t]


def is_forest(rows):
    parent = {}
    for row in rows:
        a, b = row["source"], row["target"]
        while a in parent:
            a = parent[a]
        while b in parent:
            b = parent[b]
        if a == b:
            return False
        parent[a] = b
    return True


def is_within_capacity(rows):
    taken = Counter(row.get("group") for row in rows)
    return all(taken[row.get("group")] <= row["capacity"] for row in rows)


def has_own_slots(rows):
    graph = nx.Graph((i, ("slot", slot)) for i, row in enumerate(rows) for slot in row["slots"])
    graph.add_nodes_from(range(len(rows)))
    return len(nx.bipartite.maximum_matching(graph, range(len(rows)))) == 2 * len(rows)


def is_linearly_independent(rows, modulus=None):
    """Schoolbook elimination, in fractions or modulo 2."""
    left = [[x % modulus if modulus else Fraction(x) for x in row["vector"]] for row in rows]
    while left:
        top = left.pop()
        place = next((i for i, x in enumerate(top) if x), None)
        if place is None:
            return False
        for row in left:
            factor = row[place] if modulus else row[place] / top[place]
            row[:] = [x - factor * y for x, y in zip(row, top, strict=True)]
            row[:] = [x % modulus for x in row] if modulus else row
    return True


INDEPENDENCE = {
    "graphic": is_forest,
    "uniform": is_within_capacity,
    "partition": is_within_capacity,
    "transversal": has_own_slots,
    "linear": is_linearly_independent,
    "binary": functools.partial(is_linearly_independent, modulus=2),
}


def site_of(rows):
    """One agent, of the kind that its rows name in `matroid`, or else a graph."""
    by_id = {row["edge_id"]: row for row in rows}
    test = INDEPENDENCE[rows[0].get("matroid", "graphic") if rows else "graphic"]
    independent = functools.cache(lambda elements: test([by_id[e] for e in elements]))
    return Site(rows, lambda elements: independent(tuple(sorted(elements))))


def sites_of(rows):
    by_agent = defaultdict(list)
    for row in rows:
        by_agent[row["agent"]].append(row)
    return {agent: site_of(by_agent[agent]) for agent in sorted(by_agent)}


graph_site, graph_sites = site_of, sites_of


def multigraph(site):
    """A graph site on NetworkX, keyed by edge_id."""
    graph = nx.MultiGraph()
    for element, row in site.rows.items():
        costs = {name: row[name] for name in ("default_cost", "upgraded_cost")}
        graph.add_edge(row["source"], row["target"], element, **costs)
    return graph


@functools.cache
def exact_penalty(spec):
    """A penalty as a function; exact wherever the exponent is whole."""
    kind, _, argument = spec.partition(":")
    if kind == "linear":
        return lambda x: x
    if kind == "piecewise":
        points = [tuple(map(Fraction, point.split("="))) for point in argument.split(",")]
        # A convex function is the upper envelope of its pieces.
        return lambda x: max(
            y0 + (y1 - y0) / (x1 - x0) * (x - x0)
            for (x0, y0), (x1, y1) in itertools.pairwise(points)
        )
    a = Fraction(argument)
    return {"power": lambda x: x**a, "exp": lambda x: a**x, "over": lambda x: max(0, x - a)}[kind]


class Problem:
    """Sites and terms. `agents` lists per-agent values as dicts; None takes the default."""

    def __init__(
        self,
        sites,
        budget,
        objective="sum",
        penalty="linear",
        min_upgrades=0,
        max_upgrades=None,
        agents=(),
    ):
        self.sites, self.budget, self.objective = sites, budget, objective
        self.defaults = {
            "penalty": penalty,
            "min_upgrades": min_upgrades,
            "max_upgrades": max_upgrades,
        }
        self.agents = list(agents)
        listed = {
            row["agent"]: {k: v for k, v in row.items() if v is not None and k != "agent"}
            for row in agents
        }
        self.terms = {a: {"weight": 1} | self.defaults | listed.get(a, {}) for a in sites}

    def __repr__(self):
        curves = {agent: site.delta for agent, site in self.sites.items()}
        return f"Problem({curves}, {self.budget}, {self.objective!r}, {self.terms})"

    def value(self, agent, cost):
        """F of one agent."""
        if cost == INF:
            return INF
        terms = self.terms[agent]
        return exact(terms["weight"]) * exact_penalty(terms["penalty"])(cost)

    def score(self, costs):
        """A list that is smaller for a better plan, and whose first entry is the objective."""
        values = [self.value(agent, cost) for agent, cost in costs.items()]
        if self.objective == "max":
            return sorted(values, reverse=True)
        return [INF if INF in values else sum(values)]

    def allowed(self, agent):
        """The numbers of upgrades that meet the agent's bounds and give it a finite cost."""
        low, high = (self.terms[agent][k] for k in ("min_upgrades", "max_upgrades"))
        return [
            t
            for t, cost in enumerate(self.sites[agent].delta)
            if cost < INF and t >= low and (high is None or t <= high)
        ]

    @functools.cached_property
    def _best_by_spend(self):
        best = {}
        for counts in itertools.product(*map(self.allowed, self.sites)):
            if (spend := sum(counts)) <= self.budget:
                pairs = zip(self.sites.items(), counts, strict=True)
                score = self.score({agent: site.delta[t] for (agent, site), t in pairs})
                best[spend] = min(score, best.get(spend, score))
        return best

    def best(self, budget):
        """The best score of any allocation within `budget`, or None if there is none."""
        return min((s for spend, s in self._best_by_spend.items() if spend <= budget), default=None)


def assert_number(got, want):
    """`got` is `want` to rounding, and null exactly where a float64 cannot hold `want`."""
    if want is None or abs(want) >= 2**1024:
        assert got is None
    else:
        assert got is not None, f"null instead of {want}"
        assert math.isclose(got, want, rel_tol=1e-9, abs_tol=1e-300), f"{got} is not {want}"


def check_plan(problem, tables):
    """Check every table and the summary against enumeration, and the first three promises.

    `tables` has Arrow tables .plan, .agents, .curves and .basis, and a dict .summary. The fourth
    promise is about two runs: see `assert_same_plan`.
    """
    plan = tables.plan.to_pylist()
    chosen = _check_prefixes(problem, plan)
    _check_agents(problem, tables.agents.to_pylist(), chosen)
    _check_curves(problem, tables.curves.to_pylist())
    _check_swaps_and_basis(problem, plan, tables.basis.to_pylist(), chosen)
    _check_summary(problem, tables.summary, chosen)


def _check_prefixes(problem, plan):
    """Recompute each prefix of the plan from its links alone. Returns each agent's upgrades."""
    sites = problem.sites
    required = [
        (agent, t + 1) for agent in sorted(sites) for t in range(min(problem.allowed(agent)))
    ]
    assert len(required) <= len(plan) <= problem.budget
    assert [(row["agent"], row["step"]) for row in plan[: len(required)]] == required

    chosen = {agent: [] for agent in sites}
    costs = {agent: site.cost(()) for agent, site in sites.items()}
    for rank, row in enumerate(plan, start=1):
        agent, element, site = row["agent"], row["edge_id"], sites[row["agent"]]
        assert element in site.upgraded
        assert element not in chosen[agent]
        chosen[agent].append(element)
        step, before = len(chosen[agent]), costs[agent]
        costs[agent] = site.cost(chosen[agent])

        assert (row["rank"], row["step"], row["required"]) == (rank, step, rank <= len(required))
        assert costs[agent] == site.delta[step]
        assert _ends(row) == _ends(site.rows[element])
        assert_number(row["default_cost"], site.default[element])
        assert_number(row["upgraded_cost"], site.upgraded[element])
        assert_number(row["saving"], site.saving(step))
        assert_number(row["agent_cost_after"], costs[agent])
        if rank < len(required):
            assert row["objective_after"] is None
        else:
            assert problem.score(costs) == problem.best(rank), f"prefix {rank} is not optimal"
            assert_number(row["objective_after"], problem.score(costs)[0])
        if not row["required"]:
            assert problem.value(agent, costs[agent]) < problem.value(agent, before), "wasted"

    assert all(len(chosen[agent]) in problem.allowed(agent) for agent in sites)
    assert problem.score(costs) == problem.best(problem.budget), "the plan is not optimal"
    return chosen


def _check_agents(problem, rows, chosen):
    assert sorted(row["agent"] for row in rows) == sorted(problem.sites)
    for row in rows:
        agent, site = row["agent"], problem.sites[row["agent"]]
        t = len(chosen[agent])
        assert {name: row[name] for name in problem.terms[agent]} == problem.terms[agent]
        assert (row["edges"], row["upgrades"]) == (len(site.rows), t)
        assert_number(row["cost_before"], site.delta[0])
        assert_number(row["cost_after"], site.delta[t])
        assert_number(row["cost_floor"], site.cost(site.upgraded))
        assert_number(row["last_saving"], site.saving(t) if t else None)
        assert_number(row["next_saving"], site.saving(t + 1))
        if row["matroid"] == "graphic":
            nodes = len({node for edge in site.rows.values() for node in _ends(edge)})
            assert (row["nodes"], row["components"]) == (nodes, nodes - site.rank)
        else:
            assert row["nodes"] is row["components"] is None


def _check_curves(problem, rows):
    points = {(row["agent"], row["upgrades"]): row for row in rows}
    expected = [(a, t) for a, site in problem.sites.items() for t in range(len(site.curve))]
    assert sorted((row["agent"], row["upgrades"]) for row in rows) == sorted(expected)
    for (agent, t), row in points.items():
        assert_number(row["cost"], problem.sites[agent].delta[t])
        assert_number(row["saving"], problem.sites[agent].saving(t) if t else None)


def _check_swaps_and_basis(problem, plan, rows, chosen):
    """The final basis is a cheapest one, and so is each that undoing the swaps leads back to."""
    assert {row["agent"] for row in rows} <= set(problem.sites)
    for agent, site in problem.sites.items():
        mine = [row for row in rows if row["agent"] == agent]
        basis, upgrades = [row["edge_id"] for row in mine], set(chosen[agent])
        assert site.is_basis(basis)
        assert sum(site.price(e, upgrades) for e in basis) == site.delta[len(upgrades)]
        for row in mine:
            assert _ends(row) == _ends(site.rows[row["edge_id"]])
            assert row["upgraded"] == (row["edge_id"] in upgrades)
            assert_number(row["cost"], site.price(row["edge_id"], upgrades))

        for row in reversed([row for row in plan if row["agent"] == agent]):
            upgrades.remove(row["edge_id"])
            leaves = row["replaces_edge_id"]
            assert _ends(row, "replaces_") == _ends(site.rows.get(leaves, {}))
            if site.saving(row["step"]) in (0, INF):
                assert leaves is None
                continue
            if leaves is not None:
                assert leaves not in basis
                basis[basis.index(row["edge_id"])] = leaves
            assert site.is_basis(basis)
            assert sum(site.price(e, upgrades) for e in basis) == site.delta[len(upgrades)]


def _check_summary(problem, summary, chosen):
    sites = problem.sites
    assert summary["budget"] == problem.budget
    assert summary["upgrades"] == sum(map(len, chosen.values()))
    assert summary["agents"] == len(sites)
    assert summary["edges"] == sum(len(site.rows) for site in sites.values())
    for when, upgrades in ("before", dict.fromkeys(sites, ())), ("after", chosen):
        costs = {agent: site.cost(upgrades[agent]) for agent, site in sites.items()}
        assert_number(summary[f"objective_{when}"], problem.score(costs)[0])
        assert_number(summary[f"total_cost_{when}"], sum(costs.values()))
        assert_number(summary[f"worst_cost_{when}"], max(costs.values()))


def _ends(row, prefix=""):
    return {row.get(f"{prefix}source"), row.get(f"{prefix}target")}


def assert_same_plan(one, other):
    """The fourth promise: the same rows to the last bit, whatever the run and its files."""

    def rows(table):
        names = [name for name in table.column_names if name != "run_id"]
        return table.select(names).to_pylist()

    assert rows(one.plan) == rows(other.plan)
    for name in "agents", "curves", "basis":
        assert sorted(map(repr, rows(getattr(one, name)))) == sorted(
            map(repr, rows(getattr(other, name)))
        )
    for name in "objective", "total_cost", "worst_cost":
        for when in "before", "after":
            assert one.summary[f"{name}_{when}"] == other.summary[f"{name}_{when}"]
