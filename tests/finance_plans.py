"""Small problems with money and a payback, a target or regions, solved by enumeration."""

import itertools
import random
from collections import Counter
from fractions import Fraction
from functools import cached_property

import pyarrow as pa
import pytest

from drivers import plan_tables
from mmup_core.curves.table import compute_curves
from mmup_core.errors import InputError
from mmup_core.problem.locks import CODES
from mmup_core.problem.statement import Problem
from oracles import INF, assert_number, exact_penalty, link, site_of
from priced_forgery import priced, random_site
from priced_plans import PRICES
from proofs import priced_table
from strategies import KINDS, PENALTIES

CLOSE = Fraction(1, 10**9)
BOUNDS = "min_upgrades", "max_upgrades", "max_spend"


def decimal(number):
    return Fraction(str(number))


def undominated(plans):
    """Of pairs of a spend and a value, those that no other beats in both."""
    kept = []
    for spend, value in sorted(plans):
        if not kept or value < kept[-1][1]:
            kept.append((spend, value))
    return kept


class Case:
    """Sites' rows with any `lock` and `asset`, their terms, any regions, and the question."""

    def __init__(self, rows, agents, regions, **question):
        self.rows, self.agents, self.regions, self.question = rows, agents, regions, question
        self.join = max if question.get("objective") == "max" else sum
        self.sites = {agent: self._site(agent) for agent in agents}

    def _site(self, agent):
        def as_locked(row):
            if row.get("lock") == "done":
                row = row | {"default_cost": row["upgraded_cost"]}
            return row | {"upgraded_cost": None} if row.get("lock") in ("out", "done") else row

        return site_of([as_locked(row) for row in self.rows if row["agent"] == agent])

    def outcome(self, agent, upgrades):
        """The spend and the F of some upgrades, or None if they break a rule of their site."""
        site, terms = self.sites[agent], self.agents[agent]
        spend = sum(decimal(site.rows[edge]["price"]) for edge in upgrades)
        assets = {site.rows[edge].get("asset") or edge for edge in upgrades}
        promised = {edge for edge, row in site.rows.items() if row.get("lock") == "in"}
        least, most, cap = (terms.get(name) for name in BOUNDS)
        if (
            promised <= set(upgrades)
            and (least or 0) <= len(upgrades) == len(assets) <= (INF if most is None else most)
            and (cap is None or spend <= decimal(cap))
            and (cost := site.cost(upgrades)) < INF
        ):
            return spend, decimal(terms["weight"]) * exact_penalty(terms["penalty"])(cost)
        return None

    def limits(self, agent):
        """The name, the reserve and the cap of a site's region."""
        own = (self.regions or {}).get(name := self.agents[agent].get("region"), {})
        cap = INF if own.get("max_spend") is None else decimal(own["max_spend"])
        return name, decimal(own.get("reserved_spend") or 0), cap

    def _sums(self, lists):
        sums, *others = lists
        for plans in others:
            pairs = itertools.product(sums, plans)
            sums = undominated((a + b, self.join([x, y])) for (a, x), (b, y) in pairs)
        return sums

    @cached_property
    def _region_plans(self):
        lists = {}
        for agent, site in self.sites.items():
            sizes = range(len(site.upgraded) + 1)
            sets = (own for size in sizes for own in itertools.combinations(site.upgraded, size))
            outcomes = filter(None, (self.outcome(agent, own) for own in sets))
            lists.setdefault(self.limits(agent), []).append(undominated(outcomes))
        return {limits: self._sums(own) for limits, own in lists.items()}

    def optima(self, per_unit=0):
        """Each budget at which the least `objective + per_unit × spend` falls, with that value."""
        return self._sums(
            undominated((max(s, reserved), value + per_unit * s) for s, value in plans if s <= cap)
            for (_, reserved, cap), plans in self._region_plans.items()
        )

    def problem(self, **more):
        agents = pa.Table.from_pylist([{"agent": a} | own for a, own in self.agents.items()])
        listed = [{"region": name} | own for name, own in (self.regions or {}).items()]
        regions = pa.Table.from_pylist(listed) if listed else None
        locks = any(row.get("lock") for row in self.rows)
        return Problem(agents=agents, regions=regions, has_locks=locks, **self.question, **more)

    def plan(self, batches=1, **more):
        def table(names):
            rows = [row for row in self.rows if row["agent"] in names]
            locks = pa.array([CODES.get(row.get("lock"), 0) for row in rows], pa.int8())
            links = priced_table(rows).append_column("lock", locks)
            assets = [row.get("asset") for row in rows]
            return links.append_column("_asset", [assets]) if any(assets) else links

        names = list(self.agents)
        tables = (table(names[i::batches]) for i in range(min(batches, len(names))))
        return plan_tables(list(map(compute_curves, tables)), self.problem(**more))

    def check(self, **how):
        """Check every claim of the plan, or of its refusal. Returns which kind of answer it is."""
        spend, target = self.question.get("spend"), self.question.get("target")
        limit = INF if spend in (None, "least") else decimal(spend)
        per_unit = 1 / decimal(self.question["payback"]) if "payback" in self.question else 0
        optima = [own for own in self.optima(per_unit) if own[0] <= limit]
        level = INF if target is None else Fraction(target) * (1 + Fraction(1, 10**12))
        reaching = [budget for budget, value in optima if value <= level]
        try:
            tables = self.plan(**how)
        except InputError as error:
            return _check_refusal(str(error), optima, reaching)

        summary, (budget, spent, objective) = tables.summary, self._check_rules(tables)
        assert budget <= limit
        assert objective <= level
        assert summary["spend"] == float(spent)
        assert_number(summary["objective_after"], objective)
        last = self._check_frontier(tables.frontier.to_pylist(), objective)
        assert last["spend"] == float(budget if per_unit or target is not None else limit)
        if target is not None:
            assert summary["spend_bound"] <= float(reaching[0]) <= summary["spend_limit"]
            assert summary["optimal"] == (summary["spend_bound"] == summary["spend_limit"])
            assert (summary["spend_limit"], summary["target"]) == (float(budget), target)
            assert summary["objective_bound"] == last["bound"]
            return "optimal" if summary["optimal"] and last["bound"] == last["objective"] else "gap"
        best, reached = optima[-1][1], objective + per_unit * spent
        bound = summary["net_bound" if per_unit else "objective_bound"]
        assert summary["spend_limit"] == spend
        assert bound is None or bound <= best + CLOSE * (1 + abs(best))
        if summary["optimal"]:
            assert reached <= best + CLOSE * abs(best)
            assert_number(bound, reached)
        return "optimal" if summary["optimal"] else "gap"

    def _check_rules(self, tables):
        """The budget that a plan needs, its spend and its objective."""
        rows, spends, values = tables.plan.to_pylist(), Counter(), []
        for agent in self.agents:
            outcome = self.outcome(agent, [r["edge_id"] for r in rows if r["agent"] == agent])
            assert outcome, f"{agent} breaks a rule"
            spends[self.limits(agent)] += outcome[0]
            values.append(outcome[1])
        assert all(spend <= cap for (_, _, cap), spend in spends.items())
        budget = sum(max(spend, reserved) for (_, reserved, _), spend in spends.items())
        return budget, spends.total(), self.join(values)

    def _check_frontier(self, rows, objective):
        optima = self.optima()
        assert rows[0]["spend"] == float(optima[0][0])
        assert all(a["spend"] < b["spend"] for a, b in itertools.pairwise(rows))
        assert_number(rows[-1]["objective"], objective)
        for row in rows:
            best = min(value for budget, value in optima if budget <= decimal(row["spend"]))
            slack = CLOSE * (1 + abs(best))
            assert row["bound"] is None or row["bound"] <= best + slack
            assert row["objective"] is None or row["objective"] >= best - slack
        return rows[-1]


def _check_refusal(message, optima, reaching):
    if "could not tell" in message:
        return "undecided"
    assert not reaching, message
    assert ("no budget reaches" in message) == bool(optima), message
    if "bounds allow is" in message:
        best = float(message.split(" allow is ")[1].split(", a", maxsplit=1)[0].replace(",", ""))
        assert best == pytest.approx(float(optima[-1][1]), rel=1e-3, abs=0.006)
    return "refused"


def _tied_sites(rng):
    """A few sites of any kind, full of ties, and amounts of money that suit them."""
    prices = rng.choice(PRICES[:3])
    return [
        random_site(
            rng,
            f"s{site}",
            rng.choice(["graphic", "graphic", *KINDS]),
            rng.randint(2, 5),
            rng.randint(2, 6),
            rng.choice([prices] * 4 + list(PRICES)),
        )
        for site in range(rng.randint(1, 5))
    ], [0, 0.25, 0.3, 0.6, 1, 1.3, 2.2]


def _varied_sites(rng):
    """More sites, with costs and prices that seldom tie."""

    def row(agent, number):
        default = rng.choice([INF, *(rng.randint(1, 160) / 16 for _ in range(20))])
        upgraded = min(default, 9) * rng.randint(0, 16) / 16
        ends = rng.sample(range(5), 2)
        return priced(link(agent, number, *ends, default, upgraded), rng.randint(0, 40))

    sites = [[row(f"s{i}", n) for n in range(rng.randint(2, 6))] for i in range(rng.randint(3, 8))]
    return sites, [0, 15, 24.5, 33, 47, 60, 90]


def _as_assets(rng, rows):
    """Let some links be other ways to upgrade the one before."""
    for before, row in itertools.pairwise(rows):
        if row.get("matroid", "graphic") == "graphic" and rng.random() < 0.5:
            row |= {name: before[name] for name in ("source", "target", "default_cost")}
            row["upgraded_cost"] = row["upgraded_cost"] and min(
                row["upgraded_cost"], row["default_cost"]
            )
            row["asset"] = before.setdefault("asset", before["edge_id"])


def random_case(
    seed, question, objective="sum", has_regions=False, has_assets=False, penalties=PENALTIES
):
    """A case that asks about a `spend`, a `payback` or a `target`. It may have no plan."""
    rng = random.Random(seed)
    sites, amounts = rng.choice([_tied_sites, _varied_sites])(rng)
    penalties = ["linear"] if question == "payback" or rng.random() < 0.3 else penalties
    penalty, agents, has_locks = rng.choice(penalties), {}, rng.random() < 0.3
    for rows in sites:
        if has_assets:
            _as_assets(rng, rows)
        for row in rows:
            if has_locks and row["upgraded_cost"] is not None and "asset" not in row:
                row["lock"] = rng.choice([None] * 12 + list(CODES))
        terms = {
            "weight": rng.choice([1.0, 2.0, 3.0, 0.5, 0.0]),
            "penalty": rng.choice(penalties),
            "min_upgrades": rng.choice([None, None, 1, 2]),
            "max_upgrades": rng.choice([None, None, 3, 2]),
            "max_spend": rng.choice([None, None, *amounts[3:]]),
        }
        if rng.random() < 0.65:
            terms = dict.fromkeys(terms) | {"weight": 1.0, "penalty": penalty}
        if has_assets:
            count = len({r.get("asset") or r["edge_id"] for r in rows if r["price"] is not None})
            terms |= {"min_upgrades": rng.randint(count // 2, count), "max_upgrades": None}
        agents[rows[0]["agent"]] = terms | {"region": rng.choice(["a", "a", "b", "b", "c", None])}

    regions = {}
    for name in sorted({own["region"] for own in agents.values() if own["region"] and has_regions}):
        low, high = sorted(map(float, (rng.choice(amounts), rng.choice(amounts[2:]))))
        low, high = rng.choice([(low, high), (low, None), (None, high), (high, high), (high, None)])
        regions[name] = {"reserved_spend": low, "max_spend": high}
    case = Case([row for rows in sites for row in rows], agents, regions, objective=objective)
    budgets, values = zip(*case.optima() or [(0, 0)], strict=True)
    spend = max(float(rng.choice(budgets)) + rng.choice([0, 0, 0.05, -0.05, amounts[2]]), 0)
    case.question["spend"] = round(spend, 4)
    if question == "payback":
        case.question["payback"] = rng.choice([0.25, 0.5, 1, 3, 8]) * (amounts[3] // 3 + 1)
        case.question["spend"] = rng.choice([None, round(spend, 4)])
    if question == "target":
        value = rng.choice([*values, values[-1]]) * rng.choice([1, 1, 1, Fraction(99, 100), 1.03])
        case.question |= {"spend": "least", "target": float(min(max(value, 0), 1e300))}
    return case
