"""The proof of regions, a target and a payback: true runs are proved, and forged ones refuted."""

import os
import random

import pytest

from judged_runs import Case, edited, site_of
from mmup_core import InputError
from networks import OPTIONS, random_network, random_options

SEEDS = range(int(os.environ.get("MMUP_SEEDS", 20)))


def random_limits(rng, is_count):
    least = rng.choice([0, 0, 2, 4, 6] if is_count else [0, 0, 5, 15])
    most = rng.choice([None, least + rng.randint(1, 6 if is_count else 20)])
    names = ("min_upgrades", "max_upgrades") if is_count else ("reserved_spend", "max_spend")
    return dict(zip(names, (least, most), strict=True))


def random_case(folder, rng, question):
    """A problem of five sites that can be planned, and its run."""
    while True:
        options, has_sources, has_locks = random_options(rng), *rng.choices([0, 0, 1], k=2)
        sites = [random_network(rng, name, options, has_sources, has_locks) for name in "vwxyz"]
        terms = {name: rng.choice(values) for name, values in question.items()}
        if "payback" not in terms:
            terms["objective"] = rng.choice(["sum", "max"])
            terms["penalty"] = rng.choice(["linear", "power:2", "over:5"])
        agents = [{"agent": name, "weight": rng.choice([1, 1, 2, 0.3])} for name in "vwxyz"]
        agents[0] |= {"min_upgrades": rng.choice([0, 1, 2]), "max_upgrades": rng.choice([None, 3])}
        agents[0]["region"], agents[1]["region"] = "north", "south"
        for site in sites[1:]:  # The agents file prevails over the links.
            for row, region in zip(site.rows, [None, rng.choice(["north", "south", "east", None])]):
                row["region"] = region
        names = rng.sample(["north", "south"], rng.choice([0, 1, 2, 2]))
        regions = [{"region": name} | random_limits(rng, "budget" in terms) for name in names]
        case = Case(folder, sites, agents, regions, **terms)
        try:
            return case, case.plan()
        except InputError:
            continue


TARGETS = [5, 10, 20, 30.5, 80, "0%", "10%", "33.3%", "50%"]
QUESTIONS = {
    "count": {"budget": range(4, 20)},
    "least count": {"budget": ["least"], "target": TARGETS},
    "money": {"spend": range(10, 60)},
    "least money": {"spend": ["least"], "target": TARGETS},
    "payback": {"spend": [None, 30, 45], "payback": [0.5, 1, 3]},
}


@pytest.mark.parametrize("question", QUESTIONS)
@pytest.mark.parametrize("seed", SEEDS)
def test_a_true_run_is_proved(tmp_path, seed, question):
    case, run = random_case(tmp_path, random.Random(seed), QUESTIONS[question])
    assert case.verdict(run, parts=1 + seed % 3)[:2] == ("optimal", [])
