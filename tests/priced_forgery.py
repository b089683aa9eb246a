"""Runs with a budget in money, written by enumeration, for `mmup verify` to judge."""

import functools
import itertools
import random
from fractions import Fraction
from typing import NamedTuple

import pyarrow as pa

from mmup_core.problem.statement import Problem as Terms
from mmup_core.proof.sites import CLAIMS
from oracles import INF, Problem, exact, link, sites_of
from proofs import judged, planned
from strategies import KINDS, NAMES, PENALTIES, as_kind, random_elements


class Choice(NamedTuple):
    """Some upgrades for one agent."""

    spend: Fraction
    cost: Fraction
    count: int
    upgrades: tuple


def priced(row, price):
    return row | {"price": None if row["upgraded_cost"] is None else price}


# For 5, the best steps first buy only e0 of lyon, which saves 5. Both of nice save 6.
KNAPSACK = [
    priced(link("lyon", 0, "a", "b", 9, 4), 3),
    priced(link("lyon", 1, "b", "c", 7, 6), 4),
    priced(link("nice", 0, "a", "b", 5, 2), 2.5),
    priced(link("nice", 1, "b", "c", 6, 3), 2.5),
]


def plan_of(problem, **upgrades):
    """A plan, given as in `nice="e0 e1"`."""
    return [problem.choice(agent, upgrades.get(agent, "").split()) for agent in problem.sites]


def random_site(rng, agent, kind, size, elements, prices=(0, 0.1, 0.2, 0.3, 0.3, 0.5, 1, 2.5)):
    """One agent, full of ties, free upgrades, parallel links and builds."""
    rows = []
    for number in range(elements):
        default = rng.choice([3, 5, 2, 4, 6, 9, 1, 0, INF])
        upgraded = rng.choice([*range(min(default, 4) + 1), None])
        rows.append(
            link(agent, number, rng.randint(0, size), rng.randint(0, size), default, upgraded)
        )
    return [priced(row, rng.choice(prices)) for row in as_kind(rows, kind, size, rng.choice)]


def random_problem(seed, objective):
    """A feasible problem with weights, bounds, mixed penalties and mixed kinds of matroid."""
    rng = random.Random(seed)
    while True:
        names = NAMES[: rng.randint(1, 3)]
        rows = [
            row
            for name in names
            for row in random_site(
                rng, name, rng.choice(KINDS), rng.randint(2, 4), rng.randint(2, 6)
            )
        ]
        agents = [
            {
                "agent": name,
                "weight": rng.choice([None, 2, 3, 0.5, 0]),
                "penalty": rng.choice([None, None, *PENALTIES]),
                "min_upgrades": rng.choice([None, None, 1, 2]),
                "max_upgrades": rng.choice([None, None, 3, 2]),
                "max_spend": rng.choice([None, None, 0.3, 1.2]),
            }
            for name in names
            if rng.random() < 0.4
        ]
        limit, penalty = rng.choice([0, 0.3, 0.6, 1, 1.5, 3, 9]), rng.choice(PENALTIES)
        problem = SpendProblem(rows, limit, objective, penalty=penalty, agents=agents)
        if problem.plans:
            return problem


def larger_problem(seed, objective, scales=(1, 0.1, 37.3, 1e-9, 1e13)):
    """A problem too large to enumerate, with costs that are multiples of one of `scales`."""
    rng = random.Random(seed)
    scale, cents, rows = rng.choice(scales), rng.choice([1, 7, 100]), []
    names = NAMES[: rng.randint(1, 5)]
    for name in names:
        kind = rng.choice(["graphic"] * 4 + list(KINDS))
        for row in random_elements(rng.random(), kind, rng.randint(3, 9), 20, top=20, agent=name):
            costs = {n: row[n] and row[n] * scale for n in ("default_cost", "upgraded_cost")}
            rows.append(priced(row | costs, rng.randint(0, 900 // cents) * cents / 100))
    bounds = [{}, {}, {"min_upgrades": 2}, {"max_upgrades": 2}, {"max_spend": 6}, {"weight": 0.3}]
    columns = dict.fromkeys(["weight", "min_upgrades", "max_upgrades", "max_spend"])
    agents = [{"agent": name} | columns | rng.choice(bounds) for name in names] * (seed % 2)
    limit = len(names) * rng.choice([4, 7.5, 15])
    return SpendProblem(rows, limit, objective, penalty=rng.choice(PENALTIES), agents=agents)


def _money(amount):
    return exact(Fraction(str(amount)))


def _shown(number):
    return None if number is None or abs(number) >= 2**1024 else float(number)


def _name(row, prefix=""):
    return {prefix + name: row.get(name) for name in ("edge_id", "source", "target")}


class SpendProblem(Problem):
    """Rows with a `price`, and a `limit`. A plan is a `Choice` for each agent, in order of name."""

    def __init__(self, rows, limit, objective="sum", **terms):
        super().__init__(sites_of(rows), None, objective, **terms)
        self.limit = _money(limit)
        for own in self.terms.values():
            own.setdefault("max_spend", None)

    def choice(self, agent, upgrades):
        site = self.sites[agent]
        spend = sum(_money(site.rows[element]["price"]) for element in upgrades)
        return Choice(spend, site.cost(upgrades), len(upgrades), tuple(upgrades))

    @functools.cached_property
    def choices(self):
        """Each agent's sets of upgrades that give a finite cost, from the least spend."""
        return {
            agent: sorted(
                choice
                for count in range(len(site.upgraded) + 1)
                for upgrades in itertools.combinations(site.upgraded, count)
                if (choice := self.choice(agent, upgrades)).cost < INF
            )
            for agent, site in self.sites.items()
        }

    def hull(self, agent):
        corners = [self.choices[agent][0]]
        while cheaper := [c for c in self.choices[agent] if c.cost < corners[-1].cost]:
            spend, cost, *_ = corners[-1]
            corners.append(
                min(cheaper, key=lambda c: (Fraction(c.cost - cost) / (c.spend - spend), c.cost))
            )
        return corners

    def ordered(self, agent, choice):
        """Its upgrades with the needed builds first, and then any that nothing is lost without."""
        site, builds = self.sites[agent], self._builds(agent)
        first = next(
            s for s in itertools.combinations(choice.upgrades, builds) if site.cost(s) < INF
        )
        rest = [element for element in choice.upgrades if element not in first]
        return [*first, *sorted(rest, key=lambda e: not self._is_idle(agent, choice, e))]

    def wastes(self, agent, choice):
        optional = self.ordered(agent, choice)[self._required(agent) :]
        return any(self._is_idle(agent, choice, element) for element in optional)

    def objective_of(self, plan):
        return self.score({a: choice.cost for a, choice in zip(self.sites, plan, strict=True)})[0]

    def feasible_choices(self, agent):
        """One choice that keeps an agent's bounds and wastes nothing, at each spend and cost."""
        cap = self.terms[agent]["max_spend"]
        kept = {
            choice[:2]: choice
            for choice in self.choices[agent]
            if choice.count in self.allowed(agent)
            and (cap is None or choice.spend <= _money(cap))
            and not self.wastes(agent, choice)
        }
        return kept.values()

    @functools.cached_property
    def plans(self):
        """(objective, spend, plan) from the best, for feasible plans that waste nothing."""
        return sorted(
            (self.objective_of(plan), spend, plan)
            for plan in itertools.product(*map(self.feasible_choices, self.sites))
            if (spend := sum(choice.spend for choice in plan)) <= self.limit
        )

    def best_within(self, spend):
        return next(objective for objective, needed, _ in self.plans if needed <= spend)

    def true_run(self):
        """An optimal run, whose frontier has the optimum at every tenth."""
        run, least = self.run_of(self.plans[0][2], optimal=True), min(p[1] for p in self.plans)
        spends = [least + Fraction(n, 10) for n in range(int((self.limit - least) * 10) + 1)]
        best = {float(spend): _shown(self.best_within(spend)) for spend in spends}
        return run | {
            "frontier": [{"spend": s, "objective": v, "bound": v} for s, v in best.items()]
        }

    def run_of(self, plan, optimal=False):
        """A run of any plan, whose figures are true. Its bound is true unless it is `optimal`."""
        run = {name: [] for name in CLAIMS}
        for agent, choice in zip(self.sites, plan, strict=True):
            self._add_agent(run, agent, choice)
        run["plan"].sort(key=lambda row: (not row["required"], row["step"]))
        required = sum(row["required"] for row in run["plan"])
        before = {agent: site.cost(()) for agent, site in self.sites.items()}
        after, spend = dict(before), 0
        for rank, row in enumerate(run["plan"], 1):
            after[row["agent"]], spend = row.pop("cost"), spend + _money(row["price"])
            objective = _shown(self.score(after)[0]) if rank >= required else None
            row.update(rank=rank, objective_after=objective, spend_after=float(spend))

        objective, least = self.objective_of(plan), min(needed for _, needed, _ in self.plans)
        bound = _shown(objective if optimal else self.plans[0][0])
        reached = {least: max(objective, self.best_within(least)), self.limit: objective}
        run["frontier"] = [
            {"spend": float(s), "objective": _shown(v), "bound": bound} for s, v in reached.items()
        ]
        run["summary"] = summary = {
            "budget": None,
            "spend_limit": float(self.limit),
            "spend": float(spend),
            "objective_bound": bound,
            "optimal": optimal,
            "agents": len(self.sites),
            "edges": sum(row["edges"] for row in run["agents"]),
            "disconnected_agents": sum((row["components"] or 0) > 1 for row in run["agents"]),
            "upgrades": len(run["plan"]),
            "required_upgrades": required,
            "skipped_agents": 0,
            "rejected_rows": 0,
        }
        for when, costs in ("before", before), ("after", after):
            summary[f"objective_{when}"] = _shown(self.score(costs)[0])
            summary[f"total_cost_{when}"] = _shown(sum(costs.values()))
            summary[f"worst_cost_{when}"] = _shown(max(costs.values()))
            summary[f"worst_agent_{when}"] = max(costs, key=costs.get)
        return run

    def planned(self, effort=1):
        """The planner's own run."""
        rows = [row for site in self.sites.values() for row in site.rows.values()]
        agents = pa.Table.from_pylist(self.agents) if self.agents else None
        money = {"spend": float(self.limit), "effort": effort}
        terms = Terms(None, self.objective, agents=agents, **money, **self.defaults)
        return planned(rows, terms)

    def verdict(self, run, effort=1):
        """The proof's verdict on a run, without Beam."""
        rows = [row for site in self.sites.values() for row in site.rows.values()]
        return judged(rows, self.terms, self.objective, run, effort=effort)

    def _builds(self, agent):
        return min(choice.count for choice in self.choices[agent])

    def _required(self, agent):
        return max(self._builds(agent), self.terms[agent]["min_upgrades"])

    def _is_idle(self, agent, choice, element):
        without = self.sites[agent].cost(set(choice.upgrades) - {element})
        return self.value(agent, without) == self.value(agent, choice.cost)

    def _add_agent(self, run, agent, choice):
        site, order, builds = self.sites[agent], self.ordered(agent, choice), self._builds(agent)
        basis, saving = set(site.basis(order[:builds])), None
        for step, element in enumerate(order, 1):
            row, cost, leaves = site.rows[element], site.cost(order[:step]), {}
            saving = _shown(site.cost(order[: step - 1]) - cost) if step > builds else None
            if saving and element not in basis:
                rivals = [e for e in sorted(basis) if site.is_basis([*basis - {e}, element])]
                leaves = site.rows[max(rivals, key=lambda e: site.price(e, order[:step]))]
                basis ^= {element, leaves["edge_id"]}
            run["plan"].append(
                {"agent": agent, "step": step, **_name(row), **_name(leaves, "replaces_")}
                | {name: _shown(row[name]) for name in ("default_cost", "upgraded_cost", "price")}
                | {"saving": saving, "agent_cost_after": _shown(cost), "cost": cost}
                | {"required": step <= self._required(agent)}
            )
        run["basis"] += [
            {"agent": agent, **_name(site.rows[e]), "upgraded": e in order}
            | {"cost": float(site.price(e, order))}
            for e in sorted(basis)
        ]
        hull = self.hull(agent)
        run["curves"] += [
            {"agent": agent, "upgrades": c.count, "cost": float(c.cost), "spend": float(c.spend)}
            | {"saving": float(hull[place - 1].cost - c.cost) if place else None}
            for place, c in enumerate(hull)
        ]
        rows = list(site.rows.values())
        kind = rows[0].get("matroid", "graphic")
        nodes = len({row.get(end) for row in rows for end in ("source", "target")})
        further = min((site.cost([*order, e]) for e in site.upgraded), default=choice.cost)
        run["agents"].append(
            {"agent": agent, "matroid": kind, "edges": len(rows), **self.terms[agent]}
            | {
                "nodes": nodes if kind == "graphic" else None,
                "components": nodes - site.rank if kind == "graphic" else None,
                "upgrades": len(order),
                "spend": float(choice.spend),
                "cost_before": _shown(site.cost(())),
                "cost_after": float(choice.cost),
                "cost_floor": float(hull[-1].cost),
                "last_saving": saving,
                "next_saving": float(choice.cost - further),
            }
        )
