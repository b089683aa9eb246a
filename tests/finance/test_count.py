"""Regions and targets with a count, against enumeration and against HiGHS."""

import itertools
import math
import os
import random

import numpy as np
import pyarrow as pa
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from drivers import plan_tables
from mmup_core import InputError, solve
from mmup_core.curves.table import compute_curves
from mmup_core.problem.statement import Problem
from networks import random_network, random_options
from oracles import edge_table
from strategies import random_rows

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PENALTIES = {"linear": lambda x: x, "power:2": lambda x: x * x, "over:5": lambda x: max(x - 5, 0)}
SEEDS = range(int(os.environ.get("MMUP_SEEDS", 50)))


class Case:
    """Four sites in two regions, and the best standing for each number of upgrades."""

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        options, has_locks = random_options(rng) if seed % 2 else {}, rng.random() < 0.3
        self.sites = {name: random_network(rng, name, options, False, has_locks) for name in "wxyz"}
        self.terms = terms = {"objective": rng.choice(["sum", "max"]), **options}
        terms |= {"penalty": rng.choice(list(PENALTIES)), "max_upgrades": rng.choice([None, 3])}
        terms |= {"weights": {name: rng.choice([1, 1, 2]) for name in self.sites}}
        terms["min_upgrades"] = {"w": rng.choice([0, 0, 1])}
        if has_locks:
            terms["locks"] = {name: site.locks() for name, site in self.sites.items()}
        self.region = {
            "w": "north",
            "x": "north",
            "y": rng.choice(["south", "north"]),
            "z": "south",
        }
        self.regions = {}
        if rng.random() < 0.8:
            for name in rng.sample(["north", "south"], rng.randint(1, 2)):
                least = rng.choice([0, 0, 2, 4, 6])
                most = rng.choice([None, least + rng.randint(1, 5)])
                self.regions[name] = {"min_upgrades": least, "max_upgrades": most}
            terms |= {"region": self.region, "regions": self.regions}
        self.best = {}
        for counts in itertools.product(*map(self.curve, self.sites)):
            if self.keeps_regions({name: count for name, count, _ in counts}):
                total = sum(count for _, count, _ in counts)
                standing = self.standing({name: cost for name, _, cost in counts})
                self.best[total] = min(self.best.get(total, standing), standing)

    def curve(self, name):
        costs = {}
        for (count, _), cost in self.sites[name].plans().items():
            if (
                self.terms["min_upgrades"].get(name, 0)
                <= count
                <= (self.terms["max_upgrades"] or 9)
            ):
                costs[count] = min(costs.get(count, math.inf), cost)
        return [(name, *point) for point in costs.items()]

    def keeps_regions(self, counts):
        return all(
            limits["min_upgrades"]
            <= sum(count for site, count in counts.items() if self.region[site] == name)
            <= (limits["max_upgrades"] or 99)
            for name, limits in self.regions.items()
        )

    def standing(self, costs):
        """The sum, or all the values from the worst down."""
        value = PENALTIES[self.terms["penalty"]]
        values = [self.terms["weights"][name] * value(cost) for name, cost in costs.items()]
        return [sum(values)] if self.terms["objective"] == "sum" else sorted(values, reverse=True)

    def within(self, budget):
        return min((best for count, best in self.best.items() if count <= budget), default=None)

    def solve(self, budget, **more):
        graphs = {name: site.as_graph() for name, site in self.sites.items()}
        return solve(graphs, budget, **self.terms, **more)


@pytest.mark.parametrize("seed", SEEDS)
def test_every_prefix_is_the_best_within_the_regions_limits(seed):
    case = Case(seed)
    budget = case.rng.randint(4, 16)
    if case.within(budget) is None:
        with pytest.raises(InputError, match=r"need|at most|has only"):
            case.solve(budget)
        return
    rows = case.solve(budget).to_arrow().to_pylist()
    required = sum(row["required"] for row in rows)
    assert required == min(case.best)
    for count in range(required, budget + 1):
        made = {name: {r["edge_id"] for r in rows[:count] if r["agent"] == name} for name in "wxyz"}
        assert case.keeps_regions({name: len(links) for name, links in made.items()})
        costs = {name: case.sites[name].cost(links) for name, links in made.items()}
        assert case.standing(costs) == case.within(count)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_target_gets_the_least_budget(seed):
    case = Case(seed)
    levels = sorted({best[0] for best in case.best.values()})
    for level in case.rng.sample(levels, min(len(levels), 2)):
        for target in level, level + 0.5:
            least = min(count for count, best in case.best.items() if best[0] <= target)
            plan = case.solve("least", target=target)
            assert (len(plan.upgrades), case.standing(plan.costs)) == (least, case.within(least))
    if levels and levels[0]:
        with pytest.raises(InputError, match=f"bounds allow is {levels[0]:,g}"):
            case.solve("least", target=levels[0] - 0.5)


@pytest.fixture(scope="module")
def inventory():
    rows = random_rows(5, agents=60, nodes=60, edges=150)
    names = sorted({row["agent"] for row in rows})
    parts = [[row for row in rows if row["agent"] in names[i : i + 9]] for i in range(0, 60, 9)]
    return names, [compute_curves(edge_table(part)) for part in parts]


def test_limits_that_bind_on_many_sites_agree_with_highs(inventory):
    names, batches = inventory
    agents = pa.table({"agent": names, "region": [f"r{i % 4}" for i in range(len(names))]})
    fewest, most = [0, 160, 0], [20, None, 35]
    limits = pa.table({"region": ["r0", "r1", "r2"], "min_upgrades": fewest, "max_upgrades": most})
    run = plan_tables(batches, Problem(260, penalty="power:2", agents=agents, regions=limits))
    assert run.regions["upgrades"].to_pylist() == [20, 160, 35, 45]

    points = run.curves.to_pydict()
    site = np.searchsorted(names, points["agent"])
    counts = np.array(points["upgrades"]) * (site % 4 == np.arange(4)[:, None])
    rules = [
        LinearConstraint(site == np.arange(len(names))[:, None], 1, 1),
        LinearConstraint([*counts[:3], counts.sum(axis=0)], [*fewest, 0], [20, np.inf, 35, 260]),
    ]
    values = np.square(points["cost"])
    options = {"mip_rel_gap": 0}
    best = milp(values, constraints=rules, integrality=1, bounds=Bounds(0, 1), options=options)
    assert run.summary["objective_after"] == pytest.approx(best.fun, rel=1e-9)


@pytest.mark.parametrize("terms", [{}, {"penalty": "exp:1.05"}, {"objective": "max"}])
def test_the_objective_of_any_prefix_is_a_target_for_just_that_prefix(inventory, terms):
    _, batches = inventory
    objectives = plan_tables(batches, Problem(300, **terms)).plan["objective_after"].to_pylist()
    for count in 1, 17, 100:
        run = plan_tables(batches, Problem("least", target=objectives[count - 1], **terms))
        assert run.summary["budget"] == objectives.index(objectives[count - 1]) + 1
        assert run.summary["upgrades"] == run.summary["budget"]
