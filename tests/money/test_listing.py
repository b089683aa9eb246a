"""A list of plans claims to be complete only as far as it is: the knapsack, against enumeration."""

import itertools
import math

import numpy as np
import pytest

from mmup_core.spending import limits
from mmup_core.spending.listing import Groups, Listing, Moves, side_by_side
from mmup_core.spending.search.knapsack import Goal, add_up

GROUPS, EACH = 6, 2
GOAL = Goal(40, multiplier=1).within(25, 0, fewest=1, most=4)


def random_groups(seed):
    """Whole numbers, so that no sum is rounded. Move `i` toggles link `i`."""
    spend, saving = np.random.default_rng(seed).integers(1, 20, (2, GROUPS * EACH))
    moves = Moves(spend, np.ones_like(spend), -1.0 * saving, lambda i: np.array([i]))
    return Groups(np.full(GROUPS, EACH), moves)


def figures(moves, made):
    return tuple(column[made].sum() for column in (moves.spend, moves.upgrades, moves.cost))


def missed(groups, found):
    """The sums that meet the goal, and that no sum which was found dominates."""
    choices = ([[], *([i] for i in range(g * EACH, (g + 1) * EACH))] for g in range(GROUPS))
    sums = [
        figures(groups.moves, [*itertools.chain(*made)]) for made in itertools.product(*choices)
    ]
    return [
        (spend, count, cost)
        for spend, count, cost in sums
        if spend <= GOAL.most_spend and GOAL.fewest <= count <= GOAL.most
        if cost + spend <= GOAL.slack
        if not ((found.spend <= spend) & (found.upgrades == count) & (found.cost <= cost)).any()
    ]


@pytest.mark.parametrize("seed", range(5))
def test_a_complete_list_misses_no_sum_and_each_is_made_of_its_moves(seed):
    groups = random_groups(seed)
    found = add_up(Listing(groups, math.inf), GOAL, limits.Work(1))
    assert found.complete_below == GOAL.slack
    assert missed(groups, found.plans) == []
    for i in range(len(found.plans.spend)):
        assert figures(groups.moves, found.plans.toggles(i)) == figures(found.plans, [i])


def test_a_list_that_outgrew_its_memory_is_a_sample(monkeypatch):
    monkeypatch.setattr(limits, "THOROUGH_STATES", 4)
    found = add_up(Listing(random_groups(0), math.inf), GOAL, limits.Work(1))
    assert missed(random_groups(0), found.plans)
    assert not found.covers(-1e300)


def test_sums_are_no_more_complete_than_their_least_complete_group():
    parts = [Listing(random_groups(0), math.inf), Listing(random_groups(1), GOAL.slack - 1)]
    assert not add_up(side_by_side(parts), GOAL, limits.Work(1)).covers(GOAL.slack)


@pytest.mark.parametrize("level", [-math.inf, math.nan])
def test_a_level_that_is_no_number_proves_nothing(level):
    assert not Listing([], math.inf).restated([], level, 0).covers(0)
