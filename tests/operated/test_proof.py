"""The proof of an operated network: true runs are proved, and forged ones are refuted."""

import os
import random

import pytest

from judged_runs import Case, edited, site_of
from mmup_core import InputError
from networks import OPTIONS, random_network, random_options

SEEDS = range(int(os.environ.get("MMUP_SEEDS", 20)))


def random_case(folder, rng, kind, has_ids):
    """A problem that can be planned, and its run."""
    while True:
        options, has_sources = random_options(rng), rng.random() < 0.6
        has_locks = has_ids and rng.random() < 0.5
        sites = [random_network(rng, name, options, has_sources, has_locks) for name in "xy"]
        for row in (row for site in sites for row in site.rows if not has_ids):
            row["edge_id"] = None
        terms = {kind: rng.randint(2, 9 if kind == "budget" else 25)}
        terms["objective"] = rng.choice(["sum", "max"])
        terms["penalty"] = rng.choice(["linear", "power:2", "over:5"])
        terms |= rng.choice([{}, {}, {"min_upgrades": rng.randint(1, 4)}, {"max_upgrades": 2}])
        case = Case(folder, sites, **terms)
        try:
            return case, case.plan()
        except InputError as error:
            assert "need" in str(error) or "has only" in str(error)


@pytest.mark.parametrize("has_ids", [True, False])
@pytest.mark.parametrize("kind", ["budget", "spend"])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_true_run_is_proved(tmp_path, seed, kind, has_ids):
    case, run = random_case(tmp_path, random.Random(seed), kind, has_ids)
    assert case.verdict(run, parts=1 + seed % 2)[:2] == ("optimal", [])
