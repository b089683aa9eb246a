"""Plans under a bound on the count, on sites of realistic shape, against HiGHS."""

import pytest

from planar import better_objective, bounded_problem
from priced_plans import plan_priced

LEAST_GAIN = 0.05
"""Costs have one decimal place."""


# In about one problem of eighty, the best plan lies in a block that the search must split. These
# seeds are such problems: four with a maximum, and two with a minimum.
@pytest.mark.parametrize("seed", [189, 258, 300, 1064, 1549, 1555])
def test_highs_finds_nothing_better_than_an_optimal_plan(seed):
    rows, spend, bounds = bounded_problem(seed)
    for objective in "sum", "max":
        tables = plan_priced(rows, spend, objective=objective, **bounds)
        reached, counts = tables.summary["objective_after"], tables.agents["upgrades"].to_pylist()
        assert tables.summary["optimal"]
        assert tables.summary["spend"] <= spend
        assert bounds.get("min_upgrades", 0) <= min(counts)
        assert max(counts) <= bounds.get("max_upgrades", len(rows))
        found = better_objective(rows, spend, objective, reached + LEAST_GAIN, **bounds)
        assert found == pytest.approx(reached, abs=LEAST_GAIN)
