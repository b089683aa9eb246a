"""Runs with a payback, a target, regions, assets and locks, written by enumeration."""

import functools
import itertools
import operator
import random
from collections import Counter, defaultdict
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from judged_runs import Case
from mmup_core.problem.regions import REGION_COLUMNS
from networks import Network
from oracles import INF, exact, link
from planar import planar_site
from priced_forgery import SpendProblem, priced, random_site
from proofs import judged
from strategies import KINDS, NAMES, PENALTIES

NO_LIMITS = dict.fromkeys(["min_upgrades", "max_upgrades", "reserved_spend", "max_spend"])
NO_CEILING = 10**14


def exactly(amount):
    return exact(Fraction(str(amount)))


class Partial(NamedTuple):
    """The choices of some agents, by name."""

    objective: Fraction
    charge: Fraction
    spend: Fraction
    choices: dict


class FinanceProblem(SpendProblem):
    """Rows may have `asset`, `region` and `promised`. `regions` has limits by name.

    With a target, set `target` to a value and leave out the limit.
    """

    def __init__(self, rows, limit=None, objective="sum", payback=None, regions=None, **terms):
        self.target = terms.pop("target", None)
        super().__init__(rows, NO_CEILING if limit is None else limit, objective, **terms)
        self.rows, self.payback, self.regions = rows, payback, regions
        self.region = {row["agent"]: row.get("region") for row in rows}

    def promised(self, agent):
        return [e for e, row in self.sites[agent].rows.items() if row.get("promised")]

    def asset(self, agent, element):
        return self.sites[agent].rows[element].get("asset") or element

    def is_allowed(self, agent, upgrades):
        assets = {self.asset(agent, element) for element in upgrades}
        return len(assets) == len(upgrades) and set(self.promised(agent)) <= set(upgrades)

    @functools.cached_property
    def choices(self):
        return {
            agent: [choice for choice in choices if self.is_allowed(agent, choice.upgrades)]
            for agent, choices in super().choices.items()
        }

    def ordered(self, agent, choice):
        return sorted(super().ordered(agent, choice), key=lambda e: e not in self.promised(agent))

    def charge(self, plan):
        """What a plan takes of the limit."""
        spends = Counter()
        for agent, choice in zip(self.sites, plan, strict=True):
            spends[self.region[agent]] += choice.spend
        return sum(
            max(spend, self._limit_of(n, "reserved_spend", 0)) for n, spend in spends.items()
        )

    def net(self, plan):
        spend = sum(choice.spend for choice in plan)
        return self.objective_of(plan) + (
            Fraction(spend) / exactly(self.payback) if self.payback else 0
        )

    @functools.cached_property
    def plans(self):
        """(objective, charge, plan) from the lowest objective, with the best two at each spend."""
        whole = None
        for name in sorted(set(self.region.values()), key=str):
            cap, found = min(self._limit_of(name, "max_spend", INF), self.limit), None
            for agent in (agent for agent in self.sites if self.region[agent] == name):
                own = [
                    Partial(self.value(agent, c.cost), c.spend, c.spend, {agent: c})
                    for c in self.feasible_choices(agent)
                ]
                found = self._combined(found, own, cap)
            reserved = self._limit_of(name, "reserved_spend", 0)
            found = [p._replace(charge=max(p.spend, reserved)) for p in found]
            whole = self._combined(whole, found, self.limit)
        return sorted((p.objective, p.charge, tuple(map(p.choices.get, self.sites))) for p in whole)

    @functools.cached_property
    def ranked(self):
        """The best plan at each value of what is minimised, from the best, with that value."""
        best = {}
        for objective, charge, plan in self.plans:
            if self.target is None:
                best.setdefault(self.net(plan), plan)
            elif objective <= exactly(self.target):
                best.setdefault(charge, plan)
        return sorted(best.items())

    def claiming(self, plan, bound=None):
        """A run of a plan, with a bound on what is minimised, or else the claim to be optimal.

        All else that it says is true, and its frontier has the optimum at up to ten spends.
        """
        run, charge = self.run_of(plan), self.charge(plan)
        summary, objective = run["summary"], self.objective_of(plan)
        summary["optimal"], end = bound is None, charge
        if self.target is not None:
            least = charge if bound is None else bound
            summary |= {"target": self.target, "spend_limit": float(charge)}
            last = self.best_within(charge)
            summary |= {"spend_bound": float(least), "objective_bound": float(last)}
        elif self.payback:
            least = self.net(plan) if bound is None else bound
            summary |= {"payback": self.payback, "net_bound": float(least), "objective_bound": None}
            last = least - Fraction(charge) / exactly(self.payback)
            if self.limit == NO_CEILING:
                summary["spend_limit"] = None
        else:
            end, last = self.limit, objective if bound is None else bound
            summary["objective_bound"] = float(last)
        spends = sorted({needed for _, needed, _ in self.plans if needed < end})
        best = {spend: self.best_within(spend) for spend in spends[:: len(spends) // 10 + 1]}
        rows = [(spend, max(v, objective), max(v, last)) for spend, v in best.items()]
        run["frontier"] = [
            dict(zip(("spend", "objective", "bound"), map(float, row), strict=True))
            for row in [*rows, (end, objective, last)]
        ]
        self._add_columns(run)
        return run

    def verdict(self, run, effort=1, parts=1):
        limits = [NO_LIMITS | own | {"region": name} for name, own in (self.regions or {}).items()]
        limits = pa.Table.from_pylist(limits, pa.schema(REGION_COLUMNS)) if limits else None
        asked = {"payback": self.payback, "target": self.target, "regions": limits}
        return judged(self.rows, self.terms, self.objective, run, parts, effort, **asked)

    def _limit_of(self, region, name, default):
        limits = (self.regions or {}).get(region, {})
        return exactly(limits[name]) if name in limits else default

    def _combined(self, some, others, cap):
        """The best two sums at each charge and spend, up to a cap."""
        add, found = operator.add if self.objective == "sum" else max, defaultdict(dict)
        if some is None:
            return [plan for plan in others if plan.charge <= cap]
        for a, b in itertools.product(some, others):
            if (charge := a.charge + b.charge) <= cap:
                key = charge, self.payback and a.spend + b.spend
                found[key].setdefault(add(a.objective, b.objective), (a, b))
        return [
            Partial(objective, charge, a.spend + b.spend, a.choices | b.choices)
            for (charge, _), sums in found.items()
            for objective in sorted(sums)[:2]
            for a, b in [sums[objective]]
        ]

    def _builds(self, agent):
        return 0 if self.promised(agent) else super()._builds(agent)

    def _required(self, agent):
        return max(super()._required(agent), len(self.promised(agent)))

    def _add_columns(self, run):
        """Add what the options add to the tables, and put right what they change."""
        for row in run["plan"]:
            agent, old = row["agent"], row["replaces_edge_id"]
            gain = self.terms[agent]["weight"] * (row["saving"] or 0)
            row["payback"] = row["price"] / gain if gain else None
            row["region"] = self.region[agent]
            row["locked"] = row["edge_id"] in self.promised(agent)
            asset = self.asset(agent, row["edge_id"])
            if old and self.asset(agent, old) == asset:
                row |= {f"replaces_{name}": None for name in ("edge_id", "source", "target")}
            for kept in run["basis"]:  # An upgraded row stands for its asset.
                if kept["agent"] == agent and self.asset(agent, kept["edge_id"]) == asset:
                    kept |= {"edge_id": row["edge_id"], "upgraded": True}
        for row in run["agents"]:
            agent, site = row["agent"], self.sites[row["agent"]]
            made = [own["edge_id"] for own in run["plan"] if own["agent"] == agent]
            more = [[*made, e] for e in site.upgraded if self.is_allowed(agent, [*made, e])]
            row["next_saving"] = float(site.cost(made) - min(map(site.cost, [made, *more])))
            row["region"] = self.region[agent]
        run["regions"] = [
            {"region": name, **NO_LIMITS, **(self.regions or {}).get(name, {})}
            | {
                column: _sum(row[column] for row in run["agents"] if row["region"] == name)
                for column in ("upgrades", "spend", "cost_before", "cost_after")
            }
            for name in sorted(set(self.region.values()) - {None})
        ]


def _sum(figures):
    figures = list(figures)
    return None if None in figures else type(figures[0])(sum(map(exactly, figures)))


def random_finance_problem(seed, question, objective, features):
    """A feasible problem, with any of the `features` regions and assets.

    The `question` is `spend`, `payback` or `target`.
    """
    rng = random.Random(seed)
    while True:
        names = NAMES[: rng.randint(2, 4) if "regions" in features else rng.randint(1, 3)]
        rows = [row for name in names for row in _site(rng, name, features, 7 - len(names))]
        penalties = ["linear"] if question == "payback" else ["linear", *PENALTIES]
        agents = [
            {
                "agent": name,
                "weight": rng.choice([None, None, 2, 3, 0.5, 0]),
                "penalty": rng.choice([None, None, *penalties]),
                "min_upgrades": rng.choice([None, 1, 2, 2 if "assets" in features else None]),
                "max_upgrades": rng.choice([None, None, 3, 2]),
                "max_spend": rng.choice([None, None, None, 1.2, 3]),
            }
            for name in names
            if rng.random() < (0.8 if "assets" in features else 0.4)
        ]
        given = {"objective": objective, "penalty": rng.choice(penalties), "agents": agents}
        if "regions" in features:
            used = sorted({row["region"] for row in rows} - {None})
            given["regions"] = {name: _limits(rng) for name in used}
        if question != "target":
            given["limit"] = rng.choice([1.5, 3, 4.1, 6, 9, None if question == "payback" else 2])
        if question == "payback":
            given["payback"] = rng.choice([0.1, 0.25, 0.5, 1, 3])
        problem = FinanceProblem(rows, **given)
        if given.get("regions") == {} or not problem.plans:
            continue
        if question == "target":  # Half the time, some plan is at the target exactly.
            reached = rng.choice(sorted({objective for objective, _, _ in problem.plans}))
            problem.target = float(max(reached, 0) + rng.choice([0, Fraction(1, 4)]))
        if problem.ranked:
            return problem


def wide_finance_problem(seed, question, objective, features):
    """The same with eight sites, whose whole prices follow the savings: bounds alone settle few."""
    rng = random.Random(seed)
    while True:
        rows = [row for name in "abcdefgh" for row in _ring(rng, name, features)]
        bounds = [{}, {"min_upgrades": 2}, {"max_upgrades": 1}, {"max_spend": 12}, {"weight": 2}]
        bounds += [{"min_upgrades": 3}] * 2 * ("assets" in features)
        given = {"agents": [{"agent": name} | rng.choice(bounds) for name in "abcdefgh"]}
        if question == "payback":
            given["payback"] = rng.choice([0.1, 0.125, 0.25])
        else:
            given["penalty"] = rng.choice(["linear", "power:2", "over:250"])
        if "regions" in features:
            limits = {"reserved_spend": range(10, 35), "max_spend": range(12, 35)}
            given["regions"] = {
                name: {limit: rng.choice(limits[limit]) for limit in rng.sample(list(limits), 1)}
                for name in sorted({row["region"] for row in rows} - {None})
            }
        problem = FinanceProblem(rows, rng.randint(50, 90), objective, **given)
        if problem.plans:
            if question == "target":
                problem.target = float(problem.best_within(problem.limit))
            return problem


def _ring(rng, agent, features):
    rows = []
    for number, ends in enumerate([(0, 1), (1, 2), (2, 0), (2, 3)]):
        default = rng.randint(100, 130)
        for row in range(rng.choice([1, 1, 2]) if "assets" in features else 1):
            price = rng.randint(2, 9)
            own = link(
                agent, f"{number}{row}", *ends, default, default - 10 * price + rng.randint(-9, 9)
            )
            rows.append(own | {"price": price, "asset": str(number)})
    region = rng.choice([None, "north", "south", "east"]) if "regions" in features else None
    return [row | {"region": region} for row in rows]


def _limits(rng):
    low, high = sorted(rng.choices([0, 0.5, 0.75, 1, 1.5, 2.2, 3, 4], k=2))
    return rng.choice([{"max_spend": high}, {"reserved_spend": low}] * 2 + [{}]) | rng.choice(
        [{}, {}, {"reserved_spend": low, "max_spend": high}]
    )


def _site(rng, agent, features, most):
    kind = "graphic" if "assets" in features else rng.choice(["graphic", *KINDS])
    prices = 0, 0.1, 0.3, 0.5, 0.5, 0.7, 1, 1.2, 2.5
    rows = random_site(rng, agent, kind, rng.randint(2, 4), rng.randint(2, most), prices)
    locked = None
    if rng.random() < 0.25 and all(row["default_cost"] < INF for row in rows):
        locked = next((row for row in rows if row["upgraded_cost"] is not None), None)
    others = [row for row in rows if row is not locked]
    for number, row in enumerate(rng.choices(others, k=3) if "assets" in features else ()):
        row["asset"] = row["edge_id"]
        upgraded = rng.randint(0, min(row["default_cost"], 4))
        other = row | {"edge_id": f"x{number}", "upgraded_cost": upgraded}
        rows.insert(rng.randint(0, len(rows)), priced(other, rng.choice(prices)))
    region = (
        rng.choice(["north", "north", "south", "south", None]) if "regions" in features else None
    )
    return [{"asset": None} | row | {"region": region, "promised": row is locked} for row in rows]


def planar_case(folder, seed, question, objective, features):
    """From 8 to 40 planar sites of 30 to 80 nodes, with limits that bind, as a `Case` to plan."""
    rng = np.random.default_rng(seed)
    count, sites, agents = int(rng.integers(8, 41)), [], []
    for number in range(count):
        rows = planar_site(rng, f"site{number}", rng.integers(30, 81))
        if "assets" in features:  # A third of the links also have a cheaper and poorer upgrade.
            for row in rows[::3]:
                cost = round((row["default_cost"] + row["upgraded_cost"]) / 2, 1)
                price = round(row["price"] * rng.uniform(0.3, 0.7))
                row["pipe"] = row["edge_id"]
                rows.append(
                    row | {"edge_id": f"{row['pipe']}b", "upgraded_cost": cost, "price": price}
                )
        options = {"asset": "pipe"} if "assets" in features else {}
        sites.append(Network([row | {"lock": None} for row in rows], [], options))
        agents.append({"agent": f"site{number}", "region": f"r{number % 5}"})
        agents[-1]["min_upgrades"] = int(rng.choice([0, 5, 8])) if "assets" in features else 0
    spend, share = 500_000 * count, 100_000 * count
    limits = [("max_spend", 0.7), ("max_spend", 0.85), ("reserved_spend", 1.3), ("max_spend", 1.5)]
    regions = [{"region": f"r{i}", n: round(share * f)} for i, (n, f) in enumerate(limits)]
    terms = {"objective": objective, "spend": spend}
    if question == "payback":
        terms |= {"payback": 4_000, "spend": spend if seed % 2 else None}
    elif question == "target":
        terms |= {"target": "4%" if objective == "sum" else "6%", "spend": "least"}
    if question != "payback":
        terms["penalty"] = ["linear", "power:2"][seed % 2]
    return Case(folder, sites, agents, regions * ("regions" in features), **terms)
