"""The proof catches a search that has been broken on purpose, and still says `optimal`."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from mmup_core.problem.statement import Problem
from mmup_core.spending import relaxation, shortlist
from mmup_core.spending.listing import Listing
from mmup_core.spending.search import branching
from planar import bounded_problem, planar_site
from proofs import planned, verdict_on


def drop_the_sums_of_a_branch(patch):
    """What a sentinel for "no limit" did to the second release, once it met a multiplier."""
    add_up = branching.add_up

    def nothing(*arguments):
        listing = add_up(*arguments)
        return replace(listing, plans=listing.plans.take(np.zeros(0, np.int64)))

    patch.setattr(branching, "add_up", nothing)


def take_any_list_for_complete(patch):
    within = branching.Branching.within

    def lazily(self, root, slack):
        return Listing(within(self, root, slack / 50).plans, slack)

    patch.setattr(branching.Branching, "within", lazily)


def overstate_reduced_costs(patch):
    true = branching.link_reduced_costs
    patch.setattr(branching, "link_reduced_costs", lambda *arguments: 8 * true(*arguments))


def leave_sites_off_the_shortlist(patch):
    true = shortlist.link_reduced_costs
    patch.setattr(shortlist, "link_reduced_costs", lambda *arguments: 1e3 * true(*arguments))


def stop_at_a_small_gap(patch):
    patch.setattr(relaxation, "closed_gap", lambda step, size: 0.05 * size)


@cache
def case(seed):
    """A problem with a bound on the count, or else of several free sites, and its optimum."""
    if seed < 100:
        rng = np.random.default_rng(seed)
        rows = [row for name in "abcdef" for row in planar_site(rng, name, 25)]
        problem = Problem(spend=2e6)
    else:
        rows, spend, bounds = bounded_problem(seed)
        problem = Problem(spend=spend, **bounds)
    return rows, problem, planned(rows, problem)["summary"]["objective_after"]


@pytest.mark.parametrize(
    "damage",
    [
        drop_the_sums_of_a_branch,
        take_any_list_for_complete,
        overstate_reduced_costs,
        leave_sites_off_the_shortlist,
        stop_at_a_small_gap,
    ],
)
def test_each_false_optimum_is_refuted(damage, monkeypatch):
    cases, beaten = list(map(case, [*range(6), 189, 258, 300, 1064, 1549, 1555])), 0
    damage(monkeypatch)
    for rows, problem, best in cases:
        run = planned(rows, problem)
        if run["summary"]["optimal"] and run["summary"]["objective_after"] > best + 0.05:
            (reason,) = verdict_on(rows, problem, run).refutations
            assert "but a plan that spends" in reason
            beaten += 1
    assert beaten
