"""Problems with locks, their best plans by enumeration, and the planner and the proof on them."""

import copy
import itertools
import random
from fractions import Fraction

import pyarrow as pa
import pyarrow.parquet as pq

from drivers import AGENT_SCHEMA, plan_tables
from mmup_core.curves.table import compute_curves
from mmup_core.problem.locks import CODES
from mmup_core.problem.statement import Problem
from oracles import INF, Site, element_table
from priced_plans import any_problem
from proofs import judged, priced_table


class LockedProblem:
    """A random problem of `priced_plans`, with locks, and with a count unless `is_priced`."""

    def __init__(self, seed, objective, is_priced):
        self.free = free = any_problem(seed, objective, elements=6)
        rng, self.is_priced = random.Random(seed), is_priced
        self.limit = free.limit + rng.choice([0, 1, 2]) if is_priced else rng.randint(1, 9)
        self.locks = {
            (agent, e): rng.choice(["in", "in", "out", "done"]) if e in site.upgraded else "out"
            for agent, site in free.sites.items()
            for e in site.rows
            if rng.random() < 0.35
        }
        self.sites = {agent: self._site(agent, site) for agent, site in free.sites.items()}

    def _site(self, agent, site):
        def edited(row):
            lock = self.locks.get((agent, row["edge_id"]))
            done = {"default_cost": row["upgraded_cost"]} if lock == "done" else {}
            return row | done | ({"upgraded_cost": None} if lock in ("done", "out") else {})

        return Site(list(map(edited, site.rows.values())), site.independent)

    def with_lock(self, agent, link, lock):
        """The same problem, with another lock on one link, or None."""
        other = copy.copy(self)
        other.locks = self.locks | {(agent, link): lock}
        other.sites = {name: other._site(name, site) for name, site in self.free.sites.items()}
        return other

    def promised(self, agent):
        return {e for (own, e), lock in self.locks.items() if (own, lock) == (agent, "in")}

    def use(self, agent, upgrades):
        """What some upgrades take of the budget."""
        if not self.is_priced:
            return len(upgrades)
        return sum(Fraction(str(self.sites[agent].rows[e]["price"])) for e in upgrades)

    def allowed(self, agent):
        """Every set of upgrades that keeps the agent's locks and bounds, with its cost."""
        site, terms = self.sites[agent], self.free.terms[agent]
        most = INF if terms["max_upgrades"] is None else terms["max_upgrades"]
        cap = terms["max_spend"] if self.is_priced else None
        return {
            frozenset(own): site.cost(own)
            for count in range(terms["min_upgrades"], min(most, len(site.upgraded)) + 1)
            for own in itertools.combinations(site.upgraded, count)
            if self.promised(agent) <= set(own) and site.cost(own) < INF
            if cap is None or self.use(agent, own) <= Fraction(str(cap))
        }

    def best(self, limit):
        """The best score within a limit, or None if no plan keeps the locks and the bounds."""
        choices = []
        for agent in self.sites:
            least = {}
            for own, cost in self.allowed(agent).items():
                least[self.use(agent, own)] = min(cost, least.get(self.use(agent, own), INF))
            choices.append(least.items())
        scores = (
            self.free.score(dict(zip(self.sites, (cost for _, cost in plan), strict=True)))
            for plan in itertools.product(*choices)
            if sum(use for use, _ in plan) <= limit
        )
        return min(scores, default=None)

    def table(self, rows):
        return priced_table(rows) if self.is_priced else element_table(rows)

    def agents_table(self):
        own = {row["agent"]: row for row in self.free.agents}
        rows = [
            own.get(agent, {}) | {"agent": agent, "matroid": self.kind(agent)}
            for agent in self.sites
        ]
        more = pa.schema({"max_spend": pa.float64(), "matroid": pa.string()})
        return pa.Table.from_pylist(rows, pa.schema([*AGENT_SCHEMA, *more]))

    def kind(self, agent):
        return next(iter(self.sites[agent].rows.values())).get("matroid", "graphic")

    def command(self, folder):
        """Write the problem's files, and give the arguments of `mmup` that plan it."""
        rows = [row for site in self.free.sites.values() for row in site.rows.values()]
        locks = [(agent, link, lock) for (agent, link), lock in self.locks.items()]
        columns = [pa.array([lock[i] for lock in locks], pa.string()) for i in range(3)]
        folder.mkdir(exist_ok=True)
        pq.write_table(self.table(rows), folder / "links.parquet")
        pq.write_table(self.agents_table(), folder / "agents.parquet")
        pq.write_table(pa.table(columns, ["agent", "edge_id", "lock"]), folder / "locks.parquet")
        budget = ("--spend", float(self.limit)) if self.is_priced else ("--budget", self.limit)
        return [
            *("plan", folder / "links.parquet", *budget, "--output", folder / "out"),
            *("--agents", folder / "agents.parquet", "--locks", folder / "locks.parquet"),
            *("--objective", self.free.objective, "--penalty", self.free.defaults["penalty"]),
        ]

    def plan(self, shuffle=None):
        """The planner's tables, with each agent in a batch of its own unless rows are shuffled."""
        groups = [list(site.rows.values()) for site in self.free.sites.values()]
        if shuffle:
            groups = [[row for rows in groups for row in rows]]
            shuffle(groups[0])
        batches = []
        for rows in groups:
            codes = [CODES.get(self.locks.get((r["agent"], r["edge_id"])), 0) for r in rows]
            locked = self.table(rows).append_column("lock", pa.array(codes, pa.int8()))
            batches.append(compute_curves(locked))
        terms = Problem(
            None if self.is_priced else self.limit,
            self.free.objective,
            agents=self.agents_table(),
            spend=float(self.limit) if self.is_priced else None,
            has_locks=True,
            **self.free.defaults,
        )
        return plan_tables(batches, terms)

    def verdict(self, run):
        """The proof's verdict on a run, whose tables are lists of rows."""
        rows = [
            row | {"promised": link in self.promised(agent)}
            for agent, site in self.sites.items()
            for link, row in site.rows.items()
        ]
        return judged(rows, self.free.terms, self.free.objective, run)
